"""Reports in the UK format (*The Reporting of Satellite Observations*, 1973) and in its short form, RDE."""

import math
import re
from collections.abc import Callable, Mapping

from ..astro import ARCSEC
from ..models import Site
from ._iod import HEADING, IODReader, Report, angle_of, parse_iod, to_gcrs
from ._observations import ObservationKind
from ._reader import site_matcher
from ._report_text import sort_lines
from ._text import quote
from ._times import calendar_seconds

_UK = re.compile(r"\d{5}[\dA-Z][\dA-Z ]\d{10}", re.ASCII)
_LOOKS_LIKE_UK = re.compile(_UK.pattern + r"[\d ]{16}\d[\d ]{8}[-+ ]\d", re.ASCII)
_RDE_HEADER = re.compile(r"(\d{4}) (\d\d)(\d\d) (\d\.\d)[\d ](\d) ([\d ]{3})(\d)", re.ASCII)
_RDE = re.compile(r"(\d{5}\w\w) (\d{6})\.(\d*) +(\d{6})([+-])(\d{6})(?!\d)(?: *(-?\d\d?\.\d))?", re.ASCII)
_LOOKS_LIKE_RDE = re.compile(r"\d{5}\w\w \d{6}\.\d", re.ASCII)
_RDE_END = "999"

# How each position code spells its two angles, and the arcseconds in the last digit of its accuracy.
_FORMS = {
    "1": ("HHMMSSss", "DDMMSSs", 0.1),
    "2": ("HHMMmmmm", "DDMMmmm", 0.6),
    "3": ("HHMMmmmm", "DDddddd", 3.6),
    **dict.fromkeys("47", ("DDDMMSSs", "DDMMSSs", 0.1)),
    **dict.fromkeys("58", ("DDDMMmmm", "DDMMmmm", 0.6)),
    **dict.fromkeys("69", ("DDDddddd", "DDddddd", 3.6)),
}
_REFRACTED = "789"
_PIECES = "ABCDEFGHJKLMNPQRSTUVWXYZ"


