import csv
import json
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import stats
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.ospametric import GOSPAMetric, OSPAMetric
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.simulator.simple import SimpleDetectionSimulator, SingleTargetGroundTruthSimulator
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState

import stonesoup_ssa
from ssa_gnn import gnn
from stonesoup_ssa import InputError, PluginError, Scenario, Simulation, registry
from stonesoup_ssa.metrics import OSPA
from stonesoup_ssa.studies._statistics import bootstrap_interval, mean_interval
from stonesoup_ssa.tracking import SparseTracker

START = datetime(2020, 1, 1)


def blunt(problem):
    tracker = gnn(problem)
    tracker.data_associator.hypothesiser.gate_probability = 0.3
    return tracker


@dataclass(frozen=True)
class Plane(Scenario):
    """One target on a plane, from stock parts that draw on NumPy's global generator."""

    steps: int = 8
    position_mapping = (0, 2)

    def simulate(self, random):
        motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2)
        model = LinearGaussian(4, (0, 2), np.eye(2))
        prior = GaussianState(random.normal(size=4), np.eye(4), START)
        truth = SingleTargetGroundTruthSimulator(motion, prior, timedelta(seconds=1), self.steps)
        detector = SimpleDetectionSimulator(truth, model, np.array([[-50, 50]] * 2), 0.9, 2)
        return Simulation.record(
            detector, transition_model=motion, measurement_model=model, priors={"a": prior}
        )

    def trackers(self):
        return {"gnn": "gnn", "blunt": blunt}

    def metrics(self):
        keys = {"tracks_key": "tracks", "truths_key": "groundtruth_paths", "measure": Euclidean((0, 2))}
        return [
            OSPA(c=10, p=1, mapping=(0, 2)),
            OSPAMetric(c=10, p=1, **keys),
            GOSPAMetric(c=10, p=1, **keys),
        ]

    def measure(self, simulation, outcome):
        return {"_x": float(outcome.tracks[0].state_vector[0])}

    def statistics(self, values):
        return {"median_ospa": np.median(values["ospa"])}


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_default", None)


@pytest.fixture(scope="module")
def study():
    return stonesoup_ssa.run(Plane(), runs=6, seed=3, workers=1)


def test_intervals_and_paired_differences_are_scipys(study):
    ours, theirs = study.values["blunt"]["ospa"], study.values["gnn"]["ospa"]
    entry = study.summary["trackers"]["blunt"]["ospa"]
    assert entry["mean"] == pytest.approx(ours.mean())
    assert entry["ci95"] == pytest.approx(list(stats.ttest_1samp(ours, 0).confidence_interval()))
    paired = study.summary["differences"]["blunt"]["gnn"]["ospa"]
    assert paired["ci95"] == pytest.approx(list(stats.ttest_rel(ours, theirs).confidence_interval()))


def test_a_scenario_can_measure_the_tracker_after_each_scan():
    class Watched(Plane):
        def measure_scan(self, tracker):
            (track,) = tracker.tracks
            age = (track.timestamp - START).total_seconds()
            return {"age": age} if age >= 2 else {}

    def steady(problem):
        return gnn(problem, predict_missed=True)

    result = stonesoup_ssa.run(Watched(steps=5), trackers={"gnn": steady}, runs=2, workers=1)
    seconds, ages = result.series["age"]["gnn"]
    np.testing.assert_array_equal(seconds, range(5))
    np.testing.assert_array_equal(ages, [[np.nan, np.nan, 2, 3, 4]] * 2)
    assert result.summary["trackers"]["gnn"]["age"]["mean"] == 3


def test_shares_get_wilsons_interval():
    expected = stats.binomtest(0, 30).proportion_ci(method="wilson")
    assert mean_interval(np.zeros(30))["ci95"] == pytest.approx(list(expected), abs=1e-7)
    assert mean_interval(np.array([np.nan, 2.0])) == {"mean": 2.0, "ci95": None, "runs": 1}


def test_stock_metrics_statistics_and_hidden_values(study):
    values, summary = study.values["gnn"], study.summary["trackers"]["gnn"]
    np.testing.assert_allclose(values["ospa_distances"], values["ospa"])
    assert "gospa_metrics_localisation" in summary
    assert "_x" in values and "_x" not in summary
    low, high = summary["median_ospa"]["ci95"]
    assert values["ospa"].min() <= low < np.median(values["ospa"]) < high <= values["ospa"].max()
    np.testing.assert_allclose(study.series["ospa"]["gnn"][1].mean(axis=1), values["ospa"])


