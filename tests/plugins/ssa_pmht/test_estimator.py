"""The likelihood against its formula, and the estimator and tracker against simulated truth."""

import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantAcceleration,
    ConstantVelocity,
)
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import State

from ssa_pmht import MLPMHTEstimator, MLPMHTTracker, mlpmht
from ssa_scenarios._pmht import PMHTOrbit
from stonesoup_ssa.sensors import Camera, CircularFieldOfView, ObjectPointing, RectangularFieldOfView, Scan
from stonesoup_ssa.tracking import Problem

START = datetime(2024, 1, 1)
STEADY = CombinedLinearGaussianTransitionModel([ConstantVelocity(0)] * 3)
FIRST, SECOND = np.array([[-300.0, 30, 200, -20, 0, 10], [600, -10, -700, 25, 500, -30]])
PLACES = [-10000, 0, 0], [0, -10000, 2000], [3000, 4000, 9000]


def at(second):
    return START + timedelta(seconds=float(second))


def moved(state, second, model=STEADY):
    return model.matrix(time_interval=timedelta(seconds=float(second))) @ state


def cameras(seed=0, clutter=8, chance=0.8, shape=None, **settings):
    return [
        Camera(
            position=place,
            field_of_view=shape or RectangularFieldOfView(20, 20, pointing=ObjectPointing([0, 0, 0])),
            angle_sigma_arcsec=720,
            clutter_rate=clutter,
            detection_probability=chance,
            seed=3 * seed + index,
            **settings,
        )
        for index, place in enumerate(PLACES)
    ]


def scan(sensor, states, second, model=STEADY):
    truths = [State(moved(state, second, model), at(second)) for state in states]
    return at(second), sensor.measure(truths, timestamp=at(second))


def observe(states, seconds=range(8), sensors=None, model=STEADY):
    sensors = sensors or cameras()
    return [scan(sensor, states, second, model) for second in seconds for sensor in sensors]


def formula(scans, states):
    """Equations 23, 25 and 26, for a field of 20 by 20 degrees."""
    total = 0.0
    for time, detections in scans:
        sensor = detections.sensor
        now = np.array([moved(state, (time - START).total_seconds()) for state in states])
        expected = sensor.detection_probabilities(now, time)
        priors = np.append(expected, sensor.clutter_rate) / (expected.sum() + sensor.clutter_rate)
        model = sensor.measurement_model_at(time)
        values = np.array([each.state_vector for each in detections], dtype=float).reshape(-1, 2)
        densities = [multivariate_normal(mean, model.noise_covar).pdf(values) for mean in model.angles(now)]
        total += np.log(priors[-1] + np.radians(20) ** 2 * priors[:-1] @ np.array(densities)).sum()
    return total


def differences(function, states, steps):
    shifts = np.diag(np.broadcast_to(steps, states.shape).ravel()).reshape(-1, *states.shape)
    slopes = [(function(states + shift) - function(states - shift)) / (2 * shift.sum()) for shift in shifts]
    return np.reshape(slopes, states.shape)


def test_the_ratio_and_its_gradient_match_the_formula():
    # Two targets share detections, the third leaves a field of view, and the noise is correlated.
    states = np.array([FIRST, FIRST + 9, [0, 0, 1650, 40, 0, 0]])
    sensors = cameras(noise_covar=np.array([[2, 0.8], [0.8, 1]]) * 1e-5)
    assert [sensors[0].in_view([moved(states[2], second)], at(second))[0] for second in (0, 4)] == [1, 0]
    scans = observe(states, [0, 1, 3.5, 4], sensors)
    value, gradient = MLPMHTEstimator(STEADY, 60).log_likelihood_ratio(scans, states, START)
    assert value == pytest.approx(formula(scans, states), abs=1e-8)
    np.testing.assert_allclose(gradient, differences(lambda x: formula(scans, x), states, 1e-3), atol=1e-7)


def test_a_target_outside_a_round_field_counts_for_nothing():
    scans = observe([], sensors=cameras(shape=CircularFieldOfView(10, pointing=ObjectPointing([0, 0, 0]))))
    ratio = MLPMHTEstimator(STEADY, 60).log_likelihood_ratio
    assert ratio(scans[::3], [0, 0, 1500, 0, 1500, 0], START)[0] == 0
    assert ratio(scans[::3], [0, 0, 1500, 0, 0, 0], START)[0] < 0


