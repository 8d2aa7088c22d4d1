"""Astrometry in the IAU's Astrometry Data Exchange Standard (ADES), as PSV or XML."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ..astro import ARCSEC, DAY
from ..errors import InputError
from ._astrometry import (
    IN_SPACE,
    OCCULTATION,
    OFFSET,
    RADAR,
    AstrometryReader,
    Position,
    decimal,
    magnitude_of,
)
from ._ccsds_xml import has_element, walk_xml
from ._observations import Observations
from ._text import FilePath, broken, content, quote, read_lines
from ._times import parse_times

# A record's line, and its fields that are not empty, by name in lower case.
_Record = tuple[int, dict[str, str]]

_REQUIRED = ("stn", "obsTime", "ra", "dec")
_OBJECTS = ("artsat", "permid", "provid", "trksub")
_PLACE = ("sys", "ctr", "pos1", "pos2", "pos3")
_USED = {
    *(*map(str.lower, _REQUIRED), *_OBJECTS, *_PLACE, "mag", "deprecated"),
    *("rmsra", "rmsdec", "rmstime", "unctime", "precra", "precdec", "prectime"),
}
# The XML elements and the fields that mark a record of another kind.
_REFUSED = {
    **dict.fromkeys(("radar", "trx", "rcv", "delay", "doppler"), RADAR),
    **dict.fromkeys(("occultation", "rastar", "decstar"), OCCULTATION),
    **dict.fromkeys(("offset", "obscenter", "deltara", "deltadec", "dist", "pa"), OFFSET),
    **dict.fromkeys(("vel1", "vel2", "vel3"), IN_SPACE),
}
# No field of an optical record in the standard has such a name.
_MEANINGFUL = re.compile(
    r"equinox|epoch|frame|scale|zone|timesys|range|offset|unit|aberr|refract|apparent|light|correct"
)
_RECORDS, _CONTAINERS = ("OPTICAL", "OFFSET", "OCCULTATION", "RADAR"), ("ADES", "OBSBLOCK", "OBSDATA")


class ADESReader(AstrometryReader):
    """Reads the optical records of ADES astrometry, in its pipe-separated (PSV) or XML form.

    The site is ``stn`` or, for a roving observer, the listed site at the stated place. Radar, offset,
    occultation and spacecraft records are broken lines. The positions lack annual aberration, so a site
    whose ``aberration`` is off gives a warning.

    The format is the IAU's *Astrometry Data Exchange Standard*, versions 2017 and 2022. A file may hold
    several blocks, each with its own fields. An XML record's line is that of its ``<optical>`` tag.

    .. code-block:: text

       # version=2022
       artSat   |stn|obsTime                |ra      |dec    |rmsRA|rmsDec|mag
       1998-067A|K41|2021-07-09T06:00:00.25Z|277.5255|-0.5101|0.8  |0.8   |9.7

    **Fields: treatment**

    - ``stn``, ``obsTime``, ``ra``, ``dec``: Required
    - ``mag``: Kept, whatever its band
    - ``rmsRA``, ``rmsDec``: Sigmas on the sky. They are raised to the site's sigma or, if it has none, to 0.3
      arcsecond, which is the diurnal aberration that the models omit.
    - ``rmsTime``, ``uncTime``: Added in quadrature as the time's sigma, and raised to the site's
    - ``precTime``, ``precRA``, ``precDec``: Steps of rounding, below which no sigma falls
    - ``sys`` of ``WGS84`` or ``ITRF``, with ``ctr`` and ``pos1`` to ``pos3``: A roving observer
    - ``deprecated``: The record is skipped, with one warning
    - Any other ``sys``, a ``ctr`` other than 399, ``vel1`` to ``vel3``: Refused
    - Radar, offset and occultation records: Refused
    - Fields outside the standard that suggest another meaning, such as ``equinox``, ``timeScale`` or
      ``range``: Refused
    - All others: Not used: one warning names them

    The unused fields include ``rmsCorr``, so the two angles' errors count as independent. They also include
    the residuals, weights and biases of someone else's orbit, and ``subFrm``, which tells only how a position
    was first submitted.

    A roving observer is treated as by ``MPCReader``. The object is the first of ``artSat``, ``permID``,
    ``provID`` and ``trkSub``.
    """

    description = "ADES astrometry as PSV or XML"

    @classmethod
    def recognises(cls, head: str) -> bool:
        if re.search(r"^! *mpcCode ", head, re.MULTILINE) or has_element(head, "ades"):
            return True
        return any({"stn", "rcv"} & set(_keywords(line.lower())) for line in content(head.split("\n"))[1])

    def read(self) -> Observations:
        lines, unused, spellings = read_lines(self.path), dict[str, int](), dict[str, str]()
        if next(filter(None, map(str.strip, lines)), "").startswith("<"):
            records = list(_xml_records(lines, self.path, spellings, unused))
        else:
            records = list(_psv_records(lines, self.path, spellings))
        faults: dict[int, str] = {}
        times = [fields.get("obstime", "") for _, fields in records]
        seconds = parse_times(times, self.path, [line for line, _ in records], faults.__setitem__).tolist()
        positions, withdrawn = [], []
        for row, (line, fields) in enumerate(records):
            if fields.get("deprecated"):
                withdrawn.append(line)
                continue
            try:
                _check_fields(fields, spellings)
                if row in faults:
                    raise ValueError(faults[row])
                positions.append(self._position(line, seconds[row], fields))
            except ValueError as error:
                broken(str(error), self.path, line)
                continue
            for name in fields:
                if name not in _USED:
                    unused.setdefault(spellings[name], line)
        return self._table(positions, unused, withdrawn)

    def _position(self, line: int, seconds: float, fields: dict[str, str]) -> Position:
        def size(name: str, default: float = 0.0) -> float:
            return decimal(fields.get(name.lower(), "0"), name, 0) or default

        ra = math.radians(decimal(fields["ra"], "ra", 0, 360))
        dec = math.radians(decimal(fields["dec"], "dec", -90, 90))
        time_sigma = math.hypot(size("rmsTime"), size("uncTime")) or math.nan
        return Position(
            line,
            next((fields[name] for name in _OBJECTS if name in fields), ""),
            self._site(fields),
            seconds,
            ra,
            dec,
            magnitude_of(fields.get("mag", ""), "mag"),
            (
                size("precRA") * 15 * ARCSEC * math.cos(dec),
                size("precDec") * ARCSEC,
                size("precTime") * DAY / 1e6,
            ),
            (size("rmsRA", math.nan) * ARCSEC, size("rmsDec", math.nan) * ARCSEC, time_sigma),
        )

    def _site(self, fields: dict[str, str]) -> str:
        system, centre, *place = (fields.get(name, "") for name in _PLACE)
        if not (system or centre or any(place)):
            return fields["stn"]
        if system.upper().startswith("ICRF"):
            raise ValueError(f"sys is {quote(system)}: {IN_SPACE}")
        if centre not in ("", "399"):
            raise ValueError(f"ctr must be 399, the Earth, not {quote(centre)}")
        if system.upper() == "WGS84":
            return self._roving_site(fields["stn"], *place)
        if system.upper() == "ITRF":
            position = 1e3 * np.array([decimal(fields.get(name, ""), name) for name in _PLACE[2:]])
            return self._site_at(fields["stn"], position, f"ITRF {', '.join(place)} km")
        raise ValueError(f"sys must be WGS84 or ITRF where a place is given, not {quote(system)}")


def _check_fields(fields: dict[str, str], spellings: dict[str, str]) -> None:
    """Raise ValueError unless the fields are those of a plain optical record."""
    for name, cause in _REFUSED.items():
        if name in fields:
            raise ValueError(f"the record has {spellings[name]}: {cause}")
    if fields.get("mode", "").upper() == "OCC":
        raise ValueError(f"mode is OCC: {OCCULTATION}")
    for name in filter(_MEANINGFUL.search, fields):
        cause = f"{spellings[name]} is no field of ADES, and could change what the record means"
        raise ValueError(f"{cause}; give J2000 astrometry in UTC, and remove it")
    if missing := [name for name in _REQUIRED if name.lower() not in fields]:
        raise ValueError(f"the record has no {' or '.join(missing)}")


def _keywords(line: str) -> list[str]:
    """The names in a PSV keyword record, or none if the line is something else."""
    cells = [cell.strip() for cell in line.split("|")]
    return cells if "obstime" in map(str.lower, cells) else []


def _psv_records(lines: list[str], path: FilePath, spellings: dict[str, str]) -> Iterator[_Record]:
    names: list[str] = []
    for number, line in zip(*content(lines), strict=True):
        cells = [cell.strip() for cell in line.split("|")]
        if cells[0].startswith("!") or not any(cells):
            continue
        if keywords := _keywords(line):
            names = [name.lower() for name in keywords]
            spellings.update(zip(names, keywords, strict=True), **{"": "a column with no name"})
            if twice := [name for name in names if name and names.count(name) > 1]:
                raise InputError(f"there are two columns named {spellings[twice[0]]}", path, number)
        elif not names:
            cause = f"expected the fields' names, such as stn|obsTime|ra|dec, but found {quote(line)}"
            broken(f"{cause}; start a comment with #", path, number)
        elif len(cells) < len(names) - (not names[-1]) or any(cells[len(names) :]):
            broken(f"expected {len(names)} fields separated by |, but found {len(cells)}", path, number)
        else:
            yield number, {name: cell for name, cell in zip(names, cells, strict=False) if cell}


def _xml_records(
    lines: list[str], path: FilePath, spellings: dict[str, str], unused: dict[str, int]
) -> Iterator[_Record]:
    opened: list[str] = []
    fields: dict[str, str] = {}
    start, depth, twice = 0, None, ""  # ``depth`` is that of the open record's fields.
    for line, element, text, _ in walk_xml(lines, path):
        if element[0] == "/":
            if len(opened) == depth:
                depth = None
                if twice:
                    broken(f"the record has {twice} twice", path, start)
                else:
                    yield start, fields
            opened.pop()
            continue
        name = element.lower()
        if name not in spellings:  # The walk gives names in capitals.
            written = re.search(rf"(?<=[<:]){re.escape(name)}\b", lines[line - 1], re.IGNORECASE)
            spellings[name] = written[0] if written else name
        if len(opened) == depth and text != "":
            twice = spellings[name] if name in fields else twice
            fields[name] = text or "..."
        elif not opened or opened[-1] in _CONTAINERS:
            if element in _RECORDS and text is None:
                start, depth, twice = line, len(opened) + 1, ""
                fields = {} if element == "OPTICAL" else {name: "..."}
            elif element not in (*_CONTAINERS, "OBSCONTEXT"):
                unused.setdefault(spellings[name], line)
        if text is None:
            opened.append(element)
