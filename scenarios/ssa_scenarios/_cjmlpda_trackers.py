"""The trackers that the CJML-PDA scenarios compare."""

from collections.abc import Mapping
from datetime import datetime
from functools import partial
from math import log
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.base import Deleter
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.base import Initiator
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.tracker.base import Tracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate, Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa import default_registry
from stonesoup_ssa.numerics import kalman_gain
from stonesoup_ssa.tracking import Problem, Recipe, ScreeningHypothesiser, SparseGNN, sort_detections


class _OnePoint(Initiator):
    """Starts a tentative track from each detection, with the search's bounds as the prior."""

    settings: Mapping[str, Any] = Property(doc="The problem's settings.")

    def initiate(self, detections: Any, timestamp: datetime, **kwargs: Any) -> set[Track]:
        low, high = np.asarray(self.settings["bounds"], dtype=float).T
        prior, covar = (
            self.settings["bounds_origin"](timestamp) + (low + high) / 2,
            np.diag((high - low) ** 2 / 12),
        )
        tracks = set()
        for detection in sort_detections(detections):
            model, mean = detection.measurement_model, prior
            for _ in range(6):  # The prior is too wide for one linearisation.
                state = GaussianState(mean, covar, timestamp)
                slope = np.asarray(model.jacobian(state), dtype=float)
                residual = np.asarray(detection.state_vector - model.function(state), dtype=float).ravel()
                (gain,), (left,), _ = kalman_gain(covar[None], slope[None], np.asarray(model.covar(), float))
                mean = prior + gain @ (residual + slope @ (mean - prior))
            if np.all(np.abs(mean - prior) <= (high - low) / 2):
                tracks.add(
                    Track([GaussianStateUpdate(mean, left, SingleHypothesis(None, detection), timestamp)])
                )
        return tracks


class _Misses(Deleter):
    """Drops a tentative track that has missed too often."""

    allowed: int = Property(doc="The misses that a track survives.")

    def check_for_deletion(self, track: Track, **kwargs: Any) -> bool:
        return sum(not isinstance(state, Update) for state in track.states) > self.allowed


class _Faded(Deleter):
    """Ends a JPDA track whose last scans, up to ten, are a hundred times likelier as clutter."""

    detection_probability: float = Property(doc="Of a target, in one scan.")

    def check_for_deletion(self, track: Track, **kwargs: Any) -> bool:
        mixtures = [getattr(state, "hypothesis", None) for state in track.states[-10:]]
        misses = [
            float(each.get_missed_detection_probability())
            for each in mixtures
            if isinstance(each, MultipleHypothesis)
        ]
        return sum(log((1 - self.detection_probability) / max(miss, 1e-300)) for miss in misses) < log(0.01)


def multi_measurement(problem: Problem, points: int, misses: int) -> Tracker:
    """Stone Soup's JPDA, with tracks confirmed by ``points`` detections in ``points + misses`` scans."""
    predictor, updater = ExtendedKalmanPredictor(problem.transition_model), ExtendedKalmanUpdater()
    density, detection = problem.clutter_density, problem.detection_probability
    if density is None or detection is None:
        raise ValueError("multi-measurement needs the problem's clutter_density and detection_probability")
    against_miss = density * (1 - detection) / detection
    initiator = MultiMeasurementInitiator(
        prior_state=None,
        deleter=_Misses(misses),
        data_associator=SparseGNN(ScreeningHypothesiser(predictor, updater, 0.99, against_miss)),
        updater=updater,
        min_points=points,
        initiator=_OnePoint(problem.settings),
    )
    hypothesiser = PDAHypothesiser(predictor, updater, density, detection, prob_gate=0.999)
    return MultiTargetMixtureTracker(
        initiator,
        _Faded(detection),
        problem.detector,
        JPDAwithEHM2(hypothesiser),
        updater,
    )


def _on_leftovers(problem: Problem) -> Tracker:
    return default_registry().get("tracker", "cjmlpda")(problem, use_neighbours=False)


def trackers(points: int, misses: int) -> dict[str, Recipe | str]:
    return {
        "cjmlpda": "cjmlpda",
        "mlpda": _on_leftovers,
        "multi-measurement": partial(multi_measurement, points=points, misses=misses),
    }
