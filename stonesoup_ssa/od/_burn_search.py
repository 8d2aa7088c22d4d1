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
        rough = _solve(effects, values, np.full(3, SIZES[-1]))[1][..., None, :]
        by_time, by_duration = (rough @ np.gradient(effects, axis=axis) / 2 for axis in (1, 0))
        by_duration[0] = 0
        columns = np.concatenate([effects, by_time, by_duration], axis=2)[inside]
        kinds, middles = np.nonzero(inside)
        priors = np.log(np.where(kinds, 1 / (len(self.reaches) - 1), 1) / 2 * self.step / self.span)
        size = np.abs(rough[inside][:, 0]).max(axis=1, keepdims=True).clip(SIZES[0], SIZES[-1])
        scores = _solve(columns, values, np.c_[size, size, size, np.ones((len(size), 2))])[0] + priors
        best = np.argsort(-scores, kind="stable")[:_KEPT]
        scores, means, variances = _solve(
            columns[best, None], values, np.c_[_SIGMAS, np.ones((len(_SIGMAS), 2))]
        )
        scores += priors[best, None] - np.log(len(_SIGMAS))
        shares = softmax(scores).ravel()
        # The median ignores the long tail of large burns that whole revolutions would hide.
        delta_v = np.quantile(means[..., :3].reshape(-1, 3), 0.5, 0, weights=shares, method="inverted_cdf")
        sigmas = np.sqrt(shares @ (variances[..., :3] + (means[..., :3] - delta_v) ** 2).reshape(-1, 3))
        times = self.times[middles[best], None] + self.step / 2 * means[..., 3].clip(-2, 2)
        margins = self.step * (self.reaches[kinds[best], None] + 1.5 * np.sqrt(variances[..., 3]))
        when = (
            from_seconds(np.quantile(each.ravel(), level, weights=shares, method="inverted_cdf"))
            for each, level in ((times, 0.5), (times - margins, _OUTSIDE), (times + margins, 1 - _OUTSIDE))
        )
        time, earliest, latest = when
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


def _solve(columns: Array, values: Array, sigmas: Array) -> tuple[Array, Array, Array]:
    """Log Bayes factors, posterior means and variances of unknowns with (..., K, M) effects on M values."""
    normal = columns @ columns.mT * sigmas[..., None] * sigmas[..., None, :]
    # The share of the diagonal keeps the matrix positive where a huge burn's columns are nearly parallel.
    normal = normal + np.eye(sigmas.shape[-1]) * (1 + 1e-13 * normal)
    inverse, projected = np.linalg.inv(normal), columns @ values * sigmas
    units = np.linalg.solve(normal, projected[..., None])[..., 0]
    misfit = np.square(values - ((units * sigmas)[..., None, :] @ columns)[..., 0, :]).sum(axis=-1)
    scores = (values @ values - misfit - np.square(units).sum(axis=-1) - np.linalg.slogdet(normal)[1]) / 2
    return scores, units * sigmas, np.abs(np.diagonal(inverse, axis1=-2, axis2=-1)) * sigmas**2
