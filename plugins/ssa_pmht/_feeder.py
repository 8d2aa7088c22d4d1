"""Composite points as Stone Soup detections."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import combinations, groupby
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import POSITION, to_seconds
from stonesoup_ssa.models import SiteMeasurementModel, array_model, stands_in
from stonesoup_ssa.numerics import Array, chi_squared_gate
from stonesoup_ssa.sensors import Scan
from stonesoup_ssa.tracking import sort_detections

from ._composite import check_options, composite_points, composite_scores
from ._optics import Optics, Posed, overridden

# Refraction, aberration and biases barely depend on range, so any range in orbit serves to undo them.
_NOMINAL_RANGE_M = 1e7
_NEAR_RANGE_M = 1e3  # Chosen far from the other, to show whether angles depend on range.


def _sensor_key(detection: Detection) -> tuple[Any, ...]:
    """What the detections of one sensor at one time have in common."""
    model = detection.measurement_model
    if isinstance(model, Posed):
        optics = Optics.of(model, sorted(model.mapping))
        return type(model), *optics.origin, *optics.rotation.flat
    if isinstance(model, SiteMeasurementModel) and not model.ranged:
        return model.batch_key
    raise TypeError(
        "CompositeFeeder needs detections that carry a LineOfSight, CartesianToElevationBearing, "
        f"RightAscensionDeclination or AzimuthElevation model, not {type(model).__name__}"
    )


def _inverted(optics: Optics, seen: Array, time: datetime, distance: float) -> Array:
    """The lines (M, 3) to the points at a distance that a model's own function reports on ``seen``."""
    lines, states = seen, np.zeros((len(seen), optics.model.ndim_state))
    for _ in range(6):
        states[:, sorted(optics.model.mapping)] = optics.origin + distance * lines
        lines = lines + seen - optics.sees(states, time)
        lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    return lines


def _lines_of_sight(detections: list[Any], time: datetime) -> tuple[Array, Array, Array]:
    """The origin, lines and noise on the sky of one sensor's detections, on the axes of the state."""
    model = detections[0].measurement_model
    values = np.array([each.state_vector.ravel() for each in detections], dtype=float)
    variances = np.array([np.diag(each.measurement_model.covar()) for each in detections])
    optics = Optics.of(model, sorted(model.mapping)) if isinstance(model, Posed) else None
    across, up = optics.order if optics else (0, 1)
    sigmas = np.sqrt((variances[:, across] * np.cos(values[:, up]) ** 2 + variances[:, up]) / 2)
    if optics:
        lines = optics.lines(values)
        if overridden(model):
            lines, near = (_inverted(optics, lines, time, each) for each in (_NOMINAL_RANGE_M, _NEAR_RANGE_M))
            if not (np.linalg.norm(lines - near, axis=1) < sigmas).all():
                raise ValueError(
                    f"The angles of this {type(model).__name__} change with range, so CompositeFeeder "
                    "cannot turn them into lines from its position. MLPMHTTracker can use them."
                )
        return optics.origin, lines, sigmas
    seconds = np.full(len(values), to_seconds(time))
    sites, seen = model.sight_lines(values, seconds)
    lines, states = seen, np.zeros((len(values), 1, model.ndim_state))
    plain = stands_in(model, SiteMeasurementModel, "function", "measure")
    for _ in range(2 if model.site.refraction or model.site.aberration or not plain else 0):
        states[:, 0, list(model.mapping)] = sites[:, POSITION] + _NOMINAL_RANGE_M * lines
        measured = array_model(model).measure(states, seconds)[:, 0]
        lines = lines + seen - model.sight_lines(measured, seconds)[1]
    order = np.argsort(model.mapping)
    return sites[:, POSITION][:, order], lines[:, order], sigmas


class CompositeFeeder(DetectionFeeder):
    """Turns the angles that several sensors measure at one time into positions.

    The reader may give each sensor's scan apart, or all together. Each pair of sensors gives its own
    points, so points that share a detection are correlated. A point's model holds its covariance, and its
    metadata the ``statistic``, the ``score`` and the two ``sources``, as measured. Unequal noise in a
    detection's two angles is averaged. A telescope's point is where the object was when the light left it.
    The points of all pairs together are the paper's equation 46.

    References
    ----------
    Z. Sutton, P. Willett, T. Fair and Y. Bar-Shalom, "ML-PMH Tracking in Three Dimensions Using Cluttered
    Measurements From Multiple Two-Dimensional Sensors", Journal of Advances in Information Fusion, 2021.
    """

    gate_probability: float = Property(default=0.99, doc="The share of true pairs that is kept.")
    method: str = Property(default="ils", doc='"ils" for iterated least squares, or "shortcut".')
    max_range: float = Property(default=math.inf, doc="Points farther than this from a sensor are dropped.")
    max_distance: float = Property(default=math.inf, doc="Lines that pass this far apart give no point.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        gate = float(chi_squared_gate(self.gate_probability, 1))
        check_options(self.method, gate, self.max_range, self.max_distance)

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, set[Detection]]]:
        """Each time of the reader's, with the composite points of its scans."""
        gate = float(chi_squared_gate(self.gate_probability, 1))
        for time, scans in groupby(self.reader, key=lambda step: step[0]):
            moments: dict[datetime, dict[Any, list[Detection]]] = {}
            for _, scan in scans:
                for each in sort_detections(scan):
                    moments.setdefault(each.timestamp or time, {}).setdefault(_sensor_key(each), []).append(
                        each
                    )
            points = Scan()
            for moment, sensors in moments.items():
                points.update(self._triangulate(sensors.values(), moment, gate))
            yield time, points

    def _triangulate(self, scans: Iterable[list[Any]], time: datetime, gate: float) -> Iterator[Detection]:
        sensors = [(scan, _lines_of_sight(scan, time)) for scan in scans]
        for (first, rays), (second, others) in combinations(sensors, 2):
            found = composite_points(
                *rays, *others, gate, self.method, max_range=self.max_range, max_distance=self.max_distance
            )
            model = first[0].measurement_model
            for a, b, point, covar, statistic, score in zip(*found, composite_scores(found[-1]), strict=True):
                yield Detection(
                    point,
                    timestamp=time,
                    measurement_model=LinearGaussian(model.ndim_state, tuple(sorted(model.mapping)), covar),
                    metadata={
                        "statistic": float(statistic),
                        "score": float(score),
                        "sources": tuple(
                            tuple(map(float, each.state_vector.flat)) for each in (first[a], second[b])
                        ),
                    },
                )
