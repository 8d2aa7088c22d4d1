"""The targets and cameras of Sutton, Willett, Fair and Bar-Shalom's ML-PMHT (2021), and batch scoring."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import norm
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.platform import MovingPlatform
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.state import State

from stonesoup_ssa import Simulation
from stonesoup_ssa.astro import POSITION
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.sensors import Camera, ObjectPointing, RectangularFieldOfView
from stonesoup_ssa.tracking import Problem

from ._common import by_time, path, recipe, scan_times

START = datetime(2024, 1, 15, 23)
#: The step at which the paths end, which gives the paper's 70 batches. A step takes a second.
LAST = 362
MAX_SPEED = 60.0  # Chosen, a little above the spiral's 52 m/s.
#: An estimate is on track if its RMS error is under this (section V.C).
ON_TRACK_M = 200.0
_RADIUS, _TURN_RATE = 2000.0, 3 * np.pi / LAST
#: The spiral's acceleration, which is the greatest of either target.
MAX_ACCELERATION = _RADIUS * _TURN_RATE**2
_CELLS = 400  # Section V.A.
#: The recipe, and the same with the paper's search.
TRACKERS: dict[str, Any] = {"mlpmht": "mlpmht", "mlpmht-paper": partial(recipe, "mlpmht", search="paper")}


def clutter_rate(threshold: float) -> float:
    """The mean false alarms in a scan, at a normalised extraction threshold (equations 50 and 52)."""
    return float(_CELLS * norm.sf(threshold))


def detection_probability(threshold: float, snr_db: float) -> float:
    """Equation 51."""
    return float(norm.sf(threshold - 10 ** (snr_db / 10)))


def spiral(count: int) -> GroundTruthPath:
    steps = np.arange(count)
    x, y = _RADIUS * np.cos(_TURN_RATE * steps), _RADIUS * np.sin(_TURN_RATE * steps)
    rise = 2000 / LAST
    states = np.c_[x, -_TURN_RATE * y, y, _TURN_RATE * x, rise * steps, np.full(count, rise)]
    return path("spiral", states, scan_times(START, 1, count))


def accelerating(count: int) -> GroundTruthPath:
    share = np.arange(count) / LAST
    gone, speed, zero = 2000 * share**2, 4000 * share / LAST, np.zeros(count)
    return path(
        "accelerating", np.c_[1000 - gone, -speed, zero, zero, gone, speed], scan_times(START, 1, count)
    )


def observe(
    random: np.random.Generator,
    truths: Sequence[GroundTruthPath],
    steps: Sequence[int],
    clutter: float,
    detection: float,
    settings: Mapping[str, Any],
    **known: Any,
) -> Simulation:
    """One scan a second from each camera of section V.A. ``steps`` say where the third is at each."""
    model = CombinedLinearGaussianTransitionModel([ConstantVelocity(MAX_ACCELERATION**2)] * 3)

    def camera(height: float, position: list[float] | None = None) -> Camera:
        return Camera(
            position=position,
            field_of_view=RectangularFieldOfView(20, 20, pointing=ObjectPointing([0, 0, height])),
            angle_sigma_arcsec=0.25 * 3600,
            clutter_rate=clutter,
            detection_probability=detection,
            seed=random,
        )

    times = scan_times(START, 1, len(steps))
    angles = np.pi * (np.asarray(steps) / LAST - 1 / 3)
    x, y, zero, rate = 1e4 * np.cos(angles), 1e4 * np.sin(angles), np.zeros(len(times)), np.pi / LAST
    orbit = list(map(State, np.c_[x, -rate * y, y, rate * x, zero + 12000, zero], times))
    cameras = [camera(1000, [-18000, 0, 0]), camera(0, [0, 0, 60000]), camera(0)]
    platform = MovingPlatform(orbit[0], (0, 2, 4), transition_model=None, sensors=cameras[2:])
    scans = []
    for time, state in zip(times, orbit, strict=True):
        if time > START:
            platform.movement_controller.states.append(state)
        scans += [(time, each.measure(truths, timestamp=time)) for each in cameras]
    problem = Problem(
        detector=scans,
        transition_model=model,
        detection_probability=detection,
        clutter_density=clutter / np.radians(20) ** 2,
        settings={"max_speed": MAX_SPEED, **settings},
        **known,
    )
    return Simulation(truths, problem)


def batch_times(simulation: Simulation) -> list[list[datetime]]:
    times = sorted({time for time, _ in simulation.problem.detector})
    window, step = (simulation.problem.settings[name] for name in ("window", "step"))
    return [times[first : first + window] for first in range(0, len(times) - window + 1, step)]


def batches_by_end(tracker: Any) -> dict[datetime, Any] | None:
    """A tracker's batches by their last times, or None if it keeps none."""
    return {batch.timestamps[-1]: batch for batch in tracker.batches} if hasattr(tracker, "batches") else None


def batch_errors(simulation: Simulation, outcome: Any) -> Array:
    """The RMS error of each batch's nearest estimate of the one target, or infinity where it has none.

    A tracker that keeps no batches is scored on its tracks over the same times.
    """
    truth, errors = by_time(simulation.truths[0], POSITION), []
    batches = batches_by_end(outcome.tracker)
    tracks = [by_time(track, POSITION) for track in outcome.tracks] if batches is None else []
    for times in batch_times(simulation):
        if batches is not None and times[-1] in batches:
            estimates = batches[times[-1]].positions
        else:
            estimates = [[each[time] for time in times] for each in tracks if each.keys() >= set(times)]
        offsets = np.reshape(estimates, (-1, len(times), 3)) - [truth[time] for time in times]
        errors.append(np.sqrt((offsets**2).sum(axis=2).mean(axis=1)).min(initial=np.inf))
    return np.array(errors)


def hidden(name: str, values: Any) -> dict[str, float]:
    """One run's row of figures, under names that stay out of the summary."""
    return {f"_{name}_{index}": float(value) for index, value in enumerate(values)}


def table(name: str, values: Mapping[str, Array]) -> Array:
    """The rows of :func:`hidden`, one for each run."""
    return np.array([column for key, column in values.items() if key.startswith(f"_{name}_")]).T
