"""One orbit at a time through Gauss-Legendre collocation, with a step's eight nodes side by side.

Each step is first solved under a point mass and J2. The other forces, which cost far more, are evaluated
along that path and held while it is solved again, until the path stops moving. A step's length is a
continuous function of the state, so the result is smooth. Nothing passes from one orbit to the next.
"""

import math
from typing import TypeAlias

from stonesoup_ssa._kernel import Array, kernel
from stonesoup_ssa._simd import (
    WIDTH,
    Lanes,
    Vectors,
    coordinates,
    dot,
    filled,
    lane,
    load,
    mix,
    sqrt,
    store,
    total,
    vectors,
    with_lane,
)

from ._bodies import MOON, SUN
from ._collocation import NODES, TO_POSITION, TO_VELOCITY, weights_at
from ._constants import (
    DAY,
    EARTH_FLATTENING,
    EARTH_RADIUS,
    EARTH_ROTATION_RATE,
    GRAVITY_RADIUS,
    MU_MOON,
    MU_SUN,
)
from ._egm2008 import MU, harmonics, log_size, needed_degree
from ._gravity import orient
from ._perturbations import (
    body_at,
    body_gradient,
    light_at_nodes,
    oblate_gradient,
    oblate_gravity,
    radiation,
    solid_tide,
    third_body,
    turned,
)
from ._table import STEP
from ._thermosphere import TOP, DensityTable, density_at

Axes: TypeAlias = tuple[Vectors, Vectors, Vectors]

#: The time in seconds in which the drag offset of :func:`propagate_precise` falls by a factor of e.
DRAG_OFFSET_TIME = DAY

_LOWEST = 80e3  # metres: nothing completes an orbit from this height
_SHORTEST = 1e-3  # seconds: a path that needs shorter steps is no orbit
_MOST_ITERATIONS = 20  # only a guard: the longest steps need under half as many
_MOST_BRAKING = 0.05  # the share of its speed that drag may take in a step, so that the passes converge
_MOON_SPEED = 1100.0  # m/s, at perigee
_PHASE = 17.5  # radians of a harmonic in one step, where its whole effect would equal the accuracy: measured
_FIELD = 4e22  # the field beyond J2 moves a path by about this times (step / r^2)^2: 1.5e-5 m/s^2 at 800 km
_ROUGH = 0.3  # the share of the degree that serves a first pass, for a tenth of the cost
_SAME_SHADOW = 100.0  # metres: a path that moves less meets the shadow within hundredths of a second
_GRADIENT_DEGREE = 12.0  # measured to keep three days' partials to 1e-3, also with a low, fast perigee
_DRAG, _RADIATION, _OFFSET, _COLUMNS = 7, 8, 9, 10  # after the state and its partials by the first state

#: The shape of the integrator's work space.
SPACE = (5 * _COLUMNS + 2, WIDTH)


@kernel
def perigee_of(state: Array) -> float:
    """The radius of the osculating perigee, but no less than the lowest at which an orbit goes on."""
    square = state[0] * state[0] + state[2] * state[2] + state[4] * state[4]
    speed_square = state[1] * state[1] + state[3] * state[3] + state[5] * state[5]
    outward = state[0] * state[1] + state[2] * state[3] + state[4] * state[5]
    latus = (square * speed_square - outward * outward) / MU
    perigee = latus / (1 + math.sqrt(abs(1 + latus * (speed_square / MU - 2 / math.sqrt(square)))))
    return perigee if perigee > EARTH_RADIUS + _LOWEST else EARTH_RADIUS + _LOWEST


@kernel
def _aloft(x: float, y: float, z: float) -> bool:
    square = x * x + y * y + z * z
    return math.sqrt(square) - EARTH_RADIUS * (1 - EARTH_FLATTENING * z * z / square) > _LOWEST


