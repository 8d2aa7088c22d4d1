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
    x, y = np.vstack([loop for piece in pieces for loop in _outline(piece, intervals_at)]).T / 1e3
    style: dict[str, str] = {"fill": "toself", "fillcolor": _FILL}
    if mixture is not None and len(mixture.weights):
        style = {}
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
    return figure.add_scatter(x=x, y=y, mode="lines", line=line, name="Admissible region", **style)


def _span(values: Array) -> Array:
    low, high = np.nanmin(values), np.nanmax(values)
    return np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), _PIXELS)


def _outline(piece: Array, intervals_at: Callable[[Array], Array]) -> list[Array]:
    """Closed loops, each ended by NaN, round the bands between ranges where intervals split or join."""
    ranges = piece[0] + (piece[1] - piece[0]) * (1 - np.cos(np.linspace(0, np.pi, _COLUMNS))) / 2
    intervals = intervals_at(ranges)
    counts = (intervals[..., 1] > intervals[..., 0]).sum(axis=1)
    loops = []
    for run in np.split(np.arange(_COLUMNS), np.flatnonzero(np.diff(counts)) + 1):
        for band in range(counts[run[0]]):
            lower, upper = (np.column_stack([ranges[run], intervals[run, band, side]]) for side in (0, 1))
            loops.append(np.vstack([lower, upper[::-1], lower[:1], [np.nan, np.nan]]))
    return loops
