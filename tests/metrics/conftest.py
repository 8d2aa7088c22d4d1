from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.metric import TimeRangeMetric
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track


def at(step):
    return datetime(2022, 1, 23) + timedelta(seconds=10 * step)


def vector(point):
    return [point, 0, 0, 0, 0, 0] if np.isscalar(point) else point


def truth(points, start=0, id=None):
    return GroundTruthPath([GroundTruthState(vector(x), at(k)) for k, x in enumerate(points, start)], id=id)


def track(points, start=0, id=None, covar=None):
    covar = np.eye(6) if covar is None else covar
    return Track([GaussianState(vector(x), covar, at(k)) for k, x in enumerate(points, start)], id=id)


def score(generator, tracks, truths, detections=()):
    manager = MultiManager([generator])
    manager.add_data({"tracks": tracks, "groundtruth_paths": truths, "detections": detections})
    values = {}
    for title, metric in manager.generate_metrics()[generator.generator_name].items():
        assert isinstance(metric, TimeRangeMetric)
        series = isinstance(metric.value, list)
        values[title] = [step.value for step in metric.value] if series else metric.value
        assert all(type(value) is float for value in (values[title] if series else [values[title]]))
    return values


@pytest.fixture
def kit():
    """Builders of paths from whole states or from x alone, ten seconds apart, and a scorer."""
    return SimpleNamespace(at=at, truth=truth, track=track, score=score)
