"""Predict an intensity, and pair its components with a scan's detections."""

import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.track import Track

from stonesoup_ssa import InputWarning
from stonesoup_ssa.astro import as_utc
from stonesoup_ssa.models import MeasurementBatch, stack_gaussians, stack_vectors, stands_in
from stonesoup_ssa.numerics import Array, chi_squared_gate, cholesky, log_gaussian
from stonesoup_ssa.tracking import (
    ScreeningHypothesiser,
    SensorSplitter,
    hypothesise_each,
    is_screenable,
    log_clutter_densities,
    predict_many,
    score_many,
    sort_detections,
)

from ._extended import BatchExtendedKalmanPredictor, innovations, probe
from ._types import Intensity, Unpacked, objects

_SLICE = timedelta(minutes=1)  # Chosen: for so long, a predicted measurement moves nearly straight.
_BYPASSED = "hypothesise", "hypothesise_all", "candidates", "missed"
_GATE_FACTOR = 2.0  # How much wider the linear gate is than the true one. Chosen.
_LEAST_LOG_RATIO = -7.0  # Against clutter: a weight of about a thousandth. Chosen.


class Groups(list):
    """A group of hypotheses for each detection and then the misses, with what else the updater needs.

    ``found`` and ``log_likelihoods`` run through the detections' groups in order. ``like`` is a state
    whose angle types the results take. Unless ``intact``, the groups may no longer match those arrays.
    """

    detections: list[Detection]
    log_likelihoods: Array
    missed: Intensity
    found: Intensity
    like: Any
    timestamp: datetime
    sensor: Any
    intact: bool = False


class PHDHypothesiser(GaussianMixtureHypothesiser):
    """Gates a whole mixture against a scan at once, and tells the updater which sensor made the scan.

    Detections may differ in time and in measurement model.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Chapter 4.
    """

    hypothesiser: ScreeningHypothesiser = Property(doc="Holds the predictor, the updater and the gate.")
    order_by_detection: bool = Property(default=True, doc="Must be true: the PHD update needs that order.")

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
        if isinstance(components, Track):
            raise TypeError(
                f"{type(self).__name__} works on a whole mixture, not on tracks. Use "
                "PointProcessMultiTargetTracker, or give this associator the hypothesiser inside it"
            )
        if len(SensorSplitter().split(detections)) > 1:
            cause = (
                "This scan holds several sensors' detections, so the PHD would count each target once for "
                "each. Use PHDTracker, or yield one scan for each sensor"
            )
            warnings.warn(InputWarning(cause), stacklevel=2)
        ordered, priors = sort_detections(detections), Intensity.of(components)
        missed = priors.take(priors.weights > 0)
        like = components[int(priors.weights.argmax())] if len(missed.weights) else None
        detection = np.zeros(0, dtype=int)
        found, likelihoods = missed.take(detection), np.zeros(0)
        if like is not None and not stands_in(self.hypothesiser, ScreeningHypothesiser, *_BYPASSED):
            missed, found, detection, likelihoods = self._ask(missed, like, detections, ordered, timestamp)
        elif like is not None:
            missed = self._predict(missed, like, [timestamp] * len(missed.weights))
            if ordered:
                found, detection, likelihoods = self._gate(missed, like, ordered)
        order = np.argsort(detection, kind="stable")
        found = found.take(order)
        groups = Groups(MultipleHypothesis() for _ in range(len(ordered) + 1))
        for prediction, index in zip(found.states(like, predicted=True), detection[order], strict=True):
            groups[index].single_hypotheses.append(SingleHypothesis(prediction, ordered[index]))
        miss = partial(SingleHypothesis, measurement=MissedDetection(timestamp=timestamp))
        groups[-1].single_hypotheses = Unpacked(packed=missed, like=like, each=miss)
        groups.detections, groups.log_likelihoods = ordered, likelihoods[order]
        groups.missed, groups.found, groups.like = missed, found, like
        groups.timestamp, groups.sensor = timestamp, getattr(detections, "sensor", None)
        groups.intact = stands_in(self, PHDHypothesiser, "hypothesise")
        return groups

    def _ask(
        self,
        priors: Intensity,
        like: Any,
        scan: set[Detection],
        ordered: list[Detection],
        timestamp: datetime,
    ) -> tuple[Intensity, Intensity, Array, Array]:
        """Misses, pairs, their detections and log-likelihoods, from the inner hypothesiser's own method."""
        inner, tracks = self.hypothesiser, [Track([each]) for each in priors.states(like)]
        said = hypothesise_each(inner, tracks, scan, ordered, timestamp)
        ends = objects([timestamp] * len(tracks))
        spans = _intervals(priors.timestamps, ends)
        missed = priors.moved(*stack_gaussians(said.missed), timestamps=ends, intervals=spans)
        found = missed.take(said.state)
        if said.predictions:
            times = objects([each.timestamp for each in said.predictions])
            found = found.moved(*stack_gaussians(said.predictions), timestamps=times)
        likelihoods = said.log_odds + log_clutter_densities(ordered, inner.clutter_density)[said.detection]
        if not stands_in(inner, ScreeningHypothesiser, "hypothesise_all") and hasattr(
            inner, "detection_probability"
        ):
            # Its odds hold factors that the PHD update brings itself, so only its gate is used.
            likelihoods = score_many(inner.updater, said.predictions, [ordered[i] for i in said.detection])[1]
        return missed, found, said.detection, likelihoods

    def _predict(self, priors: Intensity, like: Any, times: list[datetime]) -> Intensity:
        ends, predictor = objects(times), self.hypothesiser.predictor
        if (ends == priors.timestamps).all():
            moments = priors.means, priors.covars
        elif isinstance(predictor, BatchExtendedKalmanPredictor) and predictor._batched:
            moments = predictor._moments(priors.means, priors.covars, priors.timestamps, times)
        else:
            moments = stack_gaussians(predict_many(predictor, priors.states(like), times))
        return priors.moved(*moments, timestamps=ends, intervals=_intervals(priors.timestamps, ends))

    def _gate(
        self, predicted: Intensity, like: Any, detections: list[Detection]
    ) -> tuple[Intensity, Array, Array]:
        """Predictions, detection indices and log-likelihoods of the pairs inside the gate."""
        updater = self.hypothesiser.updater
        gates = chi_squared_gate(self.hypothesiser.gate_probability, [each.ndim for each in detections])
        models = [updater._check_measurement_model(each.measurement_model) for each in detections]
        times = objects([each.timestamp for each in detections])
        near = np.ones((len(predicted.weights), len(detections)), dtype=bool)
        # The rough gate is drawn from the models, and would not know of an updater's own ideas.
        rough = is_screenable(updater, "predict_measurement", "score_many") and np.isfinite(gates).all()
        for group in MeasurementBatch.group(models) if rough else []:
            slices = _intervals(times[group[:1]], times[group]) // _SLICE
            for index in set(slices):
                part = group[slices == index]
                ends = [
                    self._predict(predicted, like, [time] * len(near))
                    for time in sorted({times[part[0]], times[part[-1]]}, key=as_utc)
                ]
                near[:, part] = _near(
                    ends, like, [detections[i] for i in part], [models[i] for i in part], gates[part[0]]
                )
        state, detection = np.nonzero(near & np.isfinite(predicted.means.sum(axis=1, keepdims=True)))
        found = self._predict(predicted.take(state), like, times[detection].tolist())
        found.intervals = predicted.intervals[state]
        squared, likelihoods = score_many(
            updater, found.states(like, predicted=True), [detections[index] for index in detection]
        )
        kept = squared <= gates[detection]
        return found.take(kept), detection[kept], likelihoods[kept]


