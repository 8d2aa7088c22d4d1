"""Each of our predictors, updaters, hypothesisers and initiators, in each of Stone Soup's trackers.

Every other part is stock, as are the simulators and the metrics. A cell either tracks the target, or is
refused when it is built.
"""

import inspect
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
import pytest
import stonesoup.tracker
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment, NearestNeighbour
from stonesoup.dataassociator.probability import JPDA, PDA
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.base import Hypothesiser
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.base import Initiator
from stonesoup.initiator.simple import GaussianParticleInitiator, SinglePointInitiator
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.base import Predictor
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.simulator.simple import SimpleDetectionSimulator, SingleTargetGroundTruthSimulator
from stonesoup.smoother.kalman import ExtendedKalmanSmoother
from stonesoup.tracker import particle, pmht, pointprocess, simple
from stonesoup.tracker.base import Tracker
from stonesoup.types.state import GaussianState, State, TaggedWeightedGaussianState
from stonesoup.updater.base import Updater
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater
from stonesoup.updater.pointprocess import PHDUpdater, PointProcessUpdater

from ssa_cjmlpda import CJMLPDAInitiator, RecordingAssociator
from ssa_lambert import LambertInitiation
from stonesoup_ssa import default_registry, models
from stonesoup_ssa.astro import ARCSEC, from_keplerian, to_keplerian
from stonesoup_ssa.io._mean_elements import MeanElements, make_element_set
from stonesoup_ssa.tracking import ScreeningHypothesiser, SparseGNN, compose

START, STEPS, CHANCE = datetime(2024, 3, 1), 12, 0.95
ROLES = {
    "predictor": Predictor,
    "updater": Updater | PointProcessUpdater,
    "hypothesiser": Hypothesiser,
    "initiator": Initiator,
}
REGISTERED = [default_registry().get("component", e.name) for e in default_registry().entries("component")]
OURS = {cls.__name__: (cls, role) for cls in REGISTERED for role in ROLES if issubclass(cls, ROLES[role])}


@dataclass
class Scene:
    """One target, a prior near it, and the error that a track of it must end within."""

    motion: object
    sensor: object
    truth: np.ndarray
    sigmas: list
    step: timedelta
    region: np.ndarray
    tolerance: float
    clutter_rate: float = 0.0
    catalogue: object = None

    def __post_init__(self):
        guess = self.truth + np.array(self.sigmas) * np.resize([0.5, -0.5, -0.5], len(self.truth))
        self.prior = GaussianState(guess, np.diag(self.sigmas) ** 2, START)
        self.density = 1 / np.prod(np.diff(self.region))

    def simulators(self):
        np.random.seed(3)  # noqa: NPY002  Stone Soup's models draw from the global generator.
        truth = SingleTargetGroundTruthSimulator(self.motion, State(self.truth, START), self.step, STEPS)
        return truth, SimpleDetectionSimulator(truth, self.sensor, self.region, 1, self.clutter_rate, seed=1)


@cache
def scene(name):
    if name == "plane":
        motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(1e-3)] * 2)
        sensor, region = LinearGaussian(4, (0, 2), np.eye(2)), np.array([[-500, 500]] * 2)
        truth = np.array([10.0, 5, 20, -4])
        return Scene(motion, sensor, truth, [8, 2] * 2, timedelta(seconds=1), region, 3, clutter_rate=0.5)
    site, motion = models.Site("north", 80, 0), models.KeplerTransitionModel(noise_density=1e-4)
    truth = from_keplerian([9e6, 0.01, 1.4, 0.5, 0, 1.1])
    axis, eccentricity, *angles = to_keplerian(truth)
    revolutions = 86400 / (2 * np.pi) * np.sqrt(motion.mu / axis**3)
    listed = make_element_set(
        1, "one", START, MeanElements(revolutions, eccentricity, *np.degrees(angles), 0), exact=False
    )
    catalogue = models.Catalogue([listed])
    truth = np.ravel(catalogue.priors(START)["1"].state_vector)
    if name == "radar":
        sensor = models.RangeAzimuthElevation(site, np.diag([30, 10 * ARCSEC, 10 * ARCSEC]) ** 2)
        region, tolerance = np.array([[1e6, 6e6], [0, 6], [0, 1.5]]), 400
    else:
        sensor = models.RightAscensionDeclination(site, (ARCSEC * np.diag([2, 2, 0.1, 0.1])) ** 2, rates=True)
        region, tolerance = np.array([[0, 6], [-1, 1], [-0.01, 0.01], [-0.01, 0.01]]), 3000
    return Scene(motion, sensor, truth, [1e3, 10] * 3, timedelta(seconds=40), region, tolerance, 0, catalogue)


