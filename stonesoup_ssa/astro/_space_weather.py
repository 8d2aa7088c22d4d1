"""The daily solar and geomagnetic indices that drive the thermosphere.

The shipped table is CelesTrak's compilation (T. S. Kelso) of the 10.7 cm flux measured by the National
Research Council Canada and of Ap from GFZ Potsdam. ``tools/make_space_weather.py`` makes it.
"""

import warnings
from dataclasses import dataclass, field
from functools import cache, lru_cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array
from stonesoup_ssa.errors import InputWarning

from ._celestrak import AP, DATE, FIRST_DATE, FLUX, KIND, MEAN_FLUX, MONTHLY, OBSERVED, WIDTH, read_celestrak
from ._constants import DAY
from ._time import offset_at_clock

SHIPPED_FILE = Path(__file__).parent / "data" / "space_weather.npz"

# A flux this far from its week's median is a radio burst or a dropout, which says nothing of the
# ultraviolet that heats the air. Since 1957 that is one day in 750; a passing active region stays within it.
_OUTLIER_RATIO = 1.25
_FLUX_RANGE = 50.0, 400.0  # the quiet Sun gives 64, and the highest flux without a burst is 383
_UNKNOWN = MONTHLY + 1


@dataclass(frozen=True)
class SpaceWeather:
    """Daily F10.7 and Ap. ``SpaceWeather()`` is the shipped table, which starts in October 1957.

    A day that has only a forecast takes it, and one that has nothing takes the median of all observed
    days. Either gives one :class:`~stonesoup_ssa.errors.InputWarning`. Instances are equal if their data are.

    .. list-table::
       :header-rows: 1

       * - The day has
         - It takes
         - Warning
       * - Observations
         - Those
         - None
       * - A daily forecast (45 days ahead)
         - That
         - Once
       * - A monthly forecast (to October 2041)
         - The interpolated flux, and the median Ap of 8
         - Once
       * - Nothing
         - The medians of the record: F10.7 of 108, a mean of 111 and Ap of 8
         - Once

    A flux that differs from its week's median by more than a factor of 1.25 is taken for a radio burst or a
    dropout. The median replaces it, in the 81-day mean too. That changes 33 of the 25,217 observed days.
    """

    _rows: bytes = field(default=b"", repr=False)
    source: str | None = field(default=None, compare=False)
    """The file that was read, if any."""

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> "SpaceWeather":
        """Lay CelesTrak's SW-All or SW-Last5Years, as CSV or text, over the shipped table.

        The file's observations always count. Its forecasts count only if it is no older than that table.

        Raises
        ------
        InputError
            With the file, line and cause, if the file cannot be used.
        """
        return cls(read_celestrak(path).tobytes(), str(path))

    def indices(self, seconds: ArrayLike) -> Array:
        """The previous day's F10.7, its centred 81-day mean, and the day's Ap (..., 3), at TT ``seconds``.

        The flux is as observed at the Earth, in solar flux units, with radio bursts taken out.
        """
        times = np.asarray(seconds, dtype=np.float64)
        if not np.isfinite(times).all():
            raise ValueError("times must be finite numbers of seconds since J2000")
        clock = times - offset_at_clock(times - offset_at_clock(times))
        days = np.floor(clock / DAY + 0.5).astype(np.int64)
        if days.size:
            warn_unless_observed(self, int(days.min()), int(days.max()))
        return daily_indices(self, days)


class _Series(NamedTuple):
    """Every day from ``first`` on. The first and last rows stand for all earlier and later days."""

    first: int
    rows: Array


def _without_bursts(rows: Array) -> Array:
    """Daily ``rows`` with each outlying flux replaced by its week's median, in the 81-day mean too."""
    flux = rows[:, FLUX]
    median = np.median(sliding_window_view(np.pad(flux, 3, mode="reflect"), 7), axis=1)
    outlying = (np.abs(np.log(flux / median)) > np.log(_OUTLIER_RATIO)) & (rows[:, KIND] == OBSERVED)
    excess = np.where(outlying, flux - median, 0.0)
    rows = rows.copy()
    rows[:, FLUX] -= excess
    rows[:, MEAN_FLUX] -= np.convolve(excess, np.full(81, 1 / 81))[40:-40]
    rows[:, [FLUX, MEAN_FLUX]] = rows[:, [FLUX, MEAN_FLUX]].clip(*_FLUX_RANGE)
    return rows


