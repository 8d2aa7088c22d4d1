import os
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import erfa
import numpy as np
import pymsis
import pytest

from stonesoup_ssa.astro import (
    DAY,
    EARTH_RADIUS,
    POSITION,
    SpaceWeather,
    from_keplerian,
    gcrs_to_itrs,
    propagate_kepler,
    thermosphere_density,
    to_seconds,
    to_seconds_array,
)
from stonesoup_ssa.astro._thermosphere import TOP, density_at, density_table

NOON = to_seconds(datetime(2015, 6, 1, 12))
# The deepest minimum, the two highest maxima, an ordinary day, and a great storm.
DATES = "2008-12-01", "1957-12-25", "2002-01-10", "2015-06-01", "2024-05-11"
# Perigee and apogee heights in km, and the inclination in degrees.
ORBITS = (
    (200, 220, 65),
    (415, 420, 51.6),
    (550, 550, 0.1),
    (820, 830, 98.7),
    (1336, 1340, 66),
    (250, 2000, 28),
)


def along_an_orbit(date, orbit, hours, seed=0):
    """Our density and that of direct calls, every minute for some ``hours`` from 02:00."""
    perigee, apogee, inclination = orbit
    axis = EARTH_RADIUS + 500 * (perigee + apogee)
    angles = np.random.default_rng([seed, perigee]).uniform(0, 2 * np.pi, 3)
    state = from_keplerian([axis, 500 * (apogee - perigee) / axis, np.radians(inclination), *angles])
    times = np.datetime64(f"{date}T02:00") + np.arange(60 * hours).astype("timedelta64[m]")
    seconds = to_seconds_array(times)
    positions = propagate_kepler(np.tile(state, (len(times), 1)), seconds - seconds[0])[:, POSITION]
    fixed = np.einsum("nij,nj->ni", gcrs_to_itrs(seconds), positions)
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, fixed)
    flux, mean, ap = SpaceWeather().indices(seconds).T
    place = np.degrees(longitude), np.degrees(latitude), height / 1e3
    direct = pymsis.calculate(times, *place, flux, mean, np.tile(ap[:, None], 7), version=0)[:, 0]
    return thermosphere_density(positions, seconds), direct.astype(float)


@pytest.mark.parametrize("date", DATES)
def test_the_table_follows_the_model_along_orbits_without_bias(date):
    for orbit in ORBITS:
        ours, direct = along_an_orbit(date, orbit, 20)
        assert np.sqrt(np.mean((ours / direct - 1) ** 2)) < (0.035 if date == DATES[-1] else 0.02)
        assert ours.sum() == pytest.approx(direct.sum(), rel=0.012, abs=0)


def test_the_blend_about_midnight_keeps_the_total_drag():
    ours, direct = along_an_orbit("2024-05-09", ORBITS[1], 92)  # Ap goes from 5 to 271 and back to 52.
    assert ours.sum() == pytest.approx(direct.sum(), rel=0.005, abs=0)


def test_the_density_agrees_with_satkit(tmp_path):
    os.environ["SATKIT_OFFLINE"] = "1"
    satkit = pytest.importorskip("satkit")
    path = tmp_path / "steady.csv"  # These are the indices that satkit uses when it has no others.
    rows = "".join(f"2020-03-0{day},4,150,OBS,150\n" for day in range(3, 8))
    path.write_text("DATE,AP_AVG,F10.7_OBS,F10.7_DATA_TYPE,F10.7_OBS_CENTER81\n" + rows)
    rng = np.random.default_rng(1)
    latitude, longitude = np.arcsin(rng.uniform(-1, 1, 300)), rng.uniform(-np.pi, np.pi, 300)
    height = rng.uniform(150e3, 1500e3, 300)
    times = [datetime(2020, 3, 5, *clock) for clock in rng.integers((2, 0), (22, 60), (300, 2)).tolist()]
    theirs = [
        satkit.nrlmsise00(
            up / 1e3,
            latitude_deg=north,
            longitude_deg=east,
            time=satkit.time(*time.timetuple()[:6]),
            use_spaceweather=False,
        )[0]
        for up, north, east, time in zip(height, *np.degrees([latitude, longitude]), times, strict=True)
    ]
    seconds = to_seconds_array(times)
    fixed = erfa.gd2gc(erfa.WGS84, longitude, latitude, height)
    positions = np.einsum("nji,nj->ni", gcrs_to_itrs(seconds), fixed)
    errors = thermosphere_density(positions, seconds, SpaceWeather.from_file(path)) / theirs - 1
    assert abs(errors.mean()) < 0.003
    assert errors.std() < 0.012


