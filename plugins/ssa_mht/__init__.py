"""Multiple hypothesis tracking, with delayed initiation from two sightings."""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._hypothesiser import MHTHypothesiser
from ._post_filter import LambertPostFilter
from ._ranking import GlobalHypothesis
from ._recipe import mht
from ._tracker import MHTTracker

__all__ = ["GlobalHypothesis", "LambertPostFilter", "MHTHypothesiser", "MHTTracker", "mht"]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = LambertPostFilter, MHTHypothesiser, MHTTracker
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"mht": mht}
