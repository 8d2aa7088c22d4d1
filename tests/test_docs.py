"""The Python examples in the README and the manual run as printed."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run(code, folder):
    result = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_readme_script_is_short_and_tracks(tmp_path):
    (script,) = examples(ROOT / "README.md")
    assert len(script.splitlines()) <= 30
    assert float(re.search(r"([\d.]+) m", run(script, tmp_path))[1]) < 1000


@pytest.mark.parametrize(
    "page", [p for p in sorted(ROOT.glob("docs/*.md")) if examples(p)], ids=lambda p: p.name
)
def test_a_pages_examples_run_in_order(page, survey, tmp_path):
    shutil.copytree(survey[0], tmp_path, dirs_exist_ok=True)  # Examples may read the demo's files.
    run("\n".join(examples(page)), tmp_path)
