"""Divide a job into steps of independent pieces, which run here, in local processes or on a cluster.

The pieces never depend on who runs them, so neither does the result.
"""

import gc
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

_Part = TypeVar("_Part")
_Result = TypeVar("_Result")
_YOUNG_OBJECTS = 100_000
_AHEAD = 3  # Pieces that are sent for each worker before the first comes back. This bounds the memory.


class Pool(Protocol):
    """Other processes. ``remote`` ones are worth sending even a step of one piece."""

    remote: bool

    @property
    def workers(self) -> int: ...

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Start a call."""

    def outcome(self, future: Any) -> bytes:
        """Wait for the pickle of a call's result and warnings."""


class Store(Protocol):
    """Where finished pieces are kept."""

    def load(self, key: str) -> tuple[Any, list[Warning]] | None: ...

    def save(self, key: str, outcome: bytes | tuple[Any, list[Warning]]) -> None: ...


class Division:
    """Runs the steps of one job. Those must come in the same order every time that it is run."""

    def __init__(self, pool: Pool | None = None, store: Store | None = None) -> None:
        self.pool, self._store, self._steps, self._said = pool, store, 0, set[str]()

    def run(
        self, function: Callable[..., Any], parts: Sequence[Any], arguments: Callable[[Any], Any], here: bool
    ) -> Iterator[Any]:
        self._steps += 1
        keys = [f"{self._steps}-{function.__name__}-{index}-{len(parts)}" for index in range(len(parts))]
        pool = self.pool if self.pool and not here and (self.pool.remote or len(parts) > 1) else None
        waiting: deque[tuple[str, Any, Any]] = deque()
        for key, part in zip(keys, parts, strict=True):
            outcome, future = self._store.load(key) if self._store else None, None
            if outcome is None and pool:
                future = pool.submit(function, arguments(part))
            elif outcome is None:
                self._keep(key, outcome := recorded(function, arguments(part)))
            waiting.append((key, outcome, future))
            while len(waiting) > (_AHEAD * max(pool.workers, 1) if pool else 0):
                yield self._collect(*waiting.popleft())
        while waiting:
            yield self._collect(*waiting.popleft())

    def _keep(self, key: str, outcome: Any) -> None:
        if self._store:
            self._store.save(key, outcome)

    def _collect(self, key: str, outcome: Any, future: Any) -> Any:
        if outcome is None and self.pool:
            self._keep(key, pickled := self.pool.outcome(future))
            outcome = pickle.loads(pickled)
        for complaint in outcome[1]:
            if str(complaint) not in self._said:
                self._said.add(str(complaint))
                warnings.warn(complaint, stacklevel=2)
        return outcome[0]


_DIVISION: ContextVar[Division | None] = ContextVar("division", default=None)


@contextmanager
def dividing(division: Division | None) -> Iterator[None]:
    """Let a division run what :func:`divided` is given in this block."""
    token = _DIVISION.set(division)
    try:
        yield
    finally:
        _DIVISION.reset(token)


@contextmanager
def rarely_collecting() -> Iterator[None]:
    """A catalogue is millions of objects in no cycle, and Python would spend a tenth of its time on them."""
    before = gc.get_threshold()
    if before[0]:
        gc.set_threshold(max(before[0], _YOUNG_OBJECTS), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def recorded(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, list[Any]]:
    """The result of a piece of work, which is not divided further, and its warnings."""
    with dividing(None), rarely_collecting(), warnings.catch_warnings(record=True) as caught:
        result = function(*arguments)
    return result, [each.message for each in caught]


def divided(
    function: Callable[..., _Result],
    parts: Sequence[_Part],
    arguments: Callable[[_Part], tuple[Any, ...]],
    here: bool = False,
) -> Iterator[_Result]:
    """``function(*arguments(part))`` for each part in order. With ``here``, none leaves this process."""
    if (division := _DIVISION.get()) is None:
        return (function(*arguments(part)) for part in parts)
    return division.run(function, parts, arguments, here)


def slices(count: int, most: int) -> list[slice]:
    """Equal runs of at most ``most`` that cover ``count`` items."""
    parts = -(-count // most)
    return [slice(index * count // parts, (index + 1) * count // parts) for index in range(parts)]
