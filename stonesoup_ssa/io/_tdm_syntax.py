"""The segments and data records of a Tracking Data Message, in either of its two forms."""

import math
import re
import sys
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernel import Array
from ..errors import InputError
from ._ccsds import ccsds_seconds, kvn_lines, number, split_unit, time_fault, time_system
from ._ccsds_xml import walk_xml
from ._text import MAX_LINE_CHARACTERS, FilePath, broken, quote, read_head, read_text, warn

Entry = tuple[int, str, str | None]


def _words(plain: str, numbered: str = "") -> tuple[str, ...]:
    return (*plain.split(), *(f"{word}_{index}" for word in numbered.split() for index in range(1, 6)))


DATA_TYPES = _words(
    """ANGLE_1 ANGLE_2 RANGE DOPPLER_INSTANTANEOUS DOPPLER_INTEGRATED MAG CARRIER_POWER CLOCK_BIAS CLOCK_DRIFT
    DOPPLER_COUNT DOR PC_N0 PR_N0 PRESSURE RCS RECEIVE_FREQ RHUMIDITY STEC TEMPERATURE TROPO_DRY TROPO_WET
    VLBI_DELAY""",
    "RECEIVE_FREQ RECEIVE_PHASE_CT TRANSMIT_FREQ TRANSMIT_FREQ_RATE TRANSMIT_PHASE_CT",
)
_CODES = {name: code for code, name in enumerate(DATA_TYPES)}
_HEADER = _words("CREATION_DATE ORIGINATOR MESSAGE_ID CLASSIFICATION")
_NUMBERS = frozenset(
    _words(
        """TURNAROUND_NUMERATOR TURNAROUND_DENOMINATOR INTEGRATION_INTERVAL FREQ_OFFSET RANGE_MODULUS
        INTERPOLATION_DEGREE DOPPLER_COUNT_BIAS DOPPLER_COUNT_SCALE CORRECTION_ANGLE_1 CORRECTION_ANGLE_2
        CORRECTION_DOPPLER CORRECTION_MAG CORRECTION_RANGE CORRECTION_RCS CORRECTION_RECEIVE
        CORRECTION_TRANSMIT CORRECTION_ABERRATION_YEARLY CORRECTION_ABERRATION_DIURNAL""",
        "TRANSMIT_DELAY RECEIVE_DELAY",
    )
)
_METADATA = _NUMBERS.union(
    _words(
        """TRACK_ID DATA_TYPES TIME_SYSTEM START_TIME STOP_TIME MODE PATH PATH_1 PATH_2 TRANSMIT_BAND
        RECEIVE_BAND TIMETAG_REF INTEGRATION_REF RANGE_MODE RANGE_UNITS ANGLE_TYPE REFERENCE_FRAME
        INTERPOLATION DOPPLER_COUNT_ROLLOVER DATA_QUALITY CORRECTIONS_APPLIED""",
        "PARTICIPANT EPHEMERIS_NAME",
    )
)
_UNITS = {"ANGLE_1": "deg", "ANGLE_2": "deg", "DOPPLER_INSTANTANEOUS": "km/s", "DOPPLER_INTEGRATED": "km/s"}
_MARKERS = {"METADATA": "META_START", "/METADATA": "META_STOP", "DATA": "DATA_START", "/DATA": "DATA_STOP"}
_BLOCK = 20_000
_PIECE = 2**18
_PLAIN = b"\t\n" + bytes(range(0x20, 0x7F))


@dataclass(slots=True)
class Metadata:
    """A segment's keywords, the line of each, and the line on which they start."""

    line: int
    values: dict[str, str]
    lines: dict[str, int]


