"""The unit of association."""

from collections.abc import Hashable, Sequence

from stonesoup.base import Property
from stonesoup.types.detection import Detection

from ..astro import to_seconds
from ..io import Observations


class Tracklet(Detection):
    """The points that one object left in one pass, reduced to one measurement at their middle time.

    A single point keeps its own measurement. Several from a telescope give an attributable, which is two
    angles and their rates, and several from a radar give a whole state.
    """

    rows: Sequence[int] = Property(default=(), doc="The points' rows in their table, in order of time.")
    unconfirmed: bool = Property(
        default=False,
        doc="True for a single point that the frames around it should have repeated. It is most likely a "
        "false alarm, so it may join a track but should not start one.",
    )
    log_clutter_density: float | None = Property(
        default=None,
        doc="Log density, in the measurement's coordinates, of tracklets like this one that come from "
        "false alarms or unknown objects.",
    )
    alone: bool = Property(
        default=True,
        doc="True if each point was the only one in its frame, as when a sensor follows one object.",
    )

    #: The table that ``rows`` refers to. Without it, orbit determination uses the reduced measurement.
    observations: Observations | None = None


def table_of(detection: Detection) -> Observations | None:
    """The table that holds a detection's points, if it is a tracklet that knows it."""
    return getattr(detection, "observations", None)


def frames_of(detection: Detection) -> list[tuple[Hashable, float]]:
    """The site and the time of each of a detection's points."""
    site = detection.metadata.get("site", getattr(detection.measurement_model, "site", None))
    if (table := table_of(detection)) is None:
        return [(site, to_seconds(detection.timestamp))]
    return [(site, seconds) for seconds in table.seconds[list(detection.rows)].tolist()]
