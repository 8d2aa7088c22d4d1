"""Means over runs, and their 95% intervals."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._kernel import Array

_RESAMPLES = 1000  # Leaves 25 resamples beyond each end of a 95% interval.
_NORMAL_95 = 1.959964  # The normal distribution's 97.5th percentile.


def rounded(value: float) -> float | None:
    """Nine digits. The rest depend on the order in which stock components sum over their sets."""
    return float(f"{value:.9g}") if np.isfinite(value) else None


def _entry(mean: float, low: float, high: float, runs: int) -> dict[str, Any]:
    interval = [rounded(low), rounded(high)]
    entry = {"mean": rounded(mean), "ci95": None if None in interval else interval, "runs": runs}
    return entry | ({"infinite": True} if np.isinf(mean) else {})


def mean_interval(values: Array, difference: bool = False) -> dict[str, Any]:
    """Student's interval for the mean of the defined values, or Wilson's where each is 0 or 1."""
    values = values[~np.isnan(values)]
    if len(values) < 2 or not np.isfinite(values).all():
        return _entry(values.sum() if len(values) else np.nan, np.nan, np.nan, len(values))
    mean, count = values.mean(), len(values)
    if not difference and np.isin(values, (0, 1)).all():
        pad = _NORMAL_95**2 / count
        centre = (mean + pad / 2) / (1 + pad)
        half = np.sqrt(pad * (mean * (1 - mean) + pad / 4)) / (1 + pad)
        return _entry(mean, max(0, min(mean, centre - half)), min(1, max(mean, centre + half)), count)
    if difference and abs(mean) == 1 and np.ptp(values) == 0:
        # One tracker won every time. Wilson's interval says how often it might yet lose.
        least = mean * (2 / (1 + _NORMAL_95**2 / count) - 1)
        return _entry(mean, min(least, mean), max(least, mean), count)
    half = stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)
    return _entry(mean, mean - half, mean + half, count)


def resample(
    statistics: Callable[[Mapping[str, Array]], Mapping[str, float]], values: Mapping[str, Array], runs: int
) -> dict[str, Array]:
    """Each statistic of all the runs, then of resamples of them that are the same for every tracker."""
    if not (whole := statistics(values)):
        return {}
    picks = np.random.default_rng(0).integers(runs, size=(_RESAMPLES if runs > 1 else 0, runs))
    draws = [whole, *(statistics({name: column[pick] for name, column in values.items()}) for pick in picks)]
    return {name: np.array([draw.get(name, np.nan) for draw in draws], dtype=float) for name in whole}


def bootstrap_interval(draws: Array, runs: int) -> dict[str, Any]:
    """The percentile interval of one statistic from :func:`resample`."""
    defined = draws[1:][~np.isnan(draws[1:])]
    with np.errstate(invalid="ignore"):  # An end that is infinite leaves no interval.
        low, high = np.percentile(defined, [2.5, 97.5]) if len(defined) else (np.nan, np.nan)
    return _entry(draws[0], low, high, runs)
