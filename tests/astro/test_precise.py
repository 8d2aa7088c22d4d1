import pickle
from dataclasses import replace

import numba
import numpy as np
import pytest
import satkit
from scipy.interpolate import CubicSpline

from stonesoup_ssa import astro
from stonesoup_ssa.astro import DAY, POSITION, VELOCITY, PreciseForces, _precise, propagate_precise
from stonesoup_ssa.astro._thermosphere import density_at, density_table

START = 7e8 + 1234.5
MU, RADIUS, MU_SUN, MU_MOON = 3.986004415e14, 6378136.3, 1.32712440041e20, 4.9028001e12
BARE = PreciseForces(0, sun=False, moon=False, tides=False)
NONE, TYPICAL = np.zeros(3), np.array([0.02, 0.02, 0.004])
ORBITS = {
    "low": [RADIUS + 4.5e5, 0.001, 0.9, 1, 2, 3],
    "retrograde": [RADIUS + 8e5, 0.01, 1.72, 2, 2, 1],
    "navigation": [2.656e7, 0.01, 0.96, 0, 1, 1],
    "geostationary": [4.2164e7, 0.0002, 0.001, 1, 1, 1],
    "molniya": [2.656e7, 0.72, 1.1, 1, 4.7, 3],
    "transfer": [2.45e7, 0.725, 0.1, 3, 1, 2],
    "far": [1.2e8, 0.9, 2.5, 3, 1, -0.5],
}
STATES = astro.from_keplerian(np.array(list(ORBITS.values()), dtype=float))


def distance(first, second):
    return np.linalg.norm((first - second)[..., POSITION], axis=-1)


def acceleration(states, forces, coefficients=NONE, half=0.02):
    after, before = (propagate_precise(states, START, START + t, coefficients, forces) for t in (half, -half))
    return (after - before)[:, VELOCITY] / ((START + half) - (START - half))


def pull_of(body, mu, position):
    apart = body - position
    return mu * (apart / (apart @ apart) ** 1.5 - body / (body @ body) ** 1.5)


def tide_of(body, mu, position):
    """The gradient, by a complex step, of Love's k2 times the body's potential of degree 2."""
    points = position + 1e-3j * np.eye(3)
    radius, far = np.sqrt((points**2).sum(axis=1)), np.sqrt(body @ body)
    legendre = 1.5 * (points @ body / (radius * far)) ** 2 - 0.5
    return (0.3 * mu * RADIUS**5 / (far * radius) ** 3 * legendre).imag / 1e-3


def push_of(sun, position):
    away = position - sun
    pressure = 1361 / 299792458 * 149597870700**2 / (away @ away)
    return satkit.sun.shadowfunc(sun, position) * pressure * away / np.sqrt(away @ away)


def drag_of(density, pole, position, velocity):
    (x, y, z), (a, b, c) = position, 7.292115e-5 * pole
    wind = velocity - [b * z - c * y, c * x - a * z, a * y - b * x]
    return -0.5 * density * np.sqrt(wind @ wind) * wind


@pytest.mark.parametrize("degree", [2, 3, 13, 40, 70])
def test_field_agrees_with_satkit(degree):
    points = np.append(np.random.default_rng(0).normal(size=(20, 3)), [[0, 0, 1], [1, 0, 0]], axis=0)
    points *= 6.6e6 / np.linalg.norm(points, axis=1, keepdims=True)
    rotation = astro.gcrs_to_itrs(START)
    found = acceleration(astro.join_state(points @ rotation, 0.0), replace(BARE, degree=degree), half=0.002)
    expected = [satkit.gravity(point, model=satkit.gravmodel.egm2008, degree=degree) for point in points]
    np.testing.assert_allclose(found @ rotation.T, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("term", ["sun", "moon", "tides", "radiation", "drag", "offset"])
def test_each_small_force(term):
    sun, moon, pole = astro.sun_position(START), astro.moon_position(START), astro.gcrs_to_itrs(START)[2]
    expected = {
        "sun": lambda r, v: pull_of(sun, MU_SUN, r),
        "moon": lambda r, v: pull_of(moon, MU_MOON, r),
        "tides": lambda r, v: tide_of(sun, MU_SUN, r) + tide_of(moon, MU_MOON, r),
        "radiation": lambda r, v: -2 * push_of(sun, r),
        "drag": lambda r, v: drag_of(astro.thermosphere_density(r, START), pole, r, v),
        "offset": lambda r, v: -drag_of(astro.thermosphere_density(r, START), pole, r, v),
    }[term]
    coefficients = {"drag": [1, 0, 0], "radiation": [0, -2, 0], "offset": [0, 0, -1]}.get(term)
    forces = BARE if coefficients else replace(BARE, **{term: True})
    found = acceleration(STATES, forces, coefficients or NONE) - acceleration(STATES, BARE)
    wanted = np.array([expected(state[POSITION], state[VELOCITY]) for state in STATES])
    assert np.abs(wanted).max() > 5e-8
    np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-10)


