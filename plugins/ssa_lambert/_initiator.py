"""A Stone Soup initiator for radar points and passes."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from stonesoup.base import Property
from stonesoup.models.measurement.base import MeasurementModel

from stonesoup_ssa import default_registry
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.tracking import InitiationMethod, PairInitiator

from ._initiation import LambertInitiation
from ._passes import PassInitiation

_PAIRINGS_PER_POINT = 20


class LambertInitiator(PairInitiator):
    """Starts orbits from radar points, by Lambert's problem, and from whole radar passes.

    Almost any two points lie on some orbit, so by default a third sighting must confirm a pair.
    The CUT filter does that, unless a predictor and an updater are given.
    """

    transition_model: OrbitTransitionModel = Property(doc="The dynamics and process noise between sightings.")
    measurement_model: MeasurementModel | None = Property(
        default=None, doc="The model of detections that carry none."
    )
    max_gap: timedelta = Property(default=timedelta(hours=30), doc="How long the default methods wait.")
    methods: Sequence[InitiationMethod] | None = Property(  # type: ignore[assignment]
        default=None, doc="The ways of pairing. By default, PassInitiation and LambertInitiation."
    )
    confirmations: int = Property(default=1, doc="How many further sightings a pair needs.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super(PairInitiator, self).__init__(*args, **kwargs)
        motion, sensor, registry = self.transition_model, self.measurement_model, default_registry()
        if self.methods is None:
            shared = {"transition_model": motion, "max_gap": self.max_gap}
            points = LambertInitiation(measurement_model=sensor, max_pairings=_PAIRINGS_PER_POINT, **shared)
            self.methods = [PassInitiation(**shared), points]
        if self.confirmations and self.predictor is None:
            self.predictor = registry.get("component", "CUTPredictor")(motion, equinoctial=True)
        if self.confirmations and self.updater is None:
            self.updater = registry.get("component", "CUTUpdater")(
                sensor, max_iterations=10, equinoctial=True
            )
        super().__init__(**{name: getattr(self, name) for name in type(self).properties})
