"""CUT4's predict and update beside Stone Soup's unscented pair, on the same orbits with the same models."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
from harness import compare
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import UnscentedKalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import UnscentedKalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa.astro import ARCSEC
from stonesoup_ssa.models import NumericalTransitionModel, RangeAzimuthElevation, Site

START = datetime(2022, 1, 23)
TIME = START + timedelta(minutes=1)
MOTION = NumericalTransitionModel(degree=2, order=0, sun=False, moon=False)
RADAR = RangeAzimuthElevation(Site("radar", 10.0, -110.0), np.diag([30, 60 * ARCSEC, 60 * ARCSEC]) ** 2)


def scene(count):
    """Priors in low orbit, and a radar's detection of each a minute later."""
    random, sigmas = np.random.default_rng(0), np.array([100, 0.1] * 3)
    truths = random.normal([7.2e6, 0, 0, 5250, 0, 5250], [5e4, 20] * 3, (count, 6))
    moved = [MOTION.function(State(each, START), time_interval=TIME - START) for each in truths]
    return (
        [GaussianState(mean, np.diag(sigmas**2), START) for mean in random.normal(truths, sigmas)],
        [Detection(RADAR.function(State(each, TIME)), TIME, measurement_model=RADAR) for each in moved],
    )


def one_by_one(predictor, updater, priors, detections):
    """The priors are made anew, or the stock pair would answer from its cache."""
    fresh = [GaussianState(prior.state_vector, prior.covar, START) for prior in priors]
    return [
        updater.update(SingleHypothesis(predictor.predict(prior, TIME), detection))
        for prior, detection in zip(fresh, detections, strict=True)
    ]


def together(predictor, updater, priors, detections):
    predictions = predictor.predict_many(priors, [TIME] * len(priors))
    return updater.update_many(list(map(SingleHypothesis, predictions, detections)))


def hypothesise(predictor, updater, motion, models, mean, covar):
    """A function that offers a scan of 30 detections to 20 new tracks, in Stone Soup's own hypothesiser."""
    hypothesiser = DistanceHypothesiser(predictor(motion), updater(None), Mahalanobis(), include_all=True)
    centre, random = motion.function(State(mean, START), time_interval=TIME - START), np.random.default_rng(0)
    truths = random.multivariate_normal(np.ravel(centre), 9 * covar, len(models))
    scan = {
        Detection(model.function(State(truth, TIME)), TIME, measurement_model=model)
        for truth, model in zip(truths, models, strict=True)
    }

    def run():
        tracks = [Track([GaussianState(mean + 1e-3 * index, covar, START)]) for index in range(20)]
        return [
            each.distance for track in tracks for each in hypothesiser.hypothesise(track, scan, TIME) if each
        ]

    return run


def in_stock_hypothesiser():
    plane = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.05)] * 2)
    sensor = CartesianToBearingRange(4, (0, 2), np.diag([1e-5, 1.0]))
    for title, *given in [
        ("plane", plane, [sensor] * 30, np.array([3000.0, 1, 1500, 1]), np.diag([1, 0.01] * 2)),
        ("orbit", MOTION, [RADAR] * 30, np.array([7.2e6, 0, 0, 5250, 0, 5250]), np.diag([100, 0.1] * 3) ** 2),
    ]:
        found, expected = compare(
            f"CUT4, stock hypothesiser, {title}",
            hypothesise(CUTPredictor, CUTUpdater, *given),
            hypothesise(UnscentedKalmanPredictor, UnscentedKalmanUpdater, *given),
            "unscented",
            1 / 1.5,
        )
        np.testing.assert_allclose(found, expected, rtol=0.1)


def main():
    in_stock_hypothesiser()
    ours, stock = (
        (CUTPredictor(MOTION), CUTUpdater()),
        (UnscentedKalmanPredictor(MOTION), UnscentedKalmanUpdater()),
    )
    for title, way, count, floor in ("one track", one_by_one, 1, 3), ("1,000 tracks", together, 1000, 20):
        data = scene(count)
        results = compare(
            f"CUT4, {title}",
            partial(way, *ours, *data),
            partial(one_by_one, *stock, *data),
            "unscented",
            floor,
        )
        found, expected = (np.array([each.state_vector for each in result], float) for result in results)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1)


if __name__ == "__main__":
    main()
