"""The admissible region of one detection."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_ssa.numerics import Array, floats

from ._attributables import Attributables
from ._limits import Limits
from ._mixture import Resolution, split

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class RegionMixture(NamedTuple):
    """K Gaussians that fill a region.

    ``weights`` (K,) add up to one. ``means`` (K, 6) and ``covars`` (K, 6, 6) are Cartesian, at the
    detection's time. ``centres`` and ``sigmas``, both (K, 2), are the same in range and range rate.
    """

    weights: Array
    means: Array
    covars: Array
    centres: Array
    sigmas: Array


class AdmissibleRegion:
    """The ranges and range rates at which a detection of angles and their rates is on an allowed orbit.

    It may be empty, have holes or be in several pieces. Build one with :meth:`from_detection`. Equation
    5.30 is its edge where only the energy is limited.

    Attributes
    ----------
    range_intervals
        The intervals (P, 2) of range, in order, at which some range rate is admissible.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Section 5.4.
    """

    def __init__(self, sights: Attributables, limits: Limits) -> None:
        self._attributables, self._limits = sights, limits
        pieces = limits.range_pieces(sights.lines)[0]
        self.range_intervals = pieces[pieces[:, 1] > pieces[:, 0]]

    @classmethod
    def from_detection(
        cls,
        detection: Detection,
        min_semi_major_axis_m: float | None = None,
        max_semi_major_axis_m: float | None = None,
        max_eccentricity: float | None = None,
        min_perigee_m: float | None = None,
        measurement_model: MeasurementModel | None = None,
    ) -> "AdmissibleRegion":
        """The region of bound orbits within these limits. Perigee counts from the Earth's centre.

        The detection's model, or else ``measurement_model``, must be ``RightAscensionDeclination`` or
        ``AzimuthElevation`` with ``rates=True``.
        """
        limits = Limits(min_semi_major_axis_m, max_semi_major_axis_m, max_eccentricity, min_perigee_m)
        return cls(Attributables([detection], measurement_model), limits)

    @property
    def is_empty(self) -> bool:
        """Whether no allowed orbit fits the detection."""
        return not len(self.range_intervals)

    def range_rate_intervals(self, range_m: float) -> Array:
        """The intervals (I, 2) of range rate, in order, that are admissible at one range."""
        intervals = self._intervals(floats([range_m]))[0]
        return intervals[intervals[:, 1] > intervals[:, 0]]

    def contains(self, ranges: ArrayLike, range_rates: ArrayLike) -> Array:
        """Whether each pair of range and range rate is admissible. The arguments broadcast."""
        low, high = np.moveaxis(self._intervals(floats(ranges)), -1, 0)
        rates = floats(range_rates)[..., None]
        return ((low <= rates) & (rates <= high) & (low < high)).any(axis=-1)

    def states(self, ranges: ArrayLike, range_rates: ArrayLike) -> Array:
        """The states (..., 6), at the detection's time, of ranges and range rates that broadcast."""
        ranges, rates = np.broadcast_arrays(floats(ranges), floats(range_rates))
        return self._attributables.states(ranges.flatten()[None], rates.flatten()[None]).reshape(
            *ranges.shape, 6
        )

    def mixture(
        self,
        range_sigma_m: float | None = None,
        range_rate_sigma_m_s: float | None = None,
        max_components: int | None = None,
    ) -> RegionMixture:
        """Gaussians whose sum is near uniform over the region, and none if it is empty.

        With sigmas, there are as few as keep below both. If that is more than ``max_components``, or no
        sigmas are given, there are exactly ``max_components``.
        """
        resolution = Resolution(range_sigma_m, range_rate_sigma_m_s, max_components)
        weights, centres, sigmas = split(
            self._attributables.lines[0], self.range_intervals, self._limits, resolution
        )
        return RegionMixture(weights, *self._attributables.gaussians(0, centres, sigmas), centres, sigmas)

    def plot(self, mixture: RegionMixture | None = None) -> "Figure":
        """A plotly figure of the region and, if given, a mixture's components and density."""
        from ._plot import draw

        return draw(self.range_intervals, self._intervals, mixture)

    def _intervals(self, ranges: Array) -> Array:
        found = self._limits.rate_intervals(self._attributables.lines, ranges.reshape(1, -1))
        return found.reshape(*ranges.shape, *found.shape[2:])
