"""Detection probability where an object's area is known only as a distribution."""

from abc import abstractmethod
from datetime import datetime
from typing import Any

import numpy as np
from scipy.special import ndtr
from stonesoup.base import Property

from .._kernel import Array
from ..numerics import split_gaussian
from ._ccd import CCDDetectionProbability
from ._detection import DetectionProbability, Metadata
from ._limits import require

_REACH = 4.0  # Standard deviations that a learned area's grid covers each way: all but 6e-5 of the prior.


def _whole(name: str, value: Any, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")


class _UncertainArea(DetectionProbability):
    """A weighted mean over areas. The area is normal, and whatever falls below zero counts as zero."""

    ccd: CCDDetectionProbability = Property(
        default=None, doc="The optics and the CCD, by default the standard ones. Its area is the mean."
    )
    area_sigma_m2: float = Property(default=0.3, doc="The standard deviation of the area.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.ccd is None:
            self.ccd = CCDDetectionProbability()
        if not isinstance(self.ccd, CCDDetectionProbability):
            raise TypeError(
                f"ccd must be a model such as CCDDetectionProbability(area_m2=2), not {self.ccd!r}"
            )
        require("area_sigma_m2", self.area_sigma_m2)

    @abstractmethod
    def _rule(self) -> tuple[Array, Array]:
        """Weights (K,), and areas (K,) in standard deviations from the mean."""

    @property
    def areas_m2(self) -> Array:
        """The areas (K,) at which the probability is evaluated."""
        return np.maximum(self.ccd.area_m2 + self.area_sigma_m2 * self._rule()[1], 0.0)

    def _each(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        return self.ccd.for_areas(states, timestamp, sensor, self.areas_m2)

    def __call__(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        return np.minimum(self._each(states, timestamp, sensor) @ self._rule()[0], 1.0)

    def for_truths(self, states: Array, timestamp: datetime, sensor: Any, metadata: Metadata) -> Array:
        return np.where(
            ["area_m2" in known for known in metadata],
            self.ccd.for_truths(states, timestamp, sensor, metadata),
            self(states, timestamp, sensor),
        )


class SampledAreaDetectionProbability(_UncertainArea):
    """The mean probability over random areas, the same at every call: Sanaga's M2.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis,
    Purdue University, 2019.
    """

    samples: int = Property(default=100, doc="How many areas are drawn.")
    seed: int = Property(default=0, doc="The seed of the draw.")
    bins: int | None = Property(
        default=None, doc="Round each probability to the centre of one of so many bins. Sanaga uses 10."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        _whole("samples", self.samples, 1)
        _whole("seed", self.seed, 0)
        if self.bins is not None:
            _whole("bins", self.bins, 1)

    def _rule(self) -> tuple[Array, Array]:
        scores = np.random.default_rng(self.seed).standard_normal(self.samples)
        return np.full(self.samples, 1 / self.samples), scores

    def _each(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        values = super()._each(states, timestamp, sensor)
        if self.bins is None:
            return values
        return (values > 0) * (np.minimum(np.floor(values * self.bins), self.bins - 1) + 0.5) / self.bins


class SplitAreaDetectionProbability(_UncertainArea):
    """The mean probability over the components of a split Gaussian area: Sanaga's M3.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis,
    Purdue University, 2019.
    """

    components: int = Property(default=7, doc="How many Gaussians the area is split into.")
    penalty: float | None = Property(default=None, doc="That of ``split_gaussian``.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._rule()

    def _rule(self) -> tuple[Array, Array]:
        return split_gaussian(self.components, self.penalty)[:2]

    def mixture(self, states: Array, timestamp: datetime, sensor: Any) -> tuple[Array, Array, Array]:
        """The probability's own distribution, linearised about each component: equations 6.17 and 6.18.

        Returns the weights (K,), the means (N, K) and the standard deviations (N, K).
        """
        weights, _, sigma = split_gaussian(self.components, self.penalty)
        areas = self.areas_m2
        partials = self.ccd.for_areas(states, timestamp, sensor, areas, derivative=True) * (areas > 0)
        return weights, self._each(states, timestamp, sensor), np.abs(partials) * sigma * self.area_sigma_m2


class LearnedAreaDetectionProbability(_UncertainArea):
    """Lets each object learn its own area from its detections and misses: M4.

    A tracker keeps for each object a belief over ``areas_m2``, which starts as ``initial_belief``. It
    multiplies that by :meth:`conditional` at a detection, and by one minus it at a miss. Called plainly,
    as by a tracker that keeps no belief, the model gives the mean under the prior.
    """

    points: int = Property(default=25, doc="How many areas span four standard deviations on each side.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        _whole("points", self.points, 2)

    def _rule(self) -> tuple[Array, Array]:
        below = min(_REACH, self.ccd.area_m2 / self.area_sigma_m2) if self.area_sigma_m2 else _REACH
        scores = np.linspace(-below, _REACH, self.points)
        return np.diff(ndtr((scores[1:] + scores[:-1]) / 2), prepend=0.0, append=1.0), scores

    @property
    def initial_belief(self) -> Array:
        """The prior probability (K,) that each of ``areas_m2`` is the nearest to an object's area."""
        return self._rule()[0]

    def conditional(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        """The probabilities (N, K) at each of ``areas_m2``, for objects that are in view."""
        return self._each(states, timestamp, sensor)
