import copy
import pickle
import re
from datetime import UTC, datetime, timedelta
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from stonesoup.serialise import YAML
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.simulator.simple import (
    MultiTargetGroundTruthSimulator,
    SimpleDetectionSimulator,
    SingleTargetGroundTruthSimulator,
)
from stonesoup.types.detection import Clutter, TrueDetection
from stonesoup.types.state import GaussianState, State

from stonesoup_ssa import sensors as s
from stonesoup_ssa.astro import MU_EARTH, to_keplerian
from stonesoup_ssa.models import (
    ConstantDetectionProbability,
    ElementSet,
    KeplerTransitionModel,
    NumericalTransitionModel,
    Site,
    stack_vectors,
)

START = datetime(2006, 6, 26)
TIMES = [START + timedelta(seconds=each) for each in (0, 10, 70, 600, 601, 3000)]
SITE = Site("roof", 32.9, -105.5)
LOW = [7e6, 0, 0, 6000, 0, 4600]
ELEMENT_SET = ElementSet(
    "1 06251U 62025E   06176.82412014  .00008885  00000-0  12808-3 0  3985",
    "2 06251  58.0579  54.0425 0030035 139.1568 221.1854 15.56387291  6774",
)


def platforms(seed):
    common = {
        "clutter_rate": 2,
        "seed": seed,
        "detection_probability": ConstantDetectionProbability(0.9) * 0.9,
    }
    following = s.CircularFieldOfView(20, s.ObjectPointing(ELEMENT_SET))
    aimed = s.RectangularFieldOfView(30, 30, s.ObjectPointing([0, 0, 0]))
    telescope = s.Telescope(SITE, rates=True, horizon_mask=None, field_of_view=following, **common)
    radar = s.Radar(SITE, max_range_m=2e7, horizon_mask=s.HorizonMask([-80, -60], [0, 180]), **common)
    orbit = State([0, 3075, 4.2e7, 0, 0, 0], START), KeplerTransitionModel(noise_density=0)
    return [
        s.SitePlatform(SITE, [telescope, radar]),
        s.Camera(position=[1e8, 0, 0], field_of_view=aimed, **common).platform(),
        s.Camera(horizon_mask=s.EarthLimb(), **common).platform(*orbit),
    ]


def simulation(seed):
    truth = s.OrbitalTruth.from_population(
        6,
        TIMES,
        birth_rate=1,
        deaths={0: TIMES[2]},
        metadata={1: {"area": 2.0}},
        process_noise=True,
        seed=seed,
    )
    return PlatformDetectionSimulator(truth, platforms(seed))


def record(simulator):
    return [(time, [each.state_vector.astype(float).tolist() for each in scan]) for time, scan in simulator]


def through_yaml(thing):
    def construct(constructor, suffix, node):
        module, _, name = f"stonesoup_ssa.{suffix}".rpartition(".")
        constructor.deep_construct = True
        return getattr(import_module(module), name)(**next(iter(list(constructor.construct_yaml_omap(node)))))

    yaml = YAML()
    yaml.width = 4096  # ruamel drops a space when it folds an element set's line
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(yaml.constructor.yaml_multi_constructors, "!stonesoup_ssa.", construct)
        return yaml.load(yaml.dumps(thing))


