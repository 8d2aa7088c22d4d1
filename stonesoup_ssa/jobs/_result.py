"""What ``track`` found, and its files."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from .._kernel import Array
from .._pipeline._names import name_order
from ..astro import from_seconds
from ..correlation._identity import NAME_PROBABILITY, RUNNER_UP
from ..io import Observations, fit_element_sets, write_oem, write_omm, write_tdm, write_tles
from ..io._associations import write_associations
from ..io._events import write_events
from ..io._output import output_folder, write_summary
from ..io._tracks import write_tracks
from ..io._write_observations import write_empty_tdm
from ..models import ForceParameters, KnownOrbit, OrbitTransitionModel, Site
from ..od import EVENTS, Calibration, Event, residuals_of
from ..od._arc import Arc, arcs_of
from ..report import write_track_report

FILE_NAMES = (
    *(f"tracks.{ending}" for ending in ("csv", "oem", "tle", "omm")),
    *("associations.csv", "events.csv", "unlinked.tdm", "summary.json", "report.html"),
    "calibrated_sites.csv",
)


@dataclass(frozen=True, eq=False)
class TrackResult:
    """The outcome of :func:`track`.

    .. rubric:: The files

    **File: content**

    - ``associations.csv``: One row for every observation: ``file``, ``line``, ``time``, ``site``, and
      ``track``, which is empty if it is unassigned. Then ``residual_…`` columns: observed minus fitted, with
      angles on the sky. Then ``tracklet`` and ``reason``, ``object_name`` and ``designator``.
    - ``tracks.csv``: One row for each track, at its last observation: ``track``, ``epoch``, the GCRS state
      ``x_m`` … ``vz_m_s``, the covariance's upper triangle ``cov_x_x`` … ``cov_vz_vz``, this run's counts,
      osculating elements, ``last_new_number`` and ``format_version``, which is 2. Then the force parameters,
      empty for an object that has none: ``drag_area_to_mass_m2_kg``, ``radiation_area_to_mass_m2_kg``,
      ``drag_offset_m2_kg`` and its long-run ``drag_sigma_m2_kg``; the covariance of the first three,
      ``cov_drag_drag`` … ``cov_offset_offset``, and theirs with the state, ``cov_x_drag`` …
      ``cov_vz_offset``; and the process noise, ``noise_radial_m2_s3`` … ``noise_cross_m2_s3``. Last, for a
      catalogue track, are ``name_probability`` and ``runner_up``, and its ``object_name`` and ``designator``.
      ``predict`` reads it.
    - ``events.csv``: One row for each manoeuvre, and for each fragment of a break-up: ``track``, ``kind``,
      ``time``, its window ``earliest`` to ``latest``, ``parent``, the change of velocity ``dv_radial_m_s``,
      ``dv_along_m_s``, ``dv_cross_m_s``, and their sigmas. Then ``object_name`` and ``designator``, and the
      parent's.
    - ``calibrated_sites.csv``: The site list, with each site's estimated biases and noise.
    - ``tracks.oem``: The same states and covariances, as a CCSDS OEM.
    - ``tracks.tle``, ``tracks.omm``: SGP4 elements fitted to each orbit's next day, for a telescope's
      software, with the catalogue's name and designator.
    - ``unlinked.tdm``: The last three days' tracklets that have no track. If there are none it is still a
      valid TDM, which the next night reads as no observations.
    - ``report.html``: One page of plots and a table of objects.
    - ``summary.json``: ``format_version``, ``counts``, ``settings``, ``last_new_number``, ``skipped_lines``,
      ``sensors``, ``diagnosis`` and ``versions``.

    .. rubric:: The causes in the diagnosis

    .. list-table::
       :header-rows: 1

       * - ``cause``
         - Meaning
         - What to do
       * - ``clock``
         - The site matches the catalogue at other times: up to 15 minutes off, half hours up to 14 hours, or
           up to three whole days.
         - Correct the times, and run again.
       * - ``place``
         - It matches from another longitude, with either sign changed, or with latitude and longitude
           swapped.
         - Correct the site list, and run again.
       * - ``clock or place``
         - Both explain the data, as they can for geostationary objects.
         - Check both.
       * - ``no catalogue object near``
         - Hardly anything matches, and no such change helps. The message gives the typical angle to the
           nearest object.
         - Try a fuller catalogue.
       * - ``stale catalogue``
         - The same, with entries that are typically over a week from the observations.
         - Give a catalogue of that time, and check the dates.
       * - ``no catalogue``
         - None was given, and much is left.
         - Give one.
       * - ``too few sightings``
         - Over 30% of the lines, stray points aside, are in tracklets that determine no orbit.
         - Observe again, and give ``unlinked.tdm`` to the next run.
       * - ``single points``
         - Under 1% of the lines are assigned, and most of the rest are stray points.
         - Take three or more frames of each field.
       * - ``no known orbit``
         - Over 30% of the lines are of a plugin's kind, and joined no track.
         - Add a telescope's or radar's lines.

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
    carried
        The states of objects that the catalogue gave with a covariance, and that were not seen.
    unlinked
        The recent observations that have no track, and may find one together with another night's.
    summary
        The content of summary.json.
    tracks
        Each object's fitted Stone Soup tracks, by name. It has several if a long gap split them.
    parameters
        The force coefficients and process noise that go with ``states`` and ``carried``, where known.
    calibration
        The sites' estimated biases and noise.
    tracklets
        The number of each observation's tracklet, from 1 in order of time. Only :func:`track` gives them.
    designations
        The object name and international designator that the catalogue gives, by the name of the track.
    """

    observations: Observations
    labels: Array
    residuals: Array
    states: dict[str, GaussianState]
    carried: dict[str, GaussianState]
    unlinked: Observations
    summary: dict[str, Any]
    tracks: dict[str, list[Track]]
    _dynamics: OrbitTransitionModel
    parameters: dict[str, ForceParameters] = field(default_factory=dict)
    calibration: Calibration | None = None
    _sites: dict[str, Site] = field(default_factory=dict)
    tracklets: Array | None = None
    _reasons: Iterable[str] = ()
    designations: dict[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def events(self) -> dict[str, list[Event]]:
        """The manoeuvres and break-ups of each track that has any."""
        found = {
            name: [e for each in own for e in each.metadata.get(EVENTS, ())]
            for name, own in self.tracks.items()
        }
        return {name: own for name, own in found.items() if own}

    @property
    def identities(self) -> dict[str, tuple[float, str | None]]:
        """The probability that each catalogue track's name is right, and the runner-up."""
        last = {name: own[-1].metadata for name, own in self.tracks.items()}
        return {n: (m[NAME_PROBABILITY], m.get(RUNNER_UP)) for n, m in last.items() if NAME_PROBABILITY in m}

    def __str__(self) -> str:
        counts = self.summary["counts"]
        return (
            f"{counts['assigned']:,} of {counts['observations']:,} observations are assigned, to "
            f"{counts['catalogue_tracks']:,} catalogue objects and {counts['new_tracks']:,} new ones"
        ) + "".join(f"\n{each['message']}" for each in self.summary.get("diagnosis", ()))

    def write(self, out: str | PathLike[str]) -> None:
        """Write the result's files into a folder."""
        with output_folder(Path(out)) as folder:
            write_files(self, folder)

    def _further_columns(self) -> dict[str, Iterable[Any]]:
        """What a job adds to associations.csv."""
        return (
            {} if self.tracklets is None else {"tracklet": self.tracklets.tolist(), "reason": self._reasons}
        )


