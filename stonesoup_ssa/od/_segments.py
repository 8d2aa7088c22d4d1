"""Orbits integrated from one detection to the next, kept for as long as a fit's steps stay near them.

Motion is very nearly linear in equinoctial elements, so a small change at the start needs no new
integration. A fit's unknowns are the six elements or, in a precise fit, those and the three coefficients.
"""

from functools import cache

import numpy as np

from .._kernel import Array
from ..astro import (
    DRAG_OFFSET_TIME,
    POSITION,
    equinoctial_jacobian,
    inverse_equinoctial_jacobian,
    to_equinoctial,
)
from ..models import OrbitTransitionModel, array_model
from ..numerics import wrap
from ..tracking import is_orbit
from ._noise import noise_bases
from ._prediction import ephemeris

# In radians, or as a share of the mean motion: 2 km in low orbit, which neglects some metres a day; and
# for a precise fit 70 m, which neglects centimetres.
_LINEAR = {6: 3e-4, 9: 1e-5}
# Or this many sigmas of position, if that lies between the two. The partials then miss by 0.03 sigma.
_LINEAR_SIGMAS = 30.0
# The forces are linear in their coefficients, and an error of the partials only rescales those a little.
_COEFFICIENT_SHARE = 0.1


@cache
def _layout(size: int) -> np.dtype:
    fields = [("end", ()), ("departure", (9,)), ("arrival", (size,))]
    fields += [("transition", (size, size)), ("inverse", (size, size))]
    return np.dtype(
        [(name, float, shape) for name, shape in [*fields, ("bases", (size // 3 * 2 - 3, size, size))]]
    )


def no_segments(count: int, size: int = 6) -> Array:
    """Records of the end time, both ends' unknowns, the transition matrix, its inverse and the noise."""
    return np.broadcast_to(np.full((), np.nan, _layout(size)), count)


def size_of(segments: Array) -> int:
    """The number of unknowns at each node."""
    return int(segments.dtype["arrival"].shape[0])


def difference(first: Array, second: Array) -> Array:
    """Unknowns minus others, the short way round in longitude."""
    change = first - second
    change[..., 5] = wrap(change[..., 5])
    return change


def refresh(
    segments: Array,
    places: Array,
    states: Array,
    coefficients: Array,
    start: Array,
    end: Array,
    sigmas: Array,
    model: OrbitTransitionModel,
) -> None:
    """Replace the segments at some places unless they still serve for (N, 6) states, known to ``sigmas``."""
    departures, size = np.hstack([to_equinoctial(states), coefficients]), size_of(segments)
    change = np.abs(difference(departures, segments["departure"][places]))
    change[:, 0] /= departures[:, 0]
    # Coefficients count by how far they move the arrival, or else must be the same.
    change[:, 6:] *= _COEFFICIENT_SHARE * np.abs(segments["transition"][places, 5, 6:]) if size == 9 else 1e9
    limit = np.fmax(_LINEAR_SIGMAS * sigmas / np.linalg.norm(states[:, POSITION], axis=1), _LINEAR[size])
    # Near a low perigee, a small change of longitude is a large one of place.
    limit = np.minimum(limit, _LINEAR[6]) * (1 - np.hypot(departures[:, 1], departures[:, 2])) ** 2
    stale = np.flatnonzero(~((change.max(axis=1) < limit) & (segments["end"][places] == end)))
    if not len(stale):
        return
    given = states[stale], coefficients[stale], start[stale], end[stale]
    arrived, partials = _precise(*given, model) if size == 9 else _plain(*given, model)
    segments["end"][places[stale]] = segments["arrival"][places[stale]] = np.nan
    sound = is_orbit(landed := to_equinoctial(arrived))
    stale, arrived, landed, partials = stale[sound], arrived[sound], landed[sound], partials[sound]
    intervals = end[stale] - start[stale]
    transitions, turn = np.tile(np.eye(size), (2, len(stale), 1, 1))
    turn[:, :6, :6] = inverse_equinoctial_jacobian(landed)
    transitions[:, :6] = turn[:, :6, :6] @ partials
    transitions[:, :6, :6] = transitions[:, :6, :6] @ equinoctial_jacobian(departures[stale, :6])
    arrivals = np.hstack([landed, coefficients[stale]])[:, :size]
    if size == 9:
        transitions[:, 8, 8] = np.exp(-intervals / DRAG_OFFSET_TIME)
        arrivals[:, 8] *= transitions[:, 8, 8]
        bases = noise_bases(arrived, intervals, partials[..., 6])
        if model.noise_density is not None:
            bases[:, 0, :6, :6], bases[:, 1] = array_model(model).noise_covars(arrived, intervals), 0
    else:
        bases = array_model(model).noise_covars(arrived, intervals)[:, None]
    noise = turn[:, None] @ bases @ turn[:, None].mT
    values = end[stale], departures[stale], arrivals, transitions, np.linalg.inv(transitions), noise
    for name, value in zip(_layout(size).names or (), values, strict=True):
        segments[name][places[stale]] = value


def _plain(
    states: Array, coefficients: Array, start: Array, end: Array, model: OrbitTransitionModel
) -> tuple[Array, Array]:
    return array_model(model.with_coefficients(coefficients)).linearise(states, start, end)


def _precise(
    states: Array, coefficients: Array, start: Array, end: Array, model: OrbitTransitionModel
) -> tuple[Array, Array]:
    moved, partials = ephemeris(model, states, coefficients, start, end[:, None])
    return moved[:, 0], partials[:, 0]


def arrivals(segments: Array, unknowns: Array) -> Array:
    """The unknowns on arrival, or NaN for an orbit that is lost."""
    change = difference(unknowns, segments["departure"][:, : unknowns.shape[1]])
    return segments["arrival"] + (segments["transition"] @ change[..., None])[..., 0]
