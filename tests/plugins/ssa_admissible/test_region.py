import numpy as np
import pytest
from stonesoup.types.detection import Detection

from ssa_admissible import AdmissibleRegion
from ssa_admissible._attributables import Attributables
from ssa_admissible._limits import Limits
from stonesoup_ssa.astro import MU_EARTH, to_keplerian, to_seconds
from stonesoup_ssa.models import AzimuthElevation, RightAscensionDeclination

LIMITS = [
    (None, None, None, None),
    (2e7, 4.5e7, None, None),
    (None, None, 0.3, None),
    (None, None, None, 6.6e6),
    (9e6, 5e7, 0.7, 7e6),
]
SITES = [{}, {"refraction": True, "aberration": True, "time_bias_s": 0.3, "ra_bias_arcsec": 9.0}]


def allowed(states, smallest, largest, eccentricity, perigee):
    """The limits, tested on orbital elements."""
    r, v = states[..., ::2], states[..., 1::2]
    radius = np.linalg.norm(r, axis=-1)
    a = 1 / (2 / radius - (v * v).sum(axis=-1) / MU_EARTH)
    e = np.linalg.norm(np.cross(v, np.cross(r, v)) / MU_EARTH - r / radius[..., None], axis=-1)
    sized = (a > (smallest or 0)) & (a < (largest or np.inf))
    return sized & (e < (eccentricity or 1)) & (a * (1 - e) > (perigee or 0))


def test_the_published_example(example):
    region = AdmissibleRegion.from_detection(example)
    np.testing.assert_allclose(region.range_intervals, [[0, 47_226e3]], atol=1e3)
    np.testing.assert_allclose(region.range_rate_intervals(0), [[-11_243, 11_103]], atol=0.5)
    assert region.contains(4e7, 0)
    assert not region.contains([-1, 5e7, np.nan, 4e7], [0, 0, 0, 9e3]).any()


@pytest.mark.parametrize("limits", LIMITS)
def test_the_region_agrees_with_orbital_elements(sightings, limits):
    random, detections = np.random.default_rng(1), sightings(30)[0]
    volumes, inside, wrong = (
        Limits(*limits).range_cells(Attributables(detections).lines, 200)[1].sum(axis=1),
        0,
        0,
    )
    for detection, volume, distance in zip(detections, volumes, sightings(30)[2], strict=True):
        region = AdmissibleRegion.from_detection(detection, *limits)
        ranges, rates = random.uniform(0, 4 * distance, 10_000), random.uniform(-12e3, 12e3, 10_000)
        expected = allowed(region.states(ranges, rates), *limits)
        found = region.contains(ranges, rates)
        low, high = region.range_intervals.T
        assert ((low <= ranges[found, None]) & (ranges[found, None] <= high)).any(axis=1).all()
        assert abs(volume / (4 * distance * 24e3) * 10_000 - expected.sum()) < 5 * np.sqrt(expected.sum() + 1)
        inside, wrong = inside + expected.sum(), wrong + (found != expected).sum()
    assert inside > 1000
    assert wrong < 5e-4 * inside  # Light time moves the edge by some parts in 100,000.


def test_a_region_may_have_holes_or_be_empty(example):
    assert not AdmissibleRegion.from_detection(example).is_empty
    assert len(AdmissibleRegion.from_detection(example, 3e7).range_rate_intervals(1e7)) == 2
    empty = AdmissibleRegion.from_detection(example, min_perigee_m=9e7)
    assert empty.is_empty
    assert empty.mixture(max_components=5).covars.shape == (0, 6, 6)
    ranges, volumes = Limits(min_perigee_m=9e7).range_cells(Attributables([example]).lines, 8)
    assert np.isfinite(ranges).all()
    assert not volumes.any()


