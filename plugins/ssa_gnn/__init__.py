"""The ``gnn`` recipe: global nearest neighbour with the CUT filter."""

from datetime import timedelta

from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.tracker.base import Tracker

from stonesoup_ssa import default_registry, hookimpl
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
    """Follow catalogue objects, taking the most likely assignment at each scan."""
    registry = default_registry()
    predictor = registry.get("component", "CUTPredictor")(problem.transition_model, equinoctial=True)
    updater = registry.get("component", "CUTUpdater")(max_iterations=10, equinoctial=True)
    return SparseTracker(
        detector=problem.detector,
        data_associator=SparseGNN(ScreeningHypothesiser(predictor, updater)),
        updater=updater,
        initiator=problem.catalogue and CatalogueInitiator(problem.catalogue, updater),
        deleter=UpdateTimeDeleter(timedelta(days=10)),
    )


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"gnn": gnn}
