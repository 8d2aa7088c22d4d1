"""Start tracks on the objects of a catalogue."""

from collections.abc import Container, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.initiator.base import GaussianInitiator
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.updater.base import Updater

from .._kernel import Array
from .._overrides import stands_in
from ..astro import EARTH_RADIUS, POSITION, equinoctial_jacobian, to_equinoctial, to_seconds
from ..models import (
    Catalogue,
    MeasurementBatch,
    NumericalTransitionModel,
    OrbitStateMeasurement,
    stack_vectors,
)
from ..models._parameters import orbit_prediction
from ..numerics import assign, chi_squared_gate, cholesky, log_gaussian
from ._batch import score_many, sort_detections, update_many
from ._checks import check_clutter_density, check_gaussian_filter
from ._elements import element_difference, in_elements, is_orbit
from ._hypothesiser import gate_thresholds, log_clutter_densities
from ._screen import Envelopes, all_pairs, is_screenable, screen

#: The key, in a track's metadata, of its candidate catalogue number.
CATALOGUE_NUMBER = "catalogue_number"

_PERIOD_S = 7200.0  # Between runs of SGP4 on the whole catalogue. Chosen for speed.
_LINEAR_ANGLE = 0.03  # Chosen: an uncertainty that looks larger from the ground is not linear.


