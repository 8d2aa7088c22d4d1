"""Pointing actions, alone and under Stone Soup's sensor managers."""

import pickle
import random
from copy import deepcopy
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from stonesoup.predictor.kalman import ExtendedKalmanPredictor, UnscentedKalmanPredictor
from stonesoup.sensormanager import (
    BruteForceSensorManager,
    GreedySensorManager,
    OptimizeBasinHoppingSensorManager,
    OptimizeBruteSensorManager,
    RandomSensorManager,
)
from stonesoup.sensormanager.reward import ExpectedKLDivergence, UncertaintyRewardFunction
from stonesoup.sensormanager.tree_search import MCTSRolloutSensorManager, MonteCarloTreeSearchSensorManager
from stonesoup.serialise import YAML
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater, UnscentedKalmanUpdater

from stonesoup_ssa import default_registry
from stonesoup_ssa.models import KeplerTransitionModel, Site
from stonesoup_ssa.sensors import (
    CircularFieldOfView,
    GroundPointing,
    HorizonMask,
    ObjectPointing,
    OrbitalTruth,
    Radar,
    RectangularFieldOfView,
    StarPointing,
    Telescope,
)

START, STEP = datetime(2024, 1, 1), timedelta(seconds=20)
NEXT = START + STEP
SITE, KEPLER = Site("hill", 30, 0), KeplerTransitionModel(noise_density=0)


def sensor_at(kind=Telescope, azimuth=180, elevation=45, **settings):
    field = CircularFieldOfView(2, GroundPointing(azimuth, elevation))
    sensor = kind(SITE, **{"field_of_view": field, "seed": 1, **settings})
    sensor.act(START)
    return sensor


def line(azimuth, elevation):
    azimuth, elevation = np.radians([azimuth, elevation])
    return np.append(np.cos(elevation) * np.array([np.sin(azimuth), np.cos(azimuth)]), np.sin(elevation))


def centre(sensor, time):
    return sensor.horizon_axes(time) @ sensor.field_of_view.axes(sensor, time)[0]


def degrees_between(first, second):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second))


def high_orbit(azimuth, elevation):
    sensor = sensor_at()
    position = sensor.position_at(START) + 3.7e7 * line(azimuth, elevation) @ sensor.horizon_axes(START)
    return np.column_stack([position, np.cross([0, 0, 7.292e-5], position)]).ravel()


def catalogue():
    """The second track is by far the least certain."""
    return [
        Track([GaussianState(high_orbit(azimuth, 45), np.diag([sigma, sigma / 1e4] * 3) ** 2, START)])
        for azimuth, sigma in [(165, 300), (200, 20_000), (215, 1000)]
    ]


def task(sensor, pointing, time):
    (generator,) = sensor.actions(time)
    sensor.add_actions([generator.action_from_value(pointing)])


@pytest.mark.parametrize("kind", [Telescope, Radar])
@pytest.mark.parametrize("elevation", [15, 60, 90])
@pytest.mark.parametrize("field", [CircularFieldOfView(3), RectangularFieldOfView(9, 5, roll_deg=30)])
def test_the_grid_covers_what_is_in_reach_and_no_more(kind, elevation, field):
    field = deepcopy(field)
    field.pointing, start = GroundPointing(350, elevation), line(350, elevation)
    sensor = sensor_at(kind, field_of_view=field, slew_rate_deg_s=1, horizon_mask=HorizonMask(10))
    lines = np.random.default_rng(0).normal(size=(20_000, 3))
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    lines = lines[(lines @ start > np.cos(np.radians(16))) & (lines[:, 2] > np.sin(np.radians(14)))]
    states, covered = np.zeros((len(lines), 6)), np.zeros(len(lines), dtype=bool)
    states[:, ::2] = sensor.position_at(NEXT) + 3e7 * lines @ sensor.horizon_axes(NEXT)
    states[:, 1] = 3000
    (generator,) = sensor.actions(NEXT)
    for action in generator:
        twin = deepcopy(sensor)
        twin.add_actions([action])
        twin.act(NEXT)
        assert action in generator and degrees_between(centre(twin, NEXT), start) < 20.001
        assert centre(twin, NEXT)[2] > np.sin(np.radians(9.999))
        covered |= twin.in_view(states, NEXT)
    assert len(lines) > 100 and covered.mean() > 0.99
    assert sensor.field_of_view is field and field.pointing.azimuth_deg == 350


