"""What a scenario is."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.simulator.base import DetectionSimulator
from stonesoup.tracker.base import Tracker
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import ARCSEC, as_utc
from ..io import ObservationKind, Observations, write_observations_csv, write_sites, write_tdm
from ..models import Site
from ..tracking import Problem, Recipe

if TYPE_CHECKING:
    from ._result import RunResult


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
            truths,
            key=lambda path: (as_utc(path[0].timestamp), [float(x) for x in path[0].state_vector.flat]),
        )
        return cls(ordered, Problem(detector=scans, **known))

    def export(self, folder: str | os.PathLike[str]) -> None:
        """Write the detections to ``observations.tdm`` and ``observations.csv``, beside a ``sites.csv``.

        ``track`` reads either with that site list. Neither says which object a detection came from.

        Raises
        ------
        ValueError
            If there are no detections, or one comes from a sensor that has no site on the ground.
        """
        detections = [detection for _, scan in self.problem.detector for detection in scan]
        if not detections:
            raise ValueError("the simulation has no detections to export")
        table = Observations.from_detections(detections, self.problem.measurement_model)
        names = np.array([site.name for site in table.sites])[table.site]
        table = table.take(np.lexsort((table.values[:, 1], table.values[:, 0], names, table.seconds)))
        target = Path(folder)
        target.mkdir(parents=True, exist_ok=True)
        write_sites(target / "sites.csv", _with_noise(table))
        write_observations_csv(target / "observations.csv", table)
        write_tdm(target / "observations.tdm", table)


def _with_noise(table: Observations) -> list[Site]:
    """The sites by name, each stating the noise that its detections typically have."""
    sites = {}
    for site in table.sites:
        own = table.take(np.array([other.name == site.name for other in table.sites])[table.site])
        radar = own.kind >= ObservationKind.RADAR
        samples = {
            "angle_sigma_arcsec": np.where(radar, own.sigmas[:, 2], own.sigmas[:, 1]) / ARCSEC,
            "range_sigma_m": own.sigmas[radar, 0],
            "range_rate_sigma_m_s": own.sigmas[:, 3],
            "time_sigma_s": own.time_sigma,
        }
        settings = {name: getattr(site, name) for name in Site.properties}
        for name, sigmas in samples.items():
            if (sigmas > 0).any():
                settings[name] = float(f"{np.median(sigmas[sigmas > 0]):.6g}")
        sites[site.name] = Site(**settings)
    return [sites[name] for name in sorted(sites)]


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

    **Method: gives**

    - ``simulate(random)``: A ``Simulation``: the truths, and the ``Problem`` that trackers see.
      ``Simulation.record`` makes one from a Stone Soup detection simulator.
    - ``trackers()``: Recipes, or registered names, by name
    - ``metrics()``: Optional: metric generators, ours or stock. The manager holds ``groundtruth_paths``,
      ``detections``, ``tracks`` as they stand at the end, and ``reported`` as they stood at each scan.
    - ``measure(simulation, outcome)``: Optional: further figures for one run. Names that start with ``_``
      stay out of the summary.
    - ``measure_scan(tracker)``: Optional: figures of the tracker itself after each scan, such as its number
      of hypotheses. They become metrics over time.
    - ``statistics(values)``: Optional: figures across runs, such as a median
    - ``figures(result)``: Optional: further plotly figures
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
        """Draw the truth and the detections, taking every random number from ``random``."""

    @abstractmethod
    def trackers(self) -> Mapping[str, Recipe | str]:
        """The trackers to compare, by name: recipes, or the names of registered ones."""

    def metrics(self) -> Sequence[MetricGenerator]:
        """Fresh metric generators. Their manager holds ``"tracks"``, ``"reported"``, ``"groundtruth_paths"``
        and ``"detections"``."""
        return ()

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        """Further figures for one run, beyond those of the generators."""
        return {}

    def measure_scan(self, tracker: Tracker) -> Mapping[str, float]:
        """Figures of the tracker itself, as it stands after a scan. They become metrics over time."""
        return {}

    def statistics(self, values: Mapping[str, Array]) -> Mapping[str, float]:
        """Figures that are not means over runs, from one tracker's values. They get bootstrap intervals."""
        return {}

    def figures(self, result: "RunResult") -> Sequence[Any]:
        """Further plotly figures for the report."""
        return ()
