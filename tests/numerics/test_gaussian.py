import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from stonesoup_ssa.numerics import (
    chi_squared_gate,
    cholesky,
    kalman_gain,
    log_gaussian,
    solve_root,
    transform_covar,
    weighted_moments,
    wrap,
    wrapped_difference,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def covars(rng):
    factors = rng.normal(size=(20, 4, 7))
    return factors @ factors.mT


def test_factors_and_solutions_match_numpy(covars, rng):
    roots, values = cholesky(covars), rng.normal(size=(20, 4, 3))
    assert_allclose(roots, np.linalg.cholesky(covars), atol=1e-12)
    assert_allclose(solve_root(roots, values), np.linalg.solve(roots, values), atol=1e-12)
    assert_allclose(solve_root(roots, values, True), np.linalg.solve(roots.mT, values), atol=1e-12)


@pytest.mark.parametrize("rank", [0, 1, 3, 5])
def test_singular_covariances_are_factored(rank, rng):
    factors = rng.normal(size=(2000, 6, rank))
    roots = cholesky(factors @ factors.mT)
    assert_allclose(roots @ roots.mT, factors @ factors.mT, atol=1e-5)


def test_density_matches_scipy_with_arcseconds_beside_metres(covars, rng):
    residuals, scales = rng.normal(size=(20, 4)), np.array([1e-6, 1e5, 1e-7, 1.0])
    squared, density = log_gaussian(residuals * scales, cholesky(covars * np.outer(scales, scales)))
    expected = [multivariate_normal.logpdf(r, cov=c) for r, c in zip(residuals, covars, strict=True)]
    assert_allclose(density + np.log(scales).sum(), expected)
    assert_allclose(squared, np.einsum("ni,nij,nj->n", residuals, np.linalg.inv(covars), residuals))


def test_gain_matches_the_information_form(covars, rng):
    matrices, noise = rng.normal(size=(20, 2, 4)), np.diag([0.5, 2.0])
    gains, posteriors, _ = kalman_gain(covars, matrices, noise)
    expected = np.linalg.inv(np.linalg.inv(covars) + matrices.mT @ np.linalg.inv(noise) @ matrices)
    assert_allclose(posteriors, expected, atol=1e-11)
    assert_allclose(gains, expected @ matrices.mT @ np.linalg.inv(noise), atol=1e-11)


def test_moments_match_numpy(rng):
    points, weights = 4e7 + rng.normal(size=(30, 3)), rng.dirichlet(np.ones(30))
    means, covars = weighted_moments(points[None], weights)
    assert_allclose(means[0], np.average(points, axis=0, weights=weights), rtol=1e-14)
    assert_allclose(covars[0], np.cov(points.T, aweights=weights, bias=True), atol=1e-9)


def test_wrap(rng):
    angles = rng.uniform(-50, 50, 100)
    assert_allclose(wrap(angles), np.angle(np.exp(1j * angles)), atol=1e-13)
    assert wrap(-1e-20) == -1e-20


@pytest.mark.parametrize(
    ("left", "right"), [((5,), (5,)), ((), ()), ((5,), ()), ((1,), (5,)), ((2, 1), (3,)), ((0,), ())]
)
def test_covariances_are_transformed_with_broadcasting(left, right, rng):
    matrices, factors = rng.normal(size=(*left, 2, 4)), rng.normal(size=(*right, 4, 4))
    found = transform_covar(matrices, factors @ factors.mT)
    assert_allclose(found, (matrices @ factors) @ (matrices @ factors).mT, atol=1e-12, strict=True)
    assert (found == found.mT).all()
    with pytest.raises(ValueError, match="cannot transform"):
        transform_covar(matrices, np.eye(3))


def test_a_gate_holds_its_share_of_draws():
    squared = np.cumsum(np.random.default_rng(0).normal(size=(100_000, 4)) ** 2, axis=1)
    np.testing.assert_allclose((squared <= chi_squared_gate(0.9, [1, 2, 3, 4])).mean(axis=0), 0.9, atol=0.004)


def test_only_angles_take_the_short_way_round():
    values, references = np.random.default_rng(0).uniform(-20, 20, (2, 50, 2))
    found, plain = wrapped_difference(values, references, np.array([True, False])), values - references
    np.testing.assert_allclose(found, np.c_[np.angle(np.exp(1j * plain[:, 0])), plain[:, 1]], atol=1e-12)
