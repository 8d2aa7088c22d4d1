"""The errors of real element sets, beside those that ``Catalogue`` assumes. It needs ``../shared``."""

import csv
from pathlib import Path

import numpy as np

from stonesoup_ssa import astro, io, models
from stonesoup_ssa.numerics import transform_covar

CASES = Path(__file__).parents[3] / "shared" / "cases"
TAI_AT_J2000 = 946727967.816  # in seconds from 1970
PASS_GAP_S = 600.0


def load(case):
    element_sets = io.read_tles(CASES / case / "catalogue.tle")
    return models.Catalogue(element_sets), np.array([astro.sgp4_epoch(each.satrec) for each in element_sets])


def against_precise_orbits():
    """Every three hours, the error of each satellite's nearest element set on the orbit's own axes."""
    catalogue, epochs = load("precise-gnss")
    truth = np.load(CASES / "precise-gnss" / "truth_orbits.npz")
    seconds, rows = truth["unix_tai"][::12] - TAI_AT_J2000, []
    for name, positions in zip(truth["objects"], truth["gcrs_m"][::12].swapaxes(0, 1), strict=True):
        if str(name) not in catalogue.names:
            continue
        indices = np.concatenate([catalogue.current(time, str(name)) for time in seconds])
        means, covars = catalogue.gaussians(indices, seconds)
        axes = astro.orbit_axes(means)
        errors = (axes @ (positions - means[:, astro.POSITION])[..., None])[..., 0]
        variances = transform_covar(axes, covars[:, astro.POSITION, astro.POSITION]).diagonal(0, 1, 2)
        ages = np.abs(seconds - epochs[indices]) / astro.DAY
        rows.append(np.column_stack([np.full(len(ages), name), ages, errors, np.sqrt(variances)]))
    table = np.vstack(rows)
    names, ages, errors, sigmas = np.split(table[np.isfinite(table).all(axis=1)], [1, 2, 5], axis=1)
    print("Precise orbits: radial, along-track and cross-track km. 68% of errors lie within `measured`.")
    for low, high in (0, 1), (1, 3), (3, 7):
        chosen = ((low <= ages) & (ages < high))[:, 0]
        measured = np.round(np.percentile(np.abs(errors[chosen]), 68.3, axis=0) / 1e3, 2)
        assumed = np.round(np.median(sigmas[chosen], axis=0) / 1e3, 2)
        print(
            f"{low} to {high} days, {len(np.unique(names[chosen]))} objects, {chosen.sum()} points: "
            f"measured {measured}, assumed {assumed}"
        )
    beyond = (np.abs(errors) > 3 * sigmas).any(axis=1)
    print(f"beyond 3 sigma on an axis: {beyond.mean():.1%} of points")


def distance(catalogue, index, detection):
    """The Mahalanobis distance of a detection from an element set, and the orbit's mean motion."""
    (mean,), (covar,) = catalogue.gaussians([index], seconds := astro.to_seconds(detection.timestamp))
    model, steps = detection.measurement_model, np.diag([1.0, 1e-3] * 3)
    measured = np.asarray(detection.state_vector, dtype=float).T
    predicted = model.measure(np.vstack([mean, mean + steps])[None], np.array([seconds]))
    offsets = model.to_local(predicted, measured)[0]
    jacobian = (offsets[1:] - offsets[0]).T / steps.diagonal()
    noise = transform_covar(model.local_jacobian(measured)[0], np.asarray(model.covar()))
    innovation = transform_covar(jacobian, covar) + noise
    return np.sqrt(offsets[0] @ np.linalg.solve(innovation, offsets[0])), astro.to_equinoctial(mean)[0]


def against_reports():
    """The first report of each pass, against the nearest element set of the object that it is known to be."""
    folder = CASES / "amateur-optical"
    catalogue, epochs = load(folder.name)
    table = io.read_observations(folder / "observations.iod", io.read_sites(folder / "sites.csv"))
    with (folder / "truth.csv").open() as stream:
        names = {int(row["line"]): row["object"] for row in csv.DictReader(stream)}
    last, rows = {}, []
    for row in np.argsort(table.seconds).tolist():
        name, seconds = names[table.line[row]], table.seconds[row]
        if seconds - last.get(name, -np.inf) > PASS_GAP_S:
            for index in catalogue.current(seconds, name):
                age = abs(seconds - epochs[index]) / astro.DAY
                rows.append([*distance(catalogue, index, table.detection(row)), age])
        last[name] = seconds
    distances, motions, ages = np.array(rows).T
    low = motions > 2 * np.pi / (225 * 60)  # SGP4's own boundary of deep space
    print(f"Reports, up to {ages.max():.1f} days from an epoch: Mahalanobis distances in two angles.")
    samples = {"period under 225 min": distances[low], "longer period": distances[~low], "all": distances}
    for title, values in samples.items():
        shares = ", ".join(f"beyond {limit}: {(values > limit).mean():.0%}" for limit in (3, 12, 48))
        print(f"{title}, {len(values)} passes: median {np.median(values):.2f}, {shares}")
    scales, weights = np.array(catalogue.error_mixture).T
    grid = np.linspace(0, 48, 4801)
    tails = np.exp(-0.5 * (grid[:, None] / scales) ** 2) @ weights
    shares = ", ".join(f"beyond {limit}: {np.interp(limit, grid, tails):.0%}" for limit in (3, 12, 48))
    print(f"assumed, if reports had no noise: median {np.interp(-0.5, -tails, grid):.2f}, {shares}")


if __name__ == "__main__":
    if CASES.is_dir():
        against_precise_orbits()
        against_reports()
    else:
        print("skipped: the reference data in ../shared is absent")
