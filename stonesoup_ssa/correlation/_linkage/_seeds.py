"""First orbits: through the ends of a tracklet, or through two single points."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..._kernel import Array
from ...astro import EARTH_RADIUS, EARTH_ROTATION_RATE, MU_EARTH, join_state, to_equinoctial
from ...tracklets._chains import log_rate_density
from ._fit import AT, ECCENTRIC, SIZE, WIDTH
from ._sky import (
    ACROSS,
    ANGLE_SIGMA,
    COUNT,
    DENSITY,
    END,
    EPOCH,
    ORIGIN,
    RANGE,
    SENSOR,
    START,
    TIME,
    UNIT,
    Sky,
    earth_fixed,
)

# Most orbits are nearly circular: widths of the prior on each part of the eccentricity. A range needs none.
_NARROW, _BROAD = 0.002, 0.04
_RADII_M = EARTH_RADIUS + np.geomspace(1.5e5, 1e8, 24)  # From re-entry to beyond a Molniya's apogee.
_CLIMBS = np.array([0.0, -0.25, 0.25, -0.5, 0.5, -0.8, 0.8])  # Radial speeds, as shares of circular speed.
_SPEEDS = np.array([0.4, 0.55, 0.7, 0.85, 1.0, 1.12, 1.24, 1.33])  # And speeds across the radius.
_LATER_FRAMES = 3  # A survey's object is seldom missed in more frames running.
_LOG_REAL = np.log(0.1)  # That a single point is of an object, before anything else is known.
_PLANE_ERROR = np.radians(3)  # Of the plane through two radar points some seconds apart. Chosen.


class Seeds(NamedTuple):
    """Seed ``i`` has the nodes ``members[i]``, and the hypotheses from ``starts[i]`` to ``starts[i + 1]``.

    ``scores`` are the hypotheses' log odds. The most promising seeds come first.
    """

    members: Array
    starts: Array
    orbits: Array
    scores: Array


def tracklet_seeds(sky: Sky, eccentric: bool) -> Seeds:
    """A seed for each free tracklet: near its circular orbit, or all over its admissible region."""
    nodes = sky.nodes
    ranged = sky.points[:, 0, RANGE] > 0
    own = np.flatnonzero(sky.free & (nodes[:, COUNT] > 1) & ~(ranged & eccentric))
    # A long, precise arc says most about its orbit, and so has the fewest false partners.
    arcs = np.linalg.norm(sky.points[own, 1, UNIT:ACROSS] - sky.points[own, 2, UNIT:ACROSS], axis=1)
    arcs = np.maximum(arcs, EARTH_ROTATION_RATE * (nodes[own, END] - nodes[own, START]))
    own = own[
        np.argsort(-np.round(np.log(arcs / nodes[own, ANGLE_SIGMA]) + nodes[own, COUNT]), kind="stable")
    ]
    first, last = sky.points[own, 2], sky.points[own, 1]
    if not eccentric:
        return _about_circles(own[:, None], first, last, np.zeros(len(own)))
    seed, speed, climb = np.indices((len(own), len(_SPEEDS), len(_CLIMBS))).reshape(3, -1)
    orbits = _through(first[seed], last[seed], _SPEEDS[speed], _CLIMBS[climb])
    orbits[:, WIDTH] = ECCENTRIC
    sound = _is_aloft(orbits)
    return _gathered(own[:, None], seed[sound], orbits[sound], np.full(sound.sum(), -np.log(len(_CLIMBS))))


def pair_seeds(sky: Sky, neighbours: int, max_gap_s: float, band: tuple[float, float]) -> Seeds:
    """A seed for each free single point and each of its likeliest partners.

    Two points with ranges show a plane, whose inclination must be in the band or near it.
    """
    own = np.flatnonzero(sky.free & (sky.nodes[:, COUNT] == 1))
    first, second = own[_neighbours(sky.nodes[own], earth_fixed(sky.points[own, 0]), neighbours)]
    gaps = sky.nodes[second, EPOCH] - sky.nodes[first, EPOCH]
    first, second = (each[(gaps > 0) & (gaps <= max_gap_s)] for each in (first, second))
    early, late = sky.points[first, 0], sky.points[second, 0]
    pair, turns, scores = _pair_scores(early, late, sky.nodes[second])
    scores += _LOG_REAL - sky.nodes[second[pair], DENSITY]
    order = np.argsort(-scores, kind="stable")[: neighbours * len(own)]
    pair, turns, scores = pair[order], turns[order], scores[order]
    return _about_circles(np.c_[first, second][pair], early[pair], late[pair], scores, turns, band)


def _neighbours(nodes: Array, fixed: Array, count: int) -> Array:
    """Pairs (2, N): each point with the nearest in its sensor's next few frames, and the next in time."""
    ahead = np.arange(len(nodes))[:, None] + np.arange(1, count + 1)
    pairs = [np.c_[np.nonzero(ahead < len(nodes))[0], ahead[ahead < len(nodes)]]]
    for sensor in np.unique(nodes[:, SENSOR]):
        own = np.flatnonzero(nodes[:, SENSOR] == sensor)
        apart = 4 * np.abs(fixed[own]).max()
        places = np.c_[fixed[own], np.unique(nodes[own, EPOCH], return_inverse=True)[1] * 2 * apart]
        tree = cKDTree(places)
        for step in range(1, _LATER_FRAMES + 1):
            asked = places + np.array([0, 0, 0, 2 * apart * step])
            found = tree.query(asked, range(1, count + 1), distance_upper_bound=apart)[1]
            pairs.append(np.c_[own[np.nonzero(found < len(own))[0]], own[found[found < len(own)]]])
    return np.array(np.divmod(np.unique(np.vstack(pairs) @ [len(nodes), 1]), max(len(nodes), 1)))


