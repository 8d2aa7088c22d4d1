"""The shapes of fields of view.

A field has its own axes: its centre, its left and its top. Longitude and latitude on those axes are zero
at the centre. A field is measured either on the sky, in steradians, or *flat*, in those two angles.
"""

import math
from abc import abstractmethod
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.integrate import quad
from stonesoup.base import Base, Property

from .._kernel import Array
from ..models._limits import require
from ..models._line_of_sight import directions
from ._pointing import Pointing


class FieldOfView(Base):
    """Base of the fields of view."""

    pointing: Pointing | None = Property(
        default=None, doc="Where the centre is. By default, a site's zenith or a camera's boresight."
    )
    roll_deg: float = Property(default=0.0, doc="A turn about the centre, clockwise as the sensor sees it.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("roll_deg", self.roll_deg, -math.inf)
        if not isinstance(self.pointing, Pointing | None):
            raise TypeError(
                f"pointing must be a GroundPointing, StarPointing or ObjectPointing, not {self.pointing!r}"
            )

    def axes(self, sensor: Any, timestamp: datetime) -> Array:
        """Rows (3, 3) on global axes: the field's centre, its left and its top."""
        mounted = self is getattr(sensor, "field_of_view", None)
        pointing = sensor._pointing_at(timestamp) if mounted else self.pointing
        axes = sensor._rest(timestamp) if pointing is None else pointing.axes(sensor, timestamp)
        if not self.roll_deg:
            return axes
        cosine, sine = math.cos(math.radians(self.roll_deg)), math.sin(math.radians(self.roll_deg))
        return np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]]) @ axes

    @property
    @abstractmethod
    def _reach(self) -> float:
        """The greatest angle from the centre."""

    @property
    @abstractmethod
    def _tile(self) -> float:
        """The side of an upright square that fits inside."""

    @abstractmethod
    def _contains(self, lines: Array) -> Array:
        """Which unit vectors (N, 3), on the field's axes, are inside."""

    @abstractmethod
    def _size(self, flat: bool) -> float:
        """The field's measure."""

    @abstractmethod
    def _spread(self, square: Array, flat: bool) -> Array:
        """Map (N, 2) points of the unit square evenly to unit vectors. Those that miss are left out."""


def _box(square: Array, half_width: float, half_height: float, flat: bool) -> Array:
    across, up = 2 * square.T - 1
    return directions(
        across * half_width, up * half_height if flat else np.arcsin(up * math.sin(half_height))
    )


@lru_cache(maxsize=64)
def _flat_circle(radius: float) -> float:
    def width(latitude: float) -> float:
        return math.acos(max(-1.0, min(1.0, math.cos(radius) / math.cos(latitude))))

    return 4 * quad(width, 0, min(radius, math.pi / 2), epsabs=0, epsrel=1e-5)[0]


class CircularFieldOfView(FieldOfView):
    """Everything within an angle of the centre."""

    radius_deg: float = Property(doc="From the centre to the edge.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("radius_deg", self.radius_deg, high=180, above=True)

    @property
    def _reach(self) -> float:
        return math.radians(self.radius_deg)

    @property
    def _tile(self) -> float:
        return math.sqrt(2) * self._reach

    def _contains(self, lines: Array) -> Array:
        return np.arctan2(np.hypot(lines[:, 1], lines[:, 2]), lines[:, 0]) <= self._reach

    def _size(self, flat: bool) -> float:
        return _flat_circle(self._reach) if flat else 4 * math.pi * math.sin(self._reach / 2) ** 2

    def _spread(self, square: Array, flat: bool) -> Array:
        reach = self._reach
        if flat:
            lines = _box(square, reach if reach <= math.pi / 2 else math.pi, min(reach, math.pi / 2), flat)
            return lines[self._contains(lines)]
        off_centre = 2 * np.arcsin(np.sqrt(square[:, 1]) * math.sin(reach / 2))
        return directions(2 * np.pi * square[:, 0], np.pi / 2 - off_centre)[:, ::-1]


class RectangularFieldOfView(FieldOfView):
    """Limits on longitude and latitude about the centre, on the field's own axes."""

    width_deg: float = Property(doc="From side to side, through the centre.")
    height_deg: float = Property(doc="From top to bottom.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("width_deg", self.width_deg, high=360, above=True)
        require("height_deg", self.height_deg, high=180, above=True)

    @property
    def _halves(self) -> tuple[float, float]:
        return math.radians(self.width_deg) / 2, math.radians(self.height_deg) / 2

    @property
    def _reach(self) -> float:
        return math.hypot(*self._halves)

    @property
    def _tile(self) -> float:
        roll = math.radians(self.roll_deg)
        return 2 * min(self._halves) / (abs(math.cos(roll)) + abs(math.sin(roll)))

    def _contains(self, lines: Array) -> Array:
        across, up = self._halves
        return (np.abs(np.arctan2(lines[:, 1], lines[:, 0])) <= across) & (
            np.abs(lines[:, 2]) <= math.sin(up)
        )

    def _size(self, flat: bool) -> float:
        across, up = self._halves
        return 4 * across * (up if flat else math.sin(up))

    def _spread(self, square: Array, flat: bool) -> Array:
        return _box(square, *self._halves, flat)