@kernel
def _step_length(state: Array, direction: float, degree: float, accuracy: float) -> float:
    """The longest step in seconds that resolves the orbit's curve, the field beneath it and the air."""
    square = state[0] * state[0] + state[2] * state[2] + state[4] * state[4]
    speed_square = state[1] * state[1] + state[3] * state[3] + state[5] * state[5]
    radius = math.sqrt(square)
    climb = direction * (state[0] * state[1] + state[2] * state[3] + state[4] * state[5]) / radius
    # A radian of a circular orbit, and under half of the time that a fall to the centre would take.
    uneven = 2 * climb * climb + abs(speed_square - climb * climb - MU / radius)
    step = radius / math.sqrt(MU / radius + 7 * uneven)
    lowest, perigee = radius + (climb * step if climb < 0 else 0.0), perigee_of(state)
    lowest = lowest if lowest > perigee else perigee
    across = math.sqrt(abs(speed_square - climb * climb)) * radius / lowest
    if degree >= 2:
        # The quadrature's error grows as the 16th power of the phase that a harmonic runs through.
        log_radius = math.log(lowest / GRAVITY_RADIUS)
        worst = degree if degree * log_radius < 14.5 else 14.5 / log_radius  # n^16 times its size peaks here
        allowed = math.log(accuracy / (DAY * across + lowest)) - log_size(worst, log_radius)
        phase = _PHASE * math.exp(allowed / 16)
        limit = phase / (worst * (across / lowest + EARTH_ROTATION_RATE))
        step = limit if limit < step else step
    # This is roughly the air's scale height. A step may span five, or five sigmas of the peak at perigee.
    scale = 4e3 + 0.2 * (lowest - EARTH_RADIUS - _LOWEST)
    rate = math.sqrt(abs(across * across - MU / lowest) / (lowest * scale) + (climb / scale) ** 2)
    step = 5 / rate if step * rate > 5 else step
    return step if step < STEP else STEP


@kernel
def _unpack(state: Array) -> tuple[Vectors, Vectors]:
    return vectors(state[0], state[2], state[4]), vectors(state[1], state[3], state[5])


@kernel
def _field(weights: Array, degree: float, path: Vectors, axes: Axes) -> Vectors:
    if degree < 2:
        return vectors(0.0, 0.0, 0.0)
    fixed = vectors(dot(path, axes[0]), dot(path, axes[1]), dot(path, axes[2]))
    x, y, z = coordinates(harmonics(weights, degree, fixed))
    return x * axes[0] + y * axes[1] + z * axes[2]


@kernel
def _air(table: DensityTable, seconds: Lanes, path: Vectors, axes: Axes) -> tuple[Lanes, Lanes, bool]:
    """The density, the height gradient of its logarithm, and whether any node is low enough to have them."""
    x, y, z, square = dot(path, axes[0]), dot(path, axes[1]), dot(path, axes[2]), dot(path, path)
    densities, slopes, low = filled(0.0), filled(0.0), False
    for i in range(WIDTH):
        if lane(square, i) < (EARTH_RADIUS + TOP) ** 2:
            density, slope = density_at(table, lane(seconds, i), lane(x, i), lane(y, i), lane(z, i))
            densities, slopes, low = with_lane(densities, i, density), with_lane(slopes, i, slope), True
    return densities, slopes, low


@kernel
def _vary(
    start: Array, step: float, gradient: Axes, damping: Lanes, heading: Vectors, forcing: Vectors
) -> Vectors:
    """Solve the variational equation for the accelerations of one column of the partials.

    ``gradient`` is that of the acceleration by x, y and z. Drag is ``damping`` times the speed through the
    air, against ``heading``. ``forcing`` is the acceleration's own derivative by the column's parameter.
    """
    position, velocity = _unpack(start)
    coasting, pull = position + step * load(NODES, 0) * velocity, forcing
    damped = lane(total(damping), 0) != 0
    for _ in range(_MOST_ITERATIONS):
        x, y, z = coordinates(coasting + step * step * mix(TO_POSITION, pull))
        before, pull = pull, forcing + x * gradient[0] + y * gradient[1] + z * gradient[2]
        if damped:
            gust = velocity + step * mix(TO_VELOCITY, before)
            pull -= damping * (gust + dot(heading, gust) * heading)
        before -= pull
        if not lane(total(dot(before, before) - 1e-15 * dot(pull, pull)), 0) > 0:
            break
    return pull


@kernel
def _keep(pulls: Array, column: int, acceleration: Vectors) -> None:
    x, y, z = coordinates(acceleration)
    store(pulls, 3 * column, x)
    store(pulls, 3 * column + 1, y)
    store(pulls, 3 * column + 2, z)


@kernel
def _advance(now: Array, pulls: Array, columns: int, step: float, share: float, out: Array) -> None:
    """Fill ``out``, which may be ``now``, with the state and partials a ``share`` of the way along a step."""
    to_position, to_velocity = weights_at(share)
    for column in range(columns):
        for axis in range(3):
            pull, speed = step * load(pulls, 3 * column + axis), now[column, 2 * axis + 1]
            travel = step * (share * speed + lane(total(to_position * pull), 0))
            out[column, 2 * axis] = now[column, 2 * axis] + travel
            out[column, 2 * axis + 1] = speed + lane(total(to_velocity * pull), 0)


