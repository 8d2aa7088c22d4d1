"""A Monte Carlo study: do the runs that are still missing, and gather them all."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from .._progress import Progress
from ..tracking import Recipe
from ._checkpoint import Checkpoint
from ._result import RunResult, gather
from ._scenario import Scenario
from ._trial import run_trial


@dataclasses.dataclass(frozen=True)
class Study:
    """Everything on which a run's result depends, but for its number.

    ``registered`` holds what was registered by hand, which a recipe may ask for by name.
    """

    name: str
    scenario: Scenario
    recipes: Mapping[str, Recipe]
    seed: int
    registered: Any = ()

    def conduct(
        self, runs: int, out: Path | None, execute: Callable[..., Iterable[Any]], progress: Progress
    ) -> RunResult:
        """Do the runs, resuming from any that were kept beside ``out``, and write the result there.

        ``execute(function, calls)`` gives the result of each call, in any order.
        """
        kept = Checkpoint(out, self)
        if finished := kept.load(runs):
            progress.say(f"Resuming: {len(finished)} of {runs} runs are finished")
        calls = [(self.scenario, self.recipes, self.seed, at) for at in range(runs) if at not in finished]
        for trial in progress.over(execute(run_trial, calls), len(calls), f"Running {self.name}"):
            kept.save(trial)
            finished[trial.index] = trial
        trials = [finished[index] for index in range(runs)]
        for name in self.recipes:
            if warned := [trial.warned[name] for trial in trials if trial.warned[name]]:
                message = f"tracker {name!r} warned in {len(warned)} of {runs} runs, first: {warned[0][0]}"
                warnings.warn(message, RuntimeWarning, stacklevel=3)
        settings = {"seed": self.seed, "trackers": list(self.recipes), **_fields(self.scenario)}
        result = gather(self.name, self.scenario, trials, settings)
        if out is not None:
            result.write(out)
        kept.remove()
        return result


def _fields(scenario: Any) -> dict[str, Any]:
    """A dataclass scenario's settings, as JSON can hold them."""
    if not dataclasses.is_dataclass(scenario):
        return {}
    values = {field.name: getattr(scenario, field.name) for field in dataclasses.fields(scenario)}
    plain = {name: value if _is_json(value) else str(value) for name, value in values.items()}
    return {"scenario": plain} if plain else {}


def _is_json(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, int | str | None)
