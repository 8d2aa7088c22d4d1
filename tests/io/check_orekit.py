"""Have Orekit read and propagate the OEM files of ``predict``, and compare them with our own propagation.

It needs Java and ``pip install orekit-jpype``, so CI leaves it out: ``python tests/io/check_orekit.py``.
"""

import sys
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import astropy_iers_data
import jpype
import numpy as np
import orekit_jpype
from stonesoup.types.state import GaussianState

import stonesoup_ssa
from stonesoup_ssa import astro, od
from stonesoup_ssa.io._predictions import file_names
from stonesoup_ssa.io._tracks import write_tracks
from stonesoup_ssa.models import ForceParameters, KnownOrbit

EPOCH, HOURS = datetime(2016, 12, 30, 7, 1, 2, 345678), 72  # The span holds a leap second.
ELEMENTS = {
    "300 km": (6.678e6, 0.001, 0.9),
    "Sun-synchronous": (7.2e6, 0.001, 1.72),
    "transfer/1": (24.4e6, 0.727, 0.12),
    "Молния": (26.56e6, 0.72, 1.107),
    "navigation": (26.56e6, 0.01, 0.96),
    "geostationary": (42.164e6, 0.0002, 0.01),
}


def start_orekit(folder):
    """Give Orekit the leap seconds and an Earth, which is all that it needs here. Nothing is downloaded."""
    orekit_jpype.initVM()
    orekit, lines = jpype.JPackage("org").orekit, []
    for line in Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines():
        if line.strip() and not line.startswith("#"):
            mjd, day, month, year, offset = map(float, line.split())
            date = f"{datetime(int(year), int(month), int(day)):%Y %b  1}".upper()
            lines.append(f" {date} =JD {mjd + 2400000.5}  TAI-UTC= {offset} S + (MJD - 41317.) X 0.0 S\n")
    (folder / "tai-utc.dat").write_text("".join(lines))
    context = orekit.data.DataContext.getDefault()
    context.getDataProvidersManager().addProvider(
        orekit.data.DirectoryCrawler(jpype.java.io.File(str(folder)))
    )
    methods = {"getGM": lambda: astro.MU_EARTH, "getName": lambda: "Earth"}
    methods["getInertiallyOrientedFrame"] = context.getFrames().getGCRF
    earth = jpype.JProxy(orekit.bodies.CelestialBody, methods)
    loader = jpype.JProxy(orekit.bodies.CelestialBodyLoader, {"loadCelestialBody": lambda _: earth})
    context.getCelestialBodies().addCelestialBodyLoader("Earth", loader)
    return orekit


def compare(orekit, path, orbit):
    """The largest miss in metres between samples, and the relative error of the last covariance."""
    message = orekit.files.ccsds.ndm.ParserBuilder().buildOemParser().parse(orekit.data.DataSource(str(path)))
    (satellite,) = message.getSatellites().values()
    propagator, span = satellite.getPropagator(), HOURS * 3600
    offsets = np.r_[np.random.default_rng(0).uniform(0, span, 3000), 20, 50, span - 50, span - 20, span]
    ours = od.propagate_orbits([orbit], astro.to_seconds(EPOCH) + offsets)
    theirs = [propagator.propagate(satellite.getStart().shiftedBy(each)).getPosition() for each in offsets]
    misses = np.array([list(each.toArray()) for each in theirs]) - ours.states[0][:, astro.POSITION]
    covar = np.array(
        message.getSegments()[0].getCovarianceMatrices().toArray()[-1].getCovarianceMatrix().getData()
    )
    expected = ours.state_covars()[0, -1][np.ix_(*[[0, 2, 4, 1, 3, 5]] * 2)]
    sigmas = np.sqrt(expected.diagonal())
    return np.linalg.norm(misses, axis=1).max(), np.abs((covar - expected) / np.outer(sigmas, sigmas)).max()


def main():
    own = ForceParameters(0.005, 0.02, noise_density=[1e-12] * 3, drag_sigma=0.001)
    covar, failed = np.diag([100, 1e-4] * 3), False
    orbits = [
        KnownOrbit(name, GaussianState(astro.from_keplerian([*shape, 1, 2, 0.1]), covar, EPOCH), own)
        for name, shape in ELEMENTS.items()
    ]
    with TemporaryDirectory() as name:
        orekit = start_orekit(folder := Path(name))
        write_tracks(folder / "tracks.csv", orbits, [(0, 0)] * len(orbits), 0)
        for step in 1800, 86400:
            stonesoup_ssa.predict(folder / "tracks.csv", hours=HOURS, step=step, out=folder)
            for orbit, file in zip(orbits, file_names(list(ELEMENTS)).values(), strict=True):
                miss, error = compare(orekit, folder / "ephemerides" / file, orbit)
                print(f"step {step} s, {orbit.name}: largest miss {miss:.3f} m, covariance to {error:.0e}")
                failed |= not (miss < 2 and error < 1e-6)
    return failed


if __name__ == "__main__":
    sys.exit(main())
