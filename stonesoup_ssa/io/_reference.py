"""Precise orbits of calibration satellites, from SP3 or OEM files."""

import re
from collections import defaultdict

import numpy as np
from stonesoup.types.state import State

from .._kernel import Array
from ..astro import from_seconds, gcrs_to_itrs, join_state
from ..errors import InputError
from ..models import KnownOrbit
from ._catalogue import read_catalogue
from ._ccsds import ccsds_seconds, time_system
from ._text import FilePath, quote, read_head, read_lines

_SP3 = re.compile(r"#[a-d][PV]")
_POINTS = 9  # Of the polynomial that gives a velocity. GNSS orbits at 15 minutes need about this many.
_SPACING_S = 899.0  # States are kept about a quarter of an hour apart.
# Galileo's and QZSS's times follow GPS's to nanoseconds. Early versions leave the field as "ccc".
_AS_GPS = ("GAL", "QZS", "ccc", "")


def read_reference(path: FilePath) -> list[KnownOrbit]:
    """The GCRS states in an SP3 or OEM file, a quarter to half an hour apart.

    Raises
    ------
    InputError
        With the file, line and cause, if the file cannot be used.
    """
    head = read_head(path)
    if _SP3.match(head):
        return _read_sp3(path)
    if not re.search(r"CCSDS_OEM_VERS|<(\w+:)?oem\b", head, re.IGNORECASE):
        raise InputError("reference orbits must be in an SP3 or OEM file", path, 1)
    return [entry for entry in read_catalogue(path) if isinstance(entry, KnownOrbit)]


def _read_sp3(path: FilePath) -> list[KnownOrbit]:
    system, seconds, rows = "", np.nan, defaultdict(list)
    for number, line in enumerate(read_lines(path), 1):
        try:
            if line.startswith("%c") and not system:
                stated = line[9:12].strip()
                system = time_system("GPS" if stated in _AS_GPS else stated, path, number)
            elif line.startswith("* "):
                *fields, second = line[1:].split()
                text = "{:04}-{:02}-{:02}T{:02}:{:02}:{:011.8f}".format(*map(int, fields), float(second))
                seconds = ccsds_seconds([text], system or "GPS")[0]
            elif line.startswith("P"):
                position = [1e3 * float(line[start : start + 14]) for start in (4, 18, 32)]
                if len(line) < 46 or not np.isfinite([seconds, *position]).all():
                    raise ValueError(line)
                if any(position):  # Zeros stand for an absent position.
                    rows[line[1:4].strip()].append([seconds, *position])
        except InputError:
            raise
        except (ValueError, IndexError):
            cause = f"expected an SP3 epoch, or a position after a valid epoch, but found {quote(line)}"
            raise InputError(cause, path, number) from None
    try:
        orbits = [orbit for name, own in rows.items() for orbit in _states(name, np.array(own))]
    except ValueError as error:
        raise InputError(f"the positions must be Earth-fixed and in km: {error}", path) from None
    if not orbits:
        raise InputError(f"no satellite has {_POINTS} evenly spaced positions in a row", path)
    return orbits


def _states(name: str, rows: Array) -> list[KnownOrbit]:
    """States from rows of a time and an Earth-fixed position."""
    seconds, distinct = np.unique(rows[:, 0], return_index=True)
    if len(seconds) < _POINTS:
        return []
    positions = (gcrs_to_itrs(seconds).mT @ rows[distinct, 1:, None])[..., 0]
    kept = np.unique((seconds - seconds[0]) // _SPACING_S, return_index=True)[1]
    windows = np.clip(kept - _POINTS // 2, 0, len(seconds) - _POINTS)[:, None] + np.arange(_POINTS)
    step = np.median(np.diff(seconds))
    whole = np.diff(seconds[windows]).max(axis=1) < 2.5 * step
    kept, windows = kept[whole], windows[whole]
    powers = ((seconds[windows] - seconds[kept, None]) / step)[..., None] ** np.arange(_POINTS)
    states = join_state(positions[kept], np.linalg.solve(powers, positions[windows])[:, 1] / step)
    return [
        KnownOrbit(name, State(state, from_seconds(time)))
        for state, time in zip(states, seconds[kept].tolist(), strict=True)
    ]
