from datetime import datetime

import numpy as np
import pytest

from stonesoup_ssa.astro import ARCSEC, from_keplerian, to_seconds
from stonesoup_ssa.io import ObservationKind, Observations
from stonesoup_ssa.models import NumericalTransitionModel, Site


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


@pytest.fixture
def sky():
    return Sky(1)
