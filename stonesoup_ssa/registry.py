"""Find plugins, and look up what they offer by name."""

import difflib
import warnings
from collections.abc import Iterable, Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple, TypeVar

import pluggy

from . import hookspecs
from ._settings import build
from .errors import InputError, PluginError, PluginWarning

__all__ = ["Entry", "Registry", "default_registry", "register"]

_Value = TypeVar("_Value")
_GROUP = "stonesoup_ssa"
_LOCAL = "this process"
_HOOKS = {hook.removeprefix("ssa_").removesuffix("s"): hook for hook in hookspecs.__all__}


class Entry(NamedTuple):
    """One thing on offer. ``kind`` is its hook's name in the singular, such as ``"tracker"``."""

    kind: str
    name: str
    plugin: str
    value: Any


def _did_you_mean(name: str, names: Iterable[str]) -> str:
    folded = {known.casefold(): known for known in names}
    wanted = str(name).casefold()
    nearest = difflib.get_close_matches(wanted, folded, 1) or [each for each in folded if wanted in each]
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


class Registry:
    """Everything that a set of plugins offers.

    A plugin that fails to load is left out with a warning, and its error is kept in ``failures``.
    A name that two plugins claim raises :class:`PluginError` when it is asked for, so that a clash
    stops only the work that it concerns.
    """

    def __init__(self, plugins: Iterable[EntryPoint] | None = None) -> None:
        #: Why each plugin that failed to load did so, by its name.
        self.failures: dict[str, str] = {}
        self._entries: dict[tuple[str, str], list[Entry]] = {}
        self._manager = pluggy.PluginManager(_GROUP)
        self._manager.add_hookspecs(hookspecs)
        found = entry_points(group=_GROUP) if plugins is None else plugins
        for point in sorted(found, key=lambda point: (point.name, point.value)):
            name = point.name if not self._manager.has_plugin(point.name) else f"{point.name} ({point.value})"
            try:
                self.add_plugin(point.load(), name)
            except (Exception, SystemExit) as error:
                self.failures[name] = f"{type(error).__name__}: {error}"
                message = f"Plugin {name!r} failed to load and is left out. {self.failures[name]}"
                warnings.warn(message, PluginWarning, stacklevel=2)
        self._installed = {entry.plugin for entry in self.entries()}

    def add_plugin(self, plugin: object, name: str) -> None:
        """Take everything that a plugin offers, or nothing if any of its hooks fails."""
        if self._manager.has_plugin(name) or self._manager.is_registered(plugin):
            raise PluginError(f"Plugin {name!r} is already registered")
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()
            offered = [entry for kind in _HOOKS for entry in self._offers(plugin, name, kind)]
        except BaseException:
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            raise
        for entry in offered:
            self._entries.setdefault((entry.kind, entry.name), []).append(entry)

    def add(self, kind: str, name: str, value: Any) -> None:
        """Offer one object that belongs to no plugin. Doing so again under its name replaces it."""
        self.entries(kind)
        if not isinstance(name, str) or not name:
            raise PluginError(f"A {kind} needs a name in text, not {name!r}")
        if owners := [each.plugin for each in self._entries.get((kind, name), []) if each.plugin != _LOCAL]:
            raise PluginError(f"Plugin {owners[0]!r} already claims the {kind} {name!r}: choose another name")
        self._entries[kind, name] = [Entry(kind, name, _LOCAL, value)]

    def _added(self) -> list[Entry]:
        """What has no entry point, and so must be sent to any other process that is to know it."""
        return [entry for entry in self.entries() if entry.plugin not in self._installed]

    def _offers(self, plugin: object, name: str, kind: str) -> list[Entry]:
        others = [other for other in self._manager.get_plugins() if other is not plugin]
        results = self._manager.subset_hook_caller(_HOOKS[kind], others)()
        if not all(isinstance(r, Mapping) and all(isinstance(key, str) for key in r) for r in results):
            raise PluginError(f"{_HOOKS[kind]} must return a dict from names to objects")
        return [Entry(kind, key, name, value) for result in results for key, value in result.items()]

    def entries(self, kind: str | None = None) -> list[Entry]:
        """Everything on offer, or everything of one kind, in order of kind and name."""
        if kind is not None and kind not in _HOOKS:
            raise InputError(
                f"There is no kind {kind!r}.{_did_you_mean(kind, _HOOKS)} The kinds are: {', '.join(_HOOKS)}"
            )
        return [
            entry for key in sorted(self._entries) if kind in (None, key[0]) for entry in self._entries[key]
        ]

    def get(self, kind: str, name: str) -> Any:
        """The object of a kind that goes by a name."""
        claims = self._entries.get((kind, name), [])
        if len(claims) > 1:
            plugins = " and ".join(repr(claim.plugin) for claim in claims)
            raise PluginError(f"Plugins {plugins} both claim the {kind} {name!r}: rename or uninstall one")
        if not claims:
            raise self._unknown(kind, name, [entry.name for entry in self.entries(kind)])
        return claims[0].value

    def build(self, kind: str, text: str) -> Any:
        """An instance of a registered class, from ``NAME`` or ``NAME:setting=value,setting=value``.

        Each value is read as the type that its property declares: a number, true or false, text, a
        ``timedelta`` in seconds, an ISO 8601 time, or none. Nothing is evaluated.
        """
        name, _, settings = map(str.strip, text.partition(":"))
        if not isinstance(cls := self.get(kind, name), type):
            raise InputError(f"The {kind} {name!r} is not a class, so it cannot be made from settings.")
        return build(name, cls, settings)

    def _unknown(self, kind: str, name: str, names: list[str]) -> InputError:
        """The error for a name that is not among those of its kind."""
        if others := [other for other, known in self._entries if known == name]:
            guess = f" That is a {others[0]}."
        else:
            guess = _did_you_mean(name, names)
        failed = f" These plugins failed to load: {', '.join(self.failures)}." if self.failures else ""
        return InputError(f"There is no {kind} {name!r}.{guess} Choose from: {', '.join(names)}.{failed}")

    def __str__(self) -> str:
        lines = []
        for kind in _HOOKS:
            if entries := self.entries(kind):
                lines.append(f"{kind.capitalize()}s")
                width = max(len(f"{entry.name} ({entry.plugin})") for entry in entries)
                lines += [f"  {f'{e.name} ({e.plugin})':{width}}  {self._describe(e)}" for e in entries]
        if self.failures:
            lines += [
                "Plugins that failed to load",
                *(f"  {name}: {why}" for name, why in self.failures.items()),
            ]
        return "\n".join(lines)

    def _describe(self, entry: Entry) -> str:
        try:
            self.get(entry.kind, entry.name)
        except PluginError as clash:
            return str(clash)
        described = entry.kind in ("scenario", "measurement")
        text = getattr(entry.value, "description", "") if described else entry.value.__doc__
        return (text or "").strip().partition("\n")[0].replace("``", "")


