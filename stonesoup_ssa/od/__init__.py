"""Orbit determination: fit orbits to observations that are already associated."""

from ._arc import FORCE_PARAMETERS
from ._calibration import Calibration
from ._calibrator import SensorCalibrator
from ._events import EVENTS, Event
from ._fitter import DETERMINED, OrbitFitter
from ._initial import InitialOrbitFinder
from ._manoeuvres import ManoeuvreDetector
from ._prediction import Ephemeris, propagate_orbits
from ._residuals import residuals_of

__all__ = [
    "DETERMINED",
    "EVENTS",
    "FORCE_PARAMETERS",
    "Calibration",
    "Ephemeris",
    "Event",
    "InitialOrbitFinder",
    "ManoeuvreDetector",
    "OrbitFitter",
    "SensorCalibrator",
    "propagate_orbits",
    "residuals_of",
]
