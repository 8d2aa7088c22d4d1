"""Draw the manual's pictures of `track` and `predict`. Each subcommand writes docs/_static/NAME.png.

python docs/figures/product.py pipeline
python docs/figures/product.py report RESULT
python docs/figures/product.py prediction --case LABEL RESULT CASE [DAY1_M DAY3_M] [--case ...]
python docs/figures/product.py manoeuvre RESULT CASE
python docs/figures/product.py gabbard RESULT

RESULT is a folder that `track` wrote, and for `prediction` also `predict`. CASE holds its inputs and truth.
"""

import argparse
import csv
import io
import shutil
import tempfile
from datetime import datetime
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch
from PIL import Image
from result import positions
from scipy.interpolate import make_interp_spline

import stonesoup_ssa
from stonesoup_ssa import astro
from stonesoup_ssa.io import read_observations, read_sites
from stonesoup_ssa.models import KnownOrbit
from stonesoup_ssa.od import propagate_orbits

BLUE, ORANGE, INK, GREY = "#0072b2", "#d55e00", "#1f2933", "#52606d"  # After Okabe and Ito.
PALE_BLUE, PALE_ORANGE, PALE_GREY = "#e0eff8", "#fbe6d6", "#eef0f3"
STYLE = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 12,
    "grid.color": "#e4e8ec",
    "legend.framealpha": 1,
    "legend.edgecolor": "#d9dee3",
    "legend.fontsize": 10.5,
}
WIDTH, DPI = 8, 175  # The width is in inches, so a picture 800 pixels wide has 100 to the inch.
HOUR = 3600.0
J2000_UNIX_TAI = 946_728_000 - 32.184  # Noon TT on 1 January 2000, in TAI seconds since 1970.
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

# Each stage's name, what it does, and how its work is divided among processes.
STAGES = [
    ("Read", "observations, sites and any catalogue", ""),
    ("Link into tracklets", "the points of one object in one pass", "site and time"),
    ("Associate with the catalogue", "radar tracklets that have one clear object", "object"),
    ("Tracker", "ambiguous radar tracklets, and those of telescopes", ""),
    ("Calibrate the sensors", "each site's biases and noise", ""),
    ("Search for new objects", "then correlate, attribute and stitch", "orbital plane"),
    ("Orbit determination", "force coefficients, process noise and manoeuvres", "object"),
    ("Break-ups", "fragments, their parent and the time", ""),
    ("Name probabilities", "how sure each catalogue number is", "group of rivals"),
    ("Write", "the files and the report", ""),
]
LINKING, CALIBRATION = 1, 4


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def numbers(table, *columns):
    return np.array([[float(row[column]) for column in columns] for row in table])


def seconds(text):
    return astro.to_seconds(datetime.fromisoformat(text))


def blank(height):
    return Figure(figsize=(WIDTH, height), facecolor="white", layout="constrained")


def png(figure):
    figure.savefig(picture := io.BytesIO(), dpi=DPI, format="png")
    return picture.getvalue()


def pipeline():
    """The stages of track."""
    figure = blank(6.6)
    axes = figure.add_subplot(xlim=(0, 8), ylim=(len(STAGES) - 0.55, -0.6))
    axes.axis("off")
    left, right, half = 1.45, 5.95, 0.37
    middle = (left + right) / 2

    def arrow(start, end, colour=GREY):
        style = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.4, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", end, start, arrowprops=style)

    for row, (name, detail, division) in enumerate(STAGES):
        fill, edge = (PALE_BLUE, BLUE) if division else (PALE_GREY, GREY)
        corner, shape = (left, row - half), "round,pad=0,rounding_size=0.07"
        axes.add_patch(FancyBboxPatch(corner, right - left, 2 * half, shape, facecolor=fill, edgecolor=edge))
        axes.text(middle, row - 0.14, name, ha="center", va="center", weight="bold", color=INK)
        axes.text(middle, row + 0.18, detail, ha="center", va="center", size=10.5, color=INK)
        if division:
            axes.text(right + 0.15, row, f"divided by\n{division}", va="center", color=BLUE)
        if row:
            arrow((middle, row - 1 + half), (middle, row - half))
    turn = left - 0.4
    axes.plot([left, turn, turn], [CALIBRATION, CALIBRATION, LINKING], color=ORANGE, linewidth=1.4)
    arrow((turn, LINKING), (left, LINKING), ORANGE)
    note = "again, if\na sensor\nis off"
    axes.text(turn - 0.12, (LINKING + CALIBRATION) / 2, note, ha="right", va="center", color=ORANGE)
    return png(figure)


