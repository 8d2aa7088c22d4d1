"""When objects will be above each site's horizon, where to point, and how far off that may be."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import erfa
import numpy as np

from .._kernel import Array
from ..astro import (
    DAY,
    EARTH_ROTATION_RATE,
    POSITION,
    VELOCITY,
    gcrs_to_itrs,
    geodetic_to_itrs,
    local_axes,
    sun_position,
    sunlit_fraction,
)
from ..models import KnownOrbit, OrbitTransitionModel, RangeAzimuthElevation, RightAscensionDeclination, Site
from ..numerics import groups
from ._forecast import Sampled, gaussians_at

_DARK = math.sin(math.radians(-12))  # The Sun's elevation at the end of nautical twilight.
_FRAME_INTERVAL = 600.0  # In half of this, the pole's offset from the z axis misplaces a site by 0.4 m.
_HALVINGS = 21  # These take the longest interval between samples below a millisecond.
_LOOKS = np.linspace(0, 1, 97)  # Where a pass is tested for light: at most a quarter of an hour apart.


class Passes(NamedTuple):
    """P passes. An axis of three holds the rise, the culmination and the set."""

    orbit: Array  #: The index of each one's orbit.
    site: Array  #: The index of each one's site.
    seconds: Array  #: (P, 3) times.
    cut: Array  #: (P, 2): whether the object is already up at the first time, and still up at the last.
    visible: Array  #: (P, 2): the first and last times that it is sunlit over a dark site, or NaN.
    sunlit: Array  #: Whether at least half of the Sun's disc lights it at culmination.
    dark: Array  #: Whether the site is dark then.
    pointing: Array  #: (P, 3, 5): range, azimuth, elevation, right ascension and declination.
    sigmas: Array  #: (P, 3): on the sky along and across the motion, and in timing, at culmination.


class _Path:
    """Earth-fixed positions between evenly spaced samples, by cubic Hermite interpolation."""

    def __init__(self, seconds: Array, turn: Array, positions: Array, velocities: Array) -> None:
        self._start, self._interval = seconds[:, 0], seconds[:, 1] - seconds[:, 0]
        self.positions = np.einsum("nkij,nkj->nki", turn, positions)
        self.velocities = np.einsum("nkij,nkj->nki", turn, velocities)
        self.velocities -= np.cross([0, 0, EARTH_ROTATION_RATE], self.positions)
        self.last = np.isfinite(positions[..., 0]).sum(axis=1) - 1

    def __call__(self, rows: Array, seconds: Array) -> tuple[Array, Array]:
        interval = self._interval[rows][..., None]
        place = (seconds - self._start[rows]) / self._interval[rows]
        index = np.clip(place.astype(int), 0, self.last[rows] - 1)
        share, first = (place - index)[..., None], self.positions[rows, index]
        change = self.positions[rows, index + 1] - first
        leaving, arriving = (self.velocities[rows, index + each] * interval for each in (0, 1))
        square, cube = 3 * change - 2 * leaving - arriving, leaving + arriving - 2 * change
        positions = first + share * (leaving + share * (square + share * cube))
        return positions, (leaving + share * (2 * square + 3 * share * cube)) / interval


def find_passes(
    orbits: Sequence[KnownOrbit],
    samples: Sampled,
    span: float,
    sites: Sequence[Site],
    min_elevation: float,
    model: OrbitTransitionModel,
) -> Passes:
    """The passes within ``span`` seconds of each orbit's first sample.

    Every maximum of the elevation is found from the sign of its rate, so a pass may be far shorter than the
    interval between samples. One that lasts over a day is cut at each local noon, to give one for each night.
    """
    seconds, states = samples
    turn, sun = _rotations(seconds), sun_position(seconds)
    path = _Path(seconds, turn, states[..., POSITION], states[..., VELOCITY])
    sun_path = _Path(seconds, turn, sun, np.gradient(sun, axis=1) / np.gradient(seconds, axis=1)[..., None])
    ends = np.minimum(seconds[:, 0] + span, seconds[np.arange(len(seconds)), path.last])
    found = []
    for index, site in enumerate(sites):
        sky = _Sky(site, path, sun_path)
        rows, times, cut = sky.passes(seconds, ends, math.sin(min_elevation))
        light = sky.light(rows, times[:, 1])
        found.append((rows, np.full(len(rows), index), times, cut, sky.visible(rows, times), *light))
    rows, site_of, times, cut, visible, sunlit, dark = map(np.concatenate, zip(*found, strict=True))
    pointing, sigmas = _pointing(orbits, sites, rows, site_of, times, model)
    return Passes(rows, site_of, times, cut, visible, sunlit, dark, pointing, sigmas)


def _rotations(seconds: Array) -> Array:
    """From GCRS to Earth-fixed axes. The costly precession and nutation are shared among nearby times."""
    shared = np.round(seconds / _FRAME_INTERVAL) * _FRAME_INTERVAL
    return erfa.rz(EARTH_ROTATION_RATE * (seconds - shared), gcrs_to_itrs(shared))


def _bisect(holds: Callable[[Array], Array], inside: Array, outside: Array) -> Array:
    """The times nearest to ``outside`` at which a condition still holds, as it does at ``inside``."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        within = holds(middle)
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return inside


