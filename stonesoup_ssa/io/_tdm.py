"""Observations from a CCSDS Tracking Data Message (CCSDS 503.0-B)."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import erfa
import numpy as np
from numpy.typing import NDArray
from stonesoup.base import Property

from .._kernel import Array
from ..astro import SPEED_OF_LIGHT
from ..errors import InputError
from ._ccsds import frame_to_gcrs
from ._ccsds_xml import has_element
from ._mistakes import column_advice
from ._observations import MAGNITUDES, ObservationKind, Observations
from ._reader import ObservationReader, listed_sites, site_matcher
from ._tdm_segment import (
    ANGLE_1,
    ANGLE_2,
    DOPPLER,
    INTEGRATED,
    LONGEST_RANGE,
    MAGNITUDE,
    RANGE,
    Segment,
    interpret,
)
from ._tdm_syntax import DATA_TYPES, MetadataList, Records, parse_tdm
from ._text import broken, quote, warn

_KVN = re.compile(r"^[ \t]*(CCSDS_TDM_VERS|PARTICIPANT_1)[ \t]*=", re.MULTILINE | re.IGNORECASE)
_LIMITS = np.array([(-180, 360), (-90, 90), (1, LONGEST_RANGE), (-1e5, 1e5), (-1e5, 1e5), MAGNITUDES])
_SHOWN_IN = (("deg", 1), ("deg", 1), ("km", 1e3), ("km/s", 1e3), ("km/s", 1e3), ("mag", 1))
_UNPAIRED = "no pair of angles at the same time"
_TYPES_LISTED = 12
_BLOCK = 40_000


class TDMReader(ObservationReader):
    """Reads a CCSDS Tracking Data Message of version 1 or 2, as KVN or XML.

    The two angles that share a time in a segment make one observation, with any range, range rate and
    magnitude of that time. Other data are counted in one warning. The other participant is the object.
    """

    round_trip: bool | None = Property(
        default=None,
        doc="Whether range and range rate on a two-way path are those of the whole trip, which the standard "
        "leaves to the two parties. By default only a range in seconds is.",
    )

    description = "a CCSDS TDM, which starts with CCSDS_TDM_VERS or <tdm>"

    @classmethod
    def recognises(cls, head: str) -> bool:
        return has_element(head, "tdm") or _KVN.search(head) is not None

    def read(self) -> Observations:
        metadata, records = parse_tdm(self.path)
        segments = self._interpret(metadata, records)
        del metadata
        unused = _Unused()
        result = Observations.concatenate(
            self._observe(*block, unused) for block in _blocks(records, segments)
        )
        if unused.counts:
            if not len(result):
                cause = f"there are no usable angles; the file holds only {unused}"
                raise InputError(cause, self.path, unused.line)
            warn(f"data that cannot be used were left out: {unused}", self.path, unused.line)
        return result

    def _observe(self, records: Records, segments: list[Segment], unused: "_Unused") -> Observations:
        """The observations of some whole segments."""
        records, row = self._group(self._convert(records, segments, unused))
        count = int(row.max(initial=-1)) + 1
        table = np.full((count, 6), np.nan)
        table[row, records.code] = records.value
        first = np.full(count, len(row))
        np.minimum.at(first, row, np.arange(len(row)))
        segment, seconds = records.segment[first], records.seconds[first]

        paired = ~np.isnan(table[:, ANGLE_1] + table[:, ANGLE_2])
        ranged = ~np.isnan(table[:, RANGE])
        legs = np.array([each.legs_ahead for each in segments])[segment]
        kept = paired & (ranged | (legs == 0))
        unused.add(records, ~paired[row], _UNPAIRED)
        unused.add(records, (paired & ~kept)[row], "TIMETAG_REF = TRANSMIT with no range")
        is_rate = (records.code == DOPPLER) | (records.code == INTEGRATED)
        unused.add(records, is_rate & (kept & ~ranged)[row], "no range at the same time")
        twice = kept & ranged & ~np.isnan(table[:, DOPPLER])
        unused.add(records, (records.code == INTEGRATED) & twice[row], "beside DOPPLER_INSTANTANEOUS")

        seconds = seconds + np.array([each.delay for each in segments])[segment]
        seconds += legs * np.nan_to_num(table[:, RANGE]) / SPEED_OF_LIGHT
        rows = np.flatnonzero(kept)[np.argsort(first[kept])]
        table, segment, seconds = table[rows], segment[rows], seconds[rows]
        kind, values = _measurements(table, np.array([each.frame for each in segments]), segment, seconds)
        names = [segments[index].site for index in segment.tolist()]
        lines = records.line[first[rows]].tolist()
        objects = [segments[index].stated for index in segment.tolist()]
        return self.build_observations(
            lines, names, seconds, kind, values, magnitude=table[:, MAGNITUDE], objects=objects
        )

    def _interpret(self, metadata: MetadataList, records: Records) -> list[Segment]:
        matching = cache(site_matcher(self.sites))

        def find_site(names: list[str], line: int) -> str:
            for name in names:
                if len(matching(name)) == 1:
                    return name
            cause = f"unknown site: add {' or '.join(map(quote, names))} to the site list"
            raise InputError(f"{cause} (known sites: {listed_sites(self.sites)})", self.path, line)

        segments = [Segment(unusable=[_UNPAIRED] * 6)] * len(metadata)
        doubts: dict[str, int] = {}
        alike: dict[tuple[str, ...], Segment] = {}
        for index in np.unique(records.segment[records.code <= ANGLE_2]).tolist():
            segment = interpret(metadata[index], self.path, find_site, self.round_trip)
            for cause, line in segment.doubts:
                doubts.setdefault(cause, line)
            # A large file has many segments but few ways to read one, so those that are alike share it.
            key = segment.site, segment.frame, segment.stated
            segments[index] = alike.setdefault(key, segment)
            if segments[index] != segment:
                segments[index] = alike[key] = segment
        system = metadata[0].values["TIME_SYSTEM"].upper()
        if other := next((each for each in metadata if each.values["TIME_SYSTEM"].upper() != system), None):
            doubts["the segments differ in TIME_SYSTEM; each was read in its own"] = other.lines[
                "TIME_SYSTEM"
            ]
        for cause, line in doubts.items():
            warn(cause, self.path, line)
        return segments

    def _convert(self, records: Records, segments: list[Segment], unused: "_Unused") -> Records:
        """The records of the usable types, corrected and in degrees, metres and seconds."""
        unused.add(records, records.code > MAGNITUDE, "")
        records = records.take(records.code <= MAGNITUDE)
        reasons = {"": 0}
        indices = [reasons.setdefault(text, len(reasons)) for each in segments for text in each.unusable]
        why = np.array(indices, np.int32).reshape(-1, 6)[records.segment, records.code]
        for reason, index in list(reasons.items())[1:]:
            unused.add(records, why == index, reason)
        records = records.take(why == 0)
        place = records.segment, records.code
        with np.errstate(over="ignore", invalid="ignore"):
            value = records.value * np.array([each.scale for each in segments])[place]
            offset = np.array([each.offset for each in segments])[place]
            # A correction may carry the first angle past a whole turn.
            checked = np.where((records.code == ANGLE_1) & (np.abs(offset) <= 360), value, value + offset)
            value += offset
        good = (checked >= _LIMITS[records.code, 0]) & (checked <= _LIMITS[records.code, 1])
        for row in np.flatnonzero(~good).tolist():
            code = records.code[row]
            unit, size = _SHOWN_IN[code]
            low, high = _LIMITS[code] / size
            cause = f"{DATA_TYPES[code]} must lie between {low:g} and {high:g} {unit}"
            cause += f", but comes to {checked[row] / size:g} {unit}"
            if code == RANGE:
                cause += "; check RANGE_UNITS"
            cause += column_advice(unit, checked[row] / size, low, high)
            broken(cause, self.path, int(records.line[row]))
        return records._replace(value=value).take(good)

    def _group(self, records: Records) -> tuple[Records, NDArray[np.int64]]:
        """The records that can be told apart, and the observation that each belongs to.

        Where a segment has several observations at one time, the values of each type are taken in order.
        """
        order = np.lexsort((records.code, records.seconds, records.segment))
        new_time = _changes(records.segment[order]) | _changes(records.seconds[order])
        new_type = new_time | _changes(records.code[order])
        time, run = np.cumsum(new_time) - 1, np.cumsum(new_type) - 1
        repeats = np.bincount(run)[run]
        most = np.zeros(new_time.sum(), np.int64)
        np.maximum.at(most, time, repeats)
        row = np.empty(len(order), np.int64)
        row[order] = (np.cumsum(most) - most)[time] + np.arange(len(order)) - np.flatnonzero(new_type)[run]
        clear = np.ones(len(order), bool)
        clear[order] = ~np.isin(time, time[repeats != most[time]])
        for line in records.line[~clear].tolist():
            cause = "this time has more values of one type than of another, so they cannot be matched"
            broken(f"{cause}; give each object a segment of its own", self.path, line)
        if clear.all():
            return records, row
        return records.take(clear), np.unique(row[clear], return_inverse=True)[1]


class _Unused:
    """A count of the records that were left out, by type and reason."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.line: int | None = None

    def add(self, records: Records, rows: NDArray[np.bool_], reason: str) -> None:
        if rows.any():
            line = int(records.line[rows].min())
            self.line = min(line, self.line or line)
            for code, count in zip(*np.unique(records.code[rows], return_counts=True), strict=True):
                self.counts[DATA_TYPES[code] + (f" ({reason})" if reason else "")] += int(count)

    def __str__(self) -> str:
        # Those with a reason come first: the user may be able to do something about them.
        ranked = sorted(self.counts.items(), key=lambda item: ("(" not in item[0], -item[1]))
        text = ", ".join(f"{count} {name}" for name, count in ranked[:_TYPES_LISTED])
        rest = sum(count for _, count in ranked[_TYPES_LISTED:])
        return text + (f" and {rest} of other types" if rest else "")


