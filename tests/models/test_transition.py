from datetime import datetime, timedelta, timezone

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, TEME
from astropy.time import Time
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal
from sgp4.api import WGS72, Satrec, jday
from sgp4.exporter import export_tle
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from stonesoup_ssa.astro import MU_EARTH, from_keplerian
from stonesoup_ssa.models import (
    ElementSet,
    KeplerTransitionModel,
    NumericalTransitionModel,
    SGP4TransitionModel,
)

NOW, HOUR = datetime(2022, 1, 23), timedelta(hours=1)


def element_set(drag=1e-4, turns_a_day=15.0, eccentricity=0.002):
    record = Satrec()
    days, motion = (NOW - datetime(1949, 12, 31)).days, turns_a_day * 2 * np.pi / 1440
    record.sgp4init(WGS72, "i", 123, days, drag, 0, 0, eccentricity, 1.0, 0.9, 2.0, motion, 3.0)
    return ElementSet(*export_tle(record))


ELEMENTS = element_set()
STATE = ELEMENTS.state_at(NOW)
MODELS = [
    KeplerTransitionModel(),
    NumericalTransitionModel(drag_area_to_mass=0.02, radiation_area_to_mass=0.02),
    SGP4TransitionModel(ELEMENTS),
]


def integrated(state, seconds):
    def rates(_, y):
        return np.column_stack([y[1::2], -MU_EARTH * y[::2] / np.linalg.norm(y[::2]) ** 3]).ravel()

    start = np.asarray(state.state_vector)[:, 0]
    return solve_ivp(rates, (0, seconds), start, "DOP853", rtol=1e-12, atol=1e-9).y[:, -1:]


@pytest.mark.parametrize(
    "model", [KeplerTransitionModel(), NumericalTransitionModel(degree=0, sun=False, moon=False)]
)
@pytest.mark.parametrize(
    ("start", "interval", "elapsed"),
    [
        (NOW, HOUR, 3600),
        (NOW, -HOUR, -3600),
        (datetime(2016, 12, 31, 23, 30), HOUR, 3601),
        (datetime(2017, 1, 1, 0, 30), -HOUR, -3601),
        (datetime(2017, 1, 1, 8, 30, tzinfo=timezone(9 * HOUR)), HOUR, 3601),
    ],
)
def test_two_body_motion_counts_leap_seconds(model, start, interval, elapsed):
    moved = model.function(State(STATE.state_vector, start), time_interval=interval)
    assert_allclose(moved, integrated(STATE, elapsed), atol=0.01, rtol=0)


