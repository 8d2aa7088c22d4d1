"""The covariance that white acceleration builds up along a two-body orbit."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, floats, kernel

from ._constants import MU_EARTH, TWO_PI
from ._frames import axes_of
from ._kepler import invariants, paired, transition, universal_anomaly
from ._shapes import spread

_NODES, _WEIGHTS = (np.ascontiguousarray(part) for part in np.polynomial.legendre.leggauss(8))


@kernel
def _integrate(state: Array, first: float, last: float, mu: float, work: Array, total: Array) -> None:
    """Add to ``total`` each axis's noise between two universal anomalies, as felt at ``state``."""
    matrix, point, response, axes = work[:6], work[6], work[7], work[8:]
    radius, _sigma, alpha = invariants(state, mu)
    length, sign = abs(last - first), math.copysign(1.0, last - first)
    if first != 0:
        transition(state, first, 0.0, mu, point, matrix)
        radius = invariants(point, mu)[0]
    left = length
    while left > 0:
        # The integrand varies on a scale of sqrt(radius), so panels narrow towards a close perigee.
        width = 0.8 * math.sqrt(-1 / alpha if alpha * radius < -1 else radius)
        if not width > 1e-3 * length:
            width = 1e-3 * length
        if width > left:
            width = left
        for node in range(len(_NODES)):
            chi = first + sign * (length - left + 0.5 * width * (1 + _NODES[node]))
            transition(state, chi, 0.0, mu, point, matrix)
            axes_of(point, axes)
            radius = math.sqrt(point[0] * point[0] + point[2] * point[2] + point[4] * point[4])
            duration = 0.5 * width * _WEIGHTS[node] * radius / math.sqrt(mu)
            for axis in range(3):
                # The matrix is symplectic, so its position rows give its inverse's velocity columns.
                x, y, z = axes[axis, 0], axes[axis, 1], axes[axis, 2]
                for i in range(0, 6, 2):
                    response[i] = -(x * matrix[0, i + 1] + y * matrix[2, i + 1] + z * matrix[4, i + 1])
                    response[i + 1] = x * matrix[0, i] + y * matrix[2, i] + z * matrix[4, i]
                for i in range(6):
                    weighted = duration * response[i]
                    for j in range(i + 1):
                        total[axis, i, j] += weighted * response[j]
        left -= width


@kernel
def _repeat(
    state: Array, turns: float, revolution: float, mu: float, rest: Array, work: Array, part: Array
) -> None:
    """Add whole revolutions to the noise of a ``part`` of one, given that of the ``rest`` of it."""
    flow, gradient, mixed = work[0], work[1], work[2]
    radius, _sigma, alpha = invariants(state, mu)
    # k revolutions carry a deviation by I + k flow gradient', where gradient is the period's.
    # `part` recurs for k = 0 to turns and `rest` for one fewer, so only sums of k and k^2 remain.
    sum_k, sum_square = turns * (turns - 1) / 2, turns * (turns - 1) * (2 * turns - 1) / 6
    scale, cube = 3 * revolution / (alpha * alpha * math.sqrt(mu)), radius * radius * radius
    for i in range(0, 6, 2):
        flow[i], flow[i + 1] = state[i + 1], -mu * state[i] / cube
        gradient[i], gradient[i + 1] = scale * state[i] / cube, scale * state[i + 1] / mu
    drift = 0.0
    for i in range(6):
        mixed[i] = 0.0
        for j in range(6):
            row, column = (i, j) if j < i else (j, i)
            some, whole = part[row, column], part[row, column] + rest[row, column]
            mixed[i] += (sum_k * whole + turns * some) * gradient[j]
            drift += gradient[i] * (sum_square * whole + turns * turns * some) * gradient[j]
    for i in range(6):
        for j in range(i + 1):
            part[i, j] += turns * (part[i, j] + rest[i, j])
            part[i, j] += flow[i] * mixed[j] + mixed[i] * flow[j] + drift * flow[i] * flow[j]


@kernel
def _axis_noise(states: Array, intervals: Array, mu: float, work: Array, rest: Array, out: Array) -> None:
    for n in range(len(states)):
        state, part = states[n], out[n]
        back = -math.copysign(1.0, intervals[n])
        chi, turns = universal_anomaly(state, -intervals[n], mu)
        turns, revolution = abs(turns), back * TWO_PI / math.sqrt(abs(invariants(state, mu)[2]))
        if chi * back < 0:
            chi, turns = chi + revolution, turns - 1
        for axis in range(3):
            for i in range(6):
                for j in range(6):
                    rest[axis, i, j] = 0.0
                    part[axis, i, j] = 0.0 * chi  # NaN if the state is
        _integrate(state, 0.0, chi, mu, work, part)
        if turns > 0:
            _integrate(state, chi, revolution, mu, work, rest)
        for axis in range(3):
            if turns > 0:
                _repeat(state, turns, revolution, mu, rest[axis], work, part[axis])
            for i in range(6):
                for j in range(i):
                    part[axis, j, i] = part[axis, i, j]


def axis_noise(end_states: Array, intervals: Array, mu: float = MU_EARTH) -> Array:
    """The (N, 3, 6, 6) process noise for a unit of radial, along-track and cross-track density."""
    out = np.empty((len(end_states), 3, 6, 6))
    _axis_noise(floats(end_states), floats(intervals), float(mu), np.empty((11, 6)), np.empty((3, 6, 6)), out)
    return out


def process_noise(
    end_states: ArrayLike, intervals: ArrayLike, densities: ArrayLike, mu: float = MU_EARTH
) -> Array:
    """The covariance that white acceleration has built up by the end of each interval.

    Parameters
    ----------
    end_states : (N, 6)
        The states *after* the intervals.
    intervals : (N,) or float
        Seconds, negative where the states were propagated backwards.
    densities : (N, 3) or (3,)
        Spectral densities in m^2/s^3: radial, along-track and cross-track.

    Returns
    -------
    (N, 6, 6)
        The noise carried to the end by two-body dynamics. The cost does not grow beyond one revolution.
    """
    flat, times, shape = paired(end_states, intervals)
    strengths = spread(densities, (*shape, 3), "densities").reshape(-1, 3)
    if np.count_nonzero(strengths < 0):
        raise ValueError("densities are variances per second, in m^2/s^3, and must not be negative")
    return (axis_noise(flat, times, mu) * strengths[..., None, None]).sum(axis=1).reshape(*shape, 6, 6)
