"""The public paths of classes, by which stored files name them."""

import copyreg
import sys
from functools import cache, reduce
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from stonesoup.base import BaseMeta


@cache
def plugin_packages() -> frozenset[str]:
    points = entry_points(group="stonesoup_ssa")
    return frozenset({"stonesoup_ssa", *(point.module.partition(".")[0] for point in points)})


def imported(module: str, name: str) -> Any:
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module))


def public_module(cls: type) -> str:
    """The public package that re-exports a plugin's class from a private module, or else its own module."""
    public, private, _ = cls.__module__.partition("._")
    if private and public.partition(".")[0] in plugin_packages():
        while public:
            if imported(public, cls.__qualname__) is cls:
                return public
            public = public.rpartition(".")[0]
    return cls.__module__


def _reduce_class(cls: type) -> Any:
    if (module := public_module(cls)) == cls.__module__:
        return cls.__qualname__  # Pickle's own way, for every class that is not a plugin's.
    return resolve_name, (f"{module}:{cls.__qualname__}",)


def pickle_by_public_name() -> None:
    """Make pickles name classes as users import them. Changing ``__module__`` would hide their source."""
    copyreg.pickle(BaseMeta, _reduce_class)
