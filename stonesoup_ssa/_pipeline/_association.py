"""From observations to rough tracks: the catalogue's objects first, then a tracker, then the search."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._kernel import Array
from .._progress import Progress
from ..correlation import CatalogueAssociator, NewObjectFinder
from ..correlation._linkage._leftovers import is_ordinary, with_new_objects
from ..io import Observations
from ..models import Catalogue, KnownOrbit, OrbitTransitionModel
from ..od import Calibration, SensorCalibrator
from ..od._arc import Arc, arcs_of, tracks_of
from ..od._parcel import Load, on_arcs, over_loads
from ..studies._history import all_tracks, build_tracker
from ..tracking import Problem, Recipe
from ..tracklets import TrackletLinker, TrackletReader
from ..tracklets._spans import link
from ..tracklets._table import TrackletTable
from ._planes import EVERY_PLANE, bands, own_arcs
from ._stages import Stages


class Plan(NamedTuple):
    """What a run is told. Unless ``shared``, the tracker is the caller's own and sees every tracklet here."""

    name: str
    recipe: Recipe
    shared: bool
    stages: Stages
    catalogue: Catalogue
    motion: OrbitTransitionModel
    report: Progress

    @property
    def associates(self) -> bool:
        """Whether the catalogue's objects get their radar tracklets before the tracker sees any."""
        return self.shared and bool(self.catalogue.names) and is_ordinary(self.motion)


