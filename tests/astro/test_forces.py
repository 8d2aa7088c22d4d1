import erfa
import numpy as np
import pytest

from stonesoup_ssa import astro
from stonesoup_ssa.astro import Forces

START = 7.642e8  # near an equinox, so that geostationary orbits are eclipsed
POLE = erfa.c2i06a(2451545.0, START / 86400)
LOW = astro.from_keplerian([6.78e6, 0.005, 0.9, 0.3, 3.0, 4.0])
HIGH = astro.from_keplerian([4.2164e7, 0.001, 0.01, 0.0, 0.0, 2.0])


def sun(elapsed):
    return -erfa.epv00(2451545.0, (START + elapsed) / 86400)[0]["p"] * erfa.DAU


def moon(elapsed):
    return erfa.moon98(2451545.0, (START + elapsed) / 86400)["p"] * erfa.DAU


def tide(body, mu):
    def acceleration(elapsed, position, _):
        place = body(elapsed)
        return mu * (
            (place - position) / np.linalg.norm(place - position) ** 3 - place / np.linalg.norm(place) ** 3
        )

    return acceleration


def drag(_, position, velocity):
    wind = velocity - np.cross(7.292115e-5 * POLE[2], position)
    height = erfa.gc2gd(erfa.WGS84, POLE @ position)[2]
    return -0.5 * 0.02 * astro.atmosphere_density(height) * np.linalg.norm(wind) * wind


def radiation(elapsed, position, _):
    place = astro.sun_position(START + elapsed)
    away = position - place
    pressure = 1361 / erfa.CMPS * erfa.DAU**2 / (away @ away)
    return pressure * astro.sunlit_fraction(position, place) * away / np.linalg.norm(away)


@pytest.mark.parametrize(
    ("choice", "extra", "state", "interval", "max_step"),
    [
        ({"sun": True}, tide(sun, 1.32712440e20), HIGH, 86400, np.inf),
        ({"moon": True}, tide(moon, 4.9028001e12), HIGH, -86400, np.inf),
        ({"drag_area_to_mass": 0.02}, drag, LOW, 12000, 30),
        ({"radiation_area_to_mass": 1.0}, radiation, LOW, -6000, 5),
        ({"radiation_area_to_mass": 1.0}, radiation, HIGH, 40000, 60),
    ],
    ids=["sun", "moon", "drag", "radiation, low", "radiation, high"],
)
def test_each_force_agrees_with_scipy(choice, extra, state, interval, max_step, integrate):
    forces = Forces(**{"degree": 0, "sun": False, "moon": False, **choice})
    expected = integrate(state, interval, extra, max_step=max_step)
    effect = np.linalg.norm((expected - astro.propagate_kepler(state, interval))[::2])
    miss = np.linalg.norm((astro.propagate_numerical(state, START, START + interval, forces) - expected)[::2])
    print(f"{choice}: {miss:.3f} m out of an effect of {effect:.0f} m")
    assert miss < 2e-4 * effect


def test_density_follows_the_published_scale_heights():
    base, density, scale = np.array([[0, 1.225, 7.249], [150, 2.07e-9, 22.523], [700, 3.614e-14, 88.667]]).T
    np.testing.assert_allclose(
        astro.atmosphere_density(1e3 * (base + 20)), density * np.exp(-20 / scale), 2e-3
    )
    assert (np.diff(astro.atmosphere_density(np.arange(0, 2e6, 500))) < 0).all()
    np.testing.assert_array_equal(astro.atmosphere_density([-5e6, np.nan]), [1.225, np.nan])


@pytest.mark.parametrize(
    "choice",
    [
        {"degree": 9},
        {"degree": 2.5},
        {"order": -1},
        {"sun": "no"},
        {"drag_area_to_mass": -1.0},
        {"radiation_area_to_mass": np.nan},
    ],
)
def test_bad_choices_are_named(choice):
    with pytest.raises(ValueError, match=f"{next(iter(choice))} must be"):
        Forces(**choice)


def test_order_follows_a_lower_degree():
    assert Forces(degree=2) == Forces(degree=2, order=2)
