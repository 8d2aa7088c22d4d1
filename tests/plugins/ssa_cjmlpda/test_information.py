from math import inf, log, pi

import numpy as np
import pytest

from ssa_cjmlpda._handover import crlb, handover_covariance
from ssa_cjmlpda._information import information_reduction_factor, log_ratio_moments

CLUTTER = 12 / pi * 0.02
SNR = log(0.1) / log(0.9) - 1
TIMES = 4.0 * np.arange(10)
TRANSITIONS = np.array([[[1, time], [0, 1]] for time in TIMES])
# Target 1 of Harishan's Table 5.1, seen from 500 m above.
JACOBIANS = (-500 / (500**2 + (100 - TIMES) ** 2))[:, None, None] * TRANSITIONS[:, :1]
NOISE = [[0.02**2]]


# From a separate Monte Carlo of a million frames a cell, over the whole field of view.
@pytest.mark.parametrize(
    ("detection", "false_alarm", "amplitude", "expected"),
    [
        (0.8, 0.1, False, [0.285, 0.477, 0.517, 0.518, 0.518]),
        (0.8, 0.1, True, [0.348, 0.622, 0.680, 0.684, 0.685]),
        (0.9, 0.1, False, [0.341, 0.600, 0.637, 0.639, 0.639]),
        (0.9, 0.1, True, [0.420, 0.791, 0.831, 0.838, 0.837]),
        (0.9, 0.15, False, [0.308, 0.524, 0.558, 0.557, 0.560]),
        (0.9, 0.15, True, [0.408, 0.763, 0.808, 0.812, 0.812]),
    ],
)
def test_reduction_factors(detection, false_alarm, amplitude, expected):
    sensor = detection, CLUTTER * false_alarm / 0.1, 1, log(false_alarm, detection) - 1 if amplitude else None
    found = [information_reduction_factor(*sensor, distance) for distance in (0, 3, 6, 9, inf)]
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("detection", "clutter", "expected"),
    [(0.8, CLUTTER, (0.816, 1.115)), (0.9, CLUTTER, (1.047, 1.093)), (0.9, 1.5 * CLUTTER, (0.802, 0.974))],
)
def test_moments(detection, clutter, expected):
    mean, variance = log_ratio_moments(detection, clutter)
    assert (mean, variance**0.5) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("ndim", [1, 2, 4])
def test_without_clutter_only_misses_cost_information(ndim):
    assert information_reduction_factor(0.7, 1e-12, ndim, frames=100_000) == pytest.approx(0.7, abs=0.015)


def test_two_dimensions_against_a_plain_simulation():
    random, frames, clutter = np.random.default_rng(1), 60_000, 0.03
    points = random.uniform(-5, 5, (frames, 16, 2))
    present = np.arange(16) <= random.poisson(100 * clutter, (frames, 1))
    points[:, 0], present[:, 0] = random.normal(size=(frames, 2)), random.random(frames) < 0.8
    terms = present * 0.8 / clutter * np.exp(-(points**2).sum(axis=2) / 2) / (2 * pi)
    score = (terms * points[..., 0]).sum(axis=1) / (0.2 + terms.sum(axis=1))
    assert information_reduction_factor(0.8, clutter, 2) == pytest.approx(np.mean(score**2), abs=0.01)


@pytest.mark.parametrize(("snr", "expected"), [(None, (7.61, 0.354)), (SNR, (6.65, 0.309))])
def test_bound(snr, expected):
    bound = crlb(JACOBIANS, NOISE, information_reduction_factor(0.9, CLUTTER, 1, snr))
    assert np.sqrt(np.diag(bound)) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("acceleration", [0, 0.05, 0.5])
def test_handover_against_simulated_fits(acceleration):
    random, runs, reductions = np.random.default_rng(0), 40_000, np.linspace(0.3, 0.9, 10)
    step, kick = TRANSITIONS[1], acceleration * np.array([8.0, 4.0])
    states, gathered = [np.zeros((runs, 2))], [np.zeros((2, 2))]
    for _ in TIMES[1:]:
        states.append(states[-1] @ step.T + random.normal(size=(runs, 1)) * kick)
        gathered.append(step @ gathered[-1] @ step.T + np.outer(kick, kick))
    sigmas = 0.02 / np.sqrt(reductions)[:, None]
    whitened = JACOBIANS[:, :, 0] * np.array(states)[..., 0] / sigmas + random.normal(size=(10, runs))
    fits = np.linalg.lstsq(JACOBIANS[:, 0] / sigmas, whitened)[0]
    np.testing.assert_allclose(
        handover_covariance(JACOBIANS, NOISE, reductions, TRANSITIONS, gathered),
        np.cov(TRANSITIONS[-1] @ fits - states[-1].T),
        rtol=0.03,
    )


def test_a_prior_fills_what_the_window_cannot_see():
    with pytest.raises(np.linalg.LinAlgError, match="lengthen"):
        crlb(JACOBIANS[:1], NOISE, 1)
    assert crlb(JACOBIANS[:1], NOISE, 1, np.diag([0, 0.25]))[1, 1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ((1.2, 0.1, 1), "detection_probability"),
        ((0.9, 0, 1), "clutter"),
        ((0.9, 1e6, 2), "too many"),
        ((0.9, 0.1, 0), "ndim"),
        ((0.9, 0.1, 1, -3), "decibels"),
        ((0.9, 0.1, 1, None, -1), "distance"),
    ],
)
def test_bad_input(arguments, word):
    with pytest.raises(ValueError, match=word):
        information_reduction_factor(*arguments)
