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
from ..models import Catalogue, OrbitTransitionModel, stack_vectors
from ..tracking import CATALOGUE_NUMBER, Tracklet
from ..tracking._elements import is_orbit
from ._adoption import adopt
from ._cluster_fit import fit_shared
from ._continuation import name_order
from ._fit import Arc, carry
from ._fragments import join_fragments
from ._naming import LONGEST_GAP_S, is_determined, lone_rows, name_arcs, with_priors
from ._tracklets import TrackletReader

# A tracklet that misses its orbit by this much is let go. One that was alone in its frame is what the
# observer aimed at, and is more likely to be noisier than stated than to be something else.
_STRAY_SIGMAS, _LONE_STRAY_SIGMAS = 8.0, 50.0
_GATHERING_ROUNDS = 4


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


class _Fitter:
    """Fits named arcs with their catalogue priors, and moves tracklets into and out of them."""

    def __init__(self, reader: TrackletReader, catalogue: Catalogue, dynamics: OrbitTransitionModel) -> None:
        self.reader, self.catalogue, self.dynamics = reader, catalogue, dynamics
        self.lone = lone_rows(reader.weighted)

    def fit(self, arcs: list[Arc]) -> list[Arc]:
        """The arcs, fitted and without their strays."""
        whole, cut = [], []
        for arc in self._fit(arcs):
            lone = self.lone[[tracklet.rows[0] for tracklet in arc.tracklets]]
            fitting = np.asarray(arc.misfits) < np.where(lone, _LONE_STRAY_SIGMAS, _STRAY_SIGMAS)
            if fitting.all():
                whole.append(arc)
            elif fitting.any():
                cut.append(arc.take(np.flatnonzero(fitting)))
        return whole + self._fit(cut)

    def _fit(self, arcs: list[Arc]) -> list[Arc]:
        return fit_shared(with_priors(arcs, self.catalogue), self.reader.weighted, self.dynamics)

    def gather(self, arcs: list[Arc]) -> list[Arc]:
        """Let well-known orbits take loose tracklets, and those of scraps from crowded fields."""
        sure = [arc for arc in arcs if is_determined(arc)]
        scraps = [arc for arc in arcs if not is_determined(arc)]
        taken = {tracklet for arc in sure for tracklet in arc.tracklets}
        taken |= {tracklet for arc in scraps if self.lone[arc.rows].all() for tracklet in arc.tracklets}
        settled: list[Arc] = []
        for _ in range(_GATHERING_ROUNDS):
            gains = adopt(sure, self.reader.scans, taken, self.lone, self.reader.weighted, self.dynamics)
            taken |= {tracklet for gain in gains.values() for tracklet in gain.tracklets}
            settled += [arc for index, arc in enumerate(sure) if index not in gains]
            sure = self.fit([Arc.join([sure[index], gain]) for index, gain in gains.items()])
        joined = join_fragments(settled + sure, self.reader.weighted, self.dynamics)
        settled = [arc for arc in joined if arc.covars is not None]
        settled += self.fit([arc for arc in joined if arc.covars is None])
        held = {tracklet for arc in settled for tracklet in arc.tracklets}
        robbed = []
        for arc in scraps:
            left = np.flatnonzero([tracklet not in held for tracklet in arc.tracklets])
            if len(left) == len(arc.tracklets):
                settled.append(arc)
            elif len(left):
                robbed.append(arc.take(left))
        return settled + self.fit(robbed)


def determine_orbits(
    arcs: list[Arc],
    reader: TrackletReader,
    catalogue: Catalogue,
    dynamics: OrbitTransitionModel,
    new: int = 0,
) -> list[Orbit]:
    """Fit the arcs, settle their names, and fit each object again with all that is its own.

    New objects are numbered from ``new + 1``.
    """
    observations, fitter = reader.weighted, _Fitter(reader, catalogue, dynamics)
    arcs = fit_shared(arcs, observations, dynamics)
    arcs = name_arcs(arcs, catalogue, observations, dynamics) if arcs else []
    claimed = defaultdict(list)
    for arc in arcs:
        claimed[arc.claim].append(arc)
    unknown = [arc for arc in claimed.pop(None, []) if is_determined(arc)]
    known = [part for parts in claimed.values() for part in _split(Arc.join(parts))]

    named = defaultdict(list)
    for arc in sorted(fitter.gather(fitter.fit(known + unknown)), key=_start):
        if arc.claim is not None:
            named[arc.claim].append(arc)
        elif is_determined(arc):
            new += 1
            named[f"new-{new}"].append(arc)
    if not named:
        return []
    names = sorted(named, key=name_order)
    last = [named[name][-1] for name in names]
    seconds = np.array([observations.seconds[arc.rows].max() for arc in last])
    means, covars = carry(last, [-1] * len(last), seconds, dynamics)
    return [
        Orbit(name, named[name], *rest) for name, *rest in zip(names, seconds, means, covars, strict=True)
    ]


def _start(arc: Arc) -> tuple[float, float]:
    return arc.seconds[0], arc.states[0, 0]