def report(result, plots):
    """The top of a report, as Chromium shows it with no network."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page(viewport={"width": 900, "height": 900}, device_scale_factor=1.5, offline=True)
        page.goto((result / "report.html").resolve().as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        last = page.locator("figure").nth(plots - 1).bounding_box()
        top = {"x": 0, "y": 0, "width": 900, "height": last["y"] + last["height"] + 8}
        return page.screenshot(clip=top, full_page=True)


def prediction_errors(result, case):
    """Hours ahead, and each track's position error and stated sigma in metres, NaN beyond the truth."""
    with np.load(case / "truth_orbits.npz") as stored:
        grid = stored["unix_tai"] - J2000_UNIX_TAI
        truth = make_interp_spline(grid, stored["gcrs_m"], k=9)
    tracks = {}
    for row in rows(result / "predicted.csv"):
        tracks.setdefault(row["track"], []).append(row)
    errors, sigmas = [], []
    for own in tracks.values():
        times = np.array([seconds(row["epoch"]) for row in own])
        misses = numbers(own, "x_m", "y_m", "z_m")[:, None] - truth(times, extrapolate=False)
        distances = np.linalg.norm(misses, axis=2)
        errors.append(distances[:, distances[0].argmin()])  # Its object is the nearest at its epoch.
        sigmas.append(np.sqrt(numbers(own, "cov_x_x", "cov_y_y", "cov_z_z").sum(axis=1)))
    return (times - times[0]) / HOUR, np.array(errors), np.where(np.isnan(errors), np.nan, sigmas)


def prediction(cases):
    """Position error and stated sigma against time ahead."""
    figure = blank(3.9)
    panels = figure.subplots(1, len(cases), sharey=True, squeeze=False)[0]
    figure.get_layout_engine().set(wspace=0.06)
    legend = {}
    for axes, (label, result, case, *batch) in zip(panels, cases, strict=True):
        hours, errors, sigmas = prediction_errors(Path(result), Path(case))
        (legend["Error"],) = axes.plot(hours, np.nanmedian(errors, axis=0), color=BLUE, linewidth=1.2)
        (legend["Stated sigma (3D)"],) = axes.plot(hours, np.nanmedian(sigmas, axis=0), "--", color=INK)
        if batch:
            axes.hlines([float(each) for each in batch], [0, 48], [24, 72], color=ORANGE, linewidth=2.5)
            legend["Plain batch fit: RMS on days 1 and 3"] = Line2D([], [], color=ORANGE, linewidth=2.5)
        title = label if len(errors) == 1 else f"{label}\n(median of {len(errors)})"
        axes.set(title=title, xlabel="Time ahead (h)", xlim=(0, 72), xticks=range(0, 73, 24), yscale="log")
    panels[0].set_ylabel("Position error (m)")
    panels[0].yaxis.set_major_formatter("{x:g}")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    return png(figure)


def orbit_before(case, time):
    """The orbit that track finds in the observations before a time, which must be of one object."""
    header, *lines = (case / "observations.csv").read_text("utf-8").splitlines()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "before.csv")
        path.write_text("\n".join([header, *(each for each in lines if seconds(each.split(",")[0]) < time)]))
        found = stonesoup_ssa.track(path, sites=case / "sites.csv")
    ((name, state),) = found.states.items()
    return KnownOrbit(name, state, found.parameters[name])


