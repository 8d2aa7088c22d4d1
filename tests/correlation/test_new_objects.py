"""The search for new objects, on skies that are integrated numerically and watched in many patterns."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from itertools import groupby

import numpy as np
import pytest

from stonesoup_ssa import InputWarning
from stonesoup_ssa.astro import ARCSEC, POSITION, from_keplerian, to_seconds
from stonesoup_ssa.correlation import NewObjectFinder
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.models import KeplerTransitionModel, NumericalTransitionModel, Site
from stonesoup_ssa.od import DETERMINED, OrbitFitter
from stonesoup_ssa.od._arc import Arc
from stonesoup_ssa.od._information import next_day_sigmas
from stonesoup_ssa.tracklets import TrackletReader
from stonesoup_ssa.tracklets._residuals import PassErrors

START, HOUR = to_seconds(datetime(2023, 3, 4)), 3600.0
SIGMAS = {ObservationKind.RA_DEC: [ARCSEC] * 2, ObservationKind.RADAR: [20.0, 40 * ARCSEC, 40 * ARCSEC]}
TELESCOPE, RADAR = ObservationKind.RA_DEC, ObservationKind.RADAR
DYNAMICS = NumericalTransitionModel()


def orbits(rng, count, axis, eccentricity, inclination):
    """States with elements drawn from these ranges, and any orientation."""
    ranges = np.array([axis, eccentricity, inclination, *[(0, 2 * np.pi)] * 3])
    return from_keplerian(rng.uniform(*ranges.T, (count, 6)))


def watch(rng, states, site, kind, offsets, clutter=0, detected=1.0, dynamics=DYNAMICS):
    """What a site sees above 15 degrees. ``objects`` is each state's index, or "" for clutter."""
    times, path = START + np.asarray(offsets, dtype=float), [states[None]]
    for early, late in zip(np.r_[START, times], times, strict=False):
        path.append(dynamics.propagate(path[-1], np.array([early]), np.array([late])))
    path, sigmas = np.vstack(path[1:]), np.array(SIGMAS[kind])
    values = kind.model(site, np.diag(sigmas**2)).measure(path, times)
    high = RADAR.model(site, np.diag(np.square(SIGMAS[RADAR]))).measure(path, times)[..., 2] > np.radians(15)
    frame, index = np.nonzero(high & (rng.random(high.shape) < detected))
    values, names = values[frame, index], index.astype(str).tolist()
    noise = sigmas * rng.standard_normal(values.shape)
    noise[:, -2] /= np.cos(values[:, -1])
    false = rng.uniform(values.min(axis=0), values.max(axis=0), (clutter * len(times), kind.size))
    values, seconds = np.vstack([values + noise, false]), np.r_[times[frame], np.repeat(times, clutter)]
    count, padding = len(values), ((0, 0), (0, 4 - kind.size))
    wide = [np.pad(each, padding, constant_values=np.nan) for each in (values, np.tile(sigmas, (count, 1)))]
    zeros, objects = np.zeros(count, int), np.array(names + [""] * len(false), dtype=object)
    columns = zeros, np.arange(count), zeros, seconds, zeros + kind, *wide, 0.0 * zeros
    return Observations(("sky",), (site,), *columns, objects=objects)


def bursts(hours, every, frames=1, spacing=10.0):
    return (np.arange(1, hours * HOUR, every)[:, None] + spacing * np.arange(frames)).ravel()


def search(table, **settings):
    reader = TrackletReader(replace(table, objects=np.empty(0, object)))
    return NewObjectFinder(**{"transition_model": DYNAMICS} | settings).find(reader.scans)


def recovered(table, tracks, least=6):
    """The share of objects with enough points that have 80% of them on one track. None may be mixed."""
    held = [Counter(table.objects[row] for each in Arc.of(t).detections for row in each.rows) for t in tracks]
    assert all(len(own) == 1 and "" not in own for own in held)
    seen = {name: count for name, count in Counter(table.objects).items() if name and count >= least}
    assert len(seen) >= 4
    return np.mean([max((own[name] for own in held), default=0) >= 0.8 * seen[name] for name in seen])


def geosynchronous(rng, count=30):
    return orbits(rng, count, (4.2e7, 4.23e7), (0, 0.005), (0, 0.2))


def low(rng, count=12):
    return orbits(rng, count, (7.1e6, 7.6e6), (0, 0.01), (1.2, 1.8))


@pytest.mark.parametrize(
    "times",
    [bursts(10, 900, 3), bursts(10, 2 * HOUR, 4, 290), bursts(10, 2 * HOUR, 4, 310), bursts(10, 2400)],
    ids=["every 15 minutes", "290 s apart", "310 s apart", "single frames"],
)
def test_a_telescope_finds_high_orbits_at_any_cadence(times):
    rng = np.random.default_rng(len(times))
    table = watch(rng, geosynchronous(rng), Site("t", 20, 30), TELESCOPE, times, 10, 0.9)
    assert recovered(table, search(table)) == 1


