"""The kinds of measurement that plugins add."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from stonesoup.models.measurement.base import MeasurementModel

from .._kernel import Array
from ..models import Site

_RADAR = {"range_km", "azimuth_deg", "elevation_deg"}
_BUILT_IN = ({"ra_deg", "dec_deg"}, _RADAR - {"range_km"}, _RADAR, _RADAR | {"range_rate_km_s"})


@dataclass(frozen=True, eq=False)
class MeasurementKind:
    """What a sensor measures, where that is none of :class:`ObservationKind`.

    Attributes
    ----------
    columns
        The CSV column of each of up to four values, in lower case, with its factor to SI units.
    model
        Makes the measurement model from a site and a noise covariance. The site's biases are its concern.
    sigmas
        The standard deviation of each value in SI units, or a function that gives them for a site.
    extent
        The width, in SI units, of the interval over which each value of an unrelated object may lie.
    description
        A line for ``stonesoup-ssa list``.
    """

    columns: Mapping[str, float]
    model: Callable[[Site, Array], MeasurementModel]
    sigmas: Sequence[float] | Callable[[Site], Sequence[float]]
    extent: Sequence[float]
    description: str = ""

    def __post_init__(self) -> None:
        names = set(self.columns)
        if not 1 <= len(names) <= 4 or not all(re.fullmatch(r"[a-z\d]+(_[a-z\d]+)*", each) for each in names):
            raise ValueError(f"columns needs one to four names such as 'range_km', not {list(self.columns)}")
        if names in _BUILT_IN or names & {"time", "date", "site"}:
            raise ValueError(f"the columns {list(self.columns)} already have a meaning; rename one")
        self._positive("columns", list(self.columns.values()))
        self._positive("extent", self.extent)
        if not callable(self.sigmas):
            self._positive("sigmas", self.sigmas)

    @property
    def size(self) -> int:
        """The length of the measurement vector."""
        return len(self.columns)

    @property
    def log_clutter_density(self) -> float:
        """The log density of one unrelated measurement that is spread evenly over the extent."""
        return -sum(map(math.log, self.extent))

    def sigmas_at(self, site: Site) -> Array:
        """The standard deviation of each value that a site measures."""
        return self._positive("sigmas", self.sigmas(site) if callable(self.sigmas) else self.sigmas)

    def _positive(self, name: str, given: Sequence[float]) -> Array:
        values = np.asarray(given, dtype=float)
        if values.shape != (self.size,) or not (np.isfinite(values) & (values > 0)).all():
            raise ValueError(f"{name} needs a positive number for each of {list(self.columns)}, not {given}")
        return values
