"""What the measurements of linear chains say about jumps: further offsets at some of their nodes.

Each result is a least-squares problem ``[A, y]``. A jump ``u`` adds ``(|y|^2 - |y - A u|^2) / 2`` to the
log-likelihood. See Willsky and Jones, "A generalized likelihood ratio approach to the detection and
estimation of jumps in linear systems", IEEE Transactions on Automatic Control, 1976.
"""

import numpy as np

from .._kernel import Array
from ._gaussian import solve_root
from ._smoother import Chains, _run


def _triangles(matrices: Array) -> Array:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _whitened(rows: Array, spread: Array) -> Array:
    """Rows with errors of unit variance, whitened again after the state gains a covariance of this root."""
    size = rows.shape[1]
    pushed = (rows[..., :size] @ spread).mT
    roots = _triangles(np.hstack([pushed, np.broadcast_to(np.eye(size), (len(rows), size, size))])).mT
    return solve_root(roots, rows)


def single_jumps(chains: Chains, weights: Array) -> Array:
    """The (N, n, n + 1) problem of a jump at each node, taken alone. It is zero at a chain's first node.

    A filter that runs backwards says what the later measurements expect, and the forward one what arrives.
    """
    (count, n), starts, ends = chains.offsets.shape, chains.bounds[:-1], chains.bounds[1:] - 1
    _, roots, kept = _run(chains, weights, count)
    transitions, later = np.linalg.inv(chains.inverses), np.zeros((count, n, n + 1))
    carried = np.zeros((len(ends), n, n + 1))
    for step in range(int((ends - starts).max(initial=0))):
        going = ends - step > starts
        nodes = (ends - step)[going]
        rows = _triangles(np.hstack([carried[going], chains.measurements[nodes]]))[:, :n]
        rows[..., n:] -= rows[..., :n] @ chains.offsets[nodes, :, None]
        later[nodes] = rows = _whitened(rows, roots[nodes])
        rows[..., :n] = rows[..., :n] @ transitions[nodes]
        carried[going] = rows
    nodes = np.setdiff1d(np.arange(count), starts)
    before = kept[nodes - 1, n:, n:]
    spread = solve_root(before[..., :n].mT, transitions[nodes].mT).mT
    later[nodes, :, n:] -= later[nodes, :, :n] @ spread @ before[..., n:]
    later[nodes] = _whitened(later[nodes], spread)
    return later


def joint_jumps(chain: Chains, weights: Array, nodes: Array, size: int) -> Array:
    """The problem of jumps in the first ``size`` values at K rising nodes of one chain, after its first.

    It has ``K * size + 1`` columns. The forward filter runs with a right-hand side for each of them.
    """
    (count, n), width = chain.offsets.shape, len(nodes) * size
    _, roots, kept = _run(chain, weights, count)
    work, left = np.zeros((2 * n + chain.measurements.shape[1], 2 * n + width + 1)), []
    known, places = np.zeros((n, n + width + 1)), {node: size * place for place, node in enumerate(nodes)}
    known[:, :n], known[:, -1] = kept[nodes[0] - 1, n:, n:-1], kept[nodes[0] - 1, n:, -1]
    work[:n, :n] = np.eye(n)
    for node in range(nodes[0], count):
        rows = known[:, :n] @ chain.inverses[node]
        work[n : 2 * n] = np.hstack([-rows @ roots[node], rows, known[:, n:]])
        work[n : 2 * n, -1] += rows @ chain.offsets[node]
        if node in places:
            work[n : 2 * n, 2 * n + places[node] :][:, :size] -= rows[:, :size]
        work[2 * n :, n : 2 * n], work[2 * n :, -1] = (
            chain.measurements[node, :, :n],
            chain.measurements[node, :, n],
        )
        triangle = _triangles(work)
        known = triangle[n : 2 * n, n:]
        left.append(triangle[2 * n :, 2 * n :])
    return _triangles(np.vstack(left))[:width]
