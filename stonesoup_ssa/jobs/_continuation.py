"""What one night's run hands on to the next, and what it must not count twice."""

import warnings
from collections.abc import Iterable

import numpy as np
from stonesoup.types.state import GaussianState

from .._kernel import Array
from .._pipeline._names import name_order
from ..astro import DAY
from ..errors import InputWarning
from ..io import ObservationKind, Observations
from ..models import Catalogue, KnownOrbit
from ..tracklets._table import TrackletTable

_WAIT_S = 3 * DAY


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


def unlinked_rows(observations: Observations, tracklets: TrackletTable, assigned: Array) -> Array:
    """The points of the recent tracklets that have no track, and may find a partner another night."""
    latest = observations.seconds.max(initial=-np.inf)
    built_in = observations.kind < len(ObservationKind)
    if count := np.count_nonzero(~built_in & ~assigned):
        cause = (
            f"{count} observation(s) of a plugin's kind joined no track, and unlinked.tdm cannot hold them: "
            "associations.csv gives their lines"
        )
        warnings.warn(InputWarning(cause), stacklevel=3)
    waiting = built_in[tracklets.first_rows] & ~tracklets.unconfirmed & ~assigned[tracklets.first_rows]
    waiting &= observations.seconds[tracklets.last_rows] > latest - _WAIT_S
    return np.sort(tracklets.points.rows[waiting[tracklets.points.owner]])
