"""A radar's tracklets as measurements of the whole state."""

import math
from typing import NamedTuple

import numpy as np

from ..._kernel import Array
from ...astro import POSITION, SPEED_OF_LIGHT
from ...io import ObservationKind
from ...od._sightings import _lines
from ...tracklets._linker import LOG_RANGE_RATE_DENSITY
from ...tracklets._table import TrackletTable

_ANY_SPEED = 1e5  # The sigma of a single point's velocity, which is taken as zero.


class Measured(NamedTuple):
    """States (N, 6), their covariances, and the log densities of clutter in those coordinates.

    A single point gives the place where its object was ``lags`` seconds before its time tag.
    """

    states: Array
    covars: Array
    log_densities: Array
    lags: Array

    @classmethod
    def of(cls, tracklets: TrackletTable) -> "Measured":
        count, table, single = len(tracklets), tracklets.observations, tracklets.counts == 1
        own = cls(
            np.zeros((count, 6)), np.zeros((count, 6, 6)), tracklets.log_densities.copy(), np.zeros(count)
        )
        own.states[~single], own.covars[~single] = tracklets.reduced()
        if not len(rows := tracklets.first_rows[single]):
            return own
        origins, lines = _lines(table, rows)
        ranges, sigmas = np.linalg.norm(lines, axis=1), table.sigmas[rows]
        along = (lines[:, :, None] * lines[:, None]) / ranges[:, None, None] ** 2
        across = np.square(sigmas[:, 1:3].max(axis=1) * ranges)[:, None, None] * (np.eye(3) - along)
        own.states[single, POSITION], own.covars[single] = origins + lines, _ANY_SPEED**2 * np.eye(6)
        timing = np.square(8e3 * table.time_sigma[rows])[:, None, None] * np.eye(3)
        own.covars[single, POSITION, POSITION] = sigmas[:, :1, None] ** 2 * along + across + timing
        own.log_densities[single] -= (
            np.log(table.values[rows, 0] ** 2 * np.cos(table.values[rows, 2]))
            + LOG_RANGE_RATE_DENSITY * (table.kind[rows] == ObservationKind.RADAR_WITH_RATE)
            + 3 * math.log(_ANY_SPEED * math.sqrt(math.tau))
        )
        own.lags[single] = np.array([site.time_bias_s for site in table.sites])[table.site[rows]]
        own.lags[single] += ranges / SPEED_OF_LIGHT
        return own
