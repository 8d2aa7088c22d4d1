"""The recipes with other sensors, stock initiators, merged scans, subclasses and endless streams."""

import gc
from copy import copy
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator import simple
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement import nonlinear
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantAcceleration,
    ConstantVelocity,
)
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState, State
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_gnn import gnn
from ssa_mht import MHTHypothesiser, mht
from ssa_phd import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater, PHDHypothesiser, phd
from stonesoup_ssa import InputWarning
from stonesoup_ssa.models import KeplerTransitionModel
from stonesoup_ssa.sensors import OrbitalTruth
from stonesoup_ssa.tracking import Problem, ScreeningHypothesiser, SensorSplitter, SequentialInitiator

START, SECOND = datetime(2024, 1, 1), timedelta(seconds=1)
PLANE, SPACE = (CombinedLinearGaussianTransitionModel([ConstantVelocity(0.05)] * n) for n in (2, 3))
GRID = LinearGaussian(4, (0, 2), np.eye(2))
THREE = [500, 5, 100, -3], [-400, 0, 300, 12], [100, -20, -600, 4]
ALOFT = [500, 5, 100, -3, 200, 1], [-400, 30, 300, 12, 100, -2]
PRIOR = GaussianState(np.zeros(4), np.diag([1e3, 20] * 2) ** 2)
finders = pytest.mark.parametrize("recipe", [mht, phd])


def watch(models, starts=THREE, motion=PLANE, count=8, missed=(), **known):
    """A problem in which each of ``models(step)`` sees every target, and the targets' last states."""
    rng, scans = np.random.default_rng(3), []
    states = [State(np.array(each, dtype=float)) for each in starts]
    for step in range(count):
        states = [
            State(motion.function(each, time_interval=SECOND), START + step * SECOND) for each in states
        ]
        found = {
            Detection(
                model.function(each) + np.sqrt(model.covar()) @ rng.normal(size=(model.ndim_meas, 1)),
                each.timestamp,
                copy(model),
            )
            for model in models(step)
            for each in states
        }
        scans.append((states[0].timestamp, set() if step in missed else found))
    known = {"clutter_density": 1e-6, "detection_probability": 0.9} | known
    return Problem(detector=scans, transition_model=motion, **known), states


def holds_just(tracker, truths):
    """Each truth has one track, whose covariance holds it, and there was never another."""
    scans = list(tracker)
    tracks = scans[-1][1]
    assert len(tracks) == len(truths) == len({each for _, held in scans for each in held})
    for truth in truths:
        assert min(Mahalanobis()(track.state, truth) for track in tracks) < 5
    return tracks


def radar(x, y=0):
    noise = np.diag([0.003, 2]) ** 2
    return nonlinear.CartesianToBearingRange(4, (0, 2), noise, translation_offset=np.array([[x], [y]]))


SENSORS = {
    "linear": (lambda step: [GRID], THREE, PLANE),
    "moving": (lambda step: [radar(2000 - 50 * step, 300)], THREE, PLANE),
    "fast": (lambda step: [GRID], [[0, 3e4, 0, -1e4]], PLANE),
    "3-D": (
        lambda step: [nonlinear.CartesianToElevationBearingRange(6, (0, 2, 4), np.diag([1e-5, 1e-5, 4]))],
        ALOFT,
        SPACE,
    ),
    "Doppler": (
        lambda step: [
            nonlinear.CartesianToElevationBearingRangeRate(6, (0, 2, 4), np.diag([1e-5, 1e-5, 4, 0.01]))
        ],
        ALOFT,
        SPACE,
    ),
    "no inverse": (
        lambda step: [
            nonlinear.CartesianToBearingRangeRate2D(
                4, (0, 2), np.diag([1e-5, 4, 0.01]), velocity_mapping=(1, 3)
            )
        ],
        THREE,
        PLANE,
    ),
    "accelerating": (
        lambda step: [LinearGaussian(6, (0, 3), np.eye(2))],
        [[0, 10, 1, 0, -5, 0.5]],
        CombinedLinearGaussianTransitionModel([ConstantAcceleration(0.05)] * 2),
    ),
    "turning": (
        lambda step: [LinearGaussian(5, (0, 2), np.eye(2))],
        [[0, 10, 0, -5, 0.05]],
        ConstantTurn(np.array([0.05, 0.05]), 1e-4),
    ),
}


@finders
@pytest.mark.parametrize("name", SENSORS)
def test_tracks_start_wherever_a_detection_can_be_inverted(recipe, name):
    problem, truths = watch(*SENSORS[name], clutter_density=None if name == "fast" else 1e-6)
    holds_just(recipe(problem), truths)


