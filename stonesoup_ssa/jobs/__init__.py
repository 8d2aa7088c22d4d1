"""The commands, as plain functions."""

from .._cluster import on_cluster
from ..studies import Outcome, RunResult, Scenario, Simulation
from ..tracklets import TrackletReader
from ._demo import DemoResult, demo
from ._fit import FitResult, fit
from ._predict import predict
from ._result import TrackResult
from ._run import run
from ._track import track

__all__ = [
    "DemoResult",
    "FitResult",
    "Outcome",
    "RunResult",
    "Scenario",
    "Simulation",
    "TrackResult",
    "TrackletReader",
    "demo",
    "fit",
    "on_cluster",
    "predict",
    "run",
    "track",
]
