"""Find and track objects in Earth orbit, with Stone Soup."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pluggy

from .errors import InputError, InputWarning, PluginError, PluginWarning

if TYPE_CHECKING:
    from .jobs import demo, fit, predict, run, track
    from .registry import default_registry, register
    from .studies import Scenario, Simulation

__all__ = [
    "InputError",
    "InputWarning",
    "PluginError",
    "PluginWarning",
    "Scenario",
    "Simulation",
    "default_registry",
    "demo",
    "fit",
    "hookimpl",
    "predict",
    "register",
    "run",
    "track",
]

#: Marks a function as a plugin's implementation of one of :mod:`stonesoup_ssa.hookspecs`.
hookimpl = pluggy.HookimplMarker("stonesoup_ssa")

# These load on first use, so that importing the package and asking for --help stay quick.
_LAZY = dict.fromkeys(["default_registry", "register"], "registry")
_LAZY |= dict.fromkeys(["Scenario", "Simulation"], "studies")
_LAZY |= dict.fromkeys(["demo", "fit", "predict", "run", "track"], "jobs")


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("stonesoup-ssa")
    if name in _LAZY:
        return getattr(import_module(f".{_LAZY[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
