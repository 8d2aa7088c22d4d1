"""The probability of each name, against enumeration and Monte Carlo."""

from itertools import product

import numpy as np
import pytest
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import from_keplerian, from_seconds
from stonesoup_ssa.correlation import CatalogueCorrelator, IdentityAssessor
from stonesoup_ssa.correlation._marginals import marginals
from stonesoup_ssa.models import Catalogue, KnownOrbit
from stonesoup_ssa.od import OrbitFitter
from stonesoup_ssa.od._arc import Arc
from stonesoup_ssa.od._segments import no_segments

GEO, NIGHT = 42164e3, 3600.0 * np.arange(8)


def exact_track(state, seconds, index):
    """A track whose orbit is known to metres."""
    seen, covar = Detection([index], from_seconds(seconds)), np.diag([10.0, 1e-3] * 3) ** 2
    return Arc([seen], state[None], covar[None], no_segments(1), id=str(index)).track()


@pytest.mark.parametrize("seed", range(5))
def test_marginals_agree_with_enumeration(seed):
    random = np.random.default_rng(seed)
    table = np.where(random.random((5, 4)) < 0.6, np.exp(random.normal(3, 3, (5, 4))), 0)
    sums = np.zeros((5, 5))
    for choice in product(range(5), repeat=5):
        if len(taken := [each for each in choice if each < 4]) == len(set(taken)):
            sums[range(5), choice] += np.c_[table, np.ones(5)][range(5), choice].prod()
    rows, columns = np.nonzero(table)
    expected = (sums / sums.sum(axis=1, keepdims=True))[rows, columns]
    np.testing.assert_allclose(marginals(rows, columns, np.log(table[rows, columns])), expected, rtol=1e-9)


def test_a_crowd_too_large_to_sum_exactly_stays_in_doubt():
    rows, columns = np.indices((16, 16)).reshape(2, -1)
    shares = marginals(rows, columns, np.full(256, 10.0), max_states=100).reshape(16, 16)
    assert shares.max() < 0.5
    assert (shares.sum(axis=0) < 1 + 1e-9).all()


@pytest.mark.parametrize("shares", [(0.75, 0.15, 0.1), (0.2, 0.5, 0.3)], ids=["usual", "stale"])
def test_probabilities_are_calibrated_in_crowded_slots(sky, shares):
    """Slots of four, a few sigmas apart. A fifth are not listed, and a tenth are not seen."""
    random, count = sky.random, 1200
    slots = [[GEO, 2e-4, 0.05 * (1 + i % 3), 0, 0, i * 2 * np.pi / 300] for i in range(300)]
    centres = np.repeat(from_keplerian(slots), 4, axis=0)

    def listed(states, names):
        known = [KnownOrbit(str(name), sky.state(states[name])) for name in names]
        return Catalogue([], known_orbits=known, transition_model=sky.dynamics)

    roots = np.linalg.cholesky(listed(centres, range(count)).gaussians(np.arange(count), sky.start)[1])
    apart, errors = (roots @ random.standard_normal((2, count, 6, 1)))[..., 0]
    truth = centres + 3 * apart
    entries = truth + random.choice([1, 4, 16], (count, 1), p=shares) * errors
    catalogue = listed(entries, np.flatnonzero(random.random(count) < 0.8))
    tracks = [exact_track(truth[i], sky.start, i) for i in np.flatnonzero(random.random(count) < 0.9)]
    # No two of these tracks are one object, which shared frames would show.
    tracks = CatalogueCorrelator(sky.dynamics, same_object_gate=1e-9).correlate(tracks, catalogue)
    named = [t for t in IdentityAssessor(sky.dynamics).assess(tracks, catalogue) if "runner_up" in t.metadata]
    right = np.array([each.id == each.metadata["catalogue_number"] for each in named])
    stated = np.array([each.metadata["name_probability"] for each in named])
    sure = stated >= 0.99
    print(f"{right[sure].sum()} of {sure.sum()} sure names are right;", end=" ")
    print(f"the others state {stated[~sure].mean():.2f}, and {right[~sure].mean():.2f} are right")
    assert sure.sum() > 50
    assert right[sure].mean() >= 0.99
    assert abs(stated[~sure].mean() - right[~sure].mean()) < 0.1
    others = [
        each.metadata["runner_up"] == (each.id if each.id in catalogue.names else "new")
        for each, good in zip(named, right, strict=True)
        if not good
    ]
    assert np.mean(others) > 0.3  # A guess among the other four names would get a quarter.


def test_the_best_assignment_beats_the_nearest_pair(sky):
    a, b, first, second = (sky.overhead(GEO, 0.1, ahead) for ahead in (0, 2.5e-4, 1e-4, -1.5e-4))
    tracks = [sky.fitted(first, NIGHT), sky.fitted(second, NIGHT)]
    found = CatalogueCorrelator(sky.dynamics).correlate(tracks, sky.listed(a=a, b=b))
    names = {each.id: each.metadata["catalogue_number"] for each in found}
    assert [names[each.id] for each in tracks] == ["b", "a"]


def test_station_keeping_since_the_element_set_does_not_make_a_new_object(sky):
    listed, moved = sky.overhead(GEO, 0.1), sky.overhead(GEO, 0.1008, 1e-3)
    catalogue, track = sky.listed(a=listed), sky.fitted(moved, NIGHT)
    (found,) = CatalogueCorrelator(sky.dynamics).correlate([track], catalogue)
    assert found.metadata["catalogue_number"] == "a"
    (found,) = CatalogueCorrelator(sky.dynamics, max_manoeuvre_distance=12).correlate([track], catalogue)
    assert "catalogue_number" not in found.metadata


def test_a_short_arc_gains_no_certainty_from_its_own_entry(sky):
    """It lies midway between two entries, so it is either, whichever its fit was drawn to."""
    a, middle, b = (sky.overhead(GEO, 0.1, ahead) for ahead in (0, 1e-4, 2e-4))
    catalogue, short = sky.listed(a=a, b=b), sky.fitted(middle, [0.0, 30.0], "a")
    (track,) = IdentityAssessor(sky.dynamics).assess(
        OrbitFitter(sky.dynamics).fit([short], catalogue), catalogue
    )
    assert track.metadata["name_probability"] == pytest.approx(0.5, abs=0.1)
    assert track.metadata["runner_up"] == "b"


def test_a_lone_object_is_sure_and_a_number_without_an_entry_is_not(sky):
    a, b, c = (sky.overhead(GEO, 0.1, ahead) for ahead in (0, 0.1, 0.2))
    tracks = [sky.fitted(a, NIGHT, "a"), sky.fitted(b, NIGHT, "b"), sky.fitted(c, NIGHT)]
    found = [each.metadata for each in IdentityAssessor(sky.dynamics).assess(tracks, sky.listed(a=a))]
    assert (found[0]["name_probability"], found[0]["runner_up"]) == (pytest.approx(1, abs=1e-4), None)
    assert (found[1]["name_probability"], found[1]["runner_up"]) == (0, "new")
    assert "name_probability" not in found[2]
    assert IdentityAssessor().assess([], sky.listed()) == []
