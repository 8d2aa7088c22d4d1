import csv
import json
import shutil
from datetime import timedelta

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_tle
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.tracker.simple import MultiTargetTracker

import stonesoup_ssa
from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.jobs import _result
from stonesoup_ssa.tracking import CatalogueInitiator, ScreeningHypothesiser


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def track(folder, files=("telescope.csv",), **settings):
    settings = {"sites": folder / "sites.csv", "catalogue": folder / "catalogue.tle", **settings}
    return stonesoup_ssa.track([folder / name for name in files], **settings)


@pytest.fixture
def folder(survey, tmp_path):
    return shutil.copytree(survey[0], tmp_path / "copy")


def test_the_demo_finds_its_objects(survey):
    demo = survey[1]
    assert np.mean(demo.result.labels == demo.origins) > 0.99
    assert len(demo.position_errors_m) >= 34
    assert max(demo.position_errors_m.values()) < 3000


def test_the_eventful_demo_finds_what_happened(tmp_path):
    demo = stonesoup_ssa.demo(tmp_path, seed=3)
    result = demo.result
    assert result.summary["counts"]["new_tracks"] == 6
    assert set(result.labels[demo.origins == "90026"]) == {"90026"}
    ((name, (burn,)),) = ((name, events) for name, events in result.events.items() if events)
    assert name == "90026" and burn.delta_v[1] == pytest.approx(0.5, abs=0.05)
    sites = {row["site"]: row for row in rows(tmp_path / "result" / "calibrated_sites.csv")}
    assert float(sites["tromso"]["time_bias_s"]) == pytest.approx(0.05, abs=0.01)
    assert len(rows(tmp_path / "result" / "passes.csv")) > 100
    assert len(demo.position_errors_m) == 36 and "6 of the 6 unlisted" in str(demo)


def test_the_files_hold_the_result(survey):
    folder, result = survey[0], survey[1].result
    associations = rows(folder / "result" / "associations.csv")
    read = [
        (line, row)
        for name in ("telescope.csv", "radar.csv")
        for line, row in enumerate(rows(folder / name), 2)
    ]
    assert [(int(a["line"]), a["time"], a["site"]) for a in associations] == [
        (n, r["time"], r["site"]) for n, r in read
    ]
    assert [row["track"] for row in associations] == list(result.labels)
    for column, sigma in (
        ("residual_dec_arcsec", 1),
        ("residual_range_m", 30),
        ("residual_azimuth_arcsec", 60),
    ):
        assert 0.6 * sigma < np.std([float(row[column]) for row in associations if row[column]]) < 1.4 * sigma

    order = ["x", "vx", "y", "vy", "z", "vz"]
    for row in rows(folder / "result" / "tracks.csv"):
        state = result.states[row["track"]]
        own = [each["time"] for each in associations if each["track"] == row["track"]]
        assert (row["epoch"], int(row["observations"])) == (max(own), len(own))
        assert [float(row[name + ("_m_s" if "v" in name else "_m")]) for name in order] == list(
            state.mean.flat
        )
        covar = [[float(row.get(f"cov_{a}_{b}") or row[f"cov_{b}_{a}"]) for b in order] for a in order]
        np.testing.assert_array_equal(covar, state.covar)
        np.linalg.cholesky(covar)
    summary = json.loads((folder / "result" / "summary.json").read_text())
    assert (summary["format_version"], summary["counts"]["observations"]) == (1, len(read))


def test_the_same_input_gives_the_same_files(folder):
    track(folder, ["radar.csv", "telescope.csv"], out=folder / "again")
    assert (folder / "again" / "tracks.csv").read_text() == (folder / "result" / "tracks.csv").read_text()


def test_a_recipe_of_stock_parts_can_be_passed(survey):
    def recipe(problem):
        updater = CUTUpdater()
        return MultiTargetTracker(
            CatalogueInitiator(problem.catalogue, updater),
            UpdateTimeStepsDeleter(100),
            problem.detector,
            GNNWith2DAssignment(ScreeningHypothesiser(CUTPredictor(problem.transition_model), updater)),
            updater,
        )

    labels = track(survey[0], tracker=recipe).labels
    assert np.mean(labels == survey[1].origins[: len(labels)]) > 0.99


def test_a_number_goes_to_the_orbit_that_fits_it_best(folder, survey):
    """A decoy set shadows one object at first sight, but drifts away from it."""
    lines = (folder / "catalogue.tle").read_text().splitlines()
    real, decoy = Satrec.twoline2rv(*lines[:2]), Satrec()
    drift = 2e-6
    elements = real.ecco, real.argpo, real.inclo, real.mo - drift * 1440, real.no_kozai + drift, real.nodeo
    decoy.sgp4init(1, "i", 77777, real.jdsatepoch + real.jdsatepochF - 2433281.5, 0, 0, 0, *elements)
    (folder / "decoy.tle").write_text("\n".join(export_tle(decoy)))
    labels = track(folder, catalogue=[folder / "catalogue.tle", folder / "decoy.tle"]).labels
    assert set(labels[survey[1].origins[: len(labels)] == "90001"]) == {"90001"}


