"""CelesTrak's space-weather files, in their CSV and fixed-width forms."""

import codecs
import csv
import gzip
import math
import re
import zlib
from collections.abc import Iterator
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from stonesoup_ssa._kernel import Array
from stonesoup_ssa.errors import InputError

FIRST_DATE = np.datetime64("2000-01-01")
# The columns of the result: days from FIRST_DATE, observed F10.7, its centred mean, daily Ap, kind of row.
DATE, FLUX, MEAN_FLUX, AP, KIND = range(5)
WIDTH = 5
OBSERVED, DAILY, MONTHLY = range(3)

_FilePath: TypeAlias = str | PathLike[str]
_Lines: TypeAlias = list[tuple[int, str]]
_Record: TypeAlias = tuple[int, list[str], int]  # line, the texts of the first four columns, kind

_MAX_BYTES = 2**26  # twenty times SW-All
_CSV_COLUMNS = "DATE", "F10.7_OBS", "F10.7_OBS_CENTER81", "AP_AVG", "F10.7_DATA_TYPE"
_CSV_KINDS = {"OBS": OBSERVED, "INT": OBSERVED, "PRD": DAILY, "PRM": MONTHLY}
_SECTIONS = {"OBSERVED": OBSERVED, "DAILY_PREDICTED": DAILY, "MONTHLY_PREDICTED": MONTHLY}
# From the FORMAT line of the text form.
_TEXT_COLUMNS = slice(0, 10), slice(112, 118), slice(118, 124), slice(78, 82)
_TEXT_WIDTH = 130
_EXPECTED = "expected CelesTrak's SW-All or SW-Last5Years, as CSV or text"
_DATE = re.compile(r"(\d{4})[-/ ] ?(\d\d?)[-/ ] ?(\d\d?)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?")
_FIRST_ORDINAL = date(2000, 1, 1).toordinal()


def read_celestrak(path: _FilePath) -> Array:
    """A file's rows (N, WIDTH) in order of date. A monthly forecast's Ap may be NaN."""
    lines = [
        (number, line.rstrip())
        for number, line in enumerate(re.split(r"\r*\n|\r", _text(path)), 1)
        if line.strip(" \t,;\x1a") and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise InputError(f"the file is empty; {_EXPECTED}", path)
    fixed = any(line.upper().split()[:1] == ["BEGIN"] for _, line in lines)
    rows: dict[float, list[float]] = {}
    for number, texts, kind in (_text_records if fixed else _csv_records)(lines, path):
        try:
            row = _row(texts, kind)
        except ValueError as error:
            raise InputError(str(error), path, number) from None
        # The first monthly forecast can fall on a day that has a better row.
        other = rows.setdefault(row[DATE], row)
        if kind < other[KIND]:
            rows[row[DATE]] = row
        elif kind == other[KIND] and row != other:
            raise InputError(f"{texts[DATE]} appears twice, with different values", path, number)
    if not rows:
        raise InputError(f"the file has no rows of data; {_EXPECTED}", path)
    return np.array(sorted(rows.values()))


def _text(path: _FilePath) -> str:
    try:
        if not Path(path).is_file():
            raise InputError("this is not a file" if Path(path).exists() else "no such file", path)
        with open(path, "rb") as stream:
            packed = stream.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=stream) if packed else stream).read(_MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short; fetch the file again", path) from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}", path) from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"the file is larger than {_MAX_BYTES >> 20} MiB; {_EXPECTED}", path)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments can hold anything but ASCII. Elsewhere, a replaced byte fails as a number would.
    return data.decode("utf-16" if wide else "utf-8", errors="replace").replace("\ufeff", "")


def _csv_records(lines: _Lines, path: _FilePath) -> Iterator[_Record]:
    delimiter = max(",;\t", key=lines[0][1].count)

    def cells(number: int, line: str) -> list[str]:
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
        except csv.Error:
            raise InputError(f"this is not a line of CSV; {_EXPECTED}", path, number) from None

    header = [name.upper() for name in cells(*lines[0])]
    if missing := [name for name in _CSV_COLUMNS if header.count(name) != 1]:
        raise InputError(f"the header needs one each of {', '.join(missing)}; {_EXPECTED}", path, lines[0][0])
    columns = [header.index(name) for name in _CSV_COLUMNS]
    for number, line in lines[1:]:
        row = cells(number, line)
        if [name.upper() for name in row] == header:  # two files, joined
            continue
        if len(row) < len(header) or any(row[len(header) :]):
            raise InputError(f"expected {len(header)} fields, but found {len(row)}", path, number)
        *texts, kind = (row[column] for column in columns)
        if kind.upper() not in _CSV_KINDS:
            raise InputError(f"F10.7_DATA_TYPE must be OBS, INT, PRD or PRM, not {kind[:20]!r}", path, number)
        yield number, texts, _CSV_KINDS[kind.upper()]


def _text_records(lines: _Lines, path: _FilePath) -> Iterator[_Record]:
    section = None
    for number, line in lines:
        word, _, name = " ".join(line.upper().split()).partition(" ")
        if word == "BEGIN" and section is None:
            if name not in _SECTIONS:
                raise InputError(f"the section {name[:40]!r} is unknown; {_EXPECTED}", path, number)
            section = name
        elif word == "END" and name == section:
            section = None
        elif section is not None:
            if len(line) != _TEXT_WIDTH:
                cause = f"expected END {section} or a row of {_TEXT_WIDTH} characters, but found {len(line)}"
                raise InputError(f"{cause}; {_EXPECTED}", path, number)
            yield number, [line[column].strip() for column in _TEXT_COLUMNS], _SECTIONS[section]
        elif word[:1].isdigit():
            raise InputError("this row lies outside any BEGIN and END", path, number)
    if section is not None:
        raise InputError(f"the file stops before END {section}; fetch it again", path, lines[-1][0])


def _row(texts: list[str], kind: int) -> list[float]:
    try:
        match = _DATE.fullmatch(texts[DATE])
        day = date(*map(int, match.groups())) if match else None
    except ValueError:
        day = None
    if day is None or not 1900 <= day.year < 2300:
        raise ValueError(f"expected a date such as 2024-05-11, not {texts[DATE][:40]!r}")
    return [
        day.toordinal() - _FIRST_ORDINAL,
        # The ranges are well wide of the record, bursts included. Ap ends at 400 by definition.
        _number(texts[FLUX], "the observed F10.7", 30, 9999),
        _number(texts[MEAN_FLUX], "the 81-day mean of F10.7", 30, 500),
        math.nan if kind == MONTHLY and not texts[AP] else _number(texts[AP], "the daily Ap", 0, 400),
        kind,
    ]


def _number(text: str, name: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ValueError(f"{name} must be a number from {low} to {high}, not {text[:20]!r}")
    return value
