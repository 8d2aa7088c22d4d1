"""The ``demo`` job: simulate a small survey, write it as files, and track it from those files."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from .._kernel import Array
from ..astro import EARTH_RADIUS, POSITION, propagate_sgp4, to_seconds
from ..errors import InputError
from ..io._output import output_folder
from ..studies._demo_survey import write_survey
from ._result import TrackResult
from ._track import track


@dataclass(frozen=True, eq=False)
class DemoResult:
    """What ``track`` found, and beside it the truth that it never saw.

    ``origins`` names the object behind each observation, or is ``""`` for a false alarm, and
    ``position_errors_m`` holds the error of each catalogue track's last state.
    """

    result: TrackResult
    origins: Array
    position_errors_m: dict[str, float]

    def __str__(self) -> str:
        labels, real = self.result.labels, self.origins != ""
        lines = [f"{'track':>8}  {'points':>6}  {'height km':>9}  {'sigma m':>8}  {'true error m':>12}"]
        for name, state in self.result.states.items():
            height = (np.linalg.norm(state.state_vector[POSITION]) - EARTH_RADIUS) / 1e3
            sigma = np.sqrt(np.trace(state.covar[POSITION, POSITION]))
            error = self.position_errors_m.get(name, np.nan)
            lines.append(f"{name:>8}  {np.sum(labels == name):6}  {height:9.0f}  {sigma:8.0f}  {error:12.0f}")
        right, kept = np.sum((labels == self.origins) & real), np.sum(labels[~real] != "")
        verdict = (
            f"Against the truth: {right:,} of {real.sum():,} real points have the right object, "
            f"and {kept} of {np.sum(~real)} false alarms were kept"
        )
        return "\n".join([*lines, str(self.result), verdict])


def _protect_own_files(written: Path, out: Path) -> None:
    """Only an earlier demo's files may be replaced. Its site list, which no seed changes, marks them."""
    sites = out / "sites.csv"
    if sites.is_file() and sites.read_bytes() == (written / sites.name).read_bytes():
        return
    for path in (out / each.name for each in sorted(written.iterdir())):
        if path.exists():
            raise InputError("the demo would replace this file: choose another output folder", path)


def demo(out: str | PathLike[str] = "ssa-demo", *, seed: int = 0, progress: bool = False) -> DemoResult:
    """Simulate a telescope and a radar, write their files into ``out``, and run :func:`track` on them.

    The result's files go into the folder ``result`` inside ``out``.
    """
    out = Path(out)
    with output_folder(out) as folder:
        truth, origins = write_survey(folder, np.random.default_rng(seed))
        _protect_own_files(folder, out)
    result = track(
        [out / "telescope.csv", out / "radar.csv"],
        sites=out / "sites.csv",
        catalogue=out / "catalogue.tle",
        out=out / "result",
        progress=progress,
    )
    errors = {}
    for satellite in truth:
        if (state := result.states.get(str(satellite.satnum))) is not None:
            miss = np.ravel(state.state_vector) - propagate_sgp4([satellite], to_seconds(state.timestamp))[0]
            errors[str(satellite.satnum)] = float(np.linalg.norm(miss[POSITION]))
    return DemoResult(result, np.array(origins, dtype=object), errors)