@finders
@pytest.mark.parametrize(
    "model", [nonlinear.Cartesian2DToBearing(4, (0, 2), np.eye(1) / 1e4), LinearGaussian(4, [0], np.eye(1))]
)
def test_a_recipe_says_what_it_needs_where_it_cannot_start(recipe, model):
    with pytest.warns(InputWarning, match="priors.*initiator=") as said:
        assert not any(tracks for _, tracks in recipe(watch(lambda step: [model])[0]))
    assert len(said) == 1


def orbit_problem():
    times = [START + 60 * step * SECOND for step in range(6)]
    (truth,) = OrbitalTruth.from_elements([[8e6, 0.01, 70, 40, 0, 60]], times, degrees=True).paths()
    model = LinearGaussian(6, (0, 2, 4), 30.0**2 * np.eye(3))
    scans = [(each.timestamp, {Detection(model.function(each), each.timestamp, model)}) for each in truth]
    scans[1] = times[1], set()
    motion = KeplerTransitionModel()
    return Problem(
        detector=scans, transition_model=motion, clutter_density=1e-20, detection_probability=0.9
    ), truth


def test_an_orbit_has_a_state_between_its_first_two_sightings():
    problem, truth = orbit_problem()
    *_, (_, (track,)) = mht(problem)
    assert [each.timestamp for each in track] == [each.timestamp for each in truth]
    assert np.linalg.norm(track[1].state_vector - truth[1].state_vector) < 100


def test_the_phd_says_what_it_needs_for_orbits_that_it_cannot_start():
    with pytest.warns(InputWarning, match="LambertInitiator"):
        list(phd(orbit_problem()[0]))


def multi_measurement(kind=simple.MultiMeasurementInitiator):
    updater = KalmanUpdater(GRID)
    associator = GNNWith2DAssignment(DistanceHypothesiser(KalmanPredictor(PLANE), updater, Mahalanobis(), 4))
    return kind(PRIOR, UpdateTimeStepsDeleter(3), associator, updater, min_points=3)


def particles():
    return simple.GaussianParticleInitiator(simple.SimpleMeasurementInitiator(PRIOR), 500)


INITIATORS = {
    "own": lambda: SequentialInitiator(PLANE, velocity_sigma=20),
    "single point": lambda: simple.SinglePointInitiator(PRIOR),
    "single point measurement": lambda: simple.SinglePointMeasurementInitiator(PRIOR),
    "measurement": lambda: simple.SimpleMeasurementInitiator(PRIOR),
    "multi-measurement": multi_measurement,
    "no history": lambda: multi_measurement(simple.NoHistoryMultiMeasurementInitiator),
    "particles": particles,
    "particles to Gaussian": lambda: simple.ParticleGaussianInitiator(particles()),
    "mixture": lambda: simple.GaussianMixtureInitiator(simple.SimpleMeasurementInitiator(PRIOR)),
    "ensemble": lambda: simple.EnsembleInitiator(simple.SimpleMeasurementInitiator(PRIOR)),
    "ASD": lambda: simple.ASDGaussianInitiator(simple.SimpleMeasurementInitiator(PRIOR)),
}


@finders
@pytest.mark.parametrize("name", INITIATORS)
def test_any_initiator_starts_tracks_and_a_lone_false_alarm_is_no_track(recipe, name):
    np.random.seed(1)  # noqa: NPY002 - Stone Soup's particle initiators draw from the global generator.
    problem, truths = watch(lambda step: [GRID], missed=[1])
    time, scan = problem.detector[3]
    scan.add(Detection([3000, 3000], time, GRID))
    for track in holds_just(recipe(problem, initiator=INITIATORS[name]()), truths):
        assert np.all(np.diff([each.timestamp for each in track]) == SECOND)


@finders
@pytest.mark.parametrize(
    "models",
    [[radar(0), radar(900)], [GRID, LinearGaussian(4, (0, 2), 4 * np.eye(2))]],
    ids=["places", "noises"],
)
def test_two_sensors_give_one_track_a_target_in_one_scan_or_two(recipe, models):
    merged, truths = watch(lambda step: models)

    def of(model, scan):
        mine = repr(model)
        return {each for each in scan if repr(each.measurement_model) == mine}

    apart = replace(merged, detector=[(time, of(m, scan)) for time, scan in merged.detector for m in models])
    alone = replace(merged, detector=apart.detector[::2])
    widths = [
        sum(np.trace(track.covar) for track in holds_just(recipe(each), truths))
        for each in (merged, apart, alone)
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)
    assert widths[0] < 0.95 * widths[2]


def test_one_sensor_stays_whole_whatever_noise_or_place_each_detection_states():
    noisy = {Detection([k, 0], START, LinearGaussian(4, (0, 2), k * np.eye(2))) for k in range(1, 5)}
    moving = {Detection([0, k], START + k * SECOND, radar(k)) for k in range(1, 5)}
    at_once = {Detection([0, k], START, radar(k)) for k in range(1, 3)}
    assert [len(SensorSplitter().split(each)) for each in (noisy, moving, at_once)] == [1, 1, 2]


