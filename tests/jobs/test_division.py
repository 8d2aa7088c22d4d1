"""``track`` gives the same result however its pieces are run, and goes on from those that are finished."""

import os
import shutil

import pytest

import stonesoup_ssa
from stonesoup_ssa import InputError, _division
from stonesoup_ssa._pipeline import _orbits
from stonesoup_ssa._processes import local_processes
from stonesoup_ssa.correlation._association import _associator

RESULTS = "associations.csv", "tracks.csv", "events.csv", "tracks.tle", "calibrated_sites.csv"


def run(folder, out, **options):
    files = {"sites": folder / "sites.csv", "catalogue": folder / "catalogue.tle"}
    return stonesoup_ssa.track(folder / "radar.csv", **files, out=out, **options)


def same(first, second):
    return all((first / name).read_bytes() == (second / name).read_bytes() for name in RESULTS)


@pytest.fixture
def _small_pieces(monkeypatch):
    monkeypatch.setattr(_associator, "_FOLLOWED", 10)
    monkeypatch.setattr(_orbits, "_FITTED_TRACKLETS", 25)
    monkeypatch.setattr(_orbits, "_ASSESSED_ARCS", 4)


@pytest.mark.usefixtures("_small_pieces")
def test_two_processes_write_the_files_of_one_and_name_the_objects_as_the_tracker_alone_does(
    survey, tmp_path
):
    one = run(survey[0], tmp_path / "one", workers=1)
    run(survey[0], tmp_path / "two", workers=2)
    assert same(tmp_path / "one", tmp_path / "two")
    whole = run(survey[0], None, tracker=stonesoup_ssa.default_registry().get("tracker", "mht"))
    assert list(whole.labels) == list(one.labels)
    assert {name: round(own[0], 2) for name, own in whole.identities.items()} == {
        name: round(own[0], 2) for name, own in one.identities.items()
    }


def test_an_interrupted_run_resumes_and_no_other_does(survey, tmp_path, monkeypatch):
    folder, out, done, recorded = tmp_path / "in", tmp_path / "runs" / "out", [], _division.recorded
    shutil.copytree(survey[0], folder)

    def until(stop, out=out, **options):
        def watched(function, arguments):
            if function.__name__ == stop:
                raise KeyboardInterrupt
            done.append(function.__name__)
            return recorded(function, arguments)

        done.clear()
        monkeypatch.setattr(_division, "recorded", watched)
        if stop is None:
            return run(folder, out, **options)
        with pytest.raises(KeyboardInterrupt):
            run(folder, out, **options)

    until("_advanced")
    (kept,), first = out.parent.iterdir(), done.copy()
    assert "follow" in first
    assert not out.exists()
    until("_advanced")
    assert not done
    until("follow", catalogue_error_scale=2)
    assert done
    text = (folder / "radar.csv").read_text()
    (folder / "radar.csv").write_text(text[: text.rindex("\n", 0, -1) + 1])
    until("follow")
    assert done
    (folder / "radar.csv").write_text(text)
    if hasattr(os, "getuid"):
        kept.chmod(0o777)
        with pytest.warns(stonesoup_ssa.InputWarning, match="could not resume"):
            until("follow")
        assert done
        kept.chmod(0o700)
    broken = next(kept.glob("*-follow-*"))
    broken.write_bytes(broken.read_bytes()[:-9])
    until(None)
    assert [name for name in done if name in first] == ["follow"]
    assert list(out.parent.iterdir()) == [out]
    until(None, tmp_path / "whole")
    assert same(out, tmp_path / "whole")


def test_a_lost_process_and_a_wrong_count_are_explained(survey):
    with local_processes(2) as pool, pytest.raises(InputError, match="worker process was ended"):
        pool.outcome(pool.submit(os._exit, (1,)))
    with pytest.raises(InputError, match="workers must be a positive whole number"):
        run(survey[0], None, workers=0)
