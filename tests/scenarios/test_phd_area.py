import numpy as np
import pytest
from stonesoup.types.detection import TrueDetection

import stonesoup_ssa
from ssa_scenarios import PHDAreaGeo, PHDAreaLeo


def seen(simulation):
    """The step and the object of each true detection."""
    return [
        (step, each.groundtruth_path.id)
        for step, (_, scan) in enumerate(simulation.problem.detector)
        for each in scan
        if isinstance(each, TrueDetection)
    ]


def test_the_drawn_area_sets_the_detections_and_no_tracker_knows_it():
    scenario = PHDAreaGeo(targets=1, clutter_rate=0.0, scans=40)
    runs = [scenario.simulate(np.random.default_rng(seed)) for seed in range(12)]
    areas = [run.notes["area_m2"] for run in runs]
    assert np.corrcoef(areas, [len(seen(run)) for run in runs])[0, 1] > 0.7
    assert {run.problem.detector[0][1].sensor.detection_probability.area_m2 for run in runs} == {1.0}


def test_each_low_object_is_seen_in_its_turn():
    found = seen(PHDAreaLeo().simulate(np.random.default_rng(0)))
    for name, steps in ("object-1", range(27)), ("object-2", range(27, 80)), ("object-3", range(80, 135)):
        assert sum(each == name and step in steps for step, each in found) >= 8


def test_the_models_agree_when_the_area_is_certain():
    scenario = PHDAreaGeo(area_m2=1.5, area_sigma_m2=0.0, clutter_rate=0.0, scans=20)
    values = stonesoup_ssa.run(scenario, runs=1, workers=1).values
    assert values["m1"]["cardinality_error"] < 0.5
    for name in "m3", "m4":
        assert values[name]["ospa"] == pytest.approx(values["m1"]["ospa"], rel=1e-4)


def test_only_m4_learns_the_area():
    scenario = PHDAreaGeo(area_sigma_m2=0.5, targets=1, clutter_rate=0.0, scans=40)
    values = stonesoup_ssa.run(scenario, trackers=["m3", "m4"], runs=4, workers=1).values
    assert values["m4"]["area_error_m2"].mean() < values["m3"]["area_error_m2"].mean()


def test_there_are_only_two_geosynchronous_objects():
    with pytest.raises(ValueError, match="1 or 2"):
        PHDAreaGeo(targets=3)
