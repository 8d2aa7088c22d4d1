"""The part of the ``track`` report that looks ahead: force coefficients and predicted uncertainty."""

from collections.abc import Mapping

import numpy as np
from stonesoup.types.state import GaussianState

from .._division import divided, slices
from .._kernel import Array
from ..astro import DAY, EARTH_RADIUS, POSITION, to_keplerian
from ..astro._thermosphere import TOP
from ..models import ForceParameters, KnownOrbit, OrbitTransitionModel, stack_vectors
from ..od._forecast import epochs_of, gaussians_at
from ._page import Page, evenly, numbers
from ._plots import BLUE, GREEN, ORANGE, axis, figure, points, scaled_axis
from ._titles import Titles

_MOST_PREDICTED = 2500  # Chosen: three days of so many low orbits take some seconds.
_AT_ONCE = 200
_AHEAD = (("Last seen", 0, GREEN), ("After 1 day", 1, BLUE), ("After 3 days", 3, ORANGE))


def add_forecasts(
    page: Page,
    states: Mapping[str, GaussianState],
    parameters: Mapping[str, ForceParameters],
    model: OrbitTransitionModel,
    titles: Titles,
) -> None:
    names = np.array(list(states), dtype=object)
    kept, sigmas = evenly(len(names), _MOST_PREDICTED), np.full((len(names), len(_AHEAD)), np.nan)
    orbits = [(name, states[name], parameters.get(name)) for name in names[kept]]
    parts = divided(_sigmas_km, slices(len(orbits), _AT_ONCE), lambda part: (orbits[part], model))
    sigmas[kept] = np.vstack(list(parts))
    page.section(
        "Predictions",
        "How well each position is known after the object's last observation, as the root sum square of its "
        "three standard deviations. It assumes that the object makes no manoeuvre.",
    )
    page.figure("Predicted uncertainty", _ranks(titles.all(names[kept]), sigmas[kept]))
    page.thinned(len(kept), len(names), "predictions", "evenly spaced. `predict` gives them all")
    if len(lost := titles.all(names[kept][np.isnan(sigmas[kept, -1])])):
        page.text(f"Re-entering within three days: {', '.join(lost[:20])}{' and more' * (len(lost) > 20)}.")
    page.text(
        "Drag and radiation are each a coefficient times area over mass. Drag is the value at the last "
        "observation, with its passing offset. A sigma as large as its value means that the observations say "
        "little about that force. A dash means that the model's own value is used, or that the orbit is "
        "above the air."
    )
    forces = np.array([_forces(parameters.get(name)) for name in names]).T
    size, eccentricity = to_keplerian(stack_vectors(list(states.values()))).T[:2]
    forces[:2, size * (1 - eccentricity) > EARTH_RADIUS + TOP] = np.nan
    columns = {
        **titles.columns(list(states)),
        "Drag (m²/kg)": numbers(forces[0], 3),
        "Drag sigma": numbers(forces[1], 2),
        "Radiation (m²/kg)": numbers(forces[2], 3),
        "Radiation sigma": numbers(forces[3], 2),
        "Along-track noise (m²/s³)": numbers(forces[4], 2),
        "Position sigma after 1 day (km)": numbers(sigmas[:, 1], 3),
        "After 3 days (km)": numbers(sigmas[:, 2], 3),
    }
    page.table(list(columns), list(zip(*columns.values(), strict=True)))


def _sigmas_km(
    given: list[tuple[str, GaussianState, ForceParameters | None]], model: OrbitTransitionModel
) -> Array:
    orbits = [KnownOrbit(*each) for each in given]
    seconds = epochs_of(orbits)[:, None] + [DAY * days for _, days, _ in _AHEAD]
    covars = gaussians_at(orbits, seconds, model.for_association())[1]
    return np.sqrt(np.trace(covars[..., POSITION, POSITION], axis1=2, axis2=3)) / 1e3


def _forces(own: ForceParameters | None) -> list[float]:
    """Drag and radiation, each with its sigma, and the along-track noise."""
    if own is None:
        return [np.nan] * 5
    weights = np.array([[1, 0, 1], [0, 1, 0]])
    drag, radiation = weights @ own.coefficients
    sigmas = np.sqrt(np.vecdot(weights @ np.asarray(own.covar), weights).clip(0))
    return [
        drag,
        sigmas[0],
        radiation,
        sigmas[1],
        np.nan if own.noise_density is None else own.noise_density[1],
    ]


def _ranks(names: Array, sigmas: Array) -> dict[str, object]:
    shares, traces = 100 * np.arange(1, len(names) + 1) / len(names), []
    for (title, _, colour), sigma in zip(_AHEAD, sigmas.T, strict=True):
        ranked = np.argsort(sigma, kind="stable")
        traces.append(points(sigma[ranked], shares, colour, title, names[ranked], 4))
    across, up = scaled_axis("Position sigma (km)", sigmas), axis("Objects known at least this well (%)")
    return figure(traces, 400, xaxis=across, yaxis=up)
