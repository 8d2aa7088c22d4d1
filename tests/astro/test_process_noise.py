import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stonesoup_ssa import astro

DENSITIES = np.array([1.0, 3.0, 0.5])


def lyapunov(state, interval):
    def rates(_, y):
        position, velocity, covariance = y[:6:2], y[1:6:2], y[6:].reshape(6, 6)
        radius, normal = np.linalg.norm(position), np.cross(position, velocity)
        radial, normal = position / radius, normal / np.linalg.norm(normal)
        axes = np.array([radial, np.cross(normal, radial), normal])
        dynamics = np.zeros((6, 6))
        dynamics[::2, 1::2] = np.eye(3)
        dynamics[1::2, ::2] = astro.MU_EARTH / radius**3 * (3 * np.outer(radial, radial) - np.eye(3))
        growth = dynamics @ covariance + covariance @ dynamics.T
        growth[1::2, 1::2] += np.sign(interval) * (axes.T * DENSITIES) @ axes
        return np.append(np.column_stack([velocity, -astro.MU_EARTH * radial / radius**2]), growth)

    y = solve_ivp(rates, (0, interval), np.append(state, np.zeros(36)), "DOP853", rtol=1e-12, atol=1e-12).y
    return y[:6, -1], y[6:, -1].reshape(6, 6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("eccentricity", "interval"),
    [(0, 1), (0, 4000), (0.01, 2e4), (0.7, 1e5), (0.95, 6e5), (1 - 1e-9, 1e5), (3, 1e5)],
)
def test_agrees_with_the_lyapunov_equation(eccentricity, interval, sign):
    state = astro.from_keplerian([7e6 / (1 - eccentricity), eccentricity, 1.0, 2.0, 3.0, -1.0])
    end, expected = lyapunov(state, sign * interval)
    whiten = np.linalg.inv(np.linalg.cholesky(expected))  # so that the thinnest direction counts too
    actual = astro.process_noise(end, sign * interval, DENSITIES)
    np.testing.assert_allclose(whiten @ actual @ whiten.T, np.eye(6), atol=1e-4)


def test_symmetric_and_positive_definite():
    rng = np.random.default_rng(0)
    states = astro.from_keplerian(rng.uniform([7e6, 0, 0, 0, 0, 0], [4e7, 0.8, 3, 6, 6, 6], (500, 6)))
    intervals = rng.choice([-1, 1], 500) * 10 ** rng.uniform(-6, 6.5, 500)
    noise = astro.process_noise(states, intervals, 10 ** rng.uniform(-12, -9, (500, 3)))
    np.testing.assert_array_equal(noise, noise.swapaxes(1, 2))
    assert np.isfinite(np.linalg.cholesky(noise)).all()


def test_edge_cases():
    state = [7e6, 0, 0, 7500, 0, 0]
    assert not astro.process_noise(state, 0.0, DENSITIES).any()
    assert np.isnan(astro.process_noise([state, [np.nan] * 6], [np.nan, 1.0], DENSITIES)).all()
    assert np.isfinite(astro.process_noise([7e6, 10, 0, 0, 0, 0], 1e4, DENSITIES)).all()
    with pytest.raises(ValueError, match="must not be negative"):
        astro.process_noise(state, 1.0, -DENSITIES)
