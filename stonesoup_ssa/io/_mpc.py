"""Astrometry in 80 columns (Minor Planet Center, *Format for Optical Astrometric Observations*)."""

import math
import re

from ..astro import DAY
from ..errors import InputError
from ._astrometry import IN_SPACE, OCCULTATION, OFFSET, RADAR, AstrometryReader, Position, magnitude_of
from ._observations import Observations
from ._text import broken, quote, read_lines
from ._times import calendar_seconds

_DATE = re.compile(r"(\d{4}) ([01]\d) ([0-3]\d)\.(\d*) *", re.ASCII)
_DATE_COLUMN = 16
_LOOKS_LIKE_MPC = re.compile(
    r"^COD \w{3} *$|^.{0,30}\d{4} [01]\d [0-3]\d\.\d[\d ]{5}[\d .]{12}[+-]\d\d \d\d", re.ASCII | re.MULTILINE
)
_HEADER = re.compile(r"(?:COD|CON|OBS|MEA|TEL|NET|BND|COM|NUM|ACK|AC2)(?: |$)|-+ ?end ?-+$")
# Comments that Find_Orb obeys. The first kind alters the observations below it.
_ALTERING = re.compile(r"(?:#|COM )(toffset|time [-+\d.]|coord epoch|suppress_obs|ignore obs)")
_ADVISING = re.compile(r"(?:#|COM )(Long\.|(?:Posn|Time|Mag) sigma|Sigmas|Weight)")
_ANGLE = re.compile(r"(\d\d) ([0-5]\d)(?: ([0-5]\d))?(?:\.(\d*))? *", re.ASCII)
_UNUSED = {
    "the note (column 14)": slice(14, 15),
    "columns 57-65": slice(57, 66),
    "the band (column 71)": slice(71, 72),
    "the star catalogue and reference (columns 72-77)": slice(72, 78),
}
# The codes of column 15. Those of a two-line record are in lower case on its second line.
_OPTICAL, _ROVING, _TWO_LINES, _WITHDRAWN = " APeCBTMcNnDZ", "VW", "VWSTRQ", "Xx"
_REFUSED = {
    **dict.fromkeys("SstH", IN_SPACE),
    **dict.fromkeys("RrQq", RADAR),
    "O": OFFSET,
    "E": OCCULTATION,
    **dict.fromkeys("vw", "a roving observer's second line must follow a first with the same time"),
}


