"""How well a cluttered window fixes a state: the Cramér-Rao bound, and the covariance to hand on."""

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa.numerics import Array, symmetrise


def _frame_information(jacobians: ArrayLike, noise_covars: ArrayLike, reductions: ArrayLike) -> Array:
    partials = np.asarray(jacobians, dtype=float)
    if partials.ndim != 3:
        raise ValueError(f"jacobians must have shape (frames, measurement, state), not {partials.shape}")
    frames, ndim, _ = partials.shape
    noise = _shaped("noise_covars", noise_covars, (frames, ndim, ndim))
    factors = _shaped("reductions", reductions, (frames,))
    return np.asarray(factors[:, None, None] * (partials.mT @ np.linalg.solve(noise, partials)))


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values, dtype=float)
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} must have shape {shape}, or {shape[1:]} for all frames, not {array.shape}")
    return np.broadcast_to(array, shape)


def _invert(information: Array) -> Array:
    """Scaled to a unit diagonal first, since the rows have unlike units."""
    scale = np.sqrt(np.diag(information))
    if np.all(scale > 0):
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        if values[0] > 1e-15 * values[-1]:
            root = vectors / np.sqrt(values) / scale[:, None]
            return np.asarray(root @ root.T)
    raise np.linalg.LinAlgError(
        "the window does not determine the whole state: lengthen it, let the observer manoeuvre, "
        "or give prior_information"
    )


def crlb(
    jacobians: ArrayLike,
    noise_covars: ArrayLike,
    reductions: ArrayLike,
    prior_information: ArrayLike | None = None,
) -> Array:
    """The Cramér-Rao lower bound on the state at a window's start: the thesis's 3.37, 3.38 and 3.55.

    Parameters
    ----------
    jacobians : (frames, m, n)
        Of each frame's measurement by the state at the window's start.
    noise_covars : (frames, m, m)
        Of each frame's measurement.
    reductions : (frames,)
        Each frame's information reduction factor.
    prior_information : (n, n), optional
        The inverse covariance of what else is known of the state, such as the bounds of a search.
    """
    information = _frame_information(jacobians, noise_covars, reductions).sum(axis=0)
    return _invert(information if prior_information is None else information + prior_information)


def handover_covariance(
    jacobians: ArrayLike,
    noise_covars: ArrayLike,
    reductions: ArrayLike,
    transitions: ArrayLike,
    process_covars: ArrayLike,
    prior_information: ArrayLike | None = None,
) -> Array:
    r"""The covariance at a window's last frame of an estimate that took the motion to be deterministic.

    The fit follows part of any disturbance: the part that the frames after it can see. With :math:`J` the
    whole information, :math:`J_k` that from before frame :math:`k`, and :math:`U_k` the process noise of the
    step to frame :math:`k` mapped back to the start, the result is

    .. math:: \Phi \left(J^{-1} + \sum_k J^{-1} J_k U_k J_k J^{-1}\right) \Phi^T.

    With no process noise this is the thesis's 3.43.

    Parameters
    ----------
    jacobians, noise_covars, reductions, prior_information
        As for :func:`crlb`, with the frames in order of time.
    transitions : (frames, n, n)
        The transition matrices from the start to each frame.
    process_covars : (frames, n, n)
        The process noise gathered from the start to each frame.
    """
    each = _frame_information(jacobians, noise_covars, reductions)
    forward = _shaped("transitions", transitions, each.shape)
    back = np.linalg.inv(forward)
    steps = np.diff(back @ _shaped("process_covars", process_covars, each.shape) @ back.mT, axis=0, prepend=0)
    so_far = np.cumsum(each, axis=0)
    if prior_information is not None:
        so_far = so_far + prior_information
    bound = _invert(so_far[-1])
    lag = bound @ (so_far - each)
    return symmetrise(forward[-1] @ (bound + (lag @ steps @ lag.mT).sum(axis=0)) @ forward[-1].T)
