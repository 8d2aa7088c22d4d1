"""The log-likelihood ratio of any number of targets, its gradient, and two ways to maximise it.

Target j is at ``offsets[j, s] + bases[j, s] @ states[j]`` in scan s. Equations are those of Sutton and
others, whom :class:`MLPMHTEstimator` cites.
"""

import math
from typing import NamedTuple

import numpy as np

from stonesoup_ssa.numerics import Array, kernel

# Rows of a pose, columns of a view, and columns of a hit.
ORIGIN, CENTRE, LEFT, TOP, UP = range(5)
WIDTH, HEIGHT, LEAST_COSINE, LEAST_SINE, RATE, P_D, SIGMA, REACH = range(8)
LONGITUDE, LATITUDE, ACROSS, MIXED, ALONG, GAIN = range(6)

GATE_SIGMAS = 8.0  # Beyond this a Gaussian is about 1e-14 of its peak.
# The optimiser's limits are chosen, not the paper's.
_MOST_STEPS = 60
_LEAST_RISE = 1e-4
_RIDGE = 1e-3  # The damping, as a share of one detection's information.


class Stack(NamedTuple):
    """S scans with M detections in all. Those of a scan are in order of latitude.

    A hit holds two angles, their precision matrix, and its gain: the peak density of a target's
    detections over the density of clutter.
    """

    poses: Array  # (S, 5, 3)
    views: Array  # (S, 8)
    starts: Array  # (S + 1,)
    hits: Array  # (M, 6)


@kernel
def evaluate(
    scans: Stack, offsets: Array, bases: Array, states: Array, curvature: bool
) -> tuple[float, Array, Array, Array, Array]:
    """The log-likelihood ratio of (N, n) states: equation 23, with the priors of 25 and 26.

    Also gives its gradient (N, n), EM's information (N, n, n) if ``curvature``, each detection's density
    of targets over that of clutter (M,), and each scan's expected hits (S,). The angles are those of
    equations 9 and 14, and their partials those of 56 to 61, on the axes of the field.
    """
    poses, views, starts, hits = scans
    count, size = states.shape
    gradient, information = np.zeros((count, size)), np.zeros((count, size, size))
    ratios, expected = np.zeros(len(hits)), np.zeros(len(poses))
    terms, residuals = np.empty((count, len(hits))), np.empty((count, len(hits), 2))
    spans = np.zeros((count, 2), np.int64)
    jacobians, relative = np.empty((count, 2, size)), np.empty(3)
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
                damping = _RIDGE / (squared * views[s, SIGMA] ** 2)
                for k in range(size):
                    for a in range(3):
                        information[j, k, k] += damping * bases[j, s, a, k] ** 2
            if not (
                abs(longitude) <= views[s, WIDTH]
                and abs(latitude) <= views[s, HEIGHT]
                and x >= views[s, LEAST_COSINE] * distance
                and up >= views[s, LEAST_SINE] * distance
            ):
                continue
            expected[s] += views[s, P_D]
            for a in range(3):
                relative[a] = x * poses[s, CENTRE, a] + y * poses[s, LEFT, a]
            for k in range(size):
                sideways = outwards = upwards = 0.0
                for a in range(3):
                    sideways += (x * poses[s, LEFT, a] - y * poses[s, CENTRE, a]) * bases[j, s, a, k]
                    outwards += relative[a] * bases[j, s, a, k]
                    upwards += poses[s, TOP, a] * bases[j, s, a, k]
                jacobians[j, 0, k] = sideways / flat_squared
                jacobians[j, 1, k] = (flat_squared * upwards - z * outwards) / (flat * squared)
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
                terms[j, high], residuals[j, high, 0], residuals[j, high, 1] = 0.0, u, v
                if miss < GATE_SIGMAS**2:
                    terms[j, high] = hits[high, GAIN] * math.exp(-miss / 2)
                    total += math.log1p(terms[j, high] / (1 + ratios[high]))
                    ratios[high] += terms[j, high]
                high += 1
            spans[j, 0], spans[j, 1] = low, high
        total -= (starts[s + 1] - starts[s]) * math.log1p(expected[s] / views[s, RATE])
        for j in range(count):
            score_u = score_v = across = mixed = along = 0.0
            for m in range(spans[j, 0], spans[j, 1]):
                if terms[j, m] > 0:
                    weight = terms[j, m] / (1 + ratios[m])
                    u, v = residuals[j, m, 0], residuals[j, m, 1]
                    score_u += weight * (hits[m, ACROSS] * u + hits[m, MIXED] * v)
                    score_v += weight * (hits[m, MIXED] * u + hits[m, ALONG] * v)
                    across += weight * hits[m, ACROSS]
                    mixed += weight * hits[m, MIXED]
                    along += weight * hits[m, ALONG]
            if along > 0:
                for k in range(size):
                    u, v = jacobians[j, 0, k], jacobians[j, 1, k]
                    gradient[j, k] += score_u * u + score_v * v
                    if curvature:
                        first, second = across * u + mixed * v, mixed * u + along * v
                        for i in range(size):
                            information[j, k, i] += first * jacobians[j, 0, i] + second * jacobians[j, 1, i]
    return total, gradient, information, ratios, expected


