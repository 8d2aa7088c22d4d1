"""The components of an intensity, as Stone Soup states and as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import TaggedWeightedGaussianState
from stonesoup.types.update import Update

from stonesoup_ssa.models import stack_gaussians, typed_like
from stonesoup_ssa.numerics import Array

BIRTH = TaggedWeightedGaussianState.BIRTH


class LabelledGaussianState(TaggedWeightedGaussianState):
    """One component of an intensity. All those that describe one object share a label."""

    label: str = Property(default=None, doc="The object's name, which its track takes as its id.")
    existence: float = Property(default=1.0, doc="The probability that the labelled object exists.")
    belief: Array = Property(default=None, doc="Probabilities of the cases of a learning detection model.")


class LabelledGaussianStatePrediction(Prediction, LabelledGaussianState):
    """A predicted component."""

    interval: timedelta = Property(default=None, doc="How far it was predicted.")


class LabelledGaussianStateUpdate(Update, LabelledGaussianState):
    """A component that took a detection, or was born of one."""


def is_birth(component: Any) -> bool:
    """Whether this is a stock tracker's ``birth_component``, which lasts for one scan."""
    return component.tag == BIRTH and getattr(component, "label", None) is None


def objects(values: Sequence[Any]) -> Array:
    """A flat array of any objects, sequences included."""
    return np.fromiter(values, dtype=object, count=len(values))


def numbered(keys: Any) -> tuple[Array, list[Any]]:
    """A number for each key, and the distinct keys in order of first appearance."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int), list(numbers)


@dataclass
class Intensity:
    """N components. ``beliefs`` is (N, K), with K zero where nothing is learnt."""

    weights: Array
    means: Array
    covars: Array
    timestamps: Array
    labels: Array
    existences: Array
    beliefs: Array
    hypotheses: Array

    @classmethod
    def of(cls, components: Sequence[Any], initial_belief: Array | None = None) -> Self:
        """Pack components. A stock one is labelled by its tag, and exists as surely as its weight says."""
        weights = np.array([each.weight for each in components], dtype=float)
        means, covars = stack_gaussians(components) if components else (np.zeros((0, 0)), np.zeros((0, 0, 0)))
        held = [getattr(each, "belief", None) for each in components]
        if initial_belief is None:
            initial_belief = next((each for each in held if each is not None), np.zeros(0))
        beliefs = np.tile(initial_belief, (len(held), 1))
        if known := [index for index, each in enumerate(held) if each is not None]:
            beliefs[known] = [held[index] for index in known]
        existences = np.array([getattr(each, "existence", np.nan) for each in components], dtype=float)
        return cls(
            weights,
            means,
            covars,
            objects([each.timestamp for each in components]),
            objects([getattr(each, "label", None) or each.tag for each in components]),
            np.where(np.isnan(existences), np.minimum(weights, 1), existences),
            beliefs,
            objects([getattr(each, "hypothesis", None) for each in components]),
        )

    def take(self, indices: Array) -> Self:
        """A copy of some of the components."""
        return type(self)(*(getattr(self, field.name)[indices] for field in fields(self)))

    def states(
        self, like: Any = None, tags: Sequence[str] | None = None, intervals: Sequence[Any] | None = None
    ) -> list[Any]:
        """Unpack, with the angle types of the state ``like``. With ``intervals`` they are predictions."""
        vectors = [mean.view(StateVector) for mean in self.means[..., None]]
        if like is not None and like.state_vector.dtype == object:
            vectors = [typed_like(like.state_vector, mean) for mean in self.means]
        count, states = len(self.weights), []
        for vector, covar, time, weight, tag, label, existence, belief, hypothesis, interval in zip(
            vectors,
            self.covars,
            self.timestamps,
            self.weights.tolist(),
            self.labels if tags is None else tags,
            self.labels,
            self.existences.tolist(),
            self.beliefs if self.beliefs.shape[1] else [None] * count,
            self.hypotheses,
            [None] * count if intervals is None else intervals,
            strict=True,
        ):
            # The constructors' checks would cost more than all the rest of a scan.
            values = {
                "_property_state_vector": vector,
                "_property_covar": covar.view(CovarianceMatrix),
                "_property_timestamp": time,
                "_property_weight": weight,
                "_property_tag": tag,
                "_property_label": None if label == BIRTH else label,
                "_property_existence": existence,
                "_property_belief": belief,
            }
            kind: type = LabelledGaussianState
            if intervals is not None:
                kind = LabelledGaussianStatePrediction
                values.update(
                    _property_interval=interval, _property_transition_model=None, _property_prior=None
                )
            elif hypothesis is not None:
                kind, values["_property_hypothesis"] = LabelledGaussianStateUpdate, hypothesis
            state: Any = object.__new__(kind)
            state.__dict__ = values
            states.append(state)
        return states
