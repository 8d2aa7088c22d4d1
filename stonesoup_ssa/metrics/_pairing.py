"""Pair two sets of points at the least cost."""

from bisect import bisect_left

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._kernel import Array
from ..numerics import assign

#: Rows in the first set, rows in the second, and the distances between them.
Pairs = tuple[Array, Array, Array]

#: Up to this many pairs, a full matrix is quicker than a tree.
_FEW = 4096


def close_pairs(first: Array, second: Array, cutoff: float) -> Pairs:
    """Every pair closer than ``cutoff``. A point that is not finite is close to nothing."""
    if len(first) * len(second) <= _FEW or np.isinf(cutoff):
        distances = cdist(first, second)
        rows, columns = np.nonzero(distances < cutoff)
        return rows, columns, distances[rows, columns]
    rows, columns = _finite(first), _finite(second)
    found = KDTree(first[rows]).sparse_distance_matrix(KDTree(second[columns]), cutoff, output_type="ndarray")
    found = found[found["v"] < cutoff]
    return rows[found["i"]], columns[found["j"]], found["v"]


def best_pairs(first: Array, second: Array, cutoff: float, power: float) -> Pairs:
    """The one-to-one pairs with the least sum of ``distance**power - cutoff**power``.

    An infinite cutoff gives as many pairs as there can be. So does an infinite power, which makes the
    longest as short as it can be.
    """
    if len(first) > len(second):
        columns, rows, distances = best_pairs(second, first, cutoff, power)
        return rows, columns, distances
    rows, columns = _finite(first), _finite(second)
    if not len(rows) or not len(columns):
        return rows[:0], columns[:0], np.empty(0)
    first, second = first[rows], second[columns]
    row, column, distances = _nearest(first, second, cutoff)
    # If no two points want the same neighbour, nothing can do better.
    if len(np.unique(column)) < len(column):
        if np.isinf(cutoff):
            matrix = cdist(first, second)
            row, column = linear_sum_assignment(matrix**power)
            distances = matrix[row, column]
        else:
            row, column, distances = _solve(close_pairs(first, second, cutoff), cutoff, power)
    return rows[row], columns[column], distances


def _finite(points: Array) -> Array:
    return np.flatnonzero(np.isfinite(points).all(axis=1))


def _nearest(first: Array, second: Array, cutoff: float) -> Pairs:
    if len(first) * len(second) <= _FEW:
        matrix = cdist(first, second)
        distances, columns = matrix.min(axis=1), matrix.argmin(axis=1)
    else:
        distances, columns = KDTree(second).query(first, distance_upper_bound=cutoff)
    rows = np.flatnonzero(distances < cutoff)
    return rows, columns[rows], distances[rows]


def _solve(pairs: Pairs, cutoff: float, power: float) -> Pairs:
    rows, columns, distances = pairs
    costs = (distances / cutoff) ** power
    chosen = _choose(rows, columns, costs - 1)
    if len(chosen) and costs[chosen].mean() < 1e-6:
        # Beside the cutoff's cost these are lost in rounding, so only the number of pairs is sure. On the
        # scale of the bottleneck the best total is between 1 and that number, and twice it keeps them all.
        scale = _bottleneck(pairs, len(chosen), distances[chosen].max())
        with np.errstate(over="ignore"):
            costs = (distances / scale) ** power if scale else np.where(distances, np.inf, 0)
        chosen = _choose(rows, columns, costs - 2 * len(chosen))
    return rows[chosen], columns[chosen], distances[chosen]


def _choose(rows: Array, columns: Array, costs: Array) -> Array:
    """As :func:`assign`, by a full matrix where that is quicker."""
    useful = np.flatnonzero(costs < 0)
    shape = rows.max(initial=0) + 1, columns.max(initial=0) + 1
    if shape[0] * shape[1] > max(_FEW, 20 * len(useful)):
        return assign(rows, columns, costs)
    matrix, index = np.zeros(shape), np.full(shape, -1)
    matrix[rows[useful], columns[useful]] = costs[useful]
    index[rows[useful], columns[useful]] = useful
    chosen = index[linear_sum_assignment(matrix)]
    return chosen[chosen >= 0]


def _bottleneck(pairs: Pairs, count: int, enough: float) -> float:
    """The least distance within which there are ``count`` one-to-one pairs. ``enough`` is known to do."""
    rows, columns, distances = (part[pairs[2] <= enough] for part in pairs)

    def suffices(limit: float) -> bool:
        keep = distances <= limit
        edges = rows[keep].astype(np.int32), columns[keep].astype(np.int32)
        return bool((maximum_bipartite_matching(csr_array((np.ones(keep.sum()), edges))) >= 0).sum() >= count)

    limits = np.unique(distances)
    return float(limits[bisect_left(limits, True, hi=len(limits) - 1, key=suffices)])
