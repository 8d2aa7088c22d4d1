"""How well each day's real radar passes are predicted from the days before, with two force models."""

import csv
import tempfile
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

import stonesoup_ssa
from stonesoup_ssa.astro import POSITION, to_seconds
from stonesoup_ssa.io import read_observations, read_sites
from stonesoup_ssa.models import KnownOrbit, NumericalTransitionModel, PreciseTransitionModel
from stonesoup_ssa.od import propagate_orbits
from stonesoup_ssa.tracklets import TrackletLinker

CASE = Path(__file__).resolve().parents[3] / "shared" / "cases" / "radar-leo"
MODELS = {
    "4 by 4, one drag": NumericalTransitionModel(drag_area_to_mass=0.01, tolerance=1e-7),
    "default": PreciseTransitionModel(),
}
LONG_PASS = 30


def orbits_from(lines, origins, model):
    """Each object's orbit from ``track``. The truth only says which track is which object."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "before.csv").write_text("\n".join(lines))
        result = stonesoup_ssa.track(path, sites=CASE / "sites.csv", transition_model=model)
    pairs = Counter(pair for pair in zip(origins, result.labels, strict=True) if pair[1])
    names = {origin: name for (origin, name), _ in reversed(pairs.most_common())}
    return {
        o: KnownOrbit(name, result.states[name], result.parameters.get(name)) for o, name in names.items()
    }


def misses(orbits, passes, model):
    """Each pass's distance from its prediction in km, and that as a squared Mahalanobis distance."""
    passes = [(orbits[origin], each) for origin, each in passes if origin in orbits]
    moved = propagate_orbits(
        [orbit for orbit, _ in passes], [[to_seconds(each.timestamp)] for _, each in passes], model
    )
    errors = (np.array([each.state_vector[:, 0] for _, each in passes]) - moved.states[:, 0])[:, POSITION]
    covars = moved.state_covars()[:, 0] + [each.measurement_model.covar() for _, each in passes]
    squared = np.vecdot(errors, np.linalg.solve(covars[:, POSITION, POSITION], errors[..., None])[..., 0])
    return np.linalg.norm(errors, axis=1) / 1e3, squared


def main():
    if not CASE.is_dir():
        print("skipped: the reference data is absent")
        return
    warnings.simplefilter("ignore", stonesoup_ssa.InputWarning)
    header, *lines = (CASE / "observations.csv").read_text().splitlines()
    origins = [row["object"] for row in csv.DictReader((CASE / "truth.csv").read_text().splitlines())]
    passes = defaultdict(list)
    for each in TrackletLinker().link(
        read_observations(CASE / "observations.csv", read_sites(CASE / "sites.csv"))
    ):
        if len(each.rows) >= LONG_PASS:
            passes[lines[each.rows[0]][:10]].append((origins[each.rows[0]], each))
    for day in sorted(passes)[1:]:
        before = [row for row, line in enumerate(lines) if line[:10] < day]
        given = [header, *(lines[row] for row in before)], [origins[row] for row in before]
        for name, model in MODELS.items():
            km, squared = misses(orbits_from(*given, model), passes[day], model)
            print(
                f"{day} {name:18} {len(km):3} passes   median {np.median(km):6.2f} km   90th percentile "
                f"{np.percentile(km, 90):6.2f} km   inside 99% {np.mean(squared < 11.345):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
