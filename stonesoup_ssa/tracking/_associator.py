"""Global nearest neighbour association on the gated pairs alone."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from stonesoup.base import Property
from stonesoup.dataassociator.base import DataAssociator
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.track import Track

from .._overrides import stands_in
from ..numerics import assign
from ._batch import sort_detections, sort_tracks
from ._each import hypothesise_each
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
        if not self._batched and stands_in(self, SparseGNN, "associate_detected"):
            return self._one_by_one(ordered, detections, timestamp)
        detected = self.associate_detected(ordered, detections)
        missed = [track for track in ordered if track not in detected]
        return detected | dict(zip(missed, self.hypothesiser.missed(missed, timestamp), strict=True))

    def associate_detected(
        self, tracks: list[Track], detections: Iterable[Detection]
    ) -> dict[Track, SingleHypothesis]:
        """Hypotheses for the tracks that get a detection. The others are not even predicted."""
        ordered = sort_detections(detections)
        if ordered and not self._batched:
            scan = detections if isinstance(detections, set) else set(ordered)
            return {
                t: each for t, each in self._one_by_one(tracks, scan, ordered[-1].timestamp).items() if each
            }
        track, detection, hypotheses, ratios = self.hypothesiser.hypothesise_all(tracks, ordered)
        return {tracks[track[pair]]: hypotheses[pair] for pair in assign(track, detection, -ratios)}

    @property
    def _batched(self) -> bool:
        return stands_in(self.hypothesiser, "hypothesise_all", "hypothesise")

    def _one_by_one(
        self, tracks: list[Track], detections: set[Detection], timestamp: datetime
    ) -> dict[Track, SingleHypothesis]:
        """The same assignment, from the hypotheses that ``hypothesise`` gives each track."""
        ordered = sort_detections(detections)
        said = hypothesise_each(self.hypothesiser, tracks, detections, ordered, timestamp)
        chosen = {
            t: SingleHypothesis(each, MissedDetection(timestamp=timestamp))
            for t, each in zip(tracks, said.missed, strict=True)
        }
        for pair in assign(said.state, said.detection, -said.log_odds):
            chosen[tracks[said.state[pair]]] = SingleHypothesis(
                said.predictions[pair], ordered[said.detection[pair]]
            )
        return chosen
