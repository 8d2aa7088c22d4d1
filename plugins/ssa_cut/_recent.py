"""Answer a repeated question from memory, as long as nothing that it depends on has changed.

Stone Soup's hypothesisers ask for the same prediction once for each detection. Its own filters answer from
a cache by identity, which goes stale when a state or a model is changed in place. This one compares values.
"""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from types import ModuleType
from typing import Any

import numpy as np
from stonesoup.base import BaseMeta
from stonesoup.types.state import GaussianState

from ._states import is_plain

_KEPT = 4  # The sensors or times whose detections may alternate within one scan.
_DEEPEST = 6  # Of nested values. Anything deeper counts as changed.


def _flatten(values: Iterable[Any], out: list[Any], depth: int = 0) -> list[Any]:
    """Add to ``out`` all that the values hold. What cannot be looked into is taken to stay as it is."""
    for value in values:
        kind: Any = type(value)
        if kind in _FIXED:
            out.append(value)
        elif isinstance(value, np.ndarray):
            out.append(value.tolist() if value.dtype.hasobject else value.tobytes())
        elif depth == _DEEPEST:
            out.append(object())
        elif kind is tuple or kind is list:
            _flatten(value, out, depth + 1)
        elif type(kind) is BaseMeta:
            out.append(kind)
            _flatten(value.__dict__.values(), out, depth + 1)
        elif kind is dict:
            out += value
            _flatten(value.values(), out, depth + 1)
        else:
            out.append(_Itself(value))
            if not (callable(value) or isinstance(value, ModuleType)):
                _flatten(getattr(value, "__dict__", {}).values(), out, depth + 1)
    return out


class _Itself:
    """Holds any object, and compares it by identity."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and self.value is other.value


class Recent:
    """A filter's last few results. None is saved with the filter."""

    def __init__(self) -> None:
        self._entries: list[tuple[list[Any], Any, list[Any]]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, ()

    def get(self, state: GaussianState, inputs: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """What ``compute`` gives for a state and other inputs, among which is the filter itself."""
        if not is_plain(state):
            return compute()
        key = _flatten(inputs, _values(state))
        for known, result, values in self._entries:
            if known == key and values == _values(result):
                return result
        result = compute()
        self._entries = [(key, result, _values(result)), *self._entries[: _KEPT - 1]]
        return result


def _values(state: GaussianState) -> list[Any]:
    return _flatten((state.state_vector, state.covar, getattr(state, "cross_covar", None)), [state.timestamp])


_FIXED = {int, float, str, bool, type(None), datetime, timedelta, np.float64, np.int64, Recent}
