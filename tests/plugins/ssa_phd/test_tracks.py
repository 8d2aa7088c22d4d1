"""Labels, extraction, births and sensors, in the stock tracker."""

import pickle
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.stats import norm
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, TaggedWeightedGaussianState
from stonesoup.types.update import Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_phd import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater, phd
from stonesoup_ssa import track as track_files
from stonesoup_ssa.models import KeplerTransitionModel, Site, stack_gaussians
from stonesoup_ssa.numerics import cholesky, log_gaussian
from stonesoup_ssa.sensors import CircularFieldOfView, OrbitalTruth, Radar, StarPointing, Telescope
from stonesoup_ssa.tracking import Problem, Tracklet, score_many

TIMES = [datetime(2024, 3, 20) + timedelta(minutes=step) for step in range(12)]
MOTION, SITE = KeplerTransitionModel(noise_density=0), Site("a", 20.0, 0.0, angle_sigma_arcsec=2.0)
SIGMAS = np.array([1e3, 0.1] * 3)


def paths(*anomalies):
    return OrbitalTruth.from_elements([[42164e3, 0, 0.1, 0, 0, each] for each in anomalies], TIMES).paths()


def watch(truths, *sensors, **known):
    scans = [(time, each.measure(truths, timestamp=time)) for time in TIMES for each in sensors]
    return Problem(detector=scans, transition_model=MOTION, **known)


def prior(path):
    return GaussianState(path[0].state_vector, np.diag(SIGMAS**2), TIMES[0])


def ids(tracker):
    return [sorted(track.id for track in tracks) for _, tracks in tracker]


def test_a_track_survives_misses_unless_the_threshold_of_the_paper_is_chosen(line):
    problem = line.problem([[0.0], [], [], [0.0], [], [], [], [], []], a=0)
    assert [len(each) for each in ids(phd(problem))] == [1, 1, 1, 1, 1, 1, 0, 0, 0]
    assert [len(each) for each in ids(phd(problem, weight_threshold=0.5))] == [1, 0, 0, 1, 0, 0, 0, 0, 0]


def test_a_lone_objects_existence_is_the_bernoulli_filters(line):
    tracker, expected = phd(line.problem([[], [], [1.0]], a=0), prob_survival=0.9, end_existence=0), 1.0
    for _, (track,) in tracker:
        ratio = 0.1
        if isinstance(track.state, Update):
            predicted = track.state.hypothesis.prediction
            ratio += 0.9 * norm.pdf(1.0, 0, np.sqrt(predicted.covar[0, 0] + 1)) / 1e-3
        expected = 0.9 * expected * ratio / (1 - 0.9 * expected * (1 - ratio))
        assert track.state.existence == pytest.approx(expected)
    assert expected > 0.8


def test_a_second_object_beside_the_first_gets_its_own_label(line):
    *_, (_, tracks) = phd(line.problem([[-1.0, 3.5]] * 8, a=0))
    positions = {track.id: track.state_vector[0, 0] for track in tracks}
    assert positions.pop("a") == pytest.approx(-1, abs=0.8)
    assert list(positions.values()) == [pytest.approx(3.5, abs=0.8)]


def test_with_unknown_pointing_a_gap_is_no_evidence_and_weight_does_not_pile_up(line):
    problem = replace(line.problem([[0.0], [], [], [0.0], [0.0]], a=0), detection_probability=None)
    tracker = phd(problem, prob_survival=1)
    assert [tracker.estimated_number_of_targets for _ in tracker] == pytest.approx([1] * 5)


@pytest.mark.parametrize("cut", [False, True])
def test_unknown_objects_are_found_in_clutter_and_keep_their_labels(cut):
    truths = paths(3.0, 3.2)
    problem = watch(truths, Telescope(SITE, rates=True, clutter_rate=1, detection_probability=0.9, seed=3))
    tracker = phd(problem, **{"predictor": CUTPredictor(MOTION), "updater": CUTUpdater()} if cut else {})
    assert isinstance(tracker, PointProcessMultiTargetTracker)
    held = ids(tracker)
    assert held[0] == [] and len(held[3]) == 2 and all(each == held[3] for each in held[3:])
    mixture = [each for each in tracker.gaussian_mixture if each.label in held[3] and each.weight > 0.01]
    means, covars = stack_gaussians(mixture)
    for truth in truths:
        assert log_gaussian(means - truth.state_vector.T, cholesky(covars))[0].min() < 30
    assert all(len(pickle.dumps(track.state)) < 10_000 for track in tracker.tracks)


