"""Initial orbit determination from pairs of attributables.

Two regions meet where one orbit explains both sightings. Trying every point of one against the other
costs too much for a crowded sky, so each pair is solved for directly.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from stonesoup_ssa.astro import (
    DAY,
    EARTH_RADIUS,
    MU_EARTH,
    POSITION,
    VELOCITY,
    from_equinoctial,
    inverse_equinoctial_jacobian,
    join_state,
    solve_lambert,
    to_equinoctial,
)
from stonesoup_ssa.models import OrbitTransitionModel, array_model
from stonesoup_ssa.numerics import Array, cholesky, gauss_newton, log_gaussian, solve_root, transform_covar
from stonesoup_ssa.tracking import element_difference, suits_elements

from ._attributables import Attributables

# From the edge of the atmosphere to the apogee of the largest default orbit.
_RANGES_M = np.geomspace(1e5, 2e8, 60)
# The eccentricities tried, each with how far the elements then depart from a straight line. Chosen.
_CIRCLES = ((0.003, 3e-5), (0.06, 2e-3))
_GATE = 40.0  # Of chi-squared. Chosen wide, since the fit that follows decides.
_MOST_REVOLUTIONS, _NEWTON_STEPS, _LONGEST_STEP = 2, 7, 0.2  # Chosen. A step is a share of the range.


def strongest(scores: Array, owners: Array, count: int) -> Array:
    """Whether each score is among its owner's ``count`` highest."""
    order = np.lexsort((-scores, owners))
    ranks = np.empty(len(order), dtype=int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    return ranks < count


def _level(attributables: Attributables, ranges: Array) -> tuple[Array, Array]:
    """At (N, M) ranges: the range rates of no radial velocity, and the excess over circular speed."""
    still = attributables.states(ranges, np.zeros_like(ranges))
    unit = attributables.lines[:, None, 1, POSITION]
    rates = -(still[..., POSITION] * still[..., VELOCITY]).sum(axis=2) / (still[..., POSITION] * unit).sum(
        axis=2
    )
    squared = ((still[..., VELOCITY] + rates[..., None] * unit) ** 2).sum(axis=2)
    return rates, squared * np.linalg.norm(still[..., POSITION], axis=2) / MU_EARTH - 1


class CircularOrbits:
    """The circular orbit in each region, for those that have one, as a Gaussian in equinoctial elements."""

    def __init__(self, attributables: Attributables) -> None:
        count = len(attributables.lines)
        excess = _level(attributables, np.tile(_RANGES_M, (count, 1)))[1]
        crossing = (excess[:, :-1] < 0) & (excess[:, 1:] >= 0)
        low, high = _RANGES_M[crossing.argmax(axis=1), None], _RANGES_M[crossing.argmax(axis=1) + 1, None]
        for _ in range(16):
            middle = (low + high) / 2
            rates, excess = _level(attributables, middle)
            low, high = np.where(excess < 0, middle, low), np.where(excess < 0, high, middle)
        states = attributables.states(middle, rates)[:, 0]
        elements = to_equinoctial(states)
        self.rows = np.flatnonzero(crossing.any(axis=1) & suits_elements(elements))
        self.states, self.elements = states[self.rows], elements[self.rows]
        # Partials of the elements by range and range rate, and the spread that the angles' noise gives them.
        inverse = inverse_equinoctial_jacobian(self.elements)
        self._partials = inverse @ attributables.range_partials(self.rows)
        self._noise = transform_covar(
            inverse, middle[self.rows, :, None] ** 2 * attributables.spreads[self.rows]
        )

    def covars(self, eccentricity: float) -> Array:
        """With range and range rate left free, and each part of the eccentricity known to this sigma."""
        follow = self._partials @ np.linalg.pinv(self._partials[:, 1:3])
        kept = np.eye(6) - follow @ np.eye(6)[1:3]
        return transform_covar(kept, self._noise) + eccentricity**2 * follow @ follow.mT


def near_circular(
    early: CircularOrbits, late: CircularOrbits, intervals: Array, model: OrbitTransitionModel, count: int
) -> tuple[Array, Array, Array]:
    """Pairs whose near-circular orbits agree, and a first state for each: each sighting's best ``count``.

    ``intervals`` has the time between every first and second sighting, or NaN if they may not be paired.
    """
    intervals = intervals[np.ix_(early.rows, late.rows)]
    normals = [np.cross(each.states[:, POSITION], each.states[:, VELOCITY]) for each in (early, late)]
    normals = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in normals]
    alike = np.abs(np.log(early.elements[:, 0, None] / late.elements[:, 0])) < 0.5
    i, j = np.nonzero(alike & (normals[0] @ normals[1].T > 0.95) & (intervals > 0))
    gaps = intervals[i, j]
    misses = element_difference(
        late.elements[j], to_equinoctial(array_model(model).propagate_roughly(early.states[i], gaps))
    )
    moves = np.tile(np.eye(6), (len(i), 1, 1))
    moves[:, 5, 0] = gaps
    # J2 makes osculating elements oscillate, and the Sun and Moon make high ones drift.
    lowness = (early.elements[i, 0] ** 2 * EARTH_RADIUS**3 / MU_EARTH) ** (2 / 3)
    perturbation = 1e-3 * lowness + 1e-4 * gaps / DAY
    best, guesses = np.full(len(i), -np.inf), np.zeros((len(i), 6))
    for eccentricity, nonlinearity in _CIRCLES:
        carried = moves @ early.covars(eccentricity)[i]
        slack = (perturbation + nonlinearity)[:, None] * np.c_[early.elements[i, 0], np.ones((len(i), 5))]
        roots = cholesky(
            carried @ moves.mT + late.covars(eccentricity)[j] + slack[..., None] ** 2 * np.eye(6)
        )
        squared, scores = log_gaussian(misses, roots)
        better = np.flatnonzero((squared < _GATE) & (scores > best))
        weighted = solve_root(
            roots[better], solve_root(roots[better], misses[better, :, None]), transposed=True
        )
        best[better] = scores[better]
        guesses[better] = early.elements[i[better]] + (carried[better].mT @ weighted)[..., 0]
    kept = np.isfinite(best) & (strongest(best, i, count) | strongest(best, j, count))
    return early.rows[i[kept]], late.rows[j[kept]], from_equinoctial(guesses[kept])


