"""ML-PMHT: track in three dimensions from the cluttered angles of several cameras or telescopes."""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._composite import composite_points
from ._estimator import BatchEstimate, MLPMHTEstimator
from ._feeder import CompositeFeeder
from ._recipe import mlpmht
from ._tracker import MLPMHTTracker

__all__ = [
    "BatchEstimate",
    "CompositeFeeder",
    "MLPMHTEstimator",
    "MLPMHTTracker",
    "composite_points",
    "mlpmht",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = CompositeFeeder, MLPMHTEstimator, MLPMHTTracker
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"mlpmht": mlpmht}
