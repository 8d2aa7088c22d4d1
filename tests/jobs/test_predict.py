import csv
import json
from datetime import datetime
from pathlib import Path

import ccsds_ndm
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, ITRS, AltAz, CartesianRepresentation, EarthLocation, get_sun
from astropy.time import Time
from scipy.interpolate import BarycentricInterpolator
from stonesoup.types.state import GaussianState
from typer.testing import CliRunner

from stonesoup_ssa import InputWarning, astro, predict
from stonesoup_ssa.cli import _app
from stonesoup_ssa.io import read_catalogue
from stonesoup_ssa.io._tracks import write_tracks
from stonesoup_ssa.models import ForceParameters, KnownOrbit
from stonesoup_ssa.od import _forecast

EPOCH = datetime(2023, 3, 1, 1, 2, 3, 456789)
START = astro.to_seconds(EPOCH)
OWN = ForceParameters(0.01, 0.03, 0.002, noise_density=(0.0, 0.0, 0.0))
COVAR = np.diag([400, 1e-4, 100, 4e-4, 2500, 1e-4])
SHAPES = {"low": (7.3e6, 0.002, 1.0), "eccentric": (26.56e6, 0.72, 1.1), "fixed": (42.164e6, 0.0, 0.05)}
SITES = {"north": (48.0, 11.0, 600.0), "south": (-31.0, -70.0, 2000.0)}
EVENTS = "rise", "culmination", "set"


def orbit(name, shape=SHAPES["low"], epoch=EPOCH):
    return KnownOrbit(name, GaussianState(astro.from_keplerian([*shape, 1, 2, 0.1]), COVAR, epoch), OWN)


def tracks(folder, orbits):
    write_tracks(folder / "tracks.csv", orbits, [(0, 0)] * len(orbits), 0)
    lines = [",".join(map(str, [name, *place])) for name, place in SITES.items()]
    (folder / "sites.csv").write_text("\n".join(["site,latitude_deg,longitude_deg,height_m", *lines]))
    return folder / "tracks.csv"


def rows(path, **wanted):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def seconds(texts):
    return astro.to_seconds_array([datetime.fromisoformat(text) for text in texts])


def flown(name, times, offsets=((0,) * 6,)):
    """Positions (M, K, 3) straight from the integrator."""
    states = np.ravel(orbit(name, SHAPES[name]).state.mean) + np.array(offsets)
    order = np.argsort(times)
    ends = np.tile(np.asarray(times)[order], (len(states), 1))
    return astro.propagate_precise(states, START, ends, OWN.coefficients)[:, np.argsort(order), ::2]


def place(site):
    latitude, longitude, height = SITES[site]
    return EarthLocation(lat=latitude * units.deg, lon=longitude * units.deg, height=height * units.m)


def elevations(name, site, times):
    latitude, longitude = np.radians(SITES[site][:2])
    lines = np.einsum("kij,kj->ki", astro.gcrs_to_itrs(times), flown(name, times)[0])
    lines -= [each.to_value("m") for each in place(site).geocentric]
    return np.degrees(
        np.arcsin(lines @ astro.local_axes(latitude, longitude)[2] / np.linalg.norm(lines, axis=1))
    )


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predicted")
    path = tracks(folder, [orbit(*each) for each in SHAPES.items()])
    predict(path, hours=48, step=7200, sites=folder / "sites.csv", out=folder)
    return folder


@pytest.mark.parametrize("name", SHAPES)
def test_the_rows_follow_the_orbit_and_its_spread(out, name):
    found = [each for each in read_catalogue(out / "predicted.csv") if each.name == name]
    times = astro.to_seconds_array([each.state.timestamp for each in found])
    np.testing.assert_allclose(times - START, 7200 * np.arange(25), atol=1e-6)
    moved = flown(name, times, np.vstack([np.zeros(6), np.sqrt(COVAR)]))
    np.testing.assert_allclose([np.ravel(each.state.mean)[::2] for each in found], moved[0], atol=0.5, rtol=0)
    spread = np.square(moved[1:] - moved[0]).sum(axis=(0, 2))
    np.testing.assert_allclose([np.trace(each.state.covar[::2, ::2]) for each in found], spread, rtol=0.02)


