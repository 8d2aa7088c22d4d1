"""The posterior of one burn's time, duration and delta-v, near a gap of a linearised arc."""

from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from .._kernel import Array
from ..astro import VELOCITY, from_seconds, inverse_equinoctial_jacobian, orbit_axes, to_equinoctial
from ..models import OrbitTransitionModel
from ..numerics._jumps import joint_jumps
from ..numerics._smoother import Chains
from ._arc import Arc
from ._burns import MANOEUVRE
from ._events import Event
from ._prediction import ephemeris

#: The prior's standard deviations of delta-v in m/s, which are equally likely.
SIZES = 10.0 ** np.arange(-2.5, 2)
# Most burns are along the track or across it, and pointed to a few degrees. The rest go any way.
SHAPES = np.array([[0.03, 1, 0.03], [0.03, 0.03, 1], [1, 1, 1]])
_SIGMAS = np.array([size * shape for size, shape in product(SIZES, SHAPES)])
_STEPS = 64  # Trial times in a revolution. Between them, a burn's effect is linear in its time.
_NEIGHBOURS = 6  # A long burn may reach this many gaps to either side.
_KEPT = 400  # The trials that fit best, which alone are tried under every prior.
_ITERATIONS = 3  # Of Gauss-Newton: one for the delta-v, and two more with its time and duration.
_OUTSIDE = 0.005  # The probability that is left out on each side of the window.


class BurnSearch:
    """Trial burns around the gap before a node. Half of the prior is on impulses, and half on long burns."""

    def __init__(
        self, arc: Arc, chain: Chains, node: int, max_duration: float, model: OrbitTransitionModel
    ) -> None:
        seconds = arc.seconds
        start = max(seconds[max(node - 1 - _NEIGHBOURS, 0)], seconds[node - 1] - max_duration / 2)
        end = min(seconds[min(node + _NEIGHBOURS, len(seconds) - 1)], seconds[node] + max_duration / 2)
        count = max(3, int((end - start) * to_equinoctial(arc.states[node])[0] / (2 * np.pi) * _STEPS))
        self.step, self.span = (end - start) / count, seconds[-1] - seconds[0]
        self.times = start + self.step * (np.arange(count) + 0.5)
        self.nodes, self.owner = np.unique(np.searchsorted(seconds, self.times), return_inverse=True)
        self.responses = np.vstack(
            [
                _responses(arc, chain, later, self.times[self.owner == place], model)
                for place, later in enumerate(self.nodes)
            ]
        )
        # How many steps a burn reaches to either side of its middle.
        longest = min(max_duration / self.step, count - 1) / 2
        self.reaches = np.unique(np.append(0, np.geomspace(1, max(longest, 1), 14)).astype(int))

    def posterior(self, chain: Chains, weights: Array) -> tuple[float, Event]:
        """The log of the Bayes factor for one burn at any time in the arc against none, and that burn."""
        problem = joint_jumps(chain, weights, self.nodes, 6)
        by_node = problem[:, :-1].reshape(len(problem), -1, 6).swapaxes(0, 1)
        impulses, values = (by_node[self.owner] @ self.responses).mT, problem[:, -1]
        sums, middles = np.cumsum(np.vstack([0 * impulses[:1], impulses]), axis=0), np.arange(len(impulses))
        first, last = middles - self.reaches[:, None], middles + self.reaches[:, None] + 1
        inside = (first >= 0) & (last <= len(impulses))
        first, last = np.maximum(first, 0), np.minimum(last, len(impulses))
        effects = (sums[last] - sums[first]) / (last - first)[..., None, None]
        # A trial stands for its whole cell of times and durations, by two more unknowns of unit variance.
        by_time, by_duration = (np.gradient(effects, axis=axis) / 2 for axis in (1, 0))
        by_duration[0] = 0
        columns = np.concatenate([effects, by_time, by_duration], axis=2)[inside]
        normal, projected = columns @ columns.mT, columns @ values
        kinds, middles = np.nonzero(inside)
        priors = np.log(np.where(kinds, 1 / (len(self.reaches) - 1), 1) / 2 * self.step / self.span)
        scores = _solve(normal, projected, np.full(3, SIZES[-2]))[0] + priors
        best = np.argsort(-scores, kind="stable")[:_KEPT]
        scores, means, variances = _solve(normal[best, None], projected[best, None], _SIGMAS)
        scores += priors[best, None] - np.log(len(_SIGMAS))
        shares = softmax(scores).ravel()
        # The median ignores the long tail of large burns that whole revolutions would hide.
        delta_v = np.quantile(means[..., :3].reshape(-1, 3), 0.5, 0, weights=shares, method="inverted_cdf")
        sigmas = np.sqrt(shares @ (variances[..., :3] + (means[..., :3] - delta_v) ** 2).reshape(-1, 3))
        times = self.times[middles[best], None] + self.step / 2 * means[..., 3].clip(-2, 2)
        margins = self.step * (self.reaches[kinds[best], None] + 1.5 * np.sqrt(variances[..., 3]))
        # Half a revolution later, the opposite burn across the track does the same. The time suits the sign.
        alike = shares * (means[..., :3] @ delta_v >= 0).ravel() + 1e-300
        time, earliest, latest = (
            from_seconds(float(np.quantile(each.ravel(), level, weights=own, method="inverted_cdf")))
            for each, level, own in (
                (times, 0.5, alike),
                (times - margins, _OUTSIDE, shares),
                (times + margins, 1 - _OUTSIDE, shares),
            )
        )
        event = Event(MANOEUVRE, time, earliest, latest, tuple(delta_v.tolist()), tuple(sigmas.tolist()))
        return float(logsumexp(scores)), event


