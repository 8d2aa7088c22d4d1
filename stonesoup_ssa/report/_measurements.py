"""Detections and innovations of any measurement model, as plain arrays."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.angle import Angle
from stonesoup.types.detection import Clutter, Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State

from .._kernel import Array
from ..astro import to_seconds
from ..models import MeasurementBatch, RightAscensionDeclination, SiteMeasurementModel, wrapping_rows
from ..numerics import wrap
from ._page import evenly
from ._space import horizon_angles

#: The name and dimension of each value in a measurement.
Quantities: TypeAlias = tuple[tuple[str, str], ...]

_MOST_DETECTIONS, _MOST_INNOVATIONS = 4000, 400  # Chosen to keep the page small.


def floats_of(vector: Any) -> Array:
    return np.asarray(vector, dtype=float).ravel()


def mean_of(state: State) -> Array:
    """The mean of a Gaussian, a mixture or particles, or a plain state's vector."""
    return floats_of(state.state_vector if state.state_vector.shape[1] == 1 else state.mean)


def covar_of(state: State) -> Array:
    covar = getattr(state, "covar", None)
    return np.full((state.ndim, state.ndim), np.nan) if covar is None else np.asarray(covar, dtype=float)


def deviations(covars: Array) -> Array:
    variances = np.diagonal(covars, axis1=-2, axis2=-1)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def _quantities(detection: Detection, mapping: Sequence[int]) -> Quantities:
    model, ranges = detection.measurement_model, [("Range", "length"), ("Range rate", "speed")]
    if isinstance(model, SiteMeasurementModel):
        stars = isinstance(model, RightAscensionDeclination)
        names = ("Right ascension", "Declination") if stars else ("Azimuth", "Elevation")
        angles = [(name, "angle") for name in names]
        rates = [(f"{name} rate", "angle rate") for name in names]
        return tuple([ranges[0], *angles, ranges[1]] if model.ranged else angles + rates)[: model.ndim_meas]
    if isinstance(model, LinearGaussian):
        positions = {row: (letter, "length") for row, letter in zip(mapping, "xyz", strict=False)}
        return tuple(positions.get(row, (f"State row {row}", "")) for row in model.mapping)
    ranges = ranges if "Range" in type(model).__name__ else []
    return tuple(
        (type(value).__name__, "angle")
        if isinstance(value, Angle)
        else (ranges.pop(0) if ranges else (f"Value {row + 1}", ""))
        for row, value in enumerate(np.asarray(detection.state_vector)[:, 0])
    )


class Detections(NamedTuple):
    """Detections of one kind. ``sky`` has rows as in ``Directions``, for those made from a site."""

    seconds: Array
    values: Array
    clutter: Array
    sky: Array | None


def detections_of(
    scans: Sequence[tuple[datetime, Any]], mapping: Sequence[int], start: float
) -> dict[Quantities, Detections]:
    """An even sample of the detections, by kind."""
    ends = np.cumsum([0, *(len(scan) for _, scan in scans)])
    kept, kinds = evenly(ends[-1], _MOST_DETECTIONS), defaultdict(list)
    for (time, scan), first, last in zip(scans, ends, ends[1:], strict=False):
        if len(places := kept[(first <= kept) & (kept < last)] - first):
            # A set has no order, and the values' bytes give one that favours no part of the sky.
            ordered = sorted(scan, key=lambda each: floats_of(each.state_vector).tobytes())
            for each in (ordered[place] for place in places):
                kinds[_quantities(each, mapping)].append((to_seconds(each.timestamp or time), each))
    result = {}
    for kind, members in kinds.items():
        seconds, detections = np.array([time for time, _ in members]), [each for _, each in members]
        values, sky = np.array([floats_of(each.state_vector) for each in detections]), None
        models = [each.measurement_model for each in detections]
        if all(isinstance(model, SiteMeasurementModel) for model in models):
            sky = np.full((len(values), 4), np.nan)
            for rows in MeasurementBatch.group(models):
                sky[rows, :2] = horizon_angles(models[rows[0]], values[rows], seconds[rows])
            if isinstance(models[0], RightAscensionDeclination):
                sky[:, 2:] = values[:, :2]
        clutter = np.array([isinstance(each, Clutter) for each in detections])
        result[kind] = Detections(seconds - start, values, clutter, sky)
    return result


def detected(state: State) -> Any:
    """The likeliest hypothesis behind an update, if that holds a detection."""
    hypothesis = getattr(state, "hypothesis", None)
    if isinstance(hypothesis, MultipleHypothesis):
        hypothesis = max(hypothesis, default=None)
    return hypothesis if hypothesis and hasattr(hypothesis, "measurement") else None


class Innovations(NamedTuple):
    seconds: Array
    values: Array
    sigmas: Array


def _innovation(hypothesis: Any) -> tuple[Array, Array]:
    detection, predicted = hypothesis.measurement, hypothesis.measurement_prediction
    model, measured = detection.measurement_model, floats_of(detection.state_vector)
    if predicted is None:
        prior = hypothesis.prediction
        centre = State(mean_of(prior), timestamp=prior.timestamp)
        mean, jacobian = floats_of(model.function(centre)), np.asarray(model.jacobian(centre), dtype=float)
        covar = jacobian @ covar_of(prior) @ jacobian.T + np.asarray(model.covar(), dtype=float)
    else:
        mean, covar = mean_of(predicted), covar_of(predicted)
    if isinstance(model, SiteMeasurementModel):
        scaling = model.local_jacobian(mean[None])[0]
        return model.to_local(measured[None, None], mean[None])[0, 0], deviations(scaling @ covar @ scaling.T)
    difference = measured - mean
    return np.where(wrapping_rows(detection.state_vector), wrap(difference), difference), deviations(covar)


def innovations_of(
    hypotheses: Sequence[Any], mapping: Sequence[int], start: float
) -> tuple[dict[Quantities, Innovations], int]:
    """An even sample of the innovations, by kind, and how many there are in all."""
    usable = [
        each
        for each in hypotheses
        if each.measurement_prediction is not None
        or (each.prediction is not None and hasattr(each.measurement.measurement_model, "covar"))
    ]
    kinds = defaultdict(list)
    for each in (usable[index] for index in evenly(len(usable), _MOST_INNOVATIONS)):
        seconds = to_seconds(each.measurement.timestamp) - start
        kinds[_quantities(each.measurement, mapping)].append((seconds, *_innovation(each)))
    sample = {kind: Innovations(*map(np.array, zip(*rows, strict=True))) for kind, rows in kinds.items()}
    return sample, len(usable)
