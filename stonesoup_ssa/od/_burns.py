"""The process noise that leaves a known manoeuvre's delta-v free in a fit."""

from collections.abc import Iterable

import numpy as np

from .._kernel import Array
from ..astro import process_noise, to_seconds
from ..tracking import in_elements
from ._arc import Arc
from ._events import EVENTS, Event

MANOEUVRE = "manoeuvre"
# The noise is carried by two-body motion, which misses this share of a burn's effect in low orbit.
_SLACK = 0.02
_LEAST_WINDOW_S = 60.0
_UNSTATED_M_S = 10.0  # The size of a manoeuvre that states none: more than station-keeping needs.


def manoeuvres_of(arc: Arc) -> list[Event]:
    return [each for each in arc.metadata.get(EVENTS, ()) if each.kind == MANOEUVRE]


def kicks(states: Array, intervals: Array) -> Array:
    """The (N, 6, 6) covariance of elements from white acceleration of unit density on the way to states."""
    return in_elements(states, process_noise(states, intervals, [1, 1, 1]))[1]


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
