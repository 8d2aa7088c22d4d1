import csv
import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stonesoup_ssa
from stonesoup_ssa.io import read_catalogue

DATA = Path(__file__).resolve().parents[1] / "data"


def rows(path):
    with open(path, newline="") as file:
        return {row["track"]: row for row in csv.DictReader(file)}


@pytest.fixture
def night(survey, tmp_path):
    """Tracks the demo's telescope points that a function of (time, origin) picks."""
    header, *lines = (survey[0] / "telescope.csv").read_text().splitlines()
    origins = survey[1].origins[: len(lines)]

    def track(name, wanted, also=(), **settings):
        kept = [row for row, line in enumerate(lines) if wanted(line[:13], origins[row])]
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *(lines[row] for row in kept)]))
        files = [tmp_path / f"{name}.csv", *also]
        result = stonesoup_ssa.track(files, sites=survey[0] / "sites.csv", out=tmp_path / name, **settings)
        pairs = {
            (origin, label) for origin, label in zip(origins[kept], result.labels, strict=False) if label
        }
        assert len(dict(pairs)) == len(pairs)
        return result, dict(pairs)

    return track


def test_names_and_covariances_carry_over_and_no_name_is_used_twice(night, tmp_path):
    _, before = night("one", lambda time, origin: time < "2024-01-11T12" and origin < "90020")
    catalogue = tmp_path / "one" / "tracks.csv"
    earlier = rows(catalogue)
    # The object with the highest number is struck from the file, and another is not seen again.
    last, absent = (
        f"new-{len(before)}",
        before["90001"] if before["90001"] != f"new-{len(before)}" else before["90002"],
    )
    catalogue.write_text(
        "".join(line for line in catalogue.read_text().splitlines(True) if not line.startswith(last + ","))
    )
    result, after = night(
        "two",
        lambda time, origin: time > "2024-01-11T12" and before.get(origin) not in (last, absent),
        catalogue=catalogue,
    )
    assert {origin: after[origin] for origin in before if origin in after}.items() <= before.items()
    assert len(before.keys() & after.keys()) == len(before) - 2
    fresh = {after[origin] for origin in after.keys() - before.keys()}
    assert len(fresh) >= 4 and fresh.isdisjoint(before.values())
    later = rows(tmp_path / "two" / "tracks.csv")
    assert list(result.carried) == [absent]
    assert list(later[absent].values())[:29] == list(earlier[absent].values())[:29]


def test_the_earlier_covariance_is_used(night, tmp_path):
    _, names = night("one", lambda time, origin: time < "2024-01-11T12")
    result, again = night(
        "two", lambda time, origin: time == "2024-01-11T20", catalogue=tmp_path / "one" / "tracks.csv"
    )
    assert again.items() <= names.items() and len(again) > 20
    # One tracklet says nothing of range, so this can only come from the night before.
    assert max(np.sqrt(np.trace(state.covar[::2, ::2])) for state in result.states.values()) < 15e3


def test_unlinked_tracklets_find_their_partners_the_next_night(night, tmp_path):
    first, _ = night("one", lambda time, origin: time == "2024-01-11T05")
    assert not first.states and len(first.unlinked) > 80

    def two_passes(time, origin):
        return time in ("2024-01-11T20", "2024-01-11T23")

    assert not night("alone", two_passes)[1]
    assert len(night("two", two_passes, also=[tmp_path / "one" / "unlinked.tdm"])[1]) > 20


def test_what_a_run_writes_can_always_be_read_by_the_next(night, tmp_path):
    night("empty", lambda time, origin: False)
    folder = tmp_path / "empty"
    result, _ = night(
        "two", lambda time, origin: False, also=[folder / "unlinked.tdm"], catalogue=folder / "tracks.csv"
    )
    assert not len(result.observations)


def test_every_orbit_file_holds_the_same_objects(survey):
    states = survey[1].result.states
    for name in "tracks.csv", "tracks.oem":
        orbits = read_catalogue(survey[0] / "result" / name)
        assert [orbit.name for orbit in orbits] == list(states)
        for orbit in orbits:
            np.testing.assert_allclose(orbit.state.mean, states[orbit.name].mean, atol=1e-3)
            np.testing.assert_allclose(orbit.state.covar, states[orbit.name].covar, rtol=1e-6)
    for name in "tracks.tle", "tracks.omm":
        for each in read_catalogue(survey[0] / "result" / name):
            state = states[each.number]
            assert np.linalg.norm((each.state_at(state.timestamp).state_vector - state.mean)[::2]) < 3000