def test_j2_turns_the_node_at_the_textbook_rate():
    model = NumericalTransitionModel(degree=2, order=0, sun=False, moon=False)
    start = from_keplerian(np.array([7078e3, 0, np.radians(98.19), 0, 0, np.pi / 4]))
    end = np.asarray(model.function(State(start, NOW), time_interval=240 * HOUR))[:, 0]
    normal = np.cross(end[::2], end[1::2])
    assert np.degrees(np.arctan2(normal[0], -normal[1])) == pytest.approx(9.856, rel=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_the_jacobian_predicts_small_changes(model):
    offsets = np.random.default_rng(0).normal(size=(6, 5)) * np.array([[30], [0.03]] * 3)
    ahead, behind = (
        model.function(State(StateVectors(STATE.state_vector + k * offsets), NOW), time_interval=3 * HOUR)
        for k in (1, -1)
    )
    error = model.jacobian(STATE, time_interval=3 * HOUR) @ offsets - (ahead - behind) / 2
    assert np.abs(error / np.array([[1], [1e-3]] * 3)).max() < 0.05


@pytest.mark.parametrize("model", MODELS)
def test_going_back_undoes_going_forward(model):
    start = State(STATE.state_vector + np.array([[500], [0.5]] * 3), NOW)
    there = State(model.function(start, time_interval=HOUR), NOW + HOUR)
    assert_allclose(model.function(there, time_interval=-HOUR), start.state_vector, atol=0.05, rtol=0)


@pytest.mark.parametrize("axis", range(3))
def test_noise_lies_along_the_orbits_own_axes(axis):
    position, velocity = np.asarray(STATE.state_vector).reshape(3, 2).T
    normal = np.cross(position, velocity)
    direction = [position, np.cross(normal, position), normal][axis]
    direction = direction / np.linalg.norm(direction)
    model = KeplerTransitionModel(noise_density=2.0 * np.eye(3)[axis])
    expected = 2 * np.kron(np.outer(direction, direction), [[1 / 3, 1 / 2], [1 / 2, 1]])
    assert_allclose(model.covar(timedelta(seconds=1), prior=STATE), expected, atol=3e-3)


@pytest.mark.parametrize("seconds", [10, -10])
def test_noise_without_a_state_is_the_short_term_limit(seconds):
    model, interval = KeplerTransitionModel(noise_density=1e-3), timedelta(seconds=seconds)
    assert_allclose(model.covar(interval), model.covar(interval, prior=STATE), atol=1e-4)


def test_drawn_noise_and_its_density_follow_the_covariance():
    model = KeplerTransitionModel(noise_density=[1e-6, 4e-6, 2e-6], seed=1)
    many = State(StateVectors(np.tile(STATE.state_vector, 20_000)), NOW)
    drawn, mean = model.function(many, True, time_interval=HOUR), model.function(STATE, time_interval=HOUR)
    root = np.linalg.cholesky(model.covar(HOUR, prior=STATE))
    white = np.linalg.solve(root, np.asarray(drawn - mean))
    assert_allclose(np.cov(white), np.eye(6), atol=0.04)
    expected = multivariate_normal.logpdf(white.T[:5], np.zeros(6)) - np.log(np.diag(root)).sum()
    assert_allclose(model.logpdf(State(drawn[:, :5]), STATE, time_interval=HOUR), expected, atol=1e-5)


def test_noise_is_seeded():
    def draw(seed=None, **kwargs):
        return KeplerTransitionModel(seed=seed).function(STATE, True, time_interval=HOUR, **kwargs)

    assert (draw(0) == draw(0)).all()
    assert (draw(0) != draw(1)).all()
    for source in int, np.int64, np.random.default_rng, np.random.RandomState:
        assert (draw(random_state=source(0)) == draw(5, random_state=source(0))).all()


@pytest.mark.parametrize(("turns", "eccentricity"), [(15, 0.002), (2.006, 0.7), (1.0027, 1e-4)])
@pytest.mark.parametrize("hours", [30, -30])
def test_the_sgp4_model_follows_the_sgp4_library(turns, eccentricity, hours):
    elements, end = element_set(1e-4, turns, eccentricity), NOW + hours * HOUR
    _, position, _ = Satrec.twoline2rv(elements.line1, elements.line2).sgp4(*jday(*end.timetuple()[:6]))
    expected = TEME(*position * u.km, obstime=Time(end)).transform_to(GCRS(obstime=Time(end)))
    moved = SGP4TransitionModel(elements).function(elements.state_at(NOW), time_interval=hours * HOUR)
    assert_allclose(moved[::2, 0], expected.cartesian.xyz.to_value(u.m), atol=0.3, rtol=0)


def test_the_sgp4_model_carries_an_offset_as_the_dynamics_do():
    offset = np.array([[500], [0.5]] * 3)
    ours, dynamics = (model.jacobian(STATE, time_interval=6 * HOUR) @ offset for model in MODELS[:0:-1])
    assert np.linalg.norm(ours - dynamics) < 0.03 * np.linalg.norm(dynamics)


def test_bad_input_is_explained():
    numerical = MODELS[1]
    calls = {
        "one or three numbers": lambda: KeplerTransitionModel(noise_density=[1, 2]),
        ">= 0": lambda: KeplerTransitionModel(noise_density=-1),
        "degree": lambda: NumericalTransitionModel(degree=99),
        "give the state a timestamp": lambda: numerical.function(State([1] * 6), time_interval=HOUR),
        "this has 4 values": lambda: numerical.function(State([1] * 4, NOW), time_interval=HOUR),
        "start with '1 '": lambda: ElementSet(ELEMENTS.line2, ELEMENTS.line1),
        "SGP4 rejects": lambda: element_set(turns_a_day=19),
        "decayed": lambda: element_set(0.01, 16.2).state_at(NOW + 240 * HOUR),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()
