"""Adaptive DOP853 over many states at once.

The method is that of Hairer, Nørsett and Wanner, *Solving Ordinary Differential Equations I*. Position is
the integral of velocity, so each stage is written in terms of accelerations alone, which halves the work.
"""

import math
from functools import cache

import numpy as np

from stonesoup_ssa._kernel import Array, kernel

from ._bodies import MOON, SUN, hermite
from ._constants import MOON_RADIUS, MU_EARTH, MU_MOON, MU_SUN, SUN_RADIUS
from ._forces import add_drag, add_radiation, add_third_body, shadow_step
from ._gravity import POLAR_RADIUS, add_harmonics, central_gravity, orient
from ._lanes import (
    DRAG,
    LANES,
    POSITION,
    RADIATION,
    SCRATCH,
    STEP_POSITION,
    STEP_VELOCITY,
    VECTOR,
    X,
    Y,
    Z,
)
from ._table import STEP

STAGES = 12
_END, _ERRORS = STAGES, STAGES + 1  # rows of the tableau after those of the stages
_SHORTEST = 0.01  # seconds. A step this short is always accepted, so that the integration ends.
_FLOOR = POLAR_RADIUS**2


@cache
def tableau() -> Array:
    """Weights (2, 15, 13) of the stages' accelerations in position and in velocity.

    The rows are the stages, the step's end and the two error estimates. The last column is a row's time.
    """
    from scipy.integrate import DOP853  # slow to import

    velocity = np.vstack([DOP853.A, DOP853.B, DOP853.E5[:STAGES], DOP853.E3[:STAGES]])
    times = np.append(DOP853.C, [1.0, 0.0, 0.0])
    return np.array([np.column_stack([part, times]) for part in (velocity @ DOP853.A, velocity)])


@kernel
def _combine(
    work: Array, stages: Array, weights: Array, row: int, rate: int, step: float, target: int
) -> None:
    """Write the position (``rate`` 0) or velocity (1) of one row of the tableau at ``target``.

    Idle lanes are included, because one loop of fixed length is quicker than three short ones.
    """
    scale = step if rate else step * step
    keep = 1.0 if row <= _END else 0.0
    of_position, of_velocity = (0.0, keep) if rate else (keep, step * weights[0, row, STAGES])
    to = np.uint32(target)  # unsigned, or the check for a negative index would stop vectorisation
    a, b = scale * weights[rate, row, 0], scale * weights[rate, row, 1]
    c, d = scale * weights[rate, row, 2], scale * weights[rate, row, 3]
    for i in range(VECTOR):
        pulls = a * stages[0, i] + b * stages[1, i] + c * stages[2, i] + d * stages[3, i]
        work[to + i] = of_position * work[STEP_POSITION + i] + (of_velocity * work[STEP_VELOCITY + i] + pulls)
    for j in range(4, row + rate - 1 if row < STAGES else STAGES, 4):
        a, b = scale * weights[rate, row, j], scale * weights[rate, row, j + 1]
        c, d = scale * weights[rate, row, j + 2], scale * weights[rate, row, j + 3]
        for i in range(VECTOR):
            work[to + i] += (
                a * stages[j, i] + b * stages[j + 1, i] + c * stages[j + 2, i] + d * stages[j + 3, i]
            )


@kernel
def _square(work: Array, at: int) -> float:
    return work[at + X] * work[at + X] + work[at + Y] * work[at + Y] + work[at + Z] * work[at + Z]


@kernel
def _scales(work: Array, lane: int) -> tuple[float, float]:
    """The squares of a typical length and speed for one lane. Neither is ever near zero."""
    length, speed = _square(work, STEP_POSITION + lane), _square(work, STEP_VELOCITY + lane)
    length = length if length > _FLOOR else _FLOOR
    return length, 0.5 * (speed + MU_EARTH / math.sqrt(length))


@kernel
def _worst_error(work: Array, count: int) -> float:
    """The square of the largest relative error of a step, from the four estimates in the scratch space."""
    for i in range(count):
        length, speed = _scales(work, i)
        fifth = _square(work, SCRATCH + i) * speed + _square(work, SCRATCH + VECTOR + i) * length
        third = (
            _square(work, SCRATCH + 2 * VECTOR + i) * speed + _square(work, SCRATCH + 3 * VECTOR + i) * length
        )
        work[SCRATCH + i] = fifth * fifth / ((fifth + 0.01 * third) * length * speed)
    worst = 0.0
    for i in range(count):
        if work[SCRATCH + i] > worst:  # false for NaN, so a broken lane has no say
            worst = work[SCRATCH + i]
    return worst


