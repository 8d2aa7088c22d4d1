"""Global nearest neighbour association on the gated pairs alone."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from stonesoup.base import Property
from stonesoup.dataassociator.base import DataAssociator
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.track import Track

from ..numerics import assign
from ._batch import sort_detections, sort_tracks
from ._hypothesiser import ScreeningHypothesiser


class SparseGNN(DataAssociator):
    """The most likely one-to-one assignment of detections to tracks."""

    hypothesiser: ScreeningHypothesiser = Property(doc="Gates and scores the pairs.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not hasattr(self.hypothesiser, "hypothesise_all"):
            raise TypeError(
                f"SparseGNN needs a ScreeningHypothesiser, not a {type(self.hypothesiser).__name__}. For "
                "any other hypothesiser of tracks, use GNNWith2DAssignment"
            )

    def associate(
        self, tracks: set[Track], detections: set[Detection], timestamp: datetime, **kwargs: Any
    ) -> dict[Track, SingleHypothesis]:
        """A hypothesis for every track, as Stone Soup's trackers expect."""
        ordered = sort_tracks(tracks)
        detected = self.associate_detected(ordered, detections)
        missed = [track for track in ordered if track not in detected]
        return detected | dict(zip(missed, self.hypothesiser.missed(missed, timestamp), strict=True))

    def associate_detected(
        self, tracks: list[Track], detections: Iterable[Detection]
    ) -> dict[Track, SingleHypothesis]:
        """Hypotheses for the tracks that get a detection. The others are not even predicted."""
        track, detection, hypotheses, ratios = self.hypothesiser.hypothesise_all(
            tracks, sort_detections(detections)
        )
        return {tracks[track[pair]]: hypotheses[pair] for pair in assign(track, detection, -ratios)}
