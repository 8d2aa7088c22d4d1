"""Orbits from two sightings, by Lambert's problem."""

from stonesoup_ssa import hookimpl

from ._initiation import LambertInitiation
from ._initiator import LambertInitiator
from ._passes import PassInitiation
from ._uncertain import UncertainOrbit, uncertain_lambert

__all__ = ["LambertInitiation", "LambertInitiator", "PassInitiation", "UncertainOrbit", "uncertain_lambert"]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = LambertInitiation, LambertInitiator, PassInitiation
    return {each.__name__: each for each in components}
