"""The choice of forces, and those other than the Earth's gravity."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, floats, kernel

from ._bodies import sunlight
from ._constants import ASTRONOMICAL_UNIT, EARTH_RADIUS, EARTH_ROTATION_RATE, SOLAR_PRESSURE, SUN_RADIUS
from ._gravity import MAX_DEGREE, POLAR_RADIUS
from ._lanes import DRAG, POSITION, RADIATION, STEP_POSITION, STEP_VELOCITY, VELOCITY, X, Y, Z


@dataclass(frozen=True)
class Forces:
    """The forces of a numerical propagation.

    Parameters
    ----------
    degree, order : int
        The size of the EGM96 field, up to 8. Degree 0 is a point mass. Degree 2 with order 0 is J2 about
        the pole of date. An order above the degree is lowered to it.
    sun, moon : bool
        Whether each attracts, as a point mass.
    drag_area_to_mass : float
        Drag coefficient times area over mass, in m^2/kg. Zero leaves drag out.
    radiation_area_to_mass : float
        Reflectivity coefficient times area over mass, in m^2/kg. Zero leaves radiation pressure out.
    """

    degree: int = 4
    order: int = 4
    sun: bool = True
    moon: bool = True
    drag_area_to_mass: float = 0.0
    radiation_area_to_mass: float = 0.0

    def __post_init__(self) -> None:
        for name in ("degree", "order"):
            value = getattr(self, name)
            if not (isinstance(value, Integral) and 0 <= int(value) <= MAX_DEGREE):
                raise ValueError(f"{name} must be a whole number from 0 to {MAX_DEGREE}, not {value!r}")
        for name in ("sun", "moon"):
            if getattr(self, name) not in (True, False):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}")
        for name in ("drag_area_to_mass", "radiation_area_to_mass"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise ValueError(f"{name} must be zero or a positive number of m^2/kg, not {value!r}")
        object.__setattr__(self, "order", min(self.order, self.degree))


# Height in km: density in kg/m^3. From Vallado, "Fundamentals of Astrodynamics and Applications".
# fmt: off
_LAYERS = {
    0: 1.225, 25: 3.899e-2, 30: 1.774e-2, 40: 3.972e-3, 50: 1.057e-3, 60: 3.206e-4, 70: 8.770e-5,
    80: 1.905e-5, 90: 3.396e-6, 100: 5.297e-7, 110: 9.661e-8, 120: 2.438e-8, 130: 8.484e-9, 140: 3.845e-9,
    150: 2.070e-9, 180: 5.464e-10, 200: 2.789e-10, 250: 7.248e-11, 300: 2.418e-11, 350: 9.518e-12,
    400: 3.725e-12, 450: 1.585e-12, 500: 6.967e-13, 600: 1.454e-13, 700: 3.614e-14, 800: 1.170e-14,
    900: 5.245e-15, 1000: 3.019e-15,
}
# fmt: on
_ALTITUDES, _DENSITIES = 1e3 * np.array(list(_LAYERS)), np.array(list(_LAYERS.values()))
_LOG_GRADIENTS = np.append(np.diff(np.log(_DENSITIES)) / np.diff(_ALTITUDES), -1 / 268e3)  # continuous
_MAX_BRAKING = 0.01  # per second. Only re-entry reaches it; more would force tiny steps on a whole group.


@kernel
def _density(height: float) -> float:
    if height < 0:
        return _DENSITIES[0]
    layer = len(_ALTITUDES) - 1
    while height < _ALTITUDES[layer]:
        layer -= 1
    return _DENSITIES[layer] * math.exp(_LOG_GRADIENTS[layer] * (height - _ALTITUDES[layer]))


@kernel
def _densities(altitudes: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = _density(altitudes[i])


def atmosphere_density(height: ArrayLike) -> Array:
    """Air density in kg/m^3 at ``height`` metres above the ellipsoid; that of sea level below it.

    The model is static and piecewise exponential. The real upper atmosphere varies about it severalfold.
    """
    altitudes = floats(height)
    out = np.empty(altitudes.size)
    _densities(altitudes.reshape(-1), out)
    return out.reshape(altitudes.shape)


@kernel
def add_drag(work: Array, count: int, frame: Array, out: Array) -> None:
    """Add the drag of air that turns with the Earth about the pole of ``frame``."""
    pole_x, pole_y, pole_z = frame[6], frame[7], frame[8]
    for i in range(count):
        x, y, z = work[POSITION + X + i], work[POSITION + Y + i], work[POSITION + Z + i]
        square, north = x * x + y * y + z * z + 1e-30, x * pole_x + y * pole_y + z * pole_z
        ground = EARTH_RADIUS / math.sqrt(
            1 + ((EARTH_RADIUS / POLAR_RADIUS) ** 2 - 1) * north * north / square
        )
        vx = work[VELOCITY + X + i] - EARTH_ROTATION_RATE * (pole_y * z - pole_z * y)
        vy = work[VELOCITY + Y + i] - EARTH_ROTATION_RATE * (pole_z * x - pole_x * z)
        vz = work[VELOCITY + Z + i] - EARTH_ROTATION_RATE * (pole_x * y - pole_y * x)
        speed = math.sqrt(vx * vx + vy * vy + vz * vz)
        braking = 0.5 * work[DRAG + i] * _density(math.sqrt(square) - ground) * speed
        if abs(braking) > _MAX_BRAKING:
            braking = math.copysign(_MAX_BRAKING, braking)
        out[X + i] -= braking * vx
        out[Y + i] -= braking * vy
        out[Z + i] -= braking * vz


@kernel
def add_third_body(work: Array, count: int, body: Array, mu: float, radius: float, out: Array) -> None:
    """Add the pull of a uniform ball at ``body``, less its pull on the Earth."""
    bx, by, bz = body[0], body[1], body[2]
    square = bx * bx + by * by + bz * bz
    on_earth, floor = mu / (square * math.sqrt(square)), radius * radius
    for i in range(count):
        x, y, z = bx - work[POSITION + X + i], by - work[POSITION + Y + i], bz - work[POSITION + Z + i]
        square = x * x + y * y + z * z
        square = square if square > floor else floor
        pull = mu / (square * math.sqrt(square))
        out[X + i] += pull * x - on_earth * bx
        out[Y + i] += pull * y - on_earth * by
        out[Z + i] += pull * z - on_earth * bz


@kernel
def add_radiation(work: Array, count: int, sun: Array, out: Array) -> None:
    """Add the pressure of sunlight on a sphere, dimmed by the Earth's shadow."""
    for i in range(count):
        x, y, z = work[POSITION + X + i], work[POSITION + Y + i], work[POSITION + Z + i]
        light = sunlight(x, y, z, sun[0], sun[1], sun[2])
        x, y, z = x - sun[0], y - sun[1], z - sun[2]
        square = x * x + y * y + z * z
        push = SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2 * work[RADIATION + i] / (square * math.sqrt(square))
        if light > 0:
            out[X + i] += light * push * x
            out[Y + i] += light * push * y
            out[Z + i] += light * push * z


