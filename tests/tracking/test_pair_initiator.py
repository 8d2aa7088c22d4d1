from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.stats import norm
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.updater.kalman import KalmanUpdater

from stonesoup_ssa.tracking import InitiationMethod, Pairing, PairInitiator, sighted

START, SENSOR = datetime(2024, 1, 1), LinearGaussian(2, [0], 0.01 * np.eye(1))
FILTER = {"predictor": KalmanPredictor(ConstantVelocity(1e-4)), "updater": KalmanUpdater(SENSOR)}


class Line(InitiationMethod):
    """Steady motion along a line, at a speed from N(0, 10^2)."""

    def accepts(self, detection):
        return detection.ndim == 1

    def pair(self, firsts, seconds):
        found = []
        for i, first in enumerate(firsts):
            for j, second in enumerate(seconds):
                gap = (second.timestamp - first.timestamp).total_seconds()
                step = second.state_vector[0, 0] - first.state_vector[0, 0]
                states = [
                    sighted(each, np.array([each.state_vector[0, 0], step / gap]), np.diag([0.01, 0.02]))
                    for each in (first, second)
                ]
                found.append(Pairing(i, j, tuple(states), norm.logpdf(step, scale=10 * gap)))
        return found


def run(scans, gap=10, **options):
    initiator, tracks = PairInitiator([Line(max_gap=timedelta(seconds=gap))], **options), []
    for step, values in enumerate(scans):
        time = START + timedelta(seconds=step)
        tracks += initiator.initiate({Detection(np.ravel(x), time, SENSOR) for x in values}, time)
    return sorted([s.hypothesis.measurement.state_vector[0, 0] for s in track] for track in tracks)


def test_the_best_pairs_win_and_no_detection_is_used_twice():
    assert run([[0, 20], [1, 18], [2]]) == [[0, 1], [20, 18]]


def test_a_pair_must_beat_clutter():
    scans = [[0, 500], [1, 530]]
    assert run(scans, clutter_density=0.01) == [[0, 1]]
    assert run(scans, clutter_density=0.01, min_log_ratio=2) == []


def test_a_sighting_waits_only_for_the_gap():
    scans = [[0], [], [], [3]]
    assert (run(scans, gap=3), run(scans, gap=2)) == ([[0, 3]], [])


def test_confirmation_overrules_the_likeliest_pair():
    scans = [[0, 11], [10, 2], [], [30, -16], [40]]
    assert run(scans[:2]) == [[0, 2], [11, 10]]
    options = {"clutter_density": 0.01, **FILTER}
    assert run(scans, confirmations=1, **options) == [[0, 10, 30], [11, 2, -16]]
    assert run(scans, confirmations=2, **options) == [[0, 10, 30, 40]]
    assert run(scans[:4], confirmations=1, max_tentative=2, **options) == []


def test_detections_that_no_method_accepts_are_ignored():
    assert run([[(0, 0)], [(1, 1)]]) == []


def test_bad_settings():
    with pytest.raises(ValueError, match="one or more InitiationMethod"):
        PairInitiator([])
    with pytest.raises(ValueError, match="give a predictor and an updater"):
        PairInitiator([Line()], confirmations=1)
