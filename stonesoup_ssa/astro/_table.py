"""Slowly changing quantities, tabulated every six hours, a few days at a time, on demand."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stonesoup_ssa._kernel import Array, floats, kernel

STEP = 21600.0
_ROWS = 32  # steps in a chunk
_MARGIN = 1.0  # seconds: covers rounding in the times that an integrator asks for
_LIMIT = 1e10  # seconds: some three centuries


@kernel
def _extent(start: Array, end: Array) -> tuple[float, float]:
    earliest = latest = start[0]
    for i in range(len(start)):
        for time in start[i], end[i]:
            earliest = time if time < earliest else earliest
            latest = time if time > latest else latest
    return earliest, latest


class Table:
    """A cache of ``function``, which maps seconds (N,) to values (N, width)."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._chunk = lru_cache(maxsize=4096)(self._build)

    def _build(self, number: int) -> Array:
        nodes = self._function((number * _ROWS + np.arange(_ROWS + 1)) * STEP)
        return np.stack([nodes[:-1], nodes[1:]], axis=1)

    def covering(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The rows that cover each span of finite times, and nothing of the gaps between spans.

        Returns
        -------
        table : (rows, 2, width)
            Values at the two ends of each step.
        shifts : (N,) of int
            A time in span ``i`` lies in row ``floor(time / STEP) + shifts[i]``.
        """
        if len(start) == 0:
            return self._chunk(0), np.zeros(0, dtype=np.int64)
        earliest, latest = _extent(floats(start), floats(end, start.shape))
        earliest, latest = earliest - _MARGIN, latest + _MARGIN
        if earliest < -_LIMIT or latest > _LIMIT:
            raise ValueError(
                f"times must be TT seconds within three centuries of J2000, not {earliest:g} to {latest:g}; "
                "convert datetimes with to_seconds"
            )
        span = STEP * _ROWS
        origin = int(earliest // span)
        if origin == int(latest // span):
            return self._chunk(origin), np.array([-origin * _ROWS], dtype=np.int64).repeat(len(start))
        low, high = np.minimum(start, end) - _MARGIN, np.maximum(start, end) + _MARGIN
        first, last = (low // span).astype(np.int64), (high // span).astype(np.int64)
        size = last.max() - origin + 2
        opened = np.bincount(first - origin, minlength=size) - np.bincount(last - origin + 1, minlength=size)
        numbers = np.flatnonzero(np.cumsum(opened)) + origin
        table = np.concatenate([self._chunk(number) for number in numbers.tolist()])
        return table, (np.searchsorted(numbers, first) - first) * _ROWS
