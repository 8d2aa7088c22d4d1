"""Recognise the wrong unit in a file, and say how to mend it."""

import math
import warnings
from typing import Any

import numpy as np

from .._kernel import Array
from ..astro import POSITION, VELOCITY
from ..errors import InputError, InputWarning
from ..models._mistakes import FARTHEST_M, KILOMETRES, LOWEST_M, is_bound_orbit

METRES = "looks like metres: divide by 1000"


def is_too_large(state: Array) -> bool:
    """Whether one state is an orbit in metres that was read as kilometres."""
    return is_bound_orbit(state[POSITION].tolist(), state[VELOCITY].tolist(), 1e-3, 1e-3)


def column_advice(unit: str, value: float, low: float, high: float) -> str:
    """What to add to the refusal of a file's value. ``unit`` ends with its unit, which the limits share."""
    if unit.endswith(("km", "km_s", "km/s", "kms", "kmps")) and low <= value / 1e3 <= high:
        return f"; that {METRES}"
    if unit.endswith(("rad", "radians")) and abs(value) <= 360:
        return "; that looks like degrees: end the column's name with _deg"
    return ""


def check_file(path: Any, angles: Array, ranges: Array, rates: Array) -> None:
    """Check a file's (N, 2) angles, and its ranges and range rates, as a whole and in SI units."""
    causes = []
    typical = float(np.median(ranges)) if len(ranges) else math.nan
    if typical > FARTHEST_M:
        raise InputError(f"the typical range is {typical / 1e3:g} km, beyond the Moon; that {METRES}", path)
    if typical > 1e3 * LOWEST_M:
        causes.append(f"the typical range is over 100,000 km; that {METRES}")
    if typical < LOWEST_M:
        causes.append(f"the typical range is under 100 km; if the column is in metres, it {KILOMETRES}")
    if len(rates) and np.median(np.abs(rates)) > 12e3:
        causes.append(f"the typical range rate is over 12 km/s; that {METRES}")
    if len(angles) > 2:
        longitudes, latitudes = np.degrees(angles).T
        if (np.abs(latitudes) <= math.pi / 2).all() and (np.abs((longitudes + 180) % 360 - 180) <= 6.3).all():
            causes.append("every angle is so small that it looks like radians: if so, multiply by 57.29578")
    for cause in causes:
        warnings.warn(InputWarning(cause, path), stacklevel=3)
