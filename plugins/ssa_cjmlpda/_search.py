"""The search for the state that adds most to a window's likelihood ratio: the thesis's 3.26."""

from functools import cache

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from stonesoup_ssa.numerics import Array, floats, wrapped_difference

from ._frames import Measurements
from ._geometry import Geometry
from ._maximisation import direct, maximise, score

SEARCHES = ("directed", "restricted", "grid")
# These are chosen, not the thesis's. They trade the thoroughness of the search against its cost.
_INFLATION = 1.5  # Candidates are scored with this much more noise, since none lies exactly on a peak.
_MAXIMISED, _REFINED = 24, 3  # Candidates maximised on the linearised trajectories, and then on the models.
_RADIUS = 0.1  # The trust region, as a share of the bounds.
_GRID, _CHUNK = 2**16, 2**15  # The most points of a grid, and the most candidates held at once.
_tables: dict[tuple[object, ...], "TrajectoryTable"] = {}


@cache
def _sobol(size: int, count: int) -> Array:
    return qmc.Sobol(size, scramble=False).random(count) + 0.5 / count


def signature(geometry: Geometry) -> Array:
    """Numbers that are the same for two windows only if they look alike."""
    seen = geometry.project(_sobol(len(geometry.low), 16)) / geometry.sigmas
    rounded = np.round(np.nan_to_num(seen) + 0.123456789, 3)  # The offset keeps round values off the ties.
    return np.concatenate([rounded.ravel(), geometry.noise.astype(np.float32).ravel(), geometry.wraps])


