from dataclasses import replace

import numpy as np

import stonesoup_ssa
from ssa_scenarios import GeoTasking


def test_one_pass_of_the_sweep_sees_every_object():
    scenario = GeoTasking(looks=40, detection_probability=1.0)
    values = stonesoup_ssa.run(scenario, trackers=["sweep"], runs=3, workers=1).values["sweep"]
    assert values["objects_seen"].tolist() == [20, 20, 20]
    assert values["detections"].max() < 30


def test_the_manager_holds_more_objects_than_the_sweep():
    scenario = GeoTasking(objects=5, arc_deg=20, looks=20, interval_s=1000)
    values = stonesoup_ssa.run(scenario, runs=3, workers=1).values
    assert values["managed"]["held"].sum() > values["sweep"]["held"].sum() + 3
    assert all(2 < each["nees"].mean() < 12 for each in values.values())


def test_the_manager_points_before_it_sees_the_sky():
    scenario, chosen = GeoTasking(objects=5, looks=1), []
    problem = scenario.simulate(np.random.default_rng(0)).problem
    for scans in problem.detector, [(problem.detector[0][0], set())]:
        tracker = scenario.trackers()["managed"](replace(problem, detector=scans))
        next(tracker)
        chosen.append(tracker.telescope.field_of_view.pointing.target.id)
    assert chosen[0] == chosen[1]
