"""The ``run`` job: compare trackers on a scenario, over many seeds."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import joblib

from ..errors import InputError, PluginError
from ..registry import Entry, default_registry
from ..tracking import Recipe
from ._checkpoint import Checkpoint
from ._cluster import connect
from ._output import check_folder
from ._progress import Progress
from ._run_result import RunResult, gather
from ._scenario import Scenario
from ._trial import Trial, run_trial


def run(
    scenario: str | Scenario,
    *,
    trackers: str | Iterable[str] | Mapping[str, Recipe | str] | None = None,
    runs: int | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> RunResult:
    """Compare trackers on a scenario. In each run they all see the same detections.

    Parameters
    ----------
    scenario
        A scenario, or the name of a registered one.
    trackers
        Names of the scenario's own trackers or of registered ones, or a dict from names to recipes.
        By default, all of the scenario's.
    runs
        The number of Monte Carlo runs. By default, the scenario's own number.
    seed
        Seeds the study. A run's result depends on this and on its own number, and on nothing else.
    out
        A folder to write the result into. It is left untouched if anything fails. Finished runs are kept
        beside it until it is written, and the same study resumes from them.
    workers
        The number of processes. By default there is one for each core; 1 runs in this process.
    scheduler
        The address of a Dask scheduler, whose workers then do the runs in place of local processes.
    progress
        Whether to show progress on standard error.
    """
    registry = default_registry()
    name = scenario if isinstance(scenario, str) else type(scenario).__name__
    chosen = registry.get("scenario", scenario) if isinstance(scenario, str) else scenario
    if not isinstance(chosen, Scenario):
        raise PluginError(f"The scenario must be an instance of a Scenario subclass, not {chosen!r}")
    runs = chosen.default_runs if runs is None else runs
    workers = joblib.cpu_count() if workers is None else workers
    for label, value, least in ("runs", runs, 1), ("workers", workers, 1), ("seed", seed, 0):
        if value < least:
            raise InputError(f"{label} must be at least {least}, not {value}")
    recipes = _recipes(chosen, trackers)
    if out is not None:
        check_folder(Path(out))

    report = Progress(progress)
    kept = Checkpoint(None if out is None else Path(out), name, chosen, recipes, int(seed), registry._added())
    finished = kept.load(runs)
    if finished:
        report.say(f"Resuming: {len(finished)} of {runs} runs are finished")
    calls = [(chosen, recipes, seed, index) for index in range(runs) if index not in finished]
    with connect(scheduler) as cluster:
        trials = cluster.completed(_numbered, calls) if cluster else _locally(calls, workers)
        for index, trial in report.over(trials, len(calls), f"Running {name}"):
            kept.save(index, trial)
            finished[index] = trial
    done = [finished[index] for index in range(runs)]
    for tracker in recipes:
        if troubled := [trial.complaints[tracker] for trial in done if trial.complaints[tracker]]:
            message = f"tracker {tracker!r} warned in {len(troubled)} of {runs} runs, first: {troubled[0][0]}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    result = gather(name, chosen, done, {"seed": int(seed), "trackers": list(recipes), **_fields(chosen)})
    if out is not None:
        result.write(out)
    kept.remove()
    return result


def _numbered(
    scenario: Scenario, recipes: Mapping[str, Recipe], seed: int, index: int, added: Sequence[Entry] = ()
) -> tuple[int, Trial]:
    return index, run_trial(scenario, recipes, seed, index, added)


def _locally(calls: Sequence[tuple[Any, ...]], workers: int) -> Iterable[tuple[int, Trial]]:
    if min(workers, len(calls)) <= 1:
        return (_numbered(*call) for call in calls)
    pool = joblib.Parallel(min(workers, len(calls)), return_as="generator_unordered", batch_size=1)
    added = default_registry()._added()
    return pool(joblib.delayed(_numbered)(*call, added) for call in calls)


def _recipes(
    scenario: Scenario, wanted: str | Iterable[str] | Mapping[str, Recipe | str] | None
) -> dict[str, Recipe]:
    registry, own = default_registry(), scenario.trackers()
    if not wanted:
        wanted = own
    elif not isinstance(wanted, Mapping):
        names = [wanted] if isinstance(wanted, str) else list(wanted)
        known = list(dict.fromkeys([*own, *(entry.name for entry in registry.entries("tracker"))]))
        for name in names:
            if name not in known:
                raise registry._unknown("tracker", name, known)
        wanted = {name: own.get(name, name) for name in names}
    if not wanted:
        raise InputError("the scenario has no trackers of its own, so name at least one")
    return {
        name: registry.get("tracker", each) if isinstance(each, str) else each
        for name, each in wanted.items()
    }


def _fields(scenario: Any) -> dict[str, Any]:
    """A dataclass scenario's settings, as JSON can hold them."""
    if not dataclasses.is_dataclass(scenario):
        return {}
    values = {field.name: getattr(scenario, field.name) for field in dataclasses.fields(scenario)}
    plain = {name: value if _is_json(value) else str(value) for name, value in values.items()}
    return {"scenario": plain} if plain else {}


def _is_json(value: Any) -> bool:
    return (
        value is None
        or isinstance(value, int | str)
        or (isinstance(value, float) and abs(value) < float("inf"))
    )
