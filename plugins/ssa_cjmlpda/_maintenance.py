"""What surrounds Stone Soup's JPDA: its hypotheses, a record of its work, and the end of a track."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.dataassociator.base import DataAssociator
from stonesoup.dataassociator.neighbour import GlobalNearestNeighbour, GNNWith2DAssignment, NearestNeighbour
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.base import Deleter
from stonesoup.hypothesiser.base import Hypothesiser
from stonesoup.predictor.base import Predictor
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleProbabilityHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.numeric import Probability
from stonesoup.types.track import Track
from stonesoup.updater.base import Updater

from stonesoup_ssa.models import stack_vectors, wrapping_rows
from stonesoup_ssa.numerics import Array, chi_squared_gate, wrapped_difference
from stonesoup_ssa.tracking import SparseGNN, check_gaussian_filter, sort_tracks

from ._frames import Sensing, group_by_sensor, noise_covars, whiten

# These give a track one hypothesis, and no probabilities.
_SINGLE = NearestNeighbour, GlobalNearestNeighbour, GNNWith2DAssignment, SparseGNN


class AmplitudePDAHypothesiser(Hypothesiser):
    """The hypotheses of Stone Soup's ``PDAHypothesiser``, for a whole scan at once and with amplitudes.

    The gate is the thesis's 3.32, and the amplitude ratio its 2.35. The default gate is chosen.

    References
    ----------
    K. Harishan, "Automatic Track Initialization and Maintenance in Heavy Clutter Using Integrated JPDA and
    ML-PDA Algorithms", Master of Applied Science thesis, McMaster University, 2011.
    """

    predictor: Predictor = Property(doc="Predicts a track to the time of a scan.")
    updater: Updater = Property(doc="Predicts its measurement.")
    clutter_density: float | None = Property(doc="False alarms in unit volume. None asks the scan's sensor.")
    detection_probability: float = Property(doc="The probability that a scan detects a target.")
    gate_probability: float = Property(default=0.99999, doc="The share of true detections in the gate.")
    snr: float | None = Property(default=None, doc="The mean signal-to-noise ratio, to use amplitudes.")
    false_alarm_probability: float | None = Property(default=None, doc="That of one resolution cell.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_gaussian_filter(self)
        chi_squared_gate(self.gate_probability, 1)
        self._sensing()

    def _sensing(self) -> Sensing:
        return Sensing(
            self.detection_probability, self.clutter_density, self.snr, self.false_alarm_probability
        )

    def hypothesise(
        self, track: Track, detections: set[Detection], timestamp: datetime, **kwargs: Any
    ) -> MultipleHypothesis:
        """One track's hypotheses, the missed detection first."""
        sensing = self._sensing()
        now = self.predictor.predict(track, timestamp=timestamp, **kwargs)
        found = [(now, MissedDetection(timestamp=timestamp), None)]
        logs = [math.log(max(1 - self.detection_probability * self.gate_probability, 1e-9))]
        for model, members in group_by_sensor(detections, self.updater.measurement_model):
            time = members[0].timestamp
            prediction = now if time == timestamp else self.predictor.predict(track, timestamp=time, **kwargs)
            expected = self.updater.predict_measurement(prediction, model, **kwargs)
            values = stack_vectors(members)
            extra = noise_covars(members, model) - np.asarray(model.covar(), float)
            wraps = wrapping_rows(expected.state_vector) | wrapping_rows(members[0].state_vector)
            whiteners, peaks = whiten(np.asarray(expected.covar, dtype=float) + extra)
            errors = wrapped_difference(values, stack_vectors([expected]), wraps)
            squared: Array = ((whiteners @ errors[..., None]) ** 2).sum(axis=(1, 2))
            weights = sensing.log_weights(members, values, getattr(detections, "sensor", None))
            ratios = weights + peaks - squared / 2
            for index in np.flatnonzero(squared <= chi_squared_gate(self.gate_probability, len(wraps))):
                detection, own = members[index], expected
                if extra[index].any():
                    own = self.updater.predict_measurement(prediction, detection.measurement_model, **kwargs)
                found.append((prediction, detection, own))
                logs.append(ratios[index])
        # No hypothesis may vanish beside a very bright one: JPDA can give that one to another track.
        log_weights = np.minimum(logs, logs[0] + 100)
        log_weights -= np.logaddexp.reduce(log_weights)
        return MultipleHypothesis(
            [
                SingleProbabilityHypothesis(prediction, detection, Probability(weight, log_value=True), own)
                for (prediction, detection, own), weight in zip(found, log_weights, strict=True)
            ]
        )


