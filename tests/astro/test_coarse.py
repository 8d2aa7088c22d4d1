import numpy as np
import pytest

from stonesoup_ssa import astro


@pytest.mark.parametrize("interval", [86400, -86400])
@pytest.mark.parametrize(
    ("name", "low", "high", "limit"),
    [
        ("low", [6.9e6, 0], [7.8e6, 0.03], 50e3),
        ("eccentric", [2.5e7, 0.6], [2.7e7, 0.73], 100e3),
        ("geosynchronous", [4.2e7, 0], [4.3e7, 0.01], 5e3),
    ],
)
def test_stays_near_the_integrated_orbit(name, low, high, limit, interval):
    elements = np.random.default_rng(0).uniform([*low, 0, 0, 0, 0], [*high, np.pi, 6.3, 6.3, 6.3], (400, 6))
    elements[:2, 2] = 0, np.pi
    states = astro.from_keplerian(elements)
    expected = astro.propagate_numerical(states, 8e8, 8e8 + interval, astro.Forces(2, 0, False, False))
    miss = np.linalg.norm((astro.propagate_coarse(states, interval) - expected)[:, ::2], axis=1)
    print(f"coarse, {name}: median {np.median(miss) / 1e3:.1f} km, worst {miss.max() / 1e3:.1f} km")
    assert miss.max() < limit


def test_unbound_and_radial_orbits_follow_kepler():
    states = [[7e6, 0, 0, 12e3, 0, 1e3], [7e6, 5e3, 0, 0, 0, 0]]
    np.testing.assert_array_equal(astro.propagate_coarse(states, 600), astro.propagate_kepler(states, 600))


def test_zero_interval_changes_nothing():
    state = astro.from_keplerian([7e6, 0.01, 1.0, 2.0, 3.0, 4.0])
    np.testing.assert_allclose(astro.propagate_coarse(state, 0.0), state, rtol=1e-13)
