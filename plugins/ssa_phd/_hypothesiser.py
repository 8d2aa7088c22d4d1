"""Predict an intensity, and pair its components with a scan's detections."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from scipy.special import chdtri
from stonesoup.base import Property
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis

from stonesoup_ssa.models import MeasurementBatch, stack_gaussians, stack_vectors
from stonesoup_ssa.numerics import Array, cholesky
from stonesoup_ssa.tracking import ScreeningHypothesiser, predict_many, score_many, sort_detections

from ._extended import BatchExtendedKalmanPredictor, innovations, probe
from ._types import Intensity, objects


class Groups(list):
    """A group of hypotheses for each detection and then the misses, with what else the updater needs.

    ``log_likelihoods`` runs through the detections' groups in order.
    """

    detections: list[Detection]
    log_likelihoods: Array
    timestamp: datetime
    sensor: Any


class PHDHypothesiser(GaussianMixtureHypothesiser):
    """Gates a whole mixture against a scan at once, and tells the updater which sensor made the scan.

    Detections may differ in time and in measurement model.
    """

    hypothesiser: ScreeningHypothesiser = Property(doc="Holds the predictor, the updater and the gate.")
    order_by_detection: bool = Property(default=True, doc="Must be true: the PHD update needs that order.")
    predict_missed: bool = Property(
        default=True,
        doc="Whether every component is predicted to every scan, which a detection probability that "
        "depends on the state needs. Otherwise one stays at its own time until it is detected.",
    )
    max_coast: timedelta | None = Property(
        default=None, doc="Without ``predict_missed``, a component older than this is dropped."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not self.order_by_detection:
            raise ValueError("order_by_detection=False would give wrong PHD weights: leave it out")
        if not isinstance(self.hypothesiser, ScreeningHypothesiser):
            raise TypeError(
                "hypothesiser must be a ScreeningHypothesiser(predictor, updater), "
                f"not a {type(self.hypothesiser).__name__}"
            )

    def hypothesise(
        self, components: Sequence[Any], detections: set[Detection], timestamp: datetime, **kwargs: Any
    ) -> list[MultipleHypothesis]:
        """One group of hypotheses for each detection, and last the misses."""
        ordered = sort_detections(detections)
        oldest = datetime.min if self.max_coast is None else timestamp - self.max_coast
        missed = [each for each in components if each.weight > 0 and each.timestamp >= oldest]
        priors = missed
        if self.predict_missed and missed:
            missed = self._predict(priors, timestamp)
        state = detection = np.zeros(0, dtype=int)
        predictions, likelihoods = [], np.zeros(0)
        if priors and ordered:
            if self.predict_missed and all(each.timestamp == timestamp for each in ordered):
                state, detection, likelihoods = self._gate(missed, ordered)
                predictions = [missed[index] for index in state]
            else:
                state, detection, moved, _, likelihoods = self.hypothesiser.candidates(priors, ordered)
                predictions = _relabelled([priors[index] for index in state], moved)
        order = np.argsort(detection, kind="stable")
        gap = MissedDetection(timestamp=timestamp)
        groups = Groups(
            _group([predictions[index] for index in part], each)
            for each, part in zip(
                ordered, np.split(order, detection[order].searchsorted(range(1, len(ordered)))), strict=False
            )
        )
        groups.append(_group(missed, gap))
        groups.detections, groups.log_likelihoods = ordered, likelihoods[order]
        groups.timestamp, groups.sensor = timestamp, getattr(detections, "sensor", None)
        return groups

    def _predict(self, priors: list[Any], timestamp: datetime) -> list[Any]:
        predictor, times = self.hypothesiser.predictor, [timestamp] * len(priors)
        if not (isinstance(predictor, BatchExtendedKalmanPredictor) and predictor._batched):
            return _relabelled(priors, predict_many(predictor, priors, times))
        packed = Intensity.of(priors)
        moved = predictor._moments(packed.means, packed.covars, packed.timestamps, times)
        return _moved(packed, priors[0], *moved, times)

    def _gate(self, predictions: list[Any], detections: list[Detection]) -> tuple[Array, Array, Array]:
        """The pairs inside the gate. Only those inside a box about each prediction are scored."""
        updater = self.hypothesiser.updater
        gates = chdtri(np.array([each.ndim for each in detections]), 1 - self.hypothesiser.gate_probability)
        models = [updater._check_measurement_model(each.measurement_model) for each in detections]
        means, covars = stack_gaussians(predictions)
        roots, near = cholesky(covars), np.ones((len(means), len(detections)), dtype=bool)
        for group in MeasurementBatch.group(models) if np.isfinite(gates).all() else []:
            batch = MeasurementBatch([models[group[0]]] * len(means), predictions)
            measured = stack_vectors([detections[index] for index in group])
            expected, ahead, behind = probe(batch, means, roots)
            offsets = innovations(
                batch, np.tile(measured, (len(means), 1, 1)), expected, detections[group[0]]
            )
            nearest = np.abs(offsets).sum(axis=2).argmin(axis=0)
            noise = MeasurementBatch(
                [models[index] for index in group], [predictions[i] for i in nearest]
            ).noise(measured, means[nearest])
            variances = ((ahead - behind) ** 2).sum(axis=1)[:, None] / 4 + np.diagonal(
                noise, axis1=1, axis2=2
            )
            bend = np.abs(ahead + behind).sum(axis=1)[:, None] / 2
            gate = gates[group, None]
            near[:, group] = (np.abs(offsets) <= 2 * np.sqrt(gate * variances) + gate * bend).all(axis=2)
        state, detection = np.nonzero(near)
        squared, likelihoods = score_many(
            updater, [predictions[index] for index in state], [detections[index] for index in detection]
        )
        kept = squared <= gates[detection]
        return state[kept], detection[kept], likelihoods[kept]


def _relabelled(priors: list[Any], predictions: list[Any]) -> list[Any]:
    """Predictions that carry their priors' weights and labels, and no link to their history."""
    if not priors:
        return []
    times = [each.timestamp for each in predictions]
    return _moved(Intensity.of(priors), priors[0], *stack_gaussians(predictions), times)


def _moved(packed: Intensity, like: Any, means: Array, covars: Array, times: list[datetime]) -> list[Any]:
    intervals = [end - start for start, end in zip(packed.timestamps, times, strict=True)]
    packed.means, packed.covars, packed.timestamps = means, covars, objects(times)
    return packed.states(like, intervals=intervals)


def _group(predictions: list[Any], measurement: Detection) -> MultipleHypothesis:
    group, blank = MultipleHypothesis(), vars(SingleHypothesis(None, measurement))
    for prediction in predictions:
        hypothesis = object.__new__(SingleHypothesis)
        hypothesis.__dict__ = {**blank, "_property_prediction": prediction}
        group.single_hypotheses.append(hypothesis)
    return group
