from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.probability import JPDA
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from ssa_cjmlpda import (
    AmplitudePDAHypothesiser,
    CJMLPDAInitiator,
    LikelihoodRatioDeleter,
    RecordingAssociator,
    cjmlpda,
    log_likelihood_ratio,
)
from stonesoup_ssa.models import KeplerTransitionModel, Site
from stonesoup_ssa.sensors import Radar
from stonesoup_ssa.tracking import Problem

START = datetime(2024, 1, 1)
MOTION, SENSOR = ConstantVelocity(1e-4), LinearGaussian(2, [0], np.eye(1))
BOUNDS, DENSITY = [[0, 200], [-2, 2]], 0.015
SENSING = {"clutter_density": DENSITY, "detection_probability": 0.9}
PREDICTOR, UPDATER = KalmanPredictor(MOTION), KalmanUpdater(SENSOR)


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("STONESOUP_SSA_CACHE", str(tmp_path))


def problem(targets, scans=16, unseen=(), seed=0, **extra):
    """Targets are (position at the start, speed). None is detected in the scans in ``unseen``."""
    random, detector = np.random.default_rng(seed), []
    for step in range(scans):
        values = list(random.uniform(-50, 250, random.poisson(300 * DENSITY)))
        values += [random.normal(at + speed * step) for at, speed in targets if step not in unseen]
        time = START + timedelta(seconds=step)
        detector.append((time, {Detection([value], time) for value in values}))
    settings = {"bounds": BOUNDS}
    return Problem(
        detector=detector,
        transition_model=MOTION,
        measurement_model=SENSOR,
        settings=settings,
        **SENSING,
        **extra,
    )


def follow(problem, **overrides):
    """Every track that was held, in order of its start, and those held at the end."""
    every = {}
    for _, tracks in cjmlpda(problem, **{"calibration_windows": 300, **overrides}):
        every |= dict.fromkeys(sorted(tracks, key=lambda track: track.state_vector[0, 0]))
    return list(every), tracks


@pytest.mark.parametrize(
    "overrides", [{}, {"search": "restricted"}, {"search": "grid"}, {"use_neighbours": False}], ids=str
)
def test_two_targets_are_each_started_once(overrides):
    every, last = follow(problem([(50, 1), (150, -1)]), **overrides)
    assert set(every) == last
    np.testing.assert_allclose(sorted(track.state_vector[0, 0] for track in every), [65, 135], atol=2)


def test_close_targets_are_started_together_at_the_joint_maximum():
    given = problem([(50, 1), (53, 1.1)], scans=10)
    every, _ = follow(given, false_track_rate=0.01)
    states = np.array([track.metadata["estimate"].state_vector.ravel() for track in every])
    np.testing.assert_allclose(states, [[50, 1], [53, 1.1]], atol=1.5)
    joint, gradient = log_likelihood_ratio(states, given.detector, MOTION, SENSOR, **SENSING)
    alone, _ = log_likelihood_ratio(states[1], given.detector, MOTION, SENSOR, **SENSING)
    assert every[0].metadata["log_ratio"] == pytest.approx(joint - alone, abs=0.05)
    assert np.abs(gradient * [0.6, 0.1]).max() < 0.1  # Per standard deviation.


def test_the_restricted_search_needs_the_first_frame():
    given = problem([(50, 1)], scans=10, unseen=[0])
    given = replace(given, detector=[(START, set()), *given.detector[1:]])
    assert not follow(given, search="restricted")[0]
    (track,), _ = follow(given)
    assert track.metadata["window_start"] == START


def test_a_known_target_is_not_started_again_and_its_track_ends_when_it_goes():
    priors = {"known": GaussianState([50, 1], np.diag([1, 0.01]), START)}
    assert [track.id for track in follow(problem([(50, 1)], priors=priors))[1]] == ["known"]
    every, last = follow(problem([(50, 1)], scans=30, unseen=range(12, 30), priors=priors))
    assert (len(every), last) == (1, set())


def test_of_two_tracks_on_one_target_one_survives():
    priors = {
        name: GaussianState([at, 1], np.diag([1, 0.01]), START) for name, at in [("a", 50), ("b", 50.1)]
    }
    every, last = follow(problem([(50, 1)], scans=30, priors=priors))
    assert (len(every), len(last)) == (2, 1)


def test_clutter_starts_tracks_at_the_stated_rate():
    def share(**overrides):
        return np.mean([bool(follow(problem([], 10, seed=seed), **overrides)[0]) for seed in range(150)])

    assert 0.1 < share(validation="threshold", false_track_rate=0.2) < 0.3


