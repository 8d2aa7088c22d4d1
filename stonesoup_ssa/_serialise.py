"""Write plugins' classes to YAML under their public paths, and load them again.

Stone Soup imports this for every ``YAML()`` that anyone makes, so it imports no component.
"""

import sys
import warnings
from collections.abc import Mapping
from datetime import datetime
from pkgutil import resolve_name
from typing import Any

from stonesoup.base import Base, BaseMeta

from ._class_paths import imported, plugin_packages, public_module
from .errors import PluginWarning


def init_yaml(yaml: Any) -> None:
    """The ``stonesoup.serialise.yaml`` entry point."""
    # Stone Soup sets its representer of Base after this runs, so the tag is corrected afterwards.
    represent = yaml.representer.represent_data

    def represent_data(data: Any) -> Any:
        node, cls = represent(data), type(data)
        if isinstance(cls, BaseMeta) and (module := public_module(cls)) != cls.__module__:
            node.tag = f"!{module}.{cls.__qualname__}"
        elif cls is str and "  " in data:
            node.style = node.style or "'"  # Unquoted, an element set loses spaces where its line is folded.
        return node

    yaml.representer.represent_data = represent_data
    # None stands for every tag that has no constructor, so a plugin's own constructors still win.
    yaml.constructor.add_constructor(None, _construct)


def _construct(constructor: Any, node: Any) -> Any:
    from ruamel.yaml.constructor import ConstructorError

    tag = str(node.tag)
    # ruamel.yaml shares constructors between all its loaders, Stone Soup's or not.
    if "stonesoup" in getattr(constructor.loader, "typ", ()) and node.id == "sequence" and "." in tag:
        try:
            if (cls := _find(tag.removeprefix("!"))) is not None:
                constructor.deep_construct = True
                properties = next(iter(list(constructor.construct_yaml_omap(node))))
                return cls(**_plain(properties))
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise ConstructorError(None, None, f"cannot build {tag}: {error}", node.start_mark) from error
        message = f"{tag} is not loaded as an object: install its plugin, or import its module first"
        warnings.warn(message, PluginWarning, stacklevel=2)
    return getattr(constructor, "construct_unknown", constructor.construct_undefined)(node)


def _find(path: str) -> type | None:
    """The class at a path. Only plugins are imported to find it."""
    module, _, name = path.rpartition(".")
    if module.partition(".")[0] in plugin_packages():
        found = resolve_name(path)
        if not (isinstance(found, type) and issubclass(found, Base)):
            raise TypeError("it is not a Stone Soup component")
        return found
    if module not in sys.modules:
        from .registry import default_registry

        default_registry()  # A plugin may offer classes from some other package.
    found = imported(module, name)
    return found if isinstance(found, type) and issubclass(found, Base) else None


def _plain(value: Any) -> Any:
    """Built-in types in place of the subclasses in which ruamel.yaml keeps a file's layout."""
    if not type(value).__module__.startswith("ruamel."):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.timetz())
    return next((kind(value) for kind in (float, int, str) if isinstance(value, kind)), value)
