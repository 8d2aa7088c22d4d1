"""First orbits from an object's own detections, against the simulated truth."""

import numpy as np
import pytest

from stonesoup_ssa.astro import DAY, POSITION, from_equinoctial, propagate_coarse, to_equinoctial
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.od import InitialOrbitFinder, OrbitFitter
from stonesoup_ssa.od._arc import Arc
from stonesoup_ssa.tracklets import TrackletLinker

RADAR, ANGLES = ObservationKind.RADAR, ObservationKind.RA_DEC
LOW, NAVIGATION, STATIONARY, MOLNIYA = (7.2e6, 0.9), (2.656e7, 0.96), (4.2164e7, 0.05), (2.656e7, 1.1, 2, 0.7)


def passes(sky, orbit, count, days):
    """The starts of some passes above 15 degrees, at least an hour apart."""
    times = np.arange(0, days * DAY, 120.0)
    model = RADAR.model(sky.site, np.eye(3))
    times = times[model.measure(propagate_coarse(orbit, times)[:, None], sky.start + times)[:, 0, 2] > 0.26]
    chosen = []
    for time in sky.random.permutation(times):
        if all(abs(time - other) > 3600 for other in chosen):
            chosen.append(time)
    return np.sort(chosen[:count])


def seen(sky, orbit, starts, points, kind):
    return sky.observe(orbit, (np.asarray(starts)[:, None] + 10.0 * np.arange(points)).ravel(), kind)


def rows_of(track):
    return sorted(row for each in Arc.of(track).detections for row in each.rows)


def worst_error(sky, orbit, track):
    arc = Arc.of(track)
    return np.linalg.norm(
        (arc.states - sky.states(orbit, arc.seconds - sky.start))[:, POSITION], axis=1
    ).max()


@pytest.mark.parametrize(
    ("shape", "kind", "points", "count", "days"),
    [
        (LOW, RADAR, 8, 6, 6),
        (LOW, RADAR, 1, 8, 3),
        (LOW, ANGLES, 4, 6, 8),
        (NAVIGATION, ANGLES, 5, 8, 21),
        (STATIONARY, ANGLES, 1, 10, 3),
        (MOLNIYA, ANGLES, 4, 6, 6),
    ],
)
def test_finds_the_orbit_although_the_first_pass_is_of_another_object(sky, shape, kind, points, count, days):
    orbit = sky.overhead(*shape)
    other = sky.overhead(shape[0] * 1.1, 0.5, 0.1)
    own = seen(sky, orbit, passes(sky, orbit, count, days) + 60, points, kind)
    table = Observations.concatenate([seen(sky, other, [0.0], points, kind), own])
    (first,) = InitialOrbitFinder().find({"it": TrackletLinker().link(table)})
    assert rows_of(first) == list(range(points, len(table)))
    assert first.metadata == {"object": "it", "ambiguous": False}
    (fitted,) = OrbitFitter(sky.dynamics).fit([first])
    assert worst_error(sky, orbit, fitted) < 5e3


def test_a_stale_entry_is_used_and_a_wrong_one_is_overruled(sky):
    orbit = sky.overhead(*LOW)
    tracklets = TrackletLinker().link(seen(sky, orbit, passes(sky, orbit, 4, 3), 6, RADAR))
    stale = from_equinoctial(to_equinoctial(orbit) * [1.0002, 1, 1, 1, 1, 1])  # 130 km a day
    catalogue = sky.listed(stale=stale, wrong=sky.overhead(7.5e6, 1.4))
    objects = {"stale": tracklets, "wrong": tracklets}
    found = InitialOrbitFinder().find(objects, catalogue)
    assert [each.metadata.get("catalogue_number") for each in found] == ["stale", None]
    assert [len(rows_of(each)) for each in found] == [24, 24]
    assert not InitialOrbitFinder().find({"wrong": tracklets[:1]}, catalogue)


def test_follows_an_object_through_a_large_manoeuvre(sky):
    orbit, burn = sky.overhead(*LOW), 2 * DAY
    after = sky.states(orbit, np.array([burn]))[0] * ([1, 1.001] * 3)  # 7 m/s
    start = np.array([sky.start])
    later = sky.dynamics.propagate(after[None, None], start + burn, start)[0, 0]
    early, late = passes(sky, orbit, 5, 2), passes(sky, later, 20, 5)
    parts = seen(sky, orbit, early, 6, RADAR), seen(sky, later, late[late > burn], 6, RADAR)
    (track,) = InitialOrbitFinder().find({"it": TrackletLinker().link(Observations.concatenate(parts))})
    assert len(rows_of(track)) == sum(map(len, parts))


def test_two_passes_that_disagree_are_ambiguous(sky):
    parts = [seen(sky, sky.overhead(7.2e6, tilt), [time], 6, RADAR) for tilt, time in ((0.9, 0), (0.2, 6500))]
    (track,) = InitialOrbitFinder().find({"it": TrackletLinker().link(Observations.concatenate(parts))})
    assert track.metadata["ambiguous"]


@pytest.mark.parametrize("kind", [RADAR, ANGLES])
def test_fit_detections_needs_no_guess(sky, kind):
    orbit = sky.overhead(*NAVIGATION)
    detections = sky.detections(orbit, np.arange(0, 7200, 120), kind)
    track = OrbitFitter(sky.dynamics).fit_detections(detections)
    assert len(track) == len(detections)
    assert worst_error(sky, orbit, track) < 5e3
    with pytest.raises(ValueError, match="give a guess"):
        OrbitFitter(sky.dynamics).fit_detections(detections[:1])