def _intervals(starts: Array, ends: Array) -> Array:
    try:
        return ends - starts
    except TypeError:  # Only some of the times are aware of their zone.
        return objects([*map(as_utc, ends)]) - objects([*map(as_utc, starts)])


def _near(
    ends: list[Intensity], like: Any, detections: list[Detection], models: list[Any], gate: float
) -> Array:
    """Which of (N, M) pairs are worth scoring: those in a linear gate, with room for curvature.

    ``ends`` is the intensity at the first and last of the detections' times. The gate sweeps between them.
    """
    measured, offsets = stack_vectors(detections), []
    for each in ends:
        sample = each.take([0]).states(like, predicted=True)  # Gives a batch its time and its types.
        batch = MeasurementBatch(models[:1] * len(each.means), sample * len(each.means))
        expected, ahead, behind = probe(batch, each.means, cholesky(each.covars))
        offsets.append(innovations(batch, np.tile(measured, (len(expected), 1, 1)), expected, detections[0]))
    middle, sweep = (offsets[0] + offsets[-1]) / 2, (offsets[0] - offsets[-1]) / np.sqrt(2 * gate)
    nearest = np.nan_to_num(np.abs(middle).sum(axis=2), nan=np.inf).argmin(axis=0)
    noise = MeasurementBatch(models, sample * len(models)).noise(measured, each.means[nearest])
    linear, curvature = (ahead - behind) / 2, ((ahead + behind) ** 2).sum(axis=1)
    spread, identity = linear.mT @ linear, np.eye(measured.shape[1])
    widths = curvature[:, None] + sweep**2 + np.diagonal(noise, axis1=1, axis2=2)
    near = (middle**2 <= _GATE_FACTOR * gate * (widths + np.diagonal(spread, axis1=1, axis2=2)[:, None])).all(
        axis=2
    )
    state, detection = np.nonzero(near)
    covars = spread[state] + noise[detection] + widths[near][:, None] * identity
    squared, likelihoods = log_gaussian(middle[near], cholesky(covars))
    # A pair that could draw next to no weight against a tracklet's own clutter is not worth scoring either.
    clutter = log_clutter_densities(detections, None)
    best = np.log(each.weights[state]) + likelihoods + squared / 2 * (1 - 1 / _GATE_FACTOR)
    near[state, detection] = (squared <= _GATE_FACTOR * gate) & ~(
        best - clutter[detection] < _LEAST_LOG_RATIO
    )
    return near
