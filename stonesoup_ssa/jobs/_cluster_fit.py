"""Fit arcs on a cluster, a chunk of them to each call."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ..io import Observations
from ..models import OrbitTransitionModel
from ..tracking import Tracklet
from ._cluster import Cluster
from ._fit import Arc, fit

_CHUNKS_A_WORKER, _MOST_ARCS = 2, 1000


def fit_on(
    cluster: Cluster | None, arcs: Sequence[Arc], observations: Observations, dynamics: OrbitTransitionModel
) -> list[Arc]:
    """What :func:`fit` gives, from a cluster if there is one."""
    if cluster is None or not arcs:
        return fit(arcs, observations, dynamics)
    size = min(_MOST_ARCS, -(-len(arcs) // (_CHUNKS_A_WORKER * max(cluster.workers, 1))))
    starts = range(0, len(arcs), size)
    calls = ((start, *_detach(arcs[start : start + size], observations), dynamics) for start in starts)
    chunks = dict(cluster.completed(_fit_chunk, calls))
    fitted = [arc for start in starts for arc in chunks[start]]
    # Tracklets are compared by identity, so the results must hold this process's own.
    return [replace(new, tracklets=old.tracklets) for new, old in zip(fitted, arcs, strict=True)]


def _detach(arcs: Sequence[Arc], observations: Observations) -> tuple[list[Arc], Observations]:
    """Copies of arcs, and a table of only their own observations, to which the copies' rows refer."""
    rows = np.concatenate([arc.rows for arc in arcs])
    places = iter(range(len(rows)))

    def bare(tracklet: Tracklet) -> Tracklet:
        own = list(islice(places, len(tracklet.rows)))
        return Tracklet(tracklet.state_vector, timestamp=tracklet.timestamp, rows=own)

    return [replace(arc, tracklets=list(map(bare, arc.tracklets))) for arc in arcs], observations.take(rows)


def _fit_chunk(
    start: int, arcs: list[Arc], observations: Observations, dynamics: OrbitTransitionModel
) -> tuple[int, list[Arc]]:
    return start, [replace(arc, tracklets=()) for arc in fit(arcs, observations, dynamics)]
