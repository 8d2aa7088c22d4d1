from datetime import datetime

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy import stats
from stonesoup.types.groundtruth import GroundTruthState

from stonesoup_ssa import sensors as s
from stonesoup_ssa.astro import ARCSEC
from stonesoup_ssa.models import DetectionProbability, Site, stack_vectors

TIME = datetime(2022, 1, 23, 4)
SITE = Site("roof", 32.9, -105.5, angle_sigma_arcsec=2, range_sigma_m=30)
SKY = [(-np.pi, np.pi), (-np.pi / 2, np.pi / 2)]
LOW = s.RectangularFieldOfView(80, 50, s.GroundPointing(350, 15), roll_deg=20)
SKYLINE = s.HorizonMask([5, 25, 0], [0, 20, 200])
FAST = 30 * ARCSEC
CASES = {
    "sky": (s.Telescope, {"site": SITE, "horizon_mask": 0.3}, SKY),
    "pole": (
        s.Telescope,
        {"site": SITE, "field_of_view": s.CircularFieldOfView(45, s.StarPointing(0, 85))},
        SKY,
    ),
    "rates": (
        s.Telescope,
        {
            "site": SITE,
            "rates": True,
            "horizon_mask": None,
            "field_of_view": s.CircularFieldOfView(30, s.StarPointing(0, 30)),
        },
        [(-0.7, 0.7), (0, 1.1), (-2 * FAST, 2 * FAST), (-1.5 * FAST, 1.5 * FAST)],
    ),
    "radar": (
        s.Radar,
        {
            "site": SITE,
            "range_rate": True,
            "min_range_m": 5e5,
            "max_range_m": 2e6,
            "field_of_view": LOW,
            "horizon_mask": SKYLINE,
        },
        [(0, 3e6), (-1.2, 1), (0, 1), (-9e3, 9e3)],
    ),
    "limb": (s.Camera, {"position": [7e6, 1e6, 2e6], "horizon_mask": s.EarthLimb()}, SKY),
    "round": (s.Camera, {"position": [0, 0, 0], "field_of_view": s.CircularFieldOfView(70)}, SKY),
    "ground": (s.Camera, {"position": [0, 0, 0], "field_of_view": LOW, "horizon_mask": s.GroundPlane()}, SKY),
}


@pytest.mark.parametrize("case", CASES)
def test_clutter_is_poisson_with_the_stated_density(case):
    kind, settings, box = CASES[case]
    sensor = kind(clutter_rate=25, seed=1, **settings)
    scans = [sensor.measure(set(), timestamp=TIME) for _ in range(300)]
    counts = np.array([len(scan) for scan in scans])
    assert abs(counts.mean() - 25) < 4 * np.sqrt(25 / 300)
    assert 1e-4 < stats.chi2.cdf(299 * counts.var(ddof=1) / 25, 299) < 1 - 1e-4
    drawn = stack_vectors([each for scan in scans for each in scan])
    assert sensor.clutter_densities(drawn, TIME).all()

    low, high = np.transpose(box)
    points = low + (high - low) * stats.qmc.Sobol(len(box), seed=0).random_base2(18)
    weights = sensor.clutter_densities(points, TIME) * np.prod(high - low) / len(points)
    assert weights.sum() == pytest.approx(25, rel=0.005)
    bins = 12 if len(box) == 2 else 4
    expected = 300 * np.histogramdd(points, bins, box, weights=weights)[0]
    cells = expected > 10
    misfit = ((np.histogramdd(drawn, bins, box)[0] - expected)[cells] ** 2 / expected[cells]).sum()
    assert stats.chi2.sf(misfit, cells.sum()) > 1e-4


def test_clutter_is_even_on_the_sky_and_in_a_cameras_angles():
    scan = s.Radar(SITE, clutter_rate=3000, max_range_m=1e6, seed=2).measure((), timestamp=TIME)
    distance, azimuth, elevation = stack_vectors(list(scan)).T
    camera = s.Camera(position=[0, 0, 0], field_of_view=s.RectangularFieldOfView(90, 150), clutter_rate=3000)
    across, up = np.degrees(stack_vectors(list(camera.measure((), timestamp=TIME, random_state=3)))).T
    for values in (
        distance / 1e6,
        azimuth / (2 * np.pi) + 0.5,
        np.sin(elevation),
        across / 90 + 0.5,
        up / 150 + 0.5,
    ):
        assert stats.kstest(values, "uniform").pvalue > 1e-3
    outside = [[2.0, 0.0]]
    assert camera.clutter_densities(outside, TIME) == 0
    assert camera.clutter_densities(outside, TIME, bounded=False) == pytest.approx(
        3000 / np.radians(90) / np.radians(150)
    )