@kernel
def _penalised(
    scans: Stack, offsets: Array, bases: Array, states: Array, limits: Array, curvature: bool
) -> tuple[float, Array, Array]:
    """The ratio less a quadratic penalty beyond the limits, with its gradient and information.

    ``limits`` (4, 2) bounds the middle position on each axis. Its last row is the longest path, and the
    excess that costs a half.
    """
    total, gradient, information, _, _ = evaluate(scans, offsets, bases, states, curvature)
    count, size = states.shape
    last, middle = offsets.shape[1] - 1, offsets.shape[1] // 2
    penalty = limits[3, 1] ** -2
    chord, partials = np.empty(3), np.empty(size)
    for j in range(count):
        for a in range(4):
            value = 0.0
            if a < 3:
                value, chord[a] = offsets[j, middle, a], offsets[j, last, a] - offsets[j, 0, a]
                for k in range(size):
                    partials[k] = bases[j, middle, a, k]
                    value += partials[k] * states[j, k]
                    chord[a] += (bases[j, last, a, k] - bases[j, 0, a, k]) * states[j, k]
                excess = value - min(max(value, limits[a, 0]), limits[a, 1])
            else:
                value = math.sqrt(chord[0] ** 2 + chord[1] ** 2 + chord[2] ** 2)
                excess = max(value - limits[3, 0], 0.0)
                for k in range(size):
                    partials[k] = 0.0
                    for b in range(3):
                        partials[k] += (bases[j, last, b, k] - bases[j, 0, b, k]) * chord[b] / value
            if excess != 0:
                total -= penalty * excess**2 / 2
                for k in range(size):
                    gradient[j, k] -= penalty * excess * partials[k]
                    for i in range(size):
                        information[j, k, i] += penalty * partials[k] * partials[i]
    return total, gradient, information


@kernel
def invert_blocks(blocks: Array, inverse: Array) -> None:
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
def maximise(scans: Stack, offsets: Array, bases: Array, starts: Array, limits: Array, em: bool) -> Array:
    """Move each of K starts (K, N, n) to its local maximum, in place, and return the log ratios (equation 3).

    EM takes a Gauss-Newton step on the weighted detections. The gradient method is BFGS, which begins
    with the same step. Both halve a step until it rises.
    """
    count, size = starts.shape[1:]
    width = count * size
    llrs, inverse = np.empty(len(starts)), np.empty((width, width))
    step, change, product = np.empty(width), np.empty(width), np.empty(width)
    trial = np.empty((count, size))
    for index in range(len(starts)):
        states = starts[index]
        # Not the literal True, for which the kernels would be compiled a second time.
        llr, gradient, information = _penalised(scans, offsets, bases, states, limits, count > 0)
        invert_blocks(information, inverse)
        for _ in range(_MOST_STEPS * (4 if em else 1)):
            decrement = 0.0
            for k in range(width):
                step[k] = 0.0
                for i in range(width):
                    step[k] += inverse[k, i] * gradient[i // size, i % size]
                decrement += step[k] * gradient[k // size, k % size]
            if not decrement > _LEAST_RISE:
                break
            reached, trial_gradient = llr, gradient
            for _ in range(12):
                for k in range(width):
                    trial[k // size, k % size] = states[k // size, k % size] + step[k]
                reached, trial_gradient, information = _penalised(scans, offsets, bases, trial, limits, em)
                if reached > llr:
                    break
                for k in range(width):
                    step[k] /= 2
            if not reached > llr:
                break
            secant = 0.0
            for k in range(width):
                states[k // size, k % size] = trial[k // size, k % size]
                change[k] = gradient[k // size, k % size] - trial_gradient[k // size, k % size]
                secant += change[k] * step[k]
            llr, gradient = reached, trial_gradient
            if em:
                invert_blocks(information, inverse)
            elif secant > 1e-3 * decrement:
                scale = 1.0
                for k in range(width):
                    product[k] = 0.0
                    for i in range(width):
                        product[k] += inverse[k, i] * change[i]
                    scale += product[k] * change[k] / secant
                for k in range(width):
                    for i in range(width):
                        shared = product[k] * step[i] + step[k] * product[i]
                        inverse[k, i] += (scale * step[k] * step[i] - shared) / secant
        llrs[index] = llr
    return llrs
