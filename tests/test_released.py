"""What was released stays. `python tests/test_released.py` adds today's public names to the record."""

import inspect
from enum import EnumType
from importlib import import_module
from pathlib import Path

import typer.main

from stonesoup_ssa import default_registry, hookspecs
from stonesoup_ssa.cli import _app

ROOT = Path(__file__).resolve().parents[1]
RECORD = ROOT / "tests" / "data" / "released.txt"
FOLDERS = "stonesoup_ssa/[a-z]*/", "plugins/*/", "scenarios/*/"


def parameters(value):
    if not callable(value) or not getattr(value, "__module__", "").startswith(("stonesoup_ssa", "ssa_")):
        return []
    if isinstance(value, EnumType):  # Later Pythons show a shorter signature for the same call.
        own = inspect.signature(EnumType.__call__).parameters
        return [f"{name}=" for name in own if name not in ("cls", "values")]
    try:
        return [f"{name}=" for name in inspect.signature(value).parameters if name[0] != "_"]
    except ValueError:
        return []


def surface():
    """Each public name, with its parameters and the members that it defines."""
    found = {"hooks": [name for name in vars(hookspecs) if name.startswith("ssa_")]}
    folders = [path.parent for folder in FOLDERS for path in ROOT.glob(f"{folder}__init__.py")]
    names = [f"stonesoup_ssa.{f.name}" if f.parent.name == "stonesoup_ssa" else f.name for f in folders]
    for module in map(import_module, ["stonesoup_ssa", *names]):
        for name in module.__all__:
            value = getattr(module, name)
            own = vars(value) if inspect.isclass(value) else ()
            members = [
                each for each in own if each[0] != "_" and each not in getattr(value, "properties", ())
            ]
            found[f"{module.__name__}.{name}"] = parameters(value) + members
    for kind in "component", "tracker", "scenario", "reader", "metric":
        found[f"{kind}s"] = [entry.name for entry in default_registry().entries(kind)]
    for name, command in typer.main.get_command(_app).commands.items():
        found[f"command:{name}"] = [flag for each in command.params for flag in each.opts]
    return {name: set(parts) for name, parts in found.items()}


def recorded():
    return {name: set(parts) for name, *parts in map(str.split, RECORD.read_text().splitlines())}


def test_nothing_that_was_released_is_gone():
    today, released = surface(), recorded()
    assert "--catalog" in released["command:track"] and "order=" in released["ssa_cut.CUTPredictor"]
    assert not released.keys() - today.keys()
    assert not {name: lost for name, parts in released.items() if (lost := parts - today[name])}


if __name__ == "__main__":
    record = recorded()
    for name, parts in surface().items():
        record[name] = record.get(name, set()) | parts
    RECORD.write_text("".join(" ".join([name, *sorted(record[name])]) + "\n" for name in sorted(record)))
