import importlib
import os
import signal
import socket
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest
from distributed import LocalCluster
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.simulator.simple import SimpleDetectionSimulator, SingleTargetGroundTruthSimulator
from stonesoup.types.state import GaussianState

import stonesoup_ssa
from ssa_gnn import gnn
from ssa_mht import _growth, mht
from stonesoup_ssa import InputError, Scenario, Simulation, _cluster, registry
from stonesoup_ssa.io import read_observations, read_sites, read_tles
from stonesoup_ssa.jobs import TrackletReader, on_cluster
from stonesoup_ssa.metrics import OSPA
from stonesoup_ssa.models import Catalogue, NumericalTransitionModel, _batch
from stonesoup_ssa.studies import _study
from stonesoup_ssa.tracking import Problem, _screen, portions, share


@dataclass(frozen=True)
class Plane(Scenario):
    """One target on a plane, from stock parts that draw on NumPy's global generator."""

    steps: int = 6
    position_mapping = (0, 2)

    def simulate(self, random):
        motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2)
        model = LinearGaussian(4, (0, 2), np.eye(2))
        prior = GaussianState(random.normal(size=4), np.eye(4), datetime(2020, 1, 1))
        truth = SingleTargetGroundTruthSimulator(motion, prior, timedelta(seconds=1), self.steps)
        detector = SimpleDetectionSimulator(truth, model, np.array([[-50, 50]] * 2), 0.9, 2)
        return Simulation.record(
            detector, transition_model=motion, measurement_model=model, priors={"a": prior}
        )

    def trackers(self):
        return {"gnn": "gnn"}

    def metrics(self):
        return [OSPA(c=10, p=1, mapping=(0, 2))]


def gated(problem, gate):
    tracker = gnn(problem)
    tracker.data_associator.hypothesiser.gate_probability = gate
    return tracker


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_default", None)


@pytest.fixture(scope="module")
def address():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


def watch(monkeypatch, killed_at=None):
    """Count the calls that are sent, by name, and kill a worker after one of them."""
    sent, submit = Counter(), _cluster.Cluster.submit

    def watched(cluster, function, arguments):
        victim = min(cluster._client.run(os.getpid).values()) if sent.total() == killed_at else None
        future = submit(cluster, function, arguments)
        sent[function.__name__] += 1
        if victim:
            os.kill(victim, signal.SIGKILL)
        return future

    monkeypatch.setattr(_cluster.Cluster, "submit", watched)
    return sent


def test_track_gives_the_local_result_though_a_worker_is_killed(address, survey, monkeypatch):
    folder, local, sent = survey[0], survey[1].result, watch(monkeypatch, killed_at=5)
    files = [folder / "telescope.csv", folder / "radar.csv"]
    spread = stonesoup_ssa.track(
        files, sites=folder / "sites.csv", catalogue=folder / "catalogue.tle", scheduler=address
    )
    assert {"_link", "screen", "follow", "_with_arcs"} <= set(sent)
    assert sent.total() > 6
    np.testing.assert_array_equal(spread.labels, local.labels)
    assert list(spread.states) == list(local.states)
    for name, state in local.states.items():
        np.testing.assert_array_equal(spread.states[name].state_vector, state.state_vector)
        np.testing.assert_array_equal(spread.states[name].covar, state.covar)


def test_a_composed_tracker_shares_its_scans(address, survey, monkeypatch):
    monkeypatch.setattr(_screen, "_LEAST_ORBITS_SENT", 4)
    monkeypatch.setattr(_growth, "_LEAST_GROUPS_SENT", 2)
    monkeypatch.setattr(_batch, "_LEAST_SENT_S", 1e4)
    table = read_observations(survey[0] / "telescope.csv", read_sites(survey[0] / "sites.csv"))
    reader, sent = TrackletReader(table.take(slice(300))), watch(monkeypatch)

    def states():
        listed = Catalogue(read_tles(survey[0] / "catalogue.tle"))
        given = {"transition_model": NumericalTransitionModel(), "catalogue": listed, "find_new": False}
        *_, (_, tracks) = mht(Problem(detector=reader, **given))
        return sorted(np.ravel(track.state_vector).tolist() for track in tracks)

    local = states()
    with on_cluster(address):
        assert states() == local
    assert set(sent) == {"_screen_orbits", "propagate", "_rank_clusters"}


