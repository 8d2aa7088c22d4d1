"""The ``demo`` job: simulate a small survey, write it as files, track it from those files, and predict."""

from collections import Counter
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from .._kernel import Array
from ..astro import EARTH_RADIUS, POSITION, from_seconds, to_seconds
from ..errors import InputError
from ..io._output import output_folder
from ..studies import _demo_survey
from ._predict import predict
from ._result import TrackResult
from ._track import track


@dataclass(frozen=True, eq=False)
class DemoResult:
    """What ``track`` found, and beside it the truth that it never saw.

    ``origins`` names the object behind each observation, or is ``""`` for a false alarm, and
    ``position_errors_m`` holds the error of each track's last state. ``findings`` says what became of each
    simulated event, and what was predicted.
    """

    result: TrackResult
    origins: Array
    position_errors_m: dict[str, float]
    findings: tuple[str, ...] = ()

    def __str__(self) -> str:
        labels, real = self.result.labels, self.origins != ""
        objects = _objects(labels, self.origins)
        named = np.array([objects.get(label, "") for label in labels], dtype=object)
        lines = [f"{'track':>8}  {'points':>6}  {'height km':>9}  {'sigma m':>8}  {'true error m':>12}"]
        for name, state in self.result.states.items():
            height = (np.linalg.norm(state.state_vector[POSITION]) - EARTH_RADIUS) / 1e3
            sigma = np.sqrt(np.trace(state.covar[POSITION, POSITION]))
            error = self.position_errors_m.get(name, np.nan)
            lines.append(f"{name:>8}  {np.sum(labels == name):6}  {height:9.0f}  {sigma:8.0f}  {error:12.0f}")
        right, kept = np.sum((named == self.origins) & real), np.sum(labels[~real] != "")
        verdict = (
            f"Against the truth: {right:,} of {real.sum():,} real points have the right object, "
            f"and {kept} of {np.sum(~real)} false alarms were kept"
        )
        return "\n".join([*lines, str(self.result), verdict, *self.findings])


def _objects(labels: Array, origins: Array) -> dict[str, str]:
    """The true object of each track: the one that it names or, for a new track, the one seen most in it."""
    return {
        name: Counter(origins[labels == name]).most_common(1)[0][0] if name.startswith("new-") else name
        for name in set(labels) - {""}
    }


def _findings(result: TrackResult, objects: dict[str, str]) -> list[str]:
    """Each simulated event beside what was made of it."""
    unlisted = {_demo_survey.NAMES[index] for index in _demo_survey.UNLISTED}
    burner = _demo_survey.NAMES[_demo_survey.BURNER]
    burns = [
        f"{name} changed speed by {np.linalg.norm(event.delta_v or 0):.2f} m/s at {event.time:%H:%M}"
        for name, events in result.events.items()
        for event in events
    ]
    faults = " ".join(each["message"] for each in result.summary.get("sensors", ()))
    return [
        f"New objects: {len(unlisted & set(objects.values()))} of the {len(unlisted)} unlisted were found",
        f"Manoeuvres: {'; '.join(burns) or 'none was found'} (truth: {burner}, "
        f"{_demo_survey.BURN_M_S:.2f} m/s at {_demo_survey.BURN_TIME:%H:%M})",
        f"Sensors: {faults or 'No fault was found.'} "
        f"(Truth: the radar's clock is {_demo_survey.RADAR_CLOCK_FAST_S} s fast.)",
    ]


def _protect_own_files(written: Path, out: Path) -> None:
    """Only an earlier demo's files may be replaced. Its site list, which no seed changes, marks them."""
    sites = out / "sites.csv"
    if sites.is_file() and sites.read_bytes() == (written / sites.name).read_bytes():
        return
    for path in (out / each.name for each in sorted(written.iterdir())):
        if path.exists():
            raise InputError("the demo would replace this file: choose another output folder", path)


def demo(
    out: str | PathLike[str] = "ssa-demo", *, seed: int = 0, progress: bool = False, eventful: bool = True
) -> DemoResult:
    """Simulate a telescope and a radar, write their files into ``out``, and run :func:`track` on them.

    The result's files go into the folder ``result`` inside ``out``. If ``eventful``, the catalogue lacks six
    objects, one object manoeuvres, the radar's clock is wrong, and the next day's passes are predicted.
    Otherwise every object is listed and moves by SGP4.
    """
    out = Path(out)
    with output_folder(out) as folder:
        survey = _demo_survey.write_survey(folder, np.random.default_rng(seed), eventful)
        _protect_own_files(folder, out)
    result = track(
        [out / "telescope.csv", out / "radar.csv"],
        sites=out / "sites.csv",
        catalogue=out / "catalogue.tle",
        reference=out / "reference.oem" if eventful else None,
        out=out / "result",
        progress=progress,
    )
    origins = np.array(survey.origins, dtype=object)
    objects, errors = _objects(result.labels, origins), {}
    for name, state in result.states.items():
        if objects.get(name):
            truth = survey.states(to_seconds(state.timestamp))[_demo_survey.NAMES.index(objects[name])]
            errors[name] = float(np.linalg.norm((np.ravel(state.state_vector) - truth)[POSITION]))
    if not eventful:
        return DemoResult(result, origins, errors)
    counts = predict(
        out / "result" / "tracks.csv",
        hours=24,
        start=from_seconds(result.observations.seconds.max()),
        sites=out / "sites.csv",
        ephemerides=False,
        out=out / "result",
    )["counts"]
    passes = f"Tomorrow: {counts['passes']} passes are listed in {out / 'result' / 'passes.csv'}"
    return DemoResult(result, origins, errors, (*_findings(result, objects), passes))
