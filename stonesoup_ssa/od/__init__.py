"""Orbit determination: fit orbits to observations that are already associated."""

from ._fitter import DETERMINED, OrbitFitter
from ._residuals import residuals_of

__all__ = ["DETERMINED", "OrbitFitter", "residuals_of"]
