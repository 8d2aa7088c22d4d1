"""Checks of the numbers that models and sensors are given."""

import math
from numbers import Real
from typing import Any

from ._mistakes import doubt_degrees


def require(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> None:
    """Insist on a finite number from ``low``, or ``above`` it, to ``high``."""
    number = float(value) if isinstance(value, float | Real) else math.nan
    if not (math.isfinite(number) and low <= number <= high) or (above and number == low):
        limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
        limits += [f"at most {high:g}"] if high < math.inf else []
        wanted = ", ".join(filter(None, ["a finite number", " and ".join(limits)]))
        raise ValueError(f"{name} must be {wanted}, not {value!r}")
    if name.endswith("_deg"):
        doubt_degrees(name, number)