SCENES = {
    "AdmissibleRegionInitiator": ["telescope"],
    "CJMLPDAInitiator": ["plane"],
    "CatalogueInitiator": ["radar"],
    "LambertInitiator": ["radar"],
    "PairInitiator": ["radar"],
    "SequentialInitiator": ["plane"],
}


def build(cls, place, predictor, updater):
    """One of our components, from what the scene and the stock parts offer."""
    spread = 3 * np.array(place.sigmas)
    known = {
        "transition_model": place.motion,
        "measurement_model": place.sensor,
        "predictor": predictor,
        "updater": updater,
        "clutter_density": place.density,
        "clutter_spatial_density": place.density,
        "detection_probability": CHANCE,
        "catalogue": place.catalogue,
        "bounds": np.c_[place.truth - 5 * spread, place.truth + 5 * spread],
        "window": 4,
        "calibration_windows": 50,
        "false_track_rate": 0.02,
    }
    if issubclass(cls, GaussianMixtureHypothesiser):
        known["hypothesiser"] = ScreeningHypothesiser(predictor, updater)
    if cls.__name__ == "PairInitiator":
        known["initiation_methods"] = [LambertInitiation(transition_model=place.motion)]
    return cls(**{name: value for name, value in known.items() if name in cls.properties})


def assemble(kind, cls, role, place, detector):
    """A stock tracker with one part of ours. Each stock part is the usual one for that tracker."""
    particles = kind.__module__ == particle.__name__
    predictor = (ParticlePredictor if particles else ExtendedKalmanPredictor)(place.motion)
    updater = (ParticleUpdater if particles else ExtendedKalmanUpdater)(place.sensor)
    first = SinglePointInitiator(place.prior, place.sensor)
    ours = build(
        cls, place, predictor, ExtendedKalmanUpdater(place.sensor) if role == "initiator" else updater
    )
    predictor = ours if role == "predictor" else predictor
    single = ours if isinstance(ours, Updater) else updater
    if kind is pmht.PMHTTracker:
        batches = {"batch_len": 4, "overlap_len": 1, "update_log_pi": False, "max_num_iterations": 2}
        return compose(
            kind,
            detector=detector,
            predictor=predictor,
            smoother=ExtendedKalmanSmoother(place.motion),
            updater=ours if role == "updater" else updater,
            meas_range=place.region,
            clutter_rate=place.clutter_rate or 0.1,
            init_priors=[GaussianState(place.truth, place.prior.covar / 100, START)],
            **batches,
        )
    mixes = particles or "Mixture" in kind.__name__
    if role == "hypothesiser":
        hypothesiser = ours
    elif mixes:
        hypothesiser = PDAHypothesiser(predictor, single, place.density, CHANCE, 0.9999)
    else:
        hypothesiser = DistanceHypothesiser(predictor, single, Mahalanobis(), missed_distance=5)
    if kind is pointprocess.PointProcessMultiTargetTracker:
        if not isinstance(hypothesiser, GaussianMixtureHypothesiser):
            hypothesiser = GaussianMixtureHypothesiser(hypothesiser, order_by_detection=True)
        birth = TaggedWeightedGaussianState(place.prior.mean, place.prior.covar, weight=0.05, tag="birth")
        return compose(
            kind,
            detector=detector,
            updater=ours
            if isinstance(ours, PointProcessUpdater)
            else PHDUpdater(single, place.density, prob_detection=CHANCE),
            hypothesiser=hypothesiser,
            reducer=GaussianMixtureReducer(prune_threshold=1e-4),
            birth_component=birth,
        )
    associators = (PDA, JPDA) if mixes else (NearestNeighbour, GNNWith2DAssignment)
    return compose(
        kind,
        initiator=ours if role == "initiator" else GaussianParticleInitiator(first) if particles else first,
        deleter=UpdateTimeStepsDeleter(2),
        detector=detector,
        data_associator=associators[kind.__name__.startswith("Multi")](hypothesiser),
        updater=ours if role == "updater" else updater,
    )


HARD = [simple.SingleTargetTracker, simple.MultiTargetTracker]
SOFT = [simple.SingleTargetMixtureTracker, simple.MultiTargetMixtureTracker]
PARTICLE = [
    particle.SingleTargetExpectedLikelihoodParticleFilter,
    particle.MultiTargetExpectedLikelihoodParticleFilter,
]
ACCEPTS = dict.fromkeys(HARD + SOFT + PARTICLE, tuple(ROLES)) | {
    pointprocess.PointProcessMultiTargetTracker: ("predictor", "updater", "hypothesiser"),
    pmht.PMHTTracker: ("predictor", "updater"),
}
CELLS = [
    pytest.param(name, kind, place, id=f"{name}-{kind.__name__}-{place}")
    for name, (_, role) in OURS.items()
    for kind, roles in ACCEPTS.items()
    if role in roles
    for place in SCENES.get(name, ["plane", "radar", "telescope"])
]


