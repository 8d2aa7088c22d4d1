"""The papers' experiments, as scenarios for ``stonesoup-ssa run``."""

from math import degrees

from stonesoup_ssa import Scenario, hookimpl

from ._cjmlpda import SCENARIOS as _CJMLPDA_SCENARIOS
from ._cjmlpda import CJMLPDACrossing
from ._cjmlpda_further import SCENARIOS as _FURTHER_SCENARIOS
from ._cjmlpda_further import CJMLPDABearings, CJMLPDAGeo
from ._cut_orbit import CUTOrbit
from ._mht import MHTBirths, MHTKnown
from ._phd import SCENARIOS as _PHD_SCENARIOS
from ._phd import PHDGeo, PHDGeoField
from ._phd_area import SCENARIOS as _AREA_SCENARIOS
from ._phd_area import PHDAreaGeo, PHDAreaLeo
from ._pmht import SCENARIOS as _PMHT_SCENARIOS
from ._pmht import PMHTDetection, PMHTFusion, PMHTOrbit, PMHTSpiral
from ._pmht_two_targets import PMHTTwoTargets
from ._tasking import GeoTasking

__all__ = [
    "CJMLPDABearings",
    "CJMLPDACrossing",
    "CJMLPDAGeo",
    "CUTOrbit",
    "GeoTasking",
    "MHTBirths",
    "MHTKnown",
    "PHDAreaGeo",
    "PHDAreaLeo",
    "PHDGeo",
    "PHDGeoField",
    "PMHTDetection",
    "PMHTFusion",
    "PMHTOrbit",
    "PMHTSpiral",
    "PMHTTwoTargets",
]


@hookimpl
def ssa_scenarios() -> dict[str, Scenario]:
    return {
        "cut-orbit": CUTOrbit(),
        "geo-tasking": GeoTasking(),
        "mht-known": MHTKnown(),
        "mht-known-hard": MHTKnown(angle_sigma_deg=degrees(0.02), clutter_rate=2.0),
        "mht-births": MHTBirths(),
        "mht-births-hard": MHTBirths(angle_sigma_deg=degrees(0.02), clutter_rate=2.0),
        **_PHD_SCENARIOS,
        **_AREA_SCENARIOS,
        **_CJMLPDA_SCENARIOS,
        **_FURTHER_SCENARIOS,
        **_PMHT_SCENARIOS,
        "pmht-two-targets": PMHTTwoTargets(),
    }
