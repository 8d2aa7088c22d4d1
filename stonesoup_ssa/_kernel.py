"""What every compiled kernel shares."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast
from weakref import WeakKeyDictionary

import numba
import numpy as np
from numba.core import event
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_COMPILING = "stonesoup-ssa is compiling its numerical code, which can take a minute. "
_KEPT = "Later runs reuse it."
_NOT_KEPT = "No cache folder is writable, so every run will: set NUMBA_CACHE_DIR to one that is."


class _Notice(event.Listener):
    """Explains the first wait for a kernel. Loading one from the cache raises no event."""

    def __init__(self) -> None:
        self.cached: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()
        self._given = False

    def on_start(self, started: event.Event) -> None:
        cached = self.cached.get(started.data["dispatcher"])
        if cached is not None and not self._given and sys.stderr is not None:
            self._given = True
            print(_COMPILING + (_KEPT if cached else _NOT_KEPT), file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        """The end needs no notice."""


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)


def kernel(function: _Function) -> _Function:
    """Compile on first call and keep the result on disk. Division by zero gives inf or NaN, as in NumPy."""
    compile_ = partial(numba.njit, function, nogil=True, error_model="numpy", fastmath={"contract"})
    try:
        compiled, cached = compile_(cache=True), True
    except RuntimeError:  # numba found no folder that it may write to
        compiled, cached = compile_(cache=False), False
    _NOTICE.cached[compiled] = cached
    return cast(_Function, compiled)


def floats(values: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A writable, contiguous float64 array, so that a kernel is compiled for one signature only."""
    array = np.asarray(values, dtype=np.float64)
    if shape is not None and array.shape != shape:
        array = np.broadcast_to(array, shape)
    if array.flags.c_contiguous and array.flags.writeable:
        return array
    return np.array(array, order="C")
