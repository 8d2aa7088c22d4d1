"""The sum over one frame's association events, cluster by cluster."""

import math

import numpy as np

from stonesoup_ssa.numerics import Array, floats, kernel

_LARGEST = 16  # Chosen: the cost and memory of a cluster double with each target.


@kernel
def _sum_cluster(ratios: Array, miss: float, rows: Array, columns: Array, betas: Array, free: Array) -> float:
    """Forward and backward over the measurements. A state is the set of targets already detected."""
    size, steps = len(rows), len(columns)
    sets = 1 << size
    backward = np.zeros((steps + 1, sets))
    for used in range(sets):
        for target in range(size):
            if not used >> target & 1:
                backward[steps, used] += miss
    for step in range(steps - 1, -1, -1):
        for used in range(sets):
            value = backward[step + 1, used]
            for target in range(size):
                if not used >> target & 1:
                    ratio = ratios[rows[target], columns[step]]
                    value = np.logaddexp(value, ratio + backward[step + 1, used | 1 << target])
            backward[step, used] = value
    total = backward[0, 0]
    forward = np.full(sets, -math.inf)
    forward[0] = 0.0
    for step in range(steps):
        column, unused = columns[step], -math.inf
        for used in range(sets - 1, -1, -1):
            unused = np.logaddexp(unused, forward[used] + backward[step + 1, used])
            for target in range(size):
                if not used >> target & 1:
                    value, more = forward[used] + ratios[rows[target], column], used | 1 << target
                    betas[rows[target], column] += math.exp(value + backward[step + 1, more] - total)
                    forward[more] = np.logaddexp(forward[more], value)
        free[column] = unused - total
    return total


@kernel
def _sum_events(ratios: Array, miss: float, betas: Array, free: Array) -> float:
    targets, count = ratios.shape
    label, owner = np.arange(targets), np.full(count, -1)
    for column in range(count):
        for target in range(targets):
            if ratios[target, column] > -math.inf:
                if owner[column] >= 0:
                    old, new = label[target], label[owner[column]]
                    for other in range(targets):
                        if label[other] == old:
                            label[other] = new
                owner[column] = target
    rows, columns, total = np.empty(targets, np.int64), np.empty(count, np.int64), 0.0
    for cluster in range(targets):
        size = steps = 0
        for target in range(targets):
            if label[target] == cluster:
                rows[size] = target
                size += 1
        if size > _LARGEST:
            return math.nan
        if size:
            for column in range(count):
                if owner[column] >= 0 and label[owner[column]] == cluster:
                    columns[steps] = column
                    steps += 1
            total += _sum_cluster(ratios, miss, rows[:size], columns[:steps], betas, free)
    return total


def sum_events(log_ratios: Array, log_miss: float) -> tuple[float, Array, Array]:
    """The log of a frame's joint likelihood ratio: the thesis's 3.16.

    ``log_ratios`` (T, J) is what each pair of a target and a measurement contributes, and minus infinity
    outside the gate. Also returned are each pair's probability (T, J), and the log probability (J,) that
    no target made each measurement.
    """
    betas, free = np.zeros(log_ratios.shape), np.zeros(log_ratios.shape[1])
    total = _sum_events(floats(log_ratios), float(log_miss), betas, free)
    if math.isnan(total):
        raise ValueError(
            f"More than {_LARGEST} targets compete for the same measurements, or a likelihood is not a "
            "number. Narrow the gates, or set use_neighbours=False."
        )
    return total, betas, free