def refusal(name, kind, place):
    """The words that must explain why a cell cannot work, or None if it must work."""
    mixture = kind is pointprocess.PointProcessMultiTargetTracker
    if kind in PARTICLE:
        return "particle|PointProcessMultiTargetTracker"
    if name in ("PHDHypothesiser", "StateDependentPHDUpdater") and not mixture:
        return "PointProcessMultiTargetTracker"
    if kind is pmht.PMHTTracker and place != "plane":
        return "angles"
    if place == "radar" and mixture and name != "StateDependentPHDUpdater":
        return "singular"
    return "MHTHypothesiser" if name == "ScreeningHypothesiser" and kind in SOFT else None


@pytest.mark.parametrize(("name", "kind", "place"), CELLS)
def test_it_tracks_or_is_refused_when_built(name, kind, place):
    why, place = refusal(name, kind, place), scene(place)
    truth, detector = place.simulators()
    if why:
        with pytest.raises(TypeError, match=why):
            assemble(kind, *OURS[name], place, detector)
        return
    tracks = {track for _, held in assemble(kind, *OURS[name], place, detector) for track in held}
    position = Euclidean(mapping=range(0, len(place.truth), 2))
    manager = MultiManager(
        [OSPAMetric(c=100 * place.tolerance, p=1, measure=position, generator_name="ospa")]
    )
    longest = max(tracks, key=len)
    manager.add_data({"tracks": {longest}, "groundtruth_paths": truth.groundtruth_paths})
    last = manager.generate_metrics()["ospa"]["OSPA distances"].value[-1]
    assert last.timestamp == START + (STEPS - 1) * place.step
    assert last.value < place.tolerance


def test_the_matrix_has_every_stock_tracker_and_every_role():
    found = {
        cls
        for module in iter_modules(stonesoup.tracker.__path__)
        for name, cls in vars(import_module(f"stonesoup.tracker.{module.name}")).items()
        if inspect.isclass(cls)
        and issubclass(cls, Tracker)
        and not inspect.isabstract(cls)
        and name[0] != "_"
    }
    assert found == set(ACCEPTS)
    assert {role for _, role in OURS.values()} == set(ROLES)


def test_parts_of_the_wrong_kind_for_their_tracker_are_refused():
    place = scene("plane")
    filters = ExtendedKalmanPredictor(place.motion), ExtendedKalmanUpdater(place.sensor)
    gate, weights = ScreeningHypothesiser(*filters), PDAHypothesiser(*filters, place.density)
    by_component, phd = GaussianMixtureHypothesiser(gate), pointprocess.PointProcessMultiTargetTracker
    for kind, parts, why in [
        (simple.MultiTargetMixtureTracker, {"data_associator": SparseGNN(gate)}, "Use PDA or JPDA"),
        (simple.MultiTargetTracker, {"data_associator": JPDA(weights)}, "Use MultiTargetMixtureTracker"),
        (phd, {"hypothesiser": by_component}, "order_by_detection=True"),
        (phd, {"hypothesiser": gate}, "in a GaussianMixtureHypothesiser"),
        (phd, {"updater": filters[1]}, "in a PHDUpdater"),
    ]:
        with pytest.raises(TypeError, match=why):
            compose(kind, **parts)


def test_an_initiator_that_watches_an_associator_must_get_the_trackers_own():
    place = scene("plane")
    filters = ExtendedKalmanPredictor(place.motion), ExtendedKalmanUpdater(place.sensor)
    own, other = (RecordingAssociator(JPDA(PDAHypothesiser(*filters, place.density))) for _ in range(2))
    initiator = build(CJMLPDAInitiator, place, *filters)
    initiator.data_associator = own
    parts = {"initiator": initiator, "deleter": None, "detector": None, "updater": filters[1]}
    assert compose(simple.MultiTargetMixtureTracker, data_associator=own, **parts).initiator is initiator
    for kind, associator in (
        (simple.MultiTargetMixtureTracker, other),
        (simple.SingleTargetMixtureTracker, own),
    ):
        with pytest.raises(TypeError, match="associator"):
            compose(kind, data_associator=associator, **parts)
