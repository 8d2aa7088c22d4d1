import subprocess
import sys

import pytest
from typer.testing import CliRunner

from stonesoup_ssa.cli import _app


def run(*arguments):
    return CliRunner().invoke(_app, [str(argument) for argument in arguments])


def test_list_names_what_the_plugins_offer():
    output = run("list").stdout
    assert all(name in output for name in ("CUTPredictor (ssa_cut)", "gnn (ssa_gnn)", "iod (core)"))


def test_help_loads_nothing_heavy():
    code = "import sys, stonesoup_ssa.cli; sys.exit(bool({'numba', 'stonesoup', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_track_writes_its_files(survey, tmp_path):
    folder = survey[0]
    options = (
        "--sites",
        folder / "sites.csv",
        "--catalog",
        folder / "catalogue.tle",
        "--out",
        tmp_path / "a" / "b",
    )
    result = run("track", folder / "radar.csv", *options)
    assert result.exit_code == 0
    assert "catalogue objects" in result.stdout
    assert "Tracking" in result.stderr
    assert {"associations.csv", "tracks.csv", "summary.json"} <= {path.name for path in options[-1].iterdir()}


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (None, [], "night.csv: "),
        ("2024-01-10T20:00:00,nowhere,1,2", [], "night.csv, line 2: "),
        ("2024-01-10T20:00:00,tenerife,1,north", [], "night.csv, line 2: "),
        ("", ["--tracker", "gn"], "Did you mean 'gnn'"),
        ("", ["--catalogue", "absent.tle"], "absent.tle: "),
        ("", ["--catalogue-error-scale", "0"], "must be positive"),
        ("", ["--out", "night.csv"], "needs a folder"),
        ("", ["--out", ""], "name a folder"),
        ("", ["--tracker", "cjmlpda"], "'cjmlpda' cannot be used here"),
        ("", ["--tracker", "mlpmht"], "'mlpmht' cannot be used here"),
    ],
)
def test_bad_input_exits_with_two_and_says_why(survey, tmp_path, monkeypatch, row, options, message):
    monkeypatch.chdir(tmp_path)
    if row is not None:
        (tmp_path / "night.csv").write_text(f"time,site,ra_deg,dec_deg\n{row}\n")
    result = run("track", "night.csv", "--sites", survey[0] / "sites.csv", "--out", "out", *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()


def test_run_prints_and_writes_its_result(tmp_path):
    result = run(
        "run",
        "cut-orbit",
        "--tracker",
        "cut4",
        "--tracker",
        "gnn",
        "--runs",
        2,
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    assert result.exit_code == 0
    assert "within_3_sigma" in result.stdout
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "runs.csv", "summary.json"}
    assert "Did you mean 'cut-orbit'" in run("run", "cut_orbit", "--out", tmp_path).stderr
