"""The extended Kalman filter, on many states at once."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from inspect import unwrap
from types import SimpleNamespace
from typing import Any

import numpy as np
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState
from stonesoup.types.update import Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa.astro import to_seconds
from stonesoup_ssa.models import (
    MeasurementBatch,
    OrbitTransitionModel,
    array_model,
    latest,
    stack_gaussians,
    stack_vectors,
    stands_in,
    typed_like,
    wrapping_rows,
)
from stonesoup_ssa.numerics import (
    Array,
    cholesky,
    kalman_gain,
    log_gaussian,
    transform_covar,
    wrapped_difference,
)
from stonesoup_ssa.tracking import score_many

from ._types import numbered

_STEP = 0.01  # Of central differences, in standard deviations.
_PREDICTOR_STEPS = "_transition_function", "_transition_matrix", "_predicted_covariance"
_UPDATER_STEPS = (
    "_measurement_matrix",
    "_measurement_cross_covariance",
    "_innovation_covariance",
    "_posterior_mean",
    "_posterior_covariance",
)
# Stone Soup's caches belong to the class, and would keep every filter and its last states alive.
_stock_predict = unwrap(ExtendedKalmanPredictor.predict)
_stock_predict_measurement = unwrap(ExtendedKalmanUpdater.predict_measurement)


def _seconds(timestamps: Sequence[datetime]) -> Array:
    index, distinct = numbered(timestamps)
    return np.array([to_seconds(each) for each in distinct])[index]


def probe(batch: MeasurementBatch, means: Array, roots: Array) -> tuple[Array, Array, Array]:
    """Measurements (N, m) of the means, and local offsets (N, n, m) a column of ``roots`` to either side."""
    steps = np.concatenate([np.zeros_like(means)[:, None], roots.mT, -roots.mT], axis=1)
    seen = batch.measure(means[:, None] + steps)
    ahead, behind = np.split(batch.to_local(seen[:, 1:], seen[:, 0]), 2, axis=1)
    return seen[:, 0], ahead, behind


def innovations(batch: MeasurementBatch, measured: Array, expected: Array, like: Detection) -> Array:
    """Local offsets (N, M, m), wrapped too where only the detection says that a row is an angle."""
    return wrapped_difference(batch.to_local(measured, expected), 0.0, wrapping_rows(like.state_vector))


class BatchExtendedKalmanPredictor(ExtendedKalmanPredictor):
    """Stone Soup's extended Kalman predictor, which moves many orbits in one call.

    Their process noise is on each orbit's own axes. Other models go through the stock code.
    """

    screenable = True

    def predict(self, prior: Any, timestamp: Any = None, control_input: Any = None, **kwargs: Any) -> Any:
        """Predict a state, or a track's last state, to a time."""
        if control_input is None and timestamp is not None and self._orbital:
            return self.predict_many([prior], [timestamp])[0]
        return _stock_predict(self, latest(prior), timestamp=timestamp, control_input=control_input, **kwargs)

    def predict_many(self, priors: Sequence[GaussianState], timestamps: Sequence[datetime]) -> list[Any]:
        """Predict each prior to its own time."""
        priors = [latest(prior) for prior in priors]
        if not (self._orbital and priors) or None in timestamps:
            return [_stock_predict(self, *pair) for pair in zip(priors, timestamps, strict=True)]
        moved = self._moments(
            *stack_gaussians(priors), [each.timestamp for each in priors], timestamps, priors
        )
        return [
            Prediction.from_state(
                prior, mean, covar, time, transition_model=self.transition_model, prior=None
            )
            for prior, mean, covar, time in zip(priors, *moved, timestamps, strict=True)
        ]

    @property
    def _orbital(self) -> bool:
        """Whether the array code suits the models, and the steps of the stock code are not overridden."""
        controlled = np.any(getattr(self.control_model, "control_noise", True))
        plain = stands_in(self, BatchExtendedKalmanPredictor, *_PREDICTOR_STEPS)
        return isinstance(self.transition_model, OrbitTransitionModel) and plain and not controlled

    @property
    def _batched(self) -> bool:
        """Whether a caller may go straight to ``_moments``."""
        return self._orbital and stands_in(self, BatchExtendedKalmanPredictor, "predict", "predict_many")

    def _moments(
        self, means: Array, covars: Array, starts: Any, ends: Any, priors: Sequence[GaussianState] = ()
    ) -> tuple[Array, Array]:
        model, start, end = (
            array_model(self.transition_model.for_states(priors)),
            _seconds(starts),
            _seconds(ends),
        )
        means, matrices = model.linearise(means, start, end)
        return means, transform_covar(matrices, covars) + model.noise_covars(means, end - start)


