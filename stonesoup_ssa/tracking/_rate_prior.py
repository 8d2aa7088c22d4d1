"""A prior for what one detection leaves unknown, which holds no length or time of its own."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.state import State

from .._kernel import Array
from ..models import TransitionBatch
from ._inversion import Inverse, difference_steps

#: How far a target may move between two scans, in standard deviations of a detection. Chosen to span any.
SCALES = 4.0 ** np.arange(11)
_LOG_SHARES = -np.log(np.arange(2.0, len(SCALES) + 2))
_NOISE_STEPS = 100  # Chosen: an acceleration or turn rate is what process noise builds in so many scans.


class Motion:
    """A transition model from one time to another."""

    def __init__(self, model: TransitionModel, start: datetime, end: datetime) -> None:
        self._batch = TransitionBatch(model, [State(np.zeros(model.ndim_state), start)], [end])
        self._noise: Array = self._batch.noise(np.zeros((1, model.ndim_state)))[0]

    def jacobian(self, state: Array) -> Array:
        steps = difference_steps(state)
        ahead, behind = np.split(self._batch.propagate(state + np.vstack([steps, -steps])[None])[0], 2)
        return np.asarray((ahead - behind).T / (2 * steps[0, 0]))

    def predict(self, means: Array, roots: Array) -> tuple[Array, Array]:
        """Means and covariances, by the third-degree cubature rule."""
        count, size = means.shape
        points = means[:, None] + np.sqrt(size) * np.concatenate([roots.mT, -roots.mT], axis=1)
        points = self._batch.propagate(points.reshape(1, -1, size)).reshape(count, -1, size)
        spread = points - (means := points.mean(axis=1))[:, None]
        return means, spread.mT @ spread / (2 * size) + self._noise

    def rate_prior(self, seen: Inverse, rates: Array, sigma: float | None) -> tuple[Array, Array, Array]:
        """Weights, means and covariances of a mixture for the state at a first detection.

        The ``rates`` have the standard deviation ``sigma``, or else one for each of ``SCALES``.
        """
        fixed, free = seen.fixed, ~seen.fixed
        pinned = seen.jacobian[:, fixed]
        errors = np.sqrt(np.diagonal(np.linalg.inv(pinned.T @ pinned)))
        errors = np.sqrt(errors**2 + np.diagonal(self._noise)[fixed])
        reach = np.linalg.norm(self.jacobian(seen.state)[fixed] / errors[:, None], axis=0)
        moving = reach > 1e-9 * reach[rates].max(initial=0)
        unit = np.divide(1, reach, out=np.zeros_like(reach), where=moving)
        scales, shares = (SCALES, _LOG_SHARES) if sigma is None and rates.any() else (np.ones(1), np.zeros(1))
        priors = np.tile(np.maximum(_NOISE_STEPS * np.diagonal(self._noise), unit**2), (len(scales), 1))
        if rates.any():
            speed = sigma or np.exp(np.log(unit[rates & moving]).mean())
            priors[:, rates] = (speed * scales[:, None]) ** 2
        precisions = free / np.maximum(priors, 1e-100)
        variances = seen.variances + priors @ seen.coupling.T
        weighted = seen.jacobian.T / variances[:, None]
        information = weighted @ seen.jacobian + precisions[:, None] * np.eye(len(fixed))
        lengths = np.sqrt(np.diagonal(information, axis1=1, axis2=2))
        lengths = lengths[:, None] * lengths[..., None]
        covars = np.linalg.inv(information / lengths) / lengths
        means = seen.state - (covars @ (precisions * seen.state)[..., None])[..., 0]
        # A measured rate favours the scales that could have given it.
        misfits = (((means - seen.state) @ seen.jacobian.T) ** 2 / variances).sum(axis=1)
        misfits += (precisions * means**2).sum(axis=1) + np.log(variances).sum(axis=1)
        logs = shares + (np.linalg.slogdet(covars)[1] + np.log(precisions[:, free]).sum(axis=1) - misfits) / 2
        return np.exp(logs - np.logaddexp.reduce(logs)), means, covars


def rates_of(model: TransitionModel, fixed: Array, time: datetime) -> Array | None:
    """Which values of a state are the first derivatives of the fixed ones. None if some never move those."""
    size = len(fixed)
    # Only which values drive which matters here, and any state and interval in general position show that.
    jacobian = Motion(model, time, time + timedelta(seconds=1)).jacobian(np.linspace(0.3, 0.7, size))
    drives = (jacobian != 0) | np.eye(size, dtype=bool)
    if not np.linalg.matrix_power(drives, size)[fixed].any(axis=0).all():
        return None
    higher = (drives & ~drives.T)[~fixed].any(axis=0)
    return np.asarray(~fixed & ~higher & drives[fixed].any(axis=0))
