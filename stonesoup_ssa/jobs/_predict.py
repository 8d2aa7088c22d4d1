"""The ``predict`` job: from orbits to ephemerides and passes."""

import math
import warnings
from collections.abc import Iterable
from datetime import datetime
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from .._pipeline._stages import choose_dynamics, describe
from .._progress import Progress
from ..astro import format_utc
from ..errors import InputWarning
from ..io import read_sites
from ..io._output import check_folder, output_folder, summarise, write_summary
from ..io._predict_inputs import check_span, read_orbits, read_start
from ..io._predictions import SUMMARY, PredictionWriter, earlier_files
from ..models import Force, OrbitTransitionModel
from ..od._outlook import outlooks


def predict(
    tracks: str | PathLike[str],
    *,
    hours: float,
    out: str | PathLike[str],
    step: float = 600.0,
    start: datetime | str | None = None,
    sites: str | PathLike[str] | None = None,
    min_elevation_deg: float = 10.0,
    ephemerides: bool = True,
    transition_model: OrbitTransitionModel | None = None,
    space_weather: str | PathLike[str] | None = None,
    forces: Iterable[Force | str] = (),
    progress: bool = False,
) -> dict[str, Any]:
    """Write where each object will be, with its covariance, and return the content of prediction.json.

    For arrays instead of files, use :func:`~stonesoup_ssa.od.propagate_orbits`.

    .. rubric:: The columns of passes.csv

    **Columns: meaning**

    - ``track``, ``site``, ``rise``, ``culmination``, ``set``: When the object reaches the least elevation, is
      highest, and sinks below it again.
    - ``rises``, ``sets``: ``false`` where the object is already up at ``rise``, or still up at ``set``. The
      ends of the prediction cut a pass. One of over a day is also cut at each local noon, so a geostationary
      object has a row for each night.
    - ``range_km``, ``azimuth_deg``, ``elevation_deg``, ``ra_deg``, ``dec_deg``: Where to point at
      culmination. The same columns follow with ``rise_`` and ``set_`` before them.
    - ``sunlit``, ``site_dark``: At culmination: whether half of the Sun's disc lights the object, and whether
      the Sun is 12° below the site's horizon.
    - ``visible_from``, ``visible_until``: The first and last times in the pass at which both hold. They are
      empty if there are none.
    - ``sigma_along_arcsec``, ``sigma_across_arcsec``: The standard deviations on the sky at culmination,
      along and across the motion among the stars.
    - ``sigma_time_s``: The standard deviation of how early or late the object is along its orbit.
    - ``object_name``, ``designator``: As in ``tracks.csv``.

    Pointing is topocentric, with right ascension and declination on GCRS axes. It includes light time, but no
    refraction, aberration or bias of the site. Passes are found from the maxima of the elevation, so one of a
    few seconds is not missed.

    Parameters
    ----------
    tracks
        The tracks.csv of ``track`` or ``fit``.
    hours, step
        How far to predict, and the seconds between the rows of predicted.csv.
    out
        The folder to write into, which may be that of ``tracks``. It is left untouched if anything fails.
    start
        When to begin, in UTC. By default each object begins at its own epoch.
    sites, min_elevation_deg
        A site list, to get passes.csv, and the elevation at which an object rises and sets.
    ephemerides
        Whether to write an OEM file for each object.
    transition_model, space_weather, forces, progress
        As for :func:`track`. Give the dynamics with which the orbits were determined.

    Raises
    ------
    InputError
        For input that cannot be used, with its file, line and cause.
    """
    check_folder(out := Path(out))
    orbits, first = read_orbits(tracks, sites, out), read_start(start)
    check_span(orbits, first, hours, step, min_elevation_deg)
    places = [] if sites is None else list(read_sites(sites).values())
    model, lost = choose_dynamics(transition_model, forces, space_weather), []
    found = outlooks(
        orbits, first, hours * 3600, step, model, ephemerides, places, math.radians(min_elevation_deg)
    )
    with output_folder(out, earlier_files) as folder:
        writer = PredictionWriter(folder, orbits, [site.name for site in places], ephemerides)
        for each in Progress(progress).over(found, len(orbits), "Predicting"):
            writer.add_states(each.name, *each.steps, each.covars)
            if ephemerides:
                writer.add_ephemeris(each.name, *each.samples, each.steps.seconds, each.covars)
            if places:
                writer.add_passes(each.name, each.passes)
            if each.reentry is not None:
                lost.append({"track": each.name, "time": format_utc(each.reentry)[0]})
        settings = {
            "tracks": fspath(tracks),
            "hours": hours,
            "step": step,
            "min_elevation_deg": min_elevation_deg,
        }
        settings |= {
            "start": None if first is None else format_utc(first)[0],
            "sites": sites,
            "transition_model": model,
        }
        settings = {name: describe(value) for name, value in settings.items()}
        summary = summarise(counts=writer.counts, settings=settings, reentries=lost)
        write_summary(folder, summary, SUMMARY)
    if lost:
        cause = (
            f"{len(lost)} object(s) re-enter, such as {lost[0]['track']!r} at about {lost[0]['time'][:16]}"
        )
        warnings.warn(
            InputWarning(f"{cause}, and are predicted no further; {SUMMARY} lists them"), stacklevel=2
        )
    return summary
