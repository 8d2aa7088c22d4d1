"""Orbits from pairs of radar points, against Monte Carlo and known truths."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.stats import qmc
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import (
    CartesianToElevationBearing,
    CartesianToElevationBearingRange,
    CartesianToElevationBearingRangeRate,
)
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_lambert import LambertInitiation, uncertain_lambert
from stonesoup_ssa.astro import MU_EARTH, from_keplerian, propagate_kepler, solve_lambert
from stonesoup_ssa.models import (
    KeplerTransitionModel,
    NumericalTransitionModel,
    OrbitStateMeasurement,
    RangeAzimuthElevation,
    Site,
)
from stonesoup_ssa.numerics import wrap

START, AXIS = datetime(2024, 3, 20, 12), 7.3e6
PERIOD = 2 * np.pi * np.sqrt(AXIS**3 / MU_EARTH)
KEPLER = KeplerTransitionModel(noise_density=0)
POSITIONS = LinearGaussian(6, (0, 2, 4), 1e4 * np.eye(3))


class Derived(CartesianToElevationBearingRange):
    """Goes through ``inverse_function``, as a third party's model does."""


def central(angle=0.02 * np.pi / 180, kind=CartesianToElevationBearingRange, **options):
    return kind(6, (0, 2, 4), np.diag([angle, angle, 100.0]) ** 2, **options)


def orbit(inclination=0.9):
    return from_keplerian([AXIS, 0.01, inclination, 0.4, 0.2, 0.1])


def sight(model, state, seconds, random=None):
    time = START + timedelta(seconds=seconds)
    noise = False
    if random is not None:
        noise = np.linalg.cholesky(model.noise_covar) @ random.normal(size=(model.ndim_meas, 1))
    return Detection(model.function(State(state, time), noise=noise), time, measurement_model=model)


def distance(estimate, truth):
    error = estimate.mean.ravel() - truth
    return float(error @ np.linalg.solve(estimate.covar, error))


@pytest.mark.parametrize(
    ("angle", "seconds", "inclination"),
    [(3.5e-4, 1000, 0.9), (0.02, 1000, 0.9), (3.5e-4, 14_000, 2.5), (0.02, 2000, np.pi / 2)],
)
def test_moments_agree_with_monte_carlo(angle, seconds, inclination):
    model, start = central(angle), orbit(inclination)
    pair = sight(model, start, 0), sight(model, propagate_kepler(start, seconds), seconds)
    found = min(
        uncertain_lambert(*pair), key=lambda each: np.linalg.norm(each.departure.mean.ravel() - start)
    )
    values = np.array([each.state_vector.ravel() for each in pair], dtype=float)
    up, around, out = (values + np.random.default_rng(0).normal(size=(100_000, 2, 3)) * [angle, angle, 100]).T
    ends = (out * [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]).transpose(1, 2, 0)
    solution = solve_lambert(
        *ends, seconds,
        revolutions=found.revolutions, upper_branch=found.upper_branch,
        pole=np.cross(start[::2], start[1::2]),
    )  # fmt: skip
    for estimate, positions, velocities in zip(found[:2], ends, solution[:2], strict=True):
        draws = np.stack([positions, velocities], axis=-1).reshape(-1, 6) - estimate.mean.ravel()
        white = np.linalg.solve(np.linalg.cholesky(estimate.covar), draws.T)
        np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.02)
        np.testing.assert_allclose(np.cov(white), np.eye(6), atol=0.06)


@pytest.mark.parametrize("turns", [0.5, 1.0, 1.407, 2.0], ids=["opposite", "same", "branches meet", "twice"])
def test_awkward_geometry_still_covers_the_truth(turns):
    model, start, random = central(), orbit(), np.random.default_rng(1)
    end, covered = propagate_kepler(start, turns * PERIOD), 0
    for _ in range(100):
        found = uncertain_lambert(sight(model, start, 0, random), sight(model, end, turns * PERIOD, random))
        covered += any(distance(each.arrival, end) < 30 for each in found)
    assert covered >= 85


def test_unbound_and_buried_orbits_are_left_out():
    start = orbit()
    first, end = sight(POSITIONS, start, 0), propagate_kepler(start, 1000)
    for seconds, count in (1000, 1), (300, 0), (1500, 0):
        second = sight(POSITIONS, end, seconds)
        assert (
            len(uncertain_lambert(first, second)) == len(LambertInitiation().pair([first], [second])) == count
        )


