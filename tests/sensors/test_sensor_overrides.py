"""Simulated truth and detections obey a subclass's own methods."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.state import State

from stonesoup_ssa.models import (
    ElementSet,
    KeplerTransitionModel,
    ProductDetectionProbability,
    Site,
)
from stonesoup_ssa.sensors import Camera, CircularFieldOfView, OrbitalTruth, Radar, Telescope

START = datetime(2024, 1, 1)
TIMES = [START, START + timedelta(minutes=1)]
SITE, ORBIT = Site("hill", 30, 0), np.array([3e7, -2100, 3e7, 2100, 1e6, 0])
TRUTHS, SHIFT = [GroundTruthState(ORBIT, START)], 1e-3


class Shifted:
    def function(self, state, noise=False, **kwargs):
        return super().function(state, noise, **kwargs) + SHIFT


class SteadyNoise:
    def rvs(self, num_samples=1, **kwargs):
        return np.full((self.ndim, num_samples), SHIFT)


class Noisier:
    def covar(self, **kwargs):
        return 100 * super().covar(**kwargs)


def with_model(kind, mixin=None):
    """A sensor whose ``measurement_model`` is its usual one, with a mixin."""

    class Sensor(kind):
        @property
        def measurement_model(self):
            usual = self.measurement_model_at(START) if kind is Camera else super().measurement_model
            cls = type("Model", (mixin, type(usual)), {}) if mixin else type(usual)
            return cls(**{name: getattr(usual, name) for name in type(usual).properties})

    return Sensor(position=[0, 0, 0], seed=1) if kind is Camera else Sensor(SITE, horizon_mask=None, seed=1)


def seen(sensor, truths=TRUTHS, **kwargs):
    return np.array([each.state_vector for each in sensor.measure(truths, **kwargs)], dtype=float)[..., 0]


@pytest.mark.parametrize("kind", [Telescope, Radar, Camera])
def test_a_measurement_models_own_function_and_noise_are_used(kind):
    exact = seen(with_model(kind), noise=False)
    assert_allclose(seen(with_model(kind, Shifted), noise=False) - exact, SHIFT, atol=1e-6)
    assert_allclose(seen(with_model(kind, SteadyNoise)) - exact, SHIFT, atol=1e-6)
    many = [GroundTruthState(ORBIT, START) for _ in range(200)]
    ratio = seen(with_model(kind, Noisier), many).std(axis=0) / seen(with_model(kind), many).std(axis=0)
    assert_allclose(ratio, 10, rtol=0.25)


def test_a_sensors_own_lines_of_sight_decide_what_is_in_view():
    class Overhead(Telescope):
        def lines_of_sight(self, states, timestamp):
            return np.tile(self.horizon_axes(timestamp)[2], (len(states), 1))

    found = [
        kind(SITE, field_of_view=CircularFieldOfView(1)).measure(TRUTHS) for kind in (Telescope, Overhead)
    ]
    assert list(map(len, found)) == [0, 1]


def test_a_detection_models_own_call_is_used_for_truths():
    class Never(ProductDetectionProbability):
        def __call__(self, states, timestamp, sensor):
            return np.zeros(len(states))

    for kind, count in (ProductDetectionProbability, 1), (Never, 0):
        assert (
            len(Telescope(SITE, horizon_mask=None, detection_probability=kind([1])).measure(TRUTHS)) == count
        )


@pytest.mark.parametrize("mixin", [Shifted, SteadyNoise])
def test_truth_follows_a_transition_models_own_methods(mixin):
    model = type("Model", (mixin, KeplerTransitionModel), {})(noise_density=0)
    (path,) = OrbitalTruth(TIMES, [ORBIT], transition_model=model, process_noise=True).paths()
    expected = KeplerTransitionModel().function(path[0], time_interval=TIMES[1] - START)
    assert_allclose(path[1].state_vector - expected, SHIFT, atol=1e-6)


def test_truth_follows_an_element_sets_own_state():
    class Fixed(ElementSet):
        def state_at(self, timestamp):
            return State(ORBIT, timestamp)

    lines = (
        "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753",
        "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667",
    )
    (path,) = OrbitalTruth.from_element_sets([Fixed(*lines)], [datetime(2000, 6, 28)]).paths()
    assert_allclose(path.state_vector[:, 0], ORBIT)
