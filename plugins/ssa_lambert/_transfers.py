"""The orbits that join the measured positions of pairs of sightings."""

from typing import NamedTuple, Self

import numpy as np

from stonesoup_ssa.astro import POSITION, VELOCITY, join_state, solve_lambert
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.numerics import Array, gauss_newton

from ._sightings import Sightings

_SMALLEST_M = 1e6  # Anything less is deep inside the Earth, so a height or kilometres.
_LONGEST_STEP = 0.15  # Of a correction, as a share of the speed. Chosen.
_OBLATE_DRIFT = 3e-3  # The most by which J2 changes a period: about 3 J2.
_OBLATE_HEIGHT_M = 1e5  # About the most by which it moves the perigee of a two-body solution.


class Transfers(NamedTuple):
    """Solutions: their sightings' indices, their branches, and their states (C, 6) at the first sighting.

    A ``stretched`` one exists only a little way from the measured positions, within their noise.
    """

    first: Array
    second: Array
    revolutions: Array
    upper: Array
    stretched: Array
    states: Array

    def take(self, chosen: Array) -> Self:
        return type(self)(*(field[chosen] for field in self))


def check_orbit_model(model: object) -> None:
    """Refuse a transition model that does not move orbits."""
    if not isinstance(model, OrbitTransitionModel):
        raise TypeError(
            "transition_model must be an orbit model, such as KeplerTransitionModel, not "
            f"{type(model).__name__}"
        )


def check_perigee(lowest: float) -> None:
    """Refuse a height, or kilometres."""
    if not _SMALLEST_M <= lowest < np.inf:
        raise ValueError(
            f"min_perigee_m is {lowest}, but must be a distance in metres from the Earth's centre, such as "
            "EARTH_RADIUS + 100e3, not a height or kilometres"
        )