def test_a_stored_file_of_version_one_opens_and_a_later_one_is_refused(tmp_path):
    (orbit, *_) = read_catalogue(DATA / "tracks-version-1.csv")
    row = rows(DATA / "tracks-version-1.csv")[orbit.name]
    assert (orbit.state.mean[3], orbit.state.covar[1, 2]) == (float(row["vy_m_s"]), float(row["cov_y_vx"]))
    (tmp_path / "later.csv").write_text((DATA / "tracks-version-1.csv").read_text().replace(",1\n", ",3\n"))
    with pytest.raises(stonesoup_ssa.InputError, match="line 2: this is format version 3"):
        read_catalogue(tmp_path / "later.csv")


def test_repeats_order_and_gzip_change_nothing(survey, tmp_path):
    header, *lines = (survey[0] / "telescope.csv").read_text().splitlines()
    (tmp_path / "again").write_bytes(gzip.compress("\n".join([header, *lines[::-2]]).encode()))
    files = [tmp_path / "again", survey[0] / "radar.csv", survey[0] / "telescope.csv"]
    result = stonesoup_ssa.track(files, sites=survey[0] / "sites.csv", catalogue=survey[0] / "catalogue.tle")
    once, repeats = survey[1].result, len(lines[::-2])
    assert result.summary["counts"]["repeated"] == repeats
    assert list(result.labels[:repeats]) == list(once.labels[: len(lines)][::-2])
    for name, state in once.states.items():
        np.testing.assert_allclose(result.states[name].covar, state.covar, rtol=1e-4)


def test_broken_lines_stop_the_run_unless_they_are_to_be_skipped(survey, tmp_path):
    lines = (survey[0] / "radar.csv").read_text().splitlines()
    lines[3], lines[7] = "nonsense", lines[7].rpartition(",")[0] + ",nan"
    (tmp_path / "radar.csv").write_text("\n".join(lines))
    settings = {"sites": survey[0] / "sites.csv", "out": tmp_path / "out"}
    with pytest.raises(stonesoup_ssa.InputError, match="line 4"):
        stonesoup_ssa.track(tmp_path / "radar.csv", **settings)
    with pytest.warns(stonesoup_ssa.InputWarning, match="skipped"):
        result = stonesoup_ssa.track(tmp_path / "radar.csv", skip_broken_lines=True, **settings)
    listed = json.loads((tmp_path / "out" / "summary.json").read_text())["skipped_lines"]
    assert sorted(each["line"] for each in listed) == [4, 8]
    assert len(result.observations) == len(lines) - 3


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("late", [False, True])
def test_a_killed_run_leaves_a_whole_output(survey, tmp_path, late):
    out = shutil.copytree(survey[0] / "result", tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    code = f"""
import os, pathlib, signal
from stonesoup_ssa.io._output import output_folder
replace = pathlib.Path.replace
pathlib.Path.replace = lambda *paths: (replace(*paths), os.kill(os.getpid(), signal.SIGTERM))
with output_folder(pathlib.Path({str(out)!r})) as folder:
    for name in {list(before)}:
        (folder / name).write_text("new")
    {late} or os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -(
        signal.SIGTERM if late else signal.SIGKILL
    )
    after = {path.name: path.read_bytes() for path in out.iterdir()}
    assert after == (dict.fromkeys(before, b"new") if late else before)


def test_one_folder_serves_every_night_and_a_night_given_twice_warns(night, tmp_path, recwarn):
    night("all", lambda time, origin: time < "2024-01-11T12")
    folder = tmp_path / "all"
    earlier = {"also": [folder / "unlinked.tdm"], "catalogue": folder / "tracks.csv"}
    result, _ = night("all", lambda time, origin: time > "2024-01-11T12", **earlier)
    assert result.summary["counts"]["catalogue_tracks"] == 24
    assert not recwarn
    with pytest.warns(stonesoup_ssa.InputWarning, match="24 orbit.* already hold"):
        night("all", lambda time, origin: time > "2024-01-11T12", **earlier)


def test_a_name_that_looks_like_a_comment_is_carried(night, survey, tmp_path):
    text = (survey[0] / "result" / "tracks.csv").read_text()
    (tmp_path / "named.csv").write_text(text.replace("\n90001,", '\n"#1",'))
    night("one", lambda time, origin: False, catalogue=tmp_path / "named.csv")
    assert "#1" in [orbit.name for orbit in read_catalogue(tmp_path / "one" / "tracks.csv")]
