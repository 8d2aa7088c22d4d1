import erfa
import numpy as np
import pytest

from stonesoup_ssa import astro
from stonesoup_ssa.astro import Forces, numerical_jacobian, propagate_numerical

START, DAY = 7.6e8, 86400.0
TWO_BODY = Forces(0, 0, sun=False, moon=False)
EVERYTHING = Forces(drag_area_to_mass=0.02, radiation_area_to_mass=0.02)
LOW = astro.from_keplerian([6.9e6, 0.005, 0.9, 2.0, 3.0, 4.0])


def orbits(count):
    rng = np.random.default_rng(0)
    elements = rng.uniform([6.8e6, 0, 0, 0, 0, 0], [1.5e7, 0.6, 3, 6, 6, 6], (count, 6))
    elements[:, 0] /= 1 - elements[:, 1]
    return astro.from_keplerian(elements)


def distance(first, second):
    return np.linalg.norm((first - second)[..., ::2], axis=-1)


def test_a_day_of_j2_agrees_with_another_method(integrate):
    times = np.linspace(0, DAY, 25)
    poles = erfa.c2i06a(2451545.0, (START + times) / DAY)

    def oblateness(elapsed, position, _):
        rotation = poles[round(elapsed / 3600)]
        x = rotation @ position
        radius = np.linalg.norm(x)
        shape = 5 * (x[2] / radius) ** 2 - np.array([1, 1, 3])
        return 1.5 * 1.08262668355e-3 * astro.MU_EARTH * 6378136.3**2 / radius**5 * (x * shape) @ rotation

    actual = propagate_numerical(LOW, START, START + DAY, Forces(2, 0, sun=False, moon=False))
    miss = distance(actual, integrate(LOW, DAY, oblateness, method="RK45"))
    print(f"a day of J2 against SciPy's RK45: {miss:.3f} m")
    assert miss < 0.1


def test_pooled_states_with_mixed_times_follow_kepler():
    states, rng = orbits(600), np.random.default_rng(1)
    start, intervals = rng.choice([-3e8, START], 600), rng.choice([0, -DAY, 3000], 600)
    moved = propagate_numerical(states, start, start + intervals, TWO_BODY)
    assert distance(moved, astro.propagate_kepler(states, intervals)).max() < 0.5
    np.testing.assert_array_equal(moved[intervals == 0], states[intervals == 0])


def test_groups_years_apart_match_single_calls():
    states, start = orbits(270).reshape(3, 90, 6), np.array([START, 1e8, -2e8])
    end = start + np.array([9 * DAY, -DAY, 100])
    for group, first, last, moved in zip(
        states, start, end, propagate_numerical(states, start, end), strict=True
    ):
        np.testing.assert_array_equal(moved, propagate_numerical(group[None], first, last)[0])


def test_tolerance_sets_the_error():
    exact = astro.propagate_kepler(LOW, DAY)
    misses = [distance(propagate_numerical(LOW, 0, DAY, TWO_BODY, t), exact) for t in (1e-6, 1e-9, 1e-12)]
    assert misses[0] > 30 * misses[1] > 900 * misses[2]


@pytest.mark.parametrize("forces", [TWO_BODY, Forces(8, 8), EVERYTHING])
def test_broken_members_do_not_harm_the_others(forces):
    divers = [LOW * [1, 0.9, 1, 0.9, 1, 0.9], [7e6, 0, 0, 0, 0, 0], np.zeros(6), [1e6, 1e6, 0, 0, 0, 0]]
    group = np.array([[LOW, *divers, np.full(6, np.nan), np.full(6, np.inf), np.full(6, 1e300)]])
    moved = propagate_numerical(group, START, START + DAY, forces)[0]
    assert distance(moved[0], propagate_numerical(LOW, START, START + DAY, forces)) < 0.5
    assert np.isfinite(moved[:5]).all() and np.isnan(moved[5:]).all()


def test_missing_times_and_empty_input():
    moved = propagate_numerical([LOW, LOW], START, [np.nan, START + 1])
    assert np.isnan(moved[0]).all() and np.isfinite(moved[1]).all()
    assert propagate_numerical(np.empty((0, 6)), START, START + 1).shape == (0, 6)


@pytest.mark.parametrize("name", ["drag_area_to_mass", "radiation_area_to_mass"])
def test_ratios_can_be_given_for_each_group_or_member(name):
    ratios, end = np.array([0.5, 0.0, 0.1]), START + 6000
    expected = np.array([propagate_numerical(LOW, START, end, Forces(**{name: value})) for value in ratios])
    assert distance(expected[0], expected[1]) > 1
    for shape, given in [((3, 6), ratios), ((3, 1, 6), ratios), ((1, 3, 6), ratios[None])]:
        moved = propagate_numerical(np.broadcast_to(LOW, shape), START, end, **{name: given})
        assert distance(moved.reshape(3, 6), expected).max() < 0.05


def test_jacobian_agrees_with_kepler():
    states, intervals, scale = orbits(4), np.array([0, 60, DAY, -DAY]), np.array([1e3, 1] * 3)
    end, matrices = numerical_jacobian(states, START, START + intervals, TWO_BODY)
    assert distance(end, astro.propagate_kepler(states, intervals)).max() < 0.5
    for actual, expected in zip(matrices, astro.kepler_jacobian(states, intervals), strict=True):
        actual, expected = (matrix * scale / scale[:, None] for matrix in (actual, expected))
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-6 * abs(expected).max())


def test_jacobian_predicts_a_deviation_under_every_force():
    deviation = np.array([30, 0.02, -20, 0.01, 10, -0.03])
    end, matrix = numerical_jacobian(LOW, START, START + DAY, EVERYTHING)
    moved = propagate_numerical(LOW + deviation, START, START + DAY, EVERYTHING)
    assert distance(end + matrix @ deviation, moved) < 2e-3 * distance(end, moved)


def test_bad_arguments():
    with pytest.raises(ValueError, match="tolerance"):
        propagate_numerical(LOW, 0, 1, tolerance=0)
    with pytest.raises(ValueError, match="end must be one number"):
        propagate_numerical([LOW, LOW], 0, [1, 2, 3])
    with pytest.raises(TypeError, match="must be a Forces"):
        propagate_numerical(LOW, 0, 1, "j2")
