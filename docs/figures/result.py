"""Track radar files with no catalogue, and draw the README's picture of the result.

python docs/figures/result.py radar.csv sites.csv docs/_static/result.png
"""

import argparse

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

import stonesoup_ssa
from stonesoup_ssa import astro

BACKGROUND, EARTH, GRID, GREY, WHITE = "#0d1424", "#16233d", "#263858", "#9aa7bd", "#f2f5fa"
COLOURS = [*colormaps["Set3"].colors[2:7], "#ff5fa2", "#ffe14d", "#2ee6c5", "#c77dff", "#4d8dff", "#3ddc5a"]
COLOURS += ["#ffd1dc", "#ff7b1c"]
AZIMUTH, ELEVATION = np.radians([15.0, 24.0])  # Of the viewer, on GCRS axes.
VIEW = astro.local_axes(ELEVATION, AZIMUTH)


def positions(observations):
    """Where each radar point lies, in GCRS."""
    distance, azimuth, elevation = observations.values[:, :3].T
    flat = np.cos(elevation)
    local = distance[:, None] * np.c_[flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)]
    fixed = np.empty_like(local)
    for index, site in enumerate(observations.sites):
        place, rows = np.radians([site.latitude_deg, site.longitude_deg]), observations.site == index
        fixed[rows] = astro.geodetic_to_itrs(*place, site.height_m) + local[rows] @ astro.local_axes(*place)
    return np.einsum("nji,nj->ni", astro.gcrs_to_itrs(observations.seconds), fixed)


def project(points):
    """Picture coordinates in Earth radii, or NaN behind the Earth."""
    right, up, near = VIEW @ points.T / astro.EARTH_RADIUS
    return np.where((near < 0) & (np.hypot(right, up) < 1.0001), np.nan, [right, up])


def globe(axes):
    axes.set(xlim=(-1.27, 1.27), ylim=(-1.27, 1.27), aspect="equal")
    axes.axis("off")
    axes.add_patch(Circle((0, 0), 1, facecolor=EARTH, edgecolor=GRID, zorder=0))
    turn = np.linspace(0, 2 * np.pi, 361)
    for angle in np.radians(np.arange(-90, 90, 30)):
        for latitude, longitude in np.broadcast_arrays(angle, turn), np.broadcast_arrays(turn, angle):
            flat = np.cos(latitude)
            line = np.c_[flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)]
            axes.plot(*project(line * astro.EARTH_RADIUS), color=GRID, linewidth=0.5, zorder=1)


def draw(result):
    figure = Figure(figsize=(11, 5), facecolor=BACKGROUND)
    given, found = figure.add_axes((0, 0, 0.39, 0.88)), figure.add_axes((0.41, 0, 0.39, 0.88))
    globe(given)
    globe(found)
    points = project(positions(result.observations))
    given.scatter(*points, s=1.2, color=GREY, linewidths=0)

    def write(x, y, text, colour=GREY, size=11, align="right"):
        figure.text(x, y, text, color=colour, size=size, ha=align, va="center")

    for x, heading in (0.868, "track"), (0.925, "km up"), (0.982, "points"):
        write(x, 0.81, heading)
    for row, (name, state) in enumerate(result.states.items()):
        colour, vector = COLOURS[row % len(COLOURS)], np.ravel(state.state_vector)
        elements = np.tile(astro.to_keplerian(vector), (361, 1))
        elements[:, 5] = np.linspace(0, 2 * np.pi, 361)
        own = result.labels == name
        found.plot(*project(astro.from_keplerian(elements)[:, ::2]), color=colour, linewidth=0.7, alpha=0.8)
        found.scatter(*points[:, own], s=2.2, color=colour, linewidths=0, zorder=3)
        height_km = (elements[0, 0] - astro.EARTH_RADIUS) / 1e3
        for x, text in (0.868, name), (0.925, f"{height_km:,.0f}"), (0.982, f"{own.sum():,}"):
            write(x, 0.745 - row * 0.7 / max(len(result.states), 13), text, colour)
    write(0.195, 0.93, f"In: {len(result.labels):,} unlabelled radar points", WHITE, 15, "center")
    write(0.605, 0.93, f"Out: {len(result.states)} objects and their orbits", WHITE, 15, "center")
    write(0.4, 0.44, "→", WHITE, 22, "center")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for argument in "observations", "sites", "picture":
        parser.add_argument(argument)
    paths = parser.parse_args()
    draw(stonesoup_ssa.track(paths.observations, sites=paths.sites)).savefig(paths.picture, dpi=150)
    Image.open(paths.picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        paths.picture, optimize=True
    )
