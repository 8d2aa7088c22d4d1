"""The catalogue associator."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from stonesoup.base import Property
from stonesoup.types.track import Track

from ..._division import divided, slices
from ..._kernel import Array
from ...astro import from_equinoctial
from ...models import Catalogue
from ...numerics import chi_squared_gate, groups
from ...od._arc import Arc, tracks_of
from ...od._fitter import OrbitStage
from ...od._parcel import opened
from ...od._segments import no_segments
from ...tracking import CATALOGUE_NUMBER, in_elements, is_orbit
from ...tracking._screen import NODE_S
from ...tracklets import Tracklet
from ...tracklets._table import TrackletTable
from ...tracklets._tracklet import table_of
from ._filter import Orbits, Settings, Verdicts, follow
from ._tubes import Tubes, screen

_PASSES = 4  # In each, the objects that are sure of their tracklets take them away from the others.
_WIDEST_SIGMAS = 0.8  # The share of the screen's usual sigmas that the worst kind of element set gets.
# The sizes of pieces of work, which each take about a second.
_SCREENED, _CARRIED, _FOLLOWED = 3e8, 1000, 10_000
_LEAST_SPAN_S = 2.5 * NODE_S  # Every orbit is propagated to both ends of a screened span, however short.


class Association(NamedTuple):
    """The tracks that are beyond doubt, and the tracklets that a tracker should share among other objects."""

    tracks: list[Track]
    ambiguous: list[Tracklet]


class _Claims(NamedTuple):
    objects: Array
    tracklets: Array
    states: Array
    covars: Array


class CatalogueAssociator(OrbitStage):
    """Gives radar tracklets to the catalogue objects that nothing competes with, without a tracker.

    Time passes in windows. In each, an extended Kalman filter in equinoctial elements takes every object once
    through the tracklets near its orbit. Objects are independent, so the work divides freely. An object whose
    tracklets another might own, or that might itself own others, is left to a tracker with all of those.
    """

    window: timedelta = Property(
        default=timedelta(hours=12), doc="How much time is screened at once, from each object's latest state."
    )
    gate_probability: float = Property(default=0.99999, doc="The share of true tracklets that pass the gate.")
    min_log_ratio: float = Property(
        default=3.0, doc="The least log-likelihood ratio against clutter and unlisted objects: 20 to 1."
    )
    min_margin: float = Property(
        default=7.0,
        doc="The log-likelihood ratio by which a choice must beat every rival: 1,000 to 1. An unconfirmed "
        "point needs as much against clutter, if its object has not been seen.",
    )
    delta_v_sigma: float = Property(
        default=1.5,
        doc="The standard deviation, in m/s on each axis, of the burns that an object is held across.",
    )
    manoeuvre_probability: float = Property(
        default=0.01, doc="The prior probability of a burn in any one gap."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        chi_squared_gate(self.gate_probability, 1)
        if not 0 < self.manoeuvre_probability < 1:
            raise ValueError(
                f"manoeuvre_probability must lie between 0 and 1, not {self.manoeuvre_probability}"
            )

    def associate(self, tracklets: Iterable[Tracklet], catalogue: Catalogue) -> Association:
        """Associate the tracklets of one table of observations. Only a radar's are looked at.

        The tracks hold filtered states, and have ``"catalogue_number"`` in their metadata.
        """
        own = [each for each in tracklets if table_of(each) is not None]
        if len(tables := {table_of(each) for each in own}) > 1:
            raise ValueError("The tracklets must all come from one call of a linker")
        if not own:
            return Association([], [])
        table = TrackletTable.of(own, tables.pop())  # type: ignore[arg-type]
        arcs, ambiguous = self._associate(table, catalogue)
        return Association(tracks_of(arcs), table.tracklets(ambiguous))

    def _associate(self, table: TrackletTable, catalogue: Catalogue) -> tuple[list[Arc], Array]:
        names, ranged = list(catalogue._codes), np.flatnonzero(table.ranged)
        if not (len(ranged) and names):
            return [], ranged[:0]
        orbits, doubtful, claims, involved = Orbits.unseen(len(names)), np.zeros(len(names), bool), [], []
        times = table.seconds[ranged] - table.seconds[ranged].min()
        for members in groups(times // self.window.total_seconds()):
            window = _Window(self, orbits, catalogue, table, ranged[members])
            claims.append(window.settle())
            doubtful[window.doubtful()] = True
            involved.append(window.involved())
        objects, indices, states, covars = map(np.concatenate, zip(*claims, strict=True))
        sure, arcs = np.flatnonzero(~doubtful[objects]), []
        sure = sure[np.argsort(table.seconds[indices[sure]], kind="stable")]
        for own in (sure[each] for each in groups(objects[sure])):
            metadata, known = {CATALOGUE_NUMBER: names[objects[own[0]]]}, orbits.coefficients[objects[own[0]]]
            places: Any = indices[own]  # They stand for the tracklets until the arc is opened.
            given = places, states[own], covars[own], no_segments(0), metadata
            arcs.append(Arc(*given, coefficients=np.append(known[:2], 0.0), filtered=True))
        candidates, tracklets = np.hstack(involved)
        ambiguous = np.setdiff1d(tracklets[doubtful[candidates]], indices[sure])
        return opened(arcs, table, np.arange(len(table))), ambiguous


class _Window:
    """The competition for one window's tracklets. It moves ``orbits`` on."""

    def __init__(
        self,
        stage: CatalogueAssociator,
        orbits: Orbits,
        catalogue: Catalogue,
        table: TrackletTable,
        own: Array,
    ) -> None:
        self._orbits, self._catalogue, self._table = orbits, catalogue, table
        self._model, self._start = stage._model.for_association(), Orbits(*map(np.array, orbits))
        self._settings = Settings(*(getattr(stage, name) for name in Settings._fields))
        own = own[np.argsort(table.seconds[own], kind="stable")]
        first, last = table.seconds[own[[0, -1]]]
        self._entries, current = np.full(len(orbits.seconds), -1), catalogue.current((first + last) / 2)
        self._entries[catalogue._objects[current]] = current
        objects, tubes, usual = self._tubes(first, last)
        # The cost is that of each orbit's rough path, and of each pair that may be compared.
        cost = len(objects) * (3 * (last - first) + len(own))
        share = max(_SCREENED / (cost + 1), _LEAST_SPAN_S / (last - first + 1))
        parts = [own[part] for part in slices(len(own), max(1, int(len(own) * share)))]
        found = divided(screen, parts, lambda part: (tubes, table.take(part), self._model))
        pairs = np.hstack(
            [
                [objects[i], part[j], apart < usual[i]]
                for part, (i, j, apart) in zip(parts, found, strict=True)
            ]
        )
        pairs = pairs[:, np.lexsort(pairs[1::-1])]
        self._pairs, self._close = pairs[:2], pairs[2] > 0
        self._verdicts, self._unsure = Verdicts.none(pairs.shape[1]), np.zeros(len(orbits.seconds), bool)

    def _tubes(self, first: float, last: float) -> tuple[Array, Tubes, Array]:
        """The objects that have an orbit, their tubes, and how far along those a cautious pass looks."""
        orbits, middle, catalogue = self._orbits, (first + last) / 2, self._catalogue
        elements, sigmas = (
            orbits.elements.copy(),
            np.sqrt(np.abs(np.diagonal(orbits.covars, axis1=1, axis2=2))),
        )
        unseen = np.flatnonzero(np.isnan(orbits.seconds) & (self._entries >= 0))
        unseen = unseen[np.argsort(self._entries[unseen])]
        # SGP4 is quicker than sending its element sets, but a state has to be integrated.
        listed = int(np.searchsorted(self._entries[unseen], len(catalogue.element_sets)))
        parts = [self._entries[unseen[listed:][part]] for part in slices(len(unseen) - listed, _CARRIED)]
        carried = divided(_spreads, parts, lambda part: (catalogue._take(part), np.arange(len(part)), middle))
        elements[unseen], sigmas[unseen] = np.hstack(
            [_spreads(catalogue, self._entries[unseen[:listed]], middle), *carried]
        )
        objects = np.flatnonzero(is_orbit(elements) & np.isfinite(sigmas).all(axis=1))
        seconds, updated = (
            np.nan_to_num(each[objects], nan=middle) for each in (orbits.seconds, orbits.updated)
        )
        spans, drifts = (
            np.maximum(last - seconds, seconds - first),
            6 * self._settings.delta_v_sigma * (last - updated),
        )
        model, own = self._model.with_coefficients(orbits.coefficients[objects]), elements[objects]
        states, sigmas, scales = (
            from_equinoctial(own),
            sigmas[objects],
            sorted(s for s, _ in catalogue.error_mixture),
        )
        usual = sigmas * np.where(np.isnan(orbits.seconds[objects]), scales[-2:][0] / scales[-1], 1)[:, None]
        wide, narrow = (
            Tubes.around(states, own, each, seconds, spans, more, model)
            for each, more in ((sigmas, drifts), (usual, 0 * drifts))
        )
        return objects, wide, narrow.along + narrow.across

    def settle(self) -> _Claims:
        """What each object takes, once those that are sure have taken theirs away from the others."""
        (objects, tracklets), verdicts = self._pairs, self._verdicts
        states, covars = np.empty((len(objects), 6)), np.empty((len(objects), 6, 6))
        allowed, again = np.ones((2, len(objects)), dtype=bool)
        for turn in range(_PASSES):
            self._follow(np.flatnonzero(again & allowed if turn else self._close), bool(turn), states, covars)
            self._unsure = self._contested()
            held = verdicts.taken & ~self._unsure[objects]
            lost = allowed & ~held & np.isin(tracklets, tracklets[held])
            changed = lost & (verdicts.taken | verdicts.rival)
            allowed &= ~lost
            if not turn:  # Any object may have a use for a tracklet that is still free.
                changed |= allowed & ~held & ~self._table.unconfirmed[tracklets]
            if not (again := np.isin(objects, objects[changed])).any():
                break
            if turn < _PASSES - 1:
                for whole, none in zip(verdicts, Verdicts.none(1), strict=True):
                    whole[again] = none
                for now, before in zip(self._orbits, self._start, strict=True):
                    now[objects[changed]] = before[objects[changed]]
        return _Claims(*(each[verdicts.taken] for each in (objects, tracklets, states, covars)))

    def _follow(self, chosen: Array, bold: bool, states: Array, covars: Array) -> None:
        owners = self._pairs[0, chosen]
        cuts = np.searchsorted(owners, owners[[part.start for part in slices(len(chosen), _FOLLOWED)]])
        parts = np.split(chosen, np.unique(cuts))[1:]

        def arguments(part: Array) -> tuple[Any, ...]:
            (objects, first), (indices, second) = (
                np.unique(each, return_inverse=True) for each in self._pairs[:, part]
            )
            entries = np.unique(own := self._entries[objects])
            entries = entries[entries >= 0]
            listed = self._catalogue._take(entries), np.where(own < 0, -1, entries.searchsorted(own))
            seen = self._table.take(indices), np.array([first, second])
            return (
                Orbits(*(each[objects] for each in self._start)),
                *listed,
                *seen,
                self._model,
                self._settings,
                bold,
            )

        for part, found in zip(parts, divided(follow, parts, arguments), strict=True):
            objects, taken = np.unique(self._pairs[0, part]), part[found.verdicts.taken]
            for whole, own in zip(self._orbits, found.orbits, strict=True):
                whole[objects] = own
            for whole, own in zip(self._verdicts, found.verdicts, strict=True):
                whole[part] = own
            states[taken], covars[taken] = found.states, found.covars

    def _contested(self) -> Array:
        """Which objects had a rival tracklet, or do not beat another over the tracklets that both took."""
        (objects, tracklets), verdicts = self._pairs, self._verdicts
        unsure, taken = np.zeros_like(self._unsure), np.flatnonzero(verdicts.taken)
        unsure[objects[verdicts.rival]] = True
        _, inverse, counts = np.unique(tracklets[taken], return_inverse=True, return_counts=True)
        shared, leads = taken[counts[inverse] > 1], defaultdict[tuple[int, int], float](float)
        for members in groups(tracklets[shared]):
            for ours, theirs in permutations(shared[members].tolist(), 2):
                leads[objects[ours], objects[theirs]] += verdicts.ratios[ours] - verdicts.ratios[theirs]
        unsure[[ours for (ours, _), lead in leads.items() if not lead > self._settings.min_margin]] = True
        return unsure

    def doubtful(self) -> Array:
        """The objects that are left to a tracker."""
        (objects, tracklets), verdicts = self._pairs, self._verdicts
        free = ~np.isin(tracklets, tracklets[verdicts.taken & ~self._unsure[objects]])
        return np.union1d(np.flatnonzero(self._unsure), objects[verdicts.suspect & free])

    def involved(self) -> Array:
        """The (2, P) pairs that a tracker would have to consider."""
        return self._pairs[:, np.isfinite(self._verdicts.ratios) | self._verdicts.suspect]


def _spreads(catalogue: Catalogue, entries: Array, seconds: float) -> Array:
    """The elements (N, 6) of some entries, and their sigmas if they are of the worst kind."""
    found, (means, covars) = np.full((2, len(entries), 6), np.nan), catalogue.gaussians(entries, seconds)
    alive, widest = np.isfinite(means[:, 0]), max(scale for scale, _ in catalogue.error_mixture)
    found[0, alive], covars = in_elements(means[alive], covars[alive])
    found[1, alive] = _WIDEST_SIGMAS * widest * np.sqrt(np.abs(np.diagonal(covars, axis1=1, axis2=2)))
    return found
