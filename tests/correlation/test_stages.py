"""Each stage alone, on ordinary detections and tracks."""

from datetime import timedelta

import numpy as np
import pytest
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.correlation import CatalogueCorrelator, TrackletAttributor, TrackStitcher
from stonesoup_ssa.io import ObservationKind
from stonesoup_ssa.od._filter import OrbitFilter

GEO, NIGHT = 42164e3, 3600.0 * np.arange(8)
DAY = 86400.0


def taken(track):
    return {state.hypothesis.measurement for state in track}


def numbers(tracks):
    return {frozenset(taken(track)): track.metadata.get("catalogue_number") for track in tracks}


def test_correlation_mends_a_swap_and_leaves_a_stranger_uncorrelated(sky):
    a, b, c = (sky.overhead(GEO, 0.1, ahead) for ahead in (0, 1e-3, 0.05))
    tracks = [sky.fitted(a, NIGHT, "b"), sky.fitted(b, NIGHT, "a"), sky.fitted(c, NIGHT)]
    found = numbers(CatalogueCorrelator(sky.dynamics).correlate(tracks, sky.listed(a=a, b=b)))
    assert [found[frozenset(taken(track))] for track in tracks] == ["a", "b", None]
    assert tracks[0].metadata["catalogue_number"] == "b"
    found = numbers(CatalogueCorrelator(sky.dynamics, neighbours=0).correlate(tracks, sky.listed(a=a, b=b)))
    assert [found[frozenset(taken(track))] for track in tracks] == ["b", "a", None]


def test_one_number_merges_tracks_unless_they_share_a_frame(sky):
    a, b = (sky.overhead(GEO, 0.1, ahead) for ahead in (0, 3e-4))
    first, later, neighbour = sky.fitted(a, NIGHT), sky.fitted(a, NIGHT + DAY), sky.fitted(b, NIGHT, "a")
    found = numbers(CatalogueCorrelator(sky.dynamics).correlate([neighbour, later, first], sky.listed(a=a)))
    assert found == {frozenset(taken(first) | taken(later)): "a", frozenset(taken(neighbour)): None}


def test_stitching_joins_one_objects_tracks_and_not_its_neighbours(sky):
    a, b = (sky.overhead(GEO, 0.1, ahead) for ahead in (0, 5e-3))
    tracks = [sky.fitted(a, NIGHT, "a"), sky.fitted(a, NIGHT + 2 * DAY), sky.fitted(b, NIGHT + DAY)]
    expected = {frozenset(taken(tracks[0]) | taken(tracks[1])): "a", frozenset(taken(tracks[2])): None}
    assert numbers(TrackStitcher(sky.dynamics).stitch(tracks)) == expected
    assert numbers(TrackStitcher(sky.dynamics, max_gap=timedelta(days=1)).stitch(tracks)) == numbers(tracks)


@pytest.mark.parametrize("cut", [False, True])
def test_attribution_looks_both_ways_and_takes_only_the_objects_own(sky, cut):
    a, b = (sky.overhead(GEO, 0.1, ahead) for ahead in (0, 5e-3))
    track, times = sky.fitted(a, NIGHT), [-7200.0, 5000.0, 30000.0]
    own, others = sky.detections(a, times), sky.detections(b, times)
    scans = [(mine.timestamp, {mine, other}) for mine, other in zip(own, others, strict=True)]
    filters = {"predictor": CUTPredictor(sky.dynamics), "updater": CUTUpdater()} if cut else {}
    (grown,) = TrackletAttributor(sky.dynamics, **filters).attribute([track], scans)
    assert taken(grown) == taken(track) | set(own)
    assert [state.timestamp for state in grown] == sorted(each.timestamp for each in taken(grown))
    (near,) = TrackletAttributor(sky.dynamics, max_gap=timedelta(hours=1)).attribute([track], scans)
    assert taken(near) == taken(track) | {own[1]}


def test_nothing_gives_nothing(sky):
    empty = [Track()]
    assert CatalogueCorrelator().correlate(empty, sky.listed()) == TrackStitcher().stitch(empty) == []
    assert TrackletAttributor().attribute(empty, []) == []


def test_the_default_filter_agrees_with_the_iterated_cut_filter(sky):
    orbit = sky.overhead(7.3e6, 1.0, -6.2)
    prior = GaussianState(
        orbit + np.array([200, 0.2] * 3), np.diag([300, 0.3] * 3) ** 2, sky.state(orbit).timestamp
    )
    (seen,) = sky.detections(orbit, [6200.0], ObservationKind.RADAR)
    own = OrbitFilter(sky.dynamics)
    results = []
    for predictor, updater in (
        (own, own),
        (CUTPredictor(sky.dynamics, equinoctial=True), CUTUpdater(max_iterations=10, equinoctial=True)),
    ):
        predictions = predictor.predict_many([prior], [seen.timestamp])
        (update,) = updater.update_many([SingleHypothesis(predictions[0], seen)])
        results.append([np.ravel(updater.score_many(predictions, [seen])), update])
    (ours, first), (theirs, second) = results
    np.testing.assert_allclose(ours, theirs, atol=0.05)
    np.testing.assert_allclose(np.diag(first.covar), np.diag(second.covar), rtol=0.02)
    assert (np.abs(first.mean - second.mean)[:, 0] < 0.05 * np.sqrt(np.diag(first.covar))).all()
