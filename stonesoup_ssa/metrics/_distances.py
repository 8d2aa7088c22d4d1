"""Distances between sets of points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import Array
from ._pairing import best_pairs


class GOSPAParts(NamedTuple):
    """GOSPA and its parts. All are lengths: the parts' p-th powers add up to that of ``distance``."""

    distance: float
    localisation: float
    missed: float
    false: float


def ospa(estimates: ArrayLike, truths: ArrayLike, c: float, p: float) -> float:
    """The optimal sub-pattern assignment distance between two sets of points.

    See Schuhmacher, Vo and Vo, "A Consistent Metric for Performance Evaluation of Multi-Object Filters".

    Parameters
    ----------
    estimates, truths
        Points as rows. Either may be empty. A point that is not finite is far from all others.
    c
        The cutoff: the most that one point can cost.
    p
        The order, from 1 to infinity.
    """
    distances, *sizes = _paired(estimates, truths, c, p)
    count = max(sizes)
    return _norm(np.append(distances, np.full(count - len(distances), c)), p) / max(count, 1) ** (1 / p)


def gospa(estimates: ArrayLike, truths: ArrayLike, c: float, p: float) -> GOSPAParts:
    """The generalised OSPA distance with alpha = 2, and its parts. The parameters are as for :func:`ospa`.

    See Rahmathullah, García-Fernández and Svensson, "Generalized optimal sub-pattern assignment metric".
    """
    distances, *sizes = _paired(estimates, truths, c, p)
    false, missed = (c * ((size - len(distances)) / 2) ** (1 / p) * (size > len(distances)) for size in sizes)
    parts = _norm(distances, p), float(missed), float(false)
    return GOSPAParts(_norm(np.array(parts), p), *parts)


def check_settings(c: float, p: float) -> None:
    if not 0 < c < np.inf:
        raise ValueError(f"The cutoff c must be a positive, finite distance, such as 1000, not {c!r}")
    if not p >= 1:
        raise ValueError(f"The order p must be 1 or more, not {p!r}")


def _paired(estimates: ArrayLike, truths: ArrayLike, c: float, p: float) -> tuple[Array, int, int]:
    """The distances of the best pairs, and the size of each set."""
    check_settings(c, p)
    first, second = np.asarray(estimates, dtype=float), np.asarray(truths, dtype=float)
    widths = {points.shape[1:] for points in (first, second) if points.shape[:1] != (0,)}
    if len(widths) > 1 or any(len(width) != 1 for width in widths):
        raise ValueError(
            f"Give points as rows of one length, as in shapes (5, 3) and (4, 3), not {first.shape} and "
            f"{second.shape}"
        )
    distances = best_pairs(first, second, c, p)[2] if len(first) and len(second) else np.empty(0)
    return distances, len(first), len(second)


def _norm(lengths: Array, p: float) -> float:
    """The p-norm, scaled so that it cannot overflow."""
    largest = lengths.max(initial=0.0)
    return float(largest * ((lengths / largest) ** p).sum() ** (1 / p)) if largest else 0.0
