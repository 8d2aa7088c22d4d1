"""Angles, the short way round."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import Array


def wrap(angles: ArrayLike) -> Array:
    """Angles brought into [-pi, pi]. Small ones keep every digit."""
    angles = np.asarray(angles, dtype=float)
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def wrapped_difference(values: Array, references: Array | float, wraps: Array) -> Array:
    """``values - references``, wrapped where the mask ``wraps`` says that the last axis holds an angle."""
    difference = np.subtract(values, references, dtype=float)
    if np.count_nonzero(wraps):
        difference[..., wraps] = wrap(difference[..., wraps])
    return difference
