"""Gaussian orbits in equinoctial elements, where a long uncertainty stays straight."""

import numpy as np

from .._kernel import Array
from ..astro import equinoctial_jacobian, to_equinoctial
from ..numerics import transform_covar, wrap


def in_elements(means: Array, covars: Array) -> tuple[Array, Array]:
    """Cartesian Gaussians as equinoctial ones."""
    elements = to_equinoctial(means)
    return elements, transform_covar(np.linalg.inv(equinoctial_jacobian(elements)), covars)


def element_difference(first: Array, second: Array) -> Array:
    """Equinoctial elements minus others, the short way round in longitude."""
    difference = first - second
    difference[..., 5] = wrap(difference[..., 5])
    return difference


def is_orbit(elements: Array) -> Array:
    """Which equinoctial elements describe an ellipse."""
    return (elements[..., 0] > 0) & (np.hypot(elements[..., 1], elements[..., 2]) < 0.98)
