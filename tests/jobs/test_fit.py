"""The ``fit`` job, on files whose true objects are known."""

import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import stonesoup_ssa
from stonesoup_ssa import InputError, cli
from stonesoup_ssa.astro import ARCSEC, DAY, POSITION, to_seconds
from stonesoup_ssa.io import Observations, read_observations, read_sites, write_observations_csv, write_sites
from stonesoup_ssa.models import Site

NIGHTS = (DAY * np.arange(3)[:, None, None] + 7200 * np.arange(2)[:, None] + 20 * np.arange(6)).ravel()


def write(folder, table, labels):
    write_sites(folder / "sites.csv", [Site("here", 10.0, 20.0, angle_sigma_arcsec=1)])
    write_observations_csv(folder / "lines.csv", table)
    lines = zip((folder / "lines.csv").read_text().splitlines(), ["object", *labels], strict=True)
    (folder / "lines.csv").write_text("".join(f"{line},{label}\n" for line, label in lines))
    return {"files": folder / "lines.csv", "sites": folder / "sites.csv"}


def test_fits_each_object_and_accounts_for_every_other_line(sky, tmp_path):
    orbits = {"5": sky.overhead(4.2164e7, 0.05), "Sat B": sky.overhead(4.23e7, 0.15, 0.3)}
    parts = [sky.observe(orbit, NIGHTS + 3 * index) for index, orbit in enumerate(orbits.values())]
    table = Observations.concatenate([*parts, sky.observe(sky.overhead(4.2e7, 0.1, -0.3), [2.1 * DAY])])
    labels = ["00005"] * 36 + ["Sat B"] * 36 + ["7"]
    labels[0], labels[50] = "Sat B", "UNKNOWN"
    table.values[20, 1] += 40 * ARCSEC
    files = write(tmp_path, table, labels)
    result = stonesoup_ssa.fit(**files, out=tmp_path / "out", transition_model=sky.dynamics)

    assert list(np.flatnonzero(result.labels == "")) == [0, 20, 50, 72]
    assert list(result.states) == list(orbits)
    for name, state in result.states.items():
        truth = sky.state(orbits[name], to_seconds(state.timestamp) - sky.start).state_vector
        assert np.linalg.norm((state.state_vector - truth)[POSITION]) < 3e3
    with (tmp_path / "out/associations.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [rows[0][key] for key in ("track", "stated_object")] == ["", "Sat B"]
    assert rows[0]["reason"] == rows[20]["reason"] == "does not fit the object's orbit"
    assert float(rows[20]["miss_deg"]) * 3600 == pytest.approx(40, abs=5)
    assert float(rows[20]["miss_sigmas"]) == pytest.approx(40, abs=5)
    assert (rows[50]["reason"], rows[1]["reason"], rows[1]["miss_deg"]) == ("no object is stated", "", "")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["counts"]["misfitting"], summary["counts"]["without_object"]) == (2, 1)
    assert list(summary["objects_without_orbit"]) == ["7"]
    assert "2 do not fit their stated object" in str(result)
    assert "7 has no orbit: too few lines" in str(result)
    waiting = read_observations([tmp_path / "out/unlinked.tdm"], read_sites(files["sites"]))
    assert "7" in waiting.objects

    # With that result as its catalogue, one line is enough, and a lone wrong one is found.
    later = [sky.observe(orbits["5"], [time]) for time in (3 * DAY, 3 * DAY + 60)]
    files = write(tmp_path, Observations.concatenate(later), ["5", "sat b"])
    again = stonesoup_ssa.fit(**files, catalogue=tmp_path / "out/tracks.csv", transition_model=sky.dynamics)
    assert list(again.labels) == ["5", ""]
    assert again.reasons[1].startswith("does not fit the object's catalogue entry")
    assert again.misses[1, 1] > 0.1
    assert list(again.carried) == ["Sat B"]


def test_track_ignores_the_stated_objects(sky, tmp_path):
    files = write(tmp_path, sky.observe(sky.overhead(4.2164e7, 0.05), NIGHTS[:6]), ["5"] * 6)
    result = stonesoup_ssa.track(**files, transition_model=sky.dynamics)
    assert not result.states
    assert list(result.unlinked.objects) == [""] * 6


def test_a_file_that_states_no_object_is_refused(sky, tmp_path):
    files = write(tmp_path, sky.observe(sky.overhead(4.2164e7, 0.05), NIGHTS), [""] * 36)
    with pytest.raises(InputError, match="no line states its object"):
        stonesoup_ssa.fit(**files, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("count", [0, 1, 36])
def test_the_command(sky, tmp_path, count):
    table = sky.observe(sky.overhead(4.2164e7, 0.05), NIGHTS).take(slice(count))
    files = write(tmp_path, table, ["5"] * count)
    words = ["fit", files["files"], "--sites", files["sites"], "--out", tmp_path / "out", "--quiet"]
    done = CliRunner().invoke(cli._app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0
    assert f"{count * (count > 1)} of {count} observations are fitted" in done.output
    assert len((tmp_path / "out/tracks.csv").read_text().splitlines()) == 1 + (count > 1)
