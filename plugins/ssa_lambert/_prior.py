"""A prior over the orbits through a position, and the density that it gives a second sighting."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from stonesoup_ssa.astro import POSITION, VELOCITY, join_state
from stonesoup_ssa.numerics import Array, cholesky, log_gaussian, solve_root

from ._sightings import Sightings
from ._transfers import Transfers, along_sphere, norm

_ANOMALIES = (np.arange(64) + 0.5) * np.pi / 32
# A Gaussian of this variance peaks at the density of a uniform heading.
_HEADING_VARIANCE = 2 * np.pi
_RATE_WINDOW = 50.0  # In m/s, chosen to smooth the quadrature of a first range rate's density.
_LEAST_RATE_DENSITY = 1e-6  # Chosen: about a seventieth of a density that is even over 15 km/s.


class OrbitPrior(NamedTuple):
    """A uniform heading, and an eccentricity vector from a mixture of round Gaussians about zero.

    It is cut to bound orbits whose perigee radius exceeds ``lowest``, and normalised at each radius.
    """

    sigmas: Array
    weights: Array
    lowest: float
    mu: float

    def _kept(self, radii: Array) -> Array:
        """The share (N, anomaly, component) of eccentricities that are feasible at each true anomaly."""
        room = np.maximum(radii[:, None] - self.lowest, 1e3)
        limits = room / np.maximum(self.lowest - radii[:, None] * np.cos(_ANOMALIES), room)
        return -np.expm1(-0.5 * (limits[..., None] / self.sigmas) ** 2)

    def log_densities(
        self, seen: Sightings, transfers: Transfers, ends: Array, matrices: Array, noise: Array
    ) -> Array:
        """The log density of each second sighting by way of one solution, for use in Mishra's 5.1.

        The motion is linearised about the solution, in the first position, the eccentricity vector and
        the heading. Without noise this is the prior over the Jacobian's determinant. With noise it stays
        finite where that determinant vanishes: at collinear positions, and where two branches meet.
        """
        first, second, states = transfers.first, transfers.second, transfers.states
        radii = norm(states[:, POSITION])
        vectors, by_position, by_prior = self._coordinates(states)
        first_miss, first_jacobian = seen.rate_residuals(first, states, self.mu)
        second_miss, second_jacobian = seen.rate_residuals(second, ends, self.mu)
        misses = np.column_stack(
            [along_sphere(ends[:, POSITION], seen.positions[second]), second_miss, first_miss]
        )
        from_end = np.zeros((len(states), 5, 6))
        from_end[:, :3, POSITION], from_end[:, 3] = np.eye(3), second_jacobian
        from_start = from_end @ matrices
        from_start[:, 4] = first_jacobian
        moved = from_start[..., POSITION] + from_start[..., VELOCITY] @ by_position
        jacobians = from_start[..., VELOCITY] @ by_prior
        shape, heading = jacobians[..., :2], jacobians[..., 2:]
        fixed = moved @ (seen.covars[first] + time_tag_covars(seen, first, states)) @ moved.mT
        fixed += from_end @ noise @ from_end.mT + _HEADING_VARIANCE * heading @ heading.mT
        fixed[:, :3, :3] += seen.covars[second] + time_tag_covars(seen, second, ends)
        fixed[:, 3, 3] += seen.rate_variances[second]
        fixed[:, 4, 4] += seen.rate_variances[first]
        misses += (shape @ vectors[..., None])[..., 0]
        total = np.full(len(states), -np.inf)
        for sigma, weight in zip(self.sigmas, self.weights, strict=True):
            roots = cholesky(fixed + sigma**2 * shape @ shape.mT)
            gains = sigma**2 * solve_root(roots, shape).mT
            means = (gains @ solve_root(roots, misses[..., None]))[..., 0]
            feasible = self._log_feasible(radii, means, sigma**2 * np.eye(2) - gains @ gains.mT)
            total = np.logaddexp(total, np.log(weight) + log_gaussian(misses, roots)[1] + feasible)
        # An absent range rate stood in as a standard normal value of zero.
        total += 0.5 * np.log(2 * np.pi) * (2.0 - seen.has_rate[first] - seen.has_rate[second])
        distinct, repeat = np.unique(first, return_inverse=True)
        given = np.log(self._kept(norm(seen.positions[distinct])).mean(axis=1) @ self.weights)
        if (rated := seen.has_rate[distinct]).any():
            given[rated] += self._log_rate_densities(seen, distinct[rated])
        # Both branches of a stretched solution stand for the same peak.
        return total - given[repeat] + seen.log_volumes[second] - np.log(2) * transfers.stretched

    def _coordinates(self, states: Array) -> tuple[Array, Array, Array]:
        """``e (cos, sin)`` of the true anomaly, and velocity's partials by position and the prior's axes."""
        positions, velocities = states[:, POSITION], states[:, VELOCITY]
        radii = norm(positions)[:, None]
        up = positions / radii
        radial = np.sum(velocities * up, axis=1, keepdims=True)
        level = velocities - radial * up
        speed = norm(level)[:, None]
        ahead = level / speed
        side, scale = np.cross(up, ahead), radii * speed / self.mu
        by_axes = np.stack([-velocities / 2, radial * ahead - speed * up, radial * side], axis=-1)
        by_prior = np.stack([(level - radial * up) / (2 * scale * speed), up / scale, speed * side], axis=-1)
        by_position = by_axes @ np.stack([up, ahead, side], axis=1) / radii[..., None]
        return np.hstack([scale * speed - 1, scale * radial]), by_position, by_prior

    def _log_feasible(self, radii: Array, vectors: Array, covars: Array) -> Array:
        """The log probability that Gaussian eccentricity vectors give bound orbits that clear the Earth."""
        sizes = np.maximum(norm(vectors), 1e-12)
        outward = vectors / sizes[:, None]
        clearance = radii * (1 + vectors[:, 0]) / self.lowest - 1 - sizes
        total = np.zeros(len(radii))
        for margin, gradient in (
            (1 - sizes, outward),
            (clearance, np.outer(radii / self.lowest, [1, 0]) - outward),
        ):
            variance = np.einsum("ni,nij,nj->n", gradient, covars, gradient)
            total += log_ndtr(margin / np.sqrt(np.maximum(variance, 1e-14)))
        return total

    def _log_rate_densities(self, seen: Sightings, index: Array) -> Array:
        """The log density of each sighting's range rate, given its position."""
        positions = seen.positions[index]
        radii = norm(positions)
        offsets, jacobians = seen.rate_residuals(
            index, join_state(positions, np.zeros_like(positions)), self.mu
        )
        upward = np.sum(jacobians[:, VELOCITY] * positions, axis=1) / radii
        level = np.sqrt(np.maximum(norm(jacobians[:, VELOCITY]) ** 2 - upward**2, 1e-12))
        windows = np.maximum(np.sqrt(3 * seen.rate_variances[index]), _RATE_WINDOW)
        quantiles, densities = (np.arange(16) + 0.5)[:, None, None] / 16, np.empty(len(index))
        for i, kept in enumerate(self._kept(radii)):
            sizes = self.sigmas * np.sqrt(-2 * np.log1p(-quantiles * kept))
            ratios, circular = np.sqrt(1 + sizes * np.cos(_ANOMALIES)[:, None]), np.sqrt(self.mu / radii[i])
            rest = offsets[i] - upward[i] * circular * sizes * np.sin(_ANOMALIES)[:, None] / ratios
            low, high = (
                np.arcsin(np.clip((rest + edge) / (level[i] * circular * ratios), -1, 1))
                for edge in (-windows[i], windows[i])
            )
            inside = np.average((high - low).mean(axis=0), weights=kept * self.weights) / np.pi
            densities[i] = inside / (2 * windows[i])
        return np.log(np.maximum(densities, _LEAST_RATE_DENSITY))


def time_tag_covars(seen: Sightings, index: Array, states: Array) -> Array:
    """The covariances (C, 3, 3) that the noise of their time tags adds to positions."""
    shifts = seen.time_sigmas[index, None] * states[:, VELOCITY]
    return shifts[:, :, None] * shifts[:, None]
