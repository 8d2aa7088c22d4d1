"""A cheap analytic orbit for screening."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, kernel

from ._constants import EARTH_RADIUS, J2, MU_EARTH
from ._kepler import invariants, kepler_step, paired

_OBLATENESS = J2 * EARTH_RADIUS * EARTH_RADIUS


@kernel
def _potential(state: Array) -> float:
    """The J2 potential energy at one state, in units of mu / 2."""
    square = state[0] * state[0] + state[2] * state[2] + state[4] * state[4]
    return _OBLATENESS * (3 * state[4] * state[4] / square - 1) / (square * math.sqrt(square))


@kernel
def _propagate(states: Array, intervals: Array, mu: float, out: Array) -> None:
    for i in range(len(states)):
        state, end = states[i], out[i]
        x, vx, y, vy, z, vz = state[0], state[1], state[2], state[3], state[4], state[5]
        radius, _sigma, alpha = invariants(state, mu)
        wx, wy, wz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
        momentum = math.sqrt(wx * wx + wy * wy + wz * wz)
        wx, wy, wz = wx / momentum, wy / momentum, wz / momentum
        semi_latus = momentum * momentum / mu
        # Energy is conserved, so the J2 potential here, less its mean over the orbit, sets the mean size.
        mean_alpha = alpha - _potential(state)
        strength, root = 0.75 * _OBLATENESS / (semi_latus * semi_latus), math.sqrt(abs(semi_latus * alpha))
        anomaly_drift = strength * root * (3 * wz * wz - 1)
        mean_alpha *= 1 - 2 * anomaly_drift / 3
        if not (alpha > 0 and 0 < mean_alpha < 2 / radius and semi_latus > 0.25 * EARTH_RADIUS):
            kepler_step(state, intervals[i], mu, end)
            continue
        swept = mean_alpha * math.sqrt(mu * mean_alpha) * intervals[i]
        # Follow an ellipse of the mean size. Near a low perigee the osculating one is far from it.
        scale = math.sqrt((2 / radius - mean_alpha) / (2 / radius - alpha))
        for j in range(0, 6, 2):
            end[j], end[j + 1] = state[j], scale * state[j + 1]
        kepler_step(end, intervals[i] * (1 + anomaly_drift), mu, end)
        perigee, node = swept * strength * (5 * wz * wz - 1), -2 * swept * strength * wz
        sin_p, cos_p, sin_n, cos_n = math.sin(perigee), math.cos(perigee), math.sin(node), math.cos(node)
        for j in range(2):
            x, y, z = end[j], end[j + 2], end[j + 4]
            end[j + 4] = cos_p * z + sin_p * (wx * y - wy * x)
            x, y = cos_p * x + sin_p * (wy * z - wz * y), cos_p * y + sin_p * (wz * x - wx * z)
            end[j], end[j + 2] = cos_n * x - sin_n * y, sin_n * x + cos_n * y
        radius = invariants(end, mu)[0]
        kinetic = 2 / radius - alpha + _potential(state) - _potential(end)
        scale = math.sqrt(abs(kinetic / (2 / radius - mean_alpha)))  # back to the true energy
        for j in range(1, 6, 2):
            end[j] *= scale


def propagate_coarse(states: ArrayLike, intervals: ArrayLike) -> Array:
    """Move ``states`` (..., 6) by ``intervals`` (...) seconds with Kepler motion and the secular J2 rates.

    A day in low orbit stays within some tens of kilometres of the integrated J2 orbit. Orbits that are
    unbound, or that plunge towards the Earth's centre, follow Kepler motion alone.
    """
    flat, times, shape = paired(states, intervals)
    out = np.empty_like(flat)
    _propagate(flat, times, MU_EARTH, out)
    return out.reshape(*shape, 6)
