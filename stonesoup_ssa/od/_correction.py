"""Differential correction of many arcs at once.

Points that do not fit lose weight, and a gap that does not fit, such as a manoeuvre, gains process noise.
"""

import math
from collections.abc import Sequence
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import equinoctial_jacobian, from_equinoctial
from ..models import ForceParameters, OrbitTransitionModel
from ..numerics import transform_covar
from ..numerics._smoother import smooth
from ..tracking import is_orbit
from ..tracklets._residuals import PassErrors
from ._arc import FORCE_PARAMETERS, Arc, Learnt
from ._learning import Population, choose_levels, learn_pass_errors
from ._linearisation import Estimate, Linearisation, Prior

_PLAIN_ITERATIONS = 3  # Until the orbit is near, every point looks like an outlier.
_OUTLIER = 4.0  # In sigmas. One good value in 16,000 is further.


class Settings(NamedTuple):
    """What differential correction needs of ``OrbitFitter``. With a ``population``, the fit is precise."""

    max_iterations: int
    tolerance: float
    manoeuvre_threshold: float
    max_prior_scale: float
    errors: PassErrors
    population: Population | None = None


def correct(
    arcs: Sequence[Arc], priors: Sequence[Prior], model: OrbitTransitionModel, settings: Settings
) -> list[Arc]:
    """Fit every arc. Their states must be bound orbits and, for a precise fit, already fitted."""
    population = settings.population
    estimates = active = [
        Estimate.start(*each, population is not None) for each in zip(arcs, priors, strict=True)
    ]
    for iteration in range(settings.max_iterations):
        if not active:
            break
        robust = population is not None or iteration >= _PLAIN_ITERATIONS
        problem = Linearisation(
            active, model, robust, settings.errors, population.errors if population else {}
        )
        learning = population is not None and iteration < 2
        if population is not None and learning:
            choose_levels(problem, population, iteration)
        moved = _step(problem, settings, robust)
        active = [
            each for each, far in zip(active, moved > settings.tolerance, strict=True) if far or learning
        ]
    if population is None:
        return [each.arc.altered(segments=each.segments) for each in estimates]
    learnt = settings.errors, population.errors, copy(model)
    return [
        each.arc.altered(
            segments=each.segments,
            metadata=each.arc.metadata | _parameters(each, model),
            learnt=Learnt(each.levels, each.inflation[0], *learnt),
        )
        for each in estimates
    ]


def _parameters(estimate: Estimate, model: OrbitTransitionModel) -> dict[str, ForceParameters]:
    if estimate.last is None:
        return {}
    (covar, drag), (along, across, share, _) = estimate.last, (10.0**estimate.levels).tolist()
    densities = (across, along, across) if model.noise_density is None else None
    own = *estimate.coefficients[-1].tolist(), covar[6:].copy(), covar[:6].copy()
    return {FORCE_PARAMETERS: ForceParameters(*own, densities, math.sqrt(share) * drag)}


def learn_population(
    arcs: Sequence[Arc], priors: Sequence[Prior], model: OrbitTransitionModel, settings: Settings
) -> tuple[Population, list[Arc]]:
    """What some fitted arcs say about the sites' errors, and about the noise that objects like them have.

    The arcs come back as they were, but with the integrations that this took.
    """
    population = Population({}, {})
    estimates = [Estimate.start(*each, True) for each in zip(arcs, priors, strict=True)]
    for iteration in range(2):
        problem = Linearisation(estimates, model, True, settings.errors, population.errors)
        choose_levels(problem, population, iteration, learn=True)
        population.errors.update(learn_pass_errors(problem, settings.errors))
        choose_levels(problem, population, iteration, learn=True)
        _step(problem, settings, True)
    return population, [
        arc.altered(segments=each.segments) for arc, each in zip(arcs, estimates, strict=True)
    ]


def _step(problem: Linearisation, settings: Settings, robust: bool) -> Array:
    """Take one Gauss-Newton step, and give how far each arc moved in sigmas."""
    nodes, points, inflation = problem.nodes, problem.points, problem.inflation
    corrections, covars, noise = smooth(problem.chains, problem.weights(problem.levels))
    noise[nodes.starts, 6:] = 0  # The width of the coefficients' prior is learnt with the noise.
    squared = np.square(noise).sum(axis=1)
    moved = np.abs(corrections) / np.sqrt(np.diagonal(covars, axis1=1, axis2=2))
    moved = np.maximum.reduceat(moved.max(axis=1), nodes.starts)
    # A prior gives way before the points do, and a gap only once they have had their say.
    wanted = np.fmax(1.0, inflation * squared / settings.manoeuvre_threshold)
    wanted = np.where(robust | (nodes.rows == 0), wanted, 1.0)
    wanted[nodes.starts] = np.minimum(wanted[nodes.starts], settings.max_prior_scale**2)
    moved += np.maximum.reduceat(np.abs(np.log(wanted / inflation)), nodes.starts)
    # What the step leaves of each residual. It is exact to first order, as the step is.
    left = problem.white - (problem.partials @ corrections[points.owner, :6, None])[..., 0]
    if not robust:  # An arc with an outlier or a manoeuvre must go on to the steps that deal with them.
        doubts = (squared > settings.manoeuvre_threshold) | points.sum((np.abs(left) > _OUTLIER).any(axis=1))
        moved[nodes.sum(doubts) > 0] = np.inf
    corrections = np.nan_to_num(corrections)
    for _ in range(20):
        wild = nodes.sum(~is_orbit(problem.unknowns + corrections)) > 0
        corrections[wild[nodes.owner]] /= 2
    corrections[wild[nodes.owner]] = 0
    _store(problem, problem.unknowns + corrections, covars, wanted)
    return moved


def _store(problem: Linearisation, unknowns: Array, covars: Array, inflation: Array) -> None:
    nodes, points, precise = problem.nodes, problem.points, unknowns.shape[1] == 9
    states, jacobians = from_equinoctial(unknowns[:, :6]), equinoctial_jacobian(unknowns[:, :6])
    spreads = transform_covar(jacobians, covars[:, :6, :6])
    misfits = np.minimum.reduceat(np.abs(problem.white).max(axis=1), points.starts)
    bounds, rows = (
        np.append(nodes.starts, len(states)),
        np.append(points.starts[nodes.starts], len(points.rows)),
    )
    lasts = bounds[1:] - 1
    sound, crosses = np.isfinite(covars[lasts]).all(axis=(1, 2)), covars[lasts, :, 6:]
    crosses[:, :6] = jacobians[lasts] @ crosses[:, :6]
    for index, (each, at, own) in enumerate(
        zip(problem.estimates, _slices(bounds), _slices(rows), strict=True)
    ):
        each.inflation, each.segments, each.levels = (
            inflation[at],
            problem.segments[at],
            problem.levels[index],
        )
        coefficients = each.arc.coefficients
        if precise and sound[index]:
            each.coefficients, each.last = unknowns[at, 6:], (crosses[index], float(problem.drags[index]))
            coefficients = each.coefficients[-1] * [1, 1, 0]
        fitted = {"states": states[at], "covars": spreads[at], "residuals": problem.raw[own]}
        each.arc = each.arc.altered(**fitted, misfits=misfits[at], coefficients=coefficients)


def _slices(bounds: Array) -> list[slice]:
    return [slice(*ends) for ends in pairwise(bounds.tolist())]
