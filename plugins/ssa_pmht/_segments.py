"""Join composite points from any two times into segments, and keep the most promising.

Segments are far too many for the true likelihood. They are screened by a coarse one, in which each scan
offers only the detection nearest to a cell of its field, under a widened and clipped parabola.
"""

import math
from typing import NamedTuple

import numpy as np

from stonesoup_ssa.numerics import Array, kernel

from ._likelihood import GAIN, HEIGHT, LEFT, ORIGIN, SIGMA, TOP, WIDTH, Stack

# Both are chosen. They affect which segments are maximised, and not the maxima.
_CELLS = 64
_WIDENING = 4.0  # Of the variance, since a segment lies beside its peak.


class Screen(NamedTuple):
    """Each cell's nearest detection, and each detection's direction and peak. The last is a blank."""

    poses: Array  # (S, 5, 3)
    scales: Array  # (S, 3): cells in a unit of each direction cosine, and the parabola's coefficient
    cells: Array  # (S, cells, cells)
    peaks: Array  # (M + 1, 4)


def screen_of(scans: Stack, lines: Array) -> Screen:
    poses, views, starts, hits = scans
    scales = np.empty((len(poses), 3))
    scales[:, :2] = _CELLS / 2 / np.sin(np.minimum(views[:, [WIDTH, HEIGHT]], np.pi / 2))
    for s in np.flatnonzero(views[:, WIDTH] >= np.pi):  # An unbounded field's cells span its detections.
        spans = np.abs(lines[starts[s] : starts[s + 1]] @ poses[s, [LEFT, TOP]].T).max(axis=0, initial=0)
        scales[s, :2] = _CELLS / 2 / (spans + 4 * views[s, SIGMA])
    scales[:, 2] = 0.5 / (_WIDENING * views[:, SIGMA] ** 2)
    peaks = np.zeros((len(hits) + 1, 4))
    peaks[:-1, :3], peaks[:-1, 3] = lines, np.log1p(hits[:, GAIN])
    screen = Screen(poses, scales, np.full((len(poses), _CELLS, _CELLS), len(hits), np.int32), peaks)
    _rasterise(screen, starts)
    return screen


@kernel
def _rasterise(screen: Screen, starts: Array) -> None:
    poses, scales, cells, peaks = screen
    nearest = np.empty((_CELLS, _CELLS))
    for s in range(len(poses)):
        nearest.fill(np.inf)
        for m in range(starts[s], starts[s + 1]):
            u = v = _CELLS / 2
            for a in range(3):
                u += peaks[m, a] * poses[s, LEFT, a] * scales[s, 0]
                v += peaks[m, a] * poses[s, TOP, a] * scales[s, 1]
            reach = math.sqrt(peaks[m, 3] / scales[s, 2])
            wide, high = reach * scales[s, 0], reach * scales[s, 1]
            for i in range(max(int(u - wide), 0), min(int(u + wide) + 1, _CELLS)):
                for k in range(max(int(v - high), 0), min(int(v + high) + 1, _CELLS)):
                    miss = ((i + 0.5 - u) / scales[s, 0]) ** 2 + ((k + 0.5 - v) / scales[s, 1]) ** 2
                    if miss < nearest[i, k]:
                        nearest[i, k], cells[s, i, k] = miss, m


@kernel
def coarse_scores(
    screen: Screen, offsets: Array, bases: Array, states: Array, first: int, last: int
) -> Array:
    """The coarse likelihood (K,) of (6, K) states over the scans from ``first`` up to ``last``."""
    poses, scales, cells, peaks = screen
    count = states.shape[1]
    scores, lines = np.zeros(count), np.empty((3, count))
    places = np.empty(count, np.int32)
    xs, ys, zs = lines[0], lines[1], lines[2]
    for s in range(first, last):
        for a in range(3):
            line, start = lines[a], offsets[s, a] - poses[s, ORIGIN, a]
            line.fill(start)
            for i in range(len(states)):
                factor, row = bases[s, a, i], states[i]
                if factor != 0:
                    for k in range(count):
                        line[k] += factor * row[k]
        left, top = poses[s, LEFT], poses[s, TOP]
        ux, uy, uz = left[0] * scales[s, 0], left[1] * scales[s, 0], left[2] * scales[s, 0]
        vx, vy, vz = top[0] * scales[s, 1], top[1] * scales[s, 1], top[2] * scales[s, 1]
        for k in range(count):
            shrink = 1 / math.sqrt(xs[k] * xs[k] + ys[k] * ys[k] + zs[k] * zs[k] + 1e-300)
            x, y, z = xs[k] * shrink, ys[k] * shrink, zs[k] * shrink
            xs[k], ys[k], zs[k] = x, y, z
            u, v = x * ux + y * uy + z * uz + _CELLS / 2, x * vx + y * vy + z * vz + _CELLS / 2
            u, v = u if u > 0 else 0.0, v if v > 0 else 0.0
            u, v = u if u < _CELLS - 1 else _CELLS - 1.0, v if v < _CELLS - 1 else _CELLS - 1.0
            places[k] = np.int32(u) * _CELLS + np.int32(v)
        grid, precision = cells[s].ravel(), scales[s, 2]
        for k in range(count):
            m = np.uint32(grid[np.uint32(places[k])])
            miss = (xs[k] - peaks[m, 0]) ** 2 + (ys[k] - peaks[m, 1]) ** 2 + (zs[k] - peaks[m, 2]) ** 2
            scores[k] += max(peaks[m, 3] - precision * miss, 0.0)
    return scores


@kernel
def join(early: Array, late: Array, longest: float, most: int) -> Array:
    """Up to ``most`` pairs (K, 2) of indices into (3, A) and (3, B) points no more than ``longest`` apart.

    Points are in order of merit, and pairs are taken in order of their worse member.
    """
    pairs, count = np.empty((most, 2), np.int64), 0
    for rank in range(max(early.shape[1], late.shape[1])):
        for side in range(2):
            own, other = (early, late) if side == 0 else (late, early)
            if rank < own.shape[1]:
                x, y, z = own[0, rank], own[1, rank], own[2, rank]
                for k in range(min(rank + side, other.shape[1])):
                    if (other[0, k] - x) ** 2 + (other[1, k] - y) ** 2 + (other[2, k] - z) ** 2 <= longest**2:
                        pairs[count, side], pairs[count, 1 - side] = rank, k
                        count += 1
                        if count == most:
                            return pairs
    return pairs[:count]
