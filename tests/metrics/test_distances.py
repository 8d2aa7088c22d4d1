"""OSPA and GOSPA on arrays, against their definitions."""

from decimal import Decimal
from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from stonesoup_ssa.metrics import gospa, ospa


def brute_force(estimates, truths, c, p):
    """Both distances over every permutation, in decimals, whose exponents do not overflow."""
    small, large = sorted((estimates, truths), key=len)
    if not len(large):
        return 0, 0
    cut, spare = np.minimum(cdist(small, large), c), len(large) - len(small)
    choices = [cut[range(len(small)), list(order)] for order in permutations(range(len(large)), len(small))]
    if p == np.inf:
        return (c if spare else min(map(max, choices)),) * 2
    best = min(sum(Decimal(distance) ** p for distance in choice) for choice in choices)
    penalty, root = spare * Decimal(c) ** p, 1 / Decimal(p)
    return float(((best + penalty) / len(large)) ** root), float((best + penalty / 2) ** root)


@pytest.mark.parametrize("p", [1, 2, 7, 60, 5000, np.inf])
@pytest.mark.parametrize("c", [0.7, 3.0, 1e9])
def test_equal_to_brute_force(c, p):
    rng = np.random.default_rng(0)
    for trial in range(60):
        sizes = rng.integers(0, 6, 2) if trial % 2 else (4, 4)
        estimates, truths = (rng.normal(size=(size, 2)) for size in sizes)
        if trial % 3 == 0:
            estimates, truths = estimates.round(), truths.round()
        found = ospa(estimates, truths, c, p), gospa(estimates, truths, c, p).distance
        assert found == pytest.approx(brute_force(estimates, truths, c, p), rel=1e-9)


@pytest.mark.parametrize(("c", "p"), [(0.05, 1), (0.05, 2), (0.5, 2), (1e6, 2), (1e3, 6)])
@pytest.mark.parametrize("sizes", [(300, 300), (250, 320), (320, 250)])
def test_large_sets_equal_a_full_assignment(c, p, sizes):
    estimates, truths = np.split(np.random.default_rng(1).random((sum(sizes), 2)), [sizes[0]])
    cut = np.minimum(cdist(estimates, truths), c)
    best = cut[linear_sum_assignment(cut**p)]
    near = best[best < c]
    parts = gospa(estimates, truths, c, p)
    powers = (near**p).sum(), (sizes[1] - len(near)) * c**p / 2, (sizes[0] - len(near)) * c**p / 2
    assert np.power(parts, p) == pytest.approx((sum(powers), *powers), rel=1e-9, abs=0)
    expected = ((near**p).sum() + (max(sizes) - len(near)) * c**p) / max(sizes)
    assert ospa(estimates, truths, c, p) == pytest.approx(expected ** (1 / p))


@pytest.mark.parametrize("p", [2, 300, np.inf])
def test_distant_groups_are_scored_as_if_alone(p):
    estimates, truths = np.random.default_rng(2).normal(size=(2, 40, 3, 2))
    alone = np.array([brute_force(*group, 1e4, p)[0] for group in zip(estimates, truths, strict=True)])
    expected = alone.max() * np.mean((alone / alone.max()) ** p) ** (1 / p)
    apart = 1e5 * np.arange(40)[:, None, None]
    found = ospa((estimates + apart).reshape(-1, 2), (truths + apart).reshape(-1, 2), 1e4, p)
    assert found == pytest.approx(expected)


def test_a_point_that_is_not_finite_is_false():
    assert gospa([[np.nan], [1]], [[0], [50]], 10, 1) == pytest.approx((11, 1, 5, 5))


def test_empty_lists():
    assert (ospa([], [], 5, 2), ospa([], [[1, 2]], 5, 2)) == (0, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0]], [[0]], 0, 1), "cutoff"),
        (([[0]], [[0]], np.inf, 1), "cutoff"),
        (([[0]], [[0]], 1, 0.5), "order"),
        (([[0]], [[0]], 1, np.nan), "order"),
        (([[0]], [[0, 1]], 1, 1), "rows"),
        (([0, 1], [0, 1], 1, 1), "rows"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ospa(*arguments)
