"""Differential correction of many arcs at once.

Points that do not fit lose weight, and a gap that does not fit, such as a manoeuvre, gains process noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._kernel import Array
from ..astro import equinoctial_jacobian, from_equinoctial, to_equinoctial
from ..models import OrbitTransitionModel
from ..numerics import cholesky, solve_root, transform_covar
from ..tracking import element_difference, in_elements, is_orbit
from ..tracklets._residuals import Bundles, PassErrors, information, outlier_weights
from ._arc import Arc
from ._residuals import point_residuals
from ._segments import arrivals, refresh

#: A mean and covariance at an arc's first detection.
Prior: TypeAlias = tuple[Array, Array]

_VAGUE = np.diag([1e6**2, 300.0**2] * 3)  # Wider than any guess from which the fit can converge.
_PLAIN_ITERATIONS = 3  # Until the orbit is near, every point looks like an outlier.
_OUTLIER = 4.0  # In sigmas. One good value in 16,000 is further.


class Settings(NamedTuple):
    """The properties of ``OrbitFitter`` that differential correction needs."""

    max_iterations: int
    tolerance: float
    manoeuvre_threshold: float
    max_prior_scale: float
    errors: PassErrors


class _Links(NamedTuple):
    """How each node's correction follows from the one before: ``offset + matrix @ before``, plus noise."""

    offsets: Array
    matrices: Array
    noise: Array


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _smooth(places: Array, links: _Links, matrices: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """Corrections and covariances of all nodes, and the squared size of the noise that each link needed.

    ``places`` counts each node's place in its arc. A first node's link is its prior.
    """
    levels = [np.flatnonzero(places == level) for level in range(places.max() + 1)]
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


def correct(
    arcs: Sequence[Arc], given: Sequence[Prior | None], dynamics: OrbitTransitionModel, settings: Settings
) -> list[Arc]:
    """Fit every arc. Their states must be bound orbits."""
    result, inflations = list(arcs), [np.ones(len(arc.detections)) for arc in arcs]
    priors = [prior or (arc.states[0], _VAGUE) for arc, prior in zip(arcs, given, strict=True)]
    active = list(range(len(arcs)))
    for iteration in range(settings.max_iterations):
        if not active:
            break
        chosen = [result[i] for i in active], [priors[i] for i in active], [inflations[i] for i in active]
        steps = dict(
            zip(active, _step(*chosen, dynamics, settings, iteration >= _PLAIN_ITERATIONS), strict=True)
        )
        for index, (arc, inflation, _) in steps.items():
            result[index], inflations[index] = arc, inflation
        active = [index for index, (_, _, moved) in steps.items() if moved > settings.tolerance]
    return result


def _step(
    arcs: list[Arc],
    priors: list[Prior],
    inflations: list[Array],
    dynamics: OrbitTransitionModel,
    settings: Settings,
    robust: bool,
) -> list[tuple[Arc, Array, float]]:
    """One Gauss-Newton step: each arc, the factors on its process noise, and how far it moved in sigmas."""
    nodes = Bundles.of([np.arange(len(arc.detections)) for arc in arcs])
    states, seconds = np.vstack([arc.states for arc in arcs]), np.concatenate([arc.seconds for arc in arcs])
    elements, later, inflation = (
        to_equinoctial(states),
        np.flatnonzero(nodes.rows),
        np.concatenate(inflations),
    )
    jacobians = equinoctial_jacobian(elements)

    arrived, spread, transitions = np.empty_like(states), np.empty_like(jacobians), np.zeros_like(jacobians)
    arrived[nodes.starts], spread[nodes.starts] = in_elements(*map(np.array, zip(*priors, strict=True)))
    segments, before = np.vstack([arc.segments for arc in arcs]), later - 1
    segments[before] = refresh(segments[before], states[before], seconds[before], seconds[later], dynamics)
    arrived[later], transitions[later], spread[later] = arrivals(segments[before], elements[before])
    # An orbit that falls to Earth on the way says nothing about the next node.
    fallen = later[~is_orbit(arrived[later])]
    (arrived[fallen], spread[fallen]), transitions[fallen] = in_elements(states[fallen], _VAGUE), 0
    links = _Links(element_difference(arrived, elements), transitions, inflation[:, None, None] * spread)

    detections = [each for arc in arcs for each in arc.detections]
    points, (raw, white, partials) = point_residuals(detections, states, seconds, dynamics)
    partials = partials @ jacobians[points.owner]
    weights = outlier_weights(white) if robust else np.ones_like(white)
    corrections, covars, squared = _smooth(
        nodes.rows, links, *information(points, white, partials, weights, settings.errors)
    )

    moved = np.abs(corrections) / np.sqrt(np.diagonal(covars, axis1=1, axis2=2))
    moved = np.maximum.reduceat(moved.max(axis=1), nodes.starts)
    # What the step leaves of each residual. It is exact to first order, as the step is.
    left = white - (partials @ corrections[points.owner, :, None])[..., 0]
    # A prior gives way before the points do, and a gap only once they have had their say.
    wanted = np.where(
        robust | (nodes.rows == 0), np.maximum(1.0, inflation * squared / settings.manoeuvre_threshold), 1.0
    )
    wanted[nodes.starts] = np.minimum(wanted[nodes.starts], settings.max_prior_scale**2)
    moved += np.maximum.reduceat(np.abs(np.log(wanted / inflation)), nodes.starts)
    if not robust:  # An arc with an outlier or a manoeuvre must go on to the steps that deal with them.
        doubts = (squared > settings.manoeuvre_threshold) | (
            points.sum((np.abs(left) > _OUTLIER).any(axis=1)) > 0
        )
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
        transform_covar(equinoctial_jacobian(elements), covars),
    )
    misfits = np.minimum.reduceat(np.abs(white).max(axis=1), points.starts)

    own = map(slice, nodes.starts.tolist(), (nodes.starts + nodes.counts).tolist())
    misses = np.split(raw, points.starts[nodes.starts[1:]])
    fitted: dict[str, Any] = {"states": states, "covars": covars, "misfits": misfits, "segments": segments}
    return [
        (
            replace(arc, residuals=miss, **{name: each[at] for name, each in fitted.items()}),
            inflation[at],
            distance,
        )
        for arc, at, miss, distance in zip(arcs, own, misses, moved, strict=True)
    ]
