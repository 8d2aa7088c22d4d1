"""Stock components pass the conformance checks, and each kind of fault fails them."""

import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
from stonesoup.base import Base, Property
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import (
    MultiMeasurementInitiator,
    SimpleMeasurementInitiator,
    SinglePointInitiator,
)
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import ConstantAcceleration
from stonesoup.predictor.kalman import ExtendedKalmanPredictor, KalmanPredictor, UnscentedKalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater, UnscentedKalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from stonesoup_ssa import PluginWarning, testing
from stonesoup_ssa.models import NumericalTransitionModel, latest
from stonesoup_ssa.sensors import Radar, Scan
from stonesoup_ssa.tracking import SparseTracker

BOTH = ["orbital", "linear"]


@pytest.mark.parametrize(
    ("cls", "problems"),
    [
        (KalmanPredictor, ["linear"]),
        (ExtendedKalmanPredictor, BOTH),
        (UnscentedKalmanPredictor, BOTH),
        (KalmanUpdater, ["linear"]),
        (ExtendedKalmanUpdater, BOTH),
        (UnscentedKalmanUpdater, BOTH),
        (DistanceHypothesiser, BOTH),
        (PDAHypothesiser, BOTH),
        (GaussianMixtureHypothesiser, BOTH),
    ],
)
def test_stock_components_pass(cls, problems):
    assert testing.check_component(cls) == problems


@pytest.mark.filterwarnings("ignore::stonesoup_ssa.PluginWarning")
@pytest.mark.parametrize(
    "cls",
    [
        SinglePointInitiator,
        SimpleMeasurementInitiator,
        MultiMeasurementInitiator,
        PHDUpdater,
        MultiTargetTracker,
    ],
)
def test_stock_components_for_flat_problems_pass(cls):
    assert "linear" in testing.check_component(cls)


def test_a_problem_left_out_is_reported():
    with pytest.warns(PluginWarning, match="not checked on the orbital problem"):
        assert testing.check_initiator(SimpleMeasurementInitiator) == ["linear"]


def test_an_instance_gets_data_that_suits_its_models():
    assert testing.check_predictor(KalmanPredictor(ConstantAcceleration(0.1))) == ["linear"]
    assert testing.check_predictor(ExtendedKalmanPredictor(NumericalTransitionModel())) == ["orbital"]
    assert testing.check_updater(KalmanUpdater(LinearGaussian(9, [0, 3], np.eye(2)))) == ["linear"]
    radar = CartesianToBearingRange(4, [0, 2], np.diag([1e-4, 1.0]))
    assert testing.check_component(UnscentedKalmanUpdater(radar)) == ["linear"]


class Faulty(Base):
    fault: str = Property(default="")


class BadPredictor(KalmanPredictor, Faulty):
    def predict(self, prior, timestamp=None, **kwargs):
        if self.fault == "no tracks" and not isinstance(prior, GaussianState):
            prior = prior[0]
        result = super().predict(prior, timestamp=timestamp)
        match self.fault:
            case "mutates":
                latest(prior).covar[0, 0] *= 2
            case "type":
                return GaussianState(result.mean, result.covar, timestamp)
            case "time":
                result.timestamp = prior.timestamp
            case "lopsided":
                result.covar[0, 1] *= 1.01
            case "negative":
                result.covar[0, 1] = result.covar[1, 0] = 1e3
            case "nan":
                result.state_vector[0, 0] = np.nan
            case "random":
                result.state_vector[0, 0] += np.random.default_rng().normal()
            case "keeps":
                self._last = latest(prior)
        return result

    def predict_many(self, priors, times):
        return list(map(self.predict, priors, times[:1] * len(times) if self.fault == "batch" else times))


class BadUpdater(KalmanUpdater, Faulty):
    def predict_measurement(self, *args, **kwargs):
        result = super().predict_measurement(*args, **kwargs)
        if self.fault == "cross":
            result.cross_covar = None
        return result

    def _check_measurement_model(self, model):
        return self.measurement_model if self.fault == "own model" else model or self.measurement_model

    def update(self, hypothesis, **kwargs):
        if self.fault == "needs prediction":
            hypothesis.measurement_prediction.covar.copy()
        result = super().update(hypothesis)
        match self.fault:
            case "mutates":
                hypothesis.measurement.state_vector[0, 0] += 1
            case "type":
                return GaussianState(result.mean, result.covar, result.timestamp)
            case "forgets":
                result.hypothesis = None
        return result

    def update_many(self, hypotheses):
        return [self.update(each) for each in hypotheses][:: -1 if self.fault == "batch" else 1]

    def score_many(self, predictions, detections):
        scores = np.full(len(predictions), len(predictions) if self.fault == "scores" else 1.0)
        return scores, scores


class BadHypothesiser(PDAHypothesiser, Faulty):
    def hypothesise(self, track, detections, timestamp, **kwargs):
        if self.fault == "empty":
            next(iter(detections))
        if self.fault == "order":
            detections = list(detections)[:2]
        found = list(super().hypothesise(track, detections, timestamp))
        match self.fault:
            case "no miss":
                found = found[1:]
            case "two misses":
                found = found[:1] + found
            case "miss last":
                found.reverse()
            case "blind":
                found = found[:1]
            case "repeats":
                found += found[1:]
            case "mutates":
                track.append(found[0].prediction)
            case "list":
                return found
        return MultipleHypothesis(found)


class BadInitiator(SimpleMeasurementInitiator, Faulty):
    def initiate(self, detections, timestamp, **kwargs):
        if self.fault == "empty":
            next(iter(detections))
        tracks = super().initiate(list(detections)[:1] if self.fault == "order" else detections, timestamp)
        for track in tracks:
            if self.fault == "falsy":
                track.state.hypothesis = SingleHypothesis(None, None)
            if self.fault == "time":
                track.state.timestamp = None
        if self.fault == "mutates":
            detections.clear()
        return {"list": list(tracks), "idle": set()}.get(self.fault, tracks)