class TrajectoryTable:
    """Linearised trajectories that fill the bounds, so that a search calls no model."""

    def __init__(self, geometry: Geometry, search: str, candidates: int | None) -> None:
        size, frames = len(geometry.low), len(geometry.frames)
        self.search, self.inflation = search, _INFLATION
        self.wraps, self.sigmas = geometry.wraps, geometry.sigmas
        jacobians = np.nan_to_num(geometry.linearise(_sobol(size, 64))[1]) / self.sigmas[..., None]
        # How many standard deviations the bounds span, along each direction that the window resolves.
        spans = np.linalg.svd(jacobians.reshape(64, -1, size), compute_uv=False) / np.sqrt(frames)
        self.log_cells = float(np.log(np.sqrt(1 + spans**2 * frames / 12).prod(axis=1).mean()))
        if search == "grid":
            spans = np.quantile(np.sqrt((jacobians**2).sum(axis=2).mean(axis=1)), 0.9, axis=0)
            self.points = self._lattice(spans)
        else:
            anchor = jacobians[:, frames // 2]
            free = jacobians.reshape(64, -1, size) @ (np.eye(size) - np.linalg.pinv(anchor) @ anchor)
            spans = np.linalg.svd(free, compute_uv=False) / np.sqrt(frames)
            needed = np.quantile(np.maximum(spans / 2, 1).prod(axis=1), 0.9)
            needed *= 8 if search == "restricted" else 1
            self.candidates = candidates or int(np.clip(needed, 32, 1024))
            count = max(min(32 * self.candidates, 4096), 2 * self.candidates)
            self.points = _sobol(size, 1 << (count - 1).bit_length())
        # Single precision hides the rounding by which two windows that look alike differ.
        expected, jacobians = geometry.linearise(self.points, central=False)
        jacobians = floats(jacobians.astype(np.float32))
        usable = np.isfinite(jacobians).all(axis=(1, 2, 3))
        if not usable.any():
            raise ValueError("The models give no finite measurement anywhere inside the bounds")
        self.points, self.expected, self.jacobians = self.points[usable], expected[usable], jacobians[usable]
        self.centres = geometry.project(np.full((1, size), 0.5))[0]
        if not np.isfinite(self.centres).all():
            self.centres = self.expected[0]
        local = wrapped_difference(self.expected, self.centres, self.wraps)
        self.limits = np.stack([local.min(axis=0) - 4 * self.sigmas, local.max(axis=0) + 4 * self.sigmas])
        if search != "grid":
            whitened = self.jacobians / self.sigmas[..., None]
            inverse = np.linalg.inv(whitened @ whitened.mT + np.eye(len(self.wraps)))
            self.gains = floats(whitened.mT @ inverse / self.sigmas[:, None])
            self.candidates = min(self.candidates, len(self.points))
            self._index(local[:, : 1 if search == "restricted" else frames])

    @classmethod
    def of(
        cls, geometry: Geometry, fingerprint: Array, search: str, candidates: int | None
    ) -> "TrajectoryTable":
        """The table of a window whose :func:`signature` is ``fingerprint``."""
        key = (fingerprint.tobytes(), geometry.sigmas.shape, len(geometry.low), search, candidates)
        table = _tables.pop(key, None) or cls(geometry, search, candidates)
        _tables[key] = table
        for old in list(_tables)[:-4]:
            _tables.pop(old, None)
        return table

    def _lattice(self, spans: Array) -> Array:
        step = 2.0
        while (counts := np.ceil(np.maximum(spans / step, 1))).prod() > _GRID:
            step *= 1.1
        self.inflation = max(_INFLATION, step / 2)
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

    def _nearest(self, batch: Measurements) -> tuple[Array, Array]:
        """The measurements that could be a target's, and the trajectories that pass nearest to each."""
        frames = np.repeat(np.arange(len(self.sigmas)), np.diff(batch.starts))
        local = wrapped_difference(batch.values, self.centres[frames], self.wraps)
        low, high = self.limits[:, frames]
        margin = 0.05 * (high - low)
        usable = ((local > low - margin) & (local < high + margin)).all(axis=1)
        usable &= batch.llrs > batch.log_miss - 2
        if self.search == "restricted":
            usable &= frames == 0
        elif len(llrs := np.sort(batch.llrs[usable])) > (enough := 2 * len(self.sigmas)):
            usable &= batch.llrs > llrs[-enough] - 0.7  # The brightest, to a factor of two, will do.
        anchors, count = np.flatnonzero(usable), self.candidates
        frames, local = frames[anchors], local[anchors]
        edges = np.searchsorted(frames, np.arange(frames.max(initial=-1) + 2))
        parts = [(frame, slice(edges[frame], edges[frame + 1])) for frame in range(len(edges) - 1)]
        if local.shape[1] == 1:
            middle = np.empty(len(anchors), np.int64)
            for frame, part in parts:
                middle[part] = self._sorted[frame].searchsorted(local[part, 0])
            first = np.clip(middle - count // 2, 0, len(self.points) - count)
            return anchors, self._order[frames[:, None], first[:, None] + np.arange(count)]
        nearest = np.empty((len(anchors), count), np.int64)
        for frame, part in parts:
            found = self._trees[frame].query(local[part] / self.sigmas[frame], count)[1]
            nearest[part] = found.reshape(-1, count)
        return anchors, nearest

    def peaks(self, batch: Measurements) -> tuple[float, Array]:
        """The highest log ratio on the linearised trajectories, and the best few maxima (K, n)."""
        widened = batch._replace(llrs=batch.llrs - len(self.wraps) * np.log(self.inflation))

        def best(nodes: Array, shifts: Array, paths: Array) -> tuple[Array, Array, Array]:
            coarse = score(widened, self.inflation * self.sigmas, paths)
            many = len(coarse) > _MAXIMISED
            kept = np.argpartition(-coarse, _MAXIMISED)[:_MAXIMISED] if many else slice(None)
            return coarse[kept], nodes[kept], shifts[kept]

        if self.search == "grid":
            found = [best(np.arange(len(self.points)), np.zeros_like(self.points), self.expected)]
        else:
            anchors, nearest = self._nearest(batch)
            step = max(_CHUNK // self.candidates, 1)
            tables = self._jitter, self.points, self.expected, self.jacobians, self.gains
            found = [
                best(*direct(batch, anchors[at : at + step], nearest[at : at + step], *tables))
                for at in range(0, max(len(anchors), 1), step)
            ]
        coarse, nodes, shifts = (np.concatenate(part) for part in zip(*found, strict=True))
        if not len(nodes):
            return len(self.sigmas) * batch.log_miss, self.points[:0]
        kept = np.argsort(-coarse, kind="stable")[:_MAXIMISED]
        nodes, shifts = nodes[kept], shifts[kept]
        points = self.points[nodes]
        scores = maximise(batch, points, self.expected[nodes], self.jacobians[nodes], shifts, _RADIUS, 8)
        kept = np.argsort(-scores, kind="stable")[:_REFINED]
        return float(scores[kept[0]]), (points + shifts)[kept]


def refine(geometry: Geometry, batch: Measurements, points: Array) -> tuple[float, Array]:
    """Maximise from (K, n) points on the models themselves. Returns the best log ratio and its point."""
    best, llr, radius = points[0], -np.inf, _RADIUS
    for _ in range(20):
        expected, jacobians = geometry.linearise(points)
        scores = maximise(batch, points, expected, jacobians, np.zeros_like(points), radius, 0)
        top = int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))
        if scores[top] > llr:
            best, llr, local = points[top], float(scores[top]), (expected[top, None], jacobians[top, None])
        elif llr == -np.inf:
            break
        else:
            radius /= 4
        shift = np.zeros((1, len(best)))
        if maximise(batch, best[None], *local, shift, radius, 50)[0] < llr + 1e-3:
            break
        points = best + shift
    return llr, best
