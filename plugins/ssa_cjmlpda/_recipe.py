"""The ``cjmlpda`` recipe."""

from typing import Any

from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.tracker.base import Tracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa import default_registry
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.tracking import Problem

from ._initiator import CJMLPDAInitiator
from ._maintenance import AmplitudePDAHypothesiser, LikelihoodRatioDeleter, RecordingAssociator

_SETTINGS = ("window", "bounds", "bounds_origin", "measurement_bounds", "snr", "false_alarm_probability")
_SENSING = ("clutter_density", "detection_probability", "snr", "false_alarm_probability")


def cjmlpda(problem: Problem, **overrides: Any) -> Tracker:
    """Start faint tracks in heavy clutter with CJML-PDA, and keep them with JPDA.

    ``overrides`` are properties of :class:`CJMLPDAInitiator`, or a ``predictor``, ``updater`` or ``deleter``.
    """
    settings = {
        "transition_model": problem.transition_model,
        "measurement_model": problem.measurement_model,
        "clutter_density": problem.clutter_density,
        "detection_probability": problem.detection_probability,
        **{name: problem.settings[name] for name in _SETTINGS if name in problem.settings},
        **overrides,
    }
    if settings.get("bounds") is None or settings["detection_probability"] is None:
        raise ValueError(
            'cjmlpda searches regular scans within limits: the problem needs settings["bounds"] and a '
            "detection_probability. For observation files, choose another tracker."
        )
    filters = ExtendedKalmanPredictor, ExtendedKalmanUpdater
    if isinstance(settings["transition_model"], OrbitTransitionModel):
        registry = default_registry()
        filters = registry.get("component", "CUTPredictor"), registry.get("component", "CUTUpdater")
    predictor = settings.pop("predictor", None) or filters[0](settings["transition_model"])
    updater = settings.pop("updater", None) or filters[1](settings["measurement_model"])
    hypothesiser = AmplitudePDAHypothesiser(
        predictor, updater, **{name: settings.get(name) for name in _SENSING}
    )
    associator = RecordingAssociator(JPDAwithEHM2(hypothesiser))
    deleter = settings.pop("deleter", None) or LikelihoodRatioDeleter(
        associator, settings["detection_probability"]
    )
    tracker = MultiTargetMixtureTracker(
        initiator=CJMLPDAInitiator(data_associator=associator, **settings),
        deleter=deleter,
        detector=problem.detector,
        data_associator=associator,
        updater=updater,
    )
    tracker.tracks.update(problem.prior_tracks())
    return tracker