def test_a_telescope_finds_eccentric_orbits():
    rng = np.random.default_rng(2)
    states = orbits(rng, 16, (2.4e7, 2.66e7), (0.5, 0.72), (0.1, 1.1))
    table = watch(rng, states, Site("t", 30, 30), TELESCOPE, bursts(30, HOUR, 4, 15), 2)
    assert recovered(table, search(table), least=20) >= 0.9


@pytest.mark.parametrize("dynamics", [DYNAMICS, KeplerTransitionModel()])
def test_a_radar_with_one_scan_in_two_minutes_finds_low_orbits(dynamics):
    rng = np.random.default_rng(3)
    site = Site("r", 70, 10, refraction=True, time_bias_s=2.0)
    table = watch(rng, low(rng), site, RADAR, bursts(8, 120), 2, 0.9, dynamics)
    assert recovered(table, search(table, transition_model=dynamics)) == 1


def test_a_radar_point_and_a_telescope_start_a_track_that_neither_could_alone():
    rng = np.random.default_rng(4)
    states = orbits(rng, 40, (2.5e7, 2.7e7), (0, 0.01), (0.9, 1.0))
    radar = watch(rng, states, Site("r", 45, 10), RADAR, [1.0])
    telescope = watch(rng, states, Site("t", 40, 0), TELESCOPE, [1500.0, 1520.0, 1540.0])
    both = Observations.concatenate([radar, telescope])
    assert not search(radar)
    assert not search(telescope)
    assert recovered(both, search(both), least=4) == 1


def test_a_long_pass_determines_an_orbit_by_itself_and_a_short_one_does_not():
    rng = np.random.default_rng(5)
    state = from_keplerian([[9e6, 0.05, 0.0, 0.0, 0.0, 2.6]])
    table = watch(rng, state, Site("r", 5, 0), RADAR, np.arange(1, 300, 5.0))
    (track,) = search(table)
    (fitted,) = OrbitFitter(DYNAMICS).fit([track])
    assert len(fitted) == 1
    assert fitted.metadata[DETERMINED]
    assert not search(table.take(slice(3)))


def test_clutter_alone_makes_no_track():
    rng = np.random.default_rng(6)
    for kind, states, times in (
        (TELESCOPE, geosynchronous(rng), bursts(6, 1800)),
        (RADAR, low(rng), bursts(3, 60)),
    ):
        table = watch(rng, states, Site("s", 50, 30), kind, times, 15)
        assert not search(table.take(table.objects == ""))


def test_a_search_that_gives_up_says_so():
    rng = np.random.default_rng(7)
    table = watch(rng, geosynchronous(rng), Site("t", 20, 30), TELESCOPE, bursts(0.1, HOUR, 3))
    with pytest.warns(InputWarning, match="gave up after .* seeds untried"):
        search(table, max_failures=1)


def test_the_information_gives_the_scatter_of_fits_a_day_later():
    rng, kepler = np.random.default_rng(8), KeplerTransitionModel(noise_density=0)
    state, times = from_keplerian([[4.2e7, 0.001, 0.1, 0.0, 0.0, 3.4]]), bursts(3, 1800)
    ends = np.array([START]), np.array([START + times[-1] + 24 * HOUR])
    truth, misses = kepler.propagate(state[None], *ends)[0, 0], []
    for _ in range(30):
        (track,) = search(
            watch(rng, state, Site("t", 20, 30), TELESCOPE, times, dynamics=kepler), transition_model=kepler
        )
        arc = Arc.of(OrbitFitter(kepler).fit([track])[0])
        misses.append(
            (kepler.propagate(arc.states[None, -1:], arc.seconds[-1:], ends[1])[0, 0] - truth)[POSITION]
        )
    scatter = np.sqrt(np.square(misses).sum(axis=1).mean()) / 4.2e7
    assert 0.5 < scatter / next_day_sigmas([arc], PassErrors())[0] < 1.5


def test_a_band_of_inclination_finds_its_own_objects_from_single_radar_points(monkeypatch):
    rng = np.random.default_rng(12)
    states = np.vstack([orbits(rng, 4, (7.2e6, 7.8e6), (0, 0.01), own) for own in ((1.2, 1.3), (1.7, 1.8))])
    table = watch(rng, states, Site("r", 70, 10), RADAR, bursts(8, 120))
    points = [table.detection(row) for row in range(len(table))]
    names = dict(zip(points, table.objects, strict=True))
    scans = [(time, list(own)) for time, own in groupby(points, lambda each: each.timestamp)]

    def found(band):
        monkeypatch.setattr(NewObjectFinder, "_band", band)
        return {names[Arc.of(track).detections[0]] for track in NewObjectFinder(DYNAMICS).find(scans)}

    whole = found((-np.inf, np.inf))
    assert len(whole) >= 6
    assert found((-np.inf, 1.5)) >= whole & set("0123")
    assert found((1.5, np.inf)) >= whole & set("4567")
    assert not found((3.0, np.inf))
