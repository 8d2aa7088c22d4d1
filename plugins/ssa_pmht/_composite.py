"""Points in space on which two lines of sight agree.

Section IV.A and appendix B of Sutton, Willett, Fair and Bar-Shalom's ML-PMHT (2021).
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from stonesoup_ssa.numerics import Array, floats, kernel

from ._likelihood import invert_blocks

_METHODS = ("shortcut", "ils")
# A ray's columns are its origin, its direction and its noise.
_LINE, _SIGMA = 3, 6
# Below this squared sine, rounding decides where two lines meet.
_PARALLEL = 1e-13
# Least squares is tried on pairs whose shortcut statistic is within this many gates. Both are chosen.
_SLACK = 2.0
_ITERATIONS = 20


@kernel
def _approaches(
    first: Array, second: Array, gate: float, max_range: float, max_distance: float, out: Array
) -> int:
    """Count the pairs that pass, and give ``out`` as many as fit: two indices, a point and a statistic.

    The closest approach is equations 30 to 34. The point is 63, weighted by variances in place of ranges.
    """
    count = 0
    for i in range(len(first)):
        ax, ay, az = first[i, 3], first[i, 4], first[i, 5]
        for j in range(len(second)):
            bx, by, bz = second[j, 3], second[j, 4], second[j, 5]
            cx, cy, cz = second[j, 0] - first[i, 0], second[j, 1] - first[i, 1], second[j, 2] - first[i, 2]
            nx, ny, nz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            sine = nx * nx + ny * ny + nz * nz
            if sine < _PARALLEL:
                continue
            cosine = ax * bx + ay * by + az * bz
            on_a, on_b = ax * cx + ay * cy + az * cz, bx * cx + by * cy + bz * cz
            range_a, range_b = (on_a - cosine * on_b) / sine, (cosine * on_a - on_b) / sine
            if not (0 < range_a <= max_range and 0 < range_b <= max_range):
                continue
            across = (nx * cx + ny * cy + nz * cz) / sine
            miss = across * across * sine
            own = (first[i, _SIGMA] * range_a) ** 2
            variance = own + (second[j, _SIGMA] * range_b) ** 2
            if miss > gate * variance or miss >= max_distance * max_distance:
                continue
            if count < len(out):
                shift = across * own / variance
                out[count, 0], out[count, 1], out[count, 5] = i, j, miss / variance
                out[count, 2] = first[i, 0] + range_a * ax + shift * nx
                out[count, 3] = first[i, 1] + range_a * ay + shift * ny
                out[count, 4] = first[i, 2] + range_a * az + shift * nz
            count += 1
    return count


@kernel
def _add_ray(ray: Array, point: Array, error: Array, information: Array, gradient: Array) -> float:
    """Add a ray's terms of the normal equations, and give its term of equation 35."""
    distance = squared = 0.0
    for row in range(3):
        distance += (point[row] - ray[row]) * ray[_LINE + row]
    for row in range(3):
        error[row] = (point[row] - ray[row]) / distance - ray[_LINE + row]
        squared += error[row] * error[row]
    weight = 1 / (ray[_SIGMA] * ray[_SIGMA])
    for row in range(3):
        along = ray[_LINE + row]
        gradient[row] += weight * (error[row] - squared * along) / distance
        for column in range(3):
            other = ray[_LINE + column]
            term = (squared - 1) * along * other - error[row] * other - along * error[column]
            information[row, column] += weight * (term + (row == column)) / (distance * distance)
    return weight * squared if distance > 0 else math.inf


@kernel
def _refine(first: Array, second: Array, iterations: int, found: Array, covars: Array) -> None:
    """Give each point its covariance, after up to ``iterations`` steps of Gauss-Newton (equations 38, 39)."""
    error, gradient, blocks = np.empty(3), np.empty(3), np.empty((1, 3, 3))
    information = blocks[0]
    for k in range(len(found)):
        point, decrement = found[k, 2:5], math.inf
        for step in range(iterations + 1):
            for row in range(3):
                gradient[row] = information[row, 0] = information[row, 1] = information[row, 2] = 0.0
            statistic = _add_ray(first[int(found[k, 0])], point, error, information, gradient)
            statistic += _add_ray(second[int(found[k, 1])], point, error, information, gradient)
            invert_blocks(blocks, covars[k])
            if iterations:
                found[k, 5] = statistic
            if step == iterations or not decrement > 1e-10:
                break
            decrement = 0.0
            for row in range(3):
                for column in range(3):
                    point[row] -= covars[k, row, column] * gradient[column]
                    decrement += gradient[row] * covars[k, row, column] * gradient[column]


