"""A subclass's method changes the result wherever the component is used."""

import gc
import weakref
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stonesoup.base import Property
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.plotter import Plotterly
from stonesoup.predictor.kalman import ExtendedKalmanPredictor, KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.prediction import MeasurementPrediction, Prediction
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_gnn import gnn
from ssa_mht import mht
from ssa_phd import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater, phd
from stonesoup_ssa.astro import to_seconds
from stonesoup_ssa.models import (
    KeplerTransitionModel,
    NumericalTransitionModel,
    OrbitStateMeasurement,
    RangeAzimuthElevation,
    Site,
    stands_in,
)
from stonesoup_ssa.testing import check_overrides
from stonesoup_ssa.tracking import Problem, ScreeningHypothesiser, SparseGNN, predict_many, update_many

START = datetime(2024, 5, 1)
LATER = START + timedelta(seconds=900)
NARROW = np.diag([50, 0.05] * 3) ** 2
PRIOR = GaussianState([7.1e6, 0, 0, 5200, 0, 5400], NARROW, START)
PUSH = np.array([[0], [0], [4e5], [0], [0], [0]])
SITE = Site("pole", 80, 10)
RADAR_NOISE = np.diag([20, 1e-4, 1e-4]) ** 2
PREDICTORS = [CUTPredictor, BatchExtendedKalmanPredictor]
UPDATERS = [CUTUpdater, BatchExtendedKalmanUpdater]
PAIRS = list(zip(PREDICTORS, UPDATERS, strict=True))
LINE, RULER = ConstantVelocity(0.05), LinearGaussian(2, [0], np.eye(1))


class Fast:
    def one(self): ...
    def many(self): ...


def test_the_rule():
    def derive(*bases, **members):
        return type("Derived", bases, members)

    slow, mixin, patched = derive(Fast, one=print), derive(one=print), Fast()
    patched.one = print
    for component in (
        Fast(),
        derive(Fast)(),
        derive(Fast, many=print)(),
        derive(Fast, one=print, many=print)(),
    ):
        assert stands_in(component, "many", "one")
    for component in slow(), derive(mixin, Fast)(), derive(slow, many=print)(), patched, object():
        assert not stands_in(component, "many", "one")
    assert stands_in(derive(Fast, many=print)(), Fast, "one")
    assert not stands_in(derive(Fast, one=print, many=print)(), Fast, "one")


def pushed(base, method):
    """A model that ends 400 km from where its base does, through one method or the other."""

    def propagate(self, states, start, end):
        return base.propagate(self, states, start, end) + PUSH.T

    def function(self, state, **kwargs):
        return base.function(self, state, **kwargs) + PUSH

    return type("Pushed", (base,), {method: {"propagate": propagate, "function": function}[method]})


@pytest.mark.parametrize("predictor", PREDICTORS)
@pytest.mark.parametrize("method", ["propagate", "function"])
@pytest.mark.parametrize("base", [KeplerTransitionModel, NumericalTransitionModel])
def test_added_motion_reaches_the_filters_and_the_screen(base, method, predictor):
    model = pushed(base, method)(noise_density=0)
    expected = base().function(PRIOR, time_interval=LATER - START) + PUSH
    assert_allclose(predict_many(predictor(model), [PRIOR], [LATER])[0].mean, expected, atol=0.1)
    track, seen = Track([PRIOR]), Detection(expected, LATER, OrbitStateMeasurement(noise_covar=NARROW))
    associator = SparseGNN(ScreeningHypothesiser(predictor(model), CUTUpdater()))
    assert associator.associate({track}, {seen}, LATER)[track].measurement is seen


@pytest.mark.parametrize("predictor", [*PREDICTORS, ExtendedKalmanPredictor])
def test_a_function_that_stretches_the_state_stretches_the_covariance(predictor):
    class Stretched(KeplerTransitionModel):
        def function(self, state, **kwargs):
            return 1.5 * super().function(state, **kwargs)

    plain, own = (
        predictor(kind(noise_density=0)).predict(PRIOR, LATER) for kind in (KeplerTransitionModel, Stretched)
    )
    assert_allclose(np.diag(own.covar), 2.25 * np.diag(plain.covar), rtol=1e-4)


