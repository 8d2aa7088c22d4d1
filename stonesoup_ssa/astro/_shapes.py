"""Checks on array arguments. Kernels do not check bounds, so every public function goes through these."""

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, floats


def rows(values: ArrayLike, name: str = "states", width: int = 6) -> tuple[Array, tuple[int, ...]]:
    """``values`` as a kernel's (N, width) array, and the leading shape that it came with."""
    array = floats(values)
    if array.ndim == 0 or array.shape[-1] != width:
        raise ValueError(
            f"{name} must have shape (..., {width}), not {array.shape}; transpose them if they are columns"
        )
    return array.reshape(-1, width), array.shape[:-1]


def spread(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    """``values`` broadcast to ``shape`` and flattened."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim == 0:
        return np.full(shape, array).reshape(-1)
    try:
        return floats(array, shape).reshape(-1)
    except ValueError:
        raise ValueError(f"{name} must be one number or fit shape {shape}, not {array.shape}") from None
