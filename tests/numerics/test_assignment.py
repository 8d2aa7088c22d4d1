import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from stonesoup_ssa.numerics import assign, cluster, groups


def test_sparse_assignment_matches_the_dense_solver():
    rng = np.random.default_rng(0)
    for _ in range(200):
        shape = rng.integers(1, 8, 2)
        rows, columns = np.nonzero(rng.random(shape) < 0.5)
        costs = rng.normal(-1, 2, len(rows)).round(rng.integers(0, 4))
        dense = np.zeros(shape)
        dense[rows, columns] = np.minimum(costs, 0)
        chosen = assign(7 * rows, 3 * columns + 100, costs)
        assert len(set(rows[chosen])) == len(set(columns[chosen])) == len(chosen)
        assert costs[chosen].sum() == pytest.approx(dense[linear_sum_assignment(dense)].sum())


def test_chains_of_links_form_groups():
    labels = cluster(6, np.array([0, 5, 1]), np.array([3, 3, 4]))
    assert sorted(group.tolist() for group in groups(labels)) == [[0, 3, 5], [1, 4], [2]]


def test_nothing_to_group():
    none = np.zeros(0, dtype=int)
    assert groups(none) == []
    assert len(set(cluster(3, none, none))) == 3
