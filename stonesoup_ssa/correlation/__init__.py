"""From orbits to identities: catalogue correlation, linkage and attribution of tracklets, and stitching."""

from ._association._associator import CatalogueAssociator
from ._attributor import TrackletAttributor
from ._break_ups import BreakUpFinder
from ._correlator import CatalogueCorrelator
from ._identity import IdentityAssessor
from ._linkage._search import NewObjectFinder
from ._relinker import ManoeuvreLinker
from ._stitcher import TrackStitcher

__all__ = [
    "BreakUpFinder",
    "CatalogueAssociator",
    "CatalogueCorrelator",
    "IdentityAssessor",
    "ManoeuvreLinker",
    "NewObjectFinder",
    "TrackStitcher",
    "TrackletAttributor",
]
