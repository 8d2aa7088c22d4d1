"""Compare observations with nearby orbit states, and sum what they say about those states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import kepler_jacobian
from ..io import Observations
from ..io._observations import instruments
from ..models import OrbitTransitionModel
from ..numerics import cholesky, solve_root

# In metres and metres a second: far above rounding, and far below the curvature of any measurement.
_STEPS = np.array([10.0, 0.1] * 3)

BIAS_DOC = (
    "The error that all the points of a tracklet share, as a multiple of each one's own. Set on real radar "
    "passes and amateur reports."
)
POINTS_DOC = "Errors also drift through a real pass, so more points than this add no information."


class PassErrors(NamedTuple):
    """How the errors of one pass's points are correlated."""

    shared_bias: float = 0.7
    max_points: float = 25.0


class Bundles(NamedTuple):
    """The rows of several tracklets end to end, with each row's tracklet and each tracklet's first place."""

    rows: Array
    owner: Array
    starts: Array

    @classmethod
    def of(cls, members: Sequence[Sequence[int] | Array]) -> "Bundles":
        counts = np.array([len(rows) for rows in members])
        return cls(
            np.concatenate(members), np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        )

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=0)

    @property
    def counts(self) -> Array:
        return np.diff(self.starts, append=len(self.rows))


class Residuals(NamedTuple):
    """Observed minus computed, padded with zeros to four values a point.

    ``raw`` is in SI units with angles on the sky, ``white`` in standard deviations, and ``jacobians`` is the
    derivative of the computed ``white`` by the state of the point's tracklet.
    """

    raw: Array
    white: Array
    jacobians: Array


def residuals(
    observations: Observations, bundles: Bundles, states: Array, epochs: Array, dynamics: OrbitTransitionModel
) -> Residuals:
    """Residuals of each tracklet's points against a state at that tracklet's epoch."""
    rows, count = bundles.rows, len(bundles.rows)
    seconds, start, origin = observations.seconds[rows], epochs[bundles.owner], states[bundles.owner]
    moved = dynamics.propagate(origin[:, None], start, seconds)
    result = Residuals(np.zeros((count, 4)), np.zeros((count, 4)), np.zeros((count, 4, 6)))
    for places, model in instruments(observations, rows):
        size, own = model.ndim_meas, rows[places]
        seen = model.measure(moved[places] + np.vstack([np.zeros(6), np.diag(_STEPS)]), seconds[places])
        local = model.to_local(seen, observations.values[own, :size])
        noise = observations.sigmas[own, :size, None] ** 2 * np.eye(size)
        if observations.time_sigma[own].any():
            timing = observations.time_sigma[own, None] * model.local_rates(moved[places, 0], seconds[places])
            timing = (model.local_rotation(seen[:, 0], observations.values[own, :size]) @ timing[..., None])[
                ..., 0
            ]
            noise += timing[:, :, None] * timing[:, None]
        white = solve_root(cholesky(noise), local.mT)
        result.raw[places, :size] = -local[:, 0]
        result.white[places, :size] = -white[..., 0]
        result.jacobians[places, :size] = (white[..., 1:] - white[..., :1]) / _STEPS
    return result._replace(jacobians=result.jacobians @ kepler_jacobian(origin, seconds - start))


def outlier_weights(white: Array) -> Array:
    """One within three standard deviations, and falling away quickly beyond."""
    return np.minimum(1.0, 9.0 / np.maximum(white**2, 1e-12))


def normal_matrices(
    bundles: Bundles, white: Array, jacobians: Array, weights: Array, errors: PassErrors
) -> tuple[Array, Array]:
    """Each tracklet's normal matrix, bordered by its residuals, without the bias that its points share.

    Also gives what that bias adds to the log determinant of their covariance. ``errors`` may hold a value for
    each tracklet.
    """
    weights = weights * np.minimum(1.0, errors.max_points / bundles.counts)[bundles.owner, None]
    both = np.concatenate([jacobians, white[..., None]], axis=2)
    weighted = both * weights[..., None]
    shared = bundles.sum(weighted)
    # A lone point's stated noise already holds its bias.
    variances = np.where(bundles.counts > 1, errors.shared_bias**2, 0.0)[:, None]
    growth = 1 + variances * bundles.sum(weights)
    total = bundles.sum(weighted.mT @ both) - (shared.mT * (variances / growth)[:, None]) @ shared
    measured = bundles.sum(np.abs(both).sum(axis=2)) > 0
    return total, (np.log(growth) * measured).sum(axis=1)


def information(
    bundles: Bundles, white: Array, jacobians: Array, weights: Array, errors: PassErrors
) -> tuple[Array, Array]:
    """Each tracklet's information matrix and vector."""
    total = normal_matrices(bundles, white, jacobians, weights, errors)[0]
    return total[:, :-1, :-1], total[:, :-1, -1]
