"""An example plugin with a component, a tracker recipe, a scenario, a force and a kind of measurement."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.types.array import CovarianceMatrix, StateVectors
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa import Scenario, Simulation, hookimpl
from stonesoup_ssa.astro import orbit_axes
from stonesoup_ssa.io import MeasurementKind
from stonesoup_ssa.metrics import OSPA, Consistency
from stonesoup_ssa.models import (
    Force,
    KeplerTransitionModel,
    NumericalTransitionModel,
    RangeAzimuthElevation,
    Site,
)
from stonesoup_ssa.sensors import OrbitalTruth, Radar
from stonesoup_ssa.tracking import Problem, Recipe, ScreeningHypothesiser, SparseGNN, SparseTracker


class FadingPredictor(ExtendedKalmanPredictor):
    """Widens the covariance as time passes, so that old measurements count for less."""

    memory_s: float = Property(default=900.0, doc="The time in which the covariance grows by a factor e.")

    def predict(self, prior: GaussianState, timestamp: datetime, **kwargs: Any) -> Prediction:
        plain = super().predict(prior, timestamp, **kwargs)
        growth = np.exp((timestamp - prior.timestamp).total_seconds() / self.memory_s)
        return Prediction.from_state(plain, covar=growth * plain.covar)


def fading(problem: Problem) -> SparseTracker:
    """Nearest neighbour with a filter that forgets."""
    updater = ExtendedKalmanUpdater(problem.measurement_model)
    hypothesiser = ScreeningHypothesiser(FadingPredictor(problem.transition_model), updater)
    return SparseTracker(
        problem.detector,
        SparseGNN(hypothesiser),
        updater,
        initial_tracks=problem.prior_tracks(),
        predict_missed=problem.every_scan,
    )


@dataclass(frozen=True)
class WrongForces(Scenario):
    """Objects feel the Earth's flattening, but the trackers assume a point mass."""

    objects: int = 3

    def simulate(self, random: np.random.Generator) -> Simulation:
        times = [datetime(2025, 1, 1) + timedelta(minutes=2 * step) for step in range(60)]
        forces = NumericalTransitionModel(degree=2, order=0)
        orbits = [[15e6, 0.01, 0.9, node, 0, 1.0] for node in random.uniform(0, 2 * np.pi, self.objects)]
        truth = OrbitalTruth.from_elements(orbits, times, transition_model=forces)
        radar = Radar(Site("north", 80.0, 0.0, angle_sigma_arcsec=5.0, range_sigma_m=20.0), seed=random)
        sigmas = np.array([300.0, 0.3] * 3)
        priors = {
            name: GaussianState(random.normal(state, sigmas), np.diag(sigmas**2), times[0])
            for name, state in zip(truth.ids, truth.states, strict=True)
        }
        detector = PlatformDetectionSimulator(truth, [radar.platform()])
        return Simulation.record(
            detector, transition_model=KeplerTransitionModel(noise_density=0), priors=priors
        )

    def trackers(self) -> dict[str, Recipe | str]:
        return {"gnn": "gnn", "fading": fading}

    def metrics(self) -> list[MetricGenerator]:
        return [OSPA(c=1e4, p=1), Consistency()]


class Thrust(Force):
    """A constant acceleration along the track."""

    acceleration_m_s2: float = Property(default=1e-4, doc="Its size. A negative one lowers the orbit.")

    def acceleration(self, states: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        return self.acceleration_m_s2 * orbit_axes(states)[:, 1]

    def max_acceleration(self, states: np.ndarray) -> float:
        return abs(self.acceleration_m_s2)


class Range(MeasurementModel, GaussianModel):
    """The range that a radar at a site would measure, without its angles."""

    site: Site = Property(doc="The ranging station.")
    noise_covar: CovarianceMatrix = Property(doc="The variance of a range, 1 by 1.")
    ndim_state: int = Property(default=6, doc="Size of the state vector.")
    mapping: tuple[int, ...] = Property(default=(0, 2, 4), doc="The rows of the position.")

    ndim_meas = 1

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> StateVectors:
        radar = RangeAzimuthElevation(self.site, np.diag([1.0, 1e-8, 1e-8]))
        ranges = StateVectors(radar.function(state)[:1].astype(float))
        if noise is True:
            noise = self.rvs(ranges.shape[1], **kwargs)
        return ranges if noise is None else ranges + noise

    def covar(self, **kwargs: Any) -> CovarianceMatrix:
        return self.noise_covar


RANGE_ONLY = MeasurementKind(
    columns={"range_km": 1e3},
    model=Range,
    sigmas=lambda site: [site.range_sigma_m or 10.0],
    extent=[4e7],
    description="A range with no angles, in the column range_km.",
)


@hookimpl
def ssa_components() -> dict[str, type]:
    return {"FadingPredictor": FadingPredictor}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"fading": fading}


@hookimpl
def ssa_scenarios() -> dict[str, Scenario]:
    return {"wrong-forces": WrongForces()}


@hookimpl
def ssa_forces() -> dict[str, type[Force]]:
    return {"thrust": Thrust}


@hookimpl
def ssa_measurements() -> dict[str, MeasurementKind]:
    return {"range-only": RANGE_ONLY}
