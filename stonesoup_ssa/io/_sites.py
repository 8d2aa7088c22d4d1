"""The list of observing sites."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

from ..errors import InputError, InputWarning
from ..models import Site
from ._angles import angle_aliases, read_angles
from ._output import write_csv
from ._station_lists import Row, plain_rows
from ._table import Table, find_header
from ._text import FilePath, broken, quote, read_head, warn
from ._unused_columns import MEANINGS, account_for_columns

#: The columns that calibration estimates, each with the column of its sigma. Reading ignores the sigmas.
BIAS_SIGMAS = {
    "time_bias_s": "time_bias_sigma_s",
    "range_bias_m": "range_bias_sigma_m",
    **{f"{name}_bias_arcsec": f"{name}_bias_sigma_arcsec" for name in ("ra", "dec", "azimuth", "elevation")},
}
NOISE_SIGMAS = {
    "angle_sigma_arcsec": "angle_sigma_sigma_arcsec",
    "range_sigma_m": "range_sigma_sigma_m",
    "range_rate_sigma_m_s": "range_rate_sigma_sigma_m_s",
}

_REQUIRED = ("site", "latitude_deg", "longitude_deg", "height_m")
_ALIASES = {
    **dict.fromkeys(
        ("name", "station", "sensor", "observatory", "site_id", "site_name", "site_code"), "site"
    ),
    **dict.fromkeys(("station_id", "station_name", "sensor_id"), "site"),
    **angle_aliases("latitude_deg", "latitude", "lat"),
    **angle_aliases("longitude_deg", "longitude", "lon", "long", "lng"),
    **dict.fromkeys(
        ("altitude_m", "alt_m", "elevation_m", "elev_m", "height_metres", "height_meters"), "height_m"
    ),
}
_DATUM = re.compile(r"|wgs\W?84|grs\W?80|itr[fs]\W?\d*|epsg:(4326|4979)", re.IGNORECASE)
_SWITCHES = {
    **dict.fromkeys(("true", "yes", "on", "t", "y", "1"), True),
    **dict.fromkeys(("false", "no", "off", "f", "n", "0"), False),
}


def read_sites(path: FilePath) -> dict[str, Site]:
    """Read a CSV file of sites, a plain station list or the MPC's observatory codes, by name.

    The columns are ``site``, ``latitude_deg``, ``longitude_deg`` and ``height_m``. Any other property of
    :class:`~.Site` may be a column too, in which an empty cell leaves the default. A station list has
    no header, and lines such as ``4171 AB 52.83 6.38 10 Observer's name``.

    Latitude and longitude may be named ``lat`` and ``lon``, and may be sexagesimal with a hemisphere, as in
    ``16°30'36"W``. The height may be ``altitude_m`` or ``elevation_m``; its name must state the unit.

    A plain station list has no header. Each line holds the station's number, the observer's initials,
    latitude and longitude in degrees, height in metres and then any text. The number is the site's name.
    Numbers may be written as ``3.``, ``.5``, ``1.2e3``, ``40,5`` or ``520m``, and angles as ``33.5S`` or
    ``-16:30:36``. A height such as ``2,390`` or ``900 ft`` is refused.

    .. code-block:: text

       0433 AB  -33.9400   18.5100     10    Cape Town

    The Minor Planet Center's list of observatory codes (``ObsCodes.html``, with the heading
    ``Code Long. cos sin Name``) is read as it is. Codes with no fixed place on the ground, or with under five
    decimals, are left out with one warning. Five decimals place a site only to about 30 m, so give your own
    coordinates for low orbits.

    Names are text, and each appears once, though a station list may repeat a station at the same place. An
    observation may differ from a name in letter case or leading zeros (``433`` for ``0433``) as long as only
    one site fits.

    .. rubric:: Round-trip range

    With ``round_trip_range``, a site's ranges and range rates are halved as CSV and TDM files are read, and
    doubled again when they are written. Its range sigma and bias stay one-way.

    Whatever the format, each radar's first 300 points in a file are checked. A warning is given if objects
    move faster than the speed of escape but would be near the circular speed at half the range. One is also
    given if range rates are half, twice or minus the change in range. The check needs runs of three points of
    one object, 3 to 130 s apart. It misses most doubled files from a survey that sees each object only once
    or twice in a pass, and can miss an eccentric orbit.

    Raises
    ------
    InputError
        With the file, line and cause, if the file cannot be used.
    """
    properties = [name for name in Site.properties if name != "name"]
    known = ["site", *properties]
    lines = read_head(path).split("\n")
    header = find_header(lines, known, _ALIASES)
    plain = None if header and "site" in header.names else plain_rows(path, lines)
    sites: dict[str, Site] = {}
    first_lines: dict[str, int] = {}
    for line, name, settings in plain or _table_rows(path, known):
        if name in sites:
            cause = f"site {quote(name)} is already on line {first_lines[name]}; remove or rename one"
            raise InputError(cause, path, line)
        try:
            with warnings.catch_warnings(record=True, action="always", category=InputWarning) as doubts:
                sites[name], first_lines[name] = Site(name=name, **settings), line
        except ValueError as error:
            broken(str(error), path, line)
        for doubt in doubts:
            warn(str(doubt.message), path, line)
    if not sites:
        raise InputError("there are no sites that can be used", path, header.line if header else None)
    return sites


def write_calibrated_sites(
    path: FilePath, sigmas: Mapping[Site, list[float]], others: Iterable[Site]
) -> None:
    """Write every property of the sites, and then the sigmas of their biases and noise, unless NaN."""
    properties = [name for name in Site.properties if name != "name"]
    columns, rows = [*BIAS_SIGMAS.values(), *NOISE_SIGMAS.values()], []
    for site in {each.name: each for each in (*others, *sigmas)}.values():
        values = ("" if (x := getattr(site, name)) is None else str(x).lower() for name in properties)
        own = sigmas.get(site, [math.nan] * len(columns))
        rows.append([site.name, *values, *("" if math.isnan(x) else f"{x:.3g}" for x in own)])
    write_csv(Path(path), ["site", *properties, *columns], rows)


def _table_rows(path: FilePath, known: list[str]) -> Iterator[Row]:
    table = Table(path, known, _ALIASES, f"{','.join(_REQUIRED)} or a plain station list", skippable=True)
    table.require(_REQUIRED)
    datums = [
        name for name in ("datum", "ellipsoid", "frame") if all(map(_DATUM.fullmatch, table.texts(name)))
    ]
    account_for_columns(table, {*known, *datums, *BIAS_SIGMAS.values(), *NOISE_SIGMAS.values()}, MEANINGS)
    columns = {name: _column(table, name) for name in known[1:] if name in table}
    rows = []
    for row, name in enumerate(table.texts("site")):
        settings = {key: column[row] for key, column in columns.items() if column[row] is not None}
        if not name:
            table.reject(row, "the site has no name")
        if empty := [key for key in _REQUIRED[1:] if key not in settings]:
            table.reject(row, f"site {quote(name)} has no {' or '.join(empty)}")
        rows.append((table.lines[row], name, settings))
    return compress(rows, table.sound_rows())


def _column(table: Table, name: str) -> list[Any]:
    """A property's value for each row, or None where the cell is empty."""
    if not isinstance(Site.properties[name].default, bool):
        values = read_angles(table, name) if name in _REQUIRED[1:3] else table.numbers(name)
        return [None if math.isnan(value) else value for value in values.tolist()]
    texts = table.texts(name)
    for row, text in enumerate(texts):
        if text and text.lower() not in _SWITCHES:
            table.reject(row, f"{name} must be true or false, not {quote(text)}")
    return [_SWITCHES.get(text.lower()) for text in texts]
