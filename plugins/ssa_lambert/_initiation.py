"""Pair sightings that each fix a position."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import EARTH_RADIUS, MU_EARTH, POSITION, VELOCITY
from stonesoup_ssa.models import KeplerTransitionModel, OrbitTransitionModel, array_model, stands_in
from stonesoup_ssa.numerics import Array, cut_rule, kalman_gain, transform_covar, weighted_moments
from stonesoup_ssa.tracking import InitiationMethod, Pairing, sighted

from ._prior import OrbitPrior, time_tag_covars
from ._sightings import Sightings, fixes_position
from ._transfers import Transfers, check_orbit_model, check_perigee, find_transfers, norm, shoot, steer
from ._uncertain import sigma_moments, sigma_positions

_PAIRS_AT_ONCE = 2000  # Bounds the memory that the sigma points take.
_ROUGH_MARGIN = 1.0  # How far a log density may be under a cut while the dynamics are rough. Chosen.
_ROUGH_NOISE = np.diag([0.0, 50.0**2] * 3)  # Chosen to cover a rough orbit's error in velocity.
# A density in space, per cubic metre, far below that of any feasible orbit.
_LOG_NEGLIGIBLE = -75.0


class LambertInitiation(InitiationMethod):
    r"""Initial orbit determination from two sightings that each fix a position, such as radar points.

    The states come from the uncertain Lambert problem, refined by any range rates. They owe nothing to
    the prior, which only scores them. At the first position, the prior takes the heading as uniform and
    the eccentricity vector as

    .. math:: (1 - w) \mathcal{N}(0, \sigma^2 I) + w \mathcal{N}(0, \sigma_{tail}^2 I),

    cut to bound orbits whose perigee clears ``min_perigee_m``, and normalised. The density that it gives a
    second sighting replaces the constant :math:`\beta_{DT2}` of equation 5.1. Its defaults are chosen.

    References
    ----------
    U. R. Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object
    Tracking", MS thesis, Texas A&M University, 2019. Sections 3.2 and 5.1.
    """

    transition_model: OrbitTransitionModel = Property(
        default_factory=KeplerTransitionModel,
        doc="The dynamics and their noise; Kepler's by default. Others are solved by shooting.",
    )
    measurement_model: MeasurementModel | None = Property(
        default=None, doc="The model of detections that carry none."
    )
    order: int = Property(default=4, doc="The CUT rule's order: 4, 6 or 8.")
    min_perigee_m: float = Property(
        default=EARTH_RADIUS + 100e3, doc="The lowest perigee, from the Earth's centre."
    )
    eccentricity_sigma: float = Property(default=0.02, doc="The prior's width for near-circular orbits.")
    tail_sigma: float = Property(default=0.4, doc="The prior's width for the other orbits.")
    tail_weight: float = Property(default=0.2, doc="The weight of those others, before the cut.")
    min_log_density: float | None = Property(default=None, doc="Pairings that score less are left out.")
    min_share: float = Property(
        default=1e-3, doc="A solution with less than this share of its pair's density is left out."
    )
    max_pairings: int | None = Property(
        default=None, doc="The most pairings of each second sighting. The densest are kept."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        cut_rule(self.order, 6)
        check_perigee(self.min_perigee_m)
        check_orbit_model(self.transition_model)
        for name in "eccentricity_sigma", "tail_sigma", "max_pairings":
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} must be a positive number, not {value}")
        for name in "tail_weight", "min_share":
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")

    @classmethod
    def conformance_example(cls, problem: Any) -> Self | None:
        """An instance for the orbital problem, the only one that it suits."""
        return problem.build(cls) if problem.name == "orbital" else None

    def accepts(self, detection: Detection) -> bool:
        """Whether a detection fixes a position, with at most a range rate besides."""
        return fixes_position(detection.measurement_model or self.measurement_model)

    def pair(self, firsts: Sequence[Detection], seconds: Sequence[Detection]) -> list[Pairing]:
        """Each feasible orbit through one of ``firsts`` and a later one of ``seconds``."""
        if not len(firsts) or not len(seconds):
            return []
        count, pairings = len(firsts), []
        seen = Sightings([*firsts, *seconds], self.measurement_model, self.order)
        gaps = seen.tags[count:, None] - seen.tags[:count]
        near = (gaps > 0) & (gaps <= self.max_gap.total_seconds() + 1e-6)
        step = max(_PAIRS_AT_ONCE // count, 1)
        for start in range(0, len(seconds), step):
            second, first = np.nonzero(near[start : start + step])
            transfers, ends, matrices, noise, densities = self._solve(seen, first, second + start + count)
            if not len(densities):
                continue
            means, covars, usable = self._moments(seen, transfers, ends, matrices, noise)
            for row in np.flatnonzero(usable):
                i, j = int(transfers.first[row]), int(transfers.second[row]) - count
                states = (
                    sighted(firsts[i], means[row, :6], covars[row, :6, :6].copy()),
                    sighted(seconds[j], means[row, 6:], covars[row, 6:, 6:].copy(), cartesian=True),
                )
                pairings.append(Pairing(i, j, states, float(densities[row])))
        return sorted(pairings, key=lambda each: (each.first, each.second, -each.log_density))

    @property
    def _two_body(self) -> bool:
        return stands_in(self.transition_model, KeplerTransitionModel, "propagate", "linearise", "function")

    @property
    def _prior(self) -> OrbitPrior:
        sigmas = np.array([self.eccentricity_sigma, self.tail_sigma])
        weights = np.array([1 - self.tail_weight, self.tail_weight])
        mu = getattr(self.transition_model, "mu", MU_EARTH)
        return OrbitPrior(sigmas[weights > 0], weights[weights > 0], self.min_perigee_m, mu)

    def _solve(
        self, seen: Sightings, first: Array, second: Array
    ) -> tuple[Transfers, Array, Array, Array, Array]:
        """The solutions that pass the cuts: end states, transition matrices, process noise, log densities."""
        model, prior = array_model(self.transition_model), self._prior
        transfers = find_transfers(seen, first, second, prior.lowest, prior.mu, not self._two_body)
        for roughly in (False,) if self._two_body else (True, False):
            if self._two_body:
                times = seen.seconds[transfers.first], seen.seconds[transfers.second]
                ends, matrices = model.linearise(transfers.states, *times)
            else:
                transfers, ends, matrices = shoot(model, seen, transfers, roughly)
            if not len(ends):
                return transfers, ends, matrices, matrices, np.zeros(0)
            noise = model.noise_covars(ends, seen.seconds[transfers.second] - seen.seconds[transfers.first])
            # A rough orbit's velocity is too poor to be held to a range rate as it was measured.
            allowance = _ROUGH_NOISE if roughly else 0.0
            densities = prior.log_densities(seen, transfers, ends, matrices, noise + allowance)
            keep = self._survivors(seen, transfers, densities, roughly)
            transfers = transfers.take(keep)
        return transfers, ends[keep], matrices[keep], noise[keep], densities[keep]

    def _survivors(self, seen: Sightings, transfers: Transfers, densities: Array, roughly: bool) -> Array:
        margin = roughly * (_ROUGH_MARGIN + 4 * seen.has_rate.any())
        keep = np.flatnonzero(densities - seen.log_volumes[transfers.second] > _LOG_NEGLIGIBLE)
        labels = transfers.first[keep] * len(seen.tags) + transfers.second[keep]
        pair = np.unique(labels, return_inverse=True)[1]
        weights = np.exp(densities[keep])
        keep = keep[weights * np.exp(margin) >= self.min_share * np.bincount(pair, weights)[pair]]
        if self.min_log_density is not None:
            keep = keep[densities[keep] + margin >= self.min_log_density]
        if self.max_pairings is not None:
            keep = keep[np.lexsort((-densities[keep], transfers.second[keep]))]
            ranks = np.arange(len(keep)) - np.searchsorted(transfers.second[keep], transfers.second[keep])
            keep = keep[ranks < self.max_pairings]
        return keep

    def _moments(
        self, seen: Sightings, transfers: Transfers, ends: Array, matrices: Array, noise: Array
    ) -> tuple[Array, Array, Array]:
        """Joint means (C, 12) and covariances of the states at the two time tags, and which are usable."""
        first, second, prior = transfers.first, transfers.second, self._prior
        by_positions, by_noise = _sensitivities(matrices)
        if self._two_body:
            means, covars, shares = sigma_moments(seen, transfers, prior.lowest, prior.mu)
            usable = shares > 0
        else:
            starts, finishes, weights = sigma_positions(seen, transfers)
            offsets = np.concatenate(
                [starts - transfers.states[:, None, POSITION], finishes - ends[:, None, POSITION]], -1
            )
            changes, centres = offsets @ by_positions.mT, np.hstack([transfers.states, ends])[:, None]
            points = centres + changes  # Two states side by side are laid out as one.
            velocities = (each[..., VELOCITY].reshape(*each.shape[:2], 2, 3) for each in (centres, changes))
            points[..., VELOCITY] = steer(*velocities).reshape(*points.shape[:2], 6)
            (means, covars), usable = weighted_moments(points, weights), np.ones(len(ends), dtype=bool)
        covars += transform_covar(by_noise, noise)
        if seen.time_sigmas.any():
            covars += transform_covar(by_positions[..., :3], time_tag_covars(seen, first, transfers.states))
            covars += transform_covar(by_positions[..., 3:], time_tag_covars(seen, second, ends))
        if seen.has_rate.any():
            misses, jacobians = np.zeros((len(ends), 2, 1)), np.zeros((len(ends), 2, 12))
            misses[:, 0, 0], jacobians[:, 0, :6] = seen.rate_residuals(first, means[:, :6], prior.mu)
            misses[:, 1, 0], jacobians[:, 1, 6:] = seen.rate_residuals(second, means[:, 6:], prior.mu)
            variances = seen.rate_variances[np.column_stack([first, second])]
            gains, covars, _ = kalman_gain(covars, jacobians, variances[..., None] * np.eye(2))
            means += (gains @ misses)[..., 0]
        # A linear spread wider than the speed itself describes no orbit.
        usable &= (
            np.trace(covars[:, :6, :6][:, VELOCITY, VELOCITY], axis1=1, axis2=2)
            < 4 * norm(ends[:, VELOCITY]) ** 2
        )
        tagged = seen.at_tags(first, means[:, :6], prior.mu), seen.at_tags(second, means[:, 6:], prior.mu)
        return np.hstack(tagged), covars, usable


def _sensitivities(matrices: Array) -> tuple[Array, Array]:
    """Derivatives (C, 12, 6) of both states by the two positions, and by the process noise at the end."""
    inverses = np.linalg.pinv(matrices[:, POSITION, VELOCITY])
    start = np.zeros_like(matrices)
    start[:, POSITION, :3] = np.eye(3)
    start[:, VELOCITY, :3], start[:, VELOCITY, 3:] = -inverses @ matrices[:, POSITION, POSITION], inverses
    by_positions = np.concatenate([start, matrices @ start], axis=1)
    by_noise = np.zeros_like(by_positions)
    by_noise[..., POSITION] = -by_positions[..., 3:]
    by_noise[:, 6:] += np.eye(6)
    return by_positions, by_noise
