from datetime import timedelta
from importlib.metadata import EntryPoint

import pytest
from stonesoup.base import Base, Property

from stonesoup_ssa import InputError, PluginError, PluginWarning, default_registry, hookimpl
from stonesoup_ssa.registry import Registry

HEADER = "from stonesoup_ssa import hookimpl\n"
GOOD = "@hookimpl\ndef ssa_components(): return {'Half': int}\n"
BROKEN = {
    "imports": "import a_module_that_is_absent",
    "syntax": "def (",
    "exits": "raise SystemExit(3)",
    "raises": GOOD + "@hookimpl\ndef ssa_trackers(): raise KeyError('no')",
    "lists": GOOD + "@hookimpl\ndef ssa_trackers(): return [len]",
    "keys": GOOD + "@hookimpl\ndef ssa_trackers(): return {len: 'len'}",
    "misspells": GOOD + "@hookimpl\ndef ssa_tracker(): return {}",
    "arguments": GOOD + "@hookimpl\ndef ssa_trackers(problem): return {}",
}


def offering(**trackers):
    return type("Plugin", (), {"ssa_trackers": hookimpl(lambda self: trackers)})()


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_plugin_is_named_and_the_rest_go_on(fault, tmp_path, monkeypatch):
    (tmp_path / f"plugin_that_{fault}.py").write_text(HEADER + BROKEN[fault])
    monkeypatch.syspath_prepend(tmp_path)
    points = [EntryPoint("bad", f"plugin_that_{fault}", ""), EntryPoint("cut", "ssa_cut", "")]
    with pytest.warns(PluginWarning, match="'bad' failed to load"):
        registry = Registry(points)
    assert list(registry.failures) == ["bad"]
    assert [entry.name for entry in registry.entries()] == ["CUTPredictor", "CUTUpdater"]
    assert f"bad: {registry.failures['bad']}" in str(registry)
    with pytest.raises(InputError, match="failed to load: bad"):
        registry.get("component", "Half")


def test_an_installed_package_is_discovered(tmp_path, monkeypatch):
    (tmp_path / "outside_plugin.py").write_text(HEADER + GOOD)
    (info := tmp_path / "outside-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: outside\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[stonesoup_ssa]\noutside = outside_plugin\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert ("component", "Half", "outside", int) in Registry().entries()


def test_a_clash_names_both_and_spares_other_names():
    registry = Registry([])
    registry.add_plugin(offering(same=min, other=abs), "first")
    registry.add_plugin(offering(same=max), "second")
    with pytest.raises(PluginError, match="'first' and 'second' both claim the tracker 'same'"):
        registry.get("tracker", "same")
    assert registry.get("tracker", "other") is abs
    assert "both claim" in str(registry)


def test_a_plugin_name_is_taken_once():
    registry = Registry([])
    registry.add_plugin(offering(one=min), "first")
    with pytest.raises(PluginError, match="already registered"):
        registry.add_plugin(offering(two=max), "first")
    assert [entry.name for entry in registry.entries()] == ["one"]


@pytest.mark.parametrize(
    ("kind", "name", "advice"),
    [
        ("tracker", "gn", "Did you mean 'gnn'"),
        ("tracker", "GNN", "Did you mean 'gnn'"),
        ("component", "CUTUpdator", "Did you mean 'CUTUpdater'"),
        ("trackers", "gnn", "The kinds are: component, "),
    ],
)
def test_a_misspelt_name_gets_a_suggestion(kind, name, advice):
    with pytest.raises(InputError, match=advice):
        default_registry().get(kind, name)


def test_the_built_in_plugins_load():
    registry = default_registry()
    assert not registry.failures
    assert {entry.plugin for entry in registry.entries()} >= {"core", "ssa_cut", "ssa_gnn"}


class Dials(Base):
    count: int = Property(default=1)
    gain: float | None = Property(default=1.0)
    on: bool = Property(default=True)
    label: str = Property(default="")
    wait: timedelta = Property(default=None)
    parts: list[float] = Property(default=None)


@pytest.fixture
def dials():
    registry = Registry([])
    registry.add("component", "dials", Dials)
    return lambda text: registry.build("component", text)


def test_settings_are_read_as_their_declared_types(dials):
    made = dials("dials:count=3, gain=None,on=False,label=1+1:2,wait=90")
    assert [made.count, made.gain, made.on, made.label] == [3, None, False, "1+1:2"]
    assert made.wait == timedelta(seconds=90)
    assert dials("dials").gain == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dial", "Did you mean 'dials'"),
        ("dials:gian=2", "does not exist. Its settings are: count, gain, on, label, wait"),
        ("dials:gain", "as setting=value"),
        ("dials:gain=1,gain=2", "once"),
        ("dials:gain=1+1", "none or a number"),
        ("dials:gain=nan", "none or a number"),
        ("dials:count=1.5", "a whole number"),
        ("dials:wait=inf", "a number of seconds"),
        ("dials:parts=1", "only from Python"),
    ],
)
def test_a_bad_setting_is_explained(dials, text, cause):
    with pytest.raises(InputError, match=cause):
        dials(text)
