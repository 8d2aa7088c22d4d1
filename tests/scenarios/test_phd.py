from dataclasses import replace

import numpy as np
import pytest

from ssa_scenarios import PHDGeo, PHDGeoField
from stonesoup_ssa import default_registry, run
from stonesoup_ssa.models import stack_vectors


def means(scenario, *trackers):
    summary = run(scenario, trackers=list(trackers), runs=1, seed=5, workers=1).summary["trackers"]
    return [{name: each["mean"] for name, each in summary[tracker].items()} for tracker in trackers]


@pytest.fixture(scope="module")
def field():
    return PHDGeoField(1.0, clutter_rate=0.0).simulate(np.random.default_rng(0))


def test_the_objects_are_in_view_for_the_stated_steps(field):
    steps = {path.id: [] for path in field.truths}
    for step, (_, scan) in enumerate(field.problem.detector):
        for each in scan:
            steps[each.groundtruth_path.id].append(step)
    assert list(steps.values()) == [list(range(195)), list(range(80, 148))]


def test_a_track_has_no_gap_where_right_ascension_passes_zero(field):
    scans = field.problem.detector[165:192]
    angles = [float(each.state_vector[0, 0]) for _, scan in scans for each in scan]
    assert angles[5] < 0 < angles[-1] < 0.1
    tracker = default_registry().get("tracker", "phd")(replace(field.problem, detector=scans))
    *_, (_, (track,)) = tracker
    assert [each.hypothesis.measurement for each in track] == [each for _, scan in scans[1:] for each in scan]


def test_five_objects_come_and_go_before_a_site_at_the_stated_place():
    simulation = PHDGeo(clutter_rate=0.0).simulate(np.random.default_rng(0))
    assert [len(path) for path in simulation.truths] == [300, 45, 220, 280, 230]
    time, scan = simulation.problem.detector[0]
    position = scan.sensor.position_at(time)
    np.testing.assert_allclose(position / np.linalg.norm(position), [0.5**0.5, 0, 0.5**0.5], atol=3e-4)
    assert scan.sensor.in_view(stack_vectors([path[0] for path in simulation.truths]), time).all()


def test_existence_counts_better_than_the_threshold_when_half_the_detections_are_missed():
    ours, paper = means(PHDGeo(0.5, scans=40), "phd", "phd-paper")
    assert ours["cardinality_error"] < min(0.6, paper["cardinality_error"])


def test_a_filter_that_expects_too_few_detections_counts_too_many():
    scenario = replace(default_registry().get("scenario", "phd-mismatch-low"), scans=25)
    (wrong,), (right,) = (
        means(each, "phd-paper") for each in (scenario, replace(scenario, assumed_probability=None))
    )
    assert wrong["in_view_cardinality_bias"] > right["in_view_cardinality_bias"] + 0.2
