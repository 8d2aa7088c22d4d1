"""Orbits from two sightings, by Lambert's problem."""

from stonesoup_ssa import hookimpl

from ._initiation import LambertInitiation
from ._uncertain import UncertainOrbit, uncertain_lambert

__all__ = ["LambertInitiation", "UncertainOrbit", "uncertain_lambert"]


@hookimpl
def ssa_components() -> dict[str, type]:
    return {"LambertInitiation": LambertInitiation}
