"""A stranger's plugin and our own wheel, installed in a clean environment and run from the command line."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_the_example_installs_and_runs_beside_a_broken_plugin(tmp_path):
    def call(*command):
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result

    scripts = tmp_path / "env" / "bin"
    call(sys.executable, "-m", "venv", scripts.parent)
    pinned = "--quiet", "--no-compile", "--constraint", ROOT / "requirements.lock"
    call(scripts / "pip", "install", *pinned, ROOT, ROOT / "docs" / "example-plugin")
    (packages,) = scripts.parent.glob("lib/*/site-packages")
    assert not {"plugins", "scenarios", "tests"} & {path.name for path in packages.iterdir()}

    (packages / "faulty.py").write_text("raise RuntimeError('no licence server')")
    (info := packages / "faulty-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[stonesoup_ssa]\nfaulty = faulty\n")

    listing = call(scripts / "stonesoup-ssa", "list").stdout
    for line in (
        "FadingPredictor (ssa_fading)",
        "wrong-forces (ssa_fading)",
        "faulty: RuntimeError: no licence",
    ):
        assert line in listing
    run = call(scripts / "stonesoup-ssa", "run", "wrong-forces", "--runs", "4", "--out", "out")
    assert run.stderr.count("'faulty' failed to load") == 1
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["differences"]["fading"]["gnn"]["ospa"]["ci95"][1] < 0
    assert (tmp_path / "out" / "report.html").stat().st_size > 1e6
