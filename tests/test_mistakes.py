"""A new user's likely mistakes each get a message with the fix, and odd but sound input gets none."""

import re
import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.initiator.simple import SinglePointInitiator
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.predictor.kalman import ExtendedKalmanPredictor, UnscentedKalmanPredictor
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater, UnscentedKalmanUpdater
from typer.testing import CliRunner

from ssa_cut import CUTPredictor, CUTUpdater
from stonesoup_ssa import (
    InputError,
    InputWarning,
    astro,
    default_registry,
    io,
    metrics,
    models,
    sensors,
    tracking,
)
from stonesoup_ssa.cli import _app

pytestmark = pytest.mark.filterwarnings("error::stonesoup_ssa.InputWarning")

START, STEP = datetime(2025, 1, 1), timedelta(seconds=10)
TIMES = [START + index * STEP for index in range(6)]
EAST = timezone(timedelta(hours=9))
ELEMENTS = [8e6, 0.01, 70, 40, 0, 60]
ORBIT = astro.from_keplerian([*ELEMENTS[:2], *np.radians(ELEMENTS[2:])])
POSITIONS_FIRST = ORBIT[[0, 2, 4, 1, 3, 5]]
SITE = models.Site("north", 85, 0, angle_sigma_arcsec=20, range_sigma_m=20)
RADAR = models.RangeAzimuthElevation(SITE, np.diag([20, 1e-4, 1e-4]) ** 2)
SEEN = np.ravel(RADAR.function(State(ORBIT, START))).astype(float)
WHOLE = models.OrbitStateMeasurement(noise_covar=np.eye(6))
KEPLER = models.KeplerTransitionModel()
KILOMETRES, ORDER = "looks like kilometres: multiply by 1000", r"reorder it as \[x, vx, y, vy, z, vz\]"


def prior(vector, sigmas=(0.1, 1e-3), time=START):
    return GaussianState(vector, np.diag(list(sigmas) * 3) ** 2, time)


def aware(time):
    return time.replace(tzinfo=UTC).astimezone(EAST)


def update(updater, state, values, model=RADAR):
    return updater.update(SingleHypothesis(state, Detection(values, START, measurement_model=model)))


USES = {
    "CUT predictor": lambda x: CUTPredictor(KEPLER).predict(prior(x), TIMES[1]),
    "stock extended": lambda x: ExtendedKalmanPredictor(KEPLER).predict(prior(x), TIMES[1]),
    "stock unscented": lambda x: UnscentedKalmanPredictor(models.NumericalTransitionModel()).predict(
        prior(x), TIMES[1]
    ),
    "CUT updater": lambda x: update(CUTUpdater(), prior(x), SEEN),
    "stock updater": lambda x: update(UnscentedKalmanUpdater(), prior(x), SEEN),
    "sensor": lambda x: sensors.Telescope(SITE).measure([State(x, START)]),
    "truth": lambda x: sensors.OrbitalTruth.from_states([ORBIT, x], TIMES),
    "known orbit": lambda x: models.KnownOrbit("a", State(x, START)),
}
WRONG_STATES = [
    (ORBIT / 1e3, KILOMETRES),
    (POSITIONS_FIRST, ORDER),
    (POSITIONS_FIRST / 1e3, f"{KILOMETRES}.*{ORDER}"),
    (np.array([7000, 0, 0, 0, 7.5, 0]), f"{KILOMETRES}.*{ORDER}"),
]


@pytest.mark.parametrize("use", USES)
def test_a_state_in_the_wrong_unit_or_order_is_refused(use):
    USES[use](ORBIT)
    for vector, fix in WRONG_STATES:
        with pytest.raises(ValueError, match=fix):
            USES[use](vector)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: astro.propagate_kepler(x, 60),
        lambda x: astro.kepler_jacobian(x, 60),
        lambda x: astro.propagate_coarse(x, 60),
        lambda x: astro.propagate_numerical(x, 0, 60),
        astro.to_keplerian,
        astro.to_equinoctial,
        astro.from_keplerian,
        lambda x: astro.solve_lambert(x[:3], x[3:], 1500),
        lambda x: sensors.Telescope(SITE).in_view([x], START),
    ],
)
def test_array_functions_do_not_guess_at_units(function):
    for vector, _ in WRONG_STATES:
        with warnings.catch_warnings(record=True, action="always") as caught:
            function(vector)
        assert not [each for each in caught if each.category is InputWarning]


