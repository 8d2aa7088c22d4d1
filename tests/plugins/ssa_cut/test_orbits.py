"""The CUT pair on orbits, against Monte Carlo."""

import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, multivariate_normal, norm, qmc
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.base import TransitionModel
from stonesoup.predictor.kalman import UnscentedKalmanPredictor
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import UnscentedKalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.astro import ARCSEC, from_keplerian, to_seconds
from stonesoup_ssa.models import (
    AzimuthElevation,
    KeplerTransitionModel,
    NumericalTransitionModel,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    Site,
)

START, DAY = datetime(2022, 1, 23), timedelta(days=1)
LEO = from_keplerian(np.array([7078e3, 0.001, 1.7, 0.4, 1.0, 2.0]))
KEPLER = KeplerTransitionModel(noise_density=0)
SITE = Site("site", 40.0, 10.0)
SECONDS = np.array([to_seconds(START)])


def isotropic(mean, position, velocity):
    return GaussianState(mean, np.diag([position, velocity] * 3) ** 2, START)


def move(model, samples, interval=DAY):
    return np.asarray(model.function(State(StateVectors(samples.T), START), time_interval=interval)).T


def normalised_errors(states, truths):
    errors = np.array([state.mean[:, 0] for state in states]) - truths
    covars = np.array([state.covar for state in states])
    return (errors * np.linalg.solve(covars, errors[..., None])[..., 0]).sum(axis=1)


def distance(covar, reference):
    """The root sum of squared log variance ratios, which weighs thin directions as much as long ones."""
    whiten = np.linalg.inv(np.linalg.cholesky(reference))
    return np.linalg.norm(np.log(np.linalg.eigvalsh(whiten @ np.asarray(covar) @ whiten.T)))


@pytest.mark.filterwarnings("ignore:The balance properties of Sobol")
@pytest.mark.parametrize(("position", "velocity"), [(100, 0.1), (1000, 1.0)])
def test_a_day_in_low_orbit_is_closer_to_monte_carlo_than_the_unscented_filter(position, velocity):
    """The priors are the size of a radar orbit's and of an element set's.

    The noise of 100,000 independent draws is about as large as the unscented filter's error, so the
    verdict rests on 100,000 scrambled Sobol draws. Noise is the distance between two separate runs.
    """
    prior, rng = isotropic(LEO, position, velocity), np.random.default_rng(0)
    predictors = {f"CUT{order}": CUTPredictor(KEPLER, order=order) for order in (4, 6, 8)}
    predictors["unscented"] = UnscentedKalmanPredictor(KEPLER)
    covars = {name: predictor.predict(prior, START + DAY).covar for name, predictor in predictors.items()}

    def compare(label, draw):
        runs = (LEO + norm.ppf(draw()) * np.sqrt(np.diag(prior.covar)) for _ in range(2))
        reference, repeat = (np.cov(move(KEPLER, samples).T) for samples in runs)
        found = {name: distance(covar, reference) for name, covar in {"noise": repeat, **covars}.items()}
        print(f"\n{position} m, {velocity} m/s, {label}:", *(f"{k} {v:.4f}" for k, v in found.items()))
        return found

    compare("independent", lambda: rng.random((100_000, 6)))
    found = compare("Sobol", lambda: qmc.Sobol(6, seed=rng).random(100_000))
    noise, unscented = found.pop("noise"), found.pop("unscented")
    assert max(found.values()) < unscented - 3 * noise
    assert max(found.values()) < 0.01


class OnlyFunction(TransitionModel):
    """Hides a model's array methods."""

    model: TransitionModel = Property()
    ndim_state = 6

    def function(self, state, **kwargs):
        return self.model.function(state, **kwargs)

    def covar(self, **kwargs):
        return self.model.covar(**kwargs)

    rvs = pdf = None


