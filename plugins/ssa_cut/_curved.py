"""Kernels that carry Gaussians into equinoctial elements.

A Gaussian's *map* (7, 6) is its square root, transposed, above its centre.
"""

import math

import numpy as np

from stonesoup_ssa.numerics import Array, kernel
from stonesoup_ssa.tracking import ELEMENT_LIMITS

_REACH = 6.0  # No rule has a point further out than this, in six dimensions.
_MOST_ECCENTRIC, _MOST_TILTED = ELEMENT_LIMITS


@kernel
def _solve(matrix: Array, rows: Array) -> None:
    """Turn each of six ``rows`` b into x, where ``matrix @ x = b``. The matrix is used up."""
    for i in range(6):
        pivot = i
        for j in range(i + 1, 6):
            if abs(matrix[j, i]) > abs(matrix[pivot, i]):
                pivot = j
        for c in range(6):
            matrix[i, c], matrix[pivot, c] = matrix[pivot, c], matrix[i, c]
            rows[c, i], rows[c, pivot] = rows[c, pivot], rows[c, i]
        for j in range(i + 1, 6):
            factor = matrix[j, i] / matrix[i, i]
            for c in range(6):
                matrix[j, c] -= factor * matrix[i, c]
                rows[c, j] -= factor * rows[c, i]
    for i in range(5, -1, -1):
        for c in range(6):
            for j in range(i + 1, 6):
                rows[c, i] -= matrix[i, j] * rows[c, j]
            rows[c, i] /= matrix[i, i]


@kernel
def _margin(root: Array, element: int) -> float:
    variance = 0.0
    for c in range(6):
        variance += root[c, element] * root[c, element]
    return _REACH * math.sqrt(variance)


@kernel
def bend(elements: Array, jacobians: Array, maps: Array, curved: Array, root: Array) -> int:
    """Rewrite the maps that elements can hold, list them at the start of ``curved``, and count them.

    ``jacobians`` are those at the centres' ``elements``, and are used up. ``root`` is space to work in.
    """
    count = 0
    for k in range(len(maps)):
        for i in range(6):
            for j in range(6):
                root[i, j] = maps[k, i, j]
        _solve(jacobians[k], root)
        usable, eccentricity = math.hypot(elements[k, 3], elements[k, 4]) < _MOST_TILTED, 0.0
        for i in range(3):
            if i == 0:
                usable &= elements[k, i] > _margin(root, i)
            else:
                eccentricity = math.hypot(eccentricity, abs(elements[k, i]) + _margin(root, i))
        if usable and eccentricity < _MOST_ECCENTRIC:
            for j in range(6):
                maps[k, 6, j] = elements[k, j]
                for i in range(6):
                    maps[k, i, j] = root[i, j]
            curved[count] = k
            count += 1
    return count


@kernel
def unwind(elements: Array, units: Array, maps: Array, intervals: Array, curved: Array, moved: Array) -> int:
    """Replace the ``moved`` points of the ``curved`` Gaussians by their ``elements``, whole turns included.

    A Gaussian with a point that has no elements is left alone. The others are listed at the start of
    ``curved``, and counted.
    """
    count = 0
    for index in range(len(curved)):
        k, total = curved[index], 0.0
        for j in range(len(units)):
            for i in range(6):
                total += elements[k, j, i]
        if not math.isfinite(total):
            continue
        first = 0.0
        for j in range(len(units)):
            # The points may be more than half a turn apart. Two-body motion says how many turns.
            slip = elements[k, j, 5]
            for i in range(6):
                slip -= units[j, i] * (maps[k, i, 5] + maps[k, i, 0] * intervals[k])
                moved[k, j, i] = elements[k, j, i]
            first = slip if j == 0 else first
            moved[k, j, 5] -= 2 * math.pi * np.rint((slip - first) / (2 * math.pi))
        curved[count] = k
        count += 1
    return count
