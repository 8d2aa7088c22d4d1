"""The ML-PDA, JML-PDA and CJML-PDA log-likelihood ratios."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState

from stonesoup_ssa.numerics import Array, wrapped_difference

from ._frames import Frame, Sensing, looks
from ._geometry import Geometry, Motion
from ._joint import sum_events


def associate(frames: Sequence[Frame], expected: Array, log_miss: float) -> list[tuple[float, Array, Array]]:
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

    One state gives ML-PDA's ratio, several give JML-PDA's, and ``existing`` makes it CJML-PDA's. Association
    events are summed exactly, within each cluster of targets that share measurements.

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
        groups, known = looks(scan, measurement_model), (existing or {}).get(time, ())
        if not groups:
            total += (len(points) + len(known)) * sensing.log_miss
        for model, detections in groups:
            frames.append(frame := Frame.of(model, detections, time, getattr(scan, "sensor", None), sensing))
            for each in known:
                mean, covar = np.asarray(each.state_vector, float)[:, 0], np.asarray(each.covar, float)
                frame.hold(frame.ratios(mean, covar), sensing.log_miss)
    if not (frames and len(points)):
        return total + sum(sum_events(frame.known, sensing.log_miss)[0] for frame in frames), gradient
    scale = np.maximum(np.abs(points).max(axis=0) / 100, 1.0)
    geometry = Geometry(Motion(transition_model), frames, scans[0][0], np.zeros_like(scale), scale)
    expected, slopes = geometry.linearise(points / scale)
    for index, (value, shares, _) in enumerate(associate(frames, expected, sensing.log_miss)):
        frame = frames[index]
        errors = wrapped_difference(frame.values, expected[:, index, None], frame.wraps)
        pulls = np.einsum(
            "tj,jab,tjb->ta", shares[: len(points)], frame.whiteners.mT @ frame.whiteners, errors
        )
        gradient += np.einsum("ta,tan->tn", pulls, slopes[:, index]) / scale
        total += value
    return total, gradient
