"""A cheap analytic orbit for screening."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, kernel

from ._constants import EARTH_RADIUS, J2, MU_EARTH
from ._kepler import invariants, kepler_step, paired


@kernel
def _propagate(states: Array, intervals: Array, mu: float, out: Array) -> None:
    oblateness = J2 * EARTH_RADIUS * EARTH_RADIUS
    for i in range(len(states)):
        state, end = states[i], out[i]
        x, vx, y, vy, z, vz = state[0], state[1], state[2], state[3], state[4], state[5]
        radius, _sigma, alpha = invariants(state, mu)
        wx, wy, wz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
        momentum = math.sqrt(wx * wx + wy * wy + wz * wz)
        wx, wy, wz = wx / momentum, wy / momentum, wz / momentum
        semi_latus = momentum * momentum / mu
        # Energy is conserved, so the J2 potential here, less its mean over the orbit, sets the mean size.
        mean_alpha = alpha - oblateness * (3 * z * z / (radius * radius) - 1) / (radius * radius * radius)
        strength, root = 0.75 * oblateness / (semi_latus * semi_latus), math.sqrt(abs(semi_latus * alpha))
        quickening = strength * root * (3 * wz * wz - 1)
        mean_alpha *= 1 - 2 * quickening / 3
        if not (alpha > 0 and mean_alpha > 0 and semi_latus > 0.25 * EARTH_RADIUS):
            kepler_step(state, intervals[i], mu, end)
            continue
        swept = mean_alpha * math.sqrt(mu * mean_alpha) * intervals[i]
        kepler_step(state, swept * (1 + quickening) / (alpha * math.sqrt(mu * alpha)), mu, end)
        perigee, node = swept * strength * (5 * wz * wz - 1), -2 * swept * strength * wz
        sin_p, cos_p, sin_n, cos_n = math.sin(perigee), math.cos(perigee), math.sin(node), math.cos(node)
        for j in range(2):
            x, y, z = end[j], end[j + 2], end[j + 4]
            end[j + 4] = cos_p * z + sin_p * (wx * y - wy * x)
            x, y = cos_p * x + sin_p * (wy * z - wz * y), cos_p * y + sin_p * (wz * x - wx * z)
            end[j], end[j + 2] = cos_n * x - sin_n * y, sin_n * x + cos_n * y


def propagate_coarse(states: ArrayLike, intervals: ArrayLike) -> Array:
    """Move ``states`` (..., 6) by ``intervals`` (...) seconds with Kepler motion and the secular J2 rates.

    A day in low orbit stays within some tens of kilometres of the integrated J2 orbit. Orbits that are
    unbound, or that plunge towards the Earth's centre, follow Kepler motion alone.
    """
    flat, times, shape = paired(states, intervals)
    out = np.empty_like(flat)
    _propagate(flat, times, MU_EARTH, out)
    return out.reshape(*shape, 6)
