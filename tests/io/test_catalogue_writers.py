import pickle
from datetime import datetime, timedelta

import ccsds_ndm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4 import io as sgp4_io
from sgp4.api import Satrec
from stonesoup.serialise import YAML
from stonesoup.types.state import GaussianState, State

from stonesoup_ssa import InputWarning
from stonesoup_ssa.astro import from_keplerian, propagate_precise, propagate_sgp4, to_seconds_array
from stonesoup_ssa.io import fit_element_sets, read_catalogue, read_tles, write_oem, write_omm, write_tles
from stonesoup_ssa.io._mean_elements import MeanElements, make_element_set
from stonesoup_ssa.models import (
    ForceParameters,
    KeplerTransitionModel,
    KnownOrbit,
    NumericalTransitionModel,
    PreciseTransitionModel,
)

EPOCH = datetime(2022, 1, 23, 19, 4, 5, 678901)
GEO = (42164e3, 2e-4, 0.05, 1.0, 2.0, 3.0)
AXES = ("x", "x_dot", "y", "y_dot", "z", "z_dot")
MODEL = NumericalTransitionModel()


def orbit(name="new-1", elements=GEO, seed=0, epoch=EPOCH):
    root = np.random.default_rng(seed).normal(size=(6, 9)) * np.array([100, 0.01] * 3)[:, None]
    return KnownOrbit(name, GaussianState(from_keplerian(elements), root @ root.T, timestamp=epoch))


def largest_misses(orbits, model, path):
    """How far, in metres, sgp4's own reading of the written lines strays from each orbit in a day."""
    write_tles(path, fit_element_sets(orbits, model))
    lines = path.read_text().splitlines()
    assert len(lines) == 3 * len(orbits)
    sgp4_io.verify_checksum(*lines[1::3], *lines[2::3])
    records = [Satrec.twoline2rv(*pair) for pair in zip(lines[1::3], lines[2::3], strict=True)]
    states = np.array([np.ravel(each.state.state_vector) for each in orbits], dtype=float)
    times, misses = to_seconds_array([each.state.timestamp for each in orbits]), 0
    for step in [0] + [1800] * 48:
        states, times = model.propagate(states[:, None], times, times + step)[:, 0], times + step
        misses = np.maximum(misses, np.linalg.norm((propagate_sgp4(records, times) - states)[:, ::2], axis=1))
    return misses


@pytest.mark.parametrize("suffix", ["oem", "xml"])
def test_another_library_reads_our_oem(tmp_path, suffix):
    orbits = [orbit("858"), orbit("new-1", (7e6, 0.01, 1.7, 0, 1, 2), 1, EPOCH + timedelta(hours=1))]
    write_oem(path := tmp_path / f"tracks.{suffix}", orbits)
    found = ccsds_ndm.from_file(str(path))
    segments = found.segments if suffix == "oem" else [message.segments[0] for message in found.messages]
    for ours, theirs in zip(orbits, segments, strict=True):
        (state,), (covar,) = theirs.data.state_vector, theirs.data.covariance_matrix
        assert theirs.metadata.object_name == ours.name
        assert datetime.fromisoformat(state.epoch) == ours.state.timestamp
        assert [1e3 * getattr(state, axis) for axis in AXES] == pytest.approx(
            np.ravel(ours.state.state_vector), abs=1e-6
        )
        for row, column in np.ndindex(6, 6):
            first, second = sorted((AXES[row], AXES[column]), key=lambda axis: (len(axis), axis))
            assert 1e6 * getattr(covar, f"c{second}_{first}") == pytest.approx(ours.state.covar[row, column])
    before = path.read_bytes()
    write_oem(path, orbits)
    assert path.read_bytes() == before
    assert max(map(len, before.splitlines())) <= 254


