"""Catalogues in any format, recognised from their content."""

import re

from ..errors import InputError
from ..models import ElementSet, KnownOrbit
from ._ccsds_xml import has_element
from ._oem import read_oem
from ._omm import read_omm
from ._sp3 import read_sp3, recognises_sp3
from ._starlink import read_starlink, recognises_starlink, starlink_files
from ._text import FilePath, read_head
from ._tle import read_tles
from ._tracks import read_tracks, recognises_tracks

_FORMATS = "TLE, OMM, OEM, SP3, a Starlink ephemeris or a tracks.csv"
_VERSION = re.compile(r"^[ \t]*CCSDS_([A-Z]{3})_VERS[ \t]*=", re.MULTILINE | re.IGNORECASE)
_JSON = re.compile(r'\s*(\[\s*)?\{\s*["}]|\s*\[\s*\]\s*$')
_JSON_KEY = re.compile(r'"MEAN_MOTION"\s*:', re.IGNORECASE)
_ELEMENTS = re.compile(r"\bMEAN[_ -]MOTION\b[ \t]*(=?)", re.IGNORECASE)
_TLE = re.compile(r"^\s*[12] [ \dA-Za-z]{5}", re.MULTILINE)


def read_catalogue(path: FilePath) -> list[ElementSet | KnownOrbit]:
    """Read a catalogue, in file order, whatever the file's name.

    TLE, 3LE and OMM (KVN, XML, JSON or CSV) give element sets. OEM (KVN or XML), SP3, a Starlink
    ephemeris or a folder of them, and the ``tracks.csv`` of an earlier run give known orbits. An element
    set that is broken is left out with an :class:`~.InputWarning`.

    .. rubric:: What is refused

    The message names the keyword, its value and its line. In an OMM only that element set is left out.

    .. list-table::
       :header-rows: 1

       * - Keyword
         - Supported
         - Refused, for example
       * - ``CENTER_NAME``
         - ``EARTH``
         - ``MARS``, ``MOON``
       * - ``TIME_SYSTEM``
         - ``UTC``, ``TAI``, ``TT``, ``GPS``, ``TDB``, ``TCB``, ``TCG``, ``UT1``
         - ``MRT``, ``MET``, ``SCLK``
       * - ``MEAN_ELEMENT_THEORY``
         - ``SGP4``, ``SGP/SGP4``
         - ``SGP4-XP`` (also as ``EPHEMERIS_TYPE`` 4), ``DSST``
       * - ``REF_FRAME`` of an OMM
         - ``TEME``
         - Any other
       * - ``REF_FRAME`` of an OEM
         - ``GCRF``, ``EME2000``, ``TEME``, any ``ITRF``, and the others of a TDM
         - ``MCI``
       * - ``COV_REF_FRAME`` of an OEM
         - Those, and ``RTN`` (``RSW``, ``RIC``, ``QSW``, ``UVW``) and ``TNW``
         - ``LVLH``

    OPM and OCM are not read.

    .. rubric:: Reading TLE

    Name lines are optional. Alpha-5 numbers are read, with a warning for the I and O that the sgp4 package
    writes. So are several sets for one object.

    **Fault: result**

    - Wrong or missing checksum: A warning; the set is used
    - A broken field, a line without its partner, SGP4-XP elements, or a set that SGP4 rejects: A warning; the
      set is left out
    - No usable set in the file: An error

    .. rubric:: Reading OMM

    SGP4 gets every digit of the elements, and ``NORAD_CAT_ID`` may have nine digits. The epoch must lie
    between 1957 and 2056. An OMM's covariance and spacecraft parameters are not used.

    **Fault: result**

    - An unknown keyword, or an empty ``OBJECT_ID``: A warning; the set is used
    - A missing, repeated or impossible value, or a wrong unit. ``NORAD_CAT_ID`` and ``BSTAR`` are required.:
      A warning; the set is left out
    - Broken XML or JSON, or no usable set: An error

    .. rubric:: Reading OEM

    - An orbit is named by ``OBJECT_NAME``. ``OBJECT_ID`` is added where objects share a name. In our own
      files, a ``Track:`` comment names it.
    - Each segment gives about one state in 30 minutes of its useable span. States with a covariance come
      first.
    - ``RTN`` and ``TNW`` covariances are rotated, with no term for the turning of those axes.
    - ``REF_FRAME_EPOCH`` fixes the axes of ``TOD``, ``MOD`` and ``TEME``.

    **Fault: result**

    - A covariance that is not positive definite, or has no state at its epoch: A warning; the covariance is
      not used
    - A state that is not a bound orbit above the Earth, or lies within a leap second: A warning; it is left
      out
    - States that end before ``STOP_TIME``: A warning
    - A broken line, an unknown keyword, a change of time system, or no usable state: An error

    .. rubric:: Reading SP3

    A track is named by the file's identifier, such as ``G16``. One of three digits becomes ``SP3-134``, since
    it is no catalogue number. States are kept 15 minutes apart, and are trusted as far as an element set:
    clocks, accuracy codes and correlations are not used. ``--reference`` takes the same file as exact.

    **Part: treatment**

    - Velocity: From a polynomial through nine positions, never across a gap or a manoeuvre flag. Otherwise
      from the ``V`` record, in dm/s.
    - Time system: ``GPS``, ``GAL``, ``QZS``, ``IRN``, ``BDT``, ``TAI`` or ``UTC``. ``GLO`` is refused, since
      it may mean UTC or Moscow time.
    - Coordinate system: Earth-fixed, unless it names an inertial frame that an OEM may have. An unknown label
      gives a warning.
    - A satellite with no usable state, or fewer epochs than the header counts: A warning
    - A broken line: An error

    .. rubric:: Reading Starlink ephemerides

    SpaceX publishes a text file for each satellite, in Space-Track's Modified ITC format: UTC times, EME2000
    states, and covariances on radial, along-track and cross-track (``UVW``) axes. It is thinned and checked
    as an OEM is. A covariance of zeros counts as none.

    Keep the file's name. Only ``MEME_44713_STARLINK-1007_…`` says that this is track 44713, named
    STARLINK-1007. A renamed file names its track, with a warning. Give a folder to read every ``MEME_…`` file
    in it. As for any entry with a covariance, a satellite that is not seen gets a row of ``tracks.csv``,
    which holds its file's last state.

    .. rubric:: Reading tracks.csv

    **After a spreadsheet has saved it: result**

    - A track number such as ``90001.0``, ``90,001`` or ``9.0001E+04``: Track ``90001``
    - A track number that has lost digits, such as ``9.00E+04``, or a covariance that is no longer positive
      definite: An error
    - An epoch spelt again without decimals, or a state rounded by more than its sigma: A warning

    Raises
    ------
    InputError
        If the file is broken, has no usable entry, or needs a feature that is not supported.
    """
    return read_entries(path)[0]


