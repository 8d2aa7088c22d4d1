import json
import os
import subprocess
import sys
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.utils import iers
from hypothesis import settings
from stonesoup.types.state import State

import stonesoup_ssa
from stonesoup_ssa.astro import ARCSEC, from_keplerian, from_seconds, to_seconds
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.models import Catalogue, KnownOrbit, NumericalTransitionModel, Site
from stonesoup_ssa.od import OrbitFitter

os.environ["SATKIT_OFFLINE"] = "1"
os.environ["STONESOUP_SSA_CACHE"] = str(Path(__file__).resolve().parents[1] / ".pytest_cache" / "calibration")
iers.conf.auto_download = False
iers.conf.auto_max_age = None
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data that sits beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def score_folder(shared):
    """Score an output folder with the outside script."""

    def score(case, out, cold=False):
        command = [sys.executable, "-B", shared / "tools" / "score.py", case, out, *["--cold"] * cold]
        figures = json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)
        print(case.name, figures)
        return figures

    return score


@pytest.fixture(scope="session")
def score_case(shared, score_folder, tmp_path_factory):
    """Track one of the shared cases on default settings, and score it."""

    def score(name, cold=False, **settings):
        case, out = shared / "cases" / name, tmp_path_factory.mktemp(name)
        catalogue = None if cold else list(case.glob("catalogue.*"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", stonesoup_ssa.InputWarning)
            stonesoup_ssa.track(
                case.glob("observations.*"),
                sites=case / "sites.csv",
                catalogue=catalogue,
                out=out,
                **settings,
            )
        return score_folder(case, out, cold)

    return score


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """The folder and outcome of the demo, without its events."""
    folder = tmp_path_factory.mktemp("survey")
    return folder, stonesoup_ssa.demo(folder, seed=7, eventful=False)


class Sky:
    """Simulated observations of orbits that are given at `start`."""

    start = to_seconds(datetime(2023, 3, 1, 1))
    dynamics = NumericalTransitionModel(noise_density=1e-12)
    site = Site("here", 10.0, 20.0)

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def overhead(self, axis, inclination, ahead=0.0, eccentricity=0.001):
        """An orbit that crosses the site's meridian near the start."""
        model = ObservationKind.RA_DEC.model(self.site, np.eye(2))
        place = model.sight_lines(np.zeros((1, 2)), np.array([self.start]))[0][0]
        return from_keplerian([axis, eccentricity, inclination, np.arctan2(place[2], place[0]), 0, ahead])

    def states(self, orbit, times):
        start = np.full(len(times), self.start)
        return self.dynamics.propagate(np.tile(orbit, (len(times), 1, 1)), start, start + times)[:, 0]

    def observe(self, orbit, times, kind=ObservationKind.RA_DEC, noise=1.0):
        times, count = np.asarray(times, dtype=float), len(times)
        sigmas = np.array([ARCSEC] * 2 if kind.size == 2 else [30, 50 * ARCSEC, 50 * ARCSEC, 1])[: kind.size]
        model = kind.model(self.site, np.eye(kind.size))
        exact = model.measure(self.states(orbit, times)[:, None], self.start + times)[:, 0]
        errors = noise * sigmas * self.random.standard_normal((count, 1, kind.size))
        values, padded = np.full((2, count, 4), np.nan)
        values[:, : kind.size], padded[:, : kind.size] = model.from_local(errors, exact)[:, 0], sigmas
        zeros = np.zeros(count, dtype=int)
        return Observations(
            ("sky",),
            (self.site,),
            zeros,
            np.arange(count),
            zeros,
            self.start + times,
            zeros + kind,
            values,
            padded,
            0.0 * zeros,
        )

    def detections(self, *args, **kwargs):
        table = self.observe(*args, **kwargs)
        return [table.detection(row) for row in range(len(table))]

    def state(self, orbit, time=0.0):
        return State(self.states(orbit, np.array([time]))[0], from_seconds(self.start + time))

    def listed(self, **orbits):
        """A catalogue of orbits that are trusted as far as element sets."""
        known = [KnownOrbit(name, self.state(orbit)) for name, orbit in orbits.items()]
        return Catalogue([], known_orbits=known, transition_model=self.dynamics)

    def fitted(self, orbit, times, number=None):
        track = OrbitFitter(self.dynamics).fit_detections(self.detections(orbit, times), self.state(orbit))
        track.metadata.update({"catalogue_number": number} if number else {})
        return track


@pytest.fixture
def sky():
    return Sky(1)
