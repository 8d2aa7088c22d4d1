"""The parts from which orbit trackers are composed, whatever their method."""

from .._sharing import portions, share
from ..tracklets import Tracklet
from ._associator import SparseGNN
from ._batch import predict_many, score_many, sort_detections, sort_tracks, update_many
from ._calibration import calibrated_threshold
from ._catalogue_initiator import CATALOGUE_NUMBER, CatalogueInitiator
from ._checks import check_gaussian_filter
from ._composition import compose
from ._each import hypothesise_each
from ._elements import ELEMENT_LIMITS, element_difference, in_elements, is_orbit, suits_elements
from ._history import forget_coasting, forget_prior, forget_states
from ._hypothesiser import Candidates, ScreeningHypothesiser, gate_thresholds, log_clutter_densities
from ._initiation import InitiationMethod, Pairing, sighted
from ._pair_initiator import PairInitiator
from ._residuals import linearise_detections
from ._screen import is_screenable
from ._sensors import SensorSplitter
from ._sequential_initiator import SequentialInitiator
from ._settings import RecipeSettings
from ._starter import TrackStarter
from ._tracker import ScanTracker, SparseTracker
from ._two_sightings import OrbitFits, fit_sightings
from ._types import Problem, Recipe
from ._window import ScanWindow

__all__ = [
    "CATALOGUE_NUMBER",
    "ELEMENT_LIMITS",
    "Candidates",
    "CatalogueInitiator",
    "InitiationMethod",
    "OrbitFits",
    "PairInitiator",
    "Pairing",
    "Problem",
    "Recipe",
    "RecipeSettings",
    "ScanTracker",
    "ScanWindow",
    "ScreeningHypothesiser",
    "SensorSplitter",
    "SequentialInitiator",
    "SparseGNN",
    "SparseTracker",
    "TrackStarter",
    "Tracklet",
    "calibrated_threshold",
    "check_gaussian_filter",
    "compose",
    "element_difference",
    "fit_sightings",
    "forget_coasting",
    "forget_prior",
    "forget_states",
    "gate_thresholds",
    "hypothesise_each",
    "in_elements",
    "is_orbit",
    "is_screenable",
    "linearise_detections",
    "log_clutter_densities",
    "portions",
    "predict_many",
    "score_many",
    "share",
    "sighted",
    "sort_detections",
    "sort_tracks",
    "suits_elements",
    "update_many",
]