class _Sky:
    """The objects and the Sun, seen from one site. Elevations are given by their sines."""

    def __init__(self, site: Site, path: _Path, sun: _Path) -> None:
        latitude, longitude = math.radians(site.latitude_deg), math.radians(site.longitude_deg)
        self._place = geodetic_to_itrs(latitude, longitude, site.height_m)
        self._up, self._path, self._sun = local_axes(latitude, longitude)[2], path, sun
        self._noon = -longitude / math.tau * DAY  # Seconds count from noon at Greenwich, to about a minute.

    def _sines(self, positions: Array) -> Array:
        lines = positions - self._place
        return lines @ self._up / np.sqrt(np.vecdot(lines, lines))

    def _climbing(self, positions: Array, velocities: Array) -> Array:
        lines = positions - self._place
        return velocities @ self._up * np.vecdot(lines, lines) > lines @ self._up * np.vecdot(
            lines, velocities
        )

    def _turning_points(self, seconds: Array, ends: Array) -> tuple[Array, Array]:
        """Rows and times, in order, between which the elevation only rises or only falls."""
        climbing = self._climbing(self._path.positions, self._path.velocities)
        rows, at = np.nonzero((climbing[:, 1:] != climbing[:, :-1]) & (seconds[:, :-1] < ends[:, None]))
        before = climbing[rows, at]
        times = _bisect(
            lambda times: self._climbing(*self._path(rows, times)) == before,
            seconds[rows, at],
            seconds[rows, at + 1],
        )
        flying, within = np.flatnonzero(self._path.last > 0), times < ends[rows]
        rows, times = (
            np.r_[flying, rows[within], flying],
            np.r_[seconds[flying, 0], times[within], ends[flying]],
        )
        order = np.lexsort((times, rows))
        return rows[order], times[order]

    def passes(self, seconds: Array, ends: Array, lowest: float) -> tuple[Array, Array, Array]:
        """Each pass's row, its three times, and which of its ends are cut."""
        rows, times = self._turning_points(seconds, ends)
        sines = self._sines(self._path(rows, times)[0])
        up, opens, closes = sines > lowest, np.diff(rows, prepend=-1) != 0, np.diff(rows, append=-1) != 0
        first = np.flatnonzero(up & (opens | ~np.roll(up, 1)))
        last = np.flatnonzero(up & (closes | ~np.roll(up, -1)))
        inside, cuts = np.c_[first, last], np.c_[opens[first], closes[last]]
        outside = np.where(cuts, inside, inside + np.array([-1, 1]))
        edges = times[inside], times[outside]
        for _ in range(2):  # Turning points may be days apart.
            crossing = _bisect(lambda at: self._sines(self._path(rows[inside], at)[0]) > lowest, *edges)
            edges = crossing, crossing + (edges[1] - edges[0]) / 2**_HALVINGS
        found = []
        for (a, b), (rise, fall), (early, late) in zip(inside.tolist(), crossing, cuts, strict=True):
            stops, turns = [rise, *self._noons(rise, fall), fall], times[a : b + 1]
            if len(stops) == 2:
                found.append((rows[a], rise, turns[sines[a : b + 1].argmax()], fall, early, late))
                continue
            for start, end in pairwise(stops):
                within = np.clip(np.r_[start, turns, end], start, end)
                top = within[self._sines(self._path(rows[a : a + 1], within)[0]).argmax()]
                found.append((rows[a], start, top, end, early or start > rise, late or end < fall))
        table = np.array(found, dtype=float).reshape(-1, 6)
        return table[:, 0].astype(int), table[:, 1:4], table[:, 4:] > 0

    def _noons(self, start: float, end: float) -> list[float]:
        if end - start <= DAY:
            return []
        days = range(math.floor((start - self._noon) / DAY) + 1, math.ceil((end - self._noon) / DAY))
        return [self._noon + day * DAY for day in days]

    def light(self, rows: Array, seconds: Array) -> tuple[Array, Array]:
        """Whether the objects are sunlit, and whether the site is dark."""
        sun = self._sun(rows, seconds)[0]
        return sunlit_fraction(self._path(rows, seconds)[0], sun) >= 0.5, self._sines(sun) < _DARK

    def visible(self, rows: Array, times: Array) -> Array:
        """The first and last times in each pass at which both hold."""
        looks = times[:, :1] + (times[:, 2:] - times[:, :1]) * _LOOKS
        seen = np.logical_and(*self.light(rows[:, None], looks))
        inside = np.c_[seen.argmax(axis=1), len(_LOOKS) - 1 - seen[:, ::-1].argmax(axis=1)]
        outside = np.clip(inside + np.array([-1, 1]), 0, len(_LOOKS) - 1)
        edges = _bisect(
            lambda at: np.logical_and(*self.light(rows[:, None], at)),
            *(np.take_along_axis(looks, each, 1) for each in (inside, outside)),
        )
        return np.where(seen.any(axis=1, keepdims=True), edges, np.nan)


