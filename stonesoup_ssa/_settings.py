"""Read a component's settings from text, by the types that its properties declare."""

import math
from contextlib import suppress
from datetime import datetime, timedelta
from types import UnionType
from typing import Any, Union, get_args, get_origin

from .astro import as_utc
from .errors import InputError

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _number(text: str) -> float:
    if math.isnan(value := float(text)):
        raise ValueError(text)
    return value


# A union takes the first of these that reads the text.
_TYPES: dict[type, tuple[str, Any]] = {
    type(None): ("none", lambda text: {"none": None}[text.lower()]),
    int: ("a whole number", int),
    float: ("a number", _number),
    bool: ("true or false", lambda text: _BOOLEANS[text.lower()]),
    timedelta: ("a number of seconds", lambda text: timedelta(seconds=float(text))),
    datetime: ("an ISO 8601 time", lambda text: as_utc(datetime.fromisoformat(text))),
    str: ("text", str),
}


def build(name: str, cls: Any, text: str) -> Any:
    """An instance of a class, from ``setting=value,setting=value``."""
    properties = getattr(cls, "properties", {})
    types = {key: own for key, setting in properties.items() if (own := _types(setting))}
    choices = f"Its settings are: {', '.join(types)}." if types else "It takes no settings as text."
    settings = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = map(str.strip, item.partition("="))
        if not equals or key in settings:
            raise InputError(f"Write each setting of {name} once, as setting=value, not {item!r}. {choices}")
        if key not in types:
            cause = "can be set only from Python" if key in properties else "does not exist"
            raise InputError(f"The setting {key!r} of {name} {cause}. {choices}")
        settings[key] = _parse(value, types[key], f"The setting {key} of {name}")
    try:
        return cls(**settings)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be made: {str(error).rstrip('.')}. {choices}") from error


def _types(setting: Any) -> list[type]:
    """The types of a property that text can give."""
    declared = get_args(setting.cls) if get_origin(setting.cls) in (Union, UnionType) else [setting.cls]
    if not any(each in declared for each in _TYPES if each is not type(None)):
        return []
    return [each for each in _TYPES if each in declared or (each is type(None) and setting.default is None)]


def _parse(text: str, types: list[type], what: str) -> Any:
    for each in types:
        with suppress(KeyError, ValueError, OverflowError):
            return _TYPES[each][1](text)
    raise InputError(f"{what} must be {' or '.join(_TYPES[each][0] for each in types)}, not {text!r}.")
