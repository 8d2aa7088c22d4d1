"""The log-likelihood ratio of any number of targets, its gradient, and two ways to climb it.

Target j is at ``offsets[j, s] + bases[j, s] @ states[j]`` in scan s.
"""

import math

import numpy as np

from stonesoup_ssa.numerics import Array, kernel

from ._frames import (
    ACROSS,
    ALONG,
    CENTRE,
    CHANCE,
    GAIN,
    HEIGHT,
    LATITUDE,
    LEAST_COSINE,
    LEAST_SINE,
    LEFT,
    LONGITUDE,
    MIXED,
    ORIGIN,
    RATE,
    REACH,
    SIGMA,
    TOP,
    UP,
    WIDTH,
    Stack,
)

_MOST_STEPS = 60
_LEAST_RISE = 1e-4
_RIDGE = 1e-3  # The weight of a detection that holds a climber where it is.


@kernel
def evaluate(
    scans: Stack, offsets: Array, bases: Array, states: Array, curvature: bool
) -> tuple[float, Array, Array, Array, Array]:
    """The ratio of (N, n) states, with its gradient (N, n), EM's information (N, n, n) if ``curvature``,
    each detection's density of targets over that of clutter (M,), and each scan's expected hits (S,)."""
    poses, views, starts, hits = scans
    count, size = states.shape
    gradient, information = np.zeros((count, size)), np.zeros((count, size, size))
    ratios, expected = np.zeros(len(hits)), np.zeros(len(poses))
    terms = np.empty((count, len(hits)))
    spans, angles = np.zeros((count, 2), np.int64), np.empty((count, 2))
    slopes, relative = np.empty((count, 2, size)), np.empty(3)
    total = 0.0
    for s in range(len(poses)):
        for j in range(count):
            spans[j, 0] = spans[j, 1] = 0
            x = y = z = up = 0.0
            for a in range(3):
                value = offsets[j, s, a] - poses[s, ORIGIN, a]
                for k in range(size):
                    value += bases[j, s, a, k] * states[j, k]
                x += value * poses[s, CENTRE, a]
                y += value * poses[s, LEFT, a]
                z += value * poses[s, TOP, a]
                up += value * poses[s, UP, a]
            flat_squared = x * x + y * y
            squared = flat_squared + z * z
            flat, distance = math.sqrt(flat_squared), math.sqrt(squared)
            longitude, latitude = math.atan2(y, x), math.atan2(z, flat)
            if curvature:
                hold = _RIDGE / (squared * views[s, SIGMA] ** 2)
                for k in range(size):
                    for a in range(3):
                        information[j, k, k] += hold * bases[j, s, a, k] ** 2
            if not (
                abs(longitude) <= views[s, WIDTH]
                and abs(latitude) <= views[s, HEIGHT]
                and x >= views[s, LEAST_COSINE] * distance
                and up >= views[s, LEAST_SINE] * distance
            ):
                continue
            expected[s] += views[s, CHANCE]
            angles[j, 0], angles[j, 1] = longitude, latitude
            for a in range(3):
                relative[a] = x * poses[s, CENTRE, a] + y * poses[s, LEFT, a]
            for k in range(size):
                sideways = outwards = upwards = 0.0
                for a in range(3):
                    sideways += (x * poses[s, LEFT, a] - y * poses[s, CENTRE, a]) * bases[j, s, a, k]
                    outwards += relative[a] * bases[j, s, a, k]
                    upwards += poses[s, TOP, a] * bases[j, s, a, k]
                slopes[j, 0, k] = sideways / flat_squared
                slopes[j, 1, k] = (flat_squared * upwards - z * outwards) / (flat * squared)
            low, high = starts[s], starts[s + 1]
            while low < high:
                middle = (low + high) // 2
                if hits[middle, LATITUDE] < latitude - views[s, REACH]:
                    low = middle + 1
                else:
                    high = middle
            while high < starts[s + 1] and hits[high, LATITUDE] <= latitude + views[s, REACH]:
                u, v = hits[high, LONGITUDE] - longitude, hits[high, LATITUDE] - latitude
                if abs(u) > math.pi:
                    u -= math.copysign(2 * math.pi, u)
                miss = hits[high, ACROSS] * u * u + 2 * hits[high, MIXED] * u * v + hits[high, ALONG] * v * v
                terms[j, high] = 0.0
                if miss < 64:
                    terms[j, high] = hits[high, GAIN] * math.exp(-miss / 2)
                    total += math.log1p(terms[j, high] / (1 + ratios[high]))
                    ratios[high] += terms[j, high]
                high += 1
            spans[j, 0], spans[j, 1] = low, high
        total -= (starts[s + 1] - starts[s]) * math.log1p(expected[s] / views[s, RATE])
        for j in range(count):
            pull_u = pull_v = across = mixed = along = 0.0
            for m in range(spans[j, 0], spans[j, 1]):
                if terms[j, m] > 0:
                    weight = terms[j, m] / (1 + ratios[m])
                    u, v = hits[m, LONGITUDE] - angles[j, 0], hits[m, LATITUDE] - angles[j, 1]
                    if abs(u) > math.pi:
                        u -= math.copysign(2 * math.pi, u)
                    pull_u += weight * (hits[m, ACROSS] * u + hits[m, MIXED] * v)
                    pull_v += weight * (hits[m, MIXED] * u + hits[m, ALONG] * v)
                    across += weight * hits[m, ACROSS]
                    mixed += weight * hits[m, MIXED]
                    along += weight * hits[m, ALONG]
            if along > 0:
                for k in range(size):
                    u, v = slopes[j, 0, k], slopes[j, 1, k]
                    gradient[j, k] += pull_u * u + pull_v * v
                    if curvature:
                        first, second = across * u + mixed * v, mixed * u + along * v
                        for i in range(size):
                            information[j, k, i] += first * slopes[j, 0, i] + second * slopes[j, 1, i]
    return total, gradient, information, ratios, expected


