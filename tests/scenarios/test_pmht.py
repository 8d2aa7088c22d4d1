from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.types.detection import TrueDetection

from ssa_pmht import mlpmht
from ssa_scenarios import PMHTDetection, PMHTFusion, PMHTOrbit, PMHTSpiral, PMHTTwoTargets
from ssa_scenarios import _pmht_setup as setup
from ssa_scenarios._pmht_two_targets import jpda
from stonesoup_ssa import run


def test_thresholds_give_the_papers_clutter():
    assert [round(setup.clutter_rate(threshold)) for threshold in (1.1, 0.9)] == [54, 74]
    assert setup.detection_probability(1.1, 0) == pytest.approx(0.45, abs=0.02)
    assert setup.detection_probability(0.9, -1) == pytest.approx(0.45, abs=0.02)


@pytest.mark.parametrize(
    ("truth", "end"), [(setup.spiral, [-2000, 0, 2000]), (setup.accelerating, [-1000, 0, 2000])]
)
def test_paths_end_where_they_should_and_velocities_match(truth, end):
    states = np.array([state.state_vector.ravel() for state in truth(363)])
    assert states[-1, ::2] == pytest.approx(end, abs=1e-6)
    assert states[1:-1, 1::2] == pytest.approx((states[2:, ::2] - states[:-2, ::2]) / 2, abs=0.01)


def test_scans_have_the_stated_rates_and_poses():
    problem = PMHTSpiral(scans=60).simulate(np.random.default_rng(0)).problem
    hits = [sum(isinstance(each, TrueDetection) for each in scan) for _, scan in problem.detector]
    assert np.mean(hits) == pytest.approx(0.45, abs=0.11)
    assert np.mean([len(scan) for _, scan in problem.detector]) == pytest.approx(54.45, abs=1.7)
    assert not problem.priors
    time, scan = problem.detector[3 * 40 + 2]
    angle = np.pi * (40 / 362 - 1 / 3)
    place = np.array([1e4 * np.cos(angle), 1e4 * np.sin(angle), 12000])
    for model in next(iter(scan)).measurement_model, scan.sensor.measurement_model_at(time):
        assert model.position == pytest.approx(place)
        assert model.euler_angles == pytest.approx(
            [angle + np.pi, np.arccos(-12000 / np.linalg.norm(place)), 0]
        )


def test_a_batch_without_an_estimate_is_off_track():
    scenario = PMHTSpiral(0.1, scans=28)
    simulation = scenario.simulate(np.random.default_rng(0))
    truth = {state.timestamp: state.state_vector[::2, 0] for state in simulation.truths[0]}
    batches = [
        SimpleNamespace(timestamps=times, positions=np.add([[truth[time] for time in times]], [0, offset, 0]))
        for times, offset in zip(setup.batch_times(simulation), (199, 201), strict=False)
    ]
    values = scenario.measure(simulation, SimpleNamespace(tracker=SimpleNamespace(batches=batches)))
    assert [values[name] for name in ("on_track", "no_estimate")] == pytest.approx([1 / 3, 1 / 3])
    assert values["mean_batch_rmse"] == pytest.approx(200)
    assert values["first_batch_on_track"] == 1
    later = SimpleNamespace(tracker=SimpleNamespace(batches=batches[1:]))
    assert scenario.measure(simulation, later)["first_batch_on_track"] == 4


def test_both_trackers_start_from_the_same_priors_unless_blind():
    problem = PMHTTwoTargets(scans=12).simulate(np.random.default_rng(0)).problem
    assert set(mlpmht(problem).priors) == {track.state for track in jpda(problem).tracks}
    assert not PMHTTwoTargets().trackers()["mlpmht-blind"](problem).priors


def test_detection_leaves_out_batches_that_hold_part_of_the_target():
    scenario = PMHTDetection(0.1, scans=28)
    simulation = scenario.simulate(np.random.default_rng(0))
    end = simulation.truths[0].timestamp + timedelta(seconds=0.5)
    batches = [
        SimpleNamespace(timestamps=times, log_ratio=sum(time < end for time in times))
        for times in setup.batch_times(simulation)
    ]
    values = scenario.measure(simulation, SimpleNamespace(tracker=SimpleNamespace(batches=batches)))
    assert list(values.values()) == [18, 18, 18, 0, 0, 0]


def test_detection_probability_matches_a_gaussian_shift():
    clutter, target = np.random.default_rng(0).normal(size=(2, 70, 200))
    found = PMHTDetection().statistics(
        {f"_clutter_{at}": row for at, row in enumerate(clutter)}
        | {f"_target_{at}": row + 2 for at, row in enumerate(target)}
    )
    assert found["detection_probability"] == pytest.approx(stats.norm.sf(stats.norm.isf(0.03) - 2), abs=0.03)
    assert 0.029 < found["false_alarm_rate"] <= 0.03


@pytest.mark.parametrize(("runs", "undefined", "verdict"), [(19, 0, False), (20, 1, False), (21, 1, True)])
def test_the_figure_names_a_winner_only_on_twenty_runs(runs, undefined, verdict):
    ours, theirs = np.random.default_rng(0).normal([[300], [100]], 20, (2, runs))
    theirs[:undefined] = np.nan
    values = {name: {"rmse": each, "_rmse_0": each} for name, each in (("mlpmht", ours), ("jpda", theirs))}
    figures = PMHTTwoTargets(scans=12).figures(SimpleNamespace(values=values))
    assert any("favours" in figure.layout.title.text for figure in figures) == verdict
    if verdict:
        differences = (theirs - ours)[undefined:]
        assert figures[1].data[0].y[0] == pytest.approx(differences.mean() / stats.sem(differences))


def test_gating_first_does_not_change_jpda():
    problem = PMHTTwoTargets(scans=12).simulate(np.random.default_rng(0)).problem
    ours = jpda(problem).data_associator.hypothesiser
    stock = PDAHypothesiser(**{name: getattr(ours, name) for name in PDAHypothesiser.properties})
    track = problem.prior_tracks()[0]
    for time, scan in problem.detector[:6]:
        first, second = (
            [
                (each.measurement or None, float(each.probability))
                for each in one.hypothesise(track, scan, time)
            ]
            for one in (ours, stock)
        )
        assert first == second


@pytest.mark.parametrize(
    "scenario",
    [PMHTFusion(5, 0.9, scans=28), PMHTTwoTargets(5, 0.9, scans=24), PMHTOrbit(5, 0.9, scans=23)],
    ids=lambda scenario: type(scenario).__name__,
)
def test_every_tracker_follows_a_bright_target(scenario):
    result = run(scenario, runs=1)
    for name, values in result.values.items():
        assert values["on_track"][0] >= 0.5, name
    assert len(scenario.figures(result)[0].data) == len(result.values)


def test_a_bright_target_is_detected():
    scenario = PMHTDetection(5, 0.9, scans=28)
    result = run(scenario, trackers="mlpmht", runs=1)
    assert result.summary["trackers"]["mlpmht"]["detection_probability"]["mean"] == 1
    assert min(scenario.figures(result)[0].data[0].y) == 1
