"""New components, from the detections that nothing explains."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis

from stonesoup_ssa.models import OrbitStateMeasurement, stack_gaussians, stack_vectors
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.tracking import CatalogueInitiator, log_clutter_densities, update_many

from ._types import Intensity, objects

#: The index of each component's detection, and the components' weights, means and covariances.
Part = tuple[Array, Array, Array, Array]
_WORTH_A_SEARCH = 0.01  # The least unexplained share of a detection that is looked up. Chosen.


class Births(NamedTuple):
    """Components that have no label yet, and the index of the detection that each came from."""

    parents: Array
    intensity: Intensity


def _is_orbit(detection: Detection) -> bool:
    return isinstance(detection.measurement_model, OrbitStateMeasurement) and detection.ndim == 6


def can_start_from(birth: Any, detection: Detection) -> bool:
    """Whether a detection is of a kind that starts components, given a birth model or None."""
    return birth is not None and (_is_orbit(detection) or birth.accepts(detection))


def from_model(birth: Any, detections: list[Detection], weights: Array) -> list[Part]:
    """A mixture of the given weight for each detection that can start one."""
    wanted = [
        index for index in np.flatnonzero(weights) if not getattr(detections[index], "unconfirmed", False)
    ]
    accepted = [index for index in wanted if birth.accepts(detections[index])]
    mixtures = dict(zip(accepted, birth.mixtures([detections[index] for index in accepted]), strict=True))
    for index in wanted:
        each = detections[index]
        if index not in mixtures and _is_orbit(each):
            noise = np.array([each.measurement_model.noise_covar], dtype=float)
            mixtures[index] = np.ones(1), stack_vectors([each]), noise
    return [
        (np.full(len(shares), index), weights[index] * shares, means, covars)
        for index, (shares, means, covars) in mixtures.items()
    ]


def from_catalogue(
    initiator: CatalogueInitiator, detections: list[Detection], unexplained: Array, timestamp: datetime
) -> tuple[list[Part], Array]:
    """Catalogue objects' shares of what is unexplained of each detection, and what is still left."""
    wanted = np.flatnonzero(unexplained > _WORTH_A_SEARCH)
    _, which, hypotheses, likelihoods = initiator.matches([detections[index] for index in wanted], timestamp)
    if not hypotheses:
        return [], unexplained
    parents = wanted[which]
    clutter = log_clutter_densities(detections, initiator.clutter_density)
    totals = clutter.copy()
    np.logaddexp.at(totals, parents, likelihoods)
    weights = unexplained[parents] * np.exp(likelihoods - totals[parents])
    means, covars = stack_gaussians(update_many(initiator.updater, hypotheses))
    return [(parents, weights, means, covars)], unexplained * np.exp(clutter - totals)


def gather(parts: list[Part], detections: list[Detection]) -> Births:
    """The parts as one intensity, each component at the time of its detection."""
    if not parts:
        return Births(np.zeros(0, dtype=int), Intensity.of([]))
    parents, weights, means, covars = (np.concatenate(each) for each in zip(*parts, strict=True))
    blank = np.full(len(parents), None)
    intensity = Intensity(
        weights,
        means,
        covars,
        timestamps=objects([each.timestamp for each in detections])[parents],
        labels=blank,
        existences=weights,
        beliefs=np.zeros((len(parents), 0)),
        hypotheses=objects([SingleHypothesis(None, each) for each in detections])[parents],
        intervals=blank,
    )
    return Births(parents, intensity)
