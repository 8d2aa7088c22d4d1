"""One low orbit, seen by a radar at long gaps, under each Gaussian filter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any, cast

import numpy as np
from stonesoup.dataassociator.neighbour import NearestNeighbour
from stonesoup.functions import cubature_transform
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.predictor.kalman import (
    CubatureKalmanPredictor,
    ExtendedKalmanPredictor,
    UnscentedKalmanPredictor,
)
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.base import Tracker
from stonesoup.types.array import StateVectors
from stonesoup.types.prediction import GaussianStatePrediction, StatePrediction
from stonesoup.types.state import State
from stonesoup.updater.kalman import (
    CubatureKalmanUpdater,
    ExtendedKalmanUpdater,
    IteratedKalmanUpdater,
    UnscentedKalmanUpdater,
)

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.astro import DAY, from_keplerian, to_seconds
from stonesoup_ssa.metrics import Consistency
from stonesoup_ssa.models import AzimuthElevation, NumericalTransitionModel, RangeAzimuthElevation, Site
from stonesoup_ssa.numerics import wrap
from stonesoup_ssa.sensors import OrbitalTruth, Radar
from stonesoup_ssa.tracking import Problem, Recipe, SparseTracker

from ._common import build, priors

_START = datetime(2024, 3, 1)
_SITE = Site("radar", 42.6, -71.5, 120.0, angle_sigma_arcsec=72.0, range_sigma_m=30.0)
_ORBIT = (7078e3, 0.002, np.radians(65), 0.5, 1.0, 2.0)


def _dynamics() -> NumericalTransitionModel:
    return NumericalTransitionModel(degree=2, order=0, sun=False, moon=False, noise_density=0)


@cache
def _culminations(days: float) -> list[datetime]:
    """The culmination of each of the nominal orbit's passes that rises above 20 degrees."""
    offsets = np.arange(0, days * DAY, 30.0)
    seconds, dynamics = to_seconds(_START) + offsets, _dynamics()
    states = [from_keplerian(_ORBIT)[None, None]]
    for step in range(1, len(seconds)):
        states.append(dynamics.propagate(states[-1], seconds[step - 1 : step], seconds[step : step + 1]))
    elevation = AzimuthElevation(_SITE, np.eye(2)).measure(np.vstack(states), seconds)[:, 0, 1]
    highest = (elevation[1:-1] > np.maximum(elevation[:-2], elevation[2:])) & (
        elevation[1:-1] > np.radians(20)
    )
    return [_START + timedelta(seconds=offset) for offset in offsets[1:-1][highest]]


class _DatedCubaturePredictor(CubatureKalmanPredictor):
    """The stock cubature transform, with the timestamp that it drops, and about the predicted state.

    It takes raw second moments, in which an orbit's radius would round its small variances away.
    """

    def predict(self, prior: Any, timestamp: datetime, **kwargs: Any) -> Any:
        model, interval = self.transition_model, timestamp - prior.timestamp
        centre = model.function(prior, time_interval=interval)

        def offsets(points: Any, *args: Any, **kwargs: Any) -> Any:
            dated = StatePrediction(points.state_vector, prior.timestamp)
            return model.function(dated, time_interval=interval) - centre

        mean, covar, *_ = cubature_transform(prior, offsets, covar_noise=model.covar(interval))
        return GaussianStatePrediction(centre + mean, covar, timestamp)


class _PlainAngles(RangeAzimuthElevation):
    """Gives floats without noise, and with azimuths that do not jump within one call."""

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> StateVectors:
        points = np.asarray(state.state_vector, dtype=float).T
        values = self.measure(points[None], np.array([to_seconds(cast(datetime, self.timestamp))]))[0].T
        values[1] = values[1, 0] + wrap(values[1] - values[1, 0])
        return StateVectors(values)


class _PlainCubatureUpdater(CubatureKalmanUpdater):
    """The stock cubature filter takes raw second moments, which Stone Soup's angle types would wrap."""

    def predict_measurement(self, predicted_state: Any, measurement_model: Any = None, **kwargs: Any) -> Any:
        model = measurement_model
        plain = _PlainAngles(model.site, model.noise_covar, timestamp=predicted_state.timestamp)
        return super().predict_measurement(predicted_state, plain, **kwargs)


def _filter(predictor: Callable[..., Any], updater: Callable[..., Any], problem: Problem) -> Tracker:
    """A tracker that takes every detection, so that only the filter matters."""
    parts = predictor(problem.transition_model), updater()
    return SparseTracker(
        problem.detector,
        NearestNeighbour(DistanceHypothesiser(*parts, Euclidean())),
        parts[1],
        initial_tracks=problem.prior_tracks(),
        predict_missed=True,
    )


def _cut(order: int, max_iterations: int = 1, equinoctial: bool = False) -> Recipe:
    part = partial(build, order=order, equinoctial=equinoctial)
    updater = partial(part, "CUTUpdater", max_iterations=max_iterations)
    return partial(_filter, partial(part, "CUTPredictor"), updater)


@dataclass(frozen=True)
class CUTOrbit(Scenario):
    """One low orbit, seen once a pass by a radar, under the EKF, UKF, CKF and CUT filters."""

    days: float = 3.0
    position_sigma_m: float = 1000.0
    velocity_sigma_m_s: float = 1.0

    default_runs = 100

    def simulate(self, random: np.random.Generator) -> Simulation:
        mean, sigmas = from_keplerian(_ORBIT), np.array([self.position_sigma_m, self.velocity_sigma_m_s] * 3)
        truth = OrbitalTruth.from_states(
            [random.normal(mean, sigmas)],
            _culminations(self.days),
            ids=["object"],
            epochs=[_START],
            transition_model=_dynamics(),
        )
        return Simulation.record(
            PlatformDetectionSimulator(truth, [Radar(_SITE, seed=random).platform()]),
            transition_model=_dynamics(),
            priors=priors(["object"], [mean], sigmas, _START),
        )

    def trackers(self) -> Mapping[str, Recipe]:
        return {
            "ekf": partial(_filter, ExtendedKalmanPredictor, ExtendedKalmanUpdater),
            "ukf": partial(_filter, UnscentedKalmanPredictor, UnscentedKalmanUpdater),
            "ukf-iterated": partial(_filter, UnscentedKalmanPredictor, IteratedKalmanUpdater),
            "ckf": partial(_filter, _DatedCubaturePredictor, _PlainCubatureUpdater),
            "cut4": _cut(4),
            "cut6": _cut(6),
            "cut8": _cut(8),
            "cut4-iterated": _cut(4, max_iterations=10, equinoctial=True),
        }

    def metrics(self) -> Sequence[MetricGenerator]:
        return [Consistency()]

    def statistics(self, values: Mapping[str, np.ndarray]) -> Mapping[str, float]:
        # A few runs that diverge swamp the means.
        return {f"median_{name}": float(np.median(values[name])) for name in ("position_rmse", "nees")}
