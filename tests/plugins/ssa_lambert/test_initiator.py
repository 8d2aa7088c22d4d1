"""LambertInitiator in Stone Soup's own tracker."""

import csv
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import State
from stonesoup.types.update import Update

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_lambert import LambertInitiator
from stonesoup_ssa.astro import from_keplerian, propagate_kepler
from stonesoup_ssa.io import read_observations, read_sites
from stonesoup_ssa.jobs import TrackletReader
from stonesoup_ssa.models import KeplerTransitionModel, NumericalTransitionModel
from stonesoup_ssa.tracking import ScreeningHypothesiser, SparseGNN


def histories(initiator, scans):
    """The detections of every track that the stock tracker starts."""
    updater = CUTUpdater(max_iterations=10, equinoctial=True)
    predictor = CUTPredictor(initiator.transition_model, equinoctial=True)
    associator = SparseGNN(ScreeningHypothesiser(predictor, updater))
    tracker = MultiTargetTracker(initiator, UpdateTimeDeleter(timedelta(days=3)), scans, associator, updater)
    tracks = {track for _, held in tracker for track in held}
    return [
        [state.hypothesis.measurement for state in track if isinstance(state, Update)] for track in tracks
    ]


@pytest.mark.filterwarnings("error::RuntimeWarning")  # The stock model warns if it is handed NaN.
def test_radar_points_in_clutter():
    random, sigmas = np.random.default_rng(0), np.array([3.5e-4, 3.5e-4, 100])
    radar = CartesianToElevationBearingRange(6, (0, 2, 4), np.diag(sigmas**2))

    def orbits(count):
        return from_keplerian(random.uniform([6.9e6, 0, 0, 0, 0, 0], [7.8e6, 0.02, 3, 6, 6, 6], (count, 6)))

    truths, scans, origins = orbits(6), [], {}
    for seconds in range(0, 12_000, 1000):
        time, detections = datetime(2024, 3, 20) + timedelta(seconds=seconds), set()
        for index, state in enumerate([*propagate_kepler(truths, seconds), *orbits(2)]):
            if random.random() < 0.8:
                values = radar.function(State(state), noise=np.c_[sigmas * random.normal(size=3)])
                detections.add(detection := Detection(values, time, measurement_model=radar))
                origins[detection] = index if index < 6 else -1
        scans.append((time, detections))
    initiator = LambertInitiator(
        KeplerTransitionModel(noise_density=0), clutter_density=2 / (2 * np.pi**2 * 1e6)
    )
    found = sorted(sorted({origins[each] for each in track}) for track in histories(initiator, scans))
    assert found == [[index] for index in range(6)]


def test_real_radar_passes(shared):
    case = shared / "cases" / "radar-leo"
    table = read_observations([case / "observations.csv"], read_sites(case / "sites.csv"))
    rows = csv.DictReader((case / "truth.csv").read_text().splitlines())
    truth = {int(row["line"]): row["object"] for row in rows}
    tracks = histories(LambertInitiator(NumericalTransitionModel()), TrackletReader(table))
    # One pass is in the file twice, under two objects, so a point may have either label.
    points = [(time, *values[:3]) for time, values in zip(table.seconds, table.values, strict=True)]
    labels = defaultdict(set)
    for point, line in zip(points, table.line, strict=True):
        labels[point].add(truth[int(line)])
    objects = [set.intersection(*(labels[points[each.rows[0]]] for each in track)) for track in tracks]
    assert all(len(each) == 1 for each in objects)
    assert len(set.union(*objects)) >= 12
    assert len(tracks) <= 15
