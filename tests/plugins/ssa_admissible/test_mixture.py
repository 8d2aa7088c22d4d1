import numpy as np
import pytest
from scipy.stats import norm
from stonesoup.types.detection import Detection

from ssa_admissible import (
    AdmissibleRegion,
    AdmissibleRegionBirth,
    uniform_sigma,
)
from ssa_admissible._attributables import Attributables
from stonesoup_ssa.models import AzimuthElevation, RightAscensionDeclination

FIGURE_5_4 = [
    *(0.3467341, 0.2902619, 0.2465658, 0.2000502, 0.1531422, 0.1224991, 0.1025690, 0.0884449),
    *(0.0778498, 0.0695800, 0.0629317, 0.0574633, 0.0528821, 0.0489859, 0.0456302),
]


def test_the_published_library():
    np.testing.assert_allclose(
        [uniform_sigma(count) for count in range(1, 16)], FIGURE_5_4, atol=2e-7, rtol=0
    )


def test_a_large_library_minimises_the_integral():
    x, means = np.arange(-0.2, 1.2, 1e-4) + 5e-5, np.arange(1, 81) / 81
    costs = [
        (
            (norm.pdf(x[:, None], means, scale * uniform_sigma(80)).mean(axis=1) - (abs(x - 0.5) < 0.5)) ** 2
        ).sum()
        for scale in (0.99, 1, 1.01)
    ]
    assert np.argmin(costs) == 1


@pytest.mark.parametrize(("sigmas", "counts"), [((1e6, 950), (32, 255)), ((2.75e6, 1200), (12, 80))])
def test_the_published_counts(example, sigmas, counts):
    mixture = AdmissibleRegion.from_detection(example).mixture(*sigmas)
    assert (len(set(mixture.centres[:, 0])), len(mixture.weights)) == counts
    assert (mixture.sigmas < sigmas).all()


@pytest.mark.parametrize("sigmas", [(4e5, 200), (1e5, 300)])
@pytest.mark.parametrize("limits", [(), (2e7, 6e7, 0.8)])
def test_a_fine_mixture_is_uniform_over_its_region(example, limits, sigmas):
    region = AdmissibleRegion.from_detection(example, *limits)
    mixture = region.mixture(*sigmas)
    ranges, rates = np.linspace(-2e6, 5e7, 300), np.linspace(-12e3, 12e3, 300)
    by_range, by_rate = (
        norm.pdf(axis[:, None], mixture.centres[:, i], mixture.sigmas[:, i]) * (axis[1] - axis[0])
        for i, axis in enumerate((ranges, rates))
    )
    inside = region.contains(ranges[:, None], rates)
    assert np.abs((by_range * mixture.weights) @ by_rate.T - inside / inside.sum()).sum() / 2 < 0.1


@pytest.mark.parametrize("limits", [(), (1.5e7, 5e7, 0.6, 6.6e6)])
def test_any_number_of_components_lies_in_the_region(sightings, limits):
    regions = [AdmissibleRegion.from_detection(each, *limits) for each in sightings(20)[0]]
    assert sum(not region.is_empty for region in regions) > 10
    for region in regions:
        for count in 1, 2, 3, 7, 50, 301:
            for sigmas in (None, None), (1e3, 1.0):
                mixture = region.mixture(*sigmas, count)
                assert len(mixture.weights) == (0 if region.is_empty else count)
                assert mixture.weights.sum() == pytest.approx(0 if region.is_empty else 1)
                assert (mixture.weights > 0).all()
                assert region.contains(*mixture.centres.T).all()
                assert (np.linalg.eigvalsh(mixture.covars) > 0).all()


@pytest.mark.parametrize("limits", [(), (None, None, 0.12, 6.5e6)])
def test_the_truth_is_near_a_component(sightings, limits):
    detections, states, _, _ = sightings(200)
    mixtures = AdmissibleRegionBirth(*limits).mixtures(detections)
    for state, (_, means, covars) in zip(states, mixtures, strict=True):
        errors = (means - state)[..., None]
        assert (errors.mT @ np.linalg.solve(covars, errors)).min() < 16


@pytest.mark.parametrize("kind", [RightAscensionDeclination, AzimuthElevation])
def test_covariances_agree_with_monte_carlo(sightings, kind):
    random = np.random.default_rng(2)
    for detection in sightings(3, kind)[0]:
        model, time = detection.measurement_model, detection.timestamp
        mixture = AdmissibleRegion.from_detection(detection).mixture(max_components=900)
        values = random.multivariate_normal(detection.state_vector[:, 0], model.noise_covar, 4000)
        ranges, rates = random.normal(mixture.centres[600], mixture.sigmas[600], (4000, 2)).T
        states = Attributables([Detection(each, time) for each in values], model).states(
            ranges[:, None], rates[:, None]
        )
        whitened = np.linalg.solve(
            np.linalg.cholesky(mixture.covars[600]), (states[:, 0] - mixture.means[600]).T
        )
        np.testing.assert_allclose(whitened @ whitened.T / 4000, np.eye(6), atol=0.1)


def test_a_batch_of_mixed_sensors_equals_single_regions(sightings, example):
    detections = [*sightings(2)[0], example, *sightings(2, AzimuthElevation, refraction=True)[0]]
    birth = AdmissibleRegionBirth(min_perigee_m=6.6e6, range_sigma_m=1e6, range_rate_sigma_m_s=500)
    for detection, found in zip(detections, birth.mixtures(detections), strict=True):
        expected = AdmissibleRegion.from_detection(detection, min_perigee_m=6.6e6).mixture(1e6, 500, 100)
        for ours, theirs in zip(found, expected[:3], strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert birth.mixtures([]) == []


def test_components_carry_their_detection_s_weight(sightings, example):
    model = example.measurement_model
    bare = Detection(example.state_vector, example.timestamp)
    birth = AdmissibleRegionBirth(max_components=10, measurement_model=model)
    components = birth.components([bare, *sightings(2)[0]], [0.3, 0, 0.05])
    assert len({each.tag for each in components}) == len(components) == 20
    assert sum(float(each.weight) for each in components[:10]) == pytest.approx(0.3)
    assert sum(float(each.weight) for each in components[10:]) == pytest.approx(0.05)
    assert components[0].timestamp == example.timestamp != components[10].timestamp
    assert birth.accepts(bare)
    assert not AdmissibleRegionBirth().accepts(bare)
    assert not birth.accepts(Detection([0, 0], measurement_model=AzimuthElevation(model.site, np.eye(2))))
    with pytest.raises(ValueError, match="one for each"):
        birth.components([bare], [1, 1])


def test_bad_resolutions_are_explained(example):
    for settings, message in [
        ({"range_sigma_m": 1e6}, "both be positive"),
        ({"max_components": 0}, "at least 1"),
        ({"max_components": None}, "Give range_sigma_m"),
    ]:
        with pytest.raises(ValueError, match=message):
            AdmissibleRegionBirth(**settings)
    with pytest.raises(ValueError, match="set max_components"):
        AdmissibleRegion.from_detection(example).mixture(1000, 0.95)
