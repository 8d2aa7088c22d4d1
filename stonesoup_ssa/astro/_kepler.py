"""Two-body motion in universal variables.

Follows Battin, *An Introduction to the Mathematics and Methods of Astrodynamics*: ``chi`` is the universal
anomaly, ``alpha`` the reciprocal of the semi-major axis, and ``sigma`` is r . v / sqrt(mu).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, kernel

from ._constants import MU_EARTH, TWO_PI
from ._shapes import fits, rows, spread


@kernel
def invariants(state: Array, mu: float) -> tuple[float, float, float]:
    """The radius, ``sigma`` and ``alpha`` of one state."""
    x, vx, y, vy, z, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    radius = math.sqrt(x * x + y * y + z * z)
    return radius, (x * vx + y * vy + z * vz) / math.sqrt(mu), 2 / radius - (vx * vx + vy * vy + vz * vz) / mu


@kernel
def _universal(chi: float, alpha: float) -> tuple[float, float, float, float]:
    """The universal functions U1, U2 and U3, and 3 U5 - chi U4."""
    square = chi * chi
    z = alpha * square
    if abs(z) < 1.0:
        c4 = c5 = 1.0
        for k in range(7, 0, -1):
            c4 = 1 - z * c4 * (1 / ((2 * k + 3) * (2 * k + 4)))
            c5 = 1 - z * c5 * (1 / ((2 * k + 4) * (2 * k + 5)))
        u3 = square * chi * (1 / 6 - z * c5 / 120)
        return chi - alpha * u3, square * (0.5 - z * c4 / 24), u3, square * square * chi * (c5 / 40 - c4 / 24)
    root = math.sqrt(abs(alpha))
    if alpha > 0:
        u1, u2 = math.sin(root * chi) / root, (1 - math.cos(root * chi)) / alpha
    else:
        u1, u2 = math.sinh(root * chi) / root, (1 - math.cosh(root * chi)) / alpha
    u3 = (chi - u1) / alpha
    return u1, u2, u3, (chi * u2 - 3 * u3) / alpha


@kernel
def universal_anomaly(state: Array, interval: float, mu: float) -> tuple[float, float]:
    """Solve Kepler's equation: ``chi`` within half a period, and the whole revolutions left out of it."""
    radius, sigma, alpha = invariants(state, mu)
    time = math.sqrt(mu) * interval
    if not abs(time + alpha + sigma) < math.inf:
        return math.nan, 0.0
    root = math.sqrt(abs(alpha))
    turns, low, high = 0.0, 0.0, math.inf
    if alpha > 0:
        period = TWO_PI / (alpha * root)
        turns, high = np.rint(time / period), TWO_PI / root
        time -= turns * period
    sign = math.copysign(1.0, time)  # going backwards is going forwards with the velocity reversed
    time, sigma = sign * time, sign * sigma
    chi = time / radius
    if chi * chi * chi > 6 * time:
        chi = np.cbrt(6 * time)
    if chi < alpha * time:
        chi = alpha * time
    if alpha < 0:
        growth = -2 * time * alpha * root / (1 - radius * alpha + sigma * root)
        if 3 < growth < math.inf:
            chi = math.log(1 + growth) / root
    for _ in range(200):  # Laguerre's iteration, kept inside a bracket
        u1, u2, u3, _rest = _universal(chi, alpha)
        residual = radius * u1 + sigma * u2 + u3 - time
        first = radius + sigma * u1 + (1 - alpha * radius) * u2
        second = sigma * (1 - alpha * u2) + (1 - alpha * radius) * u1
        if residual < 0:
            low = chi
        else:
            high = chi
        step = 5 * residual / (first + math.sqrt(abs(16 * first * first - 20 * residual * second)))
        settled = abs(step) <= 1e-8 * chi
        chi -= step
        if settled:
            break
        if not low < chi < high:
            chi = 0.5 * (low + high) if high < math.inf else 2 * low
    return sign * chi, turns


@kernel
def advance(state: Array, chi: float, mu: float, end: Array) -> None:
    """Fill ``end`` with the state a universal anomaly ``chi`` further on. It may be ``state`` itself."""
    radius, sigma, alpha = invariants(state, mu)
    u1, u2, _u3, _rest = _universal(chi, alpha)
    end_radius = radius + sigma * u1 + (1 - alpha * radius) * u2
    f, g = 1 - u2 / radius, (radius * u1 + sigma * u2) / math.sqrt(mu)
    f_rate, g_rate = -math.sqrt(mu) * u1 / (radius * end_radius), 1 - u2 / end_radius
    for j in range(0, 6, 2):
        position, velocity = state[j], state[j + 1]
        end[j], end[j + 1] = f * position + g * velocity, f_rate * position + g_rate * velocity


