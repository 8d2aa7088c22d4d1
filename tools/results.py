"""Run the studies that test the papers' claims, and write their results as Markdown tables.

    python tools/results.py [PAPER...] [--runs N] [--workers N] --out FILE.md

All the studies together take hours. The file is written as they finish, so it is of use if interrupted.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from math import log, pi
from pathlib import Path
from typing import Any

import numpy as np

from ssa_cjmlpda import cjmlpda, information_reduction_factor, log_ratio_moments
from ssa_scenarios import CJMLPDACrossing
from stonesoup_ssa import Scenario, run
from stonesoup_ssa.report import LEAST_RUNS
from stonesoup_ssa.studies import RunResult
from stonesoup_ssa.tracking import Recipe


@dataclass(frozen=True)
class Study:
    """The arguments of one ``run``, and the claims that it tests."""

    scenario: str | Scenario
    trackers: Sequence[str] | Mapping[str, Recipe]
    claims: Sequence[str]
    runs: int = LEAST_RUNS
    seed: int = 0
    #: Each is a tracker and an earlier one to subtract from it. By default the first is subtracted from all.
    pairs: Sequence[tuple[str, str]] = ()
    #: A metric whose mean paired difference is also given in standard deviations of that difference.
    standardised: str | None = None

    @property
    def compared(self) -> Sequence[tuple[str, str]]:
        first, *others = self.trackers
        return self.pairs or [(other, first) for other in others]


@dataclass(frozen=True)
class Paper:
    """A source, its studies, and any tables that need no simulated scenario."""

    title: str
    source: str
    studies: Sequence[Study]
    tables: Callable[[], str] | None = None


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def number(value: float) -> str:
    """Four significant figures, or the whole number if that is longer but still readable."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def cell(entry: Mapping[str, Any] | None, runs: int) -> str:
    """A mean and its interval, with the number of runs behind it if some did not define it."""
    if entry is None:
        return ""
    if entry["mean"] is None:
        return "infinite" if entry.get("infinite") else "undefined"
    interval = " [{}, {}]".format(*map(number, entry["ci95"])) if entry["ci95"] else ""
    count = f" ({entry['runs']} of {runs} runs)" if entry["runs"] < runs else ""
    return number(entry["mean"]) + interval + count


def metric_table(columns: Mapping[str, Mapping[str, Any]], runs: int) -> str:
    metrics = dict.fromkeys(metric for column in columns.values() for metric in column)
    rows = [
        [f"`{metric}`", *(cell(each.get(metric), runs) for each in columns.values())] for metric in metrics
    ]
    return table(["Metric", *columns], rows)


def section(study: Study, result: RunResult) -> str:
    """One study's claims, command, means and paired differences."""
    summary = result.summary
    runs = summary["counts"]["runs"]
    parts = [f"### `{summary['scenario']}`: {runs} runs, seed {study.seed}", summary["description"]]
    parts.append("\n".join(f"- {claim}" for claim in study.claims))
    if isinstance(study.scenario, str) and not isinstance(study.trackers, Mapping):
        trackers = " ".join(f"--tracker {name}" for name in study.trackers)
        parts.append(
            f"`stonesoup-ssa run {study.scenario} {trackers} --runs {runs} --seed {study.seed} --out out`"
        )
    if runs < LEAST_RUNS:
        parts.append(f"These are too few runs for a verdict, which needs {LEAST_RUNS}.")
    parts.append(metric_table({f"`{name}`": each for name, each in summary["trackers"].items()}, runs))
    if study.compared:
        differences = {f"`{a}` minus `{b}`": summary["differences"][a][b] for a, b in study.compared}
        parts += ["The paired differences are:", metric_table(differences, runs)]
    if metric := study.standardised:
        for a, b in study.compared:
            gaps = result.values[a][metric] - result.values[b][metric]
            gaps = gaps[np.isfinite(gaps)]
            if len(gaps) > 1 and np.ptp(gaps):
                ratio = number(gaps.mean() / gaps.std(ddof=1))
                parts.append(f"In `{metric}`, the mean of `{a}` minus `{b}` is {ratio} standard deviations.")
    return "\n\n".join(parts)


def conduct(study: Study, runs: int | None = None, workers: int | None = None) -> str:
    count = study.runs if runs is None else runs
    result = run(study.scenario, trackers=study.trackers, runs=count, seed=study.seed, workers=workers)
    return section(study, result)


