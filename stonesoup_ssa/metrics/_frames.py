"""Tracks and truths, rearranged by time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from stonesoup.types.state import State

from .._kernel import Array
from ..astro import as_utc


class Frame(NamedTuple):
    """What exists at one time: indices of the paths, their states and their positions."""

    owners: Array
    states: list[State]
    positions: Array


def states_by_time(path: Any) -> dict[datetime, State]:
    """The last state at each of a path's times, in naive UTC. A lone state stands for a path of one."""
    states = [path] if isinstance(path, State) else path.states
    if any(state.timestamp is None for state in states):
        raise ValueError("Metrics compare states by time: give every state a timestamp")
    return {as_utc(state.timestamp): state for state in states}


def mean_of(state: State) -> Array:
    """A state's vector, or the mean of its particles. Angles keep their types."""
    vector = np.asarray(state.state_vector)
    return vector[:, 0] if vector.shape[1] == 1 else np.asarray(state.mean)[:, 0]


def in_order(paths: Iterable[Any]) -> list[Any]:
    """The paths that have states, sorted by content, since a set has no order and ids may be random."""

    def key(path: Any) -> tuple[Any, ...]:
        states = states_by_time(path)
        vectors = np.concatenate([mean_of(state) for state in states.values()]).astype(float)
        return list(states), vectors.tobytes(), str(getattr(path, "id", ""))

    return sorted((path for path in paths if isinstance(path, State) or path.states), key=key)


def frames(
    tracks: Sequence[Any], truths: Sequence[Any], mapping: Sequence[int]
) -> dict[datetime, tuple[Frame, Frame]]:
    """The tracks and the truths at every time at which either has a state, in order of time."""
    found: dict[datetime, tuple[dict[int, State], ...]] = defaultdict(lambda: ({}, {}))
    for side, paths in enumerate((tracks, truths)):
        for index, path in enumerate(paths):
            for time, state in states_by_time(path).items():
                found[time][side][index] = state
    return {
        time: (_frame(found[time][0], mapping), _frame(found[time][1], mapping)) for time in sorted(found)
    }


def _frame(states: dict[int, State], mapping: Sequence[int]) -> Frame:
    rows = np.array(mapping)
    try:
        positions = np.array([mean_of(state)[rows] for state in states.values()], dtype=float)
    except IndexError:
        size = min(state.ndim for state in states.values())
        raise ValueError(
            f"mapping={tuple(mapping)} does not fit a state of {size} components: give the indices of "
            "position, such as mapping=(0, 2) for [x, vx, y, vy]"
        ) from None
    return Frame(np.array(list(states), dtype=int), list(states.values()), positions.reshape(-1, len(rows)))
