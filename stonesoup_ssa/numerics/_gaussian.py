"""Gaussian algebra, batched over the first axis.

Everything goes through Cholesky factors, which do not care how the rows are scaled, so that
arcseconds can stand beside metres.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import Array, floats, kernel

_LOG_TWO_PI = math.log(2 * math.pi)


def wrap(angles: ArrayLike) -> Array:
    """Angles brought into [-pi, pi]. Small ones keep every digit."""
    angles = np.asarray(angles, dtype=float)
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def symmetrise(matrices: Array) -> Array:
    """The symmetric part of each matrix."""
    return 0.5 * (matrices + matrices.mT)


def transform_covar(matrices: Array, covars: Array) -> Array:
    """``A P A'`` for each pair, exactly symmetric."""
    return symmetrise(matrices @ covars @ matrices.mT)


@kernel
def _cholesky(covars: Array, roots: Array) -> None:
    for k in range(covars.shape[0]):
        for j in range(covars.shape[1]):
            pivot = covars[k, j, j]
            for c in range(j):
                pivot -= roots[k, j, c] ** 2
            if pivot <= 2e-16 * covars[k, j, j]:
                continue
            roots[k, j, j] = math.sqrt(pivot)
            for i in range(j + 1, covars.shape[1]):
                total = covars[k, i, j]
                for c in range(j):
                    total -= roots[k, i, c] * roots[k, j, c]
                roots[k, i, j] = total / roots[k, j, j]


def cholesky(covars: ArrayLike) -> Array:
    """Lower factors of (N, n, n) covariances. A direction with no variance gets a zero column."""
    covars = floats(covars)
    roots = np.zeros_like(covars)
    _cholesky(covars, roots)
    return roots


@kernel
def _substitute(roots: Array, values: Array, transposed: bool) -> None:
    size = roots.shape[1]
    for k in range(roots.shape[0]):
        for step in range(size):
            i = size - 1 - step if transposed else step
            scale = 1 / roots[k, i, i] if roots[k, i, i] != 0 else 0.0
            for column in range(values.shape[2]):
                total = values[k, i, column]
                if transposed:
                    for j in range(i + 1, size):
                        total -= roots[k, j, i] * values[k, j, column]
                else:
                    for j in range(i):
                        total -= roots[k, i, j] * values[k, j, column]
                values[k, i, column] = total * scale


def solve_root(roots: Array, values: Array, transposed: bool = False) -> Array:
    """Solve ``L X = B``, or ``L' X = B``, for (N, n, n) lower factors and (N, n, m) values."""
    result = np.array(values, dtype=float, order="C")
    _substitute(floats(roots), result, transposed)
    return result


def log_gaussian(residuals: Array, roots: Array) -> tuple[Array, Array]:
    """Squared Mahalanobis distances and log densities of (N, n) residuals, given Cholesky factors."""
    squared = (solve_root(roots, residuals[..., None]) ** 2).sum(axis=(1, 2))
    diagonals = np.diagonal(roots, axis1=1, axis2=2)
    half_log_determinants = np.log(np.where(diagonals == 0, 1.0, diagonals)).sum(axis=1)
    return squared, -0.5 * (squared + residuals.shape[1] * _LOG_TWO_PI) - half_log_determinants


def weighted_moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """Means and covariances of (N, M, n) points under M weights that sum to one."""
    means = weights @ points
    spread = points - means[:, None]
    return means, symmetrise((spread.mT * weights) @ spread)


def kalman_gain(covars: Array, matrices: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Gains, posterior covariances in Joseph's form, and Cholesky factors of the innovation covariances."""
    projected = matrices @ covars
    roots = cholesky(projected @ matrices.mT + noise)
    gains = solve_root(roots, solve_root(roots, projected), transposed=True).mT
    kept = np.eye(covars.shape[-1]) - gains @ matrices
    return gains, symmetrise(kept @ covars @ kept.mT + gains @ noise @ gains.mT), roots
