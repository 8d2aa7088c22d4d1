"""Ranges across the admissible regions of many detections at once."""

import numpy as np

from stonesoup_ssa.numerics import Array

from ._limits import Limits
from ._sights import Sights


def range_cells(sights: Sights, limits: Limits, count: int) -> tuple[Array, Array]:
    """The centres (N, count) of equal cells over each region's admissible ranges, skipping gaps.

    Also returned is each cell's area, in range times range rate. It is zero where a region is empty.
    """
    pieces = limits.range_pieces(sights.lines)
    ends = np.cumsum(pieces[..., 1] - pieces[..., 0], axis=1)
    depths = ends[:, -1:] / count
    places = depths * (np.arange(count) + 0.5)
    which = (places[..., None] > ends[:, None]).sum(axis=2)
    ranges = places + np.take_along_axis(pieces[..., 1] - ends, which, axis=1)
    rates = limits.rate_intervals(sights.lines, ranges)
    return ranges, depths * (rates[..., 1] - rates[..., 0]).sum(axis=2)
