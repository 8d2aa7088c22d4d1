"""Every registered component conforms, can be saved, and is reachable through Stone Soup."""

import pickle
import subprocess
import sys
from copy import deepcopy
from datetime import datetime, timedelta
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML as PlainYAML
from ruamel.yaml.constructor import ConstructorError
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.serialise import YAML
from stonesoup.smoother.kalman import ExtendedKalmanSmoother, KalmanSmoother
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.iterated import DynamicallyIteratedUpdater
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_lambert import LambertInitiation
from stonesoup_ssa import PluginWarning, default_registry
from stonesoup_ssa.io import read_sites
from stonesoup_ssa.models import KeplerTransitionModel, Site
from stonesoup_ssa.testing import check_component, check_serialisation
from stonesoup_ssa.tracking import PairInitiator, ScreeningHypothesiser, SparseGNN, SparseTracker

SAMPLE = Path(__file__).parent / "data" / "tracker.yaml"
START, STEP = datetime(2024, 3, 20, 12), timedelta(seconds=10)
MOTION, SENSOR = ConstantVelocity(0.01), LinearGaussian(2, [0], np.eye(1))
ROUTES = [lambda value: pickle.loads(pickle.dumps(value)), deepcopy]


def registered(*kinds):
    entries = [entry for kind in kinds for entry in default_registry().entries(kind)]
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


def run(code, *arguments, **options):
    subprocess.run([sys.executable, "-c", code, *map(str, arguments)], check=True, **options)


@pytest.mark.filterwarnings("error::stonesoup_ssa.PluginWarning")
@registered("component", "metric")
def test_every_registered_component_conforms(entry):
    # The framework holds no method of pairing, so it cannot build this one for itself.
    motion = KeplerTransitionModel(noise_density=1e-4)
    paired = PairInitiator([LambertInitiation(transition_model=motion)], predictor=CUTPredictor(motion))
    assert check_component(paired if entry.value is PairInitiator else entry.value)


def test_the_cut_filter_is_checked_on_both_problems():
    assert check_component(CUTPredictor) == check_component(CUTUpdater) == ["orbital", "linear"]


@registered("reader")
def test_every_reader_can_be_saved(entry, tmp_path):
    (tmp_path / "sites.csv").write_text("site,latitude_deg,longitude_deg,height_m\nhill,50,4,100\n")
    assert check_serialisation(entry.value(tmp_path / "night.txt", read_sites(tmp_path / "sites.csv")))


@registered("component", "metric", "reader")
def test_every_component_is_a_stone_soup_plugin_under_a_public_name(entry):
    cls = entry.value
    alias = import_module(f"stonesoup.plugins.{cls.__module__.partition('.')[0]}")
    assert getattr(alias, cls.__name__) is cls
    assert b"._" not in pickle.dumps(cls, protocol=0)
    assert pickle.loads(pickle.dumps(cls)) is cls


def test_every_package_has_an_alias_and_nothing_loads_twice():
    for point in distribution("stonesoup-ssa").entry_points.select(group="stonesoup_ssa"):
        if point.name != "core":
            assert import_module(f"stonesoup.plugins.{point.module}") is point.load()
    with pytest.raises(ModuleNotFoundError):
        import_module("stonesoup.plugins.stonesoup_ssa.models")


def test_a_stored_tracker_loads_and_runs():
    """The sample is what users have on disk. If this fails, mend the code and leave the sample alone."""
    tracker = YAML().load(SAMPLE)
    assert type(tracker) is SparseTracker
    assert tracker.data_associator.hypothesiser.updater is tracker.updater
    assert (type(tracker.updater), tracker.updater.order) == (CUTUpdater, 6)
    truth = tracker.initiator.catalogue.element_sets[0]
    for step in range(3):
        state = truth.state_at(START + step * STEP)
        model = tracker.updater.measurement_model
        detection = Detection(model.function(state), state.timestamp, measurement_model=model)
        _, (track,) = tracker.update_tracker(state.timestamp, {detection})
    assert (len(track), track.metadata["catalogue_number"]) == (3, "90001")
    assert np.linalg.norm((track.state_vector - state.state_vector)[::2]) < 50


def test_element_sets_keep_their_columns_at_any_depth():
    nested = original = YAML().load(SAMPLE).initiator.catalogue.element_sets[0]
    assert len(original.line1) == len(original.line2) == 69
    for depth in range(1, 30):
        nested = {"key": nested}
        loaded = YAML().load(YAML().dumps(nested))
        for _ in range(depth):
            loaded = loaded["key"]
        assert (loaded.line1, loaded.line2) == (original.line1, original.line2)


