"""What the ground hides."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Base, Property

from .._kernel import Array
from ..astro import EARTH_RADIUS
from ..models._limits import require
from ..models._mistakes import doubt_degrees


class Mask(Base):
    """Something that hides the directions below an elevation."""

    @abstractmethod
    def _band(self, sensor: Any, timestamp: datetime) -> tuple[Array, float, float]:
        """Which way is up, and the least and greatest elevation of the mask's edge."""

    def _clear(self, lines: Array, sensor: Any, timestamp: datetime) -> Array:
        """Along which global unit vectors (N, 3) something could be seen."""
        up, lowest, _ = self._band(sensor, timestamp)
        return lines @ up >= math.sin(lowest) - 1e-15

    def _exposed(self, states: Array, sensor: Any) -> Array | bool:
        """Which (N, n) states can be seen, given that their directions are clear."""
        return True


class HorizonMask(Mask):
    """The lowest elevation that can be seen: one value, or a skyline joined by straight lines."""

    elevation_deg: float | Sequence[float] = Property(doc="One elevation, or one at each azimuth.")
    azimuth_deg: Sequence[float] | None = Property(
        default=None, doc="From north through east. The skyline closes round the circle."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        elevations = np.asarray(self.elevation_deg, dtype=float)
        azimuths = np.asarray(0 if self.azimuth_deg is None else self.azimuth_deg, dtype=float)
        if elevations.shape != azimuths.shape or elevations.ndim > 1 or not elevations.size:
            raise ValueError("Give one elevation_deg, or lists elevation_deg and azimuth_deg of equal length")
        if not ((np.abs(elevations) <= 90).all() and np.isfinite(azimuths).all()):
            raise ValueError("elevation_deg must lie from -90 to 90, and azimuth_deg must be finite")
        doubt_degrees("elevation_deg", elevations)
        doubt_degrees("azimuth_deg", azimuths)
        self.elevation_deg = elevations.tolist()
        self.azimuth_deg = azimuths.tolist() if azimuths.ndim else None

    def _band(self, sensor: Any, timestamp: datetime) -> tuple[Array, float, float]:
        edge: Any = [self.elevation_deg] if self.azimuth_deg is None else self.elevation_deg
        return sensor.horizon_axes(timestamp)[2], math.radians(min(edge)), math.radians(max(edge))

    def _clear(self, lines: Array, sensor: Any, timestamp: datetime) -> Array:
        if self.azimuth_deg is None:
            return super()._clear(lines, sensor, timestamp)
        east, north, up = sensor.horizon_axes(timestamp) @ lines.T
        edge = np.interp(
            np.degrees(np.arctan2(east, north)), self.azimuth_deg, self.elevation_deg, period=360
        )
        return up >= np.sin(np.radians(edge))


class EarthLimb(Mask):
    """Hides whatever is behind a spherical Earth at the origin, or is seen against it."""

    height_m: float = Property(default=0.0, doc="Height above the equatorial radius that is hidden too.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("height_m", self.height_m, -EARTH_RADIUS)

    def _band(self, sensor: Any, timestamp: datetime) -> tuple[Array, float, float]:
        position = sensor.position_at(timestamp)
        if not (radius := math.hypot(*position)):
            raise ValueError(
                "EarthLimb puts the Earth's centre at the origin; for flat ground use GroundPlane"
            )
        dip = -math.acos(min(1.0, (EARTH_RADIUS + self.height_m) / radius))
        return position / radius, dip, dip


class GroundPlane(Mask):
    """Hides whatever is below flat ground. An object seen against the ground stays in view."""

    height_m: float = Property(default=0.0, doc="The ground's z coordinate.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("height_m", self.height_m, -math.inf)

    def _band(self, sensor: Any, timestamp: datetime) -> tuple[Array, float, float]:
        edge = -math.pi / 2 * float(np.sign(sensor.position_at(timestamp)[2] - self.height_m))
        return np.array([0.0, 0.0, 1.0]), edge, edge

    def _exposed(self, states: Array, sensor: Any) -> Array:
        return states[:, sensor.mapping[2]] >= self.height_m
