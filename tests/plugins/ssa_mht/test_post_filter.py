from datetime import timedelta

import numpy as np
import pytest
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_lambert import LambertInitiation
from ssa_mht import LambertPostFilter, mht
from stonesoup_ssa import default_registry
from stonesoup_ssa.models import stack_gaussians
from stonesoup_ssa.tracking import sighted


def true_updates(scenario, seeds):
    """Histories and updates of the known objects, from a filter that is told the true associations."""
    histories, updates = [], []
    for seed in seeds:
        problem = default_registry().get("scenario", scenario).simulate(np.random.default_rng(seed)).problem
        predictor = CUTPredictor(problem.transition_model, equinoctial=True)
        updater = CUTUpdater(max_iterations=10, equinoctial=True)
        states = {track.id: track.state for track in mht(problem).initial_tracks}
        seen = dict.fromkeys(states, ())
        for time, scan in problem.detector:
            own = {getattr(getattr(each, "groundtruth_path", None), "id", None): each for each in scan}
            names = [name for name in states if name in own]
            predictions = predictor.predict_many([states[name] for name in names], [time] * len(names))
            found = updater.update_many(list(map(SingleHypothesis, predictions, map(own.get, names))))
            for name, update in zip(names, found, strict=True):
                histories.append(seen[name])
                updates.append(update)
                states[name], seen[name] = update, (*seen[name], own[name])
    return histories, updates


@pytest.fixture(scope="module")
def post_filter():
    return LambertPostFilter(LambertInitiation(min_share=0))


@pytest.mark.parametrize("name", ["mht-known", "mht-known-hard", "mht-births", "mht-births-hard"])
def test_true_tracks_pass(post_filter, name):
    histories, updates = true_updates(name, range(2))
    assert len(updates) > 100
    assert not post_filter.rejects(histories, updates).any()


def test_a_track_in_the_wrong_plane_is_rejected(post_filter):
    histories, updates = true_updates("mht-births", [0])
    means, covars = stack_gaussians(updates)
    up = means[:, ::2] / np.linalg.norm(means[:, ::2], axis=1, keepdims=True)
    means[:, 1::2] += 0.01 * np.cross(up, means[:, 1::2])
    turned = list(map(sighted, [each.hypothesis.measurement for each in updates], means, covars))
    rejected, first = post_filter.rejects(histories, turned), np.array([not each for each in histories])
    assert not rejected[first].any()
    assert rejected[~first].mean() > 0.7


def test_another_objects_detection_in_the_history_is_rejected(post_filter):
    histories, updates = true_updates("mht-births", [0])
    wrong = [
        [d for each in histories[:row] for d in each if d not in histories[row]][-1:]
        for row in range(len(updates))
    ]
    assert post_filter.rejects(wrong, updates)[30:].mean() > 0.6


def test_what_lambert_cannot_use_is_not_judged(post_filter):
    update = true_updates("mht-births", [0])[1][-1]
    new = update.hypothesis.measurement
    old = Detection(new.state_vector, new.timestamp - timedelta(days=5), new.measurement_model)
    no_model = Detection([1.0, 2.0], new.timestamp - timedelta(seconds=1000))
    assert not post_filter.rejects([[old], [no_model], [new], []], [update] * 4).any()
    assert post_filter.rejects([], []).shape == (0,)


def test_bad_input(post_filter):
    with pytest.raises(TypeError, match="LambertInitiation"):
        LambertPostFilter(LambertInitiation)
    with pytest.raises(ValueError, match="gate_probability"):
        LambertPostFilter(LambertInitiation(), gate_probability=3)
    with pytest.raises(ValueError, match="one history for each"):
        post_filter.rejects([[]], [])
