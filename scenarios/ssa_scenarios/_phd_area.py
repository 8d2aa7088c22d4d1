"""Section 7.4 of Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from stonesoup.tracker.base import Tracker
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.state import State, StateMutableSequence

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.models import (
    CCDDetectionProbability,
    LearnedAreaDetectionProbability,
    SampledAreaDetectionProbability,
    SplitAreaDetectionProbability,
)
from stonesoup_ssa.sensors import ObjectPointing, RectangularFieldOfView
from stonesoup_ssa.studies import Outcome
from stonesoup_ssa.tracking import Problem, Recipe

from . import _phd_setup as setup
from ._common import recipe

# Figure 7.23.
_LEO_ELEMENTS = (
    (7378.323e3, 0.01034, 1.44877, 4.10412, 4.01713, 1.39263),
    (7849.591e3, 0.05620, 1.74179, 3.53892, 1.92272, 1.97052),
    (7184.974e3, 0.00870, 1.45063, 4.25730, 2.65441, 2.60532),
)
# The site's sidereal angle is -140 degrees, at which all three rise, and they are sunlit under a dark sky.
_LEO_START = datetime(2018, 7, 28, 0, 24, 13)
# The steps at which the telescope turns to the second object, and to the third.
_LEO_TURNS = (27, 80)
# Limits on the orbits of births, which the thesis recommends in section 8.2.
_GEO_LIMITS = {"min_semi_major_axis_m": 40_000e3, "max_semi_major_axis_m": 45_000e3, "max_eccentricity": 0.1}
_LEO_LIMITS = {"min_perigee_m": 6578e3, "max_semi_major_axis_m": 8378e3, "max_eccentricity": 0.1}


@dataclass(frozen=True)
class _AreaExperiment(setup.Experiment):
    """Each run draws one area, which all its objects share. The trackers know only its distribution."""

    area_m2: float = 1.0
    area_sigma_m2: float = 0.3
    clutter_rate: float = setup.CLUTTER_RATE
    #: Whether the filter is the thesis's, or else the ``phd`` recipe.
    paper: bool = False
    #: Whether births keep to the objects' regime. The thesis allows any bound orbit, which is far slower.
    constrained: bool = True

    default_runs = 100

    @property
    def description(self) -> str:
        clutter = "With" if self.clutter_rate else "Without"
        tracker = "the thesis's filter" if self.paper else "the phd recipe"
        return f"{super().description} {clutter} clutter, under {tracker}."

    def trackers(self) -> Mapping[str, Recipe]:
        return {name: partial(self._tracker, name) for name in ("m1", "m2", "m3", "m4")}

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        """Adds the error of the area that the longest track ends with: the mean, if it learns none."""
        estimate = self.area_m2
        longest = max(outcome.reported, key=lambda track: (len(track), track.id), default=None)
        if longest is not None and (belief := getattr(longest.state, "belief", None)) is not None:
            estimate = belief @ self._model("m4").areas_m2
        error = estimate - simulation.notes["area_m2"]
        errors = {"area_error_m2": abs(error), "area_bias_m2": error}
        return setup.in_view_figures(simulation, outcome) | errors

    def _model(self, name: str, seed: int = 0) -> Any:
        ccd = CCDDetectionProbability(self.area_m2)
        return {
            "m1": ccd,
            "m2": SampledAreaDetectionProbability(ccd, self.area_sigma_m2, seed=seed, bins=10),
            "m3": SplitAreaDetectionProbability(ccd, self.area_sigma_m2),
            "m4": LearnedAreaDetectionProbability(ccd, self.area_sigma_m2),
        }[name]

    def _tracker(self, name: str, problem: Problem) -> Tracker:
        model = self._model(name, problem.settings["sampling_seed"])
        return (setup.paper if self.paper else partial(recipe, "phd"))(problem, detection_probability=model)

    def _observe(
        self,
        paths: Sequence[GroundTruthPath],
        times: Sequence[datetime],
        random: np.random.Generator,
        birth: tuple[float, float],
        limits: Mapping[str, float],
        **changes: Any,
    ) -> Simulation:
        area = max(float(random.normal(self.area_m2, self.area_sigma_m2)), 0.0)
        for path in paths:
            for state in path.states:
                state.metadata["area_m2"] = area
        sensor = setup.telescope(self._model("m1"), random, clutter_rate=self.clutter_rate, **changes)
        problem = setup.observe(sensor, paths, times, birth, limits if self.constrained else None).problem
        # M2 draws afresh in each run, so that the study does not rest on one lucky or unlucky sample.
        settings = {**problem.settings, "sampling_seed": int(random.integers(2**32))}
        return Simulation(paths, replace(problem, settings=settings), {"area_m2": area})


@dataclass(frozen=True)
class PHDAreaGeo(_AreaExperiment):
    """Faint geosynchronous objects of uncertain area, and four models of their detection."""

    targets: int = 2
    scans: int = setup.SCANS

    def simulate(self, random: np.random.Generator) -> Simulation:
        paths, times = setup.field_truths(self.targets, self.scans)
        return self._observe(paths, times, random, setup.GEO_BIRTH, _GEO_LIMITS)


@dataclass(frozen=True)
class PHDAreaLeo(_AreaExperiment):
    """Three low objects of uncertain area, followed in turn, and four models of their detection."""

    scans: int = 135

    def simulate(self, random: np.random.Generator) -> Simulation:
        paths, times = setup.truths(_LEO_ELEMENTS, _LEO_START, self.scans)
        followed = np.searchsorted(_LEO_TURNS, range(self.scans), side="right")
        # Trackers see the sensor, so its pointing holds copies that do not carry the area.
        centre = StateMutableSequence(
            [State(paths[index][step].state_vector, times[step]) for step, index in enumerate(followed)]
        )
        field = RectangularFieldOfView(16.0, 16.0, pointing=ObjectPointing(centre))
        return self._observe(paths, times, random, setup.LEO_BIRTH, _LEO_LIMITS, field_of_view=field)


SCENARIOS: dict[str, Scenario] = {
    "phd-area-geo": PHDAreaGeo(),
    "phd-area-geo-one": PHDAreaGeo(targets=1),
    "phd-area-geo-no-clutter": PHDAreaGeo(clutter_rate=0.0),
    # A birth of weight 1 on a constrained region has so few components that clutter is reported at once.
    "phd-area-geo-paper": PHDAreaGeo(paper=True, constrained=False),
    "phd-area-leo": PHDAreaLeo(),
    "phd-area-leo-paper": PHDAreaLeo(paper=True),
}
