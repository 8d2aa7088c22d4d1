"""Draw the pictures of the papers' methods and experiments into docs/_static.

    python docs/figures/papers.py [NAME...]

A comparison's left panel holds only what the paper's text and tables state. Its right panel is from a seeded
study that is run here, in one process.
"""

import argparse
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from PIL import Image
from scipy.stats import norm
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection, TrueDetection
from stonesoup.types.state import State

from ssa_admissible import AdmissibleRegion
from ssa_cjmlpda import log_likelihood_ratio
from ssa_scenarios import CJMLPDACrossing, MHTBirths, PHDGeo
from stonesoup_ssa import astro, run
from stonesoup_ssa.models import RightAscensionDeclination, Site

STATIC = Path(__file__).resolve().parents[1] / "_static"
SEED = 0
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, SKY, GREY, PALE = "#0072b2", "#d55e00", "#56b4e9", "#666666", "#e6e6e6"
STYLE = {
    "font.size": 11,
    "axes.titlesize": 11.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": 10,
    "legend.frameon": False,
}


def panels(left_title, right_title, **options):
    figure = Figure(figsize=(9, 4.3), layout="constrained", facecolor="white")
    left, right = figure.subplots(1, 2, **options)
    left.set_title(left_title)
    right.set_title(right_title)
    return figure, left, right


def comparison(source, ours, across, up):
    """Two panels on the same axes: what a paper states about a figure, and our study."""
    titles = f"{source}\nRedrawn from the text, not the plot", f"This library\n{ours}"
    figure, left, right = panels(*titles, sharex=True, sharey=True)
    left.set(xlabel=across, ylabel=up)
    right.set(xlabel=across)
    right.tick_params(labelleft=True)
    return figure, left, right


def note(axes, x, y, text, **options):
    axes.text(x, y, text, transform=axes.transAxes, size=10, va="top", **options)


def interval(entry, digits=2):
    return "{:.{d}f} [{:.{d}f}, {:.{d}f}]".format(entry["mean"], *entry["ci95"], d=digits)


def admissible():
    """One tracklet of a geosynchronous object, with and without limits on its orbit."""
    time, sigmas = datetime(2024, 3, 20), astro.ARCSEC * np.array([2, 2, 0.05, 0.05])
    model = RightAscensionDeclination(Site("hill", 30.0, 0.0), np.diag(sigmas**2), rates=True)
    seconds = np.array([astro.to_seconds(time)])
    truth = astro.from_keplerian([42_164e3, 0.1, *np.radians([10, 150, 320, 60])])
    values = np.random.default_rng(SEED).normal(model.measure(truth[None, None], seconds)[0, 0], sigmas)
    detection = Detection(values, time, model)
    offset = truth - model.sight_lines(np.zeros((1, 4)), seconds)[0][0]
    distance = np.linalg.norm(offset[::2])
    rate = offset[::2] @ offset[1::2] / distance

    figure, *both = panels("Any bound orbit", "Eccentricity under 0.3,\nperigee radius over 6,600 km")
    for axes, limits in zip(both, ({}, {"max_eccentricity": 0.3, "min_perigee_m": 6.6e6}), strict=True):
        region = AdmissibleRegion.from_detection(detection, **limits)
        mixture = region.mixture(max_components=60)
        ends = region.range_intervals[[0, -1], [0, 1]]
        ranges = np.linspace(*ends + np.ptp(ends) * np.array([-0.02, 0.02]), 700).clip(0)
        fastest = max(np.abs(region.range_rate_intervals(each)).max(initial=0) for each in ranges)
        rates = np.linspace(-1.05, 1.05, 700) * fastest
        inside = region.contains(ranges, rates[:, None]).astype(float)
        axes.contourf(ranges / 1e3, rates / 1e3, inside, [0.5, 1.5], colors=[PALE])
        shapes = [Ellipse(*[at / 1e3, *2e-3 * size]) for at, size in zip(*mixture[3:], strict=True)]
        axes.add_collection(PatchCollection(shapes, facecolor="none", edgecolor=BLUE, linewidth=0.7))
        star = axes.plot(
            distance / 1e3, rate / 1e3, "*", color=ORANGE, markersize=16, markeredgecolor="white"
        )
        axes.set(xlabel="Range (km)", ylabel="Range rate (km/s)")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(axis="x", nbins=5)
    keys = [Ellipse((0, 0), 1, 1, color=PALE), Ellipse((0, 0), 1, 1, fill=False, color=BLUE), *star]
    labels = ["Admissible region", f"{len(shapes)} Gaussians, drawn at one sigma", "True orbit"]
    figure.legend(keys, labels, loc="outside lower center", ncols=3)
    return figure