@pytest.mark.parametrize(("start", "goal"), [((350, 20), (40, 60)), ((0, 0), (180, 0)), ((0, 90), (77, 5))])
def test_a_slew_follows_the_great_circle_at_the_limit(start, goal):
    sensor, target = sensor_at(Radar, *start), GroundPointing(*goal)
    whole = degrees_between(line(*start), line(*goal))
    task(sensor, target, START + 5 * STEP)
    for seconds in 5, 12, 60, 100, 130:
        sensor.act(time := START + timedelta(seconds=seconds))
        gone = min(2 * seconds, whole)
        assert degrees_between(centre(sensor, time), line(*start)) == pytest.approx(gone, abs=1e-6)
        assert degrees_between(centre(sensor, time), line(*goal)) == pytest.approx(whole - gone, abs=1e-6)
    assert sensor.field_of_view.pointing is target


def test_nothing_beats_the_slew_limit():
    sensor, far = sensor_at(azimuth=0, elevation=10), GroundPointing(0, 80)
    (generator,) = sensor.actions(NEXT)
    assert far not in generator and generator.action_from_value(far) is None
    assert GroundPointing(0, 50) in generator
    with pytest.raises(ValueError, match="out of reach"):
        task(sensor, far, NEXT)
    (elsewhere,) = sensor_at(azimuth=0, elevation=70).actions(NEXT)
    sensor.add_actions([elsewhere.action_from_value(far)])
    sensor.act(NEXT)
    np.testing.assert_allclose(centre(sensor, NEXT), line(0, 50), atol=1e-9)
    assert far in next(iter(sensor_at(azimuth=0, elevation=10, slew_rate_deg_s=None).actions(START)))


def test_a_simulator_carries_out_actions_and_old_scans_keep_their_pointing():
    times = [(START + step * STEP).replace(tzinfo=UTC) for step in range(3)]
    sensor = Telescope(SITE, field_of_view=CircularFieldOfView(2, GroundPointing(165, 45)))
    truth = OrbitalTruth.from_states([high_orbit(165, 45), high_orbit(200, 45)], times)
    seen = []
    for time, scan in PlatformDetectionSimulator(truth, [sensor.platform()]):
        seen += [each.groundtruth_path.id for each in scan]
        if time == times[0]:
            task(sensor, GroundPointing(200, 45), times[1])
    assert seen == ["object-1", "object-2", "object-2"]
    for index, expected in enumerate([[1, 0], [0, 1], [0, 1]]):
        states = [path[index].state_vector[:, 0] for path in truth.paths()]
        assert sensor.detection_probabilities(states, times[index]).tolist() == expected


MANAGERS = {
    BruteForceSensorManager: {},
    GreedySensorManager: {},
    OptimizeBruteSensorManager: {"n_grid_points": 4},
    OptimizeBasinHoppingSensorManager: {"n_iter": 12},
    MonteCarloTreeSearchSensorManager: {"niterations": 3, "time_step": STEP},
    MCTSRolloutSensorManager: {
        "niterations": 3,
        "time_step": STEP,
        "rollout_depth": 1,
        "discount_factor": 0.1,
    },
}
FILTERS = [
    (ExtendedKalmanPredictor, ExtendedKalmanUpdater),
    (UnscentedKalmanPredictor, UnscentedKalmanUpdater),
    ("CUTPredictor", "CUTUpdater"),
    ("BatchExtendedKalmanPredictor", "BatchExtendedKalmanUpdater"),
]


def check_choice(manager_class, reward_class, parts, kind, mounted):
    np.random.seed(0)  # noqa: NPY002 - Basin hopping and tree search draw from the global generator.
    tracks = catalogue()
    sensor = sensor_at(kind, pointings=[ObjectPointing(track, KEPLER) for track in tracks])
    predictor, updater = (default_registry().get("component", p) if isinstance(p, str) else p for p in parts)
    settings = MANAGERS[manager_class]
    reward = reward_class(predictor(KEPLER), updater(), return_tracks="time_step" in settings)
    owners = {"platforms": {sensor.platform()}} if mounted else {"sensors": {sensor}}
    (plan,) = manager_class(reward_function=reward, **owners, **settings).choose_actions(set(tracks), NEXT)
    for actionable, actions in plan.items():
        actionable.add_actions(actions)
        actionable.act(NEXT)
    truths = [GroundTruthState(KEPLER.function(track.state, time_interval=STEP), NEXT) for track in tracks]
    assert [each.groundtruth_path for each in sensor.measure(truths)] == [truths[1]]
    assert all(len(track) == 1 for track in tracks)


