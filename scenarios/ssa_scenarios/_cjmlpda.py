"""Harishan's ground targets, seen in heavy clutter from a platform that flies above them."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from math import log, pi
from typing import Any, ClassVar

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Clutter, Detection, TrueDetection
from stonesoup.types.groundtruth import GroundTruthPath

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.studies import Outcome, RunResult
from stonesoup_ssa.tracking import Problem, Recipe

from . import _cjmlpda_scoring as scoring
from ._cjmlpda_trackers import multi_measurement
from ._common import path, recipe, scan_times

START = datetime(2024, 3, 1)
# Table 5.1, as are the defaults of the scenarios.
_HEIGHT_M, _PLATFORM_SPEED, _STEP_S, _SIGMA = 500.0, 31.0, 4.0, 0.02
_SECOND_BIRTH = 20


@dataclass(frozen=True)
class FaintTargets(Scenario):
    """What the CJML-PDA scenarios share: a thresholded sensor, the trackers and the scores."""

    detection_probability: float = 0.9
    false_alarm_probability: float = 0.1
    clutter_rate: float = 12.0
    amplitude: bool = False
    window: int = 10
    scans: int = 75

    default_runs = 100
    #: The detections that confirm a track of the multi-measurement initiator, and the misses it allows.
    #: Of five rules tried on another seed, this gave the fewest false tracks.
    confirmation: ClassVar[tuple[int, int]] = (12, 2)

    def __post_init__(self) -> None:
        if not 0 < self.false_alarm_probability < self.detection_probability < 1:
            raise ValueError(
                "0 < false_alarm_probability < detection_probability < 1 must hold, but they are "
                f"{self.false_alarm_probability} and {self.detection_probability}"
            )

    @abstractmethod
    def _distance(self, state: Array, true: Array, time: datetime) -> float:
        """How far a state is from a true one, where 1 is the gate of the scores."""

    def _observe(
        self,
        random: np.random.Generator,
        truths: Sequence[GroundTruthPath],
        models: Mapping[datetime, MeasurementModel],
        field: Array,
        transition_model: Any,
        vector: Callable[[Array], Any] = StateVector,
        **settings: Any,
    ) -> Simulation:
        """Detect the truths that lie inside ``field``, among false alarms that are uniform over it."""
        snr = log(self.false_alarm_probability, self.detection_probability) - 1
        low, high = field.T

        def metadata(power: float) -> dict[str, float]:
            # A Rayleigh amplitude, given that it passed the threshold. It is drawn even if it goes unused, so
            # that the variants with and without amplitude share their detections.
            square = 2 * (random.exponential(power) - log(self.false_alarm_probability))
            return {"amplitude": square**0.5} if self.amplitude else {}

        states = [{state.timestamp: state for state in truth} for truth in truths]
        scans = []
        for time, model in models.items():
            found: set[Detection] = {
                Clutter(vector(point), time, model, metadata(1))
                for point in random.uniform(low, high, (random.poisson(self.clutter_rate), len(low)))
            }
            for truth, by_time in zip(truths, states, strict=True):
                if time in by_time and random.random() < self.detection_probability:
                    exact = np.asarray(model.function(by_time[time]), dtype=float).ravel()
                    point = random.normal(exact, np.sqrt(np.diag(model.covar())))
                    if np.all((low <= point) & (point <= high)):
                        found.add(TrueDetection(vector(point), truth, time, model, metadata(1 + snr)))
            scans.append((time, found))
        settings |= {"window": self.window, "measurement_bounds": field}
        if self.amplitude:
            settings |= {"snr": snr, "false_alarm_probability": self.false_alarm_probability}
        problem = Problem(
            detector=scans,
            transition_model=transition_model,
            measurement_model=next(iter(models.values())),
            clutter_density=self.clutter_rate / float(np.prod(high - low)),
            detection_probability=self.detection_probability,
            settings=settings,
        )
        return Simulation(truths, problem)

    def trackers(self) -> Mapping[str, Recipe | str]:
        return {
            "cjmlpda": "cjmlpda",
            "mlpda": partial(recipe, "cjmlpda", use_neighbours=False),
            "multi-measurement": partial(multi_measurement, *self.confirmation),
        }

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        times = [time for time, _ in simulation.problem.detector]
        found = scoring.initiation(outcome.reported, simulation.truths, times, self._distance)
        return found | scoring.accuracy(outcome.tracks, simulation.truths, self._distance)

    def statistics(self, values: Mapping[str, Array]) -> Mapping[str, float]:
        return scoring.efficiency(values)

    def figures(self, result: RunResult) -> Sequence[Any]:
        return scoring.efficiency_figures(result.values)


class _Depression(NonLinearGaussianMeasurement):
    """The angle from a platform's heading down to a target on the ground, between 0 and pi (equation 4.4)."""

    platform_m: float = Property(doc="How far the platform has flown.")

    @property
    def ndim_meas(self) -> int:
        return 1

    def function(self, state: Any, noise: Any = False, **kwargs: Any) -> StateVectors:
        angles = np.arctan2(_HEIGHT_M, np.asarray(state.state_vector, dtype=float)[:1] - self.platform_m)
        if noise is True:
            noise = self.rvs(angles.shape[1], **kwargs)
        return StateVectors(angles if noise is None or noise is False else angles + noise)

    def jacobian(self, state: Any, **kwargs: Any) -> Array:
        ahead = state.state_vector[0, 0] - self.platform_m
        return np.array([[-_HEIGHT_M / (_HEIGHT_M**2 + ahead**2), 0]])


