"""Gaussians as the CUT filter sees them: a centre and a square root, in flat or equinoctial coordinates."""

import math
import warnings
from collections.abc import Sequence
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np
from stonesoup.types.state import GaussianState

from stonesoup_ssa.astro import (
    equinoctial_jacobian,
    from_equinoctial,
    inverse_equinoctial_jacobian,
    to_equinoctial,
)
from stonesoup_ssa.models import TransitionBatch, linearised_root, stack_gaussians
from stonesoup_ssa.numerics import (
    Array,
    cholesky,
    cut_rule,
    floats,
    kernel,
    solve_root,
    symmetrise,
    transform_covar,
    weighted_moments,
    wrap,
)
from stonesoup_ssa.tracking import is_orbit, suits_elements

BLOCK = 256  # Gaussians at a time, so that their points stay in the processor's cache.
_INDEFINITE, _NOT_FINITE = 1, 2
_NEGLIGIBLE_NEES = 0.5  # Chosen: what an orbit's curve may add to the mean NEES of 6 and be ignored.
_REACH = np.array([-6.0, 6.0, 6.0])  # No rule has a point over 6 sigmas out, in six dimensions.
_ROUNDING = 1e-12  # Of the largest variance.
_NONE = np.zeros(0, dtype=np.int64)


class Rule(NamedTuple):
    """A CUT rule. Each row of ``points`` is standard coordinates and then a one, as `Spread.points` takes."""

    points: Array
    weights: Array
    projector: Array
    """Takes values at the points to the Jacobian and the constant of the linear function nearest to them."""


class Moments(NamedTuple):
    """Cartesian means and covariances, and first-order square roots for those at ``curved``."""

    means: Array
    covars: Array
    curved: Array
    roots: Array


@cache
def rule_for(order: int, ndim: int, centred: bool = False) -> Rule:
    """With ``centred``, the centre comes first as a point of no weight."""
    units, weights = cut_rule(order, ndim)
    if centred:
        units, weights = np.vstack([np.zeros(ndim), units]), np.append(0.0, weights)
    points = np.column_stack([units, np.ones(len(units))])
    return Rule(points, weights, np.ascontiguousarray(points.T * weights))


@kernel
def _pack(means: Array, covars: Array, roots: Array, maps: Array) -> int:
    """Fill ``maps``, and return the worst fault, or zero."""
    fault, ndim = 0, means.shape[1]
    for k in range(len(means)):
        for i in range(ndim):
            maps[k, ndim, i], variance = means[k, i], 0.0
            for j in range(ndim):
                if not (math.isfinite(means[k, i]) and math.isfinite(covars[k, i, j])):
                    return _NOT_FINITE
                maps[k, j, i] = roots[k, i, j]
                variance += roots[k, i, j] * roots[k, i, j]
            # A factor that dropped a clearly negative pivot no longer gives its covariance's diagonal.
            if abs(variance - covars[k, i, i]) > 1e-3 * abs(covars[k, i, i]):
                fault = _INDEFINITE
    return fault


