"""Evaluate any model on many states at once.

A model with array methods is called once. Any other, and any subclass that overrides what those would
bypass, goes through Stone Soup's ``function``. A component written on these classes works with every model.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from copy import copy
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.array import StateVector
from stonesoup.types.state import State

from .._kernel import Array
from .._overrides import stands_in
from .._sharing import portions, share
from ..astro import as_utc, to_seconds
from ..numerics import transform_covar, wrapped_difference
from ._array_model import covar_with
from ._measurement import OrbitStateMeasurement, SiteMeasurementModel
from ._mistakes import SAMPLE, doubt_states
from ._states import check_size, timestamp_of, typed_like, wrapping_rows
from ._transition import OrbitTransitionModel

_LEAST_SENT_S = 5e5  # Less orbital motion than this takes no longer than sending it to a worker.


def _seconds(timestamps: Sequence[datetime]) -> Array:
    return np.array(list(map(to_seconds, timestamps)))


def propagate(model: OrbitTransitionModel, points: Array, start: Array, end: Array) -> Array:
    return model.propagate(points, start, end)


def _with_points(state: State, points: Array) -> State:
    """A shallow copy of a state that holds ``points`` (M, n) as its columns."""
    holder = object.__new__(type(state))
    holder.__dict__.update(state.__dict__)
    holder.state_vector = typed_like(state.state_vector, points.T)
    return holder


def _batch_key(model: Any) -> Hashable:
    """A subclass may have settings that the inherited key does not hold, and then shares no batch."""
    alike = stands_in(model, "batch_key", "function", "measure", "matrix", "jacobian")
    return model.batch_key if alike else id(model)


class TransitionBatch:
    """One transition model, applied to N priors that each go to a time of their own."""

    def __init__(
        self, model: TransitionModel, priors: Sequence[State], timestamps: Sequence[Any], **kwargs: Any
    ) -> None:
        self._model, self._priors, self._kwargs = model, priors, kwargs
        self._starts, self._ends = [prior.timestamp for prior in priors], timestamps
        if len(priors) != len(timestamps):
            raise ValueError(f"Give one timestamp for each prior, not {len(timestamps)} for {len(priors)}")
        self._batched = isinstance(model, OrbitTransitionModel)
        if self._batched:
            if None in self._starts or None in timestamps:
                raise ValueError(
                    f"{type(model).__name__} needs a timestamp on the prior and one to predict to"
                )
            self._start, self._end = _seconds(self._starts), _seconds(timestamps)
            for prior in priors[:SAMPLE]:
                model._check_state(prior)

    @cached_property
    def intervals(self) -> list[timedelta | None]:
        """How far each prior goes, or None where a time is missing."""
        return [
            None if start is None or end is None else as_utc(end) - as_utc(start)
            for start, end in zip(self._starts, self._ends, strict=True)
        ]

    def propagate(self, points: Array) -> Array:
        """Move (N, M, n) points."""
        if self._batched and stands_in(self._model, None, "function"):
            given = points, self._start, self._end
            if (parts := portions(len(points), 2)) and np.abs(self._end - self._start).sum() > _LEAST_SENT_S:
                calls = [
                    (self._model.for_states(self._priors[p]), *(each[p] for each in given)) for p in parts
                ]
                return np.concatenate(share(propagate, calls))
            return self._model.for_states(self._priors).propagate(*given)
        moved = [
            self._model.function(_with_points(prior, block), time_interval=interval, **self._kwargs)
            for prior, block, interval in zip(self._priors, points, self.intervals, strict=True)
        ]
        return np.array(moved, dtype=float).mT

    def noise(self, end_means: Array) -> Array:
        """The process noise (N, n, n), given where the means end."""
        if self._batched and stands_in(self._model, None, "covar"):
            return self._model.noise_covars(end_means, self._end - self._start)
        if self._batched:
            steps = zip(self._priors, self.intervals, strict=True)
            return np.array(
                [covar_with(self._model, step, {"prior": s}, **self._kwargs) for s, step in steps]
            )
        covars = {each: self._model.covar(time_interval=each, **self._kwargs) for each in set(self.intervals)}
        return np.array([covars[interval] for interval in self.intervals], dtype=float)


class MeasurementBatch:
    """Measurement models that differ at most in their noise, each applied to one of N states.

    Measurements are compared in *local* coordinates about a reference. For a stock model those are
    plain differences, wrapped in the rows that hold angles.
    """

    def __init__(self, models: Sequence[MeasurementModel], states: Sequence[State], **kwargs: Any) -> None:
        self._models, self._states, self._kwargs = models, states, kwargs
        self._model = model = models[0]
        check_size(model, states[0].ndim)
        self._on_sky = isinstance(model, SiteMeasurementModel)
        if self._on_sky:
            self._seconds = _seconds(list(map(timestamp_of, states, models)))
            model._check_state(states[0])
        else:
            self._template = model.function(_with_points(states[0], states[0].state_vector.T.astype(float)))
            self._wraps = wrapping_rows(self._template)

    @staticmethod
    def group(models: Sequence[MeasurementModel]) -> list[Array]:
        """The indices of the models that can share a batch."""
        if len(set(map(id, models))) == 1:
            return [np.arange(len(models))]
        members: dict[Hashable, list[int]] = defaultdict(list)
        keys: dict[int, Hashable] = {}
        for index, model in enumerate(models):
            if id(model) not in keys:
                keys[id(model)] = _batch_key(model)
            members[keys[id(model)]].append(index)
        return [np.array(indices) for indices in members.values()]

    def take(self, indices: Array) -> "MeasurementBatch":
        """The batch of some of the states."""
        part = copy(self)
        part._models, part._states = [self._models[i] for i in indices], [self._states[i] for i in indices]
        if self._on_sky:
            part._seconds = self._seconds[indices]
        return part

    def measure(self, points: Array) -> Array:
        """Noise-free measurements (N, M, m) of points (N, M, n)."""
        if self._on_sky and stands_in(self._model, None, "function"):
            return self._model.measure(points, self._seconds)
        if stands_in(self._model, LinearGaussian, "function"):
            return points @ np.asarray(self._model.matrix(**self._kwargs), dtype=float).T
        seen = [
            self._model.function(_with_points(state, block), **self._kwargs)
            for state, block in zip(self._states, points, strict=True)
        ]
        return np.array(seen, dtype=float).mT

    def to_local(self, values: Array, references: Array) -> Array:
        """Offsets of (N, M, m) measurements from (N, m) references."""
        if self._on_sky:
            return self._model.to_local(values, references)
        return wrapped_difference(values, references[:, None], self._wraps)

    def from_local(self, offsets: Array, references: Array) -> Array:
        """The inverse of :meth:`to_local`."""
        return self._model.from_local(offsets, references) if self._on_sky else references[:, None] + offsets

    def local_jacobian(self, references: Array) -> Array:
        """The derivative (N, m, m) of local coordinates by the measurement's own. It is lower triangular."""
        if self._on_sky:
            return self._model.local_jacobian(references)
        return np.eye(references.shape[1])[None].repeat(len(references), axis=0)

    def noise(self, values: Array, means: Array) -> Array:
        """The noise (N, m, m) of measurements (N, m) of states near ``means``, on their own local axes."""
        covars = np.array([model.covar(**self._kwargs) for model in self._models], dtype=float)
        if not self._on_sky:
            if isinstance(self._model, OrbitStateMeasurement) and values.shape[1] == 6:
                doubt_states(values)
            return covars
        covars = transform_covar(self.local_jacobian(values), covars)
        self._models[0]._check(values)
        timing = [model.time_sigma_s for model in self._models]
        if any(timing):
            timing_errors = np.array(timing)[:, None] * self._model.local_rates(means, self._seconds)
            predicted = self.measure(means[:, None])[:, 0]
            covars += self.carry(timing_errors[:, :, None] * timing_errors[:, None], predicted, values)
        return covars

    def carry(self, covars: Array, values: Array, references: Array) -> Array:
        """Covariances on the local axes at (N, m) values, turned onto those at nearby references."""
        if not self._on_sky:
            return covars
        return transform_covar(self._model.local_rotation(values, references), covars)

    def as_vector(self, values: Array) -> StateVector:
        """One measurement with the angle types that the model gives."""
        return self._model.as_vector(values) if self._on_sky else typed_like(self._template, values)
