"""Start tracks from pairs of sightings."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from stonesoup.base import Property
from stonesoup.initiator.base import GaussianInitiator
from stonesoup.predictor.base import Predictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.base import Updater

from ..astro import as_utc
from ._batch import sort_detections, update_many
from ._checks import check_clutter_density, check_gaussian_filter
from ._hypothesiser import ScreeningHypothesiser, log_clutter_densities
from ._initiation import InitiationMethod


class _Tentative(NamedTuple):
    """A track that is not yet released, and the log ratio of its later sightings' density to clutter's."""

    states: tuple[Update, ...]
    log_ratio: float

    @property
    def detections(self) -> list[Detection]:
        return [state.hypothesis.measurement for state in self.states]


class PairInitiator(GaussianInitiator):
    """Holds unassociated detections, and starts tracks on the best pairs of them.

    Each way of pairing two detections is a tentative track. It is released once it has been confirmed
    often enough and is likelier than clutter, the likeliest first. A detection starts at most one track,
    so rival pairings and other branches end with the release.
    """

    initiation_methods: Sequence[InitiationMethod] = Property(
        doc="The ways of pairing. A detection goes to the first that accepts it, and waits its max_gap."
    )
    clutter_density: float | None = Property(
        default=None,
        doc="Density of clutter in measurement space, for detections that do not state their own. "
        "Without one, every feasible pairing beats clutter.",
    )
    min_log_ratio: float = Property(default=0.0, doc="The log-likelihood ratio over clutter to exceed.")
    confirmations: int = Property(default=0, doc="How many further sightings a pair needs.")
    predictor: Predictor | None = Property(default=None, doc="Predicts a pair to further sightings.")
    updater: Updater | None = Property(default=None, doc="Scores further sightings, and updates with them.")
    gate_probability: float = Property(default=0.999, doc="The share of true further sightings that count.")
    max_tentative: int = Property(default=2000, doc="The most tentative tracks. The likeliest are kept.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fill_defaults()
        methods = self.initiation_methods
        if not (
            isinstance(methods, Sequence)
            and methods
            and all(isinstance(m, InitiationMethod) for m in methods)
        ):
            raise ValueError("initiation_methods must be a list of one or more InitiationMethod instances")
        if self.confirmations < 0 or self.max_tentative < 1:
            raise ValueError("confirmations must be at least 0, and max_tentative at least 1")
        check_gaussian_filter(self)
        check_clutter_density(self.clutter_density)
        if self.confirmations and (self.predictor is None or self.updater is None):
            raise ValueError("To confirm pairs, give a predictor and an updater; or set confirmations=0")
        self._hypothesiser = ScreeningHypothesiser(self.predictor, self.updater, self.gate_probability)
        self._waiting: list[list[Detection]] = [[] for _ in methods]
        self._tentative: list[_Tentative] = []

    def fill_defaults(self) -> None:
        """Called before the properties are checked. A subclass builds here those that were left as None."""

    def initiate(self, detections: set[Detection], timestamp: datetime, **kwargs: Any) -> set[Track]:
        """Take in a scan's unassociated detections, and return the tracks that are now released."""
        ordered = sort_detections(detections)
        now = as_utc(min([timestamp, *(each.timestamp for each in ordered)], key=as_utc))
        longest = max(method.max_gap for method in self.initiation_methods)
        self._tentative = [t for t in self._tentative if now - as_utc(t.states[-1].timestamp) <= longest]
        for method, waiting in zip(self.initiation_methods, self._waiting, strict=True):
            waiting[:] = [each for each in waiting if now - as_utc(each.timestamp) <= method.max_gap]
        tracks, used = self._release(self._confirm(ordered))
        more, paired = self._release(self._pair([each for each in ordered if each not in used], used))
        self._forget(used | paired)
        return tracks | more

    def _confirm(self, detections: list[Detection]) -> list[_Tentative]:
        """Each tentative track extended by each detection that suits it better than clutter."""
        if not (self._tentative and detections):
            return []
        found = self._hypothesiser.candidates([each.states[-1] for each in self._tentative], detections)
        gains = (
            found.log_likelihoods - log_clutter_densities(detections, self.clutter_density)[found.detection]
        )
        parents = [self._tentative[i] for i in found.state]
        sightings = [detections[i] for i in found.detection]
        kept = [
            row
            for row, (parent, sighting) in enumerate(zip(parents, sightings, strict=True))
            if gains[row] > 0 and as_utc(sighting.timestamp) > as_utc(parent.states[-1].timestamp)
        ]
        updates = update_many(
            self.updater, [SingleHypothesis(found.predictions[i], sightings[i]) for i in kept]
        )
        return [
            _Tentative((*parents[row].states, update), parents[row].log_ratio + gains[row])
            for row, update in zip(kept, updates, strict=True)
        ]

    def _pair(self, detections: list[Detection], used: set[Detection]) -> list[_Tentative]:
        """Pair new detections with those that wait, and then let them wait too."""
        found = []
        for method, waiting in zip(self.initiation_methods, self._waiting, strict=True):
            accepted = [each for each in detections if method.can_start(each)]
            detections = [each for each in detections if not method.can_start(each)]
            clutter = log_clutter_densities(accepted, self.clutter_density)
            pairings = method.pair([each for each in waiting if each not in used], accepted)
            found += [_Tentative(each.states, each.log_density - clutter[each.second]) for each in pairings]
            waiting += accepted
        return found

    def _release(self, fresh: list[_Tentative]) -> tuple[set[Track], set[Detection]]:
        """The tracks that are ready and the detections that they use. The rest stay tentative."""
        tracks: set[Track] = set()
        used: set[Detection] = set()
        for each in sorted(fresh, key=lambda each: -each.log_ratio):
            if len(each.states) < 2 + self.confirmations or each.log_ratio <= self.min_log_ratio:
                if self.confirmations:
                    self._tentative.append(each)
            elif used.isdisjoint(each.detections):
                used.update(each.detections)
                tracks.add(Track(list(each.states)))
        return tracks, used

    def _forget(self, used: set[Detection]) -> None:
        self._waiting = [[each for each in waiting if each not in used] for waiting in self._waiting]
        free = [each for each in self._tentative if used.isdisjoint(each.detections)]
        self._tentative = sorted(free, key=lambda each: -each.log_ratio)[: self.max_tentative]