class RecordingAssociator(DataAssociator):
    """Passes each scan to a PDA or JPDA associator, and keeps the result for an initiator and a deleter.

    Attributes
    ----------
    timestamp, detections, associations
        The last scan's time, all of its detections, and each track's hypotheses.
    """

    associator: DataAssociator = Property(doc="Stone Soup's ``JPDA``, or one of its variants.")
    hypothesiser: Hypothesiser | None = Property(default=None, doc="Unused: the associator has its own.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if isinstance(self.associator, _SINGLE) or not isinstance(self.associator, DataAssociator):
            raise TypeError(
                "RecordingAssociator keeps each track's association probabilities: give it a PDA or JPDA "
                f"associator, not a {type(self.associator).__name__}"
            )
        self.timestamp: datetime | None = None
        self.detections: set[Detection] = set()
        self.associations: dict[Track, MultipleHypothesis] = {}

    @classmethod
    def conformance_example(cls, problem: Any) -> Self:
        """An instance for :mod:`stonesoup_ssa.testing`."""
        return cls(JPDAwithEHM2(problem.build(AmplitudePDAHypothesiser)))

    def associate(
        self, tracks: set[Track], detections: set[Detection], timestamp: datetime, **kwargs: Any
    ) -> dict[Track, MultipleHypothesis]:
        """Each track's hypotheses, as the wrapped associator gives them."""
        ordered = sort_tracks(tracks)
        found = self.associator.associate(ordered, detections, timestamp, **kwargs) if ordered else {}
        self.timestamp, self.detections = timestamp, detections
        self.associations = {track: found[track] for track in ordered}
        return self.associations


def check_recording(associator: object) -> None:
    """Refuse an associator that keeps no record."""
    if not isinstance(associator, RecordingAssociator):
        raise TypeError(
            "Wrap the associator, as in RecordingAssociator(JPDA(...)), and give the tracker that"
        )


def check_shared(part: Any, parts: Mapping[str, Any]) -> None:
    """Refuse a part that watches an associator which is not the tracker's."""
    if part.data_associator is not parts.get("data_associator"):
        raise TypeError(f"{type(part).__name__} watches a data_associator: give the tracker the same one")


class LikelihoodRatioDeleter(Deleter):
    """Ends a track once the recent scans are better explained without it: Page's test.

    In each scan, a track multiplies the joint likelihood by the prior probability of a miss over JPDA's
    posterior one. Two tracks on one target both lose by that measure, and only the worse is ended.
    The default threshold is chosen: it is six misses in a row at a detection probability of 0.9.
    """

    data_associator: RecordingAssociator = Property(doc="The tracker's associator.")
    detection_probability: float = Property(doc="The probability that a scan detects a target.")
    threshold: float = Property(default=12.0, doc="The fall in log-likelihood ratio that ends a track.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_recording(self.data_associator)
        Sensing(self.detection_probability, None)
        if not self.threshold > 0:
            raise ValueError(f"threshold must be positive, not {self.threshold}")
        self._cusums: dict[Track, float] = {}
        self._ended: set[Track] = set()
        self._judged: object = None

    @classmethod
    def conformance_example(cls, problem: Any) -> Self:
        """An instance for :mod:`stonesoup_ssa.testing`."""
        return problem.build(cls, data_associator=RecordingAssociator.conformance_example(problem))

    def check_parts(self, tracker: type, parts: Mapping[str, Any]) -> None:
        """For :func:`~stonesoup_ssa.tracking.compose`: refuse a tracker that has some other associator."""
        check_shared(self, parts)

    def check_for_deletion(self, track: Track, **kwargs: Any) -> bool:
        """Whether the track should end, after the associator's last scan."""
        if self._judged is not self.data_associator.associations:
            self._judge(self.data_associator.associations)
        return track in self._ended

    def _judge(self, associations: dict[Track, MultipleHypothesis]) -> None:
        before, self._cusums, self._ended, self._judged = self._cusums, {}, set(), associations
        log_miss = math.log(max(1 - self.detection_probability, 1e-3))
        for track, hypotheses in associations.items():
            missed = sum(float(each.probability) for each in hypotheses if not each)
            missed /= sum(float(each.probability) for each in hypotheses)
            self._cusums[track] = max(before.get(track, 0.0) + math.log(max(missed, 1e-300)) - log_miss, 0.0)
        released: set[Detection] = set()
        for track in sorted(self._cusums, key=self._cusums.__getitem__, reverse=True):
            gated = {each.measurement for each in associations[track] if each}
            if gated & released:
                self._cusums[track] /= 2  # Its rival has gone, so it gets time to recover.
            elif self._cusums[track] > self.threshold:
                self._ended.add(track)
                released |= gated
