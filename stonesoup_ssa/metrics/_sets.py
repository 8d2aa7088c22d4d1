"""Metrics that compare the set of tracks with the set of truths at each time."""

from collections import Counter
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.metricgenerator.base import MetricManager
from stonesoup.types.metric import TimeRangeMetric

from .._kernel import Array
from ._distances import check_settings, gospa, ospa
from ._frames import frames, states_by_time
from ._generator import Generator, PositionGenerator


class _SetDistance(PositionGenerator):
    c: float = Property(doc="The cutoff: tracks and truths this far apart are not paired.")
    p: float = Property(doc="The order, from 1 to infinity.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_settings(self.c, self.p)

    def _positions(self, manager: MetricManager) -> dict[datetime, tuple[Array, Array]]:
        found = frames(
            self._data(manager, self.tracks_key), self._data(manager, self.truths_key), self.mapping
        )
        return {
            time: (_sorted(held.positions), _sorted(real.positions)) for time, (held, real) in found.items()
        }


def _sorted(points: Array) -> Array:
    """Points in an order of their own, so that neither ties nor rounding depend on that of a set."""
    return points[np.lexsort(points.T)]


class OSPA(_SetDistance):
    """Gives ``ospa`` at each time, over position. See :func:`ospa`."""

    generator_name: str = Property(default="ospa", doc="The key of the results in the manager.")

    def compute_metric(self, manager: MetricManager, **kwargs: Any) -> list[TimeRangeMetric]:
        found = self._positions(manager).items()
        return self._series(["ospa"], {time: [ospa(*sets, self.c, self.p)] for time, sets in found})


class GOSPA(_SetDistance):
    """Gives ``gospa``, ``gospa_localisation``, ``gospa_missed`` and ``gospa_false`` at each time.

    All four are lengths. See :func:`gospa`.
    """

    generator_name: str = Property(default="gospa", doc="The key of the results in the manager.")

    def compute_metric(self, manager: MetricManager, **kwargs: Any) -> list[TimeRangeMetric]:
        rows = {time: gospa(*sets, self.c, self.p) for time, sets in self._positions(manager).items()}
        return self._series(["gospa", "gospa_localisation", "gospa_missed", "gospa_false"], rows)


class CardinalityError(Generator):
    """Gives ``cardinality_bias``, tracks less truths, and its size ``cardinality_error``, at each time."""

    generator_name: str = Property(default="cardinality", doc="The key of the results in the manager.")

    def compute_metric(self, manager: MetricManager, **kwargs: Any) -> list[TimeRangeMetric]:
        excess: Counter[datetime] = Counter()
        for key, sign in (self.tracks_key, 1), (self.truths_key, -1):
            for path in self._data(manager, key):
                for time in states_by_time(path):
                    excess[time] += sign
        rows = {time: (abs(count), count) for time, count in sorted(excess.items())}
        return self._series(["cardinality_error", "cardinality_bias"], rows)
