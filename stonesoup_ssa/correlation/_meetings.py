"""Find a time and place at which orbits meet."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._kernel import Array
from ..astro import MU_EARTH, POSITION, VELOCITY, orbit_axes
from ..models import OrbitTransitionModel
from ..numerics import chi_squared_gate, transform_covar

#: The squared distance within which a position agrees with the place of a meeting.
GATE = float(chi_squared_gate(0.99999, 3))
_STEP = 0.13  # Radians of the quickest orbit between the times searched.
_STEPS = 24  # The steps of rough motion between integrated states.
# Objects that pass at a relative speed v are usually v / n apart or more, for a mean motion n. A pair is
# close within this share of that, which is three times what half a step can leave.
_CLOSE = 0.2
_NEIGHBOURS, _SEEDS = 8, 4


class Meeting(NamedTuple):
    """Where and when N orbits meet: ``delay`` seconds after their states, by linear motion.

    ``place`` is where that point was at the states' time. ``evidence`` is the log likelihood
    ratio of each orbit's passing through it against its passing by chance, and -inf for one that misses.
    """

    delay: float
    delay_sigma: float
    place: Array
    place_covar: Array
    evidence: Array


def close_approaches(
    states: Array, seconds: Array, reach: float, max_speed: float, least: int, model: OrbitTransitionModel
) -> list[tuple[float, Array]]:
    """Times, up to ``reach`` before their states, at which at least ``least`` orbits crowd together.

    Each comes with the orbits' indices, and the largest crowds come first. The work is a tree of the N
    positions for each step, so it grows as N log N.
    """
    step = _STEP / _rate(states[:, POSITION]).max()
    states, at, time, found = states.copy(), seconds.copy(), seconds.max(), []
    while len(left := np.flatnonzero((seconds - reach < time) & np.isfinite(states).all(axis=1))) >= least:
        time = min(time, np.sort(seconds[left])[-least])
        times = time - step * np.arange(_STEPS)
        own = left[seconds[left] >= times[-1]]
        middle = np.full(len(own), times[_STEPS // 2])
        states[own], at[own] = model.propagate(states[own, None], at[own], middle)[:, 0], middle
        for now in times:
            here = own[(seconds[own] >= now) & np.isfinite(states[own]).all(axis=1)]
            if len(here) >= least:
                crowd = _crowd(model.propagate_roughly(states[here], now - at[here]), max_speed, least)
                found += [(float(now), here[crowd])] if len(crowd) >= least else []
        time -= step * _STEPS
    return sorted(found, key=lambda each: -len(each[1]))


def _crowd(states: Array, max_speed: float, least: int) -> Array:
    """The most orbits that are close to any one of those that have the most close neighbours."""
    positions, velocities = states[:, POSITION], states[:, VELOCITY]
    rates = _rate(positions)

    def close(first: Array, second: Array) -> Array:
        speeds = np.linalg.norm(velocities[first] - velocities[second], axis=-1)
        gaps = np.linalg.norm(positions[first] - positions[second], axis=-1)
        return np.asarray((gaps * rates[first] <= _CLOSE * speeds) & (speeds < max_speed))

    everyone, radius = np.arange(len(states)), _CLOSE * max_speed / rates.min()
    gaps, nearest = cKDTree(positions).query(positions, _NEIGHBOURS, distance_upper_bound=radius)
    company = np.flatnonzero(np.isfinite(gaps[:, min(least, _NEIGHBOURS) - 1]))
    if not len(company):
        return company
    votes = (close(company[:, None], nearest[company] % len(states)) & np.isfinite(gaps[company])).sum(axis=1)
    if votes.max() < min(least, 3):  # Each orbit is its own neighbour.
        return company[:0]
    crowds = close(company[np.lexsort((gaps[company, -1], -votes))[:_SEEDS], None], everyone)
    return np.flatnonzero(crowds[crowds.sum(axis=1).argmax()])


def meet(states: Array, state_covars: Array, seeds: Array, max_speed: float) -> Meeting:
    """The robust least-squares meeting of N states with their covariances, starting from some of them."""
    covars = state_covars[:, POSITION, POSITION]
    velocity, origin = np.median(states[seeds][:, VELOCITY], axis=0), np.median(states[seeds][:, POSITION], 0)
    offsets, kicks = states[:, POSITION] - origin, states[:, VELOCITY] - velocity
    design = np.concatenate([np.broadcast_to(np.eye(3), covars.shape), -kicks[..., None]], axis=2)
    near, solution = np.linalg.norm(kicks, axis=1) < max_speed, np.zeros(4)
    rate = float(_rate(origin))
    # The errors start as wide as the crowd and shrink to their own size, so outliers fall away in turn.
    width = np.median(np.linalg.norm(offsets[seeds], axis=1))
    for blur in [*width * 0.6 ** np.arange(16), 0.0, 0.0, 0.0]:
        inverses = np.linalg.inv(covars + blur**2 * np.eye(3))
        misses = offsets - design @ solution
        weights = near / (1 + np.vecdot(misses, np.vecdot(inverses, misses[:, None])) / 8) ** 2
        weighted = design.mT @ inverses * weights[:, None, None]
        spread = np.linalg.inv((weighted @ design).sum(axis=0) + np.diag([1e-14] * 3 + [rate**2]))
        solution = spread @ np.vecdot(weighted, offsets[:, None]).sum(axis=0)
    misses = offsets - design @ solution
    covars = covars + transform_covar(design, spread)
    pulls = np.linalg.solve(covars, misses[..., None])
    squared = np.vecdot(misses, pulls[..., 0])
    # An error along the track turns the velocity too, which must not pass for relative motion.
    kicks = states[:, VELOCITY] - (state_covars[:, VELOCITY, POSITION] @ pulls)[..., 0]
    kicks -= np.median(kicks[agreed], axis=0) if (agreed := near & (squared < GATE)).any() else velocity
    # By chance, an orbit would miss by the size of its relative motion, in the plane and across it.
    axes = orbit_axes(np.stack([origin, velocity], axis=1).reshape(1, 6))[0]
    sizes = (kicks @ axes.T / rate) ** 2 @ np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]])
    chance = covars + axes.T @ (sizes[..., None] * axes)
    evidence = (np.linalg.slogdet(chance)[1] - np.linalg.slogdet(covars)[1] - squared) / 2
    evidence[~agreed] = -np.inf
    place = origin + solution[:3]
    return Meeting(solution[3], np.sqrt(spread[3, 3]), place, spread[:3, :3], evidence)


def _rate(positions: Array) -> Array:
    """The mean motion of a circular orbit through each position."""
    return np.asarray(np.sqrt(MU_EARTH / np.linalg.norm(positions, axis=-1) ** 3))
