"""One ML-PMHT batch beside the paper's way, and its cost at ten times the clutter."""

from itertools import combinations

import numpy as np
from harness import compare, timed
from scipy.optimize import minimize
from scipy.stats import chi2

from ssa_pmht import MLPMHTEstimator
from ssa_scenarios._pmht import PMHTSpiral

WINDOW, CHANCE, MAX_SPEED = 18, 0.45, 60.0
SIGMA, HALF_FIELD = np.radians(0.25), np.radians(10)


def crossings(origins, lines):
    """The composite points of one time and their scores, by closest approach."""
    points, scores = [], []
    for a, b in combinations(range(len(lines)), 2):
        first, second, base = lines[a][:, None], lines[b][None], origins[b] - origins[a]
        cosine = (first * second).sum(axis=2)
        near = (first @ base - cosine * (second @ base)) / (1 - cosine**2)
        far = (cosine * (first @ base) - second @ base) / (1 - cosine**2)
        start = origins[a] + near[..., None] * first
        gap = origins[b] + far[..., None] * second - start
        statistic = (gap**2).sum(axis=2) / (SIGMA**2 * (near**2 + far**2))
        kept = (near > 0) & (far > 0) & (statistic < 6.63)
        points.append((start + (near**2 / (near**2 + far**2))[..., None] * gap)[kept])
        scores.append(chi2.sf(statistic[kept], 1))
    return np.concatenate(points), np.concatenate(scores)


def papers_way(scans):
    """Twenty sampled segments, each climbed by conjugate gradients on finite differences of NumPy."""
    models = [scan.sensor.measurement_model_at(time) for time, scan in scans]
    values = [np.array([each.state_vector for each in scan], dtype=float)[..., 0] for _, scan in scans]
    origins, rotations = np.array([m.position for m in models]), np.array([m.rotation for m in models])
    owner = np.repeat(np.arange(len(scans)), [len(each) for each in values])
    azimuths, elevations = np.concatenate(values).T.copy()
    phases, rate = np.repeat(np.linspace(0, 1, WINDOW), 3)[:, None], scans[0][1].sensor.clutter_rate

    def cost(ends):
        x, y, z = np.einsum("sa,sab->bs", ends[:3] + phases * (ends[3:] - ends[:3]) - origins, rotations)
        azimuth, elevation = np.arctan2(y, z), np.arctan2(x, np.hypot(y, z))
        prior = (CHANCE / (CHANCE + rate) * (np.maximum(abs(azimuth), abs(elevation)) <= HALF_FIELD))[owner]
        miss = ((azimuths - azimuth[owner]) ** 2 + (elevations - elevation[owner]) ** 2) / SIGMA**2
        density = np.exp(-np.minimum(miss, 100) / 2) / (2 * np.pi * SIGMA**2)
        return -np.log(1 - prior + prior * (2 * HALF_FIELD) ** 2 * density).sum()

    (early, first), (late, second) = (
        crossings(origins[part], [m.directions(v) for m, v in zip(models[part], values[part], strict=True)])
        for part in (slice(3), slice(-3, None))
    )
    a, b = np.nonzero(np.linalg.norm(early[:, None] - late, axis=2) <= MAX_SPEED * (WINDOW - 1))
    scores = first[a] * second[b]
    drawn = np.random.default_rng(0).choice(len(a), 20, replace=False, p=scores / scores.sum())
    return max(-minimize(cost, np.r_[early[a[k]], late[b[k]]], method="CG").fun for k in drawn)


def main():
    plain, dense = (
        PMHTSpiral(clutter_rate=rate, scans=WINDOW).simulate(np.random.default_rng(0)).problem
        for rate in (54, 540)
    )
    estimator = MLPMHTEstimator(plain.transition_model, MAX_SPEED, targets=1)
    ours, theirs = compare(
        "ML-PMHT, one batch from its detections",
        lambda: estimator.estimate(plain.detector).log_ratio,
        lambda: papers_way(plain.detector),
        "the paper's way",
        at_least=15,
    )
    print(f"Highest peak: ours {ours:.1f}, the paper's way {theirs:.1f}")
    light, heavy = (timed(lambda each=each: estimator.estimate(each.detector))[0] for each in (plain, dense))
    print(f"Ten times the clutter: {heavy * 1e3:.0f} ms, {heavy / light:.1f} times the cost")
    if heavy > 100 * light:
        raise SystemExit("ML-PMHT: expected a cost no worse than quadratic in clutter")


if __name__ == "__main__":
    main()
