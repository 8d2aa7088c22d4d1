"""Metric generators for Stone Soup's ``MultiManager``, and the functions beneath them."""

from ._association import AssociationAccuracy
from ._consistency import Consistency
from ._distances import GOSPAParts, gospa, ospa
from ._gaps import fill_gaps
from ._initiation import TrackInitiation
from ._matching import match_tracks
from ._sets import GOSPA, OSPA, CardinalityError

__all__ = [
    "GOSPA",
    "OSPA",
    "AssociationAccuracy",
    "CardinalityError",
    "Consistency",
    "GOSPAParts",
    "TrackInitiation",
    "fill_gaps",
    "gospa",
    "match_tracks",
    "ospa",
]
