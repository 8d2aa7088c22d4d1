"""What ``track`` found, and its files."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import ARCSEC, format_utc, from_seconds, to_keplerian
from ..io import ObservationKind, Observations
from ..report import write_track_report
from ._orbits import Orbit
from ._output import as_text, output_folder, write_csv, write_summary

_AXES = ("x", "y", "z", "vx", "vy", "vz")
_FILE_ORDER = [0, 2, 4, 1, 3, 5]
_RESIDUALS = ("ra_arcsec", "dec_arcsec", "azimuth_arcsec", "elevation_arcsec", "range_m", "range_rate_m_s")
_RESIDUAL_PLACES = {
    ObservationKind.RA_DEC: [0, 1],
    ObservationKind.AZIMUTH_ELEVATION: [2, 3],
    ObservationKind.RADAR: [4, 2, 3],
    ObservationKind.RADAR_WITH_RATE: [4, 2, 3, 5],
}


@dataclass(frozen=True, eq=False)
class TrackResult:
    """The outcome of :func:`track`.

    Attributes
    ----------
    observations
        Everything that was read.
    labels
        The name of each observation's track, or ``""`` where it is unassigned.
    residuals
        Observed minus fitted, laid out as ``observations.values``, with angles on the sky.
        NaN where unassigned.
    states
        Each track's state and covariance at its last observation, by name.
    summary
        The content of summary.json.
    """

    observations: Observations
    labels: Array
    residuals: Array
    states: dict[str, GaussianState]
    summary: dict[str, Any]
    _orbits: Sequence[Orbit]

    def __str__(self) -> str:
        counts = self.summary["counts"]
        return (
            f"{counts['assigned']:,} of {counts['observations']:,} observations are assigned, to "
            f"{counts['catalogue_tracks']:,} catalogue objects and {counts['new_tracks']:,} new ones"
        )

    def write(self, out: str | PathLike[str]) -> None:
        """Write the result's files into a folder."""
        with output_folder(Path(out)) as folder:
            write_files(self, folder)


def collect(observations: Observations, orbits: Sequence[Orbit], summary: dict[str, Any]) -> TrackResult:
    labels, residuals = np.full(len(observations), "", dtype=object), np.full((len(observations), 4), np.nan)
    for orbit in orbits:
        for arc in orbit.arcs:
            labels[arc.rows], residuals[arc.rows] = orbit.name, arc.residuals
    residuals[np.isnan(observations.values)] = np.nan
    states = {o.name: GaussianState(o.mean, o.covar, timestamp=from_seconds(o.seconds)) for o in orbits}
    return TrackResult(observations, labels, residuals, states, summary, orbits)


def write_files(result: TrackResult, folder: Path) -> None:
    _write_associations(result, folder / "associations.csv")
    _write_tracks(result, folder / "tracks.csv")
    write_summary(folder, result.summary)
    write_track_report(
        folder / "report.html",
        result.summary,
        result.observations,
        result.labels,
        result.residuals,
        result.states,
    )


def residual_table(result: TrackResult) -> Array:
    """Residuals with one column for each name in ``_RESIDUALS``, in that name's unit."""
    table = np.full((len(result.labels), len(_RESIDUALS)), np.nan)
    for kind, places in _RESIDUAL_PLACES.items():
        rows = np.flatnonzero(result.observations.kind == kind)
        table[rows[:, None], places] = result.residuals[rows, : kind.size]
    table[:, :4] /= ARCSEC
    return table


def _write_associations(result: TrackResult, path: Path) -> None:
    table = result.observations
    files, sites = [as_text(name) for name in table.files], [as_text(site.name) for site in table.sites]
    residuals = np.round(residual_table(result), 3).astype(object)
    residuals[residuals != residuals] = ""
    columns = (
        [files[index] for index in table.file],
        table.line.tolist(),
        format_utc(table.seconds),
        [sites[index] for index in table.site],
        result.labels,
        *residuals.T,
    )
    header = ["file", "line", "time", "site", "track", *(f"residual_{name}" for name in _RESIDUALS)]
    write_csv(path, header, zip(*columns, strict=True))


def _write_tracks(result: TrackResult, path: Path) -> None:
    upper = np.triu_indices(6)
    header = ["track", "epoch", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]
    header += [f"cov_{_AXES[row]}_{_AXES[column]}" for row, column in zip(*upper, strict=True)]
    header += ["observations", "tracklets", "first_observation", "semi_major_axis_km", "eccentricity"]
    header += ["inclination_deg", "raan_deg", "argument_of_perigee_deg", "true_anomaly_deg"]
    rows = []
    for orbit in result._orbits:
        axis, eccentricity, *angles = to_keplerian(orbit.mean)
        first, last = format_utc(
            np.array([result.observations.seconds[orbit.arcs[0].rows].min(), orbit.seconds])
        )
        rows.append(
            [
                orbit.name,
                last,
                *orbit.mean[_FILE_ORDER].tolist(),
                *orbit.covar[np.ix_(_FILE_ORDER, _FILE_ORDER)][upper].tolist(),
                sum(len(arc.rows) for arc in orbit.arcs),
                sum(len(arc.tracklets) for arc in orbit.arcs),
                first,
                f"{axis / 1e3:.3f}",
                f"{eccentricity:.7f}",
                *(f"{angle:.5f}" for angle in np.degrees(angles) % 360),
            ]
        )
    write_csv(path, header, rows)
