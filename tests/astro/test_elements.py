import numpy as np
import pytest

from stonesoup_ssa import astro


def random_elements(eccentricity, count=500):
    rng = np.random.default_rng(0)
    limit = np.pi if eccentricity < 1 else 0.95 * np.arccos(-1 / eccentricity)
    elements = rng.uniform([7e6, 0, 0, 0, 0, -limit], [4e7, 0, np.pi, 6.28, 6.28, limit], (count, 6))
    elements[:, 0] /= 1 - eccentricity
    elements[:, 1] = eccentricity
    return elements


def assert_same_states(actual, expected, tolerance):
    for part in (slice(0, 6, 2), slice(1, 6, 2)):
        miss = np.linalg.norm((actual - expected)[..., part], axis=-1)
        assert (miss < tolerance * np.linalg.norm(expected[..., part], axis=-1)).all()


def test_published_elements():
    """Example 2-5 of Vallado, Fundamentals of Astrodynamics and Applications."""
    elements = astro.to_keplerian([6524834, 4901.327, 6862875, 5533.756, 6448296, -1976.341])
    np.testing.assert_allclose(elements[:2], [36127343, 0.832853], rtol=1e-6)
    np.testing.assert_allclose(np.degrees(elements[2:]), [87.870, 227.898, 53.38, 92.335], atol=0.006)


@pytest.mark.parametrize("eccentricity", [0, 1e-9, 0.3, 0.99, 1 - 1e-10, 1 + 1e-10, 5])
@pytest.mark.parametrize("inclination", [None, 0, np.pi])
def test_keplerian_round_trip(eccentricity, inclination):
    elements = random_elements(eccentricity)
    if inclination is not None:
        elements[:, 2] = inclination
    states = astro.from_keplerian(elements)
    assert_same_states(astro.from_keplerian(astro.to_keplerian(states)), states, 1e-10)


def test_exact_parabola_round_trip():
    state = np.array([1.0, 0, 0, 2, 0, 0])
    assert_same_states(astro.from_keplerian(astro.to_keplerian(state, 2.0), 2.0), state, 1e-14)


@pytest.mark.parametrize("eccentricity", [0, 0.01, 0.7, 0.99])
def test_equinoctial_elements_meet_their_definition(eccentricity):
    keplerian = random_elements(eccentricity)
    a, e, inclination, node, perigee, true = keplerian.T
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(true / 2))
    longitude = (node + perigee + eccentric - e * np.sin(eccentric)) % (2 * np.pi)
    shape, tilt = e * np.exp(1j * (node + perigee)), np.tan(inclination / 2) * np.exp(1j * node)
    motion = np.sqrt(astro.MU_EARTH / a**3)
    expected = np.column_stack([motion, shape.imag, shape.real, tilt.imag, tilt.real, longitude])
    states = astro.from_keplerian(keplerian)
    np.testing.assert_allclose(astro.to_equinoctial(states), expected, rtol=1e-9, atol=1e-14)
    assert_same_states(astro.from_equinoctial(expected), states, 1e-10)


@pytest.mark.parametrize("eccentricity", [0, 0.2, 0.8])
def test_equinoctial_jacobian(eccentricity, differences):
    elements = astro.to_equinoctial(astro.from_keplerian(random_elements(eccentricity, 10)))
    for point, matrix in zip(elements, astro.equinoctial_jacobian(elements), strict=True):
        expected = differences(astro.from_equinoctial, point, [1e-5 * point[0]] + [3e-5] * 5)
        for column in range(6):
            assert_same_states(matrix[:, column], expected[:, column], 1e-6)


def test_what_has_no_elements_gives_nan():
    assert np.isnan(astro.to_equinoctial([[7e6, 0, 0, 12e3, 0, 0], [np.nan] * 6])).all()
    assert np.isnan(astro.from_equinoctial([[-1e-3, 0, 0, 0, 0, 0], [1e-3, 0.8, 0.8, 0, 0, 0]])).all()
    assert np.isnan(astro.from_keplerian([[7e6, 2, 0, 0, 0, 0], [-7e6, 2, 0, 0, 0, 3]])).all()


def test_shapes():
    elements = random_elements(0.1, 6)
    stacked = astro.from_keplerian(elements.reshape(2, 3, 6))
    np.testing.assert_array_equal(stacked, astro.from_keplerian(elements).reshape(2, 3, 6))
    with pytest.raises(ValueError, match="transpose"):
        astro.to_equinoctial(np.ones((6, 1)))
