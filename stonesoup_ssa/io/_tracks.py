"""Our own tracks.csv: written, and read back as a catalogue."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import from_seconds, to_keplerian
from ..models import ForceParameters, KnownOrbit, stack_gaussians
from ..models._designator import full_designator
from ._orbit_messages import INTERLEAVED, POSITIONS_FIRST
from ._output import DESIGNATION_COLUMNS, as_text, designation_cells, write_csv
from ._resaved import track_names, unmarked, warn_if_rounded
from ._table import Table
from ._text import FilePath, quote, warn
from ._times import parse_times

#: Version 2 has the columns of version 1 in their order, then the force parameters. The columns after those
#: may be absent.
FORMAT_VERSION = 2

_AXES, _FORCES = ("x", "y", "z", "vx", "vy", "vz"), ("drag", "radiation", "offset")
#: The columns that tracks.csv and predicted.csv start with.
ORBIT_COLUMNS = [
    *("track", "epoch", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"),
    *(f"cov_{first}_{second}" for first, second in combinations_with_replacement(_AXES, 2)),
]
_DESCRIPTION = [
    *("observations", "tracklets", "semi_major_axis_km", "eccentricity", "inclination_deg", "raan_deg"),
    *("argument_of_perigee_deg", "true_anomaly_deg", "last_new_number", "format_version"),
]
_NOISE = ["noise_radial_m2_s3", "noise_along_m2_s3", "noise_cross_m2_s3"]
_PARAMETERS = [
    *("drag_area_to_mass_m2_kg", "radiation_area_to_mass_m2_kg", "drag_offset_m2_kg", "drag_sigma_m2_kg"),
    *(f"cov_{first}_{second}" for first, second in combinations_with_replacement(_FORCES, 2)),
    *(f"cov_{axis}_{force}" for axis, force in product(_AXES, _FORCES)),
    *_NOISE,
]
_NAMING = ["name_probability", "runner_up", *DESIGNATION_COLUMNS]
_ROWS, _COLUMNS = (np.take(POSITIONS_FIRST, each) for each in np.triu_indices(6))
_UPPER = np.triu_indices(3)
# How far below zero rounding can take an eigenvalue of nine variables' correlations, with nine digits kept.
_ROUNDING = 1e-7


def orbit_values(states: Array, covars: Array) -> Array:
    """The numbers (..., 27) of ``ORBIT_COLUMNS``, from states (..., 6) and their covariances."""
    return np.concatenate([states[..., POSITIONS_FIRST], covars[..., _ROWS, _COLUMNS]], axis=-1)


def write_tracks(
    path: Path,
    orbits: Sequence[KnownOrbit],
    counts: Sequence[tuple[int, int]],
    last_new_number: int,
    identities: Mapping[str, tuple[float, str | None]] | None = None,
) -> None:
    """Write Gaussian orbits in full precision. ``counts`` are each one's observations and tracklets."""
    header = [*ORBIT_COLUMNS, *_DESCRIPTION, *_PARAMETERS, *_NAMING]
    write_csv(path, header, _rows(orbits, counts, last_new_number, identities or {}))


def _rows(
    orbits: Sequence[KnownOrbit],
    counts: Sequence[tuple[int, int]],
    last_new_number: int,
    identities: Mapping[str, tuple[float, str | None]],
) -> Iterator[list[Any]]:
    if not orbits:
        return
    means, covars = stack_gaussians([orbit.state for orbit in orbits])
    elements = to_keplerian(means)
    elements[:, 2:] = np.degrees(elements[:, 2:]) % 360
    for orbit, count, values, own in zip(orbits, counts, orbit_values(means, covars), elements, strict=True):
        probability, runner_up = identities.get(orbit.name, (None, None))
        axis, eccentricity, *angles = own.tolist()
        yield (
            [
                as_text(orbit.name),
                orbit.state.timestamp.isoformat(timespec="microseconds"),
                *values.tolist(),
                *count,
                f"{axis / 1e3:.3f}",
                f"{eccentricity:.7f}",
                *(f"{angle:.5f}" for angle in angles),
                last_new_number,
                FORMAT_VERSION,
                *_parameter_cells(orbit.parameters),
                "" if probability is None else f"{probability:.6g}",
                as_text(runner_up or ""),
                *designation_cells((orbit.object_name, orbit.designator)),
            ]
        )


def _parameter_cells(own: ForceParameters | None) -> list[float | str]:
    if own is None:
        return [""] * len(_PARAMETERS)
    covar, cross = np.asarray(own.covar)[_UPPER], np.asarray(own.cross_covar)[POSITIONS_FIRST]
    noise = [""] * 3 if own.noise_density is None else map(float, own.noise_density)
    return [
        *own.coefficients.tolist(),
        float(own.drag_sigma),
        *covar.tolist(),
        *cross.ravel().tolist(),
        *noise,
    ]


