"""Observations from a CCSDS Tracking Data Message (CCSDS 503.0-B)."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import cast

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
from ._reader import ObservationReader
from ._tdm_rates import rates_at_tags
from ._tdm_segment import (
    ANGLE_1,
    ANGLE_2,
    CLOCK_BIAS,
    DOPPLER,
    INTEGRATED,
    LONGEST_RANGE,
    MAGNITUDE,
    RANGE,
    UNPAIRED,
    Segments,
)
from ._tdm_syntax import DATA_TYPES, Records, parse_tdm
from ._text import broken, warn

_KVN = re.compile(r"^[ \t]*(CCSDS_TDM_VERS|PARTICIPANT_1)[ \t]*=", re.MULTILINE | re.IGNORECASE)
_LIMITS = np.array([(-180, 360), (-180, 360), (1, LONGEST_RANGE), (-1e5, 1e5), (-1e5, 1e5), MAGNITUDES])
_SHOWN_IN = (("deg", 1), ("deg", 1), ("km", 1e3), ("km/s", 1e3), ("km/s", 1e3), ("mag", 1))
_TYPES_LISTED = 12
_BLOCK = 40_000


class TDMReader(ObservationReader):
    """Reads a CCSDS Tracking Data Message of version 1 or 2, as KVN or XML.

    The two angles that share a time in a segment make one observation, with any range, range rate and
    magnitude of that time, site and object. Other data are counted in one warning. The site is the
    participant at the end of the path, and the one before it is the object.

    The two angles that share a time in a segment make one observation, together with any range, range rate
    and magnitude of that time. Those may stand in segments of their own, with the same site and object. An
    observation's ``line`` is that of its first data line.

    .. rubric:: What is read

    **Keyword: meaning here**

    - ``PARTICIPANT_n``, ``PATH``: The site ends the path. The one before it is the object, which only ``fit``
      uses.
    - ``TIME_SYSTEM``: UTC, TAI, TT, GPS, TDB, TCB, TCG or UT1. Calendar or day-of-year times, with leap
      seconds.
    - ``ANGLE_TYPE``: ``RADEC`` or ``AZEL``
    - ``ANGLE_1``, ``ANGLE_2``: From -180° to 360°. An ``ANGLE_2`` of 340° is -20°. One of 100° has passed
      over the pole or zenith, and gets a warning.
    - ``REFERENCE_FRAME``: EME2000 (J2000, EMEJ2000), GCRF, ICRF, TEME (TEMEOFDATE), TOD, MOD, ITRF of any
      year (WGS84), CIRS, TIRS (GTOD, EFG, PEF, TDR, GRC) or J2000_ECLIPTIC, turned to GCRS. If absent: ICRF,
      with a warning.
    - ``RANGE``, ``RANGE_UNITS``: In ``km``, the distance to the object. In ``s``, the light time along the
      whole ``PATH``. With ``RANGE_MODE = ONE_WAY`` it is never halved.
    - ``DOPPLER_INSTANTANEOUS``: One-way range rate in km/s, positive when receding
    - ``DOPPLER_INTEGRATED``: The same, over an interval of at most 2 s. If it is tagged at the ``START`` or
      ``END``, the slope of the neighbouring rates moves it to its tag.
    - ``INTEGRATION_INTERVAL``, ``INTEGRATION_REF``: Beside ``RADEC`` alone they are the exposure: a ``START``
      or ``END`` tag is moved to the middle, with a warning.
    - ``MAG``: ``Observations.magnitude``, and ``magnitude`` in a detection's metadata. One outside -30 to 40,
      such as 99, means none.
    - ``TIMETAG_REF``: A ``TRANSMIT`` tag is moved to reception by the light time of the range.
    - ``TRANSMIT_DELAY_n``, ``RECEIVE_DELAY_n``: Removed from the range and the time tag, along the ``PATH``
    - ``CORRECTION_*``: Those of angles, range, Doppler and magnitude are added if
      ``CORRECTIONS_APPLIED = NO``.
    - ``DATA_QUALITY``: ``DEGRADED`` data keep their usual weight, with a warning.

    The header, ``START_TIME``, ``STOP_TIME`` and ``DATA_TYPES`` only describe the data. Any other keyword
    that is not used, and is not zero, is named in one warning.

    An aberration correction that is not yet applied gives a warning: set ``aberration`` in the site list.

    .. rubric:: The site

    **The segment has: the site is**

    - A ``PATH`` that ends at a listed site: That site
    - ``PATH = 1,2``, with only the first listed, under a name that is not a number: The first, with a warning
    - No ``PATH``, and one listed participant whose name is not a number: That one
    - No ``PATH``, and only ``PARTICIPANT_1`` listed, under exactly its number: That one, with a warning
    - Anything else: Refused, since an object's number can equal a station's

    A name such as ``HILL (Lat: 40.0, Lon: 10.0, Alt: 0.1 km)`` means the listed site ``HILL``. The list's
    position is used. If the two differ by more than their rounding, 100 m gives a warning and 1 km a refusal.

    .. rubric:: Round-trip range

    The standard leaves it to the two parties whether a two-way range is the whole trip or half of it. Set
    ``round_trip_range`` in the site list to halve a site's ranges and range rates. A one-way ``PATH`` is not
    halved, and gets a warning. In Python, ``TDMReader(path, sites, round_trip=True)`` halves both for every
    site, and ``False`` halves neither.

    .. rubric:: What is left out

    These are counted by type and reason, in one warning for each file. A file that holds nothing else is
    refused with "no usable angles" and the same count.

    - Frequencies, phases, powers, radar cross-section, VLBI, clock, media and weather data
    - Segments with ``MODE = SINGLE_DIFF``, a ``PATH`` through a relay, or another ``ANGLE_TYPE`` such as
      ``XEYN`` or ``XSYE``
    - Anything without both angles at its time, and a range rate without a range
    - Range in ``RU``, or with a ``RANGE_MODULUS`` below 2,000,000 km
    - Range and range rate on a bistatic path, or beside ``RADEC``
    - A range in its own segment that could belong to two pairs of angles, or whose tag means another instant
    - An integrated range rate that is tagged off centre and has no neighbour, if it could be 1 m/s out
    - Angles with ``TIMETAG_REF = TRANSMIT`` and no range

    .. rubric:: What is refused

    Each refusal gives the file, line and cause.

    **Fault: can be skipped as a broken line**

    - A data line with an unknown keyword, a wrong unit, an impossible time or no finite number: Yes
    - ANGLE_1 must lie between -180° and 360°, as must ANGLE_2, and range rate within ±100 km/s: Yes
    - RANGE must lie between 1 m and 2,000,000 km: Yes
    - Several values of one type at a time, and a different number of another (equal numbers pair in order):
      Yes
    - KVN that ends before ``DATA_STOP``: Yes, losing the last line
    - Another version, time system or frame; an unknown site; unknown, contradictory or missing metadata: No
    - Metadata in a wrong unit; a delay with no ``PATH``; a ``CORRECTION_RECEIVE`` that is not applied and has
      no frequency to correct: No
    - A ``CLOCK_BIAS`` of over 0.1 ms for a site that has no ``time_bias_s``: No
    - XML that is broken, nests over 32 deep or has a ``DOCTYPE``. Entities are never expanded or fetched.: No
    """

    round_trip: bool | None = Property(
        default=None,
        doc="Whether range and range rate on a two-way path are those of the whole trip, which the standard "
        "leaves to the two parties. By default those of a site with ``round_trip_range`` are, and any range "
        "in seconds.",
    )

    description = "a CCSDS TDM, which starts with CCSDS_TDM_VERS or <tdm>"

    @classmethod
    def recognises(cls, head: str) -> bool:
        return has_element(head, "tdm") or _KVN.search(head) is not None

    def read(self) -> Observations:
        metadata, records = parse_tdm(self.path)
        if (records.code == CLOCK_BIAS).all() and len(records.code) and not records.value.any():
            return Observations.concatenate([])  # What stands for no observations, as a TDM cannot be empty.
        segments = Segments(metadata, records, self.sites, self.path, self.round_trip)
        del metadata
        unused, doubts = _Unused(), dict[str, int]()
        result = Observations.concatenate(
            self._observe(block, segments, unused, doubts) for block in _blocks(_join(records, segments))
        )
        for cause, line in doubts.items():
            warn(cause, self.path, line)
        if unused.counts:
            if not len(result):
                cause = f"there are no usable angles; the file holds only {unused}"
                raise InputError(cause, self.path, unused.line)
            warn(f"data that cannot be used were left out: {unused}", self.path, unused.line)
        return result

    def _observe(
        self, records: Records, segments: Segments, unused: "_Unused", doubts: dict[str, int]
    ) -> Observations:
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
        legs = segments.column("legs_ahead")[segments.way[segment]]
        kept = paired & (ranged | (legs == 0))
        unused.add(records, ~paired[row], UNPAIRED)
        unused.add(records, (paired & ~kept)[row], "TIMETAG_REF = TRANSMIT with no range")
        is_rate = (records.code == DOPPLER) | (records.code == INTEGRATED)
        unused.add(records, is_rate & (kept & ~ranged)[row], "no range at the same time")
        twice = kept & ranged & ~np.isnan(table[:, DOPPLER])
        unused.add(records, (records.code == INTEGRATED) & twice[row], "beside DOPPLER_INSTANTANEOUS")

        integrated = (records.code == INTEGRATED) & (kept & ranged & ~twice)[row]
        lags = np.zeros(count)
        lags[row[integrated]] = segments.column("rate_lag")[segments.way[records.origin[integrated]]]
        table[row[integrated], DOPPLER] = records.value[integrated]
        if lags.any():
            rated = np.flatnonzero(kept & ranged & ~np.isnan(table[:, DOPPLER]))
            series = segment[rated], seconds[rated], table[rated, RANGE], table[rated, DOPPLER]
            table[rated, DOPPLER] = rates_at_tags(*series, lags[rated])
            lone = integrated & np.isnan(table[row, DOPPLER])
            unused.add(records, lone, "tagged off centre, with no neighbour to give its slope")

        way = segments.way[segment]
        seconds = seconds + segments.column("delay")[way]
        seconds += legs * np.nan_to_num(table[:, RANGE]) / SPEED_OF_LIGHT
        rows = np.flatnonzero(kept)[np.argsort(first[kept])]
        table, way, seconds, lines = (
            table.take(rows, axis=0),
            way[rows],
            seconds[rows],
            records.line[first[rows]],
        )
        if len(beyond := _fold_angles(table)):
            cause = "ANGLE_2 is beyond 90°, and was read as having passed over the pole or the zenith"
            doubts.setdefault(f"{cause}; check that the two angles are not swapped", int(lines[beyond[0]]))
        kind, values = _measurements(table, segments.column("frame"), way, seconds)
        names = segments.column("site").astype(object)[way].tolist()
        result = self.build_observations(
            cast(list[int], lines), names, seconds, kind, values, magnitude=table[:, MAGNITUDE]
        )
        return replace(result, objects=segments.objects[segment[rows]])

    def _convert(self, records: Records, segments: Segments, unused: "_Unused") -> Records:
        """The records of the usable types, corrected and in degrees, metres and seconds."""
        unused.add(records, records.code > MAGNITUDE, "")
        records = records.take(records.code <= MAGNITUDE)
        reasons = {"": 0}
        indices = [reasons.setdefault(text, len(reasons)) for each in segments.ways for text in each.unusable]
        why = np.array(indices, np.int32).reshape(-1, 6)[segments.way[records.origin], records.code]
        for reason, index in list(reasons.items())[1:]:
            unused.add(records, why == index, reason)
        alone = (why == 0) & ~segments.has_angles[records.segment]
        unused.add(records, alone, UNPAIRED)
        records = records.take((why == 0) & ~alone)
        place = segments.way[records.origin], records.code
        with np.errstate(over="ignore", invalid="ignore"):
            value = records.value * segments.column("scale")[place]
            offset = segments.column("offset")[place]
            # A correction may carry an angle past a whole turn.
            checked = np.where((records.code <= ANGLE_2) & (np.abs(offset) <= 360), value, value + offset)
            value += offset
        good = (checked >= _LIMITS[records.code, 0]) & (checked <= _LIMITS[records.code, 1])
        # Tracking needs no magnitude, and one such as 99 means that none was measured.
        unmeasured = ~good & (records.code == MAGNITUDE)
        value[unmeasured], good[unmeasured] = np.nan, True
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


def _join(records: Records, segments: Segments) -> Records:
    """Move what stands in segments without angles to the angles of the same site, object and time.

    A record stays where it is if another of its type, or a second pair of angles, could claim the place.
    """
    apart = ~segments.has_angles[records.segment] & (records.code <= MAGNITUDE)
    if not apart.any() or not segments.has_angles.any():
        return records
    way = segments.way[records.segment]
    timing = [(each.site, each.legs_ahead, round(each.delay, 3)) for each in segments.ways]
    numbers = {each: index for index, each in enumerate(timing)}
    source = np.array([numbers[each] for each in timing])[way]
    target = np.unique(segments.objects, return_inverse=True)[1][records.segment]
    order = np.lexsort((records.seconds, target, source))
    moment = np.empty(len(order), np.int64)
    moment[order] = np.cumsum(
        _changes(source[order]) | _changes(target[order]) | _changes(records.seconds[order])
    )
    usable = segments.column("unusable") == ""
    segment, size = records.segment.copy(), len(order) + 1
    for code in RANGE, DOPPLER, INTEGRATED, MAGNITUDE:
        angles = (records.code == ANGLE_1) & ((segments.column("frame") == "") | (code == MAGNITUDE))[way]
        own = (records.code == code) & usable[way, code]
        host = np.zeros(size, np.int32)
        host[moment[angles]] = records.segment[angles]
        clear = (np.bincount(moment[angles], minlength=size) == 1) & (
            np.bincount(moment[own], minlength=size) == 1
        )
        moved = own & apart & clear[moment]
        segment[moved] = host[moment[moved]]
    order = np.argsort(segment, kind="stable")
    return Records._make(column[order] for column in records._replace(segment=segment))


def _blocks(records: Records) -> Iterator[Records]:
    """Runs of whole segments.

    Small working arrays are reused, where large ones would be fresh memory from the system each time.
    """
    firsts = np.array(sorted({0, *records.segment[::_BLOCK].tolist()}), np.int32)
    for rows in pairwise([*np.searchsorted(records.segment, firsts).tolist(), len(records.line)]):
        yield Records._make(column[slice(*rows)] for column in records)


def _fold_angles(table: Array) -> Array:
    """Bring the second angles within 90° in place, and return the rows that had passed over the pole."""
    second = table[:, ANGLE_2]
    second -= 360 * np.round(second / 360)
    beyond = np.flatnonzero(np.abs(second) > 90)
    second[beyond] = np.copysign(180, second[beyond]) - second[beyond]
    table[beyond, ANGLE_1] += 180
    return beyond


def _changes(column: Array) -> NDArray[np.bool_]:
    return np.concatenate([np.ones(min(len(column), 1), bool), column[1:] != column[:-1]])


def _measurements(
    table: Array, frames: NDArray[np.str_], way: NDArray[np.int32], seconds: Array
) -> tuple[NDArray[np.int64], Array]:
    """The kinds and measurement vectors of rows that have a column for each usable data type."""
    first, second = np.radians(table[:, ANGLE_1]), np.radians(table[:, ANGLE_2])
    for frame in sorted(set(frames.tolist()) - {"", "ICRF", "GCRF"}):
        if len(rows := np.flatnonzero((frames == frame)[way])):
            ra, dec = first[rows], second[rows]
            level = np.cos(dec)
            directions = np.array([np.cos(ra) * level, np.sin(ra) * level, np.sin(dec)])
            x, y, z = np.einsum("nij,jn->in", frame_to_gcrs(frame, seconds[rows]), directions)
            first[rows], second[rows] = np.arctan2(y, x), np.arctan2(z, np.sqrt(x * x + y * y))
    first -= math.tau * np.floor(first / math.tau)
    rate = table[:, DOPPLER]
    ranged = ~np.isnan(table[:, RANGE])
    kind = np.select(
        [(frames != "")[way], ~ranged, np.isnan(rate)],
        [ObservationKind.RA_DEC, ObservationKind.AZIMUTH_ELEVATION, ObservationKind.RADAR],
        ObservationKind.RADAR_WITH_RATE,
    )
    nothing = np.full(len(table), np.nan)
    values = np.where(ranged, [table[:, RANGE], first, second, rate], [first, second, nothing, nothing])
    return kind, np.ascontiguousarray(values.T)
