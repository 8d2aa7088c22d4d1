"""Learn each object's process noise, and each site's pass errors, by their marginal likelihood.

Each variance is tried at a few values. Its prior over those is learnt from the objects of the same regime
by expectation-maximisation (empirical Bayes), so that one with few passes borrows from its like.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._kernel import Array
from ..astro import EARTH_RADIUS, MU_EARTH
from ..numerics._smoother import log_likelihoods
from ..tracklets._residuals import PassErrors
from ._linearisation import Linearisation


class _Grid(NamedTuple):
    """The levels that are set together, their (K, len(columns)) values, and their prior before any data."""

    columns: list[int]
    values: Array
    prior: Array


def _grid(columns: list[int], values: Array, prior: Array | float = 1.0) -> _Grid:
    weights = np.broadcast_to(prior, len(values))
    return _Grid(columns, values.reshape(len(values), -1), weights / weights.sum())


# In m^2/s^3, from what moves a high orbit by metres in three days to an electric thruster's worth.
_DENSITIES = np.arange(-16.0, -3.5)
_GRIDS = {
    "both": _grid([0, 1], np.c_[_DENSITIES, _DENSITIES + 1][::2]),
    "along": _grid([0], _DENSITIES),
    "across": _grid([1], _DENSITIES + 1),
    # Thermosphere models miss by 10% to 30%: most weight is there.
    "drag": _grid([2], 2 * np.log10([0.05, 0.1, 0.2, 0.4, 0.8, 1.6]), np.array([1, 3, 4, 2, 1, 0.5])),
    "coefficients": _grid([3], 2 * np.log10([0.25, 1, 4, 16]), np.array([2, 6, 1, 0.3])),
}
# Until the coefficients have had one step, only the rough size of the noise can be told.
_ROUNDS = ("both", "coefficients"), ("drag", "along", "across", "coefficients")
_PRIOR_OBJECTS = 3.0  # The prior before any data counts for as much as this many objects.
_LOW_M = EARTH_RADIUS + 2e6  # The usual upper edge of low orbit.
_BIASES = 0.0, 0.15, 0.35, 1.5  # Tried beside the fitter's own, at steps of about two.
_EVIDENCE = 3.0  # The log-likelihood ratio that another bias needs: 20 to 1.
_DRIFTING = 0.05  # A correlation of successive residuals below this costs under a tenth of the information.


class Population(NamedTuple):
    """The priors over each grid, by its name and whether the orbit is low; and each site's errors."""

    priors: dict[tuple[str, bool], Array]
    errors: dict[Hashable, PassErrors]


def choose_levels(problem: Linearisation, population: Population, round_: int, learn: bool = False) -> None:
    """Set each arc's levels in turn, to the posterior mean of their standard deviations.

    With ``learn``, the population's priors are first fitted to these arcs.
    """
    elements = problem.unknowns[problem.nodes.starts]
    low = np.cbrt(MU_EARTH / elements[:, 0] ** 2) * (1 - np.hypot(elements[:, 1], elements[:, 2])) < _LOW_M
    earlier = np.array(
        [np.full(4, np.nan) if e.prior.levels is None else e.prior.levels for e in problem.estimates]
    )
    for name in _ROUNDS[round_]:
        columns, values, usual = _GRIDS[name]
        if columns[0] < 2 and not problem.learns_noise:
            continue
        table = _likelihoods(problem, columns, values)
        # A variance is expected to stay within a factor of ten of the last fit's.
        table -= np.nan_to_num(np.square(earlier[:, None, columns] - values).mean(axis=2)) / 2
        for regime in set(low.tolist()):
            own = table[low == regime]
            if learn:
                population.priors[name, regime] = _fit_prior(own, usual)
            posterior = softmax(own + np.log(population.priors.get((name, regime), usual)), axis=1)
            # A matrix product would round differently in batches of different sizes.
            sigmas = (posterior[..., None] * 10 ** (values / 2)).sum(axis=1)
            problem.levels[np.ix_(low == regime, columns)] = 2 * np.log10(sigmas)


def _likelihoods(problem: Linearisation, columns: list[int], values: Array) -> Array:
    """The (A, K) log-likelihoods of the arcs with some of their levels at each of K values."""
    levels = np.repeat(problem.levels[..., None], len(values), axis=2)
    levels[:, columns] = values.T
    return np.nan_to_num(log_likelihoods(problem.chains, problem.weights(levels)), nan=-1e300, neginf=-1e300)


def _fit_prior(table: Array, usual: Array) -> Array:
    prior, likelihoods = usual, np.exp(table - table.max(axis=1, keepdims=True))
    for _ in range(30):
        joint = likelihoods * prior
        counts = (joint / joint.sum(axis=1, keepdims=True)).sum(axis=0) + _PRIOR_OBJECTS * usual
        prior = counts / counts.sum()
    return prior


def learn_pass_errors(problem: Linearisation, usual: PassErrors) -> dict[Hashable, PassErrors]:
    """Each site's errors, with which the problem is left weighted.

    A site keeps the usual ones unless its residuals show that they do not drift, or that its passes share a
    bias of another size.
    """
    sites, owner = np.array(problem.sites, dtype=object), problem.points.owner
    errors: dict[Hashable, PassErrors] = dict.fromkeys(sites[problem.points.counts > 1].tolist(), usual)
    white = np.clip(problem.white, -3, 3)
    long = (problem.points.counts > usual.max_points)[owner]
    for site in errors:
        pairs = np.flatnonzero((long & (sites[owner] == site))[1:] & (np.diff(owner) == 0))
        # One measured value that drifts is enough. Three standard errors are allowed for chance.
        power = np.maximum(np.square(white[pairs]).sum(axis=0), 1e-300)
        correlation = ((white[pairs] * white[pairs + 1]).sum(axis=0) / power).max()
        if len(pairs) and correlation < max(_DRIFTING, 3 / np.sqrt(len(pairs))):
            errors[site] = usual._replace(max_points=np.inf)
    weights = problem.weights(problem.levels)

    def likelihood(trial: dict[Hashable, PassErrors]) -> float:
        return problem.weigh(usual, trial) + float(np.nansum(log_likelihoods(problem.chains, weights)))

    for site, own in errors.items():
        trials = [own, *(own._replace(shared_bias=bias) for bias in _BIASES)]
        scores = [likelihood(errors | {site: each}) + _EVIDENCE * (each is own) for each in trials]
        errors[site] = trials[int(np.argmax(scores))]
    problem.weigh(usual, errors)
    return errors
