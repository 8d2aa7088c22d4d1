"""Shorten a track: its past on an endless stream, or its last predictions once it has ended."""

from stonesoup.types.prediction import Prediction
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.types.update import Update


def forget_prior(state: State | None) -> None:
    """Cut the link by which a filter's result keeps all earlier states alive."""
    prediction = getattr(getattr(state, "hypothesis", None), "prediction", state)
    if isinstance(prediction, Prediction):
        prediction.prior = None


def last_update(track: Track) -> int | None:
    """The index of a track's last state that took a detection, if there is one."""
    updates = (index for index in reversed(range(len(track))) if isinstance(track.states[index], Update))
    return next((index for index in updates if track.states[index].hypothesis), None)


def forget_coasting(track: Track) -> None:
    """Drop the states that follow a track's last detection, if it had one."""
    if (last := last_update(track)) is not None:
        del track.states[last + 1 :], track.metadatas[last + 1 :]


def forget_states(track: Track, count: int) -> None:
    """Drop a track's first ``count`` states and all that leads back to them. Its metadata is kept."""
    if count > 0:
        # Stone Soup's PHD tracker adds states without their metadata.
        del track.metadatas[: min(count, len(track.metadatas) - 1)], track.states[:count]
        forget_prior(track.states[0])
