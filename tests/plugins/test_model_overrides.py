"""The initiation methods follow a subclass of a model, whichever of its methods it overrides."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_admissible import AdmissibleRegionInitiation
from ssa_cjmlpda import log_likelihood_ratio
from ssa_lambert import LambertInitiation
from ssa_pmht import MLPMHTEstimator
from stonesoup_ssa.astro import MU_EARTH, propagate_kepler
from stonesoup_ssa.models import (
    KeplerTransitionModel,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    Site,
)
from stonesoup_ssa.sensors import CircularFieldOfView, ObjectPointing, Scan, Telescope

START, GAP = datetime(2024, 1, 1), timedelta(seconds=900)
ORBIT = np.array([-4e6, -4000, 2.4e7, -670, 1e6, 300])
SITE = Site("equator", 0, 0, 0)
# The overrides strengthen gravity, which the plain model can do too.
STRONGER = KeplerTransitionModel(mu=1.01 * MU_EARTH)


class ByPropagate(KeplerTransitionModel):
    def propagate(self, states, start, end):
        return propagate_kepler(states, (end - start)[:, None], STRONGER.mu)


class ByFunction(KeplerTransitionModel):
    def function(self, state, **kwargs):
        return STRONGER.function(state, **kwargs)


def biased(kind, method, bias):
    """A subclass whose ``function`` or ``measure`` adds a bias."""
    shift = np.c_[bias] if method == "function" else np.array(bias)

    def override(self, *args, **kwargs):
        return getattr(kind, method)(self, *args, **kwargs) + shift

    return type("Biased", (kind,), {method: override})


def sightings(sensor, motion):
    first = State(ORBIT, START)
    states = first, State(motion.function(first, time_interval=GAP), START + GAP)
    return [Detection(sensor.function(each), each.timestamp, measurement_model=sensor) for each in states]


def assert_finds_the_orbit(method, detections):
    found = np.ravel(method.pair(detections[:1], detections[1:])[0].states[0].state_vector)
    assert found[::2] == pytest.approx(ORBIT[::2], abs=1)
    assert found[1::2] == pytest.approx(ORBIT[1::2], abs=0.01)


def admitted(motion, sensor):
    first, second = sightings(sensor, STRONGER)
    pairing = AdmissibleRegionInitiation(motion).pair([first], [second])[0]
    return np.array(pairing.states[0].state_vector, dtype=float).ravel()


def telescope(kind=RightAscensionDeclination):
    return kind(site=SITE, noise_covar=np.diag([1e-6, 1e-6, 1e-8, 1e-8]) ** 2, rates=True)


@pytest.mark.parametrize("motion", [ByPropagate, ByFunction])
class TestMotion:
    def test_lambert(self, motion):
        detections = sightings(LinearGaussian(6, (0, 2, 4), np.eye(3)), STRONGER)
        assert_finds_the_orbit(LambertInitiation(transition_model=motion()), detections)

    def test_admissible_region(self, motion):
        assert admitted(motion(), telescope()) == pytest.approx(admitted(STRONGER, telescope()), abs=1)

    def test_cjmlpda(self, motion):
        scans = [(each.timestamp, [each]) for each in sightings(telescope(), STRONGER)]
        ours, expected, plain = (
            log_likelihood_ratio(ORBIT, scans, model, detection_probability=0.9, clutter_density=1)[0]
            for model in (motion(), STRONGER, KeplerTransitionModel())
        )
        assert ours == pytest.approx(expected) and plain < expected - 10

    def test_mlpmht(self, motion):
        ours, expected, plain = (pmht_ratio(model) for model in (motion(), STRONGER, KeplerTransitionModel()))
        assert ours == pytest.approx(expected) and plain < expected - 10


def pmht_ratio(motion, kind=RightAscensionDeclination):
    sensor = Telescope(SITE, field_of_view=CircularFieldOfView(30, pointing=ObjectPointing(ORBIT[::2])))
    detections = sightings(kind(site=SITE, noise_covar=1e-12 * np.eye(2)), STRONGER)
    scans = [(each.timestamp, Scan([each], sensor)) for each in detections]
    return MLPMHTEstimator(motion, 5000).log_likelihood_ratio(scans, ORBIT, START)[0]


@pytest.mark.parametrize("method", ["function", "measure"])
class TestSites:
    def test_lambert(self, method):
        kind = biased(RangeAzimuthElevation, method, [500, 1e-3, -1e-3])
        radar = kind(site=SITE, noise_covar=np.diag([1, 1e-6, 1e-6]) ** 2)
        assert_finds_the_orbit(LambertInitiation(), sightings(radar, KeplerTransitionModel()))

    def test_admissible_region(self, method):
        sensor = telescope(biased(RightAscensionDeclination, method, [0.02, 0.01, 0, 0]))
        assert admitted(STRONGER, sensor) == pytest.approx(admitted(STRONGER, telescope()), abs=10)

    def test_cjmlpda(self, method):
        ratios = []
        for kind in RightAscensionDeclination, biased(RightAscensionDeclination, method, [0.02, 0, 0, 0]):
            scans = [(each.timestamp, [each]) for each in sightings(telescope(kind), STRONGER)]
            ratios.append(
                log_likelihood_ratio(ORBIT, scans, STRONGER, detection_probability=0.9, clutter_density=1)[0]
            )
        assert ratios[1] == pytest.approx(ratios[0]) and ratios[0] > 10

    def test_mlpmht(self, method):
        kind = biased(RightAscensionDeclination, method, [0.02, 0])
        assert pmht_ratio(STRONGER, kind) == pytest.approx(pmht_ratio(STRONGER), abs=0.01)


@pytest.mark.parametrize(
    ("kind", "bias", "sigmas"),
    [
        (LinearGaussian, [500, 0, -200], [1, 1, 1]),
        (CartesianToElevationBearingRange, [1e-3, -1e-3, 500], [1e-6, 1e-6, 1]),
    ],
)
def test_lambert_inverts_a_stock_models_own_function(kind, bias, sigmas):
    sensor = biased(kind, "function", bias)(6, (0, 2, 4), np.diag(sigmas) ** 2)
    assert_finds_the_orbit(LambertInitiation(), sightings(sensor, KeplerTransitionModel()))
