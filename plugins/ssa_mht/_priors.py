"""Hand Cartesian priors to a filter that works in equinoctial elements."""

import numpy as np
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from stonesoup_ssa.astro import equinoctial_jacobian, from_equinoctial, to_equinoctial
from stonesoup_ssa.models import stack_gaussians
from stonesoup_ssa.numerics import cholesky, cut_rule, transform_covar, weighted_moments, wrap


def bent(track: Track) -> Track:
    """The track, with its last state given the moments that it truly has in equinoctial elements.

    The filter converts a state to first order. For a prior good to 1 km and 100 m/s the second order is
    several kilometres, and without it a fifth of second detections fall outside the gate.
    """
    means, covars = stack_gaussians([track.state])
    units, weights = cut_rule(4, 6)
    elements = to_equinoctial(means + units @ cholesky(covars)[0].T)
    # The elements fail for orbits that are nearly unbound, or nearly retrograde and equatorial.
    if not ((np.hypot(*elements[:, 1:3].T) < 0.98) & (np.hypot(*elements[:, 3:5].T) < 20)).all():
        return track
    elements[:, 5] = elements[0, 5] + wrap(elements[:, 5] - elements[0, 5])
    means, covars = weighted_moments(elements[None], weights)
    covars = transform_covar(equinoctial_jacobian(means), covars)
    state = GaussianState(from_equinoctial(means)[0], covars[0], track.timestamp)
    return Track([*track.states[:-1], state], track.id, track.init_metadata)
