"""Choose the few settled tracks and stray points that have any bearing on the other tracks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._division import divided
from .._kernel import Array
from ..astro import DAY, MU_EARTH, POSITION, orbit_axes, propagate_coarse, to_equinoctial
from ..correlation._association._tubes import Tubes, screen
from ..models import OrbitTransitionModel
from ..numerics import groups
from ..od._arc import Arc
from ..tracking import is_orbit
from ..tracklets._table import TrackletTable

# Several times the largest burn that is followed, in m/s: for the planes and speeds, and for the drift.
_ALIKE, _DRIFT = 60.0, 40.0
_REACH_M, _OVERLAP_S = 5e5, 4 * 3600.0
_WINDOW_S = DAY / 2
_ROUGH = 1e-3  # The sigma of a rough track's elements, in radians and as a share of its mean motion.


def could_precede(settled: Sequence[Arc], others: Sequence[Arc]) -> Array:
    """The indices of the settled arcs that a burn could join to one of the others, before or after it."""
    if not (settled and others):
        return np.zeros(0, dtype=int)
    time = float(np.median([arc.seconds[0] for arc in others]))
    (ours, early), (theirs, late) = (_ends(arcs) for arcs in (settled, others))
    trees = []
    for states, seconds in (ours[:, 0], early[:, 0]), (theirs[:, 0], late[:, 0]):
        speeds = np.cbrt(MU_EARTH * to_equinoctial(states)[:, :1])
        normals = orbit_axes(propagate_coarse(states, time - seconds))[:, 2]
        trees.append(cKDTree(np.nan_to_num(np.c_[speeds, speeds * normals])))
    near = trees[0].sparse_distance_matrix(trees[1], _ALIKE, output_type="ndarray")
    i, j = near["i"], near["j"]
    end = (early[i, 0] < late[j, 0]).astype(int)  # The settled arc's end that faces the other.
    gaps = late[j, 1 - end] - early[i, end]
    misses = np.linalg.norm((propagate_coarse(ours[i, end], gaps) - theirs[j, 1 - end])[:, POSITION], axis=1)
    return np.unique(i[(gaps * (2 * end - 1) > -_OVERLAP_S) & (misses < _REACH_M + _DRIFT * np.abs(gaps))])


def _ends(arcs: Sequence[Arc]) -> tuple[Array, Array]:
    states = np.array([(arc.states[0], arc.states[-1]) for arc in arcs])
    return states, np.array([(arc.seconds[0], arc.seconds[-1]) for arc in arcs])


def strays_near(
    arcs: Sequence[Arc], table: TrackletTable, indices: Array, model: OrbitTransitionModel
) -> Array:
    """Some radar tracklets, without the unconfirmed points that are nowhere near any of the arcs."""
    weak = table.unconfirmed[indices]
    if not (arcs and weak.any()):
        return indices[~weak]
    strays = indices[weak]
    windows = [strays[each] for each in groups((table.seconds[strays] - table.seconds.min()) // _WINDOW_S)]

    def arguments(window: Array) -> tuple[Any, ...]:
        first, last = table.seconds[window].min(), table.seconds[window].max()
        nodes = [int(np.abs(arc.seconds - (first + last) / 2).argmin()) for arc in arcs]
        states = np.array([arc.states[node] for arc, node in zip(arcs, nodes, strict=True)])
        seconds = np.array([arc.seconds[node] for arc, node in zip(arcs, nodes, strict=True)])
        bound = is_orbit(elements := to_equinoctial(states))
        states, seconds, elements = states[bound], seconds[bound], elements[bound]
        sigmas = _ROUGH * np.c_[0.1 * elements[:, 0], np.ones((len(elements), 5))]
        spans = np.maximum(last - seconds, seconds - first)
        return (
            Tubes.around(states, elements, sigmas, seconds, spans, 0 * spans, model),
            table.take(window),
            model,
        )

    found = [
        window[near]
        for window, (_, near, _) in zip(windows, divided(screen, windows, arguments), strict=True)
    ]
    return np.unique(np.concatenate([indices[~weak], *found]))
