"""Cheap first orbits for pairs of angles-and-rates sightings.

Two regions meet where one orbit explains both sightings. Trying every point of one against the other
costs too much for a crowded sky, so each pair is solved for directly.
"""

from itertools import product
from typing import Any

import numpy as np

from stonesoup_ssa.astro import (
    DAY,
    EARTH_RADIUS,
    MU_EARTH,
    equinoctial_jacobian,
    from_equinoctial,
    solve_lambert,
    to_equinoctial,
)
from stonesoup_ssa.models import OrbitTransitionModel, array_model
from stonesoup_ssa.numerics import Array, cholesky, log_gaussian, solve_root, transform_covar
from stonesoup_ssa.tracking import element_difference, suits_elements

from ._sights import Sights

_RANGES_M = np.geomspace(1e5, 2e8, 60)
# The eccentricities tried, each with how far the elements then stray from a straight line.
_CIRCLES = ((0.003, 3e-5), (0.06, 2e-3))
_GATE = 40.0
_MOST_REVOLUTIONS, _NEWTON_STEPS = 2, 7


def strongest(scores: Array, owners: Array, count: int) -> Array:
    """Whether each score is among its owner's ``count`` highest."""
    order = np.lexsort((-scores, owners))
    ranks = np.empty(len(order), dtype=int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    return ranks < count


def _level(sights: Sights, ranges: Array) -> tuple[Array, Array]:
    """At (N, M) ranges: the range rates that neither climb nor sink, and the excess over circular speed."""
    still = sights.states(ranges, np.zeros_like(ranges))
    unit = sights.lines[:, None, 1, ::2]
    rates = -(still[..., ::2] * still[..., 1::2]).sum(axis=2) / (still[..., ::2] * unit).sum(axis=2)
    squared = ((still[..., 1::2] + rates[..., None] * unit) ** 2).sum(axis=2)
    return rates, squared * np.linalg.norm(still[..., ::2], axis=2) / MU_EARTH - 1


class Circles:
    """The circular orbit in each region, for those that have one, as a Gaussian in equinoctial elements."""

    def __init__(self, sights: Sights) -> None:
        count = len(sights.lines)
        excess = _level(sights, np.tile(_RANGES_M, (count, 1)))[1]
        crossing = (excess[:, :-1] < 0) & (excess[:, 1:] >= 0)
        low, high = _RANGES_M[crossing.argmax(axis=1), None], _RANGES_M[crossing.argmax(axis=1) + 1, None]
        for _ in range(16):
            middle = (low + high) / 2
            rates, excess = _level(sights, middle)
            low, high = np.where(excess < 0, middle, low), np.where(excess < 0, high, middle)
        states = sights.states(middle, rates)[:, 0]
        elements = to_equinoctial(states)
        self.rows = np.flatnonzero(crossing.any(axis=1) & suits_elements(elements))
        self.states, self.elements = states[self.rows], elements[self.rows]
        # Slopes of the elements by range and range rate, and the spread that the angles' noise gives them.
        inverse = np.linalg.inv(equinoctial_jacobian(self.elements))
        line = sights.lines[self.rows, 1]
        self._slopes = inverse @ np.stack([line, np.roll(line * [1, 0, 1, 0, 1, 0], 1, axis=1)], axis=2)
        self._noise = transform_covar(inverse, middle[self.rows, :, None] ** 2 * sights.spreads[self.rows])

    def covars(self, eccentricity: float) -> Array:
        """With range and range rate left free, and each part of the eccentricity known to this sigma."""
        follow = self._slopes @ np.linalg.pinv(self._slopes[:, 1:3])
        kept = np.eye(6) - follow @ np.eye(6)[1:3]
        return transform_covar(kept, self._noise) + eccentricity**2 * follow @ follow.mT


def near_circular(
    early: Circles, late: Circles, intervals: Array, model: OrbitTransitionModel, count: int
) -> tuple[Array, Array, Array]:
    """Pairs whose near-circular orbits agree, and a first state for each: each sighting's best ``count``.

    ``intervals`` has the time between every first and second sighting, or NaN if they may not be paired.
    """
    intervals = intervals[np.ix_(early.rows, late.rows)]
    normals = [np.cross(each.states[:, ::2], each.states[:, 1::2]) for each in (early, late)]
    normals = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in normals]
    alike = np.abs(np.log(early.elements[:, 0, None] / late.elements[:, 0])) < 0.5
    i, j = np.nonzero(alike & (normals[0] @ normals[1].T > 0.95) & (intervals > 0))
    gaps = intervals[i, j]
    misses = element_difference(
        late.elements[j], to_equinoctial(array_model(model).propagate_roughly(early.states[i], gaps))
    )
    moves = np.tile(np.eye(6), (len(i), 1, 1))
    moves[:, 5, 0] = gaps
    # J2 makes osculating elements wander, and the Sun and Moon make high ones drift.
    lowness = (early.elements[i, 0] ** 2 * EARTH_RADIUS**3 / MU_EARTH) ** (2 / 3)
    wander = 1e-3 * lowness + 1e-4 * gaps / DAY
    best, guesses = np.full(len(i), -np.inf), np.zeros((len(i), 6))
    for eccentricity, bend in _CIRCLES:
        carried = moves @ early.covars(eccentricity)[i]
        slack = (wander + bend)[:, None] * np.c_[early.elements[i, 0], np.ones((len(i), 5))]
        roots = cholesky(
            carried @ moves.mT + late.covars(eccentricity)[j] + slack[..., None] ** 2 * np.eye(6)
        )
        squared, scores = log_gaussian(misses, roots)
        better = np.flatnonzero((squared < _GATE) & (scores > best))
        pull = solve_root(roots[better], solve_root(roots[better], misses[better, :, None]), transposed=True)
        best[better] = scores[better]
        guesses[better] = early.elements[i[better]] + (carried[better].mT @ pull)[..., 0]
    kept = np.isfinite(best) & (strongest(best, i, count) | strongest(best, j, count))
    return early.rows[i[kept]], late.rows[j[kept]], from_equinoctial(guesses[kept])


