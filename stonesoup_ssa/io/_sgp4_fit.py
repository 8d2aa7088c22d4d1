"""SGP4 element sets fitted to orbits, for software that takes nothing else."""

import itertools
import math
import re
import warnings
import zlib
from bisect import bisect_left
from collections.abc import Sequence
from copy import copy
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from .._division import divided, slices
from .._kernel import Array
from ..astro import (
    DAY,
    EARTH_RADIUS,
    POSITION,
    as_utc,
    teme_to_gcrs,
    to_equinoctial,
    to_seconds_array,
)
from ..errors import InputWarning
from ..models import ElementSet, KnownOrbit, OrbitTransitionModel, PreciseTransitionModel, stack_vectors
from ..numerics import groups
from ._mean_elements import MeanElements, make_element_set, nearest_tle_epoch
from ._sgp4_solver import classical, solve

_SAMPLES = 53  # in a day. It is prime, so that no orbit is always sampled at the same few places.
_BATCH = 250  # Orbits in a piece of work.
_PATH_ACCURACY_M = 300.0  # A third of SGP4's own error, which adds a twentieth to it.
_WORST_KM = 25.0  # Chosen: the miss above which a fit is refused.
_ANALYST_NUMBERS = (range(80_000, 90_000), range(270_000, 340_000))


def fit_element_sets(
    orbits: Sequence[KnownOrbit], transition_model: OrbitTransitionModel
) -> list[ElementSet]:
    """Fit SGP4 elements, by least squares, to each orbit as the model moves it over the following day.

    A :class:`~.PreciseTransitionModel` moves each with its own coefficients, if it has any.
    An orbit whose name is a catalogue number keeps it. Any other gets an analyst number that none in
    the list has: 80000 + N for ``new-N``, if that is free. An orbit that SGP4 cannot follow to 25 km is
    left out with an :class:`~.InputWarning`. Each set takes its orbit's object name and designator.
    """
    numbers = _numbers([orbit.name for orbit in orbits])

    def arguments(part: slice) -> tuple[Any, ...]:
        own = [each.parameters.coefficients if each.parameters else [np.nan] * 3 for each in orbits[part]]
        times = [as_utc(each.state.timestamp) for each in orbits[part]]
        labels = [
            (each.name, numbers.get(each.name), each.object_name, each.designator) for each in orbits[part]
        ]
        return (
            stack_vectors([each.state for each in orbits[part]]),
            np.array(own),
            times,
            labels,
            transition_model,
        )

    return [each for own in divided(_fit, slices(len(orbits), _BATCH), arguments) for each in own]


def _fit(
    states: Array, coefficients: Array, times: list[datetime], labels: list[Any], model: OrbitTransitionModel
) -> list[ElementSet]:
    epochs = [nearest_tle_epoch(time) for time in times]
    days, paths = _paths(states, coefficients, to_seconds_array(times), to_seconds_array(epochs), model)
    since_1950 = np.array([(epoch - datetime(1949, 12, 31)) / timedelta(days=1) for epoch in epochs])
    bound: Any = np.isfinite(to_equinoctial(paths)).all(axis=(1, 2))
    worst, unknowns = np.zeros(len(paths)), np.zeros((len(paths), 7))
    if bound.any():
        worst[bound], unknowns[bound] = solve(since_1950[bound], days[bound], paths[bound])
    elements = classical(unknowns) * [1 / math.tau, 1, *[180 / math.pi] * 4, 1]
    element_sets = []
    for row, (name, number, title, designator) in enumerate(labels):
        try:
            if number is None:
                raise ValueError("every analyst number is taken")
            if not bound[row]:
                raise ValueError("its orbit meets the Earth, or leaves it, within a day")
            if not worst[row] <= _WORST_KM:
                raise ValueError(f"SGP4 cannot follow its orbit to within {_WORST_KM:g} km for a day")
            given = number, title or name, epochs[row], MeanElements(*elements[row].tolist())
            element_sets.append(make_element_set(*given, exact=False, designator=designator))
        except ValueError as error:
            warnings.warn(InputWarning(f"{name!r} gets no element set: {error}"), stacklevel=2)
    return element_sets


