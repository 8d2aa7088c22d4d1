"""The marginal probabilities of a one-to-one assignment."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._kernel import Array
from ..numerics import cluster, groups

_MAX_LOG_ODDS = 200.0  # Keeps products within the range of a float.


def marginals(rows: Array, columns: Array, log_odds: Array, max_states: int = 1000) -> Array:
    """The probability of each listed pair, where an assignment's weight is the product of its pairs' odds.

    Rows are taken in turn, forwards and then backwards, with a sum kept for each set of columns that are
    taken and that a later row wants. That is exact unless there are more than ``max_states`` such sets, when
    the heaviest are kept. Belief propagation would be quicker, but is sure of itself where two rows can swap.
    """
    result = np.zeros(len(rows))
    if not len(rows):
        return result
    rows, columns = (np.unique(each, return_inverse=True)[1] for each in (rows, columns))
    size = rows.max() + columns.max() + 2
    nodes = rows, columns + rows.max() + 1
    place = np.argsort(reverse_cuthill_mckee(csr_array((np.ones(len(rows)), nodes), (size, size))))
    odds = np.exp(np.minimum(log_odds, _MAX_LOG_ODDS))
    for pairs in groups(cluster(size, *nodes)[rows]):
        bits = np.unique(columns[pairs], return_inverse=True)[1]
        turns = groups(place[rows[pairs]])
        choices = [[(1 << int(bits[i]), float(odds[pairs[i]])) for i in turn] + [(0, 1.0)] for turn in turns]
        for turn, shares in zip(turns, _forward_backward(choices, max_states), strict=True):
            result[pairs[turn]] = shares[:-1]
    return result


def _forward_backward(choices: Sequence[Sequence[tuple[int, float]]], max_states: int) -> list[Array]:
    """Each row's probabilities, given its choices as a column's bit and a weight."""
    wanted = [0]
    for row in choices[:0:-1]:
        wanted.append(wanted[-1] | sum(bit for bit, _ in row))
    wanted.reverse()
    forward = [{0: 1.0}]
    for row, later in zip(choices, wanted, strict=True):
        sums: dict[int, float] = defaultdict(float)
        for taken, weight in forward[-1].items():
            for bit, odds in row:
                if not taken & bit:
                    sums[(taken | bit) & later] += weight * odds
        kept = heapq.nlargest(max_states, sums, key=sums.__getitem__)
        forward.append({taken: sums[taken] / sums[kept[0]] for taken in kept})
    backward, result = {0: 1.0}, []
    for row, later, before in zip(choices[::-1], wanted[::-1], forward[-2::-1], strict=True):
        onward = np.array(
            [
                [0.0 if taken & bit else odds * backward.get((taken | bit) & later, 0.0) for bit, odds in row]
                for taken in before
            ]
        )
        onward /= onward.max()
        shares = np.array([*before.values()]) @ onward
        result.append(shares / shares.sum())
        backward = dict(zip(before, onward.sum(axis=1).tolist(), strict=True))
    return result[::-1]