def _rays(origins: ArrayLike, lines: ArrayLike, sigma: ArrayLike, side: str) -> Array:
    lines = np.asarray(lines, dtype=float)
    if not lines.size:
        return np.empty((0, 7))
    if lines.ndim != 2 or lines.shape[1] != 3:
        raise ValueError(f"lines_{side} must have shape (N, 3), one to a row, not {lines.shape}")
    rays = np.empty((len(lines), 7))
    try:
        rays[:, :_LINE], rays[:, _SIGMA] = origins, sigma
    except ValueError:
        raise ValueError(
            f"Give one of origins_{side} and of sigma_{side}, or one for each of the {len(lines)} lines, "
            f"not shapes {np.shape(origins)} and {np.shape(sigma)}"
        ) from None
    lengths = np.sqrt(np.einsum("ij,ij->i", lines, lines))
    rays[:, _LINE:_SIGMA] = lines
    if not (np.isfinite(rays).all() and lengths.min() > 0 and rays[:, _SIGMA].min() > 0):
        raise ValueError(
            f"origins_{side} must be finite, lines_{side} finite and not zero, and sigma_{side} positive"
        )
    rays[:, _LINE:_SIGMA] /= lengths[:, None]
    return rays


def check_options(method: str, gate: float, max_range: float, max_distance: float) -> None:
    """Refuse options that :func:`composite_points` cannot use."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    if not (gate > 0 and max_range > 0 and max_distance > 0):
        raise ValueError(
            f"gate, max_range and max_distance must be positive, not {gate}, {max_range} and {max_distance}"
        )


def composite_points(
    origins_a: ArrayLike,
    lines_a: ArrayLike,
    sigma_a: ArrayLike,
    origins_b: ArrayLike,
    lines_b: ArrayLike,
    sigma_b: ArrayLike,
    gate: float,
    method: str = "shortcut",
    *,
    max_range: float = math.inf,
    max_distance: float = math.inf,
) -> tuple[Array, Array, Array, Array, Array]:
    """Triangulate every pair of lines of sight, one from each of two sensors, that could share a target.

    Parameters
    ----------
    origins_a, origins_b
        Where the lines start: (N, 3), or (3,) for all.
    lines_a, lines_b
        Directions (N, 3).
    sigma_a, sigma_b
        The noise in radians, the same in every direction across a line: a number, or (N,).
    gate
        The greatest statistic that is kept. 6.63 keeps 99% of true pairs.
    method
        ``"ils"`` is iterated least squares. ``"shortcut"`` divides the segment of closest approach in the
        ratio of the two lines' variances there, which agrees with least squares to first order.
    max_range, max_distance
        Limits on how far from either sensor the lines come closest, and on how far apart they are there.

    Returns
    -------
    index_a, index_b, points, covars, statistics
        For K pairs: their rows, points (K, 3), covariances (K, 3, 3), and normalised squared errors, which
        for true pairs are chi-squared with one degree of freedom. Parallel lines, and lines that come
        closest behind a sensor, give no point.
    """
    check_options(method, gate, max_range, max_distance)
    first, second = _rays(origins_a, lines_a, sigma_a, "a"), _rays(origins_b, lines_b, sigma_b, "b")
    exact = method == "ils"
    limits = float(gate * _SLACK if exact else gate), float(max_range), float(max_distance)
    found = np.empty((len(first) * len(second) // 8 + 64, 6))
    count = _approaches(first, second, *limits, found)
    if count > len(found):
        found = np.empty((count, 6))
        _approaches(first, second, *limits, found)
    found, covars = found[:count], np.empty((count, 3, 3))
    _refine(first, second, _ITERATIONS if exact else 0, found, covars)
    kept = (found[:, 5] <= gate) & np.isfinite(covars[:, 0, 0]) & (covars[:, 0, 0] > 0)
    index_a, index_b = found[kept, :2].T.astype(np.int64, order="C")
    return index_a, index_b, floats(found[kept, 2:5]), covars[kept], floats(found[kept, 5])


def composite_scores(statistics: ArrayLike) -> Array:
    """The probability that a true pair agrees worse than each of these: equation 44."""
    return np.asarray(erfc(np.sqrt(np.asarray(statistics, dtype=float) / 2)))
