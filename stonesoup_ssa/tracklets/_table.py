"""Tracklets as columns, which are quick to search and to send to another process."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._kernel import Array
from ..astro import from_seconds, to_seconds_array
from ..io import ObservationKind, Observations
from ..models import OrbitStateMeasurement, Site
from ..numerics import groups
from ._residuals import Bundles
from ._tracklet import Tracklet, table_of

_COLUMNS = "seconds", "log_densities", "unconfirmed", "alone"


@dataclass(frozen=True, eq=False)
class TrackletTable:
    """N tracklets. Most single points are false alarms, so a ``Tracklet`` is made only when it is asked for.

    ``points`` are rows of ``observations``. ``values`` (M, 6) and ``covars`` are the reduced measurements of
    those with several points, in order, padded with zeros. A table that holds another linker's own objects
    has none. ``scan`` (N, 2) has the number and the time of each one's scan.
    """

    observations: Observations
    points: Bundles
    seconds: Array
    log_densities: Array
    unconfirmed: Array
    alone: Array
    values: Array | None = None
    covars: Array | None = None
    scan: Array | None = None
    _made: dict[int, Tracklet] = field(default_factory=dict)

    @classmethod
    def of(cls, tracklets: Sequence[Tracklet], observations: Observations) -> "TrackletTable":
        """A table that gives back these same objects."""
        columns = (
            to_seconds_array([each.timestamp for each in tracklets]),
            np.array([each.log_clutter_density for each in tracklets], dtype=float),
            np.array([each.unconfirmed for each in tracklets], dtype=bool),
            np.array([each.alone for each in tracklets], dtype=bool),
        )
        weighted = next(filter(None, map(table_of, tracklets)), observations)
        points = Bundles.of([each.rows for each in tracklets])
        return cls(weighted, points, *columns, _made=dict(enumerate(tracklets)))

    @classmethod
    def single(cls, observations: Observations, rows: Array, *columns: Array) -> "TrackletTable":
        """A tracklet of each of some rows, given its log density and whether it is unconfirmed and alone."""
        points, none = Bundles.counted(rows, np.ones_like(rows)), (np.zeros((0, 6)), np.zeros((0, 6, 6)))
        densities, unconfirmed, alone = columns
        return cls(observations, points, observations.seconds[rows], densities, unconfirmed, alone, *none)

    @classmethod
    def join(cls, observations: Observations, parts: Sequence["TrackletTable"]) -> "TrackletTable":
        """Several tables whose rows all count these observations."""
        columns = (
            np.concatenate([getattr(each, n) for each in parts]) for n in (*_COLUMNS, "values", "covars")
        )
        rows, counts = (
            np.concatenate([getattr(each.points, n) for each in parts]) for n in ("rows", "counts")
        )
        return cls(observations, Bundles.counted(rows, counts), *columns)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.seconds)

    def __iter__(self) -> Iterator[Tracklet]:
        yield from self.tracklets(np.arange(len(self)))

    def __getstate__(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return own if self.values is None else own | {"_made": {}}

    @cached_property
    def counts(self) -> Array:
        return self.points.counts

    @cached_property
    def first_rows(self) -> Array:
        return self.points.rows[self.points.starts]

    @cached_property
    def last_rows(self) -> Array:
        return self.points.rows[self.points.starts + self.counts - 1]

    @cached_property
    def slots(self) -> Array:
        """The place in ``values`` of each tracklet that has several points."""
        return np.cumsum(self.counts > 1) - 1

    @cached_property
    def ranged(self) -> Array:
        kinds = self.observations.kind[self.first_rows]
        radar = (kinds >= ObservationKind.RADAR) & (kinds < len(ObservationKind))
        if self.values is None:  # Another linker may reduce a radar's points to something else than a state.
            radar &= np.array([len(t.rows) == 1 or t.ndim == 6 for t in self], dtype=bool)
            radar &= np.isfinite(self.log_densities)
        return radar

    def take(self, indices: Array) -> "TrackletTable":
        """Some of the tracklets. Unless they are another linker's, they bring only their own observations."""
        points = self.points.take(indices, self.counts)
        seconds, densities, unconfirmed, alone = (getattr(self, name)[indices] for name in _COLUMNS)
        columns = seconds, densities, unconfirmed, alone
        scan = None if self.scan is None else self.scan[indices]
        if self.values is None or self.covars is None:
            made = dict(enumerate(self.tracklets(indices)))
            return TrackletTable(self.observations, points, *columns, scan=scan, _made=made)
        slots, own = self.slots[indices][self.counts[indices] > 1], self.observations.take(points.rows)
        points = points._replace(rows=np.arange(len(own)))
        return TrackletTable(own, points, *columns, self.values[slots], self.covars[slots], scan)

    def as_objects(self) -> "TrackletTable":
        """The same tracklets, in a table whose parts keep these very objects and all the observations."""
        return replace(self, values=None, covars=None, _made=dict(enumerate(self)))

    def reduced(self) -> tuple[Array, Array]:
        """The states and covariances of a radar's tracklets that have several points."""
        if self.values is not None and self.covars is not None:
            return self.values, self.covars
        own = self.tracklets(np.flatnonzero(self.counts > 1))
        covars = np.array([each.measurement_model.covar() for each in own], dtype=float).reshape(-1, 6, 6)
        return np.array([each.state_vector for each in own], dtype=float).reshape(-1, 6), covars

    def seen_from(self, sites: Sequence[Site]) -> "TrackletTable":
        """The same tracklets, whose points from now on count as seen from other sites."""
        observations = replace(self.observations, sites=tuple(sites))
        for each in filter(table_of, self._made.values()):
            each.observations = observations
        return replace(self, observations=observations)

    def indices(self, tracklets: Iterable[Any]) -> Array:
        """Where each of some tracklets is in the table, or -1 if it is not one of those that this made."""
        places = self._places
        if len(places) < len(self._made):
            places.update((each, index) for index, each in self._made.items())
        return np.array([places.get(each, -1) for each in tracklets], dtype=int)

    @cached_property
    def _places(self) -> dict[Tracklet, int]:
        return {}

    def tracklets(self, indices: Array) -> list[Tracklet]:
        """The same object for an index every time. Its vector and model are made when they are first read."""
        made, table = self._made, self.observations
        if len(fresh := np.unique([index for index in indices.tolist() if index not in made])):
            points = self.points.take(fresh, self.counts)
            seconds, frames = np.unique(self.seconds[fresh], return_inverse=True)
            times, rows = list(map(from_seconds, seconds.tolist())), points.rows.tolist()
            bounds = pairwise([*points.starts.tolist(), len(rows)])
            columns = (getattr(self, name)[fresh].tolist() for name in _COLUMNS[1:])
            foreign = (table.kind[self.first_rows[fresh]] >= len(ObservationKind)).tolist()
            for index, frame, (start, end), plugins, density, unconfirmed, alone in zip(
                fresh.tolist(), frames.tolist(), bounds, foreign, *columns, strict=True
            ):
                each = made[index] = object.__new__(Tracklet)
                each.__dict__.update(
                    _source=(table, rows[start]) if end - start == 1 else (self, index),
                    _property_timestamp=times[frame],
                    _property_rows=tuple(rows[start:end]),
                    _property_unconfirmed=unconfirmed,
                    _property_log_clutter_density=density,
                    _property_alone=alone,
                    observations=None if plugins else table,
                )
        return [made[index] for index in indices.tolist()]

    def detection(self, index: int) -> Tracklet:
        """The reduced measurement of a tracklet that has several points."""
        assert self.values is not None
        assert self.covars is not None
        table, row, slot = self.observations, self.first_rows[index], self.slots[index]
        site, measured, covar = table.sites[table.site[row]], self.values[slot], self.covars[slot]
        if self.ranged[index]:
            model = OrbitStateMeasurement(noise_covar=covar.copy())
        else:
            plain = self._attributable(int(table.site[row]), ObservationKind(table.kind[row]))
            model, measured = plain._with_noise(covar[:4, :4].copy()), plain.as_vector(measured[:4])
        return Tracklet(measured.copy(), measurement_model=model, metadata={"site": site.name})

    def _attributable(self, site: int, kind: ObservationKind) -> Any:
        if (site, kind) not in self._models:
            own = self.observations.sites[site]
            self._models[site, kind] = type(kind.model(own, np.eye(2)))(own, np.eye(4), rates=True)
        return self._models[site, kind]

    @cached_property
    def _models(self) -> dict[tuple[int, int], Any]:
        return {}

    def with_scans(self, max_scan_s: float = 600.0) -> "TrackletTable":
        """The table with its scans. The tracklets of one site that overlap in time make a scan."""
        table = self.observations
        sites, starts = table.site[self.first_rows], table.seconds[self.first_rows]
        order = np.lexsort((starts, sites))
        numbers, latest, opened, closed = np.zeros(len(self), dtype=int), -1, 0.0, 0.0
        columns = sites[order], starts[order], table.seconds[self.last_rows[order]]
        for place, (site, start, end) in enumerate(zip(*columns, strict=True)):
            if site != latest or start > closed or start > opened + max_scan_s:
                latest, opened, closed, numbers[place] = site, start, end, 1
            closed = max(closed, end)
        firsts, numbers = np.flatnonzero(numbers), np.cumsum(numbers) - 1
        times = self.seconds[order][np.lexsort((self.seconds[order], numbers))]
        times = times[firsts + np.diff(firsts, append=len(order)) // 2]
        names = np.argsort(np.argsort([site.name for site in table.sites], kind="stable"))
        ranks, scan = np.argsort(np.lexsort((names[sites[order[firsts]]], times))), np.empty((len(self), 2))
        scan[order] = np.c_[ranks, times][numbers]
        return replace(self, scan=scan)

    def scans(self) -> list[tuple[datetime, list[Tracklet]]]:
        """Each scan's time and tracklets, in order of time."""
        assert self.scan is not None
        order = np.argsort(self.observations.seconds[self.first_rows], kind="stable")
        every, scan = self.tracklets(order), self.scan[order]
        return [
            (from_seconds(scan[own[0], 1]), [every[i] for i in own.tolist()]) for own in groups(scan[:, 0])
        ]
