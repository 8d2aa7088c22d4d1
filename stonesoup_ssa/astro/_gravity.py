"""The Earth's gravity field: EGM96 to degree and order 8.

Inside the polar radius every 1 / r is held at its value there. The central term is then that of a uniform
ball, and nothing grows without bound.
"""

import math
from functools import cache

import numpy as np

from stonesoup_ssa._kernel import Array, kernel

from ._constants import EARTH_FLATTENING, EARTH_RADIUS, GRAVITY_RADIUS, MU_EARTH, TWO_PI
from ._frames import earth_orientation, gcrs_to_cirs
from ._lanes import LANES, POSITION, SCRATCH, VECTOR, X, Y, Z
from ._table import Table

MAX_DEGREE = 8
POLAR_RADIUS = EARTH_RADIUS * (1 - EARTH_FLATTENING)
_FLOOR = POLAR_RADIUS**2

# Degree, order and fully normalised C and S, from Lemoine et al., "The Development of the Joint NASA GSFC
# and NIMA Geopotential Model EGM96".
EGM96 = (
    (2, 0, -0.000484165371736, 0.0),
    (2, 1, -1.86987635955e-10, 1.19528012031e-09),
    (2, 2, 2.43914352398e-06, -1.40016683654e-06),
    (3, 0, 9.57254173792e-07, 0.0),
    (3, 1, 2.02998882184e-06, 2.48513158716e-07),
    (3, 2, 9.04627768605e-07, -6.19025944205e-07),
    (3, 3, 7.21072657057e-07, 1.41435626958e-06),
    (4, 0, 5.39873863789e-07, 0.0),
    (4, 1, -5.36321616971e-07, -4.73440265853e-07),
    (4, 2, 3.50694105785e-07, 6.6267157254e-07),
    (4, 3, 9.90771803829e-07, -2.00928369177e-07),
    (4, 4, -1.88560802735e-07, 3.08853169333e-07),
    (5, 0, 6.8532347563e-08, 0.0),
    (5, 1, -6.21012128528e-08, -9.44226127525e-08),
    (5, 2, 6.52438297612e-07, -3.23349612668e-07),
    (5, 3, -4.51955406071e-07, -2.14847190624e-07),
    (5, 4, -2.95301647654e-07, 4.96658876769e-08),
    (5, 5, 1.74971983203e-07, -6.69384278219e-07),
    (6, 0, -1.49957994714e-07, 0.0),
    (6, 1, -7.60879384947e-08, 2.62890545501e-08),
    (6, 2, 4.81732442832e-08, -3.73728201347e-07),
    (6, 3, 5.71730990516e-08, 9.02694517163e-09),
    (6, 4, -8.62142660109e-08, -4.71408154267e-07),
    (6, 5, -2.6713332549e-07, -5.36488432483e-07),
    (6, 6, 9.67616121092e-09, -2.37192006935e-07),
    (7, 0, 9.0978937145e-08, 0.0),
    (7, 1, 2.79872910488e-07, 9.54336911867e-08),
    (7, 2, 3.29743816488e-07, 9.30667596042e-08),
    (7, 3, 2.50398657706e-07, -2.17198608738e-07),
    (7, 4, -2.75114355257e-07, -1.23800392323e-07),
    (7, 5, 1.93765507243e-09, 1.77377719872e-08),
    (7, 6, -3.58856860645e-07, 1.51789817739e-07),
    (7, 7, 1.09185148045e-09, 2.44415707993e-08),
    (8, 0, 4.96711667324e-08, 0.0),
    (8, 1, 2.33422047893e-08, 5.90060493411e-08),
    (8, 2, 8.02978722615e-08, 6.54175425859e-08),
    (8, 3, -1.91877757009e-08, -8.63454445021e-08),
    (8, 4, -2.44600105471e-07, 7.00233016934e-08),
    (8, 5, -2.55352403037e-08, 8.91462164788e-08),
    (8, 6, -6.57361610961e-08, 3.09238461807e-07),
    (8, 7, 6.72811580072e-08, 7.47440473633e-08),
    (8, 8, -1.24092493016e-07, 1.20533165603e-07),
)


@cache
def harmonic_weights(degree: int, order: int) -> Array:
    """What each solid harmonic adds to the acceleration, leaving out the central term.

    The gradient of a harmonic is a sum of harmonics of the next degree (Montenbruck and Gill, *Satellite
    Orbits*). Entry ``[m, n]`` holds the x, y and z weights of V_nm and then of W_nm, and then the two
    factors of the recursion from degree n to n + 1.
    """
    weights = np.zeros((order + 2, degree + 2, 8))
    for n, m, cosine, sine in EGM96:
        if n > degree or m > order:
            continue
        norm = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
        c, s = (value * norm * MU_EARTH / GRAVITY_RADIUS**2 for value in (cosine, sine))
        weights[m, n + 1, :6] -= (n - m + 1) * np.array([0, 0, c, 0, 0, s])
        weights[m + 1, n + 1, :6] += (0.5 if m else 1.0) * np.array([-c, s, 0, -s, -c, 0])
        if m:
            weights[m - 1, n + 1, :6] += 0.5 * (n - m + 2) * (n - m + 1) * np.array([c, s, 0, s, -c, 0])
    for m in range(order + 2):
        for n in range(m, degree + 2):
            weights[m, n, 6:] = (2 * n + 1) / (n - m + 1), (n + m) / (n - m + 1)
    return weights


