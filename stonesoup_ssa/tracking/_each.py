"""Ask a hypothesiser track by track, where a subclass has changed what it would say."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.track import Track

from .._kernel import Array


class Hypothesised(NamedTuple):
    """Each track's prediction if missed, and for each pair its indices, prediction and log odds on a miss."""

    missed: list[Prediction]
    state: Array
    detection: Array
    predictions: list[Prediction]
    log_odds: Array


def _log_weight(hypothesis: SingleHypothesis) -> float:
    if hasattr(hypothesis, "distance"):
        return -float(hypothesis.distance)
    return float(getattr(hypothesis.probability, "log_value", None) or np.log(float(hypothesis.probability)))


def hypothesise_each(
    hypothesiser: Any,
    tracks: Sequence[Track],
    scan: set[Detection],
    ordered: Sequence[Detection],
    timestamp: datetime,
) -> Hypothesised:
    """Call ``hypothesise`` on each track with a scan, whose detections are indexed as in ``ordered``."""
    place = {detection: index for index, detection in enumerate(ordered)}
    missed, pairs, predictions, odds = [], [], [], []
    for row, track in enumerate(tracks):
        hypotheses = list(hypothesiser.hypothesise(track, scan, timestamp))
        if (miss := next((each for each in hypotheses if not each), None)) is None:
            raise ValueError(f"{type(hypothesiser).__name__}.hypothesise must return a missed detection too")
        missed.append(miss.prediction)
        for each in filter(None, hypotheses):
            if (ratio := _log_weight(each) - _log_weight(miss)) > -np.inf:
                pairs.append((row, place[each.measurement]))
                predictions.append(each.prediction)
                odds.append(ratio)
    state, detection = np.array(pairs, dtype=int).reshape(-1, 2).T
    return Hypothesised(missed, state, detection, predictions, np.array(odds))
