"""The papers' experiments, as scenarios for ``stonesoup-ssa run``."""

from math import degrees

from stonesoup_ssa import Scenario, hookimpl

from ._cut_orbit import CUTOrbit
from ._mht import MHTBirths, MHTKnown

__all__ = ["CUTOrbit", "MHTBirths", "MHTKnown"]


@hookimpl
def ssa_scenarios() -> dict[str, Scenario]:
    return {
        "cut-orbit": CUTOrbit(),
        "mht-known": MHTKnown(),
        "mht-known-hard": MHTKnown(angle_sigma_deg=degrees(0.02), clutter_rate=2.0),
        "mht-births": MHTBirths(),
        "mht-births-hard": MHTBirths(angle_sigma_deg=degrees(0.02), clutter_rate=2.0),
    }
