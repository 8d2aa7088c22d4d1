"""The CUT updater."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import MeasurementPrediction
from stonesoup.types.state import GaussianState
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater

from stonesoup_ssa.models import (
    MeasurementBatch,
    latest,
    stack_vectors,
    stands_in,
    wrapping_rows,
)
from stonesoup_ssa.numerics import Array, cut_rule, solve_root, transform_covar

from ._correction import Correction, Regression, correct, identity, regress
from ._recent import Recent
from ._spread import BLOCK, Spread
from ._states import derive, derive_measurement


class _Group(NamedTuple):
    """The pairs that share a kind of measurement model, and all that was worked out for them."""

    indices: list[int]
    states: list[GaussianState]
    spread: Spread
    batch: MeasurementBatch
    fit: Regression
    result: Correction


class CUTUpdater(KalmanUpdater):
    r"""Kalman updater that takes its expectations with the conjugate unscented transform.

    With points :math:`x_i` and weights :math:`w_i` for the prediction, and :math:`z_i = h(x_i)`, equations
    2.8, 2.10 (which omits R) and 2.7 with 2.12 are

    .. math::

        \hat z = \sum_i w_i z_i, \quad
        B = \sum_i w_i (z_i - \hat z)(z_i - \hat z)^T + R, \quad
        K = \sum_i w_i (x_i - \bar x)(z_i - \hat z)^T B^{-1},

    and the posterior is :math:`\bar x + K(z - \hat z)` (2.5) with covariance :math:`\bar P - K B K^T` (2.6).
    That covariance is always computed in Joseph's form, so the three switches that ``KalmanUpdater`` has
    for its health are accepted and not needed.

    With ``max_iterations`` above one, the points are drawn again over the posterior and the
    prediction is updated afresh, until the mean settles (posterior linearisation). Use that when the
    prediction is much wider than the measurement.

    If a subclass changes what ``predict_measurement`` gives, the update is the plain one from that result.

    References
    ----------
    U. R. Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object
    Tracking", MS thesis, Texas A&M University, 2019. Chapter 2.
    """

    measurement_model: MeasurementModel = Property(
        default=None, doc="The model for detections that carry none of their own."
    )
    order: int = Property(default=4, doc="4, 6 or 8: the rule is exact for polynomials one degree higher.")
    max_iterations: int = Property(default=1, doc="1 is the plain update. 10 suits wide priors.")
    tolerance: float = Property(
        default=0.05, doc="Iteration stops when the mean moves by fewer posterior sigmas. Chosen."
    )
    equinoctial: bool = Property(
        default=False, doc="Draw the points in equinoctial elements. Give the predictor the same setting."
    )

    screenable = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        cut_rule(self.order, 1 if self.measurement_model is None else self.measurement_model.ndim_state)
        if self.equinoctial and getattr(self.measurement_model, "ndim_state", 6) != 6:
            raise ValueError("equinoctial=True needs an Earth orbit [x, vx, y, vy, z, vz]: leave it out")
        if self.max_iterations < 1:
            raise ValueError(f"max_iterations must be at least 1, not {self.max_iterations}")

    @cached_property
    def _recent(self) -> Recent:
        return Recent()

    def predict_measurement(
        self,
        predicted_state: GaussianState,
        measurement_model: MeasurementModel | None = None,
        measurement_noise: bool = True,
        **kwargs: Any,
    ) -> MeasurementPrediction:
        """The mean, covariance and cross-covariance of the measurement that a state would give."""
        state, model = latest(predicted_state), self._check_measurement_model(measurement_model)

        def predict() -> MeasurementPrediction:
            batch = MeasurementBatch([model], [state], **kwargs)
            spread = Spread([state], self.equinoctial)
            fit = regress(spread, batch, self.order)
            return _measurement_prediction(state, spread, batch, fit, measurement_noise)

        return self._recent.get(state, (self, model, measurement_noise, kwargs), predict)

    def update(self, hypothesis: SingleHypothesis, **kwargs: Any) -> Update:
        """The posterior of a hypothesis, whose measurement prediction is filled in if it has none."""
        prediction = _prediction_of(hypothesis)
        if not stands_in(self, CUTUpdater, "predict_measurement"):
            model = hypothesis.measurement.measurement_model
            theirs = self.predict_measurement(prediction, measurement_model=model, **kwargs)
            if hypothesis.measurement_prediction is None:
                hypothesis.measurement_prediction = theirs
            if not _same(theirs, CUTUpdater.predict_measurement(self, prediction, model, **kwargs)):
                return KalmanUpdater.update(self, hypothesis, **kwargs)
        (group,) = self._correct([prediction], [hypothesis.measurement], **kwargs)
        if hypothesis.measurement_prediction is None:
            hypothesis.measurement_prediction = _measurement_prediction(
                prediction, group.spread, group.batch, group.fit, True
            )
        return _updates([hypothesis], group)[0]

    def update_many(self, hypotheses: Sequence[SingleHypothesis], **kwargs: Any) -> list[Update]:
        """The posterior of each hypothesis, in one pass."""
        predictions = [_prediction_of(hypothesis) for hypothesis in hypotheses]
        detections = [hypothesis.measurement for hypothesis in hypotheses]
        updates: dict[int, Update] = {}
        for group in self._correct(predictions, detections, **kwargs):
            chosen = [hypotheses[index] for index in group.indices]
            updates.update(zip(group.indices, _updates(chosen, group), strict=True))
        return [updates[index] for index in range(len(hypotheses))]

    def score_many(
        self, predictions: Sequence[GaussianState], detections: Sequence[Detection], **kwargs: Any
    ) -> tuple[Array, Array]:
        """The squared Mahalanobis distance and log-likelihood of each detection, given its prediction."""
        if len(predictions) != len(detections):
            raise ValueError(
                f"Give one detection for each prediction, not {len(detections)} for {len(predictions)}"
            )
        predictions = [latest(prediction) for prediction in predictions]
        squared, likelihoods = np.empty((2, len(predictions)))
        for indices, _, _, batch, _, result in self._correct(predictions, detections, **kwargs):
            scaling = batch.local_jacobian(stack_vectors([detections[index] for index in indices]))
            squared[indices] = result.squared_distances
            likelihoods[indices] = result.log_likelihoods + np.linalg.slogdet(scaling)[1]
        return squared, likelihoods

    def _correct(
        self, predictions: Sequence[GaussianState], detections: Sequence[Detection], **kwargs: Any
    ) -> Iterator[_Group]:
        models = [self._check_measurement_model(detection.measurement_model) for detection in detections]
        groups = MeasurementBatch.group(models)
        for indices in (
            each[at : at + BLOCK].tolist() for each in groups for at in range(0, len(each), BLOCK)
        ):
            states = [predictions[index] for index in indices]
            batch = MeasurementBatch([models[index] for index in indices], states, **kwargs)
            measured = stack_vectors([detections[index] for index in indices])
            if measured.shape[1] != (model := models[indices[0]]).ndim_meas:
                raise ValueError(
                    f"The detection has {measured.shape[1]} values, but {type(model).__name__} measures "
                    f"{model.ndim_meas}: give the detection its own measurement_model"
                )
            spread = Spread(states, self.equinoctial)
            noise = batch.noise(measured, spread.means)
            wraps = wrapping_rows(detections[indices[0]].state_vector)
            fit = regress(spread, batch, self.order)
            result = correct(
                spread, batch, fit, measured, wraps, noise, self.order, self.max_iterations, self.tolerance
            )
            yield _Group(indices, states, spread, batch, fit, result)


def _same(first: MeasurementPrediction, second: MeasurementPrediction) -> bool:
    names = "state_vector", "covar", "cross_covar"
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


def _prediction_of(hypothesis: SingleHypothesis) -> GaussianState:
    if not hasattr(hypothesis, "prediction"):
        raise TypeError(
            "CUTUpdater takes one hypothesis at a time. With PDA or JPDA, use MultiTargetMixtureTracker; "
            "in PointProcessMultiTargetTracker, wrap it in a StateDependentPHDUpdater"
        )
    return latest(hypothesis.prediction)


def _measurement_prediction(
    state: GaussianState, spread: Spread, batch: MeasurementBatch, fit: Regression, noisy: bool
) -> MeasurementPrediction:
    mean = batch.from_local(fit.offset[:, None], fit.reference)[:, 0]
    local = fit.jacobian @ fit.jacobian.mT + fit.scatter
    if noisy:
        local += batch.noise(mean, spread.means)
    unscale = solve_root(batch.local_jacobian(mean), identity(mean.shape[1]))
    cross_covar = spread.cartesian_roots @ (unscale @ fit.jacobian).mT
    return derive_measurement(
        state, batch.as_vector(mean[0]), transform_covar(unscale, local)[0], cross_covar[0]
    )


def _updates(hypotheses: Sequence[SingleHypothesis], group: _Group) -> list[Update]:
    return derive(
        Update,
        group.states,
        group.spread.gaussians(group.result.units, group.result.unit_covars),
        timestamp=[hypothesis.measurement.timestamp for hypothesis in hypotheses],
        hypothesis=hypotheses,
    )