def test_light_fades_through_the_penumbra_as_in_satkit():
    sun = astro.sun_position(START)
    behind, aside = -sun / np.linalg.norm(sun), np.cross(sun, [0, 0, 1]) / np.hypot(*sun[:2])
    points = 4e7 * behind + np.linspace(RADIUS - 3e5, RADIUS + 3e5, 25)[:, None] * aside
    states = astro.join_state(points, 0.0)
    found = acceleration(states, BARE, [0, 1, 0]) - acceleration(states, BARE)
    np.testing.assert_allclose(found, [push_of(sun, point) for point in points], rtol=0, atol=5e-9)


@pytest.mark.parametrize(
    ("name", "span", "reflectivity", "pace"),
    [("low", DAY, 0.01, 75), ("transfer", -DAY, 0.01, 40), ("geostationary", DAY, 0.2, 40)],
)
def test_a_day_of_every_force_agrees_with_scipy_to_a_metre(name, span, reflectivity, pace, integrate):
    """The date is near an equinox, so all three pass through the shadow."""
    grid, table = np.linspace(-DAY, DAY, 49), density_table(np.array([START]), np.array([START + span]))
    bodies = CubicSpline(
        grid, np.stack([f(START + grid) for f in (astro.sun_position, astro.moon_position)], 1)
    )
    grid = np.linspace(-DAY, DAY, 1441)
    turning = CubicSpline(grid, astro.gcrs_to_itrs(START + grid))
    drag, _, offset = TYPICAL

    def others(elapsed, position, velocity):
        rotation, (sun, moon) = turning(elapsed), bodies(elapsed)
        fixed = rotation @ position
        total = satkit.gravity(fixed, model=satkit.gravmodel.egm2008, degree=40) @ rotation
        total += astro.MU_EARTH * position / (position @ position) ** 1.5
        for body, mu in (sun, MU_SUN), (moon, MU_MOON):
            total += pull_of(body, mu, position) + tide_of(body, mu, position)
        density = density_at(table, START + elapsed, *fixed)[0]
        ballistic = drag + offset * np.exp(-abs(elapsed) / astro.DRAG_OFFSET_TIME)
        total += ballistic * drag_of(density, rotation[2], position, velocity)
        return total + reflectivity * push_of(sun, position)

    state = astro.from_keplerian(ORBITS[name])
    found = propagate_precise([state], START, START + span, [drag, reflectivity, offset], PreciseForces(40))
    done = 0.0
    while done != span:  # with steps set by hand, since SciPy's own control misjudges the shadow's edge
        step = min(pace * (np.linalg.norm(state[POSITION]) / RADIUS) ** 1.5, 400, abs(span - done))
        leg = np.copysign(step, span)
        state = integrate(
            state, leg, lambda t, r, v, at=done: others(at + t, r, v), rtol=1e-3, first_step=step
        )
        done = span if step == abs(span - done) else done + leg
    miss = distance(found[0], state)
    print(f"a day of a {name} orbit against SciPy: {miss:.2f} m")
    assert miss < 1


@pytest.mark.parametrize("span", [3 * DAY, -DAY, 10.0])
def test_a_point_mass_follows_kepler_bound_or_not(span):
    states = np.vstack([STATES, [[7e6, 0, 0, 9e3, 0, 9e3], [5e7, -6e3, 2e7, 0, 0, 100]]])
    expected = astro.propagate_kepler(states, span, MU)
    assert distance(propagate_precise(states, START, START + span, NONE, BARE), expected).max() < 0.02


def test_a_pass_by_the_moon_agrees_with_the_adaptive_integrator():
    moon, later = astro.moon_position([START, START + 1])
    state = astro.join_state(np.add(moon, [0, 0, 5e6]), np.add(later - moon, [1500, 0, 0]))
    state = astro.propagate_numerical(state, START, START - DAY, astro.Forces(0), 1e-13)
    expected = astro.propagate_numerical(state, START - DAY, START + DAY, astro.Forces(0), 1e-13)
    found = propagate_precise([state], START - DAY, START + DAY, NONE, PreciseForces(0, tides=False))
    assert distance(found[0], expected) < 100  # the pass magnifies the difference in GM


