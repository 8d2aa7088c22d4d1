"""The CJML-PDA initiator."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from scipy.stats import binom
from stonesoup.base import Property
from stonesoup.initiator.base import GaussianInitiator
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.tracker.simple import SingleTargetMixtureTracker, SingleTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate

from stonesoup_ssa.models import DeterministicMotion, stack_vectors, wrapping_rows
from stonesoup_ssa.numerics import Array, wrapped_difference
from stonesoup_ssa.tracking import ScanWindow

from ._frames import GatedFrame, Measurements, Sensing, group_by_sensor
from ._geometry import Geometry, measure, origin_at
from ._handover import crlb, handover_covariance
from ._information import information_reduction_factor
from ._likelihood import associate
from ._maintenance import RecordingAssociator, check_recording, check_shared
from ._search import SEARCHES, TrajectoryTable, refine, signature
from ._validation import clutter_per_sigma_volume, clutter_threshold, paper_threshold

_VALIDATIONS = ("both", "threshold", "paper")
# These are chosen, not the thesis's.
_MARGIN = 1.5  # A peak this far short of the threshold is not worth refining.
_DRIFT = 2.0  # The change in the log of the number of resolution cells that calls for a new calibration.
_DRAWS = 100_000  # Simulated frames, which give an information reduction factor to about 0.01.
_FAR = 7  # In standard deviations. A neighbour so far off changes that factor by less than its error.


def _limits(values: Any, name: str, size: int | None) -> Array:
    limits = np.asarray(values, dtype=float)
    shaped = limits.ndim == 2 and limits.shape == (size or len(limits), 2)
    if not (shaped and np.isfinite(limits).all() and (limits[:, 0] < limits[:, 1]).all()):
        raise ValueError(
            f"{name} must be {size or 'm'} finite pairs (low, high) with low < high, not {values}"
        )
    return limits


class CJMLPDAInitiator(GaussianInitiator):
    """Starts faint tracks from a sliding window of scans, allowing for the tracks that JPDA holds.

    New targets are added one at a time, and refined together, for as long as each adds enough to the joint
    log-likelihood ratio. That is the thesis's 3.26, with the validation of 3.29 and 3.31. The defaults of
    the test against clutter, which the thesis lacks, are chosen.

    References
    ----------
    K. Harishan, "Automatic Track Initialization and Maintenance in Heavy Clutter Using Integrated JPDA and
    ML-PDA Algorithms", Master of Applied Science thesis, McMaster University, 2011.
    """

    transition_model: TransitionModel = Property(doc="Its noise is ignored, except in the hand-over.")
    bounds: Sequence[Sequence[float]] = Property(doc="(n, 2) limits of the state at a window's start.")
    clutter_density: float | None = Property(doc="False alarms in unit volume. None asks the scan's sensor.")
    detection_probability: float = Property(doc="The probability that a scan detects a target.")
    measurement_model: MeasurementModel | None = Property(default=None, doc="For detections with none.")
    data_associator: RecordingAssociator | None = Property(
        default=None, doc="The tracker's associator. Without it, only the detections passed in are known."
    )
    window: int = Property(default=10, doc="The number of scans searched together.")
    bounds_origin: Any = Property(
        default=None, doc="What the bounds are relative to: a function of time, a platform or a path."
    )
    measurement_bounds: Sequence[Sequence[float]] | None = Property(
        default=None, doc="(m, 2) limits of the region that clutter fills."
    )
    snr: float | None = Property(default=None, doc="The mean signal-to-noise ratio, to use amplitudes.")
    false_alarm_probability: float | None = Property(default=None, doc="That of one resolution cell.")
    false_track_rate: float = Property(
        default=1e-3, doc="The probability that a window of clutter starts a track."
    )
    miss_probability: float = Property(
        default=0.05, doc="The share of true tracks that the paper's test fails."
    )
    use_neighbours: bool = Property(default=True, doc="False gives ML-PDA on the detections left over.")
    search: str = Property(default="directed", doc="'directed', 'restricted' or 'grid'.")
    validation: str = Property(default="both", doc="'threshold' under clutter alone, 'paper' or 'both'.")
    candidates: int | None = Property(
        default=None, doc="Trajectories tried through each measurement. By default, as the resolution needs."
    )
    calibration_windows: int | None = Property(
        default=None,
        doc="Windows of clutter simulated for the threshold. By default 300 to 5,000, by their cost.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, choices in (("search", SEARCHES), ("validation", _VALIDATIONS)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        for name in ("false_track_rate", "miss_probability"):
            if not 0 < getattr(self, name) < 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")
        for name, least in (("window", 2), ("candidates", 1), ("calibration_windows", 50)):
            if getattr(self, name) is not None and getattr(self, name) < least:
                raise ValueError(f"{name} must be at least {least}, not {getattr(self, name)}")
        if self.data_associator is not None:
            check_recording(self.data_associator)
        self._bounds = _limits(self.bounds, "bounds", self.transition_model.ndim_state)
        self._region = None
        if self.measurement_bounds is not None:
            size = self.measurement_model and self.measurement_model.ndim_meas
            self._region = _limits(self.measurement_bounds, "measurement_bounds", size)
        self._sensing = Sensing(
            self.detection_probability, self.clutter_density, self.snr, self.false_alarm_probability
        )
        self._motion = DeterministicMotion(self.transition_model)
        self._scans: ScanWindow[list[GatedFrame]] = ScanWindow(self.window)
        self._last: GatedFrame | None = None
        self._wraps: dict[type, Array] = {}
        self._calibrations: list[tuple[float, float]] = []
        #: The log-likelihood ratio that a new target had to add in the last window.
        self.threshold: float | None = None

    @classmethod
    def conformance_example(cls, problem: Any) -> Any:
        """An instance for the checks of ``stonesoup_ssa.testing``."""
        if problem.name != "linear":
            return None
        bounds = [[0.0, 1000.0], [-2.0, 2.0]] * 2
        return problem.build(cls, bounds=bounds, data_associator=None, window=4, calibration_windows=50)

    def check_parts(self, tracker: type, parts: Mapping[str, Any]) -> None:
        """For :func:`~stonesoup_ssa.tracking.compose`: refuse a tracker whose associator it cannot watch."""
        if self.data_associator is None:
            return
        if issubclass(tracker, SingleTargetTracker | SingleTargetMixtureTracker):
            raise TypeError(
                f"{tracker.__name__} skips its associator while it has no track: leave the "
                "initiator's data_associator out"
            )
        check_shared(self, parts)

    def initiate(self, detections: set[Detection], timestamp: datetime, **kwargs: Any) -> set[Track]:
        """Take in a scan, even an empty one, and return the tracks that the window now supports."""
        if not self._scans.add(timestamp, self._read(detections, timestamp)):
            return set()
        frames = [frame for scan in self._scans for frame in scan]
        if not any(frame.detections for frame in frames):
            return set()
        start, (low, high) = self._scans.times[0], self._bounds.T
        origin = origin_at(self.bounds_origin, start, len(low))
        geometry = Geometry(self._motion, frames, start, origin + low, high - low)
        fingerprint = signature(geometry)
        table = TrajectoryTable.of(geometry, fingerprint, self.search, self.candidates)
        self.threshold = threshold = self._threshold(geometry, fingerprint, table)
        tracks = set()
        while found := self._find(geometry, table, threshold):
            tracks |= self._hand_over(geometry, table, found, timestamp)
            if self.use_neighbours:
                break
        return tracks

    def _read(self, unused: set[Detection], time: datetime) -> list[GatedFrame]:
        """A scan's frames, with what JPDA made of them."""
        record = self.data_associator
        if record is not None and record.timestamp != time:
            raise ValueError(
                "The initiator's data_associator has not seen this scan: give the tracker the same one"
            )
        whole = unused if record is None else record.detections
        sensor = getattr(whole, "sensor", None)
        groups = group_by_sensor(whole if self.use_neighbours else unused, self.measurement_model)
        frames = [GatedFrame.of(model, members, time, sensor, self._sensing) for model, members in groups]
        if not frames:
            models = [model for model, _ in group_by_sensor(whole, self.measurement_model)]
            model = models[0] if models else self._last.model if self._last else self.measurement_model
            if model is None:
                return []
            sensor = sensor or (self._last and self._last.sensor)
            frames = [GatedFrame.of(model, [], time, sensor, self._sensing)]
            frames[0].located = bool(models) or model is self.measurement_model
        for frame in frames:
            if (kind := type(frame.model)) not in self._wraps:
                self._wraps[kind] = wrapping_rows(frame.model.function(State(self._centre(time), time)))
            if len(self._wraps[kind]) == len(frame.wraps):
                frame.wraps = frame.wraps | self._wraps[kind]
            if (frame.whiteners != frame.whiteners[:1]).any():
                frame.set_typical_noise(measure(frame.model, self._centre(time)[None], frame.time)[0])
            if record is not None and self.use_neighbours:
                for hypotheses in record.associations.values():
                    self._add_track(frame, hypotheses)
        self._last = frames[-1]
        return frames

    def _centre(self, time: datetime) -> Array:
        """Near the middle of the bounds. The very middle is often the sensor itself."""
        return origin_at(self.bounds_origin, time, len(self._bounds)) + self._bounds @ [0.49, 0.51]

    def _add_track(self, frame: GatedFrame, hypotheses: Any) -> None:
        """Note one existing track's likelihood of each detection in its gate."""
        gated = {each.measurement: each.measurement_prediction for each in hypotheses if each}
        ratios, rows = np.full(len(frame.detections), -np.inf), {}
        for index, detection in enumerate(frame.detections):
            if (expected := gated.get(detection)) is not None:
                if expected not in rows:
                    mean, covar = stack_vectors([expected])[0], np.asarray(expected.covar, float)
                    rows[expected] = frame.ratios(mean, covar)
                ratios[index] = rows[expected][index]
        if rows:
            frame.add_known(ratios, self._sensing.log_miss)

    def _threshold(self, geometry: Geometry, fingerprint: Array, table: TrajectoryTable) -> float:
        least = 0.0
        if self.validation != "threshold":
            least = max(least, paper_threshold(geometry, table, self._sensing, self.miss_probability))
        if self.validation == "paper":
            return least
        # False peaks grow in number with the resolution cells, which a calibration can follow a little way.
        cells = table.log_cells
        if not any(abs(cells - other) <= _DRIFT for other, _ in self._calibrations):
            settings = self._sensing, self._region, self.calibration_windows, self.false_track_rate
            self._calibrations.append((cells, clutter_threshold(geometry, fingerprint, table, *settings)))
        other, level = min(self._calibrations, key=lambda pair: abs(cells - pair[0]))
        return max(least, level + cells - other)

    def _batch(self, geometry: Geometry, others: Sequence[Array]) -> Measurements:
        """The window as one more target sees it, beside the known targets and some new ones."""
        frames, log_miss = geometry.frames, self._sensing.log_miss
        if not others:
            return Measurements.of(frames, [frame.free for frame in frames], log_miss)
        events = associate(frames, geometry.project(np.array(others)), log_miss)
        return Measurements.of(frames, [free for _, _, free in events], log_miss)

    def _find(
        self, geometry: Geometry, table: TrajectoryTable, threshold: float
    ) -> list[tuple[float, Array]]:
        """Raise the number of new targets until validation fails. Returns each one's log ratio and point."""
        accepted: list[tuple[float, Array]] = []
        while self.use_neighbours or not accepted:
            points = [point for _, point in accepted]
            batch = self._batch(geometry, points)
            llr, peaks = table.peaks(batch)
            if llr < threshold - _MARGIN or not len(peaks):
                break
            llr, point = refine(geometry, batch, peaks)
            points.append(point)
            llrs = [0.0] * len(accepted) + [llr]
            for index in list(range(len(points))) * (3 if accepted else 0):
                batch = self._batch(geometry, points[:index] + points[index + 1 :])
                llrs[index], points[index] = refine(geometry, batch, points[index][None])
            if min(llrs) <= threshold or not self._seen_enough(geometry, points):
                break
            accepted = list(zip(llrs, points, strict=True))
        return accepted

    def _seen_enough(self, geometry: Geometry, points: Sequence[Array]) -> bool:
        """A few bright detections pass any threshold, but do not yet fix a trajectory."""
        if self.snr is None or self.validation == "paper":
            return True
        events = associate(geometry.frames, geometry.project(np.array(points)), self._sensing.log_miss)
        detected = np.array([betas[: len(points)].sum(axis=1) for _, betas, _ in events])
        # Clutter from before a target's birth biases the fit, so the window's first tenth must see it too.
        early = 1 - detected[: -(-len(events) // 10)]
        evidence = (self._sensing.log_miss - np.log(np.clip(early, 1e-12, None))).sum(axis=0)
        usual = len(early) * self.detection_probability * (self.snr - math.log1p(self.snr))
        if evidence.min() <= min(math.log(100), usual / 2):
            return False
        least = binom.ppf(self.miss_probability, len(events), self.detection_probability)
        return bool(detected.sum(axis=0).min() > least - 0.5)

    def _hand_over(
        self, geometry: Geometry, table: TrajectoryTable, found: list[tuple[float, Array]], time: datetime
    ) -> set[Track]:
        """Make the tracks, and count their targets as known in the window."""
        frames, log_miss = geometry.frames, self._sensing.log_miss
        expected, jacobians = geometry.linearise(np.array([point for _, point in found]))
        events = associate(frames, expected, log_miss)
        clutter, tracks = clutter_per_sigma_volume(geometry, table, self._sensing), set()
        for target, (llr, point) in enumerate(found):
            betas = [each[target] for _, each, _ in events]
            detected = np.array([each.sum() > 0.5 for each in betas])
            reductions, noise = np.zeros(len(frames)), geometry.noise.copy()
            for index, frame in enumerate(frames):
                # Frames before the first detection may be from before the target's birth.
                if frame.located and detected[: index + 1].any():
                    known = events[index][1][len(found) :]
                    distance = _distance(geometry, index, expected[:, index], target, known)
                    settings = clutter[index], len(geometry.wraps), self.snr, distance
                    reductions[index] = information_reduction_factor(
                        self.detection_probability, *settings, frames=_DRAWS
                    )
                if detected[index]:
                    noise[index] = frame.noise_of(betas[index].argmax())
            if detected.any():  # A missed frame is taken to have the noise of the target's own detections.
                noise[~detected] = noise[detected].mean(axis=0)
            estimate, state = _estimates(geometry, point, jacobians[target], noise, reductions, time)
            _, index = max((each.max() > 0.5, index) for index, each in enumerate(betas) if len(each))
            hypothesis = SingleHypothesis(
                GaussianStatePrediction(state.state_vector, state.covar, time),
                frames[index].detections[betas[index].argmax()],
            )
            metadata = {"window_start": geometry.start, "estimate": estimate}
            update = GaussianStateUpdate(state.state_vector, state.covar, hypothesis, time)
            tracks.add(Track([update], init_metadata=metadata | {"handover": state, "log_ratio": llr}))
        for index, frame in enumerate(frames):
            for target, ratios in enumerate(frame.ratios(expected[:, index])):
                if self.use_neighbours:
                    frame.add_known(ratios, log_miss)
                else:  # As the tracker does, take whatever is likelier than a miss.
                    betas = events[index][1][target]
                    frame.weights = np.where(betas > 1 - betas.sum(), -np.inf, frame.weights)
        return tracks


def _distance(geometry: Geometry, index: int, expected: Array, target: int, known: Array) -> float:
    """From a new target to its nearest neighbour in one frame, in whole standard deviations."""
    others = [*np.delete(expected, target, axis=0), *geometry.frames[index].values[known.sum(axis=0) > 0.5]]
    if not others:
        return math.inf
    offsets = wrapped_difference(np.array(others), expected[target], geometry.wraps) / geometry.sigmas[index]
    nearest = round(float(np.linalg.norm(offsets, axis=1).min()))
    return nearest if nearest < _FAR else math.inf


def _estimates(
    geometry: Geometry, point: Array, jacobians: Array, noise: Array, reductions: Array, time: datetime
) -> tuple[GaussianState, GaussianState]:
    """The estimate at the window's start with its CRLB, and at a later time with process noise too."""
    # The bounds keep what is unobservable finite: the error is at worst that between two draws from them.
    prior, jacobians = np.diag(6 / geometry.width**2), jacobians / geometry.width
    path, transitions, process = geometry.path(point, [*geometry.times, time])
    covar = handover_covariance(
        np.concatenate([jacobians, jacobians[-1:]]),
        np.concatenate([noise, noise[-1:]]),
        np.append(reductions, 0.0),
        transitions,
        process,
        prior,
    )
    bound = crlb(jacobians, noise, reductions, prior)
    return GaussianState(geometry.states(point), bound, geometry.start), GaussianState(path[-1], covar, time)
