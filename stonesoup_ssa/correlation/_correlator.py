"""Catalogue correlation: decide which catalogue object each fitted track is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp
from stonesoup.base import Property
from stonesoup.types.track import Track

from ..models import Catalogue
from ..numerics import assign
from ..od._arc import Arc, arcs_of, tracks_of
from ..od._fitter import OrbitStage
from ..tracking import CATALOGUE_NUMBER
from ._compare import gap_between, seen_together, squared_distance
from ._likelihood import compare, log_odds, nearby_pairs


class _Candidate(NamedTuple):
    arc: int
    number: str
    distance: float


class CatalogueCorrelator(OrbitStage):
    """Compares each whole fitted orbit with the catalogue, and settles rival candidates for one number.

    A tracker commits to an identity at first sight, when neighbours are hardest to tell apart. Its choice is
    only one of the candidates here. The distance is Mahalanobis's, in equinoctial elements. Determined
    orbits get the numbers of the likeliest joint assignment, and short arcs then join them or take the rest.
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
    max_manoeuvre_distance: float = Property(
        default=60.0,
        doc="A determined orbit may be this far from an entry that no other track explains, if that is "
        "likelier than an unlisted object. A few weeks' station-keeping moves a satellite by tens of sigmas.",
    )

    def correlate(self, tracks: Iterable[Track], catalogue: Catalogue) -> list[Track]:
        """The tracks with ``"catalogue_number"`` set in their metadata, or removed if they are uncorrelated.

        Tracks of one number are merged, and should then be fitted again.
        """
        arcs = arcs_of(tracks)
        determined = np.array([arc.determined for arc in arcs], dtype=bool)
        near = nearby_pairs(arcs, determined, catalogue, self.neighbours, self.max_separation_m)
        pairs = compare(arcs, near, catalogue)
        own = pairs.numbers == np.array([arc.number for arc in arcs], dtype=object)[pairs.arcs]
        weights = np.array(catalogue.error_mixture, dtype=float)[:, 1]
        costs = -logsumexp(pairs.log_likelihoods + np.log(weights), axis=1) if len(own) else np.zeros(0)
        candidates = list(map(_Candidate, pairs.arcs.tolist(), pairs.numbers, pairs.distances))
        limit = self._limit([candidates[index] for index in np.flatnonzero(own)])
        gated = pairs.distances <= np.where(own, limit, self.max_distance)
        possible = determined[pairs.arcs] & (gated | (pairs.distances <= self.max_manoeuvre_distance))
        order = np.lexsort((costs, ~determined[pairs.arcs]))
        # Nearest pairs first shows which arcs are one object, and how good the catalogue is.
        holders = self._gather(arcs, [candidates[i] for i in order if gated[i] and possible[i]], {})
        believed = np.array([each.arc in holders.get(each.number, ()) for each in candidates], dtype=bool)
        odds = log_odds(pairs, believed, determined, catalogue)
        holders = _assigned(holders, {candidates[index]: odds[index] for index in np.flatnonzero(possible)})
        holders = self._gather(arcs, [candidates[index] for index in order if gated[index]], holders)
        free = sorted(set(range(len(arcs))).difference(*holders.values()))
        parts = {number: [arcs[index] for index in sorted(own)] for number, own in holders.items() if own}
        merged = [_numbered(own[0] if len(own) == 1 else Arc.join(own), name) for name, own in parts.items()]
        return tracks_of([*merged, *(_numbered(arcs[index], None) for index in free)])

    def _gather(
        self, arcs: Sequence[Arc], candidates: Iterable[_Candidate], given: dict[str, list[int]]
    ) -> dict[str, list[int]]:
        """Each number's arcs, once every other arc has joined its first candidate that can be one object."""
        holders = defaultdict(list, {number: list(own) for number, own in given.items()})
        placed = {index for own in given.values() for index in own}
        for index, number, *_ in candidates:
            if index not in placed and not any(self._excludes(arcs[h], arcs[index]) for h in holders[number]):
                holders[number].append(index)
                placed.add(index)
        return holders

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
        if rival.determined:  # One orbit may follow another after a manoeuvre.
            doubtful = gap <= 0
        else:  # A short arc from a crowded field may well be a neighbour.
            crowded = not all(getattr(each, "alone", True) for each in rival.detections)
            doubtful = crowded and (holder.determined or gap <= 0)
        return doubtful and not squared_distance(holder, rival, self._model) < self.same_object_gate


def _numbered(arc: Arc, number: str | None) -> Arc:
    metadata = {key: value for key, value in arc.metadata.items() if key != CATALOGUE_NUMBER}
    return replace(arc, metadata=metadata if number is None else metadata | {CATALOGUE_NUMBER: number})


def _assigned(holders: dict[str, list[int]], odds: dict[_Candidate, float]) -> dict[str, list[int]]:
    """The likeliest assignment of numbers to objects. Arcs that share a number are one object."""
    objects = {each.arc: [each.arc] for each in odds}
    objects |= {index: own for own in holders.values() for index in own}
    best = {(objects[each.arc][0], each.number): odds[each] for each in sorted(odds, key=odds.__getitem__)}
    pairs = list(best)
    rows, columns = (np.array([pair[side] for pair in pairs]) for side in (0, 1))
    chosen = assign(rows, columns, -np.array([*best.values()]))
    return {pairs[index][1]: objects[pairs[index][0]] for index in chosen}
