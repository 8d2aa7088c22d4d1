"""Scans as arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from stonesoup.types.detection import Detection

from stonesoup_ssa.models import stack_vectors, wrapping_rows
from stonesoup_ssa.numerics import Array, cholesky, floats, log_gaussian, solve_root, wrapped_difference
from stonesoup_ssa.tracking import sort_detections

from ._joint import sum_events

#: A pair whose log ratio is below this is outside the gate. It is chosen: the ratio is about 1e-11.
NEGLIGIBLE = -25.0


@dataclass(frozen=True)
class Sensing:
    """How targets and false alarms are detected."""

    detection_probability: float
    clutter_density: float | None
    snr: float | None = None
    false_alarm_probability: float | None = None

    def __post_init__(self) -> None:
        if self.detection_probability is None or not 0 < self.detection_probability <= 1:
            raise ValueError(f"detection_probability must lie in (0, 1], not {self.detection_probability}")
        if self.clutter_density is not None and not 0 < self.clutter_density < math.inf:
            raise ValueError(f"clutter_density must be positive, not {self.clutter_density}")
        if self.snr is not None and not (self.snr > 0 and 0 < (self.false_alarm_probability or 0) < 1):
            raise ValueError(
                "Amplitudes need a positive snr and a false_alarm_probability between 0 and 1, "
                f"not {self.snr} and {self.false_alarm_probability}"
            )

    @property
    def log_miss(self) -> float:
        return math.log(max(1 - self.detection_probability, 1e-9))

    def amplitude_ratios(self, energies: Array) -> Array:
        """The log of the thesis's 2.35, given half the squares of the amplitudes."""
        if self.snr is None or self.false_alarm_probability is None:
            return np.zeros(np.shape(energies))
        scale = self.false_alarm_probability / (self.detection_probability * (1 + self.snr))
        return math.log(scale) + energies * self.snr / (1 + self.snr)

    def draw_amplitude_ratios(self, random: np.random.Generator, size: int) -> Array:
        """Log ratios of false alarms' amplitudes, which passed the detector's threshold."""
        if self.snr is None or self.false_alarm_probability is None:
            return np.zeros(size)
        excess = random.exponential(size=size)
        return self.amplitude_ratios(excess - math.log(self.false_alarm_probability))

    def densities(self, values: Array, time: datetime, sensor: Any) -> Array:
        """The density of clutter at (J, m) measurements."""
        if self.clutter_density is not None:
            return np.full(len(values), self.clutter_density)
        if not getattr(sensor, "clutter_rate", 0):
            raise ValueError("Give a clutter_density, or scans that carry a sensor with a clutter_rate")
        return np.asarray(sensor.clutter_densities(values, time, bounded=False))

    def log_weights(self, detections: Sequence[Detection], values: Array, sensor: Any) -> Array:
        """The log of what multiplies each detection's Gaussian density in a likelihood ratio."""
        weights = np.log(self.detection_probability / self.densities(values, detections[0].timestamp, sensor))
        if self.snr is None:
            return weights
        amplitudes = np.array([each.metadata.get("amplitude", np.nan) for each in detections], dtype=float)
        if not np.isfinite(amplitudes).all():
            raise ValueError('With snr set, every detection needs a finite metadata["amplitude"]')
        return weights + self.amplitude_ratios(amplitudes**2 / 2)


def whiten(covars: Array) -> tuple[Array, Array]:
    """The inverse roots of (..., m, m) covariances, and the logs of their Gaussians' peaks."""
    roots = cholesky(np.reshape(covars, (-1, *covars.shape[-2:])))
    if not (roots.diagonal(axis1=1, axis2=2) > 0).all():
        raise ValueError("The noise_covar of a measurement model must be positive definite")
    inverses = solve_root(roots, np.broadcast_to(np.eye(roots.shape[1]), roots.shape))
    peaks = log_gaussian(np.zeros(roots.shape[:2]), roots)[1]
    return inverses.reshape(covars.shape), peaks.reshape(covars.shape[:-2])


def _alike(first: Any, second: Any) -> bool:
    """Whether two models differ at most in their noise."""
    if first is second or type(first) is not type(second):
        return first is second
    if hasattr(first, "batch_key"):
        return bool(first.batch_key == second.batch_key)
    names = [name for name in type(first).properties if name != "noise_covar"]
    pairs = [(getattr(first, name), getattr(second, name)) for name in names]
    return all(one is other or np.array_equal(one, other) for one, other in pairs)


