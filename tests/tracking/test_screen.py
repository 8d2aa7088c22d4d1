from datetime import datetime

import numpy as np
import pytest
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import (
    ARCSEC,
    equinoctial_jacobian,
    from_equinoctial,
    from_keplerian,
    from_seconds,
    to_equinoctial,
    to_seconds,
)
from stonesoup_ssa.models import (
    NumericalTransitionModel,
    OrbitStateMeasurement,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    Site,
)
from stonesoup_ssa.numerics import transform_covar
from stonesoup_ssa.tracking._screen import Envelopes, screen

START, COUNT = to_seconds(datetime(2024, 3, 1)), 400
MOTION, SITE = NumericalTransitionModel(degree=2, order=0, sun=False, moon=False), Site("a", 30, 10)
MODELS = {
    "state": OrbitStateMeasurement(noise_covar=np.diag([100.0, 5] * 3) ** 2),
    "radar": RangeAzimuthElevation(SITE, np.diag([30, 60 * ARCSEC, 60 * ARCSEC]) ** 2),
    "telescope": RightAscensionDeclination(SITE, ARCSEC**2 * np.eye(2)),
}


def scene(model, span, error):
    """Orbits of many shapes, each seen hours later, five sigmas from its mean along one of its elements."""
    random = np.random.default_rng(1)
    eccentricity = random.choice([0.001, 0.1, 0.7], COUNT)
    angles = random.uniform(0, [2.2, 6.28, 6.28, 6.28], (COUNT, 4))
    means = from_keplerian(
        np.c_[random.uniform(6.9e6, 8e6, COUNT) / (1 - eccentricity), eccentricity, angles]
    )
    elements = to_equinoctial(means)
    sigmas = (
        error * np.eye(6)[random.integers(6, size=COUNT)] * np.c_[elements[:, 0] / 30, np.ones((COUNT, 5))]
    )
    covars = transform_covar(equinoctial_jacobian(elements), sigmas[..., None] ** 2 * np.eye(6))
    start, end = np.full(COUNT, START), START + np.round(2e4 + random.uniform(0, span, COUNT))
    truth = MOTION.propagate(from_equinoctial(elements + 5 * sigmas)[:, None], start, end)
    values = truth if isinstance(model, OrbitStateMeasurement) else model.measure(truth, end)
    detections = [
        Detection(value[0], from_seconds(time), measurement_model=model)
        for value, time in zip(values, end, strict=True)
    ]
    return Envelopes.around(means, covars, start, MOTION), detections


@pytest.mark.parametrize("error", [1e-5, 4e-3])
@pytest.mark.parametrize("span", [0, 50, 1500])
@pytest.mark.parametrize("kind", MODELS)
def test_no_true_pair_is_lost(kind, span, error):
    orbit, detection = screen(*scene(MODELS[kind], span, error), MOTION)
    assert sorted(orbit[orbit == detection]) == list(range(COUNT))
    if kind != "telescope" or span == 0:
        assert len(orbit) < COUNT**2 / 20


def test_a_measured_velocity_rules_out_orbits_that_only_cross():
    crossings = {kind: len(screen(*scene(MODELS[kind], 600, 1e-2), MOTION)[0]) - COUNT for kind in MODELS}
    assert crossings["state"] < crossings["radar"] / 3
