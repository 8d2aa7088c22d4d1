"""Show each Stone Soup ``Property`` as a parameter of its class, with its type, default and doc."""

import inspect
import re

from numpy.typing import ArrayLike
from sphinx.util.typing import stringify_annotation
from stonesoup.base import Base, Property

from stonesoup_ssa.numerics import Array


def plain(annotation):
    """An annotation without module paths, and with the names of the array types that it was written with."""

    def unqualified(text):
        return re.sub(r"~?(?:[A-Za-z_]\w*\.)+([A-Za-z_]\w*)", r"\1", text)

    for name, alias in ("ArrayLike", ArrayLike), ("Array", Array):
        annotation = unqualified(annotation).replace(unqualified(stringify_annotation(alias, "smart")), name)
    return annotation


def default_of(declared):
    """The default as code, or None if there is nothing to show."""
    if declared.default_factory is not Property.empty:
        value = declared.default_factory()
    elif (value := declared.default) is Property.empty:
        return None
    if inspect.isclass(value) or inspect.isroutine(value):
        return value.__name__
    text = " ".join(repr(value).split())
    return f"{type(value).__name__}(...)" if len(text) > 60 or " at 0x" in text else text


def add_parameters(app, what, name, component, options, lines):
    if what != "class" or not issubclass(component, Base) or not component.properties:
        return
    fields = [""]
    for key, declared in component.properties.items():
        doc = " ".join((declared.doc or "").split())
        doc += "." if doc and not doc.endswith(".") else ""
        kind = plain(stringify_annotation(declared.cls, "smart"))
        if (default := default_of(declared)) is not None:
            doc += f" Default: ``{default}``."
        fields += [f":param {key}: {doc}", f":type {key}: {kind}"]
    # After the prose, and before any notes, references or examples.
    at = next((row for row, line in enumerate(lines) if line.startswith(".. rubric::")), len(lines))
    lines[at:at] = [*fields, ""]


def shorten_signature(app, what, name, component, options, signature, returns):
    """A component's types and defaults are given with its parameters, so only the required names stay."""
    if what != "class" or not issubclass(component, Base):
        return signature and plain(signature), returns and plain(returns)
    required = [key for key, declared in component.properties.items() if default_of(declared) is None]
    return f"({', '.join(required + ['...'] * (len(required) < len(component.properties)))})", None


def keep_colons(app, what, name, member, options, lines):
    """napoleon would take the words before the first colon of an attribute's docstring for its type."""
    if what in ("attribute", "data", "property") and lines and ": " in lines[0]:
        lines[0] = ": " + lines[0]


def skip_properties(app, what, name, member, skip, options):
    field = type(member).__name__ == "_tuplegetter"  # The signature of a named tuple has shown it.
    return True if field or isinstance(member, Property) or name == "conformance_example" else None


def setup(app):
    app.connect("autodoc-process-docstring", add_parameters, priority=600)  # After napoleon.
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("autodoc-skip-member", skip_properties)
    return {"parallel_read_safe": True}
