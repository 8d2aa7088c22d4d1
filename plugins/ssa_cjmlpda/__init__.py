"""CJML-PDA: start faint tracks in heavy clutter, beside the tracks that JPDA already holds."""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._handover import crlb, handover_covariance
from ._information import information_reduction_factor, log_ratio_moments
from ._initiator import CJMLPDAInitiator
from ._likelihood import log_likelihood_ratio
from ._maintenance import AmplitudePDAHypothesiser, LikelihoodRatioDeleter, RecordingAssociator
from ._recipe import cjmlpda

__all__ = [
    "AmplitudePDAHypothesiser",
    "CJMLPDAInitiator",
    "LikelihoodRatioDeleter",
    "RecordingAssociator",
    "cjmlpda",
    "crlb",
    "handover_covariance",
    "information_reduction_factor",
    "log_likelihood_ratio",
    "log_ratio_moments",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = AmplitudePDAHypothesiser, CJMLPDAInitiator, LikelihoodRatioDeleter, RecordingAssociator
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"cjmlpda": cjmlpda}
