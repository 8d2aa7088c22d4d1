"""Take new tracks from any Stone Soup initiator."""

import warnings
from collections import deque
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from stonesoup.initiator.base import Initiator
from stonesoup.predictor.base import Predictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate

from ..astro import as_utc
from ..errors import InputWarning
from ..tracklets import Tracklet
from ._batch import predict_many, sort_tracks

#: The key of a new track's metadata under which an initiator may say how surely its target exists.
INITIAL_EXISTENCE = "initial_existence"
_LEAST_SCANS = 64  # Chosen to outlast a tentative track.


class TrackStarter:
    """Runs initiators for a tracker of Gaussians, and gives a new track the states of the scans it missed.

    It remembers the times of the last 64 scans, and of all within the longest ``max_gap`` of the initiators
    and of ``methods``. An initiator that is None is left out.
    """

    def __init__(self, initiators: Sequence[Initiator | None], methods: Sequence[Any] = ()) -> None:
        self.initiators = [each for each in initiators if each is not None]
        for each in self.initiators:
            if not hasattr(each, "initiate"):
                raise TypeError(
                    f"initiator must be a Stone Soup Initiator, not a {type(each).__name__}. Wrap an "
                    "InitiationMethod in a PairInitiator"
                )
            methods = [*methods, *getattr(each, "initiation_methods", ())]
        self._span = max((each.max_gap for each in methods), default=timedelta(0))
        self._times: deque[datetime] = deque()
        self._said = False

    def add_scan(self, time: datetime) -> None:
        """Record a scan's time."""
        if not self._times or as_utc(time) > as_utc(self._times[-1]):
            self._times.append(time)
        while len(self._times) > _LEAST_SCANS and as_utc(time) - as_utc(self._times[0]) > self._span:
            self._times.popleft()

    def filled(self, states: Sequence[State], predictor: Predictor) -> list[State]:
        """The states, with a prediction at each scan that falls between two of them."""
        result = list(states[:1])
        for before, after in pairwise(states):
            start, end = as_utc(before.timestamp), as_utc(after.timestamp)
            times = [time for time in self._times if start < as_utc(time) < end]
            result += [*(predict_many(predictor, [before] * len(times), times) if times else ()), after]
        return result

    def start(self, detections: set[Detection], time: datetime) -> list[tuple[Track, float | None]]:
        """New tracks of Gaussians, each with the probability that its target exists.

        That is its metadata ``initial_existence``, or else 1 if it has several states or names a catalogue
        object, or else None: one detection is only as likely a target as any other.
        """
        tracks: list[Track] = []
        for initiator in self.initiators:
            used = {getattr(getattr(each, "hypothesis", None), "measurement", None) for each in tracks}
            found = list(initiator.initiate(detections - used, time))
            for track in found:
                track.states[:] = map(_gaussian, track.states)
            tracks += sort_tracks(found)
        return [(track, track.metadata.get(INITIAL_EXISTENCE, _sure(track))) for track in tracks]

    def cannot_start(self, detections: Sequence[Detection], advice: str) -> None:
        """Warn, once, that a tracker which holds nothing has no way to start from these detections."""
        if detections and not (self._said or self.initiators or isinstance(detections[0], Tracklet)):
            self._said = True
            model = detections[0].measurement_model
            kind = "these detections" if model is None else f"detections by {type(model).__name__}"
            cause = f"The tracker holds no track, and cannot start one from {kind}. Give it priors, {advice}"
            warnings.warn(InputWarning(cause), stacklevel=3)


def _sure(track: Track) -> float | None:
    named = "catalogue_number" in track.metadata or "holding_track" in track.metadata
    return 1.0 if named or len(track) > 1 else None


def _gaussian(state: Any) -> GaussianState:
    """The state, or the moments of its particles, ensemble or mixture."""
    if GaussianState in type(state).__mro__:  # A mixture passes ``isinstance`` too.
        return state
    if not hasattr(state, "covar"):
        raise TypeError(
            f"The initiator made a {type(state).__name__}, which has no covariance: give it a GaussianState "
            "as its prior"
        )
    if isinstance(hypothesis := getattr(state, "hypothesis", None), SingleHypothesis):
        return GaussianStateUpdate(state.mean, state.covar, hypothesis, state.timestamp)
    return GaussianState(state.mean, state.covar, state.timestamp)
