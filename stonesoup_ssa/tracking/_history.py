"""Let a track forget its past, so that memory stays level on an endless stream."""

from stonesoup.types.prediction import Prediction
from stonesoup.types.state import State
from stonesoup.types.track import Track


def forget_prior(state: State | None) -> None:
    """Cut the link by which a filter's result keeps all earlier states alive."""
    prediction = getattr(getattr(state, "hypothesis", None), "prediction", state)
    if isinstance(prediction, Prediction):
        prediction.prior = None


def forget_states(track: Track, count: int) -> None:
    """Drop a track's first ``count`` states and all that leads back to them. Its metadata is kept."""
    if count > 0:
        # Stone Soup's PHD tracker adds states without their metadata.
        del track.metadatas[: min(count, len(track.metadatas) - 1)], track.states[:count]
        forget_prior(track.states[0])
