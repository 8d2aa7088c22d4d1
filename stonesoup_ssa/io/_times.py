"""Time tags as files spell them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from .._kernel import Array
from ..astro import to_seconds, to_seconds_array
from ..errors import InputError
from ._text import FilePath, quote

_FIRST_YEAR, _LAST_YEAR = 1957, 2199
_PLAIN = re.compile(r"(?:19[6-9]|2[01]\d)\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,6})?Z?", re.ASCII)
_ZONE = r" *(?:Z|UTC?|GMT)?(?:([+-])([01]\d)(?::?([0-5]\d))?)?"
_SECONDS = r"(\d\d(?:[.,]\d+)?)"
_SPELLINGS = (
    re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?)(?:T| +)(\d\d?):(\d\d):{_SECONDS}{_ZONE}", re.ASCII),
    re.compile(rf"(\d{{4}})(\d\d)(\d\d)[T ](\d\d)(\d\d){_SECONDS}{_ZONE}", re.ASCII),
)


def calendar_seconds(
    year: int, month: int, day: int, hour: int, minute: int, second: float, offset_minutes: int = 0
) -> float:
    """TT seconds since J2000 of a UTC clock reading, which may lie within a leap second.

    Raises
    ------
    ValueError
        If there is no such time.
    """
    if not _FIRST_YEAR <= year <= _LAST_YEAR:
        raise ValueError(f"the year must lie between {_FIRST_YEAR} and {_LAST_YEAR}")
    start = datetime(year, month, day, hour, minute) - timedelta(minutes=offset_minutes)
    seconds = to_seconds(start)
    if second >= 60 and second >= round(to_seconds(start + timedelta(minutes=1)) - seconds):
        raise ValueError("the seconds must be below 60, except in a leap second")
    return seconds + second


def parse_times(texts: Sequence[str], path: FilePath, lines: Sequence[int]) -> Array:
    """TT seconds since J2000 of ISO 8601 times, which are UTC unless they carry an offset."""
    seconds = np.empty(len(texts))
    plain = np.fromiter((_PLAIN.fullmatch(text) is not None for text in texts), bool, len(texts))
    try:
        stamps = np.array(
            [texts[row].rstrip("Z") for row in np.flatnonzero(plain).tolist()], "datetime64[us]"
        )
    except ValueError:
        plain[:] = False  # One is impossible: the loop below finds its line.
    if plain.any():
        seconds[plain] = to_seconds_array(stamps)
    known: dict[str, float] = {}
    for row in np.flatnonzero(~plain).tolist():
        text = texts[row]
        if text not in known:
            try:
                known[text] = _parse(text)
            except ValueError as error:
                raise InputError(f"time {quote(text)} cannot be read: {error}", path, lines[row]) from None
        seconds[row] = known[text]
    return seconds


def _parse(text: str) -> float:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.upper()):
            year, month, day, hour, minute = map(int, match.groups()[:5])
            second, sign, zone_hours, zone_minutes = match.groups()[5:]
            offset = int(zone_hours or 0) * 60 + int(zone_minutes or 0)
            return calendar_seconds(
                year,
                month,
                day,
                hour,
                minute,
                float(second.replace(",", ".")),
                -offset if sign == "-" else offset,
            )
    raise ValueError("write ISO 8601, year first and with seconds, such as 2022-01-23T19:00:00.000")
