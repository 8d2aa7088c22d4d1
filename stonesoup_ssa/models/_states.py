"""The boundary between Stone Soup's states and plain arrays."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zlib import crc32

import numpy as np
from stonesoup.types.angle import Angle, Elevation
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState, State, StateMutableSequence
from stonesoup.types.update import Update

from .._kernel import Array
from ..astro import as_utc

_DERIVED = Prediction, Update


def rows_of(state: State) -> Array:
    """A state's vectors as rows of floats."""
    return np.asarray(state.state_vector, dtype=float).T


def sort_key(state: State) -> tuple[datetime, list[float]]:
    """An order for states and detections that depends only on their times and values."""
    return as_utc(state.timestamp or datetime.min), list(map(float, state.state_vector.flat))


def is_given(state: State) -> bool:
    """Whether a state may be a user's own, and so is worth checking. A filter's results are not."""
    return not isinstance(state, _DERIVED)


def check_size(model: Any, size: int) -> None:
    """Refuse a state whose size is not the model's."""
    if size != model.ndim_state:
        raise ValueError(
            f"The state has {size} values, but {type(model).__name__} has ndim_state={model.ndim_state}"
        )


def add_noise(model: Any, values: Array, noise: Any, **kwargs: Any) -> Array:
    """Measurements (m, M) with what Stone Soup's ``noise`` argument asks for."""
    if noise is True:
        noise = model.rvs(num_samples=values.shape[1], **kwargs)
    return values if noise is None or noise is False else values + np.asarray(noise, dtype=float)


def timestamp_of(state: State, model: Any) -> datetime:
    """A state's timestamp, or else the model's own."""
    if (timestamp := state.timestamp or model.timestamp) is None:
        raise ValueError(
            f"{type(model).__name__} needs to know the date: give the state a timestamp. "
            "Stone Soup's cubature filter drops it, so with that filter set the model's timestamp."
        )
    return timestamp


def latest(state: State | StateMutableSequence) -> State:
    """A track's last state, or the state itself."""
    return state if isinstance(state, State) else state.state


def stack_vectors(states: Sequence[State]) -> Array:
    """The vectors of N states, as (N, n) floats."""
    return np.array([state.state_vector for state in states], dtype=float)[..., 0]


def keep_linearised_root(state: GaussianState, root: Array) -> None:
    """Let a state that stands for a Gaussian in equinoctial elements keep that Gaussian's first-order image.

    The state's own covariance also allows for the curve of the orbit, and so is wider. The image is kept as
    a square root, because its variances can be further apart than float64 has digits.
    """
    state._linearised_root = crc32(state.covar.tobytes()), root


def linearised_root(state: GaussianState) -> Array | None:
    """What :func:`keep_linearised_root` gave a state, unless its covariance has changed since."""
    checksum, root = getattr(state, "_linearised_root", (None, None))
    return root if root is not None and checksum == crc32(state.covar.tobytes()) else None


def stack_gaussians(states: Sequence[GaussianState]) -> tuple[Array, Array]:
    """The means (N, n) and covariances (N, n, n) of N Gaussian states."""
    vectors = np.array([state.state_vector for state in states], dtype=float)
    if vectors.shape[-1] > 1:
        raise TypeError(
            f"This component works on Gaussians, not on the particles of a {type(states[0]).__name__}: give "
            "it a GaussianState, or use Stone Soup's ParticlePredictor and ParticleUpdater"
        )
    try:
        return vectors[..., 0], np.array([state.covar for state in states], dtype=float)
    except AttributeError:
        raise TypeError("A state has no covariance: give a GaussianState(mean, covar, timestamp)") from None


def wrapping_rows(vector: Array) -> Array:
    """Which rows of a Stone Soup vector hold angles that go round the circle."""
    vector = np.asarray(vector)
    if vector.dtype != object:
        return np.zeros(len(vector), dtype=bool)
    return np.array([isinstance(x, Angle) and not isinstance(x, Elevation) for x in vector[:, 0]])


def typed_like(template: Array, values: Array) -> StateVector | StateVectors:
    """Floats, (n,) or (n, M), as Stone Soup vectors with angles in the rows where ``template`` has them."""
    template, values = np.asarray(template), np.asarray(values).reshape(len(values), -1)
    if template.dtype == object:
        values = values.astype(object)
        for row, sample in enumerate(template[:, 0]):
            if isinstance(sample, Angle):
                values[row] = [type(sample)(value) for value in values[row]]
    return values.view(StateVector if values.shape[1] == 1 else StateVectors)
