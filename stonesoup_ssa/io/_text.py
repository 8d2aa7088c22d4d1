"""The one place where the bytes of an input file become lines of text."""

import codecs
import gzip
import os
import re
import stat
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import InputError, InputWarning

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 2**29
MAX_LINE_CHARACTERS = 100_000

_HEAD_BYTES = 32768
_CHUNK_BYTES = 2**22
_GZIP = b"\x1f\x8b"
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = {
    _GZIP: "a file that was gzipped twice: unpack it",
    b"\xfd7zXZ": "an xz file: unpack it",
    b"\x28\xb5\x2f\xfd": "a Zstandard file: unpack it",
    b"PK\x03\x04": "a zip file or a workbook: save it as text",
}
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# A spreadsheet's error value in the first cell is a broken row, not a comment.
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)[,;\t]")
_skipped: ContextVar[list[InputError] | None] = ContextVar("skipped", default=None)


@contextmanager
def skipping_broken_lines() -> Iterator[list[InputError]]:
    """Within this context, readers leave broken lines out instead of stopping at the first.

    A fault of a whole file, such as a missing column or an ambiguous date, still raises.

    Yields
    ------
    list of InputError
        Grows by one error, with its file, line and cause, for each line that is left out.
    """
    skipped: list[InputError] = []
    token = _skipped.set(skipped)
    try:
        yield skipped
    finally:
        _skipped.reset(token)


def broken(cause: str, path: FilePath, line: int | None) -> None:
    """Report a broken line. If this returns, the caller leaves the line out and goes on.

    Raises
    ------
    InputError
        Unless called within :func:`skipping_broken_lines`.
    """
    error = InputError(cause, path, line)
    skipped = _skipped.get()
    if skipped is None:
        raise error from None
    skipped.append(error)


def read_head(path: FilePath) -> str:
    """The start of a file, decoded, from which its format can be told."""
    data = _read_bytes(path, _HEAD_BYTES)
    return _tidy(data.decode(_encoding(data), errors="replace"), path)


def read_lines(path: FilePath) -> list[str]:
    """Every line of a text file, without line ends."""
    text = read_text(path)
    lines = text.split("\n")
    # JSON and XML are often served as a single line.
    if max(map(len, lines)) > MAX_LINE_CHARACTERS and not re.match(r"\s*[\[{<]", text):
        number = next(number for number, line in enumerate(lines, 1) if len(line) > MAX_LINE_CHARACTERS)
        cause = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
        raise InputError(f"{cause}; check the file's line ends", path, number)
    return lines


def read_text(path: FilePath) -> str:
    """The whole of a text file, gzipped or not, with plain line ends."""
    data = _read_bytes(path, -1)
    encoding = _encoding(data)
    try:
        return _tidy(data.decode(encoding), path)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
    if encoding != "utf-8":
        raise InputError(f"the {encoding.upper()} text is damaged; save the file as UTF-8", path, line)
    text = _tidy(data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), path)
    warn("this is not UTF-8, so the file was read as Windows-1252; save it as UTF-8", path, line)
    return text


def content(lines: list[str]) -> tuple[list[int], list[str]]:
    """The line numbers and text of the lines that are neither blank nor comments."""
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if (text := line.lstrip()) and (text[0] != "#" or _SPREADSHEET_ERROR.match(text))
    ]
    return numbers, [lines[number - 1] for number in numbers]


def warn(cause: str, path: FilePath, line: int | None = None) -> None:
    """Issue an :class:`InputWarning`."""
    warnings.warn(InputWarning(cause, path, line), stacklevel=3)


def quote(text: str) -> str:
    """A piece of input, made fit to show in a message."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def _read_bytes(path: FilePath, size: int) -> bytes:
    try:
        mode = os.stat(path).st_mode
        if stat.S_ISREG(mode):
            data = _read_regular(path, size)
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short; fetch the file again", path) from None
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be read: {getattr(error, 'strerror', error)}", path) from None
    if stat.S_ISDIR(mode):
        raise InputError("this is a folder; name the files in it", path)
    if not stat.S_ISREG(mode):
        raise InputError("this is a pipe or a device; save its content to a file", path)
    for magic, description in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"expected text, but this is {description} first", path)
    return data


def _read_regular(path: FilePath, size: int) -> bytes:
    too_large = f"larger than the limit of {MAX_FILE_BYTES / 2**20:g} MiB; split it into several files"
    if os.path.getsize(path) > MAX_FILE_BYTES:
        raise InputError(f"the file is {too_large}", path)
    with open(path, "rb") as stream:
        if not stream.peek(2).startswith(_GZIP):
            return stream.read(size)
        with gzip.open(stream) as unpacked:
            if size < 0:
                # Measured before it is kept, so that a refusal takes no memory.
                while unpacked.read(_CHUNK_BYTES):
                    if unpacked.tell() > MAX_FILE_BYTES:
                        raise InputError(f"unpacked, the file is {too_large}", path)
                unpacked.seek(0)
            return unpacked.read(size)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, mostly-ASCII UTF-16 shows as a zero in every other byte.
    start = data[:256]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _tidy(text: str, path: FilePath) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.removesuffix("\n").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z.
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"expected text, but found binary data ({control[0]!r})", path, line)
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    return text
