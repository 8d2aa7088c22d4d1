"""Rotations between GCRS, ITRS, TEME, a site's horizon and an orbit's own axes."""

import math
import warnings
from bisect import bisect_right
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, kernel

from ._constants import ARCSEC, DAY, J2000_JULIAN_DATE
from ._shapes import rows
from ._time import from_seconds, offset_at_clock

_NUTATION_STEP_S = 900.0  # The series is costly, and a line between times this far apart misses by 1e-12.


def _columns(lines: list[bytes], spans: list[tuple[int, int]]) -> Array:
    """Numbers from fixed-width lines, one row of the result for each span."""
    width = spans[-1][1]
    text = np.array(lines, dtype=f"S{width}").view("S1").reshape(-1, width)
    return np.array([text[:, a:b].copy().view(f"S{b - a}")[:, 0].astype(float) for a, b in spans])


@cache
def _orientation_table() -> Array:
    """Rows of daily seconds, UT1 - TT and the pole's x and y: IERS C04, continued by Bulletin A."""
    lines = Path(astropy_iers_data.IERS_B_FILE).read_bytes().splitlines()
    final = _columns([x for x in lines if x[:1].isdigit()], [(16, 26), (26, 38), (38, 50), (50, 62)])
    lines = Path(astropy_iers_data.IERS_A_FILE).read_bytes().splitlines()
    lines = lines[bisect_right(lines, final[0, -1], key=lambda line: float(line[7:15])) :]
    rapid = _columns([x for x in lines if x[58:68].strip()], [(7, 15), (18, 27), (37, 46), (58, 68)])
    date, x, y, ut1_minus_utc = np.hstack([final, rapid])
    clock = (date - 51544.5) * DAY
    offset = offset_at_clock(clock)
    return np.array([clock + offset, ut1_minus_utc - offset, x * ARCSEC, y * ARCSEC])


@cache
def _warn_past_table() -> None:
    warnings.warn(
        f"Earth orientation is known only to {from_seconds(_orientation_table()[0, -1]):%Y-%m-%d}; later "
        "times use the last values, which can misplace a site by a few hundred metres. "
        "For newer ones: pip install --upgrade astropy-iers-data",
        stacklevel=2,
    )


def check_orientation_known(seconds: Array) -> None:
    """Warn, once in a process, of times past the end of the Earth orientation table."""
    if np.count_nonzero(seconds > _orientation_table()[0, -1]):
        _warn_past_table()


def earth_orientation(seconds: Array) -> tuple[Array, Array, Array]:
    """The Earth rotation angle and the pole's x and y, in radians."""
    table = _orientation_table()
    lag, x, y = (np.interp(seconds, table[0], row) for row in table[1:])
    days = np.floor(seconds / DAY)
    return erfa.era00(J2000_JULIAN_DATE + days, (seconds - days * DAY + lag) / DAY), x, y


def gcrs_to_cirs(seconds: Array) -> Array:
    """Precession and nutation, IAU 2000B. The last row is the pole of date."""
    nodes, shares = np.divmod(np.asarray(seconds) / _NUTATION_STEP_S, 1)
    distinct, index = np.unique(nodes, return_inverse=True)
    ends = np.array(list(map(_cirs_step, distinct.tolist()))).reshape(-1, 2, 3, 3)[index]
    return ends[..., 0, :, :] + shares[..., None, None] * ends[..., 1, :, :]


@lru_cache(maxsize=4096)
def _cirs_step(node: float) -> Array:
    """The matrix at a node, and its change by the next."""
    first, last = erfa.c2i00b(J2000_JULIAN_DATE, np.array([node, node + 1]) * _NUTATION_STEP_S / DAY)
    return np.array([first, last - first])


