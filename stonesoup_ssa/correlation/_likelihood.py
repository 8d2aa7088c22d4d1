"""How much likelier a fitted orbit is as a catalogue entry's than as an unlisted object's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import logsumexp, softmax

from .._kernel import Array
from ..astro import propagate_coarse
from ..models import Catalogue
from ..numerics import cholesky, groups, log_gaussian
from ..od._arc import Arc
from ..tracking import element_difference, in_elements
from ._compare import STATE_WEIGHTS

# The catalogue's own error mixture counts for this many matches, and no share falls below this part of its
# own: a catalogue that has been good so far may still hold the set of an object that has manoeuvred.
_PRIOR_MATCHES, _LEAST_PART = 10.0, 0.3
# The probability that an entry goes unseen though an object near it is seen, and the prior one that an
# unlisted object keeps company with a listed one, as in a geostationary slot or after a launch.
_UNSEEN, _COMPANION = 0.1, 0.3
# Companions are this many times a good set's error apart. The closer kind counts only once it has been seen.
_COMPANION_SCALES, _COMPANION_SHARES = (4.0, 16.0), (0.003, 0.997)
# Other unlisted objects spread by this much in mean motion (relatively), h, k, p, q and longitude.
_SPREAD = np.array([0.05, 0.01, 0.01, 0.3, 0.3, 2.5])


class Comparison(NamedTuple):
    """P pairs of an arc and an entry.

    ``distances`` are in sigmas of a good element set. ``log_likelihoods`` (P, M) are under each part of the
    error mixture, ``log_companions`` (P, 2) for a close and a loose companion of the entry, and
    ``log_background`` for an orbit drawn from the whole regime.
    """

    arcs: Array
    numbers: Array
    distances: Array
    log_likelihoods: Array
    log_companions: Array
    log_background: Array


def nearby_pairs(
    arcs: Sequence[Arc], searched: Array, catalogue: Catalogue, neighbours: int, max_separation_m: float
) -> list[tuple[int, int]]:
    """Pairs of an arc and an entry: the one that it is named for, and those nearest to a searched arc."""
    seconds = np.array([arc.seconds[0] for arc in arcs])
    pairs = set()
    for members in groups(seconds // 3600) if arcs else ():
        time = seconds[members[0]]
        entries = catalogue.current(time)
        by_object = np.full(len(catalogue.names) + 1, -1)
        by_object[catalogue._objects[entries]] = entries
        own = by_object[[catalogue._codes.get(arcs[i].number or "", -1) for i in members.tolist()]]
        pairs |= set(zip(members[own >= 0].tolist(), own[own >= 0].tolist(), strict=True))
        if not (len(members := members[searched[members]]) and neighbours):
            continue
        listed = catalogue._rough_states(entries, time)
        alive = np.isfinite(listed).all(axis=1)
        states = propagate_coarse(np.array([arcs[i].states[0] for i in members]), time - seconds[members])
        distances, nearest = cKDTree(listed[alive] * STATE_WEIGHTS, balanced_tree=False).query(
            states * STATE_WEIGHTS, range(1, neighbours + 1), distance_upper_bound=max_separation_m
        )
        close = np.nonzero(np.isfinite(distances))
        pairs |= set(zip(members[close[0]].tolist(), entries[alive][nearest[close]].tolist(), strict=True))
    return sorted(pairs)


def compare(arcs: Sequence[Arc], pairs: Sequence[tuple[int, int]], catalogue: Catalogue) -> Comparison:
    """Each arc's first state against its entries, in equinoctial elements. Decayed entries are left out."""
    arc, entry = np.array(pairs, dtype=int).reshape(-1, 2).T
    means, covars = catalogue.gaussians(entry, np.array([arcs[i].seconds[0] for i in arc]))
    alive = np.isfinite(means).all(axis=1)
    arc, numbers = arc[alive], np.array([catalogue.names[each] for each in entry[alive]], dtype=object)
    if not len(arc):
        none = np.zeros(0)
        return Comparison(arc, numbers, none, none, none, none)
    listed, listed_covars = in_elements(means[alive], covars[alive])
    fitted, fitted_covars = in_elements(
        *(np.array([getattr(arcs[i], n)[0] for i in arc]) for n in ("states", "covars"))
    )
    difference = element_difference(fitted, listed)
    distances = np.sqrt(log_gaussian(difference, cholesky(fitted_covars + listed_covars))[0])
    likelihoods, companions = (
        np.transpose(
            [log_gaussian(difference, cholesky(fitted_covars + s**2 * listed_covars))[1] for s in own]
        )
        for own in ([scale for scale, _ in catalogue.error_mixture], _COMPANION_SCALES)
    )
    spreads = np.tile(np.diag(_SPREAD**2), (len(arc), 1, 1))
    spreads[:, 0, 0] *= listed[:, 0] ** 2
    background = log_gaussian(np.zeros_like(difference), cholesky(fitted_covars + spreads))[1]
    return Comparison(arc, numbers, distances, likelihoods, companions, background)


def log_odds(pairs: Comparison, own: Array, counted: Array, catalogue: Catalogue) -> Array:
    """For each pair, the log odds that the arc is the entry's object, against an unlisted one.

    ``own`` marks the pairs that are believed so far, and ``counted`` the arcs that stand for an object each.
    Those with an entry measure the shares of the error mixture. The others measure how many objects are
    unlisted, and how closely they keep company with listed ones.
    """
    stated = np.array(catalogue.error_mixture, dtype=float)[:, 1]
    if not len(own):
        return np.zeros(0)
    stated = np.maximum(stated / stated.sum(), 1e-12)
    matched = own & counted[pairs.arcs]
    counts = _counts(pairs.log_likelihoods[matched], _PRIOR_MATCHES * stated)
    shares = np.maximum(counts / counts.sum(), _LEAST_PART * stated)
    listed = logsumexp(pairs.log_likelihoods + np.log(shares / shares.sum()), axis=1)
    # Each arc's density as a companion of any entry, on each scale, and last as a stranger.
    densities = np.full((len(counted), len(_COMPANION_SCALES) + 1), -np.inf)
    np.logaddexp.at(densities[:, :-1], pairs.arcs, pairs.log_companions - np.log(len({*pairs.numbers}) + 2))
    densities[:, -1], densities[pairs.arcs, -1] = 0.0, pairs.log_background
    unnamed = np.setdiff1d(np.flatnonzero(counted), pairs.arcs[matched])
    expected = np.r_[_COMPANION * np.array(_COMPANION_SHARES), 1 - _COMPANION]
    unlisted = logsumexp(densities[pairs.arcs] + np.log(_counts(densities[unnamed], expected)), axis=1)
    return np.asarray(listed - unlisted - np.log(_UNSEEN))


def _counts(log_likelihoods: Array, prior: Array) -> Array:
    """How many of N samples come from each of M parts, by expectation-maximisation, plus prior counts."""
    counts = np.ones_like(prior)
    for _ in range(20):
        counts = prior + softmax(log_likelihoods + np.log(counts), axis=1).sum(axis=0)
    return counts
