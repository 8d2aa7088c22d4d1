"""The probability that a pixel passes its threshold, against the signal in it."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, pdtrc, xlogy

from .._kernel import Array

_NODES = 513  # Of the spline: chosen, and tested against the sum itself.
_REACH = 8.0  # standard deviations of the Gaussian noise that the sum covers


class Pixel(NamedTuple):
    sky: float
    dark: float
    gain: float
    read_noise: float
    background_pixels: float
    threshold: float


def ccd_equation(signal: Array, pixel: Pixel) -> tuple[Array, Array]:
    """The probability (N,) and its derivative by the mean signal (N,): Sanaga's equations 6.2 to 6.5."""
    sky, dark, gain, read_noise, pixels, threshold = pixel
    signal = signal[:, None]
    rounded_sky = max(sky + (gain**2 - 1) / 12, 0.0)
    noise = np.sqrt((signal + (1 + 1 / pixels) * rounded_sky) / gain**2 + (1 + 1 / pixels) * read_noise**2)
    level = gain * (threshold * noise + 0.5) + sky + dark
    spread = math.sqrt((sky + dark) / pixels + gain * read_noise**2)
    reach = math.ceil(_REACH * spread) + 1
    edges = np.floor(level) + np.arange(-reach, reach + 2)
    scores = (edges - level) / spread
    shares = np.diff(ndtr(scores))
    share_partials = -np.diff(np.exp(-(scores**2) / 2)) / (math.sqrt(2 * math.pi) * spread)
    mean, counts, possible = signal + sky + dark, np.maximum(edges[:, :-1], 0), edges[:, :-1] >= 0
    above = np.where(possible, pdtrc(counts, mean), 1.0)
    above_partials = possible * np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
    partials = above_partials * shares + above * share_partials * threshold / (2 * gain * noise)
    return (above * shares).sum(axis=1), partials.sum(axis=1)


@lru_cache(maxsize=32)
def table(pixel: Pixel) -> Any:
    """A spline of the equation, from no signal to where a miss is rarer than 1e-12."""
    from scipy.interpolate import CubicHermiteSpline

    top = 1.0
    while ccd_equation(np.array([top]), pixel)[0][0] < 1 - 1e-12:
        top *= 1.5
    signal = top * np.linspace(0, 1, _NODES) ** 2
    return CubicHermiteSpline(signal, *ccd_equation(signal, pixel))
