"""Conjugate unscented transform (CUT) rules for the standard normal distribution.

The rules are those of Adurthi, Singla and Singh, "The Conjugate Unscented Transform: An Approach to
Evaluate Multi-Dimensional Expectation Integrals". Their constants are the roots of a small polynomial
system, which is solved here to machine precision from the published values.
"""

import math
from functools import cache
from itertools import combinations_with_replacement, permutations, product

import numpy as np

from .._kernel import Array

_MOST_DIMENSIONS = {4: 16, 6: 9, 8: 6}

# A family is (the non-zero entries of its generator, its radius). Every rule here has a centre point too.
_Family = tuple[tuple[float, ...], float]
_CUT6_RADII = {  # principal axes, main diagonals, and diagonals of two (three from 7-D) axes
    2: (2.4494897, 1.1147379, 3.2004126),
    3: (2.3587090, 1.1198363, 3.1421304),
    4: (2.2520650, 1.1260325, 3.0763780),
    5: (2.1213203, 1.1338934, 3.0),
    6: (1.9488353, 1.1445969, 2.9068006),
    7: (2.5512004, 0.9642631, 2.3255767),
    8: (2.4494897, 1.0, 2.4494897),
    9: (2.3439073, 1.0232622, 2.5342864),
}
_CUT8_RADII = {  # principal axes, main diagonals twice, diagonals of two axes, stretched diagonals
    2: (2.0681361, 0.8491938, 1.8616199, None, 1.1386550),
    3: (2.2551373, 0.7174531, 1.5584810, 1.8430194, 1.3055615),
    4: (2.2017091, 0.7941994, 1.3291164, 1.8725744, 1.1258656),
    5: (2.3143708, 0.8390943, 1.3970397, 1.8307521, 1.1134786),
    6: (2.4494897, 0.8938247, 1.5319630, 1.7320508, 1.0954451),
}


def _families(order: int, ndim: int) -> list[_Family]:
    diagonal = (1.0,) * ndim
    if order == 4:
        return [((1.0,), 2.6060099), (diagonal, 1.1905563)]
    if order == 6:
        partial = (1.0,) * (2 if ndim < 7 else 3)
        return list(zip([(1.0,), diagonal, partial], _CUT6_RADII[ndim], strict=True))
    stretched = (2.74 if ndim == 3 else 3.0, *diagonal[1:])
    shapes = [(1.0,), diagonal, diagonal, (1.0, 1.0), stretched]
    families = [(s, radius) for s, radius in zip(shapes, _CUT8_RADII[ndim], strict=True) if radius]
    return families + ([((1.0, 1.0, 1.0), 2.0)] if ndim > 3 else [])


def _symmetric_set(entries: tuple[float, ...], ndim: int) -> Array:
    """Every distinct permutation and change of sign of a generator."""
    generator = entries + (0.0,) * (ndim - len(entries))
    arrangements = sorted(set(permutations(generator)))
    return np.array(
        [point for a in arrangements for point in product(*[(x, -x) if x else (0.0,) for x in a])]
    )


def _solve(order: int, ndim: int) -> tuple[Array, Array]:
    """Newton's method on the even moments. Odd ones vanish by symmetry."""
    families = _families(order, ndim)
    sets = [_symmetric_set(entries, ndim) for entries, _ in families]
    radii = np.array([radius for _, radius in families])
    powers = [p for p in combinations_with_replacement(range(0, order + 1, 2), ndim) if 0 < sum(p) <= order]
    moments = np.array([math.prod(math.prod(range(k - 1, 0, -2)) for k in p) for p in powers], dtype=float)
    degrees = np.sum(powers, axis=1)[:, None]
    sums = np.array([[np.prod(points ** np.array(p), axis=1).sum() for points in sets] for p in powers])
    weights = np.linalg.lstsq(sums * radii**degrees, moments, rcond=None)[0]
    for _ in range(4):
        terms = sums * radii**degrees * weights
        jacobian = np.hstack([terms, terms * degrees])
        step = np.linalg.lstsq(jacobian, moments - terms.sum(axis=1), rcond=None)[0]
        weights, radii = weights * (1 + step[: len(sets)]), radii * (1 + step[len(sets) :])
    weights = np.repeat(weights, [len(points) for points in sets])
    points = np.vstack([np.zeros(ndim), *(r * s for r, s in zip(radii, sets, strict=True))])
    return points, np.r_[1 - weights.sum(), weights]


def _closed_form_cut4(ndim: int) -> tuple[Array, Array]:
    axes = math.sqrt((ndim + 2) / 2) * np.vstack([np.eye(ndim), -np.eye(ndim)])
    corners = math.sqrt((ndim + 2) / (ndim - 2)) * np.array(list(product((1.0, -1.0), repeat=ndim)))
    weights = np.repeat([4.0, (ndim - 2) ** 2 / len(corners)], [len(axes), len(corners)]) / (ndim + 2) ** 2
    return np.vstack([axes, corners]), weights


@cache
def cut_rule(order: int, ndim: int) -> tuple[Array, Array]:
    """Points and positive weights that integrate polynomials exactly against N(0, I).

    Parameters
    ----------
    order
        4, 6 or 8. The rule is exact up to degree ``order + 1``.
    ndim
        1 to 16 for order 4, to 9 for order 6, and to 6 for order 8. In one dimension the rule is
        Gauss-Hermite's of the same degree.

    Returns
    -------
    points, weights
        Read-only arrays of shape (count, ndim) and (count,).
    """
    if order not in _MOST_DIMENSIONS:
        raise ValueError(f"The CUT order must be 4, 6 or 8, not {order!r}")
    if not 1 <= ndim <= _MOST_DIMENSIONS[order]:
        usable = [str(other) for other, most in _MOST_DIMENSIONS.items() if 1 <= ndim <= most]
        advice = f"use order {' or '.join(usable)}" if usable else "use the unscented or cubature filter"
        raise ValueError(
            f"CUT{order} has rules for 1 to {_MOST_DIMENSIONS[order]} dimensions, not {ndim}: {advice}"
        )
    if ndim == 1:
        nodes, weights = np.polynomial.hermite_e.hermegauss(order // 2 + 1)
        points, weights = nodes[:, None], weights / weights.sum()
    elif order == 4 and ndim > 2:
        points, weights = _closed_form_cut4(ndim)
    else:
        points, weights = _solve(order, ndim)
    points.flags.writeable = weights.flags.writeable = False
    return points, weights
