"""Catalogues of two-line element sets, with or without name lines."""

import calendar
import re
import warnings
from collections.abc import Iterator

from ..errors import InputError, InputWarning
from ..models import ElementSet
from ._mean_elements import checksum
from ._report_text import holds_reports, sort_lines
from ._text import FilePath, content, quote, read_head, read_lines, warn

# Alpha-5 has no I or O. But the sgp4 package writes them for 18 and 23, and reads them back as that.
_NUMBER = r" *\d+|[A-Z]\d{4}"
_ANGLE = r" *\d*\.\d{4}"
_EXPONENTIAL = r"[ +-] *\d+[ +-]\d| +"
# Name, first and last column, and form of each field. The columns between them are blank.
_FIELDS = {
    "1": (
        ("catalogue number", 3, 7, _NUMBER),
        ("classification", 8, 8, r"[A-Z ]"),
        ("designator", 10, 17, r"[ -~]+"),
        ("epoch", 19, 32, r"\d\d *\d+\.\d{8}"),
        ("first derivative of mean motion", 34, 43, r"[ +\-0]\.\d{8}"),
        ("second derivative of mean motion", 45, 52, _EXPONENTIAL),
        ("drag term", 54, 61, _EXPONENTIAL),
        ("ephemeris type", 63, 63, r"[ \d]"),
        ("element set number", 65, 68, r" *\d*"),
    ),
    "2": (
        ("catalogue number", 3, 7, _NUMBER),
        ("inclination", 9, 16, _ANGLE),
        ("right ascension of the node", 18, 25, _ANGLE),
        ("eccentricity", 27, 33, r" *\d+"),
        ("argument of perigee", 35, 42, _ANGLE),
        ("mean anomaly", 44, 51, _ANGLE),
        ("mean motion", 53, 63, r" ?\d+\.\d{8}"),
        ("revolution number", 64, 68, r" *\d*"),
    ),
}
_LAYOUTS = {
    which: [(name, first, last, re.compile(form, re.ASCII)) for name, first, last, form in fields]
    for which, fields in _FIELDS.items()
}
_BLANK_COLUMNS = {"1": (2, 9, 18, 33, 44, 53, 62, 64), "2": (2, 8, 17, 26, 34, 43, 52)}
_LONGEST_NAME = 24

_Line = tuple[int, str]


def read_tles(path: FilePath) -> list[ElementSet]:
    """Read every element set in a TLE or 3LE file, or among an observer's reports, in file order.

    A set with a wrong checksum is used, and one that is broken or that SGP4 rejects is left out. Each
    gives an :class:`~.InputWarning` with the file, line and cause.

    Raises
    ------
    InputError
        If the file cannot be read or has no usable set.
    """
    element_sets = []
    faults: list[InputError] = []
    doubts: list[InputWarning] = []
    for name, lines in _group(path):
        try:
            element_sets.append(_element_set(name, lines, path))
        except InputError as fault:
            faults.append(fault)
            doubts.append(InputWarning(f"{fault.cause}; left out", path, fault.line))
            continue
        for number, text in lines:
            digit = checksum(text)
            if text[68:69] != digit:
                cause = f"the checksum should be {digit} but is {text[68:69].strip() or 'missing'}"
                doubts.append(InputWarning(f"{cause}; the element set is used as it stands", path, number))
    if odd := [each for each in element_sets if each.line1[2] in "IO"]:
        cause = (
            f"{len(odd):,} catalogue number(s) start with I or O, which Alpha-5 does not use. They are "
            f"read as the sgp4 package means them: {odd[0].line1[2:7]} is {odd[0].number}"
        )
        doubts.append(InputWarning(cause, path))
    if not element_sets:
        if not faults:
            lack = "holds only reports" if holds_reports(read_head(path)) else "is empty"
            raise InputError(f"the file {lack}; expected two-line element sets", path)
        raise InputError(f"no usable element set in the file: {faults[0].cause}", path, faults[0].line)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return element_sets


def reported_element_sets(path: FilePath) -> list[ElementSet]:
    """The element sets in a file of observations, if it is one of reports. A broken one only warns."""
    if not (holds_reports(read_head(path)) and any(_group(path))):
        return []
    try:
        return read_tles(path)
    except InputError as error:
        warn(error.cause, path, error.line)
        return []


