"""Orbits integrated from one detection to the next, kept for as long as a fit's steps stay near them.

Motion is very nearly linear in equinoctial elements, so a small change at the start needs no new
integration. A segment is one row: its end time, the elements at both ends, the state transition matrix
and the process noise.
"""

import numpy as np

from .._kernel import Array
from ..astro import equinoctial_jacobian, inverse_equinoctial_jacobian, to_equinoctial
from ..models import OrbitTransitionModel
from ..numerics import transform_covar
from ..tracking import element_difference, is_orbit

_END, _DEPARTURE, _ARRIVAL, _MATRIX, _NOISE = 0, slice(1, 7), slice(7, 13), slice(13, 49), slice(49, 85)
# In radians, or as a share of the mean motion: 2 km in low orbit. What is neglected is some metres a day.
_LINEAR = 3e-4


def no_segments(count: int) -> Array:
    return np.broadcast_to(np.nan, (count, _NOISE.stop))


def refresh(
    segments: Array, states: Array, start: Array, end: Array, dynamics: OrbitTransitionModel
) -> Array:
    """The segments of (N, 6) states: those given where they still serve, and otherwise new ones."""
    elements, segments = to_equinoctial(states), segments.copy()
    change = np.abs(element_difference(elements, segments[:, _DEPARTURE]))
    change[:, 0] /= elements[:, 0]
    # Near a low perigee, a small change of longitude is a large one of place.
    limit = _LINEAR * (1 - np.hypot(elements[:, 1], elements[:, 2])) ** 2
    stale = np.flatnonzero(~((change.max(axis=1) < limit) & (segments[:, _END] == end)))
    if not len(stale):
        return segments
    arrived, transitions = dynamics.linearise(states[stale], start[stale], end[stale])
    segments[stale] = np.nan
    landed = to_equinoctial(arrived)
    sound = is_orbit(landed)
    stale, arrived, landed, transitions = stale[sound], arrived[sound], landed[sound], transitions[sound]
    inverse = inverse_equinoctial_jacobian(landed)
    matrices = inverse @ transitions @ equinoctial_jacobian(elements[stale])
    noise = transform_covar(inverse, dynamics.noise_covars(arrived, end[stale] - start[stale]))
    segments[stale] = np.c_[
        end[stale], elements[stale], landed, matrices.reshape(-1, 36), noise.reshape(-1, 36)
    ]
    return segments


def arrivals(segments: Array, elements: Array) -> tuple[Array, Array, Array]:
    """The elements on arrival, NaN for an orbit that is lost, and the transition matrices and noise."""
    matrices, change = (
        segments[:, _MATRIX].reshape(-1, 6, 6),
        element_difference(elements, segments[:, _DEPARTURE]),
    )
    arrived = segments[:, _ARRIVAL] + (matrices @ change[..., None])[..., 0]
    return arrived, matrices, segments[:, _NOISE].reshape(-1, 6, 6)
