"""What the metric generators share."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any

from stonesoup.base import Property
from stonesoup.metricgenerator.base import MetricGenerator, MetricManager
from stonesoup.types.metric import SingleTimeMetric, TimeRangeMetric
from stonesoup.types.time import TimeRange


class Generator(MetricGenerator):
    """Base of generators that compare tracks with truth."""

    tracks_key: str = Property(default="tracks", doc="The manager's key for the tracks.")
    truths_key: str = Property(default="groundtruth_paths", doc="The manager's key for the truths.")

    def _data(self, manager: MetricManager, key: str) -> list[Any]:
        if key not in manager.states_sets:
            raise KeyError(
                f"{type(self).__name__} needs {key!r}, but the manager holds {sorted(manager.states_sets)}: "
                f"call manager.add_data({{{key!r}: ...}}), or change the generator's key"
            )
        return list(manager.states_sets[key])

    def _totals(self, times: Collection[datetime], values: Mapping[str, float]) -> list[TimeRangeMetric]:
        """One figure a title, for the whole run."""
        span = _span(times)
        return [TimeRangeMetric(title, float(value), self, span) for title, value in values.items()]

    def _series(
        self, titles: Sequence[str], rows: Mapping[datetime, Sequence[float]]
    ) -> list[TimeRangeMetric]:
        """A figure for each title at each time."""
        return [
            TimeRangeMetric(
                title,
                [SingleTimeMetric(title, float(row[column]), self, time) for time, row in rows.items()],
                self,
                _span(rows),
            )
            for column, title in enumerate(titles)
        ]


class PositionGenerator(Generator):
    """Base of generators that measure distances between positions."""

    mapping: Sequence[int] = Property(default=(0, 2, 4), doc="The indices of position in a state.")


def _span(times: Collection[datetime]) -> TimeRange | None:
    """Stone Soup has no range of zero length."""
    return TimeRange(min(times), max(times)) if len(times) > 1 else None
