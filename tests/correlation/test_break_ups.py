"""Break-ups whose time, parent and delta-v are known, and skies that have none."""

from datetime import timedelta

import numpy as np
import pytest
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import from_keplerian, from_seconds, orbit_axes, to_seconds
from stonesoup_ssa.correlation import BreakUpFinder
from stonesoup_ssa.io import ObservationKind
from stonesoup_ssa.od import EVENTS
from stonesoup_ssa.od._arc import Arc
from stonesoup_ssa.od._segments import no_segments
from stonesoup_ssa.tracklets import TrackletLinker

GEO, LOW, HOUR = 42164e3, 7.2e6, 3600.0


def seen(sky, orbits, hours=(3, 20), error=50.0):
    """Tracks of one noisy state each, some hours after the orbits' epoch."""
    start = np.full(len(orbits), sky.start)
    times = start + HOUR * sky.random.uniform(*hours, len(orbits))
    states = sky.dynamics.propagate(np.array(orbits)[:, None], start, times)[:, 0]
    rate = np.linalg.norm(states[0, 1::2]) / np.linalg.norm(states[0, ::2])
    sigmas = error * np.array([1, rate] * 3)
    states += sigmas * sky.random.standard_normal(states.shape)
    return [
        Arc([Detection([0], from_seconds(t))], s[None], np.diag(sigmas**2)[None], no_segments(1)).track()
        for s, t in zip(states, times, strict=True)
    ]


def scattered(sky, parent, count, speed):
    kicks, pieces = speed * sky.random.standard_normal((count, 3)), np.tile(parent, (count, 1))
    pieces[:, 1::2] += kicks @ orbit_axes(parent[None])[0]
    return pieces, kicks


def finder(sky, hours=24):
    return BreakUpFinder(sky.dynamics, max_age=timedelta(hours=hours))


def events(tracks):
    return [next(iter(track.metadata.get(EVENTS, ())), None) for track in tracks]


@pytest.mark.parametrize(
    ("elements", "count", "speed"),
    [
        ((LOW, 0.001, 1.7), 40, 40),
        ((LOW, 0.001, 0.9), 8, 20),
        ((GEO, 0, 0.1), 8, 10),
        ((2.6e7, 0.7, 1.1), 12, 20),
    ],
    ids=["low", "few", "geosynchronous", "eccentric"],
)
def test_the_time_parent_and_delta_v_are_found(sky, elements, count, speed):
    parent, neighbour, other = (from_keplerian([*elements, 1, 2, ahead]) for ahead in (2, 2.005, 2.05))
    pieces, kicks = scattered(sky, parent, count, speed)
    tracks = seen(sky, [*pieces, other])
    *found, stranger = events(finder(sky).find(tracks, sky.listed(b=neighbour, a=parent)))
    assert stranger is None
    assert {(each.kind, each.parent) for each in found} == {("break-up", "a")}
    assert to_seconds(found[0].earliest) < sky.start < to_seconds(found[0].latest) < sky.start + 300
    errors = np.array([each.delta_v for each in found]) - kicks
    assert (np.abs(errors) < 4 * np.array([each.delta_v_sigmas for each in found])).all()
    assert np.abs(errors).max() < 0.15 * speed


def test_two_break_ups_are_told_apart_and_need_no_catalogue(sky):
    parents = [from_keplerian([LOW, 0.001, 1.7, node, 0, 0]) for node in (1, 2)]
    tracks = seen(sky, np.vstack([scattered(sky, each, 10, 30)[0] for each in parents]))
    (earlier,) = seen(sky, parents[:1], hours=(-3, -2))
    *found, own = events(finder(sky).find([*tracks, earlier]))
    assert [each.parent for each in found] == [earlier.id] * 10 + [None] * 10
    assert own is None


@pytest.mark.parametrize("survives", [False, True])
def test_a_fragment_gives_back_the_name_that_it_inherited(sky, survives):
    parent = sky.overhead(GEO, 0.1)
    pieces, kicks = scattered(sky, parent, 8, 10)
    times = HOUR * np.arange(1.0, 6)
    parts = [
        sky.detections(orbit, own, ObservationKind.RADAR)
        for orbit, own in ((parent, -times[::-1]), (parent if survives else pieces[0], times))
    ]
    states = np.vstack(
        [sky.states(parent, -times[::-1]), sky.states(parent if survives else pieces[0], times)]
    )
    covars = np.tile(np.diag([300.0, 0.03] * 3) ** 2, (10, 1, 1))
    whole = Arc(parts[0] + parts[1], states, covars, no_segments(10), {"catalogue_number": "a"})
    found = finder(sky).find([whole.track(), *seen(sky, pieces[1:])], sky.listed(a=parent))
    assert (len(found), len(found[0]), events(found)[0]) == ((8, 10, None) if survives else (9, 5, None))
    if not survives:
        assert [state.hypothesis.measurement for state in found[-1]] == parts[1]
        assert "catalogue_number" not in found[-1].metadata
        np.testing.assert_allclose(events(found)[-1].delta_v, kicks[0], atol=2)


@pytest.mark.parametrize("error", [50.0, 2000.0])
@pytest.mark.parametrize("kind", ["slot", "train", "shell"])
def test_company_is_no_break_up(sky, kind, error):
    count, turn = {"slot": 12, "train": 60, "shell": 100}[kind], 2 * np.pi
    node, perigee, anomaly = sky.random.uniform(0, turn, (3, count))
    small = sky.random.standard_normal((3, count))
    elements = {
        "slot": (GEO + 500 * small[0], 3e-4, 6e-4, node, perigee, 2e-4 * small[1] - node - perigee),
        "train": (LOW + 2e3 * small[0], 3e-4, 0.9 + 1e-4 * small[1], 1, perigee, 0.02 * small[2] - perigee),
        "shell": (LOW + 200 * small[0], 1e-4, 1.5, node // 0.5 * 0.05, perigee, anomaly),
    }[kind]
    tracks = seen(sky, from_keplerian(np.transpose(np.broadcast_arrays(*elements))), (0, 5), error)
    assert events(finder(sky, 8).find(tracks)) == [None] * count


def test_points_that_were_swapped_or_missed_go_to_their_own_fragments(sky):
    parent = sky.overhead(GEO, 0.1)
    pieces, times = scattered(sky, parent, 8, 10)[0], HOUR * np.arange(1.0, 9)
    points = [each for piece in pieces for each in sky.detections(piece, times, ObservationKind.RADAR)]
    tracklets = np.reshape(sorted(TrackletLinker().link(points), key=lambda each: each.rows), (8, 8))
    given = tracklets.tolist()
    given[0][0], given[1][0] = given[1][0], given[0][0]
    del given[2][3]
    covars = np.tile(np.diag([300.0, 0.03] * 3) ** 2, (8, 1, 1))
    tracks = [
        Arc(
            own,
            sky.states(piece, np.array([to_seconds(each.timestamp) for each in own]) - sky.start),
            covars[: len(own)],
            no_segments(len(own)),
        ).track()
        for own, piece in zip(given, pieces, strict=True)
    ]
    found = finder(sky).find(tracks, sky.listed(a=parent))
    rows = [[row for state in track for row in state.hypothesis.measurement.rows] for track in found]
    assert sorted(rows) == np.arange(64).reshape(8, 8).tolist()
    assert [each.parent for each in events(found)] == ["a"] * 8