def _pair_scores(early: Array, late: Array, nodes: Array) -> tuple[Array, Array, Array]:
    """Each way to join two points: its pair, its turns, and the log density of the later point.

    Turns are whole revolutions added to the short way round. They are negative for the other way.
    """
    gaps, ranged = late[:, TIME] - early[:, TIME], (early[:, RANGE] > 0) | (late[:, RANGE] > 0)
    plain = np.flatnonzero(~ranged)
    arcs = np.linalg.norm(earth_fixed(late[plain]) - earth_fixed(early[plain]), axis=1)
    rates = np.hypot(arcs, nodes[plain, ANGLE_SIGMA]) / gaps[plain]
    on_sky = np.array([log_rate_density(rate) for rate in rates]) - 2 * np.log(gaps[plain])

    pair = np.flatnonzero(ranged)
    early, late, gaps = early[pair], late[pair], gaps[pair, None]
    known = np.where(early[:, RANGE, None] > 0, early, late)
    radii = np.linalg.norm(_at(known, np.zeros(len(pair))), axis=1)
    start, end = _at(early, radii), _at(late, radii)
    rises = np.log(np.linalg.norm(end, axis=1) / np.linalg.norm(start, axis=1))[:, None]
    radii, angles = (
        radii[:, None] * np.exp(rises / 2 * (early[:, RANGE, None] > 0)),
        _angle(start, end)[:, None],
    )
    swept = np.sqrt(MU_EARTH / radii**3) * gaps
    turns = np.round((np.array([1, -1]) * swept - angles) / (2 * np.pi))
    turns[:, 1] = np.minimum(turns[:, 1], -1)
    # How far each part of the eccentricity moves the later point, and how far the noise does.
    noise = 0.3 * nodes[pair, ANGLE_SIGMA, None]
    along, up = swept * (0.5 + 2.5 * np.minimum(swept / np.pi, 1)), np.minimum(swept, 1.5)
    along, up = np.hypot(0.005 * along, noise), np.hypot(0.005 * up, noise)
    squared = ((np.abs(angles + 2 * np.pi * turns) - swept) / along) ** 2 + (rises / up) ** 2
    circles = 2 * np.pi * np.maximum(np.sin(angles), 0.01 * np.minimum(swept, 1))
    scores = -1.5 * np.log1p(squared) - np.log(2 * np.pi * along * circles)  # Cauchy's tails.
    depths = np.linalg.norm(end - late[:, ORIGIN:UNIT], axis=1)[:, None]
    scores += 2 * np.log(depths / radii) - np.where(late[:, RANGE, None] > 0, np.log(up * radii), 0)
    row, way = np.nonzero(squared < 200**2)
    return np.r_[plain, pair[row]], np.r_[0 * plain, turns[row, way]], np.r_[on_sky, scores[row, way]]


