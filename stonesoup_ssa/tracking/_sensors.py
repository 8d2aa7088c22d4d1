"""Tell apart the sensors whose detections share a scan."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.base import Base
from stonesoup.types.detection import Detection

from ..tracklets import Tracklet
from ._batch import sort_detections

_PASSING = "seed", "timestamp"  # These say nothing of which sensor a model describes.
_NOT_GEOMETRY = "noise_covar", *_PASSING


def _value(item: Any, skip: tuple[str, ...] = ()) -> Hashable:
    """Something that is equal for models, or their properties, that are alike."""
    if isinstance(item, Base):
        return type(item), *(
            _value(getattr(item, name), skip) for name in type(item).properties if name not in skip
        )
    if isinstance(item, np.ndarray):
        return tuple(np.asarray(item, dtype=float).ravel().tolist())
    if isinstance(item, list | tuple):
        return tuple(_value(each, skip) for each in item)
    return float(item) if isinstance(item, Real) else item if isinstance(item, str) else None


class SensorSplitter:
    """Splits a scan into one for each sensor, since a target gives each sensor a detection of its own.

    A detection does not name its sensor, so its measurement model must. A sensor is the first of these that
    recurs, within the scan or from the last: the model itself, a model with the same properties, or one
    with the same properties but for its noise. So one sensor stays whole if it gives each detection its own
    model or its own noise. A scan that names its ``sensor`` stays whole, and so do tracklets.
    """

    def __init__(self) -> None:
        self._recent: set[Hashable] = set()

    def split(self, detections: set[Detection]) -> list[set[Detection]]:
        """The scans, in an order that depends only on the detections. There is always at least one."""
        named = getattr(detections, "sensor", None) is not None
        if named or not detections or any(isinstance(each, Tracklet) for each in detections):
            return [detections]
        keys = {
            model: (model, _value(model, _PASSING), ("geometry", _value(model, _NOT_GEOMETRY)))
            for model in {each.measurement_model for each in detections}
        }
        counts = Counter(key for each in detections for key in set(keys[each.measurement_model]))
        known = self._recent | {key for key, count in counts.items() if count > 1}
        self._recent = set(counts)
        if len(keys) == 1:
            return [detections]
        scans: dict[Hashable, set[Detection]] = defaultdict(set)
        lone: Counter[Any] = Counter()
        for each in sort_detections(detections):
            sensor = next((key for key in keys[each.measurement_model] if key in known), "lone")
            if sensor == "lone":  # One sensor may be in two places, but not at one time.
                lone[each.timestamp] += 1
                sensor = lone[each.timestamp]
            scans[sensor].add(each)
        return list(scans.values()) if len(scans) > 1 else [detections]
