"""The ``track`` job: from observation files to identities and orbits."""

import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, InputWarning
from ..io import Observations, read_observations, read_sites, read_tles
from ..models import Catalogue, NumericalTransitionModel, OrbitTransitionModel
from ..registry import default_registry
from ..tracking import Problem, Recipe
from ._history import all_tracks
from ._orbits import arcs_of, determine_orbits
from ._output import check_folder, summarise
from ._progress import Progress
from ._result import TrackResult, collect
from ._tracklets import TrackletReader

_Path: TypeAlias = str | PathLike[str]
_DEFAULT_TRACKER = "mht"


def _paths(paths: _Path | Iterable[_Path] | None) -> list[str]:
    if paths is None:
        return []
    return [str(paths)] if isinstance(paths, str | PathLike) else [str(path) for path in paths]


def track(
    files: _Path | Iterable[_Path],
    *,
    sites: _Path,
    catalogue: _Path | Iterable[_Path] | None = None,
    tracker: str | Recipe | None = None,
    out: _Path | None = None,
    catalogue_error_scale: float = 1.0,
    transition_model: OrbitTransitionModel | None = None,
    progress: bool = False,
) -> TrackResult:
    """Find which object each observation is, and fit the orbits.

    Parameters
    ----------
    files
        One observation file or several, in any format that a registered reader recognises.
    sites
        The site list.
    catalogue
        One file of element sets or several.
    tracker
        A recipe, or the name of a registered one.
    out
        A folder to write the result into. It is left untouched if anything fails.
    catalogue_error_scale
        Multiplies the errors that element sets are assumed to have.
    transition_model
        The dynamics and process noise. By default: a 4 by 4 gravity field, the Sun and Moon, the drag
        of a typical object, and noise that follows each orbit's regime.
    progress
        Whether to show progress on standard error.

    Raises
    ------
    InputError
        For input that cannot be used, with its file, line and cause.
    """
    registry, report = default_registry(), Progress(progress)
    paths, catalogues = _paths(files), _paths(catalogue)
    tracker = tracker or _DEFAULT_TRACKER
    recipe = registry.get("tracker", tracker) if isinstance(tracker, str) else tracker
    if out is not None:
        check_folder(Path(out))
    if not paths:
        raise InputError("no observation file was given")
    if not 0 < catalogue_error_scale < np.inf:
        raise InputError(f"the catalogue's error scale must be positive, not {catalogue_error_scale}")
    readers = [registry.get("reader", entry.name) for entry in registry.entries("reader")]
    observations = read_observations(paths, read_sites(sites), readers)
    listed = Catalogue([each for path in catalogues for each in read_tles(path)], catalogue_error_scale)
    _warn_if_stale(listed, observations)
    dynamics = transition_model or NumericalTransitionModel(drag_area_to_mass=0.01)

    report.say(f"Linking {len(observations):,} observations into tracklets")
    reader = TrackletReader(observations)
    problem = Problem(
        detector=reader,
        transition_model=dynamics,
        catalogue=listed if listed.element_sets else None,
        every_scan=False,
    )
    composed = recipe(problem)
    tracks = all_tracks(composed, report.over(composed, len(reader.scans), "Tracking"))
    report.say("Fitting orbits")
    orbits = determine_orbits(arcs_of(tracks), reader, listed, dynamics)

    assigned = sum(len(arc.rows) for orbit in orbits for arc in orbit.arcs)
    new = sum(orbit.name.startswith("new-") for orbit in orbits)
    counts = {
        "observations": len(observations),
        "assigned": assigned,
        "unassigned": len(observations) - assigned,
        "tracklets": len(reader.tracklets),
        "element_sets": len(listed.element_sets),
        "tracks": len(orbits),
        "catalogue_tracks": len(orbits) - new,
        "new_tracks": new,
    }
    settings = {
        "files": paths,
        "sites": str(sites),
        "catalogue": catalogues,
        "tracker": tracker
        if isinstance(tracker, str)
        else getattr(tracker, "__name__", type(tracker).__name__),
        "catalogue_error_scale": catalogue_error_scale,
        "transition_model": _describe(dynamics),
    }
    result = collect(observations, orbits, summarise(counts=counts, settings=settings))
    if out is not None:
        result.write(out)
    return result


def _warn_if_stale(catalogue: Catalogue, observations: Observations) -> None:
    days = np.unique(observations.seconds // 86400) * 86400
    if catalogue.element_sets and len(days) and not any(len(catalogue.current(day)) for day in days):
        cause = (
            f"no element set lies within {catalogue.max_age_days:g} days of an observation, so none is used"
        )
        warnings.warn(InputWarning(cause), stacklevel=3)


def _describe(model: OrbitTransitionModel) -> dict[str, Any]:
    values = {name: getattr(model, name) for name in type(model).properties}
    plain = {
        name: np.asarray(value).tolist()
        for name, value in values.items()
        if np.asarray(value).dtype != object
    }
    return {"class": type(model).__name__, **plain}
