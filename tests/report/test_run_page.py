import json
import pickle
import re

import numpy as np
import plotly.graph_objects as go
import pytest
from scipy import stats
from stonesoup.types.array import StateVectors
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState, ParticleState, State
from stonesoup.types.track import Track

from stonesoup_ssa.report import RunSample, write_run_report


def plotted(path, title):
    """The traces of the figure whose caption starts with a title."""
    text = path.read_text("utf-8")
    blocks = json.loads(re.search('id="blocks">(.*?)</script>', text)[1])
    return blocks[int(re.search(rf'data-block="(\d+)"><figcaption>{title}', text)[1])]["choices"][0][1][
        "data"
    ]


def test_a_page_draws_and_keeps_names_as_text(tmp_path, make, visit, hostile):
    names = ["plain", *hostile]
    example = RunSample.from_run(*make.flat_run(names), (0, 2))
    extra = go.Figure(go.Scatter(y=[1, 2], name=hostile[1]), {"title": "Mine", "showlegend": True})
    write_run_report(tmp_path / "r.html", *make.study(names, hostile), example, [extra])
    page = visit(tmp_path / "r.html")
    assert not page.locator("img, main a").count()
    assert set(hostile) <= set(page.locator("figcaption").all_inner_texts())
    assert page.locator(".plot").first.locator(".legendtext").all_text_contents() == names
    assert page.locator(".plot").nth(2).locator(".legendtext, .gtitle").count() == 2
    assert page.locator("tr.marked td:nth-child(2)").all_inner_texts() == [names[-1]] * 4
    lines = page.evaluate(
        "[...document.querySelectorAll('.plot')].flatMap(plot => plot.data)"
        ".filter(trace => trace.name?.includes('href')).map(trace => trace.line.color)"
    )
    assert len(lines) == 4
    assert len(set(lines)) == 1
    errors = page.locator("figure:has(select) .plot").first
    before = errors.evaluate("plot => plot.data[1].y")
    page.locator("select").first.select_option(index=1)
    assert errors.evaluate("plot => plot.data[1].y") != before


@pytest.mark.parametrize(("runs", "defined", "verdict"), [(20, 20, True), (19, 19, False), (50, 19, False)])
def test_a_verdict_needs_twenty_runs(runs, defined, verdict, tmp_path, make):
    summary, series = make.study(["a", "b"], runs=runs, times=2)
    summary["differences"]["b"]["a"]["ospa"]["runs"] = defined
    write_run_report(tmp_path / "r.html", summary, series, RunSample.from_run([], [], {"a": []}, (0, 2)))
    blocks = re.search('id="blocks">(.*?)</script>', (tmp_path / "r.html").read_text("utf-8"))[1]
    assert ('"higher"' in blocks, '"too few runs"' in blocks) == (verdict, not verdict)


def test_bands_are_student_intervals(tmp_path, make):
    summary, series = make.study(["a"], runs=6, times=5)
    values = series["ospa"]["a"][1]
    values[:3, 1] = np.nan
    write_run_report(tmp_path / "r.html", summary, series, RunSample.from_run([], [], {"a": []}, (0, 2)))
    low, high = stats.ttest_1samp(values, 0, nan_policy="omit").confidence_interval()
    assert plotted(tmp_path / "r.html", "ospa")[0]["y"] == pytest.approx([*low, *high[::-1]], rel=1e-3)


def test_orbital_errors_are_radial_along_and_across(tmp_path, make):
    time = make.flat_run([], 0)[1][0][0]
    true = np.array([0, -7500, 7e6, 0, 0, 0])
    estimate = GaussianState(true + np.array([-20, 0, 10, 0, 30, 0]), np.diag([400, 1, 100, 1, 900, 1]), time)
    truths = [GroundTruthPath([GroundTruthState(true, time)])]
    example = RunSample.from_run(truths, [], {"a": [Track([estimate])]}, (0, 2, 4))
    write_run_report(tmp_path / "r.html", *make.study(["a"]), example)
    traces = plotted(tmp_path / "r.html", "Errors for")
    assert [trace["y"] for trace in traces[::3]] == [[30, -30], [60, -60], [90, -90]]
    assert [trace["y"] for trace in traces[1::3]] == [[10], [20], [30]]


