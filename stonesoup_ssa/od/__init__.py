"""Orbit determination: fit orbits to observations that are already associated."""

from ._fitter import DETERMINED, OrbitFitter
from ._initial import InitialOrbitFinder
from ._residuals import residuals_of

__all__ = ["DETERMINED", "InitialOrbitFinder", "OrbitFitter", "residuals_of"]