@kernel
def kepler_step(state: Array, interval: float, mu: float, end: Array) -> None:
    """Fill ``end`` (6,) with one ``state`` (6,) moved by ``interval`` seconds. For use in other kernels."""
    advance(state, universal_anomaly(state, interval, mu)[0], mu, end)


@kernel
def transition(state: Array, chi: float, turns: float, mu: float, end: Array, matrix: Array) -> None:
    """Fill ``end`` and its derivative by ``state``, after ``chi`` and whole ``turns``."""
    advance(state, chi, mu, end)
    r0, sigma, alpha = invariants(state, mu)
    u1, u2, u3, secular = _universal(chi, alpha)
    root_mu = math.sqrt(mu)
    r = r0 + sigma * u1 + (1 - alpha * r0) * u2
    c = (secular - (r0 * u1 + sigma * u2 + u3) * u2) / root_mu
    if turns != 0:
        c -= 3 * turns * TWO_PI / (alpha * alpha * math.sqrt(alpha) * root_mu)
    f, g, f_rate, g_rate = 1 - u2 / r0, (r0 * u1 + sigma * u2) / root_mu, -root_mu * u1 / (r * r0), 1 - u2 / r
    outward = end[0] * end[1] + end[2] * end[3] + end[4] * end[5]
    by_mu, by_r, by_r0 = 1 / mu, 1 / r, 1 / r0
    by_r3, by_r03 = by_r * by_r * by_r, by_r0 * by_r0 * by_r0
    for i in range(0, 6, 2):
        x, v = end[i], end[i + 1]
        dx, dv = x - state[i], v - state[i + 1]
        turning = (x * outward - v * r * r) * by_mu * by_r
        for j in range(0, 6, 2):
            x0, v0 = state[j], state[j + 1]
            change = end[j + 1] - v0
            matrix[i, j] = r * by_mu * dv * change + (u2 * x + c * v) * x0 * by_r03
            matrix[i, j + 1] = (u2 * (dx * v0 - dv * x0) + c * v * v0) * by_mu
            matrix[i + 1, j] = (
                f_rate * turning * change
                - x * (change + f_rate * end[j]) * by_r * by_r
                - (dv * by_r0 * by_r0 + mu * c * x * by_r3 * by_r03) * x0
            )
            matrix[i + 1, j + 1] = r0 * by_mu * dv * change + x * (u2 * x0 - c * v0) * by_r3
        matrix[i, i] += f
        matrix[i, i + 1] += g
        matrix[i + 1, i] += f_rate
        matrix[i + 1, i + 1] += g_rate


@kernel
def _propagate(states: Array, intervals: Array, mu: float, out: Array) -> None:
    for i in range(len(states)):
        kepler_step(states[i], intervals[i], mu, out[i])


@kernel
def _jacobian(states: Array, intervals: Array, mu: float, end: Array, out: Array) -> None:
    for i in range(len(states)):
        chi, turns = universal_anomaly(states[i], intervals[i], mu)
        transition(states[i], chi, turns, mu, end, out[i])


def paired(states: ArrayLike, intervals: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
    """States (N, 6) and intervals (N,) broadcast against each other, and their common leading shape."""
    flat, shape = rows(states)
    given = np.shape(intervals)
    if given != shape and not fits(given, shape):
        try:
            common = np.broadcast_shapes(shape, given)
        except ValueError:
            raise ValueError(f"intervals must be one number or fit shape {shape}, not {given}") from None
        flat, shape = rows(np.broadcast_to(flat.reshape(*shape, 6), (*common, 6)))
    return flat, spread(intervals, shape, "intervals"), shape


def propagate_kepler(states: ArrayLike, intervals: ArrayLike, mu: float = MU_EARTH) -> Array:
    """Move ``states`` (..., 6) along their conics by ``intervals`` (...) seconds, of either sign."""
    flat, times, shape = paired(states, intervals)
    out = np.empty_like(flat)
    _propagate(flat, times, float(mu), out)
    return out.reshape(*shape, 6)


def kepler_jacobian(states: ArrayLike, intervals: ArrayLike, mu: float = MU_EARTH) -> Array:
    """The derivative (..., 6, 6) of :func:`propagate_kepler` by the initial state."""
    flat, times, shape = paired(states, intervals)
    out = np.empty((len(flat), 6, 6))
    _jacobian(flat, times, float(mu), np.empty(6), out)
    return out.reshape(*shape, 6, 6)