def _which(text: str) -> str:
    """'1' or '2' for a line of elements, and '' for any other, such as the name '1 KUNS-PF'."""
    is_elements = len(text) > _LONGEST_NAME or text[2:7].isdigit()
    return text[0] if text[:2] in ("1 ", "2 ") and is_elements else ""


def _group(path: FilePath) -> Iterator[tuple[str, list[_Line]]]:
    """Each set's name and two lines. A line that belongs to no pair comes alone."""
    numbers, texts = content(lines := read_lines(path))
    if holds_reports(read_head(path)):
        found = sort_lines(lines).element_sets
        numbers, texts = [number for number, _ in found], [text for _, text in found]
    texts = [text.strip() for text in texts]
    kinds = [*map(_which, texts), ""]
    index = 0
    while index < len(texts):
        name = ""
        if not kinds[index] and kinds[index + 1] == "1":
            name = texts[index].removeprefix("0 ").strip()
            index += 1
        end = index + (2 if kinds[index : index + 2] == ["1", "2"] else 1)
        yield name, list(zip(numbers[index:end], texts[index:end], strict=True))
        index = end


def _element_set(name: str, lines: list[_Line], path: FilePath) -> ElementSet:
    if len(lines) == 1:
        number, text = lines[0]
        causes = {
            "1": "line 1 of an element set has no line 2 after it",
            "2": "line 2 of an element set has no line 1 before it",
            "": f"{quote(text)} is not part of a two-line element set",
        }
        raise InputError(causes[_which(text)], path, number)
    checked = []
    try:
        for number, text in lines:  # noqa: B007 (the handler reports the line reached)
            checked.append(_checked(text.upper()))
        first, second = checked
        if first[2:7] != second[2:7]:
            raise ValueError(f"line 1 is for object {first[2:7]} but line 2 is for {second[2:7]}")
        number = lines[0][0]
        return ElementSet(first, second, name=name)
    except ValueError as error:
        raise InputError(str(error), path, number) from None


def _checked(text: str) -> str:
    """A line whose fields are all sound, with the blanks that stand for zeros filled in.

    The parser of ``sgp4`` takes any text without complaint, and misreads some blanks.
    """
    if len(text) < 68 or text[69:70].strip():
        raise ValueError(f"a line of an element set has 69 characters, but this has {len(text)}")
    which = text[0]
    for name, first, last, form in _LAYOUTS[which]:
        if not form.fullmatch(text, first - 1, last):
            raise ValueError(
                f"the {name} (columns {first}-{last}) cannot be read from {text[first - 1 : last]!r}"
            )
    for column in _BLANK_COLUMNS[which]:
        if text[column - 1] != " ":
            raise ValueError(f"column {column} must be blank, not {text[column - 1]!r}")
    text = _zero_filled(text[:69], 2, 7)
    if which == "2":
        for name, first, last, _ in _LAYOUTS["2"][1:6]:
            limit = 180 if name == "inclination" else 360
            if name != "eccentricity" and float(text[first - 1 : last]) > limit:
                raise ValueError(f"the {name} must be at most {limit} degrees, not {text[first - 1 : last]}")
        return _zero_filled(text, 26, 33)
    text = _zero_filled(text, 20, 23)
    # Some sources carry the last day of a year on into the first of the next.
    if not 0 <= int(text[20:23]) <= 366 + calendar.isleap(2000 + int(text[18:20])):
        raise ValueError(f"the epoch's day of the year cannot be {text[20:23]}")
    if text[62] == "4":
        raise ValueError("ephemeris type 4 holds SGP4-XP elements, which SGP4 cannot use")
    for start in (45, 54):
        text = _zero_filled(_zero_filled(text, start, start + 5), start + 6, start + 7)
        if text[start + 5] == " ":
            text = f"{text[: start + 5]}+{text[start + 6 :]}"
    return text


def _zero_filled(text: str, start: int, end: int) -> str:
    return text[:start] + text[start:end].replace(" ", "0") + text[end:]