def _about_circles(
    members: Array,
    first: Array,
    last: Array,
    scores: Array,
    turns: Array | None = None,
    band: tuple[float, float] = (-np.inf, np.inf),
) -> Seeds:
    """Seeds with a narrow and a broad prior about the orbit through two points that is nearest a circle."""
    orbits = _through(first, last, 1.0, 0.0, turns)
    sound = _is_aloft(orbits)
    unranged = sound & ((first[:, RANGE] == 0) | (last[:, RANGE] == 0))
    inclinations = 2 * np.arctan(np.hypot(orbits[:, 3], orbits[:, 4]))
    sound &= unranged | (np.abs(np.clip(inclinations, *band) - inclinations) < _PLANE_ERROR)
    seed, broad = np.nonzero(np.c_[unranged, sound])
    orbits = orbits[seed]
    orbits[:, WIDTH] = np.where(broad, _BROAD, _NARROW)
    return _gathered(members, seed, orbits, scores[seed] - np.log(2) * unranged[seed])


def _gathered(members: Array, seed: Array, orbits: Array, scores: Array) -> Seeds:
    kept, starts = np.unique(seed, return_index=True)
    return Seeds(members[kept], np.r_[starts, len(seed)], orbits, scores)


def _at(points: Array, radii: Array) -> Array:
    """Where lines of sight reach some distances from the Earth's centre, unless they have a range."""
    origins, units = points[:, ORIGIN:UNIT], points[:, UNIT:ACROSS]
    along = np.vecdot(origins, units)
    ranges = np.sqrt(np.maximum(along**2 + radii**2 - np.vecdot(origins, origins), 0)) - along
    return origins + units * np.where(points[:, RANGE] > 0, points[:, RANGE], ranges)[:, None]


def _angle(start: Array, end: Array) -> Array:
    return np.arctan2(np.linalg.norm(np.cross(start, end), axis=1), np.vecdot(start, end))


def _through(
    first: Array, last: Array, speeds: Array | float, climbs: Array | float, turns: Array | None = None
) -> Array:
    """Hypotheses (N, SIZE) through two points, or NaN where there is none.

    Without a range, the radius is the least at which the speeds across and along it are these shares of the
    circular speed.
    """
    gaps, count = last[:, TIME] - first[:, TIME], len(first)

    def ends(radii: Array) -> tuple[Array, Array]:
        rises = climbs * np.sqrt(MU_EARTH / radii) * gaps / 2
        return _at(first, radii - rises), _at(last, radii + rises)

    def is_fast(radii: Array) -> Array:
        return _angle(*ends(radii)) > speeds * np.sqrt(MU_EARTH / radii**3) * gaps

    known = np.where(first[:, RANGE, None] > 0, first, last)
    radii = np.linalg.norm(_at(known, np.zeros(count)), axis=1)
    if not known[:, RANGE].all():
        fast = np.array([is_fast(np.full(count, each)) for each in _RADII_M])
        crossing = fast[1:] & ~fast[:-1]
        low, high = _RADII_M[crossing.argmax(axis=0)], _RADII_M[crossing.argmax(axis=0) + 1]
        for _ in range(12):
            over = is_fast(middle := (low + high) / 2)
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        radii = np.where(known[:, RANGE] > 0, radii, np.where(crossing.any(axis=0), middle, np.nan))
    start, end = ends(radii)
    angles = _angle(start, end) + 2 * np.pi * (0 if turns is None else turns)
    low, high = np.linalg.norm(start, axis=1, keepdims=True), np.linalg.norm(end, axis=1, keepdims=True)
    up, onward = start / low, np.cross(np.cross(start, end), start)
    onward /= np.linalg.norm(onward, axis=1, keepdims=True)
    half, radii, rates = angles[:, None] / 2, (low + high) / 2, (angles / gaps)[:, None]
    up, onward = np.cos(half) * up + np.sin(half) * onward, np.cos(half) * onward - np.sin(half) * up
    # Over much of a revolution the angle gives the mean motion, and not the speed.
    long = np.sign(rates) * np.sqrt(2 * MU_EARTH / radii - np.cbrt(MU_EARTH * rates) ** 2)
    velocities = onward * np.where(np.abs(half) > 1, long, radii * rates) + up * (high - low) / gaps[:, None]
    orbits = np.zeros((count, SIZE))
    orbits[:, :6], orbits[:, AT] = (
        to_equinoctial(join_state(radii * up, velocities)),
        first[:, TIME] + gaps / 2,
    )
    return orbits


def _is_aloft(orbits: Array) -> Array:
    eccentricities = np.hypot(orbits[:, 1], orbits[:, 2])
    perigees = np.cbrt(MU_EARTH / orbits[:, 0] ** 2) * (1 - eccentricities)
    return (eccentricities < 0.9) & (perigees > 0.85 * EARTH_RADIUS)
