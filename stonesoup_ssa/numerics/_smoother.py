"""A square-root information filter and smoother for many linear chains at once.

See Bierman, *Factorization Methods for Discrete Sequential Estimation*, 1977. Orthogonal transformations
keep their digits where a vague prior meets precise measurements, and the process noise may be singular.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernel import Array, floats, kernel
from .._simd import (
    WIDTH,
    Lanes,
    Vectors,
    aligned_rows,
    coordinates,
    filled,
    if_above,
    lane,
    load,
    sqrt,
    store,
    vectors,
    with_lane,
)
from ._gaussian import solve_root

_SPARE = 2  # Columns of zeros after each row of work, so that any three can be taken together.


class Chains(NamedTuple):
    """Chains of nodes, end to end. A node's state is ``offset + transition @ state before``, plus noise.

    Attributes
    ----------
    bounds
        Where each chain starts among the N nodes, and where the last ends.
    offsets, inverses
        The (N, n) offsets, and the (N, n, n) inverses of the transition matrices.
    bases
        (N, B, n, n) covariances, whose weighted sum is the noise. At a chain's first node, the offset and
        the noise are its prior.
    measurements
        (N, m, n + 1) rows of whitened measurement matrices, each followed by its measured value.
    """

    bounds: Array
    offsets: Array
    inverses: Array
    bases: Array
    measurements: Array


@kernel
def _factor(bases: Array, weights: Array, root: Array) -> None:
    """The lower factor of a weighted sum. A direction with no variance gets a zero column."""
    count, n = bases.shape[:2]
    for j in range(n):
        scale = filled(0.0)
        for i in range(j, n):
            variance = filled(0.0)
            for b in range(count):
                variance += load(weights, b) * bases[b, i, j]
            total = variance
            for c in range(j):
                total -= load(root, i * n + c) * load(root, j * n + c)
            if i == j:
                pivot = if_above(1e-15 * variance, total, 0.0, sqrt(total))
                scale = if_above(pivot, 0.0, 1.0 / pivot, 0.0)
                store(root, j * n + j, pivot)
            else:
                store(root, i * n + j, total * scale)


@kernel
def _three(work: Array, at: int) -> Vectors:
    return vectors(load(work, at), load(work, at + 1), load(work, at + 2))


@kernel
def _add_three(work: Array, at: int, change: Vectors) -> None:
    x, y, z = coordinates(_three(work, at) + change)
    store(work, at, x)
    store(work, at + 1, y)
    store(work, at + 2, z)


@kernel
def _reflect(work: Array, width: int, column: int, first: int, last: int) -> Lanes:
    """Zero a column in the rows from ``first`` to ``last`` by Householder's reflection. Gives the pivot."""
    pivot, below = column * width, filled(0.0)
    head = load(work, pivot + column)
    for i in range(first, last):
        below += load(work, i * width + column) * load(work, i * width + column)
    length = sqrt(below + head * head)
    length = if_above(below, 0.0, if_above(head, 0.0, 0.0 - length, length), head)
    lead = head - length
    scale = if_above(below, 0.0, 1.0 / (length * lead), 0.0)
    for j in range(column + 1, width - _SPARE, 3):  # The processor runs three columns side by side.
        product = lead * _three(work, pivot + j)
        for i in range(first, last):
            product += load(work, i * width + column) * _three(work, i * width + j)
        product *= scale
        _add_three(work, pivot + j, lead * product)
        for i in range(first, last):
            _add_three(work, i * width + j, load(work, i * width + column) * product)
    for i in range(first, last):
        store(work, i * width + column, filled(0.0))
    store(work, pivot + column, length)
    return length


@kernel
def _log_size(values: Lanes) -> Lanes:
    for i in range(WIDTH):
        values = with_lane(values, i, math.log(abs(lane(values, i))))
    return values


