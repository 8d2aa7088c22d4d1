"""Gaussians as the CUT filter sees them: a centre and a square root, in flat or equinoctial coordinates."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np
from stonesoup.types.state import GaussianState

from stonesoup_ssa.astro import equinoctial_jacobian, from_equinoctial, to_equinoctial
from stonesoup_ssa.models import TransitionBatch
from stonesoup_ssa.numerics import (
    Array,
    cut_rule,
    floats,
    kernel,
    transform_covar,
    weighted_moments,
    wrap,
)

from ._curved import bend, unwind
from ._roots import roots_of, thin_roots

BLOCK = 256  # Gaussians at a time, so that their points stay in the processor's cache.
_FAULTS = (
    "",
    "A state's covariance is not positive semi-definite",
    "A state or its covariance holds NaN or infinity",
)
_NONE = np.zeros(0, dtype=np.int64)


class Rule(NamedTuple):
    """A CUT rule. Each row of ``points`` is standard coordinates and then a one, as `Spread.points` takes."""

    points: Array
    weights: Array
    projector: Array
    """Takes values at the points to the slopes and the constant of the linear function nearest to them."""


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
    """Fill ``maps``, and return the index of the worst of ``_FAULTS``."""
    fault, ndim = 0, means.shape[1]
    for k in range(len(means)):
        for i in range(ndim):
            maps[k, ndim, i], variance = means[k, i], 0.0
            for j in range(ndim):
                if not (math.isfinite(means[k, i]) and math.isfinite(covars[k, i, j])):
                    return 2
                maps[k, j, i] = roots[k, i, j]
                variance += roots[k, i, j] * roots[k, i, j]
            # A factor that dropped a clearly negative pivot no longer gives its covariance's diagonal.
            if abs(variance - covars[k, i, i]) > 1e-3 * abs(covars[k, i, i]):
                fault = 1
    return fault


class Spread:
    """N Gaussians, each written as ``centre + root @ u`` with u standard normal.

    With ``equinoctial``, a Cartesian mean and covariance are read as the first-order image of a
    Gaussian in equinoctial elements, and results go back the same way. That loses nothing, and lets a
    long uncertainty bend along the orbit. A Gaussian that reaches unbound or nearly retrograde
    equatorial orbits, where the elements fail, stays Cartesian. The ``states`` that the arrays came
    from may hold better square roots than their rounded covariances give.
    """

    def __init__(
        self, means: Array, covars: Array, equinoctial: bool, states: Sequence[GaussianState] = ()
    ) -> None:
        self.count, self.ndim = count, ndim = means.shape
        self.means, covars = floats(means), floats(covars, (count, ndim, ndim))
        self.cartesian_roots = roots_of(states, covars)
        # Each root, transposed, above its centre: NumPy is slow to broadcast a sum over rows this short.
        self._maps = np.empty((count, ndim + 1, ndim))
        if fault := _pack(self.means, covars, self.cartesian_roots, self._maps):
            raise ValueError(_FAULTS[fault])
        self.curved = _NONE
        if equinoctial:
            if means.shape[1] != 6:
                raise ValueError("equinoctial=True needs the state [x, vx, y, vy, z, vz]")
            elements, curved = to_equinoctial(self.means), np.empty(count, dtype=np.int64)
            bent = bend(elements, equinoctial_jacobian(elements), self._maps, curved, np.empty((6, 6)))
            self.curved = curved[:bent]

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

    def gaussians(self, units: Array, unit_covars: Array) -> tuple[Array, Array]:
        """Cartesian means and covariances of Gaussians given in standard coordinates."""
        roots = self._maps[:, :-1].mT.copy()
        means = self._maps[:, -1] + (roots @ units[..., None])[..., 0]
        return _to_cartesian(means, transform_covar(roots, unit_covars), self.curved)

    def moments(self, rule: Rule, batch: TransitionBatch, wraps: Array) -> "Moments":
        """The moments of the rule's points after the batch has moved them."""
        moved, weights, curved = batch.propagate(self.points(rule.points)), rule.weights, self.curved
        if np.count_nonzero(wraps):
            moved = np.array(moved)
            middle = np.angle(weights @ np.exp(1j * moved[..., wraps]))[:, None]
            moved[..., wraps] = middle + wrap(moved[..., wraps] - middle)
        if len(curved):
            intervals = np.array([each.total_seconds() if each else 0.0 for each in batch.intervals])
            moved, curved = np.array(moved, order="C"), curved.copy()
            curved = curved[
                : unwind(to_equinoctial(moved), rule.points, self._maps, intervals, curved, moved)
            ]
        return Moments(*weighted_moments(moved, weights), curved)


class Moments:
    """Cartesian ``means`` and ``covars``, from moments of which the ``curved`` are in elements."""

    def __init__(self, means: Array, covars: Array, curved: Array) -> None:
        self.means, self.covars, self._curved = means, covars, curved
        if len(curved):
            self._jacobians, self._covars = equinoctial_jacobian(means[curved]), covars[curved]
            covars[curved] = transform_covar(self._jacobians, self._covars)
            means[curved] = from_equinoctial(means[curved])

    def thin_roots(self, noise: Array) -> dict[int, Array]:
        """Lower factors of the covariances plus ``noise``, by index, where that sum would lose digits."""
        if not len(curved := self._curved):
            return {}
        roots = thin_roots(self._jacobians, self._covars, noise[curved], (self.covars + noise)[curved])
        return {int(curved[index]): root for index, root in roots.items()}


def _to_cartesian(means: Array, covars: Array, curved: Array) -> tuple[Array, Array]:
    if len(curved) == len(means):
        return from_equinoctial(means), transform_covar(equinoctial_jacobian(means), covars)
    if len(curved):
        covars[curved] = transform_covar(equinoctial_jacobian(means[curved]), covars[curved])
        means[curved] = from_equinoctial(means[curved])
    return means, covars
