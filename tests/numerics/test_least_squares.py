import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from stonesoup_ssa.numerics import from_normal_equations, gauss_newton

TIMES = np.linspace(0, 2, 12)


def decay(values):
    curve = np.exp(-values[:, 1:] * TIMES)
    return values[:, :1] * curve, np.stack([curve, -values[:, :1] * TIMES * curve], axis=2)


@pytest.mark.parametrize("normal", [False, True])
def test_it_agrees_with_scipy_and_gives_up_only_the_broken_problem(normal):
    random = np.random.default_rng(0)
    measured = decay(random.uniform([50, 0.5], [90, 2], (6, 2)))[0] + random.standard_normal((6, 12))
    measured[2, 0] = np.nan

    def linearise(values, rows):
        computed, jacobians = decay(values)
        residuals = measured[rows] - computed
        if normal:
            return from_normal_equations(
                jacobians.mT @ jacobians, (jacobians.mT @ residuals[..., None])[..., 0]
            )
        return residuals, jacobians

    fit = gauss_newton(linearise, np.tile([70.0, 1.0], (6, 1)), 30, 1e-6)
    assert fit.converged.tolist() == [True, True, False, True, True, True]
    assert fit.squared[2] == np.inf
    for row in np.flatnonzero(fit.converged):
        best = least_squares(lambda x, row=row: decay(x[None])[0][0] - measured[row], [70, 1], xtol=1e-12)
        assert_allclose(fit.values[row], best.x, rtol=1e-5)
        assert_allclose(fit.covars[row], np.linalg.inv(best.jac.T @ best.jac), rtol=1e-4)
        assert normal or fit.squared[row] == pytest.approx(2 * best.cost)
