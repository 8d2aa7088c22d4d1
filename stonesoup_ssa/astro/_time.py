"""UTC, and ``seconds``: TT seconds since J2000.

Before 1972, when UTC had no whole leap seconds, TAI - UTC is held at 10 s.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data
import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array

from ._constants import DAY

_NOON = datetime(2000, 1, 1, 12)
_NOON64 = np.datetime64(_NOON, "us")
_MICROSECOND = timedelta(microseconds=1)
_MILLION = 1_000_000


class _Leaps(NamedTuple):
    """In microseconds. A *clock* reading counts UTC from noon on 1 January 2000 in days of 86,400 s."""

    clock: list[int]  # the midnight that ends each leap second
    elapsed: list[int]  # the same instants in TT
    offset: list[int]  # TT - UTC before the first leap second, then after each


@cache
def _leaps() -> _Leaps:
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines()
    table = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    clock = [round((float(row[0]) - 51544.5) * DAY) * _MILLION for row in table[1:]]
    offset = [int(row[4]) * _MILLION + 32_184_000 for row in table]
    return _Leaps(clock, [c + o for c, o in zip(clock, offset[1:], strict=True)], offset)


def as_utc(time: datetime) -> datetime:
    """``time`` as a naive UTC datetime. A naive one is taken to be UTC already."""
    if not isinstance(time, datetime):
        raise TypeError(f"a time must be a datetime, not {time!r}")
    if time.tzinfo is None or time.utcoffset() is None:
        return time
    return time.astimezone(UTC).replace(tzinfo=None)


def matching(time: datetime, other: datetime) -> datetime:
    """``time`` in UTC, and aware only if ``other`` is, so that Stone Soup can subtract the two."""
    return as_utc(time) if other.utcoffset() is None else as_utc(time).replace(tzinfo=UTC)


def to_seconds(time: datetime) -> float:
    """TT seconds since J2000 at a UTC datetime. Differences between results count leap seconds."""
    return _seconds_at(as_utc(time))


@lru_cache(maxsize=1024)  # The states of a batch, and the steps of a filter, share their times.
def _seconds_at(utc: datetime) -> float:
    clock = (utc - _NOON) // _MICROSECOND
    leaps = _leaps()
    return (clock + leaps.offset[bisect_right(leaps.clock, clock)]) / 1e6


def to_seconds_array(times: Sequence[datetime] | Array) -> Array:
    """:func:`to_seconds` of a sequence of datetimes, or of a ``datetime64`` array (NaT gives NaN)."""
    if not (isinstance(times, np.ndarray) and times.dtype.kind == "M"):
        return np.array([to_seconds(time) for time in times], dtype=np.float64)
    clock = (times.astype("datetime64[us]") - _NOON64).astype(np.int64)
    leaps = _leaps()
    offset = np.take(leaps.offset, np.searchsorted(leaps.clock, clock, side="right"))
    return np.where(np.isnat(times), np.nan, (clock + offset) / 1e6)


def _clock(seconds: float) -> tuple[int, int | None]:
    """The clock reading, stopped during a leap second, and the microseconds into that second if so."""
    if not math.isfinite(seconds):
        raise ValueError(f"a time must be a finite number of seconds since J2000, not {seconds}")
    whole = math.floor(seconds)
    elapsed = whole * _MILLION + round((seconds - whole) * 1e6)
    leaps = _leaps()
    index = bisect_right(leaps.elapsed, elapsed)
    clock = elapsed - leaps.offset[index]
    if index < len(leaps.clock) and clock >= leaps.clock[index]:
        return leaps.clock[index] - 1, clock - leaps.clock[index]
    return clock, None


def from_seconds(seconds: float) -> datetime:
    """The naive UTC datetime, to the microsecond. All of a leap second gives 23:59:59.999999."""
    return _NOON + timedelta(microseconds=_clock(float(seconds))[0])


def format_utc(seconds: ArrayLike) -> list[str]:
    """ISO 8601 UTC with microseconds and no zone letter. A leap second reads 23:59:60."""
    texts, (distinct, index) = (
        [],
        np.unique(np.asarray(seconds, dtype=np.float64).ravel(), return_inverse=True),
    )
    for value in distinct.tolist():
        clock, leap = _clock(value)
        text = (_NOON + timedelta(microseconds=clock)).isoformat(timespec="microseconds")
        texts.append(text if leap is None else f"{text[:17]}60.{leap:06d}")
    return [texts[each] for each in index.tolist()]


def offset_at_clock(clock_seconds: ArrayLike) -> Array:
    """TT - UTC at UTC clock readings, given in seconds from noon on 1 January 2000."""
    leaps = _leaps()
    index = np.searchsorted(leaps.clock, np.asarray(clock_seconds) * 1e6, side="right")
    return np.take(leaps.offset, index) / 1e6
