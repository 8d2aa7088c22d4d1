"""The list of observing sites."""

import math
from typing import Any

from ..errors import InputError
from ..models import Site
from ._table import Table
from ._text import FilePath, quote, warn

_REQUIRED = ("site", "latitude_deg", "longitude_deg", "height_m")
_ALIASES = {
    **dict.fromkeys(("name", "station", "site_id", "site_name"), "site"),
    **dict.fromkeys(("latitude", "lat", "lat_deg"), "latitude_deg"),
    **dict.fromkeys(("longitude", "lon", "lon_deg", "long_deg"), "longitude_deg"),
    **dict.fromkeys(("altitude_m", "alt_m"), "height_m"),
}
_SWITCHES = {
    **dict.fromkeys(("true", "yes", "on", "t", "y", "1"), True),
    **dict.fromkeys(("false", "no", "off", "f", "n", "0"), False),
}


def read_sites(path: FilePath) -> dict[str, Site]:
    """Read a CSV file of sites, and return them by name.

    The columns are ``site``, ``latitude_deg``, ``longitude_deg`` and ``height_m``. Any other property of
    :class:`~.Site` may be a column too, in which an empty cell leaves the default.

    Raises
    ------
    InputError
        With the file, line and cause, if the file cannot be used.
    """
    properties = [name for name in Site.properties if name != "name"]
    table = Table(path, ["site", *properties], _ALIASES, ",".join(_REQUIRED))
    table.require(_REQUIRED)
    for name, proper in table.misspelt().items():
        warn(f"column {name} is ignored; did you mean {proper}?", path, table.header.line)
    columns = {name: _column(table, name) for name in properties if name in table}
    names = table.texts("site")
    sites: dict[str, Site] = {}
    for row, name in enumerate(names):
        settings = {key: column[row] for key, column in columns.items() if column[row] is not None}
        if not name:
            raise table.error(row, "the site has no name")
        if name in sites:
            first = table.lines[names.index(name)]
            raise table.error(row, f"site {quote(name)} is already on line {first}; remove or rename one")
        if empty := [key for key in _REQUIRED[1:] if key not in settings]:
            raise table.error(row, f"site {quote(name)} has no {' or '.join(empty)}")
        try:
            sites[name] = Site(name=name, **settings)
        except ValueError as error:
            raise table.error(row, str(error)) from None
    if not sites:
        raise InputError("there are no sites below the header", path, table.header.line)
    return sites


def _column(table: Table, name: str) -> list[Any]:
    """A property's value for each row, or None where the cell is empty."""
    if not isinstance(Site.properties[name].default, bool):
        return [None if math.isnan(value) else value for value in table.numbers(name).tolist()]
    texts = table.texts(name)
    for row, text in enumerate(texts):
        if text and text.lower() not in _SWITCHES:
            raise table.error(row, f"{name} must be true or false, not {quote(text)}")
    return [_SWITCHES.get(text.lower()) for text in texts]
