"""Find the tracklets that are of calibration satellites, by where they are and not by any name."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernel import Array
from ..astro import ARCSEC, POSITION, VELOCITY, to_seconds_array
from ..io import Observations
from ..io._observations import instruments
from ..models import KeplerTransitionModel, KnownOrbit, OrbitTransitionModel, array_model, stack_vectors
from ._residuals import point_residuals

_REACH_S = 1800.0  # How far a precise state is propagated. The readers keep states at most this far apart.
_SCREEN = np.radians(3)  # Far more than two-body motion loses in that time.
# The largest faults that still leave a match, beside five sigmas: of a clock, an angle and a range.
_CLOCK_S, _ANGLE, _RANGE_M = 2.0, 60 * ARCSEC, 1000.0
_CHUNK = 4000


def match_reference(
    tracklets: Sequence[Any], table: Observations, orbits: Sequence[KnownOrbit], model: OrbitTransitionModel
) -> tuple[list[Any], Array]:
    """The tracklets that follow a reference orbit, and its state at each. In a frame, the nearest counts."""
    if not tracklets or not orbits:
        return [], np.empty((0, 6))
    named, pairs = defaultdict(list), []
    for orbit in orbits:
        named[orbit.name].append(orbit.state)
    rows = np.array([each.rows[len(each.rows) // 2] for each in tracklets])
    for number, own in enumerate(named.values()):
        own.sort(key=lambda state: state.timestamp)
        epochs, vectors = to_seconds_array([state.timestamp for state in own]), stack_vectors(own)
        nearest = np.searchsorted((epochs[1:] + epochs[:-1]) / 2, table.seconds[rows])
        near = np.flatnonzero(np.abs(epochs[nearest] - table.seconds[rows]) <= _REACH_S)
        for part in np.split(near, range(_CHUNK, len(near), _CHUNK)) if len(near) else ():
            close = part[_angles(table, rows[part], vectors[nearest[part]], epochs[nearest[part]]) < _SCREEN]
            pairs += [(index, number, epochs[nearest[index]], vectors[nearest[index]]) for index in close]
    if not pairs:
        return [], np.empty((0, 6))
    indices, numbers, starts, states = map(np.array, zip(*pairs, strict=True))
    found, dynamics = [tracklets[index] for index in indices], array_model(model)
    seconds = to_seconds_array([each.timestamp for each in found])
    states = dynamics.propagate(states[:, None], starts, seconds)[:, 0]
    misses, kept = _misses(found, table, states, seconds, dynamics), []
    taken: set[Any] = set()
    for pair in np.argsort(misses, kind="stable")[: np.count_nonzero(misses < 1)]:
        claims = {(numbers[pair], table.site[row], table.seconds[row]) for row in found[pair].rows}
        if taken.isdisjoint(claims := claims | {indices[pair]}):
            taken |= claims
            kept.append(pair)
    return [found[pair] for pair in kept], states[kept]


def _angles(table: Observations, rows: Array, states: Array, epochs: Array) -> Array:
    """The angle between each row and where two-body motion takes its state."""
    seconds, angles = table.seconds[rows], np.empty(len(rows))
    moved = KeplerTransitionModel().propagate(states[:, None], epochs, seconds)
    for places, model in instruments(table, rows):
        seen = model.measure(moved[places], seconds[places])
        local = model.to_local(seen, table.values[rows[places], : model.ndim_meas])[:, 0]
        angles[places] = np.hypot(*local[:, int(model.ranged) :][:, :2].T)
    return angles


def _misses(
    tracklets: Sequence[Any], table: Observations, states: Array, seconds: Array, model: OrbitTransitionModel
) -> Array:
    """Each tracklet's median residual, as a share of what a faulty sensor could give."""
    points, found = point_residuals(tracklets, states, seconds, model)
    # The partials by position, times the velocity, are about what a second's error of the clock does.
    timing = np.abs(found.jacobians[..., POSITION] @ states[points.owner][:, VELOCITY, None])[..., 0]
    ranged = np.isfinite(table.values[points.rows, 2:3])
    faults = np.where(ranged, [_RANGE_M, _ANGLE, _ANGLE, np.inf], _ANGLE) / table.sigmas[points.rows]
    shares = (np.abs(found.white) / (5 + np.nan_to_num(faults) + _CLOCK_S * timing)).max(axis=1)
    return np.array([np.median(each) for each in np.split(shares, points.starts[1:])])
