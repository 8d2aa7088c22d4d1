"""The factors from which a hypothesis's probability is built."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleProbabilityHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.numeric import Probability
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from stonesoup_ssa.astro import as_utc
from stonesoup_ssa.models import latest, stack_gaussians, stack_vectors
from stonesoup_ssa.numerics import Array, cholesky
from stonesoup_ssa.tracking import ScreeningHypothesiser, sort_detections

#: Stands for the log of zero, so that a scan which the model calls impossible still has a best reading.
LOG_NEVER = -300.0
# A gated detection is believed even where the model says that the target could not be seen. Chosen.
_LEAST_DETECTION_PROBABILITY = 1e-3
# With no clutter to go by, one new target a scan is spread over this chosen number of sigmas of the
# noise along each axis. If new targets were impossible, any gated track would have to take their detections.
_SPACE_WIDTH_SIGMAS = 3e4


def log(value: float) -> float:
    return math.log(value) if value > 0 else LOG_NEVER


class _Ordered(list[Detection]):
    """A scan's detections in order, with its time and its sensor."""

    def __init__(self, detections: set[Detection], timestamp: datetime) -> None:
        super().__init__(sort_detections(detections))
        self.timestamp, self.sensor = timestamp, getattr(detections, "sensor", None)


class MHTHypothesiser(ScreeningHypothesiser):
    r"""Scores a track's hypotheses by the factors of Reid's formula, equation 4.18 of Mishra.

    A miss has weight :math:`1 - P_D`, and a gated detection
    :math:`P_D \mathcal N(z - \hat z; B) / (\beta_{FT} + \beta_{NT})`. The product over tracks is the weight
    of a joint hypothesis, so stock nearest-neighbour and JPDA associators can use it. ``MHTTracker`` takes
    the same factors and keeps the joint hypotheses from scan to scan.

    References
    ----------
    U. R. Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object
    Tracking", MS thesis, Texas A&M University, 2019. Section 4.4.
    """

    detection_probability: float | Callable[..., Any] | None = Property(
        default=None,
        doc="A number, or a function of (states, timestamp, sensor). By default a scan's own sensor is "
        "asked. If it has none the pointing is unknown, and a miss costs nothing.",
    )
    clutter_density: float | None = Property(
        default=None,
        doc="Density of false alarms in measurement space. By default a tracklet's own, or that of the "
        "scan's sensor, or none.",
    )
    new_target_density: float | None = Property(
        default=None,
        doc="Density of first sightings in measurement space. By default a tenth of the clutter's, or "
        "with no clutter one a scan in a space 30,000 standard deviations of the noise across. A "
        "tracklet's own density covers both, and is mostly new targets if it has several points.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        probability = self.detection_probability
        if not (probability is None or callable(probability) or 0 <= probability <= 1):
            raise ValueError(f"detection_probability must lie between 0 and 1, not {probability}")
        if not 0 <= (self.new_target_density or 0) < math.inf:
            raise ValueError(
                f"new_target_density must be finite and at least 0, not {self.new_target_density}"
            )

    def _knows_pointing(self, sensor: Any) -> bool:
        """Whether a miss says anything, for a scan from this sensor or from None."""
        return self.detection_probability is not None or sensor is not None

    def _detection_probabilities(self, predictions: Sequence[GaussianState], sensor: Any) -> Array:
        """Each prediction's probability of being detected, averaged over its uncertainty."""
        probability = self.detection_probability
        if not len(predictions) or not (probability is None or callable(probability)):
            return np.full(len(predictions), probability, dtype=float)
        means, covars = stack_gaussians(predictions)
        spread = math.sqrt(means.shape[1]) * cholesky(covars).mT
        points = (means[:, None] + np.concatenate([spread, -spread], axis=1)).reshape(-1, means.shape[1])
        time = predictions[0].timestamp
        values = (
            sensor.detection_probabilities(points, time)
            if probability is None
            else probability(points, time, sensor)
        )
        return np.reshape(values, (len(means), -1)).mean(axis=1)

    def _log_factors(self, probability: float | None, existence: float = 1.0) -> tuple[float, float]:
        """A target's log probabilities of a miss and a detection. ``probability`` is None if unknown."""
        if probability is None:
            return 0.0, log(existence)
        floor = _LEAST_DETECTION_PROBABILITY if probability < 1 else 0
        return log(1 - existence * probability), log(existence * max(probability, floor))

    def _log_densities(self, detections: Sequence[Detection], sensor: Any) -> tuple[Array, Array]:
        """The log densities of false alarms and of first sightings at each detection."""
        false = np.full(len(detections), log(self.clutter_density or 0))
        if self.clutter_density is None and sensor is not None and len(detections):
            densities = sensor.clutter_densities(
                stack_vectors(detections), detections[0].timestamp, bounded=False
            )
            false = np.array([log(density) for density in densities])
        new = false + math.log(0.1)
        for index, detection in enumerate(detections):
            own = getattr(detection, "log_clutter_density", None)
            if self.clutter_density is None and own is not None:
                share = 0.9 if len(detection.rows) > 1 else 0.1
                false[index], new[index] = own + math.log(1 - share), own + math.log(share)
            elif false[index] == LOG_NEVER and self.new_target_density is None:
                model = detection.measurement_model or self.updater.measurement_model
                sigmas = np.diagonal(cholesky(np.asarray(model.covar(), dtype=float)[None])[0])
                new[index] = -np.log(_SPACE_WIDTH_SIGMAS * sigmas[sigmas > 0]).sum()
        if self.new_target_density is not None:
            new[:] = log(self.new_target_density)
        return false, new

    def hypothesise(
        self, track: Track, detections: set[Detection], timestamp: datetime, **kwargs: Any
    ) -> MultipleHypothesis:
        """One track's hypotheses with probabilities that sum to one, the missed detection first."""
        (missed,) = self.missed([track], timestamp)
        _, _, gated, ratios = self.hypothesise_all([track], _Ordered(detections, timestamp))
        miss = Probability(-np.logaddexp.reduce(ratios, initial=0.0), log_value=True)
        for each in gated:  # Stock mixture trackers and gaters read it.
            each.measurement_prediction = self.updater.predict_measurement(
                each.prediction, each.measurement.measurement_model
            )
        return MultipleHypothesis(
            [SingleProbabilityHypothesis(missed.prediction, missed.measurement, miss), *gated]
        )

    def hypothesise_all(
        self, tracks: Sequence[Track], detections: Sequence[Detection]
    ) -> tuple[Array, Array, list[SingleProbabilityHypothesis], Array]:
        """Track indices, detection indices, hypotheses and log odds against a miss, of the gated pairs."""
        last = max((each.timestamp for each in detections), key=as_utc, default=None)
        time, sensor = getattr(detections, "timestamp", last), getattr(detections, "sensor", None)
        found = self.candidates([latest(track) for track in tracks], detections)
        owners, owner = np.unique(found.state, return_inverse=True)
        ratios = (
            found.log_likelihoods - np.logaddexp(*self._log_densities(detections, sensor))[found.detection]
        )
        if time is not None and len(owners) and self._knows_pointing(sensor):
            predictions = [each.prediction for each in self.missed([tracks[i] for i in owners], time)]
            probabilities = self._detection_probabilities(predictions, sensor)
            misses, hits = np.array([self._log_factors(probability) for probability in probabilities]).T
            ratios += (hits - misses)[owner]
        totals = np.zeros(len(owners))
        np.logaddexp.at(totals, owner, ratios)
        hypotheses = [
            SingleProbabilityHypothesis(prediction, detections[index], Probability(weight, log_value=True))
            for prediction, index, weight in zip(
                found.predictions, found.detection, ratios - totals[owner], strict=True
            )
        ]
        return found.state, found.detection, hypotheses, ratios
