"""Detections turned into positions."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from stonesoup.models.base import ReversibleModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import (
    CartesianToElevationBearingRange,
    CartesianToElevationBearingRangeRate,
)
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from stonesoup_ssa.astro import POSITION, SPEED_OF_LIGHT, VELOCITY, from_seconds, join_state, to_seconds
from stonesoup_ssa.models import (
    MeasurementBatch,
    RangeAzimuthElevation,
    array_model,
    stack_vectors,
    stands_in,
)
from stonesoup_ssa.numerics import Array, cholesky, cut_rule, weighted_moments

_STEPS = np.array([1.0, 0.1] * 3)  # Of finite differences, in metres and metres a second.


def fixes_position(model: MeasurementModel | None) -> bool:
    """Whether a model's first three values give a position, with at most a range rate after them."""
    if model is None or model.ndim_state != 6 or set(model.mapping) != {0, 2, 4}:
        return False
    if isinstance(model, RangeAzimuthElevation | CartesianToElevationBearingRangeRate):
        return True
    return isinstance(model, LinearGaussian | ReversibleModel) and model.ndim_meas == 3


@cache
def split_rule(order: int) -> tuple[Array, Array, Array]:
    """The six-dimensional CUT rule, as its distinct halves (K, 3), indices (M, 2) of them, and weights."""
    points, weights = cut_rule(order, 6)
    halves, which = np.unique(points.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    return halves, which.reshape(-1, 2), weights


class Sightings:
    """Where N detections put their objects.

    Attributes
    ----------
    tags, seconds
        The time tags, and the times at which the objects were at ``positions``: when the light left.
    positions, covars, points
        The measured positions, their covariances, and the positions at the halves of :func:`split_rule`.
    log_volumes
        The log of the volume of space in a unit volume of the first three measured values.
    """

    def __init__(self, detections: Sequence[Detection], default: MeasurementModel | None, order: int) -> None:
        self.detections, self.order, count = detections, order, len(detections)
        self.models = [each.measurement_model or default for each in detections]
        for detection, model in zip(detections, self.models, strict=True):
            _check(detection, model)
        halves, which, weights = split_rule(order)
        offsets = np.vstack([halves, np.zeros(3), 1e-2 * np.eye(3), -1e-2 * np.eye(3)])
        self.tags = np.array([to_seconds(each.timestamp) for each in detections])
        self.seconds, self.log_volumes = self.tags.copy(), np.empty(count)
        self.time_sigmas = np.array([getattr(model, "time_sigma_s", 0.0) for model in self.models])
        self.rates, self.rate_variances = np.zeros(count), np.ones(count)
        self.has_rate = np.array([each.ndim == 4 for each in detections])
        located = np.empty((count, len(offsets), 3))
        self._groups = MeasurementBatch.group(self.models)
        for group in self._groups:
            model, values = self.models[group[0]], stack_vectors([detections[i] for i in group])
            noise = np.array([self.models[i].covar() for i in group], dtype=float)
            roots = cholesky(noise[:, :3, :3])
            scales = np.diagonal(roots, axis1=1, axis2=2)
            if not (scales > 0).all():
                raise ValueError(f"The noise_covar of {type(model).__name__} must be positive definite")
            points = np.repeat(values[:, None], len(offsets), axis=1)
            points[..., :3] += offsets @ roots.mT
            located[group] = _locate(model, points, self.tags[group])
            jacobians = (located[group, -6:-3] - located[group, -3:]) / 2e-2
            self.log_volumes[group] = np.linalg.slogdet(jacobians)[1] - np.log(scales).sum(axis=1)
            if isinstance(model, RangeAzimuthElevation):
                self.seconds[group] -= values[:, 0] / SPEED_OF_LIGHT + model.site.time_bias_s
            if model.ndim_meas == 4:
                self.rates[group], self.rate_variances[group] = values[:, 3], noise[:, 3, 3]
        self.points, self.positions = located[:, :-7], located[:, -7]
        self.covars = weighted_moments(self.points[:, which[:, 0]], weights)[1]
        self.sigmas = np.sqrt(np.trace(self.covars, axis1=1, axis2=2))

    def at_tags(self, index: Array, states: Array, mu: float) -> Array:
        """Carry (C, 6) states of the indexed sightings from ``seconds`` on to ``tags``."""
        lags = (self.tags - self.seconds)[index, None]
        positions, velocities = states[:, POSITION], states[:, VELOCITY]
        gained = -mu * lags * positions / np.linalg.norm(positions, axis=1, keepdims=True) ** 3
        return join_state(positions + lags * (velocities + gained / 2), velocities + gained)

    def rate_residuals(self, index: Array, states: Array, mu: float) -> tuple[Array, Array]:
        """Measured less predicted range rates (C,) and the predictions' partials (C, 6); zero if none."""
        residuals, jacobians = np.zeros(len(index)), np.zeros((len(index), 6))
        for group in self._groups:
            if self.has_rate[group[0]] and len(chosen := np.flatnonzero(np.isin(index, group))):
                holders = [
                    State(join_state(self.positions[i], np.ones(3)), self.detections[i].timestamp)
                    for i in group
                ]
                batch = MeasurementBatch([self.models[i] for i in group], holders)
                centres = self.at_tags(index[chosen], states[chosen], mu)
                points = centres[:, None] + np.vstack([np.zeros(6), np.diag(_STEPS)])
                seen = batch.take(np.searchsorted(group, index[chosen])).measure(points)[..., 3]
                residuals[chosen] = self.rates[index[chosen]] - seen[:, 0]
                jacobians[chosen] = (seen[:, 1:] - seen[:, :1]) / _STEPS
        return residuals, jacobians


def _check(detection: Detection, model: MeasurementModel | None) -> None:
    if model is None:
        raise ValueError("A detection has no measurement model: give it one, or pass measurement_model")
    if not fixes_position(model):
        raise ValueError(
            f"This {type(model).__name__} does not measure just a position. Use RangeAzimuthElevation, or a "
            "linear or reversible model with ndim_state=6 and mapping=(0, 2, 4)"
        )
    if detection.timestamp is None or detection.ndim != model.ndim_meas:
        raise ValueError(
            f"A detection by {type(model).__name__} needs a timestamp and {model.ndim_meas} values"
        )


def _locate(model: MeasurementModel, values: Array, tags: Array) -> Array:
    """The positions (N, K, 3) that give (N, K, m) measurements."""
    shape = (*values.shape[:2], 3)
    if isinstance(model, RangeAzimuthElevation):
        repeated = np.repeat(tags, shape[1])

        def straight(seen: Array) -> Array:
            sites, lines = model.sight_lines(seen.reshape(len(repeated), -1), repeated)
            return (sites[:, POSITION] + lines).reshape(shape)

        positions = apparent = straight(values)
        plain = stands_in(model, RangeAzimuthElevation, "function", "measure")
        for _ in range(5 if model.site.refraction or not plain else 0):
            seen = array_model(model).measure(join_state(positions, np.zeros(shape)), tags)
            positions = positions + apparent - straight(seen)
        return positions
    positions = _inverse(model, values)
    # A model that replaces its function but not its inverse is inverted by iteration on the old inverse.
    route: type | str = LinearGaussian if isinstance(model, LinearGaussian) else "inverse_function"
    if not stands_in(model, route, "function", "_function"):
        apparent = positions
        for _ in range(8):
            states = join_state(positions, np.zeros(shape))
            given = [
                model.function(State(StateVectors(each.T), from_seconds(tag)))
                for each, tag in zip(states, tags, strict=True)
            ]
            positions = positions + apparent - _inverse(model, np.array(given, dtype=float).mT)
    return positions


def _inverse(model: MeasurementModel, values: Array) -> Array:
    """The positions (N, K, 3) that a linear or reversible model's own inverse gives."""
    shape = (*values.shape[:2], 3)
    if isinstance(model, LinearGaussian):
        return values @ np.linalg.inv(np.asarray(model.matrix(), dtype=float)[:, POSITION]).T
    kinds = CartesianToElevationBearingRange, CartesianToElevationBearingRangeRate
    if any(stands_in(model, kind, "inverse_function") for kind in kinds):
        elevation, bearing, distance = np.moveaxis(values[..., :3], -1, 0)
        flat = distance * np.cos(elevation)
        local = np.stack([flat * np.cos(bearing), flat * np.sin(bearing), distance * np.sin(elevation)], -1)
        offset = np.asarray(model.translation_offset, dtype=float).ravel()
        return (local @ np.asarray(model.rotation_matrix, dtype=float) + offset)[
            ..., np.argsort(model.mapping)
        ]
    states = [model.inverse_function(State(row)) for row in values.reshape(-1, values.shape[-1])]
    return np.array(states, dtype=float)[:, POSITION, 0].reshape(shape)
