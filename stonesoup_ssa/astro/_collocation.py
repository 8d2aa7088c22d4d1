"""The weights of Gauss-Legendre collocation at eight nodes, for equations of second order.

Within a step the acceleration is the polynomial through its values at the nodes. The step's end is then of
order 16 (Hairer, Nørsett and Wanner, *Solving Ordinary Differential Equations I*).
"""

import numpy as np
from numpy.polynomial import legendre, polynomial

from stonesoup_ssa._kernel import kernel
from stonesoup_ssa._simd import WIDTH, Lanes, filled, load

_ROOTS, _WEIGHTS = legendre.leggauss(WIDTH)
#: The nodes' shares of the step, and their weights in the quadrature.
NODES, WEIGHTS = (_ROOTS[None] + 1) / 2, _WEIGHTS[None] / 2

# Each node's Lagrange polynomial, integrated once and twice, in powers of 2 * share - 1.
_BASIS = np.linalg.inv(polynomial.polyvander(_ROOTS, WIDTH - 1))
_ONCE, _TWICE = (np.ascontiguousarray(polynomial.polyint(_BASIS, k, lbnd=-1, scl=0.5)) for k in (1, 2))
#: What the acceleration at the node of a row adds to the velocity and position at the node of a column.
TO_VELOCITY, TO_POSITION = (np.ascontiguousarray(polynomial.polyval(_ROOTS, c)) for c in (_ONCE, _TWICE))


@kernel
def weights_at(share: float) -> tuple[Lanes, Lanes]:
    """The nodes' weights in position and in velocity, a ``share`` of the way along a unit step."""
    if share == 0.0:
        return filled(0.0), filled(0.0)
    if share == 1.0:  # exact, for rounding here would add up from step to step
        return load(WEIGHTS, 0) * (1.0 - load(NODES, 0)), load(WEIGHTS, 0)
    x = 2 * share - 1
    position, velocity = load(_TWICE, WIDTH + 1) * x + load(_TWICE, WIDTH), load(_ONCE, WIDTH)
    for power in range(WIDTH - 1, -1, -1):
        position, velocity = position * x + load(_TWICE, power), velocity * x + load(_ONCE, power)
    return position, velocity