@kernel
def integrate_precisely(
    states: Array,
    start: Array,
    times: Array,
    counts: Array,
    coefficients: Array,
    in_air: Array,
    shifts: Array,
    orientation: Array,
    bodies: Array,
    air: DensityTable,
    weights: Array,
    oblateness: float,
    most: float,
    choose: bool,
    accuracy: float,
    mu_sun: float,
    mu_moon: float,
    tides: bool,
    out: Array,
    partials: Array,
    space: Array,
) -> bool:
    """Fill ``out`` (N, K, 6), and ``partials`` unless it is empty, at the first ``counts`` times of each row.

    ``air`` covers the orbits marked ``in_air``. One that turns out to need it is marked and left, and the
    result is then False. The degree is ``most``, or up to that if ``choose``.
    """
    complete, columns = True, _COLUMNS if len(partials) else 1
    now, then = space[:_COLUMNS], space[_COLUMNS : 2 * _COLUMNS]
    pulls, frame = space[2 * _COLUMNS : 5 * _COLUMNS], space[5 * _COLUMNS :].reshape(-1)
    state, zero = now[0], vectors(0.0, 0.0, 0.0)
    still = accuracy if accuracy > 1 else accuracy * accuracy  # a mean square move that needs no further pass
    for orbit in range(len(states)):
        for column in range(columns):
            for i in range(6):
                now[column, i] = states[orbit, i] if column == 0 else 1.0 if column == i + 1 else 0.0
        drag, reflectivity, offset = coefficients[orbit, 0], coefficients[orbit, 1], coefficients[orbit, 2]
        drags, shines = drag != 0 or offset != 0 or columns > 1, reflectivity != 0 or columns > 1
        degree = needed_degree(perigee_of(state), accuracy, most) if choose and most > 2 else most
        count, done, elapsed, braking_limit = counts[orbit], 0, 0.0, math.inf
        span = times[orbit, count - 1] - start[orbit] if count else 0.0
        while done < count and _aloft(state[0], state[2], state[4]):
            # Choose the step.
            position, velocity = _unpack(state)
            square, seconds = lane(dot(position, position), 0), start[orbit] + elapsed
            step = _step_length(state, math.copysign(1.0, span), degree, accuracy)
            step = braking_limit if braking_limit < step else step
            if mu_moon and square > 1e16:  # from 100,000 km out, go at most half way to the Moon
                row = math.floor(seconds / STEP)
                apart = (
                    body_at(bodies, row + shifts[orbit], int(MOON), filled(seconds / STEP - row)) - position
                )
                limit = 0.5 * lane(sqrt(dot(apart, apart)) / (sqrt(dot(velocity, velocity)) + _MOON_SPEED), 0)
                step = limit if limit < step else step
            if not step > _SHORTEST:
                break
            last = step >= abs(span - elapsed)
            step = span - elapsed if last else math.copysign(step, span)

            # Find what depends on time alone.
            middle, lag = seconds + 0.5 * step, step * load(NODES, 0)
            row = math.floor(middle / STEP)
            fraction = (seconds - row * STEP + lag) * (1 / STEP)
            orient(orientation, row + shifts[orbit], (middle - row * STEP) / STEP, bool(count), frame)
            x_axis, y_axis = vectors(frame[0], frame[1], frame[2]), vectors(frame[3], frame[4], frame[5])
            x_axis, y_axis = turned(x_axis, y_axis, EARTH_ROTATION_RATE * (lag - 0.5 * step))
            pole = vectors(frame[6], frame[7], frame[8])
            axes = x_axis, y_axis, pole
            sun = body_at(bodies, row + shifts[orbit], int(SUN), fraction)
            moon = body_at(bodies, row + shifts[orbit], int(MOON), fraction)
            decay = filled(0.0)
            if offset != 0 or columns > 1:
                for i in range(WIDTH):
                    decay = with_lane(decay, i, math.exp(-abs(elapsed + lane(lag, i)) / DRAG_OFFSET_TIME))
            ballistic = drag + offset * decay

            # Solve for the accelerations, ``pull``, of which ``rest`` is all but the point mass and J2.
            coasting, pull = position + lag * velocity, oblate_gravity(position, pole, oblateness)
            path = evaluated = coasting + 0.5 * lag * lag * pull
            rest = field = wind = push = zero
            light = resistance = slope = filled(0.0)  # drag is -resistance * wind for each m^2/kg
            braking, lost, moved = 0.0, False, math.inf
            rough = degree > _GRADIENT_DEGREE and (_FIELD * (step / square) ** 2) ** 2 > still
            for passes in range(_MOST_ITERATIONS):
                # To 0.1 mm, before one more iteration; or to 0.2 m while forces are lacking.
                settled = square * (1e-22 if passes > rough else 1e-15)
                for iteration in range(_MOST_ITERATIONS):
                    change = coasting + step * step * mix(TO_POSITION, pull) - path
                    path += change
                    pull = oblate_gravity(path, pole, oblateness) + rest
                    if iteration and not lane(total(dot(change, change)), 0) > settled:
                        break
                if passes:
                    moved = lane(total(dot(path - evaluated, path - evaluated)), 0) / WIDTH
                if passes > rough and not moved > still:
                    break
                evaluated, before = path, rest
                field = _field(weights, _ROUGH * degree if passes < rough else degree, path, axes)
                if tides:
                    field += solid_tide(path, sun, MU_SUN) + solid_tide(path, moon, MU_MOON)
                rest = field + third_body(path, sun, mu_sun) + third_body(path, moon, mu_moon)
                if shines:
                    if moved > _SAME_SHADOW**2:
                        light = light_at_nodes(position, step * velocity, step * step * pull, sun)
                    push = light * radiation(path, sun)
                    rest += reflectivity * push
                if drags:
                    density, slope, low = _air(air, seconds + lag, path, axes)
                    lost = low and not in_air[orbit]
                    wind = velocity + step * mix(TO_VELOCITY, pull)
                    wind -= EARTH_ROTATION_RATE * (dot(path, x_axis) * y_axis - dot(path, y_axis) * x_axis)
                    resistance = 0.5 * density * sqrt(dot(wind, wind))
                    damping = ballistic * resistance
                    rest -= damping * wind
                    braking = math.sqrt(lane(total(damping * damping), 0) / WIDTH)
                pull += rest - before
                if lost or braking * abs(step) > 2 * _MOST_BRAKING:
                    break
            if lost:
                in_air[orbit], complete = True, False
                break
            braking_limit = _MOST_BRAKING / braking
            if abs(step) > 2 * braking_limit:
                continue
            _keep(pulls, 0, pull)

            if columns > 1:
                inverse, damping = 1.0 / dot(path, path), ballistic * resistance
                used = degree if degree < _GRADIENT_DEGREE else _GRADIENT_DEGREE
                coarse = _field(weights, used, evaluated, axes)
                gradient, field = (zero, zero, zero), field - coarse
                for axis in range(3):
                    shift = vectors(1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))  # a metre
                    change = oblate_gradient(path, pole, oblateness, shift)
                    change += _field(weights, used, evaluated + shift, axes) - coarse
                    # The rest of the field is taken to turn with the orbit. Were it left out, a shift along
                    # the track would seem to change the period, and the error would grow with time squared.
                    change += (dot(path, field) * shift - dot(shift, field) * path) * inverse
                    change += body_gradient(sun - path, mu_sun, shift) + body_gradient(
                        moon - path, mu_moon, shift
                    )
                    change -= damping * slope * dot(path, shift) * sqrt(inverse) * wind
                    gradient = gradient[1], gradient[2], change
                heading = wind / sqrt(dot(wind, wind) + 1e-30)
                for column in range(1, columns):
                    forcing = push if column == _RADIATION else zero
                    if column == _DRAG:
                        forcing -= resistance * wind
                    if column == _OFFSET:
                        forcing -= decay * resistance * wind
                    _keep(pulls, column, _vary(now[column], step, gradient, damping, heading, forcing))

            # Give the times that fall in this step.
            while done < count:
                ahead = times[orbit, done] - start[orbit] - elapsed
                if not last and abs(ahead) > abs(step):
                    break
                _advance(now, pulls, columns, step, ahead / step if ahead != 0 else 0.0, then)
                if not _aloft(then[0, 0], then[0, 2], then[0, 4]):
                    count = done
                    break
                for i in range(6):
                    out[orbit, done, i] = then[0, i]
                    for column in range(1, columns):
                        partials[orbit, done, i, column - 1] = then[column, i]
                done += 1
            if not last:
                _advance(now, pulls, columns, step, 1.0, now)
                elapsed += step
        for index in range(done, times.shape[1]):
            for i in range(6):
                out[orbit, index, i] = math.nan
                for column in range(1, columns):
                    partials[orbit, index, i, column - 1] = math.nan
    return complete
