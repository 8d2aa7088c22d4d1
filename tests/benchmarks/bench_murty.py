"""Murty's ranked assignments beside nrl-tracker's."""

from functools import partial

import numpy as np
from harness import compare
from pytcl.assignment_algorithms import murty as peer_murty

from stonesoup_ssa.numerics import murty


def main():
    for shape, count, at_least in ((3, 8), 10, 1), ((100, 100), 100, 50):
        costs = np.random.default_rng(0).random(shape)
        (_, totals), expected = compare(
            f"murty, best {count} of {shape[0]} x {shape[1]}",
            partial(murty, costs, count),
            partial(peer_murty, costs, count),
            "nrl-tracker",
            at_least,
        )
        np.testing.assert_allclose(totals, expected.costs)


if __name__ == "__main__":
    main()
