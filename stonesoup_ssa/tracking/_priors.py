"""Hand Cartesian priors to a filter that works in equinoctial elements."""

from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import equinoctial_jacobian, from_equinoctial, to_equinoctial
from ..models import keep_linearised_root, stack_gaussians, stack_vectors
from ..numerics import cholesky, cut_rule, transform_covar, weighted_moments, wrap
from ._elements import element_difference, suits_elements


def _element_moments(state: GaussianState) -> tuple[Array, Array] | None:
    """A Cartesian Gaussian's mean (1, 6) and covariance in elements, unless it reaches where they fail."""
    means, covars = stack_gaussians([state])
    units, weights = cut_rule(4, 6)
    elements = to_equinoctial(means + units @ cholesky(covars)[0].T)
    if not suits_elements(elements).all():
        return None
    elements[:, 5] = elements[0, 5] + wrap(elements[:, 5] - elements[0, 5])
    return weighted_moments(elements[None], weights)


def keep_element_moments(state: GaussianState) -> None:
    """Leave with a Cartesian Gaussian its mean square error in elements, about its own mean's elements."""
    if (moments := _element_moments(state)) is not None:
        centre = to_equinoctial(stack_vectors([state]))
        offset = element_difference(moments[0], centre)
        keep_linearised_root(
            state, (equinoctial_jacobian(centre) @ cholesky(moments[1] + offset.T @ offset))[0]
        )


def equinoctial_prior(state: GaussianState) -> GaussianState:
    """The state, with the moments that it truly has in equinoctial elements.

    The filter converts a state to first order. For a prior good to 1 km and 100 m/s the second order is
    several kilometres, and without it a fifth of second detections fall outside the gate.
    """
    if (moments := _element_moments(state)) is None:
        return state
    means, covars = moments[0], transform_covar(equinoctial_jacobian(moments[0]), moments[1])
    return GaussianState(from_equinoctial(means)[0], covars[0], state.timestamp)
