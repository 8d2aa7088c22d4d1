"""What the scenarios of several papers share."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import plotly.graph_objects as go
from stonesoup.deleter.base import Deleter
from stonesoup.initiator.base import Initiator
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from stonesoup_ssa import default_registry
from stonesoup_ssa.astro import (
    EARTH_ROTATION_RATE,
    MU_EARTH,
    gcrs_to_itrs,
    join_state,
    propagate_kepler,
    to_seconds,
)
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.tracking import Problem


def build(name: str, *args: Any, **kwargs: Any) -> Any:
    """An instance of a registered component."""
    return default_registry().get("component", name)(*args, **kwargs)


def recipe(name: str, problem: Problem, **overrides: Any) -> Any:
    """The tracker of a registered recipe."""
    return default_registry().get("tracker", name)(problem, **overrides)


def scan_times(start: datetime, interval_s: float, count: int) -> list[datetime]:
    return [start + timedelta(seconds=interval_s * scan) for scan in range(count)]


def priors(names: Sequence[str], means: Any, sigmas: Array, time: datetime) -> dict[str, GaussianState]:
    """A prior for each name, with independent errors."""
    return {name: GaussianState(means[at], np.diag(sigmas**2), time) for at, name in enumerate(names)}


def by_time(path: Any, rows: slice = slice(None)) -> dict[datetime, Array]:
    """The last state that a path or track holds for each time."""
    return {each.timestamp: np.asarray(each.state_vector, dtype=float)[rows, 0] for each in path.states}


def curves(title: str, lines: Mapping[str, tuple[Any, Any]], across: str, up: str, **layout: Any) -> Any:
    """A figure with a line for each tracker."""
    traces = [go.Scatter(x=x, y=y, name=name, mode="lines") for name, (x, y) in lines.items()]
    return go.Figure(traces).update_layout(title=title, xaxis_title=across, yaxis_title=up, **layout)


def path(name: str, states: Sequence[Array] | Array, times: Sequence[datetime]) -> GroundTruthPath:
    """A true path, from a state for each time."""
    return GroundTruthPath([GroundTruthState(*each) for each in zip(states, times, strict=True)], id=name)


def two_body_path(name: str, state: Array, times: Sequence[datetime]) -> GroundTruthPath:
    """A true path, from the state at its first time."""
    seconds = [(time - times[0]).total_seconds() for time in times]
    return path(name, propagate_kepler(np.tile(state, (len(times), 1)), seconds), times)


def geostationary(longitude: float, time: datetime) -> Array:
    """The state of an object that stands still above a longitude."""
    radius = (MU_EARTH / EARTH_ROTATION_RATE**2) ** (1 / 3)
    cos, sin = np.cos(longitude), np.sin(longitude)
    fixed = radius * np.array([[cos, sin, 0], EARTH_ROTATION_RATE * np.array([-sin, cos, 0])])
    return join_state(*fixed @ gcrs_to_itrs([to_seconds(time)])[0])


class NoBirths(Initiator):
    """Starts no track."""

    def initiate(self, detections: Any, timestamp: datetime, **kwargs: Any) -> set[Track]:
        return set()


class NoDeaths(Deleter):
    """Ends no track."""

    def check_for_deletion(self, track: Track, **kwargs: Any) -> bool:
        return False
