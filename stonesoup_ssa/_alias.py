"""What ``stonesoup.plugins.stonesoup_ssa`` gives: the framework's components, in one namespace.

It is a plain module because Stone Soup would load the submodules of a package a second time.
"""

from importlib import import_module
from typing import Any

_PACKAGES = ("models", "tracklets", "tracking", "od", "correlation", "sensors", "metrics", "io", "studies")


def _names() -> dict[str, Any]:
    packages = {name: import_module(f"stonesoup_ssa.{name}") for name in _PACKAGES}
    return packages | {name: getattr(each, name) for each in packages.values() for name in each.__all__}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted(_names())
    if not name.startswith("_") and name in (names := _names()):
        return names[name]
    raise AttributeError(f"module 'stonesoup.plugins.stonesoup_ssa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(_names())
