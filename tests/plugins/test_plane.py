"""The ``mht`` and ``phd`` recipes against Stone Soup's trackers, on a radar's view of a plane."""

from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tracktotrack import TrackToTruth
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.metricgenerator.tracktotruthmetrics import SIAPMetrics
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState, TaggedWeightedGaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater, IteratedKalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from ssa_mht import mht
from ssa_phd import phd
from stonesoup_ssa.tracking import Problem

POSITION = Euclidean((0, 2))


def simulate(seed, clutter=5.0, metre=1.0, step_s=1.0, speed=8.0, scans=30, chance=0.9):
    """Targets come and go before a radar. ``speed`` is a standard deviation, in metres a scan."""
    rng, start = np.random.default_rng(seed), datetime(2024, 1, 1)
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.2 * metre**2 / step_s**3)] * 2)
    radar = CartesianToBearingRange(4, (0, 2), np.diag([0.004, 3 * metre]) ** 2)
    birth = GaussianState(
        [1000 * metre, 0, 0, 0], np.diag([250 * metre, speed * metre / step_s] * 2) ** 2, start
    )
    step, truths, alive, found = timedelta(seconds=step_s), [], [], []
    for index in range(scans):
        time = start + index * step
        alive = [path for path in alive if rng.random() < 0.98]
        for path in alive:
            noise = np.linalg.cholesky(motion.covar(time_interval=step)) @ rng.normal(size=(4, 1))
            path.append(GroundTruthState(motion.function(path[-1], time_interval=step) + noise, time))
        for _ in range(rng.poisson(0.2) if index else 2):
            vector = birth.mean + np.sqrt(birth.covar) @ rng.normal(size=(4, 1))
            alive.append(GroundTruthPath([GroundTruthState(vector, time)]))
            truths.append(alive[-1])
        values = [
            radar.function(path[-1]) + np.sqrt(radar.covar()) @ rng.normal(size=(2, 1))
            for path in alive
            if rng.random() < chance
        ]
        values += [
            [Bearing(rng.uniform(-1, 1)), rng.uniform(200, 2000) * metre] for _ in range(rng.poisson(clutter))
        ]
        found.append((time, {Detection(each, time, radar) for each in values}))
    problem = Problem(
        detector=found,
        transition_model=motion,
        clutter_density=clutter / (2 * 1800 * metre),
        detection_probability=chance,
    )
    return SimpleNamespace(problem=problem, truths=set(truths), birth=birth, cutoff=50 * metre)


def stock_gnn(world, points=3, gate=4.0, misses=2):
    """It is told the true spread of speeds."""
    updater = ExtendedKalmanUpdater(None)
    predictor = KalmanPredictor(world.problem.transition_model)
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), gate))
    initiator = MultiMeasurementInitiator(
        world.birth, UpdateTimeStepsDeleter(2), associator, updater, min_points=points
    )
    deleter = UpdateTimeStepsDeleter(misses)
    return MultiTargetTracker(initiator, deleter, world.problem.detector, associator, updater)


def stock_phd(world, extraction=0.5):
    """It is told the true intensity of births, which is so wide that its updates must be iterated."""
    problem, updater = world.problem, IteratedKalmanUpdater(None, tolerance=world.cutoff / 1000)
    gate = DistanceHypothesiser(KalmanPredictor(problem.transition_model), updater, Mahalanobis(), 5)
    return PointProcessMultiTargetTracker(
        problem.detector,
        PHDUpdater(
            updater,
            clutter_spatial_density=problem.clutter_density,
            prob_detection=problem.detection_probability,
            prob_survival=0.98,
        ),
        GaussianMixtureHypothesiser(gate, order_by_detection=True),
        GaussianMixtureReducer(prune_threshold=1e-3, merge_threshold=16),
        extraction,
        TaggedWeightedGaussianState(world.birth.mean, world.birth.covar, weight=0.2, tag="birth"),
    )


def measure(world, tracks, generator, associator=None):
    manager = MultiManager([generator], associator)
    manager.add_data({"tracks": tracks, "groundtruth_paths": world.truths})
    return manager.generate_metrics()


def ospa(world, tracks):
    """The mean over scans, as a share of the cutoff."""
    (metrics,) = measure(world, tracks, OSPAMetric(c=world.cutoff, p=1, measure=POSITION)).values()
    return np.mean([each.value for each in metrics["OSPA distances"].value]) / world.cutoff


def run(tracker):
    return {track for _, tracks in tracker for track in tracks}


@pytest.fixture(scope="module")
def contest():
    world = simulate(1, scans=25)
    return world, min(ospa(world, run(stock(world))) for stock in (stock_gnn, stock_phd))


@pytest.mark.filterwarnings("ignore:Iterated Kalman update did not converge")
@pytest.mark.parametrize("recipe", [mht, phd])
def test_a_bare_recipe_does_as_well_as_informed_stock_trackers(recipe, contest):
    world, best = contest
    tracks = run(recipe(world.problem))
    assert ospa(world, tracks) <= best < 0.5
    times = [time for time, _ in world.problem.detector]
    for track in tracks:
        assert [each.timestamp for each in track] == times[times.index(track[0].timestamp) :][: len(track)]
    associator = TrackToTruth(world.cutoff, measure=POSITION)
    (siap,) = measure(world, tracks, SIAPMetrics(POSITION, Euclidean((1, 3))), associator).values()
    assert siap["SIAP Completeness"].value > 0.8


@pytest.mark.parametrize("recipe", [mht, phd])
def test_units_and_cadence_change_nothing(recipe):
    worlds = [
        simulate(2, scans=10, clutter=2, metre=metre, step_s=step_s)
        for metre, step_s in [(1, 1), (1e-3, 0.01), (1e4, 3e6)]
    ]
    scores = [ospa(world, run(recipe(world.problem))) for world in worlds]
    assert scores[0] < 0.4
    assert scores == pytest.approx([scores[0]] * 3, rel=0.02)
