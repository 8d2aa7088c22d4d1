"""Where a state at the middle of a batch puts a target in each scan, for any transition model."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.models.base import LinearModel

from stonesoup_ssa.astro import POSITION
from stonesoup_ssa.models import DeterministicMotion
from stonesoup_ssa.numerics import Array, floats, symmetrise
from stonesoup_ssa.sensors import Telescope

from ._frames import AngleFrame
from ._likelihood import CENTRE, ORIGIN
from ._optics import overridden


def _velocities(model: Any, rows: Sequence[int]) -> list[int]:
    """The row of each position's velocity: the next, unless a linear model shows that it is another."""
    if not isinstance(model, LinearModel):
        return [row + 1 for row in rows]
    matrix = np.abs(floats(model.matrix(time_interval=timedelta(seconds=1))))
    np.fill_diagonal(matrix, 0)
    return [row + 1 if matrix[row, row + 1 : row + 2].any() else int(matrix[row].argmax()) for row in rows]


def _layout(model: Any, mapping: Sequence[int] | None) -> list[int]:
    """The rows of x, vx, y, vy, z and vz."""
    size = int(model.ndim_state)
    usual = [range(0, size, size // 3), range(3)] if size % 3 == 0 else []
    for rows in usual if mapping is None else [[int(row) for row in mapping]]:
        if len(rows) == 3 and set(rows) <= set(range(size)):
            columns = [row for pair in zip(rows, _velocities(model, rows), strict=True) for row in pair]
            if len(set(columns) & set(range(size))) == 6:
                return columns
    raise ValueError(
        "ML-PMHT needs a transition model in three dimensions, and a mapping that names the three rows of "
        f"position. In a non-linear model each is followed by its velocity. This state has {size} values."
    )


class ApparentMotion(DeterministicMotion):
    """A target's path in three dimensions as sensors see it: equation 1, for any transition model."""

    def __init__(self, model: Any, mapping: Sequence[int] | None) -> None:
        super().__init__(model)
        self.size, self.columns = int(model.ndim_state), _layout(model, mapping)
        self.rows = self.columns[POSITION]

    def predict(
        self, state: Array, covar: Array, epoch: datetime, times: Sequence[datetime]
    ) -> tuple[Array, Array]:
        """A Gaussian's means (T, n) and covariances (T, n, n) at each time, with process noise."""
        moved, matrices = self.linearise(state, epoch, times)
        return moved, symmetrise(matrices @ covar @ matrices.mT + self.noise_covars(moved, epoch, times))

    def apparent(self, state: Array, epoch: datetime, frames: Sequence[AngleFrame]) -> tuple[Array, Array]:
        """Offsets (S, 3) and bases (S, 3, n) that give the apparent position, exactly at ``state``.

        A telescope's light time, aberration, refraction and biases go into the offsets, and so does
        whatever a model's own function adds to the plain geometry.
        """
        moved, matrices = self.linearise(state, epoch, [frame.time for frame in frames])
        positions, bases = moved[:, self.rows], floats(matrices[:, self.rows])
        for index, frame in enumerate(frames if state.any() else ()):
            if overridden(frame.optics.model):
                whole = frame.optics.model.ndim_state == self.size and not isinstance(frame.sensor, Telescope)
                seen = moved[index] if whole else moved[index, self.columns]
                line = frame.optics.sees(seen[None], frame.time)
            elif isinstance(frame.sensor, Telescope):
                line = frame.sensor.lines_of_sight(moved[index, self.columns][None], frame.time)
            else:
                continue
            origin = frame.pose[ORIGIN]
            positions[index] = origin + line[0] * np.linalg.norm(positions[index] - origin)
        return floats(positions - bases @ state), bases

    def reference(self, epoch: datetime, frames: Sequence[AngleFrame]) -> Array:
        """The state about which a search is linearised: the one nearest the centres of the fields."""
        state = np.zeros(self.size)
        displaced = (isinstance(each.sensor, Telescope) or overridden(each.optics.model) for each in frames)
        if self.linear and not any(displaced):
            return state
        times = [frame.time for frame in frames]
        origins, centres = (np.array([frame.pose[row] for frame in frames]) for row in (ORIGIN, CENTRE))
        across = np.eye(3) - centres[:, :, None] * centres[:, None]
        positions = np.zeros((len(frames), 3))
        bases = np.array([np.kron(np.eye(3), [1, (time - epoch).total_seconds()]) for time in times])
        for _ in range(4):  # Steps of least norm, since one sensor leaves the range undetermined.
            misses = across @ (origins - positions)[..., None]
            state[self.columns] += np.linalg.lstsq((across @ bases).reshape(-1, 6), misses.ravel())[0]
            moved, matrices = self.linearise(state, epoch, times)
            positions, bases = moved[:, self.rows], matrices[:, self.rows][..., self.columns]
        return state
