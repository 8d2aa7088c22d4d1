"""A hundred runs of ``cjmlpda-crossing`` on two cores, and CJML-PDA beside Stone Soup's initiator."""

from time import perf_counter

import numpy as np
from harness import compare

from ssa_cjmlpda import cjmlpda
from ssa_scenarios import CJMLPDACrossing
from stonesoup_ssa import run


def main():
    scenario = CJMLPDACrossing()
    problem = scenario.simulate(np.random.default_rng(0)).problem
    # The first call compiles the kernels and calibrates the threshold.
    compare(
        "CJML-PDA with JPDA, 75 scans",
        lambda: list(cjmlpda(problem)),
        lambda: list(scenario.trackers()["multi-measurement"](problem)),
        "M of N with JPDA",
    )
    start = perf_counter()
    result = run("cjmlpda-crossing", trackers=["cjmlpda"], runs=100, workers=2)
    found = result.summary["trackers"]["cjmlpda"]["targets_found"]["mean"]
    print(f"100 runs on two workers: {perf_counter() - start:.1f} s, targets_found {found}")
    if found < 0.95:
        raise SystemExit("cjmlpda-crossing: expected targets_found of at least 0.95")


if __name__ == "__main__":
    main()
