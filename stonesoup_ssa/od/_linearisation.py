"""The linear problem of one Gauss-Newton step, for many arcs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import POSITION, equinoctial_jacobian, inverse_equinoctial_jacobian, to_equinoctial
from ..models import OrbitTransitionModel, array_model
from ..numerics import cholesky, transform_covar
from ..numerics._smoother import Chains
from ..tracking import in_elements, is_orbit
from ..tracklets._residuals import Bundles, PassErrors, normal_matrices, outlier_weights
from ..tracklets._tracklet import site_of
from ._arc import Arc
from ._burns import burn_noise, manoeuvres_of
from ._residuals import point_residuals
from ._segments import arrivals, difference, no_segments, refresh, size_of

#: Wider than any guess from which the fit can converge.
VAGUE = np.diag([1e6**2, 300.0**2] * 3)
# The air's density varies in proportion to the drag, whose estimate may be zero by chance. No satellite has
# much less than this many m^2/kg.
LEAST_DRAG = 0.003


class Prior(NamedTuple):
    """The state and coefficients (9,) at an arc's first detection, and their covariance.

    ``levels`` are an earlier fit's. Without them, the coefficients are a guess whose width is learnt.
    """

    mean: Array
    covar: Array
    levels: Array | None = None


@dataclass
class Estimate:
    """An arc in the course of a fit, with the coefficients, segment and factor on the noise at each node.

    ``levels`` are the logarithms, to base ten, of four variances: the noise density along the track and
    across it, the drag offset's as a share of the drag, and a factor on that of the coefficients' prior.
    ``last`` has the (9, 3) covariance of the last node with its coefficients, and the drag of that share.
    """

    arc: Arc
    prior: Prior
    coefficients: Array
    segments: Array
    inflation: Array
    levels: Array
    last: tuple[Array, float] | None = None

    @classmethod
    def start(cls, arc: Arc, prior: Prior, precise: bool) -> "Estimate":
        count, steady = len(arc.detections), prior.mean[6:] * [1, 1, 0]
        size = 9 if precise else 6
        segments = arc.segments if size_of(arc.segments) == size else no_segments(count, size)
        levels = np.array([0, 0, -1.5, 0]) if prior.levels is None else prior.levels
        arc = arc.altered(coefficients=steady)
        return cls(arc, prior, np.tile(steady, (count, 1)), segments, np.ones(count), levels)


class Linearisation:
    """Each node's correction as a link of a chain, and its points' residuals and partials by the elements."""

    def __init__(
        self,
        estimates: Sequence[Estimate],
        model: OrbitTransitionModel,
        robust: bool,
        usual: PassErrors,
        errors: Mapping[Hashable, PassErrors],
    ) -> None:
        self.estimates, self.learns_noise, arcs = (
            estimates,
            model.noise_density is None,
            [e.arc for e in estimates],
        )
        self.nodes = nodes = Bundles.of([np.arange(len(arc.detections)) for arc in arcs])
        states, seconds = (
            np.vstack([arc.states for arc in arcs]),
            np.concatenate([arc.seconds for arc in arcs]),
        )
        coefficients, self.segments, self.inflation = (
            np.concatenate([getattr(each, name) for each in estimates])
            for name in ("coefficients", "segments", "inflation")
        )
        self.levels = np.array([each.levels for each in estimates], dtype=float)
        self.drags = np.maximum(np.abs(coefficients[nodes.starts, 0]), LEAST_DRAG)
        size, later = size_of(self.segments), np.flatnonzero(nodes.rows)
        self.unknowns = np.hstack([to_equinoctial(states), coefficients])[:, :size]
        given = states[later - 1], coefficients[later - 1], seconds[later - 1], seconds[later]
        sigmas = np.sqrt(
            np.concatenate([arc.covars for arc in arcs])[:, POSITION, POSITION].trace(0, 1, 2) / 3
        )
        refresh(self.segments, later - 1, *given, np.fmin(sigmas[later - 1], sigmas[later]), model)
        self._link(states, later)

        detections = [each for arc in arcs for each in arc.detections]
        self.points, (self.raw, self.white, partials) = point_residuals(
            detections, states, seconds, array_model(model)
        )
        self.partials = partials @ equinoctial_jacobian(self.unknowns[:, :6])[self.points.owner]
        self.point_weights = outlier_weights(self.white) if robust else np.ones_like(self.white)
        self.sites = list(map(site_of, detections))
        self.weigh(usual, errors)

    def _link(self, states: Array, later: Array) -> None:
        (count, size), firsts, segments = self.unknowns.shape, self.nodes.starts, self.segments[later - 1]
        arrived, inverses = self.unknowns.copy(), np.tile(np.eye(size), (count, 1, 1))
        bases = np.zeros((count, *segments["bases"].shape[1:]))
        landed = arrivals(segments, self.unknowns[later - 1])
        sound = is_orbit(landed)
        arrived[later[sound]], inverses[later[sound]] = landed[sound], segments["inverse"][sound]
        bases[later[sound]] = segments["bases"][sound]
        # An orbit that falls to Earth on the way says nothing about the next node.
        fallen = later[~sound]
        bases[fallen, 0, :6, :6] = in_elements(states[fallen], VAGUE)[1]
        self._absolute = np.concatenate([firsts, fallen])

        means, covars = (np.array([each.prior[part] for each in self.estimates]) for part in (0, 1))
        arrived[firsts] = np.hstack([to_equinoctial(means[:, :6]), means[:, 6:]])[:, :size]
        turn = np.tile(np.eye(size), (len(firsts), 1, 1))
        turn[:, :6, :6] = inverse_equinoctial_jacobian(arrived[firsts, :6])
        bases[firsts, 0] = transform_covar(turn, covars[:, :size, :size])
        if size == 9:
            guessed = firsts[[each.prior.levels is None for each in self.estimates]]
            bases[guessed, 1, 6:8, 6:8], bases[guessed, 2, 8, 8] = bases[guessed, 0, 6:8, 6:8], 1
            bases[guessed, 0, 6:, 6:] = 0
            if any(manoeuvres_of(each.arc) for each in self.estimates):
                burns = [burn_noise(each.arc, manoeuvres_of(each.arc)) for each in self.estimates]
                bases = np.concatenate([bases, np.concatenate(burns)[:, None]], axis=1)
        offsets = difference(arrived, self.unknowns)
        self.chains = Chains(np.append(firsts, count), offsets, inverses, bases, np.empty(0))

    def weigh(self, usual: PassErrors, errors: Mapping[Hashable, PassErrors]) -> float:
        """Take the points with each site's errors. Gives the log-likelihood that the chains leave out."""
        own = PassErrors(*np.array([errors.get(site, usual) for site in self.sites]).T)
        totals, log_determinants = normal_matrices(
            self.points, self.white, self.partials, self.point_weights, own
        )
        roots, rows = cholesky(totals), np.zeros((len(totals), 6, self.unknowns.shape[1] + 1))
        rows[..., :6], rows[..., -1] = roots[:, :6, :6].mT, roots[:, 6, :6]
        self.chains = self.chains._replace(measurements=rows)
        return (
            -float(np.nansum(totals[:, 6, 6] - np.square(rows[..., -1]).sum(axis=1) + log_determinants)) / 2
        )

    def weights(self, levels: Array) -> Array:
        """The factor on each basis of each node's noise, given levels (A, 4) or trials of them (A, 4, T)."""
        if self.unknowns.shape[1] == 6:
            return self.inflation[:, None]
        variances, firsts = 10.0 ** np.atleast_3d(levels), self.nodes.starts
        variances[:, 2] *= self.drags[:, None] ** 2
        # A fourth basis, if there is one, is the noise of known manoeuvres.
        weights = variances[self.nodes.owner, : self.chains.bases.shape[1]]
        weights[self._absolute if self.learns_noise else slice(None), 0] = weights[:, 3:] = 1
        weights[:, :2] *= self.inflation[:, None, None]
        weights[firsts, 1] = variances[:, 3]
        return weights if levels.ndim == 3 else weights[..., 0]
