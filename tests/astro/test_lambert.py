import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stonesoup_ssa.astro import MU_EARTH, LambertStatus, propagate_kepler, solve_lambert

X, Y = np.array([7e6, 0, 0]), np.array([0, 8e6, 0])


def states(positions, velocities):
    return np.stack(np.broadcast_arrays(positions, velocities), axis=-1).reshape(-1, 6)


def on_hyperbolas(positions, velocities, intervals):
    """Arrivals by the hyperbolic anomaly. Universal variables lose digits in a dive past the centre."""
    radii, momenta = np.linalg.norm(positions, axis=1), np.cross(positions, velocities)
    sizes, squared = 1 / ((velocities**2).sum(axis=1) / MU_EARTH - 2 / radii), (momenta**2).sum(axis=1)
    excess = squared / (MU_EARTH * sizes)
    shapes = np.sqrt(1 + excess)
    start = np.arcsinh((positions * velocities).sum(axis=1) / np.sqrt(MU_EARTH * sizes) / shapes)
    mean = shapes * np.sinh(start) - start + np.sqrt(MU_EARTH / sizes**3) * intervals
    end = np.arcsinh(mean / shapes) + 3 * np.sign(mean)
    for _ in range(60):
        end -= (shapes * np.sinh(end) - end - mean) / (shapes * np.cosh(end) - 1)
    before, after = 2 * np.arctan((1 + shapes) / np.sqrt(excess) * np.tanh([start / 2, end / 2]))
    ahead = np.cross(momenta, positions) / np.sqrt(squared)[:, None]
    turned = np.cos(after - before) * positions.T + np.sin(after - before) * ahead.T
    return (turned * sizes * (shapes * np.cosh(end) - 1) / radii).T


def published(shared, battin):
    cases = json.loads((shared / "reference" / "lambert_published.json").read_text())
    return [case for case in cases if case["source"].startswith("Battin") == battin]


def test_battins_case_holds_for_four_pi_squared_and_not_for_its_listed_mu(shared):
    (case,) = published(shared, battin=True)
    problem = case["r1"], case["r2"], case["tof"]
    # The time is printed to 5 parts in 1e8.
    np.testing.assert_allclose(solve_lambert(*problem, mu=4 * np.pi**2).departure, case["v1"], rtol=5e-8)
    ours = solve_lambert(*problem, mu=case["mu"]).departure
    arrived = propagate_kepler(states(case["r1"], [ours, case["v1"]]), case["tof"], case["mu"])[:, ::2]
    misses = np.linalg.norm(arrived - case["r2"], axis=1)
    assert misses[0] < 1e-14
    assert misses[1] > 1e-7


def test_published_cases(shared):
    for case in published(shared, battin=False):
        found = solve_lambert(
            case["r1"], case["r2"], case["tof"],
            revolutions=case["revs"], upper_branch=[False, True], prograde=case["prograde"], mu=case["mu"],
        )  # fmt: skip
        errors = np.linalg.norm(found.departure - case["v1"], axis=1)
        # The stated errors have two digits.
        assert errors.min() <= 1.05 * case["measured_v1_error"], case["source"]
        if case["v2"]:
            tolerance = max(case["measured_v1_error"], 1e-4)  # Some have only four decimals.
            np.testing.assert_allclose(found.arrival[errors.argmin()], case["v2"], atol=tolerance, rtol=0)


def test_random_problems_arrive():
    random, count = np.random.default_rng(0), 300_000
    ends = random.normal(size=(2, count, 3))
    ends *= 6.5e6 * 10 ** random.random((2, count, 1)) / np.linalg.norm(ends, axis=2, keepdims=True)
    intervals = 60 * 4320 ** random.random(count)
    semi_perimeters = (
        np.linalg.norm(ends, axis=2).sum(axis=0) + np.linalg.norm(ends[1] - ends[0], axis=1)
    ) / 2
    most = (intervals * np.sqrt(2 * MU_EARTH / semi_perimeters**3) / np.pi).astype(int)
    revolutions, (upper, prograde) = random.integers(most + 1), random.random((2, count)) < 0.5
    found = solve_lambert(*ends, intervals, revolutions=revolutions, upper_branch=upper, prograde=prograde)
    refused = ~found.solved
    assert (found.status[refused] == LambertStatus.TOO_MANY_REVOLUTIONS).all()
    assert (revolutions[refused] == most[refused]).all()
    assert most[refused].min() > 0
    rows = np.flatnonzero(found.solved)[:100_000]
    arrived = propagate_kepler(states(ends[0, rows], found.departure[rows]), intervals[rows])
    fast = np.linalg.norm(found.departure[rows], axis=1) > 20e3
    arrived[fast, ::2] = on_hyperbolas(
        ends[0, rows[fast]], found.departure[rows[fast]], intervals[rows[fast]]
    )
    errors = np.linalg.norm(arrived[:, ::2] - ends[1, rows], axis=1) / np.linalg.norm(ends[1, rows], axis=1)
    assert len(errors) == 100_000
    assert errors.max() < 1e-9
    np.testing.assert_allclose(arrived[~fast, 1::2], found.arrival[rows[~fast]], rtol=1e-7, atol=1e-4)
    assert ((np.cross(ends[0], found.departure)[rows, 2] > 0) == prograde[rows]).all()


