"""The seeds that sensors and simulators are given."""

from zlib import crc32

import numpy as np

Seed = int | np.random.Generator | None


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
