import numpy as np
import pytest

from stonesoup_ssa import astro

ECCENTRICITIES = [0, 0.1, 0.9, 1 - 1e-9, 1 + 1e-9, 1.5, 200]


def orbit(eccentricity):
    return astro.from_keplerian([7e6 / (1 - eccentricity), eccentricity, 1.0, 2.0, 3.0, -1.0])


@pytest.mark.parametrize("eccentricity", ECCENTRICITIES)
@pytest.mark.parametrize("interval", [1e-3, 900, -2500, 2e4])
def test_agrees_with_integration(eccentricity, interval, integrate):
    state = orbit(eccentricity)
    np.testing.assert_allclose(astro.propagate_kepler(state, interval), integrate(state, interval), rtol=1e-9)


def test_radial_motion(integrate):
    state = np.array([7e6, 5e3, 0, 0, 0, 0])
    np.testing.assert_allclose(astro.propagate_kepler(state, 1200), integrate(state, 1200), rtol=1e-10)


def test_random_conics_keep_keplers_equation():
    """The mean anomaly grows evenly, from a millisecond to some twenty thousand revolutions."""
    rng, count = np.random.default_rng(0), 50_000
    e = np.append(1 - 10 ** rng.uniform(-4, -0.01, count // 2), 1 + 10 ** rng.uniform(-4, 3, count // 2))
    a, intervals = 7e6 / (1 - e), rng.choice([-1, 1], count) * 10 ** rng.uniform(-3, 8, count)
    true = rng.uniform(-0.99, 0.99, count) * np.arccos(-1 / np.maximum(e, 1))
    states = astro.from_keplerian(np.column_stack([a, e, rng.uniform(0, 3, (count, 3)), true]))

    def mean_anomaly(states):
        sine = (states[:, ::2] * states[:, 1::2]).sum(axis=1) / np.sqrt(astro.MU_EARTH * abs(a))
        cosine = 1 - np.linalg.norm(states[:, ::2], axis=1) / a
        return np.where(e < 1, np.arctan2(sine, cosine) - sine, sine - np.arcsinh(sine / e))

    swept = np.sqrt(astro.MU_EARTH / abs(a) ** 3) * intervals
    miss = mean_anomaly(astro.propagate_kepler(states, intervals)) - mean_anomaly(states) - swept
    miss = np.where(e < 1, np.angle(np.exp(1j * miss)), miss)
    assert (abs(miss) < 1e-9 * (abs(swept) + abs(mean_anomaly(states))) + 1e-11).all()


@pytest.mark.parametrize("eccentricity", ECCENTRICITIES)
@pytest.mark.parametrize("interval", [0, 10, -2500, 1e5, -1e6])
def test_jacobian_agrees_with_differences(eccentricity, interval, differences):
    state, scale = orbit(eccentricity), np.array([1e3, 1] * 3)
    expected = differences(lambda x: astro.propagate_kepler(x, interval), state, 0.01 * scale)
    actual, expected = (
        m * scale / scale[:, None] for m in (astro.kepler_jacobian(state, interval), expected)
    )
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-7 * abs(expected).max())


def test_broadcasting_and_nan():
    states = np.array([orbit(0.1), np.full(6, np.nan), np.zeros(6)])
    moved = astro.propagate_kepler(states, [[0.0], [50.0], [np.nan]])
    np.testing.assert_array_equal(moved[:2, 0], [states[0], astro.propagate_kepler(states[0], 50)])
    assert np.isnan(moved[:, 1:]).all() and np.isnan(moved[2]).all()
    with pytest.raises(ValueError, match="intervals must be one number"):
        astro.propagate_kepler(states, [1.0, 2.0])