class MetadataList:
    """Every segment's metadata, as columns: an object for each would set off full garbage collections."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._values: list[dict[str, str]] = []
        self._lines: list[dict[str, int]] = []

    def append(self, metadata: Metadata) -> None:
        self._starts.append(metadata.line)
        self._values.append(metadata.values)
        self._lines.append(metadata.lines)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: int) -> Metadata:
        return Metadata(self._starts[index], self._values[index], self._lines[index])

    def __iter__(self) -> Iterator[Metadata]:
        return map(Metadata, self._starts, self._values, self._lines)


class Records(NamedTuple):
    """The data lines as columns. ``code`` indexes ``DATA_TYPES``, and ``value`` is as written."""

    line: NDArray[np.int32]
    segment: NDArray[np.int32]
    code: NDArray[np.int8]
    seconds: Array
    value: Array

    def take(self, rows: NDArray[np.bool_]) -> "Records":
        """The rows picked by a mask."""
        return self if rows.all() else Records._make(np.compress(rows, column) for column in self)


def parse_tdm(path: FilePath) -> tuple[MetadataList, Records]:
    """The metadata of each segment, and all data records that are not broken."""
    with closing(_pieces(path)) as pieces:
        opening = []
        for piece in pieces:
            opening.append(piece)
            if piece.strip():
                break
        is_xml = re.match(r"\s*<", "".join(opening)) is not None
        lines = chain.from_iterable(_blocks_of_lines(chain(opening, pieces), path, any_length=is_xml))
        return _Parser(path, _xml_entries(lines, path) if is_xml else kvn_lines(lines)).parse()


def _pieces(path: FilePath) -> Generator[str, None, None]:
    """The text, a few thousand whole lines at a time. A file that needs no tidying is never held whole."""
    read_head(path)  # Refuses what is not a readable file, or is too large.
    with open(path, "rb") as stream:
        if not any(data.translate(None, _PLAIN) for data in iter(partial(stream.read, _PIECE), b"")):
            stream.seek(0)
            while data := stream.read(_PIECE) + stream.readline():
                yield data.decode("latin-1").removesuffix("\n")
            return
    text, start = read_text(path), 0
    while start <= len(text):
        if (stop := text.find("\n", start + _PIECE)) < 0:
            stop = len(text)
        yield text[start:stop]
        start = stop + 1


def _blocks_of_lines(pieces: Iterable[str], path: FilePath, any_length: bool) -> Iterator[list[str]]:
    before = 0
    for piece in pieces:
        lines = piece.split("\n")
        if not any_length and len(longest := max(lines, key=len)) > MAX_LINE_CHARACTERS:
            cause = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            raise InputError(f"{cause}; check the file's line ends", path, before + lines.index(longest) + 1)
        yield lines
        before += len(lines)


class _Parser:
    def __init__(self, path: FilePath, entries: Iterator[Entry]) -> None:
        self.path, self.entries = path, entries
        self.segments = MetadataList()
        self.system = ""
        self.pending: tuple[list[int], list[int], list[int], list[str], list[str]] = ([], [], [], [], [])
        self.blocks: list[Records] = []

    def parse(self) -> tuple[MetadataList, Records]:
        versioned = False
        for line, key, value in self.entries:
            if key == "CCSDS_TDM_VERS":
                if not 1 <= number(value or "") < 3:
                    cause = f"TDM version {quote(value or '')} is not supported; use 1.0 or 2.0"
                    raise InputError(cause, self.path, line)
                versioned = True
            elif key == "META_START":
                if not versioned:
                    warn("CCSDS_TDM_VERS is missing, so the file was read as version 2.0", self.path, line)
                    versioned = True
                self._data(self._metadata(line))
            elif key not in _HEADER and (versioned or key in _CODES or key in _METADATA):
                raise InputError(f"expected META_START, but found {quote(key)}", self.path, line)
        if not self.segments:
            raise InputError("the message has no segment: META_START or <metadata> is missing", self.path)
        self._convert()
        return self.segments, Records(*map(np.concatenate, zip(*self.blocks, strict=True)))

    def _metadata(self, start: int) -> Metadata:
        values: dict[str, str] = {}
        lines: dict[str, int] = {}
        line = start
        for line, key, value in self.entries:
            if key == "META_STOP":
                break
            if value is None or key not in _METADATA:
                cause = f"expected a TDM metadata keyword with its value, or META_STOP, not {quote(key)}"
                raise InputError(cause, self.path, line)
            if key in _NUMBERS and math.isnan(number(value := split_unit(value)[0])):
                raise InputError(f"{key} must be a finite number, not {quote(value)}", self.path, line)
            key, value = sys.intern(key), sys.intern(value)
            if values.setdefault(key, value) != value:
                raise InputError(f"{key} is already on line {lines[key]}; remove one", self.path, line)
            lines[key] = line
        else:
            raise InputError("the file ends before META_STOP", self.path, line)
        for key in "TIME_SYSTEM", "PARTICIPANT_1":
            if key not in values:
                raise InputError(f"the metadata that start here have no {key}; add it", self.path, start)
        system = time_system(values["TIME_SYSTEM"], self.path, lines["TIME_SYSTEM"])
        if system != self.system and self.system:
            self._convert()
        self.system = system
        line, key, _ = next(self.entries, (line, "the end of the file", None))
        if key != "DATA_START":
            raise InputError(f"expected DATA_START, but found {quote(key)}", self.path, line)
        self.segments.append(Metadata(start, values, lines))
        return self.segments[-1]

    def _data(self, metadata: Metadata) -> None:
        lines, segments, codes, times, texts = self.pending
        segment, line = len(self.segments) - 1, metadata.line
        for line, key, value in self.entries:
            if value is None or key not in _CODES:
                if key == "DATA_STOP":
                    return
                if key in ("META_START", "CCSDS_TDM_VERS"):
                    raise InputError(f"expected DATA_STOP before {key}", self.path, line)
                broken(f"expected a TDM data keyword, a time and a value, not {quote(key)}", self.path, line)
                continue
            if value[-1:] == "]":
                value, unit = split_unit(value)
                proper = metadata.values.get("RANGE_UNITS", "km") if key == "RANGE" else _UNITS.get(key, unit)
                if unit.lower() != proper.lower():
                    broken(f"{key} must be in {proper}, not {quote(unit)}", self.path, line)
                    continue
            parts = value.rsplit(None, 1)
            if len(parts) != 2:
                broken(f"{key} needs a time and a value, but has {quote(value)}", self.path, line)
                continue
            if len(lines) >= _BLOCK:
                self._convert()
            lines.append(line)
            segments.append(segment)
            codes.append(_CODES[key])
            times.append(parts[0])
            texts.append(parts[1])
        if lines and lines[-1] == line:  # Its number may have lost digits.
            for column in self.pending:
                column.pop()
        self._convert()
        broken("the file ends before DATA_STOP, so it may have been cut short", self.path, line)

    def _convert(self) -> None:
        """Turn the pending texts into arrays, which take a fraction of the memory."""
        lines, segments, codes, times, texts = self.pending
        seconds = ccsds_seconds(times, self.system)
        values = np.fromiter(map(number, texts), float, len(texts))
        bad = np.isnan(seconds + values)
        for row in np.flatnonzero(bad).tolist():
            cause = f"{DATA_TYPES[codes[row]]} must end in a finite decimal number, not {quote(texts[row])}"
            if not math.isnan(values[row]):
                cause = time_fault(times[row], self.system)
            broken(cause, self.path, lines[row])
        line, segment, code = (
            np.array(lines, np.int32),
            np.array(segments, np.int32),
            np.array(codes, np.int8),
        )
        self.blocks.append(Records(line, segment, code, seconds, values).take(~bad))
        for column in self.pending:
            column.clear()


def _xml_entries(lines: Iterable[str], path: FilePath) -> Iterator[Entry]:
    """The entries that the same message would have as KVN. Other messages of an NDM are passed over."""
    inside, epoch = False, ""
    record: list[tuple[int, str, str]] | None = None
    for line, name, text, attributes in walk_xml(lines, path):
        if record is not None:
            if name == "/OBSERVATION":
                for line, name, text in record:
                    if epoch:
                        yield line, name, f"{epoch} {text}"
                    else:
                        broken("the observation must have one EPOCH", path, line)
                record = None
            elif name == "EPOCH" and not epoch:
                epoch = text or ""
            elif name != "COMMENT":
                unit = f" [{attributes['units']}]" if "units" in attributes else ""
                record.append((line, name, (text or "") + unit))
        elif name in ("TDM", "/TDM"):
            if inside := name == "TDM" and text is None:
                yield line, "CCSDS_TDM_VERS", attributes.get("version", "2.0")
        elif not inside:
            continue
        elif name == "OBSERVATION":
            record, epoch = [] if text is None else None, ""
        elif name in _MARKERS:
            yield line, _MARKERS[name], None
            if text is not None:
                yield line, _MARKERS["/" + name], None
        elif name.lstrip("/") not in ("COMMENT", "HEADER", "BODY", "SEGMENT"):
            yield line, name, text
