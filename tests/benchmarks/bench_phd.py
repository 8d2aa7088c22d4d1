"""One GM-PHD scan beside Stone Soup's, with the extended Kalman filter and its k-d tree reducer."""

from copy import copy
from datetime import datetime, timedelta

import numpy as np
from harness import compare
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.types.state import TaggedWeightedGaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from ssa_phd import phd
from stonesoup_ssa.models import KeplerTransitionModel, Site
from stonesoup_ssa.sensors import OrbitalTruth, Telescope
from stonesoup_ssa.tracking import Problem


def main():
    """Ten geosynchronous objects are detected. Each has a hundred components, of which many pass the gate."""
    random, motion = np.random.default_rng(0), KeplerTransitionModel(noise_density=0)
    start, time = datetime(2024, 3, 20), datetime(2024, 3, 20) + timedelta(minutes=1)
    truths = OrbitalTruth.from_elements(
        [[42164e3, 0, 0.1, 0, 0, 2 + 0.1 * index] for index in range(10)], [start, time]
    ).paths()
    detections = set(Telescope(Site("a", 20.0, 0.0), rates=True, seed=0).measure(truths))
    sigmas = np.array([2e4, 10.0] * 3)
    components = [
        TaggedWeightedGaussianState(mean, np.diag(sigmas**2), start, weight=0.01)
        for truth in truths
        for mean in random.normal(truth[0].state_vector.ravel(), 3 * sigmas, (100, 6))
    ]
    settings = {"prob_detection": 0.9, "prob_survival": 0.99, "clutter_spatial_density": 1e6}
    ours = phd(Problem(detector=(), transition_model=motion), birth=None, **settings)
    predictor, updater = ExtendedKalmanPredictor(motion), ExtendedKalmanUpdater()
    stock = (
        GaussianMixtureHypothesiser(
            DistanceHypothesiser(predictor, updater, Mahalanobis(), 28.473**0.5), True
        ),
        PHDUpdater(updater, **settings),
        GaussianMixtureReducer(prune_threshold=1e-5, merge_threshold=4, kdtree_max_distance=1e5),
    )

    def scan(hypothesiser, corrector, reducer=None):
        groups = hypothesiser.hypothesise([copy(each) for each in components], detections, time)
        posterior = corrector.update(groups).components
        return reducer.reduce(posterior) if reducer else sum(float(each.weight) for each in posterior)

    compare(
        "GM-PHD, 1,000 components, 10 detections",
        lambda: scan(ours.hypothesiser, ours.updater, ours.reducer),
        lambda: scan(*stock),
        "Stone Soup",
        at_least=50,
    )
    # The reducers differ in what they do to the total weight, so it is compared before them.
    np.testing.assert_allclose(scan(ours.hypothesiser, ours.updater), scan(*stock[:2]), rtol=1e-4)


if __name__ == "__main__":
    main()