def harishan_tables() -> str:
    """The rows for a detection probability of 0.9 in Tables 3.1 and 3.2, at the settings of Table 5.1."""
    detection, distances = 0.9, (0, 3, 6, 9)
    clutter, snr = 0.02 * 12 / pi, log(0.1) / log(detection) - 1
    rows = [["The thesis", "0.41", "0.73", "0.75", "0.79", "10.56", "11.79"]]
    for name, amplitudes in ("With amplitudes", snr), ("Without amplitudes", None):
        factors = [information_reduction_factor(detection, clutter, 1, amplitudes, at) for at in distances]
        mean, variance = log_ratio_moments(detection, clutter, 1, amplitudes)
        rows.append([name, *(f"{value:.2f}" for value in (*factors, mean, variance**0.5))])
    headings = ["Source", *(f"Factor at {at}" for at in distances), "Mean", "Standard deviation"]
    text = (
        "Table 3.1 gives the information reduction factor by the distance to a neighbour, in standard "
        "deviations. Table 3.2 gives the moments of a lone target's log-likelihood ratio, and ours are for "
        f"one frame. The detection probability is {detection}."
    )
    return "\n\n".join(["### Tables 3.1 and 3.2", text, table(headings, rows)])


_STOCK = ("stock-gnn", "stock-jpda")
_PLAIN_MHT = ("mht-paper", "mht", *_STOCK)
_PLAIN_PAIRS = [("mht", "mht-paper"), *((name, "mht") for name in _STOCK)]
_VARIANTS = [
    (f"{base}-{way}", base) for base in ("mht-paper", "mht") for way in ("post-filtered", "unmerged")
]
_EVERY_MHT = (*_PLAIN_MHT, *(name for name, _ in _VARIANTS))
_AGAINST_STOCK = "Our own question is how `mht` compares with stock GNN and JPDA."
_FIRST_START = "The first new object takes six scans to start (5.2)."
_BIRTH_CLAIMS = [
    "Lambert post-filtering leaves fewer hypotheses (abstract; proposed in 4.5).",
    "Merging leaves fewer hypotheses (5.4).",
    "Merging alike hypotheses lets new objects be found (5.4, Figure 5.1).",
    "Small, ordered densities keep false targets from starting (5.1.1).",
    "Two unknown objects are started, and errors stay bounded (5.2, Figures 5.1 to 5.25).",
    "The best hypothesis almost always associates correctly (5.3).",
    _FIRST_START,
    _AGAINST_STOCK,
]
_BOUNDED = "Ten known objects are tracked, with errors inside three sigma (4.5, Figures 4.9 to 4.14)."
_RADIANS = "The thesis gives its angle noise no unit, and this scenario reads it as radians."
_MORE_RUNS = "Our own question is whether the figures of `mht` hold over more runs."
_MHT = [
    Study("mht-known", _PLAIN_MHT, [_BOUNDED, _AGAINST_STOCK], pairs=_PLAIN_PAIRS),
    Study("mht-known-hard", _PLAIN_MHT, [_BOUNDED, _RADIANS, _AGAINST_STOCK], pairs=_PLAIN_PAIRS),
    Study("mht-births", _EVERY_MHT, _BIRTH_CLAIMS, pairs=_PLAIN_PAIRS + _VARIANTS),
    Study("mht-births-hard", _EVERY_MHT, [*_BIRTH_CLAIMS, _RADIANS], pairs=_PLAIN_PAIRS + _VARIANTS),
    Study("mht-births", ["mht-paper"], [_FIRST_START], seed=913),
    *(Study("mht-births", ["mht"], [_MORE_RUNS], 100, seed) for seed in (0, 7351)),
]

_CUT = [
    Study(
        "cut-orbit",
        ["ukf-iterated", "ekf", "ukf", "ckf", "cut4", "cut6", "cut8", "cut4-iterated"],
        ["The thesis compares the CUT filter with no other. Our baseline is the iterated unscented filter."],
        100,
    )
]

