from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState

from stonesoup_ssa.tracking import Problem


@pytest.fixture
def line():
    """Objects on a line, whose positions are measured once a second."""
    start = datetime(2024, 1, 1)
    motion, model = ConstantVelocity(0.01), LinearGaussian(2, [0], np.eye(1))

    def scans(rows):
        times = [start + timedelta(seconds=step + 1) for step in range(len(rows))]
        return [
            (time, {Detection([x], time, measurement_model=model) for x in row})
            for time, row in zip(times, rows, strict=True)
        ]

    def problem(rows, **positions):
        priors = {name: GaussianState([x, 0.0], np.diag([1, 0.01]), start) for name, x in positions.items()}
        return Problem(
            detector=scans(rows),
            transition_model=motion,
            priors=priors,
            clutter_density=1e-3,
            detection_probability=0.9,
        )

    return SimpleNamespace(start=start, motion=motion, model=model, scans=scans, problem=problem)
