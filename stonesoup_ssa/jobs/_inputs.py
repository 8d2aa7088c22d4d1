"""What ``track`` and ``fit`` share: reading their files, and building a result from named orbits."""

import warnings
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from stonesoup.types.track import Track

from .._pipeline._last import last_states
from .._pipeline._names import new_number
from .._pipeline._stages import describe
from ..correlation._diagnosis import Diagnosis
from ..errors import InputError, InputWarning
from ..io import Observations, read_observations, read_reference, read_sites, skipping_broken_lines
from ..io._catalogue import is_tracks_file, read_entries
from ..io._catalogue_checks import warn_if_counted_twice, warn_if_stale
from ..io._output import check_folder, summarise
from ..io._tle import reported_element_sets
from ..models import Catalogue, ElementSet, KnownOrbit, OrbitTransitionModel, Site
from ..registry import default_registry
from ..tracklets._table import TrackletTable
from ._continuation import distinct, unlinked_rows, unseen
from ._result import FILE_NAMES, TrackResult, assignments

FilePath: TypeAlias = str | PathLike[str]
Files: TypeAlias = FilePath | Iterable[FilePath]
_SKIPS_SHOWN = 20


class Inputs:
    """A job's observations, without repeats, and its catalogue."""

    def __init__(
        self,
        files: Files,
        sites: FilePath,
        catalogue: Files | None,
        out: FilePath | None,
        dynamics: OrbitTransitionModel,
        skip_broken_lines: bool,
        error_scale: float = 1.0,
        reference: Files | None = None,
    ) -> None:
        paths, catalogues, references = _paths(files), _paths(catalogue), _paths(reference)
        if out is not None:
            check_folder(Path(out))
            _protect_inputs(paths, str(sites), catalogues + references, Path(out))
        if not paths:
            raise InputError("no observation file was given")
        if not 0 < error_scale < np.inf:
            raise InputError(f"the catalogue's error scale must be positive, not {error_scale}")
        self.sites = read_sites(sites)
        self.read, self._skipped = _read(paths, self.sites, skip_broken_lines)
        self.reference = [orbit for path in references for orbit in read_reference(path)]
        self.catalogue, self.numbered, self._earlier = _catalogue(catalogues, paths, error_scale, dynamics)
        originals, self.places = distinct(self.read)
        self.observations, self._dynamics = self.read.take(originals), dynamics
        warn_if_stale(self.catalogue, self.observations)
        self._settings = {
            "files": paths,
            "sites": str(sites),
            "catalogue": catalogues,
            "reference": references,
        }
        #: Every file that was read.
        self.paths = [*paths, str(sites), *catalogues, *references]
        self._options = {"catalogue_error_scale": error_scale, "skip_broken_lines": skip_broken_lines}

    def result(self, orbits: dict[str, list[Track]], tracklets: TrackletTable, **used: Any) -> TrackResult:
        """The result of a job that found these orbits, and used these components."""
        read, observations, places, dynamics = self.read, self.observations, self.places, self._dynamics
        fitted = last_states(orbits, dynamics)
        orbits, carried = {name: orbits[name] for name in fitted}, unseen(self.catalogue, fitted)
        labels, residuals = assignments(observations, orbits, dynamics)
        warn_if_counted_twice(self._earlier, observations, labels)
        unlinked = observations.take(unlinked_rows(observations, tracklets, labels != ""))
        assigned, new = int(np.sum(labels[places] != "")), len(fitted.keys() - set(self.catalogue.names))
        counts = {
            "observations": len(read),
            "assigned": assigned,
            "unassigned": len(read) - assigned,
            "repeated": len(read) - len(observations),
            "skipped_lines": len(self._skipped),
            "tracklets": len(tracklets),
            "catalogue_entries": len(self.catalogue.names),
            "tracks": len(orbits),
            "catalogue_tracks": len(orbits) - new,
            "new_tracks": new,
            "carried_tracks": len(carried),
        }
        described = {role: describe(each) for role, each in {"transition_model": dynamics, **used}.items()}
        summary = summarise(
            counts=counts,
            settings=self._settings | self._options | described,
            last_new_number=max([self.numbered, *map(new_number, fitted)]),
            skipped_lines=[{"file": e.file, "line": e.line, "cause": e.cause} for e in self._skipped],
        )
        states, kept = ({name: each.state for name, each in part.items()} for part in (fitted, carried))
        known = {name: each.parameters for name, each in (fitted | carried).items() if each.parameters}
        found = read, labels[places], residuals[places], states, kept, unlinked, summary, orbits, dynamics
        return TrackResult(*found, known, designations=self.catalogue.designations())

    def diagnosed(self, result: TrackResult, tracklets: TrackletTable) -> TrackResult:
        """The result with each line's tracklet, and the reasons for what is unassigned."""
        found = Diagnosis(self.observations, tracklets, result.tracks, self.catalogue)
        result.summary["diagnosis"] = found.findings()
        return replace(result, tracklets=found.tracklets[self.places], _reasons=found.reasons[self.places])


