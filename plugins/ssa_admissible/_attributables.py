"""Attributables, which are detections of two angles and their rates, as moving lines of sight."""

import math
from collections.abc import Sequence

import numpy as np
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import (
    EARTH_ROTATION_RATE,
    MU_EARTH,
    POSITION,
    SPEED_OF_LIGHT,
    VELOCITY,
    gcrs_to_itrs,
    join_state,
    to_seconds,
)
from stonesoup_ssa.models import (
    AzimuthElevation,
    MeasurementBatch,
    RightAscensionDeclination,
    SiteMeasurementModel,
    array_model,
    stack_vectors,
    stands_in,
)
from stonesoup_ssa.numerics import Array, floats, kernel

_STEP = 1e-5  # Of central differences, in radians and radians a second.
_OFFSETS = np.vstack([np.zeros(4), _STEP * np.eye(4), -_STEP * np.eye(4)])
# A unit vector is sinusoidal in each angle, so quarter turns give its derivatives exactly.
_QUARTERS = np.pi / 2 * np.array([[0, 0, 0, 0], [1, 0, 0, 0], [-1, 0, 0, 0], [0, 1, 0, 0]])
_NEAR_M, _FAR_M = 1e6, 4e7  # A low orbit and a geostationary one.


def measures_rates(model: MeasurementModel | None) -> bool:
    """Whether a model gives two angles and their rates, of a state ``[x, vx, y, vy, z, vz]``."""
    return (
        isinstance(model, RightAscensionDeclination | AzimuthElevation)
        and model.rates
        and (model.ndim_state, tuple(model.mapping)) == (6, (0, 2, 4))
    )


class Attributables:
    """The lines of sight of N attributables, with the site's biases, refraction and aberration undone.

    So is whatever a subclass of the model adds in its ``function`` or ``measure``.

    Attributes
    ----------
    lines
        (N, 2, 6): the site's state, then the unit vector and its rate, laid out as a state.
    spreads
        (N, 6, 6): the covariance that measurement and time-tag noise give the unit vector and its rate.
    """

    def __init__(self, detections: Sequence[Detection], default: MeasurementModel | None = None) -> None:
        models: list[MeasurementModel] = [each.measurement_model or default for each in detections]
        for detection, model in zip(detections, models, strict=True):
            _check(detection, model)
        self.lines, self.spreads = np.empty((len(models), 2, 6)), np.empty((len(models), 6, 6))
        self._delays = floats([model.site.time_bias_s for model in models])
        for group in MeasurementBatch.group(models):
            model, values = models[group[0]], stack_vectors([detections[i] for i in group])
            if not np.isfinite(values).all():
                raise ValueError("A detection's angles and rates must be finite")
            seconds = np.array([to_seconds(detections[i].timestamp) for i in group])
            perturbed = _lines(model, values[:, None] + _OFFSETS, seconds)
            self.lines[group] = perturbed[:, 0]
            plain = stands_in(model, SiteMeasurementModel, "function", "measure")
            if model.site.refraction or model.site.aberration or not plain:
                self.lines[group] = _geometric(model, perturbed[:, 0], seconds)
            jacobians = (perturbed[:, 1:5, 1] - perturbed[:, 5:, 1]) / (2 * _STEP)
            noise = np.array([models[i].covar() for i in group], dtype=float)
            shifts = values[:, 2:] * np.array([[models[i].time_sigma_s] for i in group])
            noise[:, :2, :2] += shifts[:, :, None] * shifts[:, None]
            self.spreads[group] = jacobians.mT @ noise @ jacobians

    def states(self, ranges: Array, rates: Array, rows: slice = slice(None)) -> Array:
        """The states (N, M, 6) at the time tags, for (N, M) ranges and range rates (Sanaga's 5.55)."""
        return _states(self.lines[rows], self._delays[rows], ranges, rates)

    def range_partials(self, rows: Array) -> Array:
        """The partials (N, 6, 2) of the state by range and range rate, without light time."""
        lines = self.lines[rows, 1]
        return np.stack([lines, join_state(0.0, lines[:, POSITION])], axis=2)

    def gaussians(self, row: int, means: Array, sigmas: Array) -> tuple[Array, Array]:
        """One detection's (K, 2) Gaussians in range and range rate, as states (Sanaga's 5.54 to 5.58)."""
        states = self.states(means[None, :, 0], means[None, :, 1], slice(row, row + 1))[0]
        covars = np.empty((len(means), 6, 6))
        line, spread, delay = self.lines[row, 1], self.spreads[row], self._delays[row]
        _covars(line, spread, delay, states, floats(means), floats(sigmas), covars)
        return states, covars


def _check(detection: Detection, model: MeasurementModel | None) -> None:
    if model is None:
        raise ValueError("A detection has no measurement model: give it one, or pass measurement_model")
    if not measures_rates(model):
        raise ValueError(
            f"An admissible region needs two angles and their rates, which this {type(model).__name__} does "
            "not give. Use RightAscensionDeclination or AzimuthElevation with rates=True and the usual state"
        )
    if detection.timestamp is None or detection.ndim != 4:
        raise ValueError(f"A detection by {type(model).__name__} needs a timestamp and 4 values")


