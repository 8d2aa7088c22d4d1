import pickle
from copy import copy
from datetime import timedelta

import numpy as np
import pytest
from scipy.optimize import least_squares
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.types.update import StateUpdate

from stonesoup_ssa.astro import ARCSEC, from_equinoctial, from_keplerian, to_equinoctial, to_seconds
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.models import NumericalTransitionModel, PreciseTransitionModel, RightAscensionDeclination
from stonesoup_ssa.od import DETERMINED, OrbitFitter, _segments, residuals_of
from stonesoup_ssa.od._arc import Arc
from stonesoup_ssa.tracklets import TrackletReader

HOURS = 3600.0 * np.array([0, 2, 5, 8, 24, 27])
SCALE = np.array([1e3, 0.1] * 3)


def fitted(sky, table, truth_at, error=20.0):
    tracklets = sorted(TrackletReader(table).tracklets, key=lambda tracklet: tracklet.timestamp)
    truth = truth_at(np.array([to_seconds(each.timestamp) for each in tracklets]) - sky.start)
    guesses = truth + error * SCALE * sky.random.standard_normal(truth.shape)
    updates = [
        StateUpdate(guess, SingleHypothesis(None, each), each.timestamp)
        for guess, each in zip(guesses, tracklets, strict=True)
    ]
    return Arc.of(OrbitFitter(sky.dynamics).fit([Track(updates)], edit=False)[0]), truth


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
def test_a_kept_segment_gives_what_a_new_integration_would(sky, axis, eccentricity):
    dynamics = NumericalTransitionModel(drag_area_to_mass=0.01)
    states = from_keplerian(np.c_[np.tile([axis, eccentricity], (40, 1)), sky.random.uniform(0, 2, (40, 4))])
    own = np.zeros((40, 3))
    start, end = np.full(40, sky.start), np.full(40, sky.start + 43200)

    def refreshed(segments, states, end):
        _segments.refresh(
            segments := segments.copy(), np.arange(40), states, own, start, end, 0 * end, dynamics
        )
        return segments

    segments = refreshed(_segments.no_segments(40), states, end)
    elements = to_equinoctial(states)
    step = _segments._LINEAR[6] * (1 - eccentricity) ** 2 * sky.random.uniform(-1, 1, (40, 6))
    step[:, 0] *= elements[:, 0]
    step[30:] *= 20
    moved = from_equinoctial(elements + step)
    kept = refreshed(segments, moved, end)
    assert (kept == segments).tolist() == [True] * 30 + [False] * 10
    arrived = from_equinoctial(_segments.arrivals(kept, to_equinoctial(moved)))
    misses = arrived - dynamics.propagate(moved[:, None], start, end)[:, 0]
    assert np.linalg.norm(misses[:, ::2], axis=1).max() < 20
    assert not (refreshed(segments, states, end + 1) == segments).any()


def test_detections_of_a_stock_model_give_an_ordinary_track(sky):
    orbit, model = sky.overhead(7.2e6, 1.0), LinearGaussian(6, (0, 2, 4), 100 * np.eye(3))
    truths = [sky.state(orbit, time) for time in 600.0 * np.arange(40)]
    seen = [
        Detection(model.function(each) + sky.random.normal(0, 10, (3, 1)), each.timestamp, model)
        for each in truths
    ]
    guess = State(orbit + 3 * SCALE, truths[0].timestamp)
    track = OrbitFitter(sky.dynamics).fit_detections(seen[::-1], guess)
    assert [state.hypothesis.measurement for state in track] == seen
    error = np.ravel(track.state_vector - truths[-1].state_vector)
    assert np.linalg.norm(error[::2]) < 15
    assert error @ np.linalg.solve(track.covar, error) < 20
    expected = [np.ravel(s.hypothesis.measurement.state_vector - model.function(s)) for s in track]
    np.testing.assert_allclose(residuals_of(track, sky.dynamics)[:, :3], expected, atol=1e-6)
    assert len(pickle.loads(pickle.dumps(track))) == len(copy(track)) == len(track[5:]) + 5 == 40


