"""Reduce the points of each tracklet to one Gaussian measurement."""

from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import MU_EARTH
from ..io import Observations
from ..models import NumericalTransitionModel, SiteMeasurementModel
from ..numerics import symmetrise, transform_covar
from ._residuals import Bundles, information, outlier_weights, residuals

_DEGREE = 5
_ENOUGH_FOR_NOISE = 10


class Reduced(NamedTuple):
    """Measurements and their covariances, and how much noisier than stated each point proved."""

    values: Array
    covars: Array
    roughness: Array


def _medians(bundles: Bundles, values: Array) -> Array:
    """The median of each column over each tracklet."""
    ordered = np.column_stack([column[np.lexsort((column, bundles.owner))] for column in values.T])
    return ordered[bundles.starts + bundles.counts // 2]


def _roughness(bundles: Bundles, white: Array) -> Array:
    """The noise that a long tracklet shows, as a multiple of the stated noise and never below it."""
    scale = np.maximum(1.0, 1.48 * _medians(bundles, np.abs(white)))
    return np.where(bundles.counts[:, None] >= _ENOUGH_FOR_NOISE, scale, 1.0)[bundles.owner]


def reduce_angles(
    observations: Observations, bundles: Bundles, epochs: Array, model: SiteMeasurementModel
) -> Reduced:
    """Two angles and their rates at each epoch, from a polynomial on the sky. ``model`` measures rates.

    The higher coefficients have priors of the size that orbits give them, so that a few points yield
    an honest covariance instead of a wild fit.
    """
    rows, owner = bundles.rows, bundles.owner
    values = np.c_[observations.values[rows, :2], np.zeros((len(rows), 2))]
    centres = values[bundles.starts + bundles.counts // 2]
    offsets = model.to_local(values[:, None], centres[owner])[:, 0, :2]
    times, ends = observations.seconds[rows] - epochs[owner], bundles.starts + bundles.counts - 1
    half_span = (times[ends] - times[bundles.starts]) / 2
    half_arc = (offsets[ends] - offsets[bundles.starts]) / 2
    velocity = half_arc / half_span[:, None]
    length = np.linalg.norm(half_arc, axis=1) + 1e-4 * half_span
    bend = np.minimum(2 * length + 2e-4 * half_span, 0.8)
    prior = (length[:, None] * bend[:, None] ** (np.arange(_DEGREE + 1) - 1)) ** -2.0
    prior[:, :2] = 0
    # Fit along and across the motion, since errors of timing act along it alone.
    angle = np.arctan2(half_arc[:, 1], half_arc[:, 0])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).transpose(2, 0, 1)
    offsets = (turn[owner] @ offsets[..., None])[..., 0]
    sigmas = np.repeat(observations.sigmas[rows, :2].max(axis=1, keepdims=True), 2, axis=1)
    sigmas[:, 0] = np.hypot(
        sigmas[:, 0], observations.time_sigma[rows] * np.linalg.norm(velocity, axis=1)[owner]
    )
    powers = (times / half_span[owner])[:, None] ** np.arange(_DEGREE + 1)
    slopes = np.einsum("pa,ab,pk->pabk", 1 / sigmas, np.eye(2), powers).reshape(len(rows), 2, -1)
    weights, roughness = np.ones((2, len(rows), 2))
    for _ in range(4):
        scaled = slopes / roughness[..., None]
        matrices, vectors = information(bundles, offsets / sigmas / roughness, scaled, weights)
        covars = np.linalg.inv(matrices + np.tile(prior, 2)[:, None] * np.eye(2 * _DEGREE + 2))
        fitted = (covars @ vectors[..., None])[..., 0]
        white = offsets / sigmas - (slopes @ fitted[owner, :, None])[..., 0]
        roughness = _roughness(bundles, white)
        weights = outlier_weights(white / roughness)
    pick = np.zeros((len(epochs), 4, 2 * _DEGREE + 2))
    pick[:, :2, :: _DEGREE + 1] = turn.mT
    pick[:, 2:, 1 :: _DEGREE + 1] = turn.mT / half_span[:, None, None]
    values = model.from_local((pick @ fitted[..., None]).mT, centres)[:, 0]
    covars = transform_covar(np.linalg.inv(model.local_jacobian(values)) @ pick, covars)
    return Reduced(values, covars, np.repeat(roughness.min(axis=1, keepdims=True), 4, axis=1))


def reduce_radar(observations: Observations, bundles: Bundles, epochs: Array, positions: Array) -> Reduced:
    """The state at each epoch, by robust least squares. ``positions`` are those of the bundles' points."""
    times = observations.seconds[bundles.rows] - epochs[bundles.owner]
    # Start from the Lagrange coefficients of a circular orbit.
    motion = np.sqrt(
        MU_EARTH / _medians(bundles, np.linalg.norm(positions, axis=1, keepdims=True))[:, 0] ** 3
    )
    phase = motion[bundles.owner] * times
    basis = np.c_[np.cos(phase), np.sin(phase) / motion[bundles.owner]]
    start = np.linalg.solve(
        bundles.sum(basis[..., None] * basis[:, None]), bundles.sum(basis[..., None] * positions[:, None])
    )
    states = start.mT.reshape(-1, 6)
    dynamics = NumericalTransitionModel(degree=2, order=0, sun=False, moon=False)
    weights, roughness = np.ones((2, len(times), 4))
    for iteration in range(6 if bundles.counts.max() > 3 else 2):
        _, white, slopes = residuals(observations, bundles, states, epochs, dynamics)
        if iteration >= 2:
            roughness = _roughness(bundles, white)
            weights = outlier_weights(white / roughness)
        matrices, vectors = information(bundles, white / roughness, slopes / roughness[..., None], weights)
        covars = symmetrise(np.linalg.inv(matrices + np.diag([1e-14, 1e-8] * 3)))
        states = states + (covars @ vectors[..., None])[..., 0]
    return Reduced(states, covars, roughness)
