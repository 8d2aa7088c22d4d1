from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from stonesoup_ssa.numerics import murty


def every_total(costs):
    rows, columns = costs.shape
    totals = costs[np.arange(rows), np.array(list(permutations(range(columns), rows)))].sum(axis=1)
    return np.sort(totals[np.isfinite(totals)])


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("forbidden", [0, 0.3, 0.6])
def test_equals_brute_force(ties, forbidden):
    rng = np.random.default_rng(0)
    for _ in range(300):
        rows = rng.integers(1, 6)
        shape = rows, rng.integers(rows, 8)
        costs = rng.integers(-3, 4, shape).astype(float) if ties else rng.normal(0, 3, shape)
        costs[rng.random(shape) < forbidden] = np.inf
        count, excess = rng.choice([1, 2, 7, 40, 10**12]), rng.choice([0, 2, 5, np.inf])
        expected = every_total(costs)
        expected = expected[expected <= expected.min(initial=np.inf) + excess][:count]
        columns, totals = murty(costs, count, excess)
        np.testing.assert_allclose(totals, expected, atol=1e-10)
        np.testing.assert_allclose(costs[np.arange(rows), columns].sum(axis=1), totals, atol=1e-10)
        assert len(set(map(tuple, columns))) == len(columns)
        assert all(len(set(each)) == rows for each in columns.tolist())


def test_the_best_of_a_large_matrix_is_scipys():
    costs = np.random.default_rng(1).random((60, 90))
    columns, totals = murty(costs, 50)
    np.testing.assert_array_equal(columns[0], linear_sum_assignment(costs)[1])
    assert np.all(np.diff(totals) > 0)


@pytest.mark.parametrize("width", [0, 3])
def test_no_rows_give_one_empty_assignment(width):
    columns, totals = murty(np.empty((0, width)), 5)
    assert columns.shape == (1, 0)
    assert totals.tolist() == [0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 2)), 1), "transpose"),
        (([1, 2], 1), "matrix"),
        (([[np.nan]], 1), "NaN"),
        (([[-np.inf]], 1), "forbid"),
        (([[1]], 0), "at least 1"),
        (([[1]], 1, -1), "at least 0"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        murty(*arguments)
