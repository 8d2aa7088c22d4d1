"""Lambert's problem.

Follows Izzo, *Revisiting Lambert's problem*, with every iteration kept inside a bracket. Times are made
dimensionless, ``x`` is below one on an ellipse and above one on a hyperbola, ``shape`` is Izzo's lambda,
and ``chord`` is the chord over the semi-perimeter, which equals ``1 - shape**2``.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, floats, kernel

from ._constants import MU_EARTH
from ._shapes import rows, spread

_LEAST_SINE = 1e-12  # Below this, rounding decides the plane.


class LambertStatus(IntEnum):
    """Whether a Lambert problem was solved, or why not."""

    SOLVED = 0
    NOT_FINITE = 1
    TIME_NOT_POSITIVE = 2
    ZERO_RADIUS = 3
    COLLINEAR = 4
    TOO_MANY_REVOLUTIONS = 5
    NOT_CONVERGED = 6


class LambertSolution(NamedTuple):
    """Velocities (..., 3) at both ends, which are zero where ``status`` (...) is not ``SOLVED``."""

    departure: Array
    arrival: Array
    status: Array

    @property
    def solved(self) -> Array:
        """Which problems have a solution."""
        return self.status == LambertStatus.SOLVED.value


@kernel
def _time_of_flight(x: float, shape: float, chord: float, turns: float) -> tuple[float, float, float, float]:
    """The time of flight and its first three derivatives by ``x``."""
    bound = (1 - x) * (1 + x)
    root, y = math.sqrt(abs(bound)), math.sqrt(chord + shape * shape * x * x)
    eta = chord / (y + shape * x) if shape * x > 0 else y - shape * x
    small = 0.5 * (1 - shape - x * eta)
    if abs(small) < 0.02:  # The closed form cancels near a parabola and on short arcs.
        series = 1.0
        for k in range(9, -1, -1):
            series = 1 + series * small * ((3 + k) / (2.5 + k))
        time = eta * (2 / 3 * eta * eta * series + 2 * shape)
    else:
        angle = math.atan2(eta * root, x * y + shape * bound) if bound > 0 else math.asinh(eta * root)
        time = (angle / root - x + shape * y) / bound
    cube = shape * shape * shape
    if turns > 0:
        time += turns * math.pi / (bound * root)
    elif abs(x - 1) < 1e-4:
        return time, -0.4 * (1 - cube * shape * shape), 0.0, 0.0
    by_bound, by_y = 1 / bound, 1 / y
    term = 2 * chord * cube * by_y * by_y * by_y
    first = (3 * time * x - 2 + 2 * cube * x * by_y) * by_bound
    second = (3 * time + 5 * x * first + term) * by_bound
    return time, first, second, (7 * x * second + 8 * first - 3 * term * (shape * by_y) ** 2 * x) * by_bound


@kernel
def _between_branches(time: float, shape: float, chord: float, turns: float) -> float:
    """An ``x`` whose time of flight is within ``time``, found on the way to the minimum; or else -1."""
    x, low, high = 0.0, 0.0, 1.0
    for _ in range(100):
        value, first, second, third = _time_of_flight(x, shape, chord, turns)
        if value <= time:
            return x
        if first < 0:
            low = x
        else:
            high = x
        step = 2 * first * second / (2 * second * second - first * third)
        if abs(first) < 1e-8 or high - low < 1e-14:
            break
        x = x - step if low < x - step < high else 0.5 * (low + high)
    return -1.0


@kernel
def _root(time: float, shape: float, chord: float, turns: float, upper: bool) -> tuple[float, int]:
    """The ``x`` that gives a time of flight, by Householder's iteration, and a status."""
    low, high, rising = -1.0, math.inf, False
    if turns == 0:
        least_energy = math.acos(shape) + shape * math.sqrt(chord)
        parabolic = 2 / 3 * (1 - shape * shape * shape)
        if time >= least_energy:
            x = (least_energy / time) ** (2 / 3) - 1
        elif time < parabolic:
            x = 1 + 2.5 * parabolic * (parabolic - time) / (time * (1 - shape**5))
        else:
            x = 2 ** (math.log(time / least_energy) / math.log(parabolic / least_energy)) - 1
    else:
        middle = _between_branches(time, shape, chord, turns) if time > turns * math.pi else -1.0
        if middle < 0:
            return 0.0, LambertStatus.TOO_MANY_REVOLUTIONS.value
        if upper:
            low, high, rising, ratio = middle, 1.0, True, 8 * time / (turns * math.pi)
        else:
            high, ratio = middle, (turns + 1) * math.pi / (8 * time)
        ratio = ratio ** (2 / 3)
        x = (ratio - 1) / (ratio + 1)
    for _ in range(200):
        if not low < x < high:
            x = 0.5 * (low + high) if high < math.inf else 2 * abs(low) + 1
        value, first, second, third = _time_of_flight(x, shape, chord, turns)
        miss = value - time
        if (miss > 0) == rising:
            high = x
        else:
            low = x
        square = first * first
        step = miss * (square - miss * second / 2) / (first * (square - miss * second) + third * miss**2 / 6)
        if abs(miss) <= 1e-7 * time and abs(miss * second) <= 1e-4 * square and second != 0:
            return x - step, LambertStatus.SOLVED.value
        if abs(miss) <= 4e-15 * time or (high - low <= 1e-15 * abs(x) and abs(miss) <= 1e-9 * time):
            return x, LambertStatus.SOLVED.value
        x -= step
    return 0.0, LambertStatus.NOT_CONVERGED.value


