"""Gaussian orbits in equinoctial elements, where a long uncertainty stays straight."""

import numpy as np

from .._kernel import Array
from ..astro import inverse_equinoctial_jacobian, to_equinoctial
from ..numerics import transform_covar, wrapped_difference

#: The chosen eccentricity, and tangent of half the inclination, beyond which the elements are not used.
ELEMENT_LIMITS = (0.98, 20.0)
_LONGITUDE = np.arange(6) == 5


def in_elements(means: Array, covars: Array) -> tuple[Array, Array]:
    """Cartesian Gaussians as equinoctial ones."""
    elements = to_equinoctial(means)
    return elements, transform_covar(inverse_equinoctial_jacobian(elements), covars)


def element_difference(first: Array, second: Array) -> Array:
    """Equinoctial elements minus others, the short way round in longitude."""
    return wrapped_difference(first, second, _LONGITUDE)


def is_orbit(elements: Array, max_eccentricity: float = ELEMENT_LIMITS[0]) -> Array:
    """Which equinoctial elements describe an ellipse."""
    return (elements[..., 0] > 0) & (np.hypot(elements[..., 1], elements[..., 2]) < max_eccentricity)


def suits_elements(elements: Array) -> Array:
    """Which equinoctial elements are neither nearly unbound, nor nearly retrograde and equatorial."""
    return is_orbit(elements) & (np.hypot(elements[..., 3], elements[..., 4]) < ELEMENT_LIMITS[1])
