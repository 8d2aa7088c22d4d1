from datetime import datetime

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import GCRS, TEME, CartesianRepresentation, EarthLocation
from astropy.time import Time

from stonesoup_ssa import astro
from stonesoup_ssa.astro import _frames


@pytest.fixture(scope="module")
def seconds():
    """Times from 1975 to the last month of predicted Earth orientation, with three leap seconds."""
    rng = np.random.default_rng(0)
    first, last = astro.to_seconds(datetime(1975, 1, 1)), _frames._orientation_table()[0, -30]
    leaps = astro.to_seconds_array([datetime(1977, 1, 1), datetime(2012, 7, 1), datetime(2017, 1, 1)])
    return np.append(rng.uniform(first, last, 1000), leaps[:, None] + [-43200, -1.5, -0.5, 0.5, 43200])


def as_time(seconds):
    return Time(2451545.0, seconds / 86400, format="jd", scale="tt")


@pytest.mark.parametrize("place", [(0.0, 0.3, 0.0), (0.9, -2.0, 2500.0), (-np.pi / 2, 0.0, 2800.0)])
def test_sites_agree_with_astropy(seconds, place):
    site = EarthLocation.from_geodetic(place[1] * u.rad, place[0] * u.rad, place[2] * u.m)
    expected = site.get_gcrs_posvel(as_time(seconds))[0].xyz.to_value(u.m).T
    miss = np.linalg.norm(astro.geodetic_to_itrs(*place) @ astro.gcrs_to_itrs(seconds) - expected, axis=1)
    print(f"site against astropy: {miss.max():.3f} m at worst")
    assert miss.max() < 0.1


def test_teme_agrees_with_astropy(seconds):
    vectors = np.random.default_rng(1).normal(size=(len(seconds), 3))
    vectors *= astro.EARTH_RADIUS / np.linalg.norm(vectors, axis=1, keepdims=True)
    time = as_time(seconds)
    teme = TEME(CartesianRepresentation(vectors.T * u.m), obstime=time)
    expected = teme.transform_to(GCRS(obstime=time)).cartesian.xyz.to_value(u.m).T
    miss = np.linalg.norm(np.einsum("nij,nj->ni", astro.teme_to_gcrs(seconds), vectors) - expected, axis=1)
    print(f"TEME against astropy: {miss.max():.3f} m at worst")
    assert miss.max() < 0.1


def test_repeated_times_keep_their_order():
    times = [5e8, 1e8, 5e8, -1.3e9]
    alone = [astro.gcrs_to_itrs(time) for time in times]
    np.testing.assert_allclose(astro.gcrs_to_itrs(times), alone, rtol=0, atol=1e-14)
    assert astro.gcrs_to_itrs([]).shape == (0, 3, 3)


def test_past_the_table_warns_once_and_keeps_turning():
    _frames._warn_past_table.cache_clear()
    with pytest.warns(UserWarning, match="upgrade astropy-iers-data") as caught:
        first, second = astro.gcrs_to_itrs(3e9), astro.gcrs_to_itrs(3e9 + 100)
    assert len(caught) == 1
    assert np.arcsin((second @ first.T)[0, 1]) == pytest.approx(100 * astro.EARTH_ROTATION_RATE)


def test_local_axes_follow_the_coordinates():
    place = np.array([-0.6, 2.2, 100.0])
    moves = [astro.geodetic_to_itrs(*(place + step)) for step in ([0, 1e-7, 0], [1e-7, 0, 0], [0, 0, 1])]
    moves -= astro.geodetic_to_itrs(*place)
    expected = moves / np.linalg.norm(moves, axis=1, keepdims=True)
    np.testing.assert_allclose(astro.local_axes(*place[:2]), expected, atol=1e-6)


def test_degrees_are_refused():
    with pytest.raises(ValueError, match="radians"):
        astro.geodetic_to_itrs(52.0, 4.0, 0.0)


def test_orbit_axes():
    axes = astro.orbit_axes([[0, 0, 7e6, 500, 0, 7e3], [7e6, 100, 0, 0, 0, 0], [0, 0, 0, 0, 7e6, 0]])
    np.testing.assert_allclose(axes[0], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], atol=1e-14)
    np.testing.assert_allclose(axes @ axes.swapaxes(1, 2), [np.eye(3)] * 3, atol=1e-14)
