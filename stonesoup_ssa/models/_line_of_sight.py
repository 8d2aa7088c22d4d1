"""Kernels for what a ground site sees: light time, refraction and aberration."""

import math
from functools import lru_cache

import numpy as np

from .._kernel import Array, floats, kernel
from ..astro import (
    EARTH_ROTATION_RATE,
    MU_EARTH,
    SPEED_OF_LIGHT,
    earth_velocity,
    gcrs_to_itrs,
    geodetic_to_itrs,
    local_axes,
)
from ._site import Site

# Rows of a site's geometry, each a GCRS vector.
POSITION, VELOCITY, EAST, NORTH, UP, SPIN, ABERRATION = range(7)
# Columns of what `observe` returns. Longitude is right ascension or azimuth.
RANGE, LONGITUDE, LATITUDE, RANGE_RATE, LONGITUDE_RATE, LATITUDE_RATE = range(6)

_RATE_STEP_S = 0.05
_ATMOSPHERE_M = 8000.0
_Vector = tuple[float, float, float]


def geometry(site: Site, seconds: Array) -> Array:
    """Where the site is and how it is turned when it writes these time tags: shape (N, 7, 3)."""
    seconds = floats(seconds).ravel()
    return _cached_geometry(site, seconds.tobytes()) if len(seconds) < 5000 else _geometry(site, seconds)


@lru_cache(maxsize=32)
def _cached_geometry(site: Site, seconds: bytes) -> Array:
    return _geometry(site, np.frombuffer(seconds))


def _geometry(site: Site, seconds: Array) -> Array:
    times, repeat = np.unique(seconds - site.time_bias_s, return_inverse=True)
    latitude, longitude = math.radians(site.latitude_deg), math.radians(site.longitude_deg)
    fixed = np.zeros((7, 3))
    fixed[POSITION] = geodetic_to_itrs(latitude, longitude, site.height_m)
    fixed[SPIN, 2] = EARTH_ROTATION_RATE
    fixed[VELOCITY] = np.cross(fixed[SPIN], fixed[POSITION])
    fixed[EAST : UP + 1] = local_axes(latitude, longitude)
    result = fixed @ gcrs_to_itrs(times)
    if site.aberration:
        result[:, ABERRATION] = earth_velocity(times) / SPEED_OF_LIGHT
    return result[repeat]


def atmosphere(site: Site, radio: bool) -> tuple[float, float]:
    """Refractivity at the site and range delay at the zenith, for a standard atmosphere."""
    if not site.refraction:
        return 0.0, 0.0
    if radio:
        return 3.15e-4 * math.exp(-site.height_m / 7350), 2.4 * math.exp(-site.height_m / _ATMOSPHERE_M)
    return 2.78e-4 * math.exp(-site.height_m / 10100), 0.0


@kernel
def _dot(row: Array, x: float, y: float, z: float) -> float:
    return row[0] * x + row[1] * y + row[2] * z


@kernel
def _turned(spin: Array, time: float, x: float, y: float, z: float) -> _Vector:
    """A vector carried by the Earth's rotation for a short time."""
    return (
        x + time * (spin[1] * z - spin[2] * y),
        y + time * (spin[2] * x - spin[0] * z),
        z + time * (spin[0] * y - spin[1] * x),
    )


@kernel
def _sight(
    state: Array, site: Array, lead: float, later: float, refractivity: float, delay: float, horizon: bool
) -> _Vector:
    """The apparent vector to the object, ``later`` than the site's geometry; the state is ``lead`` older."""
    pull = -0.5 * MU_EARTH / (state[0] ** 2 + state[2] ** 2 + state[4] ** 2) ** 1.5
    x = y = z = distance = 0.0
    for _ in range(3):
        time = lead + later - distance / SPEED_OF_LIGHT
        bend = 1 + pull * time * time
        x = state[0] * bend + state[1] * time - site[POSITION, 0] - site[VELOCITY, 0] * later
        y = state[2] * bend + state[3] * time - site[POSITION, 1] - site[VELOCITY, 1] * later
        z = state[4] * bend + state[5] * time - site[POSITION, 2] - site[VELOCITY, 2] * later
        distance = math.sqrt(x * x + y * y + z * z)
    x, y, z = x / distance, y / distance, z / distance
    if refractivity > 0:
        ux, uy, uz = _turned(site[SPIN], later, site[UP, 0], site[UP, 1], site[UP, 2])
        sine = x * ux + y * uy + z * uz
        low = max(sine, -0.01)
        airmass = 1 / (low + 0.0016 / (low + 0.0475))
        # A near object's light leaves inside the path of a star's, and is bent a little less.
        lift = refractivity * airmass * distance / (distance + _ATMOSPHERE_M * airmass)
        x, y, z = x + lift * (ux - sine * x), y + lift * (uy - sine * y), z + lift * (uz - sine * z)
        distance += delay * airmass
    if horizon:
        x, y, z = _turned(site[SPIN], -later, x, y, z)
        x, y, z = _dot(site[NORTH], x, y, z), _dot(site[EAST], x, y, z), _dot(site[UP], x, y, z)
    else:
        x, y, z = x - site[ABERRATION, 0], y - site[ABERRATION, 1], z - site[ABERRATION, 2]
    scale = distance / math.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@kernel
