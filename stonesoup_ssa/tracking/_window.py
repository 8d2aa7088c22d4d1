"""The last few scans, for methods that work on a batch."""

from collections import deque
from collections.abc import Iterator
from datetime import datetime
from numbers import Integral
from typing import Generic, TypeVar

from ..astro import as_utc

_Scan = TypeVar("_Scan")


class ScanWindow(Generic[_Scan]):
    """A sliding window of scans, oldest first, each in whatever form its owner likes.

    Parameters
    ----------
    length
        The number of scans in a full window.
    step
        The number of scans between one batch and the next.

    Attributes
    ----------
    times
        The time of each scan in the window.
    """

    def __init__(self, length: int, step: int = 1) -> None:
        if not (all(isinstance(each, Integral) for each in (length, step)) and min(length, step) >= 1):
            raise ValueError(f"A window's length and step count scans, from 1 up, not {length} and {step}")
        self.length: int = int(length)
        self.step: int = int(step)
        self.times: deque[datetime] = deque(maxlen=self.length)
        self._scans: deque[_Scan] = deque(maxlen=self.length)
        self._seen: int = 0

    def add(self, time: datetime, scan: _Scan) -> bool:
        """Take in a scan, even an empty one, and say whether a batch is now due."""
        if self.times and as_utc(time) < as_utc(self.times[-1]):
            raise ValueError(f"Scans must come in order of time, but {time} follows {self.times[-1]}")
        self.times.append(time)
        self._scans.append(scan)
        self._seen += 1
        return self._seen >= self.length and (self._seen - self.length) % self.step == 0

    def __iter__(self) -> Iterator[_Scan]:
        return iter(self._scans)

    def __len__(self) -> int:
        return len(self._scans)