def _beneath_platform(time: datetime) -> Array:
    return np.array([_PLATFORM_SPEED * (time - START).total_seconds(), 0.0])


@dataclass(frozen=True)
class CJMLPDACrossing(FaintTargets):
    """Two ground targets cross beneath a platform that measures one angle, among 12 false alarms a scan."""

    targets: int = 2
    acceleration_sigma: float = 0.05
    #: If given, target 2 is born behind target 1 by this many standard deviations of the angle.
    separation_sigmas: float | None = None
    summary: str = ""

    position_mapping = (0,)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.targets not in (0, 1, 2):
            raise ValueError(f"targets must be 0, 1 or 2, not {self.targets}")
        if self.targets == 2 and self.scans <= _SECOND_BIRTH:
            raise ValueError(f"target 2 is born after {_SECOND_BIRTH} scans: raise scans, or set targets=1")

    @property
    def description(self) -> str:
        return self.summary or super().description

    def _move(self, random: np.random.Generator, position: float, speed: float, scans: int) -> Array:
        """Equation 4.2, with the noise drawn as an acceleration."""
        delta_v = random.normal(0, self.acceleration_sigma * _STEP_S, scans - 1)
        speeds = speed + np.r_[0, np.cumsum(delta_v)]
        return np.c_[position + np.r_[0, np.cumsum(speeds[:-1] + delta_v / 2) * _STEP_S], speeds]

    def simulate(self, random: np.random.Generator) -> Simulation:
        times = scan_times(START, _STEP_S, self.scans)
        first = self._move(random, 100.0, 30.0, self.scans)
        truths = [path("1", first, times)] if self.targets else []
        if self.targets == 2:
            position = 2200.0
            if self.separation_sigmas is not None:
                platform = _beneath_platform(times[_SECOND_BIRTH])[0]
                angle = np.arctan2(_HEIGHT_M, first[_SECOND_BIRTH, 0] - platform)
                position = platform + _HEIGHT_M / np.tan(angle + self.separation_sigmas * _SIGMA)
            second = self._move(random, position, 33.0, self.scans - _SECOND_BIRTH)
            truths.append(path("2", second, times[_SECOND_BIRTH:]))
        sensor = {"ndim_state": 2, "mapping": (0,), "noise_covar": np.array([[_SIGMA**2]])}
        return self._observe(
            random,
            truths,
            {time: _Depression(platform_m=_beneath_platform(time)[0], **sensor) for time in times},
            np.array([[0, pi]]),
            # White acceleration that spreads the speed as fast as the truth's stepwise one does.
            ConstantVelocity(self.acceleration_sigma**2 * _STEP_S),
            bounds=np.array([[-1500.0, 1500.0], [0.0, 60.0]]),
            bounds_origin=_beneath_platform,
        )

    def _distance(self, state: Array, true: Array, time: datetime) -> float:
        """The gate is 4 standard deviations of the angle, and 5 m/s."""
        ours, real = np.arctan2(_HEIGHT_M, np.array([state[0], true[0]]) - _beneath_platform(time)[0])
        return float(np.hypot((ours - real) / (4 * _SIGMA), (state[1] - true[1]) / 5))


SCENARIOS: dict[str, Scenario] = {
    "cjmlpda-crossing": CJMLPDACrossing(),
    "cjmlpda-amplitude": CJMLPDACrossing(
        amplitude=True, summary="Two ground targets cross in heavy clutter, and detections have amplitudes."
    ),
    "cjmlpda-crlb": CJMLPDACrossing(
        amplitude=True,
        targets=1,
        acceleration_sigma=0.0,
        scans=14,
        summary="One ground target without process noise, to compare its first estimate with the CRLB.",
    ),
    "cjmlpda-clutter": CJMLPDACrossing(targets=0, summary="Heavy clutter and no target: any track is false."),
    "cjmlpda-close": CJMLPDACrossing(
        separation_sigmas=3.0, summary="In heavy clutter, a target is born 3 sigma from one that is tracked."
    ),
}
