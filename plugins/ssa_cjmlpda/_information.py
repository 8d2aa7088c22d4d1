"""What one cluttered frame tells about a target: Harishan's information reduction factor, and the LLR.

Everything is in whitened measurement space, where the noise is a unit normal. Clutter is then one number:
its density times the square root of the determinant of the noise covariance.
"""

# ruff: noqa: NPY002
from functools import lru_cache
from math import exp, gamma, inf, log, pi, sqrt

import numpy as np

from stonesoup_ssa.numerics import kernel

_MOST_POINTS = 2e9  # Chosen, so that a density in the wrong units gives an error and not a long wait.


@kernel
def _sample(
    detection: float, clutter: float, ndim: int, snr: float, distance: float, radius: float,
    false_alarms: float, frames: int, seed: int,
) -> tuple[float, float, float]:  # fmt: skip
    """Means of the squared score, the LLR and its square. A negative ``distance`` means no neighbour."""
    np.random.seed(seed)  # This is numba's own generator, so NumPy's is left alone.
    point, score_alone, score_both = np.empty(ndim), np.empty(ndim), np.empty(ndim)
    peak, miss = detection / (clutter * (2 * pi) ** (ndim / 2)), 1 - detection
    information = first = second = 0.0
    for _ in range(frames):
        # Sums over the events that detect the target alone, the neighbour alone, and both.
        alone = other = both = 0.0
        score_alone[:] = score_both[:] = 0.0
        for source in range(1 if distance < 0 else 2):
            seen = 1 if np.random.random() < detection else 0
            for index in range(seen + np.random.poisson(false_alarms)):
                square = 0.0
                for row in range(ndim):
                    point[row] = np.random.standard_normal()
                    square += point[row] ** 2
                if index >= seen:
                    scale = radius * np.random.random() ** (1 / ndim) / sqrt(square)
                    for row in range(ndim):
                        point[row] *= scale
                    square *= scale**2
                across = square - point[0] ** 2
                point[0] += source * distance
                square = across + point[0] ** 2
                if source == 1 and index >= seen and square < radius**2:
                    continue  # The target's ball already has its false alarms.
                log_ratio = 0.0
                if snr > 0:
                    # Rayleigh power above the threshold is exponential, so the threshold drops out.
                    excess = np.random.standard_exponential() * (1 + snr if index < seen else 1.0)
                    log_ratio = excess * snr / (1 + snr) - log(1 + snr)
                    log_ratio = min(log_ratio, 300.0)
                ours = peak * exp(log_ratio - square / 2)
                theirs = 0.0
                if distance >= 0:
                    theirs = peak * exp(log_ratio - (across + (point[0] - distance) ** 2) / 2)
                for row in range(ndim):
                    score_both[row] += score_alone[row] * theirs + ours * other * point[row]
                    score_alone[row] += ours * point[row]
                both += alone * theirs + other * ours
                alone += ours
                other += theirs
        other_miss = 1.0 if distance < 0 else miss
        joint = miss * (other_miss + other) + other_miss * alone + both
        for row in range(ndim):
            information += ((other_miss * score_alone[row] + score_both[row]) / joint) ** 2
        ratio = log(joint / (other_miss + other))
        first += ratio
        second += ratio**2
    return information / (frames * ndim), first / frames, second / frames


@lru_cache(maxsize=4096)
def _moments(
    detection: float, clutter: float, ndim: int, snr: float | None, distance: float, frames: int, seed: int
) -> tuple[float, float, float]:
    if not 0 < detection <= 1:
        raise ValueError(f"detection_probability must be above 0 and at most 1, not {detection}")
    if not 0 < clutter < inf:
        raise ValueError(
            f"clutter_per_sigma_volume must be positive and finite, not {clutter}: "
            "give the clutter density times sqrt(det(noise covariance))"
        )
    if ndim < 1 or frames < 1:
        raise ValueError(f"ndim and frames must be at least 1, not {ndim} and {frames}")
    if snr is not None and not 0 < snr < inf:
        raise ValueError(f"snr must be a positive ratio (not decibels), or None for no amplitude, not {snr}")
    if not distance >= 0:
        raise ValueError(f"distance must be zero or more standard deviations, or inf, not {distance}")
    radius = 4 + sqrt(ndim)  # Chosen to hold all but a negligible part of the target's density.
    false_alarms = clutter * (pi * radius**2) ** (ndim / 2) / gamma(ndim / 2 + 1)
    if false_alarms * frames > _MOST_POINTS:
        raise ValueError(
            f"{false_alarms:.3g} false alarms lie near the target in each frame, too many to sample: check "
            "that clutter_per_sigma_volume is the clutter density times sqrt(det(noise covariance))"
        )
    return _sample(
        float(detection), float(clutter), int(ndim), float(snr or 0),
        -1.0 if distance == inf else float(distance),
        radius, false_alarms, int(frames), int(seed),
    )  # fmt: skip


def information_reduction_factor(
    detection_probability: float,
    clutter_per_sigma_volume: float,
    ndim: int = 1,
    snr: float | None = None,
    distance: float = inf,
    *,
    frames: int = 400_000,
    seed: int = 0,
) -> float:
    """The share of a clean measurement's Fisher information that is left after misses and clutter.

    This is equation 3.54 of Harishan's thesis, by Monte Carlo. In more than one dimension a neighbour costs
    more along the line to it than across, and the result is the mean over directions.

    Parameters
    ----------
    detection_probability
        Of the target, and of its neighbour.
    clutter_per_sigma_volume
        The clutter density times the square root of the determinant of the noise covariance.
    ndim
        The dimension of a measurement, amplitude apart.
    snr
        The signal-to-noise ratio of Rayleigh amplitudes, not in decibels. None where they are not used.
    distance
        To a neighbour whose measurement is known but for noise, in standard deviations.
    frames, seed
        Of the Monte Carlo. The standard error is about ``1 / sqrt(frames)``.
    """
    return _moments(detection_probability, clutter_per_sigma_volume, ndim, snr, distance, frames, seed)[0]


def log_ratio_moments(
    detection_probability: float,
    clutter_per_sigma_volume: float,
    ndim: int = 1,
    snr: float | None = None,
    distance: float = inf,
    *,
    frames: int = 400_000,
    seed: int = 0,
) -> tuple[float, float]:
    """The mean and variance of one frame's log-likelihood ratio, at the true state of a target.

    This is equation 3.30. With a neighbour, it is what the target adds to the neighbour's own ratio. The
    parameters are those of :func:`information_reduction_factor`.
    """
    _, mean, square = _moments(
        detection_probability, clutter_per_sigma_volume, ndim, snr, distance, frames, seed
    )
    return mean, square - mean**2
