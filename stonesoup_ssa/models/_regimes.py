"""How well real orbits are known and can be predicted, by regime.

The drag ratio, scale height and perigee floor are round figures, chosen for a typical satellite.
"""

import math

import numpy as np

from .._kernel import Array, floats, kernel
from ..astro import DAY, EARTH_RADIUS, MU_EARTH, Forces, atmosphere_density, to_equinoctial

TYPICAL_NOISE_DENSITY = 1e-6
_UNKNOWN_DRAG_AREA_TO_MASS = 0.02
_SCALE_HEIGHT_M = 60e3
_LOWEST_PERIGEE_M = EARTH_RADIUS + 150e3
_SUN_TIDE, _MOON_TIDE = 8e-14, 2e-13  # 2 mu / distance**3, in 1/s^2
_MOON_PERIGEE_M = 3.6e8
_SUNLIGHT_PA = 4.7e-6  # Solar radiation pressure at perihelion.


@kernel
def _perigees(states: Array, altitudes: Array, drags: Array) -> None:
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
        altitudes[i] = perigee - EARTH_RADIUS
        drags[i] = 0.5 * MU_EARTH / perigee * _UNKNOWN_DRAG_AREA_TO_MASS * share


def _altitudes_and_drags(states: Array) -> tuple[Array, Array]:
    altitudes, drags = np.empty(len(states)), np.empty(len(states))
    _perigees(floats(states, (len(states), 6)), altitudes, drags)
    return altitudes, drags * atmosphere_density(altitudes)


def drag_uncertainty(states: Array) -> Array:
    """The mean drag acceleration that may be unaccounted for, for (N, 6) states."""
    return _altitudes_and_drags(states)[1]


def rough_errors(states: Array, forces: Forces) -> Array:
    """How (N, 6) bound orbits may part from J2 motion under some forces: a speed and an acceleration."""
    elements = to_equinoctial(states)
    motion = elements[:, 0]
    apogee = np.cbrt(MU_EARTH / motion**2) * (1 + np.hypot(elements[:, 1], elements[:, 2]))
    nearing = np.maximum(1 - apogee / _MOON_PERIGEE_M, 1e-3) ** -2
    tides = apogee * (_SUN_TIDE * forces.sun + _MOON_TIDE * forces.moon * nearing)
    # A push that keeps its direction in space changes the velocity by about its size over the mean motion.
    speeds = 3 * (tides + 2 * _SUNLIGHT_PA * forces.radiation_area_to_mass) / motion
    # Steady drag moves an object along its track at three times its own size, and grows as the orbit sinks.
    drags = drag_uncertainty(states) * forces.drag_area_to_mass / _UNKNOWN_DRAG_AREA_TO_MASS
    return np.c_[speeds, 3 * 3 * drags]


@kernel
def _noise_densities(altitudes: Array, drags: Array, out: Array) -> None:
    for i in range(len(out)):
        gravity = (EARTH_RADIUS / (EARTH_RADIUS + altitudes[i])) ** 8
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
    _noise_densities(*_altitudes_and_drags(states), out)
    return out
