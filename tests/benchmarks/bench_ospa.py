"""OSPA and GOSPA beside Stone Soup's, through ``MultiManager``."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
from harness import compare
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import GOSPAMetric, OSPAMetric
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from stonesoup_ssa.metrics import GOSPA, OSPA, ospa

CUTOFF = 1000.0


def points(count, steps):
    """Estimates and truths, crowded enough that they compete for partners. A tenth are lost."""
    rng = np.random.default_rng(0)
    truths = rng.random((count, steps, 6)) * CUTOFF * count ** (1 / 3)
    estimates = truths + rng.normal(0, 0.2 * CUTOFF, truths.shape)
    estimates[: count // 10] += 1e6
    return estimates, truths


def scene(count, steps):
    estimates, truths = points(count, steps)
    times = [datetime(2022, 1, 23) + timedelta(seconds=step) for step in range(steps)]
    return {
        "tracks": [Track(list(map(GaussianState, path, [np.eye(6)] * steps, times))) for path in estimates],
        "groundtruth_paths": [GroundTruthPath(list(map(GroundTruthState, path, times))) for path in truths],
    }


def mean_distance(generator, data):
    manager = MultiManager([generator])
    manager.add_data(data)
    metric = next(iter(manager.generate_metrics()[generator.generator_name].values()))
    values = [step.value for step in metric.value] if isinstance(metric.value, list) else [metric.value]
    return np.mean([value["distance"] if isinstance(value, dict) else value for value in values])


def full_matrix(estimates, truths):
    costs = np.minimum(cdist(estimates, truths), CUTOFF) ** 2
    return np.sqrt(costs[linear_sum_assignment(costs)].mean())


def main():
    for count, steps, at_least in (3, 100, 1), (1000, 1, 50):
        data = scene(count, steps)
        for ours, stock in (OSPA, OSPAMetric), (GOSPA, GOSPAMetric):
            found, expected = compare(
                f"{ours.__name__}, {count} tracks x {steps} times",
                partial(mean_distance, ours(CUTOFF, 1), data),
                partial(mean_distance, stock(c=CUTOFF, p=1, measure=Euclidean(mapping=(0, 2, 4))), data),
                "Stone Soup",
                at_least,
            )
            # Stock GOSPA's auction stops a little short of the best assignment.
            np.testing.assert_allclose(found, expected, rtol=1e-9 if ours is OSPA else 1e-2)
    sets = [each[:, 0, ::2] for each in points(5000, 1)]
    results = compare(
        "ospa, 5000 points", partial(ospa, *sets, CUTOFF, 2), partial(full_matrix, *sets), "SciPy"
    )
    np.testing.assert_allclose(*results)


if __name__ == "__main__":
    main()
