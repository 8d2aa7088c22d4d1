"""Run any predictor or updater on many states, in one call if that bypasses no override."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from stonesoup.predictor.base import Predictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.base import Updater

from .._kernel import Array
from .._overrides import stands_in
from ..models._states import sort_key
from ..numerics import cholesky, log_gaussian


def sort_detections(detections: Iterable[Detection]) -> list[Detection]:
    """Detections in an order that depends only on their times and values."""
    return sorted(detections, key=lambda detection: (sort_key(detection), getattr(detection, "rows", ())))


def sort_tracks(tracks: Iterable[Track]) -> list[Track]:
    """Tracks in an order that depends only on their last states."""
    return sorted(tracks, key=lambda track: sort_key(track.state))


def predict_many(
    predictor: Predictor, priors: Sequence[State], timestamps: Sequence[datetime]
) -> list[Prediction]:
    """Predict each prior to its own time. A pair that is repeated is predicted once."""
    pairs = list(dict.fromkeys(zip(priors, timestamps, strict=True)))
    if stands_in(predictor, "predict_many", "predict"):
        predictions = predictor.predict_many([prior for prior, _ in pairs], [time for _, time in pairs])
    else:
        predictions = [predictor.predict(prior, timestamp=time) for prior, time in pairs]
    known = dict(zip(pairs, predictions, strict=True))
    return [known[pair] for pair in zip(priors, timestamps, strict=True)]


def update_many(updater: Updater, hypotheses: Sequence[SingleHypothesis]) -> list[Update]:
    """The posterior of each hypothesis."""
    if stands_in(updater, "update_many", "update", "predict_measurement"):
        return list(updater.update_many(hypotheses))
    return [updater.update(hypothesis) for hypothesis in hypotheses]


def score_many(
    updater: Updater, predictions: Sequence[Prediction], detections: Sequence[Detection]
) -> tuple[Array, Array]:
    """The squared Mahalanobis distance and log-likelihood of each detection, given its prediction."""
    if stands_in(updater, "score_many", "predict_measurement"):
        return updater.score_many(predictions, detections)
    scores = np.empty((2, len(predictions)))
    for index, (prediction, detection) in enumerate(zip(predictions, detections, strict=True)):
        expected = updater.predict_measurement(prediction, detection.measurement_model)
        residual = np.asarray(detection.state_vector - expected.state_vector, dtype=float).T
        scores[:, index] = np.ravel(log_gaussian(residual, cholesky([expected.covar])))
    return scores[0], scores[1]
