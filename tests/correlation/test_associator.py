"""Radar tracklets go to catalogue objects only where nothing competes for them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal

from stonesoup_ssa._pipeline import _planes
from stonesoup_ssa.astro import equinoctial_jacobian, from_equinoctial, from_keplerian, to_equinoctial
from stonesoup_ssa.correlation import CatalogueAssociator
from stonesoup_ssa.correlation._association._measured import Measured
from stonesoup_ssa.correlation._association._update import update
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.models import NumericalTransitionModel
from stonesoup_ssa.tracklets import TrackletLinker, _spans

PASSES = 3600.0 * np.array([0, 1.7, 5, 11, 14, 26])
DYNAMICS = NumericalTransitionModel()


def bursts(starts, frames=3):
    return (np.asarray(starts)[:, None] + 5.0 * np.arange(frames)).ravel()


def associated(sky, tables, listed, **settings):
    """Each track's sources by its name, the sources of the ambiguous tracklets, and the tracks."""
    sources = np.repeat(list(tables), [len(each) for each in tables.values()])
    tracklets = TrackletLinker().link(Observations.concatenate(tables.values()))
    tracks, ambiguous = CatalogueAssociator(DYNAMICS, **settings).associate(tracklets, sky.listed(**listed))
    held = {
        track.metadata["catalogue_number"]: [
            source for state in track for source in sources[list(state.hypothesis.measurement.rows)]
        ]
        for track in tracks
    }
    return held, {source for each in ambiguous for source in sources[list(each.rows)]}, tracks


def radar(sky, orbit, times):
    return sky.observe(orbit, times, ObservationKind.RADAR)


def shifted(orbit, metres):
    elements = to_equinoctial(orbit)
    elements[5] += metres / 7e6
    return from_equinoctial(elements)


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_objects_of_every_shape_get_their_own_points_and_a_believable_state(sky, frames):
    shapes = [(7e6, 0.001), (6.8e6, 0.0), (7.6e6, 0.05), (1.2e7, 0.4), (2.66e7, 0.72), (7.2e6, 0.002)]
    orbits = {
        f"o{index}": from_keplerian([*shape, *sky.random.uniform(0, 2.5, 4)])
        for index, shape in enumerate(shapes)
    }
    tables = {name: radar(sky, orbit, bursts(PASSES, frames)) for name, orbit in orbits.items()}
    listed = {name: shifted(orbit, sky.random.normal(0, 1500)) for name, orbit in list(orbits.items())[:-1]}
    held, ambiguous, tracks = associated(sky, tables, listed)
    assert held == {name: [name] * len(tables[name]) for name in listed}
    assert not ambiguous
    for track in tracks:
        truth = sky.states(orbits[track.metadata["catalogue_number"]], PASSES[-1:] + 2.5 * (frames - 1))[0]
        error = np.ravel(track.state_vector) - truth
        assert error @ np.linalg.solve(track.covar, error) < 25


def test_twins_within_their_entries_errors_are_left_to_a_tracker(sky):
    lone, first = sky.overhead(7.3e6, 0.9), sky.overhead(7e6, 1.2)
    orbits = {"lone": lone, "first": first, "second": shifted(first, 4000)}
    tables = {name: radar(sky, orbit, bursts(PASSES)) for name, orbit in orbits.items()}
    held, ambiguous, _ = associated(
        sky, tables, orbits | {"first": shifted(first, 1500), "second": shifted(first, 2500)}
    )
    assert set(held) == {"lone"}
    assert ambiguous == {"first", "second"}


def test_a_neighbour_that_is_seen_first_is_not_taken(sky):
    ours = sky.overhead(7e6, 1.2)
    orbits = {"ours": ours, "leader": shifted(ours, 60e3)}
    tables = {
        "ours": radar(sky, ours, bursts(PASSES + 400)),
        "leader": radar(sky, orbits["leader"], bursts(PASSES)),
    }
    assert associated(sky, tables, orbits)[0] == {name: [name] * 18 for name in orbits}
    # Unlisted, it would pass for a poor element set or a burn, so either the object keeps clear or gives up.
    held, ambiguous, _ = associated(sky, tables, {"ours": ours})
    assert held == {"ours": ["ours"] * 18} or (not held and "ours" in ambiguous)


