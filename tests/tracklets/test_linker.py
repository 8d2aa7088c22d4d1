import numpy as np
import pytest
from stonesoup.types.state import State

from stonesoup_ssa.astro import to_seconds
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.tracklets import TrackletLinker, TrackletReader

GEO = 42164e3


def members(observations):
    return sorted(tracklet.rows for tracklet in TrackletReader(observations).tracklets)


def squared_error(sky, orbit, tracklet):
    truth = State(
        sky.states(orbit, np.array([to_seconds(tracklet.timestamp) - sky.start]))[0], tracklet.timestamp
    )
    error = np.ravel(tracklet.state_vector - tracklet.measurement_model.function(truth)).astype(float)
    return error @ np.linalg.solve(tracklet.measurement_model.covar(), error)


def test_close_neighbours_and_a_fast_object_are_kept_apart(sky):
    times = 10.0 * np.arange(5)
    orbits = [sky.overhead(GEO, 1e-3, 1.2e-4 * index) for index in range(8)] + [sky.overhead(2e7, 1.0)]
    table = Observations.concatenate([sky.observe(orbit, times) for orbit in orbits])
    assert members(table) == [tuple(range(first, first + 5)) for first in range(0, 45, 5)]


def test_the_order_of_rows_does_not_matter(sky):
    table = Observations.concatenate([sky.observe(sky.overhead(GEO, 0.1 * k), [0, 20, 60]) for k in range(5)])
    order = sky.random.permutation(len(table))
    assert sorted(tuple(order[list(rows)]) for rows in members(table.take(order))) == members(table)


def test_every_point_is_in_one_tracklet_and_passes_are_separate_scans(sky):
    table = sky.observe(sky.overhead(GEO, 0.1), [0, 20, 40, 5000, 9000, 9020, 9040])
    scans = [[tracklet.rows for tracklet in scan] for _, scan in TrackletReader(table)]
    assert scans == [[(0, 1, 2)], [(3,)], [(4, 5, 6)]]


@pytest.mark.parametrize(
    ("kind", "axis", "times"),
    [
        (ObservationKind.RA_DEC, GEO, 20.0 * np.arange(5)),
        (ObservationKind.RA_DEC, 26560e3, 15.0 * np.arange(60)),
        (ObservationKind.RA_DEC, 7400e3, 0.5 * np.arange(12)),
        (ObservationKind.AZIMUTH_ELEVATION, 26560e3, 10.0 * np.arange(6)),
        (ObservationKind.RADAR, 7000e3, 5.0 * np.arange(3)),
        (ObservationKind.RADAR_WITH_RATE, 7000e3, np.arange(-100.0, 100)),
    ],
)
def test_a_reduced_measurement_holds_the_truth_without_being_vague(sky, kind, axis, times):
    orbit, errors = sky.overhead(axis, 1.0, 0.1), []
    for _ in range(20):
        (tracklet,) = TrackletReader(sky.observe(orbit, times, kind)).tracklets
        errors.append(squared_error(sky, orbit, tracklet) / tracklet.ndim)
    # The simulation has none of the shared and drifting errors that the covariance allows for.
    assert 0.04 < np.mean(errors) < 1.3


def test_a_noisy_radar_pass_with_wild_points_stays_whole(sky):
    orbit = sky.overhead(7000e3, 1.0)
    table = sky.observe(orbit, np.arange(120.0), ObservationKind.RADAR, noise=6)
    table.values[[30, 77], 0] += 1.4e6
    reader = TrackletReader(table)
    whole = max(reader.tracklets, key=lambda tracklet: len(tracklet.rows))
    assert set(range(120)) - set(whole.rows) == {30, 77}
    assert np.nanmean(reader.weighted.sigmas / table.sigmas) == pytest.approx(6, rel=0.2)
    assert squared_error(sky, orbit, whole) < 20


def test_ordinary_detections_are_linked_as_far_as_the_settings_allow(sky):
    detections = sky.detections(sky.overhead(GEO, 0.1), [0, 20, 40, 440, 460, 480])
    for linker, rows in [
        (TrackletLinker(), [(0, 1, 2), (3, 4, 5)]),
        (TrackletLinker(max_gap_s=500), [(0, 1, 2, 3, 4, 5)]),
        (TrackletLinker(max_gap_s=10), [(row,) for row in range(6)]),
    ]:
        assert sorted(each.rows for each in linker.link(detections)) == rows
    assert TrackletLinker().link([]) == []
    with pytest.raises(ValueError, match="max_gap_s must be"):
        TrackletLinker(max_gap_s=-1)


def test_without_a_shared_bias_an_attributable_has_the_textbook_variance(sky):
    table = sky.observe(sky.overhead(GEO, 1e-3), np.arange(9.0))
    (tracklet,) = TrackletLinker(shared_bias=0).link(table)
    covar, sigma = tracklet.measurement_model.covar(), table.sigmas[0, 1]
    assert covar[1, 1] == pytest.approx(sigma**2 / 9, rel=0.05)
    assert covar[3, 3] == pytest.approx(sigma**2 / 60, rel=0.05)
