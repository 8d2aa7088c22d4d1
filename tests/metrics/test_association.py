"""Association accuracy and purity."""

from itertools import permutations

import numpy as np
import pytest
from stonesoup.types.detection import Clutter, Detection, MissedDetection, TrueDetection
from stonesoup.types.hypothesis import CompositeHypothesis, SingleHypothesis, SingleProbabilityHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.types.update import StateUpdate

from stonesoup_ssa.metrics import AssociationAccuracy


def stripped(detection):
    return Detection(detection.state_vector.copy(), detection.timestamp)


def single(detection):
    return SingleHypothesis(State([0], detection.timestamp), stripped(detection))


def holding(detections, id=None):
    return Track([StateUpdate([0], single(each), each.timestamp) for each in detections], id=id)


@pytest.fixture
def world(kit):
    """Three objects that are each detected six times, and a function that scores tracks."""
    truths = [kit.truth([0] * 6, id=name) for name in "abc"]
    seen = [
        [TrueDetection([row], timestamp=kit.at(step), groundtruth_path=truth) for step in range(6)]
        for row, truth in enumerate(truths)
    ]

    def score(*tracks, more=()):
        detections = [*more, *(each for row in seen for each in row)]
        return tuple(kit.score(AssociationAccuracy(), tracks, truths, detections).values())

    return *seen, score


def test_a_break_costs_accuracy_and_clutter_costs_purity(kit, world):
    a, b, c, score = world
    assert score(holding(a[:4]), holding(a[4:]), holding(b), holding(c)) == (16 / 18, 1)
    clutter = Clutter([9], kit.at(7))
    assert score(holding([*a, clutter]), holding(b), holding(c), more=[clutter]) == (1, 18 / 19)
    np.testing.assert_equal(score(), (0, np.nan))


def test_names_decide_ownership(world):
    a, b, c, score = world
    assert score(holding(b, "a"), holding(a, "b"), holding(c)) == (1 / 3, 1 / 3)
    assert score(holding(a[:1], "a"), holding(a[1:])) == (1 / 18, 1)


def test_equal_to_brute_force(world):
    *seen, score = world
    rng = np.random.default_rng(0)
    for _ in range(20):
        owners = np.array([rng.permutation(4)[:3] for _ in range(6)])
        tracks = [holding(seen[row][step] for step, row in np.argwhere(owners == k)) for k in range(4)]
        best = max((owners == order).sum() for order in permutations(range(4), 3))
        assert score(*tracks)[0] == best / 18


def test_kinds_of_hypothesis(kit, world):
    a, b, _, score = world

    def mixture(step, *chances):
        options = MissedDetection(timestamp=kit.at(step)), stripped(b[step]), stripped(a[step])
        prediction = State([0], kit.at(step))
        return MultipleHypothesis(
            [SingleProbabilityHypothesis(prediction, *each) for each in zip(options, chances, strict=True)]
        )

    extra = TrueDetection([7], timestamp=kit.at(2), groundtruth_path=a[0].groundtruth_path)
    hypotheses = [
        mixture(0, 0.1, 0.3, 0.6),
        mixture(1, 0.5, 0.3, 0.2),
        CompositeHypothesis(
            prediction=None, measurement=stripped(a[2]), sub_hypotheses=[single(a[2]), single(extra)]
        ),
        None,
        MultipleHypothesis([]),
    ]
    track = Track([StateUpdate([0], each, kit.at(step)) for step, each in enumerate(hypotheses)])
    assert score(track, more=[extra]) == (3 / 19, 1)


def test_two_sensors_at_one_time_both_count_but_a_revision_replaces(kit, world):
    a, b, _, score = world
    extra = TrueDetection([7], timestamp=kit.at(0), groundtruth_path=a[0].groundtruth_path[0])
    assert score(holding([a[0], extra]), more=[extra]) == (2 / 19, 1)
    track = holding([b[0]])
    track.append(StateUpdate([0], SingleHypothesis(track.hypothesis.prediction, stripped(a[0])), kit.at(0)))
    assert score(track) == (1 / 18, 1)
