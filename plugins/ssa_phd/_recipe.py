"""The ``phd`` recipe."""

from datetime import timedelta
from typing import Any

import numpy as np
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.types.state import TaggedWeightedGaussianState

from stonesoup_ssa import default_registry
from stonesoup_ssa.astro import EARTH_RADIUS
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.tracking import CatalogueInitiator, Problem, RecipeSettings, ScreeningHypothesiser

from ._extended import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater
from ._hypothesiser import PHDHypothesiser
from ._reducer import PHDReducer
from ._types import BIRTH
from ._updater import StateDependentPHDUpdater

# For observation files, where the pointing is unknown, most tracklets are real, and an orbit is fitted later.
_FILES = {
    "prob_survival": 0.7,
    "survival_interval": timedelta(days=1),
    "birth_rate": 0.5,
    "min_weight": 1e-3,
    "merge_threshold": 1.0,
    "prune_threshold": 1e-3,
    "max_number_components": 20_000,
    "confirm_existence": 0.0,
    "end_existence": 0.0,
}


def phd(problem: Problem, **overrides: Any) -> PointProcessMultiTargetTracker:
    """Find and follow unknown objects with a Gaussian-mixture PHD filter and admissible-region birth.

    ``overrides`` are properties of :class:`~stonesoup_ssa.tracking.ScreeningHypothesiser`,
    :class:`StateDependentPHDUpdater` or :class:`PHDReducer`.
    """
    parts = [ScreeningHypothesiser, StateDependentPHDUpdater, PHDReducer]
    settings = RecipeSettings("phd", problem, overrides, parts)
    motion, size = problem.transition_model, problem.transition_model.ndim_state
    if files := not problem.every_scan and problem.detection_probability is None:
        settings.update(_FILES | settings)
    gating = settings.build(
        ScreeningHypothesiser,
        predictor=BatchExtendedKalmanPredictor(motion),
        updater=BatchExtendedKalmanUpdater(problem.measurement_model),
        clutter_density=problem.clutter_density,
    )
    if isinstance(motion, OrbitTransitionModel) and "birth" not in settings:
        settings["birth"] = default_registry().get("component", "AdmissibleRegionBirth")(
            min_perigee_m=EARTH_RADIUS, max_components=40 if files else 100
        )
    updater = settings.build(
        StateDependentPHDUpdater,
        updater=gating.updater,
        prob_detection=problem.detection_probability,
        prob_survival=0.99,
        clutter_spatial_density=gating.clutter_density or 0.0,
        catalogue_initiator=problem.catalogue and CatalogueInitiator(problem.catalogue, gating.updater),
    )
    tracker = PointProcessMultiTargetTracker(
        detector=problem.detector,
        updater=updater,
        hypothesiser=PHDHypothesiser(gating),
        reducer=settings.build(PHDReducer),
        extraction_threshold=0.0,
        birth_component=TaggedWeightedGaussianState(np.zeros(size), np.eye(size), weight=0.0, tag=BIRTH),
    )
    tracker.reducer._reported.update(problem.priors)
    tracker.gaussian_mixture.extend(
        TaggedWeightedGaussianState(prior.mean, prior.covar, prior.timestamp, weight=1.0, tag=name)
        for name, prior in problem.priors.items()
    )
    return tracker
