from datetime import datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS, CartesianRepresentation, EarthLocation, SkyCoord
from astropy.time import Time
from scipy.spatial.transform import Rotation
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearing
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.types.state import State

from stonesoup_ssa import sensors as s
from stonesoup_ssa.astro import EARTH_RADIUS
from stonesoup_ssa.models import KeplerTransitionModel, Site

START = datetime(2022, 1, 23, 4)
LATER = START + timedelta(hours=5)
SITE = Site("roof", 32.9, -105.5, 2225)
PLACE = EarthLocation.from_geodetic(-105.5, 32.9, 2225)
RANDOM = np.random.default_rng(0).random((2, 2000))


def at_rest(positions):
    states = np.zeros((len(positions), 6))
    states[:, ::2] = positions
    return states


def above_site(azimuth_deg, elevation_deg, time, distance=2e6):
    """States at given look angles, by astropy."""
    look = SkyCoord(-azimuth_deg * u.deg + 180 * u.deg, elevation_deg * u.deg).cartesian.xyz.value.T
    fixed = Rotation.from_euler("ZY", [-105.5, 90 - 32.9], degrees=True).apply(look) * distance
    point = CartesianRepresentation(fixed.T * u.m) + PLACE.get_itrs().cartesian
    inertial = ITRS(point, obstime=Time(time)).transform_to(GCRS(obstime=Time(time)))
    return at_rest(inertial.cartesian.xyz.to_value(u.m).T)


def agree(sensor, states, time, expected):
    assert 50 < expected.sum() < len(expected) - 50
    np.testing.assert_array_equal(sensor.detection_probabilities(states, time), expected)


def test_the_platform_turns_with_the_earth():
    platform = s.SitePlatform(SITE, [s.Telescope(SITE)])
    for time in START, LATER:
        platform.move(time)
        position, velocity = PLACE.get_gcrs_posvel(Time(time))
        np.testing.assert_allclose(platform.sensors[0].position.ravel(), position.xyz.value, atol=0.1)
        np.testing.assert_allclose(platform.velocity.ravel(), velocity.xyz.value, atol=0.01)
    assert [state.timestamp for state in platform.states] == [START, LATER]


@pytest.mark.parametrize("kind", [s.Telescope, s.Radar, s.Camera])
@pytest.mark.parametrize("time", [START, LATER])
def test_a_field_fixed_to_the_ground_under_a_skyline(kind, time):
    settings = {
        "field_of_view": s.RectangularFieldOfView(60, 30, s.GroundPointing(10, 20)),
        "horizon_mask": s.HorizonMask([10, 30], [330, 30]),
    }
    sensor = s.Camera(**settings).platform(SITE).sensors[0] if kind is s.Camera else kind(SITE, **settings)
    azimuth, elevation = RANDOM[0] * 100 - 40, RANDOM[1] * 50
    centre = SkyCoord(10 * u.deg, 20 * u.deg)
    across, up = centre.spherical_offsets_to(SkyCoord(azimuth * u.deg, elevation * u.deg))
    skyline = np.where(azimuth < 30, 20 + azimuth / 3, 30 - (azimuth - 30) / 15)
    expected = (abs(across.deg) < 30) & (abs(up.deg) < 15) & (elevation > skyline)
    agree(sensor, above_site(azimuth, elevation, time), time, expected)


@pytest.mark.parametrize("kind", [s.Telescope, s.Radar])
def test_a_field_fixed_to_the_stars_across_zero_right_ascension(kind):
    sensor = kind(SITE, field_of_view=s.CircularFieldOfView(5, s.StarPointing(359, 80)))
    sky = SkyCoord((RANDOM[0] * 100 - 50) * u.deg, (RANDOM[1] * 20 + 70) * u.deg)
    for time in START, LATER:
        positions = PLACE.get_gcrs_posvel(Time(time))[0].xyz.value + 4e7 * sky.cartesian.xyz.value.T
        agree(sensor, at_rest(positions), time, sky.separation(SkyCoord(359 * u.deg, 80 * u.deg)).deg < 5)


