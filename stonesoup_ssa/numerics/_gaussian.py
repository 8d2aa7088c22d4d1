"""Gaussian algebra, batched over the first axis.

Everything goes through Cholesky factors, which do not care how the rows are scaled, so that
arcseconds can stand beside metres.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from .._kernel import Array, floats, kernel

_LOG_TWO_PI = math.log(2 * math.pi)


def symmetrise(matrices: Array) -> Array:
    """The symmetric part of each matrix."""
    return 0.5 * (matrices + matrices.mT)


@kernel
def _add_transformed(matrices: Array, covars: Array, work: Array, out: Array) -> None:
    """Add the symmetric part of ``A P A'`` to ``out``. ``work`` is as long as a row of ``P``."""
    size, inner = matrices.shape[1], matrices.shape[2]
    for k in range(len(out)):
        for i in range(size):
            for c in range(inner):
                total = 0.0
                for d in range(inner):
                    total += matrices[k, i, d] * (covars[k, d, c] + covars[k, c, d])
                work[c] = 0.5 * total
            for j in range(i + 1):
                total = out[k, i, j]
                for c in range(inner):
                    total += work[c] * matrices[k, j, c]
                out[k, i, j] = out[k, j, i] = total


def transform_covar(matrices: Array, covars: Array) -> Array:
    """``A P A'`` for each pair, exactly symmetric."""
    size, inner = matrices.shape[-2:]
    if covars.shape[-2:] != (inner, inner):
        raise ValueError(f"Matrices of shape {matrices.shape} cannot transform covariances of {covars.shape}")
    if matrices.ndim != 3 or covars.shape[:-2] != matrices.shape[:1]:
        lead = np.broadcast_shapes(matrices.shape[:-2], covars.shape[:-2])
        stacks = (
            floats(each, (*lead, *each.shape[-2:])).reshape(math.prod(lead), *each.shape[-2:])
            for each in (matrices, covars)
        )
        return transform_covar(*stacks).reshape(*lead, size, size)
    out = np.zeros((len(matrices), size, size))
    _add_transformed(floats(matrices), floats(covars), np.empty(inner), out)
    return out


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
    roots = np.zeros(covars.shape)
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


@kernel
def _log_gaussian(whitened: Array, roots: Array, squared: Array, densities: Array) -> None:
    for k in range(len(roots)):
        total = half_log_determinant = 0.0
        for i in range(roots.shape[1]):
            total += whitened[k, i, 0] * whitened[k, i, 0]
            if roots[k, i, i] != 0:
                half_log_determinant += math.log(roots[k, i, i])
        squared[k] = total
        densities[k] = -0.5 * (total + roots.shape[1] * _LOG_TWO_PI) - half_log_determinant


def log_gaussian(residuals: Array, roots: Array) -> tuple[Array, Array]:
    """Squared Mahalanobis distances and log densities of (N, n) residuals, given Cholesky factors."""
    count, size = residuals.shape
    roots, squared, densities = floats(roots, (count, size, size)), np.empty(count), np.empty(count)
    _log_gaussian(solve_root(roots, residuals[..., None]), roots, squared, densities)
    return squared, densities


def chi_squared_gate(probability: float, ndim: ArrayLike) -> Any:
    """The squared Mahalanobis distance that holds a Gaussian of ``ndim`` values with a given probability.

    The result has the shape of ``ndim``. It is infinite for a probability of one.
    """
    if not 0 < probability <= 1:
        raise ValueError(f"gate_probability must lie in (0, 1], such as 0.999, not {probability}")
    return chdtri(ndim, 1 - probability)


def weighted_moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """Means and covariances of (N, M, n) points under M weights that sum to one."""
    means = weights @ points
    spread = points - means[:, None]
    return means, symmetrise((spread.mT * weights) @ spread)


@kernel
def _kalman_gain(
    covars: Array,
    matrices: Array,
    noise: Array,
    gains: Array,
    posteriors: Array,
    roots: Array,
    innovations: Array,
    projected: Array,
    kept: Array,
    work: Array,
) -> None:
    """``innovations`` starts as the noise. It and the arrays after it are space to work in."""
    count, size, ndim = matrices.shape
    for k in range(count):
        for i in range(size):
            for j in range(ndim):
                total = 0.0
                for c in range(ndim):
                    total += matrices[k, i, c] * covars[k, c, j]
                projected[k, i, j] = total
            for j in range(i + 1):
                for c in range(ndim):
                    innovations[k, i, j] += projected[k, i, c] * matrices[k, j, c]
    _cholesky(innovations, roots)
    for step in range(2):
        _substitute(roots, projected, step == 1)
    for k in range(count):
        for i in range(ndim):
            for c in range(size):
                gains[k, i, c] = projected[k, c, i]
            for j in range(ndim):
                total = 1.0 if i == j else 0.0
                for c in range(size):
                    total -= gains[k, i, c] * matrices[k, c, j]
                kept[k, i, j] = total
    _add_transformed(kept, covars, work, posteriors)
    _add_transformed(gains, noise, work, posteriors)


def kalman_gain(covars: Array, matrices: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Gains, posterior covariances in Joseph's form, and Cholesky factors of the innovation covariances."""
    size, ndim = matrices.shape[-2:]
    leads = covars.shape[:-2], matrices.shape[:-2]
    (count,) = leads[0] if leads[0] == leads[1] else np.broadcast_shapes(*leads)
    wide, large, small = (count, size, ndim), (count, ndim, ndim), (count, size, size)
    covars, matrices, noise = floats(covars, large), floats(matrices, wide), floats(noise, small)
    results = np.empty((count, ndim, size)), np.zeros(large), np.zeros(small)
    space = noise.copy(), np.empty(wide), np.empty(large), np.empty(ndim + size)
    _kalman_gain(covars, matrices, noise, *results, *space)
    return results