def recognises_tracks(head: str) -> bool:
    return bool(
        re.search(r"\bvx[_ (\[]+m[_ /]s\b", head, re.IGNORECASE)
        and re.search(r"\btrack\b", head, re.IGNORECASE)
    )


def _table(path: FilePath) -> Table:
    known = [*ORBIT_COLUMNS, "format_version", "last_new_number", *_PARAMETERS, *DESIGNATION_COLUMNS]
    table = Table(path, known, {}, ",".join(ORBIT_COLUMNS[:8]) + ",...")
    for row in np.flatnonzero(table.numbers("format_version") > FORMAT_VERSION)[:1].tolist():
        cause = f"this is format version {table.texts('format_version')[row]}, and this release reads up to "
        raise table.error(row, f"{cause}{FORMAT_VERSION}: upgrade stonesoup-ssa")
    table.require(ORBIT_COLUMNS)
    if any(name in table for name in _PARAMETERS):
        table.require(_PARAMETERS)
    return table


def read_tracks(path: FilePath) -> tuple[list[KnownOrbit], int]:
    """The tracks of an earlier run, and the highest N of any ``new-N`` that it knew of.

    A broken row is an error, since its object would otherwise be lost.
    """
    table = _table(path)
    values, forces = (
        np.column_stack([table.numbers(name) for name in names]) for names in (ORBIT_COLUMNS[2:], _PARAMETERS)
    )
    seconds, orbits = parse_times(table.texts("epoch"), path, table.lines), []
    titles, designators = (table.texts(name) for name in DESIGNATION_COLUMNS)
    for row, name in enumerate(track_names(table)):
        if not (designator := full_designator(designators[row])) and designators[row]:
            cause = f"{quote(designators[row])} is not a designator such as 1998-067A, and is left out"
            warn(cause, path, table.lines[row])
        covar = np.zeros((6, 6))
        covar[_ROWS, _COLUMNS] = covar[_COLUMNS, _ROWS] = values[row, 6:]
        state = GaussianState(values[row, :6][INTERLEAVED], covar, from_seconds(seconds[row]))
        try:
            _require_filled(values[row], ORBIT_COLUMNS[2:])
            own = _parameters(forces[row])
            orbits.append(KnownOrbit(name, state, own, unmarked(titles[row]), designator))
            if own is not None and not _is_semi_definite(own.joint_covar(covar)):
                raise ValueError("the covariance of the state and coefficients is not positive semi-definite")
        except ValueError as error:
            advice = "; if a spreadsheet rounded its digits, use the original file" * (
                "definite" in str(error)
            )
            raise table.error(row, f"{error}{advice}") from None
    warn_if_rounded(table, ORBIT_COLUMNS[2:8], np.sqrt(values[:, 6:][:, _ROWS == _COLUMNS]))
    return orbits, int(np.nanmax(table.numbers("last_new_number", 0, 1e15), initial=0))


def _require_filled(values: Array, names: Sequence[str], advice: str = "") -> None:
    if len(empty := np.flatnonzero(np.isnan(values))):
        raise ValueError(f"{names[empty[0]]} is empty{advice}")


def _parameters(values: Array) -> ForceParameters | None:
    """The force parameters in one row. They may all be empty, and so may the three noise densities."""
    if np.isnan(values).all():
        return None
    noise = None if np.isnan(values[-3:]).all() else tuple(values[-3:].tolist())
    _require_filled(values if noise else values[:-3], _PARAMETERS, ", but other force parameters are given")
    drag, radiation, offset, sigma = values[:4].tolist()
    covar, upper = np.zeros((3, 3)), np.triu_indices(3)
    covar[upper] = covar.T[upper] = values[4:10]
    cross = values[10:28].reshape(6, 3)[INTERLEAVED]
    return ForceParameters(drag, radiation, offset, covar, cross, noise, sigma)


def _is_semi_definite(covar: Array) -> bool:
    """Judged on the correlations, since the variances span twenty powers of ten."""
    uncertain = covar.diagonal() > 0
    if covar[~uncertain].any():
        return False
    sigmas = np.sqrt(covar.diagonal()[uncertain])
    with np.errstate(over="ignore"):
        correlations = covar[uncertain][:, uncertain] / sigmas / sigmas[:, None]
    return bool(np.linalg.eigvalsh(correlations.clip(-2, 2))[0] > -_ROUNDING)
