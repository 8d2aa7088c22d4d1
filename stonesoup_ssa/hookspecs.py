"""The hooks that a plugin may implement.

A plugin is a module, or any object, with functions of these names marked by
:data:`stonesoup_ssa.hookimpl`. Each hook fires once, when the registry first loads the plugin, and
returns what the plugin offers, by name.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from stonesoup.metricgenerator import MetricGenerator

    from .io import MeasurementKind, ObservationReader
    from .models import Force
    from .studies import Scenario
    from .tracking import Recipe

__all__ = [
    "ssa_components",
    "ssa_forces",
    "ssa_measurements",
    "ssa_metrics",
    "ssa_readers",
    "ssa_scenarios",
    "ssa_trackers",
]

_hookspec = pluggy.HookspecMarker("stonesoup_ssa")


@_hookspec
def ssa_components() -> Mapping[str, type]:
    """Offer component classes, which recipes and other plugins then ask for by name."""


@_hookspec
def ssa_trackers() -> Mapping[str, Recipe]:
    """Offer tracker recipes, for ``--tracker``.

    A recipe is a function from a :class:`~stonesoup_ssa.tracking.Problem` to a Stone Soup tracker.
    """


@_hookspec
def ssa_scenarios() -> Mapping[str, Scenario]:
    """Offer scenarios, for ``run``. A variant is one more instance, under a name of its own."""


@_hookspec
def ssa_readers() -> Mapping[str, type[ObservationReader]]:
    """Offer observation readers. ``track`` gives each file to the first that recognises it."""


@_hookspec
def ssa_measurements() -> Mapping[str, MeasurementKind]:
    """Offer kinds of measurement. ``track`` then reads the CSV rows that have their columns."""


@_hookspec
def ssa_forces() -> Mapping[str, type[Force]]:
    """Offer forces, for ``--force NAME:setting=value``. None acts unless it is asked for."""


@_hookspec
def ssa_metrics() -> Mapping[str, type[MetricGenerator]]:
    """Offer metric generators for Stone Soup's metric managers."""
