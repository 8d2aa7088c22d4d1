"""Thresholds that give a stated rate of false tracks, from simulations with no target."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import Array

_LEAST = 50  # Chosen, so that the top tenth has five values to fit a tail to.
_known: dict[str, Array] = {}


def tail_threshold(maxima: ArrayLike, false_track_rate: float) -> float:
    """The level that a statistic passes with probability ``false_track_rate``, given a sample of it.

    The highest values are fitted with an exponential tail, which is that of the Gumbel law of a search's
    maximum: the top tenth of a small sample, and the top hundred or hundredth of a larger one. Higher
    rates are read from the sample itself.
    """
    if not 0 < false_track_rate < 1:
        raise ValueError(f"false_track_rate must lie between 0 and 1, not {false_track_rate}")
    ordered = np.sort(np.asarray(maxima, dtype=float).ravel())
    if len(ordered) < _LEAST or not np.isfinite(ordered).all():
        raise ValueError(f"A threshold needs at least {_LEAST} simulated maxima, all finite")
    count = min(len(ordered) // 10, max(100, len(ordered) // 100))
    if false_track_rate >= count / len(ordered):
        return float(np.quantile(ordered, 1 - false_track_rate))
    level = ordered[-count - 1]
    return float(level + np.mean(ordered[-count:] - level) * np.log(count / len(ordered) / false_track_rate))


def calibrated_threshold(
    simulate: Callable[[np.random.Generator], ArrayLike], false_track_rate: float, key: Sequence[Any]
) -> float:
    """The level that a search of clutter alone passes at a given rate, from simulated maxima.

    The highest maxima are fitted with an exponential tail. They are kept in memory and on disk.

    Parameters
    ----------
    simulate
        Gives the maxima of many searches of clutter alone. Its generator always has the same seed, so the
        result does not depend on the cache or on which process filled it.
    false_track_rate
        The probability that one search passes the threshold. Every rate shares one simulation.
    key
        Strings, numbers, None and arrays that hold everything on which ``simulate`` depends.

    Notes
    -----
    The folder is ``$STONESOUP_SSA_CACHE``, or else ``stonesoup-ssa`` in ``$XDG_CACHE_HOME`` or ``~/.cache``.
    If it cannot be written, each process simulates for itself.
    """
    name = _digest(key)
    if name not in _known:
        maxima = _read(name)
        if maxima is None:
            maxima = np.asarray(simulate(np.random.default_rng(0)), dtype=float).ravel()
            _write(name, maxima)
        _known[name] = maxima
    return tail_threshold(_known[name], false_track_rate)


def _digest(key: Sequence[Any]) -> str:
    digest = hashlib.sha256()
    for part in key:
        if part is None or isinstance(part, str):
            digest.update(repr(part).encode())
        else:
            values = np.asarray(part, dtype=float) + 0.0  # Minus zero is zero.
            digest.update(repr(values.shape).encode() + values.tobytes())
    return digest.hexdigest()[:32]


def _path(name: str) -> Path:
    folder = os.environ.get("STONESOUP_SSA_CACHE")
    if not folder:
        folder = str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stonesoup-ssa")
    return Path(folder) / "thresholds" / f"{name}.npy"


def _read(name: str) -> Array | None:
    with suppress(OSError, RuntimeError, ValueError, EOFError):
        maxima = np.asarray(np.load(_path(name), allow_pickle=False), dtype=float)
        if maxima.size >= _LEAST and np.isfinite(maxima).all():
            return maxima
    return None


def _write(name: str, maxima: Array) -> None:
    """Another process sees the whole file or none."""
    with suppress(OSError, RuntimeError):
        path = _path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            np.save(draft := Path(folder) / path.name, maxima)
            draft.replace(path)
