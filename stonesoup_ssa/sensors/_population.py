"""Random orbits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stonesoup.base import Base, Property

from .._kernel import Array
from ..astro import EARTH_RADIUS, MU_EARTH, from_keplerian, propagate_kepler
from ..models._mistakes import axis_advice, doubt_degrees

Range = float | Sequence[float]
_TURN = (0.0, 360.0)


class OrbitPopulation(Base):
    """Orbits whose Keplerian elements are each one number, or uniform in a range ``(low, high)``.

    An orbit that would pass through the Earth is drawn again.
    """

    semi_major_axis_m: Range = Property(default=(6.9e6, 7.8e6), doc="By default, low Earth orbit.")
    eccentricity: Range = Property(default=(0.0, 0.02), doc="From 0 up to 1.")
    inclination_deg: Range = Property(default=(0.0, 180.0), doc="To the GCRS equator.")
    node_deg: Range = Property(default=_TURN, doc="Right ascension of the ascending node.")
    perigee_argument_deg: Range = Property(default=_TURN, doc="From the node to perigee.")
    mean_anomaly_deg: Range = Property(default=_TURN, doc="At the object's birth.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        (axis, eccentricity, inclination, *_) = self._ranges()
        if not 0 <= eccentricity[0] <= eccentricity[1] < 1:
            raise ValueError(f"eccentricity must lie from 0 up to 1, not {self.eccentricity}")
        if not 0 <= inclination[0] <= inclination[1] <= 180:
            raise ValueError(f"inclination_deg must lie from 0 to 180, not {self.inclination_deg}")
        if axis[1] * (1 - eccentricity[0]) <= EARTH_RADIUS:
            advice = axis_advice(axis[1]) if axis[1] <= EARTH_RADIUS else "lower the eccentricity"
            raise ValueError(f"With this semi_major_axis_m every orbit passes through the Earth: {advice}")
        for name in OrbitPopulation.properties:
            if name.endswith("_deg"):
                doubt_degrees(name, getattr(self, name))

    def _ranges(self) -> Array:
        ranges = []
        for name in OrbitPopulation.properties:
            ends = np.asarray(getattr(self, name), dtype=float)
            if ends.shape not in ((), (2,)) or not np.isfinite(ends).all() or ends.flat[0] > ends.flat[-1]:
                raise ValueError(f"{name} must be a number or (low, high), not {getattr(self, name)!r}")
            ranges.append(np.full(2, ends))
        return np.array(ranges)

    def draw(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """GCRS states (count, 6)."""
        if not isinstance(count, int | np.integer) or count < 0:
            raise ValueError(f"count must be an integer >= 0, not {count!r}")
        generator, (low, high) = np.random.default_rng(seed), self._ranges().T
        elements, wanted = np.empty((count, 6)), np.arange(count)
        for _ in range(10_000):
            elements[wanted] = generator.uniform(low, high, (len(wanted), 6))
            wanted = np.flatnonzero(elements[:, 0] * (1 - elements[:, 1]) <= EARTH_RADIUS)
            if not len(wanted):
                break
        else:
            raise ValueError("Nearly every such orbit passes through the Earth: lower the eccentricity")
        elements[:, 2:] = np.radians(elements[:, 2:])
        since_perigee = elements[:, 5] * np.sqrt(elements[:, 0] ** 3 / MU_EARTH)
        elements[:, 5] = 0
        return propagate_kepler(from_keplerian(elements), since_perigee)
