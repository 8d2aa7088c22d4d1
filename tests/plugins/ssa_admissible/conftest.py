from datetime import datetime

import numpy as np
import pytest
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import ARCSEC, from_keplerian, to_seconds
from stonesoup_ssa.models import RightAscensionDeclination, Site

TIME = datetime(2024, 3, 20, 1)
NOISE = np.diag([2, 2, 0.05, 0.05]) ** 2 * ARCSEC**2


@pytest.fixture(scope="session")
def sightings():
    """Makes noiseless detections of random orbits from LEO to GEO, with their states, ranges and rates."""

    def make(count, kind=RightAscensionDeclination, seed=0, eccentricity=0.1, **site):
        model, random = kind(Site("hill", 35.0, 20.0, **site), NOISE, rates=True), np.random.default_rng(seed)
        seconds, draws = np.array([to_seconds(TIME)]), 200 * count
        sizes = np.exp(random.uniform(np.log(7.5e6), np.log(4.5e7), draws))
        rest = random.uniform(0, [eccentricity, np.pi, *[2 * np.pi] * 3], (draws, 5))
        states = from_keplerian(np.column_stack([sizes, rest]))
        (origin,), _ = model.sight_lines(np.zeros((1, 4)), seconds)
        lines, speeds = (states - origin)[:, ::2], (states - origin)[:, 1::2]
        ranges = np.linalg.norm(lines, axis=1)
        high = np.flatnonzero(lines @ origin[::2] > 0.25 * ranges * np.linalg.norm(origin[::2]))[:count]
        values = model.measure(states[None, high], seconds)[0]
        detections = [Detection(each, TIME, measurement_model=model) for each in values]
        return detections, states[high], ranges[high], ((lines * speeds).sum(axis=1) / ranges)[high]

    return make


@pytest.fixture(scope="session")
def example():
    """Sanaga's 5.31, seen from the point of 5.33. The Earth's axis is near the GCRS z axis in 2000."""
    time, seconds = datetime(2000, 1, 1), np.array([to_seconds(datetime(2000, 1, 1))])
    place = np.array([30.0, 0.0, 0.0])
    for _ in range(6):
        model = RightAscensionDeclination(Site("example", *place), NOISE, rates=True)
        x, y, z = model.sight_lines(np.zeros((1, 4)), seconds)[0][0, ::2]
        latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        place += [30 - latitude, -longitude, np.hypot(5523628, 3189070) - np.linalg.norm([x, y, z])]
    return Detection(np.radians([10, -2, 15 / 3600, 3 / 3600]), time, measurement_model=model)
