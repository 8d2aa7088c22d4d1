"""The page of results gives no verdict on a few runs."""

import re
from pathlib import Path

import pytest

from stonesoup_ssa import default_registry

PAGE = Path(__file__).resolve().parents[1] / "docs" / "results.md"
LEAST_RUNS = 20
VERDICTS = ("**Reproduced**", "**Partly**", "**Not reproduced**")
BACK = {"The same": 1, "Those three": 3}


def runs_in(text):
    """The number of runs of each study that some text starts, on the command line or in Python."""
    counts = [int(count) for count in re.findall(r"\bruns=(\d+)", text)]
    for name, options in re.findall(r"`stonesoup-ssa\s+run\s+(\S+)([^`]*)`", text):
        given = re.search(r"--runs\s+(\d+)", options)
        counts.append(int(given[1]) if given else default_registry().get("scenario", name).default_runs)
    return counts


def section(page, anchor):
    for heading, body in re.findall(r"(?ms)^##+ ([^\n]*)\n(.*?)(?=^##|\Z)", page):
        if re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") == anchor:
            return body
    raise AssertionError(f"no section is named {anchor}")


def faults(page):
    """The claims whose verdict does not suit the runs behind it, with the reason."""
    found, earlier, columns = {}, [], []
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.strip("|").split("|")] if line.startswith("| ") else []
        if "Verdict" in cells or not line.startswith("|"):
            columns = cells
        elif cells and columns:
            row = dict(zip(columns, cells, strict=True))
            command, verdict = row["Command"], row["Verdict"]
            counts = runs_in(command)
            for words, rows in BACK.items():
                counts += [count for each in earlier[-rows:] for count in each if command.startswith(words)]
            for anchor in re.findall(r"\]\(#([^)]*)\)", command):
                counts += runs_in(section(page, anchor))
            for name in re.findall(r"The `([^`]+)` command", command):
                counts += runs_in(re.search(rf"`stonesoup-ssa run {name} [^`]*`", page)[0])
            earlier.append(counts)
            if not (counts or re.search(r"`pytest |benchmarks/run.py|\]\(\w+\.md|^The same", command)):
                found[cells[0]] = "it names no study, test, benchmark or example"
            elif verdict.startswith(VERDICTS):
                if min(counts, default=LEAST_RUNS) < LEAST_RUNS:
                    found[cells[0]] = f"its verdict rests on {min(counts)} runs"
            elif not (verdict.startswith("**No verdict**") and re.search(r"\d+ runs", verdict)):
                found[cells[0]] = "it needs a verdict, or **No verdict** and its number of runs"
    assert earlier, "no claims were found"
    return found


def test_every_verdict_rests_on_twenty_runs():
    assert faults(PAGE.read_text("utf-8")) == {}


@pytest.mark.parametrize(
    ("verdict", "command", "sound"),
    [
        ("**Reproduced**", "`stonesoup-ssa run cut-orbit --runs 20 --out out`", True),
        ("**Reproduced**", "`stonesoup-ssa run cut-orbit --out out`", True),
        ("**Reproduced**", "`stonesoup-ssa run cut-orbit --runs 19 --out out`", False),
        ("**Partly**: in part", "The same", False),
        ("**Not reproduced**", "[Below](#a-sweep)", False),
        ("**Reproduced**", "The `mht-known` command", False),
        ("**Reproduced**", "Trust us", False),
        ("**No verdict**: 2 runs", "The same", True),
        ("**No verdict**", "The same", False),
        ("**Not measured**", "The same", False),
    ],
)
def test_a_thin_verdict_is_noticed(verdict, command, sound):
    page = f"""| Claim | Verdict | Command |
|---|---|---|
| First | **No verdict**: 2 runs | `stonesoup-ssa run mht-known --runs 2 --out out` |
| Second | {verdict} | {command} |

## A sweep

From `stonesoup-ssa run mht-births --runs 4 --out out`.
"""
    assert list(faults(page)) == ([] if sound else ["Second"])
