"""One orbit at a time through Gauss-Legendre collocation, with a step's eight nodes side by side.

Each step is first solved under a point mass and J2. The other forces, which cost far more, are evaluated along
that path and held while it is solved again, until the path stops moving. Steps are a continuous function of the
state, so the result is smooth. Nothing passes from one orbit to the next.
"""

import math

from stonesoup_ssa._kernel import Array, kernel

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
    third_body,
    turned,
)
from ._simd import (
    WIDTH,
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
from ._table import STEP
from ._thermosphere import TOP, DensityTable, density_at

#: The time in seconds in which the drag offset of :func:`propagate_precise` falls by a factor of e.
DRAG_OFFSET_TIME = DAY

_LOWEST = 80e3  # metres: nothing completes an orbit from this height
_SHORTEST = 1e-3  # seconds: a path that needs shorter steps is no orbit
_MOST_ITERATIONS = 20  # a guard: the longest step converges in eight
_MOST_BRAKING = (
    0.05  # the share of its speed that drag may take in a step, and so each pass's share of the last
)
_RATE_OF_EDGE = 2200.0  # m/s: twice the Moon's speed
_COLUMNS = 9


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
        worst = degree if degree * log_radius < 14.5 else 14.5 / log_radius
        allowed = math.log(accuracy / (DAY * across + lowest)) - log_size(worst, log_radius)
        phase = 20.0 * math.exp(allowed / 16)
        limit = phase / (worst * (across / lowest + EARTH_ROTATION_RATE))
        step = limit if limit < step else step
    # The air's scale height is at least this. A step may span five of them, or five sigmas of a perigee's peak.
    scale = 4e3 + 0.2 * (lowest - EARTH_RADIUS - _LOWEST)
    rate = math.sqrt(abs(across * across - MU / lowest) / (lowest * scale) + (climb / scale) ** 2)
    step = 5 / rate if step * rate > 5 else step
    return step if step < STEP else STEP


@kernel
def _unpack(state: Array) -> tuple[Vectors, Vectors]:
    return vectors(state[0], state[2], state[4]), vectors(state[1], state[3], state[5])


@kernel
def _keep(pulls: Array, column: int, acceleration: Vectors) -> None:
    x, y, z = coordinates(acceleration)
    store(pulls, 3 * column, x)
    store(pulls, 3 * column + 1, y)
    store(pulls, 3 * column + 2, z)


@kernel
def _advance(now: Array, pulls: Array, columns: int, step: float, share: float, out: Array) -> None:
    """Fill ``out``, which may be ``now``, with the state and its partials a ``share`` of the way through a step."""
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
    sun_pulls: bool,
    moon_pulls: bool,
    tides: bool,
    out: Array,
    partials: Array,
    space: Array,
) -> bool:
    """Fill ``out`` (N, K, 6), and ``partials`` unless it is empty, at the first ``counts`` of each row's times.

    ``air`` covers the orbits marked ``in_air``. One that turns out to need it is marked and left, and the
    result is then False. The degree is ``most``, or up to that if ``choose``. ``space`` (52, 8) is to work in.
    """
    complete, columns = True, 1 + _COLUMNS if len(partials) else 1
    now, then, pulls, frame = space[:10], space[10:20], space[20:50], space[50:].reshape(-1)
    state, nodes, zero = now[0], load(NODES, 0), vectors(0.0, 0.0, 0.0)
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
            position, velocity = _unpack(state)
            square = lane(dot(position, position), 0)
            step = _step_length(state, math.copysign(1.0, span), degree, accuracy)
            step = braking_limit if braking_limit < step else step
            if moon_pulls and square > 1e16:  # far enough out to meet the Moon within a step
                row = math.floor((start[orbit] + elapsed) / STEP)
                fraction = filled((start[orbit] + elapsed) / STEP - row)
                apart = body_at(bodies, row + shifts[orbit], int(MOON), fraction) - position
                limit = lane(
                    sqrt(dot(apart, apart)) / (2.0 * sqrt(dot(velocity, velocity)) + _RATE_OF_EDGE), 0
                )
                step = limit if limit < step else step
            if not step > _SHORTEST:
                break
            last = step >= abs(span - elapsed)
            step = span - elapsed if last else math.copysign(step, span)

            middle, lag = start[orbit] + (elapsed + 0.5 * step), step * nodes
            row = math.floor(middle / STEP)
            fraction = (middle - row * STEP + (lag - 0.5 * step)) * (1 / STEP)
            orient(orientation, row + shifts[orbit], (middle - row * STEP) / STEP, most >= 0, frame)
            x_axis, y_axis = turned(
                vectors(frame[0], frame[1], frame[2]),
                vectors(frame[3], frame[4], frame[5]),
                EARTH_ROTATION_RATE * (lag - 0.5 * step),
            )
            pole = vectors(frame[6], frame[7], frame[8])
            sun = body_at(bodies, row + shifts[orbit], int(SUN), fraction)
            moon = body_at(bodies, row + shifts[orbit], int(MOON), fraction)
            decay = filled(0.0)
            if offset != 0 or columns > 1:
                for i in range(WIDTH):
                    decay = with_lane(decay, i, math.exp(-abs(elapsed + lane(lag, i)) / DRAG_OFFSET_TIME))
            ballistic = drag + offset * decay

            coasting = position + lag * velocity
            pull = oblate_gravity(position, pole, oblateness)
            path = evaluated = coasting + 0.5 * lag * lag * pull
            rest = field = wind = push = zero
            resistance = slope = filled(0.0)  # drag is -resistance * wind for each m^2/kg
            braking, lost = 0.0, False
            for passes in range(_MOST_ITERATIONS):
                # The first solution need only be as good as the forces that it lacks.
                settled = square * (1e-22 if passes else 1e-14)
                for _ in range(_MOST_ITERATIONS):
                    change = coasting + step * step * mix(TO_POSITION, pull) - path
                    path += change
                    pull = oblate_gravity(path, pole, oblateness) + rest
                    if _ > 0 and not lane(total(dot(change, change)), 0) > settled:
                        break
                change = path - evaluated
                if passes and not lane(total(dot(change, change)), 0) > 0.1 * accuracy * accuracy:
                    break
                evaluated, pull = path, pull - rest
                x, y, z = dot(path, x_axis), dot(path, y_axis), dot(path, pole)
                if degree >= 2:
                    along_x, along_y, along_z = coordinates(harmonics(weights, degree, vectors(x, y, z)))
                    field = along_x * x_axis + along_y * y_axis + along_z * pole
                whole = pull + rest
                rest = field + third_body(path, sun, MU_SUN, sun_pulls, tides)
                rest += third_body(path, moon, MU_MOON, moon_pulls, tides)
                if shines:
                    light = light_at_nodes(position, step * velocity, step * step * whole, sun)
                    push = light * radiation(path, sun)
                    rest += reflectivity * push
                if drags:
                    for i in range(WIDTH):
                        density = gradient = 0.0
                        here = lane(x, i), lane(y, i), lane(z, i)
                        if here[0] ** 2 + here[1] ** 2 + here[2] ** 2 < (EARTH_RADIUS + TOP) ** 2:
                            lost = not in_air[orbit]
                            seconds = start[orbit] + (elapsed + lane(lag, i))
                            density, gradient = density_at(air, seconds, here[0], here[1], here[2])
                        resistance, slope = with_lane(resistance, i, density), with_lane(slope, i, gradient)
                    wind = velocity + step * mix(TO_VELOCITY, whole)
                    wind -= EARTH_ROTATION_RATE * (x * y_axis - y * x_axis)
                    resistance *= 0.5 * sqrt(dot(wind, wind))
                    rest -= ballistic * resistance * wind
                    braking = math.sqrt(
                        lane(total(ballistic * resistance * ballistic * resistance), 0) / WIDTH
                    )
                pull += rest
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
                inverse = 1.0 / dot(path, path)
                heading = wind / sqrt(dot(wind, wind) + 1e-30)
                by_x = by_y = by_z = zero
                for axis in range(3):
                    shift = vectors(1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
                    change = oblate_gradient(path, pole, oblateness, shift)
                    # The rest of the field is taken to turn with the orbit. Were it left out, a shift along
                    # the track would seem to change the period, and the error would grow with time squared.
                    change += (dot(path, field) * shift - dot(shift, field) * path) * inverse
                    change += body_gradient(sun - path, MU_SUN * sun_pulls, shift)
                    change += body_gradient(moon - path, MU_MOON * moon_pulls, shift)
                    change -= ballistic * resistance * slope * dot(path, shift) * sqrt(inverse) * wind
                    by_x, by_y, by_z = by_y, by_z, change
                for column in range(1, columns):
                    moved, sped = _unpack(now[column])
                    forcing = push if column == 8 else zero
                    if column == 7 or column == 9:
                        forcing -= (decay if column == 9 else filled(1.0)) * resistance * wind
                    coasting, change = moved + lag * sped, forcing
                    for _ in range(_MOST_ITERATIONS):
                        x, y, z = coordinates(coasting + step * step * mix(TO_POSITION, change))
                        before, change = change, forcing + x * by_x + y * by_y + z * by_z
                        if braking > 0:
                            gust = sped + step * mix(TO_VELOCITY, before)
                            change -= ballistic * resistance * (gust + dot(heading, gust) * heading)
                        before -= change
                        if not lane(total(dot(before, before) - 1e-15 * dot(change, change)), 0) > 0:
                            break
                    _keep(pulls, column, change)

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
