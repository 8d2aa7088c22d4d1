"""Our own tracks.csv, read back as a catalogue."""

import re

import numpy as np
from stonesoup.types.state import GaussianState

from ..astro import from_seconds
from ..errors import InputError
from ..models import KnownOrbit
from ._orbit_messages import INTERLEAVED
from ._table import Table
from ._text import FilePath
from ._times import parse_times

#: The version of the files in an output folder.
FORMAT_VERSION = 1

_AXES = ("x", "y", "z", "vx", "vy", "vz")
STATE_COLUMNS = ["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]
COVARIANCE_COLUMNS = [f"cov_{first}_{second}" for at, first in enumerate(_AXES) for second in _AXES[at:]]
_REQUIRED = ["track", "epoch", *STATE_COLUMNS, *COVARIANCE_COLUMNS]


def recognises_tracks(head: str) -> bool:
    return bool(
        re.search(r"\bvx_m_s\b", head, re.IGNORECASE) and re.search(r"\btrack\b", head, re.IGNORECASE)
    )


def _table(path: FilePath) -> Table:
    table = Table(
        path, [*_REQUIRED, "format_version", "last_new_number"], {}, ",".join(_REQUIRED[:8]) + ",..."
    )
    for row in np.flatnonzero(table.numbers("format_version") > FORMAT_VERSION)[:1].tolist():
        cause = f"this is format version {table.texts('format_version')[row]}, and this release reads up to "
        raise table.error(row, f"{cause}{FORMAT_VERSION}: upgrade stonesoup-ssa")
    table.require(_REQUIRED)
    return table


def read_tracks(path: FilePath) -> tuple[list[KnownOrbit], int]:
    """The tracks of an earlier run, and the highest N of any ``new-N`` that it knew of.

    A broken row is an error, since its object would otherwise be lost.
    """
    table = _table(path)
    values = np.column_stack([table.numbers(name) for name in _REQUIRED[2:]])
    seconds, orbits = parse_times(table.texts("epoch"), path, table.lines), []
    upper, order = np.triu_indices(6), INTERLEAVED
    for row, name in enumerate(table.texts("track")):
        if len(empty := np.flatnonzero(np.isnan(values[row]))):
            raise table.error(row, f"{_REQUIRED[2 + empty[0]]} is empty")
        covar = np.zeros((6, 6))
        covar[upper] = covar.T[upper] = values[row, 6:]
        state = GaussianState(values[row, :6][order], covar[np.ix_(order, order)], from_seconds(seconds[row]))
        try:
            orbits.append(KnownOrbit(re.sub(r"^'(?=\s*[=+@#-])", "", name), state))
        except ValueError as error:
            advice = "; if a spreadsheet rounded its digits, use the original file" * (
                "definite" in str(error)
            )
            raise InputError(f"{error}{advice}", path, table.lines[row]) from None
    return orbits, int(np.nanmax(table.numbers("last_new_number", 0, 1e15), initial=0))
