"""Air density from NRLMSISE-00, tabulated a day at a time so that an integrator can afford it.

Compiled code uses it in two steps::

    table = density_table(start, end, weather)        # in Python, once for a batch of spans
    density, gradient = density_at(table, t, x, y, z)  # in a kernel, at each point

``table`` is a tuple of two arrays, to be passed on whole. ``t`` is in TT seconds and ``x, y, z`` is an
Earth-fixed position in metres. ``density`` is in kg/m^3, and ``gradient`` is d ln(density) / d height, per
metre. The density is continuous in space and time, and both are zero above ``TOP``.

Within the spans, the result does not depend on what else the table covers. Outside them it comes from a
nearby day that the table does cover, so the spans should include any overshoot of the integrator. Pass
only the spans of orbits that dip below ``TOP``: each new day takes some 60 ms, and may warn.

The model is that of Picone, Hedin, Drob and Aikin, "NRLMSISE-00 empirical model of the atmosphere:
Statistical comparisons and scientific issues" (2002), with anomalous oxygen and the daily Ap.
"""

import math
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, floats, kernel

from ._celestrak import FIRST_DATE
from ._constants import DAY, EARTH_FLATTENING, EARTH_RADIUS
from ._frames import gcrs_to_itrs
from ._shapes import rows, spread
from ._space_weather import SpaceWeather, daily_indices, warn_unless_observed
from ._time import offset_at_clock

DensityTable: TypeAlias = tuple[Array, Array]

#: The geodetic height in metres above which there is no air. Drag there is far below radiation pressure.
TOP = 2500e3
_BOTTOM = 80e3  # Below this, the lowest scale height continues to the ground.

# The table's nodes, between which the logarithm of the density is linear to about 1%. Times lie in the
# middle of each eighth of a TT day, so one day's indices give way to the next's evenly about midnight.
_TIMES, _LATITUDES, _HOURS, _HEIGHTS = 8, 19, 24, 64
_LOG_STEP = math.log(TOP / _BOTTOM) / (_HEIGHTS - 1)
_HOUR_STRIDE = _HEIGHTS
_LATITUDE_STRIDE = (_HOURS + 1) * _HOUR_STRIDE  # The first hour is repeated at the end.
_TIME_STRIDE = _LATITUDES * _LATITUDE_STRIDE
# The model is run on fewer nodes: it has three harmonics in local time, and one in universal time.
_MODEL_TIMES, _MODEL_LATITUDES, _MODEL_HOURS, _MODEL_HEIGHTS = 4, 13, 10, 30
# ln(density) is stored in 16 bits, as thousandths above this, which makes a day half a megabyte.
_LOG_ORIGIN, _LOG_UNIT = -27.0, 1e-3

_KEPT_DAYS = 256
_KEPT_TABLES, _LONGEST_KEPT_TABLE = 8, 32  # Each of the two caches holds at most 125 MB.
_REACH = 0.5 / _TIMES + 1 / DAY  # in days: to the next node, and a second for rounding
_LIMIT = 1e10  # seconds: some three centuries
_ECCENTRICITY_SQUARED = EARTH_FLATTENING * (2 - EARTH_FLATTENING)
_SHIPPED = SpaceWeather()


def _periodic_weights(count: int, phases: Array) -> Array:
    """Trigonometric interpolation from ``count`` even samples of a cycle to ``phases``, in cycles."""
    harmonics = np.fft.fftfreq(count, 1 / count)
    lags = phases[:, None] - np.arange(count) / count
    return np.cos(2 * np.pi * lags[..., None] * harmonics).mean(axis=-1)


@cache
def _refinement() -> tuple[Array, list[Array]]:
    """The model's heights in km, and for each axis the matrix from the model's nodes to the table's."""
    from scipy.interpolate import CubicSpline

    def spline(nodes: Array, count: int) -> Array:
        return CubicSpline(nodes, np.eye(len(nodes)))(np.linspace(0, 1, count))

    levels = np.linspace(0, 1, _MODEL_HEIGHTS) ** 1.15  # closer where the temperature climbs
    heights = spline(levels, _HEIGHTS)
    # A chord lies off its curve by a twelfth of the second difference, on average: take that bias out.
    heights[1:-1] -= np.diff(heights, 2, axis=0) / 12
    return _BOTTOM / 1e3 * (TOP / _BOTTOM) ** levels, [
        _periodic_weights(_MODEL_TIMES, (np.arange(_TIMES) + 0.5) / _TIMES),
        spline(np.linspace(0, 1, _MODEL_LATITUDES), _LATITUDES),
        _periodic_weights(_MODEL_HOURS, np.arange(_HOURS + 1) / _HOURS),
        heights,
    ]


