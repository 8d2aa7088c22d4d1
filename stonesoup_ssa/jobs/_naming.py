"""Decide which catalogue object each fitted arc is.

A tracker commits to an identity at first sight, when neighbours are hardest to tell apart. Here the
whole fitted orbit is compared with the catalogue instead, and rival claims to one number are settled.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import logsumexp

from .._kernel import Array
from ..astro import DAY, propagate_coarse, to_equinoctial
from ..io import Observations
from ..models import Catalogue, OrbitTransitionModel
from ..numerics import cholesky, groups, log_gaussian
from ..tracking._elements import element_difference, in_elements, is_orbit
from ._fit import Arc, carry

#: Arcs further apart than this are not compared or fitted together.
LONGEST_GAP_S = 10 * DAY

_NEIGHBOURS, _NEIGHBOURHOOD_M = 3, 300e3
_SURELY_NEAR = 12.0  # Standard deviations of a good element set.
_SAME_OBJECT_SQUARED = 100.0


class _Claim(NamedTuple):
    arc: int
    entry: int
    distance: float
    cost: float


def is_determined(arc: Arc) -> bool:
    """Whether the observations alone overdetermine the orbit: three telescope passes, or two by radar."""
    seconds = arc.seconds
    passes = np.cumsum(np.diff(seconds, prepend=-np.inf) > 1200)
    sizes = np.bincount(passes, [tracklet.ndim for tracklet in arc.tracklets])
    radar = any(tracklet.ndim in (3, 6) for tracklet in arc.tracklets)
    return bool(np.minimum(sizes, 6 if radar else 4).sum() >= 12)


def _candidates(arcs: Sequence[Arc], determined: Array, catalogue: Catalogue) -> list[tuple[int, int]]:
    """Pairs of an arc and an element set: the one it claims, and those nearest to a well-known orbit."""
    seconds = np.array([arc.seconds[0] for arc in arcs])
    pairs = set()
    for members in groups(seconds // 3600):
        time = seconds[members[0]]
        entries = catalogue.current(time)
        by_number = {catalogue.names[entry]: int(entry) for entry in entries}
        pairs |= {(int(i), by_number[claim]) for i in members if (claim := arcs[i].claim) in by_number}
        if not len(members := members[determined[members]]):
            continue
        listed = catalogue.gaussians(entries, time)[0]
        alive = np.isfinite(listed).all(axis=1)
        states = propagate_coarse(np.array([arcs[i].states[0] for i in members]), time - seconds[members])
        weights = np.array([1.0, 1000.0] * 3)
        tree = cKDTree(listed[alive] * weights)
        distances, nearest = tree.query(states * weights, _NEIGHBOURS, distance_upper_bound=_NEIGHBOURHOOD_M)
        close = np.nonzero(np.isfinite(distances))
        pairs |= set(zip(members[close[0]].tolist(), entries[alive][nearest[close]].tolist(), strict=True))
    return sorted(pairs)


def _claims(arcs: Sequence[Arc], pairs: list[tuple[int, int]], catalogue: Catalogue) -> list[_Claim]:
    if not pairs:
        return []
    arc, entry = np.array(pairs).T
    means, covars = catalogue.gaussians(entry, np.array([arcs[i].seconds[0] for i in arc]))
    alive = np.isfinite(means).all(axis=1)
    arc, entry = arc[alive], entry[alive]
    if not len(arc):
        return []
    listed, listed_covars = in_elements(means[alive], covars[alive])
    fitted, fitted_covars = in_elements(
        np.array([arcs[i].states[0] for i in arc]), np.array([np.asarray(arcs[i].covars)[0] for i in arc])
    )
    difference = element_difference(fitted, listed)
    distances = np.sqrt(log_gaussian(difference, cholesky(fitted_covars + listed_covars))[0])
    likelihoods = [
        log_gaussian(difference, cholesky(fitted_covars + scale**2 * listed_covars))[1] + np.log(weight)
        for scale, weight in catalogue.error_mixture
    ]
    return list(map(_Claim, arc, entry, distances, -logsumexp(likelihoods, axis=0)))


def lone_rows(observations: Observations) -> Array:
    """Which observations are the only one in their frame, and so are what the observer aimed at."""
    frames = np.unique(np.c_[observations.site, observations.seconds], axis=0, return_inverse=True)[1]
    return np.bincount(frames)[frames] == 1


def seen_together(first: Array, second: Array, observations: Observations) -> bool:
    """Whether two sets of rows have points in the same frame, which makes them two objects."""
    ours, theirs = (observations.seconds[rows] + 1j * observations.site[rows] for rows in (first, second))
    return not set(ours.tolist()).isdisjoint(theirs.tolist())


def agree(
    first: Arc, second: Arc, dynamics: OrbitTransitionModel, gate: float = _SAME_OBJECT_SQUARED
) -> bool:
    """Whether two fitted arcs can be one object that did not manoeuvre."""
    gaps = np.abs(first.seconds[:, None] - second.seconds)
    near, far = np.unravel_index(gaps.argmin(), gaps.shape)
    mean, covar = carry([first], [int(near)], second.seconds[[far]], dynamics)
    if not is_orbit(to_equinoctial(mean))[0]:
        return False
    carried, own = (
        in_elements(mean, covar),
        in_elements(second.states[[far]], np.asarray(second.covars)[[far]]),
    )
    squared = log_gaussian(element_difference(carried[0], own[0]), cholesky(carried[1] + own[1]))[0]
    return bool(squared[0] < gate)


def gap_between(first: Arc, second: Arc) -> float:
    """The time between two arcs; negative where they overlap."""
    ours, theirs = first.seconds, second.seconds
    return float(max(ours[0] - theirs[-1], theirs[0] - ours[-1]))


def name_arcs(
    arcs: Sequence[Arc], catalogue: Catalogue, observations: Observations, dynamics: OrbitTransitionModel
) -> list[Arc]:
    """The fitted arcs with their claims settled. Several may share a number; the rest claim nothing."""
    determined = np.array([is_determined(arc) for arc in arcs], dtype=bool)
    claims = _claims(arcs, _candidates(arcs, determined, catalogue), catalogue)
    # How far is too far depends on the catalogue, and the best claim to each set shows how good it is.
    best: dict[int, float] = {}
    for claim in claims:
        if arcs[claim.arc].claim == catalogue.names[claim.entry]:
            best[claim.entry] = min(claim.distance, best.get(claim.entry, np.inf))
    limit = max(_SURELY_NEAR, 6 * np.percentile(list(best.values()), 85)) if len(best) >= 20 else np.inf

    lone = lone_rows(observations)

    def excludes(holder: int, claimant: int) -> bool:
        first, second = arcs[holder], arcs[claimant]
        if (gap := gap_between(first, second)) > LONGEST_GAP_S:
            return False
        if seen_together(first.rows, second.rows, observations):
            return True
        if determined[claimant]:  # One orbit may follow another after a manoeuvre.
            return gap <= 0 and not agree(first, second, dynamics)
        # A scrap from a crowded field may well be a neighbour.
        return (
            not lone[second.rows].all()
            and (determined[holder] or gap <= 0)
            and not agree(first, second, dynamics)
        )

    numbers: dict[int, str] = {}
    holders: dict[str, list[int]] = defaultdict(list)
    for claim in sorted(claims, key=lambda claim: (not determined[claim.arc], claim.cost)):
        arc, number = arcs[claim.arc], catalogue.names[claim.entry]
        if claim.arc in numbers or claim.distance > (limit if arc.claim == number else _SURELY_NEAR):
            continue
        if not any(excludes(other, claim.arc) for other in holders[number]):
            numbers[claim.arc] = number
            holders[number].append(claim.arc)
    return [replace(arc, claim=numbers.get(index)) for index, arc in enumerate(arcs)]


def with_priors(arcs: Sequence[Arc], catalogue: Catalogue) -> list[Arc]:
    """The arcs, each with its object's element set as its prior. The fit widens a prior that disagrees."""
    result = list(arcs)
    starts = {index: arc.seconds[0] for index, arc in enumerate(arcs) if arc.claim is not None}
    entries = {
        index: entry
        for index, start in starts.items()
        for entry in catalogue.current(start, arcs[index].claim)
    }
    means, covars = catalogue.gaussians(
        np.array(list(entries.values())), np.array([starts[i] for i in entries])
    )
    for index, mean, covar in zip(entries, means, covars, strict=True):
        if np.isfinite(mean).all():
            result[index] = replace(arcs[index], prior=(mean, covar))
    return result
