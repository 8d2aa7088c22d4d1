import os
import shutil
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Clutter, TrueDetection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from stonesoup_ssa.astro import ARCSEC, from_keplerian, to_seconds
from stonesoup_ssa.io import Observations
from stonesoup_ssa.models import Site

START = datetime(2023, 3, 1)
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="session")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium is on PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=found, args=FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Open a file and wait until it has drawn. Any error or request fails the test."""
    context, problems = browser.new_context(offline=True), []

    def open_file(path):
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda request: request.url != path.as_uri() and problems.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        for plot in page.locator(".plot").all():
            assert plot.locator(".point, .js-line").count(), "a plot is blank"
        return page

    yield open_file
    context.close()
    assert not problems


@pytest.fixture
def hostile():
    """Names that would run, link or format if taken as markup."""
    return ["</script><img src=x onerror=alert(1)>", "<a href='x'>a</a>&amp;<b>%{x}$y$<!--"]


def tracked(count, objects, site="here", prefix=""):
    """A result of `track`, of every kind of observation, whose residuals have the stated noise."""
    random = np.random.default_rng(1)
    kind = random.integers(4, size=count)
    angles = random.uniform([0, 0.2], [6.28, 1.4], (count, 2))
    optical = np.hstack([angles, np.full((count, 2), np.nan)])
    radar = np.column_stack([np.full(count, 1e6), angles, np.where(kind == 3, 0, np.nan)])
    values = np.where(kind[:, None] < 2, optical, radar)
    sigmas = np.where(kind[:, None] < 2, 2 * ARCSEC, [30, 50 * ARCSEC, 50 * ARCSEC, 1]) + 0 * values
    seconds, zeros = to_seconds(START) + random.uniform(0, 86400, count), np.zeros(count, dtype=int)
    sites = (Site(site, 30.0, 20.0),)
    table = Observations(
        ("f",), sites, zeros, np.arange(count), zeros, seconds, kind, values, sigmas, 0.0 * zeros
    )
    names = [f"{prefix}{index + 1}" if index % 5 else f"new-{index + 1}" for index in range(objects)]
    labels = np.array([*names, ""], dtype=object)[np.arange(count) % (objects + 1)]
    residuals = np.where(labels[:, None] != "", sigmas * random.standard_normal((count, 4)), np.nan)
    elements = random.uniform([8e6, 0, 0, 0, 0, 0], [42e6, 0.1, 1.8, 6, 6, 6], (objects, 6))
    states = {
        name: GaussianState(mean, np.diag(10 ** random.uniform(2, 7, 6)), timestamp=START)
        for name, mean in zip(names, from_keplerian(elements), strict=True)
    }
    summary = {"counts": {"observations": count, "tracks": objects}, "settings": {"files": [site], site: 1}}
    return SimpleNamespace(
        arguments=(summary, table, labels, residuals, states), elements=elements, labels=labels, table=table
    )


def flat_run(names, objects=3, steps=15):
    """Truths, scans and tracks in a plane, from stock components alone."""
    random = np.random.default_rng(2)
    model = CartesianToBearingRange(4, (0, 2), np.diag([1e-5, 25.0]))
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(0.05)] * 2))
    scans = [(START + timedelta(seconds=5 * step), set()) for step in range(steps)]
    truths, tracks = [], {name: [] for name in names}
    for _ in range(objects):
        vector = random.uniform([-2000, -9, -500, -9], [-1000, 9, 500, 9])
        truth, track = GroundTruthPath(), Track()
        state = GaussianState(vector + 1, np.diag([100.0, 4] * 2), timestamp=START)
        for time, scan in scans:
            truth.append(GroundTruthState(vector, timestamp=time))
            seen = model.function(truth.state, noise=random.normal(0, [1e-5**0.5, 5])[:, None])
            scan.add(detection := TrueDetection(seen, truth, timestamp=time, measurement_model=model))
            false = model.function(GroundTruthState(random.uniform(-2000, 2000, 4)))
            scan.add(Clutter(false, timestamp=time, measurement_model=model))
            state = ExtendedKalmanUpdater(model).update(
                SingleHypothesis(predictor.predict(state, time), detection)
            )
            track.append(state)
            vector = vector + 5 * np.array([vector[1], 0, vector[3], 0])
        truths.append(truth)
        for each in tracks.values():
            each.append(Track(track.states))
    return truths, scans, tracks


def study(names, metrics=("ospa",), runs=20, times=30):
    """A summary and series in which only the last tracker differs clearly from the others."""
    random = np.random.default_rng(3)
    summary = {
        "scenario": names[0],
        "description": names[-1],
        "counts": {"runs": runs},
        "trackers": {
            name: {metric: {"mean": 2.0, "ci95": [1.5, 2.5]} for metric in metrics} for name in names
        },
        "differences": {
            name: {
                other: {m: {"mean": 1.0, "ci95": [0.5 if name == names[-1] else -0.5, 2.0]} for m in metrics}
                for other in names[:place]
            }
            for place, name in enumerate(names)
        },
    }
    series = {
        metric: {
            name: (60.0 * np.arange(times), random.normal(5 + at, 1, (runs, times)))
            for at, name in enumerate(names)
        }
        for metric in metrics
    }
    return summary, series


@pytest.fixture
def make():
    return SimpleNamespace(tracked=tracked, flat_run=flat_run, study=study)
