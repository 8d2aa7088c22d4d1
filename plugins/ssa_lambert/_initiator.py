"""A Stone Soup initiator for radar points and passes."""

from collections.abc import Sequence
from datetime import timedelta

from stonesoup.base import Property
from stonesoup.models.measurement.base import MeasurementModel

from stonesoup_ssa import default_registry
from stonesoup_ssa.models import OrbitStateMeasurement, OrbitTransitionModel
from stonesoup_ssa.tracking import InitiationMethod, PairInitiator

from ._initiation import LambertInitiation
from ._passes import PassInitiation
from ._sightings import fixes_position

_PAIRINGS_PER_POINT = 20  # Chosen, to bound the work of confirming them.


class LambertInitiator(PairInitiator):
    """Starts orbits from radar points, by Lambert's problem, and from whole radar passes.

    Almost any two points lie on some orbit, so by default a third sighting must confirm a pair.
    The CUT filter does that, unless a predictor and an updater are given.

    References
    ----------
    U. R. Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object
    Tracking", MS thesis, Texas A&M University, 2019. Sections 3.2 and 5.1.
    """

    transition_model: OrbitTransitionModel = Property(doc="The dynamics and process noise between sightings.")
    measurement_model: MeasurementModel | None = Property(
        default=None, doc="The model of detections that carry none."
    )
    max_gap: timedelta = Property(default=timedelta(hours=30), doc="How long the default methods wait.")
    initiation_methods: Sequence[InitiationMethod] | None = Property(  # type: ignore[assignment]
        default=None, doc="The ways of pairing. By default, PassInitiation and LambertInitiation."
    )
    confirmations: int = Property(default=1, doc="How many further sightings a pair needs.")

    def fill_defaults(self) -> None:
        """Build the methods and the CUT filter, unless they were given."""
        motion, sensor, registry = self.transition_model, self.measurement_model, default_registry()
        if self.initiation_methods is None:
            if not (sensor is None or fixes_position(sensor) or isinstance(sensor, OrbitStateMeasurement)):
                raise TypeError(
                    f"Lambert's problem needs positions, which this {type(sensor).__name__} does not give. "
                    "Use RangeAzimuthElevation, or AdmissibleRegionInitiator for angles and their rates"
                )
            shared = {"transition_model": motion, "max_gap": self.max_gap}
            points = LambertInitiation(measurement_model=sensor, max_pairings=_PAIRINGS_PER_POINT, **shared)
            self.initiation_methods = [PassInitiation(**shared), points]
        if self.confirmations and self.predictor is None:
            self.predictor = registry.get("component", "CUTPredictor")(motion, equinoctial=True)
        if self.confirmations and self.updater is None:
            self.updater = registry.get("component", "CUTUpdater")(
                sensor, max_iterations=10, equinoctial=True
            )
