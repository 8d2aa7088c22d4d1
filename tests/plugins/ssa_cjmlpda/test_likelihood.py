from datetime import datetime, timedelta
from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal, rayleigh
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

from ssa_cjmlpda import log_likelihood_ratio
from ssa_cjmlpda._frames import GatedFrame, Measurements, Sensing, group_by_sensor
from ssa_cjmlpda._geometry import Geometry
from ssa_cjmlpda._joint import sum_events
from ssa_cjmlpda._maximisation import maximise
from stonesoup_ssa.models import DeterministicMotion

START = datetime(2024, 1, 1)
MOTION = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 2)
P_D, DENSITY, FALSE = 0.8, 0.5, 0.1
SNR = np.log(FALSE) / np.log(P_D) - 1
NOISE = np.array([[4e-4, 0.01], [0.01, 4.0]])
CENTRE = np.array([-100.0, 1.0, 0.0, 0.0])  # Where bearings wrap.


def seen(state, time, model):
    return model.function(State(MOTION.matrix(time_interval=time - START) @ state))


def window(new, old, seed):
    random = np.random.default_rng(seed)
    states = CENTRE + random.normal(size=(new + old, 4)) * [2, 0.3, 2, 0.3]
    scans, existing = [], {}
    for step, count in enumerate([4, 0, 3, 1]):
        time = START + timedelta(seconds=step)
        model = CartesianToBearingRange(4, (0, 2), NOISE, translation_offset=StateVector([5.0 * step, 0]))
        points = CENTRE + random.normal(size=(count, 4)) * [3, 0, 3, 0]
        scan = [
            Detection(seen(p, time, model), time, model, {"amplitude": random.uniform(2.2, 5)})
            for p in points
        ]
        scans.append((time, scan))
        existing[time] = [GaussianState(seen(state, time, model), 2 * NOISE) for state in states[new:]]
    return states[:new], scans, existing


def enumerated(states, scans, existing, amplitude):
    total = 0.0
    for time, scan in scans:
        table = np.full((len(states) + len(existing[time]), len(scan) + 1), 1 - P_D)
        for column, detection in enumerate(scan, start=1):
            targets = [GaussianState(seen(each, time, detection.measurement_model), NOISE) for each in states]
            size = detection.metadata["amplitude"]
            ratio = rayleigh.pdf(size, scale=np.sqrt(1 + SNR)) / P_D / (rayleigh.pdf(size) / FALSE)
            for row, target in enumerate(targets + existing[time]):
                error = (detection.state_vector - target.state_vector).astype(float).ravel()
                density = multivariate_normal.pdf(error, cov=target.covar)
                table[row, column] = P_D * density / DENSITY * (ratio if amplitude else 1)
        events = product(range(len(scan) + 1), repeat=len(table))
        valid = [event for event in events if len(set(event) - {0}) == np.count_nonzero(event)]
        total += np.log(sum(table[range(len(table)), event].prod() for event in valid))
    return total


def ours(states, scans, existing, amplitude):
    extra = {"snr": SNR, "false_alarm_probability": FALSE} if amplitude else {}
    return log_likelihood_ratio(
        states,
        scans,
        MOTION,
        detection_probability=P_D,
        clutter_density=DENSITY,
        existing=existing,
        **extra,
    )


@pytest.mark.parametrize("amplitude", [False, True])
@pytest.mark.parametrize(("new", "old"), [(1, 0), (2, 0), (3, 0), (4, 0), (1, 1), (1, 3), (2, 2)])
def test_the_ratio_equals_enumeration_and_its_gradient_finite_differences(new, old, amplitude):
    states, *rest = *window(new, old, seed=10 * new + old), amplitude
    value, gradient = ours(states, *rest)
    assert value == pytest.approx(enumerated(states, *rest), abs=1e-8)
    steps = 1e-4 * np.eye(states.size).reshape(-1, *states.shape)
    partials = [(ours(states + step, *rest)[0] - ours(states - step, *rest)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(gradient.ravel(), partials, atol=1e-5)


def test_the_searchs_weighted_ratio_is_what_a_target_adds_to_the_joint_one():
    states, scans, existing = window(1, 3, seed=0)
    scans, sensing, frames = [scan for scan in scans if scan[1]], Sensing(P_D, DENSITY, SNR, FALSE), []
    for time, scan in scans:
        frames.append(frame := GatedFrame.of(*group_by_sensor(scan, None)[0], time, None, sensing))
        for each in existing[time]:
            frame.add_known(
                frame.ratios(np.array(each.mean, float)[:, 0], np.array(each.covar)), sensing.log_miss
            )
    place = np.full((1, 4), 0.5)
    local = Geometry(DeterministicMotion(MOTION), frames, START, states[0] - 0.5, np.ones(4)).linearise(place)
    batch = Measurements.of(frames, [frame.free for frame in frames], sensing.log_miss)
    added = enumerated(states, scans, existing, True) - enumerated([], scans, existing, True)
    assert maximise(batch, place, *local, np.zeros((1, 4)), 0.1, 0)[0] == pytest.approx(added, abs=1e-8)


def test_many_targets_are_summed_in_clusters():
    pair = np.log([[2.0, 3.0], [5.0, 7.0]])
    ratios = np.where(np.kron(np.eye(100), np.ones((2, 2))), np.tile(pair, (100, 100)), -np.inf)
    assert sum_events(ratios, np.log(0.1))[0] == pytest.approx(100 * np.log(0.01 + 1.7 + 14 + 15))
    with pytest.raises(ValueError, match="compete"):
        sum_events(np.zeros((17, 1)), -1.0)
