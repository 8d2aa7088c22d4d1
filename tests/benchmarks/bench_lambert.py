"""Lambert's problem beside satkit's solver."""

import os
from functools import partial

import numpy as np
from harness import compare

from stonesoup_ssa.astro import MU_EARTH, solve_lambert

COUNT, MOST_REVOLUTIONS = 20_000, 3


def ours(starts, ends, intervals, most):
    """Every prograde solution, as satkit gives."""
    slots = np.arange(1, 2 * most + 2)[:, None]
    return solve_lambert(starts, ends, intervals, revolutions=slots // 2, upper_branch=slots % 2)


def theirs(*problems):
    os.environ["SATKIT_OFFLINE"] = "1"
    import satkit

    return [satkit.lambert(*problem, MU_EARTH) for problem in zip(*problems, strict=True)]


def main():
    random = np.random.default_rng(0)
    ends = random.normal(size=(2, COUNT, 3))
    ends *= random.uniform(7e6, 9e6, (2, COUNT, 1)) / np.linalg.norm(ends, axis=2, keepdims=True)
    for most, longest in (0, 2000), (MOST_REVOLUTIONS, 20_000):
        problems = *ends, random.uniform(500, longest, COUNT)
        found, expected = compare(
            f"{COUNT} problems, to {most} revolutions",
            partial(ours, *problems, most),
            partial(theirs, *problems),
            "satkit",
            1,
        )
        np.testing.assert_allclose(found.departure[0], [each[0][0] for each in expected], atol=1e-3)


if __name__ == "__main__":
    main()
