"""The CUT measurement update on arrays."""

from functools import cache
from typing import NamedTuple

import numpy as np

from stonesoup_ssa.models import MeasurementBatch
from stonesoup_ssa.numerics import Array, cholesky, kalman_gain, log_gaussian, solve_root, wrapped_difference

from ._spread import Spread, rule_for


class Regression(NamedTuple):
    """A measurement function fitted as ``offset + jacobian @ u`` in local coordinates about ``reference``."""

    reference: Array
    offset: Array
    jacobian: Array
    scatter: Array


class Correction(NamedTuple):
    """Posteriors in the priors' standard coordinates, and how well each measurement fitted."""

    units: Array
    unit_covars: Array
    squared_distances: Array
    log_likelihoods: Array


def regress(
    spread: Spread, batch: MeasurementBatch, order: int, about: tuple[Array, Array] | None = None
) -> Regression:
    """Mishra's 2.8 to 2.12 over the prior, or over ``about``: means and roots in standard coordinates."""
    rule = rule_for(order, spread.ndim, True)
    units = rule.points
    if about is not None:
        units = units[None].repeat(spread.count, axis=0)
        units[..., :-1] = about[0][:, None] + rule.points[:, :-1] @ about[1].mT
    points = spread.points(units)
    seen = batch.measure(points) if about is None else _measure_finite(batch, points, spread.means)
    reference = seen[:, 0].copy()
    local = batch.to_local(seen, reference)
    terms = rule.projector @ local
    misfit = local - rule.points @ terms
    offset, jacobian = terms[:, -1], terms[:, :-1].mT
    if about is not None:
        jacobian = solve_root(about[1], jacobian.mT, transposed=True).mT
        offset = offset - (jacobian @ about[0][..., None])[..., 0]
    return Regression(reference, offset, jacobian, (misfit.mT * rule.weights) @ misfit)


def _measure_finite(batch: MeasurementBatch, points: Array, means: Array) -> Array:
    """A posterior may reach orbits that have no elements. It then gets NaN, which its model is spared."""
    if np.isfinite(points).all():
        return batch.measure(points)
    finite = np.isfinite(points).all(axis=(1, 2), keepdims=True)
    return np.where(finite, batch.measure(np.where(finite, points, means[:, None])), np.nan)


@cache
def identity(ndim: int) -> Array:
    """A shared identity matrix, as a stack of one."""
    return np.eye(ndim)[None]


def _update(
    batch: MeasurementBatch, fit: Regression, measured: Array, wraps: Array, noise: Array
) -> tuple[Correction, Array]:
    """The update of standard normal priors (Mishra's 2.5 to 2.7), and the noise on the axes of the fit."""
    innovations = wrapped_difference(
        batch.to_local(measured[:, None], fit.reference)[:, 0], fit.offset, wraps
    )
    noise = batch.carry(noise, measured, fit.reference)
    priors = identity(fit.jacobian.shape[2]).repeat(len(measured), axis=0)
    gains, covars, roots = kalman_gain(priors, fit.jacobian, noise + fit.scatter)
    return Correction(
        (gains @ innovations[..., None])[..., 0], covars, *log_gaussian(innovations, roots)
    ), noise


def correct(
    spread: Spread,
    batch: MeasurementBatch,
    fit: Regression,
    measured: Array,
    wraps: Array,
    noise: Array,
    order: int,
    max_iterations: int,
    tolerance: float,
) -> Correction:
    """Update N priors by N measurements, fitting again over each posterior until it settles.

    ``fit`` is the fit over the priors. ``wraps`` marks the measurements' angles, which a linear model
    gives as plain numbers.
    """
    result, local_noise = _update(batch, fit, measured, wraps, noise)
    if max_iterations == 1:
        return result
    # Where the model is linear out to the posterior, another pass would change nothing.
    nonlinearity = _norms(solve_root(cholesky(local_noise), cholesky(fit.scatter)))
    moving = nonlinearity * (1 + result.squared_distances) > tolerance
    rows, last, step = np.arange(spread.count), result, result.units
    for _ in range(1, max_iterations):
        roots = cholesky(last.unit_covars)
        moving &= _norms(solve_root(roots, step[..., None])) > tolerance
        if not len(kept := moving.nonzero()[0]):
            break
        if len(kept) < len(rows):
            rows, spread, batch = rows[kept], spread.take(kept), batch.take(kept)
        fit = regress(spread, batch, order, (last.units[kept], roots[kept]))
        last, _noise = _update(batch, fit, measured[rows], wraps, noise[rows])
        step = last.units - result.units[rows]
        # A measurement far from its prior can lead to an orbit that has no elements.
        moving = np.isfinite(last.squared_distances)
        result.squared_distances[rows], result.log_likelihoods[rows] = np.inf, -np.inf
        for stored, new in zip(result, last, strict=True):
            stored[rows[moving]] = new[moving]
    return result


def _norms(matrices: Array) -> Array:
    return np.sqrt((matrices * matrices).sum(axis=(1, 2)))