def test_a_run_depends_only_on_the_seed_and_its_number(study):
    assert stonesoup_ssa.run(Plane(), runs=6, seed=3, workers=2).summary == study.summary
    alone = stonesoup_ssa.run(Plane(), trackers="blunt", runs=2, seed=3, workers=1)
    np.testing.assert_array_equal(alone.values["blunt"]["ospa"], study.values["blunt"]["ospa"][:2])
    other = stonesoup_ssa.run(Plane(), trackers="blunt", runs=2, seed=4, workers=1)
    assert set(other.values["blunt"]["ospa"]).isdisjoint(study.values["blunt"]["ospa"])


def test_trackers_see_the_same_detections_and_no_truth():
    seen = []

    def vandal(problem):
        detections = [detection for _, scan in problem.detector for detection in scan]
        assert {type(detection) for detection in detections} == {Detection}
        seen.append(np.array([detection.state_vector for detection in detections]))
        for state in (*detections, *problem.priors.values()):
            state.state_vector += 1
        return gnn(problem)

    result = stonesoup_ssa.run(Plane(), trackers={"first": vandal, "second": vandal}, runs=1, workers=1)
    np.testing.assert_array_equal(*seen)
    assert result.summary["differences"]["second"]["first"]["ospa"]["mean"] == 0


def test_what_a_notebook_registers_reaches_the_workers():
    @stonesoup_ssa.register
    class Idle(SparseTracker):
        """Ignores every detection."""

        def update_tracker(self, time, detections):
            return super().update_tracker(time, set())

    def idle(problem):
        parts = gnn(problem)
        tracker = stonesoup_ssa.default_registry().get("component", "Idle")
        return tracker(
            problem.detector, parts.data_associator, parts.updater, None, None, parts.initial_tracks, True
        )

    stonesoup_ssa.register(gnn, "idle")
    stonesoup_ssa.register(idle)
    stonesoup_ssa.register(Plane(steps=20), "long-plane")
    result = stonesoup_ssa.run("long-plane", trackers=["gnn", "idle"], runs=2, workers=2)
    assert (result.values["idle"]["ospa"] > result.values["gnn"]["ospa"]).all()
    with pytest.raises(PluginError, match="ssa_gnn"):
        stonesoup_ssa.register(idle, "gnn")


def test_the_files(study, tmp_path):
    study.write(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text()) == study.summary
    with open(tmp_path / "runs.csv") as file:
        rows = [row for row in csv.DictReader(file) if (row["tracker"], row["metric"]) == ("gnn", "ospa")]
    np.testing.assert_allclose([float(row["value"]) for row in rows], study.values["gnn"]["ospa"])
    assert "blunt" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"runs": 0}, "at least 1"),
        ({"seed": -1}, "at least 0"),
        ({"trackers": ["blnt"]}, "Did you mean 'blunt'"),
        ({"trackers": ["mlpmht"], "workers": 1}, "'mlpmht' cannot be used here"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        stonesoup_ssa.run(Plane(), **settings)


def test_an_error_that_happens_to_be_under_one_keeps_its_whole_interval():
    errors = np.array([0.95, 0.9, 0.5])
    low, high = stats.ttest_1samp(errors, 0).confidence_interval()
    assert high > 1 and mean_interval(errors)["ci95"] == pytest.approx([low, high])


@pytest.mark.parametrize("runs", [2, 20])
def test_winning_every_run_leaves_room_for_a_loss(runs):
    least = 2 * stats.binomtest(runs, runs).proportion_ci(method="wilson").low - 1
    assert mean_interval(np.ones(runs), True)["ci95"] == pytest.approx([least, 1], abs=1e-6)
    assert mean_interval(-np.ones(runs), True)["ci95"] == pytest.approx([-1, -least], abs=1e-6)


def test_infinite_resamples_count_in_a_bootstrap_interval():
    draws = np.r_[500, np.arange(1001.0)]
    draws[-10:] = np.inf
    assert bootstrap_interval(draws, 5)["ci95"] == [25, 975]
    draws[-100:] = np.inf
    assert bootstrap_interval(draws, 5)["ci95"] is None
