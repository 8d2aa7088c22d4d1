"""ML-PMHT on a sliding batch."""

import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track

from stonesoup_ssa.models import stands_in
from stonesoup_ssa.numerics import floats
from stonesoup_ssa.sensors import Camera, RectangularFieldOfView
from stonesoup_ssa.tracking import ScanTracker, ScanWindow

from ._estimator import BatchEstimate, MLPMHTEstimator
from ._frames import AngleFrame, blank, sensors_of
from ._likelihood import UP
from ._unnamed import identify_sensors


class MLPMHTTracker(ScanTracker):
    """Estimates a batch every few scan times, and joins the estimates into tracks.

    A track has a state at every scan time from the start of the batch that found it. Between batches it
    gains predictions, and each batch revises it from just before the batch's middle onwards. ``batches``
    lists every :class:`BatchEstimate`. The default window and step are those of the paper's section V.

    References
    ----------
    Z. Sutton, P. Willett, T. Fair and Y. Bar-Shalom, "ML-PMH Tracking in Three Dimensions Using Cluttered
    Measurements From Multiple Two-Dimensional Sensors", Journal of Advances in Information Fusion, 2021.
    """

    estimator: MLPMHTEstimator = Property(doc="Estimates each batch.")
    window: int = Property(default=18, doc="Distinct scan times in a batch.")
    step: int = Property(default=5, doc="Distinct scan times between batches.")
    priors: Sequence[State] = Property(
        default=(),
        doc="Rough states of targets, which the first batch follows as it would earlier estimates.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._window: ScanWindow[list[AngleFrame]] = ScanWindow(self.window, self.step)
        if self.window < 2:
            raise ValueError("A window needs two scan times or more, to show a velocity")
        self.estimator._check_priors(self.priors)
        self.batches: list[BatchEstimate] = []
        self._tracks: dict[int, Track] = {}
        self._latest: list[AngleFrame] = []
        self._due = False

    @classmethod
    def conformance_example(cls, problem: Any) -> Any:
        """Two cameras and one target, for :mod:`stonesoup_ssa.testing`."""
        from stonesoup_ssa.testing import Example

        if problem.name != "linear":
            return None
        view = RectangularFieldOfView(40, 40)
        cameras = [
            Camera(position=[x, 0, -1000], euler_angles=[0, 0, 0], field_of_view=view, seed=x + 200)
            for x in (-200, 200)
        ]
        times = [problem.scans[0][0] + timedelta(seconds=step) for step in range(6)]
        truths = [State([step, 1, 0, 0, 0, 0], time) for step, time in enumerate(times)]
        scans = [(truth.timestamp, camera.measure([truth])) for truth in truths for camera in cameras]
        for index, (_, scan) in enumerate(scans):
            for detection in scan:
                detection.metadata["sensor"] = cameras[index % 2]
        model = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01)] * 3)
        return Example(cls(None, MLPMHTEstimator(model, 10.0, targets=1), window=3, step=1), scans=scans)

    @property
    def tracks(self) -> set[Track]:
        """The tracks now held."""
        return set(self._tracks.values())

    def __next__(self) -> tuple[datetime, set[Track]]:
        try:
            return super().__next__()
        except StopIteration:
            if not self._due:
                raise
        self._close()
        return self._window.times[-1], self.tracks

    def update_tracker(self, time: datetime, detections: set[Detection]) -> tuple[datetime, set[Track]]:
        """Take in one scan, and return its time and the tracks now held."""
        frames = self.estimator._read(time, detections) or blank(time, self._frames())
        for frame in frames:
            if frame.named:
                self._recognise(frame.sensor)
            if not self._latest or frame.time != self._latest[0].time:
                if self._due:
                    self._close()
                latest: list[AngleFrame] = []
                self._due, self._latest = self._window.add(frame.time, latest), latest
                self._coast(frame.time)
            self._latest.append(frame)
        if self._due and self._all_reported():
            self._close()
        return time, self.tracks

    def _all_reported(self) -> bool:
        """Whether the latest time has every named sensor's scan, and as many others as any time has."""
        unnamed = [sum(not frame.named and len(frame.hits) > 0 for frame in each) for each in self._window]
        reported = sum(not frame.named for frame in self._latest) >= max(unnamed)
        return reported and sensors_of(self._latest) >= sensors_of(self._frames())

    def _frames(self) -> list[AngleFrame]:
        return [frame for frames in self._window for frame in frames]

    def _recognise(self, sensor: Any) -> None:
        """Saving a tracker or its scans copies the sensors. Know each again by its place and aim."""
        frames = self._frames()
        if id(sensor) in sensors_of(frames):
            return
        for frame in {id(frame.sensor): frame for frame in frames if frame.named}.values():
            try:
                pose = [sensor.position_at(frame.time), *sensor.field_of_view.axes(sensor, frame.time)]
            except ValueError:  # Its path had not begun.
                continue
            if np.allclose(pose, frame.pose[:UP], rtol=1e-9, atol=1e-9):
                for each in [each for each in frames if each.sensor is frame.sensor]:
                    each.sensor = sensor
                return

    def _coast(self, time: datetime) -> None:
        for track in self._tracks.values():
            mean, covar = floats(track.state_vector).ravel(), floats(track.covar)
            means, covars = self.estimator._motion.predict(mean, covar, track.timestamp, [time])
            track.append(GaussianState(means[0], covars[0], time))

    def _estimate(self, frames: list[AngleFrame]) -> BatchEstimate:
        previous, sensors = self.batches[-1] if self.batches else None, len(sensors_of(frames))
        if sensors == 1 and not self._tracks:
            warnings.warn("ML-PMHT needs two sensors in a window to start a track", stacklevel=4)
        given = {"priors": self.priors} if self.priors and previous is None else {}
        refused = sensors < (1 if previous or given else 2)  # The public method raises an error on these.
        if refused or stands_in(self.estimator, MLPMHTEstimator, "estimate"):
            return self.estimator._estimate(frames, previous, **given)
        return self.estimator.estimate([frame.scan for frame in frames], previous, **given)

    def _close(self) -> None:
        self._due, estimate = False, self._estimate(identify_sensors(self._frames()))
        self.batches.append(estimate)
        held, self._tracks = self._tracks, {}
        for index, label in enumerate(estimate.labels):
            states = estimate.states(index)
            track = self._tracks[label] = held[label] if label in held else Track(states, id=f"new-{label}")
            if label in held:
                for back in range(1, min((self.window + self.step + 1) // 2, len(states)) + 1):
                    track[len(track) - back] = states[-back]
            track.metadata["log_ratio"] = float(estimate.increments[index])