def window_log_ratios(states, problem):
    """ML-PDA's ratio (Harishan's 2.32) for many states (2, N) at once, checked against the library's."""
    scans, detected, total = problem.detector, problem.detection_probability, 0.0
    for time, scan in scans:
        model = next(iter(scan)).measurement_model
        moved = problem.transition_model.matrix(time_interval=time - scans[0][0]) @ states
        expected = np.asarray(model.function(State(StateVectors(moved))), dtype=float)
        angles = np.sort([float(each.state_vector[0, 0]) for each in scan])
        density = norm.pdf(angles[:, None], expected, np.sqrt(model.covar()[0, 0])).sum(axis=0)
        total += np.log(1 - detected + detected * density / problem.clutter_density)
    sensing = {"detection_probability": detected, "clutter_density": problem.clutter_density}
    for at in total.argmax(), *range(0, len(total), len(total) // 20 + 1):
        exact, _ = log_likelihood_ratio(states[:, at], scans, problem.transition_model, **sensing)
        np.testing.assert_allclose(total[at], exact, atol=1e-3)
    return total


def likelihood():
    """The first window of Harishan's scenario, with one target and no amplitudes."""
    simulation = CJMLPDACrossing(targets=1, scans=10).simulate(np.random.default_rng(SEED))
    problem, scans = simulation.problem, simulation.problem.detector
    titles = f"One window: {sum(len(scan) for _, scan in scans)} detections", "Its log-likelihood ratio"
    figure, left, right = panels(*titles, width_ratios=(2, 3))
    for true, label, colour, size in (False, "False alarm", GREY, 12), (True, "Target", ORANGE, 36):
        points = sorted(
            ((time - scans[0][0]).total_seconds(), float(each.state_vector[0, 0]))
            for time, scan in scans
            for each in scan
            if isinstance(each, TrueDetection) == true
        )
        left.scatter(*zip(*points, strict=True), size, colour, label=f"{label} ({len(points)})", linewidths=0)
    left.set(xlabel="Time (s)", ylabel="Measured angle (rad)")

    grid = np.meshgrid(*(np.linspace(*ends, 601) for ends in problem.settings["bounds"]))
    states = np.reshape(grid, (2, -1))
    ratios = window_log_ratios(states, problem)
    levels = np.arange(-6, ratios.max() + 2, 2)
    surface = right.contourf(*grid, ratios.reshape(grid[0].shape), levels, cmap="Blues", extend="min")
    figure.colorbar(surface, label="Log-likelihood ratio")
    ring = {"markerfacecolor": "none", "markeredgewidth": 1.6, "linestyle": ""}
    right.plot(*simulation.truths[0][0].state_vector, "o", color=ORANGE, markersize=15, label="Truth", **ring)
    best = states[:, ratios.argmax()]
    label = f"Highest peak ({ratios.max():.1f})"
    right.plot(*best, "s", color="black", markersize=21, label=label, **ring)
    right.set(xlabel="Position at the window's start (m)", ylabel="Speed (m/s)")
    right.locator_params(axis="x", nbins=4)
    figure.legend(loc="outside lower center", ncols=4, markerscale=0.8)
    print(f"The highest peak is at {best[0]:.0f} m and {best[1]:.1f} m/s.")
    return figure


class Counted:
    """Adds to a scenario the number of tracks that the tracker reports after each scan."""

    def measure_scan(self, tracker):
        return {"count": len(tracker.tracks)}


@dataclass(frozen=True)
class CountedBirths(Counted, MHTBirths):
    """Mishra's section 5.2."""


@dataclass(frozen=True)
class CountedGeo(Counted, PHDGeo):
    """Sanaga's section 7.1.1."""


def mht(runs=20):
    """Mishra's Figure 5.1: the number of objects in the best hypothesis."""
    result = run(CountedBirths(), trackers="mht-paper", runs=runs, seed=SEED, workers=1)
    counts, summary = result.series["count"]["mht-paper"][1], result.summary["trackers"]["mht-paper"]
    ours = f"The thesis's settings, {runs} runs"
    figure, left, right = comparison("Mishra, Figure 5.1", ours, "Scan", "Objects in the best hypothesis")
    for axes in left, right:
        axes.axhline(12, color="black", linestyle="--", linewidth=1, label="True number")
    left.plot(
        [1, 2, 3, 4, 5, 6, 10],
        [10] * 5 + [11] * 2,
        "o",
        color=ORANGE,
        label="Stated in 5.2 and 5.4 (one run)",
    )
    note(
        left,
        0.33,
        0.35,
        "The first new object starts at\nscan 6, and the second within\na few scans of scan 10.",
    )
    note(left, 0.03, 0.16, "Errors “remain bounded” beside their\nthree-sigma bounds (Figures 5.2 to 5.25).")
    scans = np.arange(1, counts.shape[1] + 1)
    right.fill_between(
        scans, counts.min(axis=0), counts.max(axis=0), color=SKY, alpha=0.3, lw=0, label="Range"
    )
    right.plot(scans, counts.mean(axis=0), "o-", color=BLUE, markersize=4, label="Mean")
    first, inside = interval(summary["first_new_object_scan"], 1), summary["within_3_sigma"]["mean"]
    note(
        right,
        0.03,
        0.16,
        f"The first starts at scan {first}.\n{inside:.1%} of errors are inside three sigma.",
    )
    right.set(ylim=(9, max(counts.max(), 12) + 0.9), xticks=[1, 5, 10, 15, 20])
    right.set_yticks(range(10, int(max(counts.max(), 12)) + 1))
    left.legend(loc="upper left")
    right.legend(loc="upper left", ncols=3, columnspacing=1)
    return figure


def cjmlpda(runs=100):
    """Harishan's Figures 5.4 and 5.5: the RMSE against the Cramér-Rao bound."""
    cases = {
        "cjmlpda-crlb": "Amplitudes, no\nprocess noise",
        "cjmlpda-amplitude": "Amplitudes,\nprocess noise",
        "cjmlpda-crossing": "No amplitudes,\nprocess noise",
    }
    titles = (
        "Harishan, Figures 5.4 and 5.5\nRedrawn from the text, not the plot",
        f"This library\nFirst estimates, {runs} runs of each, 95% intervals",
    )
    figure, left, right = panels(*titles, sharey=True, width_ratios=(2, 3))
    for place, name in enumerate(cases):
        summary = run(name, trackers="cjmlpda", runs=runs, seed=SEED, workers=1).summary["trackers"][
            "cjmlpda"
        ]
        for part, shift, colour, marker in ("position", -0.2, BLUE, "o"), ("velocity", 0.2, ORANGE, "s"):
            entry, x = summary[f"{part}_rmse_over_crlb"], place + shift
            right.vlines(x, *entry["ci95"], color=colour)
            right.plot(x, entry["mean"], marker, color=colour, label=None if place else part.capitalize())
            top = x, entry["ci95"][1]
            right.annotate(
                f"{entry['mean']:.2f}", top, (0, 4), textcoords="offset points", ha="center", size=10
            )
    for axes in left, right:
        axes.axhline(1, color="black", linestyle="--", linewidth=1, label="Cramér-Rao bound")
    statement = (
        "The position RMSE of CJML-PDA is\n“very close to the CRLB”, over\n100 runs (chapter 5).\n\n"
        "The text gives no value for the\nRMSE or for the bound."
    )
    note(left, 0.05, 0.85, statement)
    left.set(xticks=[], ylabel="RMSE divided by the bound", yscale="log", xlabel="The scenario of Table 5.1")
    right.set(xticks=range(len(cases)), xticklabels=cases.values(), xlim=(-0.5, len(cases) - 0.5))
    low, high = right.get_ylim()
    right.set(yticks=[each for each in (1, 2, 3, 5, 10, 20, 50) if each < 1.2 * high], ylim=(low, 1.2 * high))
    right.yaxis.set_major_formatter("{x:g}")
    right.yaxis.set_minor_formatter("")
    right.tick_params(labelleft=True)
    right.legend(loc="upper left")
    return figure


def pmht(runs=20):
    """Figure 10 of Sutton, Willett, Fair and Bar-Shalom: the operating characteristic of one batch."""
    result = run("pmht-detection", trackers="mlpmht", runs=runs, seed=SEED, workers=1)
    clutter, target = (
        np.concatenate([each for name, each in result.values["mlpmht"].items() if name.startswith(prefix)])
        for prefix in ("_clutter_", "_target_")
    )
    figure, left, right = comparison(
        "Sutton and others, Figure 10",
        f"Our search and spiral at 0 dB, {runs} runs",
        "Probability of a false alarm in a batch",
        "Probability of detection in a batch",
    )
    thresholds = np.unique(clutter)[::-1, None]
    curve = (clutter >= thresholds).mean(axis=1), (target >= thresholds).mean(axis=1)
    right.step(
        *curve,
        where="pre",
        color=BLUE,
        label=f"{len(target)} batches with the target, {len(clutter)} without",
    )
    found = result.summary["trackers"]["mlpmht"]["detection_probability"]
    right.plot(0.03, found["mean"], "o", color=BLUE, label=f"At 0.03: {interval(found)}")
    left.plot(0.03, 0.3, "s", color=ORANGE)
    right.plot(0.03, 0.3, "s", color=ORANGE, label="The paper's point")
    left.annotate("0.3 at 0.03", (0.03, 0.3), (9, -4), textcoords="offset points", size=10)
    statement = (
        "Section V.B quotes one point of its curves,\nas an example, and does not say at which\n"
        "SNR. The curves are from 100 runs."
    )
    note(left, 0.04, 0.8, statement)
    right.set(xscale="log", xlim=(1 / len(clutter), 1), ylim=(0, 1.02))
    right.xaxis.set_major_formatter("{x:g}")
    right.legend(loc="lower left")
    return figure


def phd(runs=2):
    """Sanaga's Figure 7.3a: the count of objects at a detection probability of 0.5, without clutter."""
    scenario = CountedGeo(0.5, 0.0)
    result = run(scenario, trackers="phd-paper", runs=runs, seed=SEED, workers=1)
    counts, summary = result.series["count"]["phd-paper"][1], result.summary["trackers"]["phd-paper"]
    ours = f"The thesis's settings, the first of {runs} runs"
    figure, left, right = comparison("Sanaga, Figure 7.3a", ours, "Time (minutes)", "Number of objects")
    steps = np.arange(counts.shape[1])
    # The births and deaths that the thesis lists as Figure 7.1.
    stated = (steps[:, None] >= [0, 0, 0, 20, 70]).sum(axis=1) - (steps[:, None] >= [45, 220]).sum(axis=1)
    left.fill_between(steps, 0, 6, color=ORANGE, alpha=0.15, lw=0, label="Stated range of the estimates")
    left.step(steps, stated, "k", where="post", label="True number (Figure 7.1)")
    note(left, 0.08, 0.22, "Estimates “range from 0 to 6” and are\n“incorrect by 1” on average (7.1.1).")
    truths = scenario.simulate(np.random.default_rng(SEED)).truths
    true = np.unique([state.timestamp for path in truths for state in path], return_counts=True)[1]
    error = summary["cardinality_error"]["mean"]
    label = f"Estimate: {counts.min():.0f} to {counts.max():.0f}, off by {error:.2f} ({runs} runs)"
    right.plot(steps, counts[0], ".", color=BLUE, markersize=5, label=label)
    right.step(steps, true, "k", where="post", label="True number")
    top = int(max(counts[0].max(), 6))
    right.set(ylim=(-0.3, top + 1.6), yticks=range(top + 1))
    for axes in left, right:
        axes.legend(loc="upper left")
    return figure


FIGURES = {
    "admissible": admissible,
    "likelihood": likelihood,
    "paper-mht": mht,
    "paper-cjmlpda": cjmlpda,
    "paper-pmht": pmht,
    "paper-phd": phd,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(FIGURES)}; by default all"
    )
    names = parser.parse_args().names or list(FIGURES)
    if unknown := [name for name in names if name not in FIGURES]:
        parser.error(f"no picture is named {unknown[0]!r}: choose from {', '.join(FIGURES)}")
    for name in names:
        path = STATIC / f"{name}.png"
        with matplotlib.rc_context(STYLE):
            FIGURES[name]().savefig(path, dpi=150)
        # A palette makes the file several times smaller. This method of choosing one keeps white exact.
        Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        print(f"Wrote {path.name}")


if __name__ == "__main__":
    main()
