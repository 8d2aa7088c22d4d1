"""Keep a study's finished runs beside its output folder, as JSON, so that it can resume."""

import hashlib
import inspect
import json
import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, get_args, get_type_hints

import numpy as np

from ..errors import InputWarning
from ..io._output import summarise
from ._trial import Trial


class Checkpoint:
    """The finished runs of the study that ``study`` describes. With no output folder, none is kept."""

    def __init__(self, out: Path | None, study: Any) -> None:
        self._folder, self._writable = None, True
        if out is not None:
            key = hashlib.sha256(repr(_identity((study, summarise()))).encode()).hexdigest()[:16]
            self._folder = out.resolve().parent / f".{out.resolve().name[:50]}.runs-{key}"

    def load(self, runs: int) -> dict[int, Trial]:
        """The runs that were kept, by number. One that cannot be read is left to be run again."""
        found = {}
        for index in range(runs) if self._folder else ():
            with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
                if isinstance(trial := _decode(json.loads(self._path(index).read_bytes())), Trial):
                    found[index] = trial
        return found

    def save(self, trial: Trial) -> None:
        if self._folder is None or not self._writable:
            return
        try:
            self._folder.parent.mkdir(parents=True, exist_ok=True)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            self._path(trial.index).write_text(json.dumps(_encode(trial)), encoding="utf-8")
        except (OSError, TypeError) as error:
            self._writable = False
            cause = f"finished runs cannot be kept, so this study could not resume: {error}"
            warnings.warn(InputWarning(cause), stacklevel=3)

    def remove(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, index: int) -> Path:
        assert self._folder is not None
        return self._folder / f"{index}.json"


def _identity(value: Any, within: tuple[int, ...] = ()) -> Any:
    """What tells settings and code apart, in a form whose ``repr`` is the same in every process."""
    if id(value) in within:
        return None

    def of(*parts: Any) -> list[Any]:
        return [_identity(part, (*within, id(value))) for part in parts]

    match value:
        case np.ndarray():
            return value.shape, of(value.tolist()) if value.dtype == object else value.tobytes()
        case list() | tuple():
            return of(*value)
        case set() | frozenset():
            return sorted(map(repr, of(*value)))
        case Mapping():
            return of(*value.items())
        case partial():
            return of(value.func, value.args, value.keywords)
        case MethodType():
            return of(value.__func__, value.__self__)
        case CodeType():
            return value.co_code, value.co_names, of(value.co_consts)
        case FunctionType():
            closure = []
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # The cell is empty.
                    closure.append(cell.cell_contents)
            return value.__qualname__, of(value.__code__, value.__defaults__, value.__kwdefaults__, closure)
        case ModuleType():
            return value.__name__
        case type():
            plain = FunctionType | int | float | str | tuple
            own = [each.__code__ if inspect.isfunction(each) else each for each in _public(value, plain)]
            return value.__module__, value.__qualname__, of(own)
    if is_dataclass(value):
        return of(type(value), [getattr(value, field.name, None) for field in fields(value)])
    return of(type(value), vars(value)) if getattr(value, "__dict__", None) else _bare(value, of)


def _public(kind: type, wanted: Any) -> list[Any]:
    found = {name: each for base in reversed(kind.__mro__) for name, each in vars(base).items()}
    return [each for name, each in found.items() if name[:2] != "__" and isinstance(each, wanted)]


def _bare(value: Any, of: Any) -> Any:
    """An object with no attributes of its own. The default ``repr`` holds an address, so is of no use."""
    stateless = hasattr(value, "__dict__") and type(value).__repr__ is object.__repr__
    return of(type(value)) if stateless else repr(value)


@cache
def _records() -> dict[str, type]:
    """The classes that a trial is made of. A file can name no other."""
    found: dict[str, type] = {}
    hints: list[Any] = [Trial]
    while hints:
        hint = hints.pop()
        hints += get_args(hint)
        if isinstance(hint, type) and (is_dataclass(hint) or hasattr(hint, "_fields")):
            found[hint.__name__] = hint
            hints += get_type_hints(hint).values()
    return found


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, value.shape, value.ravel().tolist()]
    if is_dataclass(value):
        return [type(value).__name__, *(_encode(getattr(value, field.name)) for field in fields(value))]
    if isinstance(value, dict):
        return ["dict", *map(_encode, value.items())]
    if isinstance(value, list | tuple):
        return [type(value).__name__, *map(_encode, value)]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    kind, *parts = value
    if kind == "array":
        return np.array(parts[2], dtype=parts[0]).reshape(parts[1])
    containers: dict[str, type] = {"dict": dict, "list": list, "tuple": tuple}
    decoded = map(_decode, parts)
    return containers[kind](decoded) if kind in containers else _records()[kind](*decoded)
