"""Gaussians as the CUT filter sees them: a centre and a square root, in flat or equinoctial coordinates."""

from copy import copy

import numpy as np

from stonesoup_ssa.astro import equinoctial_jacobian, from_equinoctial, to_equinoctial
from stonesoup_ssa.numerics import Array, cholesky, transform_covar, weighted_moments, wrap

BLOCK = 256  # Gaussians at a time, so that their points stay in the processor's cache.
_REACH = 6.0  # No rule has a point further out than this, in six dimensions.


class Spread:
    """N Gaussians, each written as ``centre + root @ u`` with u standard normal.

    With ``equinoctial``, a Cartesian mean and covariance are read as the first-order image of a
    Gaussian in equinoctial elements, and results go back the same way. That loses nothing, and lets a
    long uncertainty bend along the orbit. A Gaussian that reaches unbound or nearly retrograde
    equatorial orbits, where the elements fail, stays Cartesian.
    """

    def __init__(self, means: Array, covars: Array, equinoctial: bool) -> None:
        if not (np.isfinite(means).all() and np.isfinite(covars).all()):
            raise ValueError("A state or its covariance holds NaN or infinity")
        self.centres, self.roots = means.copy(), cholesky(covars)
        _check_positive(covars, self.roots)
        self.curved = np.zeros(0, dtype=int)
        if equinoctial:
            if means.shape[1] != 6:
                raise ValueError("equinoctial=True needs the state [x, vx, y, vy, z, vz]")
            self._bend()

    def _bend(self) -> None:
        elements = to_equinoctial(self.centres)
        bound = np.flatnonzero(_usable(elements, np.zeros_like(elements)))
        roots = np.linalg.solve(equinoctial_jacobian(elements[bound]), self.roots[bound])
        usable = _usable(elements[bound], _REACH * np.linalg.norm(roots, axis=2))
        self.curved = bound[usable]
        self.centres[self.curved], self.roots[self.curved] = elements[self.curved], roots[usable]

    def take(self, indices: Array) -> "Spread":
        """Some of the Gaussians."""
        part = copy(self)
        part.centres, part.roots = self.centres[indices], self.roots[indices]
        part.curved = np.flatnonzero(np.isin(indices, self.curved))
        return part

    def points(self, units: Array) -> Array:
        """The Cartesian states (N, M, n) at standard coordinates (M, n) or (N, M, n)."""
        # The centres go into the product, because NumPy is slow to broadcast over rows this short.
        padded = np.concatenate([units, np.ones((*units.shape[:-1], 1))], axis=-1)
        points = padded @ np.concatenate([self.roots.mT, self.centres[:, None]], axis=1)
        if len(self.curved):
            points[self.curved] = from_equinoctial(points[self.curved])
        return points

    def gaussians(self, units: Array, unit_covars: Array) -> tuple[Array, Array]:
        """Cartesian means and covariances of Gaussians given in standard coordinates."""
        means = self.centres + (self.roots @ units[..., None])[..., 0]
        return _to_cartesian(means, transform_covar(self.roots, unit_covars), self.curved)

    def moments(
        self, moved: Array, units: Array, weights: Array, wraps: Array, intervals: Array
    ) -> tuple[Array, Array]:
        """Means and covariances of ``points(units)`` after they have moved for ``intervals`` seconds."""
        moved, curved = np.array(moved), self.curved
        if wraps.any():
            middle = np.angle(weights @ np.exp(1j * moved[..., wraps]))[:, None]
            moved[..., wraps] = middle + wrap(moved[..., wraps] - middle)
        if len(curved):
            elements = to_equinoctial(moved[curved])
            # The points may be more than half a turn apart. Two-body motion says how many turns.
            before = units @ self.roots[curved].mT
            expected = before[..., 5] + before[..., 0] * intervals[curved, None]
            slip = elements[..., 5] - expected
            elements[..., 5] = expected + slip[:, :1] + wrap(slip - slip[:, :1])
            bound = np.isfinite(elements).all(axis=(1, 2))
            curved = curved[bound]
            moved[curved] = elements[bound]
        return _to_cartesian(*weighted_moments(moved, weights), curved)


def _usable(elements: Array, margins: Array) -> Array:
    eccentricity = np.hypot(*(np.abs(elements[:, 1:3]) + margins[:, 1:3]).T)
    return (elements[:, 0] > margins[:, 0]) & (eccentricity < 0.98) & (np.hypot(*elements[:, 3:5].T) < 20)


def _to_cartesian(means: Array, covars: Array, curved: Array) -> tuple[Array, Array]:
    if len(curved):
        covars[curved] = transform_covar(equinoctial_jacobian(means[curved]), covars[curved])
        means[curved] = from_equinoctial(means[curved])
    return means, covars


def _check_positive(covars: Array, roots: Array) -> None:
    """A factor that dropped a clearly negative pivot no longer gives its covariance's diagonal."""
    variances = np.diagonal(covars, axis1=1, axis2=2)
    if (np.abs((roots**2).sum(axis=2) - variances) > 1e-3 * np.abs(variances)).any():
        raise ValueError("A state's covariance is not positive semi-definite")