def test_a_region_in_two_pieces(example):
    detection = Detection([2.5, 0, 7e-5, 0], example.timestamp, measurement_model=example.measurement_model)
    limits = 3e7, None, 0.9, None
    region = AdmissibleRegion.from_detection(detection, *limits)
    ranges, rates = np.arange(0, 6e7, 5e5), np.linspace(-15e3, 15e3, 10_001)
    expected = allowed(region.states(ranges[:, None], rates), *limits).any(axis=1)
    edges = ranges[np.flatnonzero(np.diff(np.r_[False, expected, False]))]
    assert len(edges) == 4
    np.testing.assert_allclose(region.range_intervals.ravel(), edges, atol=5e5)
    assert set(np.digitize(region.mixture(max_components=40).centres[:, 0], edges)) == {1, 3}


def test_tight_limits_do_not_lose_the_truth(sightings):
    detections, states, ranges, _ = sightings(200, eccentricity=5e-4)
    for detection, size, distance in zip(detections, to_keplerian(states)[:, 0], ranges, strict=True):
        for sizes in (None, None), (0.999 * size, 1.001 * size):
            low, high = AdmissibleRegion.from_detection(detection, *sizes, 1e-3).range_intervals.T
            assert ((low < distance) & (distance < high)).any()


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("kind", [RightAscensionDeclination, AzimuthElevation])
def test_states_give_back_their_detection(sightings, kind, site):
    detections, _, ranges, rates = sightings(40, kind, **site)
    states = Attributables(detections).states(
        ranges[:, None] * [0.7, 1, 1.2], rates[:, None] + [-2e3, 0, 2e3]
    )
    model, values = (
        detections[0].measurement_model,
        np.array([each.state_vector[:, 0] for each in detections]),
    )
    seconds = np.full(40, to_seconds(detections[0].timestamp))
    errors = np.abs(model.to_local(model.measure(states, seconds), values)).max(axis=(0, 1))
    assert (errors < 0.05 * np.sqrt(np.diag(model.noise_covar))).all()


@pytest.mark.parametrize("limits", LIMITS)
def test_samples_are_admissible(sightings, limits):
    detections, found = sightings(20)[0], []
    for detection, ranges, areas in zip(
        detections, *Limits(*limits).range_cells(Attributables(detections).lines, 12), strict=True
    ):
        region = AdmissibleRegion.from_detection(detection, *limits)
        found += [
            region.states(each, region.range_rate_intervals(each)[0].mean()) for each in ranges[areas > 0]
        ]
    assert found
    assert allowed(np.array(found), *limits).all()


def test_the_plot_shows_the_region_and_a_density(example):
    region = AdmissibleRegion.from_detection(example)
    density, centres, outline = region.plot(region.mixture(1e6, 950)).data
    assert len(centres.x) == 255
    assert np.nanmax(outline.x) == pytest.approx(47_226, abs=2)
    assert np.trapezoid(np.trapezoid(density.z, density.x), density.y) == pytest.approx(1, abs=0.01)
    assert region.plot().data[0].fill == "toself"
    assert (
        "empty"
        in AdmissibleRegion.from_detection(example, min_perigee_m=9e7).plot().layout.annotations[0].text
    )


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"min_perigee_m": 200e3}, "from the Earth's centre"),
        ({"max_semi_major_axis_m": 42_164}, "kilometres"),
        ({"min_semi_major_axis_m": np.nan}, "metres"),
        ({"min_semi_major_axis_m": 5e7, "max_semi_major_axis_m": 4e7}, "less than"),
        ({"max_eccentricity": 0}, "above 0"),
    ],
)
def test_bad_limits_are_explained(example, limits, message):
    with pytest.raises(ValueError, match=message):
        AdmissibleRegion.from_detection(example, **limits)


def test_bad_detections_are_explained(example):
    model, time = example.measurement_model, example.timestamp
    for detection, message in [
        (Detection([0, 0, 0, 0], time), "no measurement model"),
        (Detection([0, 0], time, measurement_model=AzimuthElevation(model.site, np.eye(2))), "rates=True"),
        (Detection([0, 0, 0, 0], measurement_model=model), "timestamp"),
        (Detection([0, np.nan, 0, 0], time, measurement_model=model), "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            AdmissibleRegion.from_detection(detection)