@kernel
def _solve_one(
    start: Array, end: Array, interval: float, turns: float, upper: bool, prograde: bool, pole: Array,
    mu: float, departure: Array, arrival: Array,
) -> int:  # fmt: skip
    r1 = math.sqrt(start[0] ** 2 + start[1] ** 2 + start[2] ** 2)
    r2 = math.sqrt(end[0] ** 2 + end[1] ** 2 + end[2] ** 2)
    if not abs(r1 + r2 + interval + pole[0] + pole[1] + pole[2]) < math.inf:
        return LambertStatus.NOT_FINITE.value
    if interval <= 0:
        return LambertStatus.TIME_NOT_POSITIVE.value
    if r1 == 0 or r2 == 0:
        return LambertStatus.ZERO_RADIUS.value
    ax, ay, az = start[0] / r1, start[1] / r1, start[2] / r1
    bx, by, bz = end[0] / r2, end[1] / r2, end[2] / r2
    nx, ny, nz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    sine = math.sqrt(nx * nx + ny * ny + nz * nz)
    if sine < _LEAST_SINE:
        return LambertStatus.COLLINEAR.value
    way = 1.0 if (nx * pole[0] + ny * pole[1] + nz * pole[2] >= 0) == prograde else -1.0
    length = math.sqrt((end[0] - start[0]) ** 2 + (end[1] - start[1]) ** 2 + (end[2] - start[2]) ** 2)
    half = 0.5 * (r1 + r2 + length)
    shape = way * min(math.sqrt(r1 * r2 * ((ax + bx) ** 2 + (ay + by) ** 2 + (az + bz) ** 2)) / (2 * half), 1)
    chord = length / half
    x, status = _root(interval * math.sqrt(2 * mu / half) / half, shape, chord, turns, upper)
    if status != LambertStatus.SOLVED.value:
        return status
    y, scale = math.sqrt(chord + shape * shape * x * x), math.sqrt(0.5 * mu * half)
    fall = (r1 - r2) / length
    across = math.sqrt(r1 * r2 * ((ax - bx) ** 2 + (ay - by) ** 2 + (az - bz) ** 2)) / length
    momentum = scale * across * (y + shape * x if shape * x > 0 else chord / (y - shape * x)) * way / sine
    less, more = scale * (shape * y - x), scale * fall * (shape * y + x)
    if not abs((less + more + momentum) / min(r1, r2)) < math.inf:
        return LambertStatus.NOT_FINITE.value
    outward, onward = (less - more) / r1, momentum / r1
    departure[0] = outward * ax + onward * (ny * az - nz * ay)
    departure[1] = outward * ay + onward * (nz * ax - nx * az)
    departure[2] = outward * az + onward * (nx * ay - ny * ax)
    outward, onward = -(less + more) / r2, momentum / r2
    arrival[0] = outward * bx + onward * (ny * bz - nz * by)
    arrival[1] = outward * by + onward * (nz * bx - nx * bz)
    arrival[2] = outward * bz + onward * (nx * by - ny * bx)
    return LambertStatus.SOLVED.value


