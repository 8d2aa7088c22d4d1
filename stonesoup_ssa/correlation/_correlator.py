"""Catalogue correlation: decide which catalogue object each fitted track is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import logsumexp
from stonesoup.base import Property
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import propagate_coarse
from ..models import Catalogue
from ..numerics import cholesky, groups, log_gaussian
from ..od._arc import Arc, arcs_of, tracks_of
from ..od._fitter import DETERMINED, OrbitStage
from ..tracking import CATALOGUE_NUMBER, element_difference, in_elements
from ._compare import STATE_WEIGHTS, gap_between, seen_together, squared_distance


class _Candidate(NamedTuple):
    arc: int
    number: str
    distance: float
    cost: float


class CatalogueCorrelator(OrbitStage):
    """Compares each whole fitted orbit with the catalogue, and settles rival candidates for one number.

    A tracker commits to an identity at first sight, when neighbours are hardest to tell apart. Its choice is
    only one of the candidates here. The distance is Mahalanobis's, in equinoctial elements.
    """

    neighbours: int = Property(
        default=3, doc="How many of the nearest entries are candidates for a determined orbit."
    )
    max_separation_m: float = Property(
        default=300e3, doc="How far away those may be: several times the error of a poor element set."
    )
    max_distance: float = Property(
        default=12.0,
        doc="The furthest that a new candidate may be, in sigmas of a good element set. One set in ten is "
        "taken to be 16 times worse than that.",
    )
    outlier_factor: float = Property(
        default=6.0,
        doc="The tracker's own candidate may be further, up to this multiple of the distance that 85% of "
        "the run's matches are within. Set on real amateur reports.",
    )
    min_matches: int = Property(default=20, doc="With fewer matches than this, that limit does not apply.")
    same_object_gate: float = Property(
        default=100.0,
        doc="The squared distance within which two tracks of one number agree. It is wide, because the "
        "number is already evidence.",
    )
    max_gap: timedelta = Property(default=timedelta(days=10), doc="Tracks further apart are not compared.")

    def correlate(self, tracks: Iterable[Track], catalogue: Catalogue) -> list[Track]:
        """The tracks with ``"catalogue_number"`` set in their metadata, or removed if they are uncorrelated.

        Tracks of one number are merged, and should then be fitted again.
        """
        arcs = arcs_of(tracks)
        determined = np.array([arc.metadata.get(DETERMINED, True) for arc in arcs], dtype=bool)
        candidates = _scored(arcs, self._pairs(arcs, determined, catalogue), catalogue)
        limit = self._limit([each for each in candidates if arcs[each.arc].number == each.number])
        holders: dict[str, list[int]] = defaultdict(list)
        free = dict.fromkeys(range(len(arcs)))
        for index, number, distance, _ in sorted(candidates, key=lambda c: (not determined[c.arc], c.cost)):
            near = distance <= (limit if arcs[index].number == number else self.max_distance)
            if (
                index in free
                and near
                and not any(self._excludes(arcs[h], arcs[index]) for h in holders[number])
            ):
                holders[number].append(index)
                del free[index]
        parts = {number: [arcs[index] for index in sorted(own)] for number, own in holders.items() if own}
        merged = [_numbered(own[0] if len(own) == 1 else Arc.join(own), name) for name, own in parts.items()]
        return tracks_of([*merged, *(_numbered(arcs[index], None) for index in free)])

    def _pairs(self, arcs: Sequence[Arc], determined: Array, catalogue: Catalogue) -> list[tuple[int, int]]:
        """Pairs of an arc and an entry: the tracker's choice, and those nearest to a determined orbit."""
        seconds = np.array([arc.seconds[0] for arc in arcs])
        pairs = set()
        for members in groups(seconds // 3600) if arcs else ():
            time = seconds[members[0]]
            entries = catalogue.current(time)
            by_number = {catalogue.names[entry]: int(entry) for entry in entries}
            pairs |= {(int(i), by_number[number]) for i in members if (number := arcs[i].number) in by_number}
            if not (len(members := members[determined[members]]) and self.neighbours):
                continue
            listed = catalogue.gaussians(entries, time)[0]
            alive = np.isfinite(listed).all(axis=1)
            states = propagate_coarse(np.array([arcs[i].states[0] for i in members]), time - seconds[members])
            distances, nearest = cKDTree(listed[alive] * STATE_WEIGHTS).query(
                states * STATE_WEIGHTS,
                range(1, self.neighbours + 1),
                distance_upper_bound=self.max_separation_m,
            )
            close = np.nonzero(np.isfinite(distances))
            pairs |= set(
                zip(members[close[0]].tolist(), entries[alive][nearest[close]].tolist(), strict=True)
            )
        return sorted(pairs)

    def _limit(self, own: Sequence[_Candidate]) -> float:
        """The limit depends on the catalogue, whose quality the best match to each entry shows."""
        best = {each.number: each.distance for each in sorted(own, key=lambda each: -each.distance)}
        if len(best) < max(self.min_matches, 1):
            return np.inf
        return max(self.max_distance, self.outlier_factor * np.percentile(list(best.values()), 85))

    def _excludes(self, holder: Arc, rival: Arc) -> bool:
        if (gap := gap_between(holder, rival)) > self.max_gap.total_seconds():
            return False
        if seen_together(holder.detections, rival.detections):
            return True
        if rival.metadata.get(DETERMINED, True):  # One orbit may follow another after a manoeuvre.
            doubtful = gap <= 0
        else:  # A short arc from a crowded field may well be a neighbour.
            crowded = not all(getattr(each, "alone", True) for each in rival.detections)
            doubtful = crowded and (holder.metadata.get(DETERMINED, True) or gap <= 0)
        return doubtful and not squared_distance(holder, rival, self._model) < self.same_object_gate


def _numbered(arc: Arc, number: str | None) -> Arc:
    metadata = {key: value for key, value in arc.metadata.items() if key != CATALOGUE_NUMBER}
    return replace(arc, metadata=metadata if number is None else metadata | {CATALOGUE_NUMBER: number})


def _scored(arcs: Sequence[Arc], pairs: list[tuple[int, int]], catalogue: Catalogue) -> list[_Candidate]:
    arc, entry = np.array(pairs, dtype=int).reshape(-1, 2).T
    means, covars = catalogue.gaussians(entry, np.array([arcs[i].seconds[0] for i in arc]))
    alive = np.isfinite(means).all(axis=1)
    if not len(arc := arc[alive]):
        return []
    listed, listed_covars = in_elements(means[alive], covars[alive])
    fitted, fitted_covars = in_elements(
        *(np.array([getattr(arcs[i], n)[0] for i in arc]) for n in ("states", "covars"))
    )
    difference = element_difference(fitted, listed)
    distances = np.sqrt(log_gaussian(difference, cholesky(fitted_covars + listed_covars))[0])
    likelihoods = [
        log_gaussian(difference, cholesky(fitted_covars + scale**2 * listed_covars))[1] + np.log(weight)
        for scale, weight in catalogue.error_mixture
    ]
    numbers = [catalogue.names[each] for each in entry[alive]]
    return list(map(_Candidate, arc.tolist(), numbers, distances, -logsumexp(likelihoods, axis=0)))
