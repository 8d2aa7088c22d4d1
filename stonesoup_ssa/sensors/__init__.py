"""Simulated sensors and orbital ground truth, for Stone Soup's own simulators."""

from ._camera import Camera
from ._field import CircularFieldOfView, RectangularFieldOfView
from ._ground import Radar, Telescope
from ._mask import EarthLimb, GroundPlane, HorizonMask
from ._platform import SitePlatform
from ._pointing import GroundPointing, ObjectPointing, Pointing, StarPointing
from ._population import OrbitPopulation
from ._scan import Scan
from ._sensor import ScanSensor
from ._truth import OrbitalTruth

__all__ = [
    "Camera",
    "CircularFieldOfView",
    "EarthLimb",
    "GroundPlane",
    "GroundPointing",
    "HorizonMask",
    "ObjectPointing",
    "OrbitPopulation",
    "OrbitalTruth",
    "Pointing",
    "Radar",
    "RectangularFieldOfView",
    "Scan",
    "ScanSensor",
    "SitePlatform",
    "StarPointing",
    "Telescope",
]
