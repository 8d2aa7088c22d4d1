"""A pairing method for the MHT: a radar sees three shells, of which nothing is known beforehand."""

from datetime import datetime, timedelta

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_mht import MHTHypothesiser, MHTTracker
from stonesoup_ssa.numerics import cut_rule
from stonesoup_ssa.tracking import InitiationMethod, Pairing, sighted

GRAVITY = np.array([0, -9.81])
radar = CartesianToBearingRange(4, (0, 2), np.diag([0.002**2, 5.0**2]), seed=1)  # Elevation and range.


class Ballistic(CombinedLinearGaussianTransitionModel):
    def function(self, state, time_interval, **kwargs):
        seconds = time_interval.total_seconds()
        fall = np.outer(GRAVITY, [seconds**2 / 2, seconds]).reshape(4, 1)
        return super().function(state, time_interval=time_interval, **kwargs) + fall


class TwoPoints(InitiationMethod):
    def accepts(self, detection):
        return True

    def pair(self, firsts, seconds):
        return [self.join(i, j, a, b) for i, a in enumerate(firsts) for j, b in enumerate(seconds)]

    def join(self, i, j, first, second):
        gap = (second.timestamp - first.timestamp).total_seconds()
        units, weights = cut_rule(4, 4)
        values = np.vstack([first.state_vector, second.state_vector]).astype(float).T
        points = values + units @ np.sqrt(block_diag(radar.covar(), radar.covar()))
        start, end = (r[:, None] * np.c_[np.cos(a), np.sin(a)] for a, r in points.T.reshape(2, 2, -1))
        velocity, states = (end - start) / gap, []
        for detection, position, half in (first, start, -gap / 2), (second, end, gap / 2):
            rows = np.stack([position, velocity + GRAVITY * half], axis=-1).reshape(-1, 4)
            offsets = rows - weights @ rows
            states.append(sighted(detection, weights @ rows, offsets.T * weights @ offsets))
        # A prior of 150 m/s on each axis, as a density in elevation and range.
        density = multivariate_normal.logpdf(weights @ velocity, cov=150**2 * np.eye(2))
        return Pairing(i, j, tuple(states), density + np.log(values[0, 3] / gap**2))


motion, start = Ballistic([ConstantVelocity(0.01)] * 2), datetime(2024, 1, 1)
shells = [State([3000, -95, 0, 150]), State([3100, -110, 0, 145]), State([3200, -122, 0, 155])]
scans = []
for step in range(1, 6):
    elapsed = timedelta(seconds=5 * step)
    seen = [radar.function(State(motion.function(shell, elapsed)), noise=True) for shell in shells]
    scans.append((start + elapsed, {Detection(each, start + elapsed, radar) for each in seen}))

hypothesiser = MHTHypothesiser(
    CUTPredictor(motion),
    CUTUpdater(),
    detection_probability=0.95,
    clutter_density=1e-5,
    new_target_density=1e-4,
)
tracker = MHTTracker(scans, hypothesiser, initiation_methods=[TwoPoints()])
for time, _ in tracker:
    print(time, [f"{each.probability:.3f}" for each in tracker.hypotheses(6)])
speeds = sorted(track.state_vector[1] for track in tracker.tracks)
assert np.allclose(speeds, [-122, -110, -95], atol=2)
