"""A catalogue's orbits over a span of time, a few objects at once so that memory is bounded."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import EARTH_RADIUS, MU_EARTH, to_equinoctial, to_seconds_array
from ..models import KnownOrbit, OrbitTransitionModel, stack_vectors
from ..numerics import groups
from ._prediction import ephemeris, propagate_orbits, usual_parameters

# The most that an orbit turns between samples, in radians. Eight-point Lagrange interpolation of a circle
# then errs by 0.016 * turn**8 of the radius at worst, which is 0.2 m in geostationary orbit.
_TURN = 0.15
# The intervals between samples, in seconds. The Earth turns by less than _TURN in the longest.
_INTERVALS = 15.0 * 2 ** np.arange(8)
_FEWEST_INTERVALS = 8
_SAMPLES_AT_ONCE = 200_000  # With their partials, these take 100 MB.
_COVARIANCES_AT_ONCE = 20_000  # With the work arrays, these take about as much.


class Sampled(NamedTuple):
    """N orbits at times (N, K), with states (N, K, 6) that are NaN where an orbit has come down."""

    seconds: Array
    states: Array


def epochs_of(orbits: Sequence[KnownOrbit]) -> Array:
    return to_seconds_array([orbit.state.timestamp for orbit in orbits])


def batches(orbits: Sequence[KnownOrbit], span: float, step: float) -> list[Sequence[KnownOrbit]]:
    """The orbits in order, in runs whose samples fit in memory."""
    if not orbits:
        return []
    sizes = span / np.minimum(_longest_intervals(orbits), step) + _FEWEST_INTERVALS
    runs = groups((np.cumsum(sizes) // _SAMPLES_AT_ONCE).astype(int))
    return [[orbits[row] for row in rows] for rows in runs]


def gaussians_at(
    orbits: Sequence[KnownOrbit], seconds: Array, model: OrbitTransitionModel
) -> tuple[Array, Array]:
    """The states (N, K, 6) and their covariances (N, K, 6, 6) at (N, K) times."""
    states, covars = np.empty((*seconds.shape, 6)), np.empty((*seconds.shape, 6, 6))
    width = max(min(seconds.shape[1], _COVARIANCES_AT_ONCE), 1)
    height = _COVARIANCES_AT_ONCE // width
    for row in range(0, len(orbits), height):
        for column in range(0, seconds.shape[1], width):
            block = np.s_[row : row + height, column : column + width]
            moved = propagate_orbits(orbits[block[0]], seconds[block], model)
            states[block], covars[block] = moved.states, moved.state_covars()
    return states, covars


def sample_densely(
    orbits: Sequence[KnownOrbit], start: Array, span: float, step: float, model: OrbitTransitionModel
) -> Iterator[tuple[Array, Sampled]]:
    """Samples close enough to interpolate, among which is every step, for the rows that share an interval.

    They run from each orbit's start to the end of the span, or less than one interval beyond.
    """
    step = min(step, span)
    parts = np.ceil(step / np.minimum(_longest_intervals(orbits), span / _FEWEST_INTERVALS)).astype(int)
    for rows in groups(parts):
        interval = step / parts[rows[0]]
        seconds = start[rows, None] + interval * np.arange(math.ceil(span / interval - 1e-9) + 1)
        yield rows, Sampled(seconds, _states_at([orbits[row] for row in rows], seconds, model))


def _longest_intervals(orbits: Sequence[KnownOrbit]) -> Array:
    """What each orbit allows, by its angular rate at perigee."""
    elements = to_equinoctial(stack_vectors([orbit.state for orbit in orbits]))
    eccentricity = np.hypot(elements[:, 1], elements[:, 2])
    perigee = np.maximum(np.cbrt(MU_EARTH / elements[:, 0] ** 2) * (1 - eccentricity), EARTH_RADIUS)
    rate = np.sqrt(MU_EARTH * (1 + eccentricity) / perigee**3)
    # The pace of an eccentric orbit changes quickly there too, which calls for up to twice the samples.
    return _INTERVALS[np.searchsorted(_INTERVALS, _TURN / rate / (1 + eccentricity)) - 1]


def _states_at(orbits: Sequence[KnownOrbit], seconds: Array, model: OrbitTransitionModel) -> Array:
    """The states alone, at (N, K) rising times that may begin before the epochs."""
    means, epochs = stack_vectors([orbit.state for orbit in orbits]), epochs_of(orbits)[:, None]
    coefficients = np.array([(orbit.parameters or usual_parameters(model)).coefficients for orbit in orbits])
    states = np.empty((*seconds.shape, 6))
    for chosen, bound, order in (seconds >= epochs, np.maximum, 1), (seconds < epochs, np.minimum, -1):
        if (rows := chosen.any(axis=1)).any():
            times = bound(seconds, epochs)[rows, ::order]
            moved = ephemeris(model, means[rows], coefficients[rows], epochs[rows, 0], times)[0]
            states[chosen] = moved[:, ::order][chosen[rows]]
    return states
