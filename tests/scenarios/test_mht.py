from dataclasses import replace

import numpy as np
import pytest
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import TrueDetection
from stonesoup.types.state import State

import stonesoup_ssa
from ssa_scenarios import MHTBirths, MHTKnown
from stonesoup_ssa.numerics import wrap


def scenario(name):
    return stonesoup_ssa.default_registry().get("scenario", name)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize(
    ("name", "objects", "scans", "span", "counts", "speed"),
    [("mht-known", 10, 12, 3.5 * 3600, {5, 6, 7}, 100), ("mht-births", 12, 20, 20_000, {4, 5, 6}, 10)],
)
def test_the_simulation_is_the_papers(name, objects, scans, span, counts, speed, hard):
    errors, sizes, false = [], set(), []
    for seed in range(4):
        simulation = scenario(name + "-hard" * hard).simulate(np.random.default_rng(seed))
        problem, prior = simulation.problem, simulation.problem.priors["known-1"]
        assert (len(simulation.truths), len(problem.priors), len(problem.detector)) == (objects, 10, scans)
        assert (problem.detector[-1][0] - prior.timestamp).total_seconds() == span
        np.testing.assert_allclose(np.diag(prior.covar), [1e6, speed**2] * 3)
        for time, scan in problem.detector:
            true = [each for each in scan if isinstance(each, TrueDetection)]
            sizes.add(len({each.groundtruth_path.id for each in true}))
            false.append(len(scan) - len(true))
            for each in true:
                x, y, z = each.groundtruth_path[time].state_vector[::2, 0]
                exact = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), np.linalg.norm([x, y, z])
                errors.append(each.state_vector.astype(float)[:, 0] - exact)
    errors = np.array(errors)
    errors[:, 1] = wrap(errors[:, 1])
    angle = 0.02 if hard else np.radians(0.02)
    np.testing.assert_allclose(np.median(np.abs(errors), axis=0) / 0.6745, [angle, angle, 100], rtol=0.2)
    assert sizes == counts
    assert np.mean(false) == pytest.approx(2 * hard, rel=0.3)


def test_the_radar_is_stone_soups():
    radar = MHTKnown().simulate(np.random.default_rng(0)).problem.measurement_model
    stock = CartesianToElevationBearingRange(6, (0, 2, 4), radar.noise_covar)
    states = State(StateVectors(np.random.default_rng(0).normal(0, 7e6, (6, 20))))
    expected = stock.function(states)
    np.testing.assert_allclose(
        wrap(np.asarray(radar.function(states) - expected.astype(float))), 0, atol=1e-7
    )
    seen = State(expected[:, :1])
    np.testing.assert_allclose(radar.inverse_function(seen), stock.inverse_function(seen).astype(float))


def test_mht_finds_the_unknown_objects():
    figures = stonesoup_ssa.run("mht-births", trackers=["mht"], runs=3, seed=1, workers=1).values["mht"]
    assert np.mean(figures["association_accuracy"]) >= 0.95
    assert np.mean(figures["new_objects_found"]) >= 0.9
    assert np.mean(figures["within_3_sigma"]) >= 0.97


def test_mht_keeps_objects_whose_velocity_is_barely_known():
    figures = stonesoup_ssa.run("mht-known", trackers=["mht"], runs=2, workers=1).values["mht"]
    assert np.mean(figures["association_accuracy"]) >= 0.97


@pytest.mark.parametrize("unknown", [0, 1])
def test_every_tracker_solves_a_small_case(unknown):
    small = replace(MHTBirths(), known=2, unknown=unknown, scans=6, detections=(1 + unknown, 2 + unknown))
    values = stonesoup_ssa.run(small, runs=1, workers=1).values
    assert len(values) == 8
    for name, figures in values.items():
        assert (figures["association_accuracy"][0], figures["extra_tracks"][0]) == (1, 0), name


def test_the_hypotheses_counted_are_those_that_the_tracker_lists():
    small = replace(MHTBirths(), known=2, unknown=1, scans=4, detections=(2, 3), clutter_rate=1.0)
    tracker = small.trackers()["mht-paper"](small.simulate(np.random.default_rng(0)).problem)
    listed = []
    for _ in tracker:
        figures = small.measure_scan(tracker)
        listed.append(len(tracker.hypotheses(10_000)))
        assert 10 ** figures["log10_global_hypotheses"] == pytest.approx(listed[-1])
        assert np.log2(listed[-1]) <= figures["rival_hypotheses"] < listed[-1]
    assert max(listed) > 2


def test_an_object_seen_at_every_scan_starts_at_the_second_or_the_third():
    """The MHT reports a pair of sightings, and the stock initiator waits for one more to confirm it."""
    small = replace(MHTBirths(), known=1, unknown=1, scans=5, detections=(2, 2))
    values = stonesoup_ssa.run(small, trackers=["mht", "stock-gnn"], runs=1, workers=1).values
    assert [each["first_new_object_scan"][0] for each in values.values()] == [2, 3]
    assert [each["first_new_object_delay_scans"][0] for each in values.values()] == [0, 1]
    assert ["rival_hypotheses" in each for each in values.values()] == [True, False]


def test_a_scan_cannot_see_more_objects_than_exist():
    with pytest.raises(ValueError, match="of the 3 objects"):
        MHTKnown(known=3)
