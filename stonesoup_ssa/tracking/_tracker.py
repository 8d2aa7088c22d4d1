"""A multi-target tracker that leaves undetected tracks alone."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any, Self

from stonesoup.base import Property
from stonesoup.dataassociator.base import DataAssociator
from stonesoup.deleter.base import Deleter
from stonesoup.initiator.base import Initiator
from stonesoup.reader.base import DetectionReader
from stonesoup.tracker.base import Tracker
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track
from stonesoup.updater.base import Updater

from .._overrides import stands_in
from ._batch import sort_tracks, update_many
from ._composition import check_parts
from ._history import forget_states, last_update
from ._starter import TrackStarter


class ScanTracker(Tracker):
    """Base of trackers that implement ``update_tracker``, and feed it their detector's scans."""

    detector: DetectionReader = Property(doc="Yields the scans. May be None for ``update_tracker``.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._scans: Iterator[tuple[datetime, set[Detection]]] | None = None
        self._scans_read = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_scans": None}

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[datetime, set[Track]]:
        if self._scans is None:
            if self.detector is None:
                raise AttributeError("This tracker has no detector: give it one, or call update_tracker")
            self._scans = islice(self.detector, self._scans_read, None)  # A copy starts its detector again.
        scan = next(self._scans)
        self._scans_read += 1
        return self.update_tracker(*scan)

    @abstractmethod
    def update_tracker(self, time: datetime, detections: set[Detection]) -> tuple[datetime, set[Track]]:
        """Take in one scan, and return its time and the tracks now held."""


class SparseTracker(ScanTracker):
    """Stone Soup's ``MultiTargetTracker``, for scans that see a small part of what is tracked.

    A track gains a state only when it is detected, unless ``predict_missed`` is set, so with
    :class:`SparseGNN` the cost of a scan hardly depends on the tracks that are elsewhere. The deleter
    is asked before association, and is told the scan's time.
    """

    data_associator: DataAssociator = Property(doc="Gives each track at most one detection.")
    updater: Updater = Property(doc="Updates the tracks that were detected.")
    initiator: Initiator | None = Property(default=None, doc="Starts tracks on the detections left over.")
    deleter: Deleter | None = Property(default=None, doc="Ends tracks.")
    initial_tracks: Sequence[Track] = Property(default=(), doc="Tracks that exist before the first scan.")
    predict_missed: bool = Property(default=False, doc="Whether an undetected track gains its prediction.")
    keep_history: bool = Property(
        default=True,
        doc="Whether a track keeps all its states. Turn it off for an endless stream: a track then keeps its "
        "last state or, for the sake of a deleter, those from its last update on.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        parts = {name: getattr(self, name) for name in ("data_associator", "updater", "initiator", "deleter")}
        check_parts(type(self), parts, MultiTargetTracker)
        self._tracks: list[Track] = sort_tracks(self.initial_tracks)
        self._starter = TrackStarter([], getattr(self.initiator, "initiation_methods", ()))

    @property
    def tracks(self) -> set[Track]:
        """The tracks now held."""
        return set(self._tracks)

    def update_tracker(self, time: datetime, detections: set[Detection]) -> tuple[datetime, set[Track]]:
        """Take in one scan, and return its time and the tracks now held."""
        if self.deleter is not None:
            ended = self.deleter.delete_tracks(self.tracks, timestamp=time)
            self._tracks = [track for track in self._tracks if track not in ended]
        self._starter.add_scan(time)
        if not self.predict_missed and stands_in(self.data_associator, "associate_detected", "associate"):
            hypotheses = self.data_associator.associate_detected(self._tracks, detections)
        else:
            hypotheses = self.data_associator.associate(self.tracks, detections, time)
        detected = {track: hypothesis for track, hypothesis in hypotheses.items() if hypothesis}
        for track, update in zip(detected, update_many(self.updater, list(detected.values())), strict=True):
            track.append(update)
        for track, hypothesis in hypotheses.items():
            if self.predict_missed and not hypothesis:
                track.append(hypothesis.prediction)
        if self.initiator is not None:
            unused = set(detections) - {hypothesis.measurement for hypothesis in detected.values()}
            self._tracks += [
                self._filled(each) for each in sort_tracks(self.initiator.initiate(unused, time))
            ]
        for track in () if self.keep_history else self._tracks:
            forget_states(track, len(track) - 1 if self.deleter is None else last_update(track) or 0)
        return time, self.tracks

    def _filled(self, track: Track) -> Track:
        """A new track, with its predictions for the scans that fell between its first sightings."""
        predictor = getattr(getattr(self.data_associator, "hypothesiser", None), "predictor", None)
        if self.predict_missed and predictor is not None:
            for index, state in enumerate(self._starter.filled(track.states, predictor)):
                if track.states[index] is not state:
                    track.states.insert(index, state)
                    track.metadatas.insert(index, dict(track.metadatas[index - 1]))
        return track
