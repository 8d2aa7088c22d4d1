"""CUT4's predict and update beside Stone Soup's unscented pair, on the same orbits with the same models."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
from harness import compare
from stonesoup.predictor.kalman import UnscentedKalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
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


def main():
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