@pytest.mark.parametrize(("axis", "delta_v"), [(0, 0.5), (0, -2.0), (1, 3.0)])
def test_an_object_is_held_across_a_burn(sky, axis, delta_v):
    before, time = sky.overhead(7e6, 1.2), 7.0 * 3600
    state = sky.states(before, np.array([time]))[0]
    way = [state[1::2], np.cross(state[::2], state[1::2])][axis]
    state[1::2] += delta_v * way / np.linalg.norm(way)
    after = sky.dynamics.propagate(state[None, None], np.array([sky.start + time]), np.array([sky.start]))[
        0, 0
    ]
    tables = {
        "before": radar(sky, before, bursts(PASSES[:3])),
        "after": radar(sky, after, bursts(PASSES[3:])),
    }
    assert associated(sky, tables, {"ours": before})[0] == {"ours": ["before"] * 9 + ["after"] * 9}
    if delta_v == -2:  # The others are within the reach of the process noise.
        assert (
            "after"
            not in associated(sky, tables, {"ours": before}, delta_v_sigma=1e-3)[0].get("ours", ())[:10]
        )


def test_telescopes_and_empty_input_are_left_alone(sky):
    orbit = sky.overhead(4.2e7, 0.1)
    assert associated(sky, {"high": sky.observe(orbit, bursts(PASSES))}, {"high": orbit})[:2] == ({}, set())
    assert CatalogueAssociator().associate([], sky.listed(high=orbit)) == ([], [])
    with pytest.raises(ValueError, match="manoeuvre_probability"):
        CatalogueAssociator(manoeuvre_probability=2)


def test_the_update_is_the_least_squares_solution_far_along_the_orbit(sky):
    prior = to_equinoctial(from_keplerian([7e6, 0.01, 1, 2, 3, 4]))
    sigmas, noise = np.array([1e-9, 1e-4, 1e-4, 1e-4, 1e-4, 0.05]), np.array([50, 20.0] * 3)
    seen = from_equinoctial(prior + sigmas * [1, -1, 0.5, 1, -0.5, 1.5]) + noise * sky.random.normal(size=6)
    measured = Measured(seen[None], np.diag(noise**2)[None], np.zeros(1), np.zeros(1))
    found = update(prior[None], np.diag(sigmas**2)[None], measured, np.array([0]), np.array([np.inf]))
    best = least_squares(
        lambda x: np.r_[x, (from_equinoctial(prior + sigmas * x) - seen) / noise], np.zeros(6), "3-point"
    )
    np.testing.assert_allclose((found.elements[0] - prior) / sigmas, best.x, atol=1e-3)
    np.testing.assert_allclose(
        found.covars[0] / np.outer(sigmas, sigmas), np.linalg.inv(best.jac.T @ best.jac), atol=2e-3
    )
    spread = equinoctial_jacobian(found.elements[0]) * sigmas / noise[:, None]
    peak = multivariate_normal(cov=spread @ spread.T + np.eye(6)).logpdf(np.zeros(6)) - np.log(noise).sum()
    assert found.ratios[0] == pytest.approx(peak - best.cost, abs=0.01)


def test_spans_of_time_and_bands_of_inclination_lose_no_tracklet(sky, monkeypatch):
    inclinations = sky.random.choice([0.5, 0.92, 1.2, 1.7], 40) + sky.random.normal(0, 0.01, 40)
    orbits = [sky.overhead(7e6 + 2e4 * index, each, 0.01 * index) for index, each in enumerate(inclinations)]
    table = Observations.concatenate(radar(sky, orbit, bursts([0, 400, 800])) for orbit in orbits)
    table = replace(table, line=np.repeat(np.arange(40), 9))
    whole = sorted(each.rows for each in TrackletLinker().link(table))
    monkeypatch.setattr(_spans, "_MOST_ROWS", 130)
    monkeypatch.setattr(_planes, "_MOST_TRACKLETS", 30)
    linked = _spans.link(table, TrackletLinker())
    assert sorted(each.rows for each in linked) == whole
    bands, truths = _planes.bands(linked, np.arange(len(linked))), inclinations[table.line[linked.first_rows]]
    assert len(bands) > 1
    for (low, high), members in bands:
        assert set(np.flatnonzero((low <= truths) & (truths < high))) <= set(members)
        assert len(members) < len(linked)
