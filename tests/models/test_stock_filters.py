"""The orbit and site models inside Stone Soup's own filters."""

from copy import copy
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.predictor import kalman as predictors
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, ParticleState, State
from stonesoup.updater import kalman as updaters
from stonesoup.updater.particle import ParticleUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.astro import to_seconds
from stonesoup_ssa.models import (
    KeplerTransitionModel,
    NumericalTransitionModel,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    Site,
)

NOW, STEP = datetime(2022, 1, 23), timedelta(seconds=10)
SITE, SIGMAS = Site("site", 40.0, 10.0), np.array([200, 0.5] * 3)
SENSORS = [
    RangeAzimuthElevation(SITE, np.diag([200, 2e-4, 2e-4, 2]) ** 2, range_rate=True),
    RightAscensionDeclination(SITE, np.diag([2e-4, 2e-4]) ** 2),
]


def filtered(predictor, updater, prior, motion, sensor, angle):
    """Three updates of an object whose azimuth or right ascension is ``angle`` at the second."""
    values = [1.2e6, angle, 0.6, 0] if sensor.ranged else [angle, 0.6]
    origin, line = sensor.sight_lines(np.array([values]), np.array([to_seconds(NOW + 2 * STEP)]))
    position = origin[0, ::2] + 1.2e6 * line[0] / np.linalg.norm(line)
    middle = State(np.column_stack([position, [5000, 4500, 3000]]).ravel(), NOW + 2 * STEP)
    truths = [State(motion.function(middle, time_interval=(k - 2) * STEP), NOW + k * STEP) for k in range(4)]
    state = prior(np.asarray(truths[0].state_vector)[:, 0] + SIGMAS)
    for truth in truths[1:]:
        model = copy(sensor)
        if isinstance(predictor, predictors.CubatureKalmanPredictor):  # It drops its points' timestamps.
            motion.timestamp, model.timestamp = state.timestamp, truth.timestamp
        prediction = predictor.predict(state, truth.timestamp)
        detection = Detection(model.function(truth), truth.timestamp, model)
        state = updater.update(SingleHypothesis(prediction, detection))
    return state


def gaussian(mean):
    return GaussianState(mean, np.diag(SIGMAS**2), NOW)


def particles(mean, count=20_000):
    cloud = np.random.default_rng(0).normal(mean, SIGMAS, (count, 6))
    return ParticleState(StateVectors(cloud.T), log_weight=np.full(count, -np.log(count)), timestamp=NOW)


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("kind", [KeplerTransitionModel, NumericalTransitionModel])
@pytest.mark.parametrize("name", ["Extended", "Unscented", "Cubature", "particle"])
def test_stock_filters_reach_the_cut_filters_posterior(name, kind, sensor):
    motion = kind(noise_density=1e-4, seed=0)
    if name == "particle":
        stock, tolerance = (ParticlePredictor(motion), ParticleUpdater(sensor), particles), 0.15
    else:
        predictor = getattr(predictors, f"{name}KalmanPredictor")(motion)
        stock, tolerance = (predictor, getattr(updaters, f"{name}KalmanUpdater")(), gaussian), 0.01
    angle = 1.0 if name == "Cubature" else np.pi  # The stock cubature filter cannot wrap any model's angles.
    state = filtered(*stock, motion, sensor, angle)
    expected = filtered(CUTPredictor(motion), CUTUpdater(), gaussian, motion, sensor, angle)
    whiten = np.linalg.inv(np.linalg.cholesky(expected.covar))
    assert np.trace(expected.covar) < 0.7 * SIGMAS @ SIGMAS
    assert np.abs(whiten @ (state.mean - expected.mean)).max() < tolerance
    assert np.abs(whiten @ state.covar @ whiten.T - np.eye(6)).max() < tolerance
