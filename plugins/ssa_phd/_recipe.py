"""The ``phd`` recipe."""

from datetime import timedelta
from typing import Any

import numpy as np
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.types.state import TaggedWeightedGaussianState

from stonesoup_ssa import default_registry
from stonesoup_ssa.astro import EARTH_RADIUS
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.tracking import CatalogueInitiator, Problem, ScreeningHypothesiser

from ._extended import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater
from ._hypothesiser import PHDHypothesiser
from ._reducer import PHDReducer
from ._types import BIRTH
from ._updater import StateDependentPHDUpdater

_PARTS = ScreeningHypothesiser, PHDHypothesiser, StateDependentPHDUpdater, PHDReducer
# For observation files, where the pointing is unknown, most tracklets are real, and an orbit is fitted later.
_FILES = {
    "prob_survival": 0.7,
    "survival_interval": timedelta(days=1),
    "birth_rate": 0.5,
    "least_weight": 1e-3,
    "merge_threshold": 1.0,
    "prune_threshold": 1e-3,
    "max_number_components": 20_000,
    "confirm_existence": 0.0,
    "end_existence": 0.0,
}


def phd(problem: Problem, **overrides: Any) -> PointProcessMultiTargetTracker:
    """Find and follow unknown objects with a Gaussian-mixture PHD filter and admissible-region birth.

    Parameters
    ----------
    problem
        Its ``settings["phd"]``, if there is one, holds overrides too.
    **overrides
        ``predictor``, ``updater`` and ``gate_probability`` for the single-object filter, and any property
        of :class:`PHDHypothesiser`, :class:`StateDependentPHDUpdater` or :class:`PHDReducer`, such as
        ``detection_probability`` or ``birth``.
    """
    overrides = {**problem.settings.get("phd", {}), **overrides}
    allowed = {name for part in _PARTS for name in part.properties} - {"hypothesiser", "clutter_density"}
    if unknown := overrides.keys() - allowed:
        raise TypeError(f"phd has no setting {min(unknown)!r}. Choose from: {', '.join(sorted(allowed))}")
    registry, motion = default_registry(), problem.transition_model
    settings: dict[str, Any] = {
        "predictor": BatchExtendedKalmanPredictor(motion),
        "updater": BatchExtendedKalmanUpdater(problem.measurement_model),
        "prob_detection": problem.detection_probability,
        "prob_survival": 0.99,
        "clutter_spatial_density": problem.clutter_density or 0.0,
    }
    if files := not problem.every_scan and problem.detection_probability is None:
        settings |= _FILES
    if isinstance(motion, OrbitTransitionModel) and "birth" not in overrides:
        settings["birth"] = registry.get("component", "AdmissibleRegionBirth")(
            min_perigee_m=EARTH_RADIUS, max_components=40 if files else 100
        )
    if problem.catalogue:
        settings["catalogue_initiator"] = CatalogueInitiator(
            problem.catalogue, (settings | overrides)["updater"]
        )
    settings |= overrides

    def build(part: Any, *args: Any) -> Any:
        return part(*args, **{name: value for name, value in settings.items() if name in part.properties})

    size = motion.ndim_state
    tracker = PointProcessMultiTargetTracker(
        detector=problem.detector,
        updater=build(StateDependentPHDUpdater),
        hypothesiser=build(PHDHypothesiser, build(ScreeningHypothesiser)),
        reducer=build(PHDReducer),
        extraction_threshold=0.0,
        birth_component=TaggedWeightedGaussianState(np.zeros(size), np.eye(size), weight=0.0, tag=BIRTH),
    )
    tracker.reducer._reported.update(problem.priors)
    tracker.gaussian_mixture.extend(
        TaggedWeightedGaussianState(prior.mean, prior.covar, prior.timestamp, weight=1.0, tag=name)
        for name, prior in problem.priors.items()
    )
    return tracker