def group_by_sensor(detections: Iterable[Detection], default: Any) -> list[tuple[Any, list[Detection]]]:
    """A scan's detections, in order, in groups that share a time and a geometry, each with its model."""
    groups: list[tuple[Any, list[Detection]]] = []
    for detection in sort_detections(detections):
        if (model := detection.measurement_model or default) is None:
            raise ValueError("A detection has no measurement model: give it one, or set measurement_model")
        for other, members in groups:
            if members[0].timestamp == detection.timestamp and _alike(model, other):
                members.append(detection)
                break
        else:
            groups.append((model, [detection]))
    return groups


def noise_covars(detections: Sequence[Detection], default: Any) -> Array:
    """Each detection's noise (J, m, m)."""
    return np.array([(each.measurement_model or default).covar() for each in detections], dtype=float)


@dataclass
class GatedFrame:
    """One sensor's measurements at one time (2.7), and how the targets already known fit them (3.23)."""

    time: datetime
    model: Any
    sensor: Any
    detections: list[Detection]
    values: Array
    wraps: Array
    noise: Array
    whiteners: Array
    peaks: Array
    weights: Array
    #: False where the scan was empty and its model is only that of an earlier scan.
    located: bool = True
    known: Array = field(init=False)
    free: Array = field(init=False)

    def __post_init__(self) -> None:
        self.known, self.free = np.empty((0, len(self.values))), np.zeros(len(self.values))

    @classmethod
    def of(
        cls, model: Any, detections: list[Detection], time: datetime, sensor: Any, sensing: Sensing
    ) -> "GatedFrame":
        size = model.ndim_meas
        values, wraps, weights = np.empty((0, size)), np.zeros(size, dtype=bool), np.empty(0)
        noise, covars = np.asarray(model.covar(), dtype=float), np.empty((0, size, size))
        if detections:
            time, values = detections[0].timestamp or time, stack_vectors(detections)
            if values.shape[1] != size or not np.isfinite(values).all():
                raise ValueError(
                    f"Each detection at {time} must hold {size} finite values, as its model gives"
                )
            wraps, covars = wrapping_rows(detections[0].state_vector), noise_covars(detections, model)
            weights = sensing.log_weights(detections, values, sensor)
        return cls(time, model, sensor, detections, values, wraps, noise, *whiten(covars), weights)

    def ratios(self, expected: Array, covar: Array | None = None) -> Array:
        """Gated log ratios (..., J) of targets at (..., m), with the detections' noise or else ``covar``."""
        whiteners, peaks = (self.whiteners, self.peaks) if covar is None else whiten(covar)
        errors = whiteners @ wrapped_difference(self.values, expected[..., None, :], self.wraps)[..., None]
        ratios = self.weights + peaks - (errors**2).sum(axis=(-2, -1)) / 2
        return np.where(ratios > NEGLIGIBLE, ratios, -np.inf)

    def noise_of(self, index: int) -> Array:
        """One detection's own noise."""
        return np.linalg.inv(self.whiteners[index].T @ self.whiteners[index])

    def set_typical_noise(self, centre: Array) -> None:
        """Where noise depends on the measurement, take that nearest to ``centre`` (m,) as typical.

        Its scale is rounded, so that windows which differ only in their clutter share a calibration.
        """
        residuals = self.whiteners @ wrapped_difference(self.values, centre, self.wraps)[..., None]
        variances = self.noise_of(int(np.argmin((residuals**2).sum(axis=(1, 2))))).diagonal()
        self.noise = np.diag(2.0 ** (np.round(2 * np.log2(variances)) / 2))

    def add_known(self, ratios: Array, log_miss: float) -> None:
        """Count one more target as known."""
        self.known = np.vstack([self.known, ratios])
        self.free = sum_events(self.known, log_miss)[2]


class Measurements(NamedTuple):
    """A window's measurements (2.6) end to end. Those of frame f begin at ``starts[f]``."""

    starts: Array
    values: Array
    whiteners: Array
    #: The log ratio of a new target that passes exactly through each measurement.
    llrs: Array
    wraps: Array
    log_miss: float

    @classmethod
    def of(cls, frames: Sequence[GatedFrame], free: Sequence[Array], log_miss: float) -> "Measurements":
        return cls(
            np.cumsum([0] + [len(frame.values) for frame in frames], dtype=np.int64),
            floats(np.concatenate([frame.values for frame in frames])),
            floats(np.concatenate([frame.whiteners for frame in frames])),
            np.concatenate([f.weights + f.peaks + share for f, share in zip(frames, free, strict=True)]),
            np.any([frame.wraps for frame in frames], axis=0),
            log_miss,
        )