def draw_prior(position, count, random, method):
    widths = np.where(random.random(count) < method.tail_weight, method.tail_sigma, method.eccentricity_sigma)
    along, across = widths * random.normal(size=(2, count))
    radius, sizes = np.linalg.norm(position), np.hypot(along, across)
    keep = (sizes < 1) & (radius * (1 + along) / (1 + sizes) > method.min_perigee_m)
    level, headings = np.sqrt(1 + along[keep]), random.uniform(0, 2 * np.pi, keep.sum())
    axes = np.linalg.svd(position[None])[2]
    axes[0] = position / radius
    velocities = np.column_stack([across[keep] / level, level * np.cos(headings), level * np.sin(headings)])
    velocities = np.sqrt(MU_EARTH / radius) * velocities @ axes
    return np.stack(np.broadcast_arrays(position, velocities), axis=-1).reshape(-1, 6)


@pytest.mark.parametrize(("angle", "seconds"), [(3.5e-4, 1000), (3.5e-4, 8000), (0.02, 2000)])
def test_the_density_agrees_with_monte_carlo(angle, seconds):
    """Its integral over a box is the share of orbits from the prior that are seen there."""
    model, random, method = (
        central(angle),
        np.random.default_rng(2),
        LambertInitiation(transition_model=KEPLER),
    )
    method.min_share, start = 0, orbit()
    ends = propagate_kepler(draw_prior(start[::2], 400_000, random, method), seconds)
    values = np.column_stack(
        [
            np.arcsin(ends[:, 4] / (radii := np.linalg.norm(ends[:, ::2], axis=1))),
            np.arctan2(ends[:, 2], ends[:, 0]),
            radii,
        ]
    )
    values += random.normal(size=values.shape) * [angle, angle, 100]
    first = sight(model, start, 0)
    centre = np.array(sight(model, propagate_kepler(start, seconds), seconds).state_vector, float).ravel()
    half = np.array([0.25, 0.25, 2e5])
    offsets = values - centre
    offsets[:, 1] = wrap(offsets[:, 1])
    counted = (np.abs(offsets) < half).all(axis=1).mean()

    grid = centre + half * (2 * qmc.Sobol(3, seed=0).random(2048) - 1)
    time = START + timedelta(seconds=seconds)
    pairings = method.pair([first], [Detection(each, time, measurement_model=model) for each in grid])
    integral = sum(np.exp(each.log_density) for each in pairings) / len(grid) * np.prod(2 * half)
    assert integral == pytest.approx(counted, rel=0.04)


def test_range_rates_have_a_normalised_density_and_narrow_the_state():
    noise, start = np.diag([1e-4, 1e-4, 100.0, 1.0]) ** 2, orbit()
    offset = 0.88 * start[::2, None] + [[0], [-5e5], [6e5]]
    model = CartesianToElevationBearingRangeRate(6, (0, 2, 4), noise, translation_offset=offset)
    plain, method = central(1e-4, translation_offset=offset), LambertInitiation(transition_model=KEPLER)
    end = propagate_kepler(start, 300)
    (without,) = method.pair([sight(plain, start, 0)], [sight(plain, end, 300)])
    second = sight(model, end, 300)
    others = [
        Detection(second.state_vector + np.c_[[0, 0, 0, step]], second.timestamp, measurement_model=model)
        for step in np.arange(-15, 15.1, 0.5)
    ]
    pairings = method.pair([sight(plain, start, 0)], others)
    assert sum(np.exp(each.log_density - without.log_density) for each in pairings) / 2 == pytest.approx(
        1, abs=0.01
    )
    (refined,) = method.pair([sight(model, start, 0)], [second])
    assert np.linalg.det(refined.states[1].covar) < 0.9 * np.linalg.det(without.states[1].covar)
    # Bayes: the first rate divides the density by its own, which is counted here from the prior.
    first = sight(model, start, 0)
    others = [
        Detection(first.state_vector + np.c_[[0, 0, 0, step]], START, measurement_model=model)
        for step in np.arange(-15, 15.1, 0.5)
    ]
    pairings = method.pair(others, [sight(plain, end, 300)])
    line = start[::2] - offset.ravel()
    rates = (
        draw_prior(start[::2], 400_000, np.random.default_rng(3), method)[:, 1::2]
        @ line
        / np.linalg.norm(line)
    )
    counted = (np.abs(rates - float(first.state_vector[3, 0])) < 50).mean() / 100
    total = sum(np.exp(each.log_density - without.log_density) for each in pairings) / 2
    assert total * counted == pytest.approx(1, abs=0.06)


