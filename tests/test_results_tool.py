"""The script that makes the tables of results."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from ssa_scenarios import CUTOrbit
from stonesoup_ssa import default_registry, run
from stonesoup_ssa.report import LEAST_RUNS

SCRIPT = Path(__file__).resolve().parents[1] / "tools" / "results.py"


@pytest.fixture(scope="module")
def tool():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def test_every_study_can_be_run_and_has_enough_runs(tool):
    assert list(tool.PAPERS) == ["mht", "cut", "cjmlpda", "pmht", "phd", "area", "tasking"]
    for paper in tool.PAPERS.values():
        assert paper.studies
        for study in paper.studies:
            names = list(study.trackers)
            if isinstance(study.scenario, str):
                assert set(names) <= set(default_registry().get("scenario", study.scenario).trackers())
            assert all(names.index(later) > names.index(earlier) for later, earlier in study.compared)
            assert study.claims
            assert study.runs >= LEAST_RUNS


def test_the_tables_agree_with_run(tool, tmp_path, monkeypatch):
    scenario, trackers, out = CUTOrbit(days=0.5), ["ekf", "ukf"], tmp_path / "tables.md"
    study = tool.Study(scenario, trackers, ["A claim."], seed=3, standardised="position_rmse")
    monkeypatch.setitem(tool.PAPERS, "tiny", tool.Paper("Tiny", "Nobody.", [study]))
    tool.main(["tiny", "--runs", "2", "--workers", "1", "--out", str(out)])
    page, result = out.read_text("utf-8"), run(scenario, trackers=trackers, runs=2, seed=3, workers=1)

    means, differences = result.summary["trackers"], result.summary["differences"]
    for metric in means["ekf"]:
        cells = " ".join(re.findall(rf"(?m)^\| `{metric}` (.*)", page))
        shown = [float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,.e+-]*", cells)]
        entries = [each[metric] for each in (means["ekf"], means["ukf"], differences["ukf"]["ekf"])]
        assert shown == pytest.approx(
            [x for each in entries for x in (each["mean"], *each["ci95"])], rel=1e-3
        )
    gaps = result.values["ukf"]["position_rmse"] - result.values["ekf"]["position_rmse"]
    ratio = float(re.search(r"is (\S+) standard deviations", page)[1])
    assert ratio == pytest.approx(gaps.mean() / gaps.std(ddof=1), rel=1e-3)
    for text in "| Metric | `ekf` | `ukf` |", "| `ukf` minus `ekf` |", "- A claim.", "too few runs":
        assert text in page


def test_a_cell_says_what_is_missing(tool):
    assert tool.cell({"mean": 1234.4, "ci95": None, "runs": 1}, 20) == "1,234 (1 of 20 runs)"
    assert tool.cell({"mean": None, "ci95": None, "runs": 0}, 20) == "undefined"
    assert tool.cell({"mean": None, "ci95": None, "runs": 20, "infinite": True}, 20) == "infinite"


@pytest.mark.parametrize(("words", "cause"), [(["mth"], "choose from mht"), (["--runs", "0"], "at least 1")])
def test_a_mistake_leaves_the_page_alone(tool, tmp_path, capsys, words, cause):
    (out := tmp_path / "tables.md").write_text("Hours of work.")
    with pytest.raises(SystemExit):
        tool.main([*words, "--out", str(out)])
    assert cause in capsys.readouterr().err
    assert out.read_text() == "Hours of work."
