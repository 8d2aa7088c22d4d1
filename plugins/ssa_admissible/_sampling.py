"""States over the admissible regions of many detections at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_ssa.numerics import Array, floats

from ._library import check_count
from ._limits import Limits
from ._sights import Sights

_EMPTY_RANGE_M = 1e7


def sample_regions(
    detections: Sequence[Detection],
    min_semi_major_axis_m: float | None = None,
    max_semi_major_axis_m: float | None = None,
    max_eccentricity: float | None = None,
    min_perigee_m: float | None = None,
    ranges: int = 32,
    rates: int = 16,
    measurement_model: MeasurementModel | None = None,
) -> tuple[Array, Array]:
    """A grid over the region of each of N detections.

    The cells share the admissible ranges evenly, and at each range its admissible range rates, skipping gaps.

    Returns
    -------
    states
        (N, ranges, rates, 6), at the cells' centres and each detection's time.
    volumes
        (N, ranges, rates), in range times range rate. Zero marks a state that is not admissible.
    """
    limits = Limits(min_semi_major_axis_m, max_semi_major_axis_m, max_eccentricity, min_perigee_m)
    sights = Sights(detections, measurement_model)
    distances, speeds, volumes = grid(sights, limits, ranges, rates)
    flat = len(volumes), ranges * rates
    return sights.states(distances.reshape(flat), speeds.reshape(flat)).reshape(*volumes.shape, 6), volumes


def region_states(
    detections: Sequence[Detection],
    ranges: ArrayLike,
    range_rates: ArrayLike,
    measurement_model: MeasurementModel | None = None,
) -> Array:
    """The states (N, M, 6) that give N detections from (N, M) ranges and range rates, admissible or not."""
    ranges, rates = floats(ranges), floats(range_rates)
    if ranges.ndim != 2 or len(ranges) != len(detections) or ranges.shape != rates.shape:
        raise ValueError(
            f"ranges and range_rates must both have shape ({len(detections)}, M), a row for each detection, "
            f"not {ranges.shape} and {rates.shape}"
        )
    return Sights(detections, measurement_model).states(ranges, rates)


def grid(sights: Sights, limits: Limits, ranges: int, rates: int) -> tuple[Array, Array, Array]:
    """The ranges, range rates and volumes, each (N, ranges, rates), of :func:`sample_regions`' cells."""
    check_count(ranges, "ranges")
    check_count(rates, "rates")
    distances, depths = _spread(limits.range_pieces(sights.lines), ranges)
    distances[depths == 0] = _EMPTY_RANGE_M
    speeds, widths = _spread(limits.rate_intervals(sights.lines, distances), rates)
    volumes = depths[:, None] * widths
    return (
        np.repeat(distances[..., None], rates, axis=2),
        speeds,
        np.repeat(volumes[..., None], rates, axis=2),
    )


def _spread(intervals: Array, count: int) -> tuple[Array, Array]:
    """The centres (..., count) and size (...) of equal cells over (..., I, 2) intervals laid end to end."""
    ends = np.cumsum(intervals[..., 1] - intervals[..., 0], axis=-1)
    size = ends[..., -1] / count
    places = size[..., None] * (np.arange(count) + 0.5)
    which = (places[..., None] > ends[..., None, :]).sum(axis=-1)
    return places + np.take_along_axis(intervals[..., 1] - ends, which, axis=-1), size
