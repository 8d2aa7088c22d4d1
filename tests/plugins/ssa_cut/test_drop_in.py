"""The CUT pair in place of Stone Soup's own filters, on stock models."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.control.linear import LinearControlModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    RandomWalk,
)
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.predictor.kalman import KalmanPredictor, UnscentedKalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State, TaggedWeightedGaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater, UnscentedKalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from ssa_cut import CUTPredictor, CUTUpdater

START, STEP = datetime(2022, 1, 1), timedelta(seconds=1)
PLANE = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01)] * 2)
POSITION = LinearGaussian(4, (0, 2), np.eye(2))
RADAR = CartesianToBearingRange(4, (0, 2), np.diag([1e-6, 1.0]))
PAIRS = [(CUTPredictor, CUTUpdater), (UnscentedKalmanPredictor, UnscentedKalmanUpdater)]


def assert_same(state, expected, atol=1e-9):
    assert type(state) is type(expected)
    assert state.timestamp == expected.timestamp
    assert_allclose(state.state_vector.astype(float), expected.state_vector.astype(float), atol=atol)
    assert_allclose(state.covar.astype(float), expected.covar.astype(float), atol=atol)


def step(predictor, updater, prior, values, **kwargs):
    prediction = predictor.predict(prior, prior.timestamp + STEP, **kwargs)
    return updater.update(SingleHypothesis(prediction, Detection(values, prediction.timestamp)))


@pytest.mark.parametrize("iterations", [1, 5])
@pytest.mark.parametrize("ndim", [1, 2, 3, 6])
@pytest.mark.parametrize("order", [4, 6, 8])
def test_linear_models_give_the_kalman_filter(order, ndim, iterations):
    rng = np.random.default_rng(ndim)
    motion = CombinedLinearGaussianTransitionModel(
        [ConstantVelocity(0.3)] * (ndim // 2) + [RandomWalk(0.2)] * (ndim % 2)
    )
    sensor = LinearGaussian(ndim, range(0, ndim, 2), np.eye((ndim + 1) // 2) + 0.3)
    control = LinearControlModel(rng.normal(size=(ndim, 2)), control_noise=np.diag([0.1, 0.2]))
    cut = CUTPredictor(motion, control, order), CUTUpdater(sensor, order=order, max_iterations=iterations)
    kalman = KalmanPredictor(motion, control), KalmanUpdater(sensor)
    ours = theirs = GaussianState(rng.normal(size=ndim), np.eye(ndim) + 2, START)
    for push in State([1.0, -2.0]), None, State([0.5, 0.0]):
        values = rng.normal(size=sensor.ndim_meas)
        ours = step(*cut, ours, values, control_input=push)
        theirs = step(*kalman, theirs, values, control_input=push)
        assert_same(ours, theirs)
        assert_same(ours.hypothesis.prediction, theirs.hypothesis.prediction)
        seen, expected = ours.hypothesis.measurement_prediction, theirs.hypothesis.measurement_prediction
        assert_same(seen, expected)
        assert_allclose(seen.cross_covar, expected.cross_covar, atol=1e-9)
    assert_same(*(u.predict_measurement(ours, measurement_noise=False) for u in (cut[1], kalman[1])))


@pytest.mark.parametrize("iterations", [1, 5])
@pytest.mark.parametrize("variances", [[4, 1, 4, 1], [4, 0, 0, 1], [0, 0, 0, 0]])
def test_integers_zero_variances_and_tracks(variances, iterations):
    prior = GaussianState([1, 2, 3, 4], np.diag(variances), START)
    cut, kalman = CUTUpdater(POSITION, max_iterations=iterations), KalmanUpdater(POSITION)
    expected = step(KalmanPredictor(PLANE), kalman, prior, [3, 8])
    assert_same(step(CUTPredictor(PLANE), cut, Track([prior]), [3, 8]), expected)
    assert_same(*(u.update(SingleHypothesis(prior, Detection([2, 2], START))) for u in (cut, kalman)))


def test_a_changed_prior_gives_a_fresh_answer():
    prior, predictor, updater = GaussianState([0.0] * 4, np.eye(4), START), CUTPredictor(PLANE), CUTUpdater()
    for x in 0.0, 5.0:
        prior.state_vector[0] = x
        assert predictor.predict(prior, START + STEP).mean[0] == pytest.approx(x)
        assert updater.predict_measurement(prior, POSITION).mean[0] == pytest.approx(x)


@pytest.mark.parametrize("iterations", [1, 5])
def test_bearings_across_pi_are_like_any_others(iterations):
    def update(sign):
        prior = GaussianState(sign * np.array([1000, 0, 3, 0]), np.diag([400, 1, 400, 1]), START)
        detection = Detection([Bearing(np.arctan2(-5 * sign, 1010 * sign)), 1010], START)
        return CUTUpdater(RADAR, max_iterations=iterations).update(SingleHypothesis(prior, detection))

    east, west = update(1), update(-1)
    assert_allclose(east.mean[::2, 0], [1010, -5], atol=0.5)
    assert_allclose(west.mean, -east.mean, atol=1e-8)
    assert_allclose(west.covar, east.covar, atol=1e-8)
    assert isinstance(west.hypothesis.measurement_prediction.mean[0], Bearing)


@pytest.mark.parametrize(("order", "tolerance"), [(4, 0.1), (6, 0.02), (8, 0.02)])
def test_a_coordinated_turn_matches_monte_carlo(order, tolerance):
    model = ConstantTurn(np.zeros(2), 0.0)
    mean, covar = [0, 20, 0, 5, 0.3], np.diag([1, 1, 1, 1, 0.1]) ** 2
    samples = StateVectors(np.random.default_rng(0).multivariate_normal(mean, covar, 200_000).T)
    moved = np.asarray(model.function(State(samples), time_interval=5 * STEP))
    prediction = CUTPredictor(model, order=order).predict(GaussianState(mean, covar, START), START + 5 * STEP)
    sigmas = moved.std(axis=1)
    assert np.abs((prediction.mean[:, 0] - moved.mean(axis=1)) / sigmas).max() < 0.01
    assert np.abs((prediction.covar - np.cov(moved)) / np.outer(sigmas, sigmas)).max() < tolerance


@pytest.mark.parametrize("sigma", [0.1, 1.0])
def test_a_state_that_holds_an_angle_crosses_pi(sigma):
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0), RandomWalk(0)])
    prior = GaussianState([Bearing(3.1), 0.1, 0.0], np.diag([sigma**2, 1e-4, 1]), START)
    pairs = [(CUTPredictor, CUTUpdater), (KalmanPredictor, KalmanUpdater)]
    sensor = LinearGaussian(3, (0,), np.array([[0.01]]))
    ours, theirs = (step(p(motion), u(sensor), prior, [Bearing(3.12)]) for p, u in pairs)
    assert isinstance(ours.mean[0], Bearing)
    assert float(ours.hypothesis.prediction.mean[0]) == pytest.approx(3.2 - 2 * np.pi)
    theirs.state_vector[0] = float(Bearing(theirs.state_vector[0]))
    assert_same(ours, theirs)


def scans(sensor):
    """Two targets that cross the bearing of pi."""
    rng = np.random.RandomState(0)
    for k in range(12):
        truths = [State([-1000, 0, 2 * k - 10, 2]), State([-1100 - k, -1, 10 - 2 * k, -2])]
        seen = [sensor.function(truth, noise=True, random_state=rng) for truth in truths]
        yield START + k * STEP, {Detection(each, START + k * STEP, sensor) for each in seen}


@pytest.mark.parametrize("mixture", [False, True])
def test_stock_trackers_follow_the_same_tracks_as_with_the_unscented_pair(mixture):
    def run(predictor, updater):
        if mixture:
            tracker, associator = MultiTargetMixtureTracker, JPDA(PDAHypothesiser(predictor, updater, 1e-3))
        else:
            hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=5)
            tracker, associator = MultiTargetTracker, GNNWith2DAssignment(hypothesiser)
        initiator = SimpleMeasurementInitiator(GaussianState([0.0] * 4, np.diag([0, 9.0, 0, 9])), RADAR)
        *_, (_, tracks) = tracker(initiator, UpdateTimeStepsDeleter(3), scans(RADAR), associator, updater)
        return sorted((track for track in tracks if len(track) == 12), key=lambda track: track.mean[0])

    ours, theirs = (run(predictor(PLANE), updater()) for predictor, updater in PAIRS)
    assert_allclose([track.mean[::2, 0] for track in ours], [[-1111, -12], [-1000, 12]], atol=3)
    for track, expected in zip(ours, theirs, strict=True):
        assert_same(track.state, expected.state, atol=1e-3)


def test_the_phd_updater():
    def run(predictor, updater):
        components = [
            TaggedWeightedGaussianState([x, 0, 0, 0], np.eye(4) * 25, START - STEP, weight=0.5, tag=str(x))
            for x in (-1000, -1100)
        ]
        inner = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=5)
        hypothesiser = GaussianMixtureHypothesiser(inner, order_by_detection=True)
        hypotheses = hypothesiser.hypothesise(components, next(scans(POSITION))[1], START)
        mixture = PHDUpdater(updater, 1e-4, prob_detection=0.9).update(hypotheses)
        return sorted(mixture.components, key=lambda component: (component.tag, component.weight))

    ours, theirs = (run(predictor(PLANE), updater()) for predictor, updater in PAIRS)
    assert len(ours) == 4
    for component, expected in zip(ours, theirs, strict=True):
        assert_same(component, expected)
        assert float(component.weight) == pytest.approx(float(expected.weight))


def test_the_kalman_smoother():
    def run(predictor, updater):
        track = Track([GaussianState([0.0] * 4, np.eye(4) * 9, START)])
        for values in [1, 1], [2, 3], [2, 4], [5, 4]:
            track.append(step(predictor(PLANE), updater(POSITION), track, values))
        return KalmanSmoother(PLANE).smooth(track)

    for pair in zip(run(CUTPredictor, CUTUpdater), run(KalmanPredictor, KalmanUpdater), strict=True):
        assert_same(*pair)


def test_scores_match_scipy_in_the_order_given():
    rng = np.random.default_rng(0)
    sensors = [POSITION, LinearGaussian(4, (1,), np.eye(1))] * 3
    priors = [GaussianState(rng.normal(size=4), np.eye(4) + k, START) for k in range(6)]
    detections = [Detection(rng.normal(size=each.ndim_meas), START, each) for each in sensors]
    scores = CUTUpdater().score_many([Track([prior]) for prior in priors], detections)
    updates = CUTUpdater().update_many(list(map(SingleHypothesis, priors, detections)))
    for prior, detection, squared, likelihood, update in zip(
        priors, detections, *scores, updates, strict=True
    ):
        seen = KalmanUpdater().predict_measurement(prior, detection.measurement_model)
        expected = multivariate_normal.logpdf(detection.state_vector.ravel(), seen.mean.ravel(), seen.covar)
        assert likelihood == pytest.approx(expected)
        assert squared == pytest.approx(Mahalanobis()(seen, detection) ** 2)
        assert_same(update, KalmanUpdater().update(SingleHypothesis(prior, detection)))


def test_bad_input_is_explained():
    good, small = (GaussianState([1.0] * n, np.eye(n), START) for n in (4, 2))
    predictor, updater = CUTPredictor(PLANE), CUTUpdater(POSITION)
    large = CombinedLinearGaussianTransitionModel([ConstantVelocity(1)] * 4)
    calls = {
        "use order 4 or 6": lambda: CUTPredictor(large, order=8),
        "must be 4, 6 or 8": lambda: CUTUpdater(order=5),
        "at least 1": lambda: CUTUpdater(max_iterations=0),
        "transition model moves 4": lambda: predictor.predict(small, START),
        "ndim_state=4": lambda: updater.predict_measurement(small),
        "detection has 1 values": lambda: updater.update(SingleHypothesis(good, Detection([1.0], START))),
        "one detection for each": lambda: updater.score_many([good], []),
        "NaN": lambda: predictor.predict(GaussianState([np.nan] * 4, np.eye(4), START), START),
        "equinoctial=True needs": lambda: CUTPredictor(PLANE, equinoctial=True).predict(good, START),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.filterwarnings("error")
def test_a_variance_that_rounding_left_negative_is_taken_as_zero():
    priors = [GaussianState([0, 1, 0, 1], np.diag([first, 1, 1, 1]), START) for first in (-1e-17, 0)]
    assert_same(*(CUTPredictor(PLANE).predict(prior, START + STEP) for prior in priors))


def test_an_indefinite_covariance_is_accepted_with_a_warning_as_by_the_unscented_filter():
    covar = np.eye(4)
    covar[0, 2] = covar[2, 0] = 1.01
    prior = GaussianState([0, 1, 0, 1], covar, START)
    with pytest.warns(UserWarning, match="positive definite"):
        UnscentedKalmanPredictor(PLANE).predict(prior, START + STEP)
    with pytest.warns(RuntimeWarning, match="not positive"):
        prediction = CUTPredictor(PLANE).predict(prior, START + STEP)
    with pytest.warns(RuntimeWarning, match="not positive"):
        expected = CUTUpdater(POSITION).predict_measurement(prior)
    assert_allclose(prediction.covar, KalmanPredictor(PLANE).predict(prior, START + STEP).covar, atol=0.01)
    assert_allclose(expected.covar, covar[::2, ::2] + np.eye(2), atol=0.01)


def test_a_stock_hypothesiser_costs_one_prediction_for_a_whole_scan():
    calls = []

    class Counted(CartesianToBearingRange):
        def function(self, state, **kwargs):
            calls.append(state)
            return super().function(state, **kwargs)

    def count(size):
        calls.clear()
        scan = {
            Detection([0.5, 100 + step], START + STEP, Counted(4, (0, 2), np.eye(2))) for step in range(size)
        }
        hypothesiser = DistanceHypothesiser(CUTPredictor(PLANE), CUTUpdater(), Mahalanobis())
        hypothesiser.hypothesise(
            Track([GaussianState([100, 1, 50, 1], np.eye(4), START)]), scan, START + STEP
        )
        return len(calls)

    assert count(30) == count(1)


def test_a_repeated_question_sees_every_change_made_in_place():
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01), ConstantVelocity(0.01)])
    sensor, prior = LinearGaussian(4, (0, 2), np.eye(2)), GaussianState([0.0, 1, 0, 1], np.eye(4), START)
    predictor, updater = CUTPredictor(motion), CUTUpdater(sensor)
    for change in [
        lambda: prior.state_vector.__imul__(2),
        lambda: prior.covar.__imul__(2),
        lambda: setattr(motion.model_list[1], "noise_diff_coeff", 5),
        lambda: sensor.noise_covar.__imul__(3),
        lambda: predictor.predict(prior, START + STEP).covar.__imul__(2),
        lambda: updater.predict_measurement(predictor.predict(prior, START + STEP)).covar.__imul__(2),
    ]:
        updater.predict_measurement(predictor.predict(prior, START + STEP))
        change()
        prediction, expected = (
            predictor.predict(prior, START + STEP),
            KalmanPredictor(motion).predict(prior, START + STEP),
        )
        assert_same(prediction, expected)
        assert_allclose(
            updater.predict_measurement(prediction).covar,
            KalmanUpdater(sensor).predict_measurement(expected).covar,
            atol=1e-9,
        )
