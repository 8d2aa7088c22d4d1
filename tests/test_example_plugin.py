"""The example plugin's force and kind of measurement improve ``track``, against SciPy's orbits."""

import csv
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

from stonesoup_ssa import InputWarning, cli, registry, track
from stonesoup_ssa.astro import (
    MU_EARTH,
    from_keplerian,
    gcrs_to_itrs,
    geodetic_to_itrs,
    local_axes,
    to_seconds,
)

EPOCH = datetime(2025, 1, 1)
SITES = {"radar": (70.0, 20.0), "ranger": (62.0, 45.0)}
RADIUS, J2, LIGHT = 6378137.0, 1.08263e-3, 299792458.0


@pytest.fixture(autouse=True)
def plugin(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "docs" / "example-plugin")
    module = import_module("ssa_fading")
    monkeypatch.setattr(registry, "_default", registry.Registry())
    registry.default_registry().add_plugin(module, "example")


def observe(folder, thrust, seed=0):
    """Write three passes of a coarse radar and of a ranging station. Gives the true state by time."""
    pole, random = gcrs_to_itrs(to_seconds(EPOCH))[2], np.random.default_rng(seed)

    def rates(_, state):
        position, velocity = state[:3], state[3:]
        radius = np.linalg.norm(position)
        up, sine = position / radius, position @ pole / radius
        flattening = 1.5 * J2 * (RADIUS / radius) ** 2 * ((1 - 5 * sine**2) * up + 2 * sine * pole)
        along = velocity - up * (velocity @ up)
        return np.r_[
            velocity, thrust * along / np.linalg.norm(along) - MU_EARTH / radius**2 * (up + flattening)
        ]

    start = from_keplerian([12e6, 0.01, 1.45, 2.6, 0.0, 0.5])[[0, 2, 4, 1, 3, 5]]
    truth = solve_ivp(rates, (-1, 32e3), start, "DOP853", rtol=1e-11, atol=1e-6, dense_output=True).sol
    rows = {"radar": ["time,site,range_km,azimuth_deg,elevation_deg"], "ranger": ["time,site,range_km"]}
    for site, offsets in {"radar": np.arange(0, 150, 30), "ranger": np.arange(-400, 200, 150)}.items():
        place = np.radians(SITES[site])
        for second in (offsets + np.c_[[1900, 15000, 28100]]).ravel().tolist():
            turn = gcrs_to_itrs(to_seconds(EPOCH) + second)
            line = turn @ truth(second)[:3] - geodetic_to_itrs(*place, 0.0)
            sent = np.linalg.norm(line) / LIGHT
            line = turn @ truth(second - sent)[:3] - geodetic_to_itrs(*place, 0.0)
            # The range is half the round trip, which left the site before the bounce.
            left = gcrs_to_itrs(to_seconds(EPOCH) + second - 2 * sent).T @ geodetic_to_itrs(*place, 0.0)
            distance = (np.linalg.norm(line) + np.linalg.norm(truth(second - sent)[:3] - left)) / 2
            east, north, up = local_axes(*place) @ line
            angles = np.degrees([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))])
            values = random.normal([distance / 1e3, *angles], [0.03, 0.02, 0.02])
            values = values if site == "radar" else [random.normal(distance / 1e3, 0.005)]
            time = (EPOCH + timedelta(seconds=second)).isoformat()
            rows[site].append(",".join([time, site, *map(str, values)]))
    rows["sites"] = [
        "site,latitude_deg,longitude_deg,height_m,range_sigma_m,angle_sigma_arcsec",
        "radar,{},{},0,30,72".format(*SITES["radar"]),
        "ranger,{},{},0,5,".format(*SITES["ranger"]),
    ]
    for name, lines in rows.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return lambda time: truth((time - EPOCH).total_seconds())


def run(folder, truth, *arguments):
    """The position error of each track that the command finds, and the rows of associations.csv."""
    given = [folder / "radar.csv", *arguments, "--sites", folder / "sites.csv", "--out", folder / "out"]
    outcome = CliRunner().invoke(cli._app, ["track", *map(str, given)], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    tracks, rows = (
        list(csv.DictReader((folder / "out" / name).read_text().splitlines()))
        for name in ("tracks.csv", "associations.csv")
    )
    errors = [
        [float(each[f"{axis}_m"]) for axis in "xyz"] - truth(datetime.fromisoformat(each["epoch"]))[:3]
        for each in tracks
    ]
    return list(map(np.linalg.norm, errors)), rows


def test_a_thrusting_object_is_found_only_with_its_force(tmp_path):
    truth = observe(tmp_path, thrust=3e-4)
    without, _ = run(tmp_path, truth)
    (error,), rows = run(tmp_path, truth, "--force", "thrust:acceleration_m_s2=3e-4")
    assert {row["track"] for row in rows} == {"new-1"}
    assert not without
    assert error < 2000  # The radar's noise across the line of sight, for one point.


def test_ranges_from_a_second_site_improve_the_orbit(tmp_path):
    truth = observe(tmp_path, thrust=0.0)
    (without,), _ = run(tmp_path, truth)
    (error,), rows = run(tmp_path, truth, tmp_path / "ranger.csv")
    ranges = [row for row in rows if row["site"] == "ranger"]
    assert error < without / 2
    assert {row["track"] for row in ranges} == {"new-1"}
    assert 0 < max(abs(float(row["residual_range_km"])) for row in ranges) < 0.03
    assert "range_km, " in (tmp_path / "out" / "report.html").read_text()


def test_ranges_alone_are_reported_as_unassigned(tmp_path):
    observe(tmp_path, thrust=0.0)
    with pytest.warns(InputWarning, match="12 observation.* unlinked.tdm cannot hold them"):
        result = track(tmp_path / "ranger.csv", sites=tmp_path / "sites.csv", out=tmp_path / "out")
    assert result.summary["counts"]["unassigned"] == 12


def test_the_list_shows_both():
    listed = str(registry.default_registry())
    assert "A constant acceleration along the track." in listed
    assert "A range with no angles" in listed
