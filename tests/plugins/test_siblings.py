"""What all the plugins have in common: their shape, their settings, and their handling of time."""

import inspect
from dataclasses import replace
from datetime import UTC, timedelta, timezone
from importlib import import_module

import numpy as np
import pytest
from stonesoup.base import Base
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.types.base import Type
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState

import ssa_admissible
import ssa_cjmlpda
import ssa_lambert
from ssa_cut import CUTPredictor, CUTUpdater
from ssa_scenarios import MHTKnown
from stonesoup_ssa import default_registry
from stonesoup_ssa.models import KeplerTransitionModel, RangeAzimuthElevation, RightAscensionDeclination, Site
from stonesoup_ssa.tracking import CatalogueInitiator, Problem

PLUGINS = ["admissible", "cjmlpda", "cut", "gnn", "lambert", "mht", "phd", "pmht"]
PACKAGES = [*(f"ssa_{name}" for name in PLUGINS), "stonesoup_ssa.numerics", "stonesoup_ssa.tracking"]
KEPLER, LINE = KeplerTransitionModel(), CombinedLinearGaussianTransitionModel([ConstantVelocity(0.1)] * 3)
SITE, FILTER = Site("hill", 50, 4), (CUTPredictor(KEPLER), CUTUpdater())
# For each recipe, a setting and where it ends up.
SETTINGS = {
    "gnn": ("gate_probability", lambda tracker: tracker.data_associator.hypothesiser),
    "mht": ("end_existence", lambda tracker: tracker),
    "phd": ("end_existence", lambda tracker: tracker.reducer),
    "cjmlpda": ("false_track_rate", lambda tracker: tracker.initiator),
    "mlpmht": ("false_track_rate", lambda tracker: tracker.estimator),
}


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_are_documented_and_components_are_registered(package):
    module, registered = (
        import_module(package),
        [each.value for each in default_registry().entries("component")],
    )
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isfunction(value) or inspect.isclass(value):
            assert value.__doc__, name
        if inspect.isclass(value) and issubclass(value, Base):
            assert all(each.doc for key, each in value.properties.items() if key in vars(value)), name
            assert value in registered or inspect.isabstract(value) or issubclass(value, Type), name


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.filterwarnings("ignore:gnn only follows")
def test_every_recipe_takes_settings_in_the_same_way(name):
    recipe, (key, owner) = default_registry().get("tracker", name), SETTINGS[name]
    shared = {"max_speed": 10.0, key: 0.1, "for_another": 1}
    shared |= {"bounds": [[-1, 1]] * 6} if name == "cjmlpda" else {}
    problem = Problem(detector=[], transition_model=LINE, detection_probability=0.9, settings=shared)
    own = replace(problem, settings=shared | {name: {key: 0.2}})
    trackers = recipe(problem), recipe(own), recipe(own, **{key: 0.3})
    assert [getattr(owner(each), key) for each in trackers] == [0.1, 0.2, 0.3]
    with pytest.raises(TypeError, match=f"{name} has no setting 'gait'. Choose from: .*{key}"):
        recipe(problem, gait=1)


@pytest.mark.parametrize("name", ["gnn", "mht", "phd"])
def test_aware_and_naive_times_give_the_same_tracks(name):
    scenario = MHTKnown(known=3, detections=(2, 3), scans=4, interval_s=4000.0, velocity_sigma_m_s=0.1)
    problem = scenario.simulate(np.random.default_rng(0)).problem

    def last_states(prior_zone, scan_zone):
        def at(time, zone):
            return time.replace(tzinfo=UTC).astimezone(zone) if zone else time

        scans = [
            (
                at(time, scan_zone),
                {Detection(d.state_vector, at(time, scan_zone), d.measurement_model) for d in scan},
            )
            for time, scan in problem.detector
        ]
        priors = {
            key: GaussianState(p.mean, p.covar, at(p.timestamp, prior_zone))
            for key, p in problem.priors.items()
        }
        *_, (_, tracks) = default_registry().get("tracker", name)(
            replace(problem, detector=scans, priors=priors)
        )
        return np.array([track.state_vector for track in sorted(tracks, key=lambda track: track.id)], float)

    expected, east = last_states(None, None), timezone(timedelta(hours=5))
    assert len(expected) == 3
    for zones in (east, None), (None, east), (UTC, east):
        np.testing.assert_allclose(last_states(*zones), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ssa_lambert.PassInitiation(KEPLER, gate_probability=99), "such as 0.999"),
        (lambda: ssa_admissible.AdmissibleRegionInitiation(KEPLER, gate_probability=99), "such as 0.999"),
        (lambda: ssa_cjmlpda.AmplitudePDAHypothesiser(*FILTER, 1.0, 0.9, 99), "such as 0.999"),
        (lambda: ssa_cjmlpda.AmplitudePDAHypothesiser(*FILTER, 1.0, 90), "detection_probability"),
        (lambda: CatalogueInitiator(None, FILTER[1], 99), "such as 0.999"),
        (lambda: CatalogueInitiator(None, FILTER[1], clutter_density=-1), "at least 0"),
        (lambda: ssa_lambert.PassInitiation(LINE), "orbit model"),
        (lambda: ssa_lambert.LambertInitiation(max_gap=3600), "timedelta"),
        (lambda: ssa_lambert.LambertInitiation(min_perigee_m=100e3), "not a height"),
        (
            lambda: ssa_lambert.LambertInitiator(
                KEPLER, measurement_model=RightAscensionDeclination(SITE, 1e-10 * np.eye(2))
            ),
            "AdmissibleRegionInitiator",
        ),
        (
            lambda: ssa_admissible.AdmissibleRegionInitiator(
                KEPLER, measurement_model=RangeAzimuthElevation(SITE, np.diag([900, 1e-8, 1e-8]))
            ),
            "LambertInitiator",
        ),
        (lambda: CUTPredictor(LINE, equinoctial=True), "Earth orbit"),
        (lambda: ssa_cjmlpda.RecordingAssociator(GNNWith2DAssignment(None)), "PDA or JPDA"),
        (lambda: ssa_cjmlpda.LikelihoodRatioDeleter(GNNWith2DAssignment(None), 0.9), "Wrap the associator"),
    ],
)
def test_a_mistake_is_refused_at_construction(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