class _Transfers(NamedTuple):
    """Lambert's problem between two lines of sight, judged by the four measured rates."""

    lines: Array
    rate_sigmas: Array
    intervals: Array
    branches: Array

    def misses(self, ranges: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """For (N, M, 2) ranges: the rates' residuals (N, M, 6) in sigmas, and the first states (N, M, 6)."""
        lines, rate_sigmas, intervals, branches = (each[rows, None] for each in self)
        ends = lines[..., 0, :] + ranges[..., None] * lines[..., 1, :]
        places, speeds, units = ends[..., POSITION], ends[..., VELOCITY], lines[..., 1, POSITION]
        found = solve_lambert(
            places[:, :, 0], places[:, :, 1], intervals, pole=np.cross(places, speeds).sum(axis=2),
            revolutions=branches[..., 0], upper_branch=branches[..., 1] > 0,
        )  # fmt: skip
        extra = np.stack([found.departure, found.arrival], axis=2) - speeds
        extra -= units * (extra * units).sum(axis=3, keepdims=True)
        # Two-body motion without light time is itself good to only a few metres a second.
        misses = extra / (5 + ranges * rate_sigmas)[..., None]
        misses[~found.solved] = 1e6
        return misses.reshape(*ranges.shape[:2], 6), join_state(places[:, :, 0], found.departure)


def eccentric(
    early: Attributables,
    late: Attributables,
    first: Array,
    second: Array,
    intervals: Array,
    ranges: tuple[Array, Array],
) -> tuple[Array, Array, Array]:
    """Which of these pairs some orbit joins, and its first state. ``ranges`` are trials for each sighting."""
    branches = np.array([(0, 0), *product(range(1, _MOST_REVOLUTIONS + 1), (0, 1))])
    pair, branch = np.nonzero(intervals[:, None] > 5000 * branches[:, 0])
    first, second = first[pair], second[pair]
    rate_sigmas = [
        np.sqrt(np.trace(each.spreads[:, VELOCITY, VELOCITY], axis1=1, axis2=2)) for each in (early, late)
    ]
    lines = np.stack([early.lines[first], late.lines[second]], axis=1)
    transfers = _Transfers(
        lines, np.c_[rate_sigmas[0][first], rate_sigmas[1][second]], intervals[pair], branches[branch]
    )
    trials = np.stack(np.broadcast_arrays(ranges[0][first, :, None], ranges[1][second, None]), axis=3)
    trials = trials.reshape(len(pair), -1, 2)
    best = trials[np.arange(len(pair)), (transfers.misses(trials)[0] ** 2).sum(axis=2).argmin(axis=1)]
    perturbations = 1 + 1e-5 * np.array([[0, 0], [1, 0], [0, 1]])

    def linearise(values: Array, rows: Array) -> tuple[Array, Array]:
        """The unknowns are relative changes of the ranges, damped by a prior of unit variance."""
        misses = transfers.misses(values[:, None] * perturbations, rows)[0]
        damping = np.broadcast_to(np.eye(2), (len(rows), 2, 2))
        jacobians = np.hstack([(misses[:, 1:] - misses[:, :1]).mT / 1e-5, damping])
        return np.pad(-misses[:, 0], ((0, 0), (0, 2))), jacobians

    def move(values: Array, steps: Array) -> Array:
        return values * (1 + steps / np.maximum(1, np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP))

    best = gauss_newton(linearise, best, _NEWTON_STEPS, move=move).values
    misses, states = transfers.misses(best[:, None])
    kept = (misses[:, 0] ** 2).sum(axis=1) < _GATE
    return first[kept], second[kept], states[kept, 0]