def assignments(
    observations: Observations, orbits: Mapping[str, list[Track]], dynamics: OrbitTransitionModel
) -> tuple[Array, Array]:
    """Each observation's label and residuals."""
    labels, residuals = np.full(len(observations), "", dtype=object), np.full((len(observations), 4), np.nan)
    for name, tracks in orbits.items():
        for track in tracks:
            rows = [row for tracklet in Arc.of(track).detections for row in tracklet.rows]
            labels[rows], residuals[rows] = name, residuals_of(track, dynamics)[:, :4]
    residuals[np.isnan(observations.values)] = np.nan
    return labels, residuals


def write_files(result: TrackResult, folder: Path) -> None:
    states = result.states | result.carried
    names, known = sorted(states, key=name_order), result.designations
    orbits = [KnownOrbit(n, states[n], result.parameters.get(n), *known.get(n, ())) for n in names]
    seen = [
        [each for arc in arcs_of(result.tracks.get(name, ())) for each in arc.detections] for name in names
    ]
    counts = [(sum(len(tracklet.rows) for tracklet in own), len(own)) for own in seen]
    assigned = result.observations, result.labels, result.residuals
    write_associations(folder / "associations.csv", *assigned, result._further_columns(), known)
    write_events(folder / "events.csv", result.events, known)
    write_tracks(folder / "tracks.csv", orbits, counts, result.summary["last_new_number"], result.identities)
    write_oem(folder / "tracks.oem", orbits)
    element_sets = fit_element_sets(orbits, result._dynamics)
    write_tles(folder / "tracks.tle", element_sets)
    write_omm(folder / "tracks.omm", element_sets)
    if len(result.unlinked):
        created = from_seconds(result.unlinked.seconds.max())
        write_tdm(folder / "unlinked.tdm", result.unlinked, list(result.unlinked.objects), created=created)
    else:  # Tomorrow's command still names the file.
        write_empty_tdm(folder / "unlinked.tdm", from_seconds(result.observations.seconds.max(initial=0)))
    if result.calibration:
        result.calibration.write(folder / "calibrated_sites.csv", result._sites.values())
    write_summary(folder, result.summary)
    write_track_report(
        folder / "report.html",
        result.summary,
        *assigned,
        result.states,
        result.parameters,
        result._dynamics,
        result.events,
        result.identities,
        known,
    )
