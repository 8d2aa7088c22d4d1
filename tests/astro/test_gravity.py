import erfa
import numpy as np
import pytest
import satkit

from stonesoup_ssa import astro

START = 7.6e8


@pytest.mark.parametrize(("degree", "order"), [(2, 1), (2, 2), (4, 4), (6, 3), (8, 8)])
def test_acceleration_agrees_with_satkit(degree, order):
    points = np.append(np.random.default_rng(0).normal(size=(30, 3)), [[0, 0, 1]], axis=0)
    points *= 6.6e6 / np.linalg.norm(points, axis=1, keepdims=True)
    rotation, states = astro.gcrs_to_itrs(START), np.zeros((31, 6))
    states[:, ::2] = points @ rotation
    forces, instant = astro.Forces(degree, order, sun=False, moon=False), 2.0**-10
    after, before = (astro.propagate_numerical(states, START, START + t, forces) for t in (instant, -instant))
    actual = (after - before)[:, 1::2] / (2 * instant) @ rotation.T
    expected = np.array(
        [satkit.gravity(p, model=satkit.gravmodel.egm96, degree=degree, order=order) for p in points]
    )
    expected -= (astro.MU_EARTH - 3.986004415e14) * points / 6.6e6**3  # EGM96 has its own central term
    np.testing.assert_allclose(actual, expected, rtol=0, atol=2e-10)


def test_field_turns_with_the_earth(integrate):
    """Half a day, across rows of the orientation table."""

    def field(elapsed, position, _):
        rotation = astro.gcrs_to_itrs(START + elapsed)
        pull = satkit.gravity(rotation @ position, model=satkit.gravmodel.egm96, degree=8)
        return pull @ rotation + 3.986004415e14 * position / np.linalg.norm(position) ** 3

    state = astro.from_keplerian([7e6, 0.01, 1.0, 2.0, 3.0, 4.0])
    for interval in (43200, -43200):
        actual = astro.propagate_numerical(state, START, START + interval, astro.Forces(8, 8, False, False))
        miss = np.linalg.norm((actual - integrate(state, interval, field))[::2])
        print(f"half a day of the 8 x 8 field against satkit's: {miss:.3f} m")
        assert miss < 0.1


def test_zonal_field_keeps_angular_momentum_about_the_pole_of_date():
    state = astro.from_keplerian([7e6, 0.01, 1.0, 2.0, 3.0, 4.0])
    end = astro.propagate_numerical(state, START, START + 6000, astro.Forces(8, 0, False, False))
    change = np.cross(end[::2], end[1::2]) - np.cross(state[::2], state[1::2])
    assert abs(change @ erfa.c2i06a(2451545.0, START / 86400)[2]) < 1e-6 * np.linalg.norm(change)
