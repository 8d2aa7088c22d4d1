from datetime import datetime, timedelta

import astropy.units as u
import erfa
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS, EarthLocation, get_body_barycentric_posvel
from astropy.time import Time
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from stonesoup_ssa.astro import ARCSEC, SPEED_OF_LIGHT, propagate_kepler, to_seconds
from stonesoup_ssa.models import AzimuthElevation, RangeAzimuthElevation, RightAscensionDeclination, Site
from stonesoup_ssa.numerics import wrap

NOW = datetime(2022, 1, 23, 3, 4, 5)
LATITUDE, LONGITUDE = np.radians([35.0, -105.0])
PLACE = EarthLocation.from_geodetic(-105 * u.deg, 35 * u.deg, 0 * u.m)
ORIGIN = PLACE.get_gcrs_posvel(Time(NOW))[0].xyz.to_value(u.m)
KINDS = {
    "equatorial": lambda site, **k: RightAscensionDeclination(site, np.eye(4), rates=True, **k),
    "horizon": lambda site, **k: AzimuthElevation(site, np.eye(4), rates=True, **k),
    "radar": lambda site, **k: RangeAzimuthElevation(site, np.eye(4), range_rate=True, **k),
}


def local_axes():
    """North, east and up on GCRS axes, by astropy."""
    up, east = erfa.s2c(LONGITUDE, LATITUDE), erfa.s2c(LONGITUDE + np.pi / 2, 0)
    fixed = ITRS(*np.array([np.cross(up, east), east, up]).T * u.m, obstime=Time(NOW))
    return fixed.transform_to(GCRS(obstime=Time(NOW))).cartesian.xyz.value.T


AXES = local_axes()


def site(**settings):
    return Site("site", 35.0, -105.0, **settings)


def target(azimuth_deg=50, elevation_deg=40, distance=1.2e6):
    position = ORIGIN + distance * erfa.s2c(*np.radians([azimuth_deg, elevation_deg])) @ AXES
    return State(np.column_stack([position, [3000.0, -5000.0, 4000.0]]).ravel(), NOW)


def later(state, seconds):
    moved = propagate_kepler(np.asarray(state.state_vector)[:, 0], seconds)
    return State(moved, state.timestamp + timedelta(seconds=seconds))


def see(kind, state, **settings):
    return np.asarray(KINDS[kind](site(**settings)).function(state), dtype=float)[:, 0]


def retarded_line(state):
    def line(delay):
        return np.asarray(later(state, -delay).state_vector)[::2, 0] - ORIGIN

    return line(brentq(lambda t: np.linalg.norm(line(t)) - SPEED_OF_LIGHT * t, 0, 5, xtol=1e-14))


@pytest.mark.parametrize("distance", [8e5, 3.8e7, 4e8])
@pytest.mark.parametrize(("azimuth", "elevation"), [(0, 35), (90, 5), (180, 60), (359.999, 20), (250, 89.99)])
def test_geometry_and_light_time_match_astropy(azimuth, elevation, distance):
    state = target(azimuth, elevation, distance)
    line = retarded_line(state)
    assert erfa.sepp(erfa.s2c(*see("equatorial", state)[:2]), line) < 0.01 * ARCSEC
    assert erfa.sepp(erfa.s2c(*see("horizon", state)[:2]), AXES @ line) < 0.01 * ARCSEC
    measured_range, *angles, _ = see("radar", state)
    assert measured_range == pytest.approx(np.linalg.norm(line), abs=0.05)
    assert erfa.sepp(erfa.s2c(*angles), AXES @ line) < 0.01 * ARCSEC


@pytest.mark.parametrize("azimuth", [0, 120, 240])
def test_adding_erfas_aberration_restores_the_direction(azimuth):
    state = target(azimuth)
    velocity = get_body_barycentric_posvel("earth", Time(NOW))[1].xyz.to_value(u.m / u.s) / SPEED_OF_LIGHT
    reported = erfa.s2c(*see("equatorial", state, aberration=True)[:2])
    restored = erfa.ab(reported, velocity, 1.0, np.sqrt(1 - velocity @ velocity))
    assert erfa.sepp(reported, restored) > ARCSEC
    assert erfa.sepp(restored, retarded_line(state)) < 0.02 * ARCSEC


