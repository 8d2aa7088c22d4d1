"""The search for the place that adds most to a window's likelihood ratio."""

from functools import cache

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from stonesoup_ssa.numerics import Array, floats, wrapped_difference

from ._climb import climb, direct, score
from ._frames import Batch
from ._geometry import Geometry

SEARCHES = ("directed", "restricted", "grid")
_BLUR = 1.5  # Candidates are scored with this much more noise, since none lies exactly on a peak.
_CLIMBED, _REFINED = 24, 3
_RADIUS = 0.1
_GRID = 2**16
_CHUNK = 2**15
_tables: dict[tuple[object, ...], "Table"] = {}


@cache
def _spread(size: int, count: int) -> Array:
    return qmc.Sobol(size, scramble=False).random(count) + 0.5 / count


def signature(geometry: Geometry) -> Array:
    """Numbers that are the same for two windows only if they look alike."""
    seen = geometry.project(_spread(len(geometry.low), 16)) / geometry.sigmas
    rounded = np.round(np.nan_to_num(seen) + 0.123456789, 3)  # The offset keeps round values off the ties.
    return np.concatenate([rounded.ravel(), geometry.noise.astype(np.float32).ravel(), geometry.wraps])


class Table:
    """Linearised trajectories that fill the bounds, so that a search calls no model."""

    def __init__(self, geometry: Geometry, search: str, candidates: int | None) -> None:
        size, frames = len(geometry.low), len(geometry.frames)
        self.search, self.wraps, self.sigmas, self.blur = search, geometry.wraps, geometry.sigmas, _BLUR
        slopes = np.nan_to_num(geometry.linearise(_spread(size, 64))[1]) / self.sigmas[..., None]
        # How many standard deviations the bounds span, along each direction that the window resolves.
        spans = np.linalg.svd(slopes.reshape(64, -1, size), compute_uv=False) / np.sqrt(frames)
        self.log_cells = float(np.log(np.sqrt(1 + spans**2 * frames / 12).prod(axis=1).mean()))
        if search == "grid":
            self.places = self._lattice(
                np.quantile(np.sqrt((slopes**2).sum(axis=2).mean(axis=1)), 0.9, axis=0)
            )
        else:
            anchor = slopes[:, frames // 2]
            free = slopes.reshape(64, -1, size) @ (np.eye(size) - np.linalg.pinv(anchor) @ anchor)
            spans = np.linalg.svd(free, compute_uv=False) / np.sqrt(frames)
            needed = np.quantile(np.maximum(spans / 2, 1).prod(axis=1), 0.9) * (
                8 if search == "restricted" else 1
            )
            self.candidates = candidates or int(np.clip(needed, 32, 1024))
            count = max(min(32 * self.candidates, 4096), 2 * self.candidates)
            self.places = _spread(size, 1 << (count - 1).bit_length())
        # Single precision hides the rounding by which two windows that look alike differ.
        expected, slopes = (
            floats(part.astype(np.float32) if part.ndim == 4 else part)
            for part in geometry.linearise(self.places, central=False)
        )
        usable = np.isfinite(slopes).all(axis=(1, 2, 3))
        if not usable.any():
            raise ValueError("The models give no finite measurement anywhere inside the bounds")
        self.places, self.expected, self.slopes = self.places[usable], expected[usable], slopes[usable]
        self.centres = geometry.project(np.full((1, size), 0.5))[0]
        if not np.isfinite(self.centres).all():
            self.centres = self.expected[0]
        local = wrapped_difference(self.expected, self.centres, self.wraps)
        self.limits = np.stack([local.min(axis=0) - 4 * self.sigmas, local.max(axis=0) + 4 * self.sigmas])
        if search != "grid":
            white = self.slopes / self.sigmas[..., None]
            inverse = np.linalg.inv(white @ white.mT + np.eye(len(self.wraps)))
            self.gains = floats(white.mT @ inverse / self.sigmas[:, None])
            self.candidates = min(self.candidates, len(self.places))
            self._index(local[:, : 1 if search == "restricted" else frames])

    @classmethod
    def of(cls, geometry: Geometry, looks: Array, search: str, candidates: int | None) -> "Table":
        """The table of a window whose :func:`signature` is ``looks``."""
        key = (looks.tobytes(), geometry.sigmas.shape, len(geometry.low), search, candidates)
        table = _tables.pop(key, None) or cls(geometry, search, candidates)
        _tables[key] = table
        for old in list(_tables)[:-4]:
            _tables.pop(old, None)
        return table

    def _lattice(self, spans: Array) -> Array:
        step = 2.0
        while (counts := np.ceil(np.maximum(spans / step, 1))).prod() > _GRID:
            step *= 1.1
        self.blur = max(_BLUR, step / 2)
        axes = [(np.arange(count) + 0.5) / count for count in counts]
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(spans))

    def _index(self, local: Array) -> None:
        rows = local.shape[2]
        if rows == 1:
            self._order = np.argsort(local[..., 0].T, axis=1, kind="stable")
            self._sorted = np.take_along_axis(local[..., 0].T, self._order, axis=1)
        else:
            self._trees = [KDTree(local[:, frame] / self.sigmas[frame]) for frame in range(local.shape[1])]
        self._jitter = np.zeros((self.candidates, rows))
        if self.search == "restricted":  # The 95% region about each measurement.
            spread = qmc.Halton(rows, scramble=False).random(self.candidates)
            self._jitter = floats(1.96 * self.sigmas[0] * (2 * spread - 1))

    def _nearest(self, batch: Batch) -> tuple[Array, Array]:
        """The measurements that could be a target's, and the trajectories that pass nearest to each."""
        frames = np.repeat(np.arange(len(self.sigmas)), np.diff(batch.starts))
        local = wrapped_difference(batch.values, self.centres[frames], self.wraps)
        margin = 0.05 * (self.limits[1] - self.limits[0])[frames]
        usable = ((local > self.limits[0, frames] - margin) & (local < self.limits[1, frames] + margin)).all(
            axis=1
        )
        usable &= batch.heights > batch.log_miss - 2
        if self.search == "restricted":
            usable &= frames == 0
        elif len(heights := np.sort(batch.heights[usable])) > (enough := 2 * len(self.sigmas)):
            usable &= (
                batch.heights > heights[-enough] - 0.7
            )  # Where amplitudes differ, the brightest will do.
        anchors, count = np.flatnonzero(usable), self.candidates
        frames, local = frames[anchors], local[anchors]
        edges = np.searchsorted(frames, np.arange(frames.max(initial=-1) + 2))
        parts = [(frame, slice(edges[frame], edges[frame + 1])) for frame in range(len(edges) - 1)]
        if local.shape[1] == 1:
            middle = np.empty(len(anchors), np.int64)
            for frame, part in parts:
                middle[part] = self._sorted[frame].searchsorted(local[part, 0])
            first = np.clip(middle - count // 2, 0, len(self.places) - count)
            return anchors, self._order[frames[:, None], first[:, None] + np.arange(count)]
        nearest = np.empty((len(anchors), count), np.int64)
        for frame, part in parts:
            nearest[part] = (
                self._trees[frame].query(local[part] / self.sigmas[frame], count)[1].reshape(-1, count)
            )
        return anchors, nearest

    def peaks(self, batch: Batch) -> tuple[float, Array]:
        """The highest log ratio on the linearised trajectories, and the best few peaks' places (K, n)."""
        heights, sigmas = batch.heights - len(self.wraps) * np.log(self.blur), self.blur * self.sigmas

        def best(nodes: Array, shifts: Array, paths: Array) -> tuple[Array, Array, Array]:
            rough = score(batch.starts, batch.values, heights, batch.wraps, batch.log_miss, sigmas, paths)
            kept = np.argpartition(-rough, _CLIMBED)[:_CLIMBED] if len(rough) > _CLIMBED else slice(None)
            return rough[kept], nodes[kept], shifts[kept]

        if self.search == "grid":
            found = [best(np.arange(len(self.places)), np.zeros_like(self.places), self.expected)]
        else:
            anchors, nearest = self._nearest(batch)
            step = max(_CHUNK // self.candidates, 1)
            tables = self._jitter, self.places, self.expected, self.slopes, self.gains
            found = [
                best(
                    *direct(
                        *batch[:2], batch.wraps, anchors[at : at + step], nearest[at : at + step], *tables
                    )
                )
                for at in range(0, max(len(anchors), 1), step)
            ]
        rough, nodes, shifts = (np.concatenate(part) for part in zip(*found, strict=True))
        if not len(nodes):
            return len(self.sigmas) * batch.log_miss, self.places[:0]
        kept = np.argsort(-rough, kind="stable")[:_CLIMBED]
        nodes, shifts = nodes[kept], shifts[kept]
        scores = climb(
            *batch, self.places[nodes], self.expected[nodes], self.slopes[nodes], shifts, _RADIUS, 8
        )
        kept = np.argsort(-scores, kind="stable")[:_REFINED]
        return float(scores[kept[0]]), (self.places[nodes] + shifts)[kept]


def refine(geometry: Geometry, batch: Batch, places: Array) -> tuple[float, Array]:
    """Climb from (K, n) places on the models themselves. Returns the highest log ratio, and its place."""
    best, height, radius = places[0], -np.inf, _RADIUS
    for _ in range(20):
        expected, slopes = geometry.linearise(places)
        scores = climb(*batch, places, expected, slopes, np.zeros_like(places), radius, 0)
        top = int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))
        if scores[top] > height:
            best, height, local = places[top], float(scores[top]), (expected[top, None], slopes[top, None])
        elif height == -np.inf:
            break
        else:
            radius /= 4
        shift = np.zeros((1, len(best)))
        if climb(*batch, best[None], *local, shift, radius, 50)[0] < height + 1e-3:
            break
        places = best + shift
    return height, best
