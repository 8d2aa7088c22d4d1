"""Offer loose tracklets to the orbits that are now known.

A tracker looks only forwards, and knows each orbit least well when it first meets it. A fitted orbit
can claim the tracklets that came before its track began, and those that its track passed over.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from datetime import datetime
from functools import cache

import numpy as np
from scipy.special import chdtri
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import DAY, to_seconds
from ..io import Observations
from ..models import OrbitTransitionModel, stack_vectors
from ..numerics import assign
from ..registry import default_registry
from ..tracking import Candidates, ScreeningHypothesiser, Tracklet, update_many
from ._fit import Arc
from ._naming import seen_together

_REACH_S = 3 * DAY
_LEAST_LOG_RATIO = 3.0
_LONG_PASS, _WIDE_GATE = 10, 25.0


def _log_ratios(found: Candidates, offered: Sequence[Tracklet], lone: Array) -> Array:
    """Likelihood ratios against clutter, inside a gate.

    A sensor that followed one object for a long pass did see something, and real passes go wrong far
    more often than a Gaussian says, so those are judged by Student's distribution in a wide gate.
    """
    sizes, squared = np.array([each.ndim for each in offered]), found.squared_distances
    followed = np.array(
        [len(each.rows) >= _LONG_PASS and lone[list(each.rows)].all() for each in offered], bool
    )
    gated = squared < chdtri(sizes, 1e-4) * np.where(followed, _WIDE_GATE, 1)
    squared = np.where(gated, squared, 0)
    ratios = found.log_likelihoods + followed * (squared - (4 + sizes) * np.log1p(squared / 4)) / 2
    return np.where(gated, ratios - np.array([each.log_clutter_density for each in offered]), -np.inf)


def adopt(
    arcs: Sequence[Arc],
    scans: Sequence[tuple[datetime, list[Tracklet]]],
    taken: Container[Tracklet],
    lone: Array,
    observations: Observations,
    dynamics: OrbitTransitionModel,
) -> dict[int, Arc]:
    """What each fitted arc gains, by its index, from the tracklets of the scans that are not taken."""
    if not arcs:
        return {}
    registry = default_registry()
    updater = registry.get("component", "CUTUpdater")(max_iterations=10, equinoctial=True)
    predictor = registry.get("component", "CUTPredictor")(dynamics, equinoctial=True)
    hypothesiser = ScreeningHypothesiser(predictor, updater, gate_probability=1.0)
    counts = np.array([len(arc.tracklets) for arc in arcs])
    starts, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(arcs)), counts)
    seconds = np.concatenate([arc.seconds for arc in arcs])

    @cache
    def state_of(node: int) -> GaussianState:
        arc, place = arcs[owner[node]], node - starts[owner[node]]
        return GaussianState(arc.states[place], np.asarray(arc.covars)[place], arc.tracklets[place].timestamp)

    gains = defaultdict(list)
    for time, scan in scans:
        if not (loose := [tracklet for tracklet in scan if tracklet not in taken]):
            continue
        gaps = np.abs(seconds - to_seconds(time))
        nodes = np.flatnonzero((gaps == np.minimum.reduceat(gaps, starts)[owner]) & (gaps < _REACH_S))
        nodes = nodes[np.diff(owner[nodes], prepend=-1) != 0]
        found = hypothesiser.candidates([state_of(node) for node in nodes.tolist()], loose)
        arc, offered = owner[nodes[found.state]], [loose[index] for index in found.detection]
        costs = _LEAST_LOG_RATIO - _log_ratios(found, offered, lone)
        for pair, tracklet in enumerate(offered):
            if costs[pair] < 0 and seen_together(arcs[arc[pair]].rows, np.array(tracklet.rows), observations):
                costs[pair] = np.inf
        chosen = assign(arc, found.detection, costs)
        updates = update_many(updater, [SingleHypothesis(found.predictions[p], offered[p]) for p in chosen])
        for pair, update in zip(chosen, updates, strict=True):
            gains[int(arc[pair])].append(update)
    return {
        index: Arc([update.hypothesis.measurement for update in updates], stack_vectors(updates))
        for index, updates in gains.items()
    }