@pytest.mark.parametrize("predictor", PREDICTORS)
def test_process_noise_of_a_subclass_is_used(predictor):
    class Scaled(KeplerTransitionModel):
        def covar(self, **kwargs):
            return 4 * super().covar(**kwargs)

    class Fixed(KeplerTransitionModel):
        def covar(self, time_interval):
            return NARROW

    def covar(model):
        return predictor(model).predict(PRIOR, LATER).covar

    assert_allclose(
        np.diag(covar(Scaled(noise_density=1e-3))),
        np.diag(covar(KeplerTransitionModel(noise_density=4e-3))),
        rtol=1e-6,
    )
    assert_allclose(
        np.diag(covar(Fixed())), np.diag(covar(KeplerTransitionModel(noise_density=0)) + NARROW), rtol=1e-6
    )


class Delayed(RangeAzimuthElevation):
    delay_m: float = Property(default=0.0)

    def function(self, state, **kwargs):
        return super().function(state, **kwargs) + np.array([[self.delay_m], [0], [0]])


@pytest.mark.parametrize("updater", UPDATERS)
def test_each_measurement_model_keeps_its_own_setting_in_a_batch_and_in_the_screen(updater):
    prediction = CUTPredictor(KeplerTransitionModel()).predict(PRIOR, LATER)
    models = [Delayed(SITE, RADAR_NOISE, delay_m=delay) for delay in (3e5, -2e5)]
    seen = [Detection(model.function(prediction), LATER, model) for model in models]
    for update in update_many(updater(), [SingleHypothesis(prediction, each) for each in seen]):
        assert_allclose(update.mean, prediction.mean, atol=1)
    hypothesiser = ScreeningHypothesiser(CUTPredictor(KeplerTransitionModel()), updater())
    assert sorted(hypothesiser.candidates([PRIOR], seen).detection) == [0, 1]


def test_the_batched_extended_updater_uses_a_models_own_jacobian():
    class Blunt(RangeAzimuthElevation):
        def jacobian(self, state, **kwargs):
            return 0.5 * super().jacobian(state, **kwargs)

    prediction, model = CUTPredictor(KeplerTransitionModel()).predict(PRIOR, LATER), Blunt(SITE, RADAR_NOISE)
    seen = Detection(model.function(prediction), LATER, model)
    ours, stock = (
        kind().update(SingleHypothesis(prediction, seen))
        for kind in (BatchExtendedKalmanUpdater, ExtendedKalmanUpdater)
    )
    assert_allclose(np.diag(ours.covar), np.diag(stock.covar), rtol=1e-4)


def widened(base, method):
    kind = {"predict": Prediction, "update": Update, "predict_measurement": MeasurementPrediction}[method]

    def wider(self, *args, **kwargs):
        plain = getattr(base, method)(self, *args, **kwargs)
        return kind.from_state(plain, covar=3 * plain.covar)

    return type("Widened", (base,), {method: wider})


@pytest.mark.parametrize("method", ["predict", "update", "predict_measurement"])
@pytest.mark.parametrize("pair", PAIRS, ids=["cut", "ekf"])
@pytest.mark.parametrize("recipe", [gnn, mht, phd])
def test_recipes_give_what_the_same_override_of_the_kalman_filter_gives(recipe, pair, method):
    times = [START + timedelta(seconds=step) for step in range(1, 7)]

    def variance(*kinds):
        predictor, updater = (widened(kind, method) if hasattr(kind, method) else kind for kind in kinds)
        problem = Problem(
            detector=[(time, {Detection([time.second], time, RULER)}) for time in times],
            transition_model=LINE,
            priors={"a": GaussianState([0, 1], np.eye(2), START)},
            clutter_density=1e-6,
            detection_probability=0.99,
        )
        *_, (_, (track,)) = recipe(problem, predictor=predictor(LINE), updater=updater(RULER))
        return track.covar[0, 0]

    assert variance(*pair) == pytest.approx(variance(KalmanPredictor, KalmanUpdater), rel=1e-6)


