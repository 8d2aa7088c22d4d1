"""Give a tracker its tracklets, scan by scan."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.reader.base import DetectionReader

from ..io import Observations
from ._linker import TrackletLinker
from ._table import TrackletTable
from ._tracklet import Tracklet


class TrackletReader(DetectionReader):
    """Links observations into tracklets, and yields them scan by scan.

    A scan is the tracklets of one site that overlap in time, so that an object can be in it only once.
    """

    observations: Observations = Property(doc="The observations, in any order.")
    linker: TrackletLinker = Property(default_factory=TrackletLinker, doc="Makes the tracklets.")
    max_scan_s: float = Property(
        default=600.0, doc="The longest time between the starts of one scan's tracklets: about a low pass."
    )
    unconfirmed: bool = Property(
        default=True, doc="Whether to yield unconfirmed points, and the scans that hold nothing else."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        linked = list(self.linker.link(self.observations))
        self._hold(TrackletTable.of(linked, self.observations).with_scans(self.max_scan_s))

    @classmethod
    def _linked(cls, table: TrackletTable, linker: TrackletLinker, unconfirmed: bool) -> "TrackletReader":
        """A reader of tracklets that the linker has already made."""
        reader = cls.__new__(cls)
        DetectionReader.__init__(reader, table.observations, linker, unconfirmed=unconfirmed)
        reader._hold(table)
        return reader

    def _hold(self, table: TrackletTable) -> None:
        #: Every tracklet.
        self.tracklets: list[Tracklet] = list(table)
        #: The observations, with the noise that long tracklets showed where that exceeds what was stated.
        self.weighted = table.observations
        #: Each scan's time and tracklets, in order of time.
        self.scans = table.scans()

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, set[Tracklet]]]:
        """Yield each scan's time and tracklets."""
        for time, tracklets in self.scans:
            if chosen := {each for each in tracklets if self.unconfirmed or not each.unconfirmed}:
                yield time, chosen