class ReportReader(IODReader):
    """Reads satellite observers' reports in the IOD, UK and RDE formats, which one file may mix.

    All that :class:`IODReader` says holds for each. The object of a UK or RDE report is its international
    designator, and its magnitude is the brightest.

    .. rubric:: IOD reports

    The format is that of George D. Lewis, IOD Observation Format Description
    (http://www.satobs.org/position/IODformat.html). A line's object is its number, or its designation if the
    number is blank.

    .. code-block:: text

       25544 98 067A   2007 G 20100304050607891 17 25 0630155-203045 38 S

    **Columns: field**

    - 17–20: Station, which is a name in the site list
    - 24–40: UTC, as ``YYYYMMDDHHMMSSsss``
    - 42–43: Time uncertainty ``MX``: M × 10^(X−8) seconds
    - 45, 46: Angle format and epoch code
    - 48–61: The two angles
    - 63–64: Position uncertainty ``MX``, in the unit below
    - 67–70: Magnitude, as a sign and three digits: ``+055`` is 5.5

    .. list-table::
       :header-rows: 1

       * - Angle format
         - Angles
         - Digits
         - Unit of uncertainty
       * - 1
         - Right ascension, declination
         - ``HHMMSSs+DDMMSS``
         - arcsecond
       * - 2
         - Right ascension, declination
         - ``HHMMmmm+DDMMmm``
         - arcminute
       * - 3
         - Right ascension, declination
         - ``HHMMmmm+DDdddd``
         - degree
       * - 4
         - Azimuth, elevation
         - ``DDDMMSS+DDMMSS``
         - arcsecond
       * - 5
         - Azimuth, elevation
         - ``DDDMMmm+DDMMmm``
         - arcminute
       * - 6
         - Azimuth, elevation
         - ``DDDdddd+DDdddd``
         - degree
       * - 7
         - Right ascension, declination
         - ``HHMMSSs+DDdddd``
         - degree

    **Epoch code: taken as**

    - 0 or blank: Mean equator and equinox of date, so without nutation
    - 1, 2, 3, 4: FK4 at B1855, B1875, B1900, B1950
    - 5: J2000, which is used as GCRS axes
    - 6: Mean equator and equinox of J2050

    Right ascension and declination are turned to GCRS axes, and agree with astropy to 0.05 arcsecond for
    every epoch code. Blank digits at the end of a time or an angle count as zeros, and widen its uncertainty.
    Station status lines and reports with no position are skipped, with one warning that counts them.

    Minutes or seconds of 60 or more make a broken line. In angle format 2, ``+1199`` is 11° 99′: it could be
    a slip or format 3's 11.99°, so it is not carried over into the degrees.

    .. rubric:: Report files as they are kept

    **In the file: what happens**

    - UK and RDE reports among IOD ones: Each is read in its own format.
    - An element set, with or without a name above it: ``track`` and ``fit`` add it to the catalogue. The file
      also works as ``--catalogue``.
    - Quoted-printable text (``=A0``, ``=20``, a line folded with ``=``), ``&nbsp;`` and ``<br>``: It is
      decoded. A folded report has the number of its first line.
    - Lines quoted with ``>``: They are read like any other, so remove a quoted report that the reply
      corrects.
    - Mail headers, remarks and signatures: They are passed over, with one warning that counts them.
    - A line that is mostly digits and resembles a report, but cannot be read: It is a broken line.

    .. rubric:: UK reports

    The format, also called OTWG or RGO, is that of David Brierley's summary of *The Reporting of Satellite
    Observations* (1973), Format for positions (http://www.satobs.org/seesat/Feb-1998/0073.html). That covers
    position codes 1 to 3. Codes 4 to 9 follow the table in the TruSat project's reader. One file may mix UK,
    RDE and IOD reports, among the same names, element sets and e-mail, and their uncertainties follow IOD's
    rules.

    .. code-block:: text

       980670120072107090600001234025001118300612-003036501255             +45+60

    **Columns: field**

    - 1–7: Year, launch and piece. Piece ``01`` is A, and ``25`` is AA. ``9900000`` is unidentified.
    - 12–27, 28–32: ``YYMMDDHHMMSSssss`` from 1957 to 2056, and its accuracy ``Sssss``
    - 34, 35–50, 51–54: Position code, angles and accuracy, as below
    - 55: IOD's epoch code, 1 to 6. Blank and 0 name no equinox here, and are refused.
    - 56–63: A range is refused
    - 69–71: The brightest magnitude within about a minute, which is kept

    .. list-table::
       :header-rows: 1

       * - Position code
         - Angles
         - Accuracy
       * - 1
         - Right ascension, declination: ``HHMMSSss+DDMMSSs``
         - ``SSSs``
       * - 2
         - Right ascension, declination: ``HHMMmmmm+DDMMmmm``
         - ``MMmm``
       * - 3
         - Right ascension, declination: ``HHMMmmmm+DDddddd``
         - ``Dddd``
       * - 4, 7
         - Azimuth, elevation: ``DDDMMSSs DDMMSSs``
         - ``SSSs``
       * - 5, 8
         - Azimuth, elevation: ``DDDMMmmm DDMMmmm``
         - ``MMmm``
       * - 6, 9
         - Azimuth, elevation: ``DDDddddd DDddddd``
         - ``Dddd``

    Codes 7 to 9 still hold refraction, and 4 to 6 do not. A line is refused if its site's ``refraction``
    disagrees.

    .. rubric:: RDE reports

    The format is Russell Eberst's: see the R.D.E. Observation Format Description
    (http://www.satobs.org/position/RDEformat.html).

    .. code-block:: text

       2007 2107 0.211 1204
       09
       9806701 235958.76 183006-003036 1.5 2.0 0 S
       999

    The header gives the site, year and month, time accuracy in seconds, time standard, position code (which
    must be 1), accuracy in arcseconds and epoch code. Each day of the month then stands above its
    observations, and ``999`` ends the report. An observation is the designator, ``HHMMSS.ss``,
    ``HHMMSS+DDMMSS`` and the brightest magnitude.

    So that no observation gets a wrong date, these are refused: those below a broken header or day, a day
    that is more than 14 before the last, and a time that goes back by more than 12 hours within a day.
    """

    description = f"{IODReader.description}, or UK or RDE reports"

    @classmethod
    def recognises(cls, head: str) -> bool:
        texts = (text.strip() for _, text in sort_lines(head.split("\n")).reports)
        patterns = (_LOOKS_LIKE_UK, _RDE_HEADER, _RDE)
        return super().recognises(head) or any(each.match(text) for text in texts for each in patterns)

    def _line_parser(self) -> Callable[[str], Report | str | None]:
        rde, matching = _RDEReport(), site_matcher(self.sites)

        def parse(text: str) -> Report | str | None:
            line = text.strip()
            if _UK.match(line):
                return _parse_uk(line, {name: self.sites[name] for name in matching(line[7:11])})
            if _LOOKS_LIKE_RDE.match(line):
                return rde.observation(line)
            if re.fullmatch(r"\d{1,3}|\d{4} +\d{4} +[\d. ]+", line):
                rde.heading(line)
                return HEADING
            return parse_iod(text)

        return parse


