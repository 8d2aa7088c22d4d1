"""Figures as plain data: building them through plotly's own classes is far slower."""

import colorsys
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import ARCSEC, DAY
from ._page import Figure, numbers

BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#9aa5b1", "#1f2933"
_PALETTE = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b", "#999933", "#e7298a")
_UNITS = {
    "time": (("s", 1.0, 0.0), ("minutes", 60.0, 300.0), ("hours", 3600.0, 10800.0), ("days", DAY, 5 * DAY)),
    "length": (("m", 1.0, 0.0), ("km", 1e3, 3e3)),
    "speed": (("m/s", 1.0, 0.0), ("km/s", 1e3, 3e3)),
    "angle": (("arcsec", ARCSEC, 0.0), ("deg", 3600 * ARCSEC, 3600 * ARCSEC)),
    "angle rate": (("arcsec/s", ARCSEC, 0.0), ("deg/s", 3600 * ARCSEC, 3600 * ARCSEC)),
    "sigmas": (("sigmas", 1.0, 0.0),),
    "": (("", 1.0, 0.0),),
}


class Unit(NamedTuple):
    name: str
    size: float

    @classmethod
    def suiting(cls, dimension: str, values: Any) -> "Unit":
        """The unit in which the largest of these SI values reads well."""
        sizes = np.abs(np.asarray(values, dtype=float))
        largest = sizes[np.isfinite(sizes)].max(initial=0.0)
        return [cls(name, size) for name, size, least in _UNITS[dimension] if largest >= least][-1]

    def title(self, quantity: str) -> str:
        return f"{quantity} ({self.name})" if self.name else quantity


def label(text: str, longest: int = 40) -> str:
    """Text that plotly shows as it is, rather than as markup."""
    return escape(text if len(text) <= longest else text[: longest - 1] + "…", quote=False)


def colours_of(names: Iterable[str]) -> dict[str, str]:
    def colour(index: int) -> str:
        if index < len(_PALETTE):
            return _PALETTE[index]
        return "#" + bytes(int(255 * c) for c in colorsys.hls_to_rgb(index * 0.618 % 1, 0.4, 0.6)).hex()

    return {name: colour(index) for index, name in enumerate(names)}


def _trace(x: Any, y: Any, name: str, digits: int) -> dict[str, Any]:
    return {
        "type": "scatter",
        "x": numbers(x, 7),
        "y": numbers(y, digits),
        "name": label(name),
        "legendgroup": name,
        "showlegend": bool(name),
    }


def points(
    x: Any, y: Any, colour: str, name: str = "", texts: Any = None, digits: int = 5, **marker: Any
) -> dict[str, Any]:
    style = {"color": colour, "opacity": 0.75, **marker}
    hover = {} if texts is None else {"text": [label(text, 80) for text in texts]}
    return _trace(x, y, name, digits) | {"mode": "markers", "marker": style} | hover


def line(x: Any, y: Any, colour: str, name: str = "", digits: int = 5, **style: Any) -> dict[str, Any]:
    return _trace(x, y, name, digits) | {"mode": "lines", "line": {"color": colour, "width": 1.6, **style}}


def band(x: Array, low: Array, high: Array, colour: str, group: str = "") -> dict[str, Any]:
    known = np.isfinite(low) & np.isfinite(high)
    outline = line(
        np.r_[x[known], x[known][::-1]], np.r_[low[known], high[known][::-1]], colour, "", 4, width=0
    )
    fill = "rgba({},{},{},0.17)".format(*bytes.fromhex(colour[1:]))
    return outline | {"fill": "toself", "fillcolor": fill, "hoverinfo": "skip", "legendgroup": group}


def joined(paths: Sequence[Array], width: int) -> Array:
    """Paths end to end, with a gap after each."""
    return np.vstack([np.empty((0, width)), *(np.vstack([path, np.full(width, np.nan)]) for path in paths)])


def axis(title: str = "", /, **settings: Any) -> dict[str, Any]:
    return {
        "title": {"text": label(title, 80), "font": {"size": 12}, "standoff": 6},
        "gridcolor": "#e9edf1",
        "zerolinecolor": "#d0d7de",
        "linecolor": "#c5ccd3",
        "automargin": True,
        "exponentformat": "power",
        "minexponent": 5,
        **settings,
    }


