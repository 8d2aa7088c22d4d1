"""Orbits integrated from one tracklet to the next, kept for as long as a fit's steps stay near them.

Motion is very nearly linear in equinoctial elements, so a small change at the start needs no new
integration. A flight is one row: its end time, the elements at both ends, the transition matrix and the
process noise.
"""

import numpy as np

from .._kernel import Array
from ..astro import equinoctial_jacobian, to_equinoctial
from ..models import OrbitTransitionModel
from ..numerics import transform_covar
from ..tracking._elements import element_difference, is_orbit

_END, _DEPARTURE, _ARRIVAL, _MATRIX, _NOISE = 0, slice(1, 7), slice(7, 13), slice(13, 49), slice(49, 85)
# In radians, or as a share of the mean motion: 2 km in low orbit. What is neglected is some metres a day.
_LINEAR = 3e-4


def no_flights(count: int) -> Array:
    return np.broadcast_to(np.nan, (count, _NOISE.stop))


def refresh(flights: Array, states: Array, start: Array, end: Array, dynamics: OrbitTransitionModel) -> Array:
    """The flights of (N, 6) states: those given where they still serve, and otherwise new ones."""
    elements, flights = to_equinoctial(states), flights.copy()
    change = np.abs(element_difference(elements, flights[:, _DEPARTURE]))
    change[:, 0] /= elements[:, 0]
    # Near a low perigee, a small change of longitude is a large one of place.
    limit = _LINEAR * (1 - np.hypot(elements[:, 1], elements[:, 2])) ** 2
    stale = np.flatnonzero(~((change.max(axis=1) < limit) & (flights[:, _END] == end)))
    if not len(stale):
        return flights
    arrived, transitions = dynamics.linearise(states[stale], start[stale], end[stale])
    flights[stale] = np.nan
    landed = to_equinoctial(arrived)
    sound = is_orbit(landed)
    stale, arrived, landed, transitions = stale[sound], arrived[sound], landed[sound], transitions[sound]
    inverse = np.linalg.inv(equinoctial_jacobian(landed))
    matrices = inverse @ transitions @ equinoctial_jacobian(elements[stale])
    noise = transform_covar(inverse, dynamics.noise_covars(arrived, end[stale] - start[stale]))
    flights[stale] = np.c_[
        end[stale], elements[stale], landed, matrices.reshape(-1, 36), noise.reshape(-1, 36)
    ]
    return flights


def arrivals(flights: Array, elements: Array) -> tuple[Array, Array, Array]:
    """The elements on arrival, NaN for an orbit that is lost, and the transition matrices and noise."""
    matrices, change = (
        flights[:, _MATRIX].reshape(-1, 6, 6),
        element_difference(elements, flights[:, _DEPARTURE]),
    )
    arrived = flights[:, _ARRIVAL] + (matrices @ change[..., None])[..., 0]
    return arrived, matrices, flights[:, _NOISE].reshape(-1, 6, 6)
