"""Two small problems, and how to build a component for one from its properties."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime, timedelta
from inspect import isabstract
from itertools import product
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import SinglePointInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.base import TransitionModel
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    LinearGaussianTransitionModel,
    RandomWalk,
)
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.reader.base import DetectionReader
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from ..models import Catalogue, ElementSet, KeplerTransitionModel, RangeAzimuthElevation, Site

TimedScan = tuple[datetime, set[Detection]]
_Built = TypeVar("_Built")

_START, _STEP, _SCANS = datetime(2024, 3, 20, 12), timedelta(seconds=10), 6
# Optional properties without which a component would have nothing to work on.
_ALWAYS_GIVEN = ("measurement_model", "initial_tracks", "element_sets", "order_by_detection", "seed")


class _Replay(DetectionReader):
    scans: list = Property(doc="Pairs of a time and a list of detections.")

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[TimedScan]:
        for time, detections in self.scans:
            yield time, set(detections)


@dataclass(frozen=True)
class ExampleProblem:
    """Three targets, each detected in six scans ten seconds apart, with no clutter.

    Attributes
    ----------
    name
        ``"orbital"``, for a radar and low orbits, or ``"linear"``.
    priors
        Each target's state, ten seconds before the first scan.
    scans
        Pairs of a time and its detections, which carry their measurement model.
    parts
        Values for properties, by name, such as ``"transition_model"`` and ``"updater"``.
    """

    name: str
    priors: list[GaussianState]
    scans: list[TimedScan]
    parts: dict[str, Any]

    def build(self, cls: type[_Built], **given: Any) -> _Built:
        """An instance whose required properties, unless given, come from :attr:`parts` by name or type."""
        choices = {
            name: self._choices(cls, name, declared.cls)
            for name, declared in getattr(cls, "properties", {}).items()
            if name not in given and (_required(declared) or name in _ALWAYS_GIVEN)
        }
        failure: Exception = ValueError("no noise_covar fits")
        for values in product(*choices.values()):
            try:
                built = cls(**deepcopy(dict(zip(choices, values, strict=True))), **given)
            except ValueError as error:
                failure = error
                continue
            noise = getattr(built, "noise_covar", None) if "noise_covar" in choices else None
            if noise is None or len(noise) == getattr(built, "ndim_meas", len(noise)):
                return built
        raise failure

    def _choices(self, owner: type, name: str, declared: Any) -> list[Any]:
        if name == "noise_covar":
            return [1e-8 * np.eye(size) for size in range(1, 7)]
        options = get_args(declared) if get_origin(declared) in (Union, UnionType) else (declared,)
        kinds: tuple[Any, ...] = tuple(
            kind for kind in options if isinstance(kind, type) and issubclass(kind, Base)
        )
        if LinearGaussianTransitionModel in kinds:  # Stone Soup's combined model serves as one.
            kinds += (CombinedLinearGaussianTransitionModel,)
        if name in self.parts and (not kinds or isinstance(self.parts[name], kinds)):
            return [self.parts[name]]
        if fitting := [part for part in self.parts.values() if isinstance(part, kinds)]:
            return fitting[:1]
        # A model of some other kind would describe some other problem.
        if name not in ("transition_model", "measurement_model"):
            for kind in kinds:
                for each in (kind, *sorted(kind.subclasses, key=lambda sub: sub.__qualname__)):
                    if not isabstract(each) and (each is kind or _same_package(each, kind)):
                        return [self.build(each)]
        raise LookupError(f"nothing fits the property {name!r} of {owner.__name__}")


def _same_package(first: type, second: type) -> bool:
    return first.__module__.partition(".")[0] == second.__module__.partition(".")[0]


def _required(declared: Property) -> bool:
    return declared.default is Property.empty and declared.default_factory is Property.empty


def orbital(motion: TransitionModel | None = None, sensor: MeasurementModel | None = None) -> ExampleProblem:
    """Three made-up catalogue objects that pass over a radar."""
    site = Site("example", 2.0, 3.0, angle_sigma_arcsec=20.0, range_sigma_m=30.0)
    element_sets = [
        ElementSet(
            f"1 9000{index}U          24080.50000000  .00000000  00000-0  00000-0 0    00",
            f"2 9000{index}  5{index}.0000   0.0000 0010000   0.0000  1{2 * index}.0000 13.00000000    00",
        )
        for index in (1, 2, 3)
    ]
    covar = np.diag([100.0**2, 1.0] * 3)
    return _problem(
        "orbital",
        motion or KeplerTransitionModel(noise_density=1e-4),
        sensor or RangeAzimuthElevation(site, np.diag([30.0, 1e-4, 1e-4]) ** 2),
        [GaussianState(each.state_at(_START).state_vector, covar, _START) for each in element_sets],
        site=site,
        sites={site.name: site},
        element_set=element_sets[0],
        element_sets=element_sets,
        target=element_sets[0],
        catalogue=Catalogue(element_sets),
    )


def linear(motion: TransitionModel | None = None, sensor: MeasurementModel | None = None) -> ExampleProblem:
    """Three targets in straight lines, in a plane unless the models say otherwise."""
    size = motion.ndim_state if motion else sensor.ndim_state if sensor else 4
    axes = [ConstantVelocity(0.01)] * (size // 2) + [RandomWalk(0.01)] * (size % 2)
    rows = np.arange(size)
    means = [np.where(rows % 2, 0.1 * index, 200.0 * index + 30 * rows) for index in (1, 2, 3)]
    return _problem(
        "linear",
        motion or CombinedLinearGaussianTransitionModel(axes),
        sensor or LinearGaussian(size, tuple(range(0, size, 2)), np.eye((size + 1) // 2)),
        [GaussianState(mean, np.diag(np.where(rows % 2, 0.04, 4.0)), _START) for mean in means],
    )


def _problem(
    name: str, motion: TransitionModel, sensor: MeasurementModel, priors: list[GaussianState], **extra: Any
) -> ExampleProblem:
    motion, sensor, random = deepcopy(motion), deepcopy(sensor), np.random.default_rng(0)
    root = np.linalg.cholesky(np.asarray(sensor.covar(), dtype=float))
    scans, truths = [], priors
    for step in range(1, _SCANS + 1):
        time = _START + step * _STEP
        truths = [State(motion.function(truth, time_interval=_STEP), time) for truth in truths]
        values = [sensor.function(each, noise=root @ random.normal(size=(len(root), 1))) for each in truths]
        scans.append((time, [Detection(value, time, measurement_model=sensor) for value in values]))
    predictor, updater = ExtendedKalmanPredictor(motion), ExtendedKalmanUpdater(sensor)
    hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=5.0)
    parts = {
        "transition_model": motion,
        "measurement_model": sensor,
        "predictor": predictor,
        "updater": updater,
        "measure": Mahalanobis(),
        "hypothesiser": hypothesiser,
        "data_associator": GNNWith2DAssignment(hypothesiser),
        "initiator": SinglePointInitiator(priors[0], sensor),
        "deleter": UpdateTimeStepsDeleter(3),
        "detector": _Replay(scans),
        "prior_state": priors[0],
        "initial_tracks": [Track([prior], id=str(index)) for index, prior in enumerate(priors)],
        "ndim_state": motion.ndim_state,
        "mapping": tuple(range(0, motion.ndim_state, 2)),
        "clutter_density": 1e-6,
        "clutter_spatial_density": 1e-6,
        "detection_probability": 0.9,
        "order_by_detection": True,
        "seed": 0,
        "gate": 1000.0,
        "c": 1000.0,
        "p": 2.0,
        "probability": 0.9,
        "factors": (0.9, 0.8),
        "timestamps": [time for time, _ in scans],
        **dict.fromkeys(["azimuth_deg", "elevation_deg", "ra_deg", "dec_deg"], 20.0),
        **dict.fromkeys(["radius_deg", "width_deg", "height_deg"], 5.0),
    }
    return ExampleProblem(name, priors, [(time, set(found)) for time, found in scans], parts | extra)
