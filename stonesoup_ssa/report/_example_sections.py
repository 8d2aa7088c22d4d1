"""The sections of a ``run`` report that show one run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._example import MOST_STATES, RunSample
from ._measurements import Detections, Quantities
from ._page import Page, numbers
from ._plots import GREY, INK, Errors, Unit, axis, error_grid, figure, joined, points
from ._space import ORBIT_AXES, Directions, Layer, add_sky, add_views, ellipses

_SYMBOLS = (
    "circle-open",
    "square-open",
    "diamond-open",
    "triangle-up-open",
    "cross-thin-open",
    "x-thin-open",
)
_DASHES = ("solid", "10px,5px", "3px,6px")
_ORIGINS = (("Clutter", GREY, True), ("Detections of objects", INK, False))
_MOST_PANELS_ACROSS = 4


def add_example(page: Page, example: RunSample, colours: Mapping[str, str]) -> None:
    ends = [row.last for each in example._estimates.values() for row in each.rows]
    clock = Unit.suiting("time", ends + [each.seconds.max() for each in example._detections.values()])
    _add_tracks(page, example, colours)
    _add_errors(page, example, colours, clock)
    _add_detections(page, example, clock)
    _add_innovations(page, example, colours, clock)
    _add_objects(page, example, clock)


def _title(tracker: str, quantity: str) -> str:
    return f"{tracker[:20]}: {quantity.lower()}"


def _add_tracks(page: Page, example: RunSample, colours: Mapping[str, str]) -> None:
    page.section("True and estimated tracks", "From here on, the page shows one of the runs.")
    size, truths = example._dimensions, example._truth_paths
    paths = [path for each in example._estimates.values() for path in each.paths]
    if size < 2 or not (truths or paths):
        page.text("There are no paths to draw.")
        return
    # Orbits are often sampled too sparsely for their points to be joined.
    outlines = ellipses(example._truth_states) if example._orbital else truths
    layers = [Layer("Truth", "#c5ccd3", joined(outlines, size), {"width": 1 if example._orbital else 4})]
    # One estimate that has run away would shrink the rest to a dot.
    scene, far = np.vstack(outlines + truths or paths), 0
    low, high = np.fmin.reduce(scene), np.fmax.reduce(scene)
    margin = max(np.max(high - low) / 2, example._gate)
    for place, (name, each) in enumerate(example._estimates.items()):
        positions = joined(each.paths, size)
        beyond = ((positions < low - margin) | (positions > high + margin)).any(axis=1)
        positions[beyond], far = np.nan, far + int(beyond.sum())
        marker = {"symbol": _SYMBOLS[place % len(_SYMBOLS)], "size": 8 if len(paths) < 20 else 5}
        stroke = {"width": 1.4, "dash": _DASHES[place % len(_DASHES)]}
        style: dict[str, Any] = marker if example._orbital else stroke
        layers.append(Layer(name, colours[name], positions, style))
    if example._orbital:
        page.text("Dots are true positions, and each line is a true orbit as it was at the end.")
        layers.append(Layer("Truth", INK, joined(truths, size), {"size": 3}))
    add_views(page, layers, example._orbital)
    if far:
        page.text(f"Estimates left out because they lie far from every true path drawn: {far:,}.")
    page.thinned(len(truths), len(example._truth_names), "true objects")
    tracks = sum(len(each.rows) for each in example._estimates.values())
    page.thinned(len(paths), tracks, "tracks", "chosen among those of the objects drawn and those of none")
    page.thinned(max(map(len, truths or paths)), example._longest_path, "points a path")


def _add_errors(page: Page, example: RunSample, colours: Mapping[str, str], clock: Unit) -> None:
    page.section("Errors")
    axes, choices, longest = ORBIT_AXES if example._orbital else "xyz", [], 0
    for truth in dict.fromkeys(name for each in example._estimates.values() for name in each.errors):
        rows = []
        for name, each in example._estimates.items():
            if truth in each.errors:
                seconds, errors, sigmas = each.errors[truth]
                longest = max(longest, len(seconds))
                titles = [_title(name, word) for word in axes]
                panels = zip(titles, errors.T, sigmas.T, strict=False)
                rows.append(
                    [
                        Errors(title, "length", seconds, error, sigma, colours[name], True)
                        for title, error, sigma in panels
                    ]
                )
        choices.append((truth, error_grid(rows, clock, "Time")))
    if not choices:
        page.text("No track follows any of the objects drawn, so there are no errors to show.")
        return
    page.text(
        "Estimated minus true position, and the tracker's own 3-sigma bounds, for its longest track of the "
        "object. Crosses lie outside, and open circles have no bounds. Each panel has its own scale."
    )
    page.choice("Errors for", choices)
    page.thinned(len(choices), len(example._truth_names), "true objects", "from an even sample")
    if longest == MOST_STATES:
        page.thinned(longest, example._longest_path, "states a track")


def _add_detections(page: Page, example: RunSample, clock: Unit) -> None:
    kinds = example._detections
    on_sky = [(each.sky, each.clutter) for each in kinds.values() if each.sky is not None]
    page.section("Sky" if on_sky else "Measurements", "" if kinds else "There are no detections.")
    if on_sky:
        angles, clutter = map(np.concatenate, zip(*on_sky, strict=True))
        add_sky(
            page, [Directions(name, colour, angles[clutter == false]) for name, colour, false in _ORIGINS]
        )
    for quantities, each in kinds.items():
        if each.sky is None:
            _add_measurement_space(page, quantities, each, clock)
    page.thinned(sum(len(each.seconds) for each in kinds.values()), example._detection_count, "detections")


def _add_measurement_space(page: Page, quantities: Quantities, detections: Detections, clock: Unit) -> None:
    titles, columns = [clock.title("Time")], [detections.seconds / clock.size]
    for (name, dimension), values in zip(quantities, detections.values.T, strict=True):
        unit = Unit.suiting(dimension, values)
        titles.append(unit.title(name))
        columns.append(values / unit.size)
    for across, up in ([(1, 2)] if len(quantities) > 1 else []) + [(0, min(len(quantities), 3))]:
        traces = [
            points(columns[across][rows], columns[up][rows], colour, name)
            for name, colour, false in _ORIGINS
            if (rows := detections.clutter == false).any()
        ]
        plot = figure(traces, 420, xaxis=axis(titles[across]), yaxis=axis(titles[up]), showlegend=True)
        page.figure(f"{quantities[up - 1][0]} against {quantities[0][0].lower() if across else 'time'}", plot)


def _add_innovations(page: Page, example: RunSample, colours: Mapping[str, str], clock: Unit) -> None:
    page.section("Residuals")
    estimates, choices = example._estimates, []
    for kind in dict.fromkeys(kind for each in estimates.values() for kind in each.innovations):
        own = {name: each.innovations[kind] for name, each in estimates.items() if kind in each.innovations}
        for columns in np.array_split(np.arange(len(kind)), -(-len(kind) // _MOST_PANELS_ACROSS)):
            rows = [
                [
                    Errors(
                        _title(name, kind[at][0]),
                        kind[at][1],
                        seconds,
                        values[:, at],
                        sigmas[:, at],
                        colours[name],
                    )
                    for at in columns
                ]
                for name, (seconds, values, sigmas) in own.items()
            ]
            title = ", ".join(kind[at][0].lower() for at in columns)
            choices.append((title, error_grid(rows, clock, "Time")))
            if any(np.isfinite(each.sigmas).any() for each in own.values()):
                scaled = [[each.standardised() for each in row] for row in rows]
                choices.append((f"{title} (standard deviations)", error_grid(scaled, clock, "Time")))
    if not choices:
        page.text("No track records a detection with its prediction, so there are no residuals to show.")
        return
    page.text(
        "Measured minus predicted, before each update. Grey dashes mark the prediction's 3-sigma bounds, "
        "noise included. Crosses lie outside."
    )
    page.choice("Innovations in", choices)
    shown = sum(len(part.seconds) for each in estimates.values() for part in each.innovations.values())
    page.thinned(shown, sum(each.innovation_count for each in estimates.values()), "innovations")


def _add_objects(page: Page, example: RunSample, clock: Unit) -> None:
    gate = Unit.suiting("length", example._gate)
    page.section(
        "Objects",
        f"Each track, and the true object whose id it has or that it follows within "
        f"{example._gate / gate.size:,g} {gate.name}. A missed object has a row with no track.",
    )
    errors = [
        row.error for each in example._estimates.values() for row in each.rows if np.isfinite(row.error)
    ]
    unit = Unit.suiting("length", np.median(errors) if errors else 0.0)
    rows: list[list[Any]] = []
    for name, each in example._estimates.items():
        for row in each.rows:
            times = numbers([row.first / clock.size, row.last / clock.size], 4)
            lengths = numbers([row.error / unit.size, row.sigma / unit.size], 3)
            rows.append([name, row.track, row.truth, *times, row.updates, *lengths])
        found = {row.truth for row in each.rows}
        rows += [[name, None, truth, *[None] * 5] for truth in example._truth_names if truth not in found]
    columns = ["Tracker", "Track", "Object", clock.title("Start"), clock.title("End"), "Updates"]
    page.table([*columns, unit.title("Last error"), unit.title("Last sigma")], rows)
