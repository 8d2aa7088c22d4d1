"""The ``mht`` recipe."""

from datetime import timedelta
from typing import Any

from stonesoup_ssa import default_registry
from stonesoup_ssa.models import KeplerTransitionModel, OrbitTransitionModel
from stonesoup_ssa.tracking import (
    CatalogueInitiator,
    InitiationMethod,
    Problem,
    RecipeSettings,
    SequentialInitiator,
)

from ._hypothesiser import MHTHypothesiser
from ._tracker import MHTTracker


def mht(problem: Problem, **overrides: Any) -> MHTTracker:
    """Follow known objects and find new ones, keeping several hypotheses until later scans decide.

    ``overrides`` are properties of :class:`MHTHypothesiser` or :class:`MHTTracker`.
    """
    settings = RecipeSettings("mht", problem, overrides, [MHTHypothesiser, MHTTracker])
    registry, motion = default_registry(), problem.transition_model
    orbital = isinstance(motion, OrbitTransitionModel)
    predictor = registry.get("component", "CUTPredictor")(motion, equinoctial=orbital)
    updater = registry.get("component", "CUTUpdater")(
        problem.measurement_model, max_iterations=10, equinoctial=orbital
    )
    methods: list[InitiationMethod] = []
    if orbital and settings.get("initiator") is None:
        two_body = isinstance(motion, KeplerTransitionModel)  # Any other makes each pairing dear.
        methods += [
            registry.get("component", "LambertInitiation")(
                transition_model=motion,
                measurement_model=problem.measurement_model,
                max_pairings=None if two_body else 8,
            ),
            registry.get("component", "PassInitiation")(transition_model=motion),
            registry.get("component", "AdmissibleRegionInitiation")(
                transition_model=motion, measurement_model=problem.measurement_model
            ),
        ]
    hypothesiser = settings.build(
        MHTHypothesiser,
        predictor=predictor,
        updater=updater,
        clutter_density=problem.clutter_density,
        detection_probability=problem.detection_probability,
    )
    defaults: dict[str, Any] = {"mean_lifetime": timedelta(days=30), "max_coast": timedelta(days=10)}
    if not orbital:  # Nothing says how long a day is to such a problem, so its targets age by the scan.
        defaults = {"survival_probability": 0.99, "end_existence": 0.1, "trim_ended": True}
        if not settings.get("initiation_methods"):
            defaults["initiator"] = SequentialInitiator.for_problem(
                problem, hypothesiser.clutter_density, hypothesiser.detection_probability
            )
    return settings.build(
        MHTTracker,
        detector=problem.detector,
        hypothesiser=hypothesiser,
        initiation_methods=methods,
        initial_tracks=problem.prior_tracks(getattr(hypothesiser.predictor, "equinoctial", False)),
        catalogue_initiator=problem.catalogue and CatalogueInitiator(problem.catalogue, hypothesiser.updater),
        explained_log_ratio=10.0,
        predict_missed=problem.every_scan,
        **defaults,
    )
