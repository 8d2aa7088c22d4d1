"""Sanaga's split Gaussian area (M3) beside the sampled one (M2): alone, and inside the filter."""

from functools import partial

import numpy as np
from harness import compare

from ssa_scenarios import PHDAreaGeo
from stonesoup_ssa.models import (
    CCDDetectionProbability,
    SampledAreaDetectionProbability,
    SplitAreaDetectionProbability,
)


def main():
    scenario, random = PHDAreaGeo(scans=100), np.random.default_rng(0)
    simulation = scenario.simulate(random)
    time, scan = simulation.problem.detector[50]
    ccd = CCDDetectionProbability(scenario.area_m2)
    split = SplitAreaDetectionProbability(ccd, scenario.area_sigma_m2)
    sampled = SampledAreaDetectionProbability(ccd, scenario.area_sigma_m2, bins=10)
    for count in 10, 1000:
        states = random.normal(simulation.truths[0][time].state_vector.ravel(), [2e4, 1.0] * 3, (count, 6))
        ours, theirs = compare(
            f"M3's p_D of {count} components",
            partial(split, states, time, scan.sensor),
            partial(sampled, states, time, scan.sensor),
            "M2",
        )
        # A hundred samples have a standard error of about 0.02.
        np.testing.assert_allclose(ours, theirs, atol=0.06)
        assert ours.min() > 0.1, "the components must be in view"
    recipes = scenario.trackers()
    compare(
        "The filter with M3, 100 scans",
        lambda: list(recipes["m3"](simulation.problem)),
        lambda: list(recipes["m2"](simulation.problem)),
        "M2",
    )


if __name__ == "__main__":
    main()
