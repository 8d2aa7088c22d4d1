"""Trajectories without process noise, on which batch estimators are built."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from .._kernel import Array, floats
from .._overrides import stands_in
from ..astro import to_seconds
from ._array_model import array_model
from ._transition import OrbitTransitionModel

_MOST_KEPT = 4096  # Intervals whose matrices are cached. It is chosen, and affects only speed and memory.


def _seconds(epoch: datetime, times: Sequence[datetime]) -> tuple[Array, Array]:
    return np.full(len(times), to_seconds(epoch)), np.array([to_seconds(time) for time in times])


class DeterministicMotion:
    """Any transition model as a map from states at an epoch to T other times, with its noise kept apart.

    A linear model's matrices are cached, so do not change the model afterwards.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self._kept: dict[timedelta, tuple[Array, Array]] = {}

    @property
    def linear(self) -> bool:
        """Whether the model's matrix gives both its function and its Jacobian."""
        return stands_in(self.model, LinearModel, "function", "jacobian")

    def _matrices(self, interval: timedelta) -> tuple[Array, Array]:
        if interval not in self._kept:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            matrix = floats(self.model.matrix(time_interval=interval))
            noise = floats(self.model.covar(time_interval=abs(interval)))
            self._kept[interval] = matrix, noise if interval >= timedelta(0) else matrix @ noise @ matrix.T
        return self._kept[interval]

    def propagate(self, states: Array, epoch: datetime, times: Sequence[datetime]) -> Array:
        """Where (K, n) states are at each time: (T, K, n)."""
        if isinstance(self.model, OrbitTransitionModel):
            return array_model(self.model).propagate(
                np.tile(states, (len(times), 1, 1)), *_seconds(epoch, times)
            )
        moved, linear = np.empty((len(times), *states.shape)), self.linear
        for index, time in enumerate(times):
            if time != epoch and linear:
                states = states @ self._matrices(time - epoch)[0].T
            elif time != epoch:
                prior = State(np.array(states.T).view(StateVectors), epoch)
                states = np.asarray(self.model.function(prior, time_interval=time - epoch), float).T
            moved[index], epoch = states, time
        return moved

    def linearise(self, state: Array, epoch: datetime, times: Sequence[datetime]) -> tuple[Array, Array]:
        """One state (T, n) at each time, and the state transition matrices (T, n, n) from the epoch."""
        if self.linear:
            matrices = np.array([self._matrices(time - epoch)[0] for time in times])
            return matrices @ state, matrices
        if isinstance(self.model, OrbitTransitionModel):
            return array_model(self.model).linearise(np.tile(state, (len(times), 1)), *_seconds(epoch, times))
        prior = State(state, timestamp=epoch)
        moved = [self.model.function(prior, time_interval=time - epoch) for time in times]
        jacobians = [self.model.jacobian(prior, time_interval=time - epoch) for time in times]
        return floats(moved)[..., 0], floats(jacobians)

    def noise_covars(
        self, path: Array, epoch: datetime, times: Sequence[datetime], transitions: Array | None = None
    ) -> Array:
        """The process noise (T, n, n) between the epoch and each state of a path (T, n).

        Given the path's ``transitions`` (T, n, n), a stock model's noise is accumulated from each time to
        the next, as a filter would. Otherwise the model is asked for each whole interval.
        """
        if isinstance(self.model, OrbitTransitionModel):
            intervals = floats([(time - epoch).total_seconds() for time in times])
            return array_model(self.model).noise_covars(path, intervals)
        if transitions is None and self.linear:
            return np.array([self._matrices(time - epoch)[1] for time in times])
        if transitions is None:
            return floats([self.model.covar(time_interval=abs(time - epoch)) for time in times])
        covars, before = [np.zeros(transitions.shape[1:])], np.eye(path.shape[1])
        for time, transition in zip(times, transitions, strict=True):
            step = transition @ np.linalg.pinv(before)
            added = floats(self.model.covar(time_interval=abs(time - epoch))) if time != epoch else 0.0
            covars.append(step @ covars[-1] @ step.T + added)
            epoch, before = time, transition
        return np.array(covars[1:])
