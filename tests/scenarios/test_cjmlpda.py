from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.stats import kstest
from stonesoup.types.detection import TrueDetection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from ssa_scenarios import CJMLPDABearings, CJMLPDACrossing, CJMLPDAGeo
from ssa_scenarios._cjmlpda_scoring import accuracy, efficiency, initiation
from stonesoup_ssa import default_registry, run

TIMES = [datetime(2024, 1, 1) + timedelta(seconds=second) for second in range(10)]


def still(position, first=0):
    return Track([GaussianState([position, 0], np.eye(2), time) for time in TIMES[first:]])


def apart(state, true, time):
    return abs(state[0] - true[0])


def test_one_track_cannot_find_two_targets():
    truths = [still(0), still(0.5, 3)]
    one = initiation([still(0.2, 2)], truths, TIMES, apart)
    assert (one["targets_found"], one["time_to_first_track"], one["false_tracks"]) == (0.5, 2, 0)
    three = initiation([still(0.2, 2), still(0.6, 7), still(0.9, 7)], truths, TIMES, apart)
    assert (three["targets_found"], three["wait_for_last_target"], three["false_tracks"]) == (1, 4, 1)


def test_a_false_start_counts_against_coverage_and_rmse():
    tracks = [still(9), still(1, 4)]
    for track in tracks:
        track.metadata.update(estimate=track[0], handover=track[0], log_ratio=20)
    values = accuracy(tracks, [still(0)], apart)
    assert values["handover_coverage"] == 0.5
    assert efficiency({name: np.array([value]) for name, value in values.items()})["position_rmse"] == 9


@pytest.mark.parametrize(("separation", "expected"), [(None, 27.5), (3, 3)])
def test_where_target_2_is_born(separation, expected):
    scenario = CJMLPDACrossing(acceleration_sigma=0, separation_sigmas=separation)
    first, second = scenario.simulate(np.random.default_rng(0)).truths
    angles = [np.arctan2(500, each.state_vector[0] - 31 * 80) for each in (first[20], second[0])]
    assert (angles[1] - angles[0]) / 0.02 == pytest.approx(expected, abs=0.1)


def test_the_sensor_has_the_stated_rates_and_amplitudes():
    scenario = CJMLPDACrossing(amplitude=True, targets=1, acceleration_sigma=0, scans=400)
    problem = scenario.simulate(np.random.default_rng(0)).problem
    for real, count, power in ((True, 360, 1 + problem.settings["snr"]), (False, 4800, 1)):
        found = [d for _, scan in problem.detector for d in scan if isinstance(d, TrueDetection) == real]
        assert len(found) == pytest.approx(count, rel=0.05)
        tails = np.exp(-(np.array([each.metadata["amplitude"] for each in found]) ** 2) / (2 * power))
        assert kstest(tails / (0.9 if real else 0.1), "uniform").pvalue > 0.001


@pytest.mark.parametrize("scenario", [CJMLPDACrossing(), CJMLPDABearings(), CJMLPDAGeo()])
def test_the_truth_stays_inside_the_search(scenario):
    simulation = scenario.simulate(np.random.default_rng(1))
    settings = simulation.problem.settings
    for state in (state for truth in simulation.truths for state in truth):
        offset = state.state_vector.ravel() - settings["bounds_origin"](state.timestamp)
        assert np.all((settings["bounds"][:, 0] < offset) & (offset < settings["bounds"][:, 1]))


def test_the_stock_initiator_finds_a_target_in_light_clutter():
    scenario = CJMLPDACrossing(targets=1, clutter_rate=0.5, scans=30)
    values = run(scenario, trackers="multi-measurement", runs=3, workers=1).values["multi-measurement"]
    assert values["targets_found"].all()


def test_the_first_estimate_is_near_the_bound():
    scenario = replace(default_registry().get("scenario", "cjmlpda-crlb"), scans=12)
    result = run(scenario, trackers="cjmlpda", runs=30, workers=1)
    figures = result.summary["trackers"]["cjmlpda"]
    # The median, since the bound is wider in the few runs whose first frames miss the target.
    bounds = [np.nanmedian(result.values["cjmlpda"][f"_{part}_bound"]) for part in ("position", "velocity")]
    assert np.sqrt(bounds) == pytest.approx([6.65, 0.309], rel=0.01)
    assert 0.6 < figures["position_rmse_over_crlb"]["mean"] < 1.5
    assert len(scenario.figures(result)[0].data) == 4


@pytest.mark.parametrize("settings", [{"targets": 3}, {"scans": 10}, {"detection_probability": 1}])
def test_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        CJMLPDACrossing(**settings)
