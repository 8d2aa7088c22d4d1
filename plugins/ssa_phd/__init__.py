"""The Gaussian-mixture PHD filter, with a probability of detection that depends on the state."""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._extended import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater
from ._hypothesiser import PHDHypothesiser
from ._recipe import phd
from ._reducer import PHDReducer
from ._tracker import PHDTracker
from ._types import LabelledGaussianState, LabelledGaussianStatePrediction, LabelledGaussianStateUpdate
from ._updater import StateDependentPHDUpdater

__all__ = [
    "BatchExtendedKalmanPredictor",
    "BatchExtendedKalmanUpdater",
    "LabelledGaussianState",
    "LabelledGaussianStatePrediction",
    "LabelledGaussianStateUpdate",
    "PHDHypothesiser",
    "PHDReducer",
    "PHDTracker",
    "StateDependentPHDUpdater",
    "phd",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = (
        BatchExtendedKalmanPredictor,
        BatchExtendedKalmanUpdater,
        PHDHypothesiser,
        PHDReducer,
        PHDTracker,
        StateDependentPHDUpdater,
    )
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"phd": phd}
