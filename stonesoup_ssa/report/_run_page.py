"""The report of the ``run`` job: statistics over every run, then one run in detail."""

import json
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._kernel import Array
from ._example import RunSample
from ._example_sections import add_example
from ._page import Figure, Page, evenly, numbers
from ._plots import Unit, axis, band, colours_of, figure, label, line, scaled_axis

# Chosen to keep the page small.
_MOST_TIMES, _LEAST_TIMES, _MOST_POINTS = 400, 20, 60_000
#: The runs that a verdict needs. With fewer, one run in which a tracker diverges is likely to be missing,
#: and the interval too narrow.
LEAST_RUNS = 20


def write_run_report(
    path: str | PathLike[str],
    summary: Mapping[str, Any],
    series: Mapping[str, Mapping[str, tuple[Array, Array]]],
    sample: RunSample,
    figures: Iterable[Any] = (),
) -> None:
    """Write the report of the ``run`` job.

    Parameters
    ----------
    path
        The HTML file to write.
    summary
        The content of summary.json.
    series
        ``series[metric][tracker]`` is the seconds from the start (T,), and the values (runs, T),
        with NaN where there is none.
    sample
        One of the runs.
    figures
        Further plotly figures, with their own titles. A trace named after a tracker takes its colour.
    """
    trackers = summary["trackers"]
    names = [*trackers, *(name for each in series.values() for name in each), *sample._estimates]
    colours = colours_of(dict.fromkeys(names))
    page = Page(str(summary["scenario"]), summary.get("description") or "")
    page.tiles({**summary["counts"], "trackers": len(trackers)})
    _add_metrics(page, trackers, colours)
    _add_differences(page, summary.get("differences", {}), summary["counts"].get("runs", 0))
    _add_series(page, series, colours)
    if extras := [_adopt(each, colours) for each in figures]:
        page.section("Scenario figures")
        for extra in extras:
            page.figure("", extra, wide=True)
    add_example(page, sample, colours)
    page.settings(summary)
    page.write(path)


def _figures_of(entry: Mapping[str, Any]) -> list[float | None]:
    return numbers([entry.get("mean"), *(entry.get("ci95") or (None, None))], 4)


def _cell(entry: Mapping[str, Any]) -> Any:
    mean, low, high = _figures_of(entry)
    if entry.get("infinite"):
        return ["infinite"]  # In a list, so that its column is still one of numbers.
    return mean if None in (mean, low) else [mean, [low, high]]


def _add_metrics(page: Page, trackers: Mapping[str, Any], colours: Mapping[str, str]) -> None:
    page.section("Metrics", "The mean over the runs, above its 95% interval. A dash means undefined.")
    rows = []
    for metric in dict.fromkeys(metric for each in trackers.values() for metric in each):
        rows.append([metric, *(_cell(each.get(metric, {})) for each in trackers.values())])
    page.table(
        ["Metric", *trackers], rows, colours=["", *map(colours.__getitem__, trackers)], searchable=False
    )


def _add_differences(page: Page, differences: Mapping[str, Any], runs: int) -> None:
    rows: list[list[Any]] = []
    for name, others in differences.items():
        for other, metrics in others.items():
            for metric, entry in metrics.items():
                mean, low, high = _figures_of(entry)
                if mean is None:
                    continue
                verdict = "no interval"
                if entry.get("runs", runs) < LEAST_RUNS:
                    verdict = "too few runs"
                elif low is not None and high is not None:
                    verdict = "higher" if low > 0 else "lower" if high < 0 else "includes zero"
                rows.append([metric, name, other, mean, low, high, verdict])
    if not rows:
        return
    order = {metric: place for place, metric in enumerate(dict.fromkeys(row[0] for row in rows))}
    rows.sort(key=lambda row: order[row[0]])
    page.section(
        "Paired differences",
        "One tracker minus another, on the same detections. Rows whose 95% interval excludes zero are "
        "marked. Among trackers that do not differ, about one row in twenty is marked by chance. "
        f"A verdict needs at least {LEAST_RUNS} runs in which both trackers have the metric.",
    )
    marked = [place for place, row in enumerate(rows) if row[-1] in ("higher", "lower")]
    page.table(["Metric", "Tracker", "Minus", "Mean", "95% from", "95% to", "Verdict"], rows, marked=marked)


def _mean_and_margin(values: Array) -> tuple[Array, Array]:
    """Each column's mean and the half-width of its Student's t interval, over its finite values."""
    known = np.isfinite(values)
    count = known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / count
        variance = (np.where(known, values - mean, 0) ** 2).sum(axis=0) / (count - 1)
        return mean, stdtrit(count - 1, 0.975) * np.sqrt(variance / count)


def _add_series(
    page: Page, series: Mapping[str, Mapping[str, tuple[Array, Array]]], colours: Mapping[str, str]
) -> None:
    curves = [seconds for each in series.values() for seconds, _ in each.values() if len(seconds)]
    if not curves:
        return
    page.section(
        "Metrics over time",
        "The mean over the runs that have a finite value, inside its 95% band. On a logarithmic axis, a "
        "band that would reach zero is drawn only above the mean.",
    )
    clock = Unit.suiting("time", np.concatenate(curves))
    most = int(np.clip(_MOST_POINTS // len(curves), _LEAST_TIMES, _MOST_TIMES))
    for metric, each in series.items():
        drawn = {}
        for name, (seconds, values) in each.items():
            defined = np.flatnonzero(np.isfinite(values).any(axis=0))
            if len(kept := defined[evenly(len(defined), most)]):
                drawn[name] = seconds[kept] / clock.size, *_mean_and_margin(values[:, kept])
        if not drawn:
            continue
        means = np.concatenate([mean for _, mean, _ in drawn.values()])
        upward, bands, lines = scaled_axis("", means), [], []
        for name, (x, mean, margin) in drawn.items():
            low = np.where((margin >= mean) & (upward.get("type") == "log"), mean, mean - margin)
            bands.append(band(x, low, mean + margin, colours[name], name))
            marks = {"mode": "lines+markers", "marker": {"size": 4}} if len(x) < 40 else {}
            lines.append(line(x, mean, colours[name], name) | marks)
        page.figure(
            metric, figure(bands + lines, xaxis=axis(clock.title("Time")), yaxis=upward, showlegend=True)
        )
    page.thinned(most, max(map(len, curves)), "times a curve")


def _adopt(extra: Any, colours: Mapping[str, str]) -> Figure:
    """A plotly figure as plain data, in the page's style unless it has one of its own."""
    import plotly.io  # Slow to import.

    plain = json.loads(plotly.io.to_json(extra))
    layout = plain.setdefault("layout", {})
    layout.setdefault("height", 440)
    default = json.loads(plotly.io.to_json({"data": []}))["layout"].get("template")
    if layout.get("template") in (None, default):
        style = {"font": figure([])["layout"]["font"], "xaxis": axis(), "yaxis": axis()}
        layout["template"] = {"layout": style}
    for trace in plain["data"]:
        if (name := trace.get("name")) in colours:
            for part in "marker", "line":
                trace.setdefault(part, {}).setdefault("color", colours[name])
    return _as_labels(plain, {name for name in colours if set(name) & set("<&")})


def _as_labels(value: Any, names: set[str]) -> Any:
    """Plain data with those names escaped, wherever they stand alone."""
    if isinstance(value, dict):
        return {key: _as_labels(part, names) for key, part in value.items()}
    if isinstance(value, list):
        return [_as_labels(part, names) for part in value]
    return label(value) if value in names else value