@pytest.mark.parametrize("accuracy", [1.0, 100.0])
def test_the_chosen_degree_and_steps_give_about_the_accuracy_asked(accuracy):
    converged = propagate_precise(STATES, START, START + DAY, TYPICAL, PreciseForces(100, accuracy_m=1e-3))
    found = propagate_precise(STATES, START, START + DAY, TYPICAL, PreciseForces(None, 100, accuracy))
    assert 0.01 * accuracy < distance(found, converged).max() < 3 * accuracy


def test_max_degree_caps_the_choice():
    capped, fixed = (
        propagate_precise(STATES[:2], START, START + 3000, TYPICAL, forces)
        for forces in (PreciseForces(max_degree=8), PreciseForces(8))
    )
    np.testing.assert_array_equal(capped, fixed)


@pytest.mark.parametrize("span", [200.0, -0.5 * DAY, 3 * DAY])
def test_partials_agree_with_finite_differences(span, differences):
    found, partials = propagate_precise(STATES, START, START + span, TYPICAL, PreciseForces(), True)
    np.testing.assert_array_equal(found, propagate_precise(STATES, START, START + span, TYPICAL))
    steps = np.array([10, 0.01] * 3 + [1e-3, 0.1, 1e-3])

    def move(rows):
        return propagate_precise(rows[:, :6], START, START + span, rows[:, 6:])

    for state, matrix in zip(STATES, partials, strict=True):
        expected = differences(move, np.append(state, TYPICAL), steps) * steps
        for part, floor in (POSITION, 1e-6), (VELOCITY, 1e-9):
            misses = np.linalg.norm((matrix * steps - expected)[part], axis=0)
            sizes = np.linalg.norm(expected[part], axis=0)
            assert misses[:6].max() < (2e-3 if span > DAY else 3e-4) * sizes[:6].max()
            assert (misses[6:] < 5e-3 * sizes[6:] + floor).all()


def test_there_are_partials_by_coefficients_that_are_zero():
    partials = propagate_precise(STATES[:1], START, START + 6000, NONE, PreciseForces(), True)[1][0]
    moved = propagate_precise(STATES[[0] * 4], START, START + 6000, 1e-3 * np.eye(4, 3))
    np.testing.assert_allclose(partials[POSITION, 6:], 1e3 * (moved[:3] - moved[3])[:, POSITION].T, rtol=0.01)


@pytest.mark.parametrize("direction", [1, -1])
def test_many_times_agree_with_one_at_a_time(direction):
    lags = np.sort(np.random.default_rng(0).uniform(0, 3e4, (len(STATES), 8)))
    lags[:, :2], lags[:, 5] = 0, lags[:, 4]
    times = START + direction * lags
    found, partials = propagate_precise(STATES, START, times, TYPICAL, PreciseForces(), True)
    np.testing.assert_array_equal(found[:, 1], STATES)
    np.testing.assert_array_equal(partials[0, 1], np.eye(6, 9))
    singly = propagate_precise(STATES.repeat(8, 0), START, times.ravel(), TYPICAL, PreciseForces(), True)
    assert distance(found.reshape(-1, 6), singly[0]).max() < 0.05
    assert np.abs(found.reshape(-1, 6) - singly[0])[:, VELOCITY].max() < 5e-4
    sizes = np.abs(singly[1]).max(axis=1, keepdims=True)
    assert (np.abs(partials.reshape(-1, 6, 9) - singly[1]) <= 1e-2 * sizes).all()


@pytest.mark.parametrize("forces", [PreciseForces(), PreciseForces(None, 8, 100.0)])
def test_the_end_is_smooth_in_the_start(forces):
    """Along this line of starts, the retrograde orbit's chosen degree passes whole numbers."""
    shares = np.linspace(-1, 1, 41)
    for state in STATES[[1, 3, 4]]:
        starts = state * (1 + 1e-3 * shares[:, None] * [1, -0.5, 1, -0.5, 1, -0.5])
        ends = propagate_precise(starts, START, START + 0.25 * DAY, TYPICAL, forces)[:, POSITION]
        curve = np.polynomial.chebyshev.chebvander(shares, 10)
        assert np.abs(ends - curve @ np.linalg.lstsq(curve, ends)[0]).max() < 0.01


