"""From orbits to identities: catalogue correlation, attribution of uncorrelated tracklets, and stitching."""

from ._attributor import TrackletAttributor
from ._correlator import CatalogueCorrelator
from ._stitcher import TrackStitcher

__all__ = ["CatalogueCorrelator", "TrackStitcher", "TrackletAttributor"]