_default: Registry | None = None


def default_registry() -> Registry:
    """The registry of every installed plugin, loaded on first use."""
    global _default
    if _default is None:
        _default = Registry()
    return _default


def register(value: _Value, name: str | None = None) -> _Value:
    """Offer, in this process, anything that a plugin's hooks could.

    The name defaults to the object's own. It returns the object, so it also serves as a decorator.
    Registering a name again replaces the object, as re-running a notebook's cell should.
    """
    from stonesoup.metricgenerator import MetricGenerator

    from .io import MeasurementKind, ObservationReader
    from .models import Force
    from .studies import Scenario

    offered: Any = value
    if isinstance(offered, MeasurementKind):
        name = name or "-".join(offered.columns)
    name = name or getattr(value, "__name__", type(value).__name__)
    if isinstance(offered, type) and issubclass(offered, Scenario):
        offered = offered()
    if isinstance(offered, Scenario):
        kind = "scenario"
    elif isinstance(offered, MeasurementKind):
        kind = "measurement"
    elif isinstance(offered, type):
        bases = {"reader": ObservationReader, "metric": MetricGenerator, "force": Force}
        kind = next((kind for kind, base in bases.items() if issubclass(offered, base)), "component")
    elif callable(offered):
        kind = "tracker"
    else:
        raise PluginError(
            f"Register a class, a recipe or a scenario, not an instance of {type(value).__name__}"
        )
    default_registry().add(kind, str(name), offered)
    return value