def test_a_radars_limits():
    azimuth, elevation, distance = RANDOM[0] * 360, RANDOM[1] * 90 - 20, np.linspace(1e5, 4e6, 2000)
    radar = s.Radar(SITE, horizon_mask=np.radians(10), min_range_m=5e5, max_range_m=3e6)
    expected = (elevation > 10) & (distance > 5e5) & (distance < 3e6)
    agree(radar, above_site(azimuth, elevation, START, distance[:, None]), START, expected)


@pytest.mark.parametrize("kind", [s.Telescope, s.Radar])
def test_a_narrow_field_follows_its_object_alone(kind):
    times = [START + timedelta(minutes=7 * step) for step in range(6)]
    rows = [[7e6, 0.01, 1, 2, 3, anomaly] for anomaly in (0, 1e-3)]
    first, second = s.OrbitalTruth.from_elements(rows, times).paths()
    for pointing in s.ObjectPointing(first), s.ObjectPointing(first[2], KeplerTransitionModel()):
        sensor = kind(SITE, field_of_view=s.CircularFieldOfView(1e-4, pointing), horizon_mask=None)
        for time in times:
            assert [each.groundtruth_path for each in sensor.measure({first, second}, timestamp=time)] == [
                first
            ]


def test_an_aimed_camera_has_no_third_rotation():
    field = s.RectangularFieldOfView(20, 20, s.ObjectPointing([0, 0, 1000]))
    model = s.Camera(position=[3000, 4000, 13000], field_of_view=field).measurement_model_at(START)
    np.testing.assert_allclose(model.euler_angles, [np.arctan2(-4, -3), np.arccos(-12 / 13), 0], atol=1e-12)


def test_roll_and_euler_angles_turn_the_field_with_the_camera():
    field = s.RectangularFieldOfView(40, 10, roll_deg=30)
    camera = s.Camera(position=[1, 2, 3], euler_angles=[0.3, 1.1, 0.2], field_of_view=field)
    azimuth, elevation = RANDOM - 0.5
    local = [np.sin(elevation), np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth)]
    positions = Rotation.from_euler("ZYZ", [0.3, 1.1, 0.2 + np.pi / 6]).apply(np.transpose(local))
    states = at_rest(positions + np.array([1, 2, 3]))
    np.testing.assert_allclose(camera.measurement_model.angles(states).T, [azimuth, elevation], atol=1e-12)
    agree(camera, states, START, (abs(azimuth) < np.radians(20)) & (abs(elevation) < np.radians(5)))


def test_a_camera_rides_a_moving_platform_and_remembers_where_it_was():
    camera = s.Camera(rotation_offset=[0.1, 0.2, 0.3], ndim_state=3, mapping=(0, 1, 2))
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0)] * 3)
    platform = camera.platform(State([0, 3, 0, 4, 0, 1], START), motion)
    target = State([500, 900, 70], START + timedelta(seconds=10))
    platform.move(target.timestamp)
    stock = CartesianToElevationBearing(
        3, (0, 1, 2), np.eye(2), translation_offset=camera.position, rotation_offset=camera.orientation
    )
    elevation, bearing = stock.function(target).astype(float).ravel()
    platform.move(LATER)
    (detection,) = camera.measure({target}, noise=False)
    np.testing.assert_allclose(detection.state_vector.astype(float).ravel(), [bearing, -elevation])
    np.testing.assert_allclose(detection.measurement_model.position, [30, 40, 10])


def test_the_limb_and_the_ground_plane():
    positions = np.random.default_rng(1).normal(0, 1e7, (2000, 3))
    place = np.array([5e6, 0, 6e6])
    lines = (positions - place) / np.linalg.norm(positions - place, axis=1, keepdims=True)
    nearest = place + np.maximum(-lines @ place, 0)[:, None] * lines
    limb = s.Camera(position=place, horizon_mask=s.EarthLimb(1e5))
    agree(limb, at_rest(positions), START, np.linalg.norm(nearest, axis=1) > EARTH_RADIUS + 1e5)
    agree(
        s.Camera(position=place, horizon_mask=s.GroundPlane()), at_rest(positions), START, positions[:, 2] > 0
    )