@kernel
def _locate(bodies: Array, shift: int, seconds: float, column: int, body: Array) -> None:
    node = math.floor(seconds / STEP)
    for axis in range(3):
        body[axis] = hermite(bodies, node + shift, column + axis, (seconds - node * STEP) / STEP)[0]


@kernel
def integrate(
    states: Array,
    areas: Array,
    bounds: Array,
    start: Array,
    end: Array,
    shifts: Array,
    orientation: Array,
    bodies: Array,
    harmonics: Array,
    j2: float,
    sun: bool,
    moon: bool,
    tolerance: float,
    weights: Array,
    work: Array,
    stages: Array,
    frame: Array,
    body: Array,
) -> None:
    """Move ``states[bounds[g]:bounds[g + 1]]``, all finite, from ``start[g]`` to ``end[g]`` in place.

    ``areas`` (N, 2) are the drag and radiation area-to-mass ratios. ``harmonics`` is the field beyond the
    point mass and ``j2``, and may be empty. ``shifts`` index both tables. The last four are space to work in.
    """
    for group in range(len(start)):
        span, first = end[group] - start[group], bounds[group]
        while first < bounds[group + 1] and span != 0:
            count = bounds[group + 1] - first
            count = count if count < LANES else LANES
            drag = radiation = False
            step = abs(span)
            for i in range(count):
                for axis in range(3):
                    work[STEP_POSITION + axis * LANES + i] = states[first + i, 2 * axis]
                    work[STEP_VELOCITY + axis * LANES + i] = states[first + i, 2 * axis + 1]
                    for stage in range(STAGES):  # unused stages get a weight of zero, so must be finite
                        stages[stage, axis * LANES + i] = 0.0
                work[DRAG + i], work[RADIATION + i] = areas[first + i, 0], areas[first + i, 1]
                drag, radiation = drag or work[DRAG + i] != 0, radiation or work[RADIATION + i] != 0
                length, speed = _scales(work, i)
                guess = _SHORTEST + 3 * tolerance**0.125 * math.sqrt(length / speed)
                step = guess if guess < step else step
            step, elapsed, rejected = math.copysign(step, span), 0.0, False
            while elapsed != span:
                if radiation:
                    _locate(bodies, shifts[group], start[group] + elapsed, int(SUN), body)
                    limit = shadow_step(work, count, body)
                    step = math.copysign(limit, span) if limit < abs(step) else step
                last = abs(step) >= abs(span - elapsed)
                step = span - elapsed if last else step
                for stage in range(1 if rejected else 0, STAGES):
                    for rate in range(2 if drag else 1):
                        _combine(work, stages, weights, stage, rate, step, POSITION + rate * VECTOR)
                    now = start[group] + (elapsed + step * weights[0, stage, STAGES])
                    node = math.floor(now / STEP)
                    row, fraction, out = node + shifts[group], (now - node * STEP) / STEP, stages[stage]
                    orient(orientation, row, fraction, len(harmonics) > 2, frame)
                    central_gravity(work, count, j2, frame, out)
                    if len(harmonics) > 0:
                        add_harmonics(work, count, harmonics, frame, out)
                    if drag:
                        add_drag(work, count, frame, out)
                    for column, pulls, shines, mu, radius in (
                        (SUN, sun, radiation, MU_SUN, SUN_RADIUS),
                        (MOON, moon, False, MU_MOON, MOON_RADIUS),
                    ):
                        if pulls or shines:
                            _locate(bodies, shifts[group], now, column, body)
                        if pulls:
                            add_third_body(work, count, body, mu, radius, out)
                        if shines:
                            add_radiation(work, count, body, out)
                for part in range(4):
                    _combine(
                        work, stages, weights, _ERRORS + part // 2, part % 2, step, SCRATCH + part * VECTOR
                    )
                error = math.sqrt(_worst_error(work, count)) / tolerance
                growth, limit = 0.85 * error**-0.125, 1.0 if rejected else 5.0
                rejected = error > 1 and abs(step) > _SHORTEST
                if not rejected:
                    for rate in range(2):
                        _combine(work, stages, weights, int(_END), rate, step, POSITION + rate * VECTOR)
                    for axis in range(6):
                        for i in range(count):
                            work[STEP_POSITION + axis * LANES + i] = work[POSITION + axis * LANES + i]
                    elapsed = span if last else elapsed + step
                step *= limit if growth > limit else growth if growth > 0.2 else 0.2
                if abs(step) < _SHORTEST:
                    step = math.copysign(_SHORTEST, span)
            for i in range(count):
                for axis in range(3):
                    states[first + i, 2 * axis] = work[STEP_POSITION + axis * LANES + i]
                    states[first + i, 2 * axis + 1] = work[STEP_VELOCITY + axis * LANES + i]
            first += count
