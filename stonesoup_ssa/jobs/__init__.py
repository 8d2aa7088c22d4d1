"""The commands, as plain functions."""

from ._demo import DemoResult, demo
from ._result import TrackResult
from ._track import track
from ._tracklets import TrackletReader

__all__ = ["DemoResult", "TrackResult", "TrackletReader", "demo", "track"]