@pytest.mark.parametrize("equinoctial", [False, True])
@pytest.mark.parametrize("model", [KEPLER, NumericalTransitionModel(noise_density=0)])
def test_the_batched_route_equals_the_stock_route(model, equinoctial):
    priors = [isotropic(LEO * scale, 1000, 1) for scale in (1, 1.05, 1.1)]
    times = [START + DAY / 20, START - DAY / 50, START]
    batched = CUTPredictor(model, equinoctial=equinoctial).predict_many(priors, times)
    for prior, time, ours in zip(priors, times, batched, strict=True):
        stock = CUTPredictor(OnlyFunction(model), equinoctial=equinoctial).predict(prior, time)
        assert_allclose(ours.mean, stock.mean, atol=1e-4, rtol=0)
        assert distance(ours.covar, stock.covar) < 1e-6


def test_aware_and_naive_times_mix():
    prior, predictor = isotropic(LEO, 100, 0.1), CUTPredictor(KEPLER)
    naive, aware = (predictor.predict(prior, (START + DAY).replace(tzinfo=zone)) for zone in (None, UTC))
    assert_allclose(aware.mean, naive.mean, rtol=1e-14)


def test_process_noise_follows_the_orbit():
    model, prior = KeplerTransitionModel(noise_density=[0, 1e-8, 0]), isotropic(LEO, 0, 0)
    prediction = CUTPredictor(model).predict(prior, START + DAY)
    along_track = 3 * 1e-8 * DAY.total_seconds() ** 3  # The secular term of Hill's equations.
    assert np.trace(prediction.covar[::2, ::2]) == pytest.approx(along_track, rel=0.01)


def test_iterating_beats_the_plain_update_on_a_wide_prior():
    sensor = CartesianToBearingRange(2, (0, 1), np.diag([0.01, 5.0]) ** 2)
    prior = GaussianState([1000.0, 0.0], np.diag([300.0, 300.0]) ** 2, START)
    x, y = np.meshgrid(np.linspace(700, 1000, 601), np.linspace(200, 500, 601))
    squared = ((np.arctan2(y, x) - 0.4) / 0.01) ** 2 + ((np.hypot(x, y) - 900) / 5) ** 2
    weights = np.exp(-0.5 * (squared + ((x - 1000) ** 2 + y**2) / 300**2)).ravel()
    grid = np.array([x.ravel(), y.ravel()])
    mean, covar = np.average(grid, axis=1, weights=weights), np.cov(grid, aweights=weights)
    evidence = weights.sum() * 0.5**2 / ((2 * np.pi) ** 2 * 0.01 * 5 * 300**2)
    detection = Detection([Bearing(0.4), 900], START, sensor)
    plain, iterated = (
        CUTUpdater(max_iterations=count).update(SingleHypothesis(prior, detection)) for count in (1, 10)
    )
    misses = [np.linalg.norm(update.mean[:, 0] - mean) for update in (plain, iterated)]
    print(f"\nMiss of the exact posterior mean: plain {misses[0]:.1f} m, iterated {misses[1]:.3f} m")
    assert misses[1] < 0.1 < 10 < misses[0]
    assert distance(iterated.covar, covar) < 0.01 < 1 < distance(plain.covar, covar)
    score = CUTUpdater(max_iterations=10).score_many([prior], [detection])[1]
    assert score[0] == pytest.approx(np.log(evidence), abs=0.01)