def _paths(paths: Files | None) -> list[str]:
    if paths is None:
        return []
    return [str(paths)] if isinstance(paths, str | PathLike) else [str(path) for path in paths]


def _protect_inputs(paths: list[str], sites: str, catalogues: list[str], out: Path) -> None:
    """Refuse to write over an input, except the files whose content a run hands on to the next."""
    handed_on = {(path, "unlinked.tdm") for path in paths} | {(sites, "calibrated_sites.csv")}
    handed_on |= {(path, "tracks.csv") for path in catalogues if is_tracks_file(path)}
    for path, name in product([*paths, sites, *catalogues], FILE_NAMES):
        with suppress(OSError):  # The readers say what is wrong with a file that is missing.
            if (path, name) not in handed_on and (out / name).samefile(path):
                raise InputError("the result would replace this input: choose another output folder", path)


def _read(paths: list[str], known: dict[str, Site], skip: bool) -> tuple[Observations, list[InputError]]:
    registry = default_registry()
    readers = [registry.get("reader", entry.name) for entry in registry.entries("reader")]
    kinds = [registry.get("measurement", entry.name) for entry in registry.entries("measurement")]
    with skipping_broken_lines() if skip else nullcontext(list[InputError]()) as skipped:
        observations = read_observations(paths, known, readers, kinds)
    skipped = sorted(skipped, key=lambda error: (error.file or "", error.line or 0))
    for error in skipped[:_SKIPS_SHOWN]:
        warnings.warn(InputWarning(f"skipped: {error.cause}", error.file, error.line), stacklevel=4)
    if len(skipped) > _SKIPS_SHOWN:
        warnings.warn(
            InputWarning(f"{len(skipped)} lines were skipped in all; the summary lists them"), stacklevel=4
        )
    return observations, skipped


def _catalogue(
    paths: list[str], reports: list[str], error_scale: float, dynamics: OrbitTransitionModel
) -> tuple[Catalogue, int, list[KnownOrbit]]:
    """The catalogue, the highest N of a ``new-N`` that it shows to be used, and earlier runs' orbits."""
    files = [read_entries(path) for path in paths]
    entries = [entry for found, _ in files for entry in found]
    entries += [entry for path in reports if path not in paths for entry in reported_element_sets(path)]
    catalogue = Catalogue(
        [entry for entry in entries if isinstance(entry, ElementSet)],
        error_scale,
        known_orbits=[entry for entry in entries if isinstance(entry, KnownOrbit)],
        transition_model=dynamics.for_association(),
    )
    numbered = max([0, *(last for _, last in files), *(new_number(entry.name) for entry in entries)])
    ours = (found for path, (found, _) in zip(paths, files, strict=True) if is_tracks_file(path))
    return catalogue, numbered, [entry for found in ours for entry in found if isinstance(entry, KnownOrbit)]
