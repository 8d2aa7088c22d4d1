"""Fit arcs on a cluster, a chunk of them to each call."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .._sharing import portions, share
from ..io import Observations
from ..models import OrbitTransitionModel
from ..tracking import Tracklet
from ._fit import Arc, fit

_MOST_ARCS = 1000


def fit_shared(arcs: Sequence[Arc], observations: Observations, dynamics: OrbitTransitionModel) -> list[Arc]:
    """What :func:`fit` gives, from a cluster if there is one."""
    if not (parts := portions(len(arcs), 1, _MOST_ARCS)):
        return fit(arcs, observations, dynamics)
    chunks = share(_fit_orbits, ((*_detach(arcs[part], observations), dynamics) for part in parts))
    fitted = [arc for chunk in chunks for arc in chunk]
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


def _fit_orbits(arcs: list[Arc], observations: Observations, dynamics: OrbitTransitionModel) -> list[Arc]:
    return [replace(arc, tracklets=()) for arc in fit(arcs, observations, dynamics)]
