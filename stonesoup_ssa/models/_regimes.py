"""How well real orbits are known and can be predicted, by regime."""

import numpy as np

from .._kernel import Array
from ..astro import EARTH_RADIUS, MU_EARTH, atmosphere_density, to_keplerian

TYPICAL_NOISE_DENSITY = 1e-6
_DAY_S = 86400.0
_UNKNOWN_DRAG_AREA_TO_MASS = 0.02
_SCALE_HEIGHT_M = 60e3


def _shape(states: Array) -> tuple[Array, Array]:
    """Perigee radius, and the share of its time that an orbit spends near there."""
    axis, eccentricity = to_keplerian(states)[:, :2].T
    perigee = np.fmax(axis * (1 - eccentricity), EARTH_RADIUS + 150e3)
    return perigee, np.sqrt(
        _SCALE_HEIGHT_M / (_SCALE_HEIGHT_M + 2 * np.pi * np.nan_to_num(np.abs(axis) * eccentricity))
    )


def drag_uncertainty(states: Array) -> Array:
    """The mean drag acceleration that may be unaccounted for, for (N, 6) states."""
    perigee, share = _shape(states)
    pressure = 0.5 * atmosphere_density(perigee - EARTH_RADIUS) * MU_EARTH / perigee
    return pressure * _UNKNOWN_DRAG_AREA_TO_MASS * share


def noise_densities(states: Array) -> Array:
    """Radial, along-track and cross-track acceleration noise (N, 3) for (N, 6) states.

    It has three parts: a floor for radiation pressure and small manoeuvres; the gravity field beyond
    degree four, which fades with height and barely changes the orbit's energy; and drag, as the white
    noise that spreads an orbit as far in a day as a steady error in drag would.
    """
    perigee, _ = _shape(states)
    gravity = (EARTH_RADIUS / perigee)[:, None] ** 8 * np.array([2e-5, 2e-7, 2e-5])
    drag = 0.75 * _DAY_S * drag_uncertainty(states)[:, None] ** 2 * np.array([0, 1, 0])
    return np.array([3e-7, 4e-8, 2e-7]) + gravity + drag
