"""An iterated extended Kalman filter in equinoctial elements, for orbits that a fit has made well known."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.update import GaussianStateUpdate

from .._kernel import Array
from ..astro import equinoctial_jacobian, from_equinoctial, to_seconds_array
from ..models import OrbitTransitionModel, array_model, stack_gaussians
from ..models._parameters import coefficients_of, orbit_prediction
from ..numerics import LeastSquares, cholesky, gauss_newton, transform_covar
from ..tracking import in_elements, is_orbit, linearise_detections

_MAX_ITERATIONS, _TOLERANCE = 6, 0.3  # The tolerance is in sigmas, and so barely changes a chi-squared.


def propagate_gaussians(
    means: Array, covars: Array, start: Array, end: Array, dynamics: OrbitTransitionModel
) -> tuple[Array, Array]:
    """N Gaussian orbits at other times, to first order and with process noise."""
    means, transitions = dynamics.linearise(means, start, end)
    return means, transform_covar(transitions, covars) + dynamics.noise_covars(means, end - start)


class OrbitFilter:
    """The batch methods of a predictor and an updater, as ``ScreeningHypothesiser`` calls them."""

    screenable = True

    def __init__(self, transition_model: OrbitTransitionModel) -> None:
        self.transition_model = transition_model

    def predict_many(self, priors: Sequence[GaussianState], times: Sequence[datetime]) -> list[GaussianState]:
        if not priors:
            return []
        seconds = to_seconds_array([each.timestamp for each in priors]), to_seconds_array(times)
        moved = propagate_gaussians(
            *stack_gaussians(priors), *seconds, array_model(self.transition_model.for_states(priors))
        )
        return list(map(orbit_prediction, *moved, times, coefficients_of(priors)))

    def score_many(
        self, predictions: Sequence[GaussianState], detections: Sequence[Detection]
    ) -> tuple[Array, Array]:
        if not predictions:
            return np.zeros(0), np.zeros(0)
        fit, peaks, *_ = _correct(predictions, detections)
        volumes = np.log(np.abs(np.diagonal(fit.roots, axis1=1, axis2=2))).sum(axis=1)
        return fit.squared, np.where(np.isfinite(fit.squared), peaks + volumes - fit.squared / 2, -np.inf)

    def update_many(self, hypotheses: Sequence[SingleHypothesis]) -> list[GaussianStateUpdate]:
        if not hypotheses:
            return []
        detections = [each.measurement for each in hypotheses]
        fit, _, elements, roots = _correct([each.prediction for each in hypotheses], detections)
        covars = transform_covar(equinoctial_jacobian(elements) @ roots, fit.covars)
        times = [each.timestamp for each in detections]
        return list(map(GaussianStateUpdate, from_equinoctial(elements), covars, hypotheses, times))


def _correct(
    predictions: Sequence[GaussianState], detections: Sequence[Detection]
) -> tuple[LeastSquares, Array, Array, Array]:
    """The fit in the priors' standard coordinates, peak log-likelihoods, posterior elements, prior roots."""
    means, covars = stack_gaussians(predictions)
    centres, covars = in_elements(means, covars)
    roots, peaks = cholesky(covars), np.zeros(len(means))

    def elements_at(units: Array, rows: Array | slice) -> Array:
        return centres[rows] + (roots[rows] @ units[..., None])[..., 0]

    def linearise(units: Array, rows: Array) -> tuple[Array, Array]:
        bound = is_orbit(elements := elements_at(units, rows))
        states = np.where(bound[:, None], from_equinoctial(elements), np.nan_to_num(means[rows]))
        _, white, jacobians, peaks[rows] = linearise_detections([detections[row] for row in rows], states)
        jacobians = jacobians @ equinoctial_jacobian(elements) @ roots[rows]
        residuals = np.where(bound[:, None], np.hstack([white, -units]), np.nan)
        return residuals, np.hstack([jacobians, np.broadcast_to(np.eye(6), jacobians.shape)])

    fit = gauss_newton(linearise, np.zeros_like(means), _MAX_ITERATIONS, _TOLERANCE)
    return fit, peaks, elements_at(fit.values, slice(None)), roots
