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
    if array.shape == shape:
        return floats(array).reshape(-1)
    if not fits(array.shape, shape):
        raise ValueError(f"{name} must be one number or fit shape {shape}, not {array.shape}")
    out = np.empty(shape)
    out[...] = array
    return out.reshape(-1)


def fits(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether an array of the ``given`` shape broadcasts to ``shape``."""
    if len(given) > len(shape):
        return False
    return not given or all(size in (1, full) for size, full in zip(given, shape[-len(given) :], strict=True))