@pytest.mark.parametrize("elevation", [10, 20, 45, 80])
@pytest.mark.parametrize(("kind", "row", "wavelength_um"), [("horizon", 1, 0.55), ("radar", 2, 1e5)])
def test_refraction_matches_erfa(kind, row, wavelength_um, elevation):
    state = target(elevation_deg=elevation, distance=4e7)
    bent, straight = see(kind, state, refraction=True), see(kind, state)
    a, b = erfa.refco(1013.25, 15.0, 0.55, wavelength_um)
    tangent = 1 / np.tan(bent[row])
    assert bent[row] - straight[row] == pytest.approx(a * tangent + b * tangent**3, rel=0.02)
    assert bent[row - 1] == pytest.approx(straight[row - 1], abs=1e-10)


def test_refraction_lifts_right_ascension_and_declination_alike():
    state = target(elevation_deg=15)
    equatorial, horizon = (erfa.s2c(*see(k, state, refraction=True)[:2]) for k in ("equatorial", "horizon"))
    assert erfa.sepp(AXES @ equatorial, horizon) < 0.01 * ARCSEC


def test_the_radio_delay_matches_saastamoinen():
    state = target(elevation_deg=30)
    delay = see("radar", state, refraction=True)[0] - see("radar", state)[0]
    assert delay == pytest.approx(0.002277 * (1013.25 + (1255 / 288 + 0.05) * 9) / 0.5, rel=0.02)


def test_biases_are_reported_minus_true():
    state = target()
    biases = {"ra_bias_arcsec": 1, "dec_bias_arcsec": 2, "azimuth_bias_arcsec": 3, "elevation_bias_arcsec": 4}
    expected = {
        "equatorial": [ARCSEC, 2 * ARCSEC, 0, 0],
        "horizon": [3 * ARCSEC, 4 * ARCSEC, 0, 0],
        "radar": [5, 3 * ARCSEC, 4 * ARCSEC, 0],
    }
    for kind, change in expected.items():
        assert_allclose(see(kind, state, range_bias_m=5, **biases) - see(kind, state), change, atol=1e-12)
        tagged_late = see(kind, later(state, 0.5), time_bias_s=0.5)
        assert_allclose(tagged_late, see(kind, state), rtol=1e-6)


@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_rates_match_finite_differences(kind, switched):
    state, settings = target(elevation_deg=12), {"refraction": switched, "aberration": switched}
    change = (see(kind, later(state, 0.1), **settings) - see(kind, later(state, -0.1), **settings)) / 0.2
    rates = see(kind, state, **settings)[3 if kind == "radar" else 2 :]
    assert_allclose(rates, change[: len(rates)], rtol=5e-6, atol=1e-9)


@pytest.mark.parametrize("azimuth", [0, 50, 180])
@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_predicts_small_changes(kind, azimuth):
    model, state = KINDS[kind](site(refraction=True)), target(azimuth)
    for offset in np.random.default_rng(0).normal(size=(5, 6, 1)) * np.array([[100], [1]] * 3):
        ahead, behind = (model.function(State(state.state_vector + k * offset, NOW)) for k in (1, -1))
        change = (ahead - behind).astype(float) / 2
        assert_allclose(model.jacobian(state) @ offset, change, rtol=1e-4, atol=1e-11)


def test_a_mapping_picks_the_orbit_from_a_longer_state():
    state, model = target(), KINDS["radar"](site(), ndim_state=7, mapping=(1, 3, 5))
    longer = State(np.vstack([[9.0], state.state_vector]), NOW)
    assert_allclose(model.function(longer).astype(float)[:, 0], see("radar", state))
    assert_allclose(model.jacobian(longer), np.c_[np.zeros(4), KINDS["radar"](site()).jacobian(state)])


@pytest.mark.parametrize("azimuth", [0, 180])
def test_likelihood_ignores_whole_turns(azimuth):
    sigmas = np.array([10, 1e-5, 2e-5])
    model, state = RangeAzimuthElevation(site(), np.diag(sigmas**2)), target(azimuth)
    for turns in -1, 0, 1:
        measured = see("radar", state)[:3] + sigmas * [1, -2, 0.5] + [0, 2 * np.pi * turns, 0]
        expected = norm.logpdf(sigmas * [1, -2, 0.5], scale=sigmas).sum()
        assert model.logpdf(State(measured), state) == pytest.approx(expected, abs=1e-3)


