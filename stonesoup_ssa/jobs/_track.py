"""The ``track`` job: from observation files to identities and orbits."""

import os
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .._cluster import connect
from .._division import Division, Pool, dividing, rarely_collecting
from .._pipeline._association import Associated, Plan
from .._pipeline._checkpoint import Checkpoint
from .._pipeline._orbits import name_orbits
from .._pipeline._stages import Stage, choose_dynamics, choose_stages
from .._processes import local_processes
from .._progress import Progress
from ..errors import InputError
from ..io import ObservationKind
from ..models import Force, OrbitTransitionModel
from ..od._start_up import associate_calibrated
from ..registry import default_registry
from ..tracking import Recipe
from ._inputs import FilePath, Files, Inputs, _paths
from ._result import TrackResult

_SHARED_BYTES = 1e6  # Smaller files take little longer to track than other processes take to start.
_RADARS = ObservationKind.RADAR, ObservationKind.RADAR_WITH_RATE
_DEFAULT_TRACKER = "mht"


def track(
    files: Files,
    *,
    sites: FilePath,
    catalogue: Files | None = None,
    tracker: str | Recipe | None = None,
    out: FilePath | None = None,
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
    calibrator: Stage = None,
    reference: Files | None = None,
    space_weather: FilePath | None = None,
    detector: Stage = None,
    break_up_finder: Stage = None,
    assessor: Stage = None,
    relinker: Stage = None,
    finder: Stage = None,
    associator: Stage = None,
    workers: int | None = None,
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
        A recipe, or the name of a registered one. The default, ``"mht"``, gets only what the ``associator``
        leaves in doubt. Any other sees every tracklet.
    out
        A folder to write the result into. It is left untouched if anything fails. Finished pieces of work
        wait beside it, and the same call goes on from them.
    catalogue_error_scale
        Multiplies the errors that element sets are assumed to have.
    transition_model
        The dynamics and process noise. By default, a :class:`~.PreciseTransitionModel`.
    skip_broken_lines
        Leave out the broken lines of observation files, and list them, instead of stopping.
    scheduler
        The address of a Dask scheduler, whose workers then do the work of the local ones.
    progress
        Whether to show progress on standard error.
    forces
        Further forces on every object, or their registered names.
    calibrator, detector, break_up_finder, assessor, relinker
        Replacements for the stages that find faulty sensors, events and doubtful names, given as below.
    linker, associator, finder, fitter, correlator, attributor, stitcher
        Replacements for the stages: a component, its class, or its registered name. A name may be followed
        by settings, as in ``"OrbitFitter:max_misfit=5"``.
    reference
        One SP3 or OEM file or several, with precise orbits of calibration satellites.
    space_weather
        CelesTrak's space-weather file, for dates that the shipped table lacks.
    workers
        How many local processes share the work. By default, one for each core if the files are large.

    Raises
    ------
    InputError
        For input that cannot be used, with its file, line and cause.
    """
    report, tracker = Progress(progress), tracker or _DEFAULT_TRACKER
    recipe = default_registry().get("tracker", tracker) if isinstance(tracker, str) else tracker
    name = tracker if isinstance(tracker, str) else getattr(tracker, "__name__", type(tracker).__name__)
    if workers is not None and not (isinstance(workers, int | np.integer) and workers > 0):
        raise InputError(f"workers must be a positive whole number, not {workers!r}")
    dynamics, files = choose_dynamics(transition_model, forces, space_weather), _paths(files)
    stages = choose_stages(locals(), dynamics)
    with rarely_collecting(), ExitStack() as stack:
        pool: Pool | None = stack.enter_context(connect(scheduler))
        # The caller's own stages stay in its process unless it asks, since they may keep what they see.
        if pool is None and (workers or (stages.are_ours and _size(files) > _SHARED_BYTES)):
            pool = stack.enter_context(local_processes(workers))
        inputs = Inputs(
            files, sites, catalogue, out, dynamics, skip_broken_lines, catalogue_error_scale, reference
        )
        table = inputs.observations = replace(
            inputs.observations, objects=np.empty(0, object)
        )  # For `fit` only.
        settings = recipe, stages, dynamics, catalogue_error_scale, skip_broken_lines
        kept = None if out is None else Checkpoint(Path(out), inputs.paths, settings)
        if kept and kept.found:
            report.say(f"Resuming from {kept.found:,} finished pieces of work")
        stack.enter_context(dividing(Division(pool, kept)))

        listed, shared = inputs.catalogue, tracker == _DEFAULT_TRACKER
        plan = Plan(name, recipe, shared, stages, listed, dynamics.for_association(), report)
        hopeful = plan.associates and bool(np.isin(table.kind, _RADARS).all())
        found, calibration = associate_calibrated(
            table, partial(Associated, plan), stages.linker, stages.calibrator, inputs.reference, hopeful
        )
        orbits = name_orbits(found, calibration, inputs.numbered)
        result = inputs.result(orbits, found.tracklets, tracker=name, **stages._asdict())
        result.summary["sensors"] = calibration.findings(table)
        result = replace(
            inputs.diagnosed(result, found.tracklets), calibration=calibration, _sites=inputs.sites
        )
        if out is not None and kept:
            report.say("Writing the result")
            result.write(out)
            kept.remove()
    return result


def _size(paths: Iterable[str]) -> int:
    with suppress(OSError, ValueError):  # The readers say what is wrong with a file.
        return sum(map(os.path.getsize, paths))
    return 0
