"""Divide what the catalogue leaves over by the inclination of its orbital plane, which does not precess."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._division import slices
from .._kernel import Array
from ..astro import POSITION, VELOCITY
from ..od._arc import Arc
from ..tracklets._table import TrackletTable

EVERY_PLANE = -np.inf, np.inf
_MOST_TRACKLETS = 1500  # In a band, if the planes allow. The search takes some seconds for these.
_SIGMAS, _SWING = (
    4.0,
    np.radians(0.1),
)  # The second is more than the Earth's oblateness swings an inclination by.
_MOST_SHARED = 0.15  # The share of a band's tracklets that a cut may give to both sides.


def inclinations(states: Array) -> Array:
    normals = np.cross(states[:, POSITION], states[:, VELOCITY])
    return np.arctan2(np.hypot(normals[:, 0], normals[:, 1]), normals[:, 2])


def bands(table: TrackletTable, indices: Array) -> list[tuple[tuple[float, float], Array]]:
    """Each band's limits, and those of some tracklets that may be in it. Only a radar's show their plane."""
    planar = table.ranged[indices] & (table.counts[indices] > 1)
    if planar.sum() <= max(_MOST_TRACKLETS, np.count_nonzero(~planar & ~table.unconfirmed[indices])):
        return [(EVERY_PLANE, indices)]
    states, covars = table.take(indices[planar]).reduced()
    speeds = np.linalg.norm(np.cross(states[:, POSITION], states[:, VELOCITY]), axis=1)
    speeds /= np.linalg.norm(states[:, POSITION], axis=1)
    errors = _SWING + _SIGMAS * np.sqrt(covars[:, VELOCITY, VELOCITY].trace(0, 1, 2) / 2) / speeds
    low, high = np.full(len(indices), -np.inf), np.full(len(indices), np.inf)
    low[planar], high[planar] = inclinations(states) - errors, inclinations(states) + errors
    ordered, cuts = np.sort(inclinations(states)), [-np.inf]
    middles = (ordered + np.r_[ordered[0], ordered[:-1]]) / 2
    shared = np.sort(low[planar]).searchsorted(middles) - np.sort(high[planar]).searchsorted(middles)
    for part in slices(len(ordered), _MOST_TRACKLETS)[1:]:
        first = part.start - (part.stop - part.start) // 3
        if (
            shared[cut := first + int(np.argmin(shared[first : 2 * part.start - first]))]
            < _MOST_SHARED * _MOST_TRACKLETS
        ):
            cuts.append(middles[cut])
    return [((a, b), indices[(high >= a) & (low < b)]) for a, b in pairwise([*cuts, np.inf])]


def own_arcs(arcs: Sequence[Arc], band: tuple[float, float]) -> list[Arc]:
    """The arcs that lie in a band, or so near that its neighbour may not think them its own."""
    return [
        arc for arc in arcs if not np.abs(np.clip(i := inclinations(arc.states[:1]), *band) - i)[0] > _SWING
    ]
