"""The commands, as plain functions."""

from ._cluster import on_cluster
from ._demo import DemoResult, demo
from ._result import TrackResult
from ._run import run
from ._run_result import RunResult
from ._scenario import Outcome, Scenario, Simulation
from ._track import track
from ._tracklets import TrackletReader

__all__ = [
    "DemoResult",
    "Outcome",
    "RunResult",
    "Scenario",
    "Simulation",
    "TrackResult",
    "TrackletReader",
    "demo",
    "on_cluster",
    "run",
    "track",
]