def test_the_hypotheses_are_stone_soups():
    time, scan = problem([(50, 1), (52, 1)]).detector[1]
    track = Track([GaussianState([50, 1], np.eye(2), START)])
    ours = AmplitudePDAHypothesiser(PREDICTOR, UPDATER, DENSITY, 0.9, 0.99)
    stock = PDAHypothesiser(PREDICTOR, UPDATER, DENSITY, 0.9, 0.99)
    found, expected = (
        {each.measurement or None: float(each.probability) for each in one.hypothesise(track, scan, time)}
        for one in (ours, stock)
    )
    assert len(found) > 2
    assert found == pytest.approx(expected)


def test_it_works_with_stone_soups_own_hypothesiser_and_jpda():
    associator = RecordingAssociator(JPDA(PDAHypothesiser(PREDICTOR, UPDATER, DENSITY, 0.9, 0.9999)))
    initiator = CJMLPDAInitiator(MOTION, BOUNDS, DENSITY, 0.9, SENSOR, associator, calibration_windows=300)
    deleter, scans = LikelihoodRatioDeleter(associator, 0.9), problem([(50, 1)], scans=25).detector
    *_, (_, (track,)) = MultiTargetMixtureTracker(initiator, deleter, scans, associator, UPDATER)
    assert track.state_vector[0, 0] == pytest.approx(74, abs=1.5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"bounds": None}, "bounds"),
        ({"bounds": [[0, 1]]}, "2 finite pairs"),
        ({"search": "genetic"}, "one of directed"),
        ({"false_track_rate": 5}, "between 0 and 1"),
        ({"window": 1}, "at least 2"),
        ({"snr": 5.0}, "false_alarm_probability"),
        ({"snr": 5.0, "false_alarm_probability": 0.1}, "amplitude"),
        ({"clutter_density": None}, "carry a sensor"),
        ({"measurement_model": None}, "no measurement model"),
    ],
)
def test_bad_settings_are_explained(overrides, message):
    with pytest.raises(ValueError, match=message):
        follow(problem([(50, 1)]), **overrides)


def test_bounds_may_follow_a_path():
    path = Track([State([1000 + 10 * step, 10], START + timedelta(seconds=step)) for step in (-5, 30)])
    (track,), _ = follow(problem([(1050, 11)]), bounds_origin=path)
    assert track.state_vector[0, 0] == pytest.approx(1215, abs=2)


def test_a_turning_target_is_found_through_the_models_own_functions():
    random, motion = np.random.default_rng(0), ConstantTurn([1e-6, 1e-6], 1e-10)
    sensor = CartesianToBearingRange(
        5, (0, 2), np.diag([1e-4, 1.0]), rotation_offset=StateVector([0, 0, 0.3])
    )
    truth, scans = State([100.0, 0, 0, 3, 0.1], START), []
    for _ in range(6):
        time = truth.timestamp + timedelta(seconds=1)
        truth = State(motion.function(truth, time_interval=timedelta(seconds=1)), time)
        values = [
            sensor.function(truth, noise=random.normal(0, [[0.01], [1]])),
            *random.uniform([-1, 50], [1, 150], (5, 2)),
        ]
        scans.append((time, {Detection(value, time, sensor) for value in values}))
    bounds = [[80, 120], [-4, 4], [-20, 20], [-4, 4], [0.05, 0.15]]
    initiator = CJMLPDAInitiator(motion, bounds, 0.025, 0.9, window=6, candidates=32, calibration_windows=50)
    *_, (track,) = (initiator.initiate(scan, time) for time, scan in scans)
    error = np.ravel(track.state_vector - truth.state_vector)
    assert error @ np.linalg.solve(track.covar, error) < 15
    assert np.abs(error).max() < 2


def test_clutter_may_come_from_the_scans_sensor():
    motion, site = KeplerTransitionModel(noise_density=0), Site("hill", 0.0, 0.0)
    times = [START + timedelta(seconds=20 * step) for step in range(7)]
    radar = Radar(site, clutter_rate=5, max_range_m=4e7, seed=1)
    up = radar.position_at(START) / np.linalg.norm(radar.position_at(START))
    first = State(np.c_[42164e3 * up, np.cross([0, 0, 3075], up)].ravel() + 1e6 * np.eye(6)[4], START)
    truths = [State(motion.function(first, time_interval=time - START), time) for time in times]
    settings = {
        "window": 6,
        "bounds": np.outer([2e4, 10] * 3, [-1, 2]),
        "bounds_origin": lambda time: truths[times.index(time)],
    }
    scans = [(truth.timestamp, radar.measure([truth])) for truth in truths]
    given = Problem(detector=scans, transition_model=motion, detection_probability=0.9, settings=settings)
    (track,), _ = follow(given, calibration_windows=50)
    error = np.ravel(track.state_vector - truths[-1].state_vector)
    assert error @ np.linalg.solve(track.covar, error) < 20
