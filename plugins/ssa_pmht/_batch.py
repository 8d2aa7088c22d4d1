"""One batch of scans: its likelihood, starting points for a search, and the local maxima."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import eigh

from stonesoup_ssa.numerics import Array, floats, symmetrise

from ._composite import composite_points, composite_scores
from ._frames import AngleFrame, stack
from ._likelihood import GAIN, HEIGHT, ORIGIN, RATE, SIGMA, WIDTH, Stack, evaluate, maximise
from ._motion import ApparentMotion
from ._optics import overridden
from ._segments import Screen, coarse_scores, join, screen_of

_GATE = 6.63  # 99% of chi-squared with one degree of freedom.
# The rest are chosen, not derived. They trade the thoroughness of the search against its cost.
_MOST_POINTS = 300  # At each time.
_MOST_TIME_PAIRS = 120
_LEAST_GAP = 0.3  # Of the batch: points closer in time say too little about velocity.
_NEAR_SIGMAS = 10.0  # How far a state may be from one whose linearisation it uses.
_STARTS, _SAMPLED_STARTS = 40, 20  # Segments that are maximised, in the screened search and the paper's.
_LEAST_INFORMATION = 0.1  # The share of EM's information below which the Hessian is not believed.

Path = tuple[Array, Array]


class BatchLikelihood:
    """The likelihood of frames in order of time (equation 13). States are at ``epoch``, the middle time."""

    def __init__(
        self,
        frames: Sequence[AngleFrame],
        motion: ApparentMotion,
        max_speed: float,
        bounds: Array | None,
        em: bool,
    ) -> None:
        self.frames, self.motion, self.max_speed, self.em = list(frames), motion, max_speed, em
        self.times = sorted({frame.time for frame in frames})
        self.epoch = self.times[len(self.times) // 2]
        self.seconds = np.array([(frame.time - self.epoch).total_seconds() for frame in frames])
        self.duration = float(self.seconds[-1] - self.seconds[0])
        longest = max_speed * self.duration
        self.limits = np.array([[-np.inf, np.inf]] * 3 + [[longest, longest / 50]])
        if bounds is not None:
            self.limits[:3] = bounds
        self.reference = motion.reference(self.epoch, frames)
        # Where a model's own function displaces the reference, its sensor is displaced the other way, so
        # that lines of sight still cross at a target and the limits apply to the true path.
        self._shifts = np.zeros((len(frames), 3))
        if any(own := [overridden(frame.optics.model) for frame in frames]):
            offsets, bases = self._linearise(self.reference)
            true = motion.linearise(self.reference, self.epoch, [frame.time for frame in frames])[0]
            self._shifts[own] = (offsets + bases @ self.reference - true[:, motion.rows])[own]
        self.replace(frames)
        self.path = self._linearise(self.reference)
        self.exact = not self.reference.any()  # One path serves every state.
        self._linearised: list[tuple[Array, Path, float]] = []

    def replace(self, frames: Sequence[AngleFrame]) -> None:
        """Take other detections from the same views."""
        self.frames, self.scans = list(frames), stack(frames)
        self.scans.poses[:, ORIGIN] -= self._shifts
        vars(self).pop("points", None)

    def _linearise(self, state: Array) -> Path:
        offsets, bases = self.motion.apparent(state, self.epoch, self.frames)
        return offsets - self._shifts, bases

    def _path(self, state: Array) -> Path:
        """The motion linearised about the state, or about another that is seen in nearly the same place."""
        if self.exact:
            return self.path
        for known, path, tolerance in self._linearised:
            if np.abs(path[1] @ (state - known)).max() < tolerance:
                return path
        path = self._linearise(state)
        self._linearised.append(
            (state.copy(), path, _NEAR_SIGMAS * self._resolution(path[0] + path[1] @ state))
        )
        return path

    def _resolution(self, positions: Array) -> float:
        """The least distance that any scan's noise spans at a position."""
        offsets = positions - self.scans.poses[:, ORIGIN]
        return float((np.sqrt((offsets**2).sum(axis=1)) * self.scans.views[:, SIGMA]).min())

    def _paths(self, states: Array) -> Path:
        paths = [self._path(state) for state in states]
        return floats([path[0] for path in paths]), floats([path[1] for path in paths])

    def evaluate(self, states: Array) -> tuple[float, Array]:
        """The joint ratio of (N, n) states, and its gradient."""
        if not len(states):
            return 0.0, np.zeros_like(states)
        return evaluate(self.scans, *self._paths(states), floats(states), False)[:2]

    def given(self, states: Array) -> Stack:
        """Scans in which one target's ratio is what it adds to the joint ratio of (N, n) others."""
        if not len(states):
            return self.scans
        ratios, expected = evaluate(self.scans, *self._paths(states), floats(states), False)[3:]
        views, hits = self.scans.views.copy(), self.scans.hits.copy()
        views[:, RATE] += expected
        hits[:, GAIN] /= 1 + ratios
        return self.scans._replace(views=views, hits=hits)

    def refine(self, states: Array, scans: Stack | None = None) -> tuple[Array, float]:
        """The joint maximum near (N, n) states under the true motion, and its log ratio."""
        peak, llr = np.array([states], dtype=float), 0.0
        for _ in range((1 if self.exact else 2) if len(states) else 0):
            llr = maximise(scans or self.scans, *self._paths(peak[0]), peak, self.limits, self.em)[0]
        return peak[0], float(llr)

    def peaks(self, starts: Array, scans: Stack) -> tuple[Array, Array]:
        """The distinct maxima from (K, n) starts of one target, highest first, and their log ratios."""
        peaks = np.array(starts[:, None], dtype=float, order="C")
        llrs = maximise(scans, self.path[0][None], self.path[1][None], peaks, self.limits, self.em)
        order = np.argsort(-llrs, kind="stable")
        order = order[np.isfinite(llrs[order])]
        order = order[np.diff(llrs[order], prepend=np.inf) < -2e-3]
        return peaks[order, 0], llrs[order]

    def covariances(self, states: Array) -> Array:
        """Each target's block (N, n, n) of the inverse of the joint ratio's negative Hessian."""
        count, size = states.shape
        if not count:
            return np.empty((0, size, size))
        paths = self._paths(states)
        blocks = evaluate(self.scans, *paths, floats(states), True)[2]
        scales = np.einsum("jkk->jk", blocks).ravel() ** -0.5
        complete = np.einsum("jl,jki->jkli", np.eye(count), blocks).reshape(count * size, -1)
        rows = []
        for step in (1e-3 * np.diag(scales)).reshape(-1, count, size):
            behind, ahead = (evaluate(self.scans, *paths, states + way * step, False)[1] for way in (-1, 1))
            rows.append((behind - ahead).ravel() * scales / 2e-3)
        shares, axes = eigh(symmetrise(np.array(rows)), complete * np.outer(scales, scales))
        axes = axes * scales[:, None]
        joint = (axes / np.clip(shares, _LEAST_INFORMATION, 1)) @ axes.T
        return symmetrise(np.einsum("jkji->jki", joint.reshape(count, size, count, size)))

    def _partners(self) -> list[tuple[int, int]]:
        """Each scan with the nearest in time of every other sensor."""
        sensors: dict[int, list[int]] = {}
        for index, frame in enumerate(self.frames):
            sensors.setdefault(id(frame.sensor), []).append(index)
        pairs = set()
        for ours, theirs in combinations(sensors.values(), 2):
            gaps = np.abs(self.seconds[ours][:, None] - self.seconds[theirs])
            pairs |= {(ours[a], theirs[b]) for a, b in enumerate(gaps.argmin(1))}
            pairs |= {(ours[a], theirs[b]) for b, a in enumerate(gaps.argmin(0))}
        return sorted({(min(pair), max(pair)) for pair in pairs})

    def _triangulate(self, first: int, second: int) -> tuple[Array, Array]:
        """Composite points at the time of the first scan, and their statistics."""
        a, b = self.frames[first], self.frames[second]
        for lines, points, statistics in a.points:
            if lines is b.lines:
                return points, statistics
        gap, sigma = self.seconds[second] - self.seconds[first], b.view[SIGMA]
        own, origin = self.scans.poses[[first, second], ORIGIN]
        if gap:
            # The second sensor moves back along the reference, and the rest of the motion adds to its noise.
            start, end = (self.path[0][k] + self.path[1][k] @ self.reference for k in (first, second))
            distance = np.linalg.norm(origin - (own if self.exact else end))
            sweep = self.max_speed * gap / distance if distance else 0.0
            sweep = min(sweep, max(b.view[WIDTH], b.view[HEIGHT]) * gap / self.duration)
            origin, sigma = origin - (end - start), np.hypot(sigma, sweep / 2)
        _, _, points, _, statistics = composite_points(
            own, a.lines, a.view[SIGMA], origin, b.lines, sigma, _GATE
        )
        if not (gap or self._shifts.any()):
            a.points.append((b.lines, points, statistics))
        return points, statistics

    @cached_property
    def points(self) -> dict[int, tuple[Array, Array]]:
        """Composite points (K, 3) within bounds and their statistics, by their time's first scan."""
        found: dict[int, list[tuple[Array, Array]]] = {}
        for first, second in self._partners():
            anchor = int(np.searchsorted(self.seconds, self.seconds[first]))
            found.setdefault(anchor, []).append(self._triangulate(first, second))
        result = {}
        for anchor, parts in found.items():
            points, statistics = (np.concatenate(column) for column in zip(*parts, strict=True))
            inside = ((points >= self.limits[:3, 0]) & (points <= self.limits[:3, 1])).all(axis=1)
            if inside.any():
                result[anchor] = points[inside], statistics[inside]
        return result

    def _through(self, first: int, second: int, early: Array, late: Array) -> Array:
        """States (6, K) of the paths through (3, K) points at two scans: equations 48, 49."""
        offsets, bases = self.path
        matrix = np.vstack([bases[first], bases[second]])[:, self.motion.columns]
        ends = np.vstack([early - offsets[first, :, None], late - offsets[second, :, None]])
        return np.linalg.inv(matrix) @ ends

    def _full_states(self, segments: Array) -> Array:
        states = np.zeros((segments.shape[1], self.motion.size))
        states[:, self.motion.columns] = segments.T
        return states

    def _ranked(self, screen: Screen, anchor: int) -> Array:
        """A time's best points (3, K), by the coarse likelihood of every sensor at that time."""
        points, statistics = self.points[anchor]
        points, scans = floats(points.T), len(self.frames)
        last = int(np.searchsorted(self.seconds, self.seconds[anchor], side="right"))
        stationary = np.zeros((scans, 3)), floats(np.eye(3), (scans, 3, 3))
        merit = coarse_scores(screen, *stationary, points, anchor, last) - statistics / 4
        return floats(points[:, np.argsort(-merit, kind="stable")[:_MOST_POINTS]])

    def screened_starts(self, scans: Stack, most: int) -> Array:
        """The best (K, n) of up to ``most`` segments between any two times that are well apart."""
        screen = screen_of(scans, np.concatenate([frame.lines for frame in self.frames]))
        points = {anchor: self._ranked(screen, anchor) for anchor in sorted(self.points)}
        gaps = {(a, b): self.seconds[b] - self.seconds[a] for a, b in combinations(points, 2)}
        least = _LEAST_GAP * max(gaps.values(), default=0)
        pairs = [pair for pair, gap in gaps.items() if gap >= least]
        if not pairs:
            return np.empty((0, self.motion.size))
        pairs = pairs[:: -(-len(pairs) // _MOST_TIME_PAIRS)]
        offsets, bases = self.path[0], floats(self.path[1][..., self.motion.columns])
        kept, scores = [], []
        for a, b in pairs:
            ends = join(points[a], points[b], self._longest(a, b), -(-most // len(pairs)))
            segments = self._through(a, b, points[a][:, ends[:, 0]], points[b][:, ends[:, 1]])
            kept.append(segments)
            scores.append(coarse_scores(screen, offsets, bases, segments, 0, len(self.frames)))
        merit = np.concatenate(scores)
        best = np.argpartition(-merit, _STARTS)[:_STARTS] if len(merit) > _STARTS else slice(None)
        return self._full_states(np.hstack(kept)[:, best])

    def _longest(self, first: int, second: int) -> float:
        """How far apart two points of one target may be: its path, and the points' own error."""
        error = self._resolution(self.points[first][0][0])
        return float(self.max_speed * (self.seconds[second] - self.seconds[first]) + error)

    def sampled_starts(self, generator: np.random.Generator) -> Array:
        """The paper's search: segments from end to end (equation 47), drawn by their scores."""
        if len(self.points) < 2:
            return np.empty((0, self.motion.size))
        a, b = min(self.points), max(self.points)
        (early, first), (late, second) = self.points[a], self.points[b]
        early, late = floats(early.T), floats(late.T)
        longest = self.max_speed * (self.seconds[b] - self.seconds[a])
        ends = join(early, late, longest, min(len(first) * len(second), 10**6))
        if len(ends) > _SAMPLED_STARTS:
            scores = composite_scores(first[ends[:, 0]]) * composite_scores(second[ends[:, 1]])
            ends = generator.choice(ends, _SAMPLED_STARTS, replace=False, p=scores / scores.sum())
        return self._full_states(self._through(a, b, early[:, ends[:, 0]], late[:, ends[:, 1]]))