def _blocks(records: Records, segments: list[Segment]) -> Iterator[tuple[Records, list[Segment]]]:
    """Runs of whole segments, each numbered from zero.

    Small working arrays are reused, where large ones would be fresh memory from the system each time.
    """
    firsts = sorted({0, *records.segment[::_BLOCK].tolist()})
    edges = [*np.searchsorted(records.segment, np.array(firsts, np.int32)).tolist(), len(records.line)]
    for (first, last), rows in zip(pairwise([*firsts, len(segments)]), pairwise(edges), strict=True):
        block = Records._make(column[slice(*rows)] for column in records)
        yield block._replace(segment=block.segment - first), segments[first:last]


def _changes(column: Array) -> NDArray[np.bool_]:
    return np.concatenate([np.ones(min(len(column), 1), bool), column[1:] != column[:-1]])


def _measurements(
    table: Array, frames: NDArray[np.str_], segment: NDArray[np.int32], seconds: Array
) -> tuple[NDArray[np.int64], Array]:
    """The kinds and measurement vectors of rows that have a column for each usable data type."""
    angles = np.radians(np.column_stack([table[:, ANGLE_1] % 360, table[:, ANGLE_2]]))
    for frame in sorted(set(frames.tolist()) - {"", "ICRF", "GCRF"}):
        if (rows := (frames == frame)[segment]).any():
            ra, dec = erfa.c2s(erfa.rxp(frame_to_gcrs(frame, seconds[rows]), erfa.s2c(*angles[rows].T)))
            angles[rows] = np.column_stack([erfa.anp(ra), dec])
    rate = np.where(np.isnan(table[:, DOPPLER]), table[:, INTEGRATED], table[:, DOPPLER])
    ranged = ~np.isnan(table[:, RANGE])
    kind = np.select(
        [(frames != "")[segment], ~ranged, np.isnan(rate)],
        [ObservationKind.RA_DEC, ObservationKind.AZIMUTH_ELEVATION, ObservationKind.RADAR],
        ObservationKind.RADAR_WITH_RATE,
    )
    values = np.column_stack([table[:, RANGE], angles, rate])
    values[~ranged, :2] = angles[~ranged]
    values[~ranged, 2:] = np.nan
    return kind, values
