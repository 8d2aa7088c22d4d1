"""The package as a stranger gets it: built, installed in a clean environment, and run from an empty folder.

Every test run installs the wheel. ``make check-package`` also installs the source archive and the last
commit, with the newest dependencies.
"""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version
from ruamel.yaml import YAML

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PLUGINS = sorted(path.parent for path in ROOT.glob("*/ssa_*/__init__.py"))
PACKAGES = [ROOT / "stonesoup_ssa", *PLUGINS]
RELEASE = f"stonesoup_ssa-{PROJECT['version']}"


def call(*command, folder, status=0):
    hidden = "PYTHONPATH", "MYPYPATH", "PYTHONDONTWRITEBYTECODE"
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    return result


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    """The source archive, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, folder=folder)
    return {"sdist": folder / f"{RELEASE}.tar.gz", "wheel": folder / f"{RELEASE}-py3-none-any.whl"}


def test_the_wheel_holds_the_packages_with_their_data_and_nothing_else(archives):
    with zipfile.ZipFile(archives["wheel"]) as wheel:
        names = set(wheel.namelist())
    expected = {f"{package.name}/py.typed" for package in PACKAGES}
    expected |= {"stonesoup_ssa/report/page.css", "stonesoup_ssa/report/page.js"}
    expected |= {"stonesoup_ssa/astro/data/space_weather.npz", "stonesoup_ssa/astro/data/egm2008.npy"}
    expected |= {path.relative_to(top.parent).as_posix() for top in PACKAGES for path in top.rglob("*.py")}
    about = "METADATA", "RECORD", "WHEEL", "entry_points.txt", "licenses/LICENSE"
    assert names == expected | {f"{RELEASE}.dist-info/{name}" for name in about}


def test_the_source_archive_can_be_tested_and_holds_no_strays(archives):
    with tarfile.open(archives["sdist"]) as archive:
        paths = {Path(name).relative_to(RELEASE) for name in archive.getnames()}
    assert {path.parts[0] for path in paths} == {
        *("stonesoup_ssa", "plugins", "scenarios", "tests", "docs", "tools"),
        *("README.md", "LICENSE", "CITATION.cff", "CONTRIBUTING.md", "PKG-INFO", ".gitignore"),
        *("pyproject.toml", "Makefile", "requirements.lock", "requirements-oldest.lock"),
    }
    needed = "tests/**/*.py", "tests/data/*", "docs/*.md", "docs/*.py", "docs/figures/*.py"
    assert {path.relative_to(ROOT) for pattern in needed for path in ROOT.glob(pattern)} <= paths
    made = re.compile(r"__pycache__|_cache/|^docs/(api|_build)/|\.(orig|rej|log|html|whl)$")
    assert not [path for path in paths if made.search(path.as_posix())]


def test_the_citation_describes_this_release():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    ours = {"title": "name", "version": "version", "license": "license", "authors": "authors"}
    assert {key: citation[key] for key in ours} == {key: PROJECT[name] for key, name in ours.items()}


def test_every_lower_bound_is_the_version_that_is_tested_as_oldest():
    lines = (ROOT / "requirements-oldest.lock").read_text("utf-8")
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", lines, re.MULTILINE))
    for text in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dask"]:
        requirement = Requirement(text)
        bounds = [Version(each.version) for each in requirement.specifier if each.operator == ">="]
        pin = pins[canonicalize_name(requirement.name)]
        assert bounds == [Version(pin)], f"{text} is tested at {pin}: give it a bound and run `make lock`"


@pytest.mark.parametrize(
    "route", ["wheel", *(pytest.param(route, marks=pytest.mark.release) for route in ("sdist", "git"))]
)
def test_an_install_works_from_an_empty_folder(route, archives, tmp_path):
    scripts, folder = tmp_path / "env" / "bin", tmp_path / "empty"
    folder.mkdir()
    call(sys.executable, "-m", "venv", "--without-pip", scripts.parent, folder=folder)
    wanted = [f"git+{ROOT.as_uri()}" if route == "git" else archives[route], ROOT / "docs" / "example-plugin"]
    if route == "wheel":  # With this environment's versions: the locked ones, or the oldest.
        pins = {f"{each.name}=={each.version}\n" for each in metadata.distributions()}
        (tmp_path / "pins.txt").write_text("".join(pins))
        wanted += ["--constraint", tmp_path / "pins.txt"]
    pip = sys.executable, "-m", "pip", "--python", scripts / "python"
    call(*pip, "install", "--quiet", "--no-compile", *wanted, folder=folder)
    (installed,) = scripts.parent.glob("lib/*/site-packages")
    assert not {"plugins", "scenarios", "tests", "docs"} & {path.name for path in installed.iterdir()}
    if route != "sdist":  # One route compiles everything afresh.
        lend_kernels(installed)

    program = scripts / "stonesoup-ssa"
    check_demo_and_track(program, folder)
    check_list_and_run(program, folder, installed)
    check_types(scripts / "python", folder)
    if route != "wheel":
        call(program, "run", "cut-orbit", "--runs", "2", "--out", "shipped", folder=folder)
        assert json.loads((folder / "shipped" / "summary.json").read_text())["trackers"]


def lend_kernels(installed):
    """Save compiling again. numba uses a cached kernel only for the same source and the same numba."""
    for package in PACKAGES:
        for path in package.rglob("*.nb[ic]"):
            copy = installed / path.relative_to(package.parent)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


def check_demo_and_track(program, folder):
    def labels(result):
        with open(result / "associations.csv", newline="") as file:
            return [row["track"] for row in csv.DictReader(file)]

    printed = call(program, "demo", "--seed", "7", folder=folder).stdout
    right, real = re.search(r"([\d,]+) of ([\d,]+) real points", printed).groups()
    assert int(right.replace(",", "")) > 0.95 * int(real.replace(",", ""))
    files = "ssa-demo/telescope.csv ssa-demo/radar.csv --sites ssa-demo/sites.csv"
    files += " --reference ssa-demo/reference.oem"
    call(program, *f"track {files} --catalogue ssa-demo/catalogue.tle --out tracked".split(), folder=folder)
    assert labels(folder / "tracked") == labels(folder / "ssa-demo" / "result")
    page = (folder / "tracked" / "report.html").read_text("utf-8")
    for name in "page.css", "page.js":
        assert (ROOT / "stonesoup_ssa" / "report" / name).read_text("utf-8").strip() in page


def check_list_and_run(program, folder, installed):
    """The shipped plugins and the manual's example work beside a broken plugin, which is named once."""
    (installed / "faulty.py").write_text("raise RuntimeError('no licence server')")
    (info := installed / "faulty-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[stonesoup_ssa]\nfaulty = faulty\n")

    listing = call(program, "list", folder=folder).stdout
    offers = "FadingPredictor (ssa_fading)", "wrong-forces (ssa_fading)", "faulty: RuntimeError: no licence"
    for line in *offers, *(f"({plugin.name})" for plugin in PLUGINS):
        assert line in listing
    run = call(program, "run", "wrong-forces", "--runs", "4", "--out", "study", folder=folder)
    assert run.stderr.count("failed to load") == run.stderr.count("'faulty' failed to load") == 1
    summary = json.loads((folder / "study" / "summary.json").read_text())
    assert summary["differences"]["fading"]["gnn"]["ospa"]["ci95"][1] < 0
    assert (folder / "study" / "report.html").stat().st_size > 1e6


def check_types(python, folder):
    """In a user's project, mypy finds types for every package, and so finds the one mistake."""
    lines = [f"import {package.name}" for package in PACKAGES] + ["stonesoup_ssa.demo(seed='one')"]
    (folder / "user.py").write_text("\n".join(lines))
    command = sys.executable, "-m", "mypy", "--python-executable", python, "user.py"
    (error,) = re.findall(r".*error:.*", call(*command, folder=folder, status=1).stdout)
    assert '"seed"' in error and "[arg-type]" in error
