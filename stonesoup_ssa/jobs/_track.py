"""The ``track`` job: from observation files to identities and orbits."""

import warnings
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._cluster import connect, on_cluster
from .._kernel import Array
from .._progress import Progress
from ..astro import DAY, to_seconds_array
from ..errors import InputError, InputWarning
from ..io import Observations, read_observations, read_sites, skipping_broken_lines
from ..io._catalogue import is_tracks_file, read_entries
from ..io._output import check_folder, summarise
from ..models import (
    Catalogue,
    ElementSet,
    Force,
    KnownOrbit,
    OrbitTransitionModel,
)
from ..registry import default_registry
from ..studies._history import all_tracks, build_tracker
from ..tracking import Problem, Recipe
from ..tracklets import TrackletReader
from ._continuation import distinct, new_number, unlinked_rows, unseen
from ._orbits import last_states, name_orbits
from ._result import FILE_NAMES, TrackResult, assignments
from ._stages import Stage, choose_dynamics, choose_stages, describe

_Path: TypeAlias = str | PathLike[str]
_DEFAULT_TRACKER = "mht"
_SKIPS_SHOWN = 20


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
    skip_broken_lines: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
    forces: Iterable[Force | str] = (),
    linker: Stage = None,
    fitter: Stage = None,
    correlator: Stage = None,
    attributor: Stage = None,
    stitcher: Stage = None,
) -> TrackResult:
    """Find which object each observation is, and fit the orbits.

    Parameters
    ----------
    files
        One observation file or several, in any format that a registered reader recognises.
    sites
        The site list.
    catalogue
        One catalogue file or several: element sets, ephemerides, or an earlier run's tracks.csv.
    tracker
        A recipe, or the name of a registered one.
    out
        A folder to write the result into. It is left untouched if anything fails.
    catalogue_error_scale
        Multiplies the errors that element sets are assumed to have.
    transition_model
        The dynamics and process noise. By default: a 4 by 4 gravity field, the Sun and Moon, the drag
        of a typical object, and noise that follows each orbit's regime.
    skip_broken_lines
        Leave out the broken lines of observation files, and list them, instead of stopping.
    scheduler
        The address of a Dask scheduler, whose workers then screen and predict the orbits, rank the
        hypotheses of each cluster and fit the orbits.
    progress
        Whether to show progress on standard error.
    forces
        Further forces on every object, or their registered names.
    linker, fitter, correlator, attributor, stitcher
        Replacements for the stages: a component, its class, or its registered name. A name may be followed
        by settings, as in ``"OrbitFitter:max_misfit=5"``.

    Raises
    ------
    InputError
        For input that cannot be used, with its file, line and cause.
    """
    registry, report = default_registry(), Progress(progress)
    paths, catalogues = _paths(files), _paths(catalogue)
    tracker = tracker or _DEFAULT_TRACKER
    recipe = registry.get("tracker", tracker) if isinstance(tracker, str) else tracker
    name = tracker if isinstance(tracker, str) else getattr(tracker, "__name__", type(tracker).__name__)
    if out is not None:
        check_folder(Path(out))
        _protect_inputs(paths, str(sites), catalogues, Path(out))
    if not paths:
        raise InputError("no observation file was given")
    if not 0 < catalogue_error_scale < np.inf:
        raise InputError(f"the catalogue's error scale must be positive, not {catalogue_error_scale}")
    with connect(scheduler):  # A wrong address should not wait until the files are read.
        pass
    dynamics = choose_dynamics(transition_model, forces)
    stages = choose_stages([linker, fitter, correlator, attributor, stitcher], dynamics)
    read, skipped = _read(paths, sites, skip_broken_lines)
    listed, numbered, earlier = _catalogue(catalogues, catalogue_error_scale, dynamics)
    originals, places = distinct(read)
    observations = read.take(originals)
    _warn_if_stale(listed, observations)

    report.say(f"Linking {len(observations):,} observations into tracklets")
    reader = TrackletReader(observations, stages.linker)
    problem = Problem(
        detector=reader,
        transition_model=dynamics,
        catalogue=listed if listed.names else None,
        every_scan=False,
    )
    composed = build_tracker(name, recipe, problem)
    with on_cluster(scheduler):
        tracks = all_tracks(composed, report.over(composed, len(reader.scans), "Tracking"))
        report.say("Determining orbits")
        orbits = name_orbits(tracks, reader, listed, stages, numbered)

    states = {name: orbit.state for name, orbit in last_states(orbits, dynamics).items()}
    orbits = {name: orbits[name] for name in states}
    labels, residuals = assignments(observations, orbits, dynamics)
    _warn_if_counted_twice(earlier, observations, labels)
    carried = unseen(listed, states)
    unlinked = observations.take(unlinked_rows(observations, reader.tracklets, labels != ""))
    assigned, new = int(np.sum(labels[places] != "")), len(states.keys() - set(listed.names))
    counts = {
        "observations": len(read),
        "assigned": assigned,
        "unassigned": len(read) - assigned,
        "repeated": len(read) - len(observations),
        "skipped_lines": len(skipped),
        "tracklets": len(reader.tracklets),
        "catalogue_entries": len(listed.names),
        "tracks": len(orbits),
        "catalogue_tracks": len(orbits) - new,
        "new_tracks": new,
        "carried_tracks": len(carried),
    }
    settings = {
        "files": paths,
        "sites": str(sites),
        "catalogue": catalogues,
        "tracker": name,
        "catalogue_error_scale": catalogue_error_scale,
        "skip_broken_lines": skip_broken_lines,
        "transition_model": describe(dynamics),
        **{role: describe(stage) for role, stage in stages._asdict().items()},
    }
    summary = summarise(
        counts=counts,
        settings=settings,
        last_new_number=max([numbered, *map(new_number, states)]),
        skipped_lines=[{"file": each.file, "line": each.line, "cause": each.cause} for each in skipped],
    )
    result = TrackResult(
        read, labels[places], residuals[places], states, carried, unlinked, summary, orbits, dynamics
    )
    if out is not None:
        result.write(out)
    return result


