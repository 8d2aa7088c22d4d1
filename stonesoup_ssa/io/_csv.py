"""Optical and radar observations as CSV."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
from stonesoup.base import Property

from .._kernel import Array
from ..errors import InputError
from ._angles import angle_aliases, read_angles, refuse_possible_radians
from ._ccsds import number
from ._kinds import MeasurementKind
from ._objects import OBJECT_COLUMNS, object_names
from ._observations import MAGNITUDES, ObservationKind, Observations
from ._reader import ObservationReader
from ._table import Table, find_header
from ._text import warn
from ._times import parse_times

_EQUATORIAL = ("ra_deg", "dec_deg")
_HORIZONTAL = ("azimuth_deg", "elevation_deg")
_LIMITS = {
    "ra_deg": (-180, 360),
    "dec_deg": (-90, 90),
    "range_km": (0.001, 2e6),
    "azimuth_deg": (-180, 360),
    "elevation_deg": (-90, 90),
    "range_rate_km_s": (-100, 100),
}
_IN_METRES = {"range_m": "range_km", "range_rate_m_s": "range_rate_km_s", "range_rate_mps": "range_rate_km_s"}
_KNOWN = ("time", "date", "time_scale", "time_zone", "site", *_LIMITS)
_ALIASES = {
    **dict.fromkeys(("time_utc", "utc", "ut", "time_ut", "utc_time", "timestamp", "timestamp_utc"), "time"),
    **dict.fromkeys(
        ("datetime", "date_time", "datetime_utc", "date_time_utc", "obs_time", "obstime"), "time"
    ),
    **dict.fromkeys(("time_obs", "epoch_utc"), "time"),
    **dict.fromkeys(("date_utc", "utc_date", "date_ut", "date_obs", "obs_date"), "date"),
    **dict.fromkeys(("time_system", "timesys", "timescale"), "time_scale"),
    **dict.fromkeys(("timezone", "tz", "utc_offset"), "time_zone"),
    **dict.fromkeys(("station", "sensor", "observatory", "site_id", "site_name", "site_code"), "site"),
    **dict.fromkeys(("station_id", "station_name", "sensor_id"), "site"),
    **angle_aliases("ra_deg", "ra", "right_ascension", "ra_j2000"),
    **angle_aliases("dec_deg", "dec", "decl", "declination", "dec_j2000"),
    **angle_aliases("azimuth_deg", "az", "azimuth"),
    **angle_aliases("elevation_deg", "el", "elev", "elevation"),
    **dict.fromkeys(("alt_deg", "altitude_deg"), "elevation_deg"),
    **dict.fromkeys(("range_rate_kms", "range_rate_kmps", "rangerate_km_s"), "range_rate_km_s"),
    "slant_range_km": "range_km",
    **_IN_METRES,
}
_CLOCK_ONLY = re.compile(r"\d\d?:|\d{6}(?!\d)")
_HEADERS = "time,site,ra_deg,dec_deg or time,site,range_km,azimuth_deg,elevation_deg"


class CSVObservationReader(ObservationReader):
    """Reads observations from a CSV file.

    Its columns are ``time`` and ``site``, with ``ra_deg`` and ``dec_deg``, or with ``azimuth_deg`` and
    ``elevation_deg`` and optionally ``range_km`` and ``range_rate_km_s``. Either form may have a
    ``magnitude`` and an ``object``. Other columns are ignored, and these may go by other common names.
    """

    kinds: Sequence[MeasurementKind] = Property(
        default=(), doc="Further kinds. A row is of one if it fills its columns, and no other of those above."
    )

    description = f"CSV with the header {_HEADERS}"

    @classmethod
    def recognises(cls, head: str) -> bool:
        return find_header(head.split("\n"), _KNOWN, _ALIASES) is not None

    def read(self) -> Observations:
        table = Table(self.path, _KNOWN, _ALIASES, _HEADERS, skippable=True)
        kinds = [kind for kind in self.kinds if all(_holds(table, name) for name in kind.columns)]
        equatorial, horizontal = _check_columns(table, kinds)
        columns = {name: _column(table, name) for name in _LIMITS}
        for pair in (_EQUATORIAL, _HORIZONTAL):
            refuse_possible_radians(table, pair, columns[pair[0]])
        filled = {name: ~np.isnan(column) for name, column in columns.items()}
        further, further_values = _further_rows(table, kinds, columns)
        built_in = further < 0

        # A file may hold both forms. A row with both pairs of angles and no range is a telescope's.
        optical = np.full(len(table.lines), equatorial)
        if equatorial and horizontal:
            optical = (filled["ra_deg"] | filled["dec_deg"]) & ~filled["range_km"]
        radar = ~optical & ("range_km" in table)
        needed = (
            dict.fromkeys(_EQUATORIAL, optical) | dict.fromkeys(_HORIZONTAL, ~optical) | {"range_km": radar}
        )
        if not (equatorial or horizontal):
            needed = {}
            wanted = " or ".join(",".join(kind.columns) for kind in kinds)
            for row in np.flatnonzero(built_in).tolist():
                table.reject(row, f"the row must fill exactly {wanted}; mend it or remove it")
        for name, rows in needed.items():
            for row in np.flatnonzero(rows & built_in & ~filled[name]).tolist():
                table.reject(row, f"{name} is empty; fill it in or remove the row")

        kind = np.select(
            [optical, ~radar, filled["range_rate_km_s"]],
            [ObservationKind.RA_DEC, ObservationKind.AZIMUTH_ELEVATION, ObservationKind.RADAR_WITH_RATE],
            ObservationKind.RADAR,
        )
        longitude = np.radians(np.where(optical, columns["ra_deg"], columns["azimuth_deg"]) % 360)
        latitude = np.radians(np.where(optical, columns["dec_deg"], columns["elevation_deg"]))
        values = np.column_stack(
            [columns["range_km"] * 1e3, longitude, latitude, columns["range_rate_km_s"] * 1e3]
        )
        values[~radar, :2] = values[~radar, 1:3]
        values[~radar, 2:] = np.nan
        if kinds:
            kind = np.where(built_in, kind, np.array(kinds)[further])
            values[~built_in] = further_values[~built_in]
        seconds = parse_times(_time_texts(table), self.path, table.lines, table.reject)
        sound = table.sound_rows()
        lines = list(compress(table.lines, sound.tolist()))
        names = list(compress(table.texts("site"), sound.tolist()))
        measured = seconds[sound], kind[sound], values[sound]
        return self.build_observations(
            lines,
            names,
            *measured,
            magnitude=_magnitudes(table)[sound],
            objects=_objects(table)[sound].tolist(),
        )


def _column(table: Table, name: str) -> Array:
    """A column in the unit of its proper name."""
    if name.endswith("_deg"):
        return read_angles(table, name, *_LIMITS[name])
    return table.numbers(name, *_LIMITS[name], scale=1e-3 if table.written(name) in _IN_METRES else 1.0)


def _holds(table: Table, name: str) -> bool:
    return name in table or name in table.header.written


def _further_rows(
    table: Table, kinds: Sequence[MeasurementKind], columns: dict[str, Array]
) -> tuple[Array, Array]:
    """Each row's index in ``kinds`` or -1, and its values. Of the kinds that fit a row, the largest wins."""
    count = len(table.lines)
    chosen, values = np.full(count, -1), np.full((count, 4), np.nan)
    for index, kind in sorted(enumerate(kinds), key=lambda each: each[1].size):
        proper = [name if name in table else _ALIASES[name] for name in kind.columns]
        read = [
            columns[name] if name in columns else table.numbers(found)
            for name, found in zip(kind.columns, proper, strict=True)
        ]
        others = [np.isnan(column) for name, column in columns.items() if name not in proper]
        fits = np.isfinite(read).all(axis=0) & np.all(others, axis=0)
        for row in np.flatnonzero(fits & np.isfinite(values[:, kind.size - 1])).tolist():
            rivals = " and ".join(",".join(each.columns) for each in (kinds[chosen[row]], kind))
            table.reject(row, f"two kinds of measurement fit this row, {rivals}; it can be of only one")
        chosen[fits], values[fits, : kind.size] = index, np.transpose(read)[fits] * [*kind.columns.values()]
    return chosen, values


