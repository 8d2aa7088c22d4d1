"""One HTML page, built from sections, tables and figures."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._kernel import Array

#: A plotly figure as plain data.
Figure: TypeAlias = dict[str, Any]

_MOST_ROWS = 40_000  # Chosen to keep the page small.
# The browser itself refuses every request, whatever a scenario's figure asks for.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


def evenly(count: int, most: int) -> Array:
    """At most ``most`` evenly spaced indices below ``count``, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def numbers(values: Any, digits: int = 5) -> list[float | None]:
    """Values to so many significant figures, with None for those that are not finite."""
    plain = np.asarray(values, dtype=float).tolist()
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in plain]


def _flatten(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in facts.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}: ")
        elif isinstance(value, list | tuple):
            more = f" and {len(value) - 20:,} more" if len(value) > 20 else ""
            yield f"{prefix}{name}", (", ".join(map(str, value[:20])) or "none") + more
        else:
            yield f"{prefix}{name}", "none" if value is None else str(value)


class Page:
    """Collects a report's parts. Every string is taken as text, except those inside a figure."""

    def __init__(self, title: str, description: str) -> None:
        self._title, self._description = escape(title), escape(description)
        self._links: list[str] = []
        self._body: list[str] = []
        self._figures: list[str] = []
        self._blocks: list[dict[str, Any]] = []

    def _add(self, html: str) -> None:
        if self._figures:
            self._body.append(f'<div class="figures">{"".join(self._figures)}</div>')
            self._figures = []
        self._body.append(html)

    def _block(self, **content: Any) -> str:
        self._blocks.append(content)
        return f'data-block="{len(self._blocks) - 1}"'

    def section(self, title: str, text: str = "") -> None:
        anchor = title.lower().replace(" ", "-")
        self._links.append(f'<a href="#{escape(anchor)}">{escape(title)}</a>')
        self._add(f'<h2 id="{escape(anchor)}">{escape(title)}</h2>')
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        self._add(f"<p>{escape(text)}</p>")

    def thinned(self, shown: int, total: int, what: str, how: str = "evenly spaced") -> None:
        """Say what was left out, if anything was."""
        if shown < total:
            note = f"Thinned to {shown:,} of {total:,} {what}, {how}."
            self._add(f'<p class="thinned">{escape(note)}</p>')

    def tiles(self, counts: Mapping[str, int]) -> None:
        tiles = (f"<div><b>{n:,}</b>{escape(name.replace('_', ' '))}</div>" for name, n in counts.items())
        self._add(f'<div class="tiles">{"".join(tiles)}</div>')

    def settings(self, summary: Mapping[str, Any]) -> None:
        self.section("Settings")
        versions = [f"{name} {version}" for name, version in summary.get("versions", {}).items()]
        facts = _flatten({**summary.get("settings", {}), "versions": versions})
        self._add(f"<dl>{''.join(f'<dt>{escape(k)}</dt><dd>{escape(v)}</dd>' for k, v in facts)}</dl>")

    def table(
        self,
        columns: Sequence[str],
        rows: Sequence[Sequence[Any]],
        *,
        marked: Sequence[int] = (),
        colours: Sequence[str] = (),
        searchable: bool = True,
    ) -> None:
        """A cell is text, a number, None, or ``[number, [low, high]]``."""
        kept, flagged = evenly(len(rows), _MOST_ROWS).tolist(), set(marked)
        block = self._block(
            columns=columns,
            rows=[rows[index] for index in kept],
            marked=[place for place, index in enumerate(kept) if index in flagged],
            colours=colours,
            searchable=searchable,
        )
        self._add(f"<div {block}></div>")
        self.thinned(len(kept), len(rows), "rows")

    def figure(self, title: str, figure: Figure, wide: bool = False) -> None:
        self.choice(title, [("", figure)], wide)

    def choice(self, title: str, choices: Sequence[tuple[str, Figure]], wide: bool = True) -> None:
        """Figures that share a place, and that the reader picks by name."""
        caption = f"{title} {choices[0][0] if len(choices) == 1 else ''}"
        self._figures.append(
            f'<figure class="{"wide" if wide else ""}" {self._block(choices=choices)}>'
            f"<figcaption>{escape(caption)}</figcaption>"
            f'<div class="plot" style="height:{int(choices[0][1]["layout"]["height"])}px"></div></figure>'
        )

    def write(self, path: str | PathLike[str]) -> None:
        self._add("")
        style, script = (
            files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js")
        )
        data = json.dumps(self._blocks, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        library = ""
        if any("choices" in block for block in self._blocks):
            from plotly.offline import get_plotlyjs  # Slow to import.

            library = get_plotlyjs()
        parts = [
            '<!DOCTYPE html>\n<html lang="en-GB"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,"><title>{self._title}</title><style>{style}</style></head><body>',
            f"<header><h1>{self._title}</h1><p>{self._description}</p><nav>{''.join(self._links)}</nav>",
            "<noscript><p>The plots and tables need JavaScript.</p></noscript></header><main>",
            *self._body,
            f'</main><script type="application/json" id="blocks">{data}</script>',
            f"<script>{library}</script><script>{script}</script></body></html>\n",
        ]
        Path(path).write_bytes("\n".join(parts).encode("utf-8", "backslashreplace"))
