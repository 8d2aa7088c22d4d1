"""The baseline of the CJML-PDA scenarios: JPDA with M-of-N initiation."""

from collections.abc import Mapping
from datetime import datetime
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
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate, Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa.numerics import Array, cholesky, gauss_newton, solve_root
from stonesoup_ssa.tracking import Problem, ScreeningHypothesiser, SparseGNN, sort_detections


class _OnePoint(Initiator):
    """Starts a tentative track from each detection, with the search's bounds as the prior."""

    settings: Mapping[str, Any] = Property(doc="The problem's settings.")

    def initiate(self, detections: Any, timestamp: datetime, **kwargs: Any) -> set[Track]:
        if not (ordered := sort_detections(detections)):
            return set()
        low, high = np.asarray(self.settings["bounds"], dtype=float).T
        prior, sigmas = self.settings["bounds_origin"](timestamp) + (low + high) / 2, (high - low) / 12**0.5

        def rows_of(mean: Array, detection: Any) -> Array:
            """The whitened residuals beside their Jacobian: the detection's, then the prior's."""
            model, state = detection.measurement_model, State(mean, timestamp)
            measured = np.c_[detection.state_vector - model.function(state), model.jacobian(state)]
            white = solve_root(cholesky([model.covar()]), measured.astype(float)[None])[0]
            return np.vstack([white, np.c_[(prior - mean) / sigmas, np.diag(1 / sigmas)]])

        def linearise(means: Array, indices: Array) -> tuple[Array, Array]:
            rows = np.array([rows_of(mean, ordered[at]) for mean, at in zip(means, indices, strict=True)])
            return rows[..., 0], rows[..., 1:]

        # The prior is too wide for one linearisation. The number of steps is chosen.
        fit = gauss_newton(linearise, np.tile(prior, (len(ordered), 1)), 6)
        return {
            Track([GaussianStateUpdate(mean, covar, SingleHypothesis(None, detection), timestamp)])
            for mean, covar, detection in zip(fit.values, fit.covars, ordered, strict=True)
            if np.all(np.abs(mean - prior) <= (high - low) / 2)
        }


class _Misses(Deleter):
    """Drops a tentative track that has missed too often."""

    allowed: int = Property(doc="The misses that a track survives.")

    def check_for_deletion(self, track: Track, **kwargs: Any) -> bool:
        return sum(not isinstance(state, Update) for state in track.states) > self.allowed


class _TrackScore(Deleter):
    """Ends a JPDA track whose last ten scans are a hundred times likelier as clutter. Both are chosen."""

    detection_probability: float = Property(doc="Of a target, in one scan.")

    def check_for_deletion(self, track: Track, **kwargs: Any) -> bool:
        mixtures = [getattr(state, "hypothesis", None) for state in track.states[-10:]]
        misses = [
            float(each.get_missed_detection_probability())
            for each in mixtures
            if isinstance(each, MultipleHypothesis)
        ]
        return sum(log((1 - self.detection_probability) / max(miss, 1e-300)) for miss in misses) < log(0.01)


def multi_measurement(points: int, misses: int, problem: Problem) -> Tracker:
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
    deleter, associator = _TrackScore(detection), JPDAwithEHM2(hypothesiser)
    return MultiTargetMixtureTracker(initiator, deleter, problem.detector, associator, updater)
