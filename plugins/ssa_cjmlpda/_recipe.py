"""The ``cjmlpda`` recipe."""

from typing import Any

from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa import default_registry
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.tracking import Problem, RecipeSettings

from ._initiator import CJMLPDAInitiator
from ._maintenance import AmplitudePDAHypothesiser, LikelihoodRatioDeleter, RecordingAssociator


def cjmlpda(problem: Problem, **overrides: Any) -> MultiTargetMixtureTracker:
    """Start faint tracks in heavy clutter with CJML-PDA, and keep them with JPDA.

    ``overrides`` are properties of :class:`AmplitudePDAHypothesiser`, :class:`CJMLPDAInitiator` or Stone
    Soup's ``MultiTargetMixtureTracker``.
    """
    parts = [AmplitudePDAHypothesiser, CJMLPDAInitiator, MultiTargetMixtureTracker]
    settings = RecipeSettings("cjmlpda", problem, overrides, parts)
    motion = settings.get("transition_model", problem.transition_model)
    sensor = settings.get("measurement_model", problem.measurement_model)
    probability = settings.get("detection_probability", problem.detection_probability)
    if settings.get("bounds") is None or probability is None:
        raise ValueError(
            'cjmlpda searches regular scans within limits: the problem needs settings["bounds"] and a '
            "detection_probability. For observation files, choose another tracker."
        )
    filters = ExtendedKalmanPredictor, ExtendedKalmanUpdater
    if isinstance(motion, OrbitTransitionModel):
        registry = default_registry()
        filters = registry.get("component", "CUTPredictor"), registry.get("component", "CUTUpdater")
    sensing = {"clutter_density": problem.clutter_density, "detection_probability": probability}
    hypothesiser = settings.build(
        AmplitudePDAHypothesiser, predictor=filters[0](motion), updater=filters[1](sensor), **sensing
    )
    associator = settings.get("data_associator") or RecordingAssociator(JPDAwithEHM2(hypothesiser))
    tracker = settings.build(
        MultiTargetMixtureTracker,
        initiator=settings.build(
            CJMLPDAInitiator,
            transition_model=motion,
            measurement_model=sensor,
            data_associator=associator,
            **sensing,
        ),
        deleter=LikelihoodRatioDeleter(associator, probability),
        detector=problem.detector,
        data_associator=associator,
        updater=hypothesiser.updater,
    )
    tracker.tracks.update(problem.prior_tracks())
    return tracker
