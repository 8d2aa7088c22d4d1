"""The trackers that the MHT scenarios compare."""

from collections.abc import Callable
from functools import partial
from typing import Any

from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.tracker.base import Tracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker

from stonesoup_ssa import default_registry
from stonesoup_ssa.tracking import Problem, Recipe

from ._common import NoBirths, NoDeaths, build, recipe

# The paper gives only the order of its densities, false < new << second, and asks that all be small.
_FALSE_DENSITY = 1e-9  # Per rad^2 m, where there is no clutter: one false alarm in forty scans.
_NEW_PER_FALSE, _SECOND_PER_FALSE = 2.0, 100.0


def _lambert(name: str, problem: Problem, **settings: Any) -> Any:
    models = {"transition_model": problem.transition_model, "measurement_model": problem.measurement_model}
    return build(name, **models, **settings)


def hypothesis_counts(tracker: Any) -> list[int] | None:
    """How many hypotheses each of an MHT's clusters holds, or None for any other tracker.

    ``hypotheses()`` lists their products, which are too many to count that way.
    """
    if not isinstance(tracker, default_registry().get("component", "MHTTracker")):
        return None
    return [len(cluster.hypotheses) for cluster in tracker._clusters]


_mht = partial(recipe, "mht")


def _paper(problem: Problem) -> Any:
    """Equations 4.18 and 5.1, with the plain CUT filter, ten hypotheses and no death."""
    motion, model, births = problem.transition_model, problem.measurement_model, problem.settings["births"]
    false = problem.clutter_density or _FALSE_DENSITY
    hypothesiser = build(
        "MHTHypothesiser",
        build("CUTPredictor", motion),
        build("CUTUpdater", model),
        detection_probability=problem.detection_probability,
        clutter_density=false,
        new_target_density=_NEW_PER_FALSE * false * births,
    )
    return build(
        "MHTTracker",
        problem.detector,
        hypothesiser,
        initiation_methods=[_lambert("LambertInitiation", problem)] * births,
        initial_tracks=problem.prior_tracks(),
        max_hypotheses=10,
        min_probability=0.0,
        depth=None,
        end_existence=0.0,
        second_sighting_density=_SECOND_PER_FALSE * false,
        explicit_first_sightings=True,
    )


def _unmerged(base: Recipe, problem: Problem) -> Tracker:
    tracker = base(problem)
    tracker.merge_distance = None
    return tracker


def _post_filtered(base: Recipe, problem: Problem) -> Tracker:
    tracker = base(problem)
    tracker.post_filter = build("LambertPostFilter", _lambert("LambertInitiation", problem, min_share=0.0))
    return tracker


def _stock(
    tracker_class: Callable[..., Tracker], associator: Callable[..., Any], problem: Problem
) -> Tracker:
    """A stock tracker and associator, with the filter, gate and scores of ``mht``."""
    mht, initiator = _mht(problem), NoBirths()
    if problem.settings["births"]:
        initiator = _lambert("LambertInitiator", problem, clutter_density=problem.clutter_density)
    tracker = tracker_class(
        initiator, NoDeaths(), problem.detector, associator(mht.hypothesiser), mht.hypothesiser.updater
    )
    tracker.tracks.update(mht.initial_tracks)
    return tracker


TRACKERS: dict[str, Recipe | str] = {
    "mht": "mht",
    "mht-post-filtered": partial(_post_filtered, _mht),
    "mht-unmerged": partial(_unmerged, _mht),
    "mht-paper": _paper,
    "mht-paper-post-filtered": partial(_post_filtered, _paper),
    "mht-paper-unmerged": partial(_unmerged, _paper),
    "stock-gnn": partial(_stock, MultiTargetTracker, GNNWith2DAssignment),
    "stock-jpda": partial(_stock, MultiTargetMixtureTracker, JPDAwithEHM2),
}
