import json
from datetime import datetime

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, AltAz, EarthLocation
from astropy.time import Time

from stonesoup_ssa.astro import DAY, EARTH_RADIUS, format_utc, from_keplerian, kepler_jacobian
from stonesoup_ssa.models import ForceParameters, KeplerTransitionModel
from stonesoup_ssa.od import Event
from stonesoup_ssa.report import write_track_report


def test_track_writes_a_page_that_draws(survey, visit):
    folder, _ = survey
    page = visit(folder / "result" / "report.html")
    assert page.locator(".plot").count() >= 7
    bars = page.evaluate("document.querySelector('.plot').data.map(trace => trace.y)")
    counts = json.loads((folder / "result" / "summary.json").read_text())["counts"]
    assert [np.sum(bars[:2]), np.sum(bars[2])] == [counts["assigned"], counts["unassigned"]]


def test_the_table_sorts_filters_and_keeps_names_as_text(tmp_path, make, visit, hostile):
    result = make.tracked(300, 60, site=hostile[0], prefix=hostile[1])
    write_track_report(tmp_path / "r.html", *result.arguments)
    page = visit(tmp_path / "r.html")
    assert not page.locator("img, main a").count()
    assert hostile[0] in page.locator("dl").inner_text()
    perigees = np.sort(result.elements[:, 0] * (1 - result.elements[:, 1]) - EARTH_RADIUS) / 1e3
    for expected in perigees, perigees[::-1]:
        page.get_by_role("button", name="Perigee").click()
        cells = page.locator("td:nth-child(5)").all_inner_texts()
        assert [float(cell.replace(",", "")) for cell in cells] == pytest.approx(expected[:25], abs=0.5)
    page.get_by_role("button", name="Next").click()
    assert page.locator(".controls span").inner_text().startswith("26")
    page.get_by_role("searchbox").fill(f"{hostile[1]}42")
    assert page.locator("td:first-child").all_inner_texts() == [f"{hostile[1]}42"]
    page.evaluate(
        "Plotly.Fx.hover(document.querySelectorAll('.plot')[2], [{curveNumber: 1, pointNumber: 0}])"
    )
    assert hostile[0] in page.locator(".hovertext").text_content()


def test_each_object_has_its_residuals_coefficients_and_prediction(tmp_path, make, visit):
    result = make.tracked(60, 3)
    residuals, states = result.arguments[3:]
    states["2"].state_vector = from_keplerian([7e6, 0.01, 1, 2, 3, 4])[:, None]
    states["2"].covar = np.diag([100, 1e-4] * 3)
    own = ForceParameters(0.02, 0.03, 0.005, np.diag([9e-6, 1e-4, 16e-6]))
    write_track_report(
        tmp_path / "r.html", *result.arguments, {"2": own}, KeplerTransitionModel(noise_density=0)
    )
    page = visit(tmp_path / "r.html")
    without, cells = (
        page.locator("tbody").last.locator("tr").nth(row).inner_text().split() for row in (0, 1)
    )
    assert (without[1:5], cells[:5]) == (["\N{EN DASH}"] * 4, ["2", "0.025", "0.005", "0.03", "0.01"])
    partials = kepler_jacobian(np.tile(np.ravel(states["2"].mean), (2, 1)), np.array([1, 3]) * DAY)[:, ::2]
    expected = np.sqrt((partials**2 @ states["2"].covar.diagonal()).sum(axis=1)) / 1e3
    assert [float(cell) for cell in cells[-2:]] == pytest.approx(expected, rel=0.01)
    figure = page.locator("figure", has_text="Residuals of")
    figure.locator("select").select_option("3")
    drawn = figure.locator(".plot").evaluate("plot => plot.data.filter(each => each.hoverinfo === undefined)")
    wanted = residuals[(result.labels == "3") & (result.table.kind >= 2), 0]
    assert sorted(y for each in drawn if each["yaxis"] == "y5" for y in each["y"]) == pytest.approx(
        sorted(wanted), rel=1e-3
    )


def test_the_sky_plot_agrees_with_astropy(tmp_path, make, visit):
    result = make.tracked(12, 0)
    table = result.table.take(result.table.kind == 0)
    table = table.take(np.argsort(table.seconds))
    write_track_report(tmp_path / "r.html", {"counts": {}}, table, np.full(len(table), ""), table.values, {})
    (trace,) = visit(tmp_path / "r.html").evaluate("document.querySelectorAll('.plot')[1].data")
    times = Time(format_utc(table.seconds))
    seen = GCRS(*table.values[:, :2].T * units.rad, obstime=times).transform_to(
        AltAz(obstime=times, location=EarthLocation(lat=30 * units.deg, lon=20 * units.deg))
    )
    assert trace["theta"] == pytest.approx(seen.az.deg, abs=0.01)
    assert trace["r"] == pytest.approx(seen.alt.deg, abs=0.01)


def test_nothing_observed(tmp_path, make, visit):
    write_track_report(tmp_path / "r.html", *make.tracked(0, 0).arguments)
    assert "No object was tracked" in visit(tmp_path / "r.html").inner_text("main")


def test_the_same_input_gives_the_same_bytes(tmp_path, make):
    for name in "ab":
        write_track_report(tmp_path / name, *make.tracked(50, 5).arguments)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_large_result_is_thinned(tmp_path, make):
    write_track_report(tmp_path / "r.html", *make.tracked(640_000, 20_000).arguments)
    text = (tmp_path / "r.html").read_text("utf-8")
    assert (tmp_path / "r.html").stat().st_size < 20e6
    assert "of 640,000 observations" in text
    assert "Range, 99.7% inside" in text


def test_the_page_opens_with_what_to_act_on(tmp_path, make, visit, hostile):
    result = make.tracked(60, 6)
    summary, *rest, states = result.arguments
    names, time = list(states), datetime(2024, 5, 1, 12)
    events = {name: [Event("break-up", time, time, time, parent=hostile[0])] for name in names[:3]}
    events[names[3]] = [Event("manoeuvre", time, time, time, (0.0, 0.25, 0.0), (0.1, 0.1, 0.1))]
    identities = {names[4]: (0.6, hostile[1]), names[5]: (0.999, None)}
    summary = {**summary, "sensors": [{"site": "hill", "message": "Its clock is 0.3 s fast."}]}
    write_track_report(tmp_path / "r.html", summary, *rest, states, events=events, identities=identities)
    page = visit(tmp_path / "r.html")
    assert page.locator("h2").first.inner_text() == "To act on"
    assert not page.locator("img, main a").count()
    text = page.locator("main").inner_text()
    assert "Site hill: Its clock is 0.3 s fast." in text
    assert f"{hostile[0]} broke up at about 2024-05-01 12:00 UTC, and 3 fragments" in text
    burns, doubts = (page.locator("table").nth(index).locator("td").all_inner_texts() for index in (0, 1))
    assert (burns[0], burns[5]) == (names[3], "0.25")
    assert doubts == [names[4], "0.6", hostile[1]]
    (periods, apogees), (_, perigees) = page.evaluate(
        "document.querySelector('.plot').data.map(t => [t.x, t.y])"
    )
    size, eccentricity = result.elements[:3, :2].T
    assert periods == pytest.approx(2 * np.pi * np.sqrt(size**3 / 3.986004418e14) / 60, rel=1e-3)
    assert np.subtract(apogees, perigees) == pytest.approx(2 * size * eccentricity / 1e3, abs=2)
