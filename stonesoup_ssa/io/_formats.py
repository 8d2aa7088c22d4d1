"""Reading observation files whose format is told from their content."""

import os
from collections.abc import Iterable, Mapping, Sequence

from ..errors import InputError
from ..models import Site
from ._ades import ADESReader
from ._csv import CSVObservationReader
from ._kinds import MeasurementKind
from ._mpc import MPCReader
from ._observations import Observations
from ._reader import ObservationReader
from ._tdm import TDMReader
from ._text import FilePath, content, quote, read_head, warn
from ._uk import ReportReader

_READERS = (TDMReader, ADESReader, CSVObservationReader, ReportReader, MPCReader)


def read_observations(
    paths: FilePath | Iterable[FilePath],
    sites: Mapping[str, Site],
    readers: Iterable[type[ObservationReader]] = _READERS,
    kinds: Iterable[MeasurementKind] = (),
) -> Observations:
    """Read observation files into one table.

    .. rubric:: Text and CSV conventions

    All files:

    - UTF-8, UTF-16 or, with a byte-order mark, UTF-32. Anything else is read as Windows-1252, with a warning.
    - Any line end. Blank lines and lines that start with ``#`` are skipped, but count in line numbers.
    - Gzip is recognised from content. Other archives, pipes and files with binary data in them are refused.
    - No-break spaces count as spaces, and ``−`` as a minus sign.

    CSV files:

    - Cells are separated by commas, semicolons, tabs or ``|``. A comma may be the decimal mark (within
      quotes, if it is also the separator), but a file may use only one mark.
    - Thousands may be grouped where that is beyond doubt: ``1 234,5``, ``1.234,5`` or ``1,234.5``.
    - Columns come in any order. Case and punctuation in the header do not matter: ``RA (deg)`` is ``ra_deg``.
      A title may stand above it.

    .. rubric:: Limits

    **Limit: value**

    - File size, both as stored and unpacked: 512 MiB
    - Line length, except in JSON and XML: 100,000 characters
    - Lines of title above a CSV header: 19

    Parameters
    ----------
    paths : path or iterable of paths
        The files, in any mix of formats. One that is named twice is read once, with a warning.
    sites : dict of str to Site
        The sites that the files may name, as :func:`read_sites` gives them.
    readers : iterable of ObservationReader subclasses
        The formats to try. The first that recognises a file's content reads it.
    kinds : iterable of MeasurementKind
        Further kinds of measurement. Each reader that has a property ``kinds`` is given them.

    Raises
    ------
    InputError
        With the file, line and cause, if a file cannot be used.
    """
    readers, kinds = tuple(dict.fromkeys(readers)), tuple(kinds)
    tables: dict[str, Observations] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        reader = _choose(path, readers)
        if (real_path := os.path.realpath(path)) in tables:
            warn("this file is named more than once, and was read once", path)
        else:
            settings = {"kinds": kinds} if kinds and "kinds" in reader.properties else {}
            tables[real_path] = reader(path=path, sites=sites, **settings).read()
    return Observations.concatenate(tables.values())


def _choose(path: FilePath, readers: Sequence[type[ObservationReader]]) -> type[ObservationReader]:
    head = read_head(path)
    for reader in readers:
        if reader.recognises(head):
            return reader
    expected = "; or ".join(reader.description or f"what {reader.__name__} reads" for reader in readers)
    numbers, lines = content(head.split("\n"))
    if not lines:
        raise InputError(f"the file is empty; expected {expected}", path)
    raise InputError(f"{quote(lines[0])} starts no known format; expected {expected}", path, numbers[0])