def _orientation(seconds: Array) -> Array:
    return np.column_stack([gcrs_to_cirs(seconds).reshape(-1, 9), *earth_orientation(seconds)])


ORIENTATION = Table(_orientation)


@kernel
def orient(table: Array, row: int, fraction: float, spin: bool, frame: Array) -> None:
    """Fill ``frame`` (12,) with GCRS to ITRS, row by row. Without ``spin``, stop at the pole of date."""
    for i in range(12):
        frame[i] = table[row, 0, i] + fraction * (table[row, 1, i] - table[row, 0, i])
    if spin:
        angle = frame[9] + (fraction * TWO_PI if table[row, 1, 9] < table[row, 0, 9] else 0.0)
        sine, cosine, pole_x, pole_y = math.sin(angle), math.cos(angle), frame[10], frame[11]
        for i in range(3):
            x, y = cosine * frame[i] + sine * frame[3 + i], cosine * frame[3 + i] - sine * frame[i]
            z = frame[6 + i]
            frame[i], frame[3 + i], frame[6 + i] = x + pole_x * z, y - pole_y * z, z - pole_x * x + pole_y * y


@kernel
def central_gravity(work: Array, count: int, j2: float, frame: Array, out: Array) -> None:
    """Set ``out`` to the pull of a point mass and of ``j2`` about the pole of ``frame``."""
    pole_x, pole_y, pole_z = frame[6], frame[7], frame[8]
    oblateness = 1.5 * j2 * EARTH_RADIUS * EARTH_RADIUS
    for i in range(count):
        x, y, z = work[POSITION + X + i], work[POSITION + Y + i], work[POSITION + Z + i]
        square = x * x + y * y + z * z
        inverse = 1 / (square if square > _FLOOR else _FLOOR)
        north = x * pole_x + y * pole_y + z * pole_z
        pull, bulge = -MU_EARTH * inverse * math.sqrt(inverse), oblateness * inverse
        radial, polar = pull * (1 + bulge * (1 - 5 * north * north * inverse)), 2 * pull * bulge * north
        out[X + i] = radial * x + polar * pole_x
        out[Y + i] = radial * y + polar * pole_y
        out[Z + i] = radial * z + polar * pole_z


_SCALED, _SUM = SCRATCH, SCRATCH + VECTOR
_RATIO, _REAL, _IMAGINARY, _NOW, _BEFORE = (SCRATCH + 2 * VECTOR + i * LANES for i in range(5))


@kernel
def add_harmonics(work: Array, count: int, weights: Array, frame: Array, out: Array) -> None:
    """Add the field of :func:`harmonic_weights` to ``out``.

    V_nm + i W_nm is the harmonic of degree and order m (``_REAL``, ``_IMAGINARY``) times a real factor
    (``_NOW``) that follows Cunningham's recursion in n.
    """
    xx, xy, xz, yx, yy, yz = frame[0], frame[1], frame[2], frame[3], frame[4], frame[5]
    zx, zy, zz = frame[6], frame[7], frame[8]
    for i in range(count):
        x, y, z = work[POSITION + X + i], work[POSITION + Y + i], work[POSITION + Z + i]
        square = x * x + y * y + z * z
        scale = GRAVITY_RADIUS / (square if square > _FLOOR else _FLOOR)
        work[_SCALED + X + i] = scale * (xx * x + xy * y + xz * z)
        work[_SCALED + Y + i] = scale * (yx * x + yy * y + yz * z)
        work[_SCALED + Z + i] = scale * (zx * x + zy * y + zz * z)
        work[_RATIO + i] = scale * GRAVITY_RADIUS
        work[_REAL + i], work[_IMAGINARY + i] = math.sqrt(scale * GRAVITY_RADIUS), 0.0
        work[_NOW + i], work[_BEFORE + i] = 1.0, 0.0
        work[_SUM + X + i] = work[_SUM + Y + i] = work[_SUM + Z + i] = 0.0
    for m in range(weights.shape[0]):
        for n in range(m, weights.shape[1]):
            vx, vy, vz = weights[m, n, 0], weights[m, n, 1], weights[m, n, 2]
            wx, wy, wz = weights[m, n, 3], weights[m, n, 4], weights[m, n, 5]
            first, second = weights[m, n, 6], weights[m, n, 7]
            for i in range(count):
                now = work[_NOW + i]
                v, w = now * work[_REAL + i], now * work[_IMAGINARY + i]
                work[_SUM + X + i] += vx * v + wx * w
                work[_SUM + Y + i] += vy * v + wy * w
                work[_SUM + Z + i] += vz * v + wz * w
                work[_NOW + i] = first * work[_SCALED + Z + i] * now - second * work[_BEFORE + i]
                work[_BEFORE + i] = work[_RATIO + i] * now
        for i in range(count):
            x, y = (2 * m + 1) * work[_SCALED + X + i], (2 * m + 1) * work[_SCALED + Y + i]
            v, w = work[_REAL + i], work[_IMAGINARY + i]
            work[_REAL + i], work[_IMAGINARY + i] = x * v - y * w, x * w + y * v
            work[_NOW + i], work[_BEFORE + i] = 1.0, 0.0
    for i in range(count):
        x, y, z = work[_SUM + X + i], work[_SUM + Y + i], work[_SUM + Z + i]
        out[X + i] += xx * x + yx * y + zx * z
        out[Y + i] += xy * x + yy * y + zy * z
        out[Z + i] += xz * x + yz * y + zz * z
