"""The one-target experiments of Sutton, Willett, Fair and Bar-Shalom's ML-PMHT (2021), and an orbit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.stats import norm

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.models import KeplerTransitionModel, Site
from stonesoup_ssa.numerics import Array
from stonesoup_ssa.sensors import ObjectPointing, RectangularFieldOfView, Telescope
from stonesoup_ssa.studies import Outcome, RunResult
from stonesoup_ssa.tracking import Problem, Recipe

from . import _pmht_setup as setup
from ._common import curves, geostationary, scan_times, two_body_path
from ._pmht_fusion import TrackBeforeFuse


@dataclass(frozen=True)
class _Batches(Scenario):
    """The defaults are those of sections V.A and V.B."""

    clutter_rate: float = 54.0
    detection_probability: float = 0.45
    scans: int = setup.LAST + 1
    window: int = 18
    step: int = 5

    def __post_init__(self) -> None:
        if not (2 <= self.window <= self.scans and self.step >= 1):
            raise ValueError(
                f"window must be from 2 to scans, and step at least 1, not window={self.window}, "
                f"scans={self.scans} and step={self.step}"
            )

    def trackers(self) -> Mapping[str, Recipe | str]:
        return setup.TRACKERS

    def _observe(self, random: np.random.Generator, steps: Sequence[int]) -> Simulation:
        settings = {"window": self.window, "step": self.step, "targets": 1}
        truths = [setup.spiral(self.scans)]
        return setup.observe(random, truths, steps, self.clutter_rate, self.detection_probability, settings)


@dataclass(frozen=True)
class PMHTSpiral(_Batches):
    """Three cameras follow a rising spiral, seen in 45% of scans among 54 false alarms each."""

    #: A batch is on track if its RMS error is under this.
    on_track_limit: ClassVar[float] = setup.ON_TRACK_M

    @property
    def description(self) -> str:
        return (
            f"Three cameras follow a rising spiral, seen in {self.detection_probability:.0%} of scans "
            f"among {self.clutter_rate:.0f} false alarms each."
        )

    def simulate(self, random: np.random.Generator) -> Simulation:
        return self._observe(random, range(self.scans))

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        errors = setup.batch_errors(simulation, outcome)
        found = errors[np.isfinite(errors)]
        return {
            "on_track": float(np.mean(errors < self.on_track_limit)),
            # Counted from one. A run that is never on track counts as one more than its batches.
            "first_batch_on_track": 1.0 + np.argmax([*(errors < self.on_track_limit), True]),
            "mean_batch_rmse": float(found.mean()) if len(found) else np.nan,
            "no_estimate": 1 - len(found) / len(errors),
            **setup.hidden("rmse", errors),
        }

    def statistics(self, values: Mapping[str, Array]) -> Mapping[str, float]:
        return {"median_batch_rmse": float(np.median(setup.table("rmse", values)))}

    def figures(self, result: RunResult) -> Sequence[Any]:
        ends = np.arange(self.window - 1, self.scans, self.step)
        lines = {
            name: (ends, np.median(setup.table("rmse", each), axis=0)) for name, each in result.values.items()
        }
        title = "Batch RMSE, median over runs; on track below the dotted line"
        figure = curves(title, lines, "The batch's last scan", "RMSE (m)", yaxis_type="log")
        return [figure.add_hline(y=self.on_track_limit, line_dash="dot")]


@dataclass(frozen=True)
class PMHTFusion(PMHTSpiral):
    """The spiral, tracked centrally and by fusing each camera's own track."""

    @property
    def description(self) -> str:
        return (
            f"Central tracking against track-before-fuse, among {self.clutter_rate:.0f} false alarms a scan."
        )

    def trackers(self) -> Mapping[str, Recipe | str]:
        return {**super().trackers(), "track-before-fuse": TrackBeforeFuse}


