"""The GM-PHD update, with a detection probability that depends on the state."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, cast

import numpy as np
from stonesoup.base import Property
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.update import GaussianMixtureUpdate
from stonesoup.updater.pointprocess import PHDUpdater

from stonesoup_ssa.models import stack_gaussians, stands_in
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.tracking import CatalogueInitiator, log_clutter_densities, score_many, update_many

from ._births import Births, from_catalogue, from_model, gather
from ._detection import ScanDetectionModel, check_detection_probability
from ._extended import BatchExtendedKalmanUpdater
from ._hypothesiser import Groups
from ._labels import Objects, follow
from ._types import BIRTH, Intensity, Unpacked, numbered, objects


class StateDependentPHDUpdater(PHDUpdater):
    r"""The GM-PHD update, with each component's own probability of detection, and births from detections.

    A component of predicted weight :math:`w_i` and mean :math:`m_i` leaves :math:`(1 - p_D(m_i)) w_i`
    where it is, and takes from each detection

    .. math::

        \frac{p_D(m_i) w_i q_i(z)}{\kappa(z) + \sum_l p_D(m_l) w_l q_l(z)}.

    These are equations 6.14 and 6.15, with :math:`p_D(m_l)` moved inside the sum, where it belongs.
    Where no probability of detection is known, a gap is no evidence: an object is taken to have been in
    view just as surely as it was detected.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Sections 5.4.3 and 6.3.
    """

    clutter_spatial_density: float = Property(
        default=1e-26, doc="Density of clutter, where neither the detection nor the scan's sensor states one."
    )
    prob_detection: float | Callable | None = Property(
        default=None,
        doc="For scans that name no sensor: a number, a callable (states, timestamp, sensor), or None if "
        "the pointing is unknown.",
    )
    prob_survival: float = Property(default=1.0, doc="The probability that an object lasts for one interval.")
    survival_interval: timedelta | None = Property(
        default=None, doc="By default the step from one time to the next, however long."
    )
    detection_probability: float | Callable | None = Property(
        default=None,
        doc="A number or a callable that replaces the sensor's own model, and ``prob_detection``.",
    )
    within_view: bool = Property(
        default=True, doc="Whether the probability of detection is zero outside the sensor's view."
    )
    birth: Any = Property(
        default=None,
        doc="Turns detections into mixtures, with ``accepts(detection)`` and ``mixtures(detections)``, as "
        "AdmissibleRegionBirth does. With one, a measurement of a whole orbit starts a component too.",
    )
    birth_rate: float | None = Property(
        default=0.02,
        doc="The mean number of new objects for each detection that nothing explains. None gives every "
        "detection a birth of weight 1, explained or not, as in Sanaga's equation 5.60.",
    )
    catalogue_initiator: CatalogueInitiator | None = Property(
        default=None, doc="Gives an unexplained detection its birth from the catalogue, where that fits."
    )
    min_weight: float = Property(default=1e-7, doc="Lighter updates and births are not computed.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_detection_probability(self.prob_detection, "prob_detection")
        check_detection_probability(self.detection_probability, "detection_probability")
        if not 0 <= self.prob_survival <= 1:
            raise ValueError(f"prob_survival must lie from 0 to 1, not {self.prob_survival}")
        if self.survival_interval is not None and self.survival_interval <= timedelta(0):
            raise ValueError(f"survival_interval must be positive, not {self.survival_interval}")
        if self.birth_rate is not None and not 0 <= self.birth_rate <= 1:
            raise ValueError(f"birth_rate is for each detection, so from 0 to 1, not {self.birth_rate}")
        if not self.clutter_spatial_density >= 0:
            raise ValueError(f"clutter_spatial_density must be 0 or more, not {self.clutter_spatial_density}")
        if not self.normalisation:
            raise ValueError("normalisation=False is not the PHD update: leave it out")
        if self.birth is not None and not (
            hasattr(self.birth, "accepts") and hasattr(self.birth, "mixtures")
        ):
            raise TypeError(f"birth must be a model such as AdmissibleRegionBirth(), not {self.birth!r}")
        self._labels_made = 0

    def update(self, hypotheses: Sequence[MultipleHypothesis]) -> GaussianMixtureUpdate:
        """The posterior intensity, from a group of hypotheses for each detection and then the misses."""
        if isinstance(hypotheses, SingleHypothesis):
            raise TypeError(
                f"{type(self).__name__} works on a whole mixture, not on tracks. Use "
                "PointProcessMultiTargetTracker, or give this tracker the updater inside it"
            )
        scan = (
            hypotheses if isinstance(hypotheses, Groups) and hypotheses.intact else self._complete(hypotheses)
        )
        model = ScanDetectionModel.choose(self, scan.sensor, scan.timestamp)
        pairs = [each for group in scan[:-1] for each in group]
        column = np.repeat(np.arange(len(scan.detections)), [len(group) for group in scan[:-1]])
        missed = self._survivors(scan.missed.take(scan.missed.labels != BIRTH), model)
        found = self._survivors(scan.found, model)

        with np.errstate(divide="ignore"):
            terms = np.log(found.weights * model.detect(found)) + scan.log_likelihoods
        clutter = log_clutter_densities(
            scan.detections, self.clutter_spatial_density, scan.sensor, scan.timestamp
        )
        totals = clutter.copy()
        np.logaddexp.at(totals, column, terms)
        unexplained, posterior = np.exp(clutter - totals), np.exp(terms - totals[column])

        numbers, names = numbered([*missed.labels, *found.labels])
        held, row = numbers[: len(missed.weights)], numbers[len(missed.weights) :]
        shares = np.zeros((len(names), len(scan.detections)))
        np.add.at(shares, (row, column), posterior)
        shares[np.array([name == BIRTH for name in names], dtype=bool)] = 0
        detected = replace(missed)
        probabilities = model.miss(missed)
        if model.initial_belief is not None:
            # The PHD leaves weight for a miss even where the object was detected. That is no evidence.
            model.detect(detected)
            seen = np.minimum(shares.sum(axis=1), 1)[held, None]
            missed.beliefs = seen * detected.beliefs + (1 - seen) * missed.beliefs
        mass, existences = np.bincount(held, missed.weights, len(names)), np.zeros(len(names))
        np.maximum.at(existences, held, missed.existences)
        mean_probabilities = np.bincount(held, missed.weights * probabilities, len(names)) / np.maximum(
            mass, 1e-300
        )
        owners, existences = follow(Objects(mass, existences, mean_probabilities), shares, unexplained)
        if not model.known:
            probabilities = np.minimum(shares.sum(axis=1), 1)[held]

        fresh = self._births(scan.detections, unexplained, model)
        posterior_existences = np.minimum(
            1 - unexplained + np.bincount(fresh.parents, fresh.intensity.weights, len(owners)), 1
        )
        owned = np.flatnonzero(owners >= 0)
        existences[owners[owned]] = posterior_existences[owned] = np.maximum(
            posterior_existences[owned], existences[owners[owned]]
        )
        labels = objects([names[owner] if owner >= 0 else self._new_label() for owner in owners])

        kept = np.flatnonzero(posterior > self.min_weight)
        found = replace(
            found, weights=posterior, labels=labels[column], existences=posterior_existences[column]
        )
        missed = replace(missed, weights=missed.weights * (1 - probabilities), existences=existences[held])
        parts = [
            self._detected(found.take(kept), [pairs[index] for index in kept]),
            missed.take(missed.weights > 0),
            replace(
                fresh.intensity, labels=labels[fresh.parents], existences=posterior_existences[fresh.parents]
            ),
        ]
        mixture = GaussianMixtureUpdate(hypothesis=hypotheses)
        mixture.components = Unpacked(packed=Intensity.join(parts), like=scan.like)
        return mixture

    def _complete(self, hypotheses: Sequence[MultipleHypothesis]) -> Groups:
        """What a stock hypothesiser's groups leave unsaid, or ours once a subclass has changed them."""
        ours = isinstance(hypotheses, Groups) and len(hypotheses) == len(hypotheses.detections) + 1
        scan = Groups(
            [*(group for group in hypotheses[:-1] if ours or len(group)), hypotheses[-1]]
            if hypotheses
            else [[]]
        )
        if any(scan[-1]) or not all(each for group in scan[:-1] for each in group):
            raise ValueError("The hypotheses are grouped by component: set order_by_detection=True")
        pairs = [each for group in scan[:-1] for each in group]
        scan.detections = (
            cast(Groups, hypotheses).detections if ours else [each[0].measurement for each in scan[:-1]]
        )
        first = next((each.prediction.timestamp for group in scan for each in group), datetime.min)
        scan.timestamp = getattr(hypotheses, "timestamp", first)
        scan.sensor = getattr(hypotheses, "sensor", None)
        scan.missed, scan.found = (
            Intensity.of([each.prediction for each in part]) for part in (scan[-1], pairs)
        )
        scan.like = next((each.prediction for group in scan for each in group), None)
        scan.log_likelihoods = score_many(
            self.updater, [each.prediction for each in pairs], [each.measurement for each in pairs]
        )[1]
        return scan

    def _survivors(self, predicted: Intensity, model: ScanDetectionModel) -> Intensity:
        packed = model.believing(predicted)
        if self.prob_survival < 1:
            # A stock hypothesiser does not say how far it predicted, so that counts as one step.
            which, spans = numbered(packed.intervals)
            unit = self.survival_interval
            steps = [1 if span is None else abs(span) / unit if unit else bool(span) for span in spans]
            survival = float(self.prob_survival) ** np.array(steps, dtype=float)[which]
            packed.weights, packed.existences = packed.weights * survival, packed.existences * survival
        return packed

    def _new_label(self) -> str:
        self._labels_made += 1
        return f"phd-{self._labels_made}"

    def _detected(self, found: Intensity, pairs: list[SingleHypothesis]) -> Intensity:
        if not pairs:
            return found
        if isinstance(self.updater, BatchExtendedKalmanUpdater) and self.updater._batched:
            moments = self.updater._moments(pairs)
        else:
            moments = stack_gaussians(update_many(self.updater, pairs))
        return found.moved(*moments, hypotheses=objects(pairs))

    def _births(self, detections: list[Detection], unexplained: Array, model: ScanDetectionModel) -> Births:
        parts = []
        # One whose ``initiate`` is overridden is called by ``PHDTracker`` instead.
        if self.catalogue_initiator is not None and stands_in(
            self.catalogue_initiator, "matches", "initiate"
        ):
            listed, unexplained = from_catalogue(
                self.catalogue_initiator, detections, unexplained, model.timestamp
            )
            parts += listed
        if self.birth is not None:
            weights = np.ones(len(detections)) if self.birth_rate is None else self.birth_rate * unexplained
            parts += from_model(self.birth, detections, np.where(weights > self.min_weight, weights, 0))
        born = gather(parts, detections)
        intensity = model.believing(born.intensity)
        if model.initial_belief is not None:
            model.detect(intensity)
        return Births(born.parents, intensity)
