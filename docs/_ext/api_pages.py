"""Write a page under docs/api/ for each public module, from its ``__all__``.

The modules are the framework's and the plugins that this distribution announces. The build warns of any
public name that did not reach the site.
"""

import inspect
import pkgutil
from functools import cache
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from typing import get_origin

from sphinx.util import logging
from sphinx.util.typing import stringify_annotation

import stonesoup_ssa


@cache
def public_modules():
    found = (module.name for module in pkgutil.iter_modules(stonesoup_ssa.__path__))
    framework = [f"stonesoup_ssa.{name}" for name in found if not name.startswith("_")]
    framework.sort(key=lambda name: name.endswith(".jobs"))  # It re-exports what belongs elsewhere.
    plugins = distribution("stonesoup-ssa").entry_points.select(group="stonesoup_ssa")
    names = ["stonesoup_ssa", *framework, *(entry.module for entry in plugins if "._" not in entry.module)]
    return {name: import_module(name) for name in names}


@cache
def homes():
    """Where each public name is described. What several modules export is described in the first."""
    first, result = {}, {}
    for path, module in public_modules().items():
        for name in module.__all__:
            result[path, name] = first.setdefault((name, id(getattr(module, name))), path)
    return result


def is_hidden(base):
    """Whether a class is ours but has no entry, so that its subclasses must show its methods."""
    modules = public_modules()
    exported = any(getattr(modules[path], name) is base for path, name in homes())
    return base.__module__.partition(".")[0] in modules and not exported


def visible_bases(child):
    found = (
        each for base in child.__bases__ for each in (visible_bases(base) if is_hidden(base) else [base])
    )
    return [base for base in dict.fromkeys(found) if base is not object]


def replace_bases(app, name, child, options, bases):
    bases[:] = visible_bases(child)


def entry(name, value):
    if inspect.isclass(value):
        described = ", ".join(base.__name__ for base in value.__mro__[1:] if not is_hidden(base))
        options = [":members:", f":inherited-members: {described}"]
        options += [":show-inheritance:"] if visible_bases(value) else []
        return "\n   ".join([f".. autoclass:: {name}", *options]) + "\n"
    if inspect.isroutine(inspect.unwrap(value)) or hasattr(value, "py_func"):
        return f".. autofunction:: {name}\n"
    if isinstance(value, int | float | str):
        return f".. py:data:: {name}\n   :value: {value!r}\n"
    if get_origin(value):
        return f".. py:type:: {name}\n   :canonical: {stringify_annotation(value, 'smart')}\n"
    return f".. autodata:: {name}\n   :no-value:\n"


def page(path, module):
    parts = [f"{path}\n{'=' * len(path)}\n", f".. automodule:: {path}\n"]
    elsewhere = [(homes()[path, name], name) for name in module.__all__ if homes()[path, name] != path]
    if elsewhere:
        parts.append("Also here: " + ", ".join(f":obj:`~{home}.{name}`" for home, name in elsewhere) + ".\n")
    parts += [entry(name, getattr(module, name)) for name in module.__all__ if homes()[path, name] == path]
    return "\n".join(parts)


def write_pages(app):
    folder = Path(app.srcdir, "api")
    folder.mkdir(exist_ok=True)
    pages = {folder / f"{path}.rst": page(path, module) for path, module in public_modules().items()}
    for stale in set(folder.glob("*.rst")) - set(pages):
        stale.unlink()
    for file, text in pages.items():
        if not file.exists() or file.read_text("utf-8") != text:
            file.write_text(text, "utf-8")


def check_names(app, environment):
    described = environment.get_domain("py").objects
    for (path, name), home in homes().items():
        if f"{home}.{name}" not in described:
            logging.getLogger(__name__).warning(
                "%s.%s is public, but is missing from the API pages", path, name
            )


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-bases", replace_bases)
    app.connect("env-check-consistency", check_names)
    return {"parallel_read_safe": True}
