"""CJML-PDA: start faint tracks in heavy clutter, beside the tracks that JPDA already holds."""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._handover import crlb, handover_covariance
from ._information import information_reduction_factor, llr_moments, reduction_factor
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
    "llr_moments",
    "log_likelihood_ratio",
    "reduction_factor",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    return {each.__name__: each for each in (AmplitudePDAHypothesiser, CJMLPDAInitiator)}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"cjmlpda": cjmlpda}
