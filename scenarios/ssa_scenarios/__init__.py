"""The papers' experiments, as scenarios for ``stonesoup-ssa run``."""

from stonesoup_ssa import Scenario, hookimpl

from ._cut_orbit import CUTOrbit

__all__ = ["CUTOrbit"]


@hookimpl
def ssa_scenarios() -> dict[str, Scenario]:
    return {"cut-orbit": CUTOrbit()}
