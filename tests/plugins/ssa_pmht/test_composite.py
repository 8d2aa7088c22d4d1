from datetime import datetime

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import least_squares
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_pmht._composite import composite_points, composite_scores
from ssa_pmht._feeder import CompositeFeeder
from stonesoup_ssa.models import LineOfSight, Site
from stonesoup_ssa.sensors import Camera, ObjectPointing, RectangularFieldOfView, Telescope

A, B, SIGMAS = np.array([-18000.0, 0, 0]), np.array([0, 0, 60000.0]), (0.004, 0.002)
TIME = datetime(2024, 3, 1)


def sightings(count, seed=0):
    random = np.random.default_rng(seed)
    targets = random.uniform(-2000, 2000, (count, 3))
    lines = []
    for origin, sigma in zip((A, B), SIGMAS, strict=True):
        line = (targets - origin) / np.linalg.norm(targets - origin, axis=1, keepdims=True)
        lines.append(line + random.normal(0, sigma, line.shape))
    return targets, *lines


def triangulate(first, second, gate=np.inf, method="shortcut", **limits):
    return composite_points(A, first, SIGMAS[0], B, second, SIGMAS[1], gate, method, **limits)


@pytest.mark.parametrize("method", ["shortcut", "ils"])
def test_true_pairs_are_chi_squared_and_their_covariance_holds(method):
    targets, first, second = sightings(1500)
    a, b, points, covars, statistics = triangulate(first, second, 25, method)
    true = a == b
    assert true.sum() == len(targets)
    assert stats.kstest(statistics[true], stats.chi2(1).cdf).pvalue > 0.01
    assert stats.kstest(composite_scores(statistics[true]), "uniform").pvalue > 0.01
    errors = points[true] - targets
    nees = np.einsum("ki,kij,kj->k", errors, np.linalg.inv(covars[true]), errors)
    assert stats.kstest(nees, stats.chi2(3).cdf).pvalue > 0.01


def test_least_squares_matches_scipy_on_the_angles():
    _, first, second = sightings(6)
    for a, b, point, _, statistic in zip(*triangulate(first, second, 30, "ils"), strict=True):

        def errors(place, rays=((A, first[a], SIGMAS[0]), (B, second[b], SIGMAS[1]))):
            return np.concatenate(
                [np.cross(place - at, line) / ((place - at) @ line) / sigma for at, line, sigma in rays]
            )

        best = least_squares(errors, np.ones(3), xtol=1e-14, ftol=1e-14, x_scale=100)
        assert point == pytest.approx(best.x, abs=0.01)
        assert statistic == pytest.approx(2 * best.cost, abs=1e-6)


def test_the_gate_only_drops_what_is_over_it():
    _, first, second = sightings(60)
    every, gated = triangulate(first, second), triangulate(first, second, 4)
    assert len(every[0]) == 3600
    np.testing.assert_array_equal(gated[2], every[2][every[4] <= 4])


@pytest.mark.parametrize(
    ("line", "limits", "count"),
    [
        ([0, 0, -1], {}, 1),
        ([0, 0, 1], {}, 0),
        ([1, 0, 0], {}, 0),
        ([0, 0, -1], {"max_range": 59000}, 0),
        ([0, 100, -60000], {"max_distance": 99}, 0),
        ([0, 100, -60000], {"max_distance": 101}, 1),
    ],
)
def test_closest_approach_rules_pairs_out(line, limits, count):
    assert len(triangulate([[1, 0, 0]], [line], **limits)[0]) == count


def test_no_lines_and_bad_lines():
    assert triangulate([], [[0, 0, -1]])[3].shape == (0, 3, 3)
    with pytest.raises(ValueError, match="not zero"):
        triangulate([[0, 0, 0]], [[0, 0, -1]])
    with pytest.raises(ValueError, match="method"):
        triangulate([], [], method="best")


def cameras():
    field = RectangularFieldOfView(20, 20, pointing=ObjectPointing([0, 0, 0]))
    return [Camera(position=at, field_of_view=field) for at in (A, B, [1e4, 5e3, 1e4])]


def telescopes():
    places = [(28, -16), (48, 10), (-25, 20)]
    return [Telescope(Site(str(at), *at, 0, refraction=True, aberration=True)) for at in places]


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("sensors", "position", "tolerance"),
    [(cameras, [500, -300, 900], 1e-6), (telescopes, [-4e7, 1e7, 0], 0.05)],
)
def test_feeder_recovers_a_position_from_each_pair(sensors, position, tolerance, together):
    truth = State(np.c_[position, np.zeros(3)].ravel(), TIME)
    scans = [sensor.measure([truth], noise=False) for sensor in sensors()]
    reader = [(TIME, set().union(*scans))] if together else [(TIME, scan) for scan in scans]
    [(time, points)] = CompositeFeeder(reader)
    assert (time, len(points)) == (TIME, 3)
    for point in points:
        error = np.ravel(point.state_vector - point.measurement_model.function(truth))
        # In standard deviations. Left in, refraction and aberration would be several.
        assert np.sqrt(error @ np.linalg.solve(point.measurement_model.covar(), error)) < tolerance
        assert point.metadata["score"] > 0.95


def test_feeder_needs_lines_of_sight():
    with pytest.raises(TypeError, match="LineOfSight"):
        list(CompositeFeeder([(TIME, {Detection([0, 0], TIME)})]))


def test_pixels_follow_the_pinhole():
    pixels = np.random.default_rng(0).uniform(0, 1000, (20, 2))
    states = np.zeros((20, 6))
    states[:, 0], states[:, 2], states[:, 4] = pixels[:, 0] - 500, 400 - pixels[:, 1], 800
    angles = LineOfSight(np.eye(2)).angles(3 * states)
    np.testing.assert_allclose(LineOfSight.from_pixels(pixels, 800, (500, 400)), angles)
    np.testing.assert_allclose(LineOfSight.to_pixels(angles, 800, (500, 400)), pixels)
    assert np.isnan(LineOfSight.to_pixels([3.0, 0], 800)).all()
    with pytest.raises(ValueError, match="focal_length"):
        LineOfSight.from_pixels(pixels, 0)
