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

from stonesoup_ssa import Simulation, default_registry
from stonesoup_ssa.metrics import OSPA, CardinalityError
from stonesoup_ssa.models import KeplerTransitionModel, Site, stack_vectors
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.sensors import OrbitalTruth, Pointing, RectangularFieldOfView, StarPointing, Telescope
from stonesoup_ssa.studies import Outcome
from stonesoup_ssa.tracking import Problem

STEP, SCANS = timedelta(minutes=1), 300
CLUTTER_RATE, SURVIVAL = 4.0, 0.99
ANGLE_SIGMA_ARCSEC, RATE_SIGMA_ARCSEC_S = 2.0, 0.05
OSPA_CUTOFF_M = 10_000e3
#: The largest sigmas of a birth component, in range (m) and range rate (m/s).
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
        return StarPointing(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])).axes(
            sensor, timestamp
        )


def times(start: datetime = START, scans: int = SCANS) -> list[datetime]:
    """The time of each scan."""
    return [start + step * STEP for step in range(scans)]


def truths(
    elements: Sequence[Sequence[float]],
    timestamps: Sequence[datetime],
    births: Sequence[int] | None = None,
    deaths: Sequence[int | None] | None = None,
    metadata: Sequence[Mapping[str, Any]] | None = None,
) -> list[GroundTruthPath]:
    """Two-body paths, whose elements hold at their births. Births and deaths are in steps."""
    born, dead = (
        None if steps is None else [None if step is None else timestamps[0] + step * STEP for step in steps]
        for steps in (births, deaths)
    )
    return OrbitalTruth.from_elements(
        elements, timestamps, births=born, deaths=dead, metadata=metadata
    ).paths()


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
    **filtering: Any,
) -> Simulation:
    """Scan the paths at each time. ``filtering`` overrides settings of every ``phd`` recipe."""
    model = default_registry().get("component", "AdmissibleRegionBirth")(
        range_sigma_m=birth[0], range_rate_sigma_m_s=birth[1], max_components=None
    )
    problem = Problem(
        detector=[(time, sensor.measure(paths, timestamp=time)) for time in timestamps],
        transition_model=KeplerTransitionModel(noise_density=0),
        settings={"phd": {"birth": model, "prob_survival": SURVIVAL, **filtering}},
    )
    return Simulation(paths, problem)


def phd(problem: Problem, **overrides: Any) -> Tracker:
    """The registered recipe. ``detection_probability=`` replaces the sensor's model."""
    return default_registry().get("tracker", "phd")(problem, **overrides)


def paper(problem: Problem, **overrides: Any) -> Tracker:
    """The thesis's filter: births of weight 1, and an estimate for each component above 0.5.

    It knows of the field of view only through a probability of detection that depends on the state.
    """
    tracker = phd(problem, birth_rate=None, weight_threshold=0.5, **overrides)
    model = tracker.updater.detection_probability
    if model is None:
        model = next(iter(problem.detector))[1].sensor.detection_probability  # type: ignore[attr-defined]
    tracker.updater.within_view = callable(model)
    return tracker


def metrics() -> list[MetricGenerator]:
    """OSPA and the error in the count, of what was reported at each scan."""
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
