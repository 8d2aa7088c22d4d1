"""A figure of a region and its mixture."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import plotly.graph_objects as go

from stonesoup_ssa.numerics import Array

if TYPE_CHECKING:
    from ._region import RegionMixture

_OUTLINE, _MARK, _FILL = "#1f3a5f", "#c8501e", "rgba(70, 130, 190, 0.25)"
_SHADES = [[0, "white"], [1, "#6fa8dc"]]
_COLUMNS, _PIXELS = 800, 200


def draw(pieces: Array, intervals_at: Callable[[Array], Array], mixture: "RegionMixture | None") -> go.Figure:
    """Draw the region with these pieces of range, in kilometres."""
    figure = go.Figure(
        layout={
            "template": "simple_white",
            "xaxis_title": "Range (km)",
            "yaxis_title": "Range rate (km/s)",
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
        }
    )
    if not len(pieces):
        text = "The admissible region is empty"
        return figure.add_annotation(text=text, showarrow=False, xref="paper", yref="paper", x=0.5, y=0.5)
    edges, bands = zip(*(_outline(piece, intervals_at) for piece in pieces), strict=True)
    x, y = np.vstack(edges).T / 1e3
    if mixture is None or not len(mixture.weights):
        across, up = np.vstack(bands).T / 1e3
        figure.add_scatter(
            x=across, y=up, mode="none", fill="toself", fillcolor=_FILL, showlegend=False, hoverinfo="skip"
        )
    else:
        across, up = _span(x), _span(y)
        centres, sigmas = mixture.centres / 1e3, mixture.sigmas / 1e3
        by_range, by_rate = (
            np.exp(-(((axis[:, None] - centres[:, i]) / sigmas[:, i]) ** 2) / 2) / sigmas[:, i]
            for i, axis in enumerate((across, up))
        )
        figure.add_heatmap(
            x=across,
            y=up,
            z=(by_rate * mixture.weights) @ by_range.T / (2 * np.pi),
            zmin=0,
            zsmooth="best",
            colorscale=_SHADES,
            colorbar={"title": "Density (s/km²)", "exponentformat": "power"},
            name="Density",
        )
        figure.add_scatter(
            x=centres[:, 0],
            y=centres[:, 1],
            mode="markers",
            marker={"color": _MARK, "size": 4},
            customdata=mixture.weights,
            hovertemplate="%{x:,.0f} km, %{y:.3f} km/s, weight %{customdata:.3g}<extra></extra>",
            name=f"Components ({len(centres)})",
        )
    line = {"color": _OUTLINE, "width": 1.5}
    return figure.add_scatter(x=x, y=y, mode="lines", line=line, name="Admissible region")


def _span(values: Array) -> Array:
    low, high = np.nanmin(values), np.nanmax(values)
    return np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), _PIXELS)


def _outline(piece: Array, intervals_at: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The points of a piece's edge, and of closed bands that fill it. NaN ends each stroke."""
    ranges = piece[0] + (piece[1] - piece[0]) * (1 - np.cos(np.linspace(0, np.pi, _COLUMNS))) / 2
    ends = [each[each[:, 1] > each[:, 0]].ravel() for each in intervals_at(ranges)]
    runs = np.split(np.arange(_COLUMNS), np.flatnonzero(np.diff([len(each) for each in ends])) + 1)
    edges, bands, gap, before = [], [], np.full((1, 2), np.nan), np.empty((0, 2))
    for run in runs:
        curves = [np.column_stack([ranges[run], rates]) for rates in np.array([ends[i] for i in run]).T]
        curves = [
            np.vstack([curve, [ranges[min(run[-1] + 1, _COLUMNS - 1)], curve[-1, 1]]]) for curve in curves
        ]
        # Where intervals split or join, the loose ends on both sides pair off in order of range rate.
        loose = np.vstack([before, *(curve[0] for curve in curves)])
        edges += [*curves, *loose[np.argsort(loose[:, 1])].reshape(-1, 2, 2)]
        bands += [
            np.vstack([low, high[::-1], gap]) for low, high in zip(curves[::2], curves[1::2], strict=True)
        ]
        before = np.array([curve[-1] for curve in curves]).reshape(-1, 2)
    edges += list(before.reshape(-1, 2, 2))
    return np.vstack([gap, *(np.vstack([edge, gap]) for edge in edges)]), np.vstack([gap, *bands])