def test_a_consistent_filters_innovations_fill_their_bounds_across_the_wrap(tmp_path, make):
    example = RunSample.from_run(*make.flat_run(["a"], 10, 30), (0, 2))
    write_run_report(tmp_path / "r.html", *make.study(["a"]), example)
    traces = plotted(tmp_path / "r.html", "Innovations in")
    for bounds, inside, outside in traces[:3], traces[3:]:
        assert len(outside["y"]) <= 4
        assert 0.7 < 3 * np.std(inside["y"]) / np.median(np.abs(bounds["y"])) < 1.2


@pytest.mark.parametrize("case", ["no truths", "no tracks", "plain", "particles", "diverged"])
def test_runs_that_lack_something(tmp_path, make, visit, case):
    truths, scans, tracks = make.flat_run(["a"], 1, 5)
    states, spread = tracks["a"][0].states, np.random.default_rng(0).normal(size=(4, 20))
    tracks["a"] = {
        "no truths": tracks["a"],
        "no tracks": [],
        "diverged": [Track([*states[:-1], GaussianState([np.nan] * 4, -np.eye(4), states[-1].timestamp)])],
        "plain": [Track([State(each.state_vector, each.timestamp) for each in states])],
        "particles": [
            Track(
                [
                    ParticleState(
                        StateVectors(each.mean + spread), weight=np.full(20, 0.05), timestamp=each.timestamp
                    )
                    for each in states
                ]
            )
        ],
    }[case]
    example = RunSample.from_run([] if case == "no truths" else truths, scans, tracks, (0, 2))
    write_run_report(tmp_path / "r.html", *make.study(["a"], runs=1), example)
    assert ("Errors for" in visit(tmp_path / "r.html").inner_text("main")) == (not case.startswith("no "))


def test_a_runaway_estimate_does_not_set_the_scale(tmp_path, make):
    truths, scans, tracks = make.flat_run(["a"], 1)
    tracks["a"][0].append(State([1e9, 0, 0, 0], scans[-1][0]))
    write_run_report(
        tmp_path / "r.html", *make.study(["a"]), RunSample.from_run(truths, scans, tracks, (0, 2))
    )
    assert max(filter(None, plotted(tmp_path / "r.html", "Plan")[1]["x"])) < 0
    assert "far from every true path drawn: 1." in (tmp_path / "r.html").read_text("utf-8")


def test_the_bytes_depend_on_neither_order_nor_random_ids(tmp_path, make):
    for name, step in ("a", 1), ("b", -1):
        truths, scans, tracks = make.flat_run(["a"])
        example = RunSample.from_run(truths[::step], scans, {"a": tracks["a"][::step]}, (0, 2))
        write_run_report(tmp_path / name, *make.study(["a"]), pickle.loads(pickle.dumps(example)))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_large_study_is_thinned(tmp_path, make):
    names = list("abcdefghij")
    example = RunSample.from_run(*make.flat_run(names, 1000, 3), (0, 2))
    write_run_report(tmp_path / "r.html", *make.study(names, list("vwxyz"), 500, 500), example)
    assert (tmp_path / "r.html").stat().st_size < 20e6
    assert "of 10,000 tracks" in (tmp_path / "r.html").read_text("utf-8")


def test_an_infinite_mean_is_not_shown_as_undefined(tmp_path, make, visit):
    summary, series = make.study(["a"])
    summary["trackers"]["a"] = {"ospa": {"mean": None, "ci95": None, "runs": 3, "infinite": True}}
    write_run_report(tmp_path / "r.html", summary, series, RunSample.from_run([], [], {"a": []}, (0, 2)))
    assert visit(tmp_path / "r.html").locator("td.number").first.inner_text() == "infinite"
