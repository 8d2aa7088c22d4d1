"""Orbits and their covariances at other times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import (
    DRAG_OFFSET_TIME,
    MU_EARTH,
    POSITION,
    VELOCITY,
    from_seconds,
    join_state,
    process_noise,
    to_seconds_array,
)
from ..models import (
    ForceParameters,
    KnownOrbit,
    OrbitTransitionModel,
    PreciseTransitionModel,
    array_model,
    stack_gaussians,
)
from ..numerics import transform_covar
from ._noise import drag_noise


class Ephemeris(NamedTuple):
    """N orbits at K times each. An orbit that has come down is NaN from then on.

    ``coefficients`` (N, K, 3) are those of :class:`~stonesoup_ssa.models.ForceParameters`, and ``covars``
    (N, K, 9, 9) are of the state and then the coefficients, to first order.
    """

    states: Array
    coefficients: Array
    covars: Array

    def state_covars(self) -> Array:
        """The (N, K, 6, 6) covariances of the states alone, with the curve of the orbit allowed for.

        An error of timing t carries an object along its orbit, which leaves the tangent as t squared.
        """
        positions, velocities = self.states[..., POSITION], self.states[..., VELOCITY]
        covars = self.covars[..., :6, :6]
        timing = velocities / np.vecdot(velocities, velocities)[..., None]
        variances = transform_covar(timing[..., None, :], covars[..., POSITION, POSITION])
        curve = MU_EARTH * np.linalg.norm(positions, axis=-1, keepdims=True) ** -3
        curve = curve * join_state(positions, velocities)
        return covars + 0.75 * variances**2 * curve[..., None] * curve[..., None, :]


def propagate_orbits(
    orbits: Sequence[KnownOrbit], seconds: ArrayLike, transition_model: OrbitTransitionModel | None = None
) -> Ephemeris:
    """Gaussian orbits at (N, K) times, or all at (K,) times, in TT seconds from J2000 and in any order.

    An orbit with :attr:`~stonesoup_ssa.models.KnownOrbit.parameters` has its own coefficients and process
    noise. Any other has those of the model, which by default is ``PreciseTransitionModel()``.
    """
    model, times = (
        transition_model or PreciseTransitionModel(),
        np.atleast_1d(np.asarray(seconds, dtype=float)),
    )
    times = np.broadcast_to(times, (len(orbits), times.shape[-1]))
    if not times.size:
        return Ephemeris(*(np.zeros((*times.shape, *shape)) for shape in ((6,), (3,), (9, 9))))
    means, covars = stack_gaussians([orbit.state for orbit in orbits])
    start = to_seconds_array([orbit.state.timestamp for orbit in orbits])
    own = [orbit.parameters or usual_parameters(model) for orbit in orbits]
    coefficients, intervals = np.array([each.coefficients for each in own]), times - start[:, None]
    states, transitions = np.empty((*times.shape, 6)), np.tile(np.eye(9), (*times.shape, 1, 1))
    for sign, chosen in (1, intervals >= 0), (-1, intervals < 0):
        if len(rows := np.flatnonzero(chosen.any(axis=1))):
            onwards = np.maximum(sign * intervals[rows], 0)
            order = np.argsort(onwards, axis=1)
            ends = start[rows, None] + sign * np.take_along_axis(onwards, order, 1)
            moved, partials = ephemeris(model, means[rows], coefficients[rows], start[rows], ends)
            back = np.arange(len(rows))[:, None], np.argsort(order, axis=1)
            states[chosen], transitions[chosen, :6] = moved[back][chosen[rows]], partials[back][chosen[rows]]
    transitions[..., 8, 8] = np.exp(-np.abs(intervals) / DRAG_OFFSET_TIME)
    joint = np.array([each.joint_covar(covar) for each, covar in zip(own, covars, strict=True)])
    result = transform_covar(transitions, joint[:, None])
    alive, rows = np.isfinite(states).all(axis=2), np.arange(len(own))[:, None]
    learnt = np.array([each.noise_density is not None and model.noise_density is None for each in own])
    if (at := alive & ~learnt[rows]).any():
        result[at, :6, :6] += array_model(model).noise_covars(states[at], intervals[at])
    if (at := alive & learnt[rows]).any():
        densities = np.array(
            [(0, 0, 0) if each.noise_density is None else each.noise_density for each in own]
        )
        result[at, :6, :6] += process_noise(states[at], intervals[at], densities[np.nonzero(at)[0]])
    variances = np.square([each.drag_sigma for each in own])[np.nonzero(alive)[0], None, None]
    result[alive] += variances * drag_noise(states[alive], intervals[alive], transitions[alive][:, :6, 6])
    return Ephemeris(states, (transitions[..., 6:, 6:] @ coefficients[:, None, :, None])[..., 0], result)


def advance(
    orbits: Sequence[KnownOrbit], seconds: Array, model: OrbitTransitionModel
) -> list[tuple[GaussianState, ForceParameters | None]]:
    """Each orbit's state and parameters at a time of its own."""
    results = []
    moved = propagate_orbits(orbits, seconds.reshape(-1, 1), model)
    for orbit, time, (state,), (coefficients,), (covar,) in zip(orbits, seconds, *moved, strict=True):
        if (own := orbit.parameters) is not None and np.isfinite(covar).all():
            blocks = covar[6:, 6:], covar[:6, 6:]
            own = ForceParameters(*coefficients.tolist(), *blocks, own.noise_density, own.drag_sigma)
        results.append((GaussianState(state, covar[:6, :6], from_seconds(time)), own))
    return results


def usual_parameters(model: OrbitTransitionModel) -> ForceParameters:
    """The model's own coefficients, with its own noise to cover their errors."""
    return ForceParameters(
        getattr(model, "drag_area_to_mass", 0.0), getattr(model, "radiation_area_to_mass", 0.0)
    )


def ephemeris(
    model: OrbitTransitionModel, states: Array, coefficients: Array, start: Array, times: Array
) -> tuple[Array, Array]:
    """What ``PreciseTransitionModel.ephemeris`` gives, from any model. No other uses the coefficients."""
    if isinstance(model, PreciseTransitionModel):
        return model.with_coefficients(coefficients).ephemeris(states, start, times)
    moved, partials = np.empty((*times.shape, 6)), np.zeros((*times.shape, 6, 9))
    so_far = np.eye(6)
    for step, end in enumerate(times.T):
        states, transitions = array_model(model).linearise(states, start, end)
        moved[:, step], partials[:, step, :, :6] = states, (so_far := transitions @ so_far)
        start = end
    return moved, partials