class BadMixtureHypothesiser(GaussianMixtureHypothesiser, Faulty):
    def hypothesise(self, *args, **kwargs):
        return super().hypothesise(*args, **kwargs)[:: -1 if self.fault else 1]


class BadPHD(PHDUpdater, Faulty):
    def update(self, hypotheses):
        mixture = super().update(hypotheses)
        if self.fault:
            mixture[0].weight = np.nan
        return mixture


class BadSaver(KalmanPredictor, Faulty):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        if self.fault == "lambda":
            self._step = lambda: None
        if self.fault == "converts":
            self.transition_model.model_list[0].noise_diff_coeff *= 2


class BadTracker(SparseTracker, Faulty):
    def __getstate__(self):
        return super().__getstate__() | ({"_tracks": list(self.initial_tracks)[:1]} if self._lossy() else {})

    def _lossy(self):
        return self.fault and len(self._tracks[0]) > 1


def with_fault(cls, fault):
    def conformance_example(cls_, problem):
        return problem.build(cls, fault=fault) if problem.name == "linear" else None

    return type(cls)(cls.__name__, (cls,), {"conformance_example": classmethod(conformance_example)})


FAULTS = {
    (testing.check_predictor, BadPredictor): {
        "mutates": "changed its input.*covar",
        "no tracks": "may be a Track",
        "type": "Prediction.from_state",
        "time": "Pass timestamp",
        "lopsided": "not symmetric",
        "negative": "not positive",
        "nan": "NaN",
        "random": "two runs differ",
        "batch": "predict_many differs",
    },
    (testing.check_updater, BadUpdater): {
        "cross": "cross_covar has shape",
        "own model": "own measurement model wins",
        "needs prediction": "may be None",
        "mutates": "changed its input.*detection",
        "type": "Update.from_state",
        "forgets": "keeps its hypothesis",
        "batch": "update_many differs",
        "scores": "score_many differs",
    },
    (testing.check_hypothesiser, BadHypothesiser): {
        "empty": "may be empty",
        "order": "order of detections|no detection got",
        "no miss": "0 hypotheses are missed",
        "two misses": "2 hypotheses are missed",
        "miss last": "not first",
        "blind": "no detection got",
        "repeats": "once",
        "mutates": "changed its input.*track",
        "list": "gave a list",
    },
    (testing.check_initiator, BadInitiator): {
        "empty": "may be empty",
        "order": "order of detections",
        "falsy": "truthy hypothesis",
        "time": "time is None",
        "mutates": "changed its input",
        "list": "set of tracks",
        "idle": "no track started",
    },
    (testing.check_hypothesiser, BadMixtureHypothesiser): {"misses first": "not the misses"},
    (testing.check_updater, BadPHD): {"nan": "weights are finite"},
    (testing.check_serialisation, BadSaver): {"lambda": "pickled", "converts": "noise_diff_coeff"},
    (testing.check_serialisation, BadPredictor): {"keeps": "RecursionError"},
    (testing.check_component, BadTracker): {"forgets": "mid-run"},
}


@pytest.mark.parametrize(("check", "cls"), FAULTS)
def test_without_its_fault_each_passes(check, cls):
    assert check(with_fault(cls, "")) == ["linear"]


@pytest.mark.parametrize(
    ("check", "cls", "fault", "message"), [(*key, *each) for key in FAULTS for each in FAULTS[key].items()]
)
def test_each_fault_is_named(check, cls, fault, message):
    with pytest.raises(AssertionError, match=message):
        check(with_fault(cls, fault))


class Patient(SimpleMeasurementInitiator):
    wait: int = Property()

    def initiate(self, detections, timestamp, **kwargs):
        self._seen = getattr(self, "_seen", 0) + 1
        return super().initiate(detections if self._seen > self.wait else set(), timestamp)


class PatientWithExample(Patient):
    @classmethod
    def conformance_example(cls, problem):
        if problem.name != "linear":
            return None
        times = [problem.scans[0][0] + timedelta(seconds=step) for step in range(10)]
        scans = [(time, {Detection([1.0, 2.0], time)}) for time in times]
        return testing.Example(problem.build(cls, wait=9), scans)


def test_a_class_that_cannot_be_built_fails_until_it_gives_an_example():
    with pytest.raises(AssertionError, match=r"(?s)'wait'.*conformance_example"):
        testing.check_component(Patient)
    assert testing.check_component(PatientWithExample) == ["linear"]


def test_a_local_class_fails_yaml():
    class Local(Base):
        pass

    with pytest.raises(AssertionError, match="YAML"):
        testing.check_serialisation(Local())


def test_the_wrong_kind_is_refused():
    with pytest.raises(AssertionError, match="must subclass Stone Soup's Predictor"):
        testing.check_predictor(KalmanUpdater)


def test_the_checks_need_no_pytest():
    code = "import sys, stonesoup_ssa.testing; assert 'pytest' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


class NeedsSensor(SinglePointInitiator):
    def initiate(self, detections, timestamp, **kwargs):
        if detections and detections.copy().sensor.site.name != "example":
            return set()
        return super().initiate(detections, timestamp, **kwargs)

    @classmethod
    def conformance_example(cls, problem):
        if problem.name != "orbital":
            return None
        scans = [(time, Scan(found, Radar(problem.parts["site"]))) for time, found in problem.scans]
        return testing.Example(problem.build(cls), scans)


def test_an_examples_scans_keep_their_sensor():
    assert testing.check_initiator(NeedsSensor) == ["orbital"]
