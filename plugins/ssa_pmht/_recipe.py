"""The ``mlpmht`` recipe."""

from typing import Any

from stonesoup_ssa.tracking import Problem, RecipeSettings

from ._estimator import MLPMHTEstimator
from ._tracker import MLPMHTTracker


def mlpmht(problem: Problem, **overrides: Any) -> MLPMHTTracker:
    """Track faint targets in three dimensions from the cluttered angles of several sensors, with ML-PMHT.

    ``overrides`` are properties of :class:`MLPMHTEstimator` or :class:`MLPMHTTracker`.
    """
    settings = RecipeSettings("mlpmht", problem, overrides, [MLPMHTEstimator, MLPMHTTracker])
    if "estimator" not in settings and settings.get("max_speed") is None:
        raise ValueError(
            "mlpmht searches the scans of several sensors of angles: the problem needs "
            'settings["max_speed"], the greatest speed of a target. For observation files, choose another '
            "tracker."
        )
    estimator = settings.get("estimator") or settings.build(
        MLPMHTEstimator,
        transition_model=problem.transition_model,
        detection_probability=problem.detection_probability,
    )
    return settings.build(MLPMHTTracker, detector=problem.detector, estimator=estimator)