def read_entries(path: FilePath) -> tuple[list[ElementSet | KnownOrbit], int]:
    """A catalogue's entries and, for a tracks.csv, the highest N of any ``new-N`` that its run knew of."""
    if files := starlink_files(path):
        return [orbit for file in files for orbit in read_starlink(file)], 0
    if is_tracks_file(path):
        orbits, last_new_number = read_tracks(path)
        return [*orbits], last_new_number
    return _read_standard(path, read_head(path)), 0


def is_tracks_file(path: FilePath) -> bool:
    """Whether a catalogue is the tracks.csv of an earlier run."""
    if starlink_files(path):
        return False
    head = read_head(path)
    return recognises_tracks(head) and not (
        _VERSION.search(head) or head.lstrip().startswith(("<", "[", "{"))
    )


def _read_standard(path: FilePath, head: str) -> list[ElementSet | KnownOrbit]:
    if head.lstrip().startswith("<"):
        if has_element(head, "omm"):
            return [*read_omm(path, "xml")]
        if has_element(head, "oem"):
            return [*read_oem(path, "xml")]
        raise InputError(f"this XML or web page holds no orbits; a catalogue is {_FORMATS}", path, 1)
    if _JSON.match(head) or _JSON_KEY.search(head):
        return [*read_omm(path, "json")]
    if version := _VERSION.search(head):
        if (kind := version[1].upper()) not in ("OMM", "OEM"):
            line = head.count("\n", 0, version.start()) + 1
            raise InputError(f"this is a CCSDS {kind}; a catalogue is {_FORMATS}", path, line)
        return [*(read_omm if kind == "OMM" else read_oem)(path, "kvn")]
    if recognises_sp3(head):
        return [*read_sp3(path)]
    if recognises_starlink(head):
        return [*read_starlink(path)]
    if _TLE.search(head):
        return [*read_tles(path)]
    if elements := _ELEMENTS.search(head):
        return [*read_omm(path, "kvn" if elements[1] else "csv")]
    try:
        return [*read_tles(path)]
    except InputError as error:
        raise InputError(f"{error.cause}. A catalogue is {_FORMATS}", path, error.line) from None
