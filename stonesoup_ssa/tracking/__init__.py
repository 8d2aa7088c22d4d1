"""The parts from which orbit trackers are composed, whatever their method."""

from .._sharing import portions, share
from ._associator import SparseGNN
from ._batch import predict_many, score_many, sort_detections, sort_tracks, update_many
from ._calibration import calibrated_threshold, tail_threshold
from ._catalogue_initiator import CATALOGUE_NUMBER, CatalogueInitiator
from ._hypothesiser import Candidates, ScreeningHypothesiser
from ._initiation import InitiationMethod, Pairing, sighted
from ._pair_initiator import PairInitiator
from ._tracker import ScanTracker, SparseTracker
from ._two_sightings import OrbitFits, fit_sightings
from ._types import Problem, Recipe, Tracklet
from ._window import ScanWindow

__all__ = [
    "CATALOGUE_NUMBER",
    "Candidates",
    "CatalogueInitiator",
    "InitiationMethod",
    "OrbitFits",
    "PairInitiator",
    "Pairing",
    "Problem",
    "Recipe",
    "ScanTracker",
    "ScanWindow",
    "ScreeningHypothesiser",
    "SparseGNN",
    "SparseTracker",
    "Tracklet",
    "calibrated_threshold",
    "fit_sightings",
    "portions",
    "predict_many",
    "score_many",
    "share",
    "sighted",
    "sort_detections",
    "sort_tracks",
    "tail_threshold",
    "update_many",
]