def _numbers(names: Sequence[str]) -> dict[str, int]:
    numbers = {name: int(name) for name in names if re.fullmatch(r"[1-9]\d{0,8}", name, re.ASCII)}
    taken = set(numbers.values())
    pool = [*itertools.chain(*_ANALYST_NUMBERS)]
    for name in names:
        match = re.fullmatch(r"new-([1-9]\d{0,4})", name, re.ASCII)
        if match and int(match[1]) < len(pool) and pool[int(match[1])] not in taken:
            numbers[name] = pool[int(match[1])]
    taken.update(numbers.values())
    # The rest start from a place that depends only on the name, well above the usual new objects.
    free = [number for number in pool if number not in taken]
    for name in sorted(set(names) - set(numbers))[: len(free)]:
        wanted = 85_000 + zlib.crc32(name.encode(errors="replace")) % 5000
        numbers[name] = free.pop(bisect_left(free, wanted) % len(free))
    return numbers


def _paths(
    states: Array, coefficients: Array, start: Array, epochs: Array, model: OrbitTransitionModel
) -> tuple[Array, Array]:
    """Times (N, M) in days over the day after each epoch, and TEME states there. NaN once an orbit is lost.

    Between the day's ends all orbits use one grid of times, so that they share the work on frames and forces.
    """
    step = DAY / _SAMPLES
    ticks = np.floor(epochs / step).astype(int)[:, None] + np.arange(_SAMPLES + 2)
    times = np.c_[epochs, step * ticks[:, 1:-1], epochs + DAY]
    if isinstance(model, PreciseTransitionModel):
        times = np.maximum(times, start[:, None])  # A TLE's epoch may be rounded to before the state's.
        paths = _coarser(model).with_coefficients(coefficients)._path(states, start, times)
    else:
        paths = _stepped(states, start.copy(), ticks, times, model)
    in_teme = (teme_to_gcrs(times).mT @ paths.reshape(*times.shape, 3, 2)).reshape(paths.shape)
    return (times - epochs[:, None]) / DAY, in_teme


def _coarser(model: PreciseTransitionModel) -> PreciseTransitionModel:
    model = copy(model)
    model.accuracy_m = max(model.accuracy_m, _PATH_ACCURACY_M)
    return model


def _stepped(states: Array, start: Array, ticks: Array, times: Array, model: OrbitTransitionModel) -> Array:
    """The states at those times from a model that gives no ephemeris, a tick of the grid at a time."""
    paths = np.full((*times.shape, 6), np.nan)
    for samples in groups(ticks.ravel()):
        orbit, index = np.divmod(samples, times.shape[1])
        alive = np.linalg.norm(states[orbit, POSITION], axis=1) > EARTH_RADIUS
        orbit, index = orbit[alive], index[alive]
        if len(orbit):
            end = times[orbit, index]
            paths[orbit, index] = states[orbit] = _move(states[orbit], start[orbit], end, model)
            start[orbit] = end
    return paths


def _move(states: Array, start: Array, end: Array, model: OrbitTransitionModel) -> Array:
    """Those that share the commonest times go as one group, with neighbours in height together."""
    together = (start == np.median(start)) & (end == np.median(end))
    pool, moved = np.flatnonzero(together), np.empty_like(states)
    if len(pool):
        pool = pool[np.argsort(np.linalg.norm(states[pool, POSITION], axis=1))]
        moved[pool] = model.propagate(states[None, pool], start[pool[:1]], end[pool[:1]])[0]
    if not together.all():
        moved[~together] = model.propagate(states[~together, None], start[~together], end[~together])[:, 0]
    return moved
