"""Motion for some seconds, under a point mass and J2."""

import math

import numpy as np

from stonesoup_ssa._kernel import Array, floats, kernel

from ._constants import EARTH_RADIUS, J2, MU_EARTH

#: In this many seconds, all the other forces move an orbit by a centimetre or so.
BRIEF_S = 20.0


@kernel
def _gravity(x: float, y: float, z: float) -> tuple[float, float, float]:
    inverse = 1 / (x * x + y * y + z * z)
    pull, bulge = -MU_EARTH * inverse * math.sqrt(inverse), 1.5 * J2 * EARTH_RADIUS**2 * inverse
    level = pull * (1 + bulge * (1 - 5 * z * z * inverse))
    return level * x, level * y, (level + 2 * pull * bulge) * z


@kernel
def _step(states: Array, intervals: Array, out: Array) -> None:
    for i in range(len(states)):
        x, vx, y, vy, z, vz = (
            states[i, 0],
            states[i, 1],
            states[i, 2],
            states[i, 3],
            states[i, 4],
            states[i, 5],
        )
        t, first = intervals[i], _gravity(x, y, z)
        h, q = t / 2, t * t / 8
        middle = _gravity(x + h * vx + q * first[0], y + h * vy + q * first[1], z + h * vz + q * first[2])
        q *= 4
        last = _gravity(x + t * vx + q * middle[0], y + t * vy + q * middle[1], z + t * vz + q * middle[2])
        for j in range(3):
            speed = states[i, 2 * j + 1]
            out[i, 2 * j] = states[i, 2 * j] + t * (speed + t * (first[j] + 2 * middle[j]) / 6)
            out[i, 2 * j + 1] = speed + t * (first[j] + 4 * middle[j] + last[j]) / 6


def propagate_briefly(states: Array, intervals: Array) -> Array:
    """Move (N, 6) states by up to ``BRIEF_S`` either way, in one Runge-Kutta-Nystrom step."""
    out = np.empty((len(states), 6))
    _step(floats(states), floats(intervals), out)
    return out
