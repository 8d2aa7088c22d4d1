"""Things that happened to objects, as ``events.csv`` lists them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

#: The key, in a track's metadata, of its list of :class:`Event`.
EVENTS = "events"


@dataclass(frozen=True)
class Event:
    """A manoeuvre of an object, or the break-up that made it.

    Attributes
    ----------
    kind
        ``"manoeuvre"`` or ``"break-up"``.
    time, earliest, latest
        The likeliest time, which for a long burn is its middle, and the window that holds it.
    delta_v, delta_v_sigmas
        The radial, along-track and cross-track change of velocity in m/s, and its standard deviations. A
        fragment's is relative to its parent.
    parent
        The name of the object that broke up, if it is known.
    """

    kind: str
    time: datetime
    earliest: datetime
    latest: datetime
    delta_v: Sequence[float] | None = None
    delta_v_sigmas: Sequence[float] | None = None
    parent: str | None = None