def test_work_is_shared_only_inside_the_block(address):
    with on_cluster(address):
        parts = portions(101, least=10, most=40)
        assert os.getpid() not in share(os.getpid, [(), ()])
        assert share(pow, [(2, power) for power in range(9)]) == [2**power for power in range(9)]
        assert not portions(9, least=10)
    assert [index for part in parts for index in range(101)[part]] == list(range(101))
    assert max(part.stop - part.start for part in parts) == 40
    assert not portions(101, least=10)
    assert share(os.getpid, [()]) == [os.getpid()]


def test_a_worker_with_other_packages_says_so(address, monkeypatch):
    class Missing:
        def __reduce__(self):
            return importlib.import_module, ("ssa_not_installed",)

    with on_cluster(address):
        with pytest.raises(InputError, match=r"cannot load its work.*ssa_not_installed"):
            share(id, [(Missing(),)])
        monkeypatch.setattr(_cluster, "_version", lambda: "0.0.1")
        with pytest.raises(InputError, match=r"this is 0\.0\.1"):
            share(id, [(0,)])


def test_workers_know_the_plugins_and_one_that_is_killed_loses_nothing(address, tmp_path):
    home = os.getpid()

    def fatal(problem):
        if os.getpid() != home:
            for turn in range(100):
                try:
                    (tmp_path / str(turn)).touch(exist_ok=False)
                except FileExistsError:
                    continue
                if turn == 3:
                    os.kill(os.getpid(), signal.SIGKILL)
                break
        return stonesoup_ssa.default_registry().get("tracker", "narrow")(problem)

    stonesoup_ssa.register(lambda p: stonesoup_ssa.default_registry().get("tracker", "gnn")(p), "narrow")
    spread = stonesoup_ssa.run(Plane(), trackers={"fatal": fatal}, runs=8, scheduler=address)
    assert len(list(tmp_path.iterdir())) > 8
    assert spread.summary == stonesoup_ssa.run(Plane(), trackers={"fatal": fatal}, runs=8, workers=1).summary


def test_an_interrupted_study_resumes_and_no_other_does(tmp_path, monkeypatch):
    started, trial = [], _study.run_trial

    def study(out, stop=None, steps=6, gate=0.9, seed=0):
        def watched(*given):
            if given[3] == stop:
                raise KeyboardInterrupt
            started.append(given[3])
            return trial(*given)

        started.clear()
        monkeypatch.setattr(_study, "run_trial", watched)
        trackers = {"gated": partial(gated, gate=gate)}
        stonesoup_ssa.run(Plane(steps), trackers=trackers, runs=4, seed=seed, workers=1, out=out)

    out = tmp_path / "study" / "out"
    with pytest.raises(KeyboardInterrupt):
        study(out, stop=3)
    (kept,) = out.parent.iterdir()
    assert not out.exists()
    for other in {"steps": 5}, {"gate": 0.5}, {"seed": 1}:
        with pytest.raises(KeyboardInterrupt):
            study(out, stop=0, **other)
        assert not started
    (kept / "1.json").write_text((kept / "1.json").read_text()[:40])
    study(out)
    assert started == [1, 3]
    assert list(out.parent.iterdir()) == [out]
    study(tmp_path / "whole")
    for name in "runs.csv", "summary.json", "report.html":
        assert (out / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            stonesoup_ssa.run(Plane(), scheduler=address)
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            stonesoup_ssa.track("unread.csv", sites="unread.csv", scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"stonesoup-ssa\[dask\]"):
            stonesoup_ssa.run(Plane(), scheduler=address)


def test_the_default_imports_no_dask():
    code = "import sys, stonesoup_ssa.jobs; sys.exit(bool({'dask', 'distributed'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
