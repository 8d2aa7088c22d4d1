"""Kernels that score and maximise one new target's likelihood ratio, on linearised trajectories.

That is the thesis's 2.34. With each measurement weighted by the probability that no other target made it,
it is exactly what the target adds to the joint ratio of 3.25. ``expected`` (K, F, m) and ``jacobians``
(K, F, m, n) hold the measurements of K points of the search, and their partials.
"""

import math

import numpy as np

from stonesoup_ssa.numerics import Array, kernel

from ._frames import NEGLIGIBLE, Measurements

# The coarse score's constants are chosen. They affect which candidates are maximised, and not the maxima.
_BUCKETS = 256
_GATE = 3.5
_MOST_LLR = 12.0  # So that one bright detection does not outweigh a whole track.


@kernel
def _wrapped(angle: float, wraps: bool) -> float:
    if wraps and abs(angle) > math.pi:
        return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)
    return angle


@kernel
def direct(
    batch: Measurements, anchors: Array, nearest: Array, jitter: Array,
    points: Array, expected: Array, jacobians: Array, gains: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Shift the ``nearest`` (A, C) trajectories to pass through their measurements, ``anchors`` (A,).

    Returns, for those still near the bounds, the trajectory's index, its shift, and its measurements.
    This generalises the thesis's 4.8 to any model.
    """
    starts, values, _, _, wraps, _ = batch
    frames, rows, size = jacobians.shape[1:]
    most = nearest.shape[0] * nearest.shape[1]
    nodes, shifts, paths = np.empty(most, np.int64), np.empty((most, size)), np.empty((most, frames, rows))
    kept = frame = 0
    for index in range(len(anchors)):
        anchor = anchors[index]
        while anchor >= starts[frame + 1]:
            frame += 1
        for trial in range(nearest.shape[1]):
            node, inside = nearest[index, trial], True
            for axis in range(size):
                shift = 0.0
                for row in range(rows):
                    residual = values[anchor, row] + jitter[trial, row] - expected[node, frame, row]
                    shift += gains[node, frame, axis, row] * _wrapped(residual, wraps[row])
                shifts[kept, axis] = shift
                inside = inside and abs(points[node, axis] + shift - 0.5) < 0.52
            if inside:
                for other in range(frames):
                    for row in range(rows):
                        value = expected[node, other, row]
                        for axis in range(size):
                            value += jacobians[node, other, row, axis] * shifts[kept, axis]
                        paths[kept, other, row] = value
                nodes[kept] = node
                kept += 1
    return nodes[:kept], shifts[:kept], paths[:kept]


@kernel
def score(batch: Measurements, sigmas: Array, paths: Array) -> Array:
    """Coarse log ratios of paths (K, F, m), with noise ``sigmas`` (F, m).

    Each frame's measurements are filed in buckets by their first value, so a path meets only those near it.
    """
    starts, values, _, llrs, wraps, log_miss = batch
    count, frames, rows = paths.shape
    products, scores = np.ones(count), np.zeros(count)
    miss, weights = math.exp(log_miss), np.empty(len(values))
    for frame in range(frames):
        first, last, reach = starts[frame], starts[frame + 1], _GATE * sigmas[frame, 0]
        scale = 1 / reach
        if wraps[0]:  # A whole number of turns round the buckets.
            scale = math.ceil(2 * math.pi * scale / _BUCKETS) * _BUCKETS / (2 * math.pi)
        members, filled = np.empty((_BUCKETS, last - first), np.int64), np.zeros(_BUCKETS, np.int64)
        for index in range(first, last):
            weights[index] = math.exp(min(llrs[index], _MOST_LLR))
            low = math.floor((values[index, 0] - reach) * scale)
            for cell in range(low, min(math.floor((values[index, 0] + reach) * scale) + 1, low + _BUCKETS)):
                bucket = cell & (_BUCKETS - 1)
                members[bucket, filled[bucket]] = index
                filled[bucket] += 1
        for path in range(count):
            bucket, total = math.floor(paths[path, frame, 0] * scale) & (_BUCKETS - 1), miss
            for member in range(filled[bucket]):
                index, squared = members[bucket, member], 0.0
                for row in range(rows):
                    residual = _wrapped(values[index, row] - paths[path, frame, row], wraps[row])
                    squared += (residual / sigmas[frame, row]) ** 2
                if squared < 16:
                    total += weights[index] * (1 - squared / 16) ** 8  # Nearly a Gaussian.
            products[path] *= total
            if frame % 16 == 15 or frame == frames - 1:
                scores[path] += math.log(products[path])
                products[path] = 1.0
    return scores


@kernel
def _evaluate(
    batch: Measurements, expected: Array, jacobians: Array, shift: Array, system: Array, work: Array
) -> float:
    """The log ratio. ``system`` (n, n + 1) gets the Gauss-Newton matrix, and then the gradient."""
    starts, values, whiteners, llrs, wraps, log_miss = batch
    frames, rows, size = jacobians.shape
    system.fill(0.0)
    total, centre, residuals, line, terms = 0.0, work[0], work[1], work[2], work[3]
    for frame in range(frames):
        for row in range(rows):
            centre[row] = expected[frame, row]
            for axis in range(size):
                centre[row] += jacobians[frame, row, axis] * shift[axis]
        top = log_miss
        for index in range(starts[frame], starts[frame + 1]):
            term = llrs[index]
            for row in range(rows):
                residuals[row], error = _wrapped(values[index, row] - centre[row], wraps[row]), 0.0
                for column in range(row + 1):
                    error += whiteners[index, row, column] * residuals[column]
                term -= error * error / 2
            terms[index], top = term, max(top, term)
        ratio = math.exp(log_miss - top)
        for index in range(starts[frame], starts[frame + 1]):
            terms[index] = math.exp(terms[index] - top) if terms[index] > top + NEGLIGIBLE else 0.0
            ratio += terms[index]
        total += top + math.log(ratio)
        for index in range(starts[frame], starts[frame + 1]):
            if terms[index] > 0:
                for row in range(rows):
                    residuals[row], line[size] = _wrapped(values[index, row] - centre[row], wraps[row]), 0.0
                    for axis in range(size):
                        line[axis] = 0.0
                    for column in range(row + 1):
                        line[size] += whiteners[index, row, column] * residuals[column]
                        for axis in range(size):
                            line[axis] += whiteners[index, row, column] * jacobians[frame, column, axis]
                    for axis in range(size):
                        for other in range(size + 1):
                            system[axis, other] += terms[index] / ratio * line[axis] * line[other]
    return total


@kernel
def _advance(system: Array, low: Array, high: Array, shift: Array) -> None:
    """A Gauss-Newton step inside a box. An axis that meets a limit stays there, and the others go on."""
    size = len(shift)
    work, pinned = np.empty((size, size + 1)), np.empty(size, np.bool_)
    for axis in range(size):
        system[axis, axis] += 1.0  # Keeps an unobservable direction still.
        gradient = system[axis, size]
        pinned[axis] = (shift[axis] <= low[axis] and gradient < 0) or (
            shift[axis] >= high[axis] and gradient > 0
        )
    for _ in range(2 * size):
        for axis in range(size):
            for column in range(size + 1):
                work[axis, column] = 0.0 if pinned[axis] else system[axis, column]
            if pinned[axis]:
                work[axis, axis] = 1.0
        for axis in range(size):
            for other in range(size):
                if other != axis:
                    factor = work[other, axis] / work[axis, axis]
                    for column in range(axis, size + 1):
                        work[other, column] -= factor * work[axis, column]
        share, blocked = 1.0, -1
        for axis in range(size):
            move = work[axis, size] = work[axis, size] / work[axis, axis]
            room = max(high[axis] - shift[axis] if move > 0 else shift[axis] - low[axis], 0.0)
            if room < share * abs(move):
                share, blocked = room / abs(move), axis
        for axis in range(size):
            shift[axis] = min(max(shift[axis] + share * work[axis, size], low[axis]), high[axis])
            for other in range(size):
                system[other, size] -= system[other, axis] * share * work[axis, size]
        if blocked >= 0:
            pinned[blocked] = True
            continue
        for axis in range(size):  # Free one axis that is now pulled back inside.
            inwards = (system[axis, size] > 0) == (2 * shift[axis] < low[axis] + high[axis])
            if pinned[axis] and inwards and blocked < 0:
                pinned[axis], blocked = False, axis
        if blocked < 0:
            break


@kernel
def maximise(
    batch: Measurements,
    points: Array,
    expected: Array,
    jacobians: Array,
    shifts: Array,
    radius: float,
    steps: int,
) -> Array:
    """Raise each log ratio by expectation-maximisation, changing ``shifts`` (K, n) in place.

    A point stays in the unit cube, and within ``radius`` of where it began. Returns the log ratios.
    """
    count, size = points.shape
    scores, system = np.empty(count), np.empty((size, size + 1))
    work = np.empty((4, len(batch.values) + size + jacobians.shape[2] + 1))
    low, high = np.empty(size), np.empty(size)
    for path in range(count):
        shift, before = shifts[path], -math.inf
        for axis in range(size):
            shift[axis] = min(max(shift[axis], -points[path, axis]), 1 - points[path, axis])
            low[axis] = max(shift[axis] - radius, -points[path, axis])
            high[axis] = min(shift[axis] + radius, 1 - points[path, axis])
        for step in range(steps + 1):
            scores[path] = _evaluate(batch, expected[path], jacobians[path], shift, system, work)
            if step == steps or abs(scores[path] - before) < 1e-5:
                break
            before = scores[path]
            _advance(system, low, high, shift)
    return scores
