"""The likelihood of an arc, averaged over its unknown process noise, with a burn or without.

The prior of the noise is learnt from the other objects (empirical Bayes). Those that burn look noisy, so each
counts with its burn or without, by the probability of either.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._kernel import Array
from ..astro import MU_EARTH, to_equinoctial
from ._arc import Arc
from ._learning import _GRIDS, _LOW_M, _PRIOR_OBJECTS, _Grid, _likelihoods
from ._linearisation import Linearisation


def _joint(first: _Grid, second: _Grid) -> _Grid:
    values = np.array([[*one, *other] for one in first.values for other in second.values])
    return _Grid(first.columns + second.columns, values, np.outer(first.prior, second.prior).ravel())


# Drag and noise along the track can stand in for each other, so they are tried together.
_BLOCKS = _joint(_GRIDS["along"], _GRIDS["drag"]), _GRIDS["across"], _GRIDS["coefficients"]
_PARTS = [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(each.prior) for each in _BLOCKS)]))]
_STARTS = np.array([part.start for part in _PARTS])
_BLOCK_OF = np.repeat(np.arange(len(_BLOCKS)), [len(each.prior) for each in _BLOCKS])
#: The prior of each block's levels before any data, end to end.
USUAL_NOISE = np.concatenate([each.prior for each in _BLOCKS])
_UNLIKE = 0.1  # The probability that an object's noise is unlike the others', and has that prior.
_ITERATIONS = 30  # Of expectation-maximisation.


class Evidence(NamedTuple):
    """The log-likelihood at some levels of noise, and its changes as each block of them is varied alone."""

    peak: Array | float
    changes: Array

    @classmethod
    def of(cls, problem: Linearisation, prior: Array) -> list["Evidence"]:
        """That of each arc, which is left with the levels that are likeliest under a prior."""
        rows, changes = np.arange(len(problem.levels)), []
        earlier = [
            np.full(4, np.nan) if e.prior.levels is None else e.prior.levels for e in problem.estimates
        ]
        for (columns, values, _), part in zip(_BLOCKS, _PARTS, strict=True):
            table = _likelihoods(problem, columns, values)
            # As in the fit, a variance is expected to stay within a factor of ten of the last fit's.
            drift = np.nan_to_num(np.square(np.array(earlier)[:, None, columns] - values).sum(axis=2)) / 2
            best = np.argmax(table - drift + np.log(prior[part]), axis=1)
            problem.levels[:, columns], peaks = values[best], table[rows, best]
            changes.append(table - peaks[:, None] - drift)
        return list(map(cls, peaks, np.hstack(changes)))

    def marginal(self, prior: Array) -> Array:
        """The log-likelihood, averaged over the noise."""
        return _Scaled.of(self).marginal(prior)


class _Scaled(NamedTuple):
    """Evidence as likelihoods whose largest in each block is one, and the log of what that took out."""

    peak: Array
    likelihoods: Array

    @classmethod
    def of(cls, evidence: Evidence) -> "_Scaled":
        tops = np.maximum.reduceat(evidence.changes, _STARTS, axis=-1)
        return cls(evidence.peak + tops.sum(axis=-1), np.exp(evidence.changes - tops[..., _BLOCK_OF]))

    def marginal(self, prior: Array) -> Array:
        return self.peak + np.log(np.add.reduceat(self.likelihoods * prior, _STARTS, axis=-1)).sum(axis=-1)

    def posterior(self, prior: Array) -> Array:
        """The probability of each block's levels."""
        joint = self.likelihoods * prior
        return joint / np.add.reduceat(joint, _STARTS, axis=-1)[..., _BLOCK_OF]


def learn_noise(quiet: Sequence[Evidence], burnt: Sequence[Evidence | None]) -> Array:
    """The prior of the noise, from arcs' evidence without a burn and, where one was tried, with it."""
    tried = [each or Evidence(-np.inf, own.changes) for own, each in zip(quiet, burnt, strict=True)]
    without, with_ = (
        _Scaled.of(Evidence(*map(np.array, zip(*each, strict=True)))) for each in (quiet, tried)
    )
    prior, odds = USUAL_NOISE, 0.0
    for _ in range(_ITERATIONS):
        burns = expit(with_.marginal(prior) - without.marginal(prior) + odds)
        counts = (
            burns[:, None] * with_.posterior(prior) + (1 - burns[:, None]) * without.posterior(prior)
        ).sum(axis=0)
        prior = (counts + _PRIOR_OBJECTS * USUAL_NOISE) / (len(burns) + _PRIOR_OBJECTS)
        odds = np.log((burns.sum() + 1) / ((1 - burns).sum() + 1))
    return (1 - _UNLIKE) * prior + _UNLIKE * USUAL_NOISE


def is_low(arc: Arc) -> bool:
    """Whether an arc's perigee is in low orbit, whose noise is learnt apart."""
    motion, h, k = to_equinoctial(arc.states[0])[:3]
    return bool(np.cbrt(MU_EARTH / motion**2) * (1 - np.hypot(h, k)) < _LOW_M)
