"""How well real orbits are known and can be predicted, by regime."""

import math

import numpy as np

from .._kernel import Array, floats, kernel
from ..astro import DAY, EARTH_RADIUS, MU_EARTH, atmosphere_density

TYPICAL_NOISE_DENSITY = 1e-6
_UNKNOWN_DRAG_AREA_TO_MASS = 0.02
_SCALE_HEIGHT_M = 60e3
_LOWEST_PERIGEE_M = EARTH_RADIUS + 150e3


@kernel
def _perigees(states: Array, heights: Array, drags: Array) -> None:
    """Each perigee's height, and the orbit's mean drag acceleration for unit air density there."""
    for i in range(len(states)):
        x, y, z = states[i, 0], states[i, 2], states[i, 4]
        vx, vy, vz = states[i, 1], states[i, 3], states[i, 5]
        radius = math.sqrt(x * x + y * y + z * z)
        wx, wy, wz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
        semi_latus = (wx * wx + wy * wy + wz * wz) / MU_EARTH
        e_cos = semi_latus / radius - 1
        e_sin = math.sqrt(semi_latus / MU_EARTH) * (x * vx + y * vy + z * vz) / radius
        e = math.sqrt(e_cos * e_cos + e_sin * e_sin)
        perigee, offset = semi_latus / (1 + e), semi_latus * e / abs((1 - e) * (1 + e))
        perigee = perigee if perigee > _LOWEST_PERIGEE_M else _LOWEST_PERIGEE_M
        # The share of its time that the orbit spends near perigee.
        share = math.sqrt(_SCALE_HEIGHT_M / (_SCALE_HEIGHT_M + 2 * math.pi * offset)) if offset > 0 else 1.0
        heights[i] = perigee - EARTH_RADIUS
        drags[i] = 0.5 * MU_EARTH / perigee * _UNKNOWN_DRAG_AREA_TO_MASS * share


def _heights_and_drags(states: Array) -> tuple[Array, Array]:
    heights, drags = np.empty(len(states)), np.empty(len(states))
    _perigees(floats(states, (len(states), 6)), heights, drags)
    return heights, drags * atmosphere_density(heights)


def drag_uncertainty(states: Array) -> Array:
    """The mean drag acceleration that may be unaccounted for, for (N, 6) states."""
    return _heights_and_drags(states)[1]


@kernel
def _noise_densities(heights: Array, drags: Array, out: Array) -> None:
    for i in range(len(out)):
        gravity = (EARTH_RADIUS / (EARTH_RADIUS + heights[i])) ** 8
        out[i, 0] = 3e-7 + 2e-5 * gravity
        out[i, 1] = 4e-8 + 2e-7 * gravity + 0.75 * DAY * drags[i] * drags[i]
        out[i, 2] = 2e-7 + 2e-5 * gravity


def noise_densities(states: Array) -> Array:
    """Radial, along-track and cross-track acceleration noise (N, 3) for (N, 6) states.

    It has three parts: a floor for radiation pressure and small manoeuvres; the gravity field beyond
    degree four, which fades with height and barely changes the orbit's energy; and drag, as the white
    noise that spreads an orbit as far in a day as a steady error in drag would.
    """
    out = np.empty((len(states), 3))
    _noise_densities(*_heights_and_drags(states), out)
    return out
