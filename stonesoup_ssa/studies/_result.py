"""What ``run`` found, and its files."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._kernel import Array
from ..io._output import as_text, output_folder, summarise, write_csv, write_summary
from ..report import RunSample, write_run_report
from ._scenario import Scenario
from ._statistics import bootstrap_interval, mean_interval, resample, rounded
from ._trial import Trial


@dataclass(frozen=True, eq=False)
class RunResult:
    """The outcome of :func:`run`.

    Attributes
    ----------
    summary
        The content of summary.json.
    values
        ``values[tracker][metric]`` has one number for each run, or NaN where it is undefined.
    series
        ``series[metric][tracker]`` is the seconds from the first scan, and a row of values for each run.
    """

    summary: dict[str, Any]
    values: dict[str, dict[str, Array]]
    series: dict[str, dict[str, tuple[Array, Array]]]
    _scenario: Scenario
    _example: RunSample

    def __str__(self) -> str:
        lines = [
            f"{self.summary['scenario']}: {self.summary['counts']['runs']} runs, means and 95% intervals"
        ]
        trackers = self.summary["trackers"]
        width = max(map(len, trackers))
        for metric in dict.fromkeys(metric for metrics in trackers.values() for metric in metrics):
            lines.append(metric)
            lines += [
                f"  {name:{width}}  {_shown(each[metric])}"
                for name, each in trackers.items()
                if metric in each
            ]
        return "\n".join(lines)

    def write(self, out: str | PathLike[str]) -> None:
        """Write the result's files into a folder."""
        rows = [
            [run, as_text(tracker), as_text(metric), value if np.isinf(value) else rounded(value)]
            for tracker, metrics in self.values.items()
            for metric, column in metrics.items()
            for run, value in enumerate(column)
        ]
        with output_folder(Path(out)) as folder:
            write_csv(folder / "runs.csv", ["run", "tracker", "metric", "value"], rows)
            write_summary(folder, self.summary)
            figures = self._scenario.figures(self)
            write_run_report(folder / "report.html", self.summary, self.series, self._example, figures)


def _shown(entry: dict[str, Any]) -> str:
    if entry["mean"] is None:
        return ("infinite" if entry.get("infinite") else "undefined").rjust(10)
    return f"{entry['mean']:10.4g}" + ("  [{:.4g}, {:.4g}]".format(*entry["ci95"]) if entry["ci95"] else "")


def _series(trials: Sequence[Trial]) -> dict[str, dict[str, tuple[Array, Array]]]:
    result: dict[str, dict[str, tuple[Array, Array]]] = {}
    for tracker in trials[0].series:
        for metric in dict.fromkeys(metric for trial in trials for metric in trial.series[tracker]):
            each = [trial.series[tracker].get(metric, (np.zeros(0), np.zeros(0))) for trial in trials]
            seconds = np.unique(np.concatenate([times for times, _ in each]))
            table = np.full((len(trials), len(seconds)), np.nan)
            for row, (times, values) in zip(table, each, strict=True):
                row[np.searchsorted(seconds, times)] = values
            result.setdefault(metric, {})[tracker] = seconds, table
    return result


def _minus(ours: dict[str, Array], theirs: dict[str, Array]) -> dict[str, Array]:
    with np.errstate(invalid="ignore"):
        return {metric: each - theirs[metric] for metric, each in ours.items() if metric in theirs}


def gather(name: str, scenario: Scenario, trials: Sequence[Trial], settings: dict[str, Any]) -> RunResult:
    runs, values = len(trials), {}
    for tracker in trials[0].values:
        rows = [trial.values[tracker] for trial in trials]
        metrics = dict.fromkeys(metric for row in rows for metric in row)
        values[tracker] = {metric: np.array([row.get(metric, np.nan) for row in rows]) for metric in metrics}
    draws = {tracker: resample(scenario.statistics, columns, runs) for tracker, columns in values.items()}
    # A name that starts with an underscore only feeds the statistics and the figures.
    shown = {
        tracker: {m: c for m, c in columns.items() if m[:1] != "_"} for tracker, columns in values.items()
    }

    def intervals(ours: str, theirs: str | None = None) -> dict[str, Any]:
        """One tracker's figures, or their paired differences from another's."""
        columns, resampled = (
            _minus(each[ours], each[theirs]) if theirs is not None else each[ours] for each in (shown, draws)
        )
        means = {metric: mean_interval(column, theirs is not None) for metric, column in columns.items()}
        return means | {metric: bootstrap_interval(each, runs) for metric, each in resampled.items()}

    names = list(values)
    pairs = {
        ours: {theirs: intervals(ours, theirs) for theirs in names[:at]} for at, ours in enumerate(names)
    }
    summary = summarise(
        scenario=name,
        description=scenario.description,
        counts={"runs": runs},
        settings=settings,
        trackers={tracker: intervals(tracker) for tracker in names},
        differences={ours: each for ours, each in pairs.items() if each},
    )
    assert trials[0].example is not None
    return RunResult(summary, values, _series(trials), scenario, trials[0].example)
