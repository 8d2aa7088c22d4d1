"""CJML-PDA's three searches, against each other and against the time between scans."""

from time import process_time

import numpy as np

from ssa_cjmlpda import cjmlpda
from ssa_scenarios import CJMLPDACrossing

RUNS = 20


def scan_times(problem, search):
    """The CPU time of each scan: association, search, validation and hand-over."""
    tracker, times = cjmlpda(problem, search=search), []
    for time, detections in problem.detector:
        before = process_time()
        tracker.update_tracker(time, detections)
        times.append(process_time() - before)
    return times


def main():
    problems = [CJMLPDACrossing().simulate(np.random.default_rng(seed)).problem for seed in range(RUNS)]
    (first, _), (second, _) = problems[0].detector[:2]
    interval, times = (second - first).total_seconds(), {}
    for search in "restricted", "directed", "grid":
        # The first run compiles the kernels and calibrates the threshold, which can be done beforehand.
        setup = sum(scan_times(problems[0], search))
        each = times[search] = np.array([scan_times(problem, search) for problem in problems])
        print(
            f"{search:<10} {each.mean() * 1e3:6.2f} ms a scan, {each.mean() / times['restricted'].mean():.1f}"
            f" times the restricted. The slowest of {each.size} scans takes {each.max() / interval:.2%} of"
            f" the {interval:g} s between scans. First run: {setup:.1f} s.",
            flush=True,
        )
    if times["restricted"].max() > interval:
        raise SystemExit("the restricted search: expected every scan to end before the next begins")


if __name__ == "__main__":
    main()
