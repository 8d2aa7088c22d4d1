"""Reading observations, sites and catalogues from files.

.. rubric:: Writing orbits

The same input gives the same bytes: ``CREATION_DATE`` is the message's latest epoch. In OEM and OMM names,
characters outside printable ASCII and ``%&<=>[]`` are percent-encoded, and ``read_catalogue`` restores them.
Names are cut at 230 characters. A TLE's title line has ``?`` for characters outside printable ASCII.

.. list-table::
   :header-rows: 1

   * - Function
     - By default
     - By the path's ending
   * - ``write_oem``
     - KVN in GCRF and UTC: one message, with a segment for each object
     - ``.xml``: a message for each object
   * - ``write_omm``
     - XML: a message for each set
     - ``.kvn``: messages end to end
   * - ``write_tles``
     - Three lines a set. A number above 339999 is left out with a warning.
     -

CCSDS 502.0-B, *Orbit Data Messages*, allows one object to a message. For software that enforces this, write
XML, or a file for each object. An OEM segment holds one state, so it can be propagated but not interpolated:
``predict`` writes ephemerides that can be.

.. rubric:: Names and designators

An object keeps the name and international designator that any of its entries gives. The latest element set's
come first. ``Catalogue.designations()`` and ``TrackResult.designations`` hold them by track.

.. list-table::
   :header-rows: 1

   * - Output
     - Name
     - Designator
     - Without them
   * - ``tracks.csv``, ``associations.csv``, ``events.csv``, ``predicted.csv``, ``passes.csv``
     - ``object_name``
     - ``designator``
     - Empty
   * - TLE
     - The title line
     - Columns 10-17
     - The track's name; blank
   * - OMM
     - ``OBJECT_NAME``
     - ``OBJECT_ID``
     - The track's name; ``0000-000A``
   * - OEM
     - ``OBJECT_NAME``, with the track's in a comment
     - ``OBJECT_ID``
     - The track's name for both
   * - Report
     - Beside the track
     - Beside the track
     -

No launch has the designator ``0000-000A``. It is there because Orekit makes a TLE only from an ``OBJECT_ID``
of that form, and ``read_catalogue`` takes it for none. SP3 files give neither a name nor a designator, and
Starlink's give no designator.
"""

from ._ades import ADESReader
from ._catalogue import read_catalogue
from ._catalogue_writers import write_oem, write_omm, write_tles
from ._csv import CSVObservationReader
from ._formats import read_observations
from ._iod import IODReader
from ._kinds import MeasurementKind
from ._mpc import MPCReader
from ._observations import ObservationKind, Observations
from ._reader import ObservationReader
from ._reference import read_reference
from ._sgp4_fit import fit_element_sets
from ._sites import read_sites
from ._tdm import TDMReader
from ._text import skipping_broken_lines
from ._tle import read_tles
from ._uk import ReportReader
from ._write_observations import write_observations_csv, write_sites, write_tdm

__all__ = [
    "ADESReader",
    "CSVObservationReader",
    "IODReader",
    "MPCReader",
    "MeasurementKind",
    "ObservationKind",
    "ObservationReader",
    "Observations",
    "ReportReader",
    "TDMReader",
    "fit_element_sets",
    "read_catalogue",
    "read_observations",
    "read_reference",
    "read_sites",
    "read_tles",
    "skipping_broken_lines",
    "write_observations_csv",
    "write_oem",
    "write_omm",
    "write_sites",
    "write_tdm",
    "write_tles",
]
