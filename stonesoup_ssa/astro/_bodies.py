"""The Sun, the Moon, the Earth's velocity and the Earth's shadow."""

import math

import erfa
import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, floats, kernel

from ._constants import ASTRONOMICAL_UNIT, DAY, EARTH_RADIUS, J2000_JULIAN_DATE, SUN_RADIUS
from ._shapes import rows
from ._table import STEP, Table

SUN, MOON, _EARTH = 0, 6, 12  # where each body's position, then velocity, starts in a row of the table


def _ephemeris(seconds: Array) -> Array:
    heliocentric, barycentric = erfa.epv00(J2000_JULIAN_DATE, seconds / DAY)
    moon = erfa.moon98(J2000_JULIAN_DATE, seconds / DAY)
    parts = [(-1.0, heliocentric), (1.0, moon), (1.0, barycentric)]
    return ASTRONOMICAL_UNIT * np.hstack([s * np.hstack([pv["p"], pv["v"] / DAY]) for s, pv in parts])


BODIES = Table(_ephemeris)


@kernel
def hermite(table: Array, row: int, column: int, fraction: float) -> tuple[float, float]:
    """One coordinate and its rate, a ``fraction`` of the way through a row of ``BODIES``."""
    first = table[row, 0, column]
    change = table[row, 1, column] - first
    tangent, end_tangent = table[row, 0, column + 3] * STEP, table[row, 1, column + 3] * STEP
    square, cube = 3 * change - 2 * tangent - end_tangent, tangent + end_tangent - 2 * change
    value = first + fraction * (tangent + fraction * (square + fraction * cube))
    return value, (tangent + fraction * (2 * square + 3 * fraction * cube)) / STEP


@kernel
def _interpolate(table: Array, shifts: Array, seconds: Array, body: int, rate: bool, out: Array) -> None:
    for i in range(len(seconds)):
        step = math.floor(seconds[i] / STEP)
        for axis in range(3):
            value, speed = hermite(table, step + shifts[i], body + axis, (seconds[i] - step * STEP) / STEP)
            out[i, axis] = speed if rate else value


def _look_up(seconds: ArrayLike, body: int, rate: bool) -> Array:
    times = floats(seconds)
    flat = times.reshape(-1)
    if not np.isfinite(flat).all():
        raise ValueError("times must be finite TT seconds since J2000; convert datetimes with to_seconds")
    out = np.empty((len(flat), 3))
    _interpolate(*BODIES.covering(flat, flat), flat, body, rate, out)
    return out.reshape(*times.shape, 3)


def sun_position(seconds: ArrayLike) -> Array:
    """The Sun's geometric GCRS position (N, 3) at TT ``seconds`` (N,)."""
    return _look_up(seconds, SUN, False)


def moon_position(seconds: ArrayLike) -> Array:
    """The Moon's geometric GCRS position (N, 3) at TT ``seconds`` (N,), good to some 10 km."""
    return _look_up(seconds, MOON, False)


def earth_velocity(seconds: ArrayLike) -> Array:
    """The Earth's barycentric velocity (N, 3) at TT ``seconds`` (N,), which causes annual aberration."""
    return _look_up(seconds, _EARTH, True)


@kernel
def sunlight(x: float, y: float, z: float, sun_x: float, sun_y: float, sun_z: float) -> float:
    """The share of the Sun's disc that a spherical Earth leaves uncovered, seen from one point."""
    dx, dy, dz = sun_x - x, sun_y - y, sun_z - z
    radius, distance = math.sqrt(x * x + y * y + z * z), math.sqrt(dx * dx + dy * dy + dz * dz)
    # Sines of the two discs' angular radii, and the cosine of the angle between their centres.
    sin_sun, sin_earth = SUN_RADIUS / distance, EARTH_RADIUS / radius
    cos_apart = -(x * dx + y * dy + z * dz) / (radius * distance)
    if sin_earth > 1.0:
        sin_earth = 1.0
    cosines = math.sqrt((1 - sin_sun * sin_sun) * (1 - sin_earth * sin_earth))
    if cos_apart <= cosines - sin_sun * sin_earth:
        return 1.0
    if cos_apart >= cosines + sin_sun * sin_earth or cos_apart >= 1.0:
        return 0.0 if sin_earth >= sin_sun else 1 - (sin_earth / sin_sun) ** 2
    sun, earth, apart = math.asin(sin_sun), math.asin(sin_earth), math.acos(cos_apart)
    chord = ((apart - earth) * (apart + earth) + sun * sun) / (2 * apart)
    half = math.sqrt(abs(sun * sun - chord * chord))
    lens = sun * sun * math.atan2(half, chord) + earth * earth * math.atan2(half, apart - chord)
    return 1 - (lens - apart * half) / (math.pi * sun * sun)


@kernel
def _sunlit(points: Array, sun: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = sunlight(points[i, 0], points[i, 1], points[i, 2], sun[i, 0], sun[i, 1], sun[i, 2])


def sunlit_fraction(positions: ArrayLike, sun: ArrayLike) -> Array:
    """The share (N,) of the Sun's disc seen from ``positions`` (N, 3): 0 in the umbra, 1 in full light.

    ``sun`` is the Sun's position, (N, 3) or (3,). The shadow is the cone of a spherical, airless Earth
    (Montenbruck and Gill, *Satellite Orbits*).
    """
    positions, sun = np.broadcast_arrays(positions, sun)
    points, shape = rows(positions.copy(), "positions", 3)
    out = np.empty(len(points))
    _sunlit(points, rows(sun.copy(), "sun", 3)[0], out)
    return np.clip(out, 0.0, 1.0).reshape(shape)
