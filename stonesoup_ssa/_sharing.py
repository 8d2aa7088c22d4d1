"""Let a component hand independent work to a cluster, without knowing whether there is one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

_Result = TypeVar("_Result")


class Workers(Protocol):
    """Whatever can run calls elsewhere."""

    @property
    def workers(self) -> int:
        """How many there are."""

    def ordered(self, function: Callable[..., _Result], calls: Iterable[tuple[Any, ...]]) -> list[_Result]:
        """The result of each call, in the order given."""


_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def sharing_with(workers: Workers | None) -> Iterator[None]:
    """Send what :func:`share` is given in this block to some workers, or keep it here for None."""
    token = _WORKERS.set(workers)
    try:
        yield
    finally:
        _WORKERS.reset(token)


def portions(count: int, least: int, most: int | None = None) -> list[slice]:
    """Cut ``count`` items into a run for each worker, of ``least`` items at least and ``most`` at most.

    The list is empty if there is no cluster, or too little to be worth sending.
    """
    workers = _WORKERS.get()
    if workers is None or count < max(least, 1):
        return []
    size = min(-(-count // min(max(workers.workers, 1), count // max(least, 1))), most or count)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def share(function: Callable[..., _Result], calls: Iterable[tuple[Any, ...]]) -> list[_Result]:
    """The result of ``function(*arguments)`` for each call, from the cluster if there is one.

    A worker gets copies, so neither arguments nor results may rely on the identity of objects.
    """
    workers = _WORKERS.get()
    return [function(*each) for each in calls] if workers is None else workers.ordered(function, calls)
