"""What a window's log-likelihood ratio would be with a target, and with clutter alone."""

import numpy as np
from scipy.special import ndtri

from stonesoup_ssa.numerics import Array, floats
from stonesoup_ssa.tracking import calibrated_threshold

from ._frames import Measurements, Sensing, whiten
from ._geometry import Geometry
from ._information import log_ratio_moments
from ._search import TrajectoryTable, refine

#: Part of the key of stored calibrations. Raise it whenever the search's results change.
_REVISION = "cjmlpda 4"
# These are chosen to bound the cost of a calibration.
_WORK = 2e8  # The predicted measurements that a calibration scores, unless it is told how many windows.
_DRAWS, _POOL = 50_000, 2**14


def clutter_per_sigma_volume(geometry: Geometry, table: TrajectoryTable, sensing: Sensing) -> list[float]:
    """In each frame, to two figures so that frames share their moments."""
    densities = [
        sensing.densities(centre[None], frame.time, frame.sensor)[0]
        for frame, centre in zip(geometry.frames, table.centres, strict=True)
    ]
    return [float(f"{value:.1e}") for value in densities * np.sqrt(np.linalg.det(geometry.noise))]


def paper_threshold(
    geometry: Geometry, table: TrajectoryTable, sensing: Sensing, miss_probability: float
) -> float:
    """The log ratio that a true track fails to reach with a given probability: the thesis's 3.29."""
    settings = len(geometry.wraps), sensing.snr
    moments = [
        log_ratio_moments(sensing.detection_probability, clutter, *settings, frames=_DRAWS)
        for clutter in clutter_per_sigma_volume(geometry, table, sensing)
    ]
    means, variances = np.transpose(moments)
    return float(means.sum() + ndtri(miss_probability) * np.sqrt(variances.sum()))


class _Clutter:
    """False alarms in the part of each frame where a target could appear."""

    def __init__(
        self, geometry: Geometry, table: TrajectoryTable, sensing: Sensing, limits: Array | None
    ) -> None:
        self._geometry, self._sensing = geometry, sensing
        low, high = table.centres + np.where(geometry.wraps, table.limits.clip(-np.pi, np.pi), table.limits)
        if limits is not None:
            turns = 2 * np.pi * geometry.wraps * np.round((limits.mean(axis=1) - table.centres) / (2 * np.pi))
            circle = geometry.wraps & (limits[:, 1] - limits[:, 0] > 2 * np.pi - 1e-3)
            low = np.where(circle, low, np.maximum(low + turns, limits[:, 0]))
            high = np.where(circle, high, np.maximum(np.minimum(high + turns, limits[:, 1]), low))
        self._low, self._width = low, high - low
        self._pools: dict[int, Array] = {}
        self.densities, seen = np.empty(len(low)), np.ones(len(low))
        for index, frame in enumerate(geometry.frames):
            self.densities[index] = sensing.densities(table.centres[index, None], frame.time, frame.sensor)[0]
            if limits is None and getattr(frame.sensor, "clutter_rate", None):
                draws = np.random.default_rng(index).random((_POOL, low.shape[1]))
                pool = low[index] + self._width[index] * draws
                self._pools[index] = pool[frame.sensor.clutter_densities(pool, frame.time) > 0]
                seen[index] = len(self._pools[index]) / _POOL
        self.rates = self.densities * self._width.prod(axis=1) * seen
        if self.rates.max() > 1e5:
            raise ValueError(
                f"The bounds take in {self.rates.max():.0f} false alarms a scan. Narrow them, give "
                "measurement_bounds, or check the units of clutter_density."
            )

    def draw(self, random: np.random.Generator) -> Measurements:
        counts = random.poisson(self.rates)
        starts, frames = np.cumsum([0, *counts], dtype=np.int64), np.repeat(np.arange(len(counts)), counts)
        values = self._low[frames] + self._width[frames] * random.random((len(frames), self._low.shape[1]))
        for index, pool in self._pools.items():
            if counts[index]:
                values[frames == index] = random.choice(pool, counts[index])
        whiteners, peaks = whiten(self._geometry.noise)
        llrs = (peaks + np.log(self._sensing.detection_probability / self.densities))[frames]
        llrs += self._sensing.draw_amplitude_ratios(random, len(frames))
        return Measurements(
            starts, values, floats(whiteners[frames]), llrs, self._geometry.wraps, self._sensing.log_miss
        )


def clutter_threshold(
    geometry: Geometry,
    fingerprint: Array,
    table: TrajectoryTable,
    sensing: Sensing,
    limits: Array | None,
    windows: int | None,
    rate: float,
) -> float:
    """The log ratio that this very search passes at a given rate, in windows of clutter alone."""
    clutter = _Clutter(geometry, table, sensing, limits)
    paths = len(table.points) if table.search == "grid" else table.candidates * max(clutter.rates.sum(), 1)
    count = windows or int(np.clip(round(_WORK / (paths * len(clutter.rates)), -2), 300, 5000))

    def simulate(random: np.random.Generator) -> Array:
        seeds = random.integers(2**62, size=count)
        found = [table.peaks(clutter.draw(np.random.default_rng(seed))) for seed in seeds]
        maxima = np.array([llr for llr, _ in found])
        tail = min(count // 5, max(200, count // 50))  # Twice what the threshold is fitted to.
        for index in np.argsort(-maxima)[:tail]:
            if len(points := found[index][1]):
                maxima[index] = refine(geometry, clutter.draw(np.random.default_rng(seeds[index])), points)[0]
        return maxima

    key = [_REVISION, table.search, getattr(table, "candidates", None), count, fingerprint, limits]
    key += [np.float32(clutter.rates), np.float32(clutter.densities), sensing.detection_probability]
    return calibrated_threshold(simulate, rate, [*key, sensing.snr, sensing.false_alarm_probability])
