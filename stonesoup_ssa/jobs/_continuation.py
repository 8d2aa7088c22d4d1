"""What one night's run hands on to the next, and what it must not count twice."""

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import DAY
from ..errors import InputWarning
from ..io import ObservationKind, Observations
from ..models import Catalogue, KnownOrbit
from ..tracklets import Tracklet

_WAIT_S = 3 * DAY


def new_number(name: str) -> int:
    """N for ``new-N``, and otherwise 0."""
    match = re.fullmatch(r"new-([0-9]{1,15})", name)
    return int(match[1]) if match else 0


def name_order(name: str) -> tuple[int, int, str]:
    """Catalogue numbers, then other names, then new objects."""
    if name.isascii() and name.isdigit():
        return 0, len(name), name
    return (2, new_number(name), name) if new_number(name) else (1, 0, name)


def unseen(catalogue: Catalogue, seen: Iterable[str]) -> dict[str, KnownOrbit]:
    """The latest orbit of each object that came with a covariance, and was not seen."""
    orbits = sorted(catalogue.known_orbits, key=lambda orbit: orbit.state.timestamp)
    latest = {orbit.name: orbit for orbit in orbits if isinstance(orbit.state, GaussianState)}
    return {name: latest[name] for name in sorted(latest.keys() - set(seen), key=name_order)}


def distinct(observations: Observations) -> tuple[Array, Array]:
    """The rows that are not repeats, in order, and where each row's original is among them.

    A repeat has the same site, time and kind, and the same values to a milliarcsecond or a centimetre.
    The values of a plugin's kind must be equal.
    """
    keys = observations.kind, np.round(observations.seconds, 5), observations.site
    order = np.lexsort((*np.nan_to_num(observations.values).T[::-1], *keys))
    table = observations.take(order)
    radar = np.isfinite(table.values[:, 2:3])
    tolerance = np.where(radar, [1e-2, 5e-9, 5e-9, 1e-4], 5e-9)
    tolerance[table.kind >= len(ObservationKind)] = 0.0
    same = (np.diff(table.site) == 0) & (np.diff(table.kind) == 0) & (np.abs(np.diff(table.seconds)) < 1e-5)
    same &= ~(np.abs(np.diff(table.values, axis=0)) > tolerance[1:]).any(axis=1)
    starts = np.flatnonzero(np.r_[True, ~same][: len(order)])
    original = np.empty(len(order), dtype=int)
    original[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(order)))
    rows, places = np.unique(original, return_inverse=True)
    return rows, places


def unlinked_rows(observations: Observations, tracklets: Sequence[Tracklet], assigned: Array) -> Array:
    """The points of the recent tracklets that have no track, and may find a partner another night."""
    latest = observations.seconds.max(initial=-np.inf)
    built_in = observations.kind < len(ObservationKind)
    if count := np.count_nonzero(~built_in & ~assigned):
        cause = (
            f"{count} observation(s) of a plugin's kind joined no track, and unlinked.tdm cannot hold them: "
            "associations.csv gives their lines"
        )
        warnings.warn(InputWarning(cause), stacklevel=3)
    waiting = [
        tracklet.rows
        for tracklet in tracklets
        if built_in[tracklet.rows[0]]
        and not (tracklet.unconfirmed or assigned[tracklet.rows[0]])
        and observations.seconds[tracklet.rows[-1]] > latest - _WAIT_S
    ]
    return np.array(sorted(row for rows in waiting for row in rows), dtype=int)