def test_a_warning_points_at_the_line_of_the_user():
    with pytest.warns(InputWarning, match=ORDER) as caught:
        CUTPredictor(KEPLER).predict(prior([7e6, 0, 0, 0, 7500, 0]), TIMES[1])
    assert caught[0].filename == __file__


def test_mistakes_are_recognised_in_every_regime():
    population = sensors.OrbitPopulation((6.8e6, 4.3e7), (0, 0.7))
    vectors = population.draw(200, seed=0)
    for vector in vectors[np.abs(vectors[:, 2]) > 2e4]:  # A smaller y could be a velocity.
        KEPLER.function(State(vector, START), time_interval=STEP)
        for wrong, fix in (vector / 1e3, KILOMETRES), (vector[[0, 2, 4, 1, 3, 5]], ORDER):
            with pytest.raises(InputError, match=fix):
                KEPLER.function(State(wrong, START), time_interval=STEP)


def truth(elements, **settings):
    return sensors.OrbitalTruth.from_elements([elements], TIMES, **settings)


@pytest.mark.parametrize(
    ("mistake", "fix"),
    [
        (lambda: truth([8000, *ELEMENTS[1:]], degrees=True), KILOMETRES),
        (lambda: truth([500e3, *ELEMENTS[1:]], degrees=True), "add the Earth's radius"),
        (lambda: truth(ELEMENTS), "pass degrees=True"),
        (lambda: truth([42164e3, 0, 0, 0, 0, 75]), "pass degrees=True"),
        (lambda: sensors.OrbitPopulation((6900, 7800)), KILOMETRES),
        (lambda: models.Site("a", -105.5, 32.9), "swapped"),
        (lambda: astro.geodetic_to_itrs(52, 4, 0), "numpy.radians"),
        (lambda: sensors.Telescope(SITE, horizon_mask=10), "HorizonMask"),
        (lambda: RADAR.as_vector([2e6, 120, 45]), "numpy.radians"),
        (lambda: update(CUTUpdater(), prior(ORBIT), [2e6, 120, 45]), "numpy.radians"),
        (lambda: update(CUTUpdater(), prior(ORBIT), SEEN[::-1]), r"\[range, azimuth, elevation\]"),
        (lambda: RADAR.logpdf(State([2e6, 120, 45]), State(ORBIT, START)), "numpy.radians"),
        (lambda: default_registry().get("component", "CUTPredicter"), "Did you mean 'CUTPredictor'"),
        (lambda: default_registry().get("trackers", "mht"), "Did you mean 'tracker'"),
    ],
)
def test_what_has_no_other_reading_is_refused(mistake, fix):
    with pytest.raises(ValueError, match=fix):
        mistake()


def screened(detection):
    hypothesiser = tracking.ScreeningHypothesiser(CUTPredictor(KEPLER), CUTUpdater())
    return hypothesiser.candidates([prior(ORBIT)], [detection])


def move(vector, model=KEPLER):
    return model.function(State(vector, START), time_interval=STEP)


