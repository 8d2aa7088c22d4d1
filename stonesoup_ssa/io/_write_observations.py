"""Observations and their sites, written in the formats that are read."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._kernel import Array
from ..astro import as_utc, format_utc
from ..models import Site
from ._observations import ObservationKind, Observations
from ._orbit_messages import ORIGINATOR
from ._tdm_participants import to_ascii
from ._text import FilePath

_CSV_COLUMNS = ("ra_deg", "dec_deg", "range_km", "azimuth_deg", "elevation_deg", "range_rate_km_s")
_TDM_KEYWORDS = ("ANGLE_1", "ANGLE_2", "RANGE", "ANGLE_1", "ANGLE_2", "DOPPLER_INSTANTANEOUS", "MAG")
_UNKNOWN = "UNKNOWN"


def write_tdm(
    path: FilePath,
    observations: Observations,
    labels: Sequence[str | None] | None = None,
    *,
    originator: str = ORIGINATOR,
    created: datetime | None = None,
) -> NDArray[np.int64]:
    r"""Write observations of the built-in kinds as a CCSDS Tracking Data Message, version 2.0, in KVN.

    The file is ASCII: other characters in a name are spelt as in a URL, which the reader undoes.

    Every object is ``UNKNOWN`` unless you pass ``labels``, such as those of ``track``\ 's result, and an
    ``UNKNOWN`` segment may mix objects. Neither format holds uncertainties: those come from the site list,
    which ``write_sites`` writes. One CSV file cannot hold azimuths both with and without a range.

    A written TDM is ASCII. Other characters in a name are spelt as in a URL, so ``Zürich`` becomes
    ``Z%C3%BCrich``, and are restored on reading. Both writers give a site with ``round_trip_range`` its
    round-trip values back, so the same site list reads the file correctly.

    The standard allows no empty TDM. When ``track`` has nothing left over, ``unlinked.tdm`` holds one record,
    a ``CLOCK_BIAS`` of zero between UTC and UTC. Other programs can parse that, and here it reads as no
    observations.

    Parameters
    ----------
    path : path
        The file. An earlier one is replaced only when the new one is whole.
    observations : Observations
        The rows. They are grouped into segments, so their order changes.
    labels : sequence of str or None, optional
        The object of each row. Rows without one are written as ``UNKNOWN``, in segments that say nothing
        of which belong together.
    originator : str
        Who made the message.
    created : datetime, optional
        Its creation date, by default now.

    Returns
    -------
    (N,) int array
        The line on which each row starts, which is its ``line`` when the file is read.
    """
    count = len(observations)
    if not count:
        raise ValueError("a TDM must hold at least one observation")
    if labels is not None and len(labels) != count:
        raise ValueError(f"there are {count} observations but {len(labels)} labels; give one for each")
    names, label = np.unique([_UNKNOWN] if labels is None else [x or _UNKNOWN for x in labels], False, True)
    label = np.broadcast_to(label, count)
    sites = [to_ascii(_one_line(name)) for name in _site_names(observations.sites)]
    times = format_utc(observations.seconds)
    values = np.column_stack([_columns(observations), observations.magnitude])

    # The standard allows a segment one value of a type at each time: the second at a time starts another.
    tick = np.round(observations.seconds * 1e6)
    group = np.unique(np.column_stack([observations.site, observations.kind, label]), False, True, axis=0)[1]
    order = np.lexsort((tick, group))
    fresh = (np.diff(group[order], prepend=-1) != 0) | (np.diff(tick[order], prepend=np.nan) > 1)
    layer = np.empty(count, np.int64)
    layer[order] = np.arange(count) - np.flatnonzero(fresh)[np.cumsum(fresh) - 1]
    order = np.lexsort((tick, layer, group))
    starts = np.flatnonzero(
        (np.diff(group[order], prepend=-1) != 0) | (np.diff(layer[order], prepend=0) != 0)
    )

    lines = _header(originator, created or datetime.now(UTC))
    first_lines = np.empty(count, np.int64)
    for start, stop in pairwise([*starts.tolist(), count]):
        rows = order[start:stop].tolist()
        site, kind = observations.site[rows[0]], observations.kind[rows[0]]
        name, doubled = (
            to_ascii(_one_line(str(names[label[rows[0]]]))),
            observations.sites[site].round_trip_range,
        )
        lines += _metadata(sites[site], name, kind, doubled, times[rows[0]], times[rows[-1]])
        for row in rows:
            first_lines[row] = len(lines) + 1
            for keyword, value in zip(_TDM_KEYWORDS, values[row].tolist(), strict=True):
                if value == value:
                    lines.append(f"{keyword} = {times[row]} {_decimal(value)}")
        lines.append("DATA_STOP")
    _save(path, "\n".join(lines) + "\n")
    return first_lines


def write_empty_tdm(path: FilePath, created: datetime) -> None:
    """Write a valid message with no observations.

    The standard demands a segment and a record, so this has one that is always true: UTC keeps time with UTC.
    """
    lines = _header(ORIGINATOR, created)
    lines += (
        "",
        "META_START",
        "COMMENT There are no observations. The record is here as a TDM cannot be empty.",
    )
    lines += "TIME_SYSTEM = UTC", "PARTICIPANT_1 = UTC", "PARTICIPANT_2 = UTC", "META_STOP", "DATA_START"
    lines += f"CLOCK_BIAS = {as_utc(created).isoformat(timespec='seconds')} 0.0", "DATA_STOP"
    _save(path, "\n".join(lines) + "\n")


def write_observations_csv(path: FilePath, observations: Observations) -> None:
    """Write observations as CSV, in their order, with the columns that they need.

    Raises
    ------
    ValueError
        If azimuth and elevation without a range are mixed with radar rows, which one CSV file cannot hold.
    """
    kinds, values = observations.kind, _columns(observations)
    if (kinds == ObservationKind.AZIMUTH_ELEVATION).any() and (kinds >= ObservationKind.RADAR).any():
        raise ValueError("some azimuths have a range and some have none; write two CSV files, or a TDM")
    used = np.asarray(~np.isnan(values).all(axis=0) if len(values) else np.arange(6) < 2)
    header = [name for name, wanted in zip(_CSV_COLUMNS, used, strict=True) if wanted]
    values = values[:, used]
    if not np.isnan(observations.magnitude).all():
        header.append("magnitude")
        values = np.column_stack([values, observations.magnitude])
    sites = [_cell(name) for name in _site_names(observations.sites)]
    rows = zip(format_utc(observations.seconds), observations.site.tolist(), values.tolist(), strict=True)
    cells = ([time, sites[site], *(_decimal(x) if x == x else "" for x in row)] for time, site, row in rows)
    _save_table(path, ["time", "site", *header], cells)


def write_sites(path: FilePath, sites: Iterable[Site]) -> None:
    """Write a site list that :func:`read_sites` reads, with the columns in which a site is not as default."""
    sites = list(sites)
    columns = [
        name
        for name, setting in Site.properties.items()
        if name == "height_m" or (name != "name" and any(getattr(s, name) != setting.default for s in sites))
    ]
    rows = (
        [_cell(name), *("" if (x := getattr(site, key)) is None else str(x).lower() for key in columns)]
        for name, site in zip(_site_names(sites), sites, strict=True)
    )
    _save_table(path, ["site", *columns], rows)


def _header(originator: str, created: datetime) -> list[str]:
    return [
        "CCSDS_TDM_VERS = 2.0",
        f"CREATION_DATE = {as_utc(created).isoformat(timespec='seconds')}",
        f"ORIGINATOR = {to_ascii(_one_line(originator))}",
    ]


def _metadata(site: str, name: str, kind: int, doubled: bool, start: str, stop: str) -> list[str]:
    radar = kind >= ObservationKind.RADAR
    trip = "those of the round trip" if doubled else "one-way: half of those of the round trip"
    equatorial = kind == ObservationKind.RA_DEC
    return [
        "",
        "META_START",
        *["COMMENT These observations need not be of one object."] * (name == _UNKNOWN),
        *[f"COMMENT Range and range rate are {trip}."] * int(radar),
        "TIME_SYSTEM = UTC",
        f"START_TIME = {start}",
        f"STOP_TIME = {stop}",
        f"PARTICIPANT_1 = {site}",
        f"PARTICIPANT_2 = {name}",
        "MODE = SEQUENTIAL",
        f"PATH = {'1,2,1' if radar else '2,1'}",
        "TIMETAG_REF = RECEIVE",
        *["RANGE_UNITS = km"] * int(radar),
        *(["ANGLE_TYPE = RADEC", "REFERENCE_FRAME = ICRF"] if equatorial else ["ANGLE_TYPE = AZEL"]),
        "META_STOP",
        "DATA_START",
    ]


def _columns(observations: Observations) -> Array:
    """The values in the order and units of ``_CSV_COLUMNS``, with NaN where a row has none.

    A site with ``round_trip_range`` gets its own convention back, so that the same site list reads the file.
    """
    if len(further := np.flatnonzero(observations.kind >= len(ObservationKind))):
        names = ",".join(observations.kind_of(further[0]).columns)
        raise ValueError(f"only built-in kinds of measurement can be written; remove the rows of {names}")
    result = np.full((len(observations), 6), np.nan)
    for kind, start in zip(ObservationKind, (0, 3, 2, 2), strict=True):
        rows = observations.kind == kind
        values = observations.values[rows, : kind.size]
        if not np.isfinite(values).all():
            raise ValueError("the observations hold values that are not finite; remove those rows")
        result[rows, start : start + kind.size] = values
    result *= [*np.degrees([1, 1]), 1e-3, *np.degrees([1, 1]), 1e-3]
    doubled = np.array([site.round_trip_range for site in observations.sites], bool)[observations.site]
    result[doubled, 2::3] *= 2  # Range and range rate.
    result[:, [0, 3]] = result[:, [0, 3]].round(10) % 360
    return result


def _decimal(value: float) -> str:
    """At most the standard's sixteen digits, and finer than any sensor."""
    text = f"{value:.{10 if abs(value) < 1e5 else 8}f}".rstrip("0")
    return text + "0" * text.endswith(".")


def _site_names(sites: Sequence[Site]) -> list[str]:
    named: dict[str, Site] = {}
    for site in sites:
        other = named.setdefault(site.name, site)
        if any(getattr(site, key) != getattr(other, key) for key in Site.properties):
            raise ValueError(f"two different sites are named {site.name!r}; rename one")
    return [site.name for site in sites]


def _one_line(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise ValueError(f"the name {name!r} cannot be written: use printable text on one line")
    return name


def _cell(name: str) -> str:
    """A name for a file that must be read back as it is, and so cannot be escaped."""
    if _one_line(name).lstrip()[0] in "=+-@#":
        raise ValueError(f"site {name!r} would be taken for a formula or a comment in CSV; rename it")
    return name


def _save_table(path: FilePath, header: list[str], rows: Iterable[list[str]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    _save(path, text.getvalue())


def _save(path: FilePath, text: str) -> None:
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.write_text(text, encoding="utf-8", newline="\n")
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
