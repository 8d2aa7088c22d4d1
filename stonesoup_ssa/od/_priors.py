"""What is known of each object before its arc is fitted."""

from collections.abc import Sequence

import numpy as np

from .._kernel import Array
from ..astro import equinoctial_jacobian, to_equinoctial
from ..models import Catalogue, KnownOrbit, OrbitTransitionModel
from ..numerics import chi_squared_gate, cholesky, log_gaussian
from ..tracking import element_difference, in_elements
from ._arc import Arc
from ._linearisation import LEAST_DRAG, VAGUE, Prior
from ._prediction import propagate_orbits, usual_parameters

_AGREED = chi_squared_gate(0.9999, 6)


def priors_of(
    arcs: Sequence[Arc], catalogue: Catalogue | None, model: OrbitTransitionModel, precise: bool
) -> list[Prior]:
    """Each arc's prior: its catalogue entry's, or else a vague one with the model's coefficients."""
    usual = usual_parameters(model).coefficients
    priors = [_guess(arc.states[0], VAGUE, usual) for arc in arcs]
    if catalogue is None:
        return priors
    entries = {
        index: int(entry)
        for index, arc in enumerate(arcs)
        if arc.number is not None
        for entry in catalogue.current(arc.seconds[0], arc.number)
    }
    indices, starts = (
        np.array([*entries.values()], dtype=int),
        np.array([arcs[i].seconds[0] for i in entries]),
    )
    means, covars = catalogue.gaussians(indices, starts)
    if precise and (mean_elements := indices < len(catalogue.element_sets)).any():
        covars[mean_elements] += _periodic_errors(means[mean_elements], covars[mean_elements])
    for index, mean, covar, own in zip(entries, means, covars, catalogue.coefficients(indices), strict=True):
        state, spread = (mean, covar) if np.isfinite(mean).all() else (arcs[index].states[0], VAGUE)
        priors[index] = _guess(state, spread, np.where(np.isnan(own), usual, own))
    if precise:
        count = len(catalogue.element_sets)
        known = {
            index: catalogue.known_orbits[entry - count] for index, entry in entries.items() if entry >= count
        }
        fitted = {i: each for i, each in known.items() if each.parameters and hasattr(each.state, "covar")}
        for index, prior in zip(
            fitted, _carried([*fitted.values()], [arcs[i] for i in fitted], model), strict=True
        ):
            priors[index] = prior or priors[index]
    return priors


def _periodic_errors(means: Array, covars: Array) -> Array:
    """The covariance that SGP4's states gain when a full force model takes them on.

    An element set knows its mean motion well. But SGP4 leaves out periodic terms, such as the Moon's
    kilometre in a geosynchronous orbit's size, so the osculating semi-major axis is as poor as the radius.
    """
    elements = to_equinoctial(means)
    variances = in_elements(means, covars)[1][:, [1, 2], [1, 2]].mean(axis=1)
    change = equinoctial_jacobian(elements)[..., 0] * (1.5 * elements[:, 0] * np.sqrt(variances))[:, None]
    return change[:, :, None] * change[:, None]


def _guess(state: Array, covar: Array, coefficients: Array) -> Prior:
    """Real objects' ratios spread by a factor of several, so a guess is as uncertain as it is large."""
    joint = np.zeros((9, 9))
    joint[:6, :6], joint[[6, 7], [6, 7]] = covar, coefficients[:2] ** 2 + 0.01**2
    return Prior(np.concatenate([state, coefficients]), joint)


def _carried(
    orbits: Sequence[KnownOrbit], arcs: Sequence[Arc], model: OrbitTransitionModel
) -> list[Prior | None]:
    """Earlier fits' orbits at the arcs' starts. One that disagrees, as after a manoeuvre, gives None."""
    moved = propagate_orbits(orbits, np.array([arc.seconds[:1] for arc in arcs]).reshape(-1, 1), model)
    priors: list[Prior | None] = []
    for orbit, arc, (state,), (coefficients,), (covar,) in zip(orbits, arcs, *moved, strict=True):
        own, prior = orbit.parameters, None
        if own and own.drag_sigma and np.isfinite(state).all() and (np.diag(covar) > 0).all():
            (ours, theirs), spreads = in_elements(
                np.array([arc.states[0], state]), np.array([arc.covars[0], covar[:6, :6]])
            )
            if (
                log_gaussian(element_difference(ours, theirs)[None], cholesky([spreads.sum(axis=0)]))[0][0]
                < _AGREED
            ):
                across, along, _ = (1.0, 1.0, 1.0) if own.noise_density is None else own.noise_density
                share = own.drag_sigma / max(abs(own.drag_area_to_mass), LEAST_DRAG)
                levels = np.log10(np.maximum([along, across, share**2, 1], 1e-20))
                prior = Prior(np.concatenate([state, coefficients]), covar, levels)
        priors.append(prior)
    return priors
