"""The components of an intensity, as Stone Soup states and as arrays."""

from collections import UserList
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from functools import cached_property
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


def objects(values: Sequence[Any]) -> Array:
    """A flat array of any objects, sequences included."""
    return np.fromiter(values, dtype=object, count=len(values))


def numbered(keys: Any) -> tuple[Array, list[Any]]:
    """A number for each key, and the distinct keys in order of first appearance."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int), list(numbers)


@dataclass
class Intensity:
    """N components. ``beliefs`` is (N, K), with K zero where nothing is learnt.

    ``intervals`` is how far each has been predicted, where that is known.
    """

    weights: Array
    means: Array
    covars: Array
    timestamps: Array
    labels: Array
    existences: Array
    beliefs: Array
    hypotheses: Array
    intervals: Array

    @classmethod
    def of(cls, components: Sequence[Any]) -> "Intensity":
        """Pack components. A stock one is labelled by its tag, and exists as surely as its weight says."""
        if isinstance(components, Unpacked) and components.packed is not None:
            return components.packed.take(slice(None))
        components = list(components)
        values = [vars(each) for each in components]

        def column(name: str) -> list[Any]:
            key = f"_property_{name}"
            return [each.get(key) for each in values]

        weights = np.array(column("weight"), dtype=float)
        existences = np.array(column("existence"), dtype=float)
        means, covars = stack_gaussians(components) if components else (np.zeros((0, 0)), np.zeros((0, 0, 0)))
        held = column("belief")
        known = [index for index, each in enumerate(held) if each is not None]
        beliefs = np.zeros((len(held), len(held[known[0]]) if known else 0))
        if known:
            beliefs[known] = [held[index] for index in known]
        return cls(
            weights,
            means,
            covars,
            objects(column("timestamp")),
            objects([label or tag for label, tag in zip(column("label"), column("tag"), strict=True)]),
            np.where(np.isnan(existences), np.minimum(weights, 1), existences),
            beliefs,
            objects(column("hypothesis")),
            objects(column("interval")),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One intensity of all the parts' components."""
        parts = [part for part in parts if len(part.weights)] or parts[:1]
        width = max(part.beliefs.shape[1] for part in parts)
        parts = [
            part
            if part.beliefs.shape[1] == width
            else replace(part, beliefs=np.zeros((len(part.weights), width)))
            for part in parts
        ]
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def take(self, indices: Any) -> Self:
        """A copy of some of the components."""
        return type(self)(*(getattr(self, field.name)[indices].copy() for field in fields(self)))

    def moved(self, means: Array, covars: Array, **changes: Any) -> Self:
        """The same components with other Gaussians, which took no detection unless ``changes`` says so."""
        return replace(
            self, means=means, covars=covars, **{"hypotheses": np.full(len(means), None)} | changes
        )

    def states(self, like: Any = None, tags: Any = None, predicted: bool = False) -> list[Any]:
        """Unpack, with the angle types of the state ``like``."""
        typed = like is not None and like.state_vector.dtype == object
        states = []
        for mean, covar, time, weight, tag, label, existence, belief, hypothesis, interval in zip(
            self.means[..., None],
            self.covars,
            self.timestamps,
            self.weights.tolist(),
            self.labels if tags is None else tags,
            self.labels,
            self.existences.tolist(),
            self.beliefs if self.beliefs.shape[1] else [None] * len(self.weights),
            self.hypotheses,
            self.intervals,
            strict=True,
        ):
            # The constructors' checks would cost more than all the rest of a scan.
            values = {
                "_property_state_vector": typed_like(like.state_vector, mean)
                if typed
                else mean.view(StateVector),
                "_property_covar": covar.view(CovarianceMatrix),
                "_property_timestamp": time,
                "_property_weight": weight,
                "_property_tag": tag,
                "_property_label": None if label == BIRTH else label,
                "_property_existence": existence,
                "_property_belief": belief,
            }
            if tag != BIRTH:  # A track's state must not keep the whole intensity alive.
                for name in "_property_state_vector", "_property_covar":
                    values[name] = values[name].copy()
            kind: type = LabelledGaussianState
            if predicted:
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


class Unpacked(UserList):
    """A list that is made from an intensity only if someone looks. Our own components read the arrays."""

    def __init__(
        self,
        items: Any = None,
        packed: Intensity | None = None,
        like: Any = None,
        each: Callable | None = None,
    ) -> None:
        self._packed, self.like, self._each = packed, like, each
        if packed is None:
            super().__init__(items)

    @property
    def packed(self) -> Intensity | None:
        """The arrays, until the list has been made and so may have been changed."""
        return None if "data" in vars(self) else self._packed

    @cached_property
    def data(self) -> list[Any]:  # type: ignore[override]
        assert self._packed is not None
        states = self._packed.states(self.like, predicted=self._each is not None)
        return states if self._each is None else [self._each(state) for state in states]

    def __copy__(self) -> "Unpacked":
        return Unpacked(self.data)
