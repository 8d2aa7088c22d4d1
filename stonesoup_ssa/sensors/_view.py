"""The part of the sky that a sensor can see at one time."""

import math
from datetime import datetime
from typing import Any

import numpy as np

from .._kernel import Array
from ._field import RectangularFieldOfView
from ._mask import HorizonMask

# A Fibonacci lattice, which covers the unit square more evenly than a grid does.
_LATTICE = (np.outer(np.arange(6765), [4181, 1]) % 6765 + 0.5) / 6765
_EVERYWHERE = RectangularFieldOfView(360, 180)


class View:
    """A sensor's field of view, less what its mask hides."""

    def __init__(self, sensor: Any, timestamp: datetime) -> None:
        self._sensor, self._timestamp, self._flat = sensor, timestamp, sensor._flat_clutter
        self._field = sensor.field_of_view or _EVERYWHERE
        self._axes = self._field.axes(sensor, timestamp)
        mask = sensor.horizon_mask
        self._mask = HorizonMask(math.degrees(mask)) if isinstance(mask, int | float) else mask

    def contains(self, lines: Array) -> Array:
        """Which global unit vectors (N, 3) are in view."""
        if self._field is _EVERYWHERE:
            return self.clear(lines)
        return self._field._contains(lines @ self._axes.T) & self.clear(lines)

    def shows(self, states: Array, lines: Array) -> Array:
        """Which (N, n) states, seen along ``lines``, are in view."""
        return self.contains(lines) & (self._mask is None or self._mask._exposed(states, self._sensor))

    def density(self) -> float:
        """One over the view's measure, or zero if nothing is in view."""
        share = self._share()
        return 1 / (share * self._field._size(self._flat)) if share else 0.0

    def scatter(self, rate: float, generator: np.random.Generator) -> Array:
        """Global unit vectors of a Poisson process that has ``rate`` times :meth:`density` in view."""
        share = self._share()
        count = generator.poisson(rate / share) if share else 0
        lines = np.empty((0, 3))
        while len(lines) < count:
            lines = np.vstack([lines, self._field._spread(generator.random((count, 2)), self._flat)])
        lines = lines[:count] @ self._axes
        return lines[self.clear(lines)]

    def clear(self, lines: Array) -> Array:
        """Which global unit vectors (N, 3) the mask leaves."""
        if self._mask is None:
            return np.ones(len(lines), dtype=bool)
        return self._mask._clear(lines, self._sensor, self._timestamp)

    def _share(self) -> float:
        """How much of the field the mask leaves."""
        if self._mask is None:
            return 1.0
        up, lowest, highest = self._mask._band(self._sensor, self._timestamp)
        centre, reach = math.asin(max(-1.0, min(1.0, up @ self._axes[0]))), self._field._reach
        if max(centre - reach, -math.pi / 2) >= highest:
            return 1.0
        if min(centre + reach, math.pi / 2) <= lowest:
            return 0.0
        if self._field is _EVERYWHERE and lowest == highest and not self._flat:
            return (1 - math.sin(lowest)) / 2
        return float(self.clear(self._field._spread(_LATTICE, self._flat) @ self._axes).mean())
