"""One scan of 1,000 tracks and 1,000 detections, beside Stone Soup's GNN with its k-d tree."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
from harness import compare
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.predictor.kalman import UnscentedKalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import UnscentedKalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.astro import ARCSEC, from_keplerian
from stonesoup_ssa.models import NumericalTransitionModel, RightAscensionDeclination, Site
from stonesoup_ssa.tracking import ScreeningHypothesiser, SparseGNN

COUNT, START = 1000, datetime(2022, 1, 23)
TIME = START + timedelta(minutes=1)
MOTION = NumericalTransitionModel(degree=2, order=0, sun=False, moon=False)
TELESCOPE = RightAscensionDeclination(Site("roof", 10.0, -60.0), np.eye(2) * (2 * ARCSEC) ** 2)
SIGMAS = np.array([1e3, 0.1] * 3)


class TreeGNN(DetectionKDTreeMixIn, GNNWith2DAssignment):
    """Stone Soup's GNN, trying only the detections that a k-d tree finds near each track."""


def scene():
    """Prior means of geosynchronous objects above the site, and one detection of each."""
    random = np.random.default_rng(0)
    elements = random.uniform([42.1e6, 0, 0, 0, 0, 0.3], [42.2e6, 0.01, 0.25, 0, 0, 1.8], (COUNT, 6))
    truths = from_keplerian(elements)
    moved = [MOTION.function(State(each, START), time_interval=TIME - START) for each in truths]
    noises = random.normal(0, 2 * ARCSEC, (COUNT, 2, 1))
    return random.normal(truths, SIGMAS), [
        Detection(TELESCOPE.function(State(each, TIME), noise=noise), TIME, measurement_model=TELESCOPE)
        for each, noise in zip(moved, noises, strict=True)
    ]


def scan(associator, means, detections):
    """Each call gets new tracks, so that neither side answers from a cache."""
    covar = np.diag(SIGMAS**2)
    tracks = [Track([GaussianState(mean, covar, START)]) for mean in means]
    found = associator.associate(set(tracks), set(detections), TIME)
    return [found[track].measurement if found[track] else None for track in tracks]


def main():
    means, detections = scene()
    ours = SparseGNN(ScreeningHypothesiser(CUTPredictor(MOTION), CUTUpdater()))
    predictor, updater = UnscentedKalmanPredictor(MOTION), UnscentedKalmanUpdater()
    # The same gate as ours, and a ball that just holds it.
    hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=4.8)
    stock = TreeGNN(hypothesiser, predictor, updater, max_distance=35 * ARCSEC)
    results = compare(
        "GNN, 1,000 tracks x 1,000 detections",
        partial(scan, ours, means, detections),
        partial(scan, stock, means, detections),
        "Stone Soup",
        at_least=20,
    )
    shares = [np.mean([a is b for a, b in zip(each, detections, strict=True)]) for each in results]
    print(f"Correctly assigned: ours {shares[0]:.3f}, Stone Soup {shares[1]:.3f}")
    if min(shares) < 0.99:
        raise SystemExit("GNN: expected both to assign 99% correctly")


if __name__ == "__main__":
    main()