def figure(traces: Sequence[dict[str, Any]], height: int = 360, **layout: Any) -> Figure:
    crowded = (
        sum(len(trace.get("x", trace.get("r", ()))) for trace in traces if trace.get("mode") == "markers")
        > 1500
    )
    for trace in traces:
        if trace.get("mode") == "markers":
            trace["marker"].setdefault("size", 4 if crowded else 6)
    defaults = {
        "height": height,
        "margin": {"l": 60, "r": 15, "t": 30, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "itemsizing": "constant"},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
    return {"data": list(traces), "layout": defaults | layout}


class Errors(NamedTuple):
    """Differences over time in SI units, with their standard deviations or NaN."""

    title: str
    dimension: str
    seconds: Array
    values: Array
    sigmas: Array
    colour: str
    #: Whether they belong to one track, so that the bounds can be joined up.
    continuous: bool = False
    texts: Any = None

    def standardised(self) -> "Errors":
        with np.errstate(all="ignore"):
            return self._replace(
                dimension="sigmas", values=self.values / self.sigmas, sigmas=np.ones(len(self.values))
            )


def _bounded(errors: Errors, clock: Unit, unit: Unit) -> list[dict[str, Any]]:
    x, y, bound = errors.seconds / clock.size, errors.values / unit.size, 3 * errors.sigmas / unit.size
    outside = np.abs(y) > bound
    if errors.continuous and len(x) > 1:
        traces = [band(x, -bound, bound, errors.colour)]
    elif len(x) and np.ptp(x) > 0 and np.ptp(bound) <= 1e-3 * bound[0]:
        traces = [band(np.array([x.min(), x.max()]), -bound[[0, 0]], bound[[0, 0]], errors.colour)]
    else:
        dashes: dict[str, Any] = {"symbol": "line-ew-open", "size": 6, "opacity": 0.6}
        traces = [points(np.r_[x, x], np.r_[bound, -bound], GREY, digits=3, **dashes) | {"hoverinfo": "y"}]
    cross: dict[str, Any] = {"symbol": "x-thin-open", "size": 6, "opacity": 1}
    dot: dict[str, Any] = {}
    if not np.isfinite(bound).all():
        dot["symbol"] = np.where(np.isfinite(bound[~outside]), "circle", "circle-open").tolist()
    for rows, colour, marker in (~outside, errors.colour, dot), (outside, INK, cross):
        texts = None if errors.texts is None else errors.texts[rows]
        traces.append(points(x[rows], y[rows], colour, "", texts, 4, **marker))
    return traces


def _extent(errors: Errors) -> float:
    """The largest value, or as much of the bounds as leaves the values legible."""
    values, bounds = (np.abs(each[np.isfinite(each)]) for each in (errors.values, 3 * errors.sigmas))
    return max(values.max(initial=0.0), float(np.quantile(bounds, 0.9)) if len(bounds) else 0.0)


def error_grid(
    rows: Sequence[Sequence[Errors]], clock: Unit, time_title: str, row_height: int = 170
) -> Figure:
    """Errors against their 3-sigma bounds, in panels that share a time axis."""
    traces, layout = [], {}
    titles: list[dict[str, Any]] = []
    height, columns = row_height * len(rows), max(map(len, rows))
    for row, panels in enumerate(rows):
        bottom, top = 1 - (row + 1) / len(rows), 1 - row / len(rows) - 34 / height
        for column, errors in enumerate(panels):
            number = len(titles) + 1
            suffix, last = str(number) if number > 1 else "", row == len(rows) - 1
            left, right = (column * 1.06 / columns, (column + 1) * 1.06 / columns - 0.06)
            extent = _extent(errors)
            unit = Unit.suiting(errors.dimension, extent)
            span: dict[str, Any] = (
                {"range": numbers(np.array([-1.15, 1.15]) * extent / unit.size)} if extent else {}
            )
            places = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
            traces += [trace | places for trace in _bounded(errors, clock, unit)]
            layout[f"xaxis{suffix}"] = axis(
                clock.title(time_title) if last else "",
                domain=[left, min(right, 1)],
                anchor=f"y{suffix}",
                showticklabels=last,
                zeroline=False,
                **({"matches": "x"} if suffix else {}),
            )
            layout[f"yaxis{suffix}"] = axis(domain=[max(bottom, 0), top], anchor=f"x{suffix}", **span)
            place = {"x": left, "y": top, "xref": "paper", "yref": "paper", "xanchor": "left"}
            text = label(unit.title(errors.title), 140 // columns)
            titles.append({"text": text, "yanchor": "bottom", "showarrow": False, **place})
    margin = {"l": 55, "r": 15, "t": 5, "b": 50}
    return figure(traces, height + 55, annotations=titles, showlegend=False, margin=margin, **layout)


def share_inside(values: Array, sigmas: Array) -> float:
    """The percentage of values within three standard deviations, among those that have one."""
    known = np.isfinite(values) & np.isfinite(sigmas)
    return 100 * float(np.mean(np.abs(values[known]) <= 3 * sigmas[known])) if known.any() else np.nan


def scaled_axis(title: str, values: Array) -> dict[str, Any]:
    """An axis that is logarithmic if the values are positive and span two decades."""
    known = values[np.isfinite(values)]
    if len(known) and 0 < 100 * known.min() < known.max():
        return axis(title, type="log", dtick=int(np.ptp(np.log10(known)) // 8) + 1)
    return axis(title)
