"""Checks of the numbers and seeds that sensors and simulators are given."""

import math
from typing import Any
from zlib import crc32

import numpy as np

from ..models._limits import require

Seed = int | np.random.Generator | None


def within(owner: Any, name: str, low: float = -math.inf, high: float = math.inf) -> None:
    """Require a property to be a finite number from ``low`` to ``high``."""
    require(name, getattr(owner, name), low, high)


def positive(owner: Any, name: str, high: float = math.inf) -> None:
    """Require a property to be above zero, and no more than ``high``."""
    require(name, getattr(owner, name), 0, high, above=True)


def plain_seed(seed: Seed) -> int:
    """An integer that YAML can hold: the one given, or one drawn from a generator or from the system."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be an integer >= 0 or a numpy Generator, not {seed!r}")
    return int(seed)


def stream(seed: Seed, purpose: str) -> np.random.Generator:
    """A generator that is independent of those that the same seed gives for other purposes."""
    return np.random.default_rng([crc32(purpose.encode()), plain_seed(seed)])