@pytest.mark.parametrize("velocity", [1.0, 6.0])
def test_equinoctial_moments_stay_consistent_on_a_long_thin_uncertainty(velocity):
    """A day unseen, then three radar points. The truth never passes through the elements."""
    rng, count = np.random.default_rng(0), 300
    prior = isotropic(LEO, 1000, velocity)
    ahead = State(move(KEPLER, LEO[None])[0], START + DAY)
    sites = [Site("site", lat, lon) for lat in range(-80, 81, 20) for lon in range(0, 360, 20)]
    radars = [RangeAzimuthElevation(site, np.diag([30, 3e-4, 3e-4]) ** 2) for site in sites]
    radar = min(radars, key=lambda each: abs(each.function(ahead)[0] - 1500e3))
    starts = rng.multivariate_normal(LEO, prior.covar, count)
    noise = rng.multivariate_normal(np.zeros(3), radar.noise_covar, (3, count))
    found = {}
    for equinoctial in False, True:
        predictor = CUTPredictor(KEPLER, equinoctial=equinoctial)
        updater = CUTUpdater(radar, max_iterations=10, equinoctial=equinoctial)
        states = [prior] * count
        for k in range(3):
            time = START + DAY + timedelta(seconds=30 * k)
            truths = move(KEPLER, starts, time - START)
            seen = radar.measure(truths[None], np.array([to_seconds(time)]))[0] + noise[k]
            predictions = predictor.predict_many(states, [time] * count)
            detections = [Detection(each, time) for each in seen]
            states = updater.update_many(list(map(SingleHypothesis, predictions, detections)))
        errors = normalised_errors(states, truths)
        misses = np.array([state.mean[1::2, 0] for state in states]) - truths[:, 1::2]
        found[equinoctial] = (
            errors.mean(),
            (errors < chi2.ppf(0.99, 6)).mean(),
            np.sqrt(3 * np.mean(misses**2)),
        )
        figures = "mean NEES {:.1f}, within 99% {:.3f}, rms {:.2f} m/s".format(*found[equinoctial])
        print(f"\n{velocity} m/s, {equinoctial=}: {figures}")
    assert found[True][0] == pytest.approx(6, abs=0.8)
    assert found[True][1] > 0.96
    assert found[True][2] < 0.8 * found[False][2]


def test_points_more_than_half_a_turn_apart_keep_their_order():
    prior = isotropic(LEO, 1000, 30.0)
    prediction = CUTPredictor(KEPLER, equinoctial=True).predict(prior, START + 3 * DAY)
    back = CUTPredictor(KEPLER, equinoctial=True).predict(prediction, START)
    assert np.sqrt(np.trace(prediction.covar[::2, ::2])) > np.pi * 7078e3
    assert_allclose(back.mean[:, 0], LEO, atol=1)
    assert distance(back.covar, prior.covar) < 1e-4


def test_a_covariance_too_thin_for_float64_keeps_its_digits_until_it_is_edited():
    """After 60 days the variances span more than 16 digits."""
    predictor, prior = CUTPredictor(KEPLER, equinoctial=True), isotropic(LEO, 1000, 30.0)
    prediction = pickle.loads(pickle.dumps(predictor.predict(prior, START + 60 * DAY)))
    assert distance(predictor.predict(prediction, START).covar, prior.covar) < 0.01
    prediction.covar[:] = prior.covar
    assert distance(predictor.predict(prediction, prediction.timestamp).covar, prior.covar) < 1e-4


def test_an_unbound_orbit_stays_cartesian():
    prior = isotropic(LEO * [1, 1.6, 1, 1.6, 1, 1.6], 100, 0.1)
    flat, curved = (CUTPredictor(KEPLER, equinoctial=e).predict(prior, START + DAY) for e in (False, True))
    assert_allclose(curved.covar, flat.covar)


def looking_at(model, longitude, latitude):
    site, line = model.sight_lines(np.array([[longitude, latitude]]), SECONDS)
    return site[0] + np.kron(2e6 * line[0], [1, 0]) + [0, 5000, 0, 0, 0, 0]


@pytest.mark.parametrize("iterations", [1, 10])
@pytest.mark.parametrize("kind", [RightAscensionDeclination, AzimuthElevation])
@pytest.mark.parametrize("latitude_deg", [20, 89.9, 90, -90])
@pytest.mark.parametrize("round_noise", [True, False])
def test_updates_are_consistent_across_zero_and_round_the_pole(kind, latitude_deg, round_noise, iterations):
    """The prior is 0.15 degrees wide. Noise is round on the sky, or ten times longer north than east."""
    rng, count, sigma = np.random.default_rng(0), 400, 10 * ARCSEC
    model = kind(SITE, np.eye(2))
    prior = isotropic(looking_at(model, 0, np.radians(latitude_deg)), 5000, 1)
    truths = rng.multivariate_normal(prior.mean[:, 0], prior.covar, count)
    sigmas = np.array([sigma if round_noise else sigma / 10, sigma])
    exact = model.measure(truths[None], SECONDS)[0]
    seen = model.from_local(rng.normal(size=(count, 1, 2)) * sigmas, exact)[:, 0]
    detections = [
        Detection([lon % (2 * np.pi), lat], START, kind(SITE, np.diag(sigmas / [np.cos(lat), 1]) ** 2))
        for lon, lat in seen
    ]
    updater = CUTUpdater(max_iterations=iterations)
    updates = updater.update_many([SingleHypothesis(prior, each) for each in detections])
    assert np.median(normalised_errors(updates, truths)) == pytest.approx(chi2.median(6), abs=0.7)
    assert updater.score_many([prior] * count, detections)[0].mean() == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize("latitude_deg", [30, 89.9])
