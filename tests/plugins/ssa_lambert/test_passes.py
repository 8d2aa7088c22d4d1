from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_lambert import PassInitiation
from stonesoup_ssa.astro import from_keplerian
from stonesoup_ssa.models import NumericalTransitionModel, OrbitStateMeasurement

START = datetime(2022, 2, 1)
DYNAMICS = NumericalTransitionModel(degree=2, order=0, sun=False, moon=False, noise_density=1e-9)


def passes(random, count, hours, velocity_sigma):
    elements = random.uniform([6.9e6, 0, 0.2, 0, 0, 0], [8.5e6, 0.04, 2.5, 6, 6, 6], (count, 6))
    sigmas = np.array([100.0, velocity_sigma] * 3)
    model, interval = OrbitStateMeasurement(noise_covar=np.diag(sigmas**2)), timedelta(hours=hours)
    before = from_keplerian(elements)
    after = np.array([DYNAMICS.function(State(x, START), time_interval=interval).ravel() for x in before])
    firsts = [Detection(random.normal(x, sigmas), START, model) for x in before]
    return firsts, [Detection(random.normal(x, sigmas), START + interval, model) for x in after], after


@pytest.mark.parametrize(("hours", "velocity_sigma"), [(0.03, 50), (1.6, 2), (12, 2), (24, 60)])
def test_passes_link_to_their_own_object_with_an_honest_covariance(hours, velocity_sigma):
    firsts, seconds, truth = passes(np.random.default_rng(1), 40, hours, velocity_sigma)
    pairings = PassInitiation(DYNAMICS).pair(firsts, seconds)
    assert sum(each.first != each.second for each in pairings) <= 1
    squared = np.full(40, np.inf)
    for each in pairings:
        error = each.states[1].mean.ravel() - truth[each.second]
        squared[each.second] = min(squared[each.second], error @ np.linalg.solve(each.states[1].covar, error))
    assert np.mean(squared) == pytest.approx(6, abs=2)


def test_the_density_is_the_kalman_filters_where_the_problem_is_linear():
    (first,), (second,), _ = passes(np.random.default_rng(2), 1, 0.5, 0.05)
    (pairing,) = PassInitiation(DYNAMICS).pair([first], [second])
    interval, noise = second.timestamp - START, first.measurement_model.noise_covar
    matrix = DYNAMICS.jacobian(first, time_interval=interval)
    covar = matrix @ noise @ matrix.T + DYNAMICS.covar(interval, prior=first) + noise
    miss = (second.state_vector - DYNAMICS.function(first, time_interval=interval)).ravel()
    assert pairing.log_density == pytest.approx(multivariate_normal(cov=covar).logpdf(miss), abs=0.02)


def test_passes_too_far_apart_or_out_of_order_are_not_linked():
    firsts, seconds, _ = passes(np.random.default_rng(3), 3, 5, 2)
    assert PassInitiation(DYNAMICS, max_gap=timedelta(hours=4)).pair(firsts, seconds) == []
    assert PassInitiation(DYNAMICS).pair(seconds, firsts) == []
