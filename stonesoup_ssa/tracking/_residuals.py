"""Compare detections of any kind with orbit states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.prediction import StatePrediction

from .._kernel import Array
from ..models import MeasurementBatch, stack_vectors
from ..numerics import cholesky, solve_root

# In metres and metres a second: far above rounding, and far below the curvature of any measurement.
_STEPS = np.array([10.0, 0.01] * 3)


class Linearisation(NamedTuple):
    """Observed minus computed for N detections, padded with zeros to six values.

    ``raw`` is in the measurement's units, with angles on the sky, and ``white`` in standard deviations.
    ``jacobians`` are the partials of the computed ``white`` by the state. ``log_peaks`` are the
    log-likelihoods that exact measurements would have.
    """

    raw: Array
    white: Array
    jacobians: Array
    log_peaks: Array


def linearise_detections(detections: Sequence[Detection], states: Array) -> Linearisation:
    """Each detection against one of (N, 6) states at its own time, through its own measurement model."""
    count, models = len(states), [detection.measurement_model for detection in detections]
    result = Linearisation(
        np.zeros((count, 6)), np.zeros((count, 6)), np.zeros((count, 6, 6)), np.zeros(count)
    )
    for group in MeasurementBatch.group(models):
        own = [StatePrediction(states[i], detections[i].timestamp) for i in group]
        batch = MeasurementBatch([models[i] for i in group], own)
        measured = stack_vectors([detections[i] for i in group])
        seen = batch.measure(states[group, None] + np.vstack([np.zeros(6), np.diag(_STEPS)]))
        roots, size = cholesky(batch.noise(measured, states[group])), measured.shape[1]
        local = batch.to_local(seen, measured)
        white = solve_root(roots, local.mT)
        result.raw[group, :size], result.white[group, :size] = -local[:, 0], -white[..., 0]
        result.jacobians[group, :size] = (white[..., 1:] - white[..., :1]) / _STEPS
        spread = np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        result.log_peaks[group] = np.linalg.slogdet(batch.local_jacobian(measured))[1] - spread
    return result
