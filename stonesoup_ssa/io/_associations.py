"""associations.csv: each observation's track and residuals."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._division import divided, slices
from .._kernel import Array
from ..astro import ARCSEC, format_utc
from ._observations import ObservationKind, Observations
from ._output import DESIGNATION_COLUMNS, as_text, csv_lines, designation_cells, write_csv

_ROWS_AT_ONCE = 40_000
_RESIDUALS = ("ra_arcsec", "dec_arcsec", "azimuth_arcsec", "elevation_arcsec", "range_m", "range_rate_m_s")
_RESIDUAL_PLACES = {
    ObservationKind.RA_DEC: [0, 1],
    ObservationKind.AZIMUTH_ELEVATION: [2, 3],
    ObservationKind.RADAR: [4, 2, 3],
    ObservationKind.RADAR_WITH_RATE: [4, 2, 3, 5],
}


def _residual_columns(observations: Observations, residuals: Array) -> dict[str, Array]:
    """Residuals by name, in that name's unit. A plugin's kind of measurement adds its own columns."""
    kind, count = observations.kind, len(observations)
    table = np.full((count, len(_RESIDUALS)), np.nan)
    for each, places in _RESIDUAL_PLACES.items():
        table[np.ix_(kind == each, places)] = residuals[kind == each, : each.size]
    table[:, :4] /= ARCSEC
    columns = dict(zip(_RESIDUALS, table.round(3).T, strict=True))
    for index, further in enumerate(observations.kinds, len(ObservationKind)):
        for (name, factor), values in zip(further.columns.items(), residuals[kind == index].T, strict=False):
            column = columns.setdefault(name, np.full(count, np.nan))
            column[kind == index] = [float(f"{value / factor:.6g}") for value in values]
    return columns


def write_associations(
    path: Path,
    table: Observations,
    labels: Array,
    residuals: Array,
    further: Mapping[str, Iterable[Any]],
    designations: Mapping[str, tuple[str, str]],
) -> None:
    """Write a row for every observation. ``further`` are a job's own columns."""
    own = {name: list(cells) for name, cells in further.items()}
    named = [f"residual_{name}" for name in _residual_columns(table.take(slice(0)), residuals[:0])]
    write_csv(path, ["file", "line", "time", "site", "track", *named, *own, *DESIGNATION_COLUMNS], ())

    def arguments(part: slice) -> tuple[Any, ...]:
        known = {name: designations.get(name) for name in set(labels[part])}
        return table.take(part), labels[part], residuals[part], [each[part] for each in own.values()], known

    with path.open("ab") as file:
        file.writelines(divided(_lines, slices(len(table), _ROWS_AT_ONCE), arguments))


def _lines(
    table: Observations,
    labels: Array,
    residuals: Array,
    further: list[list[Any]],
    designations: Mapping[str, Any],
) -> bytes:
    files, sites = [as_text(name) for name in table.files], [as_text(site.name) for site in table.sites]
    cells = np.array(list(_residual_columns(table, residuals).values()), dtype=object)
    cells[cells != cells] = ""
    known = {name: (as_text(name), *designation_cells(own)) for name, own in designations.items()}
    names, *designated = zip(*(known[name] for name in labels), strict=True)
    columns = (
        [files[index] for index in table.file.tolist()],
        table.line.tolist(),
        format_utc(table.seconds),
        [sites[index] for index in table.site.tolist()],
        names,
        *cells.tolist(),
        *further,
        *designated,
    )
    return csv_lines(zip(*columns, strict=True))
