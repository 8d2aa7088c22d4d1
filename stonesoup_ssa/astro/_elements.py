"""Equinoctial and Keplerian elements.

The equinoctial set follows Broucke and Cefola, *On the equinoctial orbit elements*, with the mean motion
in place of the semi-major axis.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, kernel

from ._constants import MU_EARTH, TWO_PI
from ._shapes import rows

_Vector = tuple[float, float, float]
_DEGENERATE = 1e-12  # an eccentricity, or sine of inclination, below this counts as zero


@kernel
def _turn(angle: float) -> float:
    """The same angle in [0, 2 pi)."""
    angle -= TWO_PI * np.floor(angle / TWO_PI)
    return 0.0 if angle >= TWO_PI or angle < 0.0 else angle


@kernel
def _basis(p: float, q: float) -> tuple[_Vector, _Vector, _Vector]:
    """The equinoctial frame: two axes in the orbit's plane, and its normal."""
    s = 1 / (1 + p * p + q * q)
    return (
        (s * (1 - p * p + q * q), 2 * s * p * q, -2 * s * p),
        (2 * s * p * q, s * (1 + p * p - q * q), 2 * s * q),
        (2 * s * p, -2 * s * q, s * (1 - p * p - q * q)),
    )


@kernel
def _to_equinoctial(states: Array, mu: float, out: Array) -> None:
    for i in range(len(states)):
        x, y, z = states[i, 0], states[i, 2], states[i, 4]
        vx, vy, vz = states[i, 1], states[i, 3], states[i, 5]
        radius = math.sqrt(x * x + y * y + z * z)
        alpha = 2 / radius - (vx * vx + vy * vy + vz * vz) / mu
        wx, wy, wz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
        momentum = math.sqrt(wx * wx + wy * wy + wz * wz)
        scale = momentum + wz if wz >= 0 else (wx * wx + wy * wy) / (momentum - wz)
        if not (alpha > 0 and scale > 0):
            continue
        p, q = wx / scale, -wy / scale
        f, g, _ = _basis(p, q)
        along_f, along_g = x * f[0] + y * f[1] + z * f[2], x * g[0] + y * g[1] + z * g[2]
        k = momentum * (vx * g[0] + vy * g[1] + vz * g[2]) / mu - along_f / radius
        h = -momentum * (vx * f[0] + vy * f[1] + vz * f[2]) / mu - along_g / radius
        root = momentum * math.sqrt(alpha / mu)
        b = 1 / (1 + root)
        sine = h + alpha * ((1 - h * h * b) * along_g - h * k * b * along_f) / root
        cosine = k + alpha * ((1 - k * k * b) * along_f - h * k * b * along_g) / root
        out[i, 0], out[i, 1], out[i, 2] = alpha * math.sqrt(mu * alpha), h, k
        out[i, 3], out[i, 4], out[i, 5] = p, q, _turn(math.atan2(sine, cosine) + h * cosine - k * sine)


@kernel
def _in_plane(n: float, h: float, k: float, longitude: float, mu: float) -> tuple[float, ...]:
    """The semi-major axis, then position and velocity along the first two equinoctial axes."""
    e = math.sqrt(h * h + k * k)
    if not (n > 0 and e < 1):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    longitude = _turn(longitude)
    anomaly = longitude + math.copysign(0.85 * e, k * math.sin(longitude) - h * math.cos(longitude))
    sine = cosine = 0.0
    for _ in range(50):  # Laguerre's iteration on Kepler's equation
        sine, cosine = math.sin(anomaly), math.cos(anomaly)
        second, first = k * sine - h * cosine, 1 - k * cosine - h * sine
        residual = anomaly - second - longitude
        step = 5 * residual / (first + math.sqrt(abs(16 * first * first - 20 * residual * second)))
        anomaly -= step
        if not abs(step) > 1e-9:
            sine, cosine = sine - step * cosine, cosine + step * sine
            break
    a = np.cbrt(mu / (n * n))
    b = 1 / (1 + math.sqrt(1 - e * e))
    speed = n * a / (1 - k * cosine - h * sine)
    return (
        a,
        a * ((1 - h * h * b) * cosine + h * k * b * sine - k),
        a * ((1 - k * k * b) * sine + h * k * b * cosine - h),
        speed * (h * k * b * cosine - (1 - h * h * b) * sine),
        speed * ((1 - k * k * b) * cosine - h * k * b * sine),
    )


