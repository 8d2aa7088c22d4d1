"""A Stone Soup initiator for telescope tracklets."""

from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from stonesoup_ssa import default_registry
from stonesoup_ssa.astro import ARCSEC, propagate_kepler
from stonesoup_ssa.models import OrbitTransitionModel, RightAscensionDeclination
from stonesoup_ssa.tracking import InitiationMethod, PairInitiator

from ._attributables import measures_rates
from ._initiation import AdmissibleRegionInitiation

if TYPE_CHECKING:
    from stonesoup_ssa.testing import Example, ExampleProblem


class AdmissibleRegionInitiator(PairInitiator):
    """Starts orbits from attributables: two angles and their rates, as a telescope's tracklet gives.

    Neighbours in one orbit can pass for one object, so by default a third sighting must confirm a pair.
    The CUT filter does that, unless a predictor and an updater are given.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Section 5.4.
    """

    transition_model: OrbitTransitionModel = Property(doc="The dynamics and process noise between sightings.")
    measurement_model: MeasurementModel | None = Property(
        default=None, doc="The model of detections that carry none."
    )
    max_gap: timedelta = Property(default=timedelta(hours=30), doc="How long the default method waits.")
    initiation_methods: Sequence[InitiationMethod] | None = Property(  # type: ignore[assignment]
        default=None, doc="The ways of pairing. By default, AdmissibleRegionInitiation with its own limits."
    )
    confirmations: int = Property(default=1, doc="How many further sightings a pair needs.")

    def fill_defaults(self) -> None:
        """Build the methods and the CUT filter, unless they were given."""
        motion, sensor, registry = self.transition_model, self.measurement_model, default_registry()
        if self.initiation_methods is None:
            if not (sensor is None or measures_rates(sensor)):
                raise TypeError(
                    f"An admissible region needs angles and their rates, not this {type(sensor).__name__}. "
                    "Use RightAscensionDeclination with rates=True, or LambertInitiator for positions"
                )
            self.initiation_methods = [
                AdmissibleRegionInitiation(
                    transition_model=motion, measurement_model=sensor, max_gap=self.max_gap
                )
            ]
        # Not equinoctial: a pair's uncertainty runs along the line of sight, which is curved in elements.
        if self.confirmations and self.predictor is None:
            self.predictor = registry.get("component", "CUTPredictor")(motion)
        if self.confirmations and self.updater is None:
            self.updater = registry.get("component", "CUTUpdater")(sensor, max_iterations=10)

    @classmethod
    def conformance_example(cls, problem: "ExampleProblem") -> "Example | None":
        """The orbital problem's targets, seen three times through a telescope."""
        from stonesoup_ssa.testing import Example

        if problem.name != "orbital":
            return None
        noise = np.diag(ARCSEC * np.array([2, 2, 0.5, 0.5])) ** 2
        sensor, scans = RightAscensionDeclination(problem.parts["site"], noise, rates=True), []
        for seconds in 30, 60, 90:
            time = problem.priors[0].timestamp + timedelta(seconds=seconds)
            truths = [State(propagate_kepler(each.mean[:, 0], seconds), time) for each in problem.priors]
            scans.append(
                (time, {Detection(sensor.function(each), time, measurement_model=sensor) for each in truths})
            )
        return Example(cls(problem.parts["transition_model"]), scans=scans)