def test_a_predictor_that_widens_its_result_widens_the_screen():
    class Unsure(CUTPredictor):
        def predict(self, prior, timestamp=None, **kwargs):
            plain = super().predict(prior, timestamp, **kwargs)
            return Prediction.from_state(plain, covar=plain.covar + PUSH @ PUSH.T)

    place = KeplerTransitionModel().function(PRIOR, time_interval=LATER - START) + PUSH
    seen = Detection(place, LATER, OrbitStateMeasurement(noise_covar=NARROW))
    for predictor, count in (CUTPredictor, 0), (Unsure, 1):
        hypothesiser = ScreeningHypothesiser(predictor(KeplerTransitionModel()), CUTUpdater())
        assert len(hypothesiser.candidates([PRIOR], [seen]).state) == count


def test_sparse_assignment_obeys_a_hypothesiser_that_vetoes_a_detection():
    class Fussy(ScreeningHypothesiser):
        def hypothesise(self, *args, **kwargs):
            found = super().hypothesise(*args, **kwargs)
            return MultipleHypothesis([each for each in found if not each.measurement.metadata.get("faint")])

    track = Track([GaussianState([0, 0], np.eye(2), START)])
    near, far = Detection([0.0], START, RULER, {"faint": True}), Detection([1.0], START, RULER)
    for kind, expected in (ScreeningHypothesiser, near), (Fussy, far):
        associator = SparseGNN(kind(CUTPredictor(LINE), CUTUpdater()))
        assert associator.associate({track}, {near, far}, START)[track].measurement is expected
        assert associator.associate_detected([track], {near, far})[track].measurement is expected


def test_the_conformance_check_finds_a_component_that_goes_round_an_override():
    class Hasty(ExtendedKalmanPredictor):
        def predict(self, prior, timestamp=None, **kwargs):
            start, end = (np.array([to_seconds(time)]) for time in (prior.timestamp, timestamp))
            mean = self.transition_model.propagate(prior.state_vector.T[None], start, end)[0, 0]
            return Prediction.from_state(prior, mean, prior.covar, timestamp)

    class Unchecked(SparseGNN):
        def associate(self, tracks, detections, timestamp):
            return self.hypothesiser.hypothesise_all(list(tracks), list(detections))

    motion = KeplerTransitionModel()
    with pytest.raises(AssertionError, match=r"KeplerTransitionModel\.function is not called"):
        check_overrides(Hasty(motion))
    with pytest.raises(AssertionError, match=r"ScreeningHypothesiser\.hypothesise is not called"):
        check_overrides(Unchecked(ScreeningHypothesiser(CUTPredictor(motion), CUTUpdater())))


@pytest.mark.parametrize("pair", PAIRS, ids=["cut", "ekf"])
def test_a_filter_is_freed_after_use(pair):
    predictor, updater = pair[0](LINE), pair[1](RULER)
    prediction = predictor.predict(GaussianState([0, 1], np.eye(2), START), LATER)
    updater.update(SingleHypothesis(prediction, Detection([900.0], LATER)))
    references = [weakref.ref(each) for each in (predictor, updater, prediction)]
    del predictor, updater, prediction
    gc.collect()
    assert [each() for each in references] == [None] * 3


@pytest.mark.parametrize("range_rate", [False, True])
def test_the_stock_plotter_draws_a_radars_detections_where_the_object_is(range_rate):
    site = Site("pole", 80, 10, refraction=True, range_bias_m=400)
    model = RangeAzimuthElevation(
        site, np.diag([20, 1e-4, 1e-4, 1][: 3 + range_rate]) ** 2, range_rate=range_rate
    )
    truths = [State([x, 0, 1e6, 0, 7e6, 0], START) for x in (-1.5e6, 0, 1.5e6)]
    plotter = Plotterly()
    plotter.plot_measurements({Detection(model.function(each), START, model) for each in truths}, [0, 4])
    drawn = sorted(point for trace in plotter.fig.data for point in zip(trace.x, trace.y, strict=True))
    assert_allclose(drawn, [each.state_vector[[0, 4], 0] for each in truths], atol=1)