@given(
    name=st.text(min_size=1, max_size=15) | st.sampled_from([" a  b ", "=1+1", "A [km]", "%41", "<&>"]),
    elements=st.tuples(st.floats(2e7, 5e7), st.floats(0, 0.6), st.floats(0, 3), *[st.floats(0, 6)] * 3),
    epoch=st.datetimes(datetime(1975, 1, 1), datetime(2050, 1, 1)),
    suffix=st.sampled_from(["oem", "xml"]),
)
def test_oem_round_trips(write, name, elements, epoch, suffix):
    gaussian = orbit(name, elements, epoch=epoch)
    orbits = [gaussian, KnownOrbit("no covariance at all", State(gaussian.state.state_vector, epoch))]
    write_oem(path := write("", f"round.{suffix}"), orbits)
    found = read_catalogue(path)
    for before, after in zip(orbits, found, strict=True):
        assert (after.name, after.state.timestamp, type(after.state)) == (
            before.name,
            epoch,
            type(before.state),
        )
        np.testing.assert_allclose(after.state.state_vector, before.state.state_vector, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found[0].state.covar, gaussian.state.covar, rtol=1e-14)


def test_an_oem_of_no_orbits_reads_as_none(tmp_path):
    write_oem(tmp_path / "none.oem", [])
    with pytest.warns(InputWarning, match="no orbits"):
        assert read_catalogue(tmp_path / "none.oem") == []


@given(
    number=st.integers(1, 339_999) | st.integers(340_000, 999_999_999),
    elements=st.builds(
        MeanElements,
        *(st.floats(0.9, 12), st.floats(0, 0.1), st.floats(0, 179), *[st.floats(0, 360)] * 3),
        *[st.floats(-1e-3, 1e-3, allow_subnormal=False)] * 3,
    ),
    epoch=st.datetimes(datetime(1975, 1, 1), datetime(2050, 1, 1)),
    suffix=st.sampled_from(["kvn", "xml"]),
)
def test_element_sets_round_trip(write, number, elements, epoch, suffix):
    before = make_element_set(number, "A&B [R/B]", epoch, elements, exact=True, designator="1998-067A")
    write_omm(path := write("", f"round.{suffix}"), [before])
    (after,) = read_catalogue(path)
    assert (after.number, after.name, after.epoch) == (str(number), before.name, epoch)
    assert after.exact_elements[1:] == pytest.approx(list(elements), rel=1e-13)
    if number < 340_000:
        write_tles(path, [before])
        (rounded,) = read_catalogue(path)
        assert (rounded.number, rounded.name) == (str(number), before.name)
        assert abs(rounded.epoch - epoch) <= timedelta(microseconds=433)
        assert rounded.satrec.bstar == pytest.approx(elements.drag, rel=1e-4, abs=1e-14)
        assert rounded.satrec.ecco == pytest.approx(elements.eccentricity, abs=1e-7)
    else:
        with pytest.warns(InputWarning, match=f"cannot hold the catalogue number {number}"):
            write_tles(path, [before])
        assert not path.read_text()


def test_exact_elements_survive_yaml_and_pickle():
    elements = MeanElements(1.002712345678, 1.23456789e-4, 3.123456789, 10.0, 20.0, 30.123456789, 0.0)
    before = make_element_set(799_500_001, "X", EPOCH, elements, exact=True)
    for after in pickle.loads(pickle.dumps(before)), YAML().load(YAML().dumps(before)):
        assert (after.number, after.epoch) == ("799500001", EPOCH)
        assert after.satrec.sgp4_tsince(900.0) == before.satrec.sgp4_tsince(900.0)


@pytest.mark.parametrize("suffix", ["kvn", "xml"])
def test_another_library_reads_our_omm(tmp_path, suffix):
    sets = fit_element_sets([orbit("858"), orbit("new-2", (6.9e6, 0.01, 1.7, 0, 1, 2))], MODEL)
    write_omm(path := tmp_path / f"tracks.{suffix}", sets)
    for ours, theirs in zip(sets, ccsds_ndm.from_file(str(path)).messages, strict=True):
        mean, parameters = theirs.segment.data.mean_elements, theirs.segment.data.tle_parameters
        assert (theirs.segment.metadata.object_name, parameters.norad_cat_id) == (ours.name, int(ours.number))
        assert datetime.fromisoformat(mean.epoch) == ours.epoch
        angles = [mean.inclination, mean.ra_of_asc_node, mean.arg_of_pericenter, mean.mean_anomaly]
        assert angles == [float(ours.line2[start : start + 8]) for start in (8, 17, 34, 43)]
        assert mean.mean_motion == float(ours.line2[52:63])
        assert (mean.eccentricity, parameters.bstar) == pytest.approx((ours.satrec.ecco, ours.satrec.bstar))


