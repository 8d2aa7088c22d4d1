"""The CCD model and the models of uncertain area."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from stonesoup.types.groundtruth import GroundTruthState

from stonesoup_ssa.astro import from_keplerian, propagate_kepler, sun_position, to_seconds
from stonesoup_ssa.models import (
    CCDDetectionProbability,
    LearnedAreaDetectionProbability,
    SampledAreaDetectionProbability,
    Site,
    SplitAreaDetectionProbability,
)
from stonesoup_ssa.models._ccd_equation import Pixel, ccd_equation
from stonesoup_ssa.sensors import Telescope

START = datetime(2018, 10, 27, 0, 41)
SITE = Site("site", -7.15, -91.44)
SENSOR, CCD = Telescope(SITE), CCDDetectionProbability()
SIGNALS = np.array([0.0, 10, 20, 30, 40, 60])
PIXELS = [Pixel(100, 5, 1, 5, 1000, 3), Pixel(0, 0, 1, 1, 10, 2), Pixel(5000, 50, 2.5, 12, 200, 5)]
UNCERTAIN = [SampledAreaDetectionProbability, SplitAreaDetectionProbability, LearnedAreaDetectionProbability]


def view(step):
    """The first object of Sanaga's restricted-field scenario, so many minutes in."""
    orbit = from_keplerian((42164.455e3, 0.00027, 0.14278, 0.80659, 4.50221, 0.18799))
    return propagate_kepler(orbit[None], 60.0 * step), START + timedelta(minutes=step), SENSOR


def at_rest(*positions):
    states = np.zeros((len(positions), 6))
    states[:, ::2] = positions
    return states


def test_the_reference_values():
    errors = CCD.for_signal(SIGNALS) - [0.00187, 0.01768, 0.08866, 0.2649, 0.5247, 0.91373]
    assert np.abs(errors).max() < 5.1e-6
    assert [CCD(*view(step))[0] for step in (0, 50, 100, 150)] == pytest.approx(
        [0.42, 0.68, 0.87, 0.96], abs=0.005
    )


def test_a_simulation_of_photons():
    random, shape = np.random.default_rng(1), (100_000, len(SIGNALS))
    pixel = np.round(random.poisson(SIGNALS + 105, shape) + random.normal(0, 5, shape))
    background = (random.poisson(105_000, shape) + random.normal(0, 5 * 1000**0.5, shape)) / 1000
    found = pixel - background > 3 * np.sqrt(SIGNALS + 1.001 * 125)
    np.testing.assert_allclose(CCD.for_signal(SIGNALS), found.mean(axis=0), atol=0.02)


@pytest.mark.parametrize("pixel", PIXELS)
def test_the_table_and_the_derivative(pixel):
    names = "sky_electrons", "dark_electrons", "gain", "read_noise", "background_pixels", "threshold"
    model = CCDDetectionProbability(**dict(zip(names, pixel, strict=True)))
    signal = np.geomspace(0.01, 1e4, 150)
    chances, slopes = ccd_equation(signal, pixel)
    differences = (ccd_equation(signal + 1e-3, pixel)[0] - ccd_equation(signal - 1e-3, pixel)[0]) / 2e-3
    np.testing.assert_allclose(slopes, differences, atol=1e-7)
    np.testing.assert_allclose(model.for_signal(signal), chances, atol=1e-8, rtol=0)
    np.testing.assert_allclose(model.for_signal(signal, derivative=True), slopes, atol=1e-7)
    assert chances[-1] == pytest.approx(1)


def test_the_derivative_by_area():
    areas = np.array([0.2, 1.0, 1.7])
    differences = (CCD.for_areas(*view(20), areas + 1e-5) - CCD.for_areas(*view(20), areas - 1e-5)) / 2e-5
    np.testing.assert_allclose(CCD.for_areas(*view(20), areas, derivative=True), differences, rtol=1e-6)