@pytest.mark.parametrize(
    ("mistake", "fix"),
    [
        (lambda: move([7e6, 0, 0, 0, 7500, 0]), ORDER),
        (lambda: move(ORBIT / ([1, 1e3] * 3)), "velocity that looks like kilometres a second"),
        (lambda: move(ORBIT / ([1e3, 1] * 3)), f"position that {KILOMETRES}"),
        (lambda: move(ORBIT, models.KeplerTransitionModel(mu=398600.4418)), "multiply mu by 1e9"),
        (lambda: truth([8e6, 0, *np.radians(ELEMENTS[2:])], degrees=True), "leave out degrees=True"),
        (lambda: truth([42164e3, 0, 0, 0, 0, 10]), "pass degrees=True"),
        (lambda: models.Site("a", 28.3, -16.5, 2.39), KILOMETRES),
        (lambda: models.Site("a", *np.radians([28.3, -16.5])), "28.3000 and -16.5000"),
        (lambda: models.Site("a", 28.3, -16.5, angle_sigma_arcsec=5 * astro.ARCSEC), "radians by 206265"),
        (lambda: models.Site("a", 28.3, -16.5, range_sigma_m=0.03), KILOMETRES),
        (lambda: models.RightAscensionDeclination(SITE, np.diag([2, 2]) ** 2), "ARCSEC"),
        (lambda: models.RangeAzimuthElevation(SITE, np.diag([30, 0.1, 0.1]) ** 2), "numpy.radians"),
        (lambda: models.RangeAzimuthElevation(SITE, np.diag([0.03, 1e-4, 1e-4]) ** 2), KILOMETRES),
        (lambda: models.LineOfSight(np.diag([0.1, 0.1]) ** 2), "numpy.radians"),
        (lambda: update(CUTUpdater(), prior(ORBIT), SEEN / [1e3, 1, 1]), KILOMETRES),
        (lambda: screened(Detection(SEEN / [1e3, 1, 1], START, measurement_model=RADAR)), KILOMETRES),
        (lambda: update(CUTUpdater(), prior(ORBIT), ORBIT / 1e3, WHOLE), KILOMETRES),
        (lambda: sensors.Radar(SITE, max_range_m=3000), KILOMETRES),
        (lambda: sensors.Telescope(SITE, horizon_mask=1), "numpy.radians"),
        (lambda: sensors.Camera(position=[0, 0, 0], euler_angles=[0, 90, 0]), "numpy.radians"),
        (lambda: sensors.CircularFieldOfView(np.radians(2)), "numpy.degrees"),
        (lambda: sensors.RectangularFieldOfView(np.pi / 4, np.pi / 8), "numpy.degrees"),
        (lambda: sensors.HorizonMask(np.radians(10)), "numpy.degrees"),
        (lambda: sensors.GroundPointing(np.pi, np.radians(45)), "numpy.degrees"),
        (lambda: sensors.OrbitPopulation(inclination_deg=(0, np.pi / 2)), "numpy.degrees"),
    ],
)
def test_what_is_only_likely_warns(mistake, fix):
    with pytest.warns(InputWarning, match=fix):
        mistake()


@pytest.mark.parametrize("mean", [[0, 0, 0, 0, 7e6, 0], [7e6, 0, 0, 0, 0, 0], [7e6, 0, 0, 7500, 0, 0], ORBIT])
@pytest.mark.parametrize("sigmas", [(1e6, 5e3), (1e7, 1e4), (1e4, 3)])
def test_wide_priors_pass(mean, sigmas):
    for predictor in CUTPredictor(KEPLER), UnscentedKalmanPredictor(KEPLER):
        assert predictor.predict(prior(mean, sigmas), TIMES[1]).timestamp == TIMES[1]
    for updater in CUTUpdater(), UnscentedKalmanUpdater(), ExtendedKalmanUpdater():
        assert update(updater, prior(mean, sigmas), RADAR.as_vector(SEEN)).timestamp == START


def test_particles_pass_though_the_first_looks_like_kilometres():
    particles = np.random.default_rng(0).normal(0, [1e7, 1e4] * 3, (500, 6))
    particles[0] = ORBIT / 1e3
    assert move(StateVectors(particles.T)).shape == (6, 500)


@pytest.mark.parametrize("inclination", [0, 0.9])
def test_a_decayed_orbit_passes_all_the_way_down(inclination):
    model = models.NumericalTransitionModel(drag_area_to_mass=0.02, tolerance=1e-7)
    state = State(astro.from_keplerian([6.5e6, 0, inclination, 0, 0, 0]), START)
    for _ in range(100):
        interval = timedelta(minutes=10)
        state = State(model.function(state, time_interval=interval), state.timestamp + interval)
    assert np.linalg.norm(state.state_vector[::2]) < 6e3


def test_other_bodies_units_and_odd_settings_pass():
    in_kilometres = models.KeplerTransitionModel(mu=astro.MU_EARTH / 1e9)
    np.testing.assert_allclose(1e3 * move(ORBIT / 1e3, in_kilometres), move(ORBIT))
    assert truth([2000, 0, 1, 0, 0, 0], transition_model=models.KeplerTransitionModel(mu=4.9)).paths()
    assert sensors.CircularFieldOfView(0.035) and sensors.HorizonMask(1) and models.Site("a", 17, -61, 0.5)
    radar = sensors.Radar(SITE, clutter_rate=30, max_range_m=2e5, seed=0)
    clutter = list(radar.measure([], timestamp=START))
    assert clutter[0].state_vector[0] < 1e5
    assert len(CUTUpdater().score_many([prior(ORBIT)] * len(clutter), clutter)[0]) == len(clutter)


def scans_and_paths(times):
    paths = sensors.OrbitalTruth.from_states([ORBIT], times)
    scans = list(PlatformDetectionSimulator(paths, [sensors.Radar(SITE, seed=1).platform()]))
    return scans, paths.paths()


