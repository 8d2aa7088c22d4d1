"""Coefficients and process noise are estimated with the orbit, and predictions are consistent."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import StateUpdate

from stonesoup_ssa.astro import DAY, DRAG_OFFSET_TIME, from_keplerian, from_seconds, orbit_axes, to_seconds
from stonesoup_ssa.io import ObservationKind
from stonesoup_ssa.models import Catalogue, ForceParameters, KnownOrbit, PreciseTransitionModel
from stonesoup_ssa.od import FORCE_PARAMETERS, OrbitFitter, propagate_orbits
from stonesoup_ssa.od._arc import arcs_of
from stonesoup_ssa.tracklets import TrackletLinker

MODEL = PreciseTransitionModel(degree=4)
POSITIONS = LinearGaussian(6, (0, 2, 4), 10.0**2 * np.eye(3))
STEP = 1800.0


def population(random, count, axis):
    return from_keplerian(
        np.c_[np.full(count, axis), np.full(count, 1e-3), random.uniform(0.2, 2, (count, 4))]
    )


def wander(sky, states, coefficients, steps, density=0.0, drag_sigma=0.0):
    """Paths (steps + 1, N, 6) with random kicks, and a drag offset that is drawn afresh at each step."""
    path, own = [states], np.array(np.broadcast_to(coefficients, (len(states), 3)))
    kept = np.exp(-STEP / DRAG_OFFSET_TIME)
    for step in range(steps):
        times = np.full(len(states), sky.start + step * STEP)
        moved = MODEL.with_coefficients(own).propagate(path[-1][:, None], times, times + STEP)[:, 0]
        kicks = np.sqrt(np.multiply(density, STEP)) * sky.random.standard_normal((len(states), 3))
        moved[:, 1::2] += (kicks[:, None] @ orbit_axes(moved))[:, 0]
        own[:, 2] = kept * own[:, 2] + drag_sigma * np.sqrt(1 - kept**2) * sky.random.standard_normal(
            len(own)
        )
        own[:, 0] += drag_sigma * np.sqrt(STEP / DRAG_OFFSET_TIME / 3) * sky.random.standard_normal(len(own))
        path.append(moved)
    return np.array(path)


def tracks_along(sky, paths, steps, **metadata):
    tracks = [Track(id=str(index), init_metadata=metadata) for index in range(paths.shape[1])]
    for step in steps:
        time = from_seconds(sky.start + step * STEP)
        for track, state in zip(tracks, paths[step], strict=True):
            seen = Detection(sky.random.normal(state[::2], 10.0), time, POSITIONS)
            track.append(StateUpdate(state + [300, 0.3] * 3, SingleHypothesis(None, seen), time))
    return tracks


def fitted(tracks, catalogue=None):
    found = sorted(OrbitFitter(MODEL).fit(tracks, catalogue), key=lambda track: int(track.id))
    return [KnownOrbit(track.id, track.state, track.metadata[FORCE_PARAMETERS]) for track in found]


def squared_errors(ephemeris, truths):
    errors = (ephemeris.states[:, -1] - truths)[:, ::2, None]
    return (errors.mT @ np.linalg.solve(ephemeris.state_covars()[:, -1, ::2, ::2], errors)).ravel()


@pytest.mark.parametrize(("axis", "column", "name"), [(6.85e6, 0, "drag"), (4.2e7, 1, "radiation")])
def test_each_objects_own_coefficient_is_found(sky, axis, column, name):
    coefficients = np.tile([0.02, 0.02, 0.0], (4, 1))
    coefficients[:, column] = 0.004, 0.02, 0.08, 0.5
    paths = wander(sky, population(sky.random, 4, axis), coefficients, 144)
    for orbit, truth in zip(
        fitted(tracks_along(sky, paths, range(0, 145, 4))), coefficients[:, column], strict=True
    ):
        assert getattr(orbit.parameters, f"{name}_area_to_mass") == pytest.approx(truth, rel=0.1, abs=1.5e-3)


def test_quiet_and_restless_objects_each_get_their_own_noise_and_are_both_held(sky):
    densities = np.repeat([[0.0], [1e-8]], 8, axis=0)
    paths = wander(sky, population(sky.random, 16, 2.6e7), [0.02, 0.03, 0], 240, densities)
    orbits = fitted(tracks_along(sky, paths, range(0, 193, 4)))
    learnt = np.array([orbit.parameters.noise_density[1] for orbit in orbits])
    assert learnt[:8].max() < 1e-11
    assert np.median(learnt[8:]) == pytest.approx(1e-8, rel=0.6)
    ahead = propagate_orbits(orbits, [sky.start + 240 * STEP], MODEL)
    assert np.linalg.norm((ahead.states[:8, 0] - paths[-1, :8])[:, ::2], axis=1).max() < 25
    assert np.mean(squared_errors(ahead, paths[-1]) < chi2.ppf(0.99, 3)) > 0.85


def test_the_predicted_covariance_agrees_with_monte_carlo(sky):
    (mean,), count = population(sky.random, 1, 6.8e6), 400
    sigmas = np.array([20, 0.02] * 3 + [2e-3, 1e-3, 2e-3])
    own = ForceParameters(0.02, 0.01, 0.003, np.diag(sigmas[6:] ** 2), None, (1e-8, 1e-9, 1e-8), 0.006)
    orbit = KnownOrbit("a", GaussianState(mean, np.diag(sigmas[:6] ** 2), from_seconds(sky.start)), own)
    drawn = sky.random.normal([*mean, *own.coefficients], sigmas, (count, 9))
    truths = wander(sky, drawn[:, :6], drawn[:, 6:], 96, own.noise_density, own.drag_sigma)[-1]
    ahead = propagate_orbits([orbit], [sky.start + 96 * STEP], MODEL)
    errors, covar = truths - ahead.states[0, 0], ahead.state_covars()[0, 0]
    axes = orbit_axes(ahead.states[0, 0])
    expected = np.sqrt(np.diag(axes @ covar[::2, ::2] @ axes.T))
    assert_allclose(np.sqrt(np.mean((errors[:, ::2] @ axes.T) ** 2, axis=0)), expected, rtol=0.25)
    assert np.mean(squared_errors(ahead, truths) < chi2.ppf(0.99, 3)) > 0.93


def test_times_may_come_in_any_order_and_on_both_sides(sky):
    (mean,), times = population(sky.random, 1, 7e6), np.array([5000.0, -3000, 0, 100, -9000])
    orbit = KnownOrbit("a", GaussianState(mean, np.eye(6), from_seconds(sky.start)))
    together = propagate_orbits([orbit], sky.start + times, MODEL)
    expected = [MODEL.function(orbit.state, time_interval=timedelta(seconds=each))[:, 0] for each in times]
    assert_allclose(together.states[0], expected, atol=0.2)
    assert_allclose(together.state_covars()[0, 2], np.eye(6), atol=1e-6)


def test_an_earlier_fit_carries_its_coefficients_on_but_yields_to_a_manoeuvre(sky):
    paths = wander(sky, population(sky.random, 1, 4.2e7), [0.02, 0.1, 0], 200)
    (earlier,) = fitted(tracks_along(sky, paths, range(0, 145, 4)))
    catalogue = Catalogue([], known_orbits=[earlier], transition_model=MODEL.for_association())
    (later,) = fitted(tracks_along(sky, paths, [196, 200], catalogue_number="0"), catalogue)
    assert later.parameters.radiation_area_to_mass == pytest.approx(0.1, rel=0.02)
    assert later.parameters.covar[1, 1] < earlier.parameters.covar[1, 1]
    paths[196:, :, 4] += 5e3
    (moved,) = fitted(tracks_along(sky, paths, [196, 200], catalogue_number="0"), catalogue)
    assert np.abs(moved.state.mean[::2, 0] - paths[200, 0, ::2]).max() < 40


@pytest.mark.parametrize("bias", [0.0, 1.0])
def test_the_covariance_allows_for_a_bias_of_each_pass_only_where_there_is_one(sky, bias):
    sky.dynamics = PreciseTransitionModel(degree=4, noise_density=0)
    orbit, starts = sky.overhead(4.2164e7, 0.1), 7200.0 * np.arange(36)
    table = sky.observe(orbit, (starts[:, None] + 5.0 * np.arange(16)).ravel(), ObservationKind.RA_DEC)
    table.values[:, :2] += (
        bias * table.sigmas[0, 0] * np.repeat(sky.random.standard_normal((36, 2)), 16, axis=0)
    )
    track = OrbitFitter(MODEL).fit_detections(TrackletLinker().link(table), sky.state(orbit))
    (arc,) = arcs_of([track])
    errors = arc.states - sky.states(orbit, arc.seconds - sky.start)
    assert np.mean(errors[:, None] @ np.linalg.solve(arc.covars, errors[..., None])) < 18
    # An arcsecond is 175 m there. 36 passes fix the plane to that over root 18, and root 16 more if unbiased.
    expected = 175 * np.sqrt((bias**2 + 1 / 16) / 18)
    assert np.sqrt(np.mean(arc.covars[:, 4, 4])) == pytest.approx(expected, rel=0.45)
    assert to_seconds(track.timestamp) > sky.start + 2 * DAY


@pytest.mark.parametrize("method", ["propagate", "function"])
def test_a_subclass_is_called_and_still_gets_each_objects_coefficients(sky, method):
    calls = []

    def counted(self, *args, **kwargs):
        calls.append(method)
        return getattr(PreciseTransitionModel, method)(self, *args, **kwargs)

    coefficients = np.array([[0.02, 0.05, 0], [0.02, 0.3, 0]])
    tracks = tracks_along(
        sky, wander(sky, population(sky.random, 2, 4.2e7), coefficients, 144), range(0, 145, 12)
    )
    fitter = OrbitFitter(type("Counted", (PreciseTransitionModel,), {method: counted})(degree=4))
    found = [track.metadata[FORCE_PARAMETERS].radiation_area_to_mass for track in fitter.fit(tracks)]
    assert calls
    assert_allclose(found, coefficients[:, 1], rtol=0.1)
