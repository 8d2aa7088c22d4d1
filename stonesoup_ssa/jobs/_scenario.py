"""What a scenario is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.simulator.base import DetectionSimulator
from stonesoup.tracker.base import Tracker
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.track import Track

from .._kernel import Array
from ..tracking import Problem, Recipe

if TYPE_CHECKING:
    from ._run_result import RunResult


@dataclass(frozen=True)
class Simulation:
    """One draw of a scenario.

    The detections of ``problem.detector`` may name their truth: trackers get copies that do not.
    ``notes`` is for the scenario's own scoring, and no tracker sees it.
    """

    truths: Sequence[GroundTruthPath]
    problem: Problem
    notes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def record(cls, simulator: DetectionSimulator, **known: Any) -> Self:
        """Run a Stone Soup detection simulator to its end. ``known`` completes the :class:`Problem`."""
        scans, truths = [], {}
        for time, detections in simulator:
            scans.append((time, detections))
            truths.update(dict.fromkeys(simulator.groundtruth.groundtruth_paths))
        ordered = sorted(
            truths, key=lambda path: (path[0].timestamp, [float(x) for x in path[0].state_vector.flat])
        )
        return cls(ordered, Problem(detector=scans, **known))


@dataclass(frozen=True)
class Outcome:
    """What one tracker made of one simulation.

    ``tracks`` are as they stand at the end, after any revision or back-dating. ``reported`` has each
    track's newest state as the tracker gave it, scan by scan.
    """

    name: str
    tracker: Tracker
    tracks: Sequence[Track]
    reported: Sequence[Track]


class Scenario(ABC):
    """An experiment: truth and sensors, the trackers to compare, and how to score them.

    Make a subclass a dataclass, and its fields become the settings of its variants.
    """

    #: The rows of the state that hold position.
    position_mapping: ClassVar[Sequence[int]] = (0, 2, 4)
    #: The number of runs when the user does not say.
    default_runs: ClassVar[int] = 20
    #: The manager's track-to-truth associator, for generators such as SIAP that need one.
    associator: ClassVar[Any] = None

    @property
    def description(self) -> str:
        """One line for ``stonesoup-ssa list`` and the report: by default, the docstring's first."""
        return (type(self).__doc__ or "").strip().partition("\n")[0]

    @abstractmethod
    def simulate(self, random: np.random.Generator) -> Simulation:
        """Draw the truth and the detections, taking all chance from ``random``."""

    @abstractmethod
    def trackers(self) -> Mapping[str, Recipe | str]:
        """The trackers to compare, by name: recipes, or the names of registered ones."""

    @abstractmethod
    def metrics(self) -> Sequence[MetricGenerator]:
        """Fresh metric generators. Their manager holds ``"tracks"``, ``"reported"``, ``"groundtruth_paths"``
        and ``"detections"``."""

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        """Further figures for one run, beyond those of the generators."""
        return {}

    def statistics(self, values: Mapping[str, Array]) -> Mapping[str, float]:
        """Figures that are not means over runs, from one tracker's values. They get bootstrap intervals."""
        return {}

    def figures(self, result: "RunResult") -> Sequence[Any]:
        """Further plotly figures for the report."""
        return ()
