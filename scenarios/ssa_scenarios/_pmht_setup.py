"""The targets and cameras of Sutton, Willett, Fair and Bar-Shalom's ML-PMHT (2021), and batch scoring."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from scipy.stats import norm
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.platform import MovingPlatform
from stonesoup.tracker.base import Tracker
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.state import State

from stonesoup_ssa import Simulation, default_registry
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.sensors import Camera, ObjectPointing, RectangularFieldOfView
from stonesoup_ssa.tracking import Problem

from ._common import path

START = datetime(2024, 1, 15, 23)
#: The step at which the paths end. A step takes a second.
LAST = 362
MAX_SPEED = 60.0
_RADIUS, _TURN_RATE = 2000.0, 3 * np.pi / LAST
#: The spiral's acceleration, which is the greatest of either target.
MAX_ACCELERATION = _RADIUS * _TURN_RATE**2
_CELLS = 400


def clutter_rate(threshold: float) -> float:
    """The mean number of false alarms in a scan, at a normalised extraction threshold."""
    return float(_CELLS * norm.sf(threshold))


def detection_probability(threshold: float, snr_db: float) -> float:
    return float(norm.sf(threshold - 10 ** (snr_db / 10)))


def step_times(count: int) -> list[datetime]:
    return [START + timedelta(seconds=step) for step in range(count)]


def spiral(count: int) -> GroundTruthPath:
    steps = np.arange(count)
    x, y = _RADIUS * np.cos(_TURN_RATE * steps), _RADIUS * np.sin(_TURN_RATE * steps)
    climb = np.full(count, 2000 / LAST)
    return path(
        "spiral", np.c_[x, -_TURN_RATE * y, y, _TURN_RATE * x, climb * steps, climb], step_times(count)
    )


def accelerating(count: int) -> GroundTruthPath:
    share = np.arange(count) / LAST
    gone, speed, zero = 2000 * share**2, 4000 * share / LAST, np.zeros(count)
    return path("accelerating", np.c_[1000 - gone, -speed, zero, zero, gone, speed], step_times(count))


def observe(
    random: np.random.Generator,
    truths: Sequence[GroundTruthPath],
    steps: Sequence[int],
    clutter: float,
    detection: float,
    settings: Mapping[str, Any],
    **known: Any,
) -> Simulation:
    """One scan a second from each camera. ``steps`` say how far round its orbit the third is at each."""
    model = CombinedLinearGaussianTransitionModel([ConstantVelocity(MAX_ACCELERATION**2)] * 3)

    def camera(aim: list[float], **place: Any) -> Camera:
        return Camera(
            field_of_view=RectangularFieldOfView(20, 20, pointing=ObjectPointing(aim)),
            angle_sigma_arcsec=0.25 * 3600,
            clutter_rate=clutter,
            detection_probability=detection,
            seed=random,
            **place,
        )

    times = step_times(len(steps))
    angles = np.pi * (np.asarray(steps) / LAST - 1 / 3)
    x, y, zero, rate = 1e4 * np.cos(angles), 1e4 * np.sin(angles), np.zeros(len(times)), np.pi / LAST
    orbit = list(map(State, np.c_[x, -rate * y, y, rate * x, zero + 12000, zero], times))
    cameras = [
        camera([0, 0, 1000], position=[-18000, 0, 0]),
        camera([0, 0, 0], position=[0, 0, 60000]),
        camera([0, 0, 0]),
    ]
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


def papers_search(problem: Problem) -> Tracker:
    return default_registry().get("tracker", "mlpmht")(problem, search="paper")


def positions(states: Any) -> dict[datetime, Array]:
    """The last position that a path or track holds for each time."""
    return {each.timestamp: np.asarray(each.state_vector, dtype=float)[:6:2, 0] for each in states}


def batch_times(simulation: Simulation) -> list[list[datetime]]:
    times = sorted({time for time, _ in simulation.problem.detector})
    window, step = (simulation.problem.settings[name] for name in ("window", "step"))
    return [times[first : first + window] for first in range(0, len(times) - window + 1, step)]


def batches_by_end(tracker: Any) -> dict[datetime, Any]:
    return {batch.timestamps[-1]: batch for batch in tracker.batches}


def batch_errors(simulation: Simulation, outcome: Any) -> Array:
    """The RMS error of each batch's nearest estimate of the one target, or infinity where it has none.

    A tracker that keeps no batches is scored on its tracks over the same times.
    """
    truth, errors = positions(simulation.truths[0]), []
    batches = batches_by_end(outcome.tracker) if hasattr(outcome.tracker, "batches") else None
    tracks = [positions(track) for track in outcome.tracks] if batches is None else []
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