def _repair(covars: Array, roots: Array) -> Array:
    """The roots, with each indefinite covariance's replaced by that of a nearby semi-definite one."""
    variances = np.diagonal(covars, axis1=1, axis2=2)
    errors = np.abs((roots**2).sum(axis=2) - variances)
    bad = (errors > 1e-3 * np.abs(variances)).any(axis=1)
    # Correlations are clipped, so that rows in small units keep their digits.
    scales = np.sqrt(np.maximum(variances[bad], 0))
    outer = scales[:, :, None] * scales[:, None]
    values, vectors = np.linalg.eigh(np.divide(covars[bad], outer, out=np.zeros_like(outer), where=outer > 0))
    repaired = (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT * outer
    if (
        np.abs(repaired - covars[bad]).max(axis=(1, 2)) > _ROUNDING * np.abs(variances[bad]).max(axis=1)
    ).any():
        message = "A state's covariance is not positive semi-definite, so its negative part is taken as zero"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    roots[bad] = cholesky(repaired)
    return roots


class Spread:
    """N Gaussians, each written as ``centre + root @ u`` with u standard normal.

    With ``equinoctial``, each is a Gaussian in equinoctial elements, which lets a long uncertainty curve
    along the orbit. The filter's own results bring its first-order image with them, so nothing is lost from
    step to step. Any other covariance is read as such an image. A Gaussian that reaches unbound or nearly
    retrograde equatorial orbits, where the elements fail, stays Cartesian.
    """

    def __init__(self, states: Sequence[GaussianState], equinoctial: bool) -> None:
        means, covars = stack_gaussians(states)
        self.count, self.ndim = count, ndim = means.shape
        self.means, covars = floats(means), floats(covars, (count, ndim, ndim))
        self.cartesian_roots = cholesky(covars)
        # Each root, transposed, above its centre: NumPy is slow to broadcast a sum over rows this short.
        self._maps = np.empty((count, ndim + 1, ndim))
        fault = _pack(self.means, covars, self.cartesian_roots, self._maps)
        if fault == _NOT_FINITE:
            raise ValueError("A state or its covariance holds NaN or infinity")
        if fault == _INDEFINITE:
            self.cartesian_roots = _repair(covars, self.cartesian_roots)
            self._maps[:, :-1] = self.cartesian_roots.mT
        self.curved = _NONE
        if equinoctial:
            if means.shape[1] != 6:
                raise ValueError("equinoctial=True needs the state [x, vx, y, vy, z, vz]")
            for index, root in enumerate(map(linearised_root, states)):
                if root is not None:
                    self.cartesian_roots[index], self._maps[index, :-1] = root, root.T
            self.curved = self._to_elements()

    def _to_elements(self) -> Array:
        """Rewrite in elements the Gaussians whose points are all bound orbits, and give their indices."""
        elements = to_equinoctial(self.means)
        rows = suits_elements(elements).nonzero()[0]
        elements = elements[rows]
        roots = self._maps[rows, :-1] @ inverse_equinoctial_jacobian(elements).mT
        # The slowest and most eccentric orbit that a point could have.
        kept = is_orbit(np.abs(elements[:, :3]) + _REACH * np.sqrt((roots[..., :3] ** 2).sum(axis=1)))
        self._maps[rows[kept]] = np.concatenate([roots, elements[:, None]], axis=1)[kept]
        return rows[kept]

    def take(self, indices: Array) -> "Spread":
        """Some of the Gaussians."""
        part = copy(self)
        part.count, part._maps = len(indices), self._maps[indices]
        part.means, part.cartesian_roots = self.means[indices], self.cartesian_roots[indices]
        curved = np.zeros(self.count, dtype=bool)
        curved[self.curved] = True
        part.curved = curved[indices].nonzero()[0]
        return part

    def points(self, units: Array) -> Array:
        """The Cartesian states (N, M, n) at standard coordinates, each followed by a one."""
        points = units @ self._maps
        if len(self.curved) == self.count:
            return from_equinoctial(points)
        if len(self.curved):
            points[self.curved] = from_equinoctial(points[self.curved])
        return points

    def gaussians(self, units: Array, unit_covars: Array) -> Moments:
        """Cartesian means and covariances of Gaussians given in standard coordinates."""
        roots = self._maps[:, :-1].mT.copy()
        means = self._maps[:, -1] + (roots @ units[..., None])[..., 0]
        return to_cartesian(means, transform_covar(roots, unit_covars), self.curved)

    def moments(self, rule: Rule, batch: TransitionBatch, wraps: Array) -> tuple[Array, Array, Array]:
        """The moments of the propagated points (Mishra's 2.3 and 2.4), and which are in elements."""
        moved, weights, curved = batch.propagate(self.points(rule.points)), rule.weights, self.curved
        if np.count_nonzero(wraps):
            moved = np.array(moved)
            middle = np.angle(weights @ np.exp(1j * moved[..., wraps]))[:, None]
            moved[..., wraps] = middle + wrap(moved[..., wraps] - middle)
        if len(curved):
            intervals = np.array([each.total_seconds() if each else 0.0 for each in batch.intervals])
            moved = np.array(moved, order="C")
            elements = to_equinoctial(moved)
            # A Gaussian stays Cartesian if one of its points has no elements.
            curved = curved[np.isfinite(elements.sum(axis=(1, 2)))[curved]]
            elements, roots = elements[curved], self._maps[curved, :-1]
            # The points may be more than half a turn apart. Two-body motion says how many turns.
            drifts = roots[..., 5] + roots[..., 0] * intervals[curved, None]
            slips = elements[..., 5] - drifts @ rule.points[:, :-1].T
            elements[..., 5] -= 2 * np.pi * np.rint((slips - slips[:, :1]) / (2 * np.pi))
            moved[curved] = elements
        return *weighted_moments(moved, weights), curved


def cartesian_means(means: Array, curved: Array) -> Array:
    """The states of means, of which those at ``curved`` are in elements."""
    states = means.copy()
    if len(curved):
        states[curved] = from_equinoctial(means[curved])
    return states


def to_cartesian(means: Array, covars: Array, curved: Array, noise: Array | None = None) -> Moments:
    """Gaussians, of which those at ``curved`` are in elements, with Cartesian ``noise`` added.

    The mean of one in elements stays on its orbit. Its first-order image lies along a tangent, from which
    the orbit curves away. Where that matters, the covariance gains the mean square of the departure.
    """
    states, result = cartesian_means(means, curved), covars if noise is None else symmetrise(covars + noise)
    if not len(curved):
        return Moments(states, result, curved, covars[:0])
    centres, spreads, rule = means[curved], covars[curved], rule_for(4, 6)
    jacobians = equinoctial_jacobian(centres)
    if noise is not None:
        spreads = spreads + transform_covar(np.linalg.inv(jacobians), noise[curved])
    roots = cholesky(spreads)
    linearised = jacobians @ roots
    straight = symmetrise(linearised @ linearised.mT)
    departures = from_equinoctial(rule.points @ np.concatenate([roots.mT, centres[:, None]], axis=1))
    departures -= rule.points @ np.concatenate([linearised.mT, states[curved, None]], axis=1)
    squares = symmetrise((departures.mT * rule.weights) @ departures)
    factors = cholesky(straight)
    excess = np.trace(solve_root(factors, solve_root(factors, squares).mT), axis1=1, axis2=2)
    # It is NaN if a point has left the bound orbits, and then the first order is all that can be said.
    result[curved] = straight + np.where((excess > _NEGLIGIBLE_NEES)[:, None, None], squares, 0)
    return Moments(states, result, curved, linearised)
