"""The forces of precise propagation and their gradients, at the eight nodes of a step at once.

The formulas are those of Montenbruck and Gill, *Satellite Orbits*. Every vector is in GCRS.
"""

import math

from stonesoup_ssa._kernel import Array, kernel
from stonesoup_ssa._simd import Lanes, Vectors, coordinates, dot, filled, lane, load, sqrt, total, vectors

from ._bodies import sunlight
from ._collocation import NODES, WEIGHTS, weights_at
from ._constants import ASTRONOMICAL_UNIT, EARTH_RADIUS, GRAVITY_RADIUS, SOLAR_PRESSURE, SUN_RADIUS
from ._egm2008 import MU
from ._table import STEP

_LOVE_NUMBER = 0.30  # IERS Conventions (2010), table 6.3: the three of degree 2 are within 0.002 of this
_CELLS = 512  # of a step, in which to sum sunlight: puts two or more in the briefest penumbra
_PENUMBRA = 1.1 * SUN_RADIUS / ASTRONOMICAL_UNIT  # bounds its half angle at any time of year


@kernel
def body_at(table: Array, row: int, column: int, fraction: Lanes) -> Vectors:
    """``_bodies.hermite`` in each lane. Half a row beyond its own, it misplaces the Moon by 100 m."""
    first = vectors(table[row, 0, column], table[row, 0, column + 1], table[row, 0, column + 2])
    change = vectors(table[row, 1, column], table[row, 1, column + 1], table[row, 1, column + 2]) - first
    tangent = STEP * vectors(table[row, 0, column + 3], table[row, 0, column + 4], table[row, 0, column + 5])
    last = STEP * vectors(table[row, 1, column + 3], table[row, 1, column + 4], table[row, 1, column + 5])
    square, cube = 3.0 * change - 2.0 * tangent - last, tangent + last - 2.0 * change
    return first + fraction * (tangent + fraction * (square + fraction * cube))


@kernel
def turned(x_axis: Vectors, y_axis: Vectors, angle: Lanes) -> tuple[Vectors, Vectors]:
    """Two axes turned about the third by ``angle``. The series are good to 1e-10 at an eighth of a turn."""
    square, sine, cosine = angle * angle, filled(1.0), filled(1.0)
    for power in range(10, 0, -2):
        sine = 1.0 - square * sine * (1 / (power * (power + 1)))
        cosine = 1.0 - square * cosine * (1 / (power * (power - 1)))
    sine *= angle
    return cosine * x_axis + sine * y_axis, cosine * y_axis - sine * x_axis


@kernel
def oblate_gravity(position: Vectors, pole: Vectors, oblateness: float) -> Vectors:
    """The pull of a point mass and of J2."""
    inverse, north = 1.0 / dot(position, position), dot(position, pole)
    pull, bulge = -MU * inverse * sqrt(inverse), 1.5 * oblateness * inverse
    return pull * (1.0 + bulge * (1.0 - 5.0 * north * north * inverse)) * position + (
        2.0 * pull * bulge * north * pole
    )


@kernel
def third_body(position: Vectors, body: Vectors, mu: float) -> Vectors:
    """The pull of a point mass, less its pull on the Earth."""
    apart = body - position
    near, far = dot(apart, apart), dot(body, body)
    return mu / (near * sqrt(near)) * apart - mu / (far * sqrt(far)) * body


@kernel
def solid_tide(position: Vectors, body: Vectors, mu: float) -> Vectors:
    """The pull of the tide that a body raises, with the permanent part that a tide-free field leaves out."""
    near, far, along = 1.0 / dot(position, position), 1.0 / dot(body, body), dot(position, body)
    size = 1.5 * _LOVE_NUMBER * GRAVITY_RADIUS**5 * mu * near * near * far * sqrt(near * far)
    return size * (1.0 - 5.0 * along * along * near * far) * position + 2.0 * size * along * far * body


@kernel
def radiation(position: Vectors, sun: Vectors) -> Vectors:
    """The push of full sunlight on a sphere of 1 m^2/kg."""
    away = position - sun
    square = dot(away, away)
    return SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2 / (square * sqrt(square)) * away


@kernel
def light_at_nodes(position: Vectors, travel: Vectors, bend: Vectors, sun: Vectors) -> Lanes:
    """Shares of sunlight for the nodes that give a step the impulse, and its moments, of the true shadow.

    A low orbit crosses the penumbra between two nodes. So each node gets the integral of the light times its
    own polynomial, over its weight, and no step need stop at the shadow's edge. The step starts at
    ``position``; ``travel`` is its first velocity times its length, and ``bend`` its accelerations times the
    square of its length.
    """
    weights = load(WEIGHTS, 0)
    middle = total(weights * sun)
    drift = total(weights * (load(NODES, 0) - 0.5) * sun) * 12.0
    reach = lane(sqrt(dot(travel, travel)) + total(weights * sqrt(dot(bend, bend))), 0)
    reach += lane(sqrt(dot(position, position) * dot(drift, drift)), 0) / ASTRONOMICAL_UNIT
    light, so_far, cell = filled(0.0), filled(0.0), 0
    while cell < _CELLS:
        share = (cell + 0.5) / _CELLS
        point = position + share * travel + total(weights_at(share)[0] * bend)
        source = middle + (share - 0.5) * drift
        square, sunward = lane(dot(point, point), 0), lane(dot(point, source) / sqrt(dot(source, source)), 0)
        outside = math.sqrt(abs(square - sunward * sunward)) - EARTH_RADIUS
        gap = math.sqrt(outside * outside + (sunward * sunward if sunward > 0 else 0.0))
        clear = (gap - _PENUMBRA * math.sqrt(square)) / (1.01 * reach) * _CELLS  # cells short of the penumbra
        if clear >= 1:
            level = 1.0 if sunward > 0 or outside > 0 else 0.0
            cell = cell + int(clear) if clear < _CELLS - cell else _CELLS
        else:
            (x, y, z), (sun_x, sun_y, sun_z) = coordinates(point), coordinates(source)
            level = sunlight(
                lane(x, 0), lane(y, 0), lane(z, 0), lane(sun_x, 0), lane(sun_y, 0), lane(sun_z, 0)
            )
            cell += 1
        reached = weights_at(cell / _CELLS)[1]
        light, so_far = light + level * (reached - so_far), reached
    return light / weights


@kernel
def oblate_gradient(position: Vectors, pole: Vectors, oblateness: float, shift: Vectors) -> Vectors:
    """The change in :func:`oblate_gravity` for a small ``shift`` in position."""
    inverse, north = 1.0 / dot(position, position), dot(position, pole)
    bulge, sine_square = 1.5 * oblateness * inverse, north * north * inverse
    outward, northward = dot(position, shift) * inverse, dot(pole, shift)
    radial = (bulge * (35.0 * sine_square - 5.0) - 3.0) * outward - 10.0 * bulge * north * northward * inverse
    polar = bulge * (2.0 * northward - 10.0 * north * outward)
    change = (1.0 + bulge * (1.0 - 5.0 * sine_square)) * shift + radial * position + polar * pole
    return -MU * inverse * sqrt(inverse) * change


@kernel
def body_gradient(apart: Vectors, mu: float, shift: Vectors) -> Vectors:
    """The change in the pull of a point mass at ``apart`` from the object, for a small ``shift``."""
    inverse = 1.0 / dot(apart, apart)
    return mu * inverse * sqrt(inverse) * (3.0 * dot(apart, shift) * inverse * apart - shift)
