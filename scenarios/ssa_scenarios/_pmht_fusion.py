"""Track-before-fuse: an ML-PMHT in each camera's image, whose segments are then triangulated."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations, groupby
from typing import Any

import numpy as np
from scipy.stats import chi2
from stonesoup.base import Property
from stonesoup.tracker.base import Tracker
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_ssa.astro import join_state
from stonesoup_ssa.numerics import Array, floats, kernel
from stonesoup_ssa.tracking import Problem, ScanWindow

_STARTS, _ITERATIONS = 8, 25  # The grid's best peaks that EM refines, and its steps. Both are chosen.
# All three segments are fused if their twelve angles fit six coordinates this well.
_AGREEMENT = chi2.ppf(0.99, 6)


@kernel
def _image(points: Array, peak_ratio: float, image: Array) -> None:
    """One scan's log-likelihood ratio for a target at each cell. Cells are one standard deviation wide."""
    for k in range(len(points)):
        u, v = points[k, 0], points[k, 1]
        for i in range(max(int(u) - 3, 0), min(int(u) + 5, len(image))):
            for j in range(max(int(v) - 3, 0), min(int(v) + 5, len(image))):
                image[i, j] += math.log1p(peak_ratio * math.exp(-0.5 * ((i - u) ** 2 + (j - v) ** 2)))


@kernel
def _grid_search(images: Array, shifts: Array, margin: int, peaks: Array) -> None:
    """For each motion, given as whole cells (times, 2), the best middle cell and its sum."""
    size = images.shape[1] - 2 * margin
    row = np.empty(size)
    for motion in range(len(shifts)):
        for i in range(margin, margin + size):
            row[:] = 0.0
            for time in range(len(images)):
                source = images[time, i + shifts[motion, time, 0], margin + shifts[motion, time, 1] :]
                for j in range(size):
                    row[j] += source[j]
            for j in range(size):
                if row[j] > peaks[motion, 2]:
                    peaks[motion, 0], peaks[motion, 1], peaks[motion, 2] = i, j + margin, row[j]


@kernel
def _maximise(points: Array, phases: Array, peak_ratio: float, max_length: float, line: Array) -> float:
    """EM for a line's middle and its displacement, of at most ``max_length``. Gives its log ratio."""
    ratio = 0.0
    for _ in range(_ITERATIONS):
        # A slight damping keeps a line of one detection determined.
        total, first, second, ratio = 1e-3, 0.0, 1e-3, 0.0
        su = sv = tu = tv = 0.0
        for k in range(len(points)):
            phase = phases[k]
            u, v = points[k, 0] - line[0] - phase * line[2], points[k, 1] - line[1] - phase * line[3]
            if u * u + v * v < 25:
                odds = peak_ratio * math.exp(-0.5 * (u * u + v * v))
                weight = odds / (1 + odds)
                ratio += math.log1p(odds)
                total, first, second = total + weight, first + weight * phase, second + weight * phase**2
                su, sv = su + weight * u, sv + weight * v
                tu, tv = tu + weight * phase * u, tv + weight * phase * v
        determinant = total * second - first * first
        across = line[2] + (total * tu - first * su) / determinant
        up = line[3] + (total * tv - first * sv) / determinant
        shrink = min(1.0, max_length / math.hypot(across, up))
        line[0] += (su - first * (across * shrink - line[2])) / total
        line[1] += (sv - first * (up * shrink - line[3])) / total
        line[2], line[3] = across * shrink, up * shrink
    return ratio


class _ImageTracker:
    """Finds the likeliest straight line through one camera's last scans, by a grid and then EM."""

    def __init__(self, camera: Any, time: datetime, problem: Problem, hysteresis: float) -> None:
        self.camera, self.window, self.hysteresis = camera, problem.settings["window"], hysteresis
        self.sigma = math.sqrt(camera.measurement_model_at(time).noise_covar[0, 0])
        size = math.radians(camera.field_of_view.width_deg) / self.sigma
        self.peak_ratio = camera.detection_probability * size**2 / (2 * math.pi * camera.clutter_rate)
        # The camera is taken to be aimed at a scene about the origin.
        distance = float(np.linalg.norm(camera.position_at(time)))
        self.max_length = 1.25 * problem.settings["max_speed"] * (self.window - 1) / distance / self.sigma
        self.margin = math.ceil(self.max_length / 2)
        self.cells = math.ceil(size) + 1 + 2 * self.margin
        self.phases = np.linspace(-0.5, 0.5, self.window)
        axis = 2.0 * np.arange(-self.margin, self.margin + 1)
        motions = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        self.motions = motions[np.hypot(*motions.T) <= self.max_length]
        self.shifts = np.rint(self.motions[:, None] * self.phases[:, None]).astype(np.int64)
        self.scans: ScanWindow[tuple[Array, Array]] = ScanWindow(self.window)
        self.line: Array | None = None

    def add(self, time: datetime, scan: Any) -> None:
        values = np.array([each.state_vector.ravel() for each in scan], dtype=float).reshape(-1, 2)
        points, image = values / self.sigma + (self.cells - 1) / 2, np.zeros((self.cells, self.cells))
        _image(points, self.peak_ratio, image)
        self.scans.add(time, (points, image))
        if self.line is not None:
            self.line[:2] += self.line[2:] / (self.window - 1)

    def estimate(self) -> tuple[float, Array, Array]:
        """The best line's log ratio, and the origins and directions (2, 3) of its ends."""
        times, (scans, images) = self.scans.times, zip(*self.scans, strict=True)
        peaks = np.zeros((len(self.motions), 3))
        _grid_search(np.array(images), self.shifts, self.margin, peaks)
        best = np.argsort(-peaks[:, 2], kind="stable")[:_STARTS]
        lines = [floats(line) for line in np.c_[peaks[best, :2], self.motions[best]]]
        bonus = np.zeros(len(lines))
        if self.line is not None:
            lines, bonus = [*lines, self.line], np.r_[bonus, self.hysteresis]
        points, phases = np.vstack(scans), np.repeat(self.phases, list(map(len, scans)))
        ratios = [_maximise(points, phases, self.peak_ratio, self.max_length, line) for line in lines]
        winner = int(np.argmax(ratios + bonus))
        self.line = line = lines[winner]
        ends = (line[:2] + np.outer([-0.5, 0.5], line[2:]) - (self.cells - 1) / 2) * self.sigma
        models = [self.camera.measurement_model_at(time) for time in (times[0], times[-1])]
        directions = [model.directions(end) for model, end in zip(models, ends, strict=True)]
        return ratios[winner], np.array([model.position for model in models]), np.array(directions)


