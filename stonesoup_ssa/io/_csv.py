"""Optical and radar observations as CSV."""

import numpy as np

from ..errors import InputError
from ._observations import ObservationKind, Observations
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
_KNOWN = ("time", "site", *_LIMITS)
_ALIASES = {
    **dict.fromkeys(("time_utc", "utc", "timestamp", "datetime"), "time"),
    **dict.fromkeys(("station", "sensor", "site_id", "site_name"), "site"),
    "right_ascension_deg": "ra_deg",
    "declination_deg": "dec_deg",
    "az_deg": "azimuth_deg",
    "el_deg": "elevation_deg",
}
_HEADERS = "time,site,ra_deg,dec_deg or time,site,range_km,azimuth_deg,elevation_deg"


class CSVObservationReader(ObservationReader):
    """Reads observations from a CSV file.

    Its columns are ``time`` and ``site``, with ``ra_deg`` and ``dec_deg``, or with ``azimuth_deg`` and
    ``elevation_deg`` and optionally ``range_km`` and ``range_rate_km_s``. Other columns are ignored.
    """

    description = f"CSV with the header {_HEADERS}"

    @classmethod
    def recognises(cls, head: str) -> bool:
        return find_header(head.split("\n"), _KNOWN, _ALIASES) is not None

    def read(self) -> Observations:
        table = Table(self.path, _KNOWN, _ALIASES, _HEADERS)
        equatorial, horizontal = _check_columns(table)
        columns = {name: table.numbers(name, *limits) for name, limits in _LIMITS.items()}
        filled = {name: ~np.isnan(column) for name, column in columns.items()}

        # A file may hold both forms. A row with both pairs of angles and no range is a telescope's.
        optical = np.full(len(table.lines), equatorial)
        if equatorial and horizontal:
            optical = (filled["ra_deg"] | filled["dec_deg"]) & ~filled["range_km"]
        radar = ~optical & ("range_km" in table)
        needed = (
            dict.fromkeys(_EQUATORIAL, optical) | dict.fromkeys(_HORIZONTAL, ~optical) | {"range_km": radar}
        )
        for name, rows in needed.items():
            if (empty := rows & ~filled[name]).any():
                raise table.error(int(empty.argmax()), f"{name} is empty; fill it in or remove the row")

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
        seconds = parse_times(table.texts("time"), self.path, table.lines)
        return self._observations(table.lines, table.texts("site"), seconds, kind, values)


def _check_columns(table: Table) -> tuple[bool, bool]:
    """Whether the table has equatorial and horizontal angles. Refuses one that has only part of a form."""
    equatorial, horizontal = (all(name in table for name in pair) for pair in (_EQUATORIAL, _HORIZONTAL))
    misspelt = table.misspelt()
    meant = {*table.header.names, *misspelt.values()}
    if horizontal or (not equatorial and meant & {*_HORIZONTAL, "range_km"}):
        ranged = meant & {"range_km", "range_rate_km_s"}
        table.require(["time", "site", *(["range_km"] if ranged else []), *_HORIZONTAL])
    elif meant.intersection(_EQUATORIAL):
        table.require(["time", "site", *_EQUATORIAL])
    else:
        cause = f"missing columns: the header must hold {_HEADERS}"
        raise InputError(cause, table.path, table.header.line)
    for name, proper in misspelt.items():
        if horizontal and proper == "range_rate_km_s":
            warn(f"column {name} is ignored; did you mean {proper}?", table.path, table.header.line)
    return equatorial, horizontal