@kernel
def shadow_step(work: Array, count: int, sun: Array) -> float:
    """The longest step, in seconds, that takes no lane over the shadow's edge unawares.

    A low orbit crosses the penumbra in ten seconds, which a step's own error estimate can miss.
    """
    distance = math.sqrt(sun[0] * sun[0] + sun[1] * sun[1] + sun[2] * sun[2])
    sx, sy, sz = sun[0] / distance, sun[1] / distance, sun[2] / distance
    longest = math.inf
    for i in range(count):
        x, y, z = work[STEP_POSITION + X + i], work[STEP_POSITION + Y + i], work[STEP_POSITION + Z + i]
        vx, vy, vz = work[STEP_VELOCITY + X + i], work[STEP_VELOCITY + Y + i], work[STEP_VELOCITY + Z + i]
        sunward, square = x * sx + y * sy + z * sz, x * x + y * y + z * z
        if work[RADIATION + i] == 0 or sunward > 0 or square < EARTH_RADIUS * EARTH_RADIUS:
            continue
        off_axis = math.sqrt(abs(square - sunward * sunward))
        speed = abs(x * vx + y * vy + z * vz - sunward * (vx * sx + vy * sy + vz * sz)) / off_axis
        half_width = -sunward * SUN_RADIUS / distance
        gap = abs(off_axis - EARTH_RADIUS) - half_width
        step = 1.0 + (0.5 * half_width + (0.7 * gap if gap > 0 else 0.0)) / speed
        if step < longest:
            longest = step
    return longest