@dataclass(frozen=True)
class PMHTDetection(_Batches):
    """Is the spiralling target there? The likelihood ratios of batches with it, and of as many without."""

    false_alarm_rate: float = 0.03  # The operating point that section V.B quotes.

    @property
    def _restart(self) -> int:
        """The step at which the cameras start again with no target, on the first scan of a batch."""
        return -(-self.scans // self.step) * self.step

    def simulate(self, random: np.random.Generator) -> Simulation:
        return self._observe(random, [*range(self._restart), *range(self.scans)])

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        if (batches := setup.batches_by_end(outcome.tracker)) is None:
            raise ValueError(
                f"{outcome.name} keeps no batches, so it has no likelihood ratio to test: use mlpmht"
            )
        ratios = [
            batches[times[-1]].log_ratio if times[-1] in batches else -np.inf
            for times in setup.batch_times(simulation)
        ]
        empty = ratios[self._restart // self.step :]
        return setup.hidden("target", ratios[: len(empty)]) | setup.hidden("clutter", empty)

    def statistics(self, values: Mapping[str, Array]) -> Mapping[str, float]:
        clutter = setup.table("clutter", values)
        threshold = np.quantile(clutter, 1 - self.false_alarm_rate, method="higher")
        return {
            "detection_probability": float(np.mean(setup.table("target", values) > threshold)),
            "false_alarm_rate": float(np.mean(clutter > threshold)),
            "threshold": float(threshold),
        }

    def figures(self, result: RunResult) -> Sequence[Any]:
        lines = {name: _operating_characteristic(values) for name, values in result.values.items()}
        labels = "False alarms a batch", "Detection probability"
        figure = curves(
            "Receiver operating characteristic", lines, *labels, xaxis_type="log", yaxis_range=[0, 1.02]
        )
        return [figure.add_vline(x=self.false_alarm_rate, line_dash="dot", line_color="grey")]


def _operating_characteristic(values: Mapping[str, Array]) -> Any:
    """The shares of batches without the target, and with it, that reach each threshold."""
    clutter, target = (np.sort(setup.table(each, values), axis=None) for each in ("clutter", "target"))
    return [1 - np.searchsorted(each, np.unique(clutter)[::-1]) / len(each) for each in (clutter, target)]


_SITES = [("west", 28.3, -16.5, 2400.0), ("north", 46.9, 7.5, 950.0), ("south", -32.4, 20.8, 1800.0)]


@dataclass(frozen=True)
class PMHTOrbit(PMHTSpiral):
    """Three telescopes stare at a geostationary slot that holds one faint satellite."""

    scans: int = 58
    interval_s: float = 30.0
    angle_sigma_arcsec: float = 2.0
    field_deg: float = 0.1

    on_track_limit: ClassVar[float] = 5000.0  # Chosen: about a twelfth of the field's width at that range.
    description = Scenario.description

    def simulate(self, random: np.random.Generator) -> Simulation:
        times = scan_times(setup.START, self.interval_s, self.scans)
        slot = geostationary(0.0, setup.START)
        truth = two_body_path("satellite", slot + random.uniform(-1, 1, 6) * np.tile([12e3, 4], 3), times)
        pointing = ObjectPointing(two_body_path("slot", slot, times))
        field = RectangularFieldOfView(self.field_deg, self.field_deg, pointing=pointing)
        telescopes = [
            Telescope(
                Site(*site, angle_sigma_arcsec=self.angle_sigma_arcsec),
                field_of_view=field,
                clutter_rate=self.clutter_rate,
                detection_probability=self.detection_probability,
                seed=random,
            )
            for site in _SITES
        ]
        problem = Problem(
            detector=[(time, each.measure([truth], timestamp=time)) for time in times for each in telescopes],
            transition_model=KeplerTransitionModel(noise_density=0),
            detection_probability=self.detection_probability,
            settings={"window": self.window, "step": self.step, "max_speed": 3200.0},
        )
        return Simulation([truth], problem)

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        return {**super().measure(simulation, outcome), "tracks": len(outcome.tracks)}


def _decibels(snr_db: int) -> str:
    return f"{'minus' * (snr_db < 0)}{abs(snr_db)}db"


def _clutter_at(snr_db: int) -> float:
    """The clutter when the threshold is set to detect a target of this strength in 45% of scans."""
    return setup.clutter_rate(10 ** (snr_db / 10) + norm.isf(0.45))


SCENARIOS: dict[str, Scenario] = {
    "pmht-spiral": PMHTSpiral(),
    **{
        f"pmht-spiral-{_decibels(snr_db)}-{threshold}": PMHTSpiral(
            setup.clutter_rate(threshold), setup.detection_probability(threshold, snr_db)
        )
        for snr_db in (-1, 0, 1)
        for threshold in (0.5, 1.0, 1.5, 2.0)
    },
    "pmht-detection": PMHTDetection(),
    "pmht-detection-minus1db": PMHTDetection(74.0),
    "pmht-fusion": PMHTFusion(),
    "pmht-fusion-minus1db": PMHTFusion(74.0),
    **{f"pmht-fusion-{_decibels(snr_db)}": PMHTFusion(_clutter_at(snr_db)) for snr_db in (1, 2, 3)},
    "pmht-orbit": PMHTOrbit(),
}