def _parse_uk(text: str, sites: Mapping[str, Site]) -> Report | None:
    """One line's observation, or None if it has no position. ``sites`` are those that it may name."""
    line = (" " + text).ljust(81)  # An index is then the format's own column number.
    seconds, time_step = _time(line[12:28].rstrip(), "UK time (columns 12-27)")
    if line[35:51].isspace():
        return None
    if (code := line[34]) not in _FORMS:
        raise ValueError(f"the UK position code (column 34) must be 1 to 9, not {code!r}")
    if line[43] not in "+- ":
        raise ValueError(f"column 43 must hold the second angle's sign or a blank, not {line[43]!r}")
    if line[56:64].strip(" 0"):
        raise ValueError(f"a UK report's range (columns 56-63) is not read, but here is {line[56:64]!r}")
    first_form, second_form, unit = _FORMS[code]
    first, first_step = angle_of(line[35:43], first_form, 360, "first angle (columns 35-42)")
    second, second_step = angle_of(line[44:51], second_form, 90, "second angle (columns 44-50)")
    steps = (first_step * math.cos(second), second_step, 0.0, 0.0, time_step)
    second = -second if line[43] == "-" else second
    if equatorial := first_form.startswith("H"):
        first, second = to_gcrs(first, second, _epoch(line[55], "column 55"), seconds)
    elif any(site.refraction != (code in _REFRACTED) for site in sites.values()):
        state, switch = ("not removed", "true") if code in _REFRACTED else ("removed", "false")
        cause = f"position code {code} (column 34) says that refraction was {state}"
        raise ValueError(f"{cause}: set refraction to {switch} for site {line[8:12]} in the site list")
    sigma = _accuracy(line[51:55], "position accuracy (columns 51-54)") * unit * ARCSEC
    magnitude = line[69:72] if re.fullmatch(r"[-+ 0-3]\d[\d ]", line[69:72], re.ASCII) else "nan"
    return Report(
        _designator(line[1:8]),
        line[8:12],
        seconds,
        ObservationKind.RA_DEC if equatorial else ObservationKind.AZIMUTH_ELEVATION,
        (first % math.tau, second, math.nan, math.nan),
        (sigma, sigma, math.nan, math.nan, _accuracy(line[28:33], "time accuracy (columns 28-32)") / 1e4),
        steps,
        float(magnitude.replace(" ", "0")) / 10,
    )


