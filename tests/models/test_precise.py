"""The precise model hands each object's coefficients to whatever moves it."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import State

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_phd import BatchExtendedKalmanPredictor
from stonesoup_ssa.astro import DAY, from_keplerian, to_seconds
from stonesoup_ssa.models import (
    Catalogue,
    ElementSet,
    Force,
    GaussianOrbit,
    OrbitStateMeasurement,
    PreciseTransitionModel,
)
from stonesoup_ssa.tracking import CatalogueInitiator, predict_many

START, LATER = datetime(2023, 6, 1), datetime(2023, 6, 1, 8)
LOW = from_keplerian([6.8e6, 0.002, 1.2, 0.3, 0.5, 2.0])
NARROW = np.diag([10, 0.01] * 3) ** 2


@pytest.mark.parametrize("predictor", [CUTPredictor, BatchExtendedKalmanPredictor, ExtendedKalmanPredictor])
def test_each_state_moves_with_its_own_coefficients_and_keeps_them(predictor):
    drags = 0.005, 0.3
    priors = [GaussianOrbit(LOW, NARROW, START, coefficients=(drag, np.nan)) for drag in drags]
    predictions = predict_many(predictor(PreciseTransitionModel(degree=4)), priors, [LATER] * 2)
    for prediction, drag in zip(predictions, drags, strict=True):
        own = PreciseTransitionModel(degree=4, drag_area_to_mass=drag)
        assert_allclose(prediction.mean, own.function(State(LOW, START), time_interval=LATER - START), atol=1)
        seen = Detection(prediction.mean, LATER, OrbitStateMeasurement(noise_covar=NARROW))
        assert CUTUpdater().update(SingleHypothesis(prediction, seen)).coefficients[0] == drag
    assert np.linalg.norm(predictions[0].mean - predictions[1].mean) > 1e4


@pytest.mark.parametrize(("axis", "eccentricity"), [(6.9e6, 0.001), (2.6e7, 0.7), (4.2e7, 0.0)])
def test_differential_motion_keeps_the_offsets_within_a_group(axis, eccentricity):
    centre = from_keplerian([axis, eccentricity, 1.1, 0.3, 0.5, 2.0])
    group = np.random.default_rng(0).normal(centre, [300, 0.3] * 3, (1, 30, 6))
    times = np.array([to_seconds(START)]), np.array([to_seconds(START) + DAY / 2])
    exact, quick = (
        PreciseTransitionModel(degree=4, differential=each).propagate(group, *times)[0]
        for each in (False, True)
    )
    assert np.abs(quick - exact)[:, ::2].max() < 0.02 * np.ptp(exact[:, ::2], axis=0).max()


def test_partials_by_the_coefficients_hold_with_a_further_force():
    class Push(Force):
        def acceleration(self, states, seconds):
            return 1e-9 * states[:, 1::2]

    start = np.array([to_seconds(START)])
    times, own = start[:, None] + [4000.0, 12000], np.array([[0.02, 0.03, 0.01]])
    for forces in [], [Push()]:
        model = PreciseTransitionModel(degree=4, extra_forces=forces)
        moved, partials = model.with_coefficients(own).ephemeris(LOW[None], start, times)
        for column, step in enumerate(0.05 * np.eye(3)):
            ends = [
                model.with_coefficients(own + each).propagate(LOW[None, None], start, times[:, 1])
                for each in (step, 0)
            ]
            change = (ends[0] - ends[1])[0, 0, ::2]
            assert_allclose(
                0.05 * partials[0, 1, ::2, 6 + column], change, atol=0.03 * np.abs(change).max() + 0.1
            )
        assert_allclose(moved[0, 1], ends[1][0, 0], atol=0.5)


@pytest.mark.parametrize(
    "epoch", [datetime(2019, 6, 1), datetime(2023, 6, 1)], ids=["quiet Sun", "active Sun"]
)
def test_an_element_set_starts_a_track_with_the_drag_that_decays_it_as_sgp4_does(epoch):
    record = Satrec()
    days = (epoch - datetime(1949, 12, 31)).days
    record.sgp4init(WGS72, "i", 90001, days, 4e-4, 0, 0, 0.001, 1.0, 1.2, 0.5, 15.6 * np.pi / 720, 0.3)
    record.intldesg, record.classification = "", "U"
    element_set, model = ElementSet(*export_tle(record)), PreciseTransitionModel().for_association()
    state = element_set.state_at(epoch)
    seen = Detection(state.state_vector, epoch, OrbitStateMeasurement(noise_covar=NARROW))
    (track,) = CatalogueInitiator(Catalogue([element_set], transition_model=model), CUTUpdater()).initiate(
        {seen}, epoch
    )
    dragless = GaussianOrbit(track.mean, NARROW, epoch, coefficients=(0, np.nan))
    ours = np.subtract(
        *(model.function(each, time_interval=timedelta(days=1)) for each in (track.state, dragless))
    )
    without = Satrec()
    without.sgp4init(WGS72, "i", 90001, days, 0, 0, 0, 0.001, 1.0, 1.2, 0.5, 15.6 * np.pi / 720, 0.3)
    theirs = 1e3 * np.subtract(*(each.sgp4_tsince(1440.0)[1] for each in (record, without)))
    assert np.linalg.norm(ours[::2]) == pytest.approx(np.linalg.norm(theirs), rel=0.25)
