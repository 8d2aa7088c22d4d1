"""Detection probability, as sensors and trackers share it."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, SupportsFloat

import numpy as np
from stonesoup.base import Base, Property

from .._kernel import Array
from .._overrides import stands_in

ProbabilityModel = float | Callable[[Array, datetime, Any], Array]
Metadata = Sequence[Mapping[str, Any]]


def checked(model: Any, name: str) -> ProbabilityModel:
    """A model as it is, or a probability as a float."""
    if callable(model) and not isinstance(model, type):
        return model
    if not (isinstance(model, SupportsFloat) and np.ndim(model) == 0 and 0 <= float(model) <= 1):  # type: ignore[arg-type]
        raise ValueError(
            f"{name} must be a number from 0 to 1, or a callable (states, timestamp, sensor), not {model!r}"
        )
    return float(model)


def _reads_truths(model: ProbabilityModel) -> bool:
    """Whether a model has a ``for_truths`` that bypasses no subclass's own ``__call__``."""
    return hasattr(model, "for_truths") and (
        stands_in(model, None, "__call__") or stands_in(model, "for_truths", "__call__")
    )


def evaluate(
    model: Any, states: Array, timestamp: datetime, sensor: Any, metadata: Metadata | None = None
) -> Array:
    """The probabilities (N,) that a number or a model gives."""
    if not callable(model):
        return np.full(len(states), float(model))
    if metadata is not None and _reads_truths(model):
        result = np.asarray(model.for_truths(states, timestamp, sensor, metadata), dtype=float)
    else:
        result = np.asarray(model(states, timestamp, sensor), dtype=float)
    if result.shape not in ((), (len(states),)) or not ((result >= 0) & (result <= 1)).all():
        raise ValueError(
            f"{getattr(model, '__name__', type(model).__name__)} must return one probability from 0 to 1 "
            f"for each of the {len(states)} states, not {result!r}"
        )
    return np.full(len(states), result)


class DetectionProbability(Base):
    """Base of the models of how likely a sensor is to detect an object that is in its view.

    Any callable with the same arguments serves as a model. This base adds YAML, multiplication with
    ``*``, and :meth:`for_truths`.
    """

    @abstractmethod
    def __call__(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        """The probabilities (N,) for (N, n) states. Each must depend on its own state alone."""

    def for_truths(self, states: Array, timestamp: datetime, sensor: Any, metadata: Metadata) -> Array:
        """The same for true objects, given the metadata of each. Only a simulated sensor calls this."""
        return self(states, timestamp, sensor)

    def __mul__(self, other: ProbabilityModel) -> "ProductDetectionProbability":
        return ProductDetectionProbability([self, other])

    __rmul__ = __mul__


class ConstantDetectionProbability(DetectionProbability):
    """The same probability for every state."""

    probability: float = Property(doc="From 0 to 1.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        checked(self.probability, "probability")

    def __call__(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        return np.full(len(states), float(self.probability))


class ProductDetectionProbability(DetectionProbability):
    """Independent conditions that must all be met."""

    factors: Sequence[ProbabilityModel] = Property(doc="Models or numbers.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.factors = [checked(factor, "each factor") for factor in self.factors]

    def __call__(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        return self.for_truths(states, timestamp, sensor, None)

    def for_truths(self, states: Array, timestamp: datetime, sensor: Any, metadata: Metadata | None) -> Array:
        result = np.ones(len(states))
        for factor in self.factors:
            result *= evaluate(factor, states, timestamp, sensor, metadata)
        return result