@kernel
def _from_equinoctial(elements: Array, mu: float, out: Array) -> None:
    for i in range(len(elements)):
        _, x, y, vx, vy = _in_plane(elements[i, 0], elements[i, 1], elements[i, 2], elements[i, 5], mu)
        f, g, _normal = _basis(elements[i, 3], elements[i, 4])
        for j in range(3):
            out[i, 2 * j] = x * f[j] + y * g[j]
            out[i, 2 * j + 1] = vx * f[j] + vy * g[j]


@kernel
def _equinoctial_jacobian(elements: Array, mu: float, out: Array) -> None:
    for i in range(len(elements)):
        n, h, k, p, q = elements[i, 0], elements[i, 1], elements[i, 2], elements[i, 3], elements[i, 4]
        a, x, y, vx, vy = _in_plane(n, h, k, elements[i, 5], mu)
        f, g, w = _basis(p, q)
        gravity = -mu / ((x * x + y * y) * math.sqrt(x * x + y * y))
        ax, ay = gravity * x, gravity * y
        root = math.sqrt(1 - h * h - k * k)
        lag, skew, tilt = 1 / (n * (1 + root)), 1 / (n * a * root), 2 / (1 + p * p + q * q)
        # Each velocity row is the time derivative of its position row.
        for rate in range(2):
            if rate == 0:
                u, v, du, dv, size = x, y, vx, vy, -2 / (3 * n)
                hf, hg, kf, kg = skew * y * vy, -skew * x * vy - a, skew * y * vx - a, -skew * x * vx
            else:
                u, v, du, dv, size = vx, vy, ax, ay, 1 / (3 * n)
                hf, hg = skew * (vy * vy + y * ay), -skew * (vx * vy + x * ay)
                kf, kg = skew * (vx * vy + y * ax), -skew * (vx * vx + x * ax)
            for j in range(3):
                row = 2 * j + rate
                flow, rotation = du * f[j] + dv * g[j], v * f[j] - u * g[j]
                out[i, row, 0] = size * (u * f[j] + v * g[j])
                out[i, row, 1] = hf * f[j] + hg * g[j] - k * lag * flow
                out[i, row, 2] = kf * f[j] + kg * g[j] + h * lag * flow
                out[i, row, 3] = tilt * (q * rotation - u * w[j])
                out[i, row, 4] = tilt * (v * w[j] - p * rotation)
                out[i, row, 5] = flow / n


@kernel
def _to_keplerian(states: Array, mu: float, out: Array) -> None:
    for i in range(len(states)):
        x, y, z = states[i, 0], states[i, 2], states[i, 4]
        vx, vy, vz = states[i, 1], states[i, 3], states[i, 5]
        radius = math.sqrt(x * x + y * y + z * z)
        wx, wy, wz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
        tilt, momentum = math.sqrt(wx * wx + wy * wy), math.sqrt(wx * wx + wy * wy + wz * wz)
        if not momentum > 0:
            continue
        semi_latus = momentum * momentum / mu
        e_cos, e_sin = semi_latus / radius - 1, momentum * (x * vx + y * vy + z * vz) / (mu * radius)
        e = math.sqrt(e_cos * e_cos + e_sin * e_sin)
        if e == 1.0:  # keeps a finite, so that a (1 - e^2) still holds the size of a parabola
            e = 1.0 + 2.0**-52
        nx, ny = (-wy / tilt, wx / tilt) if tilt > _DEGENERATE * momentum else (1.0, 0.0)
        from_node = math.atan2((wz * (y * nx - x * ny) + z * (wx * ny - wy * nx)) / momentum, x * nx + y * ny)
        anomaly = math.atan2(e_sin, e_cos) if e > _DEGENERATE else from_node
        out[i, 0], out[i, 1], out[i, 2] = semi_latus / ((1 - e) * (1 + e)), e, math.atan2(tilt, wz)
        out[i, 3], out[i, 4], out[i, 5] = (
            _turn(math.atan2(ny, nx)),
            _turn(from_node - anomaly),
            _turn(anomaly),
        )


