"""What one detection says of a state, for any measurement model."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from stonesoup.models.base import ReversibleModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from .._kernel import Array
from ..models import MeasurementBatch, stack_vectors
from ..numerics import cholesky

_STEP = 1e-7  # Of central differences, as a share of the state's largest value.
_MAX_ITERATIONS = 40  # Chosen to be generous, since the start may be far off.


class Inverse(NamedTuple):
    """A detection as a linear measurement: ``jacobian @ (x - state)`` is noise, in standard deviations.

    ``fixed`` marks the values of the state that the detection determines. The model's curvature raises the
    noise's variances from 1 to ``variances + coupling @ x**2``. ``log_scale`` turns a density in standard
    deviations into one in the measurement's coordinates.
    """

    state: Array
    jacobian: Array
    fixed: Array
    variances: Array
    coupling: Array
    log_scale: float


def difference_steps(state: Array) -> Array:
    """Rows that step a little along each axis."""
    return np.asarray(_STEP * (np.abs(state).max() or 1.0) * np.eye(len(state)))


def invert(detection: Detection, model: MeasurementModel) -> Inverse | None:
    """Invert by the model's own inverse, or else by Gauss-Newton. None if no value of the state is fixed."""
    size, measured = model.ndim_state, stack_vectors([detection])
    state = np.zeros(size)
    if (origin := getattr(model, "translation_offset", None)) is not None:
        state[list(model.mapping)] = np.ravel(origin)[: len(model.mapping)] + 1.0
    if isinstance(model, ReversibleModel):
        with suppress(NotImplementedError):
            state = np.asarray(model.inverse_function(detection), dtype=float).ravel()
    batch = MeasurementBatch([model], [State(state, detection.timestamp)])
    root = cholesky(batch.noise(measured, state[None]))[0]
    if not (np.diagonal(root) > 0).all():
        return None
    whiten = np.linalg.inv(root)

    def offsets(points: Array) -> Array:
        return np.asarray(batch.to_local(batch.measure(points[None]), measured)[0] @ whiten.T)

    def linearise(point: Array) -> tuple[Array, Array]:
        steps = difference_steps(point)
        seen = offsets(point + np.vstack([np.zeros(size), steps, -steps]))
        return seen[0], (seen[1 : size + 1] - seen[size + 1 :]).T / (2 * steps[0, 0])

    for _ in range(_MAX_ITERATIONS):
        offset, jacobian = linearise(state)
        if not np.isfinite(jacobian).all():
            return None
        lengths = np.linalg.norm(jacobian, axis=0)
        lengths[lengths == 0] = 1
        inverse = np.linalg.pinv(jacobian / lengths, rcond=1e-10) / lengths[:, None]
        step = inverse @ offset
        if np.abs(jacobian @ step).max() < 1e-2:
            break
        state = state - step
    else:
        return None
    fixed = np.diagonal(inverse @ jacobian) > 1 - 1e-6
    if not fixed.any():
        return None
    sigmas = inverse.T * fixed
    ahead, behind = np.split(offsets(state + np.vstack([sigmas, -sigmas])) - offset, 2)
    coupling = np.zeros_like(jacobian)
    if jacobian[:, ~fixed].any():  # A range rate depends on the speed across an uncertain line of sight.
        coupling = np.sum([(linearise(state + each)[1] - jacobian) ** 2 for each in sigmas], axis=0) * ~fixed
    scale = np.linalg.slogdet(whiten @ batch.local_jacobian(measured)[0])[1]
    variances = 1 + 3 * (((ahead + behind) / 2) ** 2).sum(axis=0)
    return Inverse(state - step, jacobian, fixed, variances, coupling, float(scale))
