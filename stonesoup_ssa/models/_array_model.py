"""Array methods that obey a subclass's own ``function``, ``jacobian`` and ``covar``."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from inspect import Parameter, signature
from typing import Any, TypeVar, cast

import numpy as np
from stonesoup.types.prediction import StatePrediction
from stonesoup.types.state import State

from .._kernel import Array
from .._overrides import stands_in
from ..astro import from_seconds
from ._states import typed_like

_Model = TypeVar("_Model")
_STEPS = np.array([1.0, 1e-3] * 3)  # Of the central differences: chosen, and well above rounding.


def array_model(model: _Model) -> _Model:
    """An orbit model or a site's model, with array methods that give what its ordinary methods do.

    That is the model itself, unless a subclass overrides ``function``, ``jacobian`` or ``covar``. It is
    then a wrapper, whose ``propagate``, ``linearise``, ``noise_covars`` and ``measure`` call the overrides
    one state at a time.
    """
    if isinstance(model, _Overridden) or stands_in(model, None, "function", "jacobian", "covar"):
        return model
    return cast(_Model, _Overridden(model))


def central_differences(
    propagate: Callable[[Array, Array, Array], Array], states: Array, start: Array, end: Array
) -> tuple[Array, Array]:
    """Where (N, 6) states end, and their state transition matrices."""
    moved = propagate(
        states[:, None] + np.vstack([np.zeros(6), np.diag(_STEPS), -np.diag(_STEPS)]), start, end
    )
    return moved[:, 0], (moved[:, 1:7] - moved[:, 7:]).mT / (2 * _STEPS)


def covar_with(model: Any, time_interval: timedelta | None, states: dict[str, State], **kwargs: Any) -> Array:
    """A model's process noise, told those of the named ``states`` that its ``covar`` can take."""
    accepted = signature(model.covar).parameters
    if not any(each.kind is Parameter.VAR_KEYWORD for each in accepted.values()):
        states = {name: state for name, state in states.items() if name in accepted}
    return np.asarray(model.covar(time_interval=time_interval, **states, **kwargs), dtype=float)


def _state(points: Array, timestamp: datetime | None = None) -> State:
    """Points (M, n) as a prediction, whose units the models do not doubt."""
    return StatePrediction(typed_like(points, points.T.copy()), timestamp)


class _Overridden:
    def __init__(self, model: Any) -> None:
        self._model = model

    def __reduce__(self) -> tuple[Any, ...]:
        return _Overridden, (self._model,)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def _steps(self, blocks: Array, start: Array, end: Array) -> Iterator[tuple[State, timedelta]]:
        """Each block as a state, which brings its own coefficients if the model was given some."""
        own = getattr(self._model, "_own", None)
        for row, (first, last) in enumerate(
            zip(map(from_seconds, start), map(from_seconds, end), strict=True)
        ):
            state = _state(blocks[row], first)
            if own is not None:
                state.coefficients = own[row % len(own)]
            yield state, last - first

    def propagate(self, states: Array, start: Array, end: Array) -> Array:
        if stands_in(self._model, None, "function") or not len(states):
            return self._model.propagate(states, start, end)
        moved = [self.function(state, time_interval=step) for state, step in self._steps(states, start, end)]
        return np.array(moved, dtype=float).mT

    def linearise(self, states: Array, start: Array, end: Array) -> tuple[Array, Array]:
        if stands_in(self._model, None, "function", "jacobian") or not len(states):
            return self._model.linearise(states, start, end)
        if stands_in(self._model, None, "jacobian"):
            return central_differences(self.propagate, states, start, end)
        steps = self._steps(states[:, None], start, end)
        matrices = np.array([self.jacobian(state, time_interval=step) for state, step in steps], dtype=float)
        return self.propagate(states[:, None], start, end)[:, 0], matrices

    def noise_covars(self, end_states: Array, intervals: Array) -> Array:
        if stands_in(self._model, None, "covar") or not len(end_states):
            return self._model.noise_covars(end_states, intervals)
        return np.array(
            [
                covar_with(self._model, timedelta(seconds=step), {"predicted": _state(state[None])})
                for state, step in zip(end_states, intervals.tolist(), strict=True)
            ]
        )

    def measure(self, states: Array, seconds: Array) -> Array:
        if stands_in(self._model, None, "function") or not len(states):
            return self._model.measure(states, seconds)
        times = map(from_seconds, seconds)
        return np.array([self.function(_state(*each)) for each in zip(states, times, strict=True)], float).mT