def test_noise_is_seeded_and_has_its_covariance_beside_metres():
    sigmas, state = np.array([100, 1e-6, 2e-6]), target(180)
    many = State(StateVectors(np.tile(state.state_vector, 4000)), NOW)
    first, second = (
        np.asarray(RangeAzimuthElevation(site(), np.diag(sigmas**2), seed=0).function(many, True), float)
        for _ in range(2)
    )
    assert (first == second).all()
    errors = first.T - see("radar", state)[:3]
    errors[:, 1] = wrap(errors[:, 1])
    assert_allclose(errors.std(axis=0), sigmas, rtol=0.05)


def test_noise_that_crosses_the_zenith_comes_down_the_other_side():
    vector = AzimuthElevation(site(), np.eye(2)).as_vector([0.3, np.pi / 2 + 0.01]).astype(float)[:, 0]
    assert_allclose(vector, [0.3 - np.pi, np.pi / 2 - 0.01])


@pytest.mark.parametrize("latitude", [0.0, 1.0, -1.5, np.pi / 2 - 1e-3])
def test_local_coordinates(latitude):
    model, reference = KINDS["equatorial"](site()), np.array([[3.1415, latitude, 2e-3, -1e-3]])
    values = reference + np.random.default_rng(0).normal(0, 1e-4, (1, 20, 4))
    local = model.to_local(values, reference)
    assert_allclose(np.hypot(*local[0, :, :2].T), erfa.seps(*values[0, :, :2].T, *reference[0, :2]), 1e-6)
    assert_allclose(wrap(model.from_local(local, reference) - values), 0, atol=1e-9)
    steps = 1e-6 * np.eye(4)[None]
    slopes = model.to_local(reference + steps, reference) - model.to_local(reference - steps, reference)
    assert_allclose(model.local_jacobian(reference), slopes.mT / 2e-6, atol=1e-8)


def test_sight_lines_lead_back_to_the_object():
    model, state = KINDS["radar"](site(range_bias_m=500, azimuth_bias_arcsec=100)), target()
    origins, lines = model.sight_lines(model.function(state).astype(float).T, np.array([to_seconds(NOW)]))
    assert_allclose(origins[0, ::2], ORIGIN, atol=0.1, rtol=0)
    assert_allclose(lines[0], retarded_line(state), atol=0.1, rtol=0)


def test_bad_input_is_explained():
    model = KINDS["radar"](site())
    calls = {
        "must be 2 by 2": lambda: AzimuthElevation(site(), np.eye(3)),
        "give the state a timestamp": lambda: model.function(State(target().state_vector)),
        "has 4 values": lambda: model.function(State([1, 2, 3, 4], NOW)),
        "latitude_deg must lie between": lambda: Site("site", 105, 35),
        "must be positive": lambda: site(range_sigma_m=0),
        "must be finite": lambda: site(time_bias_s=np.nan),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("azimuth_deg", "elevation_deg"), [(50, 40), (180, 30), (177, 30), (0, 89.9)])
def test_a_group_is_measured_as_its_points_are_alone(kind, azimuth_deg, elevation_deg):
    model, seconds = KINDS[kind](site(refraction=True, aberration=True)), np.array([to_seconds(NOW)])
    centre = np.asarray(target(azimuth_deg, elevation_deg).state_vector)[:, 0]
    points = centre + np.random.default_rng(0).normal(size=(200, 6)) * ([2e4, 10] * 3)
    alone = model.measure(points[:, None], seconds.repeat(200))[:, 0]
    assert_allclose(model.measure(points[None], seconds)[0], alone, rtol=1e-14, atol=1e-13)


def test_small_offsets_keep_every_digit():
    offsets = np.random.default_rng(0).uniform(-0.05, 0.05, (1, 500, 2))
    model = RightAscensionDeclination(site(), np.eye(2))
    assert_allclose(model.to_local(offsets, np.zeros((1, 2))), offsets, rtol=1e-14)


def test_arrays_of_the_wrong_shape_are_refused():
    model = RightAscensionDeclination(site(), np.eye(2))
    with pytest.raises(ValueError, match="mapping must give"):
        model.measure(np.ones((1, 1, 5)), np.zeros(1))
    with pytest.raises(ValueError, match=r"must have shape \(N, 2\)"):
        model.local_jacobian(np.ones((1, 3)))
