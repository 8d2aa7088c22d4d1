from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_mht import MHTHypothesiser, MHTTracker
from stonesoup_ssa.astro import to_seconds
from stonesoup_ssa.models import KeplerTransitionModel, RangeAzimuthElevation, Site
from stonesoup_ssa.sensors import Radar, Scan
from stonesoup_ssa.tracking import SparseGNN

PAIR = {"a": [0, 1], "b": [2, 1]}
CLOSE = [[1.2, 2.6], [2.4, 3.9], [3.1, 5.2], [4.3, 5.8]]


def run(line, *problem, **settings):
    tracker = line.tracker(*problem, **settings)
    list(tracker)
    return line.accounts(tracker)


def assert_renormalised(kept, expected):
    assert [each[0] for each in kept] == [each[0] for each in expected]
    weights = np.array([each[2] for each in expected])
    np.testing.assert_allclose([each[2] for each in kept], weights / weights.sum())


def test_pruning_by_count_keeps_the_best(line):
    assert_renormalised(run(line, PAIR, CLOSE[:1], max_hypotheses=3), run(line, PAIR, CLOSE[:1])[:3])


def test_pruning_by_count_ranks_the_children_of_all_parents_together(line):
    # The first scan has seven hypotheses, so none is lost before the second.
    assert_renormalised(run(line, PAIR, CLOSE[:2], max_hypotheses=7), run(line, PAIR, CLOSE[:2])[:7])


def test_pruning_by_probability(line):
    every = run(line, PAIR, CLOSE[:1])
    expected = [each for each in every if each[2] >= 0.02 * every[0][2]]
    assert 1 < len(expected) < len(every)
    assert_renormalised(run(line, PAIR, CLOSE[:1], min_probability=0.02), expected)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_pruning_by_depth_keeps_those_that_share_the_bests_first_scan(line, depth):
    def first_scan(account):
        return {(name, mark) for name, marks in account[0] for mark in marks if mark[0] == 1}

    every = run(line, PAIR, CLOSE[: depth + 1])
    expected = [each for each in every if first_scan(each) == first_scan(every[0])]
    assert len(expected) < len(every)
    assert_renormalised(run(line, PAIR, CLOSE[: depth + 1], depth=depth), expected)


def test_merging_pools_hypotheses_whose_difference_is_forgotten(line):
    problem = {"a": [0, 1]}, [[0.9, 1.1], [2.0]]
    every, merged = run(line, *problem), run(line, *problem, merge_distance=0.2)
    assert {marks for each in every[:2] for _, marks in each[0]} == {((1, 0.9), (2, 2)), ((1, 1.1), (2, 2))}
    alike = [each for each in every if (2, 2) in dict(each[0])["a"]]
    assert merged[0][0] == every[0][0]
    assert merged[0][2] == pytest.approx(sum(each[2] for each in alike))
    assert len(merged) == len(every) - len(alike) + 1


def test_merging_keeps_tracks_that_differ(line):
    problem = {"a": [0, 1]}, [[-2.0, 4.5], [2.0]]
    assert_renormalised(run(line, *problem, merge_distance=0.2), run(line, *problem))


def test_a_track_ends_when_its_target_has_probably_died(line):
    survival, existence, misses = np.exp(-1 / 20), 1.0, 0
    while existence >= 0.01:
        existence, misses = existence * survival * 0.2 / (1 - existence * survival * 0.8), misses + 1
    tracker = line.tracker({"a": [0, 1]}, [[]] * 10, mean_lifetime=timedelta(seconds=20), end_existence=0.01)
    assert [len(tracks) for _, tracks in tracker] == [1] * (misses - 1) + [0] * (11 - misses)
    assert [track.id for track in tracker.final_tracks()] == ["a"]


def test_without_death_a_track_lasts_until_it_has_coasted_too_long(line):
    assert all(tracks for _, tracks in line.tracker({"a": [0, 1]}, [[]] * 10, end_existence=0.01))
    tracker = line.tracker({"a": [0, 1]}, [[]] * 5, max_coast=timedelta(seconds=3))
    assert [len(tracks) for _, tracks in tracker] == [1, 1, 1, 0, 0]


def test_only_a_target_in_view_suffers_from_being_missed():
    start, site = datetime(2024, 1, 1), Site("radar", 10, 20, 0, angle_sigma_arcsec=30, range_sigma_m=30)
    overhead = np.array([[1e6, 0, 1.4]])
    place, line = RangeAzimuthElevation(site, np.eye(3)).sight_lines(overhead, np.array([to_seconds(start)]))
    position = place[0, ::2] + line[0]
    velocity = np.cross([0, 0, 1e-3], position)
    mean = np.column_stack([position, velocity]).ravel()
    tracker = MHTTracker(
        None,
        MHTHypothesiser(CUTPredictor(KeplerTransitionModel()), CUTUpdater()),
        initial_tracks=[
            Track([GaussianState(sign * mean, np.eye(6), start)], id=name)
            for name, sign in (("overhead", 1), ("hidden", -1))
        ],
        mean_lifetime=timedelta(hours=1),
    )
    radar = Radar(site, detection_probability=0.9)
    for step in range(1, 9):
        tracker.update_tracker(start + timedelta(seconds=step), Scan(sensor=radar))
    assert [track.id for track in tracker.tracks] == ["hidden"]


