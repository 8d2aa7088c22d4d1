"""From a state at a window's start to its measurements, for many states at once."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToBearingRange
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from stonesoup_ssa.astro import as_utc, to_seconds
from stonesoup_ssa.models import DeterministicMotion, SiteMeasurementModel, array_model, stands_in
from stonesoup_ssa.numerics import Array, floats, wrapped_difference

from ._frames import GatedFrame

_STEP = 1e-5  # Of central differences, as a share of the bounds: near the cube root of the rounding error.
_PLANAR = {Cartesian2DToBearing: 1, CartesianToBearingRange: 2}


def measure(model: Any, points: Array, time: datetime) -> Array:
    """Noise-free measurements (K, m) of (K, n) states."""
    if isinstance(model, SiteMeasurementModel):
        return array_model(model).measure(points[None], np.array([to_seconds(time)]))[0]
    size = _PLANAR.get(type(model))
    plain = size and stands_in(model, type(model), "function", "_function")
    if plain and not any(map(float, model.rotation_offset.flat)):
        east, north = (points[:, list(model.mapping)] - np.asarray(model.translation_offset, float).T).T[:2]
        return np.column_stack([np.arctan2(north, east), np.hypot(east, north)][:size])
    states = State(np.array(points.T).view(StateVectors), time)
    return np.asarray(model.function(states), dtype=float).reshape(-1, len(points)).T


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


class Geometry:
    """One window's measurements (2.24 and 2.9) of *points*: states scaled to make the bounds a unit cube."""

    def __init__(
        self,
        motion: DeterministicMotion,
        frames: Sequence[GatedFrame],
        start: datetime,
        low: Array,
        width: Array,
    ) -> None:
        self.motion, self.frames, self.start, self.low, self.width = motion, frames, start, low, width
        if len({len(frame.wraps) for frame in frames}) > 1:
            raise ValueError("All the measurements in a window must have the same number of values")
        self.times = [frame.time for frame in frames]
        self.wraps = np.any([frame.wraps for frame in frames], axis=0)
        self.noise = np.array([frame.noise for frame in frames])
        self.sigmas = np.sqrt(self.noise.diagonal(axis1=1, axis2=2))

    def states(self, points: Array) -> Array:
        return self.low + points * self.width

    def project(self, points: Array) -> Array:
        """The measurements (K, F, m) of (K, n) points."""
        moved = self.motion.propagate(self.states(points), self.start, self.times)
        seen = [measure(f.model, each, f.time) for f, each in zip(self.frames, moved, strict=True)]
        return np.stack(seen, axis=1)

    def linearise(self, points: Array, central: bool = True) -> tuple[Array, Array]:
        """The measurements (K, F, m) of points, and their Jacobians (K, F, m, n)."""
        count, size = points.shape
        steps = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)][: 2 + central])
        seen = self.project((steps[:, None] + points).reshape(-1, size))
        seen = seen.reshape(len(steps), count, *seen.shape[1:])
        jacobians = wrapped_difference(
            seen[1 : size + 1], seen[size + 1 :] if central else seen[0], self.wraps
        )
        return floats(seen[0]), floats(np.moveaxis(jacobians, 0, -1) / (_STEP * (1 + central)))

    def path(self, point: Array, times: Sequence[datetime]) -> tuple[Array, Array, Array]:
        """A point's states (F, n), transition matrices and gathered process noise (F, n, n) at some times."""
        size = len(point)
        steps = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        moved = self.motion.propagate(self.states(point + steps), self.start, times)
        transitions = (moved[:, 1 : size + 1] - moved[:, size + 1 :]).mT / (2 * _STEP * self.width)
        return moved[:, 0], transitions, self.motion.noise_covars(moved[:, 0], self.start, times, transitions)