@pytest.mark.parametrize("settings", [{}, {"climber": "em"}, {"search": "paper"}], ids=str)
def test_every_route_reaches_the_peak_that_scipy_finds_from_the_truth(settings):
    scans = observe([FIRST], range(6), cameras(chance=0.95))
    estimator = MLPMHTEstimator(STEADY, 100, targets=1, **settings)
    batch = estimator._batch(estimator._frames(scans))
    peak = minimize(lambda x: -batch.evaluate(x[None])[0], moved(FIRST, 3), method="BFGS")
    estimate = estimator.estimate(scans)
    assert estimate.log_ratio == pytest.approx(-peak.fun, abs=2e-3)
    np.testing.assert_allclose(estimate.means[0, 3], peak.x, atol=1)
    assert estimate.log_ratio == pytest.approx(formula(scans, estimate.means[:, 0]))


def test_the_covariance_matches_the_errors():
    estimator, squares = MLPMHTEstimator(STEADY, 100, targets=1), []
    for seed in range(30):
        estimate = estimator.estimate(observe([FIRST], range(6), cameras(seed, clutter=4)))
        error = estimate.means[0, 0] - FIRST
        squares.append(error @ np.linalg.solve(estimate.covars[0, 0], error))
    assert 4 < np.mean(squares) < 8


@pytest.mark.parametrize("count", [0, 1, 2])
def test_the_number_of_targets_is_found(count):
    truths = [FIRST, SECOND][:count]
    estimate = MLPMHTEstimator(STEADY, 60, calibration_windows=100).estimate(observe(truths))
    assert estimate.positions.shape == (count, 8, 3)
    assert (estimate.log_ratio > estimate.threshold) == bool(count)
    for truth in truths:
        assert np.linalg.norm(estimate.positions[:, 0] - truth[::2], axis=1).min() < 100


def test_clutter_passes_the_threshold_as_often_as_asked():
    estimator = MLPMHTEstimator(STEADY, 60, false_track_rate=0.25)
    false = [len(estimator.estimate(observe([], range(4), cameras(seed))).labels) > 0 for seed in range(80)]
    assert 0.1 < np.mean(false) < 0.4


def test_the_speed_limit_and_the_bounds_hold():
    scans = observe([FIRST, SECOND])
    bounds = [[0, 2000], [-2000, 2000], [-2000, 2000]]
    (state,) = MLPMHTEstimator(STEADY, 30, bounds=bounds, targets=1).estimate(scans).means[:, 0]
    assert np.linalg.norm(state[::2] - SECOND[::2]) < 100
    assert np.linalg.norm(state[1::2]) < 31 < np.linalg.norm(SECOND[1::2])


def test_constant_acceleration():
    model = CombinedLinearGaussianTransitionModel([ConstantAcceleration(0)] * 3)
    truth = np.array([0, -40, 6, 100, 20, -4, 0, 0, 0.0])
    scans = observe([truth], range(16), cameras(ndim_state=9, mapping=(0, 3, 6)), model)
    estimate = MLPMHTEstimator(model, 60, targets=1).estimate(scans)
    np.testing.assert_allclose(estimate.means[0, 0, 2::3], truth[2::3], atol=1.5)


def test_an_orbit_from_three_telescopes():
    simulation = PMHTOrbit(clutter_rate=10, scans=10, window=10).simulate(np.random.default_rng(0))
    scans, truth = simulation.problem.detector, simulation.truths[0][0]
    state = np.array(truth.state_vector, dtype=float).T
    estimator = MLPMHTEstimator(simulation.problem.transition_model, 3200, targets=1)
    estimate = estimator.estimate(scans)
    error = estimate.means[0, 0] - state[0]
    assert error @ np.linalg.solve(estimate.covars[0, 0], error) < 22
    assert np.trace(estimate.covars[0, 0]) < 1e4**2  # The fields are 65 km wide.

    def ratio(states):
        return estimator.log_likelihood_ratio(scans[:12], states, truth.timestamp)

    steps = np.tile([1, 0.01], 3)
    slopes = differences(lambda x: ratio(x)[0], state, steps) * steps
    # The gradient leaves out the change in light time.
    np.testing.assert_allclose(ratio(state)[1] * steps, slopes, atol=0.01 * np.abs(slopes).max())