def scores(tracks, paths, scans):
    generators = [metrics.OSPA(1e4, 1), metrics.Consistency(), metrics.CardinalityError()]
    manager = MultiManager([*generators, metrics.TrackInitiation(1e4), metrics.AssociationAccuracy()])
    detections = [each for _, scan in scans for each in scan]
    manager.add_data({"tracks": tracks, "groundtruth_paths": paths, "detections": detections})
    values = [metric.value for each in manager.generate_metrics().values() for metric in each.values()]
    return np.hstack([[step.value for step in each] if isinstance(each, list) else each for each in values])


def test_aware_times_work_in_a_stock_filter():
    def last(convert):
        state = prior(ORBIT, (100, 1), convert(START))
        for time, (detection,) in scans_and_paths(map(convert, TIMES))[0]:
            prediction = UnscentedKalmanPredictor(KEPLER).predict(state, time)
            state = UnscentedKalmanUpdater().update(SingleHypothesis(prediction, detection))
        return np.asarray(state.state_vector, dtype=float)

    np.testing.assert_array_equal(last(aware), last(lambda time: time))


@pytest.mark.parametrize("every", [1, 2])
def test_aware_and_naive_times_mix_in_a_stock_tracker_and_the_metrics(every):
    def run(scans):
        predictor, updater = CUTPredictor(KEPLER), CUTUpdater(max_iterations=10)
        associator = tracking.SparseGNN(tracking.ScreeningHypothesiser(predictor, updater))
        initiator = SinglePointInitiator(prior([0, 0, 0, 0, 7e6, 0], (1e6, 5e3), None), updater=updater)
        tracker = MultiTargetTracker(initiator, UpdateTimeStepsDeleter(30), scans, associator, updater)
        return {track for _, held in tracker for track in held}

    (naive, paths), (zoned, _) = scans_and_paths(TIMES), scans_and_paths(map(aware, TIMES))
    mixed = [naive[index] if index % every else zoned[index] for index in range(len(TIMES))]
    expected = scores(run(naive), paths, naive)
    assert expected[len(TIMES) - 1] < 1e3
    np.testing.assert_array_equal(scores(run(mixed), paths, naive), expected)


@pytest.mark.parametrize("name", ["gnn", "mht", "phd"])
def test_aware_and_naive_times_mix_in_our_trackers(name):
    def last(start, times):
        priors = {"a": prior(ORBIT, (100, 1), start)}
        problem = tracking.Problem(
            detector=scans_and_paths(times)[0], transition_model=KEPLER, priors=priors, clutter_density=1e-9
        )
        *_, (_, (track,)) = default_registry().get("tracker", name)(problem)
        return np.asarray(track.state_vector, dtype=float)

    expected, zoned = last(START, TIMES), list(map(aware, TIMES))
    for start, times in (zoned[0], zoned), (START, zoned), (zoned[0], TIMES):
        np.testing.assert_array_equal(last(start, times), expected)


def test_gaps_are_filled_between_aware_and_naive_times():
    for start, times in (aware(START), TIMES), (START, map(aware, TIMES)):
        track = Track([prior(ORBIT, time=start)])
        (filled,) = metrics.fill_gaps([track], times, ExtendedKalmanPredictor(KEPLER), extend=True)
        assert [astro.as_utc(state.timestamp) for state in filled] == TIMES


SITES = "site,latitude_deg,longitude_deg,height_m\nnorth,85,0,100\n"
RANGED = "time,site,range_km,azimuth_deg,elevation_deg"


def rows(header, cells):
    return "\n".join([header, *(f"{time.isoformat()},north,{cells}" for time in TIMES)])


def oem(tmp_path):
    io.write_oem(tmp_path / "right.oem", [models.KnownOrbit("a", State(ORBIT, START))])
    line = " ".join(map(str, [START.isoformat(), *POSITIONS_FIRST]))
    return re.sub(r"(?m)^2025.*", line, (tmp_path / "right.oem").read_text())


