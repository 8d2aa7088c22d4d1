"""Scans as arrays, on the axes of each sensor's field of view."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from stonesoup_ssa.astro import ARCSEC, as_utc
from stonesoup_ssa.models import LineOfSight, RightAscensionDeclination
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.sensors import Camera, CircularFieldOfView, RectangularFieldOfView, Telescope

# Rows of a pose, columns of a view, and columns of a hit.
ORIGIN, CENTRE, LEFT, TOP, UP = range(5)
WIDTH, HEIGHT, LEAST_COSINE, LEAST_SINE, RATE, CHANCE, SIGMA, REACH = range(8)
LONGITUDE, LATITUDE, ACROSS, MIXED, ALONG, GAIN = range(6)

_LEAST_RATE = 0.01  # The ratio is to clutter alone, so there must be some.
_REACH_SIGMAS = 8.0


class Stack(NamedTuple):
    """S scans with M detections in all. Those of a scan are in order of latitude.

    A hit holds two angles, their precision matrix, and its gain: the peak density of a target's
    detections over the density of clutter.
    """

    poses: Array  # (S, 5, 3)
    views: Array  # (S, 8)
    starts: Array  # (S + 1,)
    hits: Array  # (M, 6)


@dataclass(eq=False)
class Frame:
    """One scan. ``points`` keeps its composite points with other frames while they share a window."""

    time: datetime
    sensor: Any
    pose: Array
    view: Array
    density: float
    hits: Array
    lines: Array
    points: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def cluttered(self, generator: np.random.Generator) -> "Frame":
        """The same view, with fresh clutter and nothing else."""
        width, height, least_cosine, least_sine, _, chance, sigma, _ = self.view
        flat = isinstance(self.sensor, Camera)
        top = height if flat else math.sin(height)
        count = generator.poisson(self.density * 4 * width * top)
        longitude, latitude = generator.uniform(-1, 1, (2, count)) * [[width], [top]]
        latitude = np.sort(latitude if flat else np.arcsin(latitude))
        lines = _units(longitude, latitude) @ self.pose[CENTRE:UP]
        hits = np.empty((count, 6))
        hits[:] = 0, 0, sigma**-2, 0, sigma**-2, chance / (2 * np.pi * sigma**2 * self.density)
        hits[:, LONGITUDE], hits[:, LATITUDE] = longitude, latitude
        if not flat:
            hits[:, ACROSS] *= np.cos(latitude) ** 2
        seen = (lines @ self.pose[CENTRE] >= least_cosine) & (lines @ self.pose[UP] >= least_sine)
        return replace(self, hits=hits[seen], lines=lines[seen], points=[])


def stack(frames: Sequence[Frame]) -> Stack:
    return Stack(
        np.array([frame.pose for frame in frames]),
        np.array([frame.view for frame in frames]),
        np.cumsum([0, *(len(frame.hits) for frame in frames)]),
        np.concatenate([frame.hits for frame in frames]),
    )


def _units(longitude: Array, latitude: Array) -> Array:
    flat = np.cos(latitude)
    return np.array([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)]).T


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


def _chance(sensor: Any, given: float | None) -> float:
    chance = sensor.detection_probability if given is None else given
    if not isinstance(chance, Real):
        raise ValueError(
            "The sensor's detection probability is a model: give ML-PMHT a typical value, "
            "as in detection_probability=0.5"
        )
    return float(chance)


def _density(sensor: Any, time: datetime) -> float:
    """False alarms in a unit area of the two angles, at zero latitude."""
    density = sensor.clutter_densities(np.zeros((1, sensor.ndim_meas)), time, bounded=False)[0]
    if sensor.ndim_meas > 2:
        density *= (2 * sensor.clutter_rate_limit_arcsec_s * ARCSEC) ** 2
    return float(density)


def _read(scan: Iterable[Any], default: Any) -> tuple[Array, Array]:
    """Angles (M, 2) and their covariances (M, 2, 2), in no particular order."""
    detections = list(set.__iter__(scan) if isinstance(scan, set) else scan)
    models = [each.measurement_model or default for each in detections]
    if not all(isinstance(model, LineOfSight | RightAscensionDeclination) for model in models):
        raise TypeError("ML-PMHT needs detections with a LineOfSight or RightAscensionDeclination model")
    if not detections:
        return np.empty((0, 2)), np.empty((0, 2, 2))
    values = np.array([each.state_vector for each in detections], dtype=float)[:, :2, 0]
    if not np.isfinite(values).all():
        raise ValueError("A detection has an angle that is not finite: leave it out of its scan")
    return values, np.array([model.noise_covar for model in models], dtype=float)[:, :2, :2]


def _sensor_of(scan: Any) -> Any:
    """The scan's own sensor, or the one that all its detections name."""
    if getattr(scan, "sensor", None) is not None:
        return scan.sensor
    named = [each.metadata.get("sensor") for each in scan]
    return named[0] if named and all(each is named[0] for each in named) else None


def frame_of(time: datetime, scan: Any, detection_probability: float | None) -> Frame:
    sensor = _sensor_of(scan)
    if not isinstance(sensor, Camera | Telescope):
        raise TypeError(
            "ML-PMHT needs each scan to name its Camera or Telescope: pass Scan(detections, sensor), "
            "one for each sensor and time"
        )
    limits, chance = _limits(sensor), _chance(sensor, detection_probability)
    axes = cast(Any, sensor.field_of_view).axes(sensor, time)
    pose = np.vstack([sensor.position_at(time), axes, sensor.horizon_axes(time)[2]])
    flat = isinstance(sensor, Camera)
    model = sensor.measurement_model_at(time) if isinstance(sensor, Camera) else sensor.measurement_model
    sigma = math.sqrt((model.noise_covar[0, 0] + model.noise_covar[1, 1]) / 2)
    density = _density(sensor, time) or _LEAST_RATE / (4 * limits[0] * limits[1])

    values, covars = _read(scan, model)
    first, second = values.T
    turn = model.rotation.T[::-1] if flat else np.eye(3)
    lines = _units(first, second) @ turn
    x, y, z = axes @ lines.T
    longitude, latitude = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    # The derivative of the measured angles by the field's carries the precision across.
    measured = _tangents(first, second) @ turn
    measured[:, 0] /= np.cos(second)[:, None]
    own = _tangents(longitude, latitude) @ axes
    own[:, 0] *= np.cos(latitude)[:, None]
    jacobians = measured @ own.mT
    precisions = jacobians.mT @ np.linalg.inv(covars) @ jacobians
    clutter = density * (1.0 if flat else np.cos(second))
    gains = chance / (2 * np.pi * np.sqrt(np.linalg.det(covars)) * clutter)
    across, mixed, along = precisions[:, 0, 0], precisions[:, 0, 1], precisions[:, 1, 1]
    widest = np.sqrt(across / (across * along - mixed**2)).max(initial=sigma)

    order = np.lexsort((longitude, latitude))
    hits = np.column_stack([longitude, latitude, across, mixed, along, gains])[order]
    view = np.array([*limits, sensor.clutter_rate or _LEAST_RATE, chance, sigma, _REACH_SIGMAS * widest])
    return Frame(as_utc(time), sensor, pose, view, density, hits, lines[order])


def _tangents(longitude: Array, latitude: Array) -> Array:
    """Unit vectors (M, 2, 3) towards greater longitude and latitude."""
    east = _units(longitude + np.pi / 2, np.zeros_like(latitude))
    return np.stack([east, _units(longitude, latitude + np.pi / 2)], axis=1)
