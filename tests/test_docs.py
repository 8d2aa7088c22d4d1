"""The examples in the README, CONTRIBUTING and the manual work as printed.

A page's ``python`` and ``sh`` blocks run in order, in a folder that holds the demo's files. An ``output``
block must match what the block before it printed. A command that is too long to run, installs something or
starts a server is instead checked against the real options and names, and any other command fails.
"""

import io
import math
import multiprocessing
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stdout
from importlib import import_module
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import pytest
import typer

from stonesoup_ssa import cli, registry

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("[RC]*.md")), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(\S*)[^\n]*\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
NOT_COMMANDS = {"text", "csv", "toml", "yaml", "json", "output"}
TEXT_TOOLS = {"awk", "cat", "cut", "grep", "head", "ls", "sed", "tail"}
MOST_RUNS = 5
FIGURE = re.compile(r"((?<![\w:])-?\d+\.\d+(?:e[-+]?\d+)?|(?<![^ \[])\d+(?![^ ,\]]))")
COMMAND = typer.main.get_command(cli._app)


def blocks(text):
    return [(kind, re.sub(f"(?m)^{indent}", "", body)) for indent, kind, body in FENCE.findall(text)]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def words_of(line):
    """A command's words, without comments, variables or the environment's folder."""
    words = [word for word in shlex.split(line, comments=True) if word != "&"]
    while words and re.match(r"[A-Z_]+=", words[0]):
        del words[0]
    return [words[0].removeprefix(".venv/bin/"), *words[1:]] if words else []


def parse(command, words):
    """The options of a real click command line, without running it."""
    context = command.make_context(command.name, [], resilient_parsing=True)
    return command.get_command(context, words[0]).make_context(words[0], words[1:]).params


def is_quick(words):
    """Whether one of our commands can run here. Its options and names are checked either way."""
    if "--help" in words or "--version" in words:
        return True
    options, known = parse(COMMAND, words), registry.default_registry()
    names = options.get("tracker") or []
    names = {names} if isinstance(names, str) else set(names)
    if words[0] == "run":
        names -= set(known.get("scenario", options["scenario"]).trackers())
    for name in names:
        known.get("tracker", name)
    return not options.get("scheduler") and (words[0] != "run" or 0 < (options["runs"] or 0) <= MOST_RUNS)


def check_install(words):
    for word in (word for word in words if not word.startswith("-")):
        path, _, extras = word.rstrip("]").partition("[")
        project = tomllib.loads((ROOT / path / "pyproject.toml").read_text("utf-8"))["project"]
        assert set(extras.split(",")) <= {"", *project.get("optional-dependencies", ())}, "no such extra"
        yield ROOT / path, project


