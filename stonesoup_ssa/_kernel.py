"""What every compiled kernel shares."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first call and keep the result on disk. Division by zero gives inf or NaN, as in NumPy."""
    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
    return cast(_Function, compile_(function))


def floats(values: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A writable, contiguous float64 array, so that a kernel is compiled for one signature only."""
    array = np.asarray(values, dtype=np.float64)
    if shape is not None and array.shape != shape:
        array = np.broadcast_to(array, shape)
    if array.flags.c_contiguous and array.flags.writeable:
        return array
    return np.array(array, order="C")