def _once_each(matrices: Callable[[Array], Array], seconds: ArrayLike) -> Array:
    times = np.asarray(seconds, dtype=np.float64)
    if times.size == 1:
        return matrices(times.reshape(1)).reshape(*times.shape, 3, 3)
    distinct, index = np.unique(times.ravel(), return_inverse=True)
    return matrices(distinct)[index].reshape(*times.shape, 3, 3)


def _gcrs_to_itrs(seconds: Array) -> Array:
    check_orientation_known(seconds)
    angle, x, y = earth_orientation(seconds)
    return erfa.c2tcio(gcrs_to_cirs(seconds), angle, erfa.pom00(x, y, 0.0))


def _teme_to_gcrs(seconds: Array) -> Array:
    # UTC stands in for UT1: the difference of these two angles moves by only 7e-12 rad a second.
    days = (seconds - offset_at_clock(seconds)) / DAY
    angle = erfa.era00(J2000_JULIAN_DATE, days) - erfa.gmst82(J2000_JULIAN_DATE, days)
    return erfa.rz(angle, gcrs_to_cirs(seconds)).swapaxes(-1, -2)


def gcrs_to_itrs(seconds: ArrayLike) -> Array:
    """Matrices (N, 3, 3) that turn GCRS vectors into Earth-fixed ones, at TT ``seconds`` (N,).

    Uses IAU 2000B with UT1 and polar motion from the installed IERS tables. Past their end the last
    values hold, with one warning.
    """
    return _once_each(_gcrs_to_itrs, seconds)


def teme_to_gcrs(seconds: ArrayLike) -> Array:
    """Matrices (N, 3, 3) that turn vectors in SGP4's frame into GCRS, at TT ``seconds`` (N,)."""
    return _once_each(_teme_to_gcrs, seconds)


def _check_latitude(latitude: float) -> None:
    if not abs(latitude) <= math.pi / 2 + 1e-12:
        raise ValueError(f"latitude must be in radians (see numpy.radians), within pi/2, not {latitude}")


def geodetic_to_itrs(latitude: float, longitude: float, height: float) -> Array:
    """The Earth-fixed position (3,) of a WGS-84 latitude and longitude in radians and height in metres."""
    _check_latitude(latitude)
    return erfa.gd2gc(erfa.WGS84, longitude, latitude, height)


def local_axes(latitude: float, longitude: float) -> Array:
    """Rows east, north and up in ITRS, at a geodetic latitude and longitude in radians."""
    _check_latitude(latitude)
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


@kernel
def axes_of(state: Array, axes: Array) -> None:
    """Fill ``axes`` (3, 3) with the radial, along-track and cross-track directions of one state."""
    x, vx, y, vy, z, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    radius = math.sqrt(x * x + y * y + z * z)
    x, y, z = x / radius, y / radius, z / radius
    wx, wy, wz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    if wx * wx + wy * wy + wz * wz <= 1e-24 * (vx * vx + vy * vy + vz * vz):  # no plane: any will do
        wx, wy, wz = (-x * z, -y * z, 1 - z * z) if abs(z) < 0.9 else (1 - x * x, -x * y, -x * z)
    size = math.sqrt(wx * wx + wy * wy + wz * wz)
    wx, wy, wz = wx / size, wy / size, wz / size
    axes[0, 0], axes[0, 1], axes[0, 2] = x, y, z
    axes[1, 0], axes[1, 1], axes[1, 2] = wy * z - wz * y, wz * x - wx * z, wx * y - wy * x
    axes[2, 0], axes[2, 1], axes[2, 2] = wx, wy, wz


@kernel
def _orbit_axes(states: Array, axes: Array) -> None:
    for i in range(len(states)):
        axes_of(states[i], axes[i])


def orbit_axes(states: ArrayLike) -> Array:
    """Rows radial, along-track and cross-track (..., 3, 3) of ``states`` (..., 6)."""
    flat, shape = rows(states)
    axes = np.empty((len(flat), 3, 3))
    _orbit_axes(flat, axes)
    return axes.reshape(*shape, 3, 3)
