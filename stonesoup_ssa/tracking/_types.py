"""What trackers are given."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias

from stonesoup.base import Property
from stonesoup.models.transition.base import TransitionModel
from stonesoup.tracker.base import Tracker
from stonesoup.types.detection import Detection

from ..models import Catalogue


class Tracklet(Detection):
    """The points that one object left in one pass, reduced to one measurement at their middle time.

    A single point keeps its own measurement. Several from a telescope give two angles and their rates,
    and several from a radar give a whole state.
    """

    rows: Sequence[int] = Property(default=(), doc="The points' rows in their table, in order of time.")
    log_clutter_density: float | None = Property(
        default=None,
        doc="Log density, in the measurement's coordinates, of tracklets like this one that come from "
        "false alarms or unknown objects.",
    )


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything that a recipe may know. It never holds the truth.

    Attributes
    ----------
    detector
        Yields ``(time, detections)`` for each scan. A detection's time may differ a little from its scan's.
    transition_model
        How the targets move.
    catalogue
        Element sets of known objects, if there are any.
    """

    detector: Iterable[tuple[datetime, set[Detection]]]
    transition_model: TransitionModel
    catalogue: Catalogue | None = None


#: A function that composes a Stone Soup tracker for a problem.
Recipe: TypeAlias = Callable[[Problem], Tracker]
