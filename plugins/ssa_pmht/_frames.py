"""Scans as arrays, on the axes of each sensor's field of view."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa.astro import ARCSEC, as_utc
from stonesoup_ssa.models import LineOfSight, RightAscensionDeclination
from stonesoup_ssa.numerics import Array, floats
from stonesoup_ssa.sensors import Camera, CircularFieldOfView, RectangularFieldOfView, Scan, Telescope

from ._likelihood import CENTRE, GATE_SIGMAS, ORIGIN, RATE, UP, Stack
from ._optics import Optics, Posed, angles_of, overridden, units

# These are chosen, not the paper's.
_LEAST_RATE = 0.01  # The ratio is to clutter alone, so there must be some.
_HIGHEST, _POLE_SIGMAS = np.pi / 2 - 1e-6, 4.0  # The greatest latitude, and the width of a model's pole.


def _sorted_hits(longitude: Array, latitude: Array, lines: Array, *rest: ArrayLike) -> tuple[Array, Array]:
    """Hits and their lines in order of latitude. ``rest`` are a hit's other columns."""
    order = np.lexsort((longitude, latitude))
    return np.column_stack(np.broadcast_arrays(longitude, latitude, *rest))[order], lines[order]


class Clutter(NamedTuple):
    """One sensor's M detections in a batch, as a sample of its clutter. Each stands for a disc about it."""

    lines: Array
    radii: Array
    variances: Array
    gains: Array

    def draw(self, count: int, axes: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """Fresh hits on some axes, in order of latitude, and their lines."""
        chosen = generator.integers(len(self.lines), size=count)
        ways = np.cross(self.lines[chosen], generator.standard_normal((count, 3)))
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        angles = 2 * np.arcsin(self.radii[chosen] / 2 * np.sqrt(generator.random(count)))[:, None]
        lines = np.cos(angles) * self.lines[chosen] + np.sin(angles) * ways
        longitude, latitude = angles_of(axes @ lines.T)
        along = 1 / self.variances[chosen]
        across = along * np.cos(latitude) ** 2
        return _sorted_hits(longitude, latitude, lines, across, 0.0, along, self.gains[chosen])


@dataclass(eq=False)
class AngleFrame:
    """One sensor's scan of angles (equation 6). ``points`` caches its composite points with other frames.

    Where the scan names no camera or telescope, the sensor and its ``clutter`` come from the whole batch.
    """

    time: datetime
    detections: Sequence[Any]
    sensor: Any
    optics: Optics
    pose: Array
    view: Array
    density: float
    hits: Array
    lines: Array
    points: list[tuple[Array, Array, Array]] = field(default_factory=list)
    clutter: Clutter | None = None

    @property
    def named(self) -> bool:
        return isinstance(self.sensor, Camera | Telescope)

    @property
    def scan(self) -> tuple[datetime, Scan]:
        return self.time, Scan(self.detections, self.sensor if self.named else None)

    def emptied(self, time: datetime) -> "AngleFrame":
        """The same view at another time, with no detections."""
        return replace(
            self, time=as_utc(time), detections=(), hits=self.hits[:0], lines=self.lines[:0], points=[]
        )

    def cluttered(self, generator: np.random.Generator) -> "AngleFrame":
        """The same view, with fresh clutter (equations 11 and 12) and nothing else."""
        if self.clutter is not None:
            count = generator.poisson(self.view[RATE])
            hits, lines = self.clutter.draw(count, self.pose[CENTRE:UP], generator)
            return replace(self, hits=hits, lines=lines, points=[])
        if not self.named:
            return self
        width, height, least_cosine, least_sine, _, p_d, sigma, _ = self.view
        flat = isinstance(self.sensor, Camera)
        top = height if flat else math.sin(height)
        count = generator.poisson(self.density * 4 * width * top)
        longitude, latitude = generator.uniform(-1, 1, (2, count)) * [[width], [top]]
        latitude = np.sort(latitude if flat else np.arcsin(latitude))
        lines = units(longitude, latitude) @ self.pose[CENTRE:UP]
        across = sigma**-2 * (1.0 if flat else np.cos(latitude) ** 2)
        gain = p_d / (2 * np.pi * sigma**2 * self.density)
        hits, lines = _sorted_hits(longitude, latitude, lines, across, 0.0, sigma**-2, gain)
        seen = (lines @ self.pose[CENTRE] >= least_cosine) & (lines @ self.pose[UP] >= least_sine)
        return replace(self, hits=hits[seen], lines=lines[seen], points=[])


def blank(time: datetime, others: Sequence[AngleFrame]) -> list[AngleFrame]:
    """The frame, or none, of an empty scan that names no sensor. Only unnamed sensors give such scans."""
    return [frame.emptied(time) for frame in [frame for frame in others if not frame.named][-1:]]


def sensors_of(frames: Sequence[AngleFrame]) -> set[int]:
    return {id(frame.sensor) for frame in frames if frame.sensor is not None}


def stack(frames: Sequence[AngleFrame]) -> Stack:
    return Stack(
        np.array([frame.pose for frame in frames]),
        np.array([frame.view for frame in frames]),
        np.cumsum([0, *(len(frame.hits) for frame in frames)]),
        np.concatenate([frame.hits for frame in frames]),
    )


def _limits(sensor: Any) -> tuple[float, float, float, float]:
    shape, mask = sensor.field_of_view, sensor.horizon_mask
    least_sine = math.sin(mask) if isinstance(mask, float) else -2.0
    if isinstance(shape, RectangularFieldOfView):
        return math.radians(shape.width_deg) / 2, math.radians(shape.height_deg) / 2, -2.0, least_sine
    if isinstance(shape, CircularFieldOfView):
        radius = math.radians(shape.radius_deg)
        width = radius if radius <= math.pi / 2 else math.pi
        return width, min(radius, math.pi / 2), math.cos(radius), least_sine
    raise ValueError(
        "ML-PMHT must know what each sensor could see: give it a field_of_view, "
        "such as RectangularFieldOfView(20, 20)"
    )


def _detection_probability(sensor: Any, given: float | None) -> float:
    p_d = sensor.detection_probability if given is None else given
    if not isinstance(p_d, Real):
        raise ValueError(
            "The sensor's detection probability is a model: give ML-PMHT a typical value, "
            "as in detection_probability=0.5"
        )
    return float(p_d)


def _density(sensor: Any, time: datetime) -> float:
    """False alarms in a unit area of the two angles, at zero latitude."""
    density = sensor.clutter_densities(np.zeros((1, sensor.ndim_meas)), time, bounded=False)[0]
    if sensor.ndim_meas > 2:
        density *= (2 * sensor.clutter_rate_limit_arcsec_s * ARCSEC) ** 2
    return float(density)


def _read(detections: Sequence[Any], optics: Optics) -> tuple[Array, Array]:
    """Longitudes and latitudes (M, 2), and their covariances (M, 2, 2)."""
    if not detections:
        return np.empty((0, 2)), np.empty((0, 2, 2))
    if any(each.ndim < 2 for each in detections):
        raise ValueError("A detection has fewer than the two angles that its model gives")
    values = np.array([each.state_vector for each in detections], dtype=float)[:, optics.order, 0]
    if not np.isfinite(values).all():
        raise ValueError("A detection has an angle that is not finite: leave it out of its scan")
    covars = floats([(each.measurement_model or optics.model).covar() for each in detections])
    covars = covars[:, optics.order][:, :, optics.order]
    if not ((covars[:, 0, 0] > 0) & (np.linalg.det(covars) > 0)).all():
        raise ValueError("ML-PMHT needs the noise_covar of each detection's model to be positive definite")
    return values, covars


def _hits(
    values: Array, covars: Array, rotation: Array, axes: Array, weights: Array, sigma: float
) -> tuple[Array, Array, float]:
    """Hits and lines in order of latitude, and their reach. ``weights`` are p_D over clutter's density."""
    first, second = values.T
    lines = units(first, second) @ rotation
    longitude, latitude = angles_of(axes @ lines.T)
    # The derivative of the measured angles by the field's carries the precision across.
    measured = _tangents(first, second) @ rotation
    measured[:, 0] /= np.cos(second)[:, None]
    own = _tangents(longitude, latitude) @ axes
    own[:, 0] *= np.cos(latitude)[:, None]
    jacobians = measured @ own.mT
    precisions = jacobians.mT @ np.linalg.inv(covars) @ jacobians
    gains = weights / (2 * np.pi * np.sqrt(np.linalg.det(covars)))
    across, mixed, along = precisions[:, 0, 0], precisions[:, 0, 1], precisions[:, 1, 1]
    widest = np.sqrt(across / (across * along - mixed**2)).max(initial=sigma)
    return *_sorted_hits(longitude, latitude, lines, across, mixed, along, gains), GATE_SIGMAS * widest


def _named_frame(time: datetime, detections: Sequence[Any], sensor: Any, given: float | None) -> AngleFrame:
    limits, p_d = _limits(sensor), _detection_probability(sensor, given)
    axes = sensor.field_of_view.axes(sensor, time)
    pose = np.vstack([sensor.position_at(time), axes, sensor.horizon_axes(time)[2]])
    flat = isinstance(sensor, Camera)
    model = sensor.measurement_model_at(time) if flat else sensor.measurement_model
    sigma = math.sqrt(np.trace(model.covar()[:2, :2]) / 2)
    density = _density(sensor, time) or _LEAST_RATE / (4 * limits[0] * limits[1])
    models = {id(each.measurement_model): each.measurement_model or model for each in detections}.values()
    if not all(isinstance(each, LineOfSight | RightAscensionDeclination) for each in models):
        raise TypeError(
            "The detections of a Camera or Telescope need a LineOfSight or RightAscensionDeclination model"
        )
    rotation = model.rotation.T[::-1] if flat else np.eye(3)
    optics = Optics(next(filter(overridden, models), model), pose[ORIGIN], rotation)
    values, covars = _read(detections, optics)
    weights = p_d / (density * (np.ones(len(values)) if flat else np.cos(values[:, 1])))
    hits, lines, reach = _hits(values, covars, rotation, axes, weights, sigma)
    view = np.array([*limits, sensor.clutter_rate or _LEAST_RATE, p_d, sigma, reach])
    return AngleFrame(as_utc(time), detections, sensor, optics, pose, view, density, hits, lines)


def _unnamed_frame(time: datetime, detections: Sequence[Any], optics: Optics, p_d: float) -> AngleFrame:
    """A view of the whole sphere about the detections, as if it had one false alarm in each steradian."""
    values, covars = _read(detections, optics)
    order = np.lexsort(values.T)  # So that no sum depends on the order of a set.
    values, covars = values[order], covars[order]
    centre = angles_of((units(*values.T) @ optics.rotation).sum(axis=0)[:, None])
    axes = np.vstack([units(*centre), _tangents(*centre)[0]])
    sigma = math.sqrt(np.trace(covars.mean(axis=0)) / 2)
    values[:, 1] = np.clip(values[:, 1], -_HIGHEST, _HIGHEST)
    # All bearings meet at a model's pole, where a target would fit every one. Noise there is made round.
    flat, variances = np.cos(values[:, 1]), covars[:, 1, 1]
    covars[:, 0, 0] += variances * np.exp(-(flat**2) / (_POLE_SIGMAS**2 * variances)) / flat**2
    hits, lines, reach = _hits(values, covars, optics.rotation, axes, p_d / flat, sigma)
    view = np.array([np.pi, np.pi / 2, -2, -2, _LEAST_RATE, p_d, sigma, reach])
    pose = np.vstack([optics.origin, axes, axes[2]])
    return AngleFrame(time, detections, None, optics, pose, view, 1.0, hits, lines)


def frames_of(time: datetime, scan: Any, p_d: float | None, rows: Sequence[int]) -> list[AngleFrame]:
    """A frame for each sensor and time in a scan, in order of time. A state has position in ``rows``."""
    detections = list(set.__iter__(scan) if isinstance(scan, set) else scan)
    if isinstance(sensor := getattr(scan, "sensor", None), Camera | Telescope):
        return [_named_frame(time, detections, sensor, p_d)]
    named: dict[int, list[Any]] = {}
    unnamed: dict[Any, tuple[datetime, list[Any], Optics]] = {}
    known: dict[int, Optics] = {}
    for each in detections:
        model = each.measurement_model
        if isinstance(sensor := each.metadata.get("sensor"), Camera | Telescope):
            named.setdefault(id(sensor), []).append(each)
        elif isinstance(model, Posed):
            optics = known[id(model)] = known.get(id(model)) or Optics.of(model, rows)
            moment = as_utc(each.timestamp or time)
            key = moment, type(model), optics.origin.tobytes(), optics.rotation.tobytes()
            unnamed.setdefault(key, (moment, [], optics))[1].append(each)
        else:
            raise TypeError(
                f"ML-PMHT cannot use a detection with {f'a {type(model).__name__}' if model else 'no'} "
                "model. Each needs two angles from a CartesianToElevationBearing or LineOfSight model, or "
                "its scan must name a Camera or Telescope, as Scan(detections, sensor) does."
            )
    frames = [_named_frame(time, each, each[0].metadata["sensor"], p_d) for each in named.values()]
    frames += [_unnamed_frame(*each, p_d or 1.0) for each in unnamed.values()]
    return sorted(frames, key=lambda frame: (frame.time, *frame.optics.origin, *frame.optics.rotation.flat))


def _tangents(longitude: Array, latitude: Array) -> Array:
    """Unit vectors (M, 2, 3) towards greater longitude and latitude."""
    east = units(longitude + np.pi / 2, np.zeros_like(latitude))
    return np.stack([east, units(longitude, latitude + np.pi / 2)], axis=1)