def triangulate(origins: Array, lines: Array, sigmas: Array) -> tuple[Array, float]:
    """The two ends (2, 3) that best fit lines of sight (cameras, 2, 3), and their chi-squared."""
    across = np.eye(3) - lines[..., None] * lines[..., None, :]
    ranges = np.linalg.norm(origins, axis=-1)
    for _ in range(2):
        weights = across / ((sigmas[:, None] * ranges) ** 2)[..., None, None]
        ends = (np.linalg.pinv(weights.sum(axis=0)) @ (weights @ origins[..., None]).sum(axis=0))[..., 0]
        offsets = ends - origins
        ranges = np.linalg.norm(offsets, axis=-1)
    return ends, float(np.einsum("cei,ceij,cej->", offsets, weights, offsets))


@dataclass(frozen=True)
class _Batch:
    timestamps: list[datetime]
    positions: Array
    log_ratio: float


class TrackBeforeFuse(Tracker):
    """Fuses all the cameras' segments where they agree, and otherwise the likeliest pair.

    It is the baseline of section V.D of Z. Sutton, P. Willett, T. Fair and Y. Bar-Shalom, "ML-PMH Tracking in
    Three Dimensions Using Cluttered Measurements From Multiple Two-Dimensional Sensors", Journal of Advances
    in Information Fusion, 2021.
    """

    problem: Problem = Property(doc="One target, and synchronised cameras with square fields.")
    hysteresis: float = Property(
        default=8.0,
        doc="The lead in log-likelihood that displaces a predicted line: the best of five values tried.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.batches: list[_Batch] = []
        self._track = Track()
        self._steps = self._run()

    @property
    def tracks(self) -> set[Track]:
        return {self._track} if self._track.states else set()

    def __next__(self) -> tuple[datetime, set[Track]]:
        return next(self._steps)

    def _run(self) -> Iterator[tuple[datetime, set[Track]]]:
        window: ScanWindow[None] = ScanWindow(self.problem.settings["window"], self.problem.settings["step"])
        cameras: dict[Any, _ImageTracker] = {}
        for time, group in groupby(self.problem.detector, key=lambda each: each[0]):
            scans: list[Any] = [scan for _, scan in group]
            for scan in scans:
                if scan.sensor not in cameras:
                    cameras[scan.sensor] = _ImageTracker(scan.sensor, time, self.problem, self.hysteresis)
                cameras[scan.sensor].add(time, scan)
            if window.add(time, None):
                self._fuse(list(cameras.values()), list(window.times))
            yield time, self.tracks

    def _fuse(self, cameras: list[_ImageTracker], times: list[datetime]) -> None:
        ratios, origins, lines = map(np.array, zip(*(each.estimate() for each in cameras), strict=True))
        # With clutter among its detections, a segment's ends are about as good as one detection.
        sigmas = np.array([each.sigma for each in cameras])
        ends, chi_squared = triangulate(origins, lines, sigmas)
        ratio = ratios.sum() - chi_squared / 2
        if chi_squared > _AGREEMENT:
            pairs = [list(pair) for pair in combinations(range(len(cameras)), 2)]
            fits = [triangulate(origins[pair], lines[pair], sigmas[pair]) for pair in pairs]
            scores = [ratios[pair].sum() - fit[1] / 2 for pair, fit in zip(pairs, fits, strict=True)]
            ends, ratio = fits[int(np.argmax(scores))][0], max(scores)
        positions = np.linspace(ends[0], ends[1], len(times))
        self.batches.append(_Batch(times, positions[None], float(ratio)))
        velocity = (ends[1] - ends[0]) / (times[-1] - times[0]).total_seconds()
        for time, position in zip(times, positions, strict=True):
            if not self._track.states or time > self._track.timestamp:
                self._track.append(State(join_state(position, velocity), time))