def _daily(rows: Array) -> Array:
    """A file's rows without bursts, and with the days that lead up to each monthly forecast filled in."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows[:, DATE]) > 1) + 1)
    rows = np.concatenate([_without_bursts(run) if len(run) > 2 else run for run in runs])
    days = np.arange(rows[0, DATE], rows[-1, DATE] + 1)
    following = rows[np.searchsorted(rows[:, DATE], days)]
    wanted = (following[:, DATE] == days) | (following[:, KIND] == MONTHLY)
    following[:, DATE] = days
    for column in FLUX, MEAN_FLUX:
        following[:, column] = np.interp(days, rows[:, DATE], rows[:, column]).clip(*_FLUX_RANGE)
    return following[wanted]


@cache
def _shipped() -> Array:
    with np.load(SHIPPED_FILE) as stored:
        rows = np.cumsum(stored["steps_in_tenths"], axis=1).T / 10
    rows[rows[:, AP] < 0, AP] = np.nan
    return _daily(rows)


def _last_observed(rows: Array) -> float:
    """The last day observed, or for forecasts alone the day before they begin."""
    return float(rows[rows[:, KIND] == OBSERVED, DATE].max(initial=rows[0, DATE] - 1))


@lru_cache(maxsize=8)
def _series(weather: SpaceWeather) -> _Series:
    layers = [_shipped()]
    if weather._rows:
        given = _daily(np.frombuffer(weather._rows).reshape(-1, WIDTH))
        newer = _last_observed(given) >= _last_observed(layers[0])
        layers.append(given if newer else given[given[:, KIND] == OBSERVED])
    days = np.concatenate([layer[:, DATE] for layer in layers])
    first = int(days.min()) - 1
    usual = np.median(layers[0][layers[0][:, KIND] == OBSERVED], axis=0)
    usual[KIND] = _UNKNOWN
    rows = np.tile(usual, (int(days.max()) - first + 2, 1))
    for layer in layers:
        rows[layer[:, DATE].astype(np.int64) - first] = layer
    rows[np.isnan(rows[:, AP]), AP] = usual[AP]  # Monthly forecasts give none.
    return _Series(first, rows)


def daily_indices(weather: SpaceWeather, days: Array) -> Array:
    """:meth:`SpaceWeather.indices` of whole days from 1 January 2000, with no warning."""
    first, rows = _series(weather)
    today, yesterday = (rows.take(days - first - lag, axis=0, mode="clip") for lag in (0, 1))
    flux = np.where(yesterday[..., KIND] == _UNKNOWN, today[..., FLUX], yesterday[..., FLUX])
    return np.stack([flux, today[..., MEAN_FLUX], today[..., AP]], axis=-1)


@lru_cache(maxsize=64)
def _warned(weather: SpaceWeather) -> set[int]:
    """The kinds of day that have had their warning."""
    return set()


@lru_cache(maxsize=256)
def warn_unless_observed(weather: SpaceWeather, first_day: int, last_day: int) -> None:
    """Warn of days without observed indices: once, and again only if a poorer substitute is needed."""
    first, rows = _series(weather)
    days = np.arange(first_day, last_day + 1)
    kinds = rows[:, KIND].take(days - first, mode="clip")
    kind, warned = int(kinds.max()), _warned(weather)
    if kind <= max(warned, default=OBSERVED):
        return
    warned.add(kind)
    known = FIRST_DATE + first + np.flatnonzero(rows[:, KIND] == OBSERVED)[[0, -1]]
    substitute = {MONTHLY: "a monthly forecast", _UNKNOWN: "median activity"}.get(kind, "a daily forecast")
    cause = (
        f"space weather is not known for {FIRST_DATE + days[kinds.argmax()]} (the observations run from "
        f"{known[0]} to {known[1]}), so air density rests on {substitute} and drag is less certain. "
        "For newer indices, give CelesTrak's latest SW-Last5Years.csv with --space-weather"
    )
    warnings.warn(InputWarning(cause, weather.source), stacklevel=3)
