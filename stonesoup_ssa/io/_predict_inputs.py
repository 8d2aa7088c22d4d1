"""What ``predict`` is given, read and checked."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import product
from pathlib import Path

import numpy as np

from ..astro import DAY, to_seconds, to_seconds_array
from ..errors import InputError, InputWarning
from ..models import KnownOrbit
from ._catalogue import is_tracks_file
from ._predictions import FILE_NAMES
from ._text import FilePath, quote
from ._times import parse_times
from ._tracks import read_tracks

_MOST_STEPS = 1_000_000  # One object's states and covariances then take 340 MB.
_FURTHEST_DAYS = 366  # Chosen: anything further from an epoch is more likely to be a slip than a wish.


def read_orbits(path: FilePath, sites: FilePath | None, out: Path) -> list[KnownOrbit]:
    """The orbits in a tracks.csv, provided that the output will replace neither it nor the site list."""
    for given, name in product(filter(None, [path, sites]), FILE_NAMES):
        with suppress(OSError):  # The readers say what is wrong with a file that is missing.
            if (out / name).samefile(given):
                raise InputError("the result would replace this input: choose another output folder", given)
    if not is_tracks_file(path):
        cause = "this is not a tracks.csv, which has the columns track, epoch, x_m and so on"
        raise InputError(f"{cause}: `track` and `fit` write one", path)
    orbits = read_tracks(path)[0]
    for name, count in Counter(orbit.name for orbit in orbits).most_common(1):
        if count > 1:
            raise InputError(f"track {quote(name)} has {count} rows, but a prediction starts from one", path)
    if not orbits:
        warnings.warn(
            InputWarning("the file holds no tracks, so there is nothing to predict", path), stacklevel=3
        )
    return orbits


def read_start(start: datetime | str | None) -> float | None:
    """TT seconds from J2000. Text is read as in any file, and may also stop at the day or the minute."""
    if not isinstance(start, str):
        return None if start is None else to_seconds(start)
    with suppress(ValueError, OverflowError):
        return to_seconds(datetime.fromisoformat(start))
    try:
        return float(parse_times([start], "", [0])[0])
    except InputError as error:
        raise InputError(f"the start {error.cause}") from None


def check_span(
    orbits: Sequence[KnownOrbit], start: float | None, hours: float, step: float, min_elevation_deg: float
) -> None:
    if not 1 / 3600 <= hours < math.inf:
        raise InputError(f"hours must be positive, and make at least a second, not {hours:g}")
    if not 1e-3 <= step < math.inf:
        raise InputError(f"the step must be at least 0.001 seconds, not {step:g}")
    if not -90 < min_elevation_deg < 90:
        raise InputError(
            f"the least elevation must lie between -90 and 90 degrees, not {min_elevation_deg:g}"
        )
    if hours > 24 * _FURTHEST_DAYS:
        raise InputError(f"hours must be at most {24 * _FURTHEST_DAYS}, which is a year, not {hours:g}")
    if (count := hours * 3600 / step) > _MOST_STEPS:
        cause = f"that makes {count:,.0f} steps for each object, and the most is {_MOST_STEPS:,}"
        raise InputError(f"{cause}: take a longer step, and interpolate the OEM files")
    if start is not None and orbits:
        days = np.abs(start - to_seconds_array([orbit.state.timestamp for orbit in orbits])) / DAY
        if days.min() > _FURTHEST_DAYS:
            nearest = orbits[int(days.argmin())].state.timestamp
            raise InputError(
                f"the start is over a year from every track; the nearest is of {nearest:%Y-%m-%d}"
            )
