"""Hand Cartesian priors to a filter that works in equinoctial elements."""

from stonesoup.types.state import GaussianState

from ..astro import equinoctial_jacobian, from_equinoctial, to_equinoctial
from ..models import stack_gaussians
from ..numerics import cholesky, cut_rule, transform_covar, weighted_moments, wrap
from ._elements import suits_elements


def bent(state: GaussianState) -> GaussianState:
    """The state, with the moments that it truly has in equinoctial elements.

    The filter converts a state to first order. For a prior good to 1 km and 100 m/s the second order is
    several kilometres, and without it a fifth of second detections fall outside the gate.
    """
    means, covars = stack_gaussians([state])
    units, weights = cut_rule(4, 6)
    elements = to_equinoctial(means + units @ cholesky(covars)[0].T)
    if not suits_elements(elements).all():
        return state
    elements[:, 5] = elements[0, 5] + wrap(elements[:, 5] - elements[0, 5])
    means, covars = weighted_moments(elements[None], weights)
    covars = transform_covar(equinoctial_jacobian(means), covars)
    return GaussianState(from_equinoctial(means)[0], covars[0], state.timestamp)
