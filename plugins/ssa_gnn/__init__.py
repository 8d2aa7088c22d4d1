"""Global nearest neighbour, with the CUT filter."""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._recipe import gnn

__all__ = ["gnn"]


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"gnn": gnn}
