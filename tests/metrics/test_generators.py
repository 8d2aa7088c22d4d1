"""The generators that compare states, through a manager."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVectors
from stonesoup.types.state import GaussianState, ParticleState, State
from stonesoup.types.track import Track

from stonesoup_ssa.metrics import (
    GOSPA,
    OSPA,
    AssociationAccuracy,
    CardinalityError,
    Consistency,
    TrackInitiation,
    match_tracks,
)

GENERATORS = [OSPA(3, 2), GOSPA(3, 1), CardinalityError(), Consistency(), Consistency(2), TrackInitiation(2)]


def test_set_metrics_by_hand(kit):
    truths = [kit.truth([0, 0, 0]), kit.truth([100], start=1)]
    tracks = [kit.track([[3, 99, 4, 99, 0, 99]] * 2), kit.track([500], start=3)]
    assert kit.score(OSPA(10, 1), tracks, truths)["ospa"] == pytest.approx([5, 7.5, 10, 10])
    assert kit.score(GOSPA(10, 1), tracks, truths) == {
        "gospa": [5, 10, 5, 5],
        "gospa_localisation": [5, 5, 0, 0],
        "gospa_missed": [0, 5, 5, 0],
        "gospa_false": [0, 0, 0, 5],
    }
    assert kit.score(CardinalityError(), tracks, truths) == {
        "cardinality_error": [0, 1, 1, 1],
        "cardinality_bias": [0, -1, -1, 1],
    }


@pytest.mark.parametrize("generator", GENERATORS)
def test_the_last_state_at_a_time_counts(kit, generator):
    plain, revised = kit.track([1, 1, 1]), kit.track([1, 50, 1])
    revised.insert(2, plain[1])
    truths = [kit.truth([0, 0, 0])]
    assert kit.score(generator, [revised], truths) == kit.score(generator, [plain], truths)


@pytest.mark.parametrize("generator", GENERATORS)
def test_ties_do_not_depend_on_order_or_on_random_ids(kit, generator):
    rng = np.random.default_rng(0)
    points = rng.integers(0, 6, (13, 5)).astype(float)
    results = []
    for _ in range(8):
        tracks = [kit.track(points[row], covar=np.eye(6) * (1 + row)) for row in rng.permutation(7)]
        truths = [kit.truth(row) for row in rng.permutation(points[7:])]
        manager = SimpleNamespace(states_sets={"tracks": tracks, "groundtruth_paths": truths})
        values = [metric.value for metric in generator.compute_metric(manager)]
        results.append([[step.value for step in each] if isinstance(each, list) else each for each in values])
    np.testing.assert_equal(results[1:], results[:-1])


@pytest.mark.parametrize("generator", [*GENERATORS, AssociationAccuracy()])
def test_empty_data_gives_the_same_titles(kit, generator):
    generator = pickle.loads(pickle.dumps(generator))
    titles = kit.score(generator, [kit.track([0])], [kit.truth([0])]).keys()
    for tracks, truths in ([], []), ([Track()], [kit.truth([0])]), ([kit.track([0])], []):
        assert kit.score(generator, tracks, truths).keys() == titles


def test_other_state_types_and_sizes(kit):
    cloud = ParticleState(StateVectors([[2.0, 4.0], [0, 9]]), weight=np.full(2, 0.5), timestamp=kit.at(0))
    truths = [kit.truth([[0, 0]])]
    assert kit.score(OSPA(10, 2, mapping=[0]), [Track([cloud])], truths)["ospa"] == pytest.approx([3])
    values = kit.score(Consistency(mapping=[0]), [Track([State([3, 1], kit.at(0))])], truths)
    np.testing.assert_equal(values, {"nees": [np.nan], "within_3_sigma": [np.nan], "position_rmse": [3]})


def test_errors_show_the_fix(kit):
    with pytest.raises(ValueError, match=r"mapping=\(0, 2\)"):
        kit.score(OSPA(1, 1), [], [kit.truth([[0, 0, 0, 0]])])
    with pytest.raises(ValueError, match="timestamp"):
        kit.score(OSPA(1, 1), [Track([State([0] * 6)])], [])
    with pytest.raises(ValueError, match="same components"):
        kit.score(Consistency(), [kit.track([0])], [kit.truth([[0] * 7])])
    with pytest.raises(KeyError, match="add_data"):
        MultiManager([OSPA(1, 1)]).generate_metrics()
    for build in lambda: Consistency(0), lambda: TrackInitiation(-1), lambda: OSPA(0, 1):
        with pytest.raises(ValueError, match="positive"):
            build()


@pytest.mark.parametrize("overconfidence", [1, 2])
def test_consistency_of_errors_drawn_from_a_known_covariance(kit, overconfidence):
    rng = np.random.default_rng(0)
    root = np.array([1e3, 1e-3] * 3)[:, None] * rng.normal(size=(6, 6))
    covar, paths = root @ root.T, rng.normal(size=(40, 1, 6)) * 1e7 + np.zeros((50, 6))
    tracks = [
        kit.track(path + overconfidence * rng.normal(size=(50, 6)) @ root.T, covar=covar) for path in paths
    ]
    values = kit.score(Consistency(), tracks, [kit.truth(path) for path in paths])
    assert np.mean(values["nees"]) == pytest.approx(6 * overconfidence**2, rel=0.05)
    outside = 1 - np.mean(values["within_3_sigma"])
    assert outside == pytest.approx(2 * norm.sf(3 / overconfidence), abs=0.002, rel=0.15)
    squared = overconfidence**2 * covar.diagonal()[::2].sum()
    assert np.mean(np.square(values["position_rmse"])) == pytest.approx(squared, rel=0.1)


def test_a_gate_flatters_unless_the_track_is_named(kit):
    truths = [kit.truth([0], id="a"), kit.truth([1000], id="b")]
    loose, named = ([kit.track([1]), kit.track([1100], id=name)] for name in (None, "b"))
    assert kit.score(Consistency(10), loose, truths)["nees"] == [1]
    assert kit.score(Consistency(), loose, truths)["nees"] == [5000.5]
    assert kit.score(Consistency(10), named, truths)["nees"] == [5000.5]


@pytest.mark.parametrize(
    ("point", "variances", "nees"),
    [(2, [1, 0] * 3, 4), (2, [0, 1] * 3, np.inf), (2, [1, -1] * 3, np.inf), (np.nan, [1] * 6, np.inf)],
)
def test_degenerate_states(kit, point, variances, nees):
    tracks = [kit.track([point], id="a", covar=np.diag(variances))]
    assert kit.score(Consistency(), tracks, [kit.truth([0], id="a")])["nees"] == [nees]


def test_errors_in_angles_wrap(kit):
    tracks = [Track([GaussianState([0, Bearing(np.pi - 0.1)], np.eye(2), kit.at(0))])]
    values = kit.score(Consistency(mapping=[0]), tracks, [kit.truth([[0, Bearing(0.1 - np.pi)]])])
    assert values["nees"] == pytest.approx([0.04])


def test_pieces_match_and_a_worse_duplicate_does_not(kit):
    truth = kit.truth([0] * 8)
    early, late, duplicate = kit.track([1] * 3), kit.track([1] * 4, start=4), kit.track([2] * 8)
    assert match_tracks({early, late, duplicate}, {truth}) == {early: truth, late: truth}


def test_a_far_false_track_does_not_push_a_good_one_off(kit):
    truths, good = [kit.truth([0]), kit.truth([100])], kit.track([1])
    assert match_tracks([good, kit.track([-1e4])], truths)[good] is truths[0]


def test_a_name_wins_over_distance(kit):
    truths = [kit.truth([0], id="a"), kit.truth([100], id="b")]
    named, loose = kit.track([100], id="a"), kit.track([0])
    assert match_tracks([named, loose], truths) == {named: truths[0], loose: truths[1]}


def test_a_swap_is_not_forgiven(kit):
    truths = [kit.truth([0] * 3), kit.truth([10] * 3)]
    tracks = [kit.track([0, 0, 10]), kit.track([10, 10, 0])]
    assert kit.score(Consistency(), tracks, truths)["position_rmse"] == [0, 0, 10]


def test_initiation_ignores_chance_hits(kit):
    truths = [kit.truth([0] * 8), kit.truth([100] * 7, start=1), kit.truth([200] * 8), kit.truth([300] * 8)]
    tracks = [
        kit.track([9, 1, 1, 1], start=1),
        kit.track([100] * 3, start=5),
        kit.track([0, 50, 200, 50, 200, 200, 50, 200]),
        kit.track([300]),
    ]
    assert kit.score(TrackInitiation(5), tracks, truths) == {
        "time_to_first_track": 30,
        "targets_found": 0.5,
        "false_tracks": 2,
        "runs_with_false_track": 1,
    }
    assert kit.score(TrackInitiation(5, consecutive_hits=1), tracks, truths)["targets_found"] == 1


def test_initiation_with_gaps_short_truths_and_nothing_found(kit):
    truths, sparse = [kit.truth([0] * 5), kit.truth([100] * 2)], kit.track([0] * 5)
    tracks = [Track(sparse.states[::2]), kit.track([100] * 2)]
    assert list(kit.score(TrackInitiation(5), tracks, truths).values()) == [0, 1, 0, 0]
    np.testing.assert_equal(list(kit.score(TrackInitiation(5), [], truths).values()), [np.nan, 0, 0, 0])
