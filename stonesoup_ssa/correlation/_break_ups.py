"""Break-ups: new objects whose orbits meet at one time and place, and the object that they came from."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp
from stonesoup.base import Property
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from .._division import divided
from .._kernel import Array
from ..astro import POSITION, VELOCITY, from_seconds, orbit_axes
from ..models import Catalogue, KnownOrbit
from ..numerics import cholesky, log_gaussian, transform_covar
from ..od._arc import DETERMINED, FORCE_PARAMETERS, Arc, arcs_of, tracks_of
from ..od._events import EVENTS, Event
from ..od._fitter import OrbitFitter, OrbitStage
from ..od._prediction import propagate_orbits
from ..tracking import CATALOGUE_NUMBER
from ._meetings import GATE, Meeting, close_approaches, meet
from ._regrouping import has_points, regroup

_KIND = "break-up"
_NEAR_M = 1e6  # An orbit whose rough position is further from a meeting is not integrated to it.


class _BreakUp(NamedTuple):
    seconds: float
    meeting: Meeting
    fragments: Array
    states: Array
    covars: Array


class _Parent(NamedTuple):
    name: str | None
    state: Array
    covar: Array


class BreakUpFinder(OrbitStage):
    """Groups new objects whose orbits, taken back, meet at one time and place, and names their parent.

    A coarse search finds times at which several orbits are far closer than their relative speeds would
    usually leave them. Least squares then finds the time and place, and a likelihood ratio tests them.

    .. rubric:: Method

    1. **Search.** Every determined, uncorrelated orbit is taken back from its first observation by up to
       ``max_age``, in about 50 steps a revolution. Objects that pass at a relative speed *v* are usually
       *v*/*n* or more apart, for a mean motion *n*. The search keeps the times at which several are within a
       fifth of that. Satellites in a train are never so close.
    2. **Fit.** Robust least squares finds the time and place at which the orbits meet, given their
       covariances.
    3. **Test.** Each orbit's passing through that place is weighed against its missing by the size of its
       relative motion. The log likelihood ratio, without the two best fragments, must reach ``min_evidence``.
       Co-located satellites whose orbits are too poor to keep them apart add little to it.
    4. **Parent.** The candidates are the tracks seen before that time, and all catalogue entries, seen or
       not. The parent is the likeliest to have been at the place with the cloud's velocity. If none fits,
       ``parent`` is empty and the delta-v is from the fragments' median velocity.
    5. **Inherited names.** If the parent's track goes on with a changed velocity, a fragment has taken its
       name. That part is cut off and becomes a new object. If the velocity is unchanged, the parent lives on.
    6. **Regrouping.** In a young cloud the linker chains points of different fragments, and the search
       confuses their first passes. So each orbit is taken back from its last pass, the points of every frame
       are shared out again by optimal assignment, and the orbits are fitted again. A track of three tracklets
       or fewer that lies amid the cloud but does not come from the break-up is a chance link, and is undone.

    The search repeats on the objects that are left. Its cost grows as *N* log *N* in the new objects, and the
    catalogue is propagated once for each break-up.
    """

    min_fragments: int = Property(
        default=4, doc="The fewest fragments that make a break-up. Any two orbits of one plane may cross."
    )
    min_evidence: float = Property(
        default=15.0,
        doc="The least log likelihood ratio against a meeting by chance. It leaves out the two best "
        "fragments, which only fix the time and place.",
    )
    max_delta_v: float = Property(
        default=1000.0, doc="The greatest speed of a fragment from the cloud's middle, in m/s."
    )
    max_age: timedelta = Property(
        default=timedelta(days=5), doc="How far an orbit is taken back from its first observation."
    )
    position_sigma_m: float = Property(
        default=200.0, doc="Added to each orbit's error, for the forces on a fragment that its fit missed."
    )
    max_trials: int = Property(
        default=8, doc="How many of the coarse search's times are tested, before it is given up."
    )
    regrouping_rounds: int = Property(
        default=2,
        doc="How often the fragments' points are shared out again by the fitted orbits. With 0, every track "
        "keeps its detections.",
    )

    def find(self, tracks: Iterable[Track], catalogue: Catalogue | None = None) -> list[Track]:
        """The tracks, with a ``"break-up"`` :class:`~stonesoup_ssa.od.Event` in each fragment's metadata.

        The event's parent is a catalogue number, or the ``id`` of an uncorrelated track. If the parent's own
        track goes on with a changed velocity, that part becomes a fragment's track, without the number.
        Fragments' tracklets may be linked afresh from the same table of observations.
        """
        arcs = self._marked(arcs_of(tracks), catalogue)
        cloud = [arc for arc in arcs if any(each.kind == _KIND for each in arc.metadata.get(EVENTS, ()))]
        if cloud and self.regrouping_rounds and has_points(arcs):
            arcs = self._marked(regroup(arcs, cloud, self.regrouping_rounds, self._model), catalogue)
        return tracks_of(arcs)

    def _marked(self, arcs: Sequence[Arc], catalogue: Catalogue | None) -> list[Arc]:
        """The arcs with the events of every break-up among them, in place of any that they had."""
        arcs = list(map(_without_event, arcs))
        left = np.flatnonzero([arc.number is None and arc.determined for arc in arcs])
        while found := self._search(arcs, left):
            left = np.setdiff1d(left, found.fragments)
            parent = self._parent(arcs, found, catalogue)
            for index, state, covar in zip(found.fragments, found.states, found.covars, strict=True):
                arcs[index] = _with_event(arcs[index], found, parent, state, covar)
            arcs = self._disinherit(arcs, found, parent, catalogue)
        return arcs

    def _search(self, arcs: Sequence[Arc], new: Array) -> _BreakUp | None:
        """The largest break-up among some of the arcs."""
        if len(new) < (least := max(self.min_fragments, 3)):
            return None
        states, starts = (np.array([getattr(arcs[i], n)[0] for i in new]) for n in ("states", "seconds"))
        reach = self.max_age.total_seconds()
        given = states, starts, reach, self.max_delta_v, least, self._dynamics
        (crowds,) = divided(close_approaches, [given], tuple)
        for time, crowd in crowds[: self.max_trials]:
            rough = self._dynamics.propagate_roughly(states, time - starts)[:, POSITION]
            near = np.linalg.norm(rough - np.median(rough[crowd], axis=0), axis=1) < _NEAR_M
            chosen = np.union1d(np.flatnonzero(near & (starts >= time) & (starts - reach < time)), crowd)
            if found := self._test(arcs, new[chosen], np.isin(chosen, crowd), time, least):
                return found
        return None

    def _test(
        self, arcs: Sequence[Arc], chosen: Array, seeds: Array, time: float, least: int
    ) -> _BreakUp | None:
        for _ in range(4):
            states, covars = self._moved([arcs[index] for index in chosen], 0, time)
            alive = np.isfinite(covars).all(axis=(1, 2))
            chosen, seeds, states, covars = (each[alive] for each in (chosen, seeds, states, covars))
            if seeds.sum() < least:
                return None
            meeting = meet(states, covars, seeds, self.max_delta_v)
            seeds = np.isfinite(meeting.evidence)
            if abs(meeting.delay) < max(meeting.delay_sigma, 0.5):
                evidence = np.sort(meeting.evidence[seeds])
                if (evidence > 0).sum() < least or evidence[:-2].sum() < self.min_evidence:
                    return None
                return _BreakUp(time, meeting, chosen[seeds], states[seeds], covars[seeds])
            time += meeting.delay
        return None

    def _moved(self, arcs: Sequence[Arc], nodes: Array | int, time: float) -> tuple[Array, Array]:
        """The arcs' states and covariances at a time, each from one of its own states."""
        orbits = []
        for arc, node in zip(arcs, np.broadcast_to(nodes, len(arcs)), strict=True):
            if own := arc.metadata.get(FORCE_PARAMETERS):  # Its correlations are with the last state.
                own = copy(own)
                own.cross_covar = np.zeros((6, 3))
            state = GaussianState(arc.states[node], arc.covars[node], arc.detections[node].timestamp)
            orbits.append(KnownOrbit("track", state, own))
        moved = propagate_orbits(orbits, [time], self._model)
        floor = np.diag([self.position_sigma_m**2, 0] * 3)
        return moved.states[:, 0], moved.state_covars()[:, 0] + floor

    def _parent(self, arcs: Sequence[Arc], found: _BreakUp, catalogue: Catalogue | None) -> _Parent:
        """The likeliest of the objects that were there, or else a nameless one amid the fragments."""
        time, meeting = found.seconds, found.meeting
        reach, before = self.max_age.total_seconds(), {}
        for arc in sorted(arcs, key=lambda arc: arc.seconds[0]):
            node = int(np.searchsorted(arc.seconds, time)) - 1
            if node >= 0 and time - arc.seconds[node] < reach:
                before[arc.number or arc.id] = arc, node
        names, means, covars = [], np.zeros((0, 6)), np.zeros((0, 6, 6))
        if before:
            last = np.array([[*arc.states[node], time - arc.seconds[node]] for arc, node in before.values()])
            rough = self._dynamics.propagate_roughly(last[:, :6], last[:, 6])[:, POSITION]
            near = np.linalg.norm(rough - meeting.place, axis=1) < _NEAR_M
            if names := [name for name, close in zip(before, near, strict=True) if close]:
                own, nodes = zip(*(before[name] for name in names), strict=True)
                means, covars = self._moved(own, np.array(nodes), time)
        mixture = (catalogue or Catalogue([])).error_mixture
        if catalogue is not None and len(entries := catalogue.current(time)):
            listed = catalogue.gaussians(entries, time)
            names += [catalogue.names[entry] for entry in entries]
            means, covars = np.vstack([means, listed[0]]), np.vstack([covars, listed[1]])
        middle = np.stack([meeting.place, np.median(found.states[:, VELOCITY], axis=0)], axis=1).ravel()
        scatter = np.median(np.sum((found.states - middle)[:, VELOCITY] ** 2, axis=1)) * np.eye(3)
        spread = np.zeros((6, 6))
        spread[POSITION, POSITION], spread[VELOCITY, VELOCITY] = meeting.place_covar, scatter
        near = np.flatnonzero(np.linalg.norm(means[:, POSITION] - meeting.place, axis=1) < _NEAR_M)
        near = near[np.isfinite(covars[near]).all(axis=(1, 2))]
        if len(near):
            misses = means[near] - middle
            fits = np.array(
                [log_gaussian(misses, cholesky(spread + s**2 * covars[near])) for s, _ in mixture]
            )
            scores = logsumexp(fits[:, 1], b=np.array(mixture)[:, 1:], axis=0)
            if (agreed := fits[:, 0].min(axis=0) < GATE).any():
                best = near[np.where(agreed, scores, -np.inf).argmax()]
                # An error along the track is one of timing, and turns the velocity: the place corrects it.
                gain = covars[best][:, POSITION] @ np.linalg.inv((covars[best] + spread)[POSITION, POSITION])
                state = means[best] + gain @ (meeting.place - means[best, POSITION])
                return _Parent(names[best], state, covars[best] - gain @ covars[best][POSITION])
        return _Parent(None, middle, spread / len(found.states))

    def _disinherit(
        self, arcs: Sequence[Arc], found: _BreakUp, parent: _Parent, catalogue: Catalogue | None
    ) -> list[Arc]:
        """The arcs, with what follows the break-up cut from the parent's, if that is a fragment."""
        result, added, fitter = list(arcs), [], OrbitFitter(self.transition_model)
        for index, arc in enumerate(arcs):
            later = arc.seconds > found.seconds
            if (arc.number or arc.id) != parent.name or not later.any():
                continue
            events = arc.metadata.get(EVENTS, ())
            plain = {key: value for key, value in arc.metadata.items() if key != CATALOGUE_NUMBER}
            piece = replace(arc.take(np.flatnonzero(later)), metadata=plain | {EVENTS: []}, id=None)
            if len(pieces := arcs_of(fitter.fit([piece.track()], edit=False))) != 1:
                continue
            (state,), (covar,) = self._moved(pieces, 0, found.seconds)
            if not (np.isfinite(covar).all() and pieces[0].metadata[DETERMINED]):
                continue
            if log_gaussian((state - parent.state)[None], cholesky([covar + parent.covar]))[0][0] < 2 * GATE:
                continue  # The parent lives on.
            fragment = _with_event(pieces[0], found, parent, state, covar)
            if later.all():
                result[index] = fragment
                continue
            kept = {EVENTS: [each for each in events if each.latest < from_seconds(found.seconds)]}
            start = replace(arc.take(np.flatnonzero(~later)), metadata=arc.metadata | kept)
            if len(starts := arcs_of(fitter.fit([start.track()], catalogue, edit=False))) == 1:
                result[index] = starts[0]
                added.append(fragment)
        return result + added


def name_parents(named: Mapping[str, list[Track]]) -> None:
    """In the events of named tracks, replace each parent that is a track's ``id`` by that track's name."""
    names = {track.id: name for name, own in named.items() for track in own if not Arc.of(track).number}
    for track in (track for own in named.values() for track in own if EVENTS in track.metadata):
        events = track.metadata[EVENTS]
        track.metadata[EVENTS] = [
            replace(each, parent=names.get(each.parent, each.parent)) for each in events
        ]


def _without_event(arc: Arc) -> Arc:
    if EVENTS not in arc.metadata:
        return arc
    return replace(
        arc, metadata=arc.metadata | {EVENTS: [e for e in arc.metadata[EVENTS] if e.kind != _KIND]}
    )


def _with_event(arc: Arc, found: _BreakUp, parent: _Parent, state: Array, covar: Array) -> Arc:
    """A fragment's arc with its event. The window is three sigmas each way."""
    axes, time = orbit_axes(parent.state[None])[0], found.seconds + found.meeting.delay
    spread = covar[POSITION, POSITION] + found.meeting.place_covar
    gain = covar[VELOCITY, POSITION] @ np.linalg.inv(spread)
    kick = state[VELOCITY] + gain @ (found.meeting.place - state[POSITION]) - parent.state[VELOCITY]
    errors = (covar + parent.covar)[VELOCITY, VELOCITY] - gain @ covar[POSITION, VELOCITY]
    sigmas = np.sqrt(np.diag(transform_covar(axes, errors)))
    when, earliest, latest = (from_seconds(time + side * found.meeting.delay_sigma) for side in (0, -3, 3))
    event = Event(_KIND, when, earliest, latest, (axes @ kick).tolist(), sigmas.tolist(), parent.name)
    return replace(arc, metadata=arc.metadata | {EVENTS: [event, *arc.metadata.get(EVENTS, ())]})
