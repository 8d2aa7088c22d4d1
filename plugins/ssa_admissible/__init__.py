"""New orbits from angles alone, by the admissible region."""

from stonesoup_ssa import hookimpl

from ._birth import AdmissibleRegionBirth
from ._initiation import AdmissibleRegionInitiation
from ._initiator import AdmissibleRegionInitiator
from ._library import uniform_sigma
from ._region import AdmissibleRegion, RegionMixture

__all__ = [
    "AdmissibleRegion",
    "AdmissibleRegionBirth",
    "AdmissibleRegionInitiation",
    "AdmissibleRegionInitiator",
    "RegionMixture",
    "uniform_sigma",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = AdmissibleRegionBirth, AdmissibleRegionInitiation, AdmissibleRegionInitiator
    return {each.__name__: each for each in components}
