"""Libraries that split a standard normal into narrower Gaussians."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, softmax

from .._kernel import Array


def split_gaussian(components: int, penalty: float | None = None) -> tuple[Array, Array, float]:
    r"""The symmetric mixture, of one shared width, that best stands for a standard normal.

    It minimises :math:`\int (p - \tilde p)^2 dx + \lambda \tilde\sigma^2`, equation 5.41 of Sanaga,
    *Multi-Target Tracking with Uncertainty in the Probability of Detection*. For a normal of mean ``m`` and
    standard deviation ``s``, the components have means ``m + s * means`` and deviation ``s * sigma``.

    Parameters
    ----------
    components
        How many. One gives the normal itself.
    penalty
        :math:`\lambda`: more gives narrower components and a worse fit. By default that of the published
        libraries: 0.001 up to three components, and 0.0025 beyond.

    Returns
    -------
    weights, means, sigma
        In order of the means.
    """
    if not isinstance(components, int | np.integer) or components < 1:
        raise ValueError(f"components must be a whole number, 1 or more, not {components!r}")
    if penalty is None:
        penalty = 0.001 if components <= 3 else 0.0025
    if not 0 < penalty < math.inf:
        raise ValueError(f"penalty must be a finite number above zero, such as 0.001, not {penalty!r}")
    if components == 1:
        return np.ones(1), np.zeros(1), 1.0
    weights, means, sigma = _library(int(components), float(penalty))
    return weights.copy(), means.copy(), sigma


def _unpack(values: Array) -> tuple[Array, Array, float]:
    logits, means = np.split(values[:-1], 2)
    return softmax((logits + logits[::-1]) / 2), (means - means[::-1]) / 2, math.exp(values[-1])


def _normal(offsets: Array, variance: float) -> tuple[Array, Array, Array]:
    """A normal density, and its derivatives by the offset and by the variance."""
    density = np.exp(-(offsets**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
    return density, -density * offsets / variance, density * (offsets**2 / variance - 1) / (2 * variance)


def _cost(values: Array, penalty: float) -> tuple[float, Array]:
    """The cost over the penalty, and its gradient, which keeps the symmetry of ``values``."""
    weights, means, sigma = _unpack(values)
    variance = sigma**2
    cross, cross_by_mean, cross_by_variance = _normal(means, 1 + variance)
    own, own_by_mean, own_by_variance = _normal(means[:, None] - means, 2 * variance)
    distance = 0.5 / math.sqrt(math.pi) + weights @ (own @ weights - 2 * cross)
    by_weight = 2 * (own @ weights - cross)
    by_logit = weights * (by_weight - weights @ by_weight)
    by_mean = 2 * weights * (own_by_mean @ weights - cross_by_mean)
    by_variance = 2 * weights @ (own_by_variance @ weights - cross_by_variance) + penalty
    gradient = np.r_[by_logit + by_logit[::-1], by_mean - by_mean[::-1], 4 * variance * by_variance] / 2
    return distance / penalty + variance, gradient / penalty


@lru_cache(maxsize=64)
def _library(components: int, penalty: float) -> tuple[Array, Array, float]:
    from scipy.optimize import minimize

    means = np.linspace(1, -1, components) * ndtri(0.5 / components)
    start = np.r_[-(means**2) / 2, means, math.log(0.6 * (means[1] - means[0]))]
    options = {"ftol": 0.0, "gtol": 1e-10, "maxcor": 40, "maxiter": 2000}
    bounds = [(-30, 30)] * (2 * components) + [(-12, 1)]
    best = minimize(_cost, start, (penalty,), "L-BFGS-B", jac=True, bounds=bounds, options=options)
    weights, means, sigma = _unpack(best.x)
    order = np.argsort(means)
    return weights[order], means[order], sigma