def norm(vectors: Array) -> Array:
    """Lengths along the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def conic(positions: Array, velocities: Array, mu: float) -> tuple[Array, Array]:
    """Eccentricities and perigee radii."""
    radii, squared = norm(positions), np.einsum("...i,...i", velocities, velocities)
    semi_latus = (radii**2 * squared - np.einsum("...i,...i", positions, velocities) ** 2) / mu
    eccentricities = np.sqrt(np.abs(1 - semi_latus * (2 / radii - squared / mu)))
    return eccentricities, semi_latus / (1 + eccentricities)


def noise_times(seen: Sightings, first: Array, second: Array, mu: float) -> Array:
    """About how long an orbit takes to cross the noise of each pair."""
    return np.hypot(seen.sigmas[first], seen.sigmas[second]) * np.sqrt(norm(seen.positions[first]) / mu)


def find_transfers(
    seen: Sightings, first: Array, second: Array, lowest: float, mu: float, perturbed: bool = False
) -> Transfers:
    """Every two-body solution that is, or within the noise could be, bound with perigee above ``lowest``."""
    intervals, radii = seen.seconds[second] - seen.seconds[first], norm(seen.positions)
    sigmas = np.hypot(seen.sigmas[first], seen.sigmas[second])
    floors = np.maximum(lowest - 6 * sigmas - perturbed * _OBLATE_HEIGHT_M, lowest / 2)
    slack = 2 * noise_times(seen, first, second, mu) + perturbed * _OBLATE_DRIFT * intervals
    axes = (np.maximum(radii[first], radii[second]) + floors) / 2
    usable = (intervals > 0) & (np.minimum(radii[first], radii[second]) > floors) & np.isfinite(axes)
    most = np.where(usable, (intervals + slack) * np.sqrt(mu / axes**3) / (2 * np.pi), 0).astype(int)
    counts = usable * (2 + 4 * most)
    pair = np.repeat(np.arange(len(first)), counts)
    place = np.arange(len(pair)) - np.repeat(np.cumsum(counts) - counts, counts)
    revolutions, prograde, upper = (place + 2) // 4, place % 2 == 0, (place % 4 < 2) & (place > 1)
    starts, ends = seen.positions[first[pair]], seen.positions[second[pair]]

    def solve(rows: Array | slice, times: Array) -> tuple[Array, Array]:
        found = solve_lambert(
            starts[rows], ends[rows], times[pair[rows]],
            revolutions=revolutions[rows], upper_branch=upper[rows], prograde=prograde[rows], mu=mu,
        )  # fmt: skip
        return found.departure, found.solved

    velocities, solved = solve(slice(None), intervals)
    stretched = ~solved
    velocities[stretched], solved[stretched] = solve(stretched, intervals + slack)
    eccentricities, perigees = conic(starts, velocities, mu)
    keep = solved & (perigees > floors[pair]) & (eccentricities < 1 + 6 * sigmas[pair] / lowest)
    states = join_state(starts, velocities)
    return Transfers(first[pair], second[pair], revolutions, upper, stretched, states).take(keep)


def linearise(
    model: OrbitTransitionModel, states: Array, starts: Array, ends: Array, roughly: bool
) -> tuple[Array, Array]:
    """Where (C, 6) states end, and the derivatives of that, by the model or by its cheap estimate."""
    if not roughly:
        return model.linearise(states, starts, ends)
    steps = np.array([0.1, 1e-4] * 3)
    points = states[:, None] + np.vstack([np.zeros(6), np.diag(steps)])
    moved = model.propagate_roughly(points.reshape(-1, 6), np.repeat(ends - starts, 7)).reshape(-1, 7, 6)
    return moved[:, 0], (moved[:, 1:] - moved[:, :1]).mT / steps


def along_sphere(origins: Array, targets: Array) -> Array:
    """The offsets of positions, as height and distance round the Earth, on the axes at ``origins``."""
    radii = norm(origins)[:, None]
    up = origins / radii
    rise = np.sum(targets * up, axis=1, keepdims=True)
    level = targets - rise * up
    reach = np.maximum(norm(level)[:, None], 1e-300)
    return (norm(targets)[:, None] - radii) * up + radii * np.arctan2(reach, rise) * level / reach


def steer(velocities: Array, changes: Array) -> Array:
    """Add changes to velocities so that turning leaves the speed, which sets the period, alone."""
    speeds, added = norm(velocities), velocities + changes
    return added * ((speeds + np.sum(changes * velocities, axis=-1) / speeds) / norm(added))[..., None]


def shoot(
    model: OrbitTransitionModel, seen: Sightings, transfers: Transfers, roughly: bool
) -> tuple[Transfers, Array, Array]:
    """Correct velocities by Newton's method until the model joins the positions.

    Returns the distinct solutions that converged, their end states and their transition matrices.
    """
    first, second, states = transfers.first, transfers.second, transfers.states.copy()
    ends, matrices = np.zeros_like(states), np.zeros((len(states), 6, 6))
    if not len(states):
        return transfers, ends, matrices
    # Chosen: a fiftieth of the second position's least standard deviation, within 5 cm and 10 m.
    tolerances = np.clip(0.02 * np.sqrt(np.linalg.eigvalsh(seen.covars)[:, :1]), 0.05, 10.0)[second]

    def compare(velocities: Array, rows: Array) -> tuple[Array, Array]:
        states[rows, VELOCITY], times = velocities, (seen.seconds[first[rows]], seen.seconds[second[rows]])
        ends[rows], matrices[rows] = linearise(model, states[rows], *times, roughly)
        misses = along_sphere(ends[rows, POSITION], seen.positions[second[rows]])
        return misses / tolerances[rows], matrices[rows, POSITION, VELOCITY] / tolerances[rows, None]

    def move(velocities: Array, steps: Array) -> Array:
        longest = _LONGEST_STEP * norm(velocities)
        return steer(velocities, steps * (longest / np.maximum(norm(steps), longest))[:, None])

    fit = gauss_newton(compare, states[:, VELOCITY], 15 if roughly else 8, 1.0, move)
    kept = np.flatnonzero(fit.converged)
    kept = kept[np.lexsort((states[kept, 1], second[kept], first[kept]))]
    fresh = np.ones(len(kept), dtype=bool)
    fresh[1:] = (np.diff(first[kept]) != 0) | (np.diff(second[kept]) != 0)
    fresh[1:] |= norm(np.diff(states[kept, VELOCITY], axis=0)) > 1.0
    kept = kept[fresh]
    corrected = transfers._replace(states=states, stretched=np.zeros(len(states), dtype=bool))
    return corrected.take(kept), ends[kept], matrices[kept]