class _RDEReport:
    """The header and the day that stand above RDE observations. A broken one leaves those below undated."""

    def __init__(self) -> None:
        self._header: tuple[str, ...] = ()
        self._day = self._hour = 0

    def heading(self, line: str) -> None:
        """Take in a header, a day of the month or the mark of the end."""
        earlier, self._day, self._hour = self._day, 0, 0
        if len(line) > len(_RDE_END) or line == _RDE_END:
            self._header = ()
            if line == _RDE_END:
                return
            if not (header := _RDE_HEADER.fullmatch(line)):
                raise ValueError(f"expected an RDE header such as '2420 2403 0.211 1204', not {quote(line)}")
            if header[5] != "1":
                raise ValueError(f"the RDE position code (column 15) must be 1, not {header[5]!r}")
            _epoch(header[7], "column 20")
            self._header = header.groups()
        elif not self._header or not 1 <= int(line) <= 31:
            raise ValueError(f"{line} is no day of the month below an RDE header; start a comment with #")
        elif int(line) < earlier - 14:
            self._header = ()
            raise ValueError(f"day {line} follows day {earlier}; if the month is new, give it its own header")
        else:
            self._day = int(line)

    def observation(self, line: str) -> Report:
        """One line's observation. Raises ValueError with the cause."""
        if not self._day:
            raise ValueError("an RDE observation needs a sound header and day of the month above it")
        if not (match := _RDE.match(line)):
            expected = "an RDE observation, as the designator, HHMMSS.ss and HHMMSS+DDMMSS"
            raise ValueError(f"expected {expected}, but found {quote(line)}")
        station, year, month, time_sigma, _, accuracy, epoch = self._header
        designator, clock, decimals, first, sign, second, magnitude = match.groups()
        seconds, time_step = _time(f"{year}{month}{self._day:02}{clock}{decimals}", "RDE date and time")
        if int(clock[:2]) < self._hour - 12:
            raise ValueError("the time goes back by over 12 hours; is the line with the next day missing?")
        self._hour = int(clock[:2])
        ra, ra_step = angle_of(first, "HHMMSSs", 360, "right ascension")
        dec, dec_step = angle_of(second, "DDMMSS", 90, "declination")
        sigma = _accuracy(accuracy, "position accuracy") * ARCSEC
        return Report(
            _designator(designator),
            station,
            seconds,
            ObservationKind.RA_DEC,
            (*to_gcrs(ra % math.tau, -dec if sign == "-" else dec, epoch, seconds), math.nan, math.nan),
            (sigma, sigma, math.nan, math.nan, float(time_sigma) or math.nan),
            (ra_step * math.cos(dec), dec_step, 0.0, 0.0, time_step),
            float(magnitude) if magnitude and abs(float(magnitude)) < 30 else math.nan,
        )


def _time(digits: str, name: str) -> tuple[float, float]:
    """TT seconds since J2000 of YYMMDDHHMMSS and any decimals, and the step of the last digit."""
    if not (digits.isascii() and digits.isdigit() and len(digits) >= 12):
        raise ValueError(f"the {name} must be YYMMDDHHMMSS and any decimals, not {digits!r}")
    year, month, day, hour, minute = (int(digits[start : start + 2]) for start in range(0, 10, 2))
    step = 10.0 ** (12 - len(digits))
    try:
        return calendar_seconds(_year(year), month, day, hour, minute, int(digits[10:]) * step), step
    except ValueError as error:
        raise ValueError(f"the {name}, {digits}, is impossible: {error}") from None


def _year(digits: int) -> int:
    return digits + (1900 if digits >= 57 else 2000)


def _epoch(code: str, place: str) -> str:
    if code not in "123456":
        raise ValueError(f"the epoch code ({place}) must be 1 to 6, not {code!r}, which names no equinox")
    return code


def _accuracy(field: str, name: str) -> float:
    """A field as a whole number, with blanks as zeros. NaN where none is given."""
    if not re.fullmatch(" *[0-9]* *", field):
        raise ValueError(f"the {name} must be digits or blank, not {field!r}")
    return int(field.replace(" ", "0")) or math.nan


def _designator(field: str) -> str:
    """The international designator of YYLLLPP, whose piece is a number or letters. Empty if unidentified."""
    launch, piece = field[2:5], field[5:].strip()
    if piece.isdigit():
        high, low = divmod(int(piece) - 1, len(_PIECES))
        piece = "" if high < 0 else _PIECES[high - 1 : high] + _PIECES[low]
    return f"{_year(int(field[:2]))}-{launch}{piece}" if piece and launch not in ("000", "999") else ""