def _magnitudes(table: Table) -> Array:
    """Tracking needs none, so a cell that holds no magnitude, such as "faint" or 99, is only left out."""
    name = "magnitude" if "magnitude" in table else "mag"
    if name not in table:
        return np.full(len(table.lines), np.nan)
    values = np.array([number(text.replace(",", ".")) for text in table.texts(name)])
    return np.where((values >= MAGNITUDES[0]) & (values <= MAGNITUDES[1]), values, np.nan)


def _objects(table: Table) -> Array:
    objects = np.full(len(table.lines), "", dtype=object)
    for name in filter(table.__contains__, OBJECT_COLUMNS):
        objects = np.where(objects == "", object_names(table.texts(name)), objects)
    return objects


def _time_texts(table: Table) -> list[str]:
    """Each row's time, joined with its date, time scale and zone where those have their own columns."""
    texts = table.texts("time" if "time" in table else "date")
    if "time" in table and "date" in table:
        dates = table.texts("date")
        texts = [
            f"{date} {time}" if _CLOCK_ONLY.match(time) else time
            for date, time in zip(dates, texts, strict=True)
        ]
    for name in ("time_scale", "time_zone"):
        if name in table:
            texts = [f"{text} {more}".strip() for text, more in zip(texts, table.texts(name), strict=True)]
    return texts


def _check_columns(table: Table, kinds: Sequence[MeasurementKind]) -> tuple[bool, bool]:
    """Whether the table has equatorial and horizontal angles. Refuses one that has only part of a form."""
    equatorial, horizontal = (all(name in table for name in pair) for pair in (_EQUATORIAL, _HORIZONTAL))
    misspelt = table.misspelt()
    time = "date" if "date" in table else "time"
    meant = {*table.header.names, *misspelt.values()}
    claimed = {_ALIASES.get(name, name) for kind in kinds for name in kind.columns}
    if kinds and meant.intersection(_LIMITS) <= claimed:
        table.require([time, "site"])
    elif horizontal or (not equatorial and meant & {*_HORIZONTAL, "range_km"}):
        ranged = meant & {"range_km", "range_rate_km_s"}
        table.require([time, "site", *(["range_km"] if ranged else []), *_HORIZONTAL])
    elif meant.intersection(_EQUATORIAL):
        table.require([time, "site", *_EQUATORIAL])
    else:
        cause = f"missing columns: the header must hold {_HEADERS}"
        raise InputError(cause, table.path, table.header.line)
    for name, proper in misspelt.items():
        if horizontal and proper == "range_rate_km_s":
            warn(f"column {name} is ignored; did you mean {proper}?", table.path, table.header.line)
    return equatorial, horizontal
