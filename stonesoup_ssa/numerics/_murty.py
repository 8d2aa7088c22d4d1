"""The best few assignments, by Murty's partitioning.

Each part is solved from its parent's solution and column prices by one shortest augmenting path,
as in Miller, Stone and Cox, "Optimizing Murty's ranked assignment method". A rectangular matrix
is treated as square, with rows of zeros that hold the spare columns. Those rows are all alike,
so they are never stored and a search visits only one.
"""

import heapq
import operator

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import Array, floats, kernel

_SPARE = -1
_ROUNDING = 1e-12


@kernel
def _search(
    costs: Array,
    owners: Array,
    prices: Array,
    row: int,
    target: int,
    limit: float,
    distances: Array,
    previous: Array,
    waiting: Array,
) -> int:
    """Dijkstra's search from ``row`` to the column ``target``, or to any spare one if that is negative.

    On entry ``distances`` holds the first step. A search for a target leaves earlier rows as they are.
    Returns the last column, or -1 if there is no path within ``limit``.
    """
    left = 0
    for column in range(len(owners)):
        previous[column] = -1
        if target < 0 or owners[column] == _SPARE or owners[column] >= row:
            waiting[left] = column
            left += 1
        else:
            distances[column] = np.inf
    while left:
        place, least = -1, np.inf
        for index in range(left):
            if distances[waiting[index]] < least:
                place, least = index, distances[waiting[index]]
        if place < 0 or least > limit:
            break
        nearest = waiting[place]
        owner = owners[nearest]
        if nearest == target or (target < 0 and owner == _SPARE):
            return nearest
        left -= 1
        waiting[place] = waiting[left]
        offset = least + prices[nearest] - (0.0 if owner == _SPARE else costs[owner, nearest])
        for index in range(left - 1, -1, -1):
            column = waiting[index]
            if owner == _SPARE and owners[column] == _SPARE:
                distances[column] = least
                left -= 1
                waiting[index] = waiting[left]
                continue
            distance = offset - prices[column] + (0.0 if owner == _SPARE else costs[owner, column])
            if distance < distances[column]:
                distances[column] = distance
                previous[column] = nearest
    return -1


@kernel
def _augment(owners: Array, prices: Array, row: int, last: int, distances: Array, previous: Array) -> None:
    """Move every owner one column along the path, and reprice the columns that the search passed."""
    for column in range(len(owners)):
        if distances[column] < distances[last]:
            prices[column] += distances[column] - distances[last]
    while previous[last] >= 0:
        owners[last] = owners[previous[last]]
        last = previous[last]
    owners[last] = row


@kernel
def _rank(costs: Array, max_excess: float, columns: Array, totals: Array) -> int:
    """Fill ``columns`` and ``totals``. Returns how many were found, or -1 if a cost is NaN or -inf."""
    height, width = costs.shape
    count = len(totals)
    for row in range(height):
        for column in range(width):
            if not costs[row, column] > -np.inf:
                return -1
    owners, prices = np.empty((count, width), np.int64), np.empty((count, width))
    # A solution keeps its parent's rows before ``split``, and differs from it in that row.
    parents, splits = np.empty(count, np.int64), np.empty(count, np.int64)
    distances, previous, waiting = np.empty(width), np.empty(width, np.int64), np.empty(width, np.int64)
    for column in range(width):
        owners[0, column], prices[0, column] = _SPARE, 0.0
    parents[0], splits[0] = -1, 0
    for row in range(height):
        for column in range(width):
            distances[column] = costs[row, column] - prices[0, column]
        last = _search(costs, owners[0], prices[0], row, parents[0], np.inf, distances, previous, waiting)
        if last < 0:
            return 0
        _augment(owners[0], prices[0], row, last, distances, previous)

    # Parts wait as (total, parent * height + row). Few are ever taken, so those are solved again.
    queue = [(0.0, 0) for _ in range(0)]
    kept = [(0.0, 0) for _ in range(0)]  # Minus the least totals so far, whose worst bounds the search.
    bound = np.inf
    for found in range(count):
        total = 0.0
        for column in range(width):
            if owners[found, column] != _SPARE:
                columns[found, owners[found, column]] = column
                total += costs[owners[found, column], column]
        totals[found] = total
        if found == 0:
            bound = total + max_excess + _ROUNDING * (abs(total) + max_excess)
        if found + 1 == count:
            break
        # The last rows' parts are the smallest, and tighten the bound for the rest. A final turn
        # takes the best part from the queue.
        for turn in range(height - 1, splits[found] - 2, -1):
            parent, row, taken = found, turn, turn < splits[found]
            if taken:
                if len(queue) == 0:
                    return found + 1
                parent, row = divmod(heapq.heappop(queue)[1], height)
            for column in range(width):
                distances[column] = costs[row, column] - prices[parent, column]
            target = columns[parent, row]
            start, ancestor = distances[target], parent
            while ancestor >= 0:
                distances[columns[ancestor, row]] = np.inf
                ancestor = parents[ancestor] if splits[ancestor] == row else -1
            limit = np.inf if taken else bound - total + start
            last = _search(
                costs, owners[parent], prices[parent], row, target, limit, distances, previous, waiting
            )
            if taken:
                for column in range(width):
                    owners[found + 1, column] = owners[parent, column]
                    prices[found + 1, column] = prices[parent, column]
                parents[found + 1], splits[found + 1] = parent, row
                _augment(owners[found + 1], prices[found + 1], row, last, distances, previous)
            elif last >= 0:
                cost = total + (distances[last] - start)
                heapq.heappush(queue, (cost, parent * height + row))
                heapq.heappush(kept, (-cost, found))
                if len(kept) >= count:
                    bound = min(bound, -heapq.heappop(kept)[0])
    return count


def murty(costs: ArrayLike, count: int, max_excess: float = np.inf) -> tuple[Array, Array]:
    """The cheapest assignments of every row of a matrix to a column of its own, best first.

    Parameters
    ----------
    costs : (rows, columns) array
        With no more rows than columns. ``inf`` forbids a pair.
    count : int
        The most assignments to return.
    max_excess : float
        Leave out those that cost more than the best by over this much.

    Returns
    -------
    columns : (n, rows) int array
        The column of each row. ``n`` is 0 if no assignment is allowed, and 1 if there are no rows.
    totals : (n,) array
        The cost of each assignment, ascending to within rounding.
    """
    matrix, count = floats(costs), operator.index(count)
    if matrix.ndim != 2 or matrix.shape[0] > matrix.shape[1]:
        raise ValueError(
            f"costs must be a matrix with no more rows than columns, not of shape {matrix.shape}: "
            "transpose it, or add a column for each row that may be left out"
        )
    if count < 1 or not max_excess >= 0:
        raise ValueError(f"count must be at least 1 and max_excess at least 0, not {count} and {max_excess}")
    room = min(count, 1024)  # A huge count means "all", and must not be allocated.
    while True:
        columns, totals = np.empty((room, len(matrix)), np.int64), np.empty(room)
        found = _rank(matrix, float(max_excess), columns, totals)
        if found < 0:
            raise ValueError("costs holds NaN or -inf: use finite costs, and inf to forbid a pair")
        if found < room or room == count:
            return columns[:found], totals[:found]
        room = min(count, 8 * room)
