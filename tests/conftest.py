import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from astropy.utils import iers
from hypothesis import settings

import stonesoup_ssa

os.environ["SATKIT_OFFLINE"] = "1"
os.environ["STONESOUP_SSA_CACHE"] = str(Path(__file__).resolve().parents[1] / ".pytest_cache" / "calibration")
iers.conf.auto_download = False
iers.conf.auto_max_age = None
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data that sits beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def score_folder(shared):
    """Score an output folder with the outside script."""

    def score(case, out, cold=False):
        command = [sys.executable, "-B", shared / "tools" / "score.py", case, out, *["--cold"] * cold]
        figures = json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)
        print(case.name, figures)
        return figures

    return score


@pytest.fixture(scope="session")
def score_case(shared, score_folder, tmp_path_factory):
    """Track one of the shared cases on default settings, and score it."""

    def score(name, cold=False, **settings):
        case, out = shared / "cases" / name, tmp_path_factory.mktemp(name)
        catalogue = None if cold else list(case.glob("catalogue.*"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", stonesoup_ssa.InputWarning)
            stonesoup_ssa.track(
                case.glob("observations.*"),
                sites=case / "sites.csv",
                catalogue=catalogue,
                out=out,
                **settings,
            )
        return score_folder(case, out, cold)

    return score


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """The demo's folder and outcome."""
    folder = tmp_path_factory.mktemp("survey")
    return folder, stonesoup_ssa.demo(folder, seed=7)