def test_neither_company_nor_threads_change_a_bit(monkeypatch):
    rng = np.random.default_rng(1)
    states = STATES[rng.integers(len(STATES), size=40)]
    start = START + rng.uniform(-0.4, 0.4, 40) * DAY
    end, coefficients = start + rng.uniform(-0.5, 0.5, 40) * DAY, rng.uniform(0, 0.05, (40, 3))
    states[3, 1], start[7], end[9], coefficients[11, 2] = np.nan, np.inf, np.nan, np.nan
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    monkeypatch.setattr(_precise, "_WORTH_THREADS", 0)
    together = propagate_precise(states, start, end, coefficients, PreciseForces(), True)
    assert np.flatnonzero(np.isnan(together[0]).any(axis=1)).tolist() == [3, 7, 9, 11]
    for i in range(40):
        alone = propagate_precise(states[[i]], start[i], end[i], coefficients[i], PreciseForces(), True)
        for one, many in zip(alone, together, strict=True):
            np.testing.assert_array_equal(one[0], many[i])


def test_an_orbit_that_is_pushed_down_into_the_air_feels_it():
    """Its first perigee is far above the air, so nothing foretells that it will need the density."""
    state = astro.from_keplerian([[2e7, 0.5, 0.1, 0, 1.5, 0]])
    times, sail = START + np.linspace(0, 1.5 * DAY, 2000)[None], [0, 500, 0]
    free, slowed = (
        propagate_precise(state, START, times, np.add(sail, [drag, 0, 0]))[0] for drag in (0, 100)
    )
    low = np.linalg.norm(free[:, POSITION], axis=1) < RADIUS + 2.5e6
    assert distance(free, slowed)[: low.argmax() - 10].max() == 0
    assert distance(free, slowed)[-1] > 1


@pytest.mark.parametrize("drag", [0.02, 50.0])
def test_an_orbit_that_comes_down_is_nan_from_then_on(drag):
    state = astro.from_keplerian([[RADIUS + 1.5e5, 0.0, 0.9, 1, 2, 3]])
    times = START + np.append(np.arange(0, DAY, 10.0), 2 * DAY)[None]
    found, partials = (
        x[0] for x in propagate_precise(state, START, times, [drag, 0, 0], PreciseForces(), True)
    )
    aloft = np.isfinite(found).all(axis=1).sum()
    assert np.isfinite(partials[:aloft]).all()
    assert np.isnan(found[aloft:]).all()
    assert np.isnan(partials[aloft:]).all()
    assert 58e3 < np.linalg.norm(found[aloft - 1, POSITION]) - RADIUS < 85e3


def test_hopeless_states_give_nan():
    states = [[0] * 6, [1e6, 0, 0, 7e3, 0, 0], [7e6, 0, 0, 0, 0, 0], [1e200] * 6, STATES[0]]
    coefficients = [TYPICAL] * 4 + [[1e20, 0, 0]]
    assert np.isnan(propagate_precise(states, START, START + DAY, coefficients)).all()


def test_a_time_that_is_not_finite_ends_its_row():
    found = propagate_precise(STATES[:1], START, [[START + 60, np.nan, START + 120]], TYPICAL)[0]
    assert np.isnan(found).all(axis=1).tolist() == [False, True, True]


def test_nothing_to_do():
    assert propagate_precise(np.empty((0, 6)), START, START, NONE).shape == (0, 6)
    assert propagate_precise(STATES, START, np.empty((7, 0)), NONE, BARE, True)[1].shape == (7, 0, 6, 9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": STATES.T}, "transpose"),
        ({"states": STATES[0]}, r"shape \(N, 6\)"),
        ({"start": [START] * 2}, "start must"),
        ({"end": np.full((2, 3), START)}, "end must"),
        ({"end": [[START + 2, START + 1]]}, "lead away"),
        ({"end": [[START - 1, START + 1]]}, "lead away"),
        ({"end": 1e12}, "three centuries"),
        ({"coefficients": 0.02}, "coefficients must"),
        ({"forces": astro.Forces()}, "must be a PreciseForces"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        propagate_precise(**{"states": STATES, "start": START, "end": START, "coefficients": NONE} | change)


@pytest.mark.parametrize(
    "setting",
    [
        {"degree": 101},
        {"degree": 2.5},
        {"max_degree": -1},
        {"accuracy_m": 0},
        {"tides": "no"},
        {"weather": "f"},
    ],
)
def test_bad_forces_are_named(setting):
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        PreciseForces(**setting)


def test_forces_are_values():
    forces = PreciseForces(20, accuracy_m=5.0, weather=astro.SpaceWeather())
    assert {pickle.loads(pickle.dumps(forces))} == {forces}
