"""What the experiments of Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of
Detection", have in common: sites, orbits, noise, the filter's settings and the metrics."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.tracker.base import Tracker
from stonesoup.types.groundtruth import GroundTruthPath

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.metrics import OSPA, CardinalityError
from stonesoup_ssa.models import KeplerTransitionModel, Site, stack_vectors
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.sensors import OrbitalTruth, Pointing, RectangularFieldOfView, StarPointing, Telescope
from stonesoup_ssa.studies import Outcome
from stonesoup_ssa.tracking import Problem

from ._common import build, recipe, scan_times

# Sections 7.1 and 7.2, but for the noise, which the thesis leaves open.
STEP, SCANS = timedelta(minutes=1), 300
CLUTTER_RATE, SURVIVAL = 4.0, 0.99
ANGLE_SIGMA_ARCSEC, RATE_SIGMA_ARCSEC_S = 2.0, 0.05
OSPA_CUTOFF_M = 10_000e3  # Section 6.5.
#: The largest sigmas of a birth component, in range (m) and range rate (m/s): sections 7.2 and 7.4.
GEO_BIRTH, LEO_BIRTH = (2750e3, 1200.0), (200e3, 500.0)

#: The site of sections 7.1.2 to 7.4, and the date on which the objects cross its field as stated.
SITE = Site("pacific", -7.15, -91.44, angle_sigma_arcsec=ANGLE_SIGMA_ARCSEC)
START = datetime(2018, 10, 27, 0, 41)
#: Figure 7.8, in metres and radians: a, e, inclination, node, argument of perigee, true anomaly.
FIELD_ELEMENTS = (
    (42164.455e3, 0.00027, 0.14278, 0.80659, 4.50221, 0.18799),
    (42675.265e3, 0.00178, 0.22682, 0.24389, 4.53186, 1.01972),
)
FIELD_BIRTHS = (0, 80)


class _Outwards(Pointing):
    """Equations 5.17 and 5.18: at the site's own geocentric right ascension and declination."""

    def axes(self, sensor: Any, timestamp: datetime) -> Array:
        x, y, z = sensor.position_at(timestamp)
        angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return StarPointing(*angles).axes(sensor, timestamp)


def truths(
    elements: Sequence[Sequence[float]], start: datetime, scans: int, **steps: Sequence[int | None]
) -> tuple[list[GroundTruthPath], list[datetime]]:
    """Two-body paths, whose elements hold at their births, and the time of each scan.

    ``births`` and ``deaths`` may be given, in steps.
    """
    times = scan_times(start, STEP.total_seconds(), scans)
    events: Any = {
        name: [None if at is None else start + at * STEP for at in each] for name, each in steps.items()
    }
    return OrbitalTruth.from_elements(elements, times, **events).paths(), times


def field_truths(count: int, scans: int) -> tuple[list[GroundTruthPath], list[datetime]]:
    """The objects that cross the field in section 7.1.2."""
    return truths(FIELD_ELEMENTS[:count], START, scans, births=FIELD_BIRTHS[:count])


def telescope(detection_probability: Any, random: np.random.Generator, **changes: Any) -> Telescope:
    """The telescope of section 7.1.2, with four degrees square overhead, unless changed."""
    settings = {
        "site": SITE,
        "field_of_view": RectangularFieldOfView(4.0, 4.0, _Outwards()),
        "clutter_rate": CLUTTER_RATE,
        "rates": True,
        "rate_sigma_arcsec_s": RATE_SIGMA_ARCSEC_S,
    }
    return Telescope(detection_probability=detection_probability, seed=random, **settings | changes)


def observe(
    sensor: Telescope,
    paths: Sequence[GroundTruthPath],
    timestamps: Sequence[datetime],
    birth: tuple[float, float] = GEO_BIRTH,
    limits: Mapping[str, float] | None = None,
    **filtering: Any,
) -> Simulation:
    """Scan the paths. ``limits`` constrain births, and ``filtering`` overrides every ``phd`` recipe."""
    sigmas = {"range_sigma_m": birth[0], "range_rate_sigma_m_s": birth[1]}
    model = build("AdmissibleRegionBirth", max_components=None, **sigmas, **limits or {})
    problem = Problem(
        detector=[(time, sensor.measure(paths, timestamp=time)) for time in timestamps],
        transition_model=KeplerTransitionModel(noise_density=0),
        settings={"phd": {"birth": model, "prob_survival": SURVIVAL, **filtering}},
    )
    return Simulation(paths, problem)


def paper(problem: Problem, **overrides: Any) -> Tracker:
    """The thesis's filter: births of weight 1, and an estimate for each component above 0.5.

    It knows of the field of view only through a probability of detection that depends on the state.
    """
    tracker = recipe("phd", problem, birth_rate=None, weight_threshold=0.5, **overrides)
    model = tracker.updater.detection_probability
    if model is None:
        model = next(iter(problem.detector))[1].sensor.detection_probability  # type: ignore[attr-defined]
    tracker.updater.within_view = callable(model)
    return tracker


class Experiment(Scenario):
    """Scores what was reported at each scan, by OSPA and the error in the count."""

    def __post_init__(self) -> None:
        if (targets := getattr(self, "targets", 1)) not in (1, 2):
            raise ValueError(f"targets must be 1 or 2, not {targets}")

    def metrics(self) -> Sequence[MetricGenerator]:
        return [OSPA(OSPA_CUTOFF_M, 1, tracks_key="reported"), CardinalityError(tracks_key="reported")]


def in_view_figures(simulation: Simulation, outcome: Outcome) -> dict[str, float]:
    """The error in the count of objects inside the field, which is the count that the thesis plots."""
    scans: Any = simulation.problem.detector
    excess: Counter[datetime] = Counter()
    for paths, sign in (outcome.reported, 1), (simulation.truths, -1):
        by_time: dict[datetime, list[Any]] = {}
        for path in paths:
            for state in path.states:
                by_time.setdefault(state.timestamp, []).append(state)
        for time, scan in scans:
            if time in by_time:
                excess[time] += sign * int(scan.sensor.in_view(stack_vectors(by_time[time]), time).sum())
    counts = np.array([excess[time] for time, _ in scans])
    return {"in_view_cardinality_error": np.abs(counts).mean(), "in_view_cardinality_bias": counts.mean()}
