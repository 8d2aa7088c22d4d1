"""Sparse assignment."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from .._kernel import Array


def assign(rows: Array, columns: Array, costs: Array) -> Array:
    """Choose pairs that share no row or column and have the least total cost.

    Leaving a row or a column out costs nothing, so only pairs of negative cost can be chosen.
    No pair may be listed twice. Returns the indices of the chosen pairs, in order.
    """
    useful = np.flatnonzero(np.asarray(costs) < 0)
    if not len(useful):
        return useful
    row = np.unique(np.asarray(rows)[useful], return_inverse=True)[1]
    column = np.unique(np.asarray(columns)[useful], return_inverse=True)[1]
    cost = np.asarray(costs, dtype=float)[useful]
    height, width = row.max() + 1, column.max() + 1
    # Each row gets a private column that stands for leaving it out. The solver reads zero as no edge.
    spare = np.arange(height)
    weights = np.r_[cost, np.zeros(height)] + 1 - cost.min()
    edges = np.r_[row, spare].astype(np.int32), np.r_[column, width + spare].astype(np.int32)
    matched = min_weight_full_bipartite_matching(csr_array((weights, edges), (height, width + height)))[1]
    return useful[matched[row] == column]


def cluster(count: int, first: Array, second: Array) -> Array:
    """Label ``count`` items so that those joined by a chain of ``(first, second)`` links share a label."""
    links = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def groups(labels: Array) -> list[Array]:
    """The indices that hold each distinct label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
