import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, WeightedGaussianState
from stonesoup.updater.kalman import KalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.models import NumericalTransitionModel, RangeAzimuthElevation, Site

START = datetime(2022, 1, 23)
MOTION, SENSOR = ConstantVelocity(0.1), LinearGaussian(2, (0,), np.eye(1))


def test_a_long_batch_gives_the_states_that_the_kalman_filter_builds():
    means = np.random.default_rng(0).normal(size=(600, 2))
    kinds = [GaussianState, WeightedGaussianState] * 300
    priors = [kind(mean, np.eye(2), START) for kind, mean in zip(kinds, means, strict=True)]
    times = [START + timedelta(seconds=1 + index % 7) for index in range(600)]
    detections = [Detection([index], time) for index, time in enumerate(times)]
    predictions = CUTPredictor(MOTION).predict_many(priors, times)
    updates = CUTUpdater(SENSOR).update_many(list(map(SingleHypothesis, predictions, detections)))
    stock_predictions = list(map(KalmanPredictor(MOTION).predict, priors, times))
    stock_updates = map(KalmanUpdater(SENSOR).update, map(SingleHypothesis, stock_predictions, detections))
    ours = pickle.loads(pickle.dumps(predictions + updates))
    for found, expected in zip(ours, [*stock_predictions, *stock_updates], strict=True):
        assert type(found) is type(expected)
        assert found.timestamp == expected.timestamp
        for name in type(expected).properties:
            assert type(getattr(found, name)) is type(getattr(expected, name))
        assert np.allclose(found.state_vector, expected.state_vector)
        assert np.allclose(found.covar, expected.covar)


def test_each_prior_needs_a_time():
    with pytest.raises(ValueError, match="one timestamp for each prior"):
        CUTPredictor(MOTION).predict_many([GaussianState([0, 0], np.eye(2), START)], [START, START])


def test_states_hold_just_what_stone_soups_constructors_give_them():
    prediction = CUTPredictor(MOTION).predict(GaussianState([0, 1], np.eye(2), START), START + timedelta(1))
    hypothesis = SingleHypothesis(prediction, Detection([3], prediction.timestamp))
    update = CUTUpdater(SENSOR).update(hypothesis)
    for state in prediction, update, hypothesis.measurement_prediction:
        built = type(state)(**{name: getattr(state, name) for name in type(state).properties})
        assert {name: type(value) for name, value in vars(state).items()} == {
            name: type(value) for name, value in vars(built).items()
        }


def test_a_changed_property_takes_effect():
    prior = GaussianState([7e6, 0, 0, 5300, 0, 5400], np.diag([100, 0.1] * 3) ** 2, START)

    def measured(motion, radar):
        prediction = CUTPredictor(motion).predict(prior, START + timedelta(hours=1))
        return np.array(CUTUpdater(radar).predict_measurement(prediction).state_vector, float)

    motion, radar = NumericalTransitionModel(), RangeAzimuthElevation(Site("a", 10, 20), np.eye(3))
    measured(motion, radar)
    motion.degree, radar.site = 0, Site("a", 30, 20, range_bias_m=5)
    radar.range_rate, radar.noise_covar = True, np.eye(4)
    fresh = RangeAzimuthElevation(Site("a", 30, 20, range_bias_m=5), np.eye(4), range_rate=True)
    assert np.array_equal(measured(motion, radar), measured(NumericalTransitionModel(degree=0), fresh))
