"""ML-PMHT on Stone Soup's own passive sensors, platforms and clutter, against simulated truth."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pytest
from stonesoup.models.clutter import ClutterModel
from stonesoup.models.measurement.nonlinear import (
    CartesianToElevationBearing,
    CartesianToElevationBearingRange,
)
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    LinearGaussianTimeInvariantTransitionModel,
)
from stonesoup.platform import FixedPlatform, MovingPlatform
from stonesoup.sensor.passive import PassiveElevationBearing
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import State

from ssa_pmht import CompositeFeeder, MLPMHTEstimator, mlpmht
from stonesoup_ssa.sensors import Camera, ObjectPointing, RectangularFieldOfView
from stonesoup_ssa.tracking import Problem

TIMES = [datetime(2024, 1, 1) + timedelta(seconds=second) for second in range(12)]
STEADY = CombinedLinearGaussianTransitionModel([ConstantVelocity(0)] * 3)
# The first sensor is on the x axis and unturned, so the target's bearing from it passes through pi.
TARGET = np.array([-300.0, 30, 100, -20, 0, 10])
PLACES = [10000, 0, 0, 0, 0, 0], [0, 150, -10000, 0, 2000, 0], [3000, 0, 4000, -90, 9000, 20]
TURNS = [0, 0, 0], [0.4, -0.3, 2.0], [-2.0, 0.7, -1.0]
NOISE = np.diag([0.002, 0.003]) ** 2


def truth(time):
    return STEADY.matrix(time_interval=time - TIMES[0]) @ TARGET


def simulator(clutter=10, seed=0, mapping=(0, 2, 4), camera=False, target=True):
    platforms, random = [], np.random.RandomState(seed)
    for index, (place, turn) in enumerate(zip(PLACES, TURNS, strict=True)):
        sensor = PassiveElevationBearing(
            ndim_state=6,
            mapping=np.array(mapping),
            noise_covar=NOISE,
            rotation_offset=StateVector(turn),
            seed=3 * seed + index,
            clutter_model=ClutterModel(clutter, random.uniform, [(-1500, 1500)] * 3, seed=random),
        )
        if camera and index == 2:
            view = RectangularFieldOfView(20, 20, pointing=ObjectPointing([0, 0, 0]))
            sensor = Camera(field_of_view=view, angle_sigma_arcsec=500, clutter_rate=clutter, seed=seed)
        shared = {"states": State(place, TIMES[0]), "position_mapping": mapping, "sensors": [sensor]}
        moving = any(place[1::2])
        platforms.append(
            MovingPlatform(transition_model=STEADY, **shared) if moving else FixedPlatform(**shared)
        )
    paths = [{GroundTruthPath([GroundTruthState(truth(time), time)])} if target else set() for time in TIMES]
    return PlatformDetectionSimulator(list(zip(TIMES, paths, strict=True)), platforms)


def merged(scans):
    groups = groupby(scans, key=lambda step: step[0])
    return [(time, set().union(*(scan for _, scan in group))) for time, group in groups]


def track(scans, model=STEADY, **settings):
    settings = {"max_speed": 60, "window": 8, "step": 2, "threshold": 30, "segments": 2000, **settings}
    *_, (_, tracks) = mlpmht(Problem(detector=scans, transition_model=model, settings=settings))
    return tracks


def assert_one_on_target(tracks, rows=slice(None)):
    (found,) = tracks
    assert [state.timestamp for state in found] == TIMES
    error = np.ravel(found.mean) - truth(TIMES[-1])[rows]
    assert error @ np.linalg.solve(found.covar, error) < 25
    assert np.trace(found.covar) < 50**2


@pytest.mark.parametrize("join", [lambda scans: scans, merged], ids=["separate", "merged"])
@pytest.mark.parametrize("settings", [{}, {"clutter": 0}, {"mapping": (4, 0, 2)}, {"camera": True}], ids=str)
def test_the_stock_simulator_gives_one_track_and_none_on_its_platforms(settings, join):
    assert_one_on_target(track(join(simulator(**settings))))


def test_the_calibrated_threshold_passes_the_target_and_not_stock_clutter():
    settings = {"threshold": None, "calibration_windows": 50}
    assert_one_on_target(track(simulator(), **settings))
    assert not track(simulator(target=False), **settings)


def seen(times, kind=CartesianToElevationBearing, rows=slice(None), mapping=(0, 2, 4), lag=0.0):
    """Scans without noise from fixed sensors, each later than the last by ``lag`` seconds."""
    scans = []
    for time in times:
        for index, (place, turn) in enumerate(zip(PLACES, TURNS, strict=True)):
            model = kind(
                6,
                mapping,
                NOISE,
                translation_offset=StateVector(place[::2]),
                rotation_offset=StateVector(turn),
            )
            moment = time + timedelta(seconds=lag * index)
            value = model.function(State(truth(moment)[rows], moment))
            scans.append((moment, {Detection(value, moment, measurement_model=model)}))
    return scans


def test_clutter_at_a_sensors_pole_is_not_a_target():
    """Straight below an unturned sensor, a target is near every detection, but fits only one bearing."""
    model = CartesianToElevationBearing(6, (0, 2, 4), NOISE, translation_offset=StateVector([0, 0, 1e4]))
    random, scans = np.random.default_rng(0), []
    for time in TIMES:
        states = [State([x, 0, y, 0, 0, 0]) for x, y in random.uniform(-150, 150, (20, 2))]
        scans.append(
            (time, {Detection(model.function(each), time, measurement_model=model) for each in states})
        )
    assert MLPMHTEstimator(STEADY, 60).log_likelihood_ratio(scans, [0.1, 0, 0, 0, 0, 0], TIMES[0])[0] < 8


def test_sensors_need_not_be_synchronised():
    (found,) = track(seen(TIMES, lag=0.3), window=18)
    assert np.ravel(found.mean) == pytest.approx(truth(found.timestamp), abs=1)


def test_velocities_may_come_after_all_the_positions():
    rows = [0, 2, 4, 1, 3, 5]

    class Blocks(LinearGaussianTimeInvariantTransitionModel):
        def matrix(self, time_interval=timedelta(0), **kwargs):
            return STEADY.matrix(time_interval=time_interval)[rows][:, rows]

    model = Blocks(transition_matrix=np.eye(6), covariance_matrix=np.zeros((6, 6)))
    assert_one_on_target(track(seen(TIMES, rows=rows, mapping=(0, 1, 2)), model), rows)


def test_a_track_ends_when_the_scans_fall_empty():
    scans = seen(TIMES[:6]) + [(time, set()) for time in TIMES[6:] for _ in PLACES]
    assert track(scans[:18], window=3, step=1, threshold=10)
    assert not track(scans, window=3, step=1, threshold=10)


class Biased(CartesianToElevationBearing):
    def function(self, state, noise=False, **kwargs):
        return super().function(state, noise, **kwargs) + np.array([[0.02], [-0.03]])


@pytest.mark.parametrize("kind", [CartesianToElevationBearing, Biased])
def test_a_models_own_function_is_obeyed(kind):
    (found,) = track(seen(TIMES, kind))
    assert np.ravel(found.mean) == pytest.approx(truth(TIMES[-1]), abs=1)
    ((_, points),) = CompositeFeeder(seen(TIMES[:1], kind))
    assert (
        pytest.approx(np.tile(TARGET[::2], (3, 1)), abs=0.1)
        == np.hstack([each.state_vector for each in points]).T
    )


def test_a_models_own_covariance_is_obeyed():
    class Noisier(CartesianToElevationBearing):
        def covar(self, **kwargs):
            return 4 * self.noise_covar

    (plain,), (noisier,) = (track(seen(TIMES, kind)) for kind in (CartesianToElevationBearing, Noisier))
    assert np.diag(noisier.covar) == pytest.approx(4 * np.diag(plain.covar), rel=0.05)


def test_a_linear_models_own_function_is_obeyed():
    class Blown(CombinedLinearGaussianTransitionModel):
        def function(self, state, time_interval, **kwargs):
            wind = np.c_[[15 * time_interval.total_seconds(), 0, 0, 0, 0, 0]]
            return super().function(state, time_interval=time_interval, **kwargs) + wind

    (found,) = track(seen(TIMES), Blown(STEADY.model_list))
    assert np.ravel(found.mean) == pytest.approx(truth(TIMES[-1]) - [0, 15, 0, 0, 0, 0], abs=1)


def test_the_tracker_calls_an_estimators_own_estimate():
    class Renaming(MLPMHTEstimator):
        def estimate(self, scans, previous=None):
            return replace(super().estimate(scans, previous), labels=[7])

    scans = list(simulator(camera=True))
    (plain,), (own,) = track(scans), track(scans, estimator=Renaming(STEADY, 60, threshold=30, segments=2000))
    assert own.id == "new-7" and np.ravel(own.mean) == pytest.approx(np.ravel(plain.mean))


@pytest.mark.filterwarnings("ignore:ML-PMHT needs two sensors")
def test_a_prior_is_followed_where_no_lines_cross():
    scans, prior = seen(TIMES)[::3], State(TARGET, TIMES[0])
    (found,) = track(scans, priors=[prior], targets=1)
    assert np.ravel(found.mean) == pytest.approx(truth(TIMES[-1]), abs=1)
    with pytest.warns(UserWarning, match="two sensors"):
        assert not track(scans, targets=1)
    with pytest.raises(ValueError, match="2 priors"):
        track(scans, priors=[prior, prior], targets=1)
    with pytest.raises(ValueError, match="timestamps"):
        track(scans, priors=[State(TARGET)])


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (None, TypeError, "no model"),
        (CartesianToElevationBearingRange(6, (0, 2, 4), np.eye(3)), TypeError, "BearingRange model"),
        (CartesianToElevationBearing(6, (0, 1, 2), NOISE), ValueError, "mapping"),
        (CartesianToElevationBearing(6, (0, 2, 4), 0 * NOISE), ValueError, "positive definite"),
    ],
)
def test_what_cannot_be_used_is_explained(model, error, words):
    with pytest.raises(error, match=words):
        MLPMHTEstimator(STEADY, 60).estimate([(TIMES[0], {Detection([0, 0], measurement_model=model)})])
