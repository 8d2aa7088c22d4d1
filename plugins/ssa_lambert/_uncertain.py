"""The uncertain Lambert problem."""

from typing import NamedTuple

import numpy as np
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState

from stonesoup_ssa.astro import EARTH_RADIUS, MU_EARTH, POSITION, VELOCITY, join_state, solve_lambert
from stonesoup_ssa.numerics import Array, weighted_moments

from ._sightings import Sightings, split_rule
from ._transfers import Transfers, check_perigee, conic, find_transfers, noise_times, norm


class UncertainOrbit(NamedTuple):
    """One solution of the uncertain Lambert problem.

    Attributes
    ----------
    departure, arrival
        The states at the two detections' times.
    cross_covar
        The covariance of ``departure`` with ``arrival``.
    revolutions, upper_branch, prograde
        Which solution this is, as in :func:`~stonesoup_ssa.astro.solve_lambert`.
    feasible_share
        The weight of the sigma points at which it exists, is bound and clears the Earth.
    """

    departure: GaussianState
    arrival: GaussianState
    cross_covar: Array
    revolutions: int
    upper_branch: bool
    prograde: bool
    feasible_share: float


def uncertain_lambert(
    first: Detection,
    second: Detection,
    measurement_model: MeasurementModel | None = None,
    *,
    order: int = 4,
    min_perigee_m: float = EARTH_RADIUS + 100e3,
    mu: float = MU_EARTH,
) -> list[UncertainOrbit]:
    """The mean and covariance of each feasible two-body orbit through two noisy positions.

    Lambert's problem (section 3.2 of Mishra, cited in :class:`LambertInitiation`) is solved at the CUT
    points of the two positions, and takes the place of the dynamics in equations 2.3 and 2.4.

    Parameters
    ----------
    first, second
        Detections that each fix a position, in order of time.
    measurement_model
        The model of a detection that carries none.
    order
        The CUT rule's order: 4, 6 or 8.
    min_perigee_m
        The lowest feasible perigee, from the Earth's centre.
    mu
        The gravitational parameter.
    """
    check_perigee(min_perigee_m)
    seen = Sightings([first, second], measurement_model, order)
    if seen.tags[1] <= seen.tags[0]:
        raise ValueError(f"second must be later than first, but {second.timestamp} <= {first.timestamp}")
    transfers = find_transfers(seen, np.array([0]), np.array([1]), min_perigee_m, mu)
    means, covars, shares = sigma_moments(seen, transfers, min_perigee_m, mu)
    departures = seen.at_tags(transfers.first, means[:, :6], mu)
    arrivals = seen.at_tags(transfers.second, means[:, 6:], mu)
    prograde = np.cross(transfers.states[:, POSITION], transfers.states[:, VELOCITY])[:, 2] >= 0
    return [
        UncertainOrbit(
            GaussianState(departures[i], covars[i, :6, :6], first.timestamp),
            GaussianState(arrivals[i], covars[i, 6:, 6:], second.timestamp),
            covars[i, :6, 6:],
            int(transfers.revolutions[i]),
            bool(transfers.upper[i]),
            bool(prograde[i]),
            min(float(shares[i]), 1.0),
        )
        for i in np.flatnonzero(shares > 0)
    ]


def sigma_positions(seen: Sightings, transfers: Transfers) -> tuple[Array, Array, Array]:
    """The positions (C, M, 3) at each end for the M sigma points, and the points' weights."""
    _, which, weights = split_rule(seen.order)
    starts = seen.points[transfers.first[:, None], which[:, 0]]
    return starts, seen.points[transfers.second[:, None], which[:, 1]], weights


def sigma_moments(
    seen: Sightings, transfers: Transfers, lowest: float, mu: float
) -> tuple[Array, Array, Array]:
    """Joint means (C, 12) and covariances of the states at both ends, and the feasible shares.

    Each sigma point follows its solution's own sense of motion, not the z axis, and sweeps the angle
    nearest to its solution's. A point at which the branch does not exist is allowed a little more time,
    which gives about the nearest orbit that does.
    """
    first, second = transfers.first, transfers.second
    starts, ends, weights = sigma_positions(seen, transfers)
    poles = np.cross(transfers.states[:, POSITION], transfers.states[:, VELOCITY])
    nominal = _angles(seen.positions[first], seen.positions[second], poles)
    poles = np.broadcast_to(poles[:, None], starts.shape)
    wraps = np.rint((nominal[:, None] - _angles(starts, ends, poles)) / (2 * np.pi))
    # Only a crossing of zero changes the count. The orbit then carries on in the other branch.
    wraps *= np.cos(nominal)[:, None] > 0
    revolutions = transfers.revolutions[:, None] + wraps
    upper = transfers.upper[:, None] ^ (wraps != 0)
    intervals = np.broadcast_to((seen.seconds[second] - seen.seconds[first])[:, None], wraps.shape)
    slack = np.broadcast_to(noise_times(seen, first, second, mu)[:, None], wraps.shape)

    def solve(rows: Array | slice, stretch: float) -> tuple[Array, Array, Array]:
        found = solve_lambert(
            starts[rows], ends[rows], intervals[rows] + stretch * slack[rows],
            revolutions=np.maximum(revolutions[rows], 0), upper_branch=upper[rows],
            prograde=revolutions[rows] >= 0, pole=poles[rows], mu=mu,
        )  # fmt: skip
        return found.departure, found.arrival, found.solved

    departures, arrivals, solved = solve(slice(None), 0.0)
    eccentricities, perigees = conic(starts, departures, mu)
    shares = (solved & (eccentricities < 1) & (perigees > lowest)) @ weights
    for stretch in 0.25 * 2.0 ** np.arange(9):
        if (missing := ~solved).any():
            departures[missing], arrivals[missing], solved[missing] = solve(missing, stretch)
    points = np.concatenate([join_state(starts, departures), join_state(ends, arrivals)], axis=-1)
    if not solved.all():  # A point that is exactly collinear has no plane. It counts as the others' mean.
        usable = solved * weights
        centres = (usable[:, None] @ points) / np.maximum(usable.sum(axis=1), 1e-300)[:, None, None]
        points = np.where(solved[..., None], points, centres)
    return *weighted_moments(points, weights), shares


def _angles(starts: Array, ends: Array, poles: Array) -> Array:
    """The angles, from 0 to 2 pi, swept anticlockwise about the poles."""
    normals = np.cross(starts, ends)
    angles = np.arctan2(norm(normals), np.einsum("...i,...i", starts, ends))
    return np.where(np.einsum("...i,...i", normals, poles) >= 0, angles, 2 * np.pi - angles)
