"""Least squares for the SGP4 elements that follow each of many paths."""

import itertools
import math

import numpy as np
from scipy.optimize import minimize
from sgp4.api import WGS72, Satrec

from .._kernel import Array
from ..astro import DAY, EARTH_RADIUS, MU_EARTH, POSITION, to_equinoctial

_DRAG_HEIGHT_M = 1.2e6  # Chosen: above it, a day's drag is too small to determine B*.
_GOOD_KM = 1.75  # Chosen: the miss above which a fit is refined.
# The unknowns are the equinoctial elements, with the mean motion in radians a day, and B*.
_STEPS = np.array([1e-7] * 6 + [1e-6])
# Below this eccentricity the first partials serve for this many steps, unless one fails. Few fits need more.
_ROUND, _KEPT_STEPS = 0.05, 4


def classical(unknowns: Array) -> Array:
    """Mean motion, eccentricity, inclination, node, argument of perigee, mean anomaly and B*."""
    motion, h, k, p, q, longitude, drag = unknowns.T
    node, apse = np.arctan2(p, q), np.arctan2(h, k)
    angles = np.array([node, apse - node, longitude - apse]) % math.tau
    return np.array([motion, np.hypot(h, k), 2 * np.arctan(np.hypot(p, q)), *angles, drag]).T


class _Residuals:
    """The offsets, in kilometres, of SGP4's positions from N paths. Only the ``low`` ones have drag."""

    def __init__(self, epochs: Array, days: Array, paths: Array, low: Array) -> None:
        self._epochs, self._positions, self._record = epochs.tolist(), paths[..., POSITION] / 1e3, Satrec()
        self._whole_days = 2433281.5 + np.floor(epochs)[:, None] + np.zeros_like(days)
        self._fractions, self._low = epochs[:, None] % 1 + days, low

    def __call__(self, unknowns: Array, rows: Array) -> Array:
        positions, record = np.full_like(self._positions[rows], np.nan), self._record
        for place, (row, elements) in enumerate(
            zip(rows.tolist(), classical(unknowns).tolist(), strict=True)
        ):
            motion, eccentricity, inclination, node, perigee, anomaly, drag = elements
            if motion > 0 and eccentricity < 1:
                given = eccentricity, perigee, inclination, anomaly, motion / 1440, node
                record.sgp4init(WGS72, "i", 0, self._epochs[row], drag, 0.0, 0.0, *given)
                errors, positions[place], _ = record.sgp4_array(self._whole_days[row], self._fractions[row])
                if any(errors.tobytes()):
                    positions[place] = np.nan
        return (positions - self._positions[rows]).reshape(len(rows), self._positions[0].size)

    def partials(self, unknowns: Array, rows: Array, offsets: Array) -> Array:
        """The (K, 7, M) changes in the offsets for each of ``_STEPS``."""
        changes = np.stack([self(unknowns + step, rows) - offsets for step in np.diag(_STEPS)], axis=1)
        changes[~self._low[rows], 6] = 0
        return changes


def solve(epochs: Array, days: Array, paths: Array) -> tuple[Array, Array]:
    """The largest distance that each fit leaves, and its unknowns.

    ``epochs`` are in days since 1950, and ``paths`` (N, M, 6) are bound TEME states so many ``days`` later.
    """
    osculating = to_equinoctial(paths)
    guesses = np.c_[osculating[..., 0].mean(axis=1) * DAY, osculating[:, 0, 1:], np.zeros(len(paths))]
    perigees = np.cbrt(MU_EARTH / osculating[:, 0, 0] ** 2) * (1 - np.hypot(*guesses[:, 1:3].T))
    residuals = _Residuals(epochs, days, paths, perigees - EARTH_RADIUS < _DRAG_HEIGHT_M)
    worst, best = _solve(residuals, guesses, np.arange(len(paths)), _KEPT_STEPS)
    for row in np.flatnonzero((worst > _GOOD_KM) & (np.hypot(*guesses[:, 3:5].T) < 2e-3)).tolist():
        worst[row], best[row] = _search_nodes(residuals, row, (worst[row], best[row].copy()))
    return worst, best


def _search_nodes(residuals: _Residuals, row: int, first: tuple[float, Array]) -> tuple[float, Array]:
    """Near the equator SGP4's lunar and solar terms depend on the node, and make several minima."""
    fits = [first]
    for tilt, nodes in itertools.product((1e-4, 2e-5, 3e-4), np.arange(16).reshape(4, 4) * 7 * math.tau / 16):
        guesses = np.tile(first[1], (len(nodes), 1))
        guesses[:, 3], guesses[:, 4] = tilt * np.sin(nodes), tilt * np.cos(nodes)
        fits += zip(*_solve(residuals, guesses, np.full(len(nodes), row), 0), strict=True)
        fits.sort(key=lambda fit: fit[0])
        if fits[0][0] < _GOOD_KM:
            return fits[0]
    fits += [_minimax(residuals, row, *fit) for fit in fits[:8] if fit[0] < 3 * _GOOD_KM]
    return min(fits, key=lambda fit: fit[0])


