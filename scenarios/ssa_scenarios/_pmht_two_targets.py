"""ML-PMHT against JPDA, on the two targets of section V.E of Sutton, Willett, Fair and Bar-Shalom (2021)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import plotly.graph_objects as go
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import ttest_1samp
from stonesoup.dataassociator.probability import JPDA
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.metricgenerator import MetricGenerator
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.base import Tracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.astro import POSITION
from stonesoup_ssa.models import stack_vectors
from stonesoup_ssa.numerics import chi_squared_gate, cholesky, log_gaussian
from stonesoup_ssa.report import LEAST_RUNS
from stonesoup_ssa.studies import Outcome, RunResult
from stonesoup_ssa.tracking import Problem, Recipe

from . import _pmht_setup as setup
from ._common import NoBirths, NoDeaths, by_time, curves, priors, recipe, scan_times


class _GatedFirst(PDAHypothesiser):
    """The stock hypothesiser, spared the detections of one camera's scan that are well outside its gate."""

    def hypothesise(self, track: Track, detections: Any, timestamp: datetime, **kwargs: Any) -> Any:
        near = list(detections)
        if near:
            prediction = self.predictor.predict(track, timestamp=timestamp)
            expected = self.updater.predict_measurement(prediction, near[0].measurement_model)
            offsets = stack_vectors(near) - stack_vectors([expected])
            distances = log_gaussian(offsets, cholesky([expected.covar]))[0]
            gate = 1.01 * chi_squared_gate(float(self.prob_gate), 2)  # The margin covers rounding.
            near = [near[at] for at in np.flatnonzero(distances < gate)]
        return super().hypothesise(track, near, timestamp, **kwargs)


def jpda(problem: Problem, noise_factor: float = 6.0) -> Tracker:
    """Stone Soup's JPDA, updated by each camera in turn. It starts from the problem's priors.

    Its process noise is ``noise_factor`` times the square of the greatest acceleration. A turn that lasts
    needs more than white noise of its own size: 6 lies between the best two of four values tried.
    """
    axis = ConstantVelocity(noise_factor * setup.MAX_ACCELERATION**2)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([axis] * 3))
    updater = ExtendedKalmanUpdater(force_symmetric_covariance=True)
    hypothesiser = _GatedFirst(
        predictor, updater, problem.clutter_density, problem.detection_probability, prob_gate=0.999
    )
    tracker = MultiTargetMixtureTracker(NoBirths(), NoDeaths(), problem.detector, JPDA(hypothesiser), updater)
    tracker.tracks.update(problem.prior_tracks())
    return tracker


@dataclass(frozen=True)
class PMHTTwoTargets(Scenario):
    """The spiral and an accelerating target, by ML-PMHT and by JPDA, both started near the truth."""

    clutter_rate: float = 50.0
    detection_probability: float = 0.5
    scans: int = setup.LAST + 1
    window: int = 12
    prior_position_sigma: float = 300.0
    prior_velocity_sigma: float = 30.0

    def simulate(self, random: np.random.Generator) -> Simulation:
        truths = [setup.spiral(self.scans), setup.accelerating(self.scans)]
        sigmas = np.tile([self.prior_position_sigma, self.prior_velocity_sigma], 3)
        means = [random.normal(truth[0].state_vector.ravel(), sigmas) for truth in truths]
        known = priors(["prior-0", "prior-1"], means, sigmas, setup.START)
        settings = {"window": self.window, "step": 1, "targets": 2, "priors": list(known.values())}
        sensor = self.clutter_rate, self.detection_probability
        return setup.observe(random, truths, range(self.scans), *sensor, settings, priors=known)

    def trackers(self) -> Mapping[str, Recipe | str]:
        return {
            "mlpmht": "mlpmht",
            "mlpmht-blind": partial(recipe, "mlpmht", priors=()),
            "mlpmht-paper": setup.TRACKERS["mlpmht-paper"],
            "jpda": jpda,
            "jpda-stiff": partial(jpda, noise_factor=1.0),
        }

    def metrics(self) -> Sequence[MetricGenerator]:
        return []

    def measure(self, simulation: Simulation, outcome: Outcome) -> Mapping[str, float]:
        """Errors of the newest estimates, which use no later scan, from the end of the first batch on."""
        times = scan_times(setup.START, 1, self.scans)[self.window - 1 :]
        truths = [by_time(truth, POSITION) for truth in simulation.truths]
        if (batches := setup.batches_by_end(outcome.tracker)) is not None:
            newest = {end: each.positions[:, -1] for end, each in batches.items()}
        else:
            tracks = [by_time(track, POSITION) for track in outcome.reported]
            newest = {time: [track[time] for track in tracks if time in track] for time in times}
        errors = np.full((len(times), len(truths)), np.nan)
        for row, time in zip(errors, times, strict=True):
            distances = cdist([truth[time] for truth in truths], np.reshape(newest.get(time, []), (-1, 3)))
            found, by = linear_sum_assignment(distances**2)
            row[found] = distances[found, by]
        rmse = np.sqrt((errors**2).mean(axis=1))
        whole = rmse[np.isfinite(rmse)]
        return {
            "rmse": float(whole.mean()) if len(whole) else np.nan,
            "median_rmse": float(np.median(np.nan_to_num(rmse, nan=np.inf))),
            "on_track": float(np.mean(errors < setup.ON_TRACK_M)),
            "no_estimate": float(np.isnan(errors).mean()),
            **setup.hidden("rmse", rmse),
        }

    def figures(self, result: RunResult) -> Sequence[Any]:
        """The errors, and Student's statistic for each tracker that has enough runs for a verdict."""
        first, scans = next(iter(result.values)), np.arange(self.window - 1, self.scans)
        lines, tests = {}, go.Figure()
        for name, values in result.values.items():
            squares = np.ma.masked_invalid(setup.table("rmse", values) ** 2)
            lines[name] = scans, np.sqrt(squares.mean(axis=0).filled(np.nan))
            differences = np.ma.masked_invalid(values["rmse"] - result.values[first]["rmse"]).compressed()
            if len(differences) >= LEAST_RUNS and differences.std():
                value = ttest_1samp(differences, 0).statistic
                tests.add_bar(x=[name], y=[value], text=[f"{value:.1f}"], showlegend=False)
        tests.update_layout(
            title=f"Significance of the difference in RMSE: above 2 favours {first}, below -2 the other",
            yaxis_title="Mean difference over its standard error",
        )
        title = "Position error over both targets and all runs"
        errors = curves(title, lines, "Scan", "RMSE (m)", yaxis_type="log")
        return [errors, tests] if tests.data else [errors]
