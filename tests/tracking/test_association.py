from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.astro import from_keplerian
from stonesoup_ssa.io import read_observations, read_sites, read_tles
from stonesoup_ssa.jobs import TrackletReader
from stonesoup_ssa.models import (
    Catalogue,
    KeplerTransitionModel,
    NumericalTransitionModel,
    OrbitStateMeasurement,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    Site,
)
from stonesoup_ssa.tracking import CatalogueInitiator, ScreeningHypothesiser, SparseGNN, SparseTracker

START = datetime(2023, 5, 1)
SITE = Site("here", 40.0, 10.0, refraction=True, aberration=True)


@pytest.mark.parametrize("dynamics", [KeplerTransitionModel(), NumericalTransitionModel()])
@pytest.mark.parametrize(
    "model",
    [
        RightAscensionDeclination(SITE, 1e-10 * np.eye(2)),
        RangeAzimuthElevation(SITE, np.diag([900, 1e-7, 1e-7])),
        OrbitStateMeasurement(noise_covar=np.diag([1e4, 100] * 3)),
    ],
)
def test_the_screen_keeps_every_true_pair_and_few_others(dynamics, model):
    random, count = np.random.default_rng(2), 60
    eccentricity = random.choice([0.001, 0.3, 0.7], count)
    axis = random.choice([6.9e6, 7.5e6, 1.2e7], count) / (1 - eccentricity)
    means = from_keplerian(np.c_[axis, eccentricity, random.uniform(0, 3, (count, 4)) * [1, 2, 2, 2]])
    sigmas = np.array([100, 0.05] * 3)
    states = [GaussianState(mean, np.diag(sigmas**2), START) for mean in means]
    detections = []
    for mean in means:
        interval = timedelta(hours=20, seconds=random.uniform(0, 60))
        truth = State(mean + sigmas * random.standard_normal(6), START)
        truth = State(dynamics.function(truth, time_interval=interval), START + interval)
        detections.append(Detection(model.function(truth), truth.timestamp, model))
    hypothesiser = ScreeningHypothesiser(CUTPredictor(dynamics), CUTUpdater())
    pairs = set(zip(*hypothesiser._screen(states, detections), strict=True))
    assert pairs >= {(index, index) for index in range(count)}
    assert len(pairs) < 0.1 * count**2


def crowd(seed):
    random = np.random.default_rng(seed)
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2)
    model = LinearGaussian(4, (0, 2), np.eye(2))
    tracks = {
        Track([GaussianState(random.uniform(0, 8, 4) * [1, 0, 1, 0], np.eye(4), START)]) for _ in range(7)
    }
    time = START + timedelta(seconds=1)
    return motion, model, tracks, {Detection(random.uniform(0, 14, 2), time) for _ in range(8)}, time


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("pair", [(KalmanPredictor, KalmanUpdater), (CUTPredictor, CUTUpdater)])
def test_sparse_gnn_equals_stock_gnn(seed, pair):
    motion, model, tracks, detections, time = crowd(seed)
    hypothesiser = ScreeningHypothesiser(pair[0](motion), pair[1](model), clutter_density=0.01)
    ours, stock = (
        kind(hypothesiser).associate(tracks, detections, time) for kind in (SparseGNN, GNNWith2DAssignment)
    )
    assert any(ours.values())
    assert {t: h.measurement for t, h in ours.items() if h} == {
        t: h.measurement for t, h in stock.items() if h
    }
    assert all(hypothesis.prediction.timestamp == time for hypothesis in ours.values())


def test_the_gate_is_stone_soups_mahalanobis_gate():
    motion, model, tracks, detections, time = crowd(0)
    parts = KalmanPredictor(motion), KalmanUpdater(model)
    ours = ScreeningHypothesiser(*parts, gate_probability=1 - np.exp(-4.5))
    stock = DistanceHypothesiser(*parts, Mahalanobis(), missed_distance=3)
    for track in tracks:
        found = [
            {h.measurement for h in each.hypothesise(track, detections, time) if h} for each in (ours, stock)
        ]
        assert found[0] == found[1]


def test_the_sparse_tracker_touches_only_detected_tracks(survey):
    folder, updater = survey[0], CUTUpdater(equinoctial=True)
    reader = TrackletReader(read_observations(folder / "radar.csv", read_sites(folder / "sites.csv")))
    associator = SparseGNN(
        ScreeningHypothesiser(CUTPredictor(NumericalTransitionModel(), equinoctial=True), updater)
    )
    initiator = CatalogueInitiator(Catalogue(read_tles(folder / "catalogue.tle")), updater)
    *_, (_, tracks) = SparseTracker(reader, associator, updater, initiator)
    assert sum(map(len, tracks)) == len(reader.tracklets)
    assert len({track.metadata["catalogue_number"] for track in tracks}) == len(tracks)
