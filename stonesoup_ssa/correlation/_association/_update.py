"""The iterated extended Kalman update of equinoctial elements by a measured Cartesian state."""

import math
from typing import NamedTuple

import numpy as np

from ..._kernel import Array, floats, kernel
from ...astro import MU_EARTH, POSITION, VELOCITY, from_equinoctial
from ...astro._elements import _equinoctial_jacobian, _from_equinoctial
from ...numerics._factors import factorise, solve_factored
from ._measured import Measured

_MOST_ITERATIONS = 6
_SETTLED = 1e-4  # A step of this many radians leaves the tangent by centimetres.


class Updates(NamedTuple):
    """Posterior elements and covariances, squared Mahalanobis distances, and log-likelihood ratios."""

    elements: Array
    covars: Array
    squared: Array
    ratios: Array


def update(elements: Array, covars: Array, measured: Measured, indices: Array, gates: Array) -> Updates:
    """Update N priors by some of the measurements. Outside its gate, a ratio is minus infinity."""
    states, lags = measured.states[indices], measured.lags[indices, None]
    states[:, POSITION] += lags * from_equinoctial(elements)[:, VELOCITY]
    found = Updates(np.array(elements), np.array(covars), *np.empty((2, len(elements))))
    _update(floats(elements), floats(covars), states, measured.covars[indices], np.empty((4, 6, 6)), *found)
    ratios = np.where(found.squared < gates, found.ratios - measured.log_densities[indices], -np.inf)
    return found._replace(ratios=ratios)


@kernel
def _update(
    priors: Array,
    spreads: Array,
    states: Array,
    noises: Array,
    work: Array,
    elements: Array,
    covars: Array,
    squared: Array,
    likelihoods: Array,
) -> None:
    jacobian, cross, root, expected, vector = work[0], work[1], work[2], work[3, :1], work[3, 1]
    for n in range(len(priors)):
        volume = 0.0
        for _ in range(_MOST_ITERATIONS):
            _from_equinoctial(elements[n : n + 1], MU_EARTH, expected)
            _equinoctial_jacobian(elements[n : n + 1], MU_EARTH, work[:1])
            for i in range(6):
                vector[i] = states[n, i] - expected[0, i]
                for j in range(6):
                    vector[i] += jacobian[i, j] * (elements[n, j] - priors[n, j])
                    cross[i, j] = 0.0
                    for c in range(6):
                        cross[i, j] += jacobian[i, c] * spreads[n, c, j]
                for j in range(i + 1):
                    root[i, j] = noises[n, i, j]
                    for c in range(6):
                        root[i, j] += cross[i, c] * jacobian[j, c]
            volume = factorise(root, 6)
            squared[n], step = solve_factored(root, vector, 6), 0.0
            for j in range(6):
                value = priors[n, j]
                for i in range(6):
                    value += cross[i, j] * vector[i]
                step, elements[n, j] = step + abs(value - elements[n, j]) / (1.0 if j else value), value
            if not step > _SETTLED:
                break
        likelihoods[n] = -0.5 * squared[n] - volume - 3 * math.log(2 * math.pi)
        for j in range(6):
            for i in range(6):
                vector[i] = cross[i, j]
            solve_factored(root, vector, 6)
            for i in range(j + 1):
                for c in range(6):
                    covars[n, i, j] -= cross[c, i] * vector[c]
                covars[n, j, i] = covars[n, i, j]