@pytest.mark.parametrize("name", SHAPES)
def test_another_library_reads_an_ephemeris_that_interpolates_to_metres(out, name):
    (segment,) = ccsds_ndm.from_file(str(out / "ephemerides" / f"{name}.oem")).segments
    states, count = segment.data.state_vector, segment.metadata.interpolation_degree + 1
    times = seconds(each.epoch for each in states)
    positions = 1e3 * np.array([[each.x, each.y, each.z] for each in states])
    chosen = [*range(min(300, len(times) - 2)), len(times) - 2]
    between = times[chosen] + 0.4 * (times[1] - times[0])
    for index, time, expected in zip(chosen, between, flown(name, between)[0], strict=True):
        near = np.clip(index - count // 2 + 1, 0, len(times) - count) + np.arange(count)
        assert np.linalg.norm(BarycentricInterpolator(times[near] - time, positions[near])(0) - expected) < 2
    last, row = segment.data.covariance_matrix[-1], rows(out / "predicted.csv", track=name)[-1]
    assert (last.epoch, 1e6 * last.cx_dot_y) == (row["epoch"], pytest.approx(float(row["cov_y_vx"])))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("site", SITES)
def test_passes_agree_with_a_search_of_every_ten_seconds(out, name, site):
    times = START + np.arange(0, 48 * 3600, 10.0) + 5
    heights, covered = elevations(name, site, times), np.zeros(len(times), dtype=bool)
    for row in rows(out / "passes.csv", track=name, site=site):
        events = seconds(row[event] for event in EVENTS)
        covered |= (within := (events[0] <= times) & (times <= events[2]))
        rise, top, fall = elevations(name, site, events)
        assert top > heights[within].max() - 1e-4
        for height, flag in (rise, "rises"), (fall, "sets"):
            assert (abs(height - 10) < 2e-3) == (row[flag] == "true")
    assert (covered == (heights > 10))[np.abs(heights - 10) > 2e-3].all()


def test_an_object_that_never_sets_has_a_row_for_each_night(out):
    found = rows(out / "passes.csv", track="fixed", site="north")
    assert [(row["rises"], row["sets"]) for row in found] == [("false", "false")] * 3
    assert [row["set"] for row in found[:2]] == [row["rise"] for row in found[1:]]
    dusk = Time([found[1]["visible_from"], found[1]["visible_until"]])
    assert get_sun(dusk).transform_to(AltAz(location=place("north"))).alt.deg == pytest.approx(-12, abs=0.02)


def test_a_pass_of_some_seconds_is_found(out, tmp_path):
    row = min(rows(out / "passes.csv", track="low"), key=lambda row: float(row["elevation_deg"]))
    (top,) = elevations("low", row["site"], seconds([row["culmination"]]))
    predict(
        out / "tracks.csv", hours=48, sites=out / "sites.csv", min_elevation_deg=top - 0.003, out=tmp_path
    )
    (short,) = [
        each for each in rows(tmp_path / "passes.csv") if each["culmination"][:18] == row["culmination"][:18]
    ]
    assert 1 < np.diff(seconds([short["rise"], short["set"]]))[0] < 15


def test_pointing_and_light_agree_with_astropy(out):
    found, site = rows(out / "passes.csv", track="low", site="north", rises="true"), place("north")

    def column(name):
        return np.array([float(row[name]) for row in found])

    for event, prefix in zip(EVENTS, ["rise_", "", "set_"], strict=True):
        times = Time([row[event] for row in found])
        sent = seconds(row[event] for row in found) - column(f"{prefix}range_km") / 299792.458
        positions = CartesianRepresentation(flown("low", sent)[0].T * units.m)
        line = GCRS(positions - site.get_gcrs_posvel(times)[0])
        fixed = GCRS(positions, obstime=times).transform_to(ITRS(obstime=times)).cartesian
        fixed = ITRS(fixed - site.get_itrs().cartesian, obstime=times, location=site)
        seen = fixed.transform_to(AltAz(obstime=times, location=site))
        expected = {"ra": line.ra, "dec": line.dec, "azimuth": seen.az, "elevation": seen.alt}
        for name, angles in expected.items():
            assert column(f"{prefix}{name}_deg") == pytest.approx(angles.deg, abs=1e-3)
        assert column(f"{prefix}range_km") == pytest.approx(line.distance.to_value("km"), abs=0.02)
    sun = get_sun(Time([row["culmination"] for row in found]))
    dark = sun.transform_to(AltAz(location=site)).alt.deg < -12
    positions = flown("low", seconds(row["culmination"] for row in found))[0]
    towards = (sun.cartesian.xyz / sun.distance).value.T
    lit = (np.vecdot(positions, towards) > 0) | (
        np.linalg.norm(np.cross(positions, towards), axis=1) > 6.378e6
    )
    assert dark.any() and not dark.all() and lit.any() and not lit.all()
    assert [(row["site_dark"] == "true", row["sunlit"] == "true") for row in found] == [
        *zip(dark, lit, strict=True)
    ]
    assert all(
        row["visible_from"] <= row["culmination"] <= row["visible_until"]
        for row in np.array(found)[dark & lit]
    )
    assert not all(row["visible_from"] for row in found)


def test_the_uncertainty_on_the_sky_agrees_with_perturbed_orbits(out):
    row = rows(out / "passes.csv", track="low", site="north")[2]
    times = seconds([row["culmination"]]) + np.array([0, 0.01])
    moved = flown("low", times, np.vstack([np.zeros(6), np.sqrt(COVAR)]))
    lines = moved - place("north").get_gcrs_posvel(Time(astro.format_utc(times)))[0].xyz.to_value("m").T
    lines /= np.linalg.norm(lines, axis=2, keepdims=True)
    along = (motion := lines[0, 1] - lines[0, 0]) / np.linalg.norm(motion)
    shifts = (lines[1:, 0] - lines[0, 0]) @ np.array([along, np.cross(along, lines[0, 0])]).T / astro.ARCSEC
    velocity = (moved[0, 1] - moved[0, 0]) / 0.01
    expected = np.linalg.norm(
        np.c_[shifts, (moved[1:, 0] - moved[0, 0]) @ velocity / (velocity @ velocity)], axis=0
    )
    names = "sigma_along_arcsec", "sigma_across_arcsec", "sigma_time_s"
    np.testing.assert_allclose([float(row[name]) for name in names], expected, rtol=0.02)


def test_small_batches_change_nothing(out, tmp_path, monkeypatch):
    monkeypatch.setattr(_forecast, "_SAMPLES_AT_ONCE", 100)
    monkeypatch.setattr(_forecast, "_COVARIANCES_AT_ONCE", 10)
    predict(out / "tracks.csv", hours=48, step=7200, sites=out / "sites.csv", out=tmp_path)
    for name, column in ("predicted.csv", "x_m"), ("passes.csv", "range_km"):
        small, whole = ([float(row[column]) for row in rows(each / name)] for each in (tmp_path, out))
        assert small == pytest.approx(whole, abs=0.5)


def test_a_common_start_may_come_before_an_epoch(tmp_path):
    path = tracks(tmp_path, [orbit("a"), orbit("b", epoch=datetime(2023, 3, 1, 3))])
    predict(path, hours=2, step=3600, start="2023-03-01T03:00+01:00", out=tmp_path)
    found = read_catalogue(tmp_path / "predicted.csv")
    assert [each.state.timestamp for each in found] == [datetime(2023, 3, 1, hour) for hour in (2, 3, 4)] * 2
    np.testing.assert_allclose(found[4].state.mean, orbit("b").state.mean, atol=1e-3, rtol=0)
    sampled = read_catalogue(tmp_path / "ephemerides" / "b.oem")[0].state
    np.testing.assert_allclose(sampled.mean, found[3].state.mean, atol=0.1, rtol=0)


def test_any_name_gets_its_own_file_and_a_second_run_leaves_nothing_stale(tmp_path):
    names = ["../up", "a/b", "a_b", "A_b", "CON", "=1+1", "-x", "é" * 30, "x" * 99, "x" * 100, ".", "25544"]
    path = tracks(tmp_path, [orbit(name) for name in names])
    predict(path, hours=0.01, sites=tmp_path / "sites.csv", out=tmp_path)
    files = list((tmp_path / "ephemerides").iterdir())
    assert len({file.name.lower() for file in files}) == len(names)
    assert {read_catalogue(file)[0].name for file in files} == set(names)
    kept = [tmp_path / name for name in ("summary.json", "report.html", "tracks.oem", "ephemerides/mine.oem")]
    for file in kept:
        file.write_text("kept")
    predict(tracks(tmp_path, [orbit("7")]), hours=1, out=tmp_path)
    assert {file.name for file in (tmp_path / "ephemerides").iterdir()} == {"7.oem", "mine.oem"}
    assert {file.read_text() for file in kept} == {"kept"}
    assert not (tmp_path / "passes.csv").exists()


@pytest.mark.parametrize("start", [None, "2023-03-04"])
def test_a_reentry_is_reported(tmp_path, start):
    path = tracks(tmp_path, [orbit("falls", (6.53e6, 0.0, 0.9)), orbit("stays")])
    with pytest.warns(InputWarning, match="1 object.* re-enter, such as 'falls'"):
        predict(path, hours=48, start=start, sites=tmp_path / "sites.csv", out=tmp_path)
    (lost,) = json.loads((tmp_path / "prediction.json").read_text())["reentries"]
    assert len(rows(tmp_path / "predicted.csv", track="stays")) == 289
    if start is None:
        last = rows(tmp_path / "predicted.csv", track="falls")[-1]["epoch"]
        assert 0 < np.diff(seconds([last, lost["time"]]))[0] <= 600
        assert "re-enters" in (tmp_path / "ephemerides" / "falls.oem").read_text()
    else:
        assert not rows(tmp_path / "predicted.csv", track="falls")


def command(*arguments):
    return CliRunner().invoke(_app, ["predict", *map(str, arguments)])


def test_the_command_takes_version_one(tmp_path):
    path = Path(__file__).parents[1] / "data" / "tracks-version-1.csv"
    assert command(path, "--hours", 3, "--step", 1800, "--no-oem", "--out", tmp_path).exit_code == 0
    assert [row["track"] for row in rows(tmp_path / "predicted.csv")] == ["90001"] * 7 + ["90029"] * 7
    assert not (tmp_path / "ephemerides").exists()


def test_no_tracks_is_said(tmp_path):
    result = command(tracks(tmp_path, []), "--hours", 1, "--out", tmp_path)
    assert (result.exit_code, rows(tmp_path / "predicted.csv")) == (0, [])
    assert "no tracks" in result.stderr


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("tracks.csv", ["--hours", "-1"], "hours must be positive"),
        ("tracks.csv", ["--hours", "nan"], "hours must be positive"),
        ("tracks.csv", ["--hours", "1e9"], "a year"),
        ("tracks.csv", ["--step", "0"], "the step must be"),
        ("tracks.csv", ["--step", "0.001"], "take a longer step"),
        ("tracks.csv", ["--start", "soon"], "start time 'soon' cannot be read"),
        ("tracks.csv", ["--start", "2032-03-01"], "over a year"),
        ("tracks.csv", ["--min-elevation", "95"], "elevation"),
        ("tracks.csv", ["--sites", "absent.csv"], "absent.csv"),
        ("tracks.csv", ["--space-weather", "absent.txt"], "absent.txt"),
        ("tracks.csv", ["--force", "magic"], "magic"),
        ("sites.csv", [], "not a tracks.csv"),
        ("predicted.csv", [], "has 25 rows"),
        ("absent.csv", [], "absent.csv"),
    ],
)
def test_bad_input_exits_with_its_cause(out, tmp_path, file, options, cause):
    result = command(out / file, "--hours", 1, *options, "--out", tmp_path / "new")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.stderr
