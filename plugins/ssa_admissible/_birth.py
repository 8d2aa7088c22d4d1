"""Measurement-driven birth for PHD filters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.base import Base, Property
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import TaggedWeightedGaussianState

from stonesoup_ssa.numerics import Array, floats

from ._attributables import Attributables, measures_rates
from ._limits import Limits
from ._mixture import Resolution, split


class AdmissibleRegionBirth(Base):
    """Where a new object may be, given one detection of two angles and their rates.

    Add the components after the scan's update, since they have already used their detection. Equation 5.54
    is their sum.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Section 5.4.3.
    """

    min_semi_major_axis_m: float | None = Property(default=None, doc="The smallest orbit.")
    max_semi_major_axis_m: float | None = Property(default=None, doc="The largest orbit. All are bound.")
    max_eccentricity: float | None = Property(default=None, doc="The most eccentric orbit.")
    min_perigee_m: float | None = Property(default=None, doc="The lowest perigee, from the Earth's centre.")
    range_sigma_m: float | None = Property(default=None, doc="The largest sigma of a component in range.")
    range_rate_sigma_m_s: float | None = Property(default=None, doc="The same in range rate. Give both.")
    max_components: int | None = Property(
        default=100, doc="The most components for a detection. It overrides the sigmas, or stands for them."
    )
    measurement_model: MeasurementModel | None = Property(
        default=None, doc="The model of detections that carry none."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._settings()

    def _settings(self) -> tuple[Limits, Resolution]:
        sizes = self.min_semi_major_axis_m, self.max_semi_major_axis_m
        return (
            Limits(*sizes, self.max_eccentricity, self.min_perigee_m),
            Resolution(self.range_sigma_m, self.range_rate_sigma_m_s, self.max_components),
        )

    def accepts(self, detection: Detection) -> bool:
        """Whether a detection is of two angles and their rates."""
        return measures_rates(detection.measurement_model or self.measurement_model)

    def mixtures(self, detections: Sequence[Detection]) -> list[tuple[Array, Array, Array]]:
        """For each detection, at its time: weights (K,) that add up to one, means (K, 6), covars (K, 6, 6).

        K is zero where the region is empty. Every detection must be one that :meth:`accepts`.
        """
        limits, resolution = self._settings()
        attributables, found = Attributables(list(detections), self.measurement_model), []
        for row, pieces in enumerate(limits.range_pieces(attributables.lines)):
            weights, centres, sigmas = split(attributables.lines[row], pieces, limits, resolution)
            found.append((weights, *attributables.gaussians(row, centres, sigmas)))
        return found

    def components(
        self, detections: Sequence[Detection], weights: ArrayLike = 1.0
    ) -> list[TaggedWeightedGaussianState]:
        """The mixtures as states with tags of their own, each mixture adding up to its detection's weight.

        ``weights`` is the expected number of new objects: one value, or one for each detection.
        """
        detections, totals = list(detections), floats(weights)
        if totals.shape not in ((), (len(detections),)) or not (np.isfinite(totals) & (totals >= 0)).all():
            raise ValueError(
                f"weights must be a number of at least 0, or one for each of the {len(detections)} detections"
            )
        totals = floats(totals, (len(detections),))
        return [
            TaggedWeightedGaussianState(mean, covar, detection.timestamp, weight=total * weight)
            for detection, total, mixture in zip(detections, totals, self.mixtures(detections), strict=True)
            if total > 0
            for weight, mean, covar in zip(*mixture, strict=True)
        ]
