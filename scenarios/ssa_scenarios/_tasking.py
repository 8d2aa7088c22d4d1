"""One narrow-field telescope, pointed by a sensor manager or by a fixed schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.sensormanager import BruteForceSensorManager
from stonesoup.sensormanager.reward import UncertaintyRewardFunction
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.base import Tracker
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.astro import POSITION, to_seconds
from stonesoup_ssa.metrics import Consistency
from stonesoup_ssa.models import KeplerTransitionModel, Site
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.sensors import (
    GroundPointing,
    ObjectPointing,
    OrbitalTruth,
    Pointing,
    RectangularFieldOfView,
    Scan,
    Telescope,
)
from stonesoup_ssa.studies import Outcome
from stonesoup_ssa.tracking import Problem, Recipe, ScanTracker

from ._common import geostationary, priors, recipe, scan_times

_START = datetime(2024, 1, 15, 21)
_SITE = Site("telescope", 28.3, -16.5, 2400.0, angle_sigma_arcsec=1.0)
_OVERLAP = 0.1  # The share of a field that the sweep's next one covers again. Chosen.

#: Gives the telescope's actions for a time, from the tracks alone.
_Policy = Callable[[set[Track], datetime], Sequence[Any]]


class _TaskedTracker(ScanTracker):
    """Points the telescope, and only then passes on the part of the sky that falls in its field."""

    tracker: Tracker = Property(doc="Takes the detections in the field.")
    telescope: Telescope = Property(doc="The telescope to point.")
    policy: _Policy = Property(doc="Chooses where.")

    @property
    def tracks(self) -> set[Track]:
        return self.tracker.tracks

    def update_tracker(self, time: datetime, detections: set[Detection]) -> tuple[datetime, set[Track]]:
        telescope, sky = self.telescope, list(detections)
        telescope.add_actions(self.policy(self.tracks, time))
        telescope.act(time)
        values = np.array([each.state_vector for each in sky], dtype=float).reshape(-1, 2)
        sites, lines = telescope.measurement_model.sight_lines(values, np.full(len(sky), to_seconds(time)))
        sites[:, POSITION] += 4e7 * lines  # Any range will do: the field of view depends on direction alone.
        seen = [each for each, inside in zip(sky, telescope.in_view(sites, time), strict=True) if inside]
        return self.tracker.update_tracker(time, Scan(seen, telescope))


def _managed(telescope: Telescope, tracks: Sequence[Track], problem: Problem) -> _Policy:
    """Stone Soup's own manager and reward, choosing among the tracks' predicted positions."""
    telescope.pointings = [ObjectPointing(track, problem.transition_model) for track in tracks]
    reward = UncertaintyRewardFunction(
        ExtendedKalmanPredictor(problem.transition_model), ExtendedKalmanUpdater()
    )
    manager = BruteForceSensorManager({telescope}, reward_function=reward)
    return lambda tracks, time: manager.choose_actions(tracks, time)[0][telescope]


def _schedule(telescope: Telescope, pointings: Sequence[Pointing]) -> _Policy:
    turns = cycle(pointings)

    def policy(tracks: set[Track], time: datetime) -> Sequence[Any]:
        (generator,) = telescope.actions(time)
        return [generator.action_from_value(next(turns))]

    return policy


def _in_turn(telescope: Telescope, tracks: Sequence[Track], problem: Problem) -> _Policy:
    """Each track's predicted position, from west to east."""
    return _schedule(telescope, [ObjectPointing(track, problem.transition_model) for track in tracks])


class _BeltPointing(GroundPointing):
    """Fixed to the ground, with north at the top so that the field lies along the belt."""

    def axes(self, sensor: Any, timestamp: datetime) -> Array:
        centre = super().axes(sensor, timestamp)[0]
        left = np.cross([0.0, 0.0, 1.0], centre) / math.hypot(centre[0], centre[1])
        return np.array([centre, left, np.cross(centre, left)])