@kernel
def _from_keplerian(elements: Array, mu: float, out: Array) -> None:
    for i in range(len(elements)):
        e, anomaly = elements[i, 1], elements[i, 5]
        semi_latus, closeness = elements[i, 0] * (1 - e) * (1 + e), 1 + e * math.cos(anomaly)
        if not (e >= 0 and semi_latus > 0 and closeness > 0):
            continue
        sin_i, cos_i = math.sin(elements[i, 2]), math.cos(elements[i, 2])
        sin_n, cos_n = math.sin(elements[i, 3]), math.cos(elements[i, 3])
        sin_u, cos_u = math.sin(elements[i, 4] + anomaly), math.cos(elements[i, 4] + anomaly)
        node, beyond = (cos_n, sin_n, 0.0), (-sin_n * cos_i, cos_n * cos_i, sin_i)
        speed = math.sqrt(mu / semi_latus)
        for j in range(3):
            radial, along = cos_u * node[j] + sin_u * beyond[j], cos_u * beyond[j] - sin_u * node[j]
            out[i, 2 * j] = semi_latus / closeness * radial
            out[i, 2 * j + 1] = speed * (e * math.sin(anomaly) * radial + closeness * along)


def _convert(function: Callable[..., None], values: ArrayLike, name: str, mu: float) -> Array:
    flat, shape = rows(values, name)
    out = np.full(flat.shape, np.nan)
    function(flat, float(mu), out)
    return out.reshape(*shape, 6)


def to_equinoctial(states: ArrayLike, mu: float = MU_EARTH) -> Array:
    r"""Elements ``[mean motion, h, k, p, q, mean longitude]`` of ``states`` (..., 6).

    :math:`h, k = e \sin, e \cos (\omega + \Omega)` and :math:`p, q = \tan(i/2) \sin, \tan(i/2) \cos \Omega`.
    The mean longitude lies in :math:`[0, 2\pi)`. Orbits that are unbound, purely radial or inclined at
    exactly 180 degrees give NaN.
    """
    return _convert(_to_equinoctial, states, "states", mu)


def from_equinoctial(elements: ArrayLike, mu: float = MU_EARTH) -> Array:
    """States (..., 6) from the elements of :func:`to_equinoctial`; NaN unless they describe an ellipse."""
    return _convert(_from_equinoctial, elements, "elements", mu)


def equinoctial_jacobian(elements: ArrayLike, mu: float = MU_EARTH) -> Array:
    """The derivative (..., 6, 6) of the state (rows) by the equinoctial ``elements`` (columns)."""
    flat, shape = rows(elements, "elements")
    out = np.empty((len(flat), 6, 6))
    _equinoctial_jacobian(flat, float(mu), out)
    return out.reshape(*shape, 6, 6)


def inverse_equinoctial_jacobian(elements: ArrayLike, mu: float = MU_EARTH) -> Array:
    """The derivative (..., 6, 6) of the equinoctial ``elements`` (rows) by the state (columns)."""
    return np.linalg.inv(equinoctial_jacobian(elements, mu))


def to_keplerian(states: ArrayLike, mu: float = MU_EARTH) -> Array:
    """Elements ``[a, e, inclination, node, argument of perigee, true anomaly]`` of ``states`` (..., 6).

    The last three lie in [0, 2 pi). A hyperbola has negative ``a``, and a parabola is given as the nearest
    hyperbola. An equatorial orbit has its node on the x axis, and a circular one its perigee at the node.
    Purely radial motion gives NaN.
    """
    return _convert(_to_keplerian, states, "states", mu)


def from_keplerian(elements: ArrayLike, mu: float = MU_EARTH) -> Array:
    """States (..., 6) from the elements of :func:`to_keplerian`; NaN where they describe no point."""
    return _convert(_from_keplerian, elements, "elements", mu)
