"""From orbits to identities: catalogue correlation, attribution of uncorrelated tracklets, and stitching."""

from ._attributor import TrackletAttributor
from ._break_ups import BreakUpFinder
from ._correlator import CatalogueCorrelator
from ._identity import IdentityAssessor
from ._relinker import ManoeuvreLinker
from ._stitcher import TrackStitcher

__all__ = [
    "BreakUpFinder",
    "CatalogueCorrelator",
    "IdentityAssessor",
    "ManoeuvreLinker",
    "TrackStitcher",
    "TrackletAttributor",
]
