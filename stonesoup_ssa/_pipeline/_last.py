"""Each object's state at its last observation."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from .._division import divided, slices
from ..errors import InputWarning
from ..models import KnownOrbit, OrbitTransitionModel
from ..od import FORCE_PARAMETERS
from ..od._arc import Arc
from ..od._prediction import advance
from ..tracklets._tracklet import table_of

_AT_ONCE = 2000


def last_states(orbits: Mapping[str, list[Track]], dynamics: OrbitTransitionModel) -> dict[str, KnownOrbit]:
    """Each object's state at its last point. An orbit that ended underground or unbound is no result."""
    names = list(orbits)

    def arguments(part: slice) -> tuple[Any, ...]:
        return [_last(name, Arc.of(orbits[name][-1])) for name in names[part]], dynamics

    return {
        each.name: each for own in divided(_advanced, slices(len(names), _AT_ONCE), arguments) for each in own
    }


def _last(name: str, arc: Arc) -> tuple[Any, ...]:
    ends = (table.seconds[each.rows[-1]] for each in arc.detections if (table := table_of(each)) is not None)
    end = max([arc.seconds[-1], *ends])
    state = arc.states[-1], arc.covars[-1], arc.detections[-1].timestamp
    return name, state, arc.metadata.get(FORCE_PARAMETERS), end


def _advanced(lasts: list[tuple[Any, ...]], dynamics: OrbitTransitionModel) -> list[KnownOrbit]:
    known, ends, result = [], [], []
    for name, state, parameters, end in lasts:
        with _left_out(name):
            known.append(KnownOrbit(name, GaussianState(*state), parameters))
            ends.append(end)
    for orbit, moved in zip(known, advance(known, np.array(ends), dynamics), strict=True):
        with _left_out(orbit.name):
            result.append(KnownOrbit(orbit.name, *moved))
    return result


@contextmanager
def _left_out(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        warnings.warn(InputWarning(f"the fit of {name} failed, and is left out: {error}"), stacklevel=5)