def test_tles_of_real_geo_orbits_hold_for_a_day(shared, tmp_path):
    sets = read_tles(shared / "cases" / "geo-survey" / "catalogue.tle")
    misses = largest_misses([KnownOrbit(s.number, s.state_at(s.epoch)) for s in sets], MODEL, tmp_path / "a")
    print(len(misses), np.percentile(misses, [50, 99, 100]))
    # Within 0.01 degrees of the equator SGP4 cannot tilt an orbit in every direction.
    equatorial = np.degrees([each.satrec.inclo for each in sets]) < 0.01
    assert misses[~equatorial].max() < 2000
    assert misses[equatorial].max() < 2200
    assert (misses > 2000).sum() <= 1


@pytest.mark.parametrize(
    ("elements", "limit_m"),
    [
        ((42164e3, 0, 0, 0, 0, 0), 2000),
        ((42164e3, 1e-5, 1e-4, 4, 1, 2), 2000),
        ((26560e3, 0.005, 0.96, 1, 2, 3), 2000),
        ((24400e3, 0.72, 0.12, 1, 2, 3), 10_000),
        ((6730e3, 5e-4, 0.9, 1, 2, 3), 3000),
        ((7080e3, 0, 1.71, 1, 2, 3), 3000),
        ((6950e3, 0, 0, 0, 0, 0), 3000),
    ],
)
def test_fits_hold_in_every_regime(tmp_path, elements, limit_m):
    model = NumericalTransitionModel(drag_area_to_mass=0.02)
    assert largest_misses([orbit(elements=elements)], model, tmp_path / "a")[0] < limit_m


def test_drag_is_fitted():
    low = [orbit(elements=(6730e3, 5e-4, 0.9, 1, 2, 3))]
    weak, strong = (
        fit_element_sets(low, NumericalTransitionModel(drag_area_to_mass=ratio))[0].satrec.bstar
        for ratio in (0.02, 0.04)
    )
    assert strong / weak == pytest.approx(2, rel=0.1)


def test_orbits_that_cannot_be_fitted_are_left_out():
    falling, low = orbit("falling", (7e6, 0.3, 1, 0, 0, 3)), orbit("low", (7e6, 0, 1, 0, 0, 3))
    with pytest.warns(InputWarning, match="'falling' gets no element set"):
        assert [each.name for each in fit_element_sets([falling, orbit()], MODEL)] == ["new-1"]
    with pytest.warns(InputWarning, match="cannot follow"):  # SGP4 always has J2.
        assert fit_element_sets([low], KeplerTransitionModel()) == []


def test_numbers_are_kept_or_come_from_the_analyst_range():
    names = ["new-7", "25544", "80002", "new-2", "new-12000", "ISS", "400000"]
    numbers = {each.name: int(each.number) for each in fit_element_sets([*map(orbit, names)], MODEL)}
    assert [numbers[name] for name in ("25544", "80002", "400000")] == [25544, 80002, 400000]
    assert (numbers["new-7"], numbers["new-12000"]) == (80007, 272000)
    assert len(set(numbers.values())) == len(names)
    assert {numbers["new-2"], numbers["ISS"]} < set(range(80000, 90000))
    assert [int(s.number) for s in fit_element_sets([orbit("ISS"), orbit("new-7")], MODEL)] == [
        numbers["ISS"],
        80007,
    ]


def test_each_element_set_follows_its_own_drag():
    state, drags = orbit(elements=(6.78e6, 0.001, 0.9, 1, 2, 3)).state, [0.002, 0.02, 0.06]
    own = [ForceParameters(drags[0], 0.0), None, ForceParameters(drags[2], 0.0)]
    orbits = [KnownOrbit(f"new-{number}", state, each) for number, each in enumerate(own, 1)]
    records = [
        each.satrec for each in fit_element_sets(orbits, PreciseTransitionModel(drag_area_to_mass=drags[1]))
    ]
    start, states = to_seconds_array([EPOCH] * 3), np.tile(np.ravel(state.mean), (3, 1))
    ends = propagate_precise(states, start, start + 86400, np.outer(drags, [1, 0, 0]))[:, ::2]
    assert np.linalg.norm(np.diff(ends, axis=0), axis=1).min() > 5e3
    assert np.linalg.norm(propagate_sgp4(records, start + 86400)[:, ::2] - ends, axis=1).max() < 2e3