def announce(folder, project):
    """Do for this process what installing a plugin does. test_package.py really installs it."""
    (info := Path("installed", "plugin-1.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1\n")
    points = [f"{name} = {module}" for name, module in project["entry-points"]["stonesoup_ssa"].items()]
    (info / "entry_points.txt").write_text("\n".join(["[stonesoup_ssa]", *points]))
    sys.path[:0] = [str(info.parent.resolve()), str(folder)]
    registry._default = None


def check(words):
    """Check a command that is not run."""
    match words:
        case ["stonesoup-ssa", *rest]:
            is_quick(rest)
        case ["make", *rest]:
            targets = re.findall(r"(?m)^([a-z-]+):", (ROOT / "Makefile").read_text())
            assert {word for word in rest if "=" not in word} <= set(targets), "no such target"
        case ["pip", "install", *rest]:
            assert list(check_install(rest))
        case ["python", "tests/benchmarks/run.py", *names]:
            for name in names:
                assert (ROOT / f"tests/benchmarks/bench_{name}.py").exists(), "no such benchmark"
        case ["python", script, *_] if script.endswith(".py"):
            assert (ROOT / script).exists()
        case ["pytest", *rest]:
            assert all((ROOT / word.partition("::")[0]).exists() for word in rest if word.startswith("tests"))
        case ["dask", "scheduler" | "worker" as kind, *rest]:
            import_module(f"distributed.cli.dask_{kind}").main.make_context(kind, rest)
        case ["source", ".venv/bin/activate"]:
            assert "VENV ?= .venv" in (ROOT / "Makefile").read_text()
        case _:
            raise AssertionError("this command is neither run nor checked: teach tests/test_docs.py about it")


def run_line(line):
    match words := words_of(line):
        case []:
            pass
        case ["cd", folder]:
            os.chdir(folder)
        case ["stonesoup-ssa", *rest] if is_quick(rest):
            assert not COMMAND.main(rest, "stonesoup-ssa", standalone_mode=False), "it failed"
        case ["pip", "install", *rest]:
            for folder, project in check_install(rest):
                if folder != ROOT:
                    announce(folder, project)
        case [tool, *_] if tool in TEXT_TOOLS:
            print(subprocess.check_output(["bash", "-o", "pipefail", "-c", line], text=True), end="")
        case _:
            check(words)


def same_line(shown, printed):
    """Words, names and dates must be equal, and figures near, since last digits vary with the machine."""
    shown, printed = (FIGURE.split(" ".join(line.split())) for line in (shown, printed))
    numbers = [map(float, line[1::2]) for line in (shown, printed)]
    return shown[::2] == printed[::2] and all(
        math.isclose(*pair, rel_tol=0.02, abs_tol=0.02) for pair in zip(*numbers, strict=True)
    )


def same_output(shown, printed):
    """A line of ``...`` stands for any lines."""
    if shown[:1] == ["..."]:
        return any(same_output(shown[1:], printed[skip:]) for skip in range(len(printed) + 1))
    if not shown or not printed:
        return shown == printed
    return same_line(shown[0], printed[0]) and same_output(shown[1:], printed[1:])


def run_blocks(text, folder):
    """Run a page's blocks as one user's session would, and return any failure as text."""
    session, printed = ModuleType("__main__"), io.StringIO()
    with (
        chdir(folder),
        warnings.catch_warnings(),
        patch.object(registry, "_default", None),
        patch.object(sys, "path", sys.path.copy()),
    ):
        main, sys.modules["__main__"] = sys.modules["__main__"], session
        try:
            for kind, body in blocks(text):
                if kind == "output":
                    lines = printed.getvalue().splitlines()
                    assert same_output(body.splitlines(), lines), f"it now prints:\n{printed.getvalue()}"
                elif kind == "python":
                    with redirect_stdout(printed := io.StringIO()):
                        exec(body, vars(session))
                elif kind == "sh":
                    with redirect_stdout(printed := io.StringIO()):
                        for line in body.replace("\\\n", " ").splitlines():
                            run_line(line)
                else:
                    assert kind in NOT_COMMANDS or kind.startswith("{"), "mark it as python, sh or text"
        except Exception:
            return f"In this block:\n{body}\n{traceback.format_exc()}"
        finally:
            sys.modules["__main__"] = main


@pytest.fixture(scope="module")
def failure_of():
    """Runs pages in one other process, which loads the kernels once and keeps its state from other tests."""
    setup = f"""
import os, runpy, sys
os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # Starting workers would take longer than these small studies.
sys.run_blocks = runpy.run_path({__file__!r})["run_blocks"]
"""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, (setup, {})) as pool:
        call = "__import__('sys').run_blocks(*given)"
        yield lambda *given: pool.submit(eval, call, {"given": given}).result()
        pool.submit(exec, "from joblib.externals import loky; loky.get_reusable_executor().shutdown()", {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, failure_of, survey, tmp_path):
    shutil.copytree(survey[0], tmp_path, dirs_exist_ok=True)
    if failure := failure_of(page.read_text("utf-8"), tmp_path):
        pytest.fail(failure, pytrace=False)


@pytest.mark.parametrize(
    ("kind", "body", "cause"),
    [
        ("sh", "curl example.org", "neither run nor checked"),
        ("sh", "stonesoup-ssa run cut-orbit --runs 100 --tracker cut5 --out study", "cut5"),
        ("sh", "stonesoup-ssa run cut-orbits --out study", "cut-orbits"),
        ("sh", "stonesoup-ssa run cut-orbit --run 100 --out study", "No such option"),
        ("sh", "stonesoup-ssa track absent.csv --sites sites.csv --out result", "it failed"),
        ("sh", "make dock", "no such target"),
        ("sh", "pip install '.[desk]'", "no such extra"),
        ("sh", "python tests/benchmarks/run.py cat", "no such benchmark"),
        ("sh", "dask worker --nthreads one", "not a valid integer"),
        ("python", "print('2,90007')\n```\n```output\n2,90006", "now prints"),
        ("bash", "ls", "mark it"),
        ("python", "print('3 tracks')\n```\n```output\n4 tracks", "now prints"),
    ],
)
def test_a_wrong_example_is_noticed(kind, body, cause, failure_of, tmp_path):
    failure = failure_of(f"```{kind}\n{body}\n```\n", tmp_path)
    assert re.search(rf"(?m)^\S+: .*{cause}", failure), failure


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_in_prose_name_what_exists(page):
    for span in re.findall(r"`([^`]+)`", prose(page)):
        if not re.match(
            r"(stonesoup-ssa\s+(run|track)|make|pytest|python\s+tests/\S+|pip\s+install)\s", span
        ):
            continue
        words = words_of(span)
        if not any(re.fullmatch(r"[A-Z]+|.*(\.\.\.|…)", word) for word in words):  # No placeholder.
            print(span)
            check(words + ["--out", "out"] * (words[0] == "stonesoup-ssa"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if (
            anchor and "." not in anchor and not anchor.startswith("ssa_")
        ):  # Sphinx checks the names of the API.
            headings = re.findall(r"(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda script: script.name)
def test_an_example_script_runs(script):
    assert "assert " in script.read_text("utf-8"), "it must check its own result"
    runpy.run_path(str(script), run_name="__main__")


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= 24_000


def test_the_readme_is_short_and_lists_every_page():
    text = (ROOT / "README.md").read_text("utf-8")
    (script,) = (body for kind, body in blocks(text) if kind == "python")
    assert len(script.splitlines()) <= 30
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", text))
    assert listed | {"index.md", "contributing.md"} == {page.name for page in ROOT.glob("docs/*.md")}
