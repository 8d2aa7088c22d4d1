"""Sets that iterate in the same order in every run."""

from collections.abc import Iterable, Iterator
from typing import Any

from stonesoup.types.detection import Detection

from ..models._states import sort_key


class Scan(set):
    """The detections that one sensor made at one time.

    It iterates in order of measured value, which says nothing of a detection's origin. A copy, a
    difference or an intersection is a scan of the same sensor.
    """

    def __init__(self, detections: Iterable[Detection] = (), sensor: Any = None) -> None:
        super().__init__(detections)
        #: The sensor that made the scan, if it is known.
        self.sensor = sensor

    def __iter__(self) -> Iterator[Detection]:
        return iter(sorted(super().__iter__(), key=sort_key))

    def copy(self) -> "Scan":
        """A scan of the same sensor with the same detections."""
        return Scan(self, self.sensor)

    def difference(self, *others: Iterable[Any]) -> "Scan":
        """A scan of the detections that are in none of the others."""
        return Scan(super().difference(*others), self.sensor)

    def intersection(self, *others: Iterable[Any]) -> "Scan":
        """A scan of the detections that are in all of the others."""
        return Scan(super().intersection(*others), self.sensor)

    def __sub__(self, other: Any) -> "Scan":
        return self.difference(other)

    def __and__(self, other: Any) -> "Scan":
        return self.intersection(other)


class Paths(set):
    """Ground truth paths, in order of their ids."""

    def __iter__(self) -> Iterator[Any]:
        return iter(sorted(super().__iter__(), key=lambda path: (len(path.id), path.id)))
