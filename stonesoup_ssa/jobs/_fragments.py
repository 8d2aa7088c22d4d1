"""Join the pieces of an unlisted object's track that a long gap broke."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..astro import to_equinoctial
from ..io import Observations
from ..models import OrbitTransitionModel
from ._fit import Arc
from ._naming import LONGEST_GAP_S, agree, gap_between, seen_together

# How far apart two pieces may be in mean motion (as a share), eccentricity, and half the inclination.
_ALIKE = np.array([0.01, 0.01, 0.005])
_NEAR_M = 1.5e6
_SAME_OBJECT_SQUARED = 30.0


def _similar_pairs(arcs: Sequence[Arc], dynamics: OrbitTransitionModel) -> list[tuple[int, int]]:
    """Pairs of an unnamed arc and any other whose rough orbits meet, nearest first."""
    unnamed = np.flatnonzero([arc.claim is None for arc in arcs])
    first, last = (np.array([arc.states[end] for arc in arcs]) for end in (0, -1))
    start, end = np.array([arc.seconds[[0, -1]] for arc in arcs]).T
    motion, h, k, p, q, _ = to_equinoctial(first).T
    steady = np.c_[np.log(motion), np.hypot(h, k), np.arctan(np.hypot(p, q))] / _ALIKE
    near = cKDTree(steady[unnamed]).sparse_distance_matrix(cKDTree(steady), 1.0, np.inf, "ndarray")
    pairs = np.c_[unnamed[near["i"]], near["j"]]
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    early, late = np.where((start[pairs[:, 0]] <= start[pairs[:, 1]])[:, None], pairs, pairs[:, ::-1]).T
    arrived = dynamics.propagate_roughly(last[early], start[late] - end[early])
    distances = np.linalg.norm((arrived - first[late]) * np.array([1, 1e3] * 3), axis=1)
    order = np.argsort(distances, kind="stable")[: np.sum(distances < _NEAR_M)]
    return list(zip(early[order].tolist(), late[order].tolist(), strict=True))


def join_fragments(
    arcs: Sequence[Arc], observations: Observations, dynamics: OrbitTransitionModel
) -> list[Arc]:
    """Well-known, fitted arcs, with those that are one object joined. A joined arc must be fitted again."""
    if all(arc.claim is not None for arc in arcs):
        return list(arcs)
    parts = {index: [arc] for index, arc in enumerate(arcs)}
    home = list(range(len(arcs)))
    for early, late in _similar_pairs(arcs, dynamics):
        ours, theirs = parts[home[early]], parts[home[late]]
        if ours is theirs or (ours[0].claim and theirs[0].claim):
            continue
        one, other = (np.concatenate([arc.rows for arc in each]) for each in (ours, theirs))
        if gap_between(arcs[early], arcs[late]) > LONGEST_GAP_S or seen_together(one, other, observations):
            continue
        if agree(arcs[early], arcs[late], dynamics, _SAME_OBJECT_SQUARED):
            kept, gone = home[early], home[late]
            parts[kept] = sorted(ours + parts.pop(gone), key=lambda arc: arc.claim is None)
            home = [kept if each == gone else each for each in home]
    return [pieces[0] if len(pieces) == 1 else Arc.join(pieces) for pieces in parts.values()]
