from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_admissible import AdmissibleRegionInitiation
from ssa_admissible._attributables import Attributables
from stonesoup_ssa.astro import ARCSEC, from_keplerian, propagate_kepler, to_seconds
from stonesoup_ssa.models import AzimuthElevation, KeplerTransitionModel, RightAscensionDeclination, Site

START = datetime(2023, 1, 10)
SITE = Site("here", 25.0, 0.0)
SIGMAS = ARCSEC * np.array([1, 1, 0.02, 0.02])
MODEL = RightAscensionDeclination(SITE, np.diag(SIGMAS**2), rates=True)
KEPLER = KeplerTransitionModel(noise_density=1e-12)


def sightings(random, axis, eccentricity, inclination, hours, model=MODEL, count=25):
    """Objects that are above the horizon both times."""
    elements = random.uniform(0, 2 * np.pi, (4000, 6))
    elements[:, :3] = axis, eccentricity, inclination
    states = [from_keplerian(elements)]
    states.append(propagate_kepler(states[0], hours * 3600))
    times = START, START + timedelta(hours=hours)
    horizon = AzimuthElevation(SITE, np.eye(2))
    up = [
        horizon.measure(x[None], np.array([to_seconds(t)]))[0, :, 1] > 0.3
        for x, t in zip(states, times, strict=True)
    ]
    rows = np.flatnonzero(up[0] & up[1])[:count]
    seen = [
        [
            Detection(
                model.function(State(x, t), noise=SIGMAS[:, None] * random.normal(size=(4, 1))), t, model
            )
            for x in xs[rows]
        ]
        for xs, t in zip(states, times, strict=True)
    ]
    return *seen, states[1][rows]


@pytest.mark.parametrize(
    ("orbit", "hours", "share"),
    [
        ((42164e3, 0.0003, 0.1), 1, 0.95),
        ((42164e3, 0.001, 0.1), 0.07, 0.95),
        ((42164e3, 0.02, 0.1), 23.93, 0.9),
        ((26560e3, 0.01, 0.96), 2, 0.95),
        ((7800e3, 0.002, 1.2), 1.95, 0.9),
        ((26560e3, 0.72, 1.1), 2, 0.8),
        ((24400e3, 0.72, 0.2), 1, 0.8),
    ],
)
def test_orbits_of_every_kind_are_found_with_an_honest_covariance(orbit, hours, share):
    firsts, seconds, truth = sightings(np.random.default_rng(0), *orbit, hours)
    squared = np.full(len(truth), np.inf)
    for each in AdmissibleRegionInitiation(KEPLER).pair(firsts, seconds):
        if each.first == each.second:
            error = each.states[1].mean.ravel() - truth[each.second]
            # Two sightings leave an ellipsoid that bends, so each axis is judged alone.
            squared[each.second] = min(
                squared[each.second], np.mean(error**2 / np.diag(each.states[1].covar))
            )
    assert np.isfinite(squared).mean() >= share
    assert 0.05 < np.mean(squared[np.isfinite(squared)]) < 3


def test_limits_and_horizon_angles():
    model = AzimuthElevation(SITE, np.diag(SIGMAS**2), rates=True)
    firsts, seconds, _ = sightings(np.random.default_rng(1), 26560e3, 0.01, 0.96, 2, model, 3)
    bare = [[Detection(each.state_vector, each.timestamp) for each in side] for side in (firsts, seconds)]
    found = AdmissibleRegionInitiation(KEPLER, measurement_model=model).pair(*bare)
    assert {each[:2] for each in found} == {(0, 0), (1, 1), (2, 2)}
    assert found[0].states[0].hypothesis.measurement is bare[0][found[0].first]
    assert AdmissibleRegionInitiation(KEPLER, min_semi_major_axis_m=3.5e7).pair(firsts, seconds) == []


def test_the_density_of_a_second_sighting_integrates_to_the_priors_mass():
    """Importance sampling over the second sighting, around the circular orbit."""
    random = np.random.default_rng(2)
    (first,), (second,), _ = sightings(random, 42164e3, 0.0, 0.1, 0.25, count=1)
    method = AdmissibleRegionInitiation(KEPLER, max_pairings=1000)
    (centre,) = method.pair([first], [second])
    site, line = MODEL.sight_lines(np.array(first.state_vector, dtype=float).T, np.array([to_seconds(START)]))
    relative = centre.states[0].mean.ravel() - site[0]
    middle = [np.linalg.norm(relative[::2]), relative[1::2] @ line[0]]

    def seconds_of(count, spread):
        ranges, rates = random.normal(middle, spread * np.array([1.4e7, 3070]), (count, 2)).T
        noisy = [
            Detection(first.state_vector + (SIGMAS * random.normal(size=4))[:, None], START, MODEL)
            for _ in ranges
        ]
        moved = propagate_kepler(Attributables(noisy).states(ranges[:, None], rates[:, None])[:, 0], 900.0)
        return MODEL.measure(moved[None], np.array([to_seconds(second.timestamp)]))[
            0
        ] + SIGMAS * random.normal(size=(count, 4))

    cloud = seconds_of(3000, 0.02)
    proposal = multivariate_normal(np.zeros(4), 1.5 * np.cov((cloud / SIGMAS).T))
    draws = proposal.rvs(3000, random_state=random)
    later = [
        Detection(MODEL.as_vector(cloud.mean(axis=0) + each * SIGMAS), second.timestamp, MODEL)
        for each in draws
    ]
    total = sum(
        np.exp(each.log_density - proposal.logpdf(draws[each.second])) * SIGMAS.prod()
        for each in method.pair([first], later)
    )
    # The two narrow parts of the prior, 0.7 of it, lie inside the proposal, with a little of the rest.
    assert total / len(draws) == pytest.approx(0.73, abs=0.15)
