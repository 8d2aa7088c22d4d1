"""Plugins and scenarios may use only what the framework exports."""

import ast
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCES = sorted(path for folder in ("plugins", "scenarios") for path in (ROOT / folder).rglob("*.py"))


def framework_names(source):
    """The dotted names that a source file imports, or reaches through what it imports."""
    nodes, bound = list(ast.walk(ast.parse(source))), {}
    names = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
            for alias in node.names:
                top = alias.name.partition(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
        elif isinstance(node, ast.ImportFrom) and not node.level:
            found = {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
            names |= set(found.values())
            bound |= found
    for node in nodes:
        if isinstance(node, ast.Attribute):
            head, _, rest = ast.unparse(node).partition(".")
            if head in bound:
                names.add(f"{bound[head]}.{rest}")
    return {name for name in names if name.partition(".")[0] == "stonesoup_ssa"}


def is_public(name):
    top, *parts = name.split(".")
    if any(part.startswith("_") and not part.endswith("__") for part in parts):
        return False
    module = import_module(top)
    for part in parts:
        if part in getattr(module, "__all__", ()) or part == "__version__":
            if not isinstance(module := getattr(module, part), ModuleType):
                return True
            continue
        try:
            module = import_module(f"{module.__name__}.{part}")
        except ModuleNotFoundError:
            return False
    return True


def private_names(source):
    return sorted(name for name in framework_names(source) if not is_public(name))


def test_plugins_use_only_public_names():
    assert SOURCES
    found = {str(path.relative_to(ROOT)): private_names(path.read_text("utf-8")) for path in SOURCES}
    assert not {path: names for path, names in found.items() if names}


@pytest.mark.parametrize(
    "source",
    [
        "from stonesoup_ssa._kernel import kernel",
        "import stonesoup_ssa.models._site",
        "from stonesoup_ssa.models import _site",
        "from stonesoup_ssa.registry import entry_points",
        "from stonesoup_ssa import registry as r\nr.difflib",
        "import stonesoup_ssa.models\nstonesoup_ssa.models._site.Site",
    ],
)
def test_a_private_name_is_noticed(source):
    assert private_names(source)