def _lines(model: MeasurementModel, values: Array, seconds: Array) -> Array:
    """The straight lines (N, M, 2, 6) along (N, M, 4) measurements."""
    turned = values[:, :, None] + _QUARTERS
    sites, units = model.sight_lines(turned.reshape(-1, 4), np.repeat(seconds, turned[0].size // 4))
    unit, ahead, behind, north = np.moveaxis(units.reshape(*turned.shape[:3], 3), 2, 0)
    rate = values[..., 2:3] * (ahead - behind) / 2 + values[..., 3:] * north
    if isinstance(model, AzimuthElevation):
        rate += np.cross(EARTH_ROTATION_RATE * gcrs_to_itrs(seconds)[:, None, 2], unit)
    lines = np.empty((*values.shape[:2], 2, 6))
    lines[:, :, 0] = sites.reshape(*turned.shape[:3], 6)[:, :, 0]
    lines[:, :, 1] = join_state(unit, rate)
    return lines


def _geometric(model: MeasurementModel, apparent: Array, seconds: Array) -> Array:
    """The lines (N, 2, 6) whose objects appear on the apparent ones.

    Refraction is less for near objects, as if the site were some metres higher: two ranges fix that shift.
    """
    count, ranges = len(apparent), np.tile([_NEAR_M, _FAR_M], len(apparent))[:, None]
    wanted, seconds = np.repeat(apparent, 2, axis=0), np.repeat(seconds, 2)
    lines, delays = wanted.copy(), np.full(2 * count, float(model.site.time_bias_s))
    for _ in range(4):
        seen = array_model(model).measure(_states(lines, delays, ranges, np.zeros_like(ranges)), seconds)
        lines = _normalised(lines + wanted - _lines(model, seen, seconds)[:, 0])
    near, far = lines.reshape(count, 2, 2, 6).swapaxes(0, 1)
    shift = (near[:, 1] - far[:, 1]) / (1 / _NEAR_M - 1 / _FAR_M)
    return _normalised(far + np.stack([shift, -shift / _FAR_M], axis=1))


def _normalised(lines: Array) -> Array:
    unit, rate = lines[:, 1, POSITION], lines[:, 1, VELOCITY]
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    rate -= unit * (unit * rate).sum(axis=1, keepdims=True)
    return lines


def _states(lines: Array, delays: Array, ranges: Array, rates: Array) -> Array:
    out = np.empty((*ranges.shape, 6))
    _place(floats(lines), floats(delays), floats(ranges), floats(rates), out)
    return out


@kernel
def _place(lines: Array, delays: Array, ranges: Array, rates: Array, out: Array) -> None:
    """Put each object where its light left it, and carry it on to the time tag."""
    for k in range(ranges.shape[0]):
        for j in range(ranges.shape[1]):
            state, distance, rate = out[k, j], ranges[k, j], rates[k, j]
            for i in range(6):
                state[i] = lines[k, 0, i] + distance * lines[k, 1, i]
            lag, square = distance / SPEED_OF_LIGHT + delays[k], state[0] ** 2 + state[2] ** 2 + state[4] ** 2
            gravity = -MU_EARTH * lag / (square * math.sqrt(square))
            for i in range(0, 6, 2):
                speed = (state[i + 1] + rate * lines[k, 1, i]) / (1 - rate / SPEED_OF_LIGHT)
                gained = gravity * state[i]
                state[i], state[i + 1] = state[i] + lag * (speed + gained / 2), speed + gained


@kernel
def _covars(
    line: Array, spread: Array, delay: float, states: Array, means: Array, sigmas: Array, out: Array
) -> None:
    """Light time is kept in the partials by range and range rate, whose sigmas dwarf the noise."""
    by_range, by_rate = np.empty(6), np.empty(6)
    for k in range(len(means)):
        state, distance, rate = states[k], means[k, 0], means[k, 1]
        lag, square = distance / SPEED_OF_LIGHT + delay, state[0] ** 2 + state[2] ** 2 + state[4] ** 2
        gravity = -MU_EARTH / (square * math.sqrt(square))
        outward = 3 * (state[0] * line[0] + state[2] * line[2] + state[4] * line[4]) / square
        for i in range(0, 6, 2):
            gained = gravity * (state[i] / SPEED_OF_LIGHT + lag * (line[i] - outward * state[i]))
            by_range[i] = line[i] + lag * line[i + 1] + state[i + 1] / SPEED_OF_LIGHT
            by_range[i + 1] = line[i + 1] / (1 - rate / SPEED_OF_LIGHT) + gained
            by_rate[i + 1] = (line[i] + state[i + 1] / SPEED_OF_LIGHT) / (1 - rate / SPEED_OF_LIGHT)
            by_rate[i] = lag * by_rate[i + 1]
        for i in range(6):
            for j in range(i + 1):
                # A velocity takes the noise of the line's rate by range, and of its direction by range rate.
                first, second = rate * (i % 2), rate * (j % 2)
                out[k, i, j] = out[k, j, i] = (
                    distance * (distance * spread[i, j] + second * spread[i, j - j % 2])
                    + first * (distance * spread[i - i % 2, j] + second * spread[i - i % 2, j - j % 2])
                    + sigmas[k, 0] ** 2 * by_range[i] * by_range[j]
                    + sigmas[k, 1] ** 2 * by_rate[i] * by_rate[j]
                )
