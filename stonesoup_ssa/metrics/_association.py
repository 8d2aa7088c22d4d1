"""Whether detections ended up on the right tracks."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import datetime
from math import nan
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.metricgenerator.base import MetricManager
from stonesoup.types.detection import CompositeDetection, Detection
from stonesoup.types.hypothesis import CompositeHypothesis
from stonesoup.types.metric import TimeRangeMetric
from stonesoup.types.state import State
from stonesoup.types.track import Track

from ..astro import as_utc
from ..numerics import assign
from ._generator import PositionGenerator

#: What a detection shares with its copies: the time and the values.
_Mark = tuple[datetime, bytes]


class AssociationAccuracy(PositionGenerator):
    """Gives ``association_accuracy`` and ``association_purity`` for the whole run.

    Accuracy is the share of true detections that lie on their object's own track. An object has one: the
    track with its id, or else the one from the one-to-one assignment that gets most detections right.

    Purity is the share of the detections on tracks, clutter included, that come from their track's origin:
    the object with its id, or else the one that gave it most detections. So breaking a track in two costs
    accuracy but not purity.

    Detections are recognised by time and values, so the tracker may be given copies. Of several hypotheses
    in one update, the most probable counts.
    """

    detections_key: str = Property(default="detections", doc="The manager's key for the detections.")
    generator_name: str = Property(default="association", doc="The key of the results in the manager.")

    def compute_metric(self, manager: MetricManager, **kwargs: Any) -> list[TimeRangeMetric]:
        tracks, truths = self._data(manager, self.tracks_key), self._data(manager, self.truths_key)
        origins = _origins(self._data(manager, self.detections_key), truths)
        names = {truth.id for truth in truths}.union(*origins.values())
        taken = names & {track.id for track in tracks}
        columns = {name: index for index, name in enumerate(names)}
        own: dict[Hashable, int] = {}
        offers = []
        assigned = pure = 0
        for row, track in enumerate(tracks):
            marks = _marks_on(track)
            counts = Counter(name for mark in marks for name in origins.get(mark, ()))
            assigned += len(marks)
            if track.id in taken:
                pure += counts[track.id]
                own[track.id] = max(counts[track.id], own.get(track.id, 0))
            else:
                pure += max(counts.values(), default=0)
                offers += [(row, columns[name], count) for name, count in counts.items() if name not in taken]
        rows, objects, gains = np.array(offers, dtype=int).reshape(-1, 3).T
        right = sum(own.values()) + gains[assign(rows, objects, -gains)].sum()
        total = sum(map(len, origins.values()))
        values = {
            "association_accuracy": right / total if total else nan,
            "association_purity": pure / assigned if assigned else nan,
        }
        return self._totals({time for time, _ in origins}, values)


def _mark(detection: Detection) -> _Mark:
    values = np.asarray(detection.state_vector, dtype=float)
    return detection.timestamp and as_utc(detection.timestamp), values.tobytes()


def _parts(detection: Detection) -> Sequence[Detection]:
    return detection.sub_states if isinstance(detection, CompositeDetection) else [detection]


def _origins(detections: list[Detection], truths: list[Any]) -> dict[_Mark, set[Hashable]]:
    """The ids of the objects behind each detection. There are none for clutter."""
    # A stock sensor that is handed states rather than paths records the state as the origin.
    paths = {id(state): truth for truth in truths for state in truth.states}
    origins: dict[_Mark, set[Hashable]] = defaultdict(set)
    for detection in detections:
        for part in _parts(detection):
            names = origins[_mark(part)]
            origin = getattr(part, "groundtruth_path", getattr(detection, "groundtruth_path", None))
            if isinstance(origin, State) and id(origin) not in paths:
                raise ValueError("A detection's groundtruth_path is a state of no truth: set it to the path")
            if origin is not None:
                names.add(paths.get(id(origin), origin).id)
    return origins


def _marks_on(track: Track) -> set[_Mark]:
    """Updates that follow each other at one time all count. One that redoes an earlier one replaces it."""
    hypotheses = {}
    for state in track.states:
        if (hypothesis := getattr(state, "hypothesis", None)) is not None:
            first = next(iter(hypothesis), None) if isinstance(hypothesis, Sequence) else hypothesis
            hypotheses[state.timestamp, id(getattr(first, "prediction", None))] = hypothesis
    return {mark for hypothesis in hypotheses.values() for mark in _marks_in(hypothesis)}


def _marks_in(hypothesis: Any) -> Iterator[_Mark]:
    if isinstance(hypothesis, CompositeHypothesis):
        for part in hypothesis.sub_hypotheses:
            yield from _marks_in(part)
    elif isinstance(hypothesis, Sequence):
        ranked = [(getattr(each, "weight", 0), list(_marks_in(each))) for each in hypothesis]
        yield from max(ranked, default=(0, []))[1]
    elif hypothesis and hasattr(hypothesis, "measurement"):
        yield from map(_mark, _parts(hypothesis.measurement))