def _protect_inputs(paths: list[str], sites: str, catalogues: list[str], out: Path) -> None:
    """Refuse to write over an input, except the two files whose content a run hands on to the next."""
    handed_on = {(path, "unlinked.tdm") for path in paths}
    handed_on |= {(path, "tracks.csv") for path in catalogues if is_tracks_file(path)}
    for path, name in product([*paths, sites, *catalogues], FILE_NAMES):
        with suppress(OSError):  # The readers say what is wrong with a file that is missing.
            if (path, name) not in handed_on and (out / name).samefile(path):
                raise InputError("the result would replace this input: choose another output folder", path)


def _read(paths: list[str], sites: _Path, skip: bool) -> tuple[Observations, list[InputError]]:
    registry, known = default_registry(), read_sites(sites)
    readers = [registry.get("reader", entry.name) for entry in registry.entries("reader")]
    kinds = [registry.get("measurement", entry.name) for entry in registry.entries("measurement")]
    with skipping_broken_lines() if skip else nullcontext(list[InputError]()) as skipped:
        observations = read_observations(paths, known, readers, kinds)
    skipped = sorted(skipped, key=lambda error: (error.file or "", error.line or 0))
    for error in skipped[:_SKIPS_SHOWN]:
        warnings.warn(InputWarning(f"skipped: {error.cause}", error.file, error.line), stacklevel=3)
    if len(skipped) > _SKIPS_SHOWN:
        warnings.warn(
            InputWarning(f"{len(skipped)} lines were skipped in all; the summary lists them"), stacklevel=3
        )
    return observations, skipped


def _catalogue(
    paths: list[str], error_scale: float, dynamics: OrbitTransitionModel
) -> tuple[Catalogue, int, list[KnownOrbit]]:
    """The catalogue, the highest N of a ``new-N`` that it shows to be used, and earlier runs' orbits."""
    files = [read_entries(path) for path in paths]
    entries = [entry for found, _ in files for entry in found]
    catalogue = Catalogue(
        [entry for entry in entries if isinstance(entry, ElementSet)],
        error_scale,
        known_orbits=[entry for entry in entries if isinstance(entry, KnownOrbit)],
        transition_model=dynamics,
    )
    numbered = max([0, *(last for _, last in files), *(new_number(entry.name) for entry in entries)])
    ours = (found for path, (found, _) in zip(paths, files, strict=True) if is_tracks_file(path))
    return catalogue, numbered, [entry for found in ours for entry in found if isinstance(entry, KnownOrbit)]


def _warn_if_stale(catalogue: Catalogue, observations: Observations) -> None:
    days = np.unique(observations.seconds // DAY) * DAY
    if catalogue.names and len(days) and not any(len(catalogue.current(day)) for day in days):
        cause = f"no catalogue entry lies within {catalogue.max_age_days:g} days of an observation"
        warnings.warn(InputWarning(cause), stacklevel=3)


def _warn_if_counted_twice(earlier: list[KnownOrbit], observations: Observations, labels: Array) -> None:
    """An earlier run's orbit is dated by its last observation, which shows when that is given again."""
    if not earlier:
        return
    seen = set(zip(labels.tolist(), np.round(observations.seconds, 3).tolist(), strict=True))
    epochs = np.round(to_seconds_array([orbit.state.timestamp for orbit in earlier]), 3).tolist()
    if again := [each.name for each, at in zip(earlier, epochs, strict=True) if (each.name, at) in seen]:
        cause = (
            f"{len(again)} orbit(s) of an earlier tracks.csv, such as {again[0]!r}, already hold some of "
            "these observations, so their covariances are now too small: give the tracks.csv from before them"
        )
        warnings.warn(InputWarning(cause), stacklevel=3)
