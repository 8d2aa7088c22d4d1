"""SGP4 in GCRS."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from sgp4.api import Satrec

from stonesoup_ssa._kernel import Array

from ._constants import DAY, J2000_JULIAN_DATE
from ._frames import teme_to_gcrs
from ._shapes import spread
from ._time import offset_at_clock


def sgp4_epochs(satellites: Sequence[Satrec]) -> Array:
    days = np.array([satellite.jdsatepoch for satellite in satellites]) - J2000_JULIAN_DATE
    clock = days * DAY + np.array([satellite.jdsatepochF for satellite in satellites]) * DAY
    return clock + offset_at_clock(clock)


def sgp4_epoch(satellite: Satrec) -> float:
    """The epoch of an element set, in TT seconds since J2000."""
    return float(sgp4_epochs([satellite])[0])


def propagate_sgp4(satellites: Sequence[Satrec], seconds: ArrayLike) -> Array:
    """GCRS states (N, 6) of satellite ``i`` at ``seconds[i]``, or of all at one time.

    A row is NaN where SGP4 fails, as it does after decay. The time since an epoch counts leap seconds.
    """
    times = spread(seconds, (len(satellites),), "seconds")
    if not np.isfinite(times).all():
        raise ValueError("times must be finite TT seconds since J2000; convert datetimes with to_seconds")
    minutes = (times - sgp4_epochs(satellites)) / 60
    values: list[float] = []
    failed = (np.nan,) * 6
    for satellite, since in zip(satellites, minutes.tolist(), strict=True):
        error, position, velocity = satellite.sgp4_tsince(since)
        values += failed if error else position + velocity
    teme = 1e3 * np.array(values).reshape(-1, 2, 3).swapaxes(1, 2)
    return (teme_to_gcrs(times) @ teme).reshape(-1, 6)
