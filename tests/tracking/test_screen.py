from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.astro import (
    ARCSEC,
    MU_EARTH,
    equinoctial_jacobian,
    from_equinoctial,
    from_keplerian,
    from_seconds,
    propagate_kepler,
    to_equinoctial,
    to_seconds,
)
from stonesoup_ssa.models import (
    KeplerTransitionModel,
    NumericalTransitionModel,
    OrbitStateMeasurement,
    OrbitTransitionModel,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    Site,
)
from stonesoup_ssa.numerics import transform_covar
from stonesoup_ssa.tracking import ScreeningHypothesiser
from stonesoup_ssa.tracking._screen import Envelopes, screen

START, COUNT = to_seconds(datetime(2024, 3, 1)), 400
MOTION, SITE = NumericalTransitionModel(degree=2, order=0, sun=False, moon=False), Site("a", 30, 10)
MODELS = {
    "state": OrbitStateMeasurement(noise_covar=np.diag([100.0, 5] * 3) ** 2),
    "radar": RangeAzimuthElevation(SITE, np.diag([30, 60 * ARCSEC, 60 * ARCSEC]) ** 2),
    "telescope": RightAscensionDeclination(SITE, ARCSEC**2 * np.eye(2)),
}


def scene(model, span, error):
    """Orbits of many shapes, each seen hours later, five sigmas from its mean along one of its elements."""
    random = np.random.default_rng(1)
    eccentricity = random.choice([0.001, 0.1, 0.7], COUNT)
    angles = random.uniform(0, [2.2, 6.28, 6.28, 6.28], (COUNT, 4))
    means = from_keplerian(
        np.c_[random.uniform(6.9e6, 8e6, COUNT) / (1 - eccentricity), eccentricity, angles]
    )
    elements = to_equinoctial(means)
    sigmas = (
        error * np.eye(6)[random.integers(6, size=COUNT)] * np.c_[elements[:, 0] / 30, np.ones((COUNT, 5))]
    )
    covars = transform_covar(equinoctial_jacobian(elements), sigmas[..., None] ** 2 * np.eye(6))
    start, end = np.full(COUNT, START), START + np.round(2e4 + random.uniform(0, span, COUNT))
    truth = MOTION.propagate(from_equinoctial(elements + 5 * sigmas)[:, None], start, end)
    values = truth if isinstance(model, OrbitStateMeasurement) else model.measure(truth, end)
    detections = [
        Detection(value[0], from_seconds(time), measurement_model=model)
        for value, time in zip(values, end, strict=True)
    ]
    return Envelopes.around(means, covars, start, MOTION), detections


@pytest.mark.parametrize("error", [1e-5, 4e-3])
@pytest.mark.parametrize("span", [0, 50, 1500])
@pytest.mark.parametrize("kind", MODELS)
def test_no_true_pair_is_lost(kind, span, error):
    orbit, detection = screen(*scene(MODELS[kind], span, error), MOTION)
    assert sorted(orbit[orbit == detection]) == list(range(COUNT))
    if kind != "telescope" or span == 0:
        assert len(orbit) < COUNT**2 / 20


def test_a_measured_velocity_rules_out_orbits_that_only_cross():
    crossings = {kind: len(screen(*scene(MODELS[kind], 600, 1e-2), MOTION)[0]) - COUNT for kind in MODELS}
    assert crossings["state"] < crossings["radar"] / 3


class Hurried(OrbitTransitionModel):
    """Dynamics of which the screen knows nothing."""

    def propagate(self, states, start, end):
        return propagate_kepler(states, 1.01 * (end - start)[:, None])


@pytest.mark.parametrize(
    ("motion", "axis", "eccentricity", "days"),
    [
        (NumericalTransitionModel(noise_density=0, drag_area_to_mass=0.02), 6.71e6, 0.001, 1),
        (NumericalTransitionModel(drag_area_to_mass=0.1), 6.71e6, 0.001, -3),
        (NumericalTransitionModel(noise_density=0, radiation_area_to_mass=20), 42164e3, 0, 2),
        (NumericalTransitionModel(noise_density=0), 2e8, 0.1, 10),
        (KeplerTransitionModel(noise_density=0, mu=0.4 * MU_EARTH), 2e8, 0.95, 10),
        (Hurried(noise_density=0), 7e6, 0, 1),
    ],
    ids=["drag", "drag backwards", "sunlight", "the Moon", "another planet", "other dynamics"],
)
@pytest.mark.parametrize("kind", MODELS)
def test_forces_that_the_rough_orbit_leaves_out_lose_no_pair(kind, motion, axis, eccentricity, days):
    random, model, count = np.random.default_rng(1), MODELS[kind], 8
    shapes = np.c_[[[axis, eccentricity]] * count, random.uniform(0, 3, (count, 3)), np.zeros(count)]
    means, sigmas = from_keplerian(shapes, mu=getattr(motion, "mu", MU_EARTH)), np.array([10, 0.01] * 3)
    start, end = np.full(count, START), np.full(count, START + 86400 * days)
    truth = motion.propagate((means + 2 * sigmas * np.sign(means))[:, None], start, end)
    values = truth if kind == "state" else model.measure(truth, end)
    detections = [Detection(value[0], from_seconds(end[0]), model) for value in values]
    envelopes = Envelopes.around(means, np.tile(np.diag(sigmas**2), (count, 1, 1)), start, motion)
    orbit, detection = screen(envelopes, detections, motion)
    assert sorted(orbit[orbit == detection]) == list(range(count))


NOW, KEPLER = from_seconds(START), KeplerTransitionModel(noise_density=0)


def low_orbit(anomaly=0.0):
    return GaussianState(from_keplerian([7e6, 0, 1, 0, 0, anomaly]), np.diag([10, 0.01] * 3) ** 2, NOW)


def sighting(state, later, model, late=timedelta(0)):
    moved = State(KEPLER.function(state, time_interval=later + late), state.timestamp + later + late)
    return Detection(model.function(moved), state.timestamp + later, model)


def passes(hypothesiser, state, detection):
    return detection in hypothesiser.hypothesise(Track([state]), {detection}, detection.timestamp)


@pytest.fixture
def hypothesiser():
    return ScreeningHypothesiser(CUTPredictor(KEPLER), CUTUpdater())


def test_a_state_that_is_changed_in_place_is_screened_as_it_now_is(hypothesiser):
    state, radar, later = low_orbit(), MODELS["radar"], timedelta(hours=3)
    assert passes(hypothesiser, state, sighting(state, later, radar))
    state.timestamp += timedelta(minutes=10)
    assert passes(hypothesiser, state, sighting(state, later, radar))
    state.state_vector[:] = low_orbit(1.0).state_vector
    assert passes(hypothesiser, state, sighting(state, later, radar))
    aside = sighting(State(low_orbit(1.02).state_vector, state.timestamp), timedelta(0), radar)
    assert not passes(hypothesiser, state, aside)
    state.covar *= 1e8
    assert passes(hypothesiser, state, aside)


def test_a_noisy_clock_widens_the_screen(hypothesiser):
    radar = RangeAzimuthElevation(SITE, np.diag([300, 1e-4, 1e-4]) ** 2, time_sigma_s=4)
    state = low_orbit()
    assert passes(hypothesiser, state, sighting(state, timedelta(minutes=1), radar, timedelta(seconds=7)))


def test_a_measurement_of_part_of_the_state_is_not_taken_for_the_whole(hypothesiser):
    state, model = low_orbit(), OrbitStateMeasurement(noise_covar=np.eye(3), mapping=(0, 2, 4))
    assert passes(hypothesiser, state, sighting(state, timedelta(minutes=1), model))