class _Transfers:
    """Lambert's problem between two sight lines, judged by the four measured rates."""

    def __init__(
        self, lines: Array, blurs: Array, intervals: Array, revolutions: Array, upper: Array
    ) -> None:
        self._lines, self._blurs, self._intervals = lines, blurs, intervals
        self._branch: dict[str, Any] = {"revolutions": revolutions[:, None], "upper_branch": upper[:, None]}

    def misses(self, ranges: Array) -> tuple[Array, Array]:
        """For (N, M, 2) ranges: the rates' misses (N, M, 6) in sigmas, and the first states (N, M, 6)."""
        ends = self._lines[:, None, :, 0] + ranges[..., None] * self._lines[:, None, :, 1]
        places, speeds, units = ends[..., ::2], ends[..., 1::2], self._lines[:, None, :, 1, ::2]
        pole = np.cross(places[:, :, 0], speeds[:, :, 0]) + np.cross(places[:, :, 1], speeds[:, :, 1])
        found = solve_lambert(
            places[:, :, 0], places[:, :, 1], self._intervals[:, None], pole=pole, **self._branch
        )
        extra = np.stack([found.departure, found.arrival], axis=2) - speeds
        extra -= units * (extra * units).sum(axis=3, keepdims=True)
        # Two-body motion without light time is itself good to only a few metres a second.
        misses = extra / (5 + ranges * self._blurs[:, None])[..., None]
        misses[~found.solved] = 1e6
        return misses.reshape(*ranges.shape[:2], 6), np.stack(
            [places[:, :, 0], found.departure], axis=3
        ).reshape(*ranges.shape[:2], 6)


def eccentric(
    early: Sights, late: Sights, first: Array, second: Array, intervals: Array, ranges: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Which of these pairs some orbit joins, and its first state. ``ranges`` are trials for each sighting."""
    branches = np.array([(0, 0), *product(range(1, _MOST_REVOLUTIONS + 1), (0, 1))])
    pair, branch = np.nonzero(intervals[:, None] > 5000 * branches[:, 0])
    first, second = first[pair], second[pair]
    blurs = [np.sqrt(np.trace(each.spreads[:, 1::2, 1::2], axis1=1, axis2=2)) for each in (early, late)]
    transfers = _Transfers(
        np.stack([early.lines[first], late.lines[second]], axis=1),
        np.c_[blurs[0][first], blurs[1][second]],
        intervals[pair],
        branches[branch, 0],
        branches[branch, 1] > 0,
    )
    trials = np.stack(np.broadcast_arrays(ranges[0][first, :, None], ranges[1][second, None]), axis=3)
    trials = trials.reshape(len(pair), -1, 2)
    best = trials[np.arange(len(pair)), (transfers.misses(trials)[0] ** 2).sum(axis=2).argmin(axis=1)]
    nudges = 1 + 1e-5 * np.array([[0, 0], [1, 0], [0, 1]])
    for _ in range(_NEWTON_STEPS):
        misses = transfers.misses(best[:, None] * nudges)[0]
        slopes = (misses[:, 1:] - misses[:, :1]) / 1e-5
        roots = cholesky(slopes @ slopes.mT + np.eye(2))
        step = -solve_root(roots, solve_root(roots, slopes @ misses[:, 0, :, None]), transposed=True)[..., 0]
        best = best * (1 + step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 0.2))
    misses, states = transfers.misses(best[:, None])
    kept = (misses[:, 0] ** 2).sum(axis=1) < _GATE
    return first[kept], second[kept], states[kept, 0]
