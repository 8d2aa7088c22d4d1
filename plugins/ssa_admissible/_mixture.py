"""The Gaussian mixture of a region, in range and range rate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from stonesoup_ssa.numerics import Array

from ._library import check_count, counts_for, fill
from ._limits import Limits

_MOST = 100_000  # Chosen, like the next two, to bound the work.
_MOST_FITTED = 200
_SAMPLES = 32
_FLOOR = 0.05  # The least part of its share of the width that a weight keeps. Chosen.
_LARGEST_CELL = 9  # No component stands for more than three sigmas in each direction.


@dataclass(frozen=True)
class Resolution:
    """How fine a mixture is: the largest sigmas, the largest number of components, or both."""

    range_sigma_m: float | None
    range_rate_sigma_m_s: float | None
    max_components: int | None

    def __post_init__(self) -> None:
        sigmas = self.range_sigma_m, self.range_rate_sigma_m_s
        if sigmas != (None, None) and not all(each is not None and 0 < each < math.inf for each in sigmas):
            raise ValueError(
                f"range_sigma_m and range_rate_sigma_m_s must both be positive, or both None, not {sigmas}"
            )
        if self.max_components is not None:
            check_count(self.max_components, "max_components")
        elif self.range_sigma_m is None:
            raise ValueError("Give range_sigma_m and range_rate_sigma_m_s, or max_components, or all three")


def split(line: Array, pieces: Array, limits: Limits, resolution: Resolution) -> tuple[Array, Array, Array]:
    """The weights (K,), means (K, 2) and sigmas (K, 2) that fill these pieces of range: Sanaga's 5.50."""
    nothing = np.empty(0), np.empty((0, 2)), np.empty((0, 2))
    pieces = pieces[pieces[:, 1] > pieces[:, 0]]
    lengths, most = pieces[:, 1] - pieces[:, 0], resolution.max_components or _MOST

    def rates_at(ranges: Array) -> tuple[Array, Array]:
        intervals = limits.rate_intervals(line[None], ranges.reshape(1, -1))[0]
        return intervals, intervals[..., 1] - intervals[..., 0]

    def across(samples: int, part: Array) -> tuple[Array, Array]:
        return rates_at(part[:, :1] + (part[:, 1:] - part[:, :1]) * (np.arange(samples) + 0.5) / samples)

    intervals, widths = across(_SAMPLES, pieces)
    areas = lengths * widths.reshape(len(pieces), _SAMPLES, widths.shape[1]).sum(axis=2).mean(axis=1)
    if not areas.any():
        return nothing
    # Without sigmas, components take the shape of the region's bounding box, so thin bands get more ranges.
    rate_counts, aspect, finest = None, np.ptp(intervals[widths > 0]) * lengths.sum() / areas.sum(), most
    if (range_sigma := resolution.range_sigma_m) and (rate_sigma := resolution.range_rate_sigma_m_s):
        range_counts = counts_for(lengths, range_sigma, most + 1)
        finest, aspect = range_counts.sum(), lengths.sum() ** 2 / areas.sum() * rate_sigma / range_sigma
        if max(finest, areas.sum() / (_LARGEST_CELL * range_sigma * rate_sigma)) <= most:
            _, ranges, range_sigmas = fill(pieces, range_counts)
            intervals, widths = rates_at(ranges)
            if not widths.any():
                return nothing
            wanted = counts_for(widths[widths > 0], rate_sigma, most + 1)
            rate_counts = wanted if wanted.sum() <= most else None
        if rate_counts is None and resolution.max_components is None:
            raise ValueError(f"These sigmas need over {_MOST} components: raise them, or set max_components")
    if rate_counts is None:
        total = min(max(round(math.sqrt(most * aspect)), len(pieces)), most, finest)
        range_counts = _share(total, lengths, areas)
        _, ranges, range_sigmas = fill(pieces, range_counts)
        intervals, widths = rates_at(ranges)
        if not widths.any():
            return nothing
        rate_counts = _share(most, widths[widths > 0], widths[widths > 0])
    range_weights = np.concatenate(
        [
            area * _range_weights(count, across(max(4 * count, _SAMPLES), piece[None])[1].sum(axis=1))
            for piece, area, count in zip(pieces, areas, range_counts.tolist(), strict=True)
            if count
        ]
    )
    columns = np.nonzero(widths > 0)[0]
    shares = widths[widths > 0] / widths.sum(axis=1)[columns]
    owners, rates, rate_sigmas = fill(intervals[widths > 0], rate_counts)
    columns = columns[owners]
    weights = range_weights[columns] * shares[owners] / rate_counts[owners]
    return (
        weights / weights.sum(),
        np.column_stack([ranges[columns], rates]),
        np.column_stack([range_sigmas[columns], rate_sigmas]),
    )


def _share(total: int, sizes: Array, merits: Array) -> Array:
    """Whole numbers that add up to ``total``: one each, in order of merit, and the rest by size."""
    counts = np.zeros(len(sizes), dtype=int)
    counts[np.argsort(-merits, kind="stable")[:total]] = 1
    quotas = (total - counts.sum()) * sizes / sizes.sum()
    counts += quotas.astype(int)
    counts[np.argsort(-(quotas % 1), kind="stable")[: total - counts.sum()]] += 1
    return counts


def _range_weights(count: int, widths: Array) -> Array:
    """Weights that add up to one and fit evenly sampled widths by least squares: Sanaga's 5.47.

    None falls below a small part of its share of the width, since a weight of zero would leave a hole.
    """
    if count == 1 or not widths.any():
        return np.full(count, 1 / count)
    _, means, sigmas = fill(np.array([[0.0, 1.0]]), np.array([count]))
    places = (np.arange(len(widths)) + 0.5) / len(widths)
    local = np.interp(means, places, widths)
    local /= local.sum()
    if count > _MOST_FITTED:  # The fit tends to this, and its cost grows as the cube.
        return local
    shapes = np.exp(-(((places[:, None] - means) / sigmas) ** 2) / 2) / (math.sqrt(2 * math.pi) * sigmas)
    stiff, left = 1e4 * count, widths / widths.mean() - _FLOOR * shapes @ local
    fitted = nnls(np.vstack([shapes, np.full(count, stiff)]), np.append(left, stiff * (1 - _FLOOR)))[0]
    return fitted + _FLOOR * local
