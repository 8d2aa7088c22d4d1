"""Warn where a catalogue does not suit the observations that it is given with."""

import warnings

import numpy as np

from .._kernel import Array
from ..astro import DAY, to_seconds_array
from ..errors import InputWarning
from ..models import Catalogue, KnownOrbit
from ._observations import Observations


def warn_if_stale(catalogue: Catalogue, observations: Observations) -> None:
    days = np.unique(observations.seconds // DAY) * DAY
    if catalogue.names and len(days) and not any(len(catalogue.current(day)) for day in days):
        cause = f"no catalogue entry lies within {catalogue.max_age_days:g} days of an observation"
        warnings.warn(InputWarning(cause), stacklevel=4)


def warn_if_counted_twice(earlier: list[KnownOrbit], observations: Observations, labels: Array) -> None:
    """An earlier run's orbit is dated by its last observation, which shows when that is given again."""
    if not earlier:
        return
    seen = set(zip(labels.tolist(), np.round(observations.seconds, 3).tolist(), strict=True))
    epochs = np.round(to_seconds_array([orbit.state.timestamp for orbit in earlier]), 3).tolist()
    if again := [each.name for each, at in zip(earlier, epochs, strict=True) if (each.name, at) in seen]:
        cause = (
            f"{len(again)} orbit(s) of an earlier tracks.csv, such as {again[0]!r}, already hold some of "
            "these observations, so their covariances are now too small: give the tracks.csv from before them"
        )
        warnings.warn(InputWarning(cause), stacklevel=4)
