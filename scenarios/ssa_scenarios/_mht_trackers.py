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

from ._common import NoBirths, NoDeaths

# The paper gives only the order of its densities, false < new << second, and asks that all be small.
_FALSE_DENSITY = 1e-9  # Per rad^2 m, where there is no clutter: one false alarm in forty scans.
_NEW_PER_FALSE, _SECOND_PER_FALSE = 2.0, 100.0


def _build(name: str, *args: Any, **kwargs: Any) -> Any:
    return default_registry().get("component", name)(*args, **kwargs)


def hypothesis_counts(tracker: Any) -> list[int] | None:
    """How many hypotheses each of an MHT's clusters holds, or None for any other tracker.

    ``hypotheses()`` lists their products, which are too many to count that way.
    """
    if not isinstance(tracker, default_registry().get("component", "MHTTracker")):
        return None
    return [len(cluster.hypotheses) for cluster in tracker._clusters]


def _mht(problem: Problem) -> Any:
    return default_registry().get("tracker", "mht")(problem)


def _paper(problem: Problem) -> Any:
    """Equations 4.18 and 5.1, with the plain CUT filter, ten hypotheses and no death."""
    motion, model, births = problem.transition_model, problem.measurement_model, problem.settings["births"]
    false = problem.clutter_density or _FALSE_DENSITY
    hypothesiser = _build(
        "MHTHypothesiser",
        _build("CUTPredictor", motion),
        _build("CUTUpdater", model),
        detection_probability=problem.detection_probability,
        clutter_density=false,
        new_target_density=_NEW_PER_FALSE * false * births,
    )
    return _build(
        "MHTTracker",
        problem.detector,
        hypothesiser,
        initiation_methods=[_build("LambertInitiation", transition_model=motion, measurement_model=model)]
        * births,
        initial_tracks=problem.prior_tracks(),
        max_hypotheses=10,
        min_probability=0.0,
        depth=None,
        end_existence=0.0,
        second_sighting_density=_SECOND_PER_FALSE * false,
        explicit_first_sightings=True,
    )


def _unmerged(recipe: Recipe, problem: Problem) -> Tracker:
    tracker = recipe(problem)
    tracker.merge_distance = None
    return tracker


def _post_filtered(recipe: Recipe, problem: Problem) -> Tracker:
    tracker = recipe(problem)
    lambert = _build(
        "LambertInitiation",
        transition_model=problem.transition_model,
        measurement_model=problem.measurement_model,
        min_share=0.0,
    )
    tracker.post_filter = _build("LambertPostFilter", lambert)
    return tracker


def _stock(
    tracker_class: Callable[..., Tracker], associator: Callable[..., Any], problem: Problem
) -> Tracker:
    """A stock tracker and associator, with the filter, gate and scores of ``mht``."""
    mht = _mht(problem)
    tracker = tracker_class(
        initiator=_build(
            "LambertInitiator",
            transition_model=problem.transition_model,
            measurement_model=problem.measurement_model,
            clutter_density=problem.clutter_density,
        )
        if problem.settings["births"]
        else NoBirths(),
        deleter=NoDeaths(),
        detector=problem.detector,
        data_associator=associator(mht.hypothesiser),
        updater=mht.hypothesiser.updater,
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