@kernel
def _predict(offset: Array, inverse: Array, root: Array, first: bool, work: Array, row: Array) -> None:
    """Write the rows of a step's noise, and then those of what is known of the state before its points."""
    n = len(offset)
    width = 2 * n + 1 + _SPARE
    for i in range(n):
        own = (n + i) * width
        for j in range(width):
            store(work, i * width + j, filled(1.0 if i == j else 0.0))
        for j in range(n):
            if first:  # The inverse of the prior's root, row by row.
                total = filled(1.0 if i == j else 0.0)
                for c in range(i):
                    total -= load(root, i * n + c) * load(work, (n + c) * width + n + j)
                total = total / load(root, i * n + i)
            else:
                total = filled(0.0)
                for c in range(i, n):
                    total += load(work, own + n + c) * inverse[c, j]
            store(row, j, total)
        value = filled(0.0) if first else load(work, own + 2 * n)
        for j in range(n):
            pushed = filled(0.0)
            for c in range(j, j if first else n):
                pushed -= load(row, c) * load(root, c * n + j)
            store(work, own + j, pushed)
            store(work, own + n + j, load(row, j))
            value += load(row, j) * offset[j]
        store(work, own + 2 * n, value)


@kernel
def _filter(
    bounds: Array,
    offsets: Array,
    inverses: Array,
    bases: Array,
    measurements: Array,
    weights: Array,
    likelihoods: Array,
    roots: Array,
    kept: Array,
    space: Array,
) -> None:
    """Fill the chains' log-likelihoods, with one trial of the weights in each lane.

    The unknowns of a step are the noise in standard deviations, and then the new state. If ``kept`` has room,
    it gets each node's triangle in the first lane, and ``roots`` the root of its noise.
    """
    n, m = offsets.shape[1], measurements.shape[1]
    width = 2 * n + 1 + _SPARE
    root, row, work = space[: n * n], space[n * n : n * n + n], space[n * n + n :]
    for chain in range(len(bounds) - 1):
        total, known = filled(0.0), filled(1.0)
        for node in range(bounds[chain], bounds[chain + 1]):
            first, volume, known = node == bounds[chain], filled(1.0), filled(1.0)
            _factor(bases[node], weights[node], root)
            _predict(offsets[node], inverses[node], root, first, work, row)
            for i in range(m):
                for j in range(2 * n + 1):
                    store(
                        work, (2 * n + i) * width + j, filled(0.0 if j < n else measurements[node, i, j - n])
                    )
            for j in range(n):
                volume *= load(root, j * n + j) if first else _reflect(work, width, j, n, 2 * n)
            for j in range(n, 2 * n):
                known *= _reflect(work, width, j, j + 1, 2 * n + m)
            total -= _log_size(volume)
            for i in range(2 * n, 2 * n + m):
                total -= 0.5 * load(work, i * width + 2 * n) * load(work, i * width + 2 * n)
            for i in range(2 * n if len(kept) else 0):
                for j in range(2 * n + 1):
                    kept[node, i, j] = work[i * width + j, 0]
                for j in range(n if i < n else 0):
                    roots[node, i, j] = root[i * n + j, 0]
        store(likelihoods, chain, total - _log_size(known))


def _run(chains: Chains, weights: Array, count: int) -> tuple[Array, Array, Array]:
    """Filter with (N, B) weights, or with up to ``WIDTH`` trials (N, B, T) of them."""
    size, trials = chains.offsets.shape[1], np.atleast_3d(weights)
    results = (
        np.empty((len(chains.bounds) - 1, WIDTH)),
        np.empty((count, size, size)),
        np.empty((count, 2 * size, 2 * size + 1)),
    )
    lanes = floats(trials[..., np.arange(WIDTH) % trials.shape[2]])
    space = aligned_rows(
        size * (size + 1) + (2 * size + chains.measurements.shape[1]) * (2 * size + 1 + _SPARE)
    )
    offsets, inverses, bases, measurements = map(floats, chains[1:])
    bounds = np.array(chains.bounds, dtype=np.int64)
    _filter(bounds, offsets, inverses, bases, measurements, lanes, *results, space)
    return results


def log_likelihoods(chains: Chains, weights: Array) -> Array:
    """Each chain's marginal log-likelihood under (N, B) weights, to a constant that they leave alone.

    Weights (N, B, T) give a column for each of T trials, eight of which cost about as much as one.
    """
    if weights.ndim == 2:
        return _run(chains, weights, 0)[0][:, 0]
    starts = range(0, weights.shape[2], WIDTH)
    table = np.hstack([_run(chains, weights[..., start : start + WIDTH], 0)[0] for start in starts])
    return table[:, : weights.shape[2]]