def test_tags_are_public_paths():
    text = YAML().dumps(YAML().load(SAMPLE))
    assert "!stonesoup_ssa.models.Site" in text
    assert "!ssa_cut.CUTUpdater" in text
    assert "._" not in text


def test_a_third_party_plugin_loads_with_no_import_and_no_entry_point_for_yaml(tmp_path):
    (package := tmp_path / "stranger").mkdir()
    (package / "__init__.py").write_text("from ._thing import Thing\n")
    (package / "_thing.py").write_text(
        "from stonesoup.base import Base, Property\nclass Thing(Base):\n    size: int = Property()\n"
    )
    (record := tmp_path / "stranger-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: stranger\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[stonesoup_ssa]\nstranger = stranger\n")
    code = """
import sys
from stonesoup.serialise import YAML
yaml = YAML()
assert "numba" not in sys.modules and "stranger" not in sys.modules
thing = yaml.load("!stranger.Thing [size: 3]")
assert thing.size == 3 and yaml.dumps(thing).startswith("!stranger.Thing")
assert yaml.load(open(sys.argv[1])).updater.order == 6
"""
    run(code, SAMPLE, cwd=tmp_path)


def test_bad_tags_are_reported():
    with pytest.warns(PluginWarning, match="install its plugin"):
        YAML().load("!absent.Thing [size: 3]")
    for text, message in [
        ("!stonesoup_ssa.models.Sight [name: a]", "Sight"),
        ("!stonesoup_ssa.models.latest [state: a]", "not a Stone Soup component"),
        ("!stonesoup_ssa.models.Site [name: a, latitude_deg: 91, longitude_deg: 0]", "between -90 and 90"),
    ]:
        with pytest.raises(ConstructorError, match=message):
            YAML().load(text)


def test_other_yaml_loaders_build_nothing_of_ours():
    assert not isinstance(PlainYAML().load(YAML().dumps(Site("a", 1.0, 2.0))), Site)


def scans(first, last):
    for step in range(first, last):
        time, noise = START + step * STEP, np.random.default_rng(step).normal()
        yield time, {Detection([10.0 * step + noise], time, measurement_model=SENSOR)}


def first_track():
    return Track([GaussianState([0.0, 1.0], np.eye(2), START)])


@pytest.fixture(scope="module")
def long_run():
    updater = CUTUpdater()
    associator = SparseGNN(ScreeningHypothesiser(CUTPredictor(MOTION), updater))
    tracker = SparseTracker(None, associator, updater, initial_tracks=[first_track()])
    for scan in scans(1, 2001):
        tracker.update_tracker(*scan)
    return tracker


@pytest.mark.parametrize("route", ROUTES, ids=["pickle", "deepcopy"])
def test_a_long_run_is_copied_whole_or_in_part_and_carries_on(long_run, route):
    (track,) = long_run.tracks
    assert len(track) > 2000
    assert np.array_equal(route(track.state).covar, track.covar)
    assert len(pickle.dumps(track.state)) < 5000
    assert len(route(track)) == len(track)
    copied = route(long_run)
    for scan in scans(len(track), len(track) + 5):
        (ours,), (theirs,) = (each.update_tracker(*scan)[1] for each in (long_run, copied))
        assert ours is not theirs
        assert ours.timestamp == scan[0]
        assert np.array_equal(ours.state_vector, theirs.state_vector)


def test_a_long_coast_leads_back_to_its_last_update():
    predictor, state = CUTPredictor(MOTION), first_track().state
    for step in range(1, 2001):
        state = predictor.predict(state, START + step * STEP)
    for route in ROUTES:
        prior = route(state).prior
        assert (prior.timestamp, prior.prior.timestamp) == (state.timestamp - STEP, START)


def filtered(predictor, updater):
    track = first_track()
    for index, (time, (detection,)) in enumerate(scans(1, 12)):
        prediction = predictor.predict(track, timestamp=time)
        track.append(
            prediction if index in (4, 5) else updater.update(SingleHypothesis(prediction, detection))
        )
    return track


def test_stock_smoothers_and_iterated_updaters_find_what_they_need():
    predictors = CUTPredictor(MOTION), KalmanPredictor(MOTION)
    smoother = KalmanSmoother(MOTION)
    iterated = DynamicallyIteratedUpdater(
        predictor=predictors[1],
        updater=ExtendedKalmanUpdater(SENSOR),
        smoother=ExtendedKalmanSmoother(MOTION),
    )
    for updater in (KalmanUpdater(SENSOR), iterated):
        ours, theirs = (smoother.smooth(filtered(predictor, updater)) for predictor in predictors)
        np.testing.assert_allclose([s.mean for s in ours], [s.mean for s in theirs], atol=1e-8)
