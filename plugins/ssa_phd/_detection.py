"""Which model of detection probability applies to a scan, and what it says of each component."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self

import numpy as np

from stonesoup_ssa.models import ProductDetectionProbability, stands_in
from stonesoup_ssa.numerics import Array

from ._types import Intensity


def check_detection_probability(model: Any, name: str) -> None:
    """Refuse what is neither None, a probability nor a model."""
    try:
        ProductDetectionProbability([] if model is None else [model])
    except ValueError:
        raise ValueError(
            f"{name} must be a number from 0 to 1, or a callable (states, timestamp, sensor), not {model!r}"
        ) from None


def _ask_sensor(states: Array, timestamp: datetime, sensor: Any) -> Array:
    return np.asarray(sensor.detection_probabilities(states, timestamp))


@dataclass(frozen=True)
class ScanDetectionModel:
    """A model of detection for one scan. ``model`` is None where the pointing is unknown."""

    model: Any
    sensor: Any
    timestamp: datetime
    within_view: bool

    @classmethod
    def choose(cls, updater: Any, sensor: Any, timestamp: datetime) -> Self:
        """The updater's override, or else the sensor's model, or else the updater's fallback."""
        own = getattr(sensor, "detection_probability", None)
        if own is not None and not stands_in(sensor, None, "detection_probabilities"):
            own = _ask_sensor if hasattr(sensor, "detection_probabilities") else own
        models = updater.detection_probability, own
        model = next((each for each in models if each is not None), updater.prob_detection)
        return cls(model, sensor, timestamp, updater.within_view and hasattr(sensor, "in_view"))

    @property
    def known(self) -> bool:
        return self.model is not None

    @property
    def initial_belief(self) -> Array | None:
        """None unless the model learns. One whose ``__call__`` alone is overridden is simply called."""
        learns = hasattr(self.model, "conditional") and stands_in(self.model, "conditional", "__call__")
        return np.asarray(self.model.initial_belief) if learns else None

    def believing(self, components: Intensity) -> Intensity:
        """A copy in which those that have no belief yet, where the model needs one, have the initial one."""
        if (initial := self.initial_belief) is None:
            return replace(components)
        beliefs = np.tile(initial, (len(components.weights), 1))
        if components.beliefs.shape == beliefs.shape:
            totals = components.beliefs.sum(axis=1, keepdims=True)
            np.divide(components.beliefs, totals, out=beliefs, where=totals > 0)
        return replace(components, beliefs=beliefs)

    def detect(self, components: Intensity) -> Array:
        """Each component's probability of detection. Its belief becomes that given a detection."""
        return self._weigh(components, True) if self.known else np.ones(len(components.weights))

    def miss(self, components: Intensity) -> Array:
        """Each component's probability of detection. Its belief becomes that given a miss."""
        if not self.known:
            return np.zeros(len(components.weights))
        return self._weigh(components, False)

    def _weigh(self, components: Intensity, detected: bool) -> Array:
        means, learning = components.means, self.initial_belief is not None
        cases = np.zeros((len(means), components.beliefs.shape[1] if learning else 1))
        shown = np.arange(len(means))
        if self.within_view and len(means):
            shown = shown[self.sensor.in_view(means, self.timestamp)]
        if len(shown) and learning:
            cases[shown] = self.model.conditional(means[shown], self.timestamp, self.sensor)
        elif len(shown):  # The product checks what a plain callable returns.
            cases[shown, 0] = ProductDetectionProbability([self.model])(
                means[shown], self.timestamp, self.sensor
            )
        if not learning:
            return cases[:, 0]
        probabilities = np.minimum((components.beliefs * cases).sum(axis=1), 1)
        beliefs = components.beliefs * (cases if detected else 1 - cases)
        totals = beliefs.sum(axis=1, keepdims=True)
        components.beliefs = np.divide(beliefs, totals, out=components.beliefs.copy(), where=totals > 0)
        return probabilities