@kernel
def _solve(
    starts: Array, ends: Array, intervals: Array, turns: Array, upper: Array, prograde: Array, poles: Array,
    mu: float, departures: Array, arrivals: Array, status: Array,
) -> None:  # fmt: skip
    for i in range(len(starts)):
        status[i] = _solve_one(
            starts[i], ends[i], intervals[i], turns[i], upper[i] != 0, prograde[i] != 0, poles[i],
            mu, departures[i], arrivals[i],
        )  # fmt: skip


def solve_lambert(
    starts: ArrayLike,
    ends: ArrayLike,
    intervals: ArrayLike,
    *,
    revolutions: ArrayLike = 0,
    upper_branch: ArrayLike = False,
    prograde: ArrayLike = True,
    pole: ArrayLike = (0.0, 0.0, 1.0),
    mu: float = MU_EARTH,
) -> LambertSolution:
    """The two-body orbits, on any conic, that join pairs of positions in given times.

    All arguments but ``mu`` broadcast against each other.

    .. rubric:: Failures

    **Status: cause**

    - ``NOT_FINITE``: An input is NaN or infinite, or the result overflows
    - ``TIME_NOT_POSITIVE``, ``ZERO_RADIUS``: No such orbit exists
    - ``COLLINEAR``: The positions are within 1e-12 rad of one line through the centre, so fix no plane
    - ``TOO_MANY_REVOLUTIONS``: The time is too short for that many
    - ``NOT_CONVERGED``: The problem's scales are beyond double precision

    Parameters
    ----------
    starts, ends
        Positions (..., 3).
    intervals
        Times of flight.
    revolutions
        Whole revolutions made on the way.
    upper_branch
        With one revolution or more there are two orbits. The upper branch has the longer period.
    prograde
        Whether the motion is anticlockwise about ``pole``. If the plane holds the pole, prograde is the
        short way round.
    pole
        Directions (..., 3). Give the rough normal of the orbit where the plane may be near polar.
    mu
        The gravitational parameter, in the units of the other arguments.
    """
    if not 0 < mu < math.inf:
        raise ValueError(f"mu must be a positive number, not {mu}")
    turns = np.asarray(revolutions, dtype=float)
    if not (np.isfinite(turns) & (turns >= 0) & (turns == np.floor(turns))).all():
        raise ValueError("revolutions must be whole numbers, zero or more")
    vectors = {"starts": starts, "ends": ends, "pole": pole}
    numbers = {
        "intervals": intervals,
        "revolutions": turns,
        "upper_branch": upper_branch,
        "prograde": prograde,
    }
    shapes = {name: rows(value, name, 3)[1] for name, value in vectors.items()}
    shapes |= {name: np.shape(value) for name, value in numbers.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"The arguments must broadcast, but their leading shapes are {shapes}") from None
    first, second, poles = (floats(value, (*shape, 3)).reshape(-1, 3) for value in vectors.values())
    times, turns, upper, forward = (spread(value, shape, name) for name, value in numbers.items())
    departures, arrivals, status = np.zeros_like(first), np.zeros_like(first), np.empty(len(first), np.int8)
    _solve(first, second, times, turns, upper, forward, poles, float(mu), departures, arrivals, status)
    return LambertSolution(departures.reshape(*shape, 3), arrivals.reshape(*shape, 3), status.reshape(shape))