@pytest.mark.parametrize(
    "duplicate", [through_yaml, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_copy_of_a_simulation_gives_the_same_detections(duplicate):
    expected = record(simulation(np.random.default_rng(1)))
    assert record(duplicate(simulation(np.random.default_rng(1)))) == expected
    assert record(simulation(np.random.default_rng(2))) != expected


def test_the_order_of_the_truths_does_not_matter():
    truths = [path[0] for path in s.OrbitalTruth.from_population(40, TIMES[:1], seed=1).paths()]
    scans = [
        s.Telescope(SITE, horizon_mask=None, detection_probability=0.5, seed=3).measure(order)
        for order in (truths, truths[::-1], set(truths))
    ]
    first, *others = record((None, scan) for scan in scans)
    assert others == [first, first]
    assert 8 < len(scans[0]) < 32


def test_a_scan_keeps_its_sensor_and_hides_origin():
    truths = s.OrbitalTruth.from_population(300, TIMES[:1], seed=1).paths()
    sensor = s.Radar(SITE, horizon_mask=None, clutter_rate=300, max_range_m=1.5e7, seed=1)
    scan = sensor.measure(truths)
    ranges = [each.state_vector[0] for each in scan]
    assert ranges == sorted(ranges)
    assert len({(*each.metadata.items(), *vars(each.measurement_model)) for each in scan}) == 1
    for other in scan.copy(), copy.copy(scan), scan - set(), scan & scan, pickle.loads(pickle.dumps(scan)):
        assert other.sensor.seed == 1
        assert [each.state_vector[0] for each in other] == ranges


def test_clutter_has_a_time_with_no_truth_alive():
    truth = s.OrbitalTruth.from_states([], TIMES)
    sensors = [
        s.Telescope(SITE, clutter_rate=20, seed=1),
        s.Radar(Site("other", 33, -105), horizon_mask=None),
    ]
    scans = list(PlatformDetectionSimulator(truth, [sensor.platform() for sensor in sensors]))
    assert [scan.sensor for _, scan in scans] == sensors * len(TIMES)
    assert all(
        {(type(each), each.timestamp) for each in scan} == {(Clutter, time)} for time, scan in scans[::2]
    )
    assert not any(scan for _, scan in scans[1::2])


@pytest.mark.parametrize("model", [KeplerTransitionModel(), NumericalTransitionModel(degree=2)])
@pytest.mark.parametrize("many", [False, True])
def test_stock_simulators(model, many):
    def truth():
        start = GaussianState(LOW, np.diag([1e6, 1] * 3), START)
        if not many:
            return SingleTargetGroundTruthSimulator(model, start, number_steps=5)
        return MultiTargetGroundTruthSimulator(
            model, start, number_steps=5, initial_number_targets=3, birth_rate=0, death_probability=0
        )

    radar, camera = s.Radar(SITE, horizon_mask=None, seed=1), s.Camera(position=[0, 0, 0], seed=1)
    simulators = [PlatformDetectionSimulator(truth(), [sensor.platform()]) for sensor in (radar, camera)]
    for sensor, box in (radar, [[0, 2e7], [-3, 3], [-1, 1]]), (camera, [[-3, 3], [-1, 1]]):
        simulators.append(
            SimpleDetectionSimulator(truth(), sensor.measurement_model, np.array(box), 1, 2, seed=1)
        )
    for simulator in simulators:
        errors = [
            (each.state_vector - each.measurement_model.function(each.groundtruth_path[-1])).astype(float)[
                -1, 0
            ]
            for _, scan in simulator
            for each in scan
            if isinstance(each, TrueDetection)
        ]
        assert len(errors) == (15 if many else 5)
        assert 0 < np.abs(errors).max() < 0.005


def test_truth_follows_newtons_law_from_each_birth_to_each_death():
    birth = START + timedelta(seconds=40)
    truth = s.OrbitalTruth.from_states(
        [LOW, LOW], TIMES, births={"object-2": birth}, deaths=[TIMES[3].replace(tzinfo=UTC), None]
    )
    first, second = truth.paths()
    assert [[state.timestamp for state in path] for path in (first, second)] == [TIMES[:3], TIMES[2:]]

    def newton(_, state):
        return np.column_stack(
            [state[1::2], -MU_EARTH * state[::2] / np.linalg.norm(state[::2]) ** 3]
        ).ravel()

    expected = solve_ivp(newton, (0, 2960), LOW, t_eval=[30, 560, 561, 2960], rtol=1e-12, atol=1e-9).y.T
    np.testing.assert_allclose(stack_vectors(second), expected, atol=0.01)


def test_elements_in_degrees():
    (path,) = s.OrbitalTruth.from_elements([8e6, 0.1, 90, 90, 90, 0], TIMES, degrees=True).paths()
    speed = np.sqrt(MU_EARTH * 1.1 / 7.2e6)
    np.testing.assert_allclose(stack_vectors(path)[0], [0, 0, 0, -speed, 7.2e6, 0], atol=1e-6)


def test_element_sets_follow_sgp4_until_they_decay():
    (path,) = s.OrbitalTruth.from_element_sets([ELEMENT_SET], [*TIMES, datetime(2022, 1, 1)]).paths()
    assert path.id == "6251"
    minutes = [(time - ELEMENT_SET.epoch).total_seconds() / 60 for time in TIMES]
    radii = [1e3 * np.linalg.norm(ELEMENT_SET.satrec.sgp4_tsince(each)[1]) for each in minutes]
    np.testing.assert_allclose(np.linalg.norm(stack_vectors(path)[:, ::2], axis=1), radii, atol=0.01)


def test_a_population_is_uniform_in_its_ranges():
    truth = s.OrbitalTruth.from_population(
        2000, TIMES[:1], semi_major_axis_m=(2e7, 3e7), eccentricity=0.5, inclination_deg=(10, 20), seed=1
    )
    axis, eccentricity, inclination, node, _, anomaly = to_keplerian(truth.states).T
    np.testing.assert_allclose(eccentricity, 0.5)
    eccentric = 2 * np.arctan(np.tan(anomaly / 2) / np.sqrt(3))
    mean = (eccentric - 0.5 * np.sin(eccentric)) / (2 * np.pi) % 1
    for values in axis / 1e7 - 2, np.degrees(inclination) / 10 - 1, node / (2 * np.pi), mean:
        assert stats.kstest(values, "uniform").pvalue > 1e-3


def test_random_births_and_deaths_repeat_and_have_their_rates():
    times = [START + timedelta(seconds=step) for step in range(301)]
    truth = s.OrbitalTruth.from_states([LOW], times, birth_rate=2, death_probability=0.2, seed=1)
    runs = [[{path.id: path[-1].state_vector.tolist() for path in paths} for _, paths in truth] for _ in "ab"]
    assert runs[0] == runs[1]
    assert abs(len(truth.paths()) - 601) < 4 * np.sqrt(600)
    died = sum(len(before.keys() - after.keys()) for before, after in zip(runs[0], runs[0][1:], strict=False))
    assert stats.binomtest(died, sum(map(len, runs[0][:-1])), 0.2).pvalue > 1e-3


def test_process_noise_is_white_acceleration():
    model = KeplerTransitionModel(noise_density=1e-2)
    truth = s.OrbitalTruth(
        [START, TIMES[1]], [LOW] * 2000, transition_model=model, process_noise=True, seed=1
    )
    start, end = (stack_vectors([path[step] for path in truth.paths()]) for step in (0, 1))
    np.testing.assert_allclose(start, [LOW] * 2000, atol=1e-6)
    np.testing.assert_allclose(end.var(axis=0), [10 / 3, 0.1] * 3, rtol=0.13)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: s.Telescope(SITE, horizon_mask=10), "radians"),
        (lambda: s.Telescope(SITE, True), "by name"),
        (lambda: s.Telescope("roof"), "must be a Site"),
        (lambda: s.Telescope(SITE, field_of_view=2), "CircularFieldOfView"),
        (lambda: s.Telescope(SITE, clutter_rate=-1), "clutter_rate"),
        (lambda: s.Telescope(SITE, clutter_rate=1).measure(set()), "timestamp="),
        (lambda: s.Telescope(SITE).detection_probabilities(np.ones((6, 2)), START), "one to a row"),
        (lambda: s.Radar(SITE, clutter_rate=1), "max_range_m"),
        (lambda: s.Camera().measurement_model, "position="),
        (lambda: s.SitePlatform(Site("far", 0, 0), [s.Radar(SITE)]), "stands at roof"),
        (lambda: s.ObjectPointing(State(LOW, START)), "transition_model"),
        (lambda: s.OrbitalTruth.from_states([LOW], TIMES[::-1]), "later"),
        (lambda: s.OrbitalTruth.from_states([LOW], TIMES, births={3: START}), "index or id"),
        (lambda: s.OrbitalTruth.from_elements([7000, 0, 1, 0, 0, 0], TIMES), "metres"),
        (lambda: s.OrbitalTruth.from_elements([7e6, 0, 51, 0, 0, 0], TIMES), "degrees=True"),
        (lambda: s.OrbitalTruth.from_population(1, TIMES, semi_major_axis_m=7000), "metres"),
        (lambda: s.OrbitalTruth.from_states([], TIMES, birth_rate=1), "population="),
    ],
)
def test_bad_input_shows_the_fix(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_the_manuals_examples_run():
    page = (Path(__file__).parents[2] / "docs" / "sensors.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert any(isinstance(each, TrueDetection) for _, scan in names["scans"] for each in scan)