@pytest.mark.parametrize("rate, expected", [(0.1, 1.1), (None, 3.0)])
def test_births_go_to_what_is_unexplained_unless_the_weight_of_the_paper_is_chosen(rate, expected):
    truths = paths(3.0, 3.2)
    problem = watch(truths, Telescope(SITE, rates=True, seed=1), priors={"a": prior(truths[0])})
    tracker = phd(problem, birth_rate=rate, prune_threshold=0)
    next(iter(tracker))
    assert tracker.estimated_number_of_targets == pytest.approx(expected)


@pytest.mark.parametrize("unconfirmed", [False, True])
def test_a_tracklet_is_born_at_its_own_time_unless_it_is_unconfirmed(unconfirmed):
    (seen,) = Telescope(SITE, rates=True, seed=1).measure(paths(3.0), timestamp=TIMES[1])
    tracklet = Tracklet(seen.state_vector, TIMES[1], seen.measurement_model, unconfirmed=unconfirmed)
    ((_, tracks),) = phd(
        Problem(detector=[(TIMES[0], {tracklet})], transition_model=MOTION, every_scan=False)
    )
    found = [(track.timestamp, track.state.hypothesis.measurement) for track in tracks]
    assert found == [(TIMES[1], tracklet)] * (not unconfirmed)


@pytest.mark.parametrize("override", [None, 0.99])
def test_a_sensor_that_looks_elsewhere_takes_nothing_from_a_track(override):
    truths = paths(3.0)
    away = Telescope(SITE, field_of_view=CircularFieldOfView(1.0, StarPointing(0, 80)))
    weights = []
    for sensors in [], [away]:
        problem = watch(
            truths, Radar(SITE, detection_probability=0.7, seed=2), *sensors, priors={"a": prior(truths[0])}
        )
        tracker = phd(problem, detection_probability=override, merge_threshold=100)
        assert ids(tracker)[0] == ["a"]
        weights.append(tracker.estimated_number_of_targets)
    assert weights[1] == pytest.approx(weights[0]) and weights[0] > 0


def test_the_gate_keeps_every_pair_that_brute_force_keeps():
    random, truths = np.random.default_rng(4), paths(3.0, 3.001, 3.002)
    sensor = Telescope(SITE, rates=True, seed=1)
    detections = {each for time in TIMES[4:8] for each in sensor.measure(truths, timestamp=time)}
    components = [
        TaggedWeightedGaussianState(
            random.normal(truths[1][0].state_vector.ravel(), scale * SIGMAS),
            np.diag(scale * SIGMAS) ** 2,
            TIMES[0],
            1,
        )
        for scale in np.geomspace(1, 300, 40)
    ]
    hypothesiser = phd(watch([], sensor)).hypothesiser
    groups, single = hypothesiser.hypothesise(components, detections, TIMES[5]), hypothesiser.hypothesiser
    found = {(each.prediction.tag, each.measurement) for group in groups[:-1] for each in group}
    pairs = [(each, seen) for each in components for seen in detections]
    predictions = single.predictor.predict_many(
        [each for each, _ in pairs], [each.timestamp for _, each in pairs]
    )
    inside = single.updater.score_many(predictions, [each for _, each in pairs])[0] <= 28.473
    assert 50 < len(found) < len(pairs)
    assert found == {(each.tag, seen) for (each, seen), kept in zip(pairs, inside, strict=True) if kept}


def test_the_batched_filter_is_the_stock_extended_filter():
    (truth,) = paths(3.0)
    (seen,) = Telescope(SITE, rates=True, seed=1).measure([truth], timestamp=TIMES[9])
    seen = Detection(seen.state_vector, seen.timestamp, seen.measurement_model)
    ours, stock = (
        kind(MOTION).predict(prior(truth), TIMES[9])
        for kind in (BatchExtendedKalmanPredictor, ExtendedKalmanPredictor)
    )
    updaters = BatchExtendedKalmanUpdater(), ExtendedKalmanUpdater()
    posteriors = [
        *updaters[0].update_many([SingleHypothesis(ours, seen)]),
        updaters[1].update(SingleHypothesis(stock, seen)),
    ]
    means, covars = stack_gaussians(posteriors)
    np.testing.assert_allclose((means[0] - means[1]) / SIGMAS, 0, atol=1e-3)
    np.testing.assert_allclose((covars[0] - covars[1]) / np.outer(SIGMAS, SIGMAS), 0, atol=1e-3)
    np.testing.assert_allclose(*(score_many(each, [ours], [seen]) for each in updaters), rtol=1e-3)


def test_the_recipe_names_the_objects_in_the_demos_files(survey):
    folder, demo = survey
    result = track_files(
        [folder / "telescope.csv", folder / "radar.csv"],
        sites=folder / "sites.csv",
        catalogue=folder / "catalogue.tle",
        tracker="phd",
    )
    assert np.mean(result.labels == demo.origins) > 0.95
