"""Two real telescope passes of GPS satellites, against that day's precise orbits."""

import csv
from datetime import datetime, timedelta

import astropy.units as u
import erfa
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS
from astropy.time import Time
from scipy.interpolate import KroghInterpolator
from stonesoup.types.state import State

from stonesoup_ssa.astro import ARCSEC
from stonesoup_ssa.models import RightAscensionDeclination, Site

GPS_MINUS_UTC = timedelta(seconds=18)
SETTINGS = {"G28": {}, "G16": {"aberration": True, "time_bias_s": -0.22}}


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "reference" / "gps-telescope"


def observations(folder, satellite):
    if satellite == "G28":
        rows = [line.split(",") for line in (folder / "G28.csv").read_text().splitlines()[1:]]
        rows = [(time, ra, dec) for time, _, ra, dec in rows]
    else:
        lines = [x.split() for x in (folder / "G16.tdm").read_text().splitlines() if x.startswith("ANGLE_")]
        ras, decs = ([line[2:] for line in lines if line[0] == key] for key in ("ANGLE_1", "ANGLE_2"))
        rows = [(*ra, dec[1]) for ra, dec in zip(ras, decs, strict=True)]
    times = [datetime.fromisoformat(row[0].rstrip("Z")) for row in rows]
    return times, np.radians(np.array([row[1:] for row in rows], dtype=float))


def precise_states(folder, satellite, times):
    """The SP3 positions, turned into GCRS by astropy and interpolated through the ten nearest."""
    lines = (folder / "orbits.sp3").read_text().splitlines()
    epochs = [datetime(*map(int, x.split()[1:6])) - GPS_MINUS_UTC for x in lines if x.startswith("* ")]
    fixed = np.array([x.split()[1:4] for x in lines if x.startswith(f"P{satellite}")], dtype=float)
    inertial = ITRS(*fixed.T * u.km, obstime=Time(epochs)).transform_to(GCRS(obstime=Time(epochs)))
    known, wanted = (np.array([(t - times[0]).total_seconds() for t in each]) for each in (epochs, times))
    near = np.sort(np.argsort(np.abs(known - wanted.mean()))[:10])
    curve = KroghInterpolator(known[near], inertial.cartesian.xyz.to_value(u.m).T[near])
    vectors = curve.derivatives(wanted, 2).transpose(1, 2, 0).reshape(-1, 6)
    return list(map(State, vectors, times))


def rms_arcsec(folder, satellite, **settings):
    (row,) = csv.DictReader((folder / "sites.csv").read_text().splitlines())
    site = Site(row.pop("site"), **{name: float(value) for name, value in row.items()}, **settings)
    model = RightAscensionDeclination(site, np.eye(2) * ARCSEC**2)
    times, seen = observations(folder, satellite)
    predicted = np.hstack([model.function(s) for s in precise_states(folder, satellite, times)]).astype(float)
    rms = np.sqrt(np.mean(erfa.seps(*seen.T, *predicted) ** 2)) / ARCSEC
    print(f"\n{satellite}, {len(times)} points, {settings}: {rms:.2f} arcsec rms")
    return rms


@pytest.mark.parametrize("satellite", SETTINGS)
def test_each_pass_is_within_an_arcsecond(folder, satellite):
    assert rms_arcsec(folder, satellite, **SETTINGS[satellite]) < 1.0


@pytest.mark.parametrize(
    ("satellite", "settings"),
    [
        ("G28", {"aberration": True}),
        ("G28", {"refraction": True}),
        ("G16", {}),
        ("G16", {"aberration": True}),
        ("G16", {"time_bias_s": -0.22}),
        ("G16", {"aberration": True, "time_bias_s": 0.22}),
    ],
)
def test_the_wrong_settings_are_not(folder, satellite, settings):
    assert rms_arcsec(folder, satellite, **settings) > 3.0
