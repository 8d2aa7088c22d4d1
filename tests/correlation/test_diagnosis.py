import csv
import json
import shutil
from dataclasses import replace
from html import escape

import numpy as np
import pytest
from stonesoup.types.state import State

import stonesoup_ssa
from stonesoup_ssa.astro import DAY, from_seconds, propagate_sgp4
from stonesoup_ssa.correlation._diagnosis import FAULTS, UNREPEATED, Diagnosis
from stonesoup_ssa.io import read_tles
from stonesoup_ssa.models import Catalogue, KnownOrbit
from stonesoup_ssa.od._bias_partials import altered
from stonesoup_ssa.studies._demo_survey import write_survey
from stonesoup_ssa.tracklets import TrackletLinker
from stonesoup_ssa.tracklets._spans import link


def explain(survey, site, catalogue=None, late=0.0, **place):
    """The findings if nothing were assigned, for the first lines of a site with a fault put in."""
    table = survey[1].result.observations
    table = table.take(np.flatnonzero([table.sites[each].name == site for each in table.site])[:120])
    sites = tuple(altered(each, **place) for each in table.sites)
    table = replace(table, seconds=table.seconds + late, sites=sites)
    catalogue = catalogue or Catalogue(read_tles(survey[0] / "catalogue.tle"))
    found = Diagnosis(table, link(table, TrackletLinker()), {}, catalogue).findings()
    return {each["cause"]: each["message"] for each in found}


@pytest.mark.parametrize(
    ("site", "fault", "cause", "words"),
    [
        ("tromso", {"late": 18}, "clock", "GPS time is ahead of UTC. With the times 18 s earlier"),
        ("tromso", {"late": -330}, "clock", "slow. With the times 330 s later"),
        ("tromso", {"late": 5.5 * 3600}, "clock", "not UTC. With the times 5.5 hours earlier"),
        ("tromso", {"late": -DAY}, "clock", "date looks wrong. With the times 1 day later"),
        ("tromso", {"longitude_deg": 26.0}, "place", "longitude 19.2 in place of"),
        ("tromso", {"latitude_deg": 19.2, "longitude_deg": 69.6}, "place", "swapped"),
        ("tenerife", {"late": 3600}, "clock", "1 hour earlier"),
        ("tenerife", {"longitude_deg": 16.5}, "place", "longitude's sign"),
        ("tenerife", {"latitude_deg": -28.3}, "place", "latitude's sign"),
    ],
)
def test_a_fault_is_named_with_its_size(survey, site, fault, cause, words):
    found = explain(survey, site, **fault)
    assert list(found) == [cause]
    assert words in found[cause]


def test_a_clock_and_a_longitude_that_look_alike_are_both_named(survey):
    assert "Either the" in explain(survey, "tenerife", late=25)["clock or place"]


def test_states_serve_as_a_catalogue(survey):
    start = survey[1].result.observations.seconds.min()
    sets = read_tles(survey[0] / "catalogue.tle")[:6]
    states = propagate_sgp4([each.satrec for each in sets], start)
    known = [KnownOrbit(f"s{i}", State(each, from_seconds(start))) for i, each in enumerate(states)]
    others = read_tles(survey[0] / "catalogue.tle")[6:9]  # Too few to show the fault by themselves.
    assert (
        "1 hour earlier" in explain(survey, "tenerife", Catalogue(others, known_orbits=known), 3600)["clock"]
    )


@pytest.mark.parametrize("site", ["tenerife", "tromso"])
def test_sound_data_have_no_fault(survey, site, tmp_path):
    assert list(explain(survey, site)) == ["too few sightings"]
    write_survey(tmp_path, np.random.default_rng(1))
    strangers = Catalogue(read_tles(tmp_path / "catalogue.tle"))
    assert list(explain(survey, site, strangers)) == ["no catalogue object near", "too few sightings"]


def test_an_old_catalogue_or_none_is_named(survey):
    assert "366 days" in explain(survey, "tromso", late=365 * DAY)["stale catalogue"]
    assert "no catalogue" in explain(survey, "tromso", Catalogue([]))


def test_a_healthy_run_has_tracklets_and_no_findings(survey):
    folder, demo = survey
    assert demo.result.summary["diagnosis"] == []
    with open(folder / "result" / "associations.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    numbers = np.array([int(row["tracklet"]) for row in rows])
    assert list(numbers) == list(demo.result.tracklets)
    assert set(numbers) == set(range(1, numbers.max() + 1))
    assert len(set(zip(numbers, demo.origins, strict=True))) == numbers.max()
    assert np.median(np.bincount(numbers)[numbers][demo.origins != ""]) == 4
    assert all(bool(row["track"]) != bool(row["reason"]) for row in rows)
    assert {row["reason"] for row, origin in zip(rows, demo.origins, strict=True) if not origin} == {
        UNREPEATED
    }


def test_an_empty_result_says_why_everywhere(survey, tmp_path):
    lines = (survey[0] / "telescope.csv").read_text().replace("tenerife", "<b>roof").splitlines(keepends=True)
    (tmp_path / "few.csv").write_text("".join(lines[:50] + lines[1:2]))
    sites = shutil.copy(survey[0] / "sites.csv", tmp_path / "sites.csv")
    sites.write_text(sites.read_text().replace("tenerife", "<b>roof"))
    result = stonesoup_ssa.track(tmp_path / "few.csv", sites=sites, out=tmp_path / "out")
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["diagnosis"]
    assert not result.states
    assert found[0]["cause"] == "no catalogue"
    assert not {each["cause"] for each in found} & set(FAULTS)
    for each in found:
        assert each["message"] in str(result)
        assert escape(each["message"]) in (tmp_path / "out" / "report.html").read_text()
    assert result.tracklets[-1] == result.tracklets[0]


@pytest.mark.parametrize("late", [0, 3600])
def test_a_fault_shows_among_single_scans_that_are_mostly_clutter(survey, late):
    result, random = survey[1].result, np.random.default_rng(3)
    table = result.observations
    first_scans = np.isfinite(table.values[:, 2]) & (np.round(table.seconds - table.seconds.min()) % 300 == 0)
    table = table.take(np.tile(np.flatnonzero(first_scans)[:20], 5))
    table.values[20:, :3] = random.uniform([5e5, 0, 0.3], [2.5e6, 6.2, 1.5], (80, 3))
    table = replace(table, seconds=table.seconds + late)
    catalogue = Catalogue(read_tles(survey[0] / "catalogue.tle"))
    found = Diagnosis(table, link(table, TrackletLinker()), {}, catalogue).findings()
    assert [each["cause"] for each in found if each["cause"] in FAULTS] == ["clock"] * bool(late)
