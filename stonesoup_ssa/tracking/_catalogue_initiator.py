"""Start tracks on the objects of a catalogue."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from scipy.special import logsumexp
from stonesoup.base import Property
from stonesoup.initiator.base import Initiator
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.types.track import Track
from stonesoup.updater.base import Updater

from .._kernel import Array
from ..astro import to_seconds
from ..models import Catalogue, KeplerTransitionModel
from ..numerics import assign
from ._batch import score_many, sort_detections, update_many
from ._hypothesiser import gate_thresholds, log_clutter_densities
from ._screen import Envelopes, screen

#: The key, in a track's metadata, of the catalogue number that it claims.
CATALOGUE_NUMBER = "catalogue_number"


class CatalogueInitiator(Initiator):
    """Matches detections to a catalogue's SGP4 predictions, and starts a track on each match.

    A track's metadata holds the number that it claims under ``"catalogue_number"``. An object may be
    claimed again while it has a track. That is how a track that was lost, or that latched on to a
    neighbour, is replaced; ``track`` settles rival claims once the orbits are known.
    """

    catalogue: Catalogue = Property(doc="The element sets and their errors.")
    updater: Updater = Property(doc="Scores the matches and makes each track's first update.")
    gate_probability: float = Property(default=0.9999, doc="The share of true detections that pass the gate.")
    clutter_density: float | None = Property(
        default=None,
        doc="Density of clutter in measurement space, for detections that do not state their own.",
    )

    def initiate(self, detections: set[Detection], timestamp: datetime, **kwargs: Any) -> set[Track]:
        ordered = sort_detections(detections)
        entry, detection, hypotheses, ratios = self.matches(ordered, timestamp)
        chosen = assign(entry, detection, -ratios)
        return set(self.start(entry[chosen], [hypotheses[pair] for pair in chosen]))

    def start(self, entries: Array, hypotheses: Sequence[SingleHypothesis]) -> list[Track]:
        """A track for each of some of the :meth:`matches`."""
        return [
            Track([update], init_metadata={CATALOGUE_NUMBER: self.catalogue.element_sets[entry].number})
            for entry, update in zip(entries, update_many(self.updater, hypotheses), strict=True)
        ]

    def matches(
        self, detections: Sequence[Detection], timestamp: datetime
    ) -> tuple[Array, Array, list[SingleHypothesis], Array]:
        """Element set indices, detection indices, hypotheses and log-likelihood ratios of the gated pairs."""
        entry, detection = self._screen(detections, to_seconds(timestamp))
        seconds = np.array([to_seconds(each.timestamp) for each in detections])
        means, covars = self.catalogue.gaussians(entry, seconds[detection])
        alive = np.isfinite(means).all(axis=1)
        entry, detection, means, covars = entry[alive], detection[alive], means[alive], covars[alive]
        paired = [detections[index] for index in detection]
        gates = gate_thresholds(detections, self.gate_probability)[detection]
        priors, scores = [], []
        for scale, weight in self.catalogue.error_mixture:
            priors.append(
                [
                    GaussianStatePrediction(mean, covar, timestamp=each.timestamp)
                    for mean, covar, each in zip(means, scale**2 * covars, paired, strict=True)
                ]
            )
            squared, likelihoods = score_many(self.updater, priors[-1], paired)
            scores.append(np.where(squared <= gates, likelihoods + np.log(weight), -np.inf))
        best = np.argmax(scores, axis=0)
        kept = np.flatnonzero(np.isfinite(np.max(scores, axis=0)))
        ratios = logsumexp(np.array(scores)[:, kept], axis=0)
        ratios -= log_clutter_densities(detections, self.clutter_density)[detection[kept]]
        hypotheses = [SingleHypothesis(priors[best[pair]][pair], paired[pair]) for pair in kept]
        return entry[kept], detection[kept], hypotheses, ratios

    def _screen(self, detections: Sequence[Detection], seconds: float) -> tuple[Array, Array]:
        entries = self.catalogue.current(seconds) if detections else np.zeros(0, dtype=int)
        means, covars = self.catalogue.gaussians(entries, seconds)
        alive = np.isfinite(means).all(axis=1)
        widest = max(scale for scale, _ in self.catalogue.error_mixture)
        model = KeplerTransitionModel(noise_density=0)
        envelopes = Envelopes.around(
            means[alive], widest**2 * covars[alive], np.full(alive.sum(), seconds), model
        )
        orbit, detection = screen(envelopes, detections, model)
        return entries[alive][orbit], detection
