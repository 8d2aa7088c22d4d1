"""Stone Soup's own metrics on orbital tracks from the CUT filter, and ours beside them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tracktotrack import TrackToTruth
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import GOSPAMetric, OSPAMetric
from stonesoup.metricgenerator.tracktotruthmetrics import SIAPMetrics
from stonesoup.types.detection import Detection, TrueDetection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.astro import from_keplerian
from stonesoup_ssa.metrics import GOSPA, OSPA, AssociationAccuracy, Consistency, fill_gaps
from stonesoup_ssa.models import KeplerTransitionModel, RangeAzimuthElevation, Site
from stonesoup_ssa.tracking import SparseTracker

TIMES = [datetime(2022, 1, 23) + timedelta(seconds=30 * step) for step in range(10)]
MOTION = KeplerTransitionModel(noise_density=0)
PREDICTOR, UPDATER = CUTPredictor(MOTION), CUTUpdater(None)
POSITION, VELOCITY = Euclidean(mapping=(0, 2, 4)), Euclidean(mapping=(1, 3, 5))


@pytest.fixture(scope="module")
def run():
    """Three objects, unseen in three scans, tracked without and with states for the misses."""
    rng, sigmas = np.random.default_rng(0), np.array([100, 0.1] * 3)
    radar = RangeAzimuthElevation(site=Site("site", 40.0, 10.0), noise_covar=np.diag([30, 1e-4, 1e-4]) ** 2)
    truths, priors, scans = [], [], {time: [] for time in TIMES}
    for anomaly in 1.0, 1.1, 1.2:
        start = GroundTruthState(from_keplerian(np.array([7078e3, 0.001, 1.7, 0.4, 1.0, anomaly])), TIMES[0])
        path = GroundTruthPath(
            [GroundTruthState(MOTION.function(start, time_interval=time - TIMES[0]), time) for time in TIMES]
        )
        truths.append(path)
        priors.append(
            GaussianState(rng.normal(start.state_vector[:, 0], sigmas), np.diag(sigmas**2), TIMES[0])
        )
        for state in path.states[:3] + path.states[6:]:
            values = radar.function(state) + rng.normal(0, np.sqrt(radar.covar().diagonal()))[:, None]
            scans[state.timestamp].append(
                TrueDetection(
                    values, timestamp=state.timestamp, measurement_model=radar, groundtruth_path=path
                )
            )
    associator = GNNWith2DAssignment(DistanceHypothesiser(PREDICTOR, UPDATER, Mahalanobis(), 6))
    results = []
    for predict_missed in False, True:
        tracks = [Track([prior], id=f"track {index}") for index, prior in enumerate(priors)]
        tracker = SparseTracker(
            None, associator, UPDATER, initial_tracks=tracks, predict_missed=predict_missed
        )
        for time, scan in scans.items():
            tracker.update_tracker(time, {Detection(each.state_vector, time, radar) for each in scan})
        results.append(tracks)
    return truths, [each for scan in scans.values() for each in scan], *results


def generate(generators, tracks, truths):
    manager = MultiManager(generators, TrackToTruth(1000, measure=POSITION))
    manager.add_data({"tracks": tracks, "groundtruth_paths": truths})
    found = manager.generate_metrics().values()
    return {title: metric.value for metrics in found for title, metric in metrics.items()}


def test_stock_ospa_and_gospa_agree_with_ours(run):
    truths, _, sparse, _ = run
    stock = [OSPAMetric(c=1000, p=1, measure=POSITION), GOSPAMetric(c=1000, p=1, measure=POSITION)]
    found = generate([*stock, OSPA(1000, 1), GOSPA(1000, 1)], sparse, truths)
    ours = [step.value for step in found["ospa"]]
    assert [step.value for step in found["OSPA distances"]] == pytest.approx(ours)
    assert ours[3:6] == [1000] * 3
    assert ours[-1] < 300
    for part in "distance", "localisation", "missed", "false":
        ours = [step.value for step in found["gospa" if part == "distance" else f"gospa_{part}"]]
        assert [step.value[part] for step in found["GOSPA Metrics"]] == pytest.approx(ours)


def test_stock_siap_works_once_gaps_are_filled(run):
    truths, _, sparse, full = run
    siap = [SIAPMetrics(POSITION, VELOCITY)]
    with pytest.raises(IndexError):
        generate(siap, sparse, truths)
    errors = [POSITION(a[time], b[time]) for a, b in zip(full, truths, strict=True) for time in TIMES]
    for tracks in full, fill_gaps(sparse, TIMES, PREDICTOR):
        found = generate(siap, tracks, truths)
        assert (found["SIAP Completeness"], found["SIAP Spuriousness"]) == (1, 0)
        assert found["SIAP Position Accuracy"] == pytest.approx(np.mean(errors), rel=1e-3)


def test_our_generators_on_the_same_tracks(kit, run):
    truths, detections, sparse, full = run
    assert list(kit.score(AssociationAccuracy(), sparse, truths, detections).values()) == [1, 1]
    assert 2 < np.mean(kit.score(Consistency(), full, truths)["nees"]) < 12


def test_gaps_are_filled_from_the_past_on_the_times_asked_for(run):
    track = run[2][0]
    count, second = len(track), timedelta(seconds=1)
    times = [TIMES[0] - second, TIMES[2] + second, TIMES[6] - second, TIMES[7], TIMES[-1] + second]
    (filled,) = fill_gaps([track, Track()], reversed(times), PREDICTOR)
    assert (filled.id, len(track)) == (track.id, count)
    assert [state.timestamp for state in filled] == times[1:-1]
    expected = MOTION.function(track[TIMES[2]], time_interval=times[2] - TIMES[2])
    np.testing.assert_allclose(filled[1].state_vector, expected, atol=0.01)
    assert filled[2] is track[TIMES[7]]
    assert [state.timestamp for state in fill_gaps([track], times, PREDICTOR, extend=True)[0]] == times[1:]