def _spherical(x: float, y: float, z: float, vx: float, vy: float, vz: float, out: Array) -> None:
    flat_squared = max(x * x + y * y, 1e-200)
    flat = math.sqrt(flat_squared)
    distance = math.sqrt(flat_squared + z * z)
    outward = (x * vx + y * vy) / flat
    out[RANGE] = distance
    out[LONGITUDE] = math.atan2(y, x)
    out[LATITUDE] = math.atan2(z, flat)
    out[RANGE_RATE] = (flat * outward + z * vz) / distance
    out[LONGITUDE_RATE] = (x * vy - y * vx) / flat_squared
    out[LATITUDE_RATE] = (flat * vz - z * outward) / distance**2


@kernel
def _observe(
    states: Array,
    sites: Array,
    lead: float,
    refractivity: float,
    delay: float,
    horizon: bool,
    rates: bool,
    out: Array,
) -> None:
    for k in range(states.shape[0]):
        for j in range(states.shape[1]):
            x = y = z = vx = vy = vz = 0.0
            for step in range(-1 if rates else 0, 2 if rates else 1):
                a, b, c = _sight(
                    states[k, j], sites[k], lead, step * _RATE_STEP_S, refractivity, delay, horizon
                )
                if step == 0:
                    x, y, z = a, b, c
                scale = step / (2 * _RATE_STEP_S)
                vx, vy, vz = vx + scale * a, vy + scale * b, vz + scale * c
            _spherical(x, y, z, vx, vy, vz, out[k, j])


def observe(site: Site, states: Array, seconds: Array, horizon: bool, radio: bool, rates: bool) -> Array:
    """Range, two angles and, if asked, their rates, for (N, M, 6) states at N time tags."""
    states = floats(states)
    out = np.empty_like(states)
    sites = floats(geometry(site, seconds), (len(states), 7, 3))
    _observe(states, sites, -float(site.time_bias_s), *atmosphere(site, radio), horizon, rates, out)
    return out


@kernel
def _recentre(values: Array, centres: Array, back: bool, out: Array) -> None:
    for k in range(values.shape[0]):
        sine, cosine = math.sin(centres[k, LATITUDE]), math.cos(centres[k, LATITUDE])
        if back:
            sine = -sine
        for j in range(values.shape[1]):
            value = values[k, j]
            longitude = value[LONGITUDE] if back else value[LONGITUDE] - centres[k, LONGITUDE]
            so, co = math.sin(longitude), math.cos(longitude)
            sa, ca = math.sin(value[LATITUDE]), math.cos(value[LATITUDE])
            east, north = value[LONGITUDE_RATE] * ca, value[LATITUDE_RATE]
            x, y, z = ca * co, ca * so, sa
            vx, vy, vz = -east * so - north * sa * co, east * co - north * sa * so, north * ca
            x, z = cosine * x + sine * z, cosine * z - sine * x
            vx, vz = cosine * vx + sine * vz, cosine * vz - sine * vx
            _spherical(x, y, z, vx, vy, vz, out[k, j])
            out[k, j, RANGE], out[k, j, RANGE_RATE] = value[RANGE], value[RANGE_RATE]
            if back:
                out[k, j, LONGITUDE] += centres[k, LONGITUDE]


def recentre(values: Array, centres: Array, back: bool = False) -> Array:
    """Turn the sphere under (N, M, 6) values so that each of N centres lies at zero, or turn it back."""
    values = floats(values)
    out = np.empty_like(values)
    _recentre(values, floats(centres), back, out)
    return out


def directions(longitudes: Array, latitudes: Array) -> Array:
    """Unit vectors, along a new last axis."""
    flat = np.cos(latitudes)
    return np.stack([flat * np.cos(longitudes), flat * np.sin(longitudes), np.sin(latitudes)], axis=-1)
