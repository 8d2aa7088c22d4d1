"""Score track initiation among targets that may lie within a gate of each other."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from math import nan
from statistics import fmean
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots
from scipy.optimize import linear_sum_assignment
from scipy.stats import chi2
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.track import Track

from stonesoup_ssa.astro import POSITION, VELOCITY
from stonesoup_ssa.numerics import Array

from ._common import by_time

#: The distance of a state from a true state at a time, where 1 is the gate.
Distance = Callable[[Array, Array, datetime], float]

_IN_A_ROW = 3  # As in the framework's TrackInitiation.
_PARTS = {"position": POSITION, "velocity": VELOCITY}


def _first_run(flags: Array, length: int) -> int | None:
    return next((at for at in range(len(flags) - length + 1) if all(flags[at : at + length])), None)


def initiation(
    reported: Sequence[Track],
    truths: Sequence[GroundTruthPath],
    times: Sequence[datetime],
    distance: Distance,
) -> dict[str, float]:
    """Pair tracks with truths one to one at each scan, so that one track cannot find two crossing targets.

    The k-th target to be born is found once k targets are held at three scans in a row. A track is false if
    it is never paired three times in a row.
    """
    tracks, targets = [by_time(each) for each in reported], [by_time(each) for each in truths]
    paired = np.zeros((len(tracks), len(times)), dtype=bool)
    for scan, time in enumerate(times):
        live = np.flatnonzero([time in each for each in tracks])
        real = [each[time] for each in targets if time in each]
        if len(live) and real:
            costs = np.array([[distance(tracks[at][time], true, time) for true in real] for at in live])
            rows, columns = linear_sum_assignment(np.where(costs < 1, costs, len(real) + 1))
            paired[live[rows], scan] = costs[rows, columns] < 1
    # The end of a run may cut a good track short.
    needed = [min(_IN_A_ROW, len(times) - times.index(min(each))) for each in tracks]
    false = sum(_first_run(row, length) is None for row, length in zip(paired, needed, strict=True))
    values = {"false_tracks": float(false), "runs_with_false_track": float(false > 0)}
    if not targets:
        return values
    held, births = paired.sum(axis=0), sorted(min(each) for each in targets)
    firsts = [_first_run(held > rank, _IN_A_ROW) for rank in range(len(births))]
    delays = [
        (times[at] - born).total_seconds() for at, born in zip(firsts, births, strict=True) if at is not None
    ]
    values["targets_found"] = len(delays) / len(births)
    values["time_to_first_track"] = fmean(delays) if delays else nan
    values["share_of_time_held"] = held.sum() / sum(map(len, targets))
    if len(births) > 1:
        # Defined in every run, so that a paired difference is not biased by a tracker's failures.
        found = times[-1] if firsts[-1] is None else times[firsts[-1]]
        values["wait_for_last_target"] = (found - births[-1]).total_seconds()
    return values


def accuracy(
    tracks: Sequence[Track], truths: Sequence[GroundTruthPath], distance: Distance
) -> dict[str, float]:
    """Judge the estimates with which tracks began. No gate applies: a false start counts against them."""
    starts = [track.metadata for track in tracks if "handover" in track.metadata]
    starts.sort(key=lambda start: (start["handover"].timestamp, -start["log_ratio"]))
    if not starts or not truths:
        return {}
    targets = [by_time(each) for each in truths]

    def error_of(state: Any) -> Array:
        mean, time = np.asarray(state.state_vector, dtype=float).ravel(), state.timestamp
        real = [each[time] for each in targets if time in each]
        return np.asarray(mean - min(real, key=lambda true: distance(mean, true, time)))

    def covers(state: Any) -> bool:
        error = error_of(state)
        return bool(error @ np.linalg.solve(state.covar, error) <= chi2.ppf(0.95, len(error)))

    values = {"handover_coverage": fmean(covers(start["handover"]) for start in starts)}
    first = starts[0]["estimate"]
    error = error_of(first)
    for part, rows in _PARTS.items():
        values[f"_{part}_square"] = float(np.sum(error[rows] ** 2))
        values[f"_{part}_bound"] = float(np.sum(np.diag(first.covar)[rows]))
    return values


def _running(values: Mapping[str, Array], part: str) -> tuple[Array, Array, Array]:
    """The runs that have an estimate, and the RMSE and the bound up to each."""
    squares, bounds = (values.get(f"_{part}_{name}", np.zeros(0)) for name in ("square", "bound"))
    runs = np.flatnonzero(np.isfinite(squares))
    count = np.arange(1, len(runs) + 1)
    return runs + 1, np.sqrt(np.cumsum(squares[runs]) / count), np.sqrt(np.cumsum(bounds[runs]) / count)


def efficiency(values: Mapping[str, Array]) -> dict[str, float]:
    """The first track's RMSE at its window's start, the Cramér-Rao bound, and their ratio."""
    figures: dict[str, float] = {}
    for part in _PARTS:
        if f"_{part}_square" in values:
            runs, errors, bounds = _running(values, part)
            error, bound = (errors[-1], bounds[-1]) if len(runs) else (nan, nan)
            figures |= {f"{part}_rmse": error, f"{part}_crlb": bound, f"{part}_rmse_over_crlb": error / bound}
    return figures


def efficiency_figures(values: Mapping[str, Mapping[str, Array]]) -> list[go.Figure]:
    """The RMSE against the bound, as the runs gather."""
    scored = {name: each for name, each in values.items() if "_position_square" in each}
    if not scored:
        return []
    figure = make_subplots(rows=1, cols=2, horizontal_spacing=0.12)
    for column, (part, unit) in enumerate(zip(_PARTS, ("m", "m/s"), strict=True), start=1):
        for index, (name, each) in enumerate(scored.items()):
            runs, errors, bounds = _running(each, part)
            colour = ("#0072b2", "#d55e00", "#009e73")[index % 3]
            for label, curve, dash in ((f"{name} RMSE", errors, "solid"), (f"{name} CRLB", bounds, "dash")):
                style = {"line": {"color": colour, "dash": dash}, "showlegend": column == 1, "mode": "lines"}
                figure.add_scatter(x=runs, y=curve, name=label, legendgroup=label, row=1, col=column, **style)
        figure.update_xaxes(title="Runs", row=1, col=column)
        figure.update_yaxes(title=f"{part.capitalize()} ({unit})", rangemode="tozero", row=1, col=column)
    return [figure.update_layout(title="The first track's RMSE against the Cramér-Rao bound")]