@kernel
def _multiply(first: Array, second: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for c in range(first.shape[1]):
            factor = first[i, c]
            if factor != 0:
                for j in range(out.shape[1]):
                    out[i, j] += factor * second[c, j]


@kernel
def _solve_triangle(rows: Array, first: int, out: Array) -> None:
    """Solve the n rows of a triangle that start at ``first``, for the right-hand sides in ``out``."""
    for i in range(len(out) - 1, -1, -1):
        pivot = rows[first + i, first + i]
        scale = 1 / pivot if pivot != 0 else 0.0
        for c in range(i + 1, len(out)):
            factor = rows[first + i, first + c]
            for j in range(out.shape[1]):
                out[i, j] -= factor * out[c, j]
        for j in range(out.shape[1]):
            out[i, j] *= scale


@kernel
def _smooth(
    bounds: Array,
    offsets: Array,
    inverses: Array,
    roots: Array,
    kept: Array,
    means: Array,
    covars: Array,
    noise: Array,
) -> None:
    """Go back along each chain. A Gaussian is a root of its covariance, then a column for its mean."""
    n = offsets.shape[1]
    state, pushed, own = np.empty((n, 2 * n + 1)), np.empty((n, 2 * n + 1)), np.empty((n, 2 * n + 1))
    for chain in range(len(bounds) - 1):
        last = bounds[chain + 1] - 1
        for i in range(n):
            for j in range(2 * n):
                state[i, j] = 1.0 if i == j else 0.0
            state[i, 2 * n] = kept[last, n + i, 2 * n]
        _solve_triangle(kept[last], n, state)
        for node in range(last, bounds[chain] - 1, -1):
            for i in range(n):
                means[node, i] = state[i, 2 * n]
                for j in range(i + 1):
                    total = 0.0
                    for c in range(2 * n):
                        total += state[i, c] * state[j, c]
                    covars[node, i, j] = covars[node, j, i] = total
            if node == bounds[chain]:
                break
            _compress(state)
            # The noise is a linear function of the state after it, plus an independent error.
            _multiply(kept[node, :n, n : 2 * n], state, own)
            for i in range(n):
                own[i, n + i], own[i, 2 * n] = 1.0, own[i, 2 * n] - kept[node, i, 2 * n]
            _solve_triangle(kept[node], 0, own)
            _multiply(roots[node], own, pushed)
            for i in range(n):
                noise[node, i] = -own[i, 2 * n]
                pushed[i, 2 * n] -= offsets[node, i]
                for j in range(2 * n + 1):
                    pushed[i, j] += state[i, j]
            _multiply(inverses[node], pushed, state)


@kernel
def _compress(state: Array) -> None:
    """Reflect a root of 2n columns into its first n."""
    n = len(state)
    for i in range(n):
        square = 0.0
        for j in range(i, 2 * n):
            square += state[i, j] * state[i, j]
        if square == 0:
            continue
        length = -math.copysign(math.sqrt(square), state[i, i])
        state[i, i] -= length
        scale = 1 / (length * state[i, i])
        for below in range(i + 1, n):
            product = 0.0
            for j in range(i, 2 * n):
                product += state[i, j] * state[below, j]
            for j in range(i, 2 * n):
                state[below, j] += scale * product * state[i, j]
        for j in range(i, 2 * n):
            state[i, j] = length if j == i else 0.0


def smooth(chains: Chains, weights: Array) -> tuple[Array, Array, Array]:
    """Each node's mean and covariance given its whole chain, and its noise in standard deviations."""
    (count, n), starts = chains.offsets.shape, chains.bounds[:-1]
    _, roots, kept = _run(chains, weights, count)
    means, covars, noise = np.empty((count, n)), np.empty((count, n, n)), np.empty((count, n))
    bounds = np.array(chains.bounds, dtype=np.int64)
    _smooth(bounds, floats(chains.offsets), floats(chains.inverses), roots, kept, means, covars, noise)
    noise[starts] = solve_root(roots[starts], (means - chains.offsets)[starts, :, None])[..., 0]
    return means, covars, noise
