"""Gaussian mixtures that stand for a uniform density on an interval."""

import math
from functools import cache
from numbers import Integral

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import erf

from stonesoup_ssa.numerics import Array

_REACH = 24  # Components further apart than this many places do not overlap in double precision.


def check_count(count: int, name: str) -> None:
    """Refuse what is not a positive whole number."""
    if not (isinstance(count, Integral) and count >= 1):
        raise ValueError(f"{name} must be a whole number of at least 1, not {count!r}")


@cache
def uniform_sigma(components: int) -> float:
    """The sigma with which L equal Gaussians at i / (L + 1) best fit the uniform density on [0, 1].

    It minimises the integral of the squared difference: Sanaga's 5.41, with the means of 5.43.
    """
    check_count(components, "components")
    places = np.arange(1, min(components, _REACH) + 1)

    def cost(width: float) -> float:
        """The integral, times L, for a sigma of ``width`` spacings."""
        overlap = components + 2 * (components - places) @ np.exp(-((places / width) ** 2) / 4)
        spilt = 2 * (1 - erf(places / (math.sqrt(2) * width))).sum()
        return overlap * (components + 1) / (2 * math.sqrt(math.pi) * width * components) + spilt - components

    best = minimize_scalar(cost, bounds=(0.3, 1.5), method="bounded", options={"xatol": 1e-9})
    return float(best.x) / (components + 1)


def counts_for(lengths: Array, sigma: float, most: int) -> Array:
    """The fewest components that fill each length with sigmas below ``sigma``, but no more than ``most``."""
    # A sigma is 0.3 to 1.5 spacings, and they fall as the count grows.
    known = int(min(most, 1.5 * lengths.max() / sigma + 1))
    if known <= 64:
        return np.minimum(np.searchsorted(_falling(known), -sigma / lengths, side="right") + 1, most)
    low, high = np.zeros(len(lengths), dtype=int), np.full(len(lengths), known)
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        enough = sigmas_of(middle) * lengths < sigma
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


@cache
def _falling(count: int) -> Array:
    return -sigmas_of(np.arange(1, count + 1))


def sigmas_of(counts: Array) -> Array:
    """:func:`uniform_sigma` of each count."""
    return np.array([uniform_sigma(count) for count in counts.tolist()])


def fill(intervals: Array, counts: Array) -> tuple[Array, Array, Array]:
    """For the components that fill (I, 2) intervals (Sanaga's 5.44): each one's interval, mean and sigma."""
    owners = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(1, len(owners) + 1) - (np.cumsum(counts) - counts)[owners]
    lengths = intervals[:, 1] - intervals[:, 0]
    means = intervals[owners, 0] + places * (lengths / (counts + 1))[owners]
    return owners, means, (lengths * sigmas_of(np.maximum(counts, 1)))[owners]