def test_a_measurement_models_override_is_obeyed(sky):
    class Tilted(RightAscensionDeclination):
        def function(self, state, **kwargs):
            return super().function(state, **kwargs) + np.array([[0], [1e-3]])

    orbit, model = sky.overhead(42164e3, 0.1), Tilted(sky.site, np.eye(2) * ARCSEC**2)
    truths = [sky.state(orbit, time) for time in HOURS]
    seen = [Detection(model.function(each), each.timestamp, model) for each in truths]
    track = OrbitFitter(sky.dynamics).fit_detections(seen, State(orbit + SCALE, truths[0].timestamp))
    np.testing.assert_allclose(track.state_vector, truths[-1].state_vector, atol=1)


def test_each_threshold_acts(sky):
    orbit = sky.overhead(42164e3, 0.1)
    seen = sky.detections(orbit, np.sort(np.r_[HOURS, HOURS + 1800]))
    seen[5].state_vector[1, 0] += 40 * ARCSEC
    track = OrbitFitter(sky.dynamics).fit_detections(seen, sky.state(orbit))
    assert len(track) == 12
    assert track.metadata[DETERMINED]
    (edited,) = OrbitFitter(sky.dynamics, max_lone_misfit=10).fit([track])
    assert set(seen) - {state.hypothesis.measurement for state in edited} == {seen[5]}
    parts = OrbitFitter(sky.dynamics, max_gap=timedelta(hours=10)).fit([track])
    assert [(len(part), part.metadata[DETERMINED]) for part in parts] == [(8, True), (4, True)]
    parts = OrbitFitter(sky.dynamics, determined_sigma=1e-4).fit([*parts, track])
    assert [part.metadata[DETERMINED] for part in parts[1:]] == [False, True]


def test_a_catalogue_gives_a_prior_to_a_numbered_track_only(sky):
    orbit = sky.overhead(42164e3, 0.1)
    tracks = [sky.fitted(orbit, [0, 30], number) for number in ("a", None)]
    named, unnamed = OrbitFitter(sky.dynamics).fit(tracks, sky.listed(a=orbit))
    assert np.trace(named.covar[::2, ::2]) < 5e3**2 < 1e5**2 < np.trace(unnamed.covar[::2, ::2])


def test_bad_input_is_explained(sky):
    orbit, fitter = sky.overhead(42164e3, 0.1), OrbitFitter(sky.dynamics)
    guess = sky.state(orbit)
    for message, call in {
        "at least one detection": lambda: fitter.fit_detections([], guess),
        "measurement_model": lambda: fitter.fit_detections([Detection([0, 0], guess.timestamp)], guess),
        "timestamp": lambda: fitter.fit_detections(sky.detections(orbit, HOURS), State(orbit)),
        "kilometres": lambda: fitter.fit_detections(
            sky.detections(orbit, HOURS), State(orbit / 1e3, guess.timestamp)
        ),
        "max_iterations must be": lambda: OrbitFitter(max_iterations=0),
        "max_gap must be": lambda: OrbitFitter(max_gap=3),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert fitter.fit([Track([guess])]) == []


def test_a_precise_fit_reuses_only_its_own_models_integrations(sky):
    orbit, times = sky.overhead(7.2e6, 1.2), 1500.0 * np.arange(12)
    fine, coarse = PreciseTransitionModel(degree=4, tides=False), PreciseTransitionModel(degree=2)
    seen = sky.detections(orbit, times, ObservationKind.RADAR)
    first = OrbitFitter(fine).fit_detections(seen, sky.state(orbit))
    (again,), (fresh,) = (OrbitFitter(coarse).fit([each]) for each in (first, Track(list(first.states))))
    first, again, fresh = (Arc.of(each).states[:, ::2] for each in (first, again, fresh))
    assert np.abs(first - fresh).max() > 100  # Kept integrations would hold the second fit near the first.
    np.testing.assert_allclose(again, fresh, rtol=0, atol=1)
