"""Stone Soup models of orbits and of the sites that observe them."""

from .._overrides import stands_in
from ._array_model import array_model
from ._batch import MeasurementBatch, TransitionBatch
from ._camera import LineOfSight
from ._catalogue import Catalogue
from ._ccd import CCDDetectionProbability
from ._detection import ConstantDetectionProbability, DetectionProbability, ProductDetectionProbability
from ._deterministic import DeterministicMotion
from ._element_set import ElementSet, SGP4TransitionModel
from ._force import Force
from ._known_orbit import KnownOrbit
from ._measurement import (
    AzimuthElevation,
    OrbitStateMeasurement,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    SiteMeasurementModel,
)
from ._parameters import ForceParameters, GaussianOrbit, GaussianOrbitPrediction, GaussianOrbitUpdate
from ._precise import PreciseTransitionModel
from ._site import Site
from ._states import (
    keep_linearised_root,
    latest,
    linearised_root,
    stack_gaussians,
    stack_vectors,
    typed_like,
    wrapping_rows,
)
from ._transition import KeplerTransitionModel, NumericalTransitionModel, OrbitTransitionModel
from ._uncertain_area import (
    LearnedAreaDetectionProbability,
    SampledAreaDetectionProbability,
    SplitAreaDetectionProbability,
)

__all__ = [
    "AzimuthElevation",
    "CCDDetectionProbability",
    "Catalogue",
    "ConstantDetectionProbability",
    "DetectionProbability",
    "DeterministicMotion",
    "ElementSet",
    "Force",
    "ForceParameters",
    "GaussianOrbit",
    "GaussianOrbitPrediction",
    "GaussianOrbitUpdate",
    "KeplerTransitionModel",
    "KnownOrbit",
    "LearnedAreaDetectionProbability",
    "LineOfSight",
    "MeasurementBatch",
    "NumericalTransitionModel",
    "OrbitStateMeasurement",
    "OrbitTransitionModel",
    "PreciseTransitionModel",
    "ProductDetectionProbability",
    "RangeAzimuthElevation",
    "RightAscensionDeclination",
    "SGP4TransitionModel",
    "SampledAreaDetectionProbability",
    "Site",
    "SiteMeasurementModel",
    "SplitAreaDetectionProbability",
    "TransitionBatch",
    "array_model",
    "keep_linearised_root",
    "latest",
    "linearised_root",
    "stack_gaussians",
    "stack_vectors",
    "stands_in",
    "typed_like",
    "wrapping_rows",
]
