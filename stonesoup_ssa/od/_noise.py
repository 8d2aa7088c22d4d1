"""The process noise of an object whose own levels are known."""

import numpy as np

from .._kernel import Array
from ..astro import (
    DRAG_OFFSET_TIME,
    EARTH_RADIUS,
    J2,
    MU_EARTH,
    POSITION,
    VELOCITY,
    join_state,
)
from ..astro._process_noise import axis_noise

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Errors of density also have slower parts than the offset, such as the Sun's rotation. So the coefficient
# itself is a random walk, which gains this share of the offset's variance in a correlation time. Chosen.
_WANDER = 1 / 3


def state_rates(states: Array) -> Array:
    """The time derivatives of (N, 6) states under J2: the way that an error of timing moves them."""
    positions = states[:, POSITION]
    squares = np.square(positions).sum(axis=1, keepdims=True)
    bulge = 1.5 * J2 * EARTH_RADIUS**2 / squares * (np.array([1, 1, 3]) - 5 * positions[:, 2:] ** 2 / squares)
    return join_state(states[:, VELOCITY], -MU_EARTH * positions * squares**-1.5 * (1 + bulge))


def noise_bases(end_states: Array, intervals: Array, by_drag: Array) -> Array:
    """The (N, 3, 9, 9) noise of a state and its coefficients, for a unit of each of three sources.

    Those are white acceleration along the track, white acceleration on the other two axes, and the variance
    of the drag offset. ``by_drag`` (N, 6) is the end states' derivative by the drag coefficient.
    """
    bases = np.zeros((len(end_states), 3, 9, 9))
    radial, along, across = axis_noise(end_states, intervals).swapaxes(0, 1)
    bases[:, 0, :6, :6], bases[:, 1, :6, :6] = along, radial + across
    bases[:, 2] = drag_noise(end_states, intervals, by_drag)
    return bases


def drag_noise(end_states: Array, intervals: Array, by_drag: Array) -> Array:
    """The (N, 9, 9) noise from a drag offset of unit variance, and the drag's own random walk.

    Steady drag shifts the timing as the square of the interval, and everything else in proportion to it. So
    a change acts on the first through its double integral, and on the rest through its integral.
    """
    rates = state_rates(end_states)
    speeds = rates[:, POSITION]
    delay = (np.vecdot(by_drag[:, POSITION], speeds) / np.vecdot(speeds, speeds))[:, None] * rates
    # The response, at the end, to a unit of noise at each node. Times are in correlation times.
    spans = np.maximum(np.abs(intervals) / DRAG_OFFSET_TIME, 1e-9)[:, None]
    ages = spans * (1 + _NODES) / 2
    results = np.zeros((len(end_states), 9, 9))
    decayed = -np.expm1(-ages)
    for column, density, left, once, twice in (
        (8, 2.0, np.exp(-ages), decayed, ages - decayed),
        (6, _WANDER, 1.0, ages, ages**2 / 2),
    ):
        responses = np.zeros((len(end_states), len(_NODES), 9))
        responses[..., :6] = (once / spans)[..., None] * (by_drag - delay)[:, None]
        responses[..., :6] += (2 * twice / spans**2)[..., None] * delay[:, None]
        responses[..., column] = left
        results += (responses.mT * (density * spans * _WEIGHTS / 2)[:, None]) @ responses
    return results
