"""Offer loose tracklets to the orbits that are now known.

A tracker looks only forwards, and knows each orbit least well when it first meets it. A fitted orbit
can claim the tracklets that came before its track began, and those that its track passed over.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from datetime import datetime
from functools import cache

import numpy as np
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState

from ..astro import to_seconds
from ..io import Observations
from ..models import OrbitTransitionModel, stack_vectors
from ..numerics import assign
from ..registry import default_registry
from ..tracking import ScreeningHypothesiser, Tracklet, update_many
from ._fit import Arc
from ._naming import seen_together

_REACH_S = 3 * 86400.0
_LEAST_LOG_RATIO = 3.0


def adopt(
    arcs: Sequence[Arc],
    scans: Sequence[tuple[datetime, list[Tracklet]]],
    taken: Container[Tracklet],
    observations: Observations,
    dynamics: OrbitTransitionModel,
) -> dict[int, Arc]:
    """What each fitted arc gains, by its index, from the tracklets of the scans that are not taken."""
    if not arcs:
        return {}
    registry = default_registry()
    updater = registry.get("component", "CUTUpdater")(max_iterations=10, equinoctial=True)
    predictor = registry.get("component", "CUTPredictor")(dynamics, equinoctial=True)
    hypothesiser = ScreeningHypothesiser(predictor, updater, gate_probability=0.9999)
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
        costs = (
            _LEAST_LOG_RATIO
            + np.array([each.log_clutter_density for each in offered])
            - found.log_likelihoods
        )
        for pair, tracklet in enumerate(offered):
            if seen_together(arcs[arc[pair]].rows, np.array(tracklet.rows), observations):
                costs[pair] = np.inf
        chosen = assign(arc, found.detection, costs)
        updates = update_many(updater, [SingleHypothesis(found.predictions[p], offered[p]) for p in chosen])
        for pair, update in zip(chosen, updates, strict=True):
            gains[int(arc[pair])].append(update)
    return {
        index: Arc([update.hypothesis.measurement for update in updates], stack_vectors(updates))
        for index, updates in gains.items()
    }
