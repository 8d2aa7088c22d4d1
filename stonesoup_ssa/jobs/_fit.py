"""The ``fit`` job: orbits from observation files that say which object each line is."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._kernel import Array
from .._pipeline._names import name_order
from .._pipeline._stages import Stage, choose_dynamics, choose_stages
from .._progress import Progress
from ..errors import InputError, InputWarning
from ..io._objects import catalogue_names
from ..io._output import as_text
from ..models import Force, OrbitTransitionModel
from ..od import InitialOrbitFinder
from ..od._stated import NO_OBJECT, OFF_CATALOGUE, OFF_ORBIT, fit_stated
from ..tracklets._table import TrackletTable
from ._inputs import FilePath, Files, Inputs
from ._result import TrackResult

_OBJECTS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class FitResult(TrackResult):
    """The outcome of :func:`fit`: a :class:`TrackResult` whose ``observations.objects`` are the stated ones.

    Attributes
    ----------
    reasons
        Why each observation has no track, or ``""`` if it has one.
    misses
        How far each observation without a track lies from its stated object: in sigmas of the measurement,
        radians on the sky and metres of range. NaN where there is nothing to compare.
    """

    reasons: Array = field(kw_only=True)
    misses: Array = field(kw_only=True)

    def __str__(self) -> str:
        counts, failed = self.summary["counts"], self.summary["objects_without_orbit"]
        lines = [
            f"{counts['assigned']:,} of {counts['observations']:,} observations are fitted, by the orbits of "
            f"{counts['tracks']:,} of {counts['stated_objects']:,} objects"
        ]
        if counts["unassigned"]:
            lines.append(
                f"{counts['misfitting']:,} do not fit their stated object, and {counts['without_object']:,} "
                "state none: associations.csv gives the reason for each line that is left out"
            )
        lines += [f"{name} has no orbit: {why}" for name, why in list(failed.items())[:_OBJECTS_SHOWN]]
        if len(failed) > _OBJECTS_SHOWN:
            lines.append(f"{len(failed):,} objects have no orbit in all; summary.json lists them")
        return "\n".join(lines)

    def _further_columns(self) -> dict[str, Iterable[Any]]:
        misses = (self.misses * [1, np.degrees(1), 1]).T.tolist()
        cells = ([f"{value:.5g}" if value == value else "" for value in column] for column in misses)
        stated = {"stated_object": map(as_text, self.observations.objects), "reason": self.reasons}
        return stated | dict(zip(("miss_sigmas", "miss_deg", "miss_range_m"), cells, strict=True))


def fit(
    files: Files,
    *,
    sites: FilePath,
    catalogue: Files | None = None,
    out: FilePath | None = None,
    transition_model: OrbitTransitionModel | None = None,
    space_weather: FilePath | None = None,
    forces: Iterable[Force | str] = (),
    fitter: Stage = None,
    skip_broken_lines: bool = False,
    progress: bool = False,
) -> FitResult:
    """Fit the orbit of each object that the files name, and find the lines that do not fit it.

    The arguments are those of :func:`track`. An object needs no entry in the catalogue.

    .. rubric:: Method

    1. Each object's lines are linked into tracklets.
    2. ``InitialOrbitFinder`` starts from the catalogue entry, allowing it up to 100 times its usual error.
       Failing that, it solves Lambert's problem over a grid of ranges and revolutions. It adds one pass at a
       time, and branches on the number of revolutions and on whether the pass is mislabelled. While many
       passes fit no orbit, it starts again from one of them, and joins orbits that a manoeuvre could connect.
    3. ``OrbitFitter`` corrects the orbit. Points that miss it by ``max_misfit`` (8) sigmas are left out, and
       it is fitted again. The limit grows for a site that proves noisier than stated.

    An orbit without a catalogue entry is reported only if its mean motion is known to 1%, and no other orbit
    is nearly as likely. An entry is overruled, with a warning, only by two radar passes or three from a
    telescope.

    .. rubric:: Further columns of associations.csv

    **Column: meaning**

    - ``stated_object``: The object that the line states
    - ``reason``: Why the line has no ``track``
    - ``miss_sigmas``, ``miss_deg``, ``miss_range_m``: How far such a line lies from the object's orbit, or
      from its catalogue entry if it got no orbit. The sigmas are the measurement's.
    - ``object_name``, ``designator``: The catalogue's, for the line's ``track``

    ``summary.json`` counts the ``misfitting`` lines and those ``without_object``. Its
    ``objects_without_orbit`` says why each such object has none, as the command does. A line that repeats
    another gets that line's track.

    Raises
    ------
    InputError
        For input that cannot be used, or in which no line states an object.
    """
    dynamics = choose_dynamics(transition_model, forces, space_weather)
    stages = choose_stages({"fitter": fitter}, dynamics)
    linker, chosen = stages.linker, stages.fitter
    finder = InitialOrbitFinder(dynamics, max_gap=getattr(chosen, "max_gap", InitialOrbitFinder().max_gap))
    inputs = Inputs(files, sites, catalogue, out, dynamics, skip_broken_lines)
    stated = catalogue_names(inputs.read.objects, inputs.catalogue)
    if len(stated) and not any(stated):
        cause = "no line states its object: add an `object` column, or let `track` find the objects"
        raise InputError(cause, inputs.read.files[0] if len(inputs.read.files) == 1 else None)
    # A line that is given twice is of the first object that any copy of it states.
    objects, named = np.full(len(inputs.observations), "", dtype=object), np.flatnonzero(stated != "")[::-1]
    objects[inputs.places[named]] = stated[named]
    inputs.read, table = replace(inputs.read, objects=stated), replace(inputs.observations, objects=objects)
    inputs.observations, names = table, sorted(set(stated) - {""}, key=name_order)

    Progress(progress).say(f"Determining {len(names):,} orbits from {len(table):,} observations")
    found = fit_stated(table, inputs.catalogue, linker, finder, chosen, dynamics)
    orbits = {name: found.orbits[name] for name in names if name in found.orbits}
    base = inputs.result(
        orbits, TrackletTable.of(found.tracklets, table), linker=linker, initial_orbits=finder, fitter=chosen
    )
    reasons = np.where(base.labels == "", found.reasons[inputs.places], "")
    why: dict[str, Counter[str]] = defaultdict(Counter)
    for name, reason in zip(stated, reasons, strict=True):
        why[name][reason or "its lines repeat those of another object"] += 1
    failed = {name: why[name].most_common(1)[0][0] for name in names if name not in base.states}
    base.summary["objects_without_orbit"] = failed
    base.summary["counts"] |= {
        "stated_objects": len(names),
        "misfitting": int(np.isin(reasons, [OFF_ORBIT, OFF_CATALOGUE]).sum()),
        "without_object": int(np.sum(reasons == NO_OBJECT)),
    }
    for name in base.tracks.keys() & set(inputs.catalogue.names):
        if not any("catalogue_number" in track.metadata for track in base.tracks[name]):
            cause = (
                f"the catalogue's entry for {name} is too old or disagrees with its lines, and was not used"
            )
            warnings.warn(InputWarning(cause), stacklevel=2)
    result = FitResult(**vars(base), reasons=reasons, misses=found.misses[inputs.places])
    if out is not None:
        result.write(out)
    return result
