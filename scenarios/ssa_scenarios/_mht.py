"""The two experiments of Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for
Multiple Space Object Tracking"."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import cos, sin
from typing import Any

import numpy as np
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.tracker.base import Tracker
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Clutter, Detection, TrueDetection
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.astro import POSITION
from stonesoup_ssa.metrics import OSPA, AssociationAccuracy, CardinalityError, Consistency
from stonesoup_ssa.models import KeplerTransitionModel
from stonesoup_ssa.numerics import wrap
from stonesoup_ssa.sensors import OrbitalTruth, OrbitPopulation, Scan
from stonesoup_ssa.studies import Outcome
from stonesoup_ssa.tracking import Problem, Recipe

from ._common import priors, scan_times
from ._mht_trackers import TRACKERS, hypothesis_counts

_START = datetime(2019, 1, 1)
_POSITION_SIGMA_M, _RANGE_SIGMA_M = 1000.0, 100.0
#: Clutter is uniform in elevation, bearing and range, over every radius that the drawn orbits reach.
_CLUTTER_BOX = np.array([[-np.pi / 2, -np.pi, 6.7e6], [np.pi / 2, np.pi, 8.0e6]])
_OSPA_CUTOFF_M = 500e3  # Chosen.


class _CentralRadar(CartesianToElevationBearingRange):
    """Equations 4.22 to 4.24. Sigma points get plain floats, with bearings that do not jump within one
    call, because Stone Soup's angle types would take nine tenths of a run."""

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> StateVectors:
        if noise is not False or state.state_vector.shape[1] == 1:
            return super().function(state, noise, **kwargs)
        x, y, z = np.asarray(state.state_vector, dtype=float)[POSITION]
        level, bearing = np.hypot(x, y), np.arctan2(y, x)
        bearing = bearing[0] + wrap(bearing - bearing[0])
        return np.array([np.arctan2(z, level), bearing, np.hypot(level, z)]).view(StateVectors)

    def inverse_function(self, detection: State, **kwargs: Any) -> StateVector:
        elevation, bearing, distance = map(float, detection.state_vector.flat)
        level = distance * cos(elevation)
        return StateVector([level * cos(bearing), 0, level * sin(bearing), 0, distance * sin(elevation), 0])