class BatchExtendedKalmanUpdater(ExtendedKalmanUpdater):
    """Stone Soup's extended Kalman updater, for many pairs in one call: Sanaga's 4.75 to 4.78."""

    screenable = True

    def predict_measurement(
        self,
        predicted_state: Any,
        measurement_model: Any = None,
        measurement_noise: bool = True,
        **kwargs: Any,
    ) -> Any:
        """The mean, covariance and cross-covariance of the measurement that a state would give."""
        return _stock_predict_measurement(
            self, predicted_state, measurement_model, measurement_noise, **kwargs
        )

    @property
    def _plain(self) -> bool:
        """Whether no step of the stock update is overridden."""
        return stands_in(self, BatchExtendedKalmanUpdater, "predict_measurement", *_UPDATER_STEPS)

    @property
    def _batched(self) -> bool:
        """Whether a caller may go straight to ``_moments``."""
        return self._plain and stands_in(self, BatchExtendedKalmanUpdater, "update", "update_many")

    def score_many(
        self, predictions: Sequence[GaussianState], detections: Sequence[Detection]
    ) -> tuple[Array, Array]:
        """The squared Mahalanobis distance and log-likelihood of each detection, given its prediction."""
        if not self._plain:
            return score_many(
                SimpleNamespace(predict_measurement=self.predict_measurement), predictions, detections
            )
        scores = np.empty((2, len(predictions)))
        for indices, _, _, fit in self._correct(predictions, detections):
            scores[:, indices] = fit
        return scores[0], scores[1]

    def update(self, hypothesis: SingleHypothesis, **kwargs: Any) -> Update:
        """The posterior of a hypothesis, whose measurement prediction is filled in if it has none."""
        if hypothesis.measurement_prediction is None:
            hypothesis.measurement_prediction = self.predict_measurement(
                hypothesis.prediction, hypothesis.measurement.measurement_model, **kwargs
            )
        return self.update_many([hypothesis])[0]

    def update_many(self, hypotheses: Sequence[SingleHypothesis]) -> list[Update]:
        """The posterior of each hypothesis."""
        if not (len(hypotheses) and self._plain):
            return [ExtendedKalmanUpdater.update(self, hypothesis) for hypothesis in hypotheses]
        return [
            Update.from_state(
                each.prediction,
                typed_like(each.prediction.state_vector, mean),
                covar,
                timestamp=each.measurement.timestamp,
                hypothesis=each,
            )
            for each, mean, covar in zip(hypotheses, *self._moments(hypotheses), strict=True)
        ]

    def _moments(self, hypotheses: Sequence[SingleHypothesis]) -> tuple[Array, Array]:
        predictions = [each.prediction for each in hypotheses]
        size = predictions[0].ndim
        means, covars = np.empty((len(predictions), size)), np.empty((len(predictions), size, size))
        for indices, mean, covar, _ in self._correct(predictions, [each.measurement for each in hypotheses]):
            means[indices], covars[indices] = mean, covar
        return means, covars

    def _correct(
        self, predictions: Sequence[GaussianState], detections: Sequence[Detection]
    ) -> Iterator[tuple[Array, Array, Array, Any]]:
        which, distinct = numbered(detections)
        models = [self._check_measurement_model(each.measurement_model) for each in distinct]
        for group in MeasurementBatch.group(models):
            indices = np.flatnonzero(np.isin(which, group))
            states = [predictions[index] for index in indices.tolist()]
            batch = MeasurementBatch([models[index] for index in which[indices]], states)
            measured = stack_vectors([distinct[each] for each in group])[group.searchsorted(which[indices])]
            means, covars = stack_gaussians(states)
            roots = cholesky(covars)
            expected, ahead, behind = probe(batch, means, _STEP * roots)
            offsets = innovations(batch, measured[:, None], expected, distinct[group[0]])[:, 0]
            jacobians = (ahead - behind).mT / (2 * _STEP)
            if not stands_in(models[group[0]], None, "jacobian"):
                own = np.array([models[group[0]].jacobian(state) for state in states], dtype=float)
                jacobians = batch.local_jacobian(expected) @ own @ roots
            gains, kept, innovation_roots = kalman_gain(
                np.broadcast_to(np.eye(means.shape[1]), covars.shape),
                jacobians,
                batch.carry(batch.noise(measured, means), measured, expected),
            )
            squared, likelihoods = log_gaussian(offsets, innovation_roots)
            likelihoods += np.linalg.slogdet(batch.local_jacobian(measured))[1]
            means = means + (roots @ gains @ offsets[..., None])[..., 0]
            yield indices, means, transform_covar(roots, kept), (squared, likelihoods)
