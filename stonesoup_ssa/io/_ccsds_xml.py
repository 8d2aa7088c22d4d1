"""A streaming walk through the XML form of a CCSDS message."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NoReturn
from xml.parsers import expat

from ..errors import InputError
from ._text import FilePath

MAX_DEPTH = 32
"""How deep elements may nest. The standard's own go seven deep."""

Event = tuple[int, str, str | None, Mapping[str, str]]

_LINES_AT_ONCE = 2000
# Few events are then alive at a time, which spares the garbage collector half of the work.
_CHARACTERS_AT_ONCE = 4096


def has_element(head: str, name: str) -> bool:
    """Whether text is XML with an element or a document type of this name, in any namespace or case."""
    pattern = rf"<(?:[\w.-]{{1,40}}:|!DOCTYPE\s+)?{name}[\s>/]"
    return head.lstrip().startswith("<") and re.search(pattern, head, re.IGNORECASE) is not None


def walk_xml(lines: Iterable[str], path: FilePath) -> Iterator[Event]:
    """The elements of a document as ``(line, name, text, attributes)``, in order.

    Names lose their namespace and are put in capitals. An element without children comes once, with its
    trimmed text. One with children comes before them as ``NAME`` and after them as ``/NAME``, both with the
    text None.

    Raises
    ------
    InputError
        If the XML is broken, nests deeper than ``MAX_DEPTH`` or has a document type declaration. Without
        one there are no entities to expand or fetch.
    """
    parser = expat.ParserCreate("utf-8")  # The text is decoded already, whatever it declares.
    parser.buffer_text = True
    events: list[Event] = []
    texts: list[str] = []
    names: dict[str, str] = {}
    opened: tuple[int, str, None, Mapping[str, str]] | None = None
    depth = blank = 0

    def refuse(cause: str) -> NoReturn:
        raise InputError(cause, path, parser.CurrentLineNumber + blank)

    def start(tag: str, attributes: Mapping[str, str]) -> None:
        nonlocal opened, depth
        if opened:
            events.append(opened)
        depth += 1
        if depth > MAX_DEPTH:
            refuse(f"the XML nests more than {MAX_DEPTH} elements deep, which no CCSDS message does")
        if tag not in names:
            names[tag] = tag.rpartition(":")[2].upper()
        opened = (parser.CurrentLineNumber + blank, names[tag], None, attributes)
        texts.clear()

    def end(tag: str) -> None:
        nonlocal opened, depth
        depth -= 1
        if opened:
            events.append((opened[0], opened[1], "".join(texts).strip(), opened[3]))
            opened = None
        else:
            events.append((parser.CurrentLineNumber + blank, "/" + names[tag], None, {}))

    def doctype(*_: object) -> None:
        refuse("XML with a DOCTYPE or entities is not read; remove the <!DOCTYPE ...> declaration")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = texts.append
    parser.StartDoctypeDeclHandler = doctype

    remaining = iter(lines)
    first = ""
    for line in remaining:  # XML allows nothing before its declaration, but people leave blank lines.
        if first := line.lstrip():
            break
        blank += 1
    batch, size = [first], _CHARACTERS_AT_ONCE
    try:
        while batch:
            text = "\n".join(batch) + "\n"
            offset = 0
            while offset < len(text):
                parser.Parse(text[offset : offset + size])
                offset += size
                # Expat scans an unfinished token again with each piece, so a long one gets longer pieces.
                size = _CHARACTERS_AT_ONCE if events else min(2 * size, 1 << 30)
                yield from events
                events.clear()
            batch = list(islice(remaining, max(_LINES_AT_ONCE, size // 64)))
        last = parser.CurrentLineNumber
        parser.Parse("", True)
    except expat.ExpatError as error:
        yield from events
        line_number = error.lineno if batch else max(min(error.lineno, last - 1), 1)
        cause = expat.ErrorString(error.code) if batch else "the file ends too soon"
        raise InputError(f"the XML is broken: {cause}", path, line_number + blank) from None
    yield from events