@dataclass(frozen=True)
class MHTKnown(Scenario):
    """Ten known low orbits, of which a radar at the Earth's centre sees a few at each scan."""

    known: int = 10
    unknown: int = 0
    scans: int = 12
    interval_s: float = 1050.0
    detections: tuple[int, int] = (5, 7)
    velocity_sigma_m_s: float = 100.0
    angle_sigma_deg: float = 0.02
    clutter_rate: float = 0.0

    default_runs = 30

    def __post_init__(self) -> None:
        if not 0 <= self.detections[0] <= self.detections[1] <= self.known + self.unknown:
            raise ValueError(
                f"detections must be (fewest, most) in a scan, of the {self.known + self.unknown} objects, "
                f"not {self.detections}"
            )

    @property
    def description(self) -> str:
        noise = f" Angle noise is {self.angle_sigma_deg:.3g} degrees"
        return super().description + noise + (", with clutter." if self.clutter_rate else ".")

    def simulate(self, random: np.random.Generator) -> Simulation:
        motion, count = KeplerTransitionModel(noise_density=0), self.known + self.unknown
        times = scan_times(_START, self.interval_s, self.scans + 1)[1:]
        names = [f"known-{number + 1}" for number in range(self.known)]
        means = OrbitPopulation((6.9e6, 7.8e6), (0.0, 0.02)).draw(count, random)
        sigmas = np.array([_POSITION_SIGMA_M, self.velocity_sigma_m_s] * 3)
        truths = OrbitalTruth.from_states(
            np.vstack([random.normal(means[: self.known], sigmas), means[self.known :]]),
            times,
            ids=names + [f"unknown-{number + 1}" for number in range(self.unknown)],
            epochs=_START,
            transition_model=motion,
        ).paths()
        noise = np.array([*np.radians([self.angle_sigma_deg] * 2), _RANGE_SIGMA_M])
        radar = _CentralRadar(6, (0, 2, 4), np.diag(noise**2))
        scans = []
        for step, time in enumerate(times):
            scan: list[Detection] = []
            for index in random.choice(count, random.integers(*self.detections, endpoint=True), False):
                values = np.asarray(radar.function(truths[index][step]), dtype=float)[:, 0]
                vector = _vector(*random.normal(values, noise))
                scan.append(TrueDetection(vector, truths[index], time, radar))
            clutter = random.uniform(_CLUTTER_BOX[0], _CLUTTER_BOX[1], (random.poisson(self.clutter_rate), 3))
            scan += [Clutter(_vector(*values), time, radar) for values in clutter]
            scans.append((time, Scan(scan)))
        problem = Problem(
            detector=scans,
            transition_model=motion,
            priors=priors(names, means, sigmas, _START),
            measurement_model=radar,
            clutter_density=self.clutter_rate / float(np.ptp(_CLUTTER_BOX, axis=0).prod()),
            detection_probability=sum(self.detections) / 2 / count,
            settings={"births": self.unknown > 0},
        )
        return Simulation(truths, problem)

    def trackers(self) -> Mapping[str, Recipe | str]:
        return TRACKERS

    def metrics(self) -> Sequence[MetricGenerator]:
        return [
            AssociationAccuracy(),
            Consistency(),
            OSPA(_OSPA_CUTOFF_M, 1, tracks_key="reported"),
            CardinalityError(tracks_key="reported"),
        ]

    def measure_scan(self, tracker: Tracker) -> Mapping[str, float]:
        """The hypotheses that rival each cluster's best, and the global ones that the clusters make."""
        if (counts := hypothesis_counts(tracker)) is None:
            return {}
        return {
            "rival_hypotheses": sum(counts) - len(counts),
            "log10_global_hypotheses": float(np.log10(counts).sum()),
        }

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        """An unknown object is found if a new track has three or more of its detections, which are most
        of the track's own. Any other new track is an extra."""
        origins = {
            _key(each): each.groundtruth_path.id
            for _, scan in simulation.problem.detector
            for each in scan
            if isinstance(each, TrueDetection)
        }
        known = simulation.problem.priors
        started = [track for track in outcome.tracks if track.id not in known]
        found: dict[str, list[Track]] = {}
        for track in started:
            counts = Counter(origins.get(_key(each)) for each in map(_associated, track) if each)
            for name, count in counts.items():
                if name is not None and name not in known and count >= 3 and 2 * count > counts.total():
                    found.setdefault(name, []).append(track)
        figures = {"extra_tracks": float(len(started) - len(found))}
        if not self.unknown:
            return figures
        numbers = {time: number for number, (time, _) in enumerate(simulation.problem.detector, 1)}
        tracks = [track for each in found.values() for track in each]
        first = min((numbers[time] for time in _reports(tracks, outcome.reported)), default=np.nan)
        detected = [
            sorted(numbers[time] for (time, _), origin in origins.items() if origin == name)
            for name in set(origins.values()) - set(known)
        ]
        earliest = min((each[1] for each in detected if len(each) > 1), default=np.nan)
        return figures | {
            "new_objects_found": len(found) / self.unknown,
            "first_new_object_scan": first,
            "first_new_object_delay_scans": first - earliest,
        }


@dataclass(frozen=True)
class MHTBirths(MHTKnown):
    """Ten known low orbits and two unknown ones, seen a few at a time by a radar at the Earth's centre."""

    unknown: int = 2
    scans: int = 20
    interval_s: float = 1000.0
    detections: tuple[int, int] = (4, 6)
    velocity_sigma_m_s: float = 10.0

    default_runs = 100


def _vector(elevation: float, bearing: float, distance: float) -> StateVector:
    """Noise can carry a direction over the pole, where its bearing turns by half a circle."""
    bearing += np.pi * (abs(elevation) > np.pi / 2)
    return StateVector([Elevation(elevation), Bearing(bearing), distance])


def _reports(tracks: Sequence[Track], reported: Sequence[Track]) -> list[datetime]:
    """The times at which the tracker reported one of these tracks in a state that it never took back."""
    kept = {(track.id, state.timestamp, *state.state_vector.flat) for track in tracks for state in track}
    return [
        state.timestamp
        for track in reported
        for state in track.states
        if (track.id, state.timestamp, *state.state_vector.flat) in kept
    ]


def _key(detection: Detection) -> tuple[datetime, float]:
    return detection.timestamp, float(detection.state_vector[2, 0])


def _associated(state: Any) -> Detection | None:
    """The detection that a state took: for JPDA, the most probable."""
    hypothesis = getattr(state, "hypothesis", None)
    if isinstance(hypothesis, Sequence):
        hypothesis = max(hypothesis, key=lambda each: each.probability)
    return hypothesis.measurement if hypothesis else None