@pytest.fixture(scope="module")
def at():
    """The density and gradient at a time, and a geodetic longitude, latitude and height."""
    table = density_table(np.array([NOON - DAY]), np.array([NOON + DAY]))
    return lambda seconds, *place: density_at(table, seconds, *erfa.gd2gc(erfa.WGS84, *place))


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ((NOON, 1, 0.5, 4e5), (NOON + DAY, 1, 0.5, 4e5)),
        ((NOON, -4, 0.5, 4e5), (NOON, 4, 0.5, 4e5)),
        ((NOON, 1, -3.2, 4e5), (NOON, 1, 3.2, 4e5)),  # over both poles
        ((NOON, 1, 0.5, 75e3), (NOON, 1, 0.5, 90e3)),
        ((NOON, 1, 0.5, 4e5), (NOON, 1, 0.5, 5e5)),
    ],
)
def test_the_density_is_continuous(at, first, last):
    logs = np.log([at(*point)[0] for point in np.linspace(first, last, 3001)])
    assert 0 < np.abs(np.diff(logs)).max() < 0.002


def test_the_air_fades_to_nothing_at_the_top(at):
    for latitude in 0.0, 0.8, np.pi / 2:
        assert 0 < at(NOON, 0, latitude, TOP - 10)[0] < 1e-3 * at(NOON, 0, latitude, TOP - 2e5)[0]
        assert at(NOON, 0, latitude, TOP + 10) == (0, 0)


def test_the_gradient_agrees_with_differences(at):
    for height in 50e3, 101e3, 210e3, 400e3, 777e3, 1500e3:
        low, high = (at(NOON, 2, -0.7, height + step)[0] for step in (-1, 1))
        assert at(NOON, 2, -0.7, height)[1] == pytest.approx(np.log(high / low) / 2, rel=1e-3)


def test_a_table_holds_only_the_days_needed_and_gives_the_same_whatever_else_it_holds():
    starts = np.array([NOON, to_seconds(datetime(2002, 1, 10, 12))])
    alone, both = density_table(starts[:1], starts[:1] + 600), density_table(starts, starts - 600)
    assert len(both[0]) == 2 * len(alone[0])
    assert density_at(alone, NOON, 7e6, 0.0, 1e5) == density_at(both, NOON, 7e6, 0.0, 1e5)
    for outside in -9e9, 2e8, 9e9:
        assert 0 < density_at(both, outside, 7e6, 0.0, 1e5)[0] < 1e-11
    assert density_at(density_table(starts[:0], starts[:0]), NOON, 7e6, 0.0, 0.0) == (0, 0)


def test_threads_that_build_different_days_get_what_one_thread_gets():
    from stonesoup_ssa.astro._thermosphere import _day

    days = [(100 * k, 80.0 + 50 * k, 90.0 + 40 * k, 5.0 * k) for k in range(3)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda day: _day.__wrapped__(*day), days))
    for day, values in zip(days, together, strict=True):
        np.testing.assert_array_equal(values, _day.__wrapped__(*day))


@pytest.mark.parametrize("indices", ["400,150,OBS,150", "0,50,OBS,400", "400,400,OBS,50"])
def test_indices_beyond_the_record_still_give_air_that_thins_with_height(tmp_path, indices):
    path = tmp_path / "extreme.csv"
    path.write_text(f"DATE,AP_AVG,F10.7_OBS,F10.7_DATA_TYPE,F10.7_OBS_CENTER81\n2015-06-01,{indices}")
    radii = EARTH_RADIUS + np.arange(150e3, 2400e3, 50e3)
    positions = np.vstack([np.eye(3), -np.eye(3)])[:, None] * radii[:, None]
    density = thermosphere_density(positions, NOON, SpaceWeather.from_file(path))
    assert (np.diff(density) < 0).all() and density.min() > 0 and density.max() < 1e-7


def test_shapes_and_bad_input():
    positions = [[[7e6, 0, 0], [4e7, 0, 0]], [[np.nan, 0, 0], [0, 0, 0]]]
    (low, high), (unknown, centre) = thermosphere_density(positions, NOON)
    assert 0 < low < 1e-12 and high == 0 and np.isnan(unknown) and 0 < centre < np.inf
    assert thermosphere_density(np.zeros((0, 3)), NOON).shape == (0,)
    with pytest.raises(ValueError, match="positions must have shape"):
        thermosphere_density(np.zeros(6), NOON)
    with pytest.raises(ValueError, match="three centuries"):
        thermosphere_density([7e6, 0, 0], 1e12)
    with pytest.raises(TypeError, match="from_file"):
        thermosphere_density([7e6, 0, 0], NOON, "SW-All.csv")
