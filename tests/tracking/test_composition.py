"""Our parts beside stock ones: what works runs, and what cannot says why, with or without ``compose``."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA, PDA, JPDAwithEHM2, JPDAwithLBP
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.gater.distance import DistanceGater
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import GaussianParticleInitiator, SinglePointInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker, SingleTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State, TaggedWeightedGaussianState
from stonesoup.updater.probability import PDAUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_phd import PHDHypothesiser, PHDReducer, StateDependentPHDUpdater
from stonesoup_ssa.tracking import ScreeningHypothesiser, SparseGNN, SparseTracker, compose

SENSOR, PRIOR = LinearGaussian(2, [0], np.eye(1)), GaussianState([0, 0], np.diag([100, 4]))
TIMES = [datetime(2025, 1, 1) + timedelta(seconds=step) for step in range(8)]
SCANS = [(time, {Detection([float(step)], time, SENSOR)}) for step, time in enumerate(TIMES)]
PREDICTOR, UPDATER = CUTPredictor(ConstantVelocity(0.01)), CUTUpdater(SENSOR)
SCREEN, WEIGHTS = ScreeningHypothesiser(PREDICTOR, UPDATER), PDAHypothesiser(PREDICTOR, UPDATER, 1e-3)
GATED, FIRST = DistanceGater(SCREEN, Mahalanobis(), 4), SinglePointInitiator(PRIOR, SENSOR)


def of_tracks(associator, **others):
    parts = {"initiator": FIRST, "deleter": UpdateTimeStepsDeleter(3), "updater": UPDATER}
    return {"detector": SCANS, "data_associator": associator} | parts | others


def of_mixture(**others):
    return {
        "detector": SCANS,
        "updater": StateDependentPHDUpdater(UPDATER, 1e-3, prob_detection=0.9),
        "hypothesiser": PHDHypothesiser(SCREEN),
        "reducer": PHDReducer(),
        "birth_component": TaggedWeightedGaussianState(PRIOR.mean, PRIOR.covar, weight=0.1, tag="birth"),
    } | others


class Likeliest(MultiTargetTracker):
    """A tracker with a loop of its own, in which JPDA works."""

    def __next__(self):
        time, detections = next(self.detector_iter)
        for track, hypotheses in self.data_associator.associate(self.tracks, detections, time).items():
            track.append(self.updater.update(max(hypotheses)))
        self._tracks = self._tracks or self.initiator.initiate(detections, time)
        return time, self.tracks


@pytest.mark.parametrize(
    ("kind", "parts"),
    [
        (MultiTargetTracker, of_tracks(GNNWith2DAssignment(GATED))),
        (SingleTargetTracker, of_tracks(PDA(WEIGHTS), updater=PDAUpdater(SENSOR))),
        (Likeliest, of_tracks(JPDA(WEIGHTS))),
        (PointProcessMultiTargetTracker, of_mixture(hypothesiser=GaussianMixtureHypothesiser(SCREEN, True))),
    ],
)
def test_it_is_built_and_follows_the_target(kind, parts):
    *_, (_, (track,)) = compose(kind, **parts)
    assert np.ravel(track.state.mean) == pytest.approx([7, 1], abs=0.3)


@pytest.mark.parametrize(
    ("kind", "parts", "why"),
    [
        *(
            (MultiTargetMixtureTracker, of_tracks(associator(SCREEN)), "Use MHTHypothesiser")
            for associator in (PDA, JPDA, JPDAwithLBP, JPDAwithEHM2)
        ),
        (MultiTargetMixtureTracker, of_tracks(JPDAwithLBP(GATED)), "Use MHTHypothesiser"),
        (MultiTargetTracker, of_tracks(JPDA(WEIGHTS)), "MultiTargetMixtureTracker"),
        (SparseTracker, of_tracks(JPDA(WEIGHTS)), "MultiTargetMixtureTracker"),
        (MultiTargetTracker, of_tracks(GNNWith2DAssignment(PHDHypothesiser(SCREEN))), "whole mixture"),
        (MultiTargetTracker, of_tracks(SparseGNN(SCREEN), updater=of_mixture()["updater"]), "whole mixture"),
        (
            MultiTargetTracker,
            of_tracks(SparseGNN(SCREEN), initiator=GaussianParticleInitiator(FIRST)),
            "works on Gaussians",
        ),
        (PointProcessMultiTargetTracker, of_mixture(hypothesiser=SCREEN), "wrap it"),
        (PointProcessMultiTargetTracker, of_mixture(updater=UPDATER), "wrap it"),
    ],
)
def test_what_cannot_work_says_why_however_it_is_built(kind, parts, why):
    with pytest.raises(TypeError, match=why):
        compose(kind, **parts)
    with pytest.raises((TypeError, AttributeError), match=why):
        list(kind(**parts))


def test_what_is_missing_is_named():
    with pytest.raises(TypeError, match="a tracker's class"):
        compose("mht")
    with pytest.raises(TypeError, match="needs a birth_component"):
        compose(PointProcessMultiTargetTracker, **of_mixture(birth_component=None))
    with pytest.raises(TypeError, match="give a GaussianState"):
        PREDICTOR.predict(State([0, 0], TIMES[0]), TIMES[1])
