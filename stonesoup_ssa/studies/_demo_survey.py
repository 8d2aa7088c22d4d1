"""The demo's survey: a telescope on geosynchronous orbits and a radar on low ones, written as files."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from stonesoup.types.state import State

from .._kernel import Array
from ..astro import ARCSEC, DAY, VELOCITY, format_utc, propagate_precise, propagate_sgp4, to_seconds
from ..io._catalogue_writers import write_ephemeris
from ..io._output import write_csv
from ..models import AzimuthElevation, KnownOrbit, RangeAzimuthElevation, RightAscensionDeclination, Site

_START = datetime(2024, 1, 10, 20)
_TELESCOPE = Site("tenerife", 28.3, -16.5, 2390.0, angle_sigma_arcsec=1.0)
_RADAR = Site("tromso", 69.6, 19.2, 90.0, angle_sigma_arcsec=60.0, range_sigma_m=30.0)
_HIGH, _LOW = 24, 12
NAMES = [str(90001 + index) for index in range(_HIGH + _LOW)]

# What happens in an eventful survey. Objects are given by their place in NAMES.
UNLISTED = 20, 21, 22, 23, 34, 35
BURNER, BURN_TIME, BURN_M_S = _HIGH + 1, datetime(2024, 1, 11, 8), 0.5
RADAR_CLOCK_FAST_S = 0.05
_CALIBRATION_SATELLITE = _HIGH
_COEFFICIENTS = 0.01, 0.02, 0.0


class Survey(NamedTuple):
    """Every object's true state at a time, and the origin of each observation."""

    states: Callable[[float], Array]
    origins: list[str]


def _population(random: np.random.Generator) -> tuple[list[Satrec], list[Satrec]]:
    """True orbits, and element sets for them that are a few kilometres off."""
    epoch = (_START - datetime(1949, 12, 31)).total_seconds() / DAY - 1
    truth: list[Satrec] = []
    listed: list[Satrec] = []
    for index in range(_HIGH + _LOW):
        high = index < _HIGH
        node = random.uniform(0, 2 * np.pi)
        longitude = np.radians(random.uniform(0, 60)) if high else random.uniform(0, 2 * np.pi)
        revolutions = random.normal(1.0027, 0.001) if high else random.uniform(13.5, 14.8)
        inclination = np.radians(random.uniform(1, 8) if high else random.uniform(75, 100))
        elements = np.array([1e-3, 0, inclination, longitude - node, revolutions * np.pi / 720, node])
        errors = np.array([1e-5, 0, 2e-5, 1e-4, 3e-8 if high else 1e-7, 0]) * random.standard_normal(6)
        for satellites, values in ((truth, elements), (listed, elements + errors)):
            satellites.append(Satrec())
            values[3] %= 2 * np.pi
            satellites[-1].sgp4init(WGS72, "i", int(NAMES[index]), epoch, 0.0, 0.0, 0.0, *values)
    return truth, listed


def _with_burn(first: Array, seconds: float) -> Array:
    """States under the full force model, from those at the start."""
    burn = to_seconds(BURN_TIME)
    states = propagate_precise(first, to_seconds(_START), min(seconds, burn), _COEFFICIENTS)
    if seconds <= burn:
        return states
    states[BURNER, VELOCITY] *= 1 + BURN_M_S / np.linalg.norm(states[BURNER, VELOCITY])
    return propagate_precise(states, burn, seconds, _COEFFICIENTS)


def _write_reference(path: Path, first: Array) -> None:
    """The calibration satellite's precise orbit."""
    start = to_seconds(_START)
    times = start + np.arange(0, DAY + 600, 120.0)
    states = propagate_precise(first[None], start, times[None], _COEFFICIENTS)[0]
    orbit = KnownOrbit(NAMES[_CALIBRATION_SATELLITE], State(first, _START))
    write_ephemeris(path, orbit, times, states, np.empty(0), np.empty(0), "Simulated")


def _observe(
    truth: Callable[[float], Array], radar: bool, eventful: bool, random: np.random.Generator
) -> tuple[list[list[str]], list[str]]:
    """Rows of an observation file, and the origin of each."""
    objects = slice(_HIGH, None) if radar else slice(_HIGH)
    clock = RADAR_CLOCK_FAST_S if radar and eventful else 0.0
    site = _RADAR if radar else _TELESCOPE
    if radar:
        model = RangeAzimuthElevation(site, np.eye(3))
        bursts, frames = np.arange(0, DAY if eventful else DAY / 2, 300.0), np.arange(4) * 5.0
    else:
        model = RightAscensionDeclination(site, np.eye(2))
        bursts, frames = 3600.0 * np.array([0, 3, 6, 9, 24, 27, 30]), np.arange(4) * 20.0
    horizon = AzimuthElevation(site, np.eye(2))
    rows, origins = [], []
    for seconds in to_seconds(_START) + (bursts[:, None] + frames).ravel():
        states, time = truth(seconds)[None, objects], np.array([seconds])
        seen = (horizon.measure(states, time)[0, :, 1] > np.radians(20)) & (
            random.random(states.shape[1]) < 0.95
        )
        values = model.measure(states, time)[0, seen]
        noise = random.standard_normal(values.shape) * float(site.angle_sigma_arcsec or 0) * ARCSEC
        noise[:, -2] /= np.cos(values[:, -1])
        if radar:
            noise[:, 0] = random.normal(0, site.range_sigma_m or 0, len(values))
        names = [name for name, yes in zip(NAMES[objects], seen, strict=True) if yes]
        values = values + noise
        if not radar:
            false = values.mean(axis=0) + random.uniform(-0.3, 0.3, (random.poisson(3), 2))
            values, names = np.vstack([values, false]), names + [""] * len(false)
        values[:, -2:] = np.degrees(values[:, -2:])
        values[:, -2] %= 360
        values[:, :-2] /= 1e3
        for index in np.argsort(values[:, -2]):
            rows.append([*format_utc(time + clock), site.name, *(f"{value:.6f}" for value in values[index])])
            origins.append(names[index])
    return rows, origins


def write_survey(folder: Path, random: np.random.Generator, eventful: bool = False) -> Survey:
    """Write the observations, sites and catalogue and, if ``eventful``, a calibration satellite's orbit."""
    satellites, listed = _population(random)
    truth: Callable[[float], Array] = partial(propagate_sgp4, satellites)
    if eventful:
        first = truth(to_seconds(_START))
        truth = partial(_with_burn, first)
        listed = [each for index, each in enumerate(listed) if index not in UNLISTED]
        _write_reference(folder / "reference.oem", first[_CALIBRATION_SATELLITE])
    optical, optical_origins = _observe(truth, False, eventful, random)
    radar, radar_origins = _observe(truth, True, eventful, random)
    columns = ["latitude_deg", "longitude_deg", "height_m", "angle_sigma_arcsec", "range_sigma_m"]
    write_csv(folder / "telescope.csv", ["time", "site", "ra_deg", "dec_deg"], optical)
    write_csv(folder / "radar.csv", ["time", "site", "range_km", "azimuth_deg", "elevation_deg"], radar)
    sites = [[site.name, *(getattr(site, name) for name in columns)] for site in (_TELESCOPE, _RADAR)]
    write_csv(folder / "sites.csv", ["site", *columns], sites)
    (folder / "catalogue.tle").write_text(
        "".join(line + "\n" for each in listed for line in export_tle(each))
    )
    return Survey(truth, optical_origins + radar_origins)
