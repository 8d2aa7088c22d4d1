"""Square roots that travel with the covariances that are too long and thin for float64.

Days after its last update, an orbit can be uncertain by 20,000 km along its track and by metres in some
mixture of position and velocity. The two variances are 14 digits apart, so rounding the covariance changes
the thin one by a percent. The square root spans half as many digits, and loses nothing that matters.
"""

from collections.abc import Sequence

import numpy as np
from stonesoup.types.state import GaussianState

from stonesoup_ssa.numerics import Array, cholesky

_THIN = 1e-5  # A pivot below this share of its standard deviation has fewer than six good digits.


def thin_roots(jacobians: Array, covars: Array, noise: Array, rounded: Array) -> dict[int, Array]:
    """Lower factors of ``J P J' + Q``, by index, for the sums that ``rounded`` holds too coarsely."""
    lost = cholesky(rounded).diagonal(0, 1, 2) ** 2 < _THIN**2 * rounded.diagonal(0, 1, 2)
    if not np.count_nonzero(lost):
        return {}
    thin = lost.any(axis=1).nonzero()[0]
    wide = np.concatenate([jacobians[thin] @ cholesky(covars[thin]), cholesky(noise[thin])], axis=2)
    roots = np.linalg.qr(wide.mT, mode="r").mT
    roots = roots * np.copysign(1.0, roots.diagonal(0, 1, 2))[:, None]
    return dict(zip(thin.tolist(), roots, strict=True))


def keep_root(state: GaussianState, root: Array) -> None:
    """Attach a lower factor to the covariance that a state now has."""
    vars(state)["_cut_root"] = np.array(state.covar, dtype=float), root


def roots_of(states: Sequence[GaussianState], covars: Array) -> Array:
    """Lower factors of the states' ``covars``. A kept one is used unless its covariance has changed."""
    roots = cholesky(covars)
    for index, state in enumerate(states):
        if (kept := state.__dict__.get("_cut_root")) and np.array_equal(kept[0], covars[index]):
            roots[index] = kept[1]
    return roots
