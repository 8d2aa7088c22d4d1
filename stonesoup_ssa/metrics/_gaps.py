"""Give tracks a state at every time that is scored."""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import datetime

from stonesoup.predictor.base import Predictor
from stonesoup.types.state import State
from stonesoup.types.track import Track

from ..astro import as_utc
from ..astro._time import matching
from ._frames import states_by_time


def fill_gaps(
    tracks: Iterable[Track], timestamps: Iterable[datetime], predictor: Predictor, *, extend: bool = False
) -> list[Track]:
    """Copies of tracks, with the same ids, that have one state at each timestamp of their lives.

    A missing state is predicted from the one before, so it uses no later detection. States at other times
    feed those predictions but are left out, since metrics would find no truth for them.

    Parameters
    ----------
    tracks
        The tracks, which are not changed. One that spans none of the timestamps is left out.
    timestamps
        The times to be scored, in any order.
    predictor
        Makes the missing states.
    extend
        Whether to go on past a track's last state, to the last timestamp.
    """
    wanted = sorted(set(map(as_utc, timestamps)))
    filled = []
    for track in tracks:
        known = states_by_time(track)
        times = sorted(known)
        states: list[State] = []
        for time in wanted if times else ():
            if time < times[0] or (time > times[-1] and not extend):
                continue
            state = known[times[bisect_right(times, time) - 1]]
            if states and as_utc(states[-1].timestamp) > as_utc(state.timestamp):
                state = states[-1]
            if as_utc(state.timestamp) != time:
                state = predictor.predict(state, timestamp=matching(time, state.timestamp))
            states.append(state)
        if states:
            filled.append(Track(states, id=track.id, init_metadata=dict(track.init_metadata)))
    return filled
