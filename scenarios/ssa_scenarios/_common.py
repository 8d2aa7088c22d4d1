"""What the scenarios of several papers share."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.deleter.base import Deleter
from stonesoup.initiator.base import Initiator
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.track import Track

from stonesoup_ssa.astro import EARTH_ROTATION_RATE, MU_EARTH, gcrs_to_itrs, to_seconds
from stonesoup_ssa.numerics import Array


def path(name: str, states: Sequence[Array] | Array, times: Sequence[datetime]) -> GroundTruthPath:
    """A true path, from a state for each time."""
    return GroundTruthPath([GroundTruthState(*each) for each in zip(states, times, strict=True)], id=name)


def geostationary(longitude: float, time: datetime) -> Array:
    """The state of an object that stands still above a longitude."""
    radius = (MU_EARTH / EARTH_ROTATION_RATE**2) ** (1 / 3)
    cos, sin = np.cos(longitude), np.sin(longitude)
    fixed = radius * np.array([[cos, sin, 0], EARTH_ROTATION_RATE * np.array([-sin, cos, 0])])
    return np.asarray((fixed @ gcrs_to_itrs([to_seconds(time)])[0]).T.ravel())


class NoBirths(Initiator):
    """Starts no track."""

    def initiate(self, detections: Any, timestamp: datetime, **kwargs: Any) -> set[Track]:
        return set()


class NoDeaths(Deleter):
    """Ends no track."""

    def check_for_deletion(self, track: Track, **kwargs: Any) -> bool:
        return False
