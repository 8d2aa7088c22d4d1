"""Gauss-Newton on a batch of independent least-squares problems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ._gaussian import cholesky, solve_root


class LeastSquares(NamedTuple):
    """The outcome of N problems in n unknowns.

    Attributes
    ----------
    values
        The estimates after each problem's last step.
    roots
        (N, n, n) upper triangular square roots of their covariances.
    squared
        The sum of squared residuals that the last step leaves, to first order.
    converged
        Whether the last step was within the tolerance.
    """

    values: Array
    roots: Array
    squared: Array
    converged: Array

    @property
    def covars(self) -> Array:
        """The (N, n, n) covariances."""
        return self.roots @ self.roots.mT


def gauss_newton(
    linearise: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    max_iterations: int,
    tolerance: float = 0.0,
    move: Callable[[Array, Array], Array] = np.add,
) -> LeastSquares:
    """Minimise N sums of squares, each for as many steps as it needs.

    Parameters
    ----------
    linearise
        Takes the values of the K problems that are still open, and their indices. Gives their whitened
        residuals (K, m), observed minus computed, and the Jacobians (K, m, n) of what is computed. A prior or
        a damping term is a further row. A problem is given up when either is not finite.
    start
        The first guesses, with N on the first axis.
    max_iterations
        The most steps to take.
    tolerance
        A problem has converged when a step is this many standard deviations or fewer.
    move
        Applies (K, n) steps to values, where adding them will not do.
    """
    values, rows, fit = np.array(start, dtype=float), np.arange(len(start)), None
    for _ in range(max_iterations):
        residuals, jacobians = linearise(values[rows], rows)
        count, size = len(values), jacobians.shape[-1]
        fit = fit or LeastSquares(
            values, np.full((count, size, size), np.nan), np.full(count, np.inf), np.zeros(count, dtype=bool)
        )
        system = np.concatenate([jacobians, residuals[..., None]], axis=2)
        sound = np.isfinite(system).all(axis=(1, 2))
        fit.squared[rows[~sound]] = np.inf
        rows, factor = rows[sound], np.asarray(np.linalg.qr(system[sound], mode="r"))
        identity = np.broadcast_to(np.eye(size), (len(rows), size, size))
        fit.roots[rows] = roots = solve_root(factor[:, :size, :size].mT, identity).mT
        values[rows] = move(values[rows], (roots @ factor[:, :size, size:])[..., 0])
        fit.squared[rows] = (factor[:, size:, size] ** 2).sum(axis=1)
        fit.converged[rows] = np.linalg.norm(factor[:, :size, size], axis=1) <= tolerance
        if not len(rows := rows[~fit.converged[rows]]):
            break
    if fit is None:
        raise ValueError(f"max_iterations must be at least 1, not {max_iterations}")
    return fit


def from_normal_equations(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Residuals and Jacobians for :func:`gauss_newton`, from (N, n, n) information matrices and vectors."""
    roots = cholesky(matrices)
    return solve_root(roots, vectors[..., None])[..., 0], roots.mT
