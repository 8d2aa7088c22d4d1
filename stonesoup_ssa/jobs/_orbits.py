"""From a tracker's tracks to named, fitted orbits."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.track import Track
from stonesoup.types.update import Update

from .._kernel import Array
from ..astro import to_equinoctial
from ..io import Observations
from ..models import Catalogue, OrbitTransitionModel, stack_vectors
from ..tracking import CATALOGUE_NUMBER, Tracklet
from ._fit import Arc, carry, fit, is_orbit
from ._naming import LONGEST_GAP_S, is_determined, name_arcs, with_priors

_STRAY_SIGMAS = 8.0


@dataclass(frozen=True, eq=False)
class Orbit:
    """An object's name, its fitted arcs in order of time, and its state at its last observation."""

    name: str
    arcs: Sequence[Arc]
    seconds: float
    mean: Array
    covar: Array


def _tracklet(update: Update) -> Tracklet | None:
    hypothesis = update.hypothesis
    if isinstance(hypothesis, MultipleHypothesis):
        hypothesis = max(hypothesis)
    return hypothesis.measurement if hypothesis and isinstance(hypothesis.measurement, Tracklet) else None


def _split(arc: Arc) -> list[Arc]:
    breaks = np.flatnonzero(np.diff(arc.seconds) > LONGEST_GAP_S) + 1
    return [arc.take(indices) for indices in np.split(np.arange(len(arc.tracklets)), breaks)]


def arcs_of(tracks: Iterable[Track]) -> list[Arc]:
    """The arcs of tracks, given in order of precedence. A tracklet goes to the first track that holds it."""
    arcs: list[Arc] = []
    taken: set[Tracklet | None] = {None}
    for track in tracks:
        updates = {_tracklet(state): state for state in track.states if isinstance(state, Update)}
        held = {t: state for t, state in updates.items() if t is not None and t not in taken}
        if held:
            arc = Arc(list(held), stack_vectors(list(held.values())), track.metadata.get(CATALOGUE_NUMBER))
            if len(bound := np.flatnonzero(is_orbit(to_equinoctial(arc.states)))):
                arcs += _split(Arc.join([arc.take(bound)]))
                taken.update(held)
    return sorted(arcs, key=_start)


def _fit_without_strays(
    arcs: list[Arc], catalogue: Catalogue, observations: Observations, dynamics: OrbitTransitionModel
) -> list[Arc]:
    arcs = fit(with_priors(arcs, catalogue), observations, dynamics)
    fitting = [np.flatnonzero(np.asarray(arc.misfits) < _STRAY_SIGMAS) for arc in arcs]
    whole = [arc for arc, kept in zip(arcs, fitting, strict=True) if len(kept) == len(arc.tracklets)]
    cut = [
        arc.take(kept) for arc, kept in zip(arcs, fitting, strict=True) if 0 < len(kept) < len(arc.tracklets)
    ]
    return whole + fit(with_priors(cut, catalogue), observations, dynamics)


def determine_orbits(
    arcs: list[Arc], catalogue: Catalogue, observations: Observations, dynamics: OrbitTransitionModel
) -> list[Orbit]:
    """Fit the arcs, settle their names, and fit each object again with all that is its own."""
    arcs = name_arcs(fit(arcs, observations, dynamics), catalogue, observations, dynamics) if arcs else []
    claimed = defaultdict(list)
    for arc in arcs:
        claimed[arc.claim].append(arc)
    unknown = [arc for arc in claimed.pop(None, []) if is_determined(arc)]
    known = [part for parts in claimed.values() for part in _split(Arc.join(parts))]

    named, new = defaultdict(list), 0
    for arc in sorted(_fit_without_strays(known + unknown, catalogue, observations, dynamics), key=_start):
        if arc.claim is not None:
            named[arc.claim].append(arc)
        elif is_determined(arc):
            new += 1
            named[f"new-{new}"].append(arc)
    if not named:
        return []
    names = sorted(named, key=lambda name: (name.startswith("new-"), int(name.removeprefix("new-"))))
    last = [named[name][-1] for name in names]
    seconds = np.array([observations.seconds[arc.rows].max() for arc in last])
    means, covars = carry(last, [-1] * len(last), seconds, dynamics)
    return [
        Orbit(name, named[name], *rest) for name, *rest in zip(names, seconds, means, covars, strict=True)
    ]


def _start(arc: Arc) -> tuple[float, float]:
    return arc.seconds[0], arc.states[0, 0]
