"""The CUT measurement update on arrays."""

from typing import NamedTuple

import numpy as np

from stonesoup_ssa.models import MeasurementBatch
from stonesoup_ssa.numerics import Array, cholesky, cut_rule, kalman_gain, log_gaussian, solve_root, wrap

from ._spread import Spread


class Regression(NamedTuple):
    """A measurement function fitted as ``offset + slope @ u`` in local coordinates about ``reference``."""

    reference: Array
    offset: Array
    slope: Array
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
    """Fit over the prior, or over the Gaussians ``about``: means and roots in standard coordinates."""
    rule, weights = cut_rule(order, spread.centres.shape[1])
    units = np.vstack([np.zeros(rule.shape[1]), rule])
    seen = batch.measure(spread.points(units if about is None else about[0][:, None] + units @ about[1].mT))
    local = batch.to_local(seen[:, 1:], seen[:, 0])
    offset = weights @ local
    local -= offset[:, None]
    slope = (local.mT * weights) @ rule
    misfit = local - rule @ slope.mT
    if about is not None:
        slope = solve_root(about[1], slope.mT, transposed=True).mT
        offset = offset - (slope @ about[0][..., None])[..., 0]
    return Regression(seen[:, 0], offset, slope, (misfit.mT * weights) @ misfit)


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
    count, ndim = spread.centres.shape
    identity = np.eye(ndim)[None].repeat(count, axis=0)
    result = Correction(
        np.zeros((count, ndim)), identity.copy(), np.full(count, np.inf), np.full(count, -np.inf)
    )
    rows, about = np.arange(count), None
    for iteration in range(1, max_iterations + 1):
        innovations = batch.to_local(measured[rows, None], fit.reference)[:, 0] - fit.offset
        innovations[:, wraps] = wrap(innovations[:, wraps])
        local_noise = batch.carry(noise[rows], measured[rows], fit.reference)
        gains, covars, roots = kalman_gain(identity[rows], fit.slope, local_noise + fit.scatter)
        units = (gains @ innovations[..., None])[..., 0]
        squared, likelihoods = log_gaussian(innovations, roots)
        step = units - result.units[rows]
        # A measurement far from its prior can lead to an orbit that has no elements.
        sound = np.isfinite(squared) | (about is None)
        result.squared_distances[rows], result.log_likelihoods[rows] = np.inf, -np.inf
        for stored, new in zip(result, (units, covars, squared, likelihoods), strict=True):
            stored[rows[sound]] = new[sound]
        if iteration == max_iterations:
            break
        roots = cholesky(covars)
        moving = sound & (np.linalg.norm(solve_root(roots, step[..., None]), axis=(1, 2)) > tolerance)
        if about is None:
            # Where the model is straight out to the posterior, another pass would change nothing.
            bend = np.linalg.norm(solve_root(cholesky(local_noise), cholesky(fit.scatter)), axis=(1, 2))
            moving &= bend * (1 + squared) > tolerance
        if not len(kept := np.flatnonzero(moving)):
            break
        rows, about, spread, batch = (
            rows[kept],
            (units[kept], roots[kept]),
            spread.take(kept),
            batch.take(kept),
        )
        fit = regress(spread, batch, order, about)
    return result