def test_a_field_below_the_horizon_has_no_clutter():
    sensor = s.Telescope(
        SITE, field_of_view=s.CircularFieldOfView(2, s.StarPointing(0, -80)), clutter_rate=99
    )
    assert not sensor.measure((), timestamp=TIME)
    assert sensor.clutter_densities([[0, np.radians(-80)]], TIME) == 0


def towards(sensor, declination_deg, **kwargs):
    state, angle = np.zeros(6), np.radians(declination_deg)
    state[::2] = sensor.position_at(TIME) + 4e7 * np.array([np.cos(angle), 0, np.sin(angle)])
    return GroundTruthState(state, TIME, **kwargs)


@pytest.mark.parametrize("declination_deg", [10, 89, 90 - 1 / 3600])
def test_noise_is_round_on_the_sky(declination_deg):
    sensor = s.Telescope(SITE, horizon_mask=None, seed=4)
    scan = list(sensor.measure([towards(sensor, declination_deg) for _ in range(2000)]))
    ra, dec = stack_vectors(scan).T
    apart = SkyCoord(ra, dec, unit="rad").separation(SkyCoord(0, declination_deg, unit="deg")).arcsec
    assert stats.kstest(apart / 2, "rayleigh").pvalue > 1e-3
    variances = np.array([np.diag(each.measurement_model.covar()) for each in scan]) / (2 * ARCSEC) ** 2
    np.testing.assert_allclose(variances.T, [np.cos(dec) ** -2, np.ones(2000)])


@pytest.mark.parametrize(
    "sensor",
    [
        s.Telescope(SITE, rates=True, horizon_mask=None, seed=5),
        s.Radar(SITE, range_rate=True, horizon_mask=None, seed=5),
        s.Camera(position=[0, 0, 0], noise_covar=[[4e-6, 3e-6], [3e-6, 9e-6]], seed=5),
    ],
)
def test_each_detections_model_describes_its_error(sensor):
    truth = towards(sensor, 70)
    scan = list(sensor.measure([truth] * 1500))
    errors = stack_vectors(scan) - scan[0].measurement_model.function(truth).astype(float).T
    roots = np.linalg.cholesky([each.measurement_model.covar() for each in scan])
    white = np.linalg.solve(roots, errors[..., None])[..., 0]
    np.testing.assert_allclose(white.T @ white / 1500, np.eye(sensor.ndim_meas), atol=0.15)


def test_a_noisy_clock_smears_along_the_track():
    sensor = s.Radar(
        Site("a", 0, 0, range_sigma_m=1, time_sigma_s=0.1), range_rate=True, horizon_mask=None, seed=6
    )
    values = stack_vectors(list(sensor.measure([GroundTruthState([0, 0, 0, 0, 4e7, 3000], TIME)] * 1500)))
    assert values[:, 0].std() == pytest.approx(0.1 * values[:, 3].mean(), rel=0.08)


class ByArea(DetectionProbability):
    def __call__(self, states, timestamp, sensor):
        return np.full(len(states), 0.5)

    def for_truths(self, states, timestamp, sensor, metadata):
        return [each["area"] for each in metadata]


def test_only_the_simulation_sees_metadata():
    sensor = s.Telescope(SITE, detection_probability=0.8 * ByArea(), seed=7)
    truths = [towards(sensor, dec, metadata={"area": area}) for dec, area in [(-80, 1), (80, 0.25), (85, 1)]]
    found = [each.groundtruth_path for each in sensor.measure(truths * 1000)]
    assert [found.count(truth) / 1000 for truth in truths] == pytest.approx([0, 0.2, 0.8], abs=0.05)
    np.testing.assert_allclose(sensor.detection_probabilities(stack_vectors(truths), TIME), [0, 0.4, 0.4])