@pytest.mark.parametrize("manager", MANAGERS)
@pytest.mark.parametrize("reward", [UncertaintyRewardFunction, ExpectedKLDivergence])
@pytest.mark.parametrize("kind", [Telescope, Radar])
@pytest.mark.parametrize("mounted", [False, True])
def test_stock_managers_look_at_the_least_certain_track(manager, reward, kind, mounted):
    check_choice(manager, reward, FILTERS[0], kind, mounted)


@pytest.mark.parametrize("parts", FILTERS[1:])
@pytest.mark.parametrize("reward", [UncertaintyRewardFunction, ExpectedKLDivergence])
@pytest.mark.parametrize("kind", [Telescope, Radar])
def test_rewards_take_any_filter(parts, reward, kind):
    check_choice(BruteForceSensorManager, reward, parts, kind, mounted=True)


def test_a_manager_finds_a_track_on_the_default_grid():
    sensor, tracks = sensor_at(azimuth=190, slew_rate_deg_s=0.5), catalogue()
    reward = UncertaintyRewardFunction(ExtendedKalmanPredictor(KEPLER), ExtendedKalmanUpdater())
    (plan,) = BruteForceSensorManager({sensor}, reward_function=reward).choose_actions(set(tracks), NEXT)
    sensor.add_actions(plan[sensor])
    sensor.act(NEXT)
    assert degrees_between(centre(sensor, NEXT), line(200, 45)) < 2


@pytest.mark.parametrize("kind", [Telescope, Radar])
def test_the_random_manager_wanders_within_the_limit(kind):
    random.seed(0)
    sensor, steps = sensor_at(kind, slew_rate_deg_s=0.5), []
    manager = RandomSensorManager(platforms={sensor.platform()})
    for time in (START + STEP * step for step in range(1, 20)):
        sensor.add_actions(manager.choose_actions(set(), time)[0][sensor])
        sensor.act(time)
        steps.append(degrees_between(centre(sensor, time), centre(sensor, time - STEP)))
    assert np.mean(steps) > 4 and max(steps) < 10.001


def test_a_reward_cannot_foresee_a_miss():
    truths, agreed = [GroundTruthState(high_orbit(180, 45), NEXT)], 0
    for seed in range(100):
        sensor = sensor_at(detection_probability=0.5, seed=seed)
        actions, found = [each.default_action for each in sensor.actions(NEXT)], []
        for each in deepcopy(sensor), sensor:
            each.add_actions(actions)
            found.append(len(each.measure(truths)))
        agreed += found[0] == found[1]
    assert 30 < agreed < 70


def test_a_tasked_sensor_can_be_stored():
    sensor = sensor_at(pointings=[GroundPointing(190, 50), StarPointing(0, -89)], slew_rate_deg_s=3)
    task(sensor, sensor.pointings[0], NEXT)
    sensor.act(NEXT)
    for twin in YAML().load(YAML().dumps(sensor)), pickle.loads(pickle.dumps(sensor)):
        np.testing.assert_allclose(centre(twin, NEXT), line(190, 50), atol=1e-9)
        twin.act(NEXT)
        (generator,) = twin.actions(NEXT + 10 * STEP)
        assert [action.target_value for action in generator] == [None, twin.pointings[0]]


def test_a_sensor_that_sees_everywhere_can_only_stay():
    (generator,) = sensor_at(field_of_view=None).actions(NEXT)
    assert [action.target_value for action in generator] == [None]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"slew_rate_deg_s": 0}, "slew_rate_deg_s"),
        ({"pointing_step_deg": -1}, "pointing_step_deg"),
        ({"pointings": [(180, 45)]}, "must be a list such as"),
        ({"pointings": [], "field_of_view": None}, "needs a field"),
        ({"pointing_step_deg": 0.01}, "too large to search"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        [list(generator) for generator in sensor_at(**settings).actions(NEXT)]
