"""Gate and score every track against every detection at once."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np
from stonesoup.base import Property
from stonesoup.hypothesiser.base import Hypothesiser
from stonesoup.predictor.base import Predictor
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleDistanceHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.base import Updater

from .._kernel import Array
from ..astro import as_utc, to_seconds
from ..models import OrbitTransitionModel, latest, stack_gaussians
from ..numerics import chi_squared_gate
from ._batch import predict_many, score_many, sort_detections
from ._checks import check_clutter_density, check_gaussian_filter
from ._screen import Envelopes, all_pairs, screen

_LONG_WAY = timedelta(hours=2)
_NO_CLUTTER = np.exp(-700.0)
_NO_ENVELOPES = np.empty((0, 11))


class Candidates(NamedTuple):
    """The pairs that passed a gate: indices of a state and of a detection, and how they fit."""

    state: Array
    detection: Array
    predictions: list[Prediction]
    squared_distances: Array
    log_likelihoods: Array


def gate_thresholds(detections: Sequence[Detection], probability: float) -> Array:
    """The squared Mahalanobis distance inside which each detection falls with a given probability."""
    return np.asarray(chi_squared_gate(probability, [detection.ndim for detection in detections]))


def log_clutter_densities(detections: Sequence[Detection], default: Array | float | None) -> Array:
    """Each tracklet's own log density of clutter, and the log of ``default`` for other detections.

    ``default`` is one density, or one for each detection. None and zero give a finite, very low result.
    """
    own = np.array([getattr(detection, "log_clutter_density", None) for detection in detections], dtype=float)
    return np.where(np.isnan(own), np.log(np.maximum(0.0 if default is None else default, _NO_CLUTTER)), own)


class ScreeningHypothesiser(Hypothesiser):
    """Gates detections by Mahalanobis distance, and predicts only the tracks that could be near one.

    Orbits are first screened with a rough orbit. With other models every pair is tried.

    A hypothesis's distance is the negative log of its likelihood ratio against clutter, shifted to be
    positive, so stock nearest-neighbour associators can use it.
    """

    predictor: Predictor = Property(doc="Predicts a track to each detection's time.")
    updater: Updater = Property(doc="Scores a detection against a prediction.")
    gate_probability: float = Property(
        default=0.99999, doc="The share of true detections that pass the gate."
    )
    clutter_density: float | None = Property(
        default=None,
        doc="Density of clutter in measurement space, for detections that do not state their own. "
        "Without one, anything inside the gate beats a miss.",
    )

    _MISSED_DISTANCE = 1000.0

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_gaussian_filter(self)
        chi_squared_gate(self.gate_probability, 1)
        check_clutter_density(self.clutter_density)
        self._envelopes = _NO_ENVELOPES
        self._rows: dict[GaussianState, int] = {}
        self._ahead: dict[GaussianState, Prediction] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_envelopes": _NO_ENVELOPES, "_rows": {}, "_ahead": {}}

    def candidates(self, states: Sequence[GaussianState], detections: Sequence[Detection]) -> Candidates:
        """Every pair of a state and a detection that passes the gate."""
        state, detection = self._screen(states, detections)
        paired = [detections[index] for index in detection]
        predictions = self._predict([states[index] for index in state], [each.timestamp for each in paired])
        squared, likelihoods = score_many(self.updater, predictions, paired)
        kept = np.flatnonzero(squared <= gate_thresholds(detections, self.gate_probability)[detection])
        return Candidates(
            state[kept],
            detection[kept],
            [predictions[index] for index in kept],
            squared[kept],
            likelihoods[kept],
        )

    def hypothesise_all(
        self, tracks: Sequence[Track], detections: Sequence[Detection]
    ) -> tuple[Array, Array, list[SingleDistanceHypothesis], Array]:
        """Track indices, detection indices, hypotheses and log-likelihood ratios of the gated pairs."""
        found = self.candidates([latest(track) for track in tracks], detections)
        ratios = (
            found.log_likelihoods - log_clutter_densities(detections, self.clutter_density)[found.detection]
        )
        hypotheses = [
            SingleDistanceHypothesis(prediction, detections[index], self._MISSED_DISTANCE - ratio)
            for prediction, index, ratio in zip(found.predictions, found.detection, ratios, strict=True)
        ]
        return found.state, found.detection, hypotheses, ratios

    def missed(self, tracks: Sequence[Track], timestamp: datetime) -> list[SingleDistanceHypothesis]:
        """The hypothesis, for each track, that it was not detected."""
        predictions = predict_many(
            self.predictor, [latest(track) for track in tracks], [timestamp] * len(tracks)
        )
        return [
            SingleDistanceHypothesis(prediction, MissedDetection(timestamp=timestamp), self._MISSED_DISTANCE)
            for prediction in predictions
        ]

    def hypothesise(
        self, track: Track, detections: set[Detection], timestamp: datetime, **kwargs: Any
    ) -> MultipleHypothesis:
        """One track's hypotheses, the missed detection first."""
        gated = self.hypothesise_all([track], sort_detections(detections))[2]
        return MultipleHypothesis(self.missed([track], timestamp) + sorted(gated, reverse=True))

    def _predict(self, states: list[GaussianState], times: list[datetime]) -> list[Prediction]:
        """An orbit that is tried at scan after scan goes on from where it was last predicted to."""
        earliest: dict[GaussianState, datetime] = {}
        for state, time in zip(states, times, strict=True):
            if state in self._rows and as_utc(time) - as_utc(state.timestamp) > _LONG_WAY:
                earliest[state] = min(time, earliest.get(state, time), key=as_utc)
        starts = [self._ahead.get(state, state) for state in earliest]
        starts = [
            s if as_utc(s.timestamp) <= as_utc(time) else own
            for s, (own, time) in zip(starts, earliest.items(), strict=True)
        ]
        self._ahead.update(
            zip(earliest, predict_many(self.predictor, starts, list(earliest.values())), strict=True)
        )
        priors = [self._ahead[state] if state in earliest else state for state in states]
        rest = [i for i, state in enumerate(states) if state not in earliest or times[i] != earliest[state]]
        for index, each in zip(
            rest,
            predict_many(self.predictor, [priors[i] for i in rest], [times[i] for i in rest]),
            strict=True,
        ):
            priors[index] = each
        return priors

    def _screen(
        self, states: Sequence[GaussianState], detections: Sequence[Detection]
    ) -> tuple[Array, Array]:
        model = getattr(self.predictor, "transition_model", None)
        if not (isinstance(model, OrbitTransitionModel) and len(states) and len(detections)):
            return all_pairs(len(states), np.arange(len(detections)))
        # Most states outlive many scans, so their envelopes are kept until half of them are out of use.
        if len(self._rows) > 2 * len(states):
            kept = {state: self._rows[state] for state in states if state in self._rows}
            self._envelopes = self._envelopes[list(kept.values())]
            self._rows = {state: row for row, state in enumerate(kept)}
            self._ahead = {state: ahead for state, ahead in self._ahead.items() if state in kept}
        rows = np.fromiter(map(self._rows.get, states, repeat(-1)), int, len(states))
        if unknown := np.flatnonzero(rows < 0).tolist():
            fresh = list(dict.fromkeys(states[index] for index in unknown))
            seconds = np.array([to_seconds(state.timestamp) for state in fresh])
            self._rows.update(zip(fresh, count(len(self._envelopes))))
            added = np.column_stack(Envelopes.around(*stack_gaussians(fresh), seconds, model))
            self._envelopes = np.vstack([self._envelopes, added])
            rows[unknown] = [self._rows[states[index]] for index in unknown]
        table = self._envelopes[rows]
        return screen(Envelopes(table[:, :6], table[:, 6], table[:, 7:10], table[:, 10]), detections, model)
