"""Where a state at the middle of a batch puts a target in each scan, for any transition model."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.types.state import State

from stonesoup_ssa.astro import to_seconds
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.numerics import Array, floats, symmetrise
from stonesoup_ssa.sensors import Telescope

from ._frames import CENTRE, ORIGIN, Frame

_MOST_KEPT = 4096


class Motion:
    """A transition model without its noise. Velocity follows each row of position."""

    def __init__(self, model: Any, mapping: Sequence[int] | None) -> None:
        self.model, self.size = model, int(model.ndim_state)
        if mapping is None and self.size % 3 == 0:
            mapping = range(0, self.size, self.size // 3)
        self.rows = list(() if mapping is None else mapping)
        self.columns = [row + offset for row in self.rows for offset in (0, 1)]
        if len(self.rows) != 3 or len(set(self.columns) & set(range(self.size))) != 6:
            raise ValueError(
                "ML-PMHT needs a transition model in three dimensions, and a mapping that names the three "
                f"rows of position, each followed by its velocity. This state has {self.size} values."
            )
        self.linear = isinstance(model, LinearModel)
        self._kept: dict[timedelta, tuple[Array, Array]] = {}

    def _matrices(self, interval: timedelta) -> tuple[Array, Array]:
        if interval not in self._kept:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            matrix = floats(self.model.matrix(time_interval=interval))
            noise = floats(self.model.covar(time_interval=abs(interval)))
            self._kept[interval] = matrix, noise if interval >= timedelta(0) else matrix @ noise @ matrix.T
        return self._kept[interval]

    def move(self, state: Array, epoch: datetime, times: Sequence[datetime]) -> tuple[Array, Array]:
        """The state (T, n) at each time, and its derivative (T, n, n) by the state at the epoch."""
        if self.linear:
            matrices = np.array([self._matrices(time - epoch)[0] for time in times])
            return matrices @ state, matrices
        if isinstance(self.model, OrbitTransitionModel):
            ends = np.array([to_seconds(time) for time in times])
            starts = np.full(len(times), to_seconds(epoch))
            return self.model.linearise(np.tile(state, (len(times), 1)), starts, ends)
        prior = State(state, timestamp=epoch)
        moved = [self.model.function(prior, time_interval=time - epoch) for time in times]
        slopes = [self.model.jacobian(prior, time_interval=time - epoch) for time in times]
        return floats(moved)[..., 0], floats(slopes)

    def carry(
        self, state: Array, covar: Array, epoch: datetime, times: Sequence[datetime]
    ) -> tuple[Array, Array]:
        """A Gaussian's means (T, n) and covariances (T, n, n) at each time, with process noise."""
        moved, matrices = self.move(state, epoch, times)
        return moved, symmetrise(matrices @ covar @ matrices.mT + self._noise(moved, epoch, times))

    def _noise(self, moved: Array, epoch: datetime, times: Sequence[datetime]) -> Array:
        """The process noise (T, n, n) between the epoch and each time."""
        if self.linear:
            return np.array([self._matrices(time - epoch)[1] for time in times])
        if isinstance(self.model, OrbitTransitionModel):
            return self.model.noise_covars(moved, floats([(time - epoch).total_seconds() for time in times]))
        return floats([self.model.covar(time_interval=abs(time - epoch)) for time in times])

    def linearise(self, state: Array, epoch: datetime, frames: Sequence[Frame]) -> tuple[Array, Array]:
        """Offsets (S, 3) and bases (S, 3, n) that give the apparent position, exactly at ``state``.

        A telescope's light time, aberration, refraction and biases go into the offsets.
        """
        moved, matrices = self.move(state, epoch, [frame.time for frame in frames])
        positions, bases = moved[:, self.rows], floats(matrices[:, self.rows])
        for index, frame in enumerate(frames):
            if isinstance(frame.sensor, Telescope) and state.any():
                line = frame.sensor.lines_of_sight(moved[index, self.columns][None], frame.time)[0]
                origin = frame.pose[ORIGIN]
                positions[index] = origin + line * np.linalg.norm(positions[index] - origin)
        return floats(positions - bases @ state), bases

    def reference(self, epoch: datetime, frames: Sequence[Frame]) -> Array:
        """The state about which a search is linearised: the one nearest the centres of the fields."""
        state = np.zeros(self.size)
        if self.linear and not any(isinstance(frame.sensor, Telescope) for frame in frames):
            return state
        times = [frame.time for frame in frames]
        origins, centres = (np.array([frame.pose[row] for frame in frames]) for row in (ORIGIN, CENTRE))
        across = np.eye(3) - centres[:, :, None] * centres[:, None]
        positions = np.zeros((len(frames), 3))
        bases = np.array([np.kron(np.eye(3), [1, (time - epoch).total_seconds()]) for time in times])
        for _ in range(4):
            misses = across @ (origins - positions)[..., None]
            state[self.columns] += np.linalg.lstsq((across @ bases).reshape(-1, 6), misses.ravel())[0]
            moved, matrices = self.move(state, epoch, times)
            positions, bases = moved[:, self.rows], matrices[:, self.rows][..., self.columns]
        return state
