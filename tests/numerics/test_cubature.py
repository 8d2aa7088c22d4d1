import json
import math

import numpy as np
import pytest

from stonesoup_ssa.numerics import cut_rule

RULES = [(order, ndim) for order, most in {4: 16, 6: 9, 8: 6}.items() for ndim in range(1, most + 1)]


def monomials(points, degree):
    """Each monomial's values at the points, its Gaussian expectation and its degree."""
    if not points.shape[1]:
        return np.ones((1, len(points))), np.ones(1), np.zeros(1, dtype=int)
    values, moments, degrees = monomials(points[:, 1:], degree)
    parts = []
    for power in range(degree + 1):
        keep = degrees + power <= degree
        moment = 0 if power % 2 else math.prod(range(power - 1, 0, -2))
        parts.append((values[keep] * points[:, 0] ** power, moments[keep] * moment, degrees[keep] + power))
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def errors(points, weights, degree):
    """The error of every monomial. Each is a product over two halves of the axes, which keeps 16-D quick."""
    half = points.shape[1] // 2
    sums = {}
    for start in range(0, len(points), 256):
        block = slice(start, start + 256)
        left, left_moments, left_degrees = monomials(points[block, :half], degree)
        right, right_moments, right_degrees = monomials(points[block, half:], degree)
        for first in np.unique(left_degrees):
            a, b = left_degrees == first, right_degrees <= degree - first
            sums.setdefault(first, -np.outer(left_moments[a], right_moments[b]))
            sums[first] += (left[a] * weights[block]) @ right[b].T
    return np.abs(np.concatenate([each.ravel() for each in sums.values()]))


def test_every_rule_integrates_every_monomial_up_to_its_degree():
    worst = 0.0
    for order, ndim in RULES:
        points, weights = cut_rule(order, ndim)
        found = errors(points, weights, order + 1)
        assert len(found) == math.comb(ndim + order + 1, ndim)
        assert found.max() < 1e-10, (order, ndim)
        assert (weights > 0).all(), (order, ndim)
        worst = max(worst, found.max())
    print(f"\nWorst monomial error of {len(RULES)} rules: {worst:.1e}")


@pytest.mark.parametrize("order", [4, 6, 8])
def test_the_next_degree_is_not_exact(order):
    assert errors(*cut_rule(order, 3), order + 2).max() > 0.1


def test_rules_match_the_published_constants(shared):
    rules = json.loads((shared / "reference" / "cut_gaussian.json").read_text())
    assert {rule["rule"] for rule in rules} == {"CUT4", "CUT6", "CUT8"}
    for rule in rules:
        points, weights = cut_rule(int(rule["rule"][3]), rule["dim"])
        assert len(points) == rule["points"]
        for family in rule["families"]:
            members = np.abs(np.sort(np.abs(points)) - np.sort(family["generator"])).max(axis=1) < 1e-6
            assert members.sum() == family["count"], (rule["rule"], rule["dim"])
            np.testing.assert_allclose(weights[members], family["weight"], rtol=1e-5)


@pytest.mark.parametrize(
    ("order", "ndim", "message"),
    [
        (5, 2, "must be 4, 6 or 8"),
        (8, 7, "1 to 6 dimensions, not 7: use order 4 or 6"),
        (6, 10, "use order 4$"),
        (4, 17, "use the unscented"),
        (4, 0, "not 0"),
    ],
)
def test_a_missing_rule_says_what_to_use(order, ndim, message):
    with pytest.raises(ValueError, match=message):
        cut_rule(order, ndim)


def test_a_caller_cannot_spoil_the_cached_rule():
    for array in cut_rule(4, 3):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
