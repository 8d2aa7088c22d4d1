"""Stone Soup models of orbits and of the sites that observe them."""

from ._batch import MeasurementBatch, TransitionBatch
from ._camera import LineOfSight
from ._catalogue import Catalogue
from ._detection import ConstantDetectionProbability, DetectionProbability, ProductDetectionProbability
from ._element_set import ElementSet, SGP4TransitionModel
from ._measurement import (
    AzimuthElevation,
    OrbitStateMeasurement,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    SiteMeasurementModel,
)
from ._site import Site
from ._states import latest, stack_gaussians, stack_vectors, typed_like, wrapping_rows
from ._transition import KeplerTransitionModel, NumericalTransitionModel, OrbitTransitionModel

__all__ = [
    "AzimuthElevation",
    "Catalogue",
    "ConstantDetectionProbability",
    "DetectionProbability",
    "ElementSet",
    "KeplerTransitionModel",
    "LineOfSight",
    "MeasurementBatch",
    "NumericalTransitionModel",
    "OrbitStateMeasurement",
    "OrbitTransitionModel",
    "ProductDetectionProbability",
    "RangeAzimuthElevation",
    "RightAscensionDeclination",
    "SGP4TransitionModel",
    "Site",
    "SiteMeasurementModel",
    "TransitionBatch",
    "latest",
    "stack_gaussians",
    "stack_vectors",
    "typed_like",
    "wrapping_rows",
]
