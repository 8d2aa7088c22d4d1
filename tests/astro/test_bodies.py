import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import get_body_barycentric, get_body_barycentric_posvel
from astropy.time import Time

from stonesoup_ssa import astro
from stonesoup_ssa.astro._constants import ASTRONOMICAL_UNIT
from stonesoup_ssa.astro._table import STEP, Table


def test_bodies_agree_with_astropy():
    seconds = np.append(np.random.default_rng(0).uniform(-1.3e9, 1e9, 100), [0.0, 32 * STEP, -1e-9])
    time = Time(2451545.0, seconds / 86400, format="jd", scale="tdb")
    earth, velocity = get_body_barycentric_posvel("earth", time)
    for name, function, limit in [("sun", astro.sun_position, 2.0), ("moon", astro.moon_position, 50.0)]:
        expected = (get_body_barycentric(name, time) - earth).xyz.to_value(u.m).T
        miss = np.linalg.norm(function(seconds) - expected, axis=1).max()
        print(f"{name} against astropy: {miss:.1f} m at worst")
        assert miss < limit
    np.testing.assert_allclose(
        astro.earth_velocity(seconds), velocity.xyz.to_value("m/s").T, rtol=0, atol=1e-3
    )


def test_table_covers_spans_and_skips_gaps():
    start, end = np.array([8e8, -5e8, 8.01e8]), np.array([8.02e8, -5.01e8, 8.01e8])
    table, shifts = Table(lambda seconds: seconds[:, None]).covering(start, end)
    assert len(table) < 300
    times = np.linspace(start, end, 500)
    found = table[(times // STEP).astype(int) + shifts, :, 0]
    assert ((found[..., 0] <= times) & (times < found[..., 1])).all()


@pytest.mark.parametrize("seconds", [np.nan, 1.7e12])
def test_impossible_times_are_refused(seconds):
    with pytest.raises(ValueError, match="to_seconds"):
        astro.sun_position([seconds])


@pytest.mark.parametrize("behind", [-7e6, 3e6, 4.2e7, 2e9])
def test_shadow_agrees_with_ray_tracing(behind):
    sun = np.array([ASTRONOMICAL_UNIT, 0, 0])
    y, z = (grid.ravel() for grid in np.mgrid[-1:1:200j, -1:1:200j])
    disc = sun + 6.957e8 * np.column_stack([0 * y, y, z])[y * y + z * z < 1]
    offsets = np.append(astro.EARTH_RADIUS + np.linspace(-1.5, 1.5, 13) * behind * 0.00465, 0.0)
    points = np.column_stack([np.full(14, -behind), offsets, np.zeros(14)])
    expected = []
    for point in points:
        rays = (disc - point) / np.linalg.norm(disc - point, axis=1, keepdims=True)
        clear = np.linalg.norm(np.cross(rays, point), axis=1) > astro.EARTH_RADIUS
        expected.append(np.mean(clear | (rays @ point > 0)))
    np.testing.assert_allclose(astro.sunlit_fraction(points, sun), expected, atol=4e-3)