def _minimax(residuals: _Residuals, row: int, worst: float, unknowns: Array) -> tuple[float, Array]:
    """Lower the largest distance itself, where SGP4 is too far from linear for reweighting."""

    def moved(point: Array) -> Array:
        return unknowns + 1e-5 * np.append(point[:6], 0.0)

    def distances(point: Array) -> Array:
        return _distances(residuals(moved(point)[None], np.array([row])))[0]

    point = minimize(
        lambda point: point[6],
        np.append(np.zeros(6), worst),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda point: point[6] - distances(point)},
        options={"maxiter": 40, "ftol": 1e-4, "eps": 1e-3},
    ).x
    lowered = float(distances(point).max())
    return (lowered, moved(point)) if lowered < worst else (worst, unknowns)


def _solve(residuals: _Residuals, guesses: Array, rows: Array, kept_steps: int) -> tuple[Array, Array]:
    """The largest distance left by a fit from each guess, and the unknowns.

    Least squares leaves its largest errors at the ends of the day. Where they matter, Lawson's
    reweighting evens them out.
    """
    unknowns, offsets, partials = _levenberg_marquardt(residuals, guesses, rows, kept_steps)
    worst = _distances(offsets).max(axis=1)
    worst[~(np.isfinite(worst) & np.isfinite(partials).all(axis=(1, 2)))] = np.inf
    poor = np.flatnonzero((worst > _GOOD_KM) & (worst < np.inf))
    offsets, partials = offsets[poor], partials[poor]
    weights, distances = np.ones_like(_distances(offsets)), _distances(offsets)
    for _ in range(12):
        weights *= distances / np.vecdot(weights, distances)[:, None]
        steps = _steps(partials, offsets, np.full(len(poor), 1e-9), np.repeat(weights, 3, axis=1))
        distances = _distances(offsets + ((steps / _STEPS)[:, None] @ partials)[:, 0])
    for share in (1.0, 0.5, 0.25):
        evened = _distances(residuals(trials := unknowns[poor] + share * steps, rows[poor])).max(axis=1)
        better = evened < worst[poor]
        worst[poor[better]], unknowns[poor[better]] = evened[better], trials[better]
        poor, steps = poor[~better], steps[~better]
    return worst, unknowns


def _levenberg_marquardt(
    residuals: _Residuals, guesses: Array, rows: Array, kept_steps: int
) -> tuple[Array, Array, Array]:
    """The unknowns, their offsets and the partials by ``_STEPS``. Damping helps near the equator."""
    unknowns, offsets, damping = guesses.copy(), residuals(guesses, rows), np.full(len(rows), 1e-9)
    partials, fresh = np.empty((len(rows), len(_STEPS), offsets.shape[1])), np.zeros(len(rows), bool)
    kept = kept_steps * (np.hypot(guesses[:, 1], guesses[:, 2]) < _ROUND)
    going = stale = np.arange(len(rows))
    for count in range(60):
        partials[stale], fresh[stale] = residuals.partials(unknowns[stale], rows[stale], offsets[stale]), True
        if not len(going := going[np.isfinite(partials[going]).all(axis=(1, 2))]):
            break
        trials = unknowns[going] + _steps(partials[going], offsets[going], damping[going])
        left, costs = residuals(trials, rows[going]), np.square(offsets[going]).sum(axis=1)
        gains = costs - np.square(left).sum(axis=1)
        better = gains >= 0
        failed = np.where(fresh[going], np.maximum(10 * damping[going], 1e-4), damping[going])
        damping[going] = np.where(better, damping[going] / 10, failed)
        unknowns[going[better]], offsets[going[better]], fresh[going[better]] = (
            trials[better],
            left[better],
            False,
        )
        still = ~(np.abs(gains) < 1e-3 * costs + 1e-6) & (damping[going] < 1e4)
        going, stale = going[still], going[still & ~fresh[going] & (~better | (count >= kept[going]))]
    return unknowns, offsets, partials


def _steps(partials: Array, offsets: Array, damping: Array, weights: Array | None = None) -> Array:
    weighted = partials if weights is None else partials * weights[:, None]
    normals, gradients = weighted @ partials.mT, weighted @ offsets[..., None]
    normals += (damping[:, None, None] * normals + 1e-16) * np.eye(len(_STEPS))
    return np.linalg.solve(normals, -gradients)[..., 0] * _STEPS


def _distances(offsets: Array) -> Array:
    return np.sqrt(np.square(offsets).reshape(len(offsets), offsets.shape[1] // 3, 3).sum(axis=2))
