"""Kernels for what a ground site sees: light time, refraction and aberration."""

import math
from functools import cache, lru_cache

import numpy as np

from .._kernel import Array, floats, kernel
from ..astro import (
    ARCSEC,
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
# What a site can measure. A model's `columns` list some of these, in this order.
# Longitude is right ascension or azimuth.
RANGE, LONGITUDE, LATITUDE, RANGE_RATE, LONGITUDE_RATE, LATITUDE_RATE = range(6)

_RATE_STEP_S = 0.05  # Of the central differences: chosen, and far shorter than any pass.
_ATMOSPHERE_M = 8000.0  # The scale height of air near the ground.
Columns = tuple[int, ...]
# A group's points are the columns of a work array, so that loops over them vectorise. Its rows are position,
# velocity, gravity's term, the line of sight, its length and its rate.
_SPEED, _GRAVITY, _X, _Y, _Z, _LENGTH, _RATE, _WORK_ROWS = 3, 6, 7, 8, 9, 10, 11, 14
_Vector = tuple[float, float, float]


def geometry(site: Site, seconds: Array) -> Array:
    """Where the site is and how it is turned when it writes these time tags: shape (N, 7, 3)."""
    seconds = floats(seconds).ravel()
    return _cached_geometry(site, seconds.tobytes()) if len(seconds) < 5000 else _geometry(site, seconds)


@lru_cache(maxsize=32)
def _cached_geometry(site: Site, seconds: bytes) -> Array:
    return _geometry(site, np.frombuffer(seconds))


def _geometry(site: Site, seconds: Array) -> Array:
    times, repeat = np.unique(seconds, return_inverse=True) if len(seconds) > 1 else (seconds, slice(None))
    times = times - site.time_bias_s
    result = _earth_fixed(site) @ gcrs_to_itrs(times)
    if site.aberration:
        result[:, ABERRATION] = earth_velocity(times) / SPEED_OF_LIGHT
    return result[repeat]


@lru_cache(maxsize=256)  # A site cannot be changed.
def _earth_fixed(site: Site) -> Array:
    latitude, longitude = math.radians(site.latitude_deg), math.radians(site.longitude_deg)
    fixed = np.zeros((7, 3))
    fixed[POSITION] = geodetic_to_itrs(latitude, longitude, site.height_m)
    fixed[SPIN, 2] = EARTH_ROTATION_RATE
    fixed[VELOCITY] = np.cross(fixed[SPIN], fixed[POSITION])
    fixed[EAST : UP + 1] = local_axes(latitude, longitude)
    return fixed


def biases(site: Site, horizon: bool) -> Array:
    """Reported minus true, for all that a site can measure."""
    if horizon:
        longitude, latitude = site.azimuth_bias_arcsec, site.elevation_bias_arcsec
    else:
        longitude, latitude = site.ra_bias_arcsec, site.dec_bias_arcsec
    return np.array([site.range_bias_m, longitude * ARCSEC, latitude * ARCSEC, 0, 0, 0])


def atmosphere(site: Site, radio: bool) -> tuple[float, float]:
    """Refractivity at the site and range delay at the zenith, for a standard atmosphere."""
    if not site.refraction:
        return 0.0, 0.0
    if radio:
        return 3.15e-4 * math.exp(-site.height_m / 7350), 2.4 * math.exp(-site.height_m / _ATMOSPHERE_M)
    return 2.78e-4 * math.exp(-site.height_m / 10100), 0.0


@lru_cache(maxsize=256)
def _corrections(site: Site, horizon: bool, radio: bool) -> tuple[Array, float, float, float, bool]:
    return biases(site, horizon), -float(site.time_bias_s), *atmosphere(site, radio), horizon


@cache
def _places(columns: Columns) -> Array:
    """The column of each thing that a site can measure, or -1."""
    return np.array([columns.index(each) if each in columns else -1 for each in range(6)])


@cache
def position_rows(mapping: tuple[int, ...], ndim: int) -> Array:
    if len(mapping) != 3 or not all(-ndim <= row < ndim - 1 for row in mapping):
        raise ValueError(
            f"mapping must give the three rows of position, each followed by its velocity, in a state of "
            f"{ndim} values, such as (0, 2, 4), not {mapping}"
        )
    return np.array(mapping, dtype=np.int64)


def _measurements(values: Array, ndim: int, columns: Columns) -> Array:
    values = floats(values)
    if values.ndim != ndim or values.shape[-1] != len(columns):
        shape = f"({'N, M' if ndim == 3 else 'N'}, {len(columns)})"
        raise ValueError(f"These measurements must have shape {shape}, not {values.shape}")
    return values


@kernel
def _turned(sites: Array, k: int, row: int, time: float) -> _Vector:
    """A row of a site's geometry, carried by the Earth's rotation for a short time."""
    x, y, z = sites[k, row, 0], sites[k, row, 1], sites[k, row, 2]
    a, b, c = sites[k, SPIN, 0], sites[k, SPIN, 1], sites[k, SPIN, 2]
    return x + time * (b * z - c * y), y + time * (c * x - a * z), z + time * (a * y - b * x)


@kernel
def _angle(y: float, x: float) -> float:
    """``atan2``, by its series where that is exact to rounding. Neighbouring points mostly take that."""
    if not abs(y) < x / 32:
        return math.atan2(y, x)
    ratio = y / x
    square = ratio * ratio
    series = 1 / 3 - square * (1 / 5 - square * (1 / 7 - square * (1 / 9 - square / 11)))
    return ratio - ratio * square * series


@kernel
def _rates(x: float, y: float, z: float, vx: float, vy: float, vz: float) -> _Vector:
    """The rates of a moving vector's length, longitude and latitude."""
    flat_squared = max(x * x + y * y, 1e-200)
    flat, squared = math.sqrt(flat_squared), flat_squared + z * z
    outward = (x * vx + y * vy) / flat
    return (
        (flat * outward + z * vz) / math.sqrt(squared),
        (x * vy - y * vx) / flat_squared,
        (flat * vz - z * outward) / squared,
    )


@kernel
def _light_time(sites: Array, k: int, lead: float, later: float, work: Array) -> None:
    """Find the lines to where the points were when light left them, ``later`` than the site's geometry."""
    sx = sites[k, POSITION, 0] + sites[k, VELOCITY, 0] * later
    sy = sites[k, POSITION, 1] + sites[k, VELOCITY, 1] * later
    sz = sites[k, POSITION, 2] + sites[k, VELOCITY, 2] * later
    for j in range(work.shape[1]):
        x = y = z = distance = 0.0
        for _ in range(3):
            time = lead + later - distance * (1 / SPEED_OF_LIGHT)
            curvature = 1 + work[_GRAVITY, j] * time * time
            x = work[0, j] * curvature - sx + work[_SPEED, j] * time
            y = work[1, j] * curvature - sy + work[_SPEED + 1, j] * time
            z = work[2, j] * curvature - sz + work[_SPEED + 2, j] * time
            distance = math.sqrt(x * x + y * y + z * z)
        work[_X, j], work[_Y, j], work[_Z, j], work[_LENGTH, j] = x, y, z, distance


@kernel
def _refract(up: _Vector, refractivity: float, delay: float, work: Array) -> None:
    """Apply refraction and tropospheric delay to the lines of sight."""
    for j in range(work.shape[1]):
        x, y, z, distance = work[_X, j], work[_Y, j], work[_Z, j], work[_LENGTH, j]
        height = x * up[0] + y * up[1] + z * up[2]
        sine = height / distance
        low = sine if sine > -0.01 else -0.01
        airmass = 1 / (low + 0.0016 / (low + 0.0475))
        # A near object's light leaves inside the path of a star's, and is refracted a little less.
        refraction = refractivity * airmass * distance / (distance + _ATMOSPHERE_M * airmass)
        delayed = 1 + delay * airmass / distance
        work[_X, j] = delayed * (x + refraction * (distance * up[0] - sine * x))
        work[_Y, j] = delayed * (y + refraction * (distance * up[1] - sine * y))
        work[_Z, j] = delayed * (z + refraction * (distance * up[2] - sine * z))
        work[_LENGTH, j] = delayed * distance


@kernel
def _report(work: Array, bias: Array, places: Array, rates: bool, k: int, out: Array) -> None:
    """Write the lines of sight as the measurements ``out[k]``."""
    # Angles are found from those of an earlier point nearby, because small ones are quick.
    near_x = near_y = near_flat = near_z = near_longitude = near_latitude = 0.0
    for j in range(work.shape[1]):
        x, y, z = work[_X, j], work[_Y, j], work[_Z, j]
        flat = math.sqrt(x * x + y * y)
        across, along = near_x * y - near_y * x, near_x * x + near_y * y
        above, ahead = near_flat * z - near_z * flat, near_flat * flat + near_z * z
        if abs(across) < along / 32 and abs(above) < ahead / 32 and abs(near_longitude) < 3.1:
            longitude = near_longitude + _angle(across, along)
            latitude = near_latitude + _angle(above, ahead)
        else:
            longitude, latitude = math.atan2(y, x), math.atan2(z, flat)
            near_x, near_y, near_flat, near_z = x, y, flat, z
            near_longitude, near_latitude = longitude, latitude
        if places[RANGE] >= 0:
            out[k, j, places[RANGE]] = work[_LENGTH, j] + bias[RANGE]
        out[k, j, places[LONGITUDE]] = longitude + bias[LONGITUDE]
        out[k, j, places[LATITUDE]] = latitude + bias[LATITUDE]
        if rates:
            moving = _rates(x, y, z, work[_RATE, j], work[_RATE + 1, j], work[_RATE + 2, j])
            for i in range(3):
                if places[RANGE_RATE + i] >= 0:
                    out[k, j, places[RANGE_RATE + i]] = moving[i]


@kernel
def _observe(
    states: Array,
    rows: Array,
    sites: Array,
    bias: Array,
    lead: float,
    refractivity: float,
    delay: float,
    horizon: bool,
    places: Array,
    work: Array,
    out: Array,
) -> None:
    """The states are ``lead`` older than the sites' geometry. Rates are central differences."""
    count, rates = states.shape[1], places[RANGE_RATE] >= 0 or places[LONGITUDE_RATE] >= 0
    for k in range(states.shape[0]):
        for j in range(count):
            square = 0.0
            for axis in range(3):
                position = states[k, j, rows[axis]]
                work[axis, j], work[_SPEED + axis, j] = position, states[k, j, rows[axis] + 1]
                work[_RATE + axis, j] = 0.0
                square += position * position
            work[_GRAVITY, j] = -0.5 * MU_EARTH / (square * math.sqrt(square))
        for stage in range(0 if rates else 2, 3):
            step = (-1.0, 1.0, 0.0)[stage]
            later = step * _RATE_STEP_S
            _light_time(sites, k, lead, later, work)
            up = _turned(sites, k, int(UP), later)
            if refractivity > 0:
                _refract(up, refractivity, delay, work)
            north, east = _turned(sites, k, int(NORTH), later), _turned(sites, k, int(EAST), later)
            for j in range(count):
                x, y, z, distance = work[_X, j], work[_Y, j], work[_Z, j], work[_LENGTH, j]
                if horizon:
                    x, y, z = (
                        x * north[0] + y * north[1] + z * north[2],
                        x * east[0] + y * east[1] + z * east[2],
                        x * up[0] + y * up[1] + z * up[2],
                    )
                else:
                    x -= distance * sites[k, ABERRATION, 0]
                    y -= distance * sites[k, ABERRATION, 1]
                    z -= distance * sites[k, ABERRATION, 2]
                work[_X, j], work[_Y, j], work[_Z, j] = x, y, z
            for j in range(count if rates else 0):
                x, y, z = work[_X, j], work[_Y, j], work[_Z, j]
                scale = work[_LENGTH, j] / math.sqrt(x * x + y * y + z * z)
                for axis in range(3):
                    work[_X + axis, j] *= scale
                    work[_RATE + axis, j] += step / (2 * _RATE_STEP_S) * work[_X + axis, j]
        _report(work, bias, places, rates, k, out)


def observe(
    site: Site,
    states: Array,
    seconds: Array,
    horizon: bool,
    radio: bool,
    mapping: tuple[int, ...],
    columns: Columns,
) -> Array:
    """What the site reports (N, M, m) of (N, M, n) states at N time tags."""
    states = floats(states)
    count, size, ndim = states.shape
    rows, sites = position_rows(mapping, ndim), floats(geometry(site, seconds), (count, 7, 3))
    work, out = np.empty((_WORK_ROWS, size)), np.empty((count, size, len(columns)))
    _observe(states, rows, sites, *_corrections(site, horizon, radio), _places(columns), work, out)
    return out


@kernel
def _recentre(values: Array, centres: Array, places: Array, back: bool, out: Array) -> None:
    at, rate_at = places[LONGITUDE], places[LONGITUDE_RATE]  # Latitude follows each.
    sign = 1.0 if back else -1.0
    for k in range(values.shape[0]):
        sine, cosine = -sign * math.sin(centres[k, at + 1]), math.cos(centres[k, at + 1])
        for j in range(values.shape[1]):
            for column in places[RANGE], places[RANGE_RATE]:
                if column >= 0:
                    out[k, j, column] = values[k, j, column] + sign * centres[k, column]
            longitude = values[k, j, at] if back else values[k, j, at] - centres[k, at]
            so, co = math.sin(longitude), math.cos(longitude)
            sa, ca = math.sin(values[k, j, at + 1]), math.cos(values[k, j, at + 1])
            x, y, z = cosine * ca * co + sine * sa, ca * so, cosine * sa - sine * ca * co
            longitude = _angle(y, x)
            if back:
                longitude += centres[k, at]
                longitude -= 2 * math.pi * np.rint(longitude / (2 * math.pi))
            out[k, j, at], out[k, j, at + 1] = longitude, _angle(z, math.sqrt(x * x + y * y))
            if rate_at >= 0:
                east, north = values[k, j, rate_at], values[k, j, rate_at + 1]
                centre_east, centre_north = centres[k, rate_at] * cosine, centres[k, rate_at + 1]
                if back:
                    east, north, centre_east, centre_north = (
                        east + centre_east,
                        north + centre_north,
                        0.0,
                        0.0,
                    )
                east *= ca
                vx, vy, vz = -east * so - north * sa * co, east * co - north * sa * so, north * ca
                _outward, east, north = _rates(x, y, z, cosine * vx + sine * vz, vy, cosine * vz - sine * vx)
                out[k, j, rate_at], out[k, j, rate_at + 1] = east - centre_east, north - centre_north


def recentre(values: Array, centres: Array, columns: Columns, back: bool = False) -> Array:
    """The offsets of (N, M, m) values from N centres, on a sphere turned to put each centre at zero.

    With ``back``, the values at those offsets.
    """
    values = _measurements(values, 3, columns)
    out = np.empty(values.shape)
    _recentre(values, floats(centres, (len(values), len(columns))), _places(columns), back, out)
    return out


@kernel
def _local_jacobian(values: Array, places: Array, out: Array) -> None:
    at, rate_at = places[LONGITUDE], places[LONGITUDE_RATE]
    for k in range(len(out)):
        sine, cosine = math.sin(values[k, at + 1]), math.cos(values[k, at + 1])
        for i in range(out.shape[1]):
            out[k, i, i] = cosine if i in (at, rate_at) else 1.0
        if rate_at >= 0:
            out[k, rate_at, at] = -values[k, rate_at + 1] * sine
            out[k, rate_at, at + 1] = -values[k, rate_at] * sine
            out[k, rate_at + 1, at] = values[k, rate_at] * sine * cosine


def local_jacobian(values: Array, columns: Columns) -> Array:
    """The derivative (N, m, m) of the offsets from (N, m) values, at those values."""
    values = _measurements(values, 2, columns)
    out = np.zeros((len(values), len(columns), len(columns)))
    _local_jacobian(values, _places(columns), out)
    return out


@kernel
def _local_rotation(values: Array, centres: Array, places: Array, out: Array) -> None:
    at = places[LONGITUDE]
    for k in range(len(out)):
        sine, cosine = math.sin(centres[k, at + 1]), math.cos(centres[k, at + 1])
        so, co = math.sin(values[k, at] - centres[k, at]), math.cos(values[k, at] - centres[k, at])
        sa, ca = math.sin(values[k, at + 1]), math.cos(values[k, at + 1])
        # Which way something that moves north from the value goes on the turned sphere.
        x, y, z = cosine * ca * co + sine * sa, ca * so, cosine * sa - sine * ca * co
        vx, vy, vz = sine * ca - cosine * sa * co, -sa * so, cosine * ca + sine * sa * co
        _outward, east, north = _rates(x, y, z, vx, vy, vz)
        east *= math.sqrt(x * x + y * y)
        for i in range(out.shape[1]):
            out[k, i, i] = 1.0
        for i in at, places[LONGITUDE_RATE]:
            if i >= 0:
                out[k, i, i] = out[k, i + 1, i + 1] = north
                out[k, i, i + 1], out[k, i + 1, i] = east, -east


def local_rotation(values: Array, centres: Array, columns: Columns) -> Array:
    """Matrices (N, m, m) that turn the axes of offsets from (N, m) values into those from nearby centres."""
    values = _measurements(values, 2, columns)
    out = np.zeros((len(values), len(columns), len(columns)))
    _local_rotation(values, floats(centres, values.shape), _places(columns), out)
    return out


def directions(longitudes: Array, latitudes: Array) -> Array:
    """Unit vectors, along a new last axis."""
    flat = np.cos(latitudes)
    return np.stack([flat * np.cos(longitudes), flat * np.sin(longitudes), np.sin(latitudes)], axis=-1)


def direction_angles(lines: Array) -> Array:
    """The longitudes and latitudes (..., 2) of vectors (..., 3): the inverse of :func:`directions`."""
    x, y, z = lines[..., 0], lines[..., 1], lines[..., 2]
    return np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1)
