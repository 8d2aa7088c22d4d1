"""Sections 7.1 to 7.3 of Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection"."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.models import CCDDetectionProbability, Site
from stonesoup_ssa.studies import Outcome
from stonesoup_ssa.tracking import Recipe

from . import _phd_setup as setup

# At this time the site is at right ascension 0 and geocentric declination 45 degrees.
_FRANCE = Site("france", 45.3, 0.0, angle_sigma_arcsec=setup.ANGLE_SIGMA_ARCSEC)
_FRANCE_START = datetime(2018, 9, 21, 0, 1, 38)
# Figures 7.1 and 7.2.
_ELEMENTS = (
    (42165.848e3, 0.00039, 0.14138, 0.81459, 0.67919, 1.77549),
    (42409.159e3, 0.00061, 0.22575, 0.46481, 0.95157, 6.20904),
    (42168.386e3, 0.00063, 0.25615, 0.26807, 3.94924, 1.67642),
    (42163.991e3, 0.00023, 0.25443, 0.34034, 1.81697, 2.13028),
    (42474.792e3, 0.00034, 0.12035, 0.93499, 0.54867, 3.86759),
)
_BIRTHS, _DEATHS = (0, 0, 0, 20, 70), (None, 45, 220, None, None)


@dataclass(frozen=True)
class _Experiment(setup.Experiment):
    detection_probability: float | None = 0.9
    clutter_rate: float = setup.CLUTTER_RATE
    scans: int = setup.SCANS

    default_runs = 50

    @property
    def description(self) -> str:
        clutter = "with" if self.clutter_rate else "without"
        true = self.detection_probability
        stated = "from the CCD equation" if true is None else f"{true:g}"
        return f"{super().description} The true p_D is {stated}, {clutter} clutter."

    def trackers(self) -> Mapping[str, Recipe | str]:
        return {"phd": "phd", "phd-paper": setup.paper}

    def _telescope(self, random: np.random.Generator, **changes: Any) -> Any:
        probability = self.detection_probability
        model = CCDDetectionProbability(area_m2=1.0) if probability is None else probability
        return setup.telescope(model, random, clutter_rate=self.clutter_rate, **changes)


@dataclass(frozen=True)
class PHDGeo(_Experiment):
    """Five unknown geosynchronous objects come and go, before a telescope that sees the whole sky."""

    def simulate(self, random: np.random.Generator) -> Simulation:
        paths, times = setup.truths(_ELEMENTS, _FRANCE_START, self.scans, births=_BIRTHS, deaths=_DEATHS)
        sensor = self._telescope(random, site=_FRANCE, field_of_view=None, horizon_mask=None)
        return setup.observe(sensor, paths, times)


@dataclass(frozen=True)
class PHDGeoField(_Experiment):
    """Unknown geosynchronous objects drift through a field four degrees square."""

    targets: int = 2
    #: What the filter takes the probability of detection to be, if not the truth.
    assumed_probability: float | None = None

    default_runs = 20

    @property
    def description(self) -> str:
        assumed = self.assumed_probability
        return super().description + ("" if assumed is None else f" The filter assumes {assumed:g}.")

    def simulate(self, random: np.random.Generator) -> Simulation:
        sensor, (paths, times) = self._telescope(random), setup.field_truths(self.targets, self.scans)
        return setup.observe(sensor, paths, times, detection_probability=self.assumed_probability)

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        return setup.in_view_figures(simulation, outcome)


SCENARIOS: dict[str, Scenario] = {
    "phd-geo": PHDGeo(),
    "phd-geo-pd05": PHDGeo(0.5),
    "phd-geo-no-clutter": PHDGeo(0.9, 0.0),
    "phd-geo-pd05-no-clutter": PHDGeo(0.5, 0.0),
    "phd-geo-fov": PHDGeoField(),
    "phd-geo-fov-pd05": PHDGeoField(0.5),
    "phd-state-pd": PHDGeoField(None, targets=1),
    "phd-mismatch": PHDGeoField(0.5, targets=1, assumed_probability=0.9),
    "phd-mismatch-low": PHDGeoField(0.9, targets=1, assumed_probability=0.5),
    "phd-mismatch-state": PHDGeoField(None, targets=1, assumed_probability=0.6),
}
