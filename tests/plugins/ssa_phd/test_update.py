"""The weights, against stock Stone Soup and the equations, and the cases in which the stock filter fails."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import norm
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, RandomWalk
from stonesoup.predictor.kalman import ExtendedKalmanPredictor, KalmanPredictor
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.state import TaggedWeightedGaussianState as Component
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_phd import (
    BatchExtendedKalmanPredictor,
    BatchExtendedKalmanUpdater,
    PHDHypothesiser,
    PHDReducer,
    StateDependentPHDUpdater,
    phd,
)
from stonesoup_ssa.tracking import ScreeningHypothesiser

FILTERS = pytest.mark.parametrize(
    "kinds",
    [
        (BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater),
        (ExtendedKalmanPredictor, ExtendedKalmanUpdater),
        (CUTPredictor, CUTUpdater),
    ],
    ids=["batch", "stock", "cut"],
)
PLANE = CombinedLinearGaussianTransitionModel([RandomWalk(0.0)] * 2)


def step(components, scan, motion, kinds=(KalmanPredictor, KalmanUpdater), **settings):
    updater = kinds[1](None)
    hypothesiser = PHDHypothesiser(ScreeningHypothesiser(kinds[0](motion), updater, gate_probability=1))
    groups = hypothesiser.hypothesise(components, scan[1], scan[0])
    return StateDependentPHDUpdater(updater, min_weight=0, **settings).update(groups)


def table(mixture):
    rows = np.array([[float(each.weight), *each.mean.flat, *each.covar.flat] for each in mixture])
    return rows[np.argsort(rows[:, 0])]


def stock_groups(line, components, scan, ordered=True):
    single = DistanceHypothesiser(KalmanPredictor(line.motion), KalmanUpdater(line.model), Mahalanobis(), 1e3)
    return GaussianMixtureHypothesiser(single, ordered).hypothesise(components, scan[1], scan[0])


@FILTERS
@pytest.mark.parametrize("survival, birth", [(0.95, 0.0), (1.0, 0.3)])
def test_constant_detection_gives_the_stock_mixture(line, kinds, survival, birth):
    random = np.random.default_rng(1)
    scan = line.scans([random.normal(0, 2, 4)])[0]
    components = [Component(random.normal(0, 2, 2), np.eye(2), line.start, random.random()) for _ in range(5)]
    components += [Component([0, 0], 9 * np.eye(2), scan[0], birth, "birth")] * bool(birth)
    settings = {"prob_detection": 0.8, "prob_survival": survival, "clutter_spatial_density": 0.02}
    groups = stock_groups(line, components, scan)
    expected = table(PHDUpdater(KalmanUpdater(line.model), **settings).update(groups))
    np.testing.assert_allclose(
        table(step(components, scan, line.motion, kinds, **settings)), expected, 1e-8, 1e-12
    )
    ours = StateDependentPHDUpdater(kinds[1](line.model), min_weight=0, **settings)
    np.testing.assert_allclose(table(ours.update(groups)), expected, 1e-8, 1e-12)


def test_each_components_own_probability_is_inside_the_sum(line):
    scan = line.scans([[0.4]])[0]
    components = [Component([x, 0], np.eye(2), scan[0], w) for x, w in ((-1, 0.5), (1, 0.8))]
    mixture = step(
        components,
        scan,
        line.motion,
        prob_detection=lambda states, timestamp, sensor: np.where(states[:, 0] < 0, 0.2, 0.7),
        clutter_spatial_density=0.01,
    )
    terms = np.array([0.2 * 0.5, 0.7 * 0.8]) * norm.pdf(0.4, [-1, 1], np.sqrt(2))
    expected = [*terms / (0.01 + terms.sum()), 0.8 * 0.5, 0.3 * 0.8]
    np.testing.assert_allclose(table(mixture)[:, 0], sorted(expected))


@FILTERS
def test_a_weight_is_the_same_across_the_wrap(line, kinds):
    model, weights = Cartesian2DToBearing(2, (0, 1), np.array([[1e-4]])), []
    for turn in 0, np.pi:
        prior = Component(
            1e3 * np.array([np.cos(turn - 0.005), np.sin(turn - 0.005)]), np.eye(2), line.start, 1
        )
        seen = Detection([Bearing(turn + 0.005)], line.start, measurement_model=model)
        updater = kinds[1](None)
        groups = PHDHypothesiser(ScreeningHypothesiser(kinds[0](PLANE), updater)).hypothesise(
            [prior], {seen}, line.start
        )
        (posterior,) = StateDependentPHDUpdater(updater, 10.0, prob_detection=1).update(groups)
        weights.append(posterior.weight)
    likelihood = norm.pdf(0.01, 0, np.sqrt(1e-4 + 1e-6))
    np.testing.assert_allclose(weights, likelihood / (10 + likelihood), 1e-4)


@FILTERS
def test_arcseconds_can_stand_beside_metres(line, kinds):
    half = np.diag([1e-10, 100.0])
    seen = Detection([1e-5, 10.0], line.start, measurement_model=LinearGaussian(2, (0, 1), half))
    prior, scan = Component([0, 0], half, line.start, 1), (line.start, {seen})
    (posterior,) = step([prior], scan, PLANE, kinds, prob_detection=1, clutter_spatial_density=500)
    likelihood = norm.pdf([1e-5, 10], 0, np.sqrt([2e-10, 200])).prod()
    assert posterior.weight == pytest.approx(likelihood / (500 + likelihood))


@pytest.mark.parametrize("interval, expected", [(None, 0.9**2), (timedelta(seconds=0.5), 0.9**4)])
def test_survival_follows_time_and_not_calls(line, interval, expected):
    problem = line.problem([[], []], a=0)
    twice = replace(problem, detector=[scan for scan in problem.detector for _ in range(2)])
    tracker = phd(twice, prob_detection=0.0, prob_survival=0.9, survival_interval=interval)
    assert len(list(tracker)) == 4
    assert tracker.estimated_number_of_targets == pytest.approx(expected)


def test_groups_by_component_are_refused(line):
    single = ScreeningHypothesiser(KalmanPredictor(line.motion), KalmanUpdater(line.model))
    with pytest.raises(ValueError, match="order_by_detection"):
        PHDHypothesiser(single, order_by_detection=False)
    groups = stock_groups(line, [Component([0, 0], np.eye(2), line.start, 1)], line.scans([[0]])[0], False)
    with pytest.raises(ValueError, match="order_by_detection"):
        StateDependentPHDUpdater(single.updater).update(groups)


def test_merging_matches_moments_above_one_and_pruned_weight_is_lost(line):
    rows = (0, 0.9), (1, 0.6), (50, 1e-3)
    components = [Component([x, 0], np.eye(2), line.start, w) for x, w in rows]
    (merged,) = PHDReducer(prune_threshold=0.01).reduce(components)
    np.testing.assert_allclose(table([merged])[0], [1.5, 0.4, 0, 1 + 0.6 * 0.4**2 + 0.4 * 0.6**2, 0, 0, 1])


def test_a_thousand_components_keep_their_weight_and_moments(line):
    random = np.random.default_rng(2)
    components = [
        Component(random.normal(0, 9, 2), np.diag(random.uniform(0.2, 3, 2)), line.start, random.random())
        for _ in range(1000)
    ]

    def moments(mixture):
        return sum(
            each.weight * np.r_[1, each.mean.flat, (each.covar + each.mean @ each.mean.T).flat]
            for each in mixture
        )

    reduced = PHDReducer(prune_threshold=0).reduce(components)
    assert 50 < len(reduced) < 600
    np.testing.assert_allclose(moments(reduced), moments(components))
    capped = PHDReducer(max_number_components=7).reduce(components)
    assert [each.weight for each in capped] == sorted((each.weight for each in reduced), reverse=True)[:7]


def test_a_wide_component_does_not_blur_a_sharp_one(line):
    pair = [Component([0, 0], np.eye(2), line.start, 1), Component([30, 0], 1e4 * np.eye(2), line.start, 0.1)]
    assert len(PHDReducer().reduce(pair)) == 2


class Learning:
    initial_belief = np.array([0.5, 0.5])

    def conditional(self, states, timestamp, sensor):
        return np.tile([0.2, 0.9], (len(states), 1))

    def __call__(self, states, timestamp, sensor):
        return self.conditional(states, timestamp, sensor) @ self.initial_belief


def test_beliefs_follow_bayes_rule_and_mix_by_weight(line):
    tracker = phd(line.problem([[], [], [0.0]], a=0), detection_probability=Learning(), prob_survival=1)
    steps = iter(tracker)
    next(steps), next(steps)
    (coasted,) = tracker.gaussian_mixture
    joint = 0.5 * np.array([0.8, 0.1]) ** 2
    np.testing.assert_allclose(coasted.weight * coasted.belief, joint)
    next(steps)
    (merged,) = tracker.gaussian_mixture
    missed, seen = joint * [0.8, 0.1], joint * [0.2, 0.9]
    share = merged.weight - missed.sum()
    assert 0.9 < share < 1
    # The weight kept for a miss is evidence of one only so far as the detection may be clutter.
    doubt = (1 - share) * missed
    np.testing.assert_allclose(
        merged.weight * merged.belief, doubt + (merged.weight - doubt.sum()) * seen / seen.sum()
    )


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"detection_probability": 90}, "from 0 to 1"),
        ({"prob_survival": 2}, "prob_survival"),
        ({"birth_rate": -1}, "birth_rate"),
        ({"birth": 3}, "AdmissibleRegionBirth"),
        ({"end_existence": 0.9}, "confirm_existence"),
        ({"pd": 0.9}, "Choose from"),
        ({"detection_probability": lambda states, timestamp, sensor: 2}, "one probability"),
    ],
)
def test_bad_settings_are_named(line, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        list(phd(line.problem([[0.0]], a=0), **settings))
