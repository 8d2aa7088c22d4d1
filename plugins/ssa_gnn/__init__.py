"""The ``gnn`` recipe: global nearest neighbour with the CUT filter."""

from datetime import timedelta

from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.tracker.base import Tracker

from stonesoup_ssa import default_registry, hookimpl
from stonesoup_ssa.models import OrbitTransitionModel
from stonesoup_ssa.tracking import (
    CatalogueInitiator,
    Problem,
    Recipe,
    ScreeningHypothesiser,
    SparseGNN,
    SparseTracker,
)

__all__ = ["gnn"]


def gnn(problem: Problem) -> Tracker:
    """Follow known targets and catalogue objects, taking the most likely assignment at each scan."""
    registry = default_registry()
    orbital = isinstance(problem.transition_model, OrbitTransitionModel)
    predictor = registry.get("component", "CUTPredictor")(problem.transition_model, equinoctial=orbital)
    updater = registry.get("component", "CUTUpdater")(
        problem.measurement_model, max_iterations=10, equinoctial=orbital
    )
    clutter = problem.clutter_density
    return SparseTracker(
        detector=problem.detector,
        data_associator=SparseGNN(ScreeningHypothesiser(predictor, updater, clutter_density=clutter)),
        updater=updater,
        initiator=problem.catalogue
        and CatalogueInitiator(problem.catalogue, updater, clutter_density=clutter),
        deleter=UpdateTimeDeleter(timedelta(days=10)) if problem.catalogue else None,
        initial_tracks=problem.prior_tracks(equinoctial=orbital),
        predict_missed=problem.every_scan,
    )


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"gnn": gnn}
