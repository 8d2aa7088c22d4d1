"""The ``phd`` recipe."""

from datetime import timedelta
from typing import Any

import numpy as np
from stonesoup.types.state import TaggedWeightedGaussianState

from stonesoup_ssa import default_registry
from stonesoup_ssa.astro import EARTH_RADIUS
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.tracking import (
    CatalogueInitiator,
    Problem,
    RecipeSettings,
    ScreeningHypothesiser,
    SequentialInitiator,
)

from ._extended import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater
from ._hypothesiser import PHDHypothesiser
from ._reducer import PHDReducer
from ._tracker import PHDTracker
from ._types import BIRTH
from ._updater import StateDependentPHDUpdater

# Chosen for observation files: the pointing is unknown, most tracklets are real, and orbits are fitted later.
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


def phd(problem: Problem, **overrides: Any) -> PHDTracker:
    """Find and follow unknown objects with a Gaussian-mixture PHD filter.

    Orbits are born over their admissible regions, and other targets by a
    :class:`~stonesoup_ssa.tracking.SequentialInitiator`.
    ``overrides`` are properties of :class:`~stonesoup_ssa.tracking.ScreeningHypothesiser`,
    :class:`StateDependentPHDUpdater`, :class:`PHDReducer` or :class:`PHDTracker`.
    """
    parts = [ScreeningHypothesiser, StateDependentPHDUpdater, PHDReducer, PHDTracker]
    settings = RecipeSettings("phd", problem, overrides, parts)
    motion, size = problem.transition_model, problem.transition_model.ndim_state
    orbital = isinstance(motion, OrbitTransitionModel)
    if files := orbital and not problem.every_scan and problem.detection_probability is None:
        settings.update(_FILES | settings)
    gating = settings.build(
        ScreeningHypothesiser,
        predictor=BatchExtendedKalmanPredictor(motion),
        updater=BatchExtendedKalmanUpdater(problem.measurement_model),
        clutter_density=problem.clutter_density,
    )
    own_births = "birth" in settings or "initiator" in settings
    if orbital and not own_births:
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
    if not (orbital or own_births or updater.birth_rate == 0):
        own = updater.detection_probability
        probability = updater.prob_detection if own is None else own
        clutter = updater.clutter_spatial_density or None
        settings["initiator"] = SequentialInitiator.for_problem(problem, clutter, probability)
    settings["updater"] = updater  # The caller's, if there was one, is now inside it.
    tracker = settings.build(
        PHDTracker,
        detector=problem.detector,
        hypothesiser=PHDHypothesiser(gating),
        reducer=settings.build(PHDReducer),
        extraction_threshold=0.0,
        trim_ended=not orbital,
        birth_component=TaggedWeightedGaussianState(np.zeros(size), np.eye(size), weight=0.0, tag=BIRTH),
    )
    if isinstance(tracker.reducer, PHDReducer):
        tracker.reducer._reported.update(problem.priors)
    tracker.gaussian_mixture.extend(
        TaggedWeightedGaussianState(prior.mean, prior.covar, prior.timestamp, weight=1.0, tag=name)
        for name, prior in problem.priors.items()
    )
    return tracker
