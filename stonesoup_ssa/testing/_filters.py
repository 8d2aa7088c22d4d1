"""The contracts of predictors and updaters."""

from copy import copy, deepcopy
from typing import Any

import numpy as np
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import MeasurementPrediction, Prediction
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import Update

from .._kernel import Array
from ._compare import Unsuited, attempt, moments, require, require_close, require_state, unchanged
from ._examples import Case

_BATCH = "A batch method gives what single calls give, in order, and takes empty input. Share their code."


def run_predictor(predictor: Any, case: Case) -> list[Array]:
    time = case.scans()[0][0]
    return [moments(predictor.predict(prior, timestamp=time)) for prior in case.priors()]


def predictor_contract(case: Case) -> None:
    prior, times = case.priors()[0], [time for time, _ in case.scans()]
    with attempt("predict(prior, timestamp) gives a prediction.", Unsuited), unchanged(prior=prior):
        prediction = case.fresh().predict(prior, timestamp=times[0])
    require_state(prediction, Prediction, times[0], "predict")

    contract = "The prior may be a Track. Take its last state with stonesoup_ssa.models.latest."
    track = Track(case.priors()[::-1])
    with attempt(contract), unchanged(track=track):
        from_track = case.fresh().predict(track, timestamp=times[0])
    require_close([moments(from_track)], [moments(prediction)], "a Track gave another answer", contract)

    with attempt("A prediction may be the next prior, as it is after a missed detection."):
        require_state(case.fresh().predict(prediction, timestamp=times[-1]), Prediction, times[-1], "predict")

    if hasattr(batch := case.fresh(), "predict_many"):
        priors, single = case.priors(), case.fresh()
        each = [times[index % len(times)] for index in range(len(priors))]
        with attempt(_BATCH), unchanged(priors=priors):
            many = batch.predict_many(priors, each)
            require(not len(batch.predict_many([], [])), "predict_many made something of nothing", _BATCH)
            singles = [single.predict(one, timestamp=t) for one, t in zip(case.priors(), each, strict=True)]
        require_close(map(moments, many), map(moments, singles), "predict_many differs from predict", _BATCH)
        for result, time in zip(many, each, strict=True):
            require_state(result, Prediction, time, "predict_many")


def run_updater(updater: Any, case: Case) -> list[Array]:
    return [moments(updater.update(SingleHypothesis(*pair))) for pair in case.pairs()]


def updater_contract(case: Case) -> None:
    pair = case.pairs()[0]
    (prediction, detection), updater = deepcopy(pair), case.fresh()
    with (
        attempt("predict_measurement, then update, gives a posterior.", Unsuited),
        unchanged(prediction=prediction, detection=detection),
    ):
        expected = updater.predict_measurement(prediction, measurement_model=detection.measurement_model)
        require_state(expected, MeasurementPrediction, prediction.timestamp, "predict_measurement")
        if isinstance(expected, GaussianState):
            shape = np.shape(getattr(expected, "cross_covar", ()))
            contract = "A measurement prediction has a cross_covar, state by measurement. Pass cross_covar=."
            require(shape == (prediction.ndim, detection.ndim), f"cross_covar has shape {shape}", contract)
        hypothesis = SingleHypothesis(prediction, detection, expected)
        update = updater.update(hypothesis)
    require_state(update, Update, detection.timestamp, "update")
    contract = "An update keeps its hypothesis, for deleters and smoothers. Pass hypothesis=."
    require(getattr(update.hypothesis, "measurement", None) is detection, "the detection is lost", contract)

    contract = "hypothesis.measurement_prediction may be None. Call predict_measurement when it is."
    prediction, detection = deepcopy(pair)
    with attempt(contract), unchanged(prediction=prediction, detection=detection):
        bare = case.fresh().update(SingleHypothesis(prediction, detection))
    require_close([moments(bare)], [moments(update)], "the update differs without one", contract)

    _own_model_wins(case, *pair)
    _batches_agree(case)


def _own_model_wins(case: Case, prediction: Any, detection: Any) -> None:
    """A noisier model must give the same answer whether the detection brings it, or both hold it."""
    contract = "The detection's own measurement model wins. Use the updater's only when it has none."
    noisier = copy(detection.measurement_model or case.problem.parts["measurement_model"])
    if "noise_covar" not in type(noisier).properties:
        return
    noisier.noise_covar = 25 * noisier.noise_covar

    def posterior(updater: Any, model: Any) -> Array:
        state, measured = deepcopy((prediction, detection))
        measured.measurement_model = model
        return moments(updater.update(SingleHypothesis(state, measured)))

    with attempt(contract):
        brought = posterior(case.fresh(), noisier)
        usual = posterior(case.fresh(), detection.measurement_model)
        require(not np.array_equal(brought, usual), "the detection's model was ignored", contract)
        holder = case.fresh()
        if getattr(holder, "measurement_model", None) is not None:
            holder.measurement_model = noisier
            for model in (noisier, None):
                require_close([posterior(holder, model)], [brought], "the two models were mixed", contract)


def _batches_agree(case: Case) -> None:
    updater, pairs = case.fresh(), case.pairs()
    with attempt(_BATCH), unchanged(pairs=pairs):
        if hasattr(updater, "update_many"):
            many = updater.update_many([SingleHypothesis(*pair) for pair in pairs])
            singles = run_updater(case.fresh(), case)
            require_close(map(moments, many), singles, "update_many differs from update", _BATCH)
            for update, (_, detection) in zip(many, pairs, strict=True):
                require_state(update, Update, detection.timestamp, "update_many")
            require(not len(updater.update_many([])), "update_many made something of nothing", _BATCH)
        if hasattr(updater, "score_many"):
            scores = np.transpose(updater.score_many(*map(list, zip(*pairs, strict=True))))
            singles = [np.ravel(updater.score_many([state], [detection])) for state, detection in pairs]
            require_close(scores, singles, "score_many differs pair by pair", _BATCH)
            require(not np.size(updater.score_many([], [])), "score_many made something of nothing", _BATCH)
