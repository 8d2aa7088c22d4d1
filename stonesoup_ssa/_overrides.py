"""The one rule that decides when a fast route may replace a component's ordinary methods."""

from functools import lru_cache
from typing import Any

_LIBRARIES = "stonesoup", "stonesoup_ssa"


def stands_in(component: Any, route: str | type | None, *methods: str) -> bool:
    """Whether a fast route gives what calling ``methods`` on a component would.

    A route is written for the methods of the class that defines it. It stops standing in for them
    once a subclass, a mixin or the instance itself replaces one of them without replacing the route too.

    Parameters
    ----------
    component
        Any object.
    route
        The name of the component's fast method, such as ``"predict_many"``. Where the caller's own code
        is the route, give the class whose behaviour it reproduces, or None for whichever class of Stone
        Soup's or the framework's the component derives from.
    methods
        The names of the methods that the route would bypass.
    """
    own = getattr(component, "__dict__", ())
    if route in own:
        return True
    for name in methods:
        if name in own:
            return False
    return _class_stands_in(type(component), route, methods)  # type: ignore[arg-type]


@lru_cache(maxsize=1024)
def _class_stands_in(cls: type, route: str | type | None, methods: tuple[str, ...]) -> bool:
    authors = [each for each in cls.__mro__ if _is_author(each, route)]
    if not authors:
        return False
    # A route that is redefined may still call the first one, so every class above that one counts.
    above = cls.__mro__[: cls.__mro__.index(authors[-1])]
    return not any(name in vars(each) for each in above if each not in authors for name in methods)


def _is_author(cls: type, route: str | type | None) -> bool:
    if route is None:
        return cls.__module__.partition(".")[0] in _LIBRARIES
    return route in vars(cls) if isinstance(route, str) else cls is route