class CatalogueInitiator(GaussianInitiator):
    """Matches detections to a catalogue's SGP4 predictions, and starts a track on each match.

    A track's metadata holds its candidate number under ``"catalogue_number"``. An object may start another
    track while it has one. That is how a track that was lost, or that latched on to a neighbour, is
    replaced; catalogue correlation decides between such candidates once the orbits are known.
    """

    catalogue: Catalogue = Property(doc="The element sets and their errors.")
    updater: Updater = Property(doc="Scores the matches and makes each track's first update.")
    gate_probability: float = Property(default=0.9999, doc="The share of true detections that pass the gate.")
    clutter_density: float | None = Property(
        default=None,
        doc="Density of clutter in measurement space, for detections that do not state their own.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        chi_squared_gate(self.gate_probability, 1)
        check_gaussian_filter(self)
        check_clutter_density(self.clutter_density)
        self._listed: tuple[float, Array, Envelopes] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_listed": None}

    def initiate(self, detections: set[Detection], timestamp: datetime, **kwargs: Any) -> set[Track]:
        """A track for each detection of the likeliest one-to-one match with the catalogue."""
        ordered = sort_detections(detections)
        numbers, detection, hypotheses, likelihoods = self.matches(ordered, timestamp)
        costs = log_clutter_densities(ordered, self.clutter_density)[detection] - likelihoods
        chosen = assign(np.array(numbers), detection, costs)
        updates = update_many(self.updater, [hypotheses[pair] for pair in chosen])
        return {
            Track([update], init_metadata={CATALOGUE_NUMBER: numbers[pair]})
            for pair, update in zip(chosen, updates, strict=True)
        }

    def matches(
        self, detections: Sequence[Detection], timestamp: datetime, skip: Container[tuple[str, int]] = ()
    ) -> tuple[list[str], Array, list[SingleHypothesis], Array]:
        """Catalogue numbers, detection indices, hypotheses and log-likelihoods of the gated pairs.

        Pairs of a number and an index that are in ``skip`` are not tried.
        """
        names = self.catalogue.names
        usable = np.flatnonzero([not getattr(each, "unconfirmed", False) for each in detections])
        entry, detection = self._screen(
            [detections[index] for index in usable.tolist()], to_seconds(timestamp)
        )
        detection = usable[detection]
        fresh = [(names[e], d) not in skip for e, d in zip(entry.tolist(), detection.tolist(), strict=True)]
        entry, detection = entry[np.flatnonzero(fresh)], detection[np.flatnonzero(fresh)]
        seconds = np.array([to_seconds(each.timestamp) for each in detections])
        means, covars = self.catalogue.gaussians(entry, seconds[detection])
        alive = np.isfinite(means).all(axis=1)
        entry, detection, means, covars = entry[alive], detection[alive], means[alive], covars[alive]
        paired = [detections[index] for index in detection]
        gates = gate_thresholds(detections, self.gate_probability)[detection]
        clutter = log_clutter_densities(detections, self.clutter_density)[detection]
        scales, weights = np.array(self.catalogue.error_mixture).T
        tried = np.ones((len(paired), len(scales)), dtype=bool)
        if self._screens:
            tried = _promising(means, covars, paired, gates, scales, np.log(weights) - clutter[:, None])
        pair, size = np.nonzero(tried)
        own = self.catalogue.coefficients(entry[pair])
        priors = [
            orbit_prediction(means[p], scales[s] ** 2 * covars[p], paired[p].timestamp, coefficients)
            for p, s, coefficients in zip(pair, size, own, strict=True)
        ]
        squared, likelihoods = score_many(self.updater, priors, [paired[p] for p in pair])
        ratios, which = np.full(tried.shape, -np.inf), np.zeros(tried.shape, int)
        ratios[pair, size] = np.where(squared <= gates[pair], likelihoods + np.log(weights[size]), -np.inf)
        which[pair, size] = np.arange(len(pair))
        kept = np.flatnonzero(np.isfinite(ratios).any(axis=1))
        hypotheses = [SingleHypothesis(priors[which[p, ratios[p].argmax()]], paired[p]) for p in kept]
        numbers = [names[each] for each in entry[kept]]
        return numbers, detection[kept], hypotheses, np.logaddexp.reduce(ratios[kept], axis=1)

    @property
    def _screens(self) -> bool:
        return is_screenable(self.updater, "predict_measurement", "score_many")

    def _screen(self, detections: Sequence[Detection], seconds: float) -> tuple[Array, Array]:
        if not detections:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        model = NumericalTransitionModel(noise_density=0)
        # SGP4 runs on the whole catalogue once for each period, and a rough orbit covers the rest.
        middle = (seconds // _PERIOD_S + 0.5) * _PERIOD_S
        if not self._screens:
            entries = self.catalogue.current(middle)
            orbit, detection = all_pairs(len(entries), np.arange(len(detections)))
            return entries[orbit], detection
        if self._listed is None or self._listed[0] != middle:
            entries = self.catalogue.current(middle)
            means, covars = self.catalogue.gaussians(entries, middle)
            alive = np.isfinite(means).all(axis=1)
            widest = max(scale for scale, _ in self.catalogue.error_mixture)
            envelopes = Envelopes.around(
                means[alive], widest**2 * covars[alive], np.full(alive.sum(), middle), model
            )
            self._listed = middle, entries[alive], envelopes
        orbit, detection = screen(self._listed[2], detections, model)
        return self._listed[1][orbit], detection


def _linearised(means: Array, covars: Array, detections: Sequence[Detection]) -> tuple[Array, ...]:
    """Residuals, their covariances from the priors and from noise, and the log scale of their coordinates."""
    models, measured = [each.measurement_model for each in detections], stack_vectors(detections)
    whole = stands_in(models[0], OrbitStateMeasurement, "function", "matrix")
    if whole and is_orbit(to_equinoctial(measured)).all():
        listed, spread = in_elements(means, covars)
        seen, noise = in_elements(measured, np.array([model.covar() for model in models]))
        scale = -np.linalg.slogdet(equinoctial_jacobian(seen))[1]
        return element_difference(seen, listed), spread, noise, scale
    batch = MeasurementBatch(
        models, [State(mean, each.timestamp) for mean, each in zip(means, detections, strict=True)]
    )
    seen = batch.measure(means[:, None] + np.pad(cholesky(covars).mT, ((0, 0), (1, 0), (0, 0))))
    local = batch.to_local(np.concatenate([seen[:, 1:], measured[:, None]], axis=1), seen[:, 0])
    scale = np.linalg.slogdet(batch.local_jacobian(measured))[1]
    return local[:, 6], local[:, :6].mT @ local[:, :6], batch.noise(measured, means), scale


def _promising(
    means: Array, covars: Array, detections: Sequence[Detection], gates: Array, scales: Array, log_odds: Array
) -> Array:
    """Which pairs, at which scales of error, a linear calculation cannot rule out."""
    keep = np.ones((len(means), len(scales)), dtype=bool)
    models = [detection.measurement_model for detection in detections]
    altitudes = np.linalg.norm(means[:, POSITION], axis=1) - EARTH_RADIUS
    angles = np.sqrt(np.trace(covars[:, POSITION, POSITION], axis1=1, axis2=2)) / altitudes
    for group in MeasurementBatch.group(models) if all(models) else []:
        residuals, spread, noise, scale = _linearised(
            means[group], covars[group], [detections[i] for i in group]
        )
        squared, ratios = np.stack(
            [log_gaussian(residuals, cholesky(s**2 * spread + noise)) for s in scales], 2
        )
        ratios += log_odds[group] + scale[:, None]
        ratios[squared > 2 * gates[group, None]] = -np.inf
        keep[group] = ratios > np.maximum(ratios.max(axis=1, keepdims=True), 0) - 4
        if not isinstance(models[group[0]], OrbitStateMeasurement):
            keep[group] |= angles[group, None] * scales > _LINEAR_ANGLE
    return keep
