"""A global hypothesis, as the user reads it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from stonesoup.types.detection import Detection
from stonesoup.types.track import Track


@dataclass(frozen=True)
class GlobalHypothesis:
    """One account of every detection so far.

    Attributes
    ----------
    probability
        Its share among all the hypotheses that are kept.
    tracks
        Its tracks, those that have ended included.
    history
        Each scan's time, and the id of the track that each of its detections is on. A false alarm has
        None, as does a first sighting for as long as it has no second.
    first_sightings
        The detections that wait for a second sighting.
    """

    probability: float
    tracks: Sequence[Track]
    history: Sequence[tuple[datetime, dict[Detection, str | None]]]
    first_sightings: Sequence[Detection]

    def __str__(self) -> str:
        lines = [f"Probability {self.probability:.3g}, {len(self.tracks)} tracks"]
        for number, (time, assigned) in enumerate(self.history, 1):
            names = ", ".join("-" if name is None else str(name) for name in assigned.values())
            lines.append(f"  scan {number} at {time.isoformat()}: {names}")
        return "\n".join(lines)
