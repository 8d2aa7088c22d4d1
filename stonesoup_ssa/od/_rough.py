"""Fit many rough orbits at once, each to a few detections, and say how likely each is.

An orbit here is its equinoctial elements at a detection, and a steady acceleration along its track. It moves
by the transition model's cheap estimate, whose error is counted as noise that a detection's points share.
A cost is minus the logarithm of the odds that the detections are of this orbit, not of unrelated objects.
"""

from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import (
    DAY,
    EARTH_RADIUS,
    J2,
    MU_EARTH,
    POSITION,
    from_equinoctial,
    join_state,
    propagate_kepler,
    solve_lambert,
    to_equinoctial,
)
from ..models import OrbitTransitionModel
from ..models._regimes import drag_uncertainty
from ..numerics import cholesky, gauss_newton, solve_root
from ..tracking import element_difference, is_orbit
from ._sightings import Sightings

#: The kinds of prior. From ``LISTED`` on they are the catalogue's, with its errors times ``LISTED_SCALES``.
CIRCULAR, ECCENTRIC, LISTED = range(3)
LISTED_SCALES = np.array([2.0, 16.0, 100.0])  # Usual, the worst of Catalogue.error_mixture, and manoeuvred.
PRIOR_COSTS = -np.log([0.8, 0.2, 0.85, 0.13, 0.02])  # Chosen shares of objects. The data soon outweigh them.

# Sigmas of the elements, that of mean motion as a share. Most objects have an eccentricity below 0.04. An
# eccentric prior lies about the orbit itself, and is about as wide as the gaps between the first guesses.
_SPREADS = np.array([[0.3, 0.02, 0.02, 1.0, 1.0, 1.0], [0.3, 0.15, 0.15, 1.0, 1.0, 1.0]])
_TIDE = 2e-13  # The Moon's 2 mu / distance**3, in 1/s^2.
_PUSH = 3e-7  # In m/s^2: about sunlight's push on a light satellite, or its station keeping on average.
_NOISE_FACTOR = 2.0  # Real sensors are often twice as noisy as they state.
_UNRELATED = 0.5  # How far an unrelated object lies, in radians or as a share of the range.
_TAIL = 10.0  # The degrees of freedom of Student's t, by which a detection's misfit is judged. Chosen.
_STEPS = np.array([1e-12, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-10])  # Each moves an orbit by about a metre.
_MOST_REVOLUTIONS = 8  # Either side of the predicted number.
_HEIGHTS_M = np.geomspace(2e5, 6e7, 20)  # The range grid, from re-entry to beyond a Molniya's apogee.
_CLIMBS = np.array([0.0, -0.2, 0.2, -0.5, 0.5])  # Radial speeds, as shares of the circular speed.
_MOST_GUESSES = 100


class Fit(NamedTuple):
    """Orbits (H, 7), their covariances and chi-squared, and the log of how much each prior narrows."""

    orbits: Array
    covars: Array
    squared: Array
    narrowing: Array