def known(**changes):
    priors = {"a": GaussianState(THREE[0], np.eye(4), START - SECOND)}
    return watch(lambda step: [GRID], THREE[:1], priors=priors, **changes)[0]


@pytest.mark.parametrize("recipe", [gnn, mht, phd])
@pytest.mark.parametrize("every_scan", [True, False])
def test_memory_stays_level_on_a_stream(recipe, every_scan):
    problem = known(count=90, missed=range(2, 90, 3), every_scan=every_scan)
    tracker, full, counts = recipe(problem, keep_history=False), recipe(problem), []
    for step, (_, (track,)) in enumerate(tracker):
        if step in (29, 89):
            gc.collect()
            states = sum(State in type(each).__mro__ for each in gc.get_objects())
            counts.append((states, len(track), len(track.metadatas)))
    # The MHT's open decisions come and go. A leak would add a state or more at each of the 60 scans.
    assert np.all(np.diff(counts, axis=0) <= [30, 3, 3])
    *_, (_, (whole,)) = full
    assert len(whole) > 55
    assert np.array_equal(whole.state_vector, track.state_vector)


@finders
@pytest.mark.parametrize(
    "pair", [(CUTPredictor, CUTUpdater), (BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater)]
)
def test_an_overridden_filter_gives_the_kalman_result_with_its_changes(recipe, pair):
    class Predictor(pair[0]):
        def predict(self, prior, timestamp=None, **kwargs):
            plain = super().predict(prior, timestamp, **kwargs)
            return Prediction.from_state(plain, covar=2 * plain.covar)

    class Updater(pair[1]):
        def update(self, hypothesis, **kwargs):
            plain = super().update(hypothesis, **kwargs)
            return Update.from_state(plain, covar=3 * plain.covar)

    problem = known(detection_probability=1.0)
    *_, (_, (track,)) = recipe(problem, predictor=Predictor(PLANE), updater=Updater(GRID))
    covar, move, see = np.eye(4), PLANE.matrix(time_interval=SECOND), GRID.matrix()
    for _ in problem.detector:
        covar = 2 * (move @ covar @ move.T + PLANE.covar(time_interval=SECOND))
        covar = 3 * np.linalg.inv(np.linalg.inv(covar) + see.T @ see)
    assert np.allclose(track.covar, covar, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("place", ["mht", "inner", "outer"])
@pytest.mark.parametrize("refuses", [False, True])
def test_an_overridden_hypothesise_decides_what_a_track_may_take(place, refuses):
    def kept(hypotheses):
        return [each for each in hypotheses if not (refuses and each)]

    class OfTracks(MHTHypothesiser if place == "mht" else ScreeningHypothesiser):
        def hypothesise(self, *args, **kwargs):
            return MultipleHypothesis(kept(super().hypothesise(*args, **kwargs)))

    class OfMixtures(PHDHypothesiser):
        def hypothesise(self, *args, **kwargs):
            groups = super().hypothesise(*args, **kwargs)
            for group in groups[:-1]:
                group.single_hypotheses = kept(group)
            return groups

    problem, parts = known(count=2), (CUTPredictor(PLANE), CUTUpdater())
    if place == "mht":
        recipe, own = mht, OfTracks(*parts, clutter_density=1e-6, detection_probability=0.9)
    else:
        inner = (OfTracks if place == "inner" else ScreeningHypothesiser)(*parts, clutter_density=1e-6)
        recipe, own = phd, (PHDHypothesiser if place == "inner" else OfMixtures)(inner)
    results = []
    for tracker in recipe(problem, hypothesiser=own, initiator=None), recipe(problem, initiator=None):
        *_, (_, (track,)) = tracker
        results.append(track.state)
    assert isinstance(results[0], Update) != refuses
    assert np.allclose(results[0].covar, results[1].covar, atol=1e-5) != refuses
    if not refuses and recipe is phd:
        assert results[0].weight == pytest.approx(results[1].weight)


@finders
@pytest.mark.parametrize(("trim", "length"), [(True, 4), (False, 6)])
def test_a_track_that_ends_loses_its_coasting(recipe, trim, length):
    scans = list(recipe(known(count=9, missed=range(4, 9)), **{} if trim else {"trim_ended": False}))
    assert [len(tracks) for _, tracks in scans] == [1] * 6 + [0] * 3
    (track,) = scans[0][1]
    assert track.timestamp == START + (length - 1) * SECOND


def test_the_stock_phd_tracker_is_warned_of_a_merged_scan():
    problem = watch(lambda step: [radar(0), radar(900)], count=1)[0]
    ((time, scan),) = problem.detector
    with pytest.warns(InputWarning, match="PHDTracker"):
        phd(problem).hypothesiser.hypothesise([], scan, time)