def test_detection_probability_may_depend_on_the_state(line):
    def chance(states, timestamp, sensor):
        return np.where(states[:, 0] < 50, 0.9, 0.3)

    found = run(line, {"a": [0, 1], "b": [100, 1]}, [[1.0, 101.0]], detection_probability=chance)
    odds = {
        name: sum(each[2] for each in found if dict(each[0])[name])
        / sum(each[2] for each in found if not dict(each[0])[name])
        for name in "ab"
    }
    assert odds["a"] / odds["b"] == pytest.approx((0.9 / 0.1) / (0.3 / 0.7))


def test_stock_associators_agree_with_the_first_scan_of_the_tracker(line):
    ((time, detections),) = line.scans([[1.2, 2.6, 4.0]])
    tracks, accounts = set(line.tracks(PAIR)), run(line, PAIR, [[1.2, 2.6, 4.0]])

    def marks(hypothesis):
        return ((1, hypothesis.measurement.state_vector[0]),) if hypothesis else ()

    best = GNNWith2DAssignment(line.hypothesiser()).associate(tracks, detections, time)
    assert {(track.id, marks(each)) for track, each in best.items()} == accounts[0][0]
    sparse = SparseGNN(line.hypothesiser()).associate(tracks, detections, time)
    assert {(track.id, marks(each)) for track, each in sparse.items()} == accounts[0][0]
    for track, hypotheses in JPDA(line.hypothesiser()).associate(tracks, detections, time).items():
        assert len(hypotheses) == 4
        for each in hypotheses:
            expected = sum(account[2] for account in accounts if (track.id, marks(each)) in account[0])
            assert float(each.probability) == pytest.approx(expected)


@pytest.mark.parametrize("paper", [{}, {"explicit_first_sightings": True, "second_sighting_density": 0.05}])
def test_false_alarms_are_revised_into_a_new_target(line, paper):
    """As in Tables 5.1 to 5.3."""
    positions = [[step, 50.0 + 2 * step] for step in range(1, 6)]
    tracker = line.tracker(
        {"a": [0, 1]}, positions, True, new_target_density=1e-4, max_hypotheses=50, **paper
    )
    first_scan = [list(tracker.hypotheses(1)[0].history[0][1].values()) for _ in tracker]
    assert first_scan[:2] == [["a", None]] * 2
    (new,) = (track for track in tracker.tracks if track.id != "a")
    assert first_scan[-1] == ["a", new.id]
    assert [state.hypothesis.measurement.state_vector[0] for state in new] == [52, 54, 56, 58, 60]


def test_a_tracks_past_is_rewritten_in_place(line):
    tracker = line.tracker({"a": [0, 0]}, [[-1.5, 2.0], [4.0], [6.0]])
    (track,) = next(tracker)[1]
    assert track[1].hypothesis.measurement.state_vector[0] == -1.5
    list(tracker)
    assert [state.hypothesis.measurement.state_vector[0] for state in track[1:]] == [2, 4, 6]
    assert len(track.metadatas) == len(track)


def test_a_post_filter_removes_hypotheses(line):
    class NotThrough:
        def rejects(self, histories, updates):
            return np.array([any(each.state_vector[0] == 1.2 for each in past) for past in histories])

    def allowed(account):
        return not any(len(marks) == 2 and marks[0] == (1, 1.2) for _, marks in account[0])

    expected = list(filter(allowed, run(line, PAIR, CLOSE[:2])))
    kept = run(line, PAIR, CLOSE[:2], post_filter=NotThrough())
    total = sum(each[2] for each in expected)
    assert {each[0]: each[2] for each in kept} == pytest.approx({e[0]: e[2] / total for e in expected})


@pytest.mark.parametrize(
    "settings",
    [
        {"max_hypotheses": 0},
        {"depth": -1},
        {"min_probability": 2},
        {"detection_probability": 1.5},
        {"clutter_density": -1},
        {"second_sighting_density": 0},
        {"mean_lifetime": timedelta(0)},
        {"max_coast": 10},
        {"merge_distance": -1},
        {"end_existence": 2},
    ],
)
def test_bad_settings_are_named(line, settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        line.tracker(PAIR, CLOSE, **settings)