def _pointing(
    orbits: Sequence[KnownOrbit],
    sites: Sequence[Site],
    rows: Array,
    site_of: Array,
    seconds: Array,
    model: OrbitTransitionModel,
) -> tuple[Array, Array]:
    """The pointing and its sigmas, from orbits that are propagated to the very times."""
    pointing, sigmas = np.empty((len(rows), 3, 5)), np.empty((len(rows), 3))
    if not len(rows):
        return pointing, sigmas
    each_orbit = groups(rows)
    padded = np.array([np.resize(own, max(map(len, each_orbit))) for own in each_orbit])
    moved = gaussians_at(
        [orbits[row] for row in rows[padded[:, 0]]], seconds[padded].reshape(len(padded), -1), model
    )
    states, covars = np.empty((len(rows), 3, 6)), np.empty((len(rows), 3, 3))
    states[padded] = moved[0].reshape(*padded.shape, 3, 6)
    covars[padded] = moved[1][:, 1::3, POSITION, POSITION]
    for own in groups(site_of):
        given = sites[site_of[own[0]]]
        site = Site(given.name, given.latitude_deg, given.longitude_deg, given.height_m)  # It has no biases.
        radar = RangeAzimuthElevation(site=site, noise_covar=np.diag([1e4, 1e-8, 1e-8]))
        telescope = RightAscensionDeclination(site=site, noise_covar=1e-10 * np.eye(2))
        at = states[own].reshape(-1, 1, 6), seconds[own].ravel()
        pointing[own] = np.dstack([radar.measure(*at), telescope.measure(*at)]).reshape(-1, 3, 5)
        observers = telescope.sight_lines(pointing[own, 1, 3:], seconds[own, 1])[0]
        sigmas[own] = _sigmas(states[own, 1], observers, covars[own])
    return pointing, sigmas


def _sigmas(states: Array, observers: Array, covars: Array) -> Array:
    """Position covariances as angles along and across the motion among the stars, and as a time."""
    lines, velocities = (states - observers)[:, POSITION], states[:, VELOCITY]
    across = np.cross(lines, (states - observers)[:, VELOCITY])
    axes = np.stack([np.cross(across, lines), across, velocities], axis=1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    scales = np.linalg.norm(np.stack([lines, lines, velocities], axis=1), axis=2)
    return np.sqrt(np.vecdot(axes @ covars, axes)) / scales
