"""Reading observations, sites and catalogues from files."""

from ._csv import CSVObservationReader
from ._formats import read_observations
from ._iod import IODReader
from ._observations import ObservationKind, Observations
from ._reader import ObservationReader
from ._sites import read_sites
from ._text import skipping_broken_lines
from ._tle import read_tles

__all__ = [
    "CSVObservationReader",
    "IODReader",
    "ObservationKind",
    "ObservationReader",
    "Observations",
    "read_observations",
    "read_sites",
    "read_tles",
    "skipping_broken_lines",
]
