"""The ``run`` job: compare trackers on a scenario, over many seeds."""

from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path

from .._cluster import completed_locally, connect
from .._progress import Progress
from ..errors import InputError, PluginError
from ..io._output import check_folder
from ..registry import default_registry
from ..studies import RunResult, Scenario
from ..studies._study import Study
from ..tracking import Recipe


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
    for label, value, least in ("runs", runs, 1), ("workers", workers, 1), ("seed", seed, 0):
        if value is not None and value < least:
            raise InputError(f"{label} must be at least {least}, not {value}")
    study = Study(name, chosen, _recipes(chosen, trackers), int(seed), registry._added())
    if (folder := None if out is None else Path(out)) is not None:
        check_folder(folder)
    with connect(scheduler) as cluster:
        execute = cluster.completed if cluster else partial(completed_locally, workers=workers)
        return study.conduct(runs, folder, execute, Progress(progress))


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
