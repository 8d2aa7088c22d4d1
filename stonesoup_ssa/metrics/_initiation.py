"""How soon targets are found, and how many tracks are false."""

from datetime import datetime
from math import nan
from statistics import fmean
from typing import Any

from stonesoup.base import Property
from stonesoup.metricgenerator.base import MetricManager
from stonesoup.types.metric import TimeRangeMetric

from ._frames import frames, states_by_time
from ._generator import PositionGenerator
from ._matching import check_gate
from ._pairing import close_pairs


class TrackInitiation(PositionGenerator):
    """Gives ``time_to_first_track``, ``targets_found``, ``false_tracks`` and ``runs_with_false_track``.

    A track follows a truth if it lies within the gate at ``consecutive_hits`` times in a row, of those at
    which both have a state. A truth with fewer states than that must be hit at all of them.

    ``targets_found`` is the share of truths that some track follows, and ``false_tracks`` counts the tracks
    that follow none. ``time_to_first_track`` is the mean, over the truths found, of the seconds from a
    truth's first state until a track that follows it is first within the gate.
    """

    gate: float = Property(doc="A track closer than this to a truth hits it.")
    consecutive_hits: int = Property(default=3, doc="The hits in a row that count as following.")
    generator_name: str = Property(default="initiation", doc="The key of the results in the manager.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_gate(self.gate)
        if not self.consecutive_hits >= 1:
            raise ValueError(f"consecutive_hits must be 1 or more, not {self.consecutive_hits!r}")

    def compute_metric(self, manager: MetricManager, **kwargs: Any) -> list[TimeRangeMetric]:
        tracks, truths = (
            [path for path in self._data(manager, key) if states_by_time(path)]
            for key in (self.tracks_key, self.truths_key)
        )
        scenes = frames(tracks, truths, self.mapping)
        hits: dict[tuple[int, int], set[datetime]] = {}
        for time, (held, real) in scenes.items():
            rows, columns, _ = close_pairs(held.positions, real.positions, self.gate)
            for pair in zip(held.owners[rows].tolist(), real.owners[columns].tolist(), strict=True):
                hits.setdefault(pair, set()).add(time)
        track_times, truth_times = ([set(states_by_time(path)) for path in each] for each in (tracks, truths))
        followers = set()
        delays: dict[int, float] = {}
        for (track, truth), times in hits.items():
            needed = min(self.consecutive_hits, len(truth_times[truth]))
            if (
                len(times) >= needed
                and _longest_run(track_times[track] & truth_times[truth], times) >= needed
            ):
                followers.add(track)
                delay = (min(times) - min(truth_times[truth])).total_seconds()
                delays[truth] = min(delay, delays.get(truth, delay))
        values = {
            "time_to_first_track": fmean(delays.values()) if delays else nan,
            "targets_found": len(delays) / len(truths) if truths else nan,
            "false_tracks": len(tracks) - len(followers),
            "runs_with_false_track": len(tracks) > len(followers),
        }
        return self._totals(scenes, values)


def _longest_run(times: set[datetime], hits: set[datetime]) -> int:
    longest = run = 0
    for time in sorted(times):
        run = run + 1 if time in hits else 0
        longest = max(longest, run)
    return longest
