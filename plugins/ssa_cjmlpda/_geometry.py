"""From a state at a window's start to its measurements, for many states at once."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToBearingRange
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from stonesoup_ssa.astro import as_utc, to_seconds
from stonesoup_ssa.models import OrbitTransitionModel, SiteMeasurementModel, array_model, stands_in
from stonesoup_ssa.numerics import Array, floats, wrapped_difference

from ._frames import Frame

_STEP = 1e-5  # Of central differences, as a share of the bounds.
_PLANAR = {Cartesian2DToBearing: 1, CartesianToBearingRange: 2}


def _holder(points: Array, time: datetime) -> State:
    return State(np.array(points.T).view(StateVectors), time)


def measure(model: Any, points: Array, time: datetime) -> Array:
    """Noise-free measurements (K, m) of (K, n) states."""
    if isinstance(model, SiteMeasurementModel):
        return array_model(model).measure(points[None], np.array([to_seconds(time)]))[0]
    size = _PLANAR.get(type(model))
    plain = size and stands_in(model, type(model), "function", "_function")
    if plain and not any(map(float, model.rotation_offset.flat)):
        east, north = (points[:, list(model.mapping)] - np.asarray(model.translation_offset, float).T).T[:2]
        return np.column_stack([np.arctan2(north, east), np.hypot(east, north)][:size])
    return np.asarray(model.function(_holder(points, time)), dtype=float).reshape(-1, len(points)).T


def origin_at(origin: Any, time: datetime, size: int) -> Array:
    """The state (n,) that bounds are relative to. A path is interpolated between its states."""
    if origin is None:
        return np.zeros(size)
    if callable(origin):
        value = origin(time)
    elif (value := next((state for state in origin.states if state.timestamp == time), None)) is None:
        seconds = [(as_utc(state.timestamp) - as_utc(time)).total_seconds() for state in origin.states]
        if not seconds[0] <= 0 <= seconds[-1]:
            raise ValueError(f"The path in bounds_origin does not cover {time}")
        rows = np.hstack([state.state_vector for state in origin.states]).astype(float)
        value = [np.interp(0.0, seconds, row) for row in rows]
    vector = np.asarray(getattr(value, "state_vector", value), dtype=float).ravel()
    if len(vector) != size:
        raise ValueError(f"bounds_origin must give {size} values, like the state, not {len(vector)}")
    return vector


class Motion:
    """A transition model without its noise."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._matrices: dict[timedelta, Array] = {}

    def carry(self, points: Array, start: datetime, times: Sequence[datetime]) -> Array:
        """Where (K, n) states are at each of F times: (F, K, n)."""
        if isinstance(self.model, OrbitTransitionModel):
            ends = np.array([to_seconds(time) for time in times])
            copies = np.tile(points, (len(times), 1, 1))
            return array_model(self.model).propagate(copies, np.full(len(times), to_seconds(start)), ends)
        moved = np.empty((len(times), *points.shape))
        for index, time in enumerate(times):
            if time != start:
                points = self._step(points, start, time - start)
            moved[index], start = points, time
        return moved

    def noise(self, path: Array, transitions: Array, start: datetime, times: Sequence[datetime]) -> Array:
        """The process noise (F, n, n) gathered from the start along a path (F, n)."""
        if isinstance(self.model, OrbitTransitionModel):
            intervals = np.array([(time - start).total_seconds() for time in times])
            return array_model(self.model).noise_covars(path, intervals)
        covars, before = [np.zeros(transitions.shape[1:])], np.eye(path.shape[1])
        for time, transition in zip(times, transitions, strict=True):
            step = transition @ np.linalg.pinv(before)
            added = (
                np.asarray(self.model.covar(time_interval=abs(time - start)), float) if time != start else 0.0
            )
            covars.append(step @ covars[-1] @ step.T + added)
            start, before = time, transition
        return np.array(covars[1:])

    def _step(self, points: Array, start: datetime, interval: timedelta) -> Array:
        if not stands_in(self.model, LinearModel, "function"):
            return np.asarray(self.model.function(_holder(points, start), time_interval=interval), float).T
        if interval not in self._matrices:
            if len(self._matrices) > 1000:
                self._matrices.clear()
            self._matrices[interval] = np.asarray(self.model.matrix(time_interval=interval), dtype=float).T
        return points @ self._matrices[interval]


class Geometry:
    """One window's map from *places*, which are states scaled so that the bounds are the unit cube."""

    def __init__(
        self, motion: Motion, frames: Sequence[Frame], start: datetime, low: Array, width: Array
    ) -> None:
        self.motion, self.frames, self.start, self.low, self.width = motion, frames, start, low, width
        if len({len(frame.wraps) for frame in frames}) > 1:
            raise ValueError("All the measurements in a window must have the same number of values")
        self.times = [frame.time for frame in frames]
        self.wraps = np.any([frame.wraps for frame in frames], axis=0)
        self.noise = np.array([frame.noise for frame in frames])
        self.sigmas = np.sqrt(self.noise.diagonal(axis1=1, axis2=2))

    def states(self, places: Array) -> Array:
        return self.low + places * self.width

    def project(self, places: Array) -> Array:
        """The measurements (K, F, m) of (K, n) places."""
        moved = self.motion.carry(self.states(places), self.start, self.times)
        seen = [measure(f.model, points, f.time) for f, points in zip(self.frames, moved, strict=True)]
        return np.stack(seen, axis=1)

    def linearise(self, places: Array, central: bool = True) -> tuple[Array, Array]:
        """The measurements (K, F, m) of places, and their derivatives (K, F, m, n)."""
        count, size = places.shape
        steps = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)][: 2 + central])
        seen = self.project((steps[:, None] + places).reshape(-1, size))
        seen = seen.reshape(len(steps), count, *seen.shape[1:])
        slopes = wrapped_difference(seen[1 : size + 1], seen[size + 1 :] if central else seen[0], self.wraps)
        return floats(seen[0]), floats(np.moveaxis(slopes, 0, -1) / (_STEP * (1 + central)))

    def path(self, place: Array, times: Sequence[datetime]) -> tuple[Array, Array, Array]:
        """A place's states (F, n), transition matrices and gathered process noise (F, n, n) at some times."""
        size = len(place)
        steps = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        moved = self.motion.carry(self.states(place + steps), self.start, times)
        transitions = (moved[:, 1 : size + 1] - moved[:, size + 1 :]).mT / (2 * _STEP * self.width)
        return moved[:, 0], transitions, self.motion.noise(moved[:, 0], transitions, self.start, times)
