"""Link single observations into tracklets, and reduce each to an attributable or a state."""

from ._linker import TrackletLinker
from ._reader import TrackletReader
from ._tracklet import Tracklet

__all__ = ["Tracklet", "TrackletLinker", "TrackletReader"]
