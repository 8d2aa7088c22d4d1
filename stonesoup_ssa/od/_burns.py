"""The process noise that leaves a known manoeuvre's delta-v free in a fit."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import Array
from ..astro import (
    EARTH_RADIUS,
    J2,
    MU_EARTH,
    VELOCITY,
    inverse_equinoctial_jacobian,
    to_equinoctial,
    to_seconds,
)
from ..astro._process_noise import axis_noise
from ..numerics import transform_covar
from ._arc import Arc
from ._events import EVENTS, Event

MANOEUVRE = "manoeuvre"
# The noise is carried by an approximate motion, which misses this share of a burn's effect in low orbit.
_SLACK = 0.02
_LEAST_WINDOW_S = 60.0
_UNSTATED_M_S = 10.0  # The size of a manoeuvre that states none: more than station-keeping needs.


def manoeuvres_of(arc: Arc) -> list[Event]:
    return [each for each in arc.metadata.get(EVENTS, ()) if each.kind == MANOEUVRE]


def oblateness_swing(states: Array) -> Array:
    """The (N, 6, 6) matrices that turn a two-body change of states' elements into one under J2.

    A burn moves an object far along its path, on which the Earth's oblateness swings the osculating
    elements. In low orbit, that is a tenth of the burn's own effect after seven hours.
    """
    positions, elements = states[:, ::2], to_equinoctial(states)
    radii = np.linalg.norm(positions, axis=1, keepdims=True)
    pull = positions * (5 * (positions[:, 2:] / radii) ** 2 - [1, 1, 3])
    pull *= 1.5 * J2 * MU_EARTH * EARTH_RADIUS**2 / radii**5
    rates = inverse_equinoctial_jacobian(elements)[..., VELOCITY] @ pull[..., None]
    return np.eye(6) + rates / elements[:, :1, None] * np.eye(6)[5]


def kicks(states: Array, intervals: Array, densities: ArrayLike = (1, 1, 1)) -> Array:
    """The (..., N, 6, 6) covariance of states' elements from white acceleration of (..., 3) densities."""
    turn = oblateness_swing(states) @ inverse_equinoctial_jacobian(to_equinoctial(states))
    return transform_covar(turn, np.tensordot(np.asarray(densities), axis_noise(states, intervals), (-1, 1)))


def size_of(event: Event) -> float:
    """The root mean square of a manoeuvre's delta-v."""
    stated = [each for each in (event.delta_v, event.delta_v_sigmas) if each is not None]
    return float(np.linalg.norm(stated)) if stated else _UNSTATED_M_S


def burn_noise(arc: Arc, events: Iterable[Event]) -> Array:
    """The (N, 9, 9) noise at each node from thrust of each event's size, in any direction in its window."""
    noise, seconds = np.zeros((len(arc.seconds), 9, 9)), arc.seconds
    for event in events:
        start, end = to_seconds(event.earliest) - _LEAST_WINDOW_S, to_seconds(event.latest) + _LEAST_WINDOW_S
        at = 1 + np.flatnonzero((seconds[1:] > start) & (seconds[:-1] < end) & (np.diff(seconds) > 0))
        if len(at):
            states, gaps = arc.states[at], seconds[at] - seconds[at - 1]
            since, until = (kicks(states, np.clip(seconds[at] - each, 0, gaps)) for each in (start, end))
            slack = _SLACK**2 * kicks(states, gaps) / np.maximum(gaps, end - start)[:, None, None]
            noise[at, :6, :6] += size_of(event) ** 2 * ((since - until) / (end - start) + slack)
    return noise
