"""Link observations into tracklets, a site and a span of time to each piece of work."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._division import divided, slices
from .._kernel import Array
from ..io import Observations
from ..numerics import groups
from ._linker import TrackletLinker
from ._table import TrackletTable

_MOST_ROWS = 25_000


def link(observations: Observations, linker: Any) -> TrackletTable:
    """The tracklets, with their scans. Any linker but our own gets all the observations at once."""
    if type(linker) is not TrackletLinker:
        return TrackletTable.of(list(linker.link(observations)), observations).with_scans()
    parts = [span for rows in groups(observations.site) for span in _spans(observations.seconds, rows)]
    if len(parts) < 2:
        return linker._table(observations).with_scans()
    weighted, tables = replace(observations, sigmas=observations.sigmas.copy()), []
    found = divided(_link, parts, lambda rows: (linker, observations.take(rows)))
    for rows, (sigmas, own) in zip(parts, found, strict=True):
        weighted.sigmas[rows] = sigmas
        tables.append(replace(own, points=own.points._replace(rows=rows[own.points.rows])))
    return TrackletTable.join(weighted, tables).with_scans()


def _spans(seconds: Array, rows: Array) -> list[Array]:
    """A site's rows in about equal spans, cut at the longest gaps nearby, which few tracklets cross."""
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    gaps, cuts, reach = np.diff(seconds[rows], prepend=seconds[rows[0]]), [], _MOST_ROWS // 8
    for part in slices(len(rows), _MOST_ROWS)[1:]:
        if (
            gaps[cut := part.start - reach + int(np.argmax(gaps[part.start - reach : part.start + reach]))]
            > 0
        ):
            cuts.append(cut)
    return list(map(np.sort, np.split(rows, cuts)))


def _link(linker: TrackletLinker, observations: Observations) -> tuple[Array, TrackletTable]:
    own = linker._table(observations)
    return own.observations.sigmas, replace(own, observations=observations.take(slice(0)))
