"""Differential correction of an initial orbit to two sightings."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from stonesoup.types.detection import Detection

from .._kernel import Array
from ..astro import (
    equinoctial_jacobian,
    from_equinoctial,
    inverse_equinoctial_jacobian,
    to_equinoctial,
    to_seconds,
)
from ..models import OrbitTransitionModel, array_model
from ..numerics import cholesky, gauss_newton, transform_covar
from ._elements import is_orbit
from ._residuals import linearise_detections

_DAMPING = np.array([1e7, 1e4] * 3)  # Keeps a step finite where the sightings leave a direction free.
_MAX_ITERATIONS, _TOLERANCE = 8, 0.3  # Chosen. The tolerance is a step in standard deviations.
# Chosen: a fit that passes this eccentricity or mean motion (a period of two years) is given up.
_MOST_ECCENTRIC, _SLOWEST = 0.95, 1e-7


class OrbitFits(NamedTuple):
    """For each pair: states (N, 2, 6) and covariances (N, 2, 6, 6) at the two sightings, and how they fit.

    ``squared_distances`` is chi-squared, or infinite where no bound orbit was found. ``log_evidences`` is
    the log of the two sightings' joint likelihood, integrated over the first Cartesian state.
    """

    means: Array
    covars: Array
    squared_distances: Array
    log_evidences: Array


def _bound(elements: Array) -> Array:
    return is_orbit(elements, _MOST_ECCENTRIC) & (elements[:, 0] > _SLOWEST)


def fit_sightings(
    firsts: Sequence[Detection],
    seconds: Sequence[Detection],
    guesses: Array,
    transition_model: OrbitTransitionModel,
    gate: float = np.inf,
    eccentricity_sigma: float = np.inf,
) -> OrbitFits:
    """Gauss-Newton for N pairs of detections, from (N, 6) guesses of the state at the first.

    The steps are taken in equinoctial elements, and process noise between the sightings is allowed for.
    A pair is given up as soon as its chi-squared is bound to end far above ``gate``.
    ``eccentricity_sigma`` holds each part of the eccentricity near the guess's, for sightings that may
    leave it free.
    """
    count, model = len(guesses), array_model(transition_model)
    start, end = (np.array([to_seconds(each.timestamp) for each in side]) for side in (firsts, seconds))
    # The unknowns are the first elements, and the process noise in standard deviations.
    initial = np.hstack([to_equinoctial(guesses), np.zeros((count, 6))])
    # Each pair's latest linearisation, with the partials of its elements and states at both sightings.
    about, elements, log_peaks = initial.copy(), np.zeros((count, 2, 6)), np.zeros(count)
    residuals, design = np.zeros((count, 26)), np.zeros((count, 26, 12))
    element_partials, state_partials = np.zeros((2, count, 2, 6, 12))
    element_partials[:, 0] = np.eye(12)[:6]
    margins = chain([1, 30], repeat(3))  # Chosen: the gates that a first step and later ones may leave.

    def linearise(values: Array, asked: Array) -> tuple[Array, Array]:
        left = residuals[asked] - (design[asked] @ (values - about[asked])[..., None])[..., 0]
        rows = asked[((left**2).sum(axis=1) < gate * next(margins)) & _bound(values)]
        about[asked], residuals[asked] = values, np.nan
        if len(rows):
            arrived, transitions = model.linearise(from_equinoctial(about[rows, :6]), start[rows], end[rows])
            if (sound := _bound(to_equinoctial(arrived))).any():
                compare(rows[sound], arrived[sound], transitions[sound])
        return residuals[asked], design[asked]

    def compare(rows: Array, arrived: Array, transitions: Array) -> None:
        first, noise, unforced = about[rows, :6], about[rows, 6:], to_equinoctial(arrived)
        inverse = inverse_equinoctial_jacobian(unforced)
        by_noise = inverse @ cholesky(model.noise_covars(arrived, end[rows] - start[rows]))
        second = unforced + (by_noise @ noise[..., None])[..., 0]
        elements[rows, 0], elements[rows, 1] = first, np.where(_bound(second)[:, None], second, unforced)
        states, jacobians = from_equinoctial(elements[rows]), equinoctial_jacobian(elements[rows])
        element_partials[rows, 1] = np.dstack([inverse @ transitions @ jacobians[:, 0], by_noise])
        state_partials[rows] = partials = jacobians @ element_partials[rows]
        early = linearise_detections([firsts[row] for row in rows], states[:, 0])
        late = linearise_detections([seconds[row] for row in rows], states[:, 1])
        drift = (initial[rows, 1:3] - first[:, 1:3]) / eccentricity_sigma
        residuals[rows] = np.hstack([early.white, late.white, -noise, np.zeros_like(noise), drift])
        design[rows, :6] = early.jacobians @ partials[:, 0]
        design[rows, 6:12] = late.jacobians @ partials[:, 1]
        design[rows, 12:18] = np.eye(12)[6:]
        design[rows, 18:24] = partials[:, 0] / _DAMPING[:, None]
        design[rows, 24:] = np.eye(12)[1:3] / eccentricity_sigma
        log_peaks[rows] = early.log_peaks + late.log_peaks + np.linalg.slogdet(jacobians[:, 0])[1]

    fit = gauss_newton(linearise, initial, _MAX_ITERATIONS, _TOLERANCE)
    elements += (element_partials @ (fit.values - about)[:, None, :, None])[..., 0]
    done = fit.converged & _bound(elements[:, 0]) & _bound(elements[:, 1])
    fits = OrbitFits(
        np.zeros((count, 2, 6)), np.zeros((count, 2, 6, 6)), np.full(count, np.inf), np.full(count, -np.inf)
    )
    fits.means[done], fits.squared_distances[done] = from_equinoctial(elements[done]), fit.squared[done]
    fits.covars[done] = transform_covar(state_partials[done] @ fit.roots[done, None], np.eye(12))
    volumes = np.log(np.abs(np.diagonal(fit.roots[done], axis1=1, axis2=2))).sum(axis=1)
    fits.log_evidences[done] = log_peaks[done] - fit.squared[done] / 2 + volumes + 3 * np.log(2 * np.pi)
    return fits