@pytest.mark.parametrize(
    ("name", "text", "fix"),
    [
        ("seen", rows(RANGED, "2500000,120,45"), "line 2: .*looks like metres: divide by 1000"),
        ("seen", rows(RANGED, "900000,120,45"), "looks like metres: divide by 1000"),
        ("seen", rows(f"{RANGED},range_rate_km_s", "900,120,45,-5200"), "line 2: .*divide by 1000"),
        ("seen", rows("time,site,ra_rad,dec_rad", "120,45"), "line 2: .*name with _deg"),
        ("sites", SITES.replace("height_m", "height_km"), "height_km means height_m, convert it"),
        ("sites", SITES.replace("85,0", "-105,33"), "line 2: .*swapped"),
        ("catalogue", oem, "looks like metres: divide by 1000"),
    ],
)
def test_the_command_line_shows_the_fix_for_a_file(tmp_path, name, text, fix):
    texts = {"seen": rows(RANGED, "900,120,45"), "sites": SITES, "catalogue": ""}
    for file, content in (texts | {name: text(tmp_path) if callable(text) else text}).items():
        (tmp_path / file).write_text(content)
    options = [f"--{option}={tmp_path / option}" for option in ("sites", "catalogue", "out")]
    result = CliRunner().invoke(_app, ["track", str(tmp_path / "seen"), *options])
    assert result.exit_code == 2 and re.search(f"{name}.*{fix}", result.output)


@pytest.mark.parametrize(
    ("sites", "seen", "fix"),
    [
        (SITES, rows("time,site,ra_deg,dec_deg", "2.0944,0.7854"), "seen: .*looks like radians"),
        (SITES, rows(RANGED.replace("_km", "_m"), "900,120,45"), f"seen: .*{KILOMETRES}"),
        (SITES, rows(RANGED, "420000,120,45"), "seen: .*divide by 1000"),
        (SITES.replace(",100", ",2.39"), rows(RANGED, "900,120,45"), f"sites, line 2: .*{KILOMETRES}"),
        (SITES.replace("85,0", "0.4939,-0.288"), rows(RANGED, "900,120,45"), "sites, line 2: .*radians"),
    ],
)
def test_a_doubtful_file_is_read_with_one_warning(tmp_path, sites, seen, fix):
    (tmp_path / "sites").write_text(sites)
    (tmp_path / "seen").write_text(seen)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = io.read_observations(tmp_path / "seen", io.read_sites(tmp_path / "sites"))
    assert len(table) == len(TIMES) and len(caught) == 1 and re.search(fix, str(caught[0].message))


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        ("track a --sites b --tracker mth", "Did you mean 'mht'?"),
        ("track a --sites b --tracker GNN", "Did you mean 'gnn'?"),
        ("run cut_orbit", "Did you mean 'cut-orbit'?"),
        ("run cut-orbit --tracker MHT", "Did you mean 'mht'?"),
        ("run gnn", "That is a tracker."),
    ],
)
def test_a_misspelt_name_gets_the_nearest(tmp_path, arguments, fix):
    result = CliRunner().invoke(_app, [*arguments.split(), "--out", str(tmp_path / "out")])
    assert result.exit_code == 2 and fix in result.output


@pytest.mark.parametrize(
    ("vector", "fix"),
    [
        ([7e6, 0, 0, 0, 7546, 0], ORDER),
        ([42164e3, 0, 0, 0, 3075, 0], ORDER),
        ([6778e3, 0, 0, 0, 7500, 0], ORDER),
        ([7e6, 0, 0, 0, 5e3, 5e3], ORDER),
        ([7000, 0, 0, 7, 0, 0], KILOMETRES),
        ([0, 0, 0, 0, 7000, 0], KILOMETRES),
    ],
)
def test_round_numbers_and_zeros_do_not_hide_a_mistake(vector, fix):
    with pytest.warns(InputWarning, match=fix):
        RADAR.function(State(vector, START))


@pytest.mark.parametrize("speed", [0, 100, 3e3, 5e3, 6.5e3, 7e3, 7546, 9e3, 11e3])
@pytest.mark.parametrize("heading", [0, 30, 60, 90])
def test_a_launch_from_an_axis_at_any_speed_is_no_mistake(speed, heading):
    east, north = speed * np.cos(np.radians(heading)), speed * np.sin(np.radians(heading))
    for vector in [7e6, 0, 0, east, 0, north], [0, east, 7e6, 0, 0, north], [0, east, 0, north, 7e6, 0]:
        assert np.isfinite(RADAR.function(State(vector, START)).astype(float)).all()


def test_a_filter_that_has_diverged_is_not_stopped():
    lost = State([-2.6e7, -1057, -1.05e9, -166227, 4.27e11, -5053], START)
    with pytest.warns(InputWarning, match="1000 times too large"):
        moved = KEPLER.function(lost, time_interval=STEP)
    np.testing.assert_allclose(moved[2], -1.05e9 - 166227 * STEP.total_seconds())