def test_the_signal_is_the_sum_over_a_sphere_of_matt_facets():
    normals = np.random.default_rng(2).normal(size=(400_000, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    place, (east, _, up) = SENSOR.position_at(START), SENSOR.horizon_axes(START)
    for zenith in (-1.1, 0.0, 1.0):
        line = np.cos(zenith) * up + np.sin(zenith) * east
        position = place + 3e7 * line
        sunward = sun_position(to_seconds(START)) - position
        lit = np.maximum(normals @ sunward / np.linalg.norm(sunward), 0) * np.maximum(normals @ -line, 0)
        irradiance = 1367.7 * 0.2 / np.pi * 4 * lit.mean() / 3e7**2 * np.exp(-0.2 / np.cos(zenith))
        electrons = irradiance * np.pi * 0.1**2 / 3.3107e-19 * 0.6 * 0.1 * 0.4
        assert CCD.signal_per_m2(at_rest(position), START, SENSOR) == pytest.approx([electrons], rel=0.015)


def test_nothing_is_seen_by_day_in_shadow_or_through_the_ground():
    midnight, noon = datetime(2018, 10, 27, 6), datetime(2018, 10, 27, 20)
    for time, height, lifted in [
        (midnight, 1e6, {"shadow": False}),
        (noon, 1e5, {"max_sun_elevation_deg": 90}),
        (START, -3e7, {"extinction": 0}),
    ]:
        states = at_rest(SENSOR.position_at(time) + height * SENSOR.horizon_axes(time)[2])
        assert CCDDetectionProbability(**lifted)(states, time, SENSOR) > 0.1
        for model in (CCD, SampledAreaDetectionProbability(bins=10), *(kind() for kind in UNCERTAIN)):
            assert model(states, time, SENSOR) == 0
    assert CCD(np.full((1, 6), np.nan), START, SENSOR) == 0
    assert CCD(np.empty((0, 6)), START, SENSOR).shape == (0,)


@pytest.mark.parametrize("kind", [CCDDetectionProbability, *UNCERTAIN])
def test_a_sensor_uses_the_true_area(kind):
    sensor, (states, time, _) = Telescope(SITE, detection_probability=kind()), view(0)
    chances = sensor.detection_probabilities(states[[0, 0]], time, metadata=[{"area_m2": 2}, {}])
    assert chances == pytest.approx([CCDDetectionProbability(2)(*view(0))[0], kind()(*view(0))[0]])


@pytest.mark.parametrize(("sigma", "step"), [(0.3, 0), (0.3, 120), (1.0, 50)])
def test_the_means_against_quadrature(sigma, step):
    unit = CCD.signal_per_m2(*view(step))[0]
    exact = quad(lambda area: CCD.for_signal(unit * max(area, 0)) * norm.pdf(area, 1, sigma), -6, 8)[0]
    assert abs(CCD(*view(step))[0] - exact) > 0.012  # the mean area would fail the test of the split
    for model, tolerance in [
        (SampledAreaDetectionProbability(area_sigma_m2=sigma, samples=50_000), 0.005),
        (SampledAreaDetectionProbability(area_sigma_m2=sigma, samples=50_000, bins=10), 0.03),
        (SplitAreaDetectionProbability(area_sigma_m2=sigma), 0.012),
        (SplitAreaDetectionProbability(area_sigma_m2=sigma, components=15), 0.004),
        (LearnedAreaDetectionProbability(area_sigma_m2=sigma), 0.002),
    ]:
        assert model.areas_m2.min() >= 0
        assert model(*view(step))[0] == pytest.approx(exact, abs=tolerance)


def test_no_uncertainty_or_one_component_is_the_mean_area():
    for model in (SplitAreaDetectionProbability(components=1), *(kind(CCD, 0) for kind in UNCERTAIN)):
        assert model(*view(0)) == pytest.approx(CCD(*view(0)))


def test_the_seed_alone_sets_the_samples():
    first, same, other = (SampledAreaDetectionProbability(seed=seed)(*view(0)) for seed in (1, 1, 2))
    assert first == same != other


def test_the_mixture_has_the_spread_of_the_probability():
    weights, (means,), (sigmas,) = SplitAreaDetectionProbability().mixture(*view(10))
    drawn = CCD.for_areas(*view(10), np.random.default_rng(3).normal(1, 0.3, 50_000).clip(0))
    spread = np.sqrt(weights @ (means**2 + sigmas**2) - (weights @ means) ** 2)
    assert spread == pytest.approx(drawn.std(), rel=0.03)


@pytest.mark.parametrize("area", [0.6, 1.4])
def test_learning_is_bayes_rule(area):
    model = LearnedAreaDetectionProbability()
    sensor, belief = Telescope(SITE, detection_probability=CCD, seed=4), model.initial_belief
    fine = np.linspace(0, 3, 3001)
    logs = norm.logpdf(fine, 1, 0.3)
    for step in range(100):
        states, time, _ = view(step)
        seen = bool(sensor.measure([GroundTruthState(states[0], time, metadata={"area_m2": area})]))
        (chances,) = model.conditional(states, time, sensor)
        belief = belief * (chances if seen else 1 - chances)
        belief /= belief.sum()
        direct = CCD.for_signal(fine * CCD.signal_per_m2(states, time, sensor))
        logs += np.log(direct if seen else 1 - direct)
    posterior = np.exp(logs) / np.exp(logs).sum()
    mean, estimate = posterior @ fine, belief @ model.areas_m2
    sigma = np.sqrt(posterior @ (fine - mean) ** 2)
    assert abs(estimate - mean) < 0.5 * sigma
    assert abs(estimate - area) < 3 * sigma < 0.3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CCDDetectionProbability(-1), "area_m2"),
        (lambda: CCDDetectionProbability(wavelength_m=600), "wavelength_m"),
        (lambda: CCDDetectionProbability(quantum_efficiency=60), "at most 1"),
        (lambda: CCDDetectionProbability(obstruction_m=0.3), "obstruction_m"),
        (lambda: CCDDetectionProbability(gain=0), "above 0"),
        (lambda: CCD.for_signal(-1), "zero or more"),
        (lambda: CCD.for_truths(*view(0), [{"area_m2": "big"}]), "metadata"),
        (lambda: CCD(np.zeros((1, 4)), START, SENSOR), "rows of"),
        (lambda: CCD(view(0)[0], START, None), "needs the sensor"),
        (lambda: SampledAreaDetectionProbability(1.0), "ccd must be"),
        (lambda: SampledAreaDetectionProbability(samples=0), "samples"),
        (lambda: SplitAreaDetectionProbability(components=0), "components"),
        (lambda: LearnedAreaDetectionProbability(area_sigma_m2=-1), "area_sigma_m2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