class Associated:
    """One association of the observations. The costly searches wait until their tracks are asked for."""

    def __init__(self, plan: Plan, observations: Observations, linker: TrackletLinker) -> None:
        self.plan, self._linker = plan, linker
        plan.report.say(f"Linking {len(observations):,} observations into tracklets")
        self.tracklets = link(observations, linker)
        if not plan.stages.are_ours:  # Another's stage may make tracklets of its own, from any of the rows.
            self.tracklets = self.tracklets.as_objects()
        #: The arcs that needed no tracker.
        self.settled: list[Arc] = []
        self._ambiguous = np.flatnonzero(self.tracklets.ranged)
        if plan.associates and len(self._ambiguous):
            plan.report.say("Associating the catalogue")
            self.settled, self._ambiguous = self._with_catalogue(plan.stages.associator)
        #: Which tracklets those do not hold.
        self.free = np.ones(len(self.tracklets), dtype=bool)
        self.free[self.indices(self.settled)] = False

    def _with_catalogue(self, associator: Any) -> tuple[list[Arc], Array]:
        if type(associator) is CatalogueAssociator:
            return associator._associate(self.tracklets, self.plan.catalogue)
        tracks, ambiguous = associator.associate(list(self.tracklets), self.plan.catalogue)
        return arcs_of(tracks), self.tracklets.indices(ambiguous)

    def indices(self, arcs: Sequence[Arc]) -> Array:
        found = self.tracklets.indices(each for arc in arcs for each in arc.detections)
        return found[found >= 0]

    def catalogue_without(self, arcs: Sequence[Arc]) -> Catalogue:
        catalogue = self.plan.catalogue
        taken = catalogue._entries_of(arc.number for arc in arcs)
        return catalogue._take(np.setdiff1d(np.arange(len(catalogue.names)), taken)) if arcs else catalogue

    @property
    def mixed(self) -> bool:
        """Whether a settled object may also own tracklets that are not a radar's."""
        return not self.tracklets.ranged.all()

    @cached_property
    def sound(self) -> bool:
        """Whether the settled arcs hold most of every site's tracklets, and so suffice to calibrate them."""
        table, sure = self.tracklets, ~self.tracklets.unconfirmed
        shares = np.bincount(table.observations.site[table.first_rows[sure]], self.free[sure] - 0.5)
        return bool(self.settled) and not self.mixed and bool((shares <= 0).all())

    def calibrate(
        self, observations: Observations, reference: Sequence[KnownOrbit], start: Calibration | None
    ) -> Calibration:
        """What :meth:`SensorCalibrator.calibrate` makes of the tracks."""
        calibrator, catalogue = self.plan.stages.calibrator, self.plan.catalogue
        arcs = self.settled + ([] if self.sound else self.others)
        self.plan.report.say("Calibrating the sensors")
        if reference or not (self.sound and self.plan.stages.are_ours):
            return calibrator.calibrate(
                tracks_of(arcs), observations, catalogue, reference, self.tracklets, start
            )
        sample = calibrator._sample(arcs, set())
        own = observations.take(self.tracklets.points.take(self.indices(sample)).rows)
        return on_arcs(
            _calibrate,
            self.tracklets,
            sample,
            calibrator,
            own,
            catalogue_of(sample, catalogue),
            (),
            (),
            start,
        )

    @cached_property
    def others(self) -> list[Arc]:
        """The arcs of the tracker and of the search, in order of precedence. They may share tracklets."""
        plan, table = self.plan, self.tracklets
        shown = np.union1d(self._ambiguous, np.flatnonzero(~table.ranged))
        shown = shown[~table.unconfirmed[shown]] if plan.shared else np.arange(len(table))
        catalogue = self.catalogue_without([] if self.mixed else self.settled)
        given = plan.name, plan.recipe, self._linker, catalogue, plan.motion
        plan.report.say(f"Tracking {len(shown):,} tracklets")
        loads = [Load(further=shown)] if len(shown) or not plan.shared else []
        tracked = over_loads(
            _track, table if plan.shared else table.as_objects(), loads, lambda _: given, not plan.shared
        )
        plan.report.say("Searching for new objects")
        return with_new_objects(tracked, self._search, plan.motion)

    def _search(self, taken: Sequence[Arc]) -> list[Arc]:
        table, finder, free = self.tracklets, copy(self.plan.stages.finder), self.free.copy()
        finder.shared_bias = max(getattr(each, "shared_bias", 0.0) for each in (finder, self._linker))
        free[self.indices(taken)] = False
        if type(finder) is not NewObjectFinder:
            return over_loads(
                _find, table, [Load(further=np.flatnonzero(free))], lambda _: (finder, EVERY_PLANE)
            )
        if np.count_nonzero(free & table.unconfirmed) > finder.max_unconfirmed:
            free &= ~table.unconfirmed
        own = bands(table, np.flatnonzero(free))
        own = [each for each in own if len(each[1])]
        return over_loads(
            _find, table, [Load(further=each) for _, each in own], lambda i: (finder, own[i][0])
        )


def catalogue_of(arcs: Sequence[Arc], catalogue: Catalogue) -> Catalogue:
    """The entries that some arcs are named for."""
    return catalogue._take(catalogue._entries_of(arc.number for arc in arcs))


def _calibrate(arcs: list[Arc], calibrator: SensorCalibrator, *given: Any) -> Calibration:
    return calibrator.calibrate(tracks_of(arcs), *given)


def _track(
    _: list[Arc],
    table: TrackletTable,
    name: str,
    recipe: Recipe,
    linker: TrackletLinker,
    catalogue: Catalogue,
    motion: OrbitTransitionModel,
) -> list[Arc]:
    problem = Problem(
        detector=TrackletReader._linked(
            table, linker, unconfirmed=False
        ),  # Attribution is far quicker at those.
        transition_model=motion,
        catalogue=catalogue if catalogue.names else None,
        every_scan=False,
        find_new=not is_ordinary(motion),
    )
    composed = build_tracker(name, recipe, problem)
    return arcs_of(all_tracks(composed, composed))


def _find(
    _: list[Arc], table: TrackletTable, finder: NewObjectFinder, band: tuple[float, float]
) -> list[Arc]:
    finder = copy(finder)
    finder._band = band
    return own_arcs(arcs_of(finder.find(table.scans())), band)