def test_uneven_and_unsynchronised_scans():
    seconds, sensors = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.6, 48)), cameras()
    scans = [scan(sensors[index % 3], [FIRST], second) for index, second in enumerate(seconds)]
    tracker = MLPMHTTracker(scans, MLPMHTEstimator(STEADY, 60, targets=1), window=30, step=9)
    *_, (_, (track,)) = tracker
    assert [batch.timestamps[-1] for batch in tracker.batches] == [at(each) for each in seconds[29::9]]
    assert [state.timestamp for state in track] == [time for time, _ in scans]
    errors = [state.mean[::2, 0] - moved(FIRST, s)[::2] for state, s in zip(track, seconds, strict=True)]
    assert np.abs(errors).max() < 80


def test_tracks_start_end_keep_their_identity_and_can_be_scored():
    sensors = cameras()
    scans = observe([FIRST], range(8), sensors) + observe([FIRST, SECOND], range(8, 18), sensors)
    scans += observe([SECOND], range(18, 32), sensors)
    settings = {"window": 8, "step": 2, "max_speed": 60}
    problem = Problem(detector=scans, transition_model=STEADY, settings=settings)
    tracker = mlpmht(problem, calibration_windows=100)
    history = [tracks for _, tracks in tracker]
    first, second = sorted(set().union(*history), key=lambda track: track.id)
    assert (history[23], history[53], history[-1]) == ({first}, {first, second}, {second})
    assert np.linalg.norm(second.mean[::2, 0] - moved(SECOND, 31)[::2]) < 100

    truth = GroundTruthPath([GroundTruthState(moved(FIRST, s), at(s)) for s in range(len(first))])
    manager = MultiManager([OSPAMetric(c=500, p=1)])
    manager.add_data({"tracks": {first}, "groundtruth_paths": {truth}})
    (metrics,) = manager.generate_metrics().values()
    assert np.median([each.value for each in metrics["OSPA distances"].value]) < 50


def test_a_tracker_saved_within_a_scan_time_carries_on():
    scans = observe([FIRST], range(10))
    tracker = MLPMHTTracker(scans, MLPMHTEstimator(STEADY, 60, targets=1), window=6, step=2)
    for _ in range(22):
        next(tracker)
    copy = pickle.loads(pickle.dumps(tracker))
    fed = pickle.loads(pickle.dumps(tracker))
    for each in scans[22:]:
        fed.update_tracker(*each)
    assert len(list(copy)) == len(list(tracker)) == 8
    for other in copy, fed:
        np.testing.assert_array_equal(other.batches[-1].means, tracker.batches[-1].means)


def test_a_track_that_is_lost_and_found_nearby_keeps_its_label():
    estimator, jumped = MLPMHTEstimator(STEADY, 60, threshold=15), FIRST + np.tile([180, 0], 3)
    before = estimator.estimate(observe([FIRST]))
    after = estimator.estimate(observe([jumped], range(8, 16)), before)
    assert after.labels == before.labels == [1]
    assert np.linalg.norm(after.positions[0, 0] - moved(jumped, 8)[::2]) < 100


def test_empty_scans_give_no_target():
    scans = [(at(second), Scan((), sensor)) for sensor in cameras() for second in range(3)]
    estimate = MLPMHTEstimator(STEADY, 60, targets=1).estimate(scans)
    assert (estimate.positions.shape, estimate.log_ratio) == ((0, 3, 3), 0)


def test_sensors_with_no_clutter():
    estimate = MLPMHTEstimator(STEADY, 60).estimate(observe([FIRST, SECOND], sensors=cameras(clutter=0)))
    assert len(estimate.labels) == 2


@pytest.mark.parametrize(
    "settings",
    [
        {"max_speed": 0},
        {"search": "grid"},
        {"climber": "newton"},
        {"targets": 1.5},
        {"bounds": [[0, 1]]},
        {"false_track_rate": 0},
        {"detection_probability": 2},
        {"mapping": (0, 1, 2)},
    ],
    ids=str,
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        MLPMHTEstimator(STEADY, **{"max_speed": 60, **settings})


def test_bad_scans_are_explained():
    estimate, scans = MLPMHTEstimator(STEADY, 60, targets=1).estimate, observe([FIRST], range(2))
    with pytest.raises(TypeError, match=r"Scan\(detections, sensor\)"):
        estimate([(START, {Detection([0, 0], START)})])
    with pytest.raises(ValueError, match="two sensors"):
        estimate(scans[::3])
    with pytest.raises(ValueError, match="two different times"):
        estimate(scans[:3])
    with pytest.raises(ValueError, match="field_of_view"):
        estimate([(START, Scan((), Camera(position=[0, 0, 0])))])
    with pytest.raises(ValueError, match="max_speed"):
        mlpmht(Problem(detector=scans, transition_model=STEADY))