def test_one_bad_element_set_does_not_stop_the_run(folder):
    lines = (folder / "catalogue.tle").read_text().splitlines()
    lines[3] = lines[3][:26] + "9999999" + lines[3][33:]
    (folder / "catalogue.tle").write_text("\n".join(lines))
    with pytest.warns(stonesoup_ssa.InputWarning, match=r"catalogue\.tle, line [34]"):
        states = track(folder).states
    assert "90002" not in states
    assert {"90001", "90003"} <= set(states)


def test_an_empty_file_gives_an_empty_result(folder):
    (folder / "empty.csv").write_text("time,site,ra_deg,dec_deg\n")
    assert not track(folder, ["empty.csv"], out=folder / "none").states
    assert rows(folder / "none" / "tracks.csv") == rows(folder / "none" / "associations.csv") == []


def test_a_catalogue_of_another_year_warns(folder):
    (folder / "late.csv").write_text("time,site,ra_deg,dec_deg\n2025-01-01T00:00:00,tenerife,10,10\n")
    with pytest.warns(stonesoup_ssa.InputWarning, match="no catalogue entry lies within"):
        assert list(track(folder, ["late.csv"]).labels) == [""]


def test_a_site_name_is_not_a_formula(folder):
    (folder / "sites.csv").write_text("site,latitude_deg,longitude_deg,height_m\n=1+1,0,0,0\n")
    (folder / "one.csv").write_text("time,site,ra_deg,dec_deg\n2024-01-10T00:00:00,=1+1,10,10\n")
    track(folder, ["one.csv"], out=folder / "out")
    assert rows(folder / "out" / "associations.csv")[0]["site"] == "'=1+1"


@pytest.mark.parametrize("name", ["result", "fresh"])
def test_a_failed_write_leaves_the_folder_untouched(folder, survey, monkeypatch, name):
    def fill_the_disk(*args):
        raise OSError(28, "No space left on device")

    (folder / "result" / "associations.csv").write_text("yesterday's")
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    monkeypatch.setattr(_result, "write_summary", fill_the_disk)
    with pytest.raises(stonesoup_ssa.InputError, match="No space left"):
        survey[1].result.write(folder / name)
    assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before


def test_one_run_keeps_listed_objects_and_finds_unlisted_ones(folder, survey):
    lines = (folder / "catalogue.tle").read_text().splitlines()
    (folder / "catalogue.tle").write_text("\n".join(lines[:-12]))
    labels = track(folder, ["radar.csv"]).labels
    origins = survey[1].origins[-len(labels) :]
    listed = origins < "90031"
    assert np.mean(labels[listed] == origins[listed]) > 0.97
    found = {
        (origin, label) for origin, label in zip(origins[~listed], labels[~listed], strict=True) if label
    }
    assert all(label.startswith("new-") for _, label in found)
    assert len(found) == len(dict(found)) == len({label for _, label in found}) >= 4


def test_a_gap_longer_than_a_track_can_coast_does_not_split_an_object(folder, survey):
    def forgetful(problem):
        tracker = stonesoup_ssa.default_registry().get("tracker", "mht")(problem)
        tracker.max_coast = timedelta(hours=6)
        return tracker

    result = track(folder, catalogue=None, tracker=forgetful)
    origins = survey[1].origins[: len(result.labels)]
    found = {(origin, label) for origin, label in zip(origins, result.labels, strict=True) if label}
    assert len(found) == len(dict(found)) == len(result.states) == 24


@pytest.mark.parametrize(
    ("original", "name"),
    [("telescope.csv", "tracks.csv"), ("catalogue.tle", "tracks.tle"), ("catalogue.tle", "tracks.csv")],
)
def test_the_result_never_replaces_an_input(folder, original, name):
    shutil.copy(folder / original, folder / name)
    inputs = {"files": [name]} if original == "telescope.csv" else {"catalogue": folder / name}
    with pytest.raises(stonesoup_ssa.InputError, match="would replace this input"):
        track(folder, out=folder / "result" / "..", **inputs)
    assert (folder / name).read_bytes() == (folder / original).read_bytes()


def test_the_demo_replaces_only_its_own_files(folder, survey):
    stonesoup_ssa.demo(folder, seed=1, eventful=False)
    assert (folder / "radar.csv").read_text() != (survey[0] / "radar.csv").read_text()
    (folder / "sites.csv").write_text("mine")
    with pytest.raises(stonesoup_ssa.InputError, match="would replace this file"):
        stonesoup_ssa.demo(folder)
    assert (folder / "sites.csv").read_text() == "mine"