_EFFICIENT = [
    "The first estimate's RMSE is close to the Cramér-Rao bound (5, Figures 5.4 and 5.5).",
    "Estimates lie in their 95% region (Figures 5.2 and 5.3).",
]
_NEIGHBOUR = "Sharing JPDA's tracks lets a target start beside a neighbour (5, 6.1)."
_INITIATORS = ("cjmlpda", "mlpda", "multi-measurement")
_CJMLPDA = [
    Study(
        CJMLPDACrossing(targets=0, scans=10, summary="One window of clutter, under the thesis's test alone."),
        {"paper": partial(cjmlpda, validation="paper")},
        ["The test at a 5% miss probability tells a target from clutter (3.4)."],
        100,
    ),
    Study("cjmlpda-crlb", ["cjmlpda"], _EFFICIENT, 500),
    Study("cjmlpda-amplitude", ["cjmlpda"], _EFFICIENT, 200),
    Study("cjmlpda-close", ["cjmlpda", "mlpda"], [*_EFFICIENT, _NEIGHBOUR], 100),
    Study(
        "cjmlpda-crossing",
        ["cjmlpda"],
        ["Both crossing targets are started and kept in heavy clutter (5, Table 5.1)."],
        100,
    ),
    Study("cjmlpda-clutter", ["cjmlpda"], ["The tracker starts nothing in clutter alone (3.4)."], 100),
    Study("cjmlpda-crossing", _INITIATORS, ["Our own question is how it compares with M-of-N initiation."]),
    *(
        Study(f"cjmlpda-{name}", _INITIATORS, ["The method serves other targets and sensors (6.1)."])
        for name in ("bearings", "geo")
    ),
]

_DETECTS = "A batch detects the target with probability about 0.3, at 0.03 false alarms (V.B, Figure 10)."
_CENTRAL = "Central tracking beats track-before-fuse, from -1 to 3 dB (V.D, Figure 15)."
_PEAK = (
    "Time on track peaks at a middling threshold. At a higher SNR the peak is higher, and at a higher "
    "threshold (V.C, Figure 13)."
)
_PMHT = [
    Study(
        "pmht-two-targets",
        ["mlpmht", "jpda", "mlpmht-blind"],
        ["ML-PMHT beats JPDA on two targets, by 4.7 standard deviations of the difference (V.E, Figure 16)."],
        standardised="rmse",
    ),
    Study(
        "pmht-spiral",
        ["mlpmht-paper"],
        ["Started blind, the search is on track within a handful of batches (V.C, Figures 11 and 12)."],
    ),
    *(
        Study(f"pmht-fusion{snr}", ["mlpmht", "track-before-fuse"], [_CENTRAL])
        for snr in ("-minus1db", "", "-1db", "-2db", "-3db")
    ),
    Study("pmht-detection", ["mlpmht", "mlpmht-paper"], [_DETECTS]),
    Study("pmht-detection-minus1db", ["mlpmht"], [_DETECTS]),
    *(
        Study(f"pmht-spiral-{snr}-{threshold}", ["mlpmht"], [_PEAK])
        for snr in ("minus1db", "0db", "1db")
        for threshold in (0.5, 1.0, 1.5, 2.0)
    ),
    Study("pmht-orbit", ["mlpmht"], ["Our own question is whether the method holds a faint satellite."]),
]

_CLUTTERED = "In clutter too, a high detection probability does better (7.1.1, Figures 7.5 and 7.6)."
_WHOLE_SKY = {
    "phd-geo-pd05-no-clutter": (
        "At a detection probability of 0.5 without clutter, the count is off by about 1 (7.1.1, Figure 7.3)."
    ),
    "phd-geo-no-clutter": "At a detection probability of 0.9, the count is close to the truth (Figure 7.4).",
    "phd-geo": _CLUTTERED,
    "phd-geo-pd05": _CLUTTERED,
}
_NARROW_FIELD = {
    "phd-geo-fov": "In a 4° field, the count follows the objects in view (7.1.2, Figure 7.9).",
    "phd-geo-fov-pd05": "The count follows them less well at a detection probability of 0.5 (Figure 7.10).",
    "phd-state-pd": (
        "With the CCD's detection probability, the object is tracked, and for a time after it leaves the "
        "field (7.2, Figure 7.12)."
    ),
    "phd-mismatch": "A filter that expects too many detections counts too few objects (7.3.1, Figure 7.13).",
    "phd-mismatch-low": "A filter that expects too few detections counts too many objects (Figure 7.14).",
    "phd-mismatch-state": "A constant 0.6 in place of the CCD's value counts too many (7.3.2, Figure 7.15).",
}
_PHD = [
    *(Study(name, ["phd-paper"], [claim]) for name, claim in _WHOLE_SKY.items()),
    *(Study(name, ["phd-paper", "phd"], [claim], seed=41) for name, claim in _NARROW_FIELD.items()),
    *(
        Study(name, ["phd"], ["Our own question is how well the `phd` recipe counts."], 50, 41)
        for name in ("phd-geo", "phd-geo-pd05")
    ),
]

