"""Targets that move along a line, where every probability has a closed form."""

from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from ssa_mht import MHTHypothesiser, MHTTracker
from stonesoup_ssa.tracking import InitiationMethod, Pairing, sighted

START, SECOND = datetime(2024, 1, 1), timedelta(seconds=1)
MODEL = LinearGaussian(2, (0,), np.eye(1))


class Differencing(InitiationMethod):
    """Two positions give a velocity. One of more than 6 is not feasible."""

    def accepts(self, detection):
        return True

    def pair(self, firsts, seconds):
        found = []
        for i, first in enumerate(firsts):
            for j, second in enumerate(seconds):
                gap = (second.timestamp - first.timestamp).total_seconds()
                start, end = first.state_vector[0], second.state_vector[0]
                if abs(speed := (end - start) / gap) <= 6:
                    states = tuple(
                        sighted(each, [place, speed], [[1, sign / gap], [sign / gap, 2 / gap**2]])
                        for each, place, sign in ((first, start, -1), (second, end, 1))
                    )
                    found.append(Pairing(i, j, states, norm.logpdf(end, start, 3 * gap)))
        return found


def hypothesiser(**settings):
    defaults = {"detection_probability": 0.8, "clutter_density": 0.02, "new_target_density": 0.01}
    return MHTHypothesiser(
        KalmanPredictor(ConstantVelocity(0.1)), KalmanUpdater(MODEL), **defaults | settings
    )


def tracks(priors):
    return [Track([GaussianState(mean, np.eye(2), START)], id=name) for name, mean in priors.items()]


def scans(positions):
    times = [START + step * SECOND for step in range(1, len(positions) + 1)]
    return [
        (time, {Detection([place], time, MODEL) for place in places})
        for time, places in zip(times, positions, strict=True)
    ]


def tracker(priors, positions, births=False, **settings):
    """An MHT that prunes and merges nothing unless told to."""
    scoring = {name: settings.pop(name) for name in MHTHypothesiser.properties if name in settings}
    exact = {"max_hypotheses": 10**6, "min_probability": 0, "end_existence": 0}
    return MHTTracker(
        scans(positions),
        hypothesiser(**scoring),
        initiation_methods=[Differencing()] * births,
        initial_tracks=tracks(priors),
        **exact | {"depth": None, "merge_distance": None} | settings,
    )


def accounts(mht):
    """Each hypothesis as (its tracks' detections, its first sightings, its probability).

    A detection is (scan, position), and a track that was not known at the start is named None.
    """

    def mark(detection):
        return round((detection.timestamp - START) / SECOND), float(detection.state_vector[0])

    found = []
    for each in mht.hypotheses(10**6):
        held = {track.id: [] for track in each.tracks}
        for _, assigned in each.history:
            for detection, name in assigned.items():
                if name is not None:
                    held[name].append(mark(detection))
        named = frozenset((None if "new" in name else name, tuple(marks)) for name, marks in held.items())
        found.append((named, frozenset(map(mark, each.first_sightings)), each.probability))
    return found


@pytest.fixture
def line():
    return SimpleNamespace(
        hypothesiser=hypothesiser, tracks=tracks, scans=scans, tracker=tracker, accounts=accounts
    )