@lru_cache(maxsize=_KEPT_DAYS)
def _day(day: int, flux: float, mean_flux: float, ap: float) -> Array:
    """The flattened table of one day, counted from 1 January 2000."""
    import pymsis

    heights, matrices = _refinement()
    # The model breaks down beyond the record, where Ap reaches 280 and the flux 0.57 to 2.1 times its mean.
    flux, ap = min(max(flux, 0.5 * mean_flux), 2.2 * mean_flux), min(ap, 280.0)
    clock, latitude, local, height = (
        axis.ravel()
        for axis in np.meshgrid(
            np.arange(_MODEL_TIMES) * (int(DAY) // _MODEL_TIMES),
            np.linspace(-90, 90, _MODEL_LATITUDES),
            np.arange(_MODEL_HOURS) / _MODEL_HOURS,
            heights,
            indexing="ij",
        )
    )
    # The kernel reckons local time from TT, so the longitudes make up for TT - UTC.
    longitude = 360 * ((local - (clock + offset_at_clock(day * DAY)) / DAY) % 1)
    times = FIRST_DATE + np.timedelta64(day, "D") + clock.astype("timedelta64[s]")
    # Given all three indices, pymsis downloads nothing. It holds a lock around its Fortran.
    indices = np.full(len(times), flux), np.full(len(times), mean_flux), np.full((len(times), 7), ap)
    density = pymsis.calculate(times, longitude, latitude, height, *indices, version=0)[:, 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(density.astype(np.float64)).reshape(-1, _MODEL_HEIGHTS)
    # In a great storm the model can still fail near 110 km over the poles.
    for column in np.flatnonzero(~np.isfinite(logs).all(axis=1)):
        good = np.isfinite(logs[column])
        logs[column] = np.interp(heights, heights[good], logs[column, good])
    logs = logs.reshape(_MODEL_TIMES, _MODEL_LATITUDES, _MODEL_HOURS, _MODEL_HEIGHTS)
    for matrix in matrices:
        logs = np.tensordot(logs, matrix, axes=(0, 1))
    return np.rint((logs.ravel() - _LOG_ORIGIN) / _LOG_UNIT).astype(np.int16)


@lru_cache(maxsize=_KEPT_TABLES)
def _joined(packed_days: bytes, weather: SpaceWeather) -> DensityTable:
    """The days' tables end to end, and an index: the first day, then the place of each day from it on."""
    days = np.frombuffer(packed_days, dtype=np.int64)
    indices = daily_indices(weather, days).tolist()
    values = np.concatenate([_day(day, *row) for day, row in zip(days.tolist(), indices, strict=True)])
    places = np.searchsorted(days, np.arange(days[0], days[-1] + 1))
    return values, np.concatenate([days[:1], places])


@kernel
def _days_needed(start: Array, end: Array) -> tuple[Array, int, int]:
    """The days whose nodes the spans use, and the first and last that they enter. None if out of range."""
    earliest, latest = math.inf, -math.inf
    for i in range(len(start)):
        if not (abs(start[i]) < _LIMIT and abs(end[i]) < _LIMIT):
            return np.zeros(0, dtype=np.int64), 0, 0
        earliest, latest = min(earliest, start[i], end[i]), max(latest, start[i], end[i])
    origin = math.floor(earliest / DAY + 0.5 - _REACH)
    needed = np.zeros(math.floor(latest / DAY + 0.5 + _REACH) - origin + 1, dtype=np.bool_)
    for i in range(len(start)):
        first = math.floor(min(start[i], end[i]) / DAY + 0.5 - _REACH)
        last = math.floor(max(start[i], end[i]) / DAY + 0.5 + _REACH)
        needed[first - origin : last - origin + 1] = True
    return np.flatnonzero(needed) + origin, math.floor(earliest / DAY + 0.5), math.floor(latest / DAY + 0.5)


def density_table(start: Array, end: Array, weather: SpaceWeather | None = None) -> DensityTable:
    """What :func:`density_at` needs from each ``start`` (N,) to its ``end`` (N,), in either order.

    With no spans, the table gives zero density everywhere. The arrays are shared: do not write to them.
    """
    if weather is None:
        weather = _SHIPPED
    elif not isinstance(weather, SpaceWeather):
        raise TypeError(f"weather must be None or come from SpaceWeather.from_file, not {weather!r}")
    if len(start) == 0:
        return np.zeros(0, dtype=np.int16), np.zeros(2, dtype=np.int64)
    days, first, last = _days_needed(floats(start), floats(end, start.shape))
    if len(days) == 0:
        raise ValueError(
            "times must be TT seconds within three centuries of J2000; convert datetimes with to_seconds"
        )
    warn_unless_observed(weather, first, last)
    join = _joined if len(days) <= _LONGEST_KEPT_TABLE else _joined.__wrapped__
    return join(days.tobytes(), weather)


@kernel
def _quarter_turns(opposite: float, adjacent: float) -> float:
    """The angle from 0 to 1 of two sides that are not negative: within 0.001, and exact at both ends."""
    tangent = (opposite - adjacent) / (opposite + adjacent + 1e-9)  # of the angle less 45 degrees
    square = tangent * tangent
    return 0.5 + tangent * (0.5 + (1 - square) * (0.1340 - 0.0505 * square))


@kernel
def _across(values: Array, at: int, north: float, east: float) -> float:
    """Bilinear interpolation in latitude and local time, from the corner ``at``."""
    south_west, south_east = float(values[np.uint64(at)]), float(values[np.uint64(at + _HOUR_STRIDE)])
    at += _LATITUDE_STRIDE
    north_west, north_east = float(values[np.uint64(at)]), float(values[np.uint64(at + _HOUR_STRIDE)])
    southern = south_west + east * (south_east - south_west)
    return southern + north * (north_west + east * (north_east - north_west) - southern)


@kernel
def _slice_of(index: Array, node: int) -> int:
    """Where the values of a time node begin. Nodes count from the first of 1 January 2000."""
    day = min(max(node // _TIMES - index[0], 0), len(index) - 2)
    return (index[day + 1] * _TIMES + node % _TIMES) * _TIME_STRIDE


@kernel
def density_at(table: DensityTable, seconds: float, x: float, y: float, z: float) -> tuple[float, float]:
    """The density, and the height gradient of its logarithm, at an Earth-fixed position."""
    values, index = table
    axial = math.sqrt(x * x + y * y)
    radius = math.sqrt(x * x + y * y + z * z)
    if not (radius < EARTH_RADIUS + TOP and abs(seconds) < _LIMIT and len(values)):
        return 0.0, 0.0
    # This normal to the ellipsoid is good to 1e-5 rad, and the height's error is of second order in that.
    across = axial * (1 - _ECCENTRICITY_SQUARED * EARTH_RADIUS / max(radius, EARTH_RADIUS / 2))
    scale = 1 / math.sqrt(across * across + z * z + 1e-9)
    cosine, sine = across * scale, z * scale
    height = axial * cosine + z * sine - EARTH_RADIUS * math.sqrt(1 - _ECCENTRICITY_SQUARED * sine * sine)
    if height >= TOP:
        return 0.0, 0.0

    days = seconds * (1 / DAY) + 0.5
    node = math.floor(days * _TIMES - 0.5)
    later = days * _TIMES - 0.5 - node
    north = (1 + math.copysign(_quarter_turns(abs(z), across), z)) * ((_LATITUDES - 1) / 2)
    longitude = _quarter_turns(abs(y), abs(x))
    local = math.copysign(longitude if x >= 0 else 2 - longitude, y) / 4 + days
    east = (local - math.floor(local)) * _HOURS
    clamped = max(height, _BOTTOM)
    up = math.log(clamped * (1 / _BOTTOM)) * (1 / _LOG_STEP)
    row, hour, level = min(int(north), _LATITUDES - 2), min(int(east), _HOURS - 1), min(int(up), _HEIGHTS - 2)
    north, east, up = north - row, east - hour, up - level

    corner = row * _LATITUDE_STRIDE + hour * _HOUR_STRIDE + level
    before, after = _slice_of(index, node) + corner, _slice_of(index, node + 1) + corner
    below, above = _across(values, before, north, east), _across(values, before + 1, north, east)
    below += later * (_across(values, after, north, east) - below)
    above += later * (_across(values, after + 1, north, east) - above)
    gradient = (above - below) * (_LOG_UNIT / _LOG_STEP) / clamped
    logarithm = _LOG_ORIGIN + _LOG_UNIT * (below + up * (above - below))
    density = math.exp(logarithm + gradient * (max(height, 0.0) - clamped))
    # The top layer fades to nothing. The gradient leaves that out, since it would grow without bound.
    return density * (1 - up) if level == _HEIGHTS - 2 else density, gradient


@kernel
def _densities(table: DensityTable, seconds: Array, positions: Array, out: Array) -> None:
    for i in range(len(seconds)):
        out[i] = density_at(table, seconds[i], positions[i, 0], positions[i, 1], positions[i, 2])[0]


def thermosphere_density(
    positions: ArrayLike, seconds: ArrayLike, weather: SpaceWeather | None = None
) -> Array:
    """Air density in kg/m^3 by NRLMSISE-00, with each day's solar and geomagnetic activity.

    It is interpolated in the table that precise propagation uses, and is zero above 2,500 km.

    Parameters
    ----------
    positions : (..., 3)
        In GCRS, in metres. One that is not finite gives NaN.
    seconds : (...) or float
        TT seconds since J2000.
    weather : SpaceWeather, optional
        The indices. By default, those of the shipped table.
    """
    flat, shape = rows(positions, "positions", 3)
    times = spread(seconds, shape, "seconds")
    known = np.isfinite(flat).all(axis=1) & np.isfinite(times)
    density = np.where(known, 0.0, np.nan)
    low = known & (np.linalg.norm(flat, axis=1) < EARTH_RADIUS + TOP)
    times, inside = times[low], np.empty(np.count_nonzero(low))
    table = density_table(times, times, weather)
    _densities(table, times, floats(np.einsum("nij,nj->ni", gcrs_to_itrs(times), flat[low])), inside)
    density[low] = inside
    return density.reshape(shape)
