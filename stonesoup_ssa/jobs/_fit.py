"""Fit orbits to their tracklets' raw points.

Each tracklet has a state of its own, and process noise joins one to the next. Gauss-Newton solves
for all of them at once, by a Kalman smoother in equinoctial elements that runs over all arcs together.
Points that do not fit lose weight, and a gap that does not fit, such as a manoeuvre, gains noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import equinoctial_jacobian, from_equinoctial, to_equinoctial, to_seconds
from ..io import Observations
from ..models import OrbitTransitionModel
from ..numerics import cholesky, solve_root, symmetrise, transform_covar
from ..tracking import Tracklet
from ..tracking._elements import element_difference, in_elements, is_orbit
from ._flights import arrivals, no_flights, refresh
from ._residuals import Bundles, information, outlier_weights, residuals

_VAGUE = np.diag([1e6**2, 300.0**2] * 3)
_BATCH = 1000
_MAX_ITERATIONS, _PLAIN_ITERATIONS = 12, 3
_MANOEUVRE_SQUARED, _OUTLIER = 12.0, 4.0
_SETTLED = 0.1  # Standard deviations moved by the last step.
_WIDEST_PRIOR = 100.0  # Any wider, and a short arc's bad point would be explained by a wild orbit.


@dataclass(frozen=True, eq=False)
class Arc:
    """Tracklets of one object in order of time, with a state at each. Fitting fills in the rest.

    ``prior`` is a mean and covariance at the first tracklet, ``residuals`` has four values for each
    point, and ``misfits`` is the least miss among each tracklet's points, in standard deviations.
    ``flights`` has a row for each tracklet, in which one fit leaves its integration to the next.
    """

    tracklets: Sequence[Tracklet]
    states: Array
    claim: str | None = None
    prior: tuple[Array, Array] | None = None
    covars: Array | None = None
    residuals: Array | None = None
    misfits: Array | None = None
    flights: Array | None = None

    @cached_property
    def seconds(self) -> Array:
        return np.array([to_seconds(tracklet.timestamp) for tracklet in self.tracklets])

    @cached_property
    def rows(self) -> Array:
        return np.concatenate([tracklet.rows for tracklet in self.tracklets])

    def take(self, indices: Array) -> "Arc":
        """Some of the tracklets, in the order given, unfitted."""
        tracklets = [self.tracklets[index] for index in indices]
        return Arc(tracklets, self.states[indices], self.claim, flights=self.flown()[indices])

    def flown(self) -> Array:
        return no_flights(len(self.states)) if self.flights is None else self.flights

    @staticmethod
    def join(arcs: Sequence["Arc"]) -> "Arc":
        """The tracklets of several arcs in order of time, unfitted."""
        whole = Arc(
            [tracklet for arc in arcs for tracklet in arc.tracklets],
            np.vstack([arc.states for arc in arcs]),
            arcs[0].claim,
            flights=np.vstack([arc.flown() for arc in arcs]),
        )
        return whole.take(np.argsort(whole.seconds, kind="stable"))


class _Links(NamedTuple):
    """How each node's correction follows from the one before: ``offset + matrix @ before``, plus noise."""

    offsets: Array
    matrices: Array
    noise: Array


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _smooth(depth: Array, links: _Links, matrices: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """Corrections and covariances of all nodes, and the squared size of the noise that each link needed.

    ``depth`` counts a node's place in its arc. A first node's link is its prior.
    """
    levels = [np.flatnonzero(depth == level) for level in range(depth.max() + 1)]
    ahead, ahead_covars = links.offsets.copy(), links.noise.copy()
    means, covars, roots = np.empty_like(ahead), np.empty_like(ahead_covars), np.empty_like(ahead_covars)
    for level, nodes in enumerate(levels):
        if level:
            ahead[nodes] += _times(links.matrices[nodes], means[nodes - 1])
            ahead_covars[nodes] += transform_covar(links.matrices[nodes], covars[nodes - 1])
        roots[nodes] = root = cholesky(ahead_covars[nodes])
        half = solve_root(cholesky(np.eye(6) + root.mT @ matrices[nodes] @ root), root.mT)
        covars[nodes] = half.mT @ half
        means[nodes] = ahead[nodes] + _times(
            covars[nodes], vectors[nodes] - _times(matrices[nodes], ahead[nodes])
        )
    for nodes in reversed(levels[1:]):
        before, root = nodes - 1, roots[nodes]
        gains = solve_root(root, solve_root(root, links.matrices[nodes] @ covars[before]), transposed=True).mT
        kept = np.eye(6) - gains @ links.matrices[nodes]
        means[before] += _times(gains, means[nodes] - ahead[nodes])
        covars[before] = transform_covar(kept, covars[before]) + transform_covar(
            gains, links.noise[nodes] + covars[nodes]
        )
    pull = solve_root(roots, solve_root(roots, (means - ahead)[..., None]), transposed=True)
    return means, covars, (pull.mT @ links.noise @ pull)[:, 0, 0]


def fit(arcs: Sequence[Arc], observations: Observations, dynamics: OrbitTransitionModel) -> list[Arc]:
    """Fit every arc. Their states must be bound orbits."""
    if len(arcs) > _BATCH:  # The arcs are independent, and the work arrays are many times their size.
        batches = (arcs[start : start + _BATCH] for start in range(0, len(arcs), _BATCH))
        return [arc for batch in batches for arc in fit(batch, observations, dynamics)]
    result = list(arcs)
    inflations = [np.ones(len(arc.tracklets)) for arc in arcs]
    priors = [arc.prior or (arc.states[0], _VAGUE) for arc in arcs]
    active = list(range(len(arcs)))
    for iteration in range(_MAX_ITERATIONS):
        if not active:
            break
        robust = iteration >= _PLAIN_ITERATIONS
        chosen = [result[i] for i in active], [priors[i] for i in active], [inflations[i] for i in active]
        steps = _step(*chosen, observations, dynamics, robust)
        for index, (arc, inflation, _) in zip(active, steps, strict=True):
            result[index], inflations[index] = arc, inflation
        active = [index for index, (_, _, moved) in zip(active, steps, strict=True) if moved > _SETTLED]
    return result


def _step(
    arcs: list[Arc],
    priors: list[tuple[Array, Array]],
    inflations: list[Array],
    observations: Observations,
    dynamics: OrbitTransitionModel,
    robust: bool,
) -> list[tuple[Arc, Array, float]]:
    """One Gauss-Newton step: each arc, the factors on its process noise, and how far it moved in sigmas."""
    nodes = Bundles.of([np.arange(len(arc.tracklets)) for arc in arcs])
    points = Bundles.of([tracklet.rows for arc in arcs for tracklet in arc.tracklets])
    states, seconds = np.vstack([arc.states for arc in arcs]), np.concatenate([arc.seconds for arc in arcs])
    elements, later, inflation = (
        to_equinoctial(states),
        np.flatnonzero(nodes.rows),
        np.concatenate(inflations),
    )
    jacobians = equinoctial_jacobian(elements)

    arrived, spread, transitions = np.empty_like(states), np.empty_like(jacobians), np.zeros_like(jacobians)
    arrived[nodes.starts], spread[nodes.starts] = in_elements(*map(np.array, zip(*priors, strict=True)))
    flights, before = np.vstack([arc.flown() for arc in arcs]), later - 1
    flights[before] = refresh(flights[before], states[before], seconds[before], seconds[later], dynamics)
    arrived[later], transitions[later], spread[later] = arrivals(flights[before], elements[before])
    # An orbit that falls to Earth on the way says nothing about the next node.
    fallen = later[~is_orbit(arrived[later])]
    (arrived[fallen], spread[fallen]), transitions[fallen] = in_elements(states[fallen], _VAGUE), 0
    links = _Links(element_difference(arrived, elements), transitions, inflation[:, None, None] * spread)

    raw, white, slopes = residuals(observations, points, states, seconds, dynamics)
    slopes = slopes @ jacobians[points.owner]
    weights = outlier_weights(white) if robust else np.ones_like(white)
    corrections, covars, squared = _smooth(nodes.rows, links, *information(points, white, slopes, weights))

    moved = np.abs(corrections) / np.sqrt(np.diagonal(covars, axis1=1, axis2=2))
    moved = np.maximum.reduceat(moved.max(axis=1), nodes.starts)
    # What the step leaves of each residual. It is exact to first order, as the step is.
    left = white - (slopes @ corrections[points.owner, :, None])[..., 0]
    # A prior gives way before the points do, and a gap only once they have had their say.
    wanted = np.where(
        robust | (nodes.rows == 0), np.maximum(1.0, inflation * squared / _MANOEUVRE_SQUARED), 1.0
    )
    wanted[nodes.starts] = np.minimum(wanted[nodes.starts], _WIDEST_PRIOR**2)
    moved += np.maximum.reduceat(np.abs(np.log(wanted / inflation)), nodes.starts)
    if not robust:  # An arc with an outlier or a manoeuvre must go on to the steps that deal with them.
        doubts = (squared > _MANOEUVRE_SQUARED) | (points.sum((np.abs(left) > _OUTLIER).any(axis=1)) > 0)
        moved[nodes.sum(doubts) > 0] = np.inf
    inflation = wanted
    corrections = np.nan_to_num(corrections)
    for _ in range(20):
        wild = nodes.sum(~is_orbit(elements + corrections)) > 0
        corrections[wild[nodes.owner]] /= 2
    corrections[wild[nodes.owner]] = 0
    elements = elements + corrections
    states, covars = (
        from_equinoctial(elements),
        symmetrise(transform_covar(equinoctial_jacobian(elements), covars)),
    )
    misfits = np.minimum.reduceat(np.abs(white).max(axis=1), points.starts)

    own = map(slice, nodes.starts.tolist(), (nodes.starts + nodes.counts).tolist())
    return [
        (
            Arc(
                arc.tracklets, states[at], arc.claim, arc.prior, covars[at], misses, misfits[at], flights[at]
            ),
            inflation[at],
            distance,
        )
        for arc, at, misses, distance in zip(
            arcs, own, np.split(raw, points.starts[nodes.starts[1:]]), moved, strict=True
        )
    ]


def carry(
    arcs: Sequence[Arc], nodes: Sequence[int], seconds: Array, dynamics: OrbitTransitionModel
) -> tuple[Array, Array]:
    """Means and covariances of fitted arcs, each carried from one of its nodes to a time."""
    states = np.array([arc.states[node] for arc, node in zip(arcs, nodes, strict=True)])
    covars = np.array([np.asarray(arc.covars)[node] for arc, node in zip(arcs, nodes, strict=True)])
    start = np.array(
        [to_seconds(arc.tracklets[node].timestamp) for arc, node in zip(arcs, nodes, strict=True)]
    )
    means, transitions = dynamics.linearise(states, start, seconds)
    return means, transform_covar(transitions, covars) + dynamics.noise_covars(means, seconds - start)
