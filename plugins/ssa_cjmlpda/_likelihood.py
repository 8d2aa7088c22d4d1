"""The ML-PDA, JML-PDA and CJML-PDA log-likelihood ratios."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState

from stonesoup_ssa.models import DeterministicMotion
from stonesoup_ssa.numerics import Array, wrapped_difference

from ._frames import GatedFrame, Sensing, group_by_sensor
from ._geometry import Geometry
from ._joint import sum_events


def associate(
    frames: Sequence[GatedFrame], expected: Array, log_miss: float
) -> list[tuple[float, Array, Array]]:
    """:func:`sum_events` in each frame, for new targets at ``expected`` (T, F, m) and then the known ones."""
    return [
        sum_events(np.vstack([frame.ratios(expected[:, index]), frame.known]), log_miss)
        for index, frame in enumerate(frames)
    ]


def log_likelihood_ratio(
    states: ArrayLike,
    scans: Iterable[tuple[datetime, Iterable[Detection]]],
    transition_model: TransitionModel,
    measurement_model: MeasurementModel | None = None,
    *,
    detection_probability: float,
    clutter_density: float | None,
    existing: Mapping[datetime, Sequence[GaussianState]] | None = None,
    snr: float | None = None,
    false_alarm_probability: float | None = None,
) -> tuple[float, Array]:
    """The log ratio of a window's likelihood with some targets to that with clutter alone, and its gradient.

    One state gives ML-PDA's ratio (the thesis's 2.32, or 2.34 with amplitudes), several give JML-PDA's
    (3.13), and ``existing`` makes it CJML-PDA's (3.22). Association events are summed exactly, within each
    cluster of targets that share measurements.

    Parameters
    ----------
    states
        The new targets (T, n) at the time of the first scan.
    scans
        Pairs of a time and its detections, in order.
    existing
        By a scan's time, the predicted measurement of each existing track, with its innovation covariance.
    snr, false_alarm_probability
        With both, ``detection.metadata["amplitude"]`` is used.

    Returns
    -------
    tuple
        The log ratio, and its derivatives (T, n) by the states.
    """
    sensing = Sensing(detection_probability, clutter_density, snr, false_alarm_probability)
    points, scans = np.atleast_2d(np.asarray(states, dtype=float)), list(scans)
    if points.shape[1:] != (transition_model.ndim_state,):
        raise ValueError(f"states must have shape (T, {transition_model.ndim_state}), not {points.shape}")
    frames, total, gradient = [], 0.0, np.zeros_like(points)
    for time, scan in scans:
        groups, known = group_by_sensor(scan, measurement_model), (existing or {}).get(time, ())
        if not groups:
            total += (len(points) + len(known)) * sensing.log_miss
        for model, detections in groups:
            frames.append(
                frame := GatedFrame.of(model, detections, time, getattr(scan, "sensor", None), sensing)
            )
            for each in known:
                mean, covar = np.asarray(each.state_vector, float)[:, 0], np.asarray(each.covar, float)
                frame.add_known(frame.ratios(mean, covar), sensing.log_miss)
    if not (frames and len(points)):
        return total + sum(sum_events(frame.known, sensing.log_miss)[0] for frame in frames), gradient
    scale = np.maximum(np.abs(points).max(axis=0) / 100, 1.0)
    geometry = Geometry(
        DeterministicMotion(transition_model), frames, scans[0][0], np.zeros_like(scale), scale
    )
    expected, jacobians = geometry.linearise(points / scale)
    for index, (value, betas, _) in enumerate(associate(frames, expected, sensing.log_miss)):
        frame = frames[index]
        errors = wrapped_difference(frame.values, expected[:, index, None], frame.wraps)
        precisions = frame.whiteners.mT @ frame.whiteners
        scores = np.einsum("tj,jab,tjb->ta", betas[: len(points)], precisions, errors)
        gradient += np.einsum("ta,tan->tn", scores, jacobians[:, index]) / scale
        total += value
    return total, gradient