def test_a_ground_radars_effects_are_undone():
    site = Site("a", 5.0, 20.0, refraction=True, range_bias_m=300, azimuth_bias_arcsec=200, time_bias_s=0.05)
    model, start = (
        RangeAzimuthElevation(site, np.diag([1.0, 1e-6, 1e-6, 0.01]) ** 2, range_rate=True),
        orbit(),
    )
    end = propagate_kepler(start, 200)
    assert float(sight(model, start, 0).state_vector[2, 0]) > 0
    (found,) = LambertInitiation(transition_model=KEPLER).pair(
        [sight(model, start, 0)], [sight(model, end, 200)]
    )
    for estimate, truth in zip(found.states, (start, end), strict=True):
        assert distance(estimate, truth) < 0.1


def test_stock_models_are_inverted_as_they_invert_themselves():
    options = {"translation_offset": np.c_[[1e6, 2e6, -3e6]], "rotation_offset": np.c_[[0.3, -0.2, 1.0]]}
    end = propagate_kepler(orbit(), 900)
    (ours,), (theirs,) = (
        uncertain_lambert(sight(model, orbit(), 0), sight(model, end, 900))
        for model in (central(**options), central(kind=Derived, **options))
    )
    np.testing.assert_allclose(ours.arrival.mean, theirs.arrival.mean, rtol=1e-9)
    np.testing.assert_allclose(ours.arrival.covar, theirs.arrival.covar, rtol=1e-6)


@pytest.mark.parametrize("kind", [KeplerTransitionModel, NumericalTransitionModel])
def test_points_hours_apart_are_linked_with_an_honest_covariance(kind):
    motion, random, seconds, distances = (
        kind(noise_density=1e-6, seed=4),
        np.random.default_rng(4),
        20_000,
        [],
    )
    method = LambertInitiation(transition_model=motion)
    for _ in range(60):
        start = orbit(random.uniform(0.2, 3))
        end = np.ravel(motion.function(State(start, START), True, time_interval=timedelta(seconds=seconds)))
        found = method.pair([sight(POSITIONS, start, 0, random)], [sight(POSITIONS, end, seconds, random)])
        distances.append([min(distance(each.states[k], (start, end)[k]) for each in found) for k in (0, 1)])
    np.testing.assert_allclose(np.mean(distances, axis=0), 6, atol=1.4)


def test_cuts_keep_the_densest_pairings():
    starts = [orbit(inclination) for inclination in np.linspace(0.1, 3, 8)]
    firsts = [sight(POSITIONS, each, 0) for each in starts]
    seconds = [sight(POSITIONS, propagate_kepler(starts[0], 14_000), 14_000)]

    def densities(**options):
        return sorted(each.log_density for each in LambertInitiation(**options).pair(firsts, seconds))

    everything = densities()
    assert len(everything) > 3
    assert densities(max_pairings=3) == densities(min_log_density=everything[-3]) == everything[-3:]
    assert len(densities(min_share=0.5)) < len(everything)
    assert not densities(max_gap=timedelta(hours=1))
    assert LambertInitiation().pair(seconds, firsts) == LambertInitiation().pair([], firsts) == []


def test_what_is_accepted_and_refused():
    bare = Detection(orbit()[::2], START)
    assert not LambertInitiation().accepts(bare)
    assert LambertInitiation(measurement_model=POSITIONS).accepts(bare)
    for model in OrbitStateMeasurement(np.eye(6)), CartesianToElevationBearing(6, (0, 2, 4), np.eye(2)):
        assert not LambertInitiation().accepts(sight(model, orbit(), 0))
    with pytest.raises(ValueError, match="no measurement model"):
        uncertain_lambert(bare, bare)
    with pytest.raises(ValueError, match="must be later"):
        uncertain_lambert(bare, bare, POSITIONS)
    with pytest.raises(ValueError, match="tail_weight"):
        LambertInitiation(tail_weight=2)
    with pytest.raises(TypeError, match="orbit model"):
        LambertInitiation(transition_model=ConstantVelocity(1))
