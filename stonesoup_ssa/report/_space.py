"""Plots of the sky and of orbits, for both jobs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import EARTH_RADIUS, POSITION, from_keplerian, gcrs_to_itrs, local_axes, to_keplerian
from ..models import SiteMeasurementModel
from ._page import Page, numbers
from ._plots import Unit, axis, figure, line, points

ORBIT_AXES = ("Radial", "Along-track", "Cross-track")


class Directions(NamedTuple):
    """Rows of azimuth, elevation, right ascension and declination in radians, or NaN."""

    name: str
    colour: str
    angles: Array
    texts: Any = None


def horizon_angles(model: SiteMeasurementModel, values: Array, seconds: Array) -> Array:
    """Azimuth and elevation (N, 2) of a site's measurements."""
    lines = model.sight_lines(values, seconds)[1]
    axes = local_axes(*np.radians([model.site.latitude_deg, model.site.longitude_deg]))
    east, north, up = (axes @ gcrs_to_itrs(seconds) @ lines[..., None])[..., 0].T
    return np.column_stack([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))])


def add_sky(page: Page, groups: Sequence[Directions]) -> None:
    dome: list[dict[str, Any]] = []
    stars: list[dict[str, Any]] = []
    for name, colour, angles, texts in groups:
        degrees = np.degrees(angles)
        degrees[:, [0, 2]] %= 360
        for traces, pair in (dome, degrees[:, :2]), (stars, degrees[:, 2:]):
            if (known := np.isfinite(pair).all(axis=1)).any():
                across, up = pair[known].T
                traces.append(points(across, up, colour, name, None if texts is None else texts[known], 6))
    for trace in dome:
        trace.update(type="scatterpolar", theta=trace.pop("x"), r=trace.pop("y"))
    if dome:
        lowest = min(0.0, *(min(trace["r"]) for trace in dome))
        compass = {
            "tickvals": list(range(0, 360, 45)),
            "ticktext": ["N", "NE", "E", "SE", "S", "SW", "W", "NW"],
        }
        polar = {
            "angularaxis": {"direction": "clockwise", "rotation": 90, "linecolor": "#9aa5b1", **compass},
            "radialaxis": {
                "range": [90, lowest],
                "tickvals": [60, 30],
                "ticktext": ["60°", "30°"],
                "showline": False,
            },
        }
        legend = {"x": 0, "y": 1.08, "yanchor": "bottom", "orientation": "h", "itemsizing": "constant"}
        page.figure("Azimuth and elevation", figure(dome, 460, polar=polar, legend=legend, showlegend=True))
    if stars:
        # A field that straddles zero is shown in one piece.
        around = np.sort(np.concatenate([trace["x"] for trace in stars]))
        gaps = np.diff(around, append=around[0] + 360)
        if gaps.max() > gaps[-1] + 60:
            for trace in stars:
                across = np.array(trace["x"])
                trace["x"] = numbers(across - 360 * (across > around[gaps.argmax()]), 7)
        axes = {"xaxis": axis("Right ascension (deg)"), "yaxis": axis("Declination (deg)")}
        page.figure("Against the stars", figure(stars, 460, showlegend=True, **axes))


def ellipses(states: Array) -> list[Array]:
    """Positions round the osculating orbit of each state (N, 6) that is bound."""
    elements = to_keplerian(states)
    rings = np.repeat(elements[elements[:, 1] < 1, None], 91, axis=1)
    half, eccentricity = np.linspace(0, np.pi, 91), rings[..., 1]
    rings[..., 5] = 2 * np.arctan2(
        np.sqrt(1 + eccentricity) * np.sin(half), np.sqrt(1 - eccentricity) * np.cos(half)
    )
    return list(from_keplerian(rings)[..., POSITION])


class Layer(NamedTuple):
    """Positions in metres, as a line if it has a width and otherwise as points."""

    name: str
    colour: str
    positions: Array
    style: dict[str, Any]


def add_views(page: Page, layers: Sequence[Layer], orbital: bool) -> None:
    """Positions in the x-y plane, and in the x-z plane if they have a z."""
    everything = np.vstack([layer.positions for layer in layers])
    unit = Unit.suiting("length", everything)
    for upward in range(1, min(everything.shape[1], 3)):
        traces, named = [], set()
        for name, colour, positions, style in layers:
            draw: Any = line if "width" in style else points
            x, y = positions[:, [0, upward]].T / unit.size
            trace = draw(x, y, colour, name, digits=7, **style)
            traces.append(trace | {"showlegend": name not in named and len(x) > 0})
            named |= {name} if len(x) else set()
        radius, letter = EARTH_RADIUS / unit.size, "xyz"[upward]
        earth = {"type": "circle", "x0": -radius, "x1": radius, "y0": -radius, "y1": radius, "layer": "below"}
        view = figure(
            traces,
            500,
            xaxis=axis(unit.title("x")),
            yaxis=axis(unit.title(letter), scaleanchor="x"),
            shapes=[earth | {"fillcolor": "#dcebf5", "line": {"width": 0}}] if orbital else [],
            showlegend=True,
        )
        titles = ("From the north (GCRS)", "From the side (GCRS)") if orbital else ("Plan", "Side view")
        page.figure(titles[upward - 1], view)
