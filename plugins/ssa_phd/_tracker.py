"""Stone Soup's PHD tracker, for scans of several sensors, any initiator and endless streams."""

from collections import defaultdict
from datetime import datetime
from typing import Any

from stonesoup.base import Property
from stonesoup.initiator.base import Initiator
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_ssa import default_registry
from stonesoup_ssa.models import stands_in
from stonesoup_ssa.tracking import (
    Problem,
    SensorSplitter,
    TrackStarter,
    forget_coasting,
    forget_states,
    sort_detections,
)

from ._births import can_start_from
from ._types import Intensity, LabelledGaussianState, LabelledGaussianStateUpdate, Unpacked

_BIRTH_RATE = 0.02  # For an updater that has none: StateDependentPHDUpdater's default.
_ADVICE = "a birth model as birth=, or an initiator as initiator=, such as LambertInitiator for orbits"


class PHDTracker(PointProcessMultiTargetTracker):
    """Stone Soup's ``PointProcessMultiTargetTracker``, which also takes an initiator and merged scans.

    The PHD update allows a target one detection. So a scan that holds several sensors' detections is taken
    sensor by sensor, as :class:`~stonesoup_ssa.tracking.SensorSplitter` tells them apart.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Chapter 4.
    """

    initiator: Initiator | None = Property(
        default=None,
        doc="Gets the detections that the mixture does not explain. Each of its tracks becomes a component.",
    )
    keep_history: bool = Property(
        default=True,
        doc="Whether a track keeps all its states, or only its last, as an endless stream needs.",
    )
    trim_ended: bool = Property(
        default=False,
        doc="Whether a track that ends loses the predictions that follow its last detection, since its "
        "target had most likely gone by then.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.gaussian_mixture: Any
        listed = getattr(self.updater, "catalogue_initiator", None)
        self._starter = TrackStarter(
            [None if stands_in(listed, "matches", "initiate") else listed, self.initiator]
        )
        self._splitter, self._named, self._held_any = SensorSplitter(), 0, False

    @classmethod
    def conformance_example(cls, problem: Any) -> "PHDTracker | None":
        """The recipe's tracker, for the conformance checks. Radar points alone start no orbit in it."""
        if problem.name != "linear":
            return None
        parts = problem.parts
        given = Problem(detector=parts["detector"], transition_model=parts["transition_model"])
        settings = {name: parts[name] for name in ("initiator", "clutter_density")}
        made = default_registry().get("tracker", "phd")(given, prob_detection=0.9, **settings)
        return cls(**{name: getattr(made, name) for name in cls.properties})

    def __next__(self) -> tuple[datetime, set[Track]]:
        return self.update_tracker(*next(self.detector_iter))

    def update_tracker(self, time: datetime, detections: set[Detection]) -> tuple[datetime, set[Track]]:
        """Take in one scan, and return its time and the tracks now held."""
        self._starter.add_scan(time)
        if self.birth_component is not None:
            self.birth_component.timestamp = time
            self.gaussian_mixture.append(self.birth_component)
        for scan in self._splitter.split(detections):
            hypotheses = self.hypothesiser.hypothesise(self.gaussian_mixture.components, scan, time)
            self.gaussian_mixture = mixture = self.updater.update(hypotheses)
            pasts = self._initiate(scan, time) if self._starter.initiators else {}
            mixture.components = self.reducer.reduce(mixture.components)
            self.update_tracks()
            for label in pasts.keys() & self.target_tracks.keys():
                self.target_tracks[label] = Track([*pasts[label], self.target_tracks[label].state], id=label)
        before = self.tracks
        self.end_tracks()
        for track in before - self.tracks if self.trim_ended else ():
            forget_coasting(track)
        self._held_any |= bool(len(self.gaussian_mixture))
        if not self._held_any and getattr(self.updater, "catalogue_initiator", None) is None:
            birth, ordered = getattr(self.updater, "birth", None), sort_detections(detections)
            if not any(can_start_from(birth, each) for each in ordered):
                self._starter.cannot_start(ordered, _ADVICE)
        for track in () if self.keep_history else self.target_tracks.values():
            forget_states(track, len(track) - 1)
        return time, self.tracks

    def _initiate(self, scan: set[Detection], time: datetime) -> dict[str, list[State]]:
        """Add the initiator's tracks to the mixture, and return their earlier states by label."""
        components = self.gaussian_mixture.components
        held, explained = Intensity.of(components), defaultdict[Detection, float](float)
        for hypothesis, weight in zip(held.hypotheses, held.weights, strict=True):
            if hypothesis:
                explained[hypothesis.measurement] += weight
        unused = scan - {detection for detection, weight in explained.items() if weight > 0.5}
        predictor = getattr(getattr(self.hypothesiser, "hypothesiser", None), "predictor", None)
        pasts, born = {}, []
        for track, existence in self._starter.start(unused, time):
            self._named += 1
            label, state = f"new-{self._named}", track.state
            weight = existence or getattr(self.updater, "birth_rate", None) or _BIRTH_RATE
            values = {"weight": weight, "existence": weight, "tag": label, "label": label}
            kind: type = LabelledGaussianState
            if hypothesis := getattr(state, "hypothesis", None):
                kind, values["hypothesis"] = LabelledGaussianStateUpdate, hypothesis
            born.append(kind(state.state_vector, state.covar, timestamp=state.timestamp or time, **values))
            pasts[label] = (self._starter.filled(track.states, predictor) if predictor else track.states)[:-1]
        if born and getattr(components, "packed", None) is not None:
            joined = Intensity.join([held, Intensity.of(born)])
            self.gaussian_mixture.components = Unpacked(packed=joined, like=components.like or born[0])
        elif born:
            self.gaussian_mixture.components = [*components, *born]
        return pasts