def test_every_known_orbit_is_found_on_one_branch():
    random = np.random.default_rng(1)
    starts, velocities = random.normal(0, 9e6, (5000, 3)), random.normal(0, 3e3, (5000, 3))
    intervals = 10 ** random.uniform(0, 5, 5000)
    ends = propagate_kepler(states(starts, velocities), intervals)[:, ::2]
    inverse_axes = 2 / np.linalg.norm(starts, axis=1) - (velocities**2).sum(axis=1) / MU_EARTH
    turns = np.floor(intervals * np.sqrt(MU_EARTH * np.maximum(inverse_axes, 0) ** 3) / (2 * np.pi))
    found = solve_lambert(
        starts,
        ends,
        intervals,
        revolutions=turns,
        upper_branch=[[False], [True]],
        pole=np.cross(starts, velocities),
    )
    assert found.solved.all()
    assert np.linalg.norm(found.departure - velocities, axis=2).min(axis=0).max() < 1e-4
    lower, upper = np.linalg.norm(found.departure[:, turns > 0], axis=2)
    assert (upper > lower).all()


@pytest.mark.parametrize("excess", [0, 1e-12, -1e-9, 1e-6, -1e-5, 1e-4, -1e-3, 0.02, 1])
def test_orbits_near_a_parabola_match_integration(excess):
    velocity = np.sqrt(2 * MU_EARTH / 7e6) * (1 + excess) * np.array([0.6, 0.8, 0])

    def slope(_, state):
        return np.r_[state[3:], -MU_EARTH * state[:3] / np.linalg.norm(state[:3]) ** 3]

    end = solve_ivp(slope, (0, 5000), np.r_[X, velocity], "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    found = solve_lambert(X, end[:3], 5000)
    np.testing.assert_allclose(np.r_[found.departure, found.arrival], np.r_[velocity, end[3:]], atol=1e-7)


@pytest.mark.parametrize(
    ("end", "interval", "revolutions", "status"),
    [
        (2 * X, 1e3, 0, "COLLINEAR"),
        (-X, 1e3, 0, "COLLINEAR"),
        (X, 1e4, 1, "COLLINEAR"),
        (Y, 0, 0, "TIME_NOT_POSITIVE"),
        (Y, -5, 0, "TIME_NOT_POSITIVE"),
        (0 * Y, 1e3, 0, "ZERO_RADIUS"),
        (Y * np.nan, 1e3, 0, "NOT_FINITE"),
        (Y, np.inf, 0, "NOT_FINITE"),
        (Y, 1e3, 1, "TOO_MANY_REVOLUTIONS"),
    ],
)
def test_a_degenerate_problem_is_reported_and_spoils_no_other(end, interval, revolutions, status):
    found = solve_lambert(X, [end, Y], [interval, 1e3], revolutions=[revolutions, 0])
    assert found.status.tolist() == [LambertStatus[status], LambertStatus.SOLVED]
    assert not np.any([found.departure[0], found.arrival[0]])


def test_extreme_values_give_no_nan():
    random = np.random.default_rng(2)
    ends = random.normal(size=(2, 20_000, 3)) * 10 ** random.uniform(-170, 170, (2, 20_000, 1))
    found = solve_lambert(*ends, 10 ** random.uniform(-200, 200, 20_000), revolutions=[[0], [3]])
    assert np.isfinite([found.departure, found.arrival]).all()


def test_both_ways_round_a_polar_plane():
    short, long = solve_lambert(X, [0, 0, 7e6], 2000, prograde=[True, False]).departure
    assert short[2] > 0 > long[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": 0}, "mu must"),
        ({"revolutions": -1}, "whole numbers"),
        ({"revolutions": 0.5}, "whole numbers"),
        ({"pole": [0, 1]}, "pole must have shape"),
        ({"prograde": [True] * 3}, "must broadcast"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        solve_lambert(X, Y, [1e3, 2e3], **options)