class MPCReader(AstrometryReader):
    """Reads optical astrometry in the Minor Planet Center's 80-column format, with or without its header.

    The site is the observatory code or, for a roving observer, the listed site at the stated place. Radar,
    offset, occultation and spacecraft records are broken lines. The positions lack annual aberration, so
    a site whose ``aberration`` is off gives a warning.

    The format is the Minor Planet Center's *Format for Optical Astrometric Observations of Comets, Minor
    Planets and Natural Satellites*.

    .. code-block:: text

       COD K41
       1998-067A     C2021 07 09.25000118 30 06.125-00 30 36.50          9.75       K41

    **Columns: field**

    - 16–32: ``YYYY MM DD.dddddd``
    - 33–44, 45–56: ``HH MM SS.sss`` and ``±DD MM SS.ss``, or either with decimal minutes
    - 66–70: Magnitude
    - 14, 57–65, 71–77: Not used: one warning names those that are filled

    .. list-table::
       :header-rows: 1

       * - Column 15
         - Record
         - Treatment
       * - Blank, ``A B C c D e M N n P T Z``
         - Optical
         - Read
       * - ``V``, ``W`` and their second lines
         - Roving observer
         - Read
       * - ``X``, ``x``
         - Replaced or deprecated
         - Skipped, with one warning
       * - ``S``, ``H``, or ``T`` with a second line
         - From a spacecraft
         - Refused
       * - ``R``, ``Q``; ``O``; ``E``
         - Radar; offset; occultation
         - Refused

    The format states no uncertainty, so the site's or the default applies, and never less than the rounding
    of the digits. That matters for time: five decimals of a day are steps of 0.864 s, in which a low
    satellite moves 6 km. Prefer ADES for such objects.

    Header lines (``COD``, ``OBS``, ``TEL``, ``COM`` and the like) are optional, and are passed over. Of the
    comments that Find_Orb obeys, those that alter observations, such as ``#coord epoch`` and
    ``#suppress_obs``, stop the run. Those that give a place or a sigma get a warning. Find_Orb's own
    spellings of times and angles are refused.

    .. rubric:: Roving observers

    A record that gives its own place belongs to a listed site within 100 m of that place: the one named by
    its code if that is near enough, and otherwise the nearest. The site list's position, noise and biases are
    then used. If there is no such site, the record is refused with the position to add.
    """

    description = "MPC 80-column astrometry"

    @classmethod
    def recognises(cls, head: str) -> bool:
        return _LOOKS_LIKE_MPC.search(head) is not None

    def read(self) -> Observations:
        unused: dict[str, int] = {}
        positions, withdrawn = [], []
        for number, line, second in self._records(unused):
            if line[15] in _WITHDRAWN:
                withdrawn.append(number)
                continue
            try:
                positions.append(self._position(number, line, second))
            except ValueError as error:
                broken(str(error), self.path, number)
                continue
            for name, columns in _UNUSED.items():
                if not line[columns].isspace():
                    unused.setdefault(name, number)
        return self._table(positions, unused, withdrawn)

    def _records(self, unused: dict[str, int]) -> list[tuple[int, str, str]]:
        """Each record's line number, its first line, and its second or nothing."""
        records: list[tuple[int, str, str]] = []
        for number, written in enumerate(read_lines(self.path), 1):
            text = written.expandtabs().strip()
            if _ALTERING.match(text):
                cause = f"Find_Orb's directive {quote(text)} would change the observations, and is not obeyed"
                raise InputError(f"{cause}; apply it to them and remove it", self.path, number)
            if order := _ADVISING.match(text):
                unused.setdefault(f"the comment {quote(order[0])} (the site list gives this)", number)
            line = _aligned(text)
            if not text or text[0] == "#" or (_HEADER.match(text) and len(line) != 81):
                continue
            if not line:
                expected = "an MPC header line, or a record with the date as YYYY MM DD.ddddd from column 16"
                cause = f"expected {expected}, but found {quote(text)}; start a comment with COM or #"
                broken(cause, self.path, number)
            elif records and not records[-1][2] and _continues(records[-1][1], line):
                records[-1] = (*records[-1][:2], line)
            else:
                records.append((number, line, ""))
        return records

    def _position(self, number: int, line: str, second: str) -> Position:
        code = second[15] if second and line[15] == "T" else line[15]
        if code in _REFUSED:
            raise ValueError(f"column 15 is {line[15]!r}: {_REFUSED[code]}")
        if code not in _OPTICAL + _ROVING:
            raise ValueError(f"column 15 is {code!r}, which is no known kind of observation")
        if len(line) != 81 or " " in line[78:]:
            raise ValueError(
                "the line must end with the observatory code in columns 78-80; check its spacing"
            )
        if line[45] not in "+-":
            raise ValueError(f"column 45 must hold the declination's sign, + or -, not {line[45]!r}")
        seconds, time_step = _time(line[16:33])
        ra, ra_step = _angle(line[33:45], 15, 360, "right ascension (columns 33-44) must be HH MM SS.sss")
        dec, dec_step = _angle(line[46:57], 1, 90, "declination (columns 46-56) must be DD MM SS.ss")
        site = line[78:]
        if code in _ROVING:
            if second[33:35] != "1 " or second[78:] != site:
                raise ValueError("a roving observer's record needs a second line with the place (code v)")
            site = self._roving_site(
                site, second[35:45].strip(), second[45:56].strip(), second[56:62].strip()
            )
        name = line[1:13].strip()
        return Position(
            number,
            name[:5] if re.match(r"\d{5}[ A-Z]", line[1:13]) else name,  # A number outranks what follows it.
            site,
            seconds,
            ra,
            -dec if line[45] == "-" else dec,
            magnitude_of(line[66:71].strip(), "the magnitude (columns 66-70)"),
            (ra_step * math.cos(dec), dec_step, time_step),
        )


def _aligned(text: str) -> str:
    """A record, indented so that an index is the format's own column number, or nothing if it is none."""
    # Columns are counted from the date, since pasting often loses the leading blanks.
    date = _DATE.search(text)
    return " " * (_DATE_COLUMN - date.start()) + text if date and date.start() < _DATE_COLUMN else ""


def _continues(first: str, line: str) -> bool:
    return first[15] in _TWO_LINES and line[15] == first[15].lower() and line[16:33] == first[16:33]


def _time(field: str) -> tuple[float, float]:
    """TT seconds since J2000, and the step of the last digit."""
    if not (date := _DATE.fullmatch(field)):
        raise ValueError(f"the time (columns 16-32) must be YYYY MM DD.dddddd, not {field!r}")
    step = DAY / 10 ** len(date[4])
    minutes, second = divmod(int(date[4] or 0) * step, 60)
    try:
        year, month, day = map(int, date.groups()[:3])
        return calendar_seconds(year, month, day, *divmod(int(minutes), 60), second), step
    except ValueError as error:
        raise ValueError(f"the time {field.strip()} (columns 16-32) is impossible: {error}") from None


def _angle(field: str, unit: int, limit: int, rule: str) -> tuple[float, float]:
    """An unsigned angle and the step of its last digit, in radians. ``unit`` and ``limit`` are in degrees."""
    if match := _ANGLE.fullmatch(field):
        whole, minutes, seconds, decimals = match.groups("")
        step = (1 / 3600 if seconds else 1 / 60) / 10 ** len(decimals)
        value = int(whole) + int(minutes) / 60 + int(seconds or 0) / 3600 + int(decimals or 0) * step
        if unit * value <= limit:
            return math.radians(unit * value), math.radians(unit * step)
    raise ValueError(f"the {rule}, up to {limit // unit}, not {field!r}")