def manoeuvre(result, case):
    """Radar residuals against the orbit from before a burn, with what was reported and the truth."""
    (event,) = (row for row in rows(result / "events.csv") if row["kind"] == "manoeuvre")
    time, earliest, latest = (seconds(event[column]) for column in ("time", "earliest", "latest"))
    points = read_observations(case / "observations.csv", read_sites(case / "sites.csv"))
    points = points.take(np.abs(points.seconds - time) < 32 * HOUR)
    states = propagate_orbits([orbit_before(case, earliest)], points.seconds).states[0]
    along = np.sum((positions(points) - states[:, astro.POSITION]) * astro.orbit_axes(states)[:, 1], axis=1)
    hours = (points.seconds - time) / HOUR

    figure = blank(4.4)
    axes = figure.add_subplot()
    axes.scatter(hours, along / 1e3, s=9, color=BLUE, alpha=0.5, linewidths=0, label="Radar points")
    window = (earliest - time) / HOUR, (latest - time) / HOUR
    axes.axvspan(*window, color=PALE_ORANGE, zorder=0, label=f"Reported window: {np.ptp(window):.1f} h")
    ((delta_v, sigma),) = numbers([event], "dv_along_m_s", "dv_along_sigma_m_s")
    after = np.array([0, hours.max()])
    label = f"Drift at the reported delta-v:\n{delta_v * 1e3:.1f} ± {sigma * 1e3:.1f} mm/s along the track"
    axes.plot(after, -3 * delta_v * after * HOUR / 1e3, color=ORANGE, label=label)  # Hill's secular term.
    burns = rows(case / "truth_events.csv")
    label = f"Logged burns: {numbers(burns, 'dv_along_m_s').sum() * 1e3:.1f} mm/s in all"
    for burn in burns:
        axes.axvline((seconds(burn["time"]) - time) / HOUR, color=INK, linestyle=":", label=label)
        label = None
    axes.set_xlabel(f"Time from the reported burn, {astro.from_seconds(time):%d %B %Y %H:%M} UTC (h)")
    axes.set_ylabel("Along-track residual against\nthe orbit from before the burn (km)")
    axes.legend(loc="lower left", markerscale=2)
    return png(figure)


def gabbard(result):
    """Each fragment's osculating apogee and perigee against its period."""
    events = [row for row in rows(result / "events.csv") if row["kind"] == "break-up"]
    (parent,) = {row["parent"] for row in events}
    tracks = {row["track"]: row for row in rows(result / "tracks.csv")}

    def apsides(names):
        size, eccentricity = numbers([tracks[n] for n in names], "semi_major_axis_km", "eccentricity").T
        minutes = 2 * np.pi * np.sqrt((size * 1e3) ** 3 / astro.MU_EARTH) / 60
        return minutes, *(size * (1 + sign * eccentricity) - astro.EARTH_RADIUS / 1e3 for sign in (1, -1))

    figure = blank(4.4)
    axes = figure.add_subplot(xlabel="Period (min)", ylabel="Height (km)")
    minutes, apogees, perigees = apsides(row["track"] for row in events)
    axes.scatter(minutes, apogees, s=20, marker="^", color=ORANGE, linewidths=0, label="Apogee")
    axes.scatter(minutes, perigees, s=16, color=BLUE, linewidths=0, label="Perigee")
    if parent in tracks:
        minutes, apogee, perigee = apsides([parent])
        star = {"s": 190, "marker": "*", "color": INK, "edgecolors": "white", "linewidths": 0.7}
        axes.scatter(minutes, (apogee + perigee) / 2, label=f"Parent, {parent}", **star)
    when = datetime.fromisoformat(events[0]["time"])
    axes.set_title(f"{len(events):,} fragments traced to one break-up, at {when:%H:%M:%S} UTC")
    axes.legend(loc="upper left")
    return png(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path(__file__).resolve().parents[1] / "_static")
    choices = parser.add_subparsers(required=True)

    def command(draw, *folders):
        own = choices.add_parser(draw.__name__, help=draw.__doc__)
        own.set_defaults(draw=draw)
        for folder in folders:
            own.add_argument(folder, type=Path)
        return own

    command(pipeline)
    command(report, "result").add_argument("--plots", type=int, default=1, help="how many plots to reach")
    command(prediction).add_argument(
        "--case",
        dest="cases",
        action="append",
        nargs="+",
        required=True,
        help="a label, RESULT, CASE, and optionally a batch fit's errors on days 1 and 3 in metres",
    )
    command(manoeuvre, "result", "case")
    command(gabbard, "result")
    given = vars(parser.parse_args())
    draw, out = given.pop("draw"), given.pop("out")
    with mpl.rc_context(STYLE):
        picture = Image.open(io.BytesIO(draw(**given))).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(out / f"{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    main()
