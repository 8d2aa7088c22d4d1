"""Compare observations with nearby orbit states, and sum what they say about those states."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._kernel import Array, floats, kernel
from ..astro import kepler_jacobian
from ..astro._brief import BRIEF_S, propagate_briefly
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
        return cls.counted(
            np.fromiter(chain.from_iterable(members), int), np.fromiter(map(len, members), int)
        )

    @classmethod
    def counted(cls, rows: Array, counts: Array) -> "Bundles":
        return cls(rows, np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts)

    def take(self, indices: Array, counts: Array | None = None) -> "Bundles":
        """Some of the tracklets, in the order given. ``counts`` saves counting the points of all."""
        own = self.counted(self.rows, (self.counts if counts is None else counts)[indices])
        shifts = self.starts[indices] - own.starts
        return own._replace(rows=self.rows[shifts[own.owner] + np.arange(len(own.owner))])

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
    moved, brief = origin[:, None].copy(), (np.abs(seconds - start) < BRIEF_S) & dynamics._is_oblate()
    moved[brief, 0] = propagate_briefly(origin[brief], (seconds - start)[brief])
    if not brief.all():
        moved[~brief] = dynamics.propagate(moved[~brief], start[~brief], seconds[~brief])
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
    counts, size = bundles.counts, jacobians.shape[2] + 1
    # A lone point's stated noise already holds its bias.
    variances = np.where(counts > 1, np.square(errors.shared_bias), 0.0)
    given = floats(white), floats(jacobians), floats(weights), np.minimum(1.0, errors.max_points / counts)
    totals, growths = np.zeros((len(counts), size, size)), np.zeros(len(counts))
    _sum_points(
        np.append(bundles.starts, len(white)), *given, variances, np.empty((2, size)), totals, growths
    )
    return totals, growths


@kernel
def _sum_points(
    bounds: Array,
    white: Array,
    jacobians: Array,
    weights: Array,
    shares: Array,
    variances: Array,
    work: Array,
    totals: Array,
    growths: Array,
) -> None:
    row, shared, size = work[0], work[1], work.shape[1]
    for each in range(len(totals)):
        for value in range(white.shape[1]):
            growth, measured = 1.0, False
            for i in range(size):
                shared[i] = 0.0
            for point in range(bounds[each], bounds[each + 1]):
                weight = weights[point, value] * shares[each]
                growth += variances[each] * weight
                for i in range(size):
                    row[i] = jacobians[point, value, i] if i < size - 1 else white[point, value]
                    measured = measured or row[i] != 0
                    shared[i] += weight * row[i]
                    for j in range(i + 1 if measured else 0):
                        totals[each, i, j] += weight * row[i] * row[j]
            if measured:
                growths[each] += math.log(growth)
                for i in range(size):
                    for j in range(i + 1):
                        totals[each, i, j] -= variances[each] / growth * shared[i] * shared[j]
                        totals[each, j, i] = totals[each, i, j]


def information(
    bundles: Bundles, white: Array, jacobians: Array, weights: Array, errors: PassErrors
) -> tuple[Array, Array]:
    """Each tracklet's information matrix and vector."""
    total = normal_matrices(bundles, white, jacobians, weights, errors)[0]
    return total[:, :-1, :-1], total[:, :-1, -1]