class RoughFitter:
    """Fits orbits to windows of detections. A window (H, W) holds indices, or -1; its first sets the epoch.

    ``listed`` has the catalogue's elements and their covariance at each detection, or NaN.
    """

    def __init__(self, seen: Sightings, listed: tuple[Array, Array], dynamics: OrbitTransitionModel) -> None:
        self.seen, self.listed, self._dynamics = seen, listed, dynamics
        # A detection's values are its middle point, half its ends' difference, and its middle's offset.
        first, middle, last = seen.seconds.T
        share = (middle - first) / np.maximum(last - first, 1e-9)
        self._mix = np.tile([[0.0, 1, 0], [-0.5, 0, 0.5], [0, 1, 0]], (len(share), 1, 1))
        self._mix[:, 2, 0], self._mix[:, 2, 2] = share - 1, -share
        self._used = (seen.points[:, None] > np.arange(3))[..., None] * np.c_[
            np.ones((len(share), 3)), seen.ranged
        ][:, None]

    def states(self, orbits: Array, intervals: Array) -> Array:
        """The states (..., K, 6) of (..., 7) orbits after (..., K) intervals."""
        speeds = np.cbrt(MU_EARTH * orbits[..., :1])
        intervals = intervals + 1.5 * orbits[..., 6:] * intervals**2 / speeds
        starts = np.broadcast_to(from_equinoctial(orbits[..., :6])[..., None, :], (*intervals.shape, 6))
        moved = self._dynamics.propagate_roughly(starts.reshape(-1, 6), intervals.ravel())
        return moved.reshape(starts.shape)

    def move(self, orbits: Array, start: Array, ends: Array) -> Array:
        """Orbits (H, 7) at H detections, moved to (H, K) others."""
        intervals = self.seen.epochs[ends] - self.seen.epochs[start, None]
        moved, pushes = to_equinoctial(self.states(orbits, intervals)), orbits[:, None, 6]
        moved[..., 0] *= 1 + 3 * pushes * intervals / np.cbrt(MU_EARTH * orbits[:, :1])
        return np.concatenate([moved, np.broadcast_to(pushes, ends.shape)[..., None]], axis=2)

    def guesses(self, first: int, second: int) -> Array:
        """Orbits at one detection through its first point and another's last, over ranges and revolutions."""
        seen = self.seen
        ends = sorted([(first, 0), (second, 2)], key=lambda end: seen.seconds[end])
        span = seen.seconds[ends[1]] - seen.seconds[ends[0]]
        starts = self._positions(ends[0], EARTH_RADIUS + _HEIGHTS_M)
        radii = np.linalg.norm(starts, axis=1, keepdims=True)
        swept = np.sqrt(MU_EARTH / radii**3) * span
        finishes = self._positions(ends[1], radii * np.exp(_CLIMBS * np.minimum(swept, 1)))
        starts, finishes = np.broadcast_arrays(starts[:, None], finishes)
        turns = np.floor(swept / (2 * np.pi))[..., None] + np.arange(-2, 3)
        shape = (*starts.shape[:2], 5, 2, 2)
        at, climb, turn, upper, prograde = np.indices(shape).reshape(5, -1)
        turns = turns[at, 0, turn]
        own = (turns >= upper) & (turns * 5000 <= span)  # No orbit takes under 5,000 s.
        starts = starts[at, climb][own]
        solved = solve_lambert(
            starts,
            finishes[at, climb][own],
            span,
            revolutions=turns[own],
            upper_branch=upper[own],
            prograde=prograde[own],
        )
        states = join_state(starts, solved.departure)[solved.solved]
        elements = to_equinoctial(propagate_kepler(states, seen.epochs[first] - seen.seconds[ends[0]]))
        elements = elements[is_aloft(elements)]
        elements = elements[np.argsort(np.hypot(elements[:, 1], elements[:, 2]))[:_MOST_GUESSES]]
        return np.c_[elements, np.zeros(len(elements))]

    def _positions(self, point: tuple[int, int], radii: Array) -> Array:
        """Where a line of sight reaches some distances from the Earth's centre, unless it has a range."""
        origin, line = self.seen.origins[point], self.seen.lines[point]
        along = origin @ line[:3]
        ranges = np.sqrt(np.maximum(along**2 + radii**2 - origin @ origin, 0)) - along
        return origin + line[:3] * (np.full((1,) * radii.ndim, line[3]) if line[3] else ranges)[..., None]

    def start(self, orbits: Array, kinds: Array, window: Array) -> tuple[Array, Array]:
        """Guesses fitted to their first detections, and their costs."""
        weights, costs = self._weights(orbits, window)
        fit = self._fit(orbits, self._prior(orbits, kinds, window[:, 0]), window, weights, 8)
        return fit.orbits, _misfit(fit.squared) + fit.narrowing + costs.sum(axis=1) + PRIOR_COSTS[kinds]

    def extend(self, orbits: Array, kinds: Array, window: Array, new: Array) -> tuple[Array, Array, Array]:
        """Add a detection to each window, once for each number of revolutions that could lead to it.

        Gives the index of each result's parent, its orbit at the window's first detection, and the added
        cost. An orbit whose window is empty is at the new detection.
        """
        anchors = np.where(window[:, 0] < 0, new, window[:, 0])
        prior, whole = self._prior(orbits, kinds, anchors), np.c_[window, new]
        before = self._fit(orbits, prior, window, self._weights(orbits, window, anchors)[0], 2, anchors)
        parents, starts = self._revolutions(before, anchors, new)
        weights, costs = self._weights(starts, whole[parents], anchors[parents])
        prior = prior[0][parents], prior[1][parents]
        after = self._fit(starts, prior, whole[parents], weights, 8, anchors[parents])
        added = _misfit(np.maximum(after.squared - before.squared[parents], 0))
        added += np.maximum(after.narrowing - before.narrowing[parents], 0) + costs[:, -1]
        sound = np.isfinite(added)
        return parents[sound], after.orbits[sound], added[sound]

    def _revolutions(self, fit: Fit, anchors: Array, new: Array) -> tuple[Array, Array]:
        """Orbits moved along their uncertainty until they pass a new detection, and the parent of each."""
        seen, sound = self.seen, np.flatnonzero(np.isfinite(fit.squared))
        orbits, anchors, new = fit.orbits[sound], anchors[sound], new[sound]
        intervals, partials = seen.seconds[new, 1] - seen.epochs[anchors], np.zeros((len(sound), 7))
        partials[:, 0], partials[:, 5] = intervals, 1
        partials[:, 6] = 1.5 * intervals**2 * orbits[:, 0] / np.cbrt(MU_EARTH * orbits[:, 0])
        gains = (fit.covars[sound] @ partials[..., None])[..., 0]
        variances, shifts = (gains * partials).sum(axis=1), np.zeros(len(sound))
        if len(far := np.flatnonzero(variances > 0.005**2)):  # Gauss-Newton finds its own way over less.
            there = to_equinoctial(self.states(orbits[far], intervals[far, None]))
            for width in (np.minimum(np.pi, 5 * np.sqrt(variances[far])), np.full(len(far), np.pi / 32)):
                tried = shifts[far, None] + width[:, None] * np.linspace(-1, 1, 65)
                places = from_equinoctial(there + tried[..., None] * np.eye(6)[5])[..., POSITION]
                misses = _misses(places - seen.origins[new[far], 1:2], seen.lines[new[far], 1:2])
                misses[..., 3] *= seen.ranged[new[far], None] / np.maximum(seen.lines[new[far], 1:2, 3], 1)
                shifts[far] = tried[np.arange(len(far)), np.linalg.norm(misses, axis=2).argmin(axis=1)]
        shifts = shifts[:, None] + 2 * np.pi * np.arange(-_MOST_REVOLUTIONS, _MOST_REVOLUTIONS + 1)
        parents, turn = np.nonzero(np.abs(shifts) < 4 * np.sqrt(variances)[:, None] + np.pi / 8)
        steps = gains[parents] * (shifts[parents, turn] / variances[parents])[:, None]
        starts = orbits[parents] + steps
        bound = is_orbit(starts)
        return sound[parents[bound]], starts[bound]

    def _prior(self, orbits: Array, kinds: Array, anchors: Array) -> tuple[Array, Array]:
        """Means (H, 7), and the matrices that whiten a departure from them."""
        means, roots = np.c_[orbits[:, :6], np.zeros(len(orbits))], np.zeros((len(orbits), 7, 7))
        means[kinds == CIRCULAR, 1:3] = 0
        spreads = _SPREADS[np.minimum(kinds, ECCENTRIC)]
        spreads[:, 0] *= orbits[:, 0]
        roots[:, :6, :6] = spreads[:, None] * np.eye(6)
        if (own := kinds >= LISTED).any():
            means[own, :6] = self.listed[0][anchors[own]]
            scales = LISTED_SCALES[kinds[own] - LISTED, None, None]
            roots[own, :6, :6] = scales * cholesky(self.listed[1][anchors[own]])
        # Real objects' drag is up to several times the typical one.
        roots[:, 6, 6] = _PUSH + 2 * drag_uncertainty(from_equinoctial(orbits[:, :6]))
        return means, solve_root(roots, np.broadcast_to(np.eye(7), roots.shape))

    def _weights(self, orbits: Array, window: Array, anchors: Array | None = None) -> tuple[Array, Array]:
        """The inverse sigmas (H, W, 3, 4) of the values, and what each detection costs if it fits exactly."""
        seen, motion = self.seen, orbits[:, :1]
        intervals = seen.seconds[window, 1] - seen.epochs[window[:, 0] if anchors is None else anchors, None]
        intervals = intervals * (window >= 0)
        ranges = np.linalg.norm(
            self.states(orbits, intervals)[..., POSITION] - seen.origins[window, 1], axis=2
        )
        ranges = np.where(seen.ranged[window], seen.lines[window, 1, 3], ranges)
        axis, eccentricity = np.cbrt(MU_EARTH / motion**2), np.hypot(orbits[:, 1:2], orbits[:, 2:3])
        # What the rough motion lacks: the short-period terms of J2 and the tides, and their slow drifts.
        perigee, age = np.maximum(axis * (1 - eccentricity), EARTH_RADIUS), np.abs(intervals)
        errors = J2 * EARTH_RADIUS**2 / perigee * (1 + age / (2 * DAY))
        errors = errors + _TIDE * axis * (1 + eccentricity) / motion * (1 / motion + age / 2)
        scales = np.stack([np.ones_like(ranges)] * 3 + [ranges], axis=2)[:, :, None]
        scales = scales * (seen.half_arcs[window, None] ** np.arange(3))[..., None]
        noise = _NOISE_FACTOR * seen.sigmas[window][..., None, [0, 0, 0, 1]] + 1e-12
        sigmas = np.hypot(noise, scales * (errors / ranges)[..., None, None])
        used = self._used[window] * (window >= 0)[..., None, None]
        costs = used * np.log(np.minimum(sigmas / np.hypot(noise, _UNRELATED * scales), 1))
        return used / sigmas, costs[..., 1:].sum(axis=(2, 3))  # A unit vector has only two freedoms.

    def _fit(
        self,
        orbits: Array,
        prior: tuple[Array, Array],
        window: Array,
        weights: Array,
        iterations: int,
        anchors: Array | None = None,
    ) -> Fit:
        seen, (means, whitening) = self.seen, prior
        epochs = seen.epochs[window[:, 0] if anchors is None else anchors]

        def whitened(values: Array, rows: Array) -> Array:
            """Computed minus observed (K, M, m) for (K, M, 7) orbits."""
            which, slot = np.nonzero(window[rows] >= 0)
            own, nodes = rows[which], window[rows[which], slot]
            intervals = (seen.seconds[nodes] - epochs[own, None])[:, None]
            vectors = self.states(values[which], intervals)[..., POSITION] - seen.origins[nodes, None]
            misses = self._mix[nodes, None] @ _misses(vectors, seen.lines[nodes, None])
            result = np.zeros((*values.shape[:2], window.shape[1], 3, 4))
            result[which, :, slot] = misses * weights[own, slot, None]
            offsets = values - means[rows, None]
            offsets[..., :6] = element_difference(values[..., :6], means[rows, None, :6])
            flat = result.reshape(*values.shape[:2], 12 * window.shape[1])
            return np.concatenate([flat, offsets @ whitening[rows].mT], axis=2)

        def linearise(values: Array, rows: Array) -> tuple[Array, Array]:
            white = whitened(values[:, None] + np.vstack([np.zeros(7), np.diag(_STEPS)]), rows)
            return -white[:, 0], (white[:, 1:] - white[:, :1]).mT / _STEPS

        if not len(orbits):
            return Fit(orbits, np.zeros((0, 7, 7)), np.zeros(0), np.zeros(0))
        fit = gauss_newton(linearise, orbits, iterations, 1.0, _bounded_step)
        squared = (whitened(fit.values[:, None], np.arange(len(orbits)))[:, 0] ** 2).sum(axis=1)
        volumes = np.abs(np.diagonal(fit.roots, axis1=1, axis2=2) * np.diagonal(whitening, axis1=1, axis2=2))
        narrowing = -np.log(volumes).sum(axis=1)
        sound = is_aloft(fit.values) & np.isfinite(squared + narrowing)
        return Fit(fit.values, fit.covars, np.where(sound, squared, np.inf), np.where(sound, narrowing, 0))


def is_aloft(elements: Array) -> Array:
    """Which elements describe an ellipse that clears the Earth."""
    motion, eccentricity = np.abs(elements[:, 0]) + 1e-30, np.hypot(elements[:, 1], elements[:, 2])
    return is_orbit(elements) & (np.cbrt(MU_EARTH / motion**2) * (1 - eccentricity) > EARTH_RADIUS)


def _misfit(squared: Array) -> Array:
    """Half of a small chi-squared of some five values, and much less of a large one."""
    return (_TAIL + 5) / 2 * np.log1p(squared / _TAIL)


def _misses(vectors: Array, lines: Array) -> Array:
    ranges = np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]
    return np.concatenate([vectors / ranges, ranges], axis=-1) - lines


def _bounded_step(orbits: Array, steps: Array) -> Array:
    """Take a step, shortened so that the mean motion stays positive and the eccentricity below one."""
    room = np.c_[0.3 * orbits[:, 0], 0.5 * (1 - np.hypot(orbits[:, 1], orbits[:, 2]))]
    sizes = np.c_[np.abs(steps[:, 0]), np.hypot(steps[:, 1], steps[:, 2])] / room
    return orbits + steps / np.maximum(sizes.max(axis=1, keepdims=True), 1)