@dataclass(frozen=True)
class GeoTasking(Scenario):
    """Known GEO objects and one narrow-field telescope, under a sensor manager or a fixed sweep.

    A run draws what the telescope would detect in every direction, so that all policies meet the same
    misses and noise. Each is shown only what falls in the field that it has already chosen. An object is
    *held* if its track ends within ``held_within_m`` of it.
    """

    objects: int = 20
    arc_deg: float = 60.0
    field_deg: float = 2.0
    looks: int = 72
    interval_s: float = 300.0
    position_sigma_m: float = 10_000.0
    velocity_sigma_m_s: float = 1.0
    detection_probability: float = 0.9
    held_within_m: float = 5000.0

    def simulate(self, random: np.random.Generator) -> Simulation:
        longitudes = _SITE.longitude_deg + self.arc_deg * np.sort(random.uniform(-0.5, 0.5, self.objects))
        means = np.array([geostationary(each, _START) for each in np.radians(longitudes)])
        sigmas = np.array([self.position_sigma_m, self.velocity_sigma_m_s] * 3)
        times = scan_times(_START, self.interval_s, self.looks + 1)[1:]
        truth = OrbitalTruth.from_states(
            random.normal(means, sigmas), times, epochs=_START, process_noise=True, seed=random
        )
        sky = Telescope(_SITE, detection_probability=self.detection_probability, seed=random)
        return Simulation.record(
            PlatformDetectionSimulator(truth, [sky.platform()]),
            transition_model=KeplerTransitionModel(),
            priors=priors(truth.ids, means, sigmas, _START),
        )

    def trackers(self) -> Mapping[str, Recipe]:
        policies = {"sweep": self._sweep, "in-turn": _in_turn, "managed": _managed}
        return {name: partial(self._tasked, policy) for name, policy in policies.items()}

    def metrics(self) -> Sequence[MetricGenerator]:
        return [Consistency()]

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        ends = {path.id: path.state_vector[POSITION] for path in simulation.truths}
        errors = np.array(
            [np.linalg.norm(each.state_vector[POSITION] - ends[each.id]) for each in outcome.tracks]
        )
        looks = [sum(isinstance(state, Update) for state in track) for track in outcome.tracks]
        return {
            "objects_seen": float(np.count_nonzero(looks)),
            "detections": float(sum(looks)),
            "held": float((errors < self.held_within_m).sum()),
            "final_position_rmse": float(np.sqrt(np.mean(errors**2))),
        }

    def _tasked(self, policy: Callable[..., _Policy], problem: Problem) -> Tracker:
        telescope = Telescope(
            _SITE,
            field_of_view=RectangularFieldOfView(self.field_deg, self.field_deg),
            detection_probability=self.detection_probability,
            seed=0,
        )
        telescope.act(_START)
        tracker = recipe("gnn", problem)
        tracks = {track.id: track for track in tracker.tracks}
        chooser = policy(telescope, [tracks[name] for name in problem.priors], problem)
        return _TaskedTracker(problem.detector, tracker, telescope, chooser)

    def _sweep(self, telescope: Telescope, tracks: Sequence[Track], problem: Problem) -> _Policy:
        """Fields side by side along the belt, from the westernmost prior to the easternmost and again."""
        means = np.array([track.state_vector[:, 0] for track in tracks], dtype=float)
        angles = np.unwrap(np.arctan2(means[:, 2], means[:, 0]))
        greenwich = geostationary(0.0, _START)
        belt = np.linspace(angles[0], angles[-1], 200) - math.atan2(greenwich[2], greenwich[0])
        lines = telescope.lines_of_sight(np.array([geostationary(each, _START) for each in belt]), _START)
        along = np.append(0.0, np.linalg.norm(np.diff(lines, axis=0), axis=1).cumsum())
        step = math.radians(self.field_deg) * (1 - _OVERLAP)
        count = max(math.ceil(along[-1] / step), 1)
        centres = along[-1] / 2 + step * (np.arange(count) - (count - 1) / 2)
        east, north, up = (np.interp(centres, along, row) for row in telescope.horizon_axes(_START) @ lines.T)
        fields = np.degrees([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))])
        return _schedule(telescope, [_BeltPointing(*each) for each in fields.T.tolist()])
