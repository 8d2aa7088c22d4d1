"""One Monte Carlo run: simulate once, then run and score every tracker on the same detections."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.tracker.base import Tracker
from stonesoup.types.detection import Clutter, Detection, TrueDetection
from stonesoup.types.metric import SingleTimeMetric
from stonesoup.types.state import State
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import as_utc
from ..errors import PluginError
from ..report import RunSample
from ..sensors import Scan
from ..tracking import Recipe, sort_detections
from ._history import all_tracks, build_tracker
from ._scenario import Outcome, Scenario, Simulation

_Scans = list[tuple[datetime, set[Detection]]]
_Steps = list[tuple[datetime, Mapping[str, float]]]


@dataclass(frozen=True)
class Trial:
    """Each tracker's figures, its metrics over time (seconds from the first scan), and its warnings."""

    index: int
    values: dict[str, dict[str, float]]
    series: dict[str, dict[str, tuple[Array, Array]]]
    warned: dict[str, list[str]]
    example: RunSample | None


def _blind(detections: set[Detection]) -> Scan:
    """Copies of a scan's detections with no trace of their origin, in type or in order."""
    copies = [
        State.from_state(
            each,
            state_vector=each.state_vector.copy(),
            metadata=dict(each.metadata),
            target_type=Detection if isinstance(each, TrueDetection | Clutter) else type(each),
        )
        for each in sort_detections(detections)
    ]
    return Scan(copies, sensor=getattr(detections, "sensor", None))


@contextmanager
def _global_seed(seed: np.random.SeedSequence) -> Iterator[None]:
    """Stone Soup's unseeded components draw from NumPy's global generator."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed.generate_state(4))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _follow(scenario: Scenario, name: str, tracker: Tracker) -> tuple[Outcome, _Steps]:
    """Run a tracker to its end. Also gives what the scenario measured of it after each scan."""
    reported: dict[Any, Track] = {}
    measured: _Steps = []

    def steps() -> Iterator[tuple[datetime, set[Track]]]:
        for time, tracks in tracker:
            for track in tracks:
                if track.id not in reported:
                    reported[track.id] = Track(id=track.id)
                if not reported[track.id].states or reported[track.id].state is not track.state:
                    reported[track.id].states.append(track.state)
            measured.append((time, dict(scenario.measure_scan(tracker))))
            yield time, tracks

    tracks = all_tracks(tracker, steps())
    return Outcome(name, tracker, tracks, list(reported.values())), measured


def _slug(title: str) -> str:
    return re.sub(r"\W+", "_", title.lower()).strip("_")


def _numbers(title: str, value: Any) -> dict[str, float]:
    if isinstance(value, Mapping):
        return {f"{title}_{_slug(key)}": float(part) for key, part in value.items() if isinstance(part, Real)}
    return {title: float(value)} if isinstance(value, Real) else {}


def _score(
    scenario: Scenario, simulation: Simulation, scans: _Scans, outcome: Outcome, measured: _Steps
) -> tuple[dict[str, float], dict[str, tuple[Array, Array]]]:
    generators = list(scenario.metrics())
    manager = MultiManager(generators, associator=scenario.associator)
    manager.add_data(
        {
            "tracks": list(outcome.tracks),
            "reported": list(outcome.reported),
            "groundtruth_paths": list(simulation.truths),
            "detections": [detection for _, scan in scans for detection in sort_detections(scan)],
        }
    )
    values: dict[str, float] = {}
    series = {}

    def add_series(keys: Iterable[str], steps: _Steps) -> None:
        seconds = np.array([(as_utc(time) - as_utc(scans[0][0])).total_seconds() for time, _ in steps])
        for key in keys:
            column = np.array([row.get(key, np.nan) for _, row in steps], dtype=float)
            series[key] = seconds, column
            values[key] = float(np.nanmean(column)) if not np.isnan(column).all() else np.nan

    for generator, metrics in manager.generate_metrics().items():
        for title, metric in metrics.items():
            name = _slug(title) if _slug(title) not in values else _slug(f"{generator} {title}")
            steps = [metric] if isinstance(metric, SingleTimeMetric) else metric.value
            if not isinstance(steps, list):
                values |= _numbers(name, metric.value)
                continue
            rows: _Steps = [(step.timestamp, _numbers(name, step.value)) for step in steps]
            add_series(rows[0][1] if rows else [name], rows)
    add_series(dict.fromkeys(key for _, row in measured for key in row), measured)
    values |= {name: float(value) for name, value in scenario.measure(simulation, outcome).items()}
    return values, series


def run_trial(scenario: Scenario, recipes: Mapping[str, Recipe], seed: int, index: int) -> Trial:
    """Run number ``index`` of a study."""
    simulating, stray, tracking = np.random.SeedSequence(seed, spawn_key=(index,)).spawn(3)
    with _global_seed(stray):
        simulation = scenario.simulate(np.random.default_rng(simulating))
        scans = list(simulation.problem.detector)
    if not scans:
        raise PluginError(f"{type(scenario).__name__}.simulate gave no scans")
    simulation = replace(simulation, problem=replace(simulation.problem, detector=scans))
    values, series, tracks, warned = {}, {}, {}, {}
    for name, recipe in recipes.items():
        blind = [(time, _blind(scan)) for time, scan in scans]
        # Copies, so that no tracker's draws or edits reach the next.
        model, priors = deepcopy((simulation.problem.transition_model, simulation.problem.priors))
        problem = replace(simulation.problem, detector=blind, transition_model=model, priors=priors)
        try:
            with _global_seed(tracking), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                outcome, measured = _follow(scenario, name, build_tracker(name, recipe, problem))
        except Exception as error:
            error.add_note(f"This was tracker {name!r}, in run {index} of seed {seed}.")
            raise
        warned[name] = list(dict.fromkeys(str(each.message) for each in caught))
        values[name], series[name] = _score(scenario, simulation, scans, outcome, measured)
        tracks[name] = list(outcome.tracks)
    example = (
        None if index else RunSample.from_run(simulation.truths, scans, tracks, scenario.position_mapping)
    )
    return Trial(index, values, series, warned, example)
