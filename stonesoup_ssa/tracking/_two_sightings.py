"""Fit one orbit to two sightings, from a guess that is near enough."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from .._kernel import Array
from ..astro import equinoctial_jacobian, from_equinoctial, to_equinoctial, to_seconds
from ..models import MeasurementBatch, OrbitTransitionModel, array_model, stack_vectors
from ..numerics import cholesky, solve_root, transform_covar, wrap
from ._elements import is_orbit

_STEPS = np.array([10.0, 0.01] * 3)
_DAMPING = np.array([1e7, 1e4] * 3)  # Keeps a step finite where the sightings leave a direction free.
_MAX_ITERATIONS = 8
_MOST_ECCENTRIC, _SLOWEST = 0.95, 1e-7  # A fit that passes this eccentricity or mean motion is given up.


class OrbitFits(NamedTuple):
    """For each pair: states (N, 2, 6) and covariances (N, 2, 6, 6) at the two sightings, and how they fit.

    ``squared_distances`` is chi-squared, or infinite where no bound orbit was found. ``log_evidences`` is
    the log of the two sightings' joint likelihood, integrated over the first Cartesian state.
    """

    means: Array
    covars: Array
    squared_distances: Array
    log_evidences: Array


def _whitened(detections: Sequence[Detection], states: Array) -> tuple[Array, Array, Array]:
    """Residuals (N, 6) and slopes (N, 6, 6) in sigmas, zero-padded, and each log-likelihood at its peak."""
    residuals, slopes, peaks = (
        np.zeros((len(states), 6)),
        np.zeros((len(states), 6, 6)),
        np.zeros(len(states)),
    )
    models = [detection.measurement_model for detection in detections]
    for group in MeasurementBatch.group(models):
        batch = MeasurementBatch(
            [models[i] for i in group], [State(states[i], detections[i].timestamp) for i in group]
        )
        measured = stack_vectors([detections[i] for i in group])
        seen = batch.measure(states[group, None] + np.vstack([np.zeros(6), np.diag(_STEPS)]))
        roots, size = cholesky(batch.noise(measured, states[group])), measured.shape[1]
        white = solve_root(roots, batch.to_local(seen, measured).mT)
        residuals[group, :size], slopes[group, :size] = (
            -white[..., 0],
            (white[..., 1:] - white[..., :1]) / _STEPS,
        )
        spread = np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        peaks[group] = np.linalg.slogdet(batch.local_jacobian(measured))[1] - spread
    return residuals, slopes, peaks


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
    count, transition_model = len(guesses), array_model(transition_model)
    fits = OrbitFits(
        np.zeros((count, 2, 6)), np.zeros((count, 2, 6, 6)), np.full(count, np.inf), np.full(count, -np.inf)
    )
    start, end = (np.array([to_seconds(each.timestamp) for each in side]) for side in (firsts, seconds))
    rows: Array = np.arange(count)
    first, noise = to_equinoctial(guesses), np.zeros((count, 6))
    shapes = first[:, 1:3].copy()
    for iteration in range(_MAX_ITERATIONS):
        sound = _bound(first)
        rows, first, noise = rows[sound], first[sound], noise[sound]
        if not len(rows):
            break
        states = from_equinoctial(first)
        arrived, transitions = transition_model.linearise(states, start[rows], end[rows])
        sound = _bound(to_equinoctial(arrived))
        rows, first, noise = rows[sound], first[sound], noise[sound]
        states, arrived, transitions = states[sound], arrived[sound], transitions[sound]
        if not len(rows):
            break
        # The unknowns are a step in the first elements, and the process noise in standard deviations.
        before, inverse = (
            equinoctial_jacobian(first),
            np.linalg.inv(equinoctial_jacobian(to_equinoctial(arrived))),
        )
        push = inverse @ cholesky(transition_model.noise_covars(arrived, end[rows] - start[rows]))
        second = to_equinoctial(arrived) + (push @ noise[..., None])[..., 0]
        second = np.where(_bound(second)[:, None], second, to_equinoctial(arrived))
        moves = np.zeros((len(rows), 2, 6, 12))
        moves[:, 0, :, :6], moves[:, 1, :, :6], moves[:, 1, :, 6:] = (
            np.eye(6),
            inverse @ transitions @ before,
            push,
        )
        shifts = np.stack([before, equinoctial_jacobian(second)], axis=1) @ moves
        early = _whitened([firsts[row] for row in rows], states)
        late = _whitened([seconds[row] for row in rows], from_equinoctial(second))
        design = np.concatenate(
            [
                early[1] @ shifts[:, 0],
                late[1] @ shifts[:, 1],
                np.broadcast_to(np.eye(12)[6:], (len(rows), 6, 12)),
                shifts[:, 0] / _DAMPING[:, None],
                moves[:, 0, 1:3] / eccentricity_sigma,
            ],
            axis=1,
        )
        drift = (shapes[rows] - first[:, 1:3]) / eccentricity_sigma
        misses = np.hstack([early[0], late[0], -noise, np.zeros_like(noise), drift])
        factor = np.asarray(np.linalg.qr(np.concatenate([design, misses[..., None]], axis=2), mode="r"))
        root = solve_root(factor[:, :12, :12].mT, np.broadcast_to(np.eye(12), (len(rows), 12, 12))).mT
        step, squared = root @ factor[:, :12, 12:], factor[:, 12, 12] ** 2
        elements = np.stack([first, second], axis=1) + (moves @ step[:, None])[..., 0]
        first, noise = elements[:, 0], noise + step[:, 6:, 0]
        first[:, 5] = wrap(first[:, 5])

        settled = (np.linalg.norm(factor[:, :12, 12], axis=1) < 0.3) & _bound(first) & _bound(elements[:, 1])
        done = rows[settled]
        fits.means[done] = from_equinoctial(elements[settled])
        fits.covars[done] = transform_covar(shifts[settled] @ root[settled, None], np.eye(12))
        fits.squared_distances[done] = squared[settled]
        volume = np.linalg.slogdet(before)[1] + np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(
            axis=1
        )
        fits.log_evidences[done] = (early[2] + late[2] - squared / 2 + volume + 3 * np.log(2 * np.pi))[
            settled
        ]
        going = ~settled & (squared < gate * (30 if iteration == 0 else 3))
        rows, first, noise = rows[going], first[going], noise[going]
    return fits