_area = partial(
    Study,
    trackers=("m1", "m2", "m3", "m4"),
    pairs=[("m2", "m1"), ("m3", "m1"), ("m4", "m1"), ("m3", "m2")],
)
_LOW = "In low orbit M3 beats M1, by little where the detection probability is near 1 (7.4.2, Figure 7.25)."
_AS_GOOD = "In geosynchronous orbit M3 is as good as M2 (7.4.1, Figures 7.16 to 7.18)."
_BOTH_BEAT = "In geosynchronous orbit M2 and M3 both beat M1 (7.4.1, Figure 7.18)."
_OWN_BIRTHS = "This study has the thesis's own births and extraction."
_AREA = [
    _area("phd-area-leo", claims=[_LOW]),
    _area("phd-area-geo", claims=[_AS_GOOD, _BOTH_BEAT, "M4, which learns the area, is ours."], runs=100),
    _area("phd-area-geo-one", claims=["M2 and M3 beat M1 for one object (Figure 7.16)."]),
    _area("phd-area-geo-no-clutter", claims=["M2 and M3 beat M1 without clutter (Figure 7.17)."]),
    _area("phd-area-leo-paper", claims=[_LOW, _OWN_BIRTHS]),
    _area("phd-area-geo-paper", claims=[_BOTH_BEAT, _OWN_BIRTHS]),
]

_TASKING = [
    Study(
        "geo-tasking",
        ["sweep", "in-turn", "managed"],
        ["Our own question is whether a sensor manager holds more objects than a sweep or fixed turns."],
        seed=seed,
        pairs=[("in-turn", "sweep"), ("managed", "sweep"), ("managed", "in-turn")],
    )
    for seed in (0, 4821)
]

_MISHRA = (
    "Mishra, *Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object "
    "Tracking*."
)
_HARISHAN = (
    "Harishan, *Automatic Track Initialization and Maintenance in Heavy Clutter Using Integrated JPDA and "
    "ML-PDA Algorithms*."
)
_SUTTON = (
    "Sutton, Willett, Fair and Bar-Shalom, *ML-PMH Tracking in Three Dimensions Using Cluttered Measurements "
    "From Multiple Two-Dimensional Sensors*."
)
_SANAGA = "Sanaga, *Multi-Target Tracking with Uncertainty in the Probability of Detection*."
PAPERS = {
    "mht": Paper("MHT and Lambert initiation", _MISHRA, _MHT),
    "cut": Paper("Filters on one orbit", _MISHRA, _CUT),
    "cjmlpda": Paper("CJML-PDA", _HARISHAN, _CJMLPDA, harishan_tables),
    "pmht": Paper("ML-PMHT", _SUTTON, _PMHT),
    "phd": Paper("GM-PHD", _SANAGA, _PHD),
    "area": Paper("GM-PHD with uncertain area", _SANAGA, _AREA),
    "tasking": Paper("Sensor tasking", "This comparison is ours, and tests no paper.", _TASKING),
}


def page(papers: Iterable[Paper], runs: int | None, workers: int | None) -> Iterator[str]:
    """The page's blocks, each as soon as its study has run."""
    yield "# Tables of results"
    yield (
        f"`tools/results.py` wrote this page with stonesoup-ssa {version('stonesoup-ssa')}. Each study "
        "lists the claims that it tests, which its figures may or may not bear out. A figure is a mean over "
        "runs, or the statistic that its name states. Brackets hold 95% intervals. Units are SI unless a "
        "name gives one."
    )
    for paper in papers:
        yield f"## {paper.title}\n\n{paper.source}"
        if paper.tables:
            yield paper.tables()
        for study in paper.studies:
            yield conduct(study, runs, workers)


def positive(text: str) -> int:
    if (value := int(text)) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {value}")
    return value


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}; by default all"
    )
    parser.add_argument("--runs", type=positive, help="runs for every study, in place of its own number")
    parser.add_argument("--workers", type=positive, help="processes; by default one for each core")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.md", help="the page to write")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.papers if name not in PAPERS]:
        parser.error(f"no paper is named {unknown[0]!r}: choose from {', '.join(PAPERS)}")
    papers = [PAPERS[name] for name in dict.fromkeys(options.papers or PAPERS)]
    try:
        file = options.out.open("w", encoding="utf-8")
    except OSError as error:
        parser.error(f"cannot write {options.out}: {error.strerror}")
    with file:
        for index, block in enumerate(page(papers, options.runs, options.workers)):
            print("\n" * bool(index) + block, file=file, flush=True)
            if block.startswith("###"):
                print("Finished", block.partition("\n")[0].lstrip("# "), flush=True)


if __name__ == "__main__":
    main()