@kernel
def _limited(
    scans: Stack, offsets: Array, bases: Array, states: Array, limits: Array, curvature: bool
) -> tuple[float, Array, Array]:
    """The ratio less a steep parabola beyond the limits, with its gradient and information.

    ``limits`` (4, 2) bounds the middle position on each axis. Its last row is the longest path, and the
    excess that costs a half.
    """
    total, gradient, information, _, _ = evaluate(scans, offsets, bases, states, curvature)
    count, size = states.shape
    last, middle = offsets.shape[1] - 1, offsets.shape[1] // 2
    stiffness = limits[3, 1] ** -2
    chord, slope = np.empty(3), np.empty(size)
    for j in range(count):
        for a in range(4):
            value = 0.0
            if a < 3:
                value, chord[a] = offsets[j, middle, a], offsets[j, last, a] - offsets[j, 0, a]
                for k in range(size):
                    slope[k] = bases[j, middle, a, k]
                    value += slope[k] * states[j, k]
                    chord[a] += (bases[j, last, a, k] - bases[j, 0, a, k]) * states[j, k]
                excess = value - min(max(value, limits[a, 0]), limits[a, 1])
            else:
                value = math.sqrt(chord[0] ** 2 + chord[1] ** 2 + chord[2] ** 2)
                excess = max(value - limits[3, 0], 0.0)
                for k in range(size):
                    slope[k] = 0.0
                    for b in range(3):
                        slope[k] += (bases[j, last, b, k] - bases[j, 0, b, k]) * chord[b] / value
            if excess != 0:
                total -= stiffness * excess**2 / 2
                for k in range(size):
                    gradient[j, k] -= stiffness * excess * slope[k]
                    for i in range(size):
                        information[j, k, i] += stiffness * slope[k] * slope[i]
    return total, gradient, information


@kernel
def _invert(blocks: Array, inverse: Array) -> None:
    """Fill ``inverse`` with that of a positive definite matrix, given its diagonal blocks."""
    count, size = blocks.shape[:2]
    for k in range(count * size):
        for i in range(count * size):
            inverse[k, i] = blocks[k // size, k % size, i % size] if k // size == i // size else 0.0
    for p in range(count * size):
        pivot, inverse[p, p] = inverse[p, p], 1.0
        for i in range(count * size):
            inverse[p, i] /= pivot
        for k in range(count * size):
            if k != p:
                factor, inverse[k, p] = inverse[k, p], 0.0
                for i in range(count * size):
                    inverse[k, i] -= factor * inverse[p, i]


@kernel
def climb(scans: Stack, offsets: Array, bases: Array, starts: Array, limits: Array, em: bool) -> Array:
    """Move each of K starts (K, N, n) to its peak, in place, and return the heights.

    EM takes a Gauss-Newton step on the weighted detections. The gradient method is BFGS, which begins
    with the same step. Both halve a step until it rises.
    """
    count, size = starts.shape[1:]
    width = count * size
    heights, inverse = np.empty(len(starts)), np.empty((width, width))
    step, change, turned = np.empty(width), np.empty(width), np.empty(width)
    trial = np.empty((count, size))
    for index in range(len(starts)):
        states = starts[index]
        # Not the literal True, for which the kernels would be compiled a second time.
        height, gradient, information = _limited(scans, offsets, bases, states, limits, count > 0)
        _invert(information, inverse)
        for _ in range(_MOST_STEPS * (4 if em else 1)):
            promise = 0.0
            for k in range(width):
                step[k] = 0.0
                for i in range(width):
                    step[k] += inverse[k, i] * gradient[i // size, i % size]
                promise += step[k] * gradient[k // size, k % size]
            if not promise > _LEAST_RISE:
                break
            reached, slope = height, gradient
            for _ in range(12):
                for k in range(width):
                    trial[k // size, k % size] = states[k // size, k % size] + step[k]
                reached, slope, information = _limited(scans, offsets, bases, trial, limits, em)
                if reached > height:
                    break
                for k in range(width):
                    step[k] /= 2
            if not reached > height:
                break
            bend = 0.0
            for k in range(width):
                states[k // size, k % size] = trial[k // size, k % size]
                change[k] = gradient[k // size, k % size] - slope[k // size, k % size]
                bend += change[k] * step[k]
            height, gradient = reached, slope
            if em:
                _invert(information, inverse)
            elif bend > 1e-3 * promise:
                scale = 1.0
                for k in range(width):
                    turned[k] = 0.0
                    for i in range(width):
                        turned[k] += inverse[k, i] * change[i]
                    scale += turned[k] * change[k] / bend
                for k in range(width):
                    for i in range(width):
                        shared = turned[k] * step[i] + step[k] * turned[i]
                        inverse[k, i] += (scale * step[k] * step[i] - shared) / bend
        heights[index] = height
    return heights