def _responses(arc: Arc, chain: Chains, node: int, times: Array, model: OrbitTransitionModel) -> Array:
    """The (T, 6, 3) change of a node's elements for a unit impulse on each axis, in the gap before."""
    before = slice(node - 1, node)
    (states,), (partials,) = ephemeris(
        model, arc.states[before], arc.coefficients[None], arc.seconds[before], times[None]
    )
    if not np.isfinite(partials).all():  # The orbit came down on the way.
        return np.zeros((len(times), 6, 3))
    impulses = np.zeros((len(times), 6, 3))
    impulses[:, VELOCITY] = orbit_axes(states).mT
    turn = inverse_equinoctial_jacobian(to_equinoctial(arc.states[node - 1]))
    return np.linalg.inv(chain.inverses[node])[:6, :6] @ turn @ np.linalg.solve(partials[..., :6], impulses)


def _solve(normal: Array, projected: Array, sigmas: Array) -> tuple[Array, Array, Array]:
    """Log Bayes factors, by Laplace's method, and the means and variances of delta-v, time and duration.

    The (..., 9, 9) normal equations are of the delta-v, and then of its products with the other two.
    """
    shape = np.broadcast_shapes(normal.shape[:-2], sigmas.shape[:-1])
    precisions = np.concatenate([sigmas**-2, np.ones((*sigmas.shape[:-1], 2))], axis=-1)
    unknowns, jacobians = np.zeros((*shape, 5)), np.zeros((*shape, 9, 5))

    def products() -> Array:
        return np.concatenate(
            [unknowns[..., :3] * each for each in (1, unknowns[..., 3:4], unknowns[..., 4:])], -1
        )

    for _ in range(_ITERATIONS):
        jacobians[..., :3, :3] = np.eye(3)
        for column, rows in (3, slice(3, 6)), (4, slice(6, 9)):
            jacobians[..., rows, :3] = unknowns[..., column, None, None] * np.eye(3)
            jacobians[..., rows, column] = unknowns[..., :3]
        # The share of the diagonal keeps the matrix positive where a huge burn's columns are nearly parallel.
        hessians = jacobians.mT @ normal @ jacobians
        hessians += np.eye(5) * (precisions[..., None] + 1e-13 * hessians)
        gradients = jacobians.mT @ (projected[..., None] - normal @ products()[..., None])
        unknowns += np.linalg.solve(hessians, gradients - (precisions * unknowns)[..., None])[..., 0]
    fitted = products()
    gains = np.vecdot(fitted, 2 * projected - (normal @ fitted[..., None])[..., 0])
    volumes = np.linalg.slogdet(hessians)[1] - np.log(precisions).sum(axis=-1)
    scores = (gains - np.vecdot(precisions, unknowns**2) - volumes) / 2
    return scores, unknowns, np.abs(np.diagonal(np.linalg.inv(hessians), axis1=-2, axis2=-1))
