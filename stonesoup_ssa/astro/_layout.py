"""Where position and velocity lie in a state. Other code indexes states by these names."""

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array

#: Picks ``[x, y, z]`` from the last axis of states.
POSITION = slice(0, None, 2)
#: Picks ``[vx, vy, vz]`` from the last axis of states.
VELOCITY = slice(1, None, 2)


def join_state(positions: ArrayLike, velocities: ArrayLike) -> Array:
    """States (..., 6) from positions and velocities (..., 3), which are broadcast together."""
    pairs = np.stack(np.broadcast_arrays(positions, velocities), axis=-1, dtype=float)
    return pairs.reshape(*pairs.shape[:-2], 2 * pairs.shape[-2])
