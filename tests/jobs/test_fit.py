import numpy as np
import pytest
from scipy.optimize import least_squares

from stonesoup_ssa.astro import ARCSEC, from_equinoctial, from_keplerian, to_equinoctial, to_seconds
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.jobs import TrackletReader, _flights
from stonesoup_ssa.jobs._fit import Arc, fit
from stonesoup_ssa.models import NumericalTransitionModel

HOURS = 3600.0 * np.array([0, 2, 5, 8, 24, 27])
SCALE = np.array([1e3, 0.1] * 3)


def fitted(sky, table, truth_at, error=20.0):
    tracklets = sorted(TrackletReader(table).tracklets, key=lambda tracklet: tracklet.timestamp)
    truth = truth_at(np.array([to_seconds(each.timestamp) for each in tracklets]) - sky.start)
    guesses = truth + error * SCALE * sky.random.standard_normal(truth.shape)
    return fit([Arc(tracklets, guesses)], table, sky.dynamics)[0], truth


def test_without_process_noise_it_is_least_squares(sky):
    orbit = sky.overhead(42164e3, 0.1)
    table = sky.observe(orbit, HOURS)
    sky.dynamics = type(sky.dynamics)(noise_density=1e-20)
    arc, _ = fitted(sky, table, lambda times: sky.states(orbit, times))
    model = ObservationKind.RA_DEC.model(sky.site, np.eye(2))

    def misses(change):
        seen = model.measure(sky.states(orbit + change * SCALE, HOURS)[:, None], table.seconds)
        return model.to_local(seen, table.values[:, :2]).ravel() / ARCSEC

    best = least_squares(misses, np.ones(6), jac="3-point", diff_step=1e-2)
    sigmas = SCALE * np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    np.testing.assert_allclose((arc.states[0] - orbit - best.x * SCALE) / sigmas, 0, atol=0.05)
    np.testing.assert_allclose(np.sqrt(np.diag(arc.covars[0])), sigmas, rtol=0.01)
    np.testing.assert_allclose(arc.residuals[:, :2].ravel() / ARCSEC, -best.fun, atol=0.05)


def test_the_covariance_is_believable(sky):
    orbit, squared = sky.overhead(42164e3, 0.1), []
    for _ in range(25):
        arc, truth = fitted(sky, sky.observe(orbit, HOURS), lambda times: sky.states(orbit, times))
        error = arc.states[-1] - truth[-1]
        squared.append(error @ np.linalg.solve(arc.covars[-1], error))
    assert np.mean(squared) == pytest.approx(6, abs=2)


def test_a_false_point_neither_pulls_the_orbit_nor_hides(sky):
    orbit = sky.overhead(42164e3, 0.1)
    table = sky.observe(orbit, np.sort(np.r_[HOURS, HOURS + 1800]))
    table.values[5, 1] += 40 * ARCSEC
    arc, truth = fitted(sky, table, lambda times: sky.states(orbit, times))
    assert np.flatnonzero(arc.misfits > 8).tolist() == [5]
    assert np.linalg.norm((arc.states - truth)[:, ::2], axis=1).max() < 1000


def test_the_orbit_after_a_manoeuvre_is_not_held_back_by_the_one_before(sky):
    before = sky.overhead(42164e3, 0.1)
    burn = sky.states(before, np.array([36 * 3600.0]))
    burn[0, 5] += 1.0
    after = sky.dynamics.propagate(burn[None], np.array([sky.start + 36 * 3600]), np.array([sky.start]))[0, 0]
    times = (HOURS[:, None] + [0, 20, 40]).ravel()
    table = Observations.concatenate([sky.observe(before, times), sky.observe(after, times + 48 * 3600)])
    sky.dynamics = type(sky.dynamics)()

    def truth_at(times):
        return np.where(times[:, None] < 36 * 3600, sky.states(before, times), sky.states(after, times))

    arc, truth = fitted(sky, table, truth_at, error=0.5)
    assert arc.misfits.max() < 4
    assert np.abs(arc.states[-1] - truth[-1])[5] < 0.2


@pytest.mark.parametrize(("axis", "eccentricity"), [(6.85e6, 0.001), (2.44e7, 0.72), (4.2164e7, 0.0005)])
def test_a_kept_flight_gives_what_a_new_integration_would(sky, axis, eccentricity):
    dynamics = NumericalTransitionModel(drag_area_to_mass=0.01)
    states = from_keplerian(np.c_[np.tile([axis, eccentricity], (40, 1)), sky.random.uniform(0, 2, (40, 4))])
    start, end = np.full(40, sky.start), np.full(40, sky.start + 43200)
    flights = _flights.refresh(_flights.no_flights(40), states, start, end, dynamics)
    elements = to_equinoctial(states)
    step = _flights._LINEAR * (1 - eccentricity) ** 2 * sky.random.uniform(-1, 1, (40, 6))
    step[:, 0] *= elements[:, 0]
    step[30:] *= 20
    moved = from_equinoctial(elements + step)
    kept = _flights.refresh(flights, moved, start, end, dynamics)
    assert (kept == flights).all(axis=1).tolist() == [True] * 30 + [False] * 10
    arrived = from_equinoctial(_flights.arrivals(kept, to_equinoctial(moved))[0])
    misses = arrived - dynamics.propagate(moved[:, None], start, end)[:, 0]
    assert np.linalg.norm(misses[:, ::2], axis=1).max() < 20
    assert not (_flights.refresh(flights, states, start, end + 1, dynamics) == flights).all(axis=1).any()
