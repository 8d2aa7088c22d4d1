"""The Earth's gravity field for precise work: EGM2008, tide-free, to degree and order 100.

The model is that of Pavlis, Holmes, Kenyon and Factor, "The development and evaluation of the Earth
Gravitational Model 2008 (EGM2008)", and is public data of the US National Geospatial-Intelligence Agency.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np

from stonesoup_ssa._kernel import Array, kernel
from stonesoup_ssa._simd import Vectors, coordinates, dot, filled, sqrt, vectors

from ._constants import DAY, GRAVITY_RADIUS

MAX_DEGREE = 100
MU = 3.986004415e14  # the model's own, which goes with TT. Its radius is EGM96's.
_KAULA = 1e-5 * math.sqrt(2)  # Kaula's rule: degree n is about this share of the potential, over n^1.5
_TRUNCATION = 18.0  # a day's error over the size of the last degree kept, per radian of orbit: measured


@cache
def coefficients() -> tuple[Array, Array]:
    """The fully normalised C and S, indexed by degree and order."""
    table = np.load(Path(__file__).parent / "data" / "egm2008.npy")
    sine = np.zeros_like(table)
    sine[:, 1:] = np.triu(table, 1).T[:, :-1]
    return np.tril(table), sine


@cache
def oblateness() -> float:
    """J2 times the square of the model's radius."""
    return -math.sqrt(5) * float(coefficients()[0][2, 0]) * GRAVITY_RADIUS**2


@cache
def field_weights() -> Array:
    """The weights of ``_gravity.harmonic_weights``, for this model without its central term and J2.

    Degree n adds to ``[:, n + 1]`` alone, so one table serves every degree.
    """
    n, m = (index[3:] for index in np.tril_indices(MAX_DEGREE + 1))
    log_factorial = np.array([math.lgamma(k + 1) for k in range(2 * MAX_DEGREE + 1)])
    norm = np.sqrt(np.where(m, 2, 1) * (2 * n + 1)) * np.exp(
        (log_factorial[n - m] - log_factorial[n + m]) / 2
    )
    norm[0] = 0.0
    c, s = (part[n, m] * norm * MU / GRAVITY_RADIUS**2 for part in coefficients())
    zero, tesseral = np.zeros(len(n)), m > 0
    weights = np.zeros((MAX_DEGREE + 2, MAX_DEGREE + 2, 8))
    weights[m, n + 1, :6] -= ((n - m + 1) * np.array([zero, zero, c, zero, zero, s])).T
    weights[m + 1, n + 1, :6] += (np.where(m, 0.5, 1.0) * np.array([-c, s, zero, -s, -c, zero])).T
    lower = 0.5 * (n - m + 2) * (n - m + 1) * np.array([c, s, zero, s, -c, zero])
    weights[m[tesseral] - 1, n[tesseral] + 1, :6] += lower.T[tesseral]
    n, m = np.tril_indices(MAX_DEGREE + 2)
    weights[m, n, 6], weights[m, n, 7] = (2 * n + 1) / (n - m + 1), (n + m) / (n - m + 1)
    return weights


@kernel
def harmonics(weights: Array, degree: float, position: Vectors) -> Vectors:
    """The acceleration beyond J2 at Earth-fixed positions, by Cunningham's recursion.

    A fraction in ``degree`` takes that share of the next degree, so that the field is continuous in it.
    """
    last = math.ceil(degree) + 1
    share = degree + 2 - last
    scale = GRAVITY_RADIUS / dot(position, position)
    x, y, z = coordinates(position * scale)
    ratio = scale * GRAVITY_RADIUS
    real, imaginary, acceleration = sqrt(ratio), filled(0.0), vectors(0.0, 0.0, 0.0)
    for m in range(np.uint64(last + 1)):
        now, before = filled(1.0), filled(0.0)
        of_real = of_imaginary = vectors(0.0, 0.0, 0.0)
        for n in range(m, np.uint64(last)):
            of_real += now * vectors(weights[m, n, 0], weights[m, n, 1], weights[m, n, 2])
            of_imaginary += now * vectors(weights[m, n, 3], weights[m, n, 4], weights[m, n, 5])
            now, before = (weights[m, n, 6] * z) * now - (weights[m, n, 7] * ratio) * before, now
        now *= share
        of_real += now * vectors(weights[m, last, 0], weights[m, last, 1], weights[m, last, 2])
        of_imaginary += now * vectors(weights[m, last, 3], weights[m, last, 4], weights[m, last, 5])
        acceleration += real * of_real + imaginary * of_imaginary
        odd = 2.0 * m + 1.0
        real, imaginary = odd * (x * real - y * imaginary), odd * (x * imaginary + y * real)
    return acceleration


@kernel
def log_size(degree: float, log_radius: float) -> float:
    """The log of one degree's share of the potential, where ``log_radius`` is that of r in Earth radii."""
    return math.log(_KAULA) - 1.5 * math.log(degree) - degree * log_radius


@kernel
def needed_degree(perigee: float, accuracy: float, most: float) -> float:
    """The degree, from 2 to ``most``, beyond which the field moves an orbit by ``accuracy`` in a day.

    What is left out changes the orbit's energy, and so its period, by its share of the potential.
    """
    log_radius = math.log(perigee / GRAVITY_RADIUS)
    allowed = math.log(accuracy / (_TRUNCATION * DAY * math.sqrt(MU / perigee)))
    if log_size(most, log_radius) >= allowed:
        return most
    degree = 2.0
    for _ in range(6):  # Newton's method, which climbs to the root of a convex function from below
        excess = log_size(degree, log_radius) - allowed
        if excess > 0:
            degree += excess / (1.5 / degree + log_radius)
    return degree
