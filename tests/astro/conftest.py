import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stonesoup_ssa.astro import MU_EARTH


@pytest.fixture(scope="session")
def integrate():
    """SciPy's solution for a point mass plus ``extra(elapsed, position, velocity)``."""

    def run(state, interval, extra=lambda *_: 0.0, **options):
        def rates(elapsed, y):
            acceleration = -MU_EARTH * y[::2] / (y[::2] @ y[::2]) ** 1.5 + extra(elapsed, y[::2], y[1::2])
            return np.column_stack([y[1::2], acceleration]).ravel()

        options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-10, **options}
        return solve_ivp(rates, (0, interval), state, **options).y[:, -1]

    return run


@pytest.fixture(scope="session")
def differences():
    """Fourth-order central differences of a function of rows."""

    def run(function, point, steps):
        one, two = (
            function(point + k * np.diag(steps)) - function(point - k * np.diag(steps)) for k in (1, 2)
        )
        return (8 * one - two).T / (12 * np.asarray(steps))

    return run