def test_noisy_time_tags_widen_the_update_along_the_motion(latitude_deg):
    rng, count = np.random.default_rng(0), 400
    model = RightAscensionDeclination(SITE, np.eye(2))
    prior = isotropic(looking_at(model, 1, np.radians(latitude_deg)), 5000, 1)
    truths = rng.multivariate_normal(prior.mean[:, 0], prior.covar, count)
    times = SECONDS + rng.normal(0, 0.1, count)
    exact = model.measure(KEPLER.propagate(truths[:, None], SECONDS.repeat(count), times), times)[:, 0]
    seen = model.from_local(rng.normal(0, 5 * ARCSEC, (count, 1, 2)), exact)[:, 0]
    covars = [np.diag(5 * ARCSEC / np.cos([each[1], 0])) ** 2 for each in seen]
    models = [RightAscensionDeclination(SITE, covar, time_sigma_s=0.1) for covar in covars]
    hypotheses = [SingleHypothesis(prior, Detection(z, START, m)) for z, m in zip(seen, models, strict=True)]
    updates = CUTUpdater(max_iterations=10).update_many(hypotheses)
    assert normalised_errors(updates, truths).mean() == pytest.approx(6, abs=0.7)


@pytest.mark.parametrize("rates", [False, True])
def test_site_models_agree_with_the_stock_route_on_a_narrow_prior(rates):
    sigmas = np.array([1e-5, 2e-5, 1e-7, 2e-7][: 2 + 2 * rates])
    model = RightAscensionDeclination(SITE, np.diag(sigmas**2), rates=rates)
    prior = isotropic(looking_at(RightAscensionDeclination(SITE, np.eye(2)), 2, 1), 30, 0.3)
    detection = Detection(model.function(prior, noise=sigmas[:, None]), START, model)
    ours, stock = (
        u.update(SingleHypothesis(prior, detection)) for u in (CUTUpdater(), UnscentedKalmanUpdater())
    )
    assert_allclose(ours.mean, stock.mean, atol=0.01, rtol=0)
    assert distance(ours.covar, stock.covar) < 1e-3
    seen, expected = ours.hypothesis.measurement_prediction, stock.hypothesis.measurement_prediction
    assert distance(seen.covar, expected.covar.astype(float)) < 1e-3
    assert_allclose(seen.cross_covar / sigmas, expected.cross_covar.astype(float) / sigmas, atol=0.01)
    residual = (detection.state_vector - expected.mean).astype(float)[:, 0] / sigmas
    density = multivariate_normal.logpdf(residual, cov=expected.covar / np.outer(sigmas, sigmas))
    score = CUTUpdater().score_many([prior], [detection])[1][0]
    assert score == pytest.approx(density - np.log(sigmas).sum(), abs=1e-3)


@pytest.mark.parametrize("days", [0.25, 1, 3])
def test_a_gaussian_in_elements_is_reported_with_a_covariance_that_holds_the_truth(days):
    """Its first-order image gives these samples a mean NEES in the thousands."""
    prior = isotropic(LEO, 100, 2.0)
    truths = move(KEPLER, np.random.default_rng(3).multivariate_normal(LEO, prior.covar, 2000), days * DAY)
    prediction = CUTPredictor(KEPLER, equinoctial=True).predict(prior, START + days * DAY)
    errors = normalised_errors([prediction] * len(truths), truths)
    assert 4 < errors.mean() < 7
    assert np.mean(errors < chi2.ppf(0.99, 6)) > 0.92
