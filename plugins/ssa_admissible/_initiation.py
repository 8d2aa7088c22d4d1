"""Start an orbit from two attributables whose admissible regions meet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import (
    EARTH_RADIUS,
    POSITION,
    inverse_equinoctial_jacobian,
    to_equinoctial,
    to_keplerian,
    to_seconds,
)
from stonesoup_ssa.models import OrbitTransitionModel, stack_vectors
from stonesoup_ssa.numerics import Array, chi_squared_gate, cholesky, log_gaussian, transform_covar
from stonesoup_ssa.tracking import InitiationMethod, Pairing, fit_sightings, sighted

from ._attributables import Attributables, measures_rates
from ._initial_orbits import CircularOrbits, eccentric, near_circular, strongest
from ._limits import Limits

# Most orbits are nearly circular: a sigma for each part of the eccentricity, and its share. The rest of
# the prior is even over the region. The values are chosen.
_ECCENTRICITIES = ((0.001, 0.4), (0.01, 0.3), (0.08, 0.15))
# How far a fit may move the eccentricity from each kind of guess. A short gap, or one of whole
# revolutions, hardly measures it. Chosen.
_NEAR_CIRCULAR, _ECCENTRIC = 0.08, 0.3
_TRIAL_RANGES = 4  # Chosen, like the next, to bound the work.
_MOST_ECCENTRIC_PAIRS = 4000


class _Regions:
    """Sightings whose regions are not empty, with each one's area and a few ranges across it."""

    def __init__(
        self, detections: Sequence[Detection], limits: Limits, model: MeasurementModel | None
    ) -> None:
        ranges, areas = limits.range_cells(Attributables(detections, model).lines, 3 * _TRIAL_RANGES)
        self.indices = np.flatnonzero(areas.any(axis=1))
        self.areas, self.ranges = areas[self.indices].sum(axis=1), ranges[self.indices, 1::3]
        self.detections = [
            each if each.measurement_model else Detection(each.state_vector, each.timestamp, model)
            for each in (detections[index] for index in self.indices.tolist())
        ]
        self.attributables = Attributables(self.detections)
        self.seconds = np.array([to_seconds(each.timestamp) for each in self.detections])


class AdmissibleRegionInitiation(InitiationMethod):
    """Initial orbit determination from two attributables whose admissible regions share an orbit.

    A pair is first tried near the circular orbit of each region. A sighting that finds no good partner
    that way is tried over its whole region, by Lambert's problem on the two ranges. Each orbit found is
    then fitted to both sightings under the full dynamics. The default limits are chosen.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Section 5.4 gives the region, but not the pairing.
    """

    transition_model: OrbitTransitionModel = Property(doc="The dynamics and process noise between sightings.")
    measurement_model: MeasurementModel | None = Property(default=None, doc="For detections that carry none.")
    min_semi_major_axis_m: float | None = Property(default=None, doc="The smallest orbit.")
    max_semi_major_axis_m: float | None = Property(default=1e8, doc="The largest orbit.")
    max_eccentricity: float | None = Property(default=0.9, doc="The most eccentric orbit.")
    min_perigee_m: float | None = Property(
        default=EARTH_RADIUS + 100e3, doc="The lowest perigee, from the Earth's centre."
    )
    gate_probability: float = Property(default=0.9999, doc="The share of true pairs that pass the gate.")
    max_pairings: int = Property(
        default=4, doc="Each sighting is fitted with this many of its best partners."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(self.transition_model, OrbitTransitionModel):
            raise TypeError(
                f"An admissible region needs an orbit's model, not {type(self.transition_model).__name__}"
            )
        if self.max_pairings < 1:
            raise ValueError(f"max_pairings must be at least 1, not {self.max_pairings}")
        chi_squared_gate(self.gate_probability, 2)
        self._limits()

    def _limits(self) -> Limits:
        sizes = self.min_semi_major_axis_m, self.max_semi_major_axis_m
        return Limits(*sizes, self.max_eccentricity, self.min_perigee_m)

    def accepts(self, detection: Detection) -> bool:
        """Whether a detection is of two angles and their rates."""
        return measures_rates(detection.measurement_model or self.measurement_model)

    def pair(self, firsts: Sequence[Detection], seconds: Sequence[Detection]) -> list[Pairing]:
        """The orbits that join one of ``firsts`` to a later one of ``seconds``, within the limits."""
        if not (len(firsts) and len(seconds)):
            return []
        early, late = (_Regions(each, self._limits(), self.measurement_model) for each in (firsts, seconds))
        intervals = late.seconds - early.seconds[:, None]
        intervals[(intervals <= 0) | (intervals > self.max_gap.total_seconds())] = np.nan
        if np.isnan(intervals).all():
            return []
        circles = CircularOrbits(early.attributables), CircularOrbits(late.attributables)
        guesses = near_circular(*circles, intervals, self.transition_model, self.max_pairings)
        found = self._fit(early, late, *guesses, _NEAR_CIRCULAR)

        untried = intervals > 0
        for first, second, means, *_ in found:
            untried[first, second] = False
            if to_keplerian(means[0])[1] < 0.02:
                untried[:, second] = False
        if untried.any():
            found += self._fit(early, late, *self._eccentric(early, late, intervals, untried), _ECCENTRIC)

        pairings = []
        for first, second, means, covars, density in found:
            i, j = int(early.indices[first]), int(late.indices[second])
            states = sighted(firsts[i], means[0], covars[0]), sighted(seconds[j], means[1], covars[1])
            pairings.append(Pairing(i, j, states, density))
        return pairings

    def _eccentric(
        self, early: _Regions, late: _Regions, intervals: Array, untried: Array
    ) -> tuple[Array, Array, Array]:
        soonest = np.argsort(intervals[untried], kind="stable")[:_MOST_ECCENTRIC_PAIRS]
        first, second = np.argwhere(untried)[soonest].T
        trials = early.ranges, late.ranges
        first, second, states = eccentric(
            early.attributables, late.attributables, first, second, intervals[first, second], trials
        )
        kept = np.flatnonzero(self._admissible(states))
        kept = kept[strongest(-to_keplerian(states[kept])[:, 1], second[kept], self.max_pairings)]
        return first[kept], second[kept], states[kept]

    def _admissible(self, states: Array) -> Array:
        axes, eccentricities = to_keplerian(states)[:, :2].T
        smallest, largest, most_eccentric, perigee = self._limits().packed
        sized = (axes > smallest) & (axes < largest)
        return sized & (eccentricities < most_eccentric) & (axes * (1 - eccentricities) > perigee)

    def _fit(
        self, early: _Regions, late: _Regions, first: Array, second: Array, guesses: Array, freedom: float
    ) -> list[tuple[int, int, Array, Array, float]]:
        gate = chi_squared_gate(self.gate_probability, 2)
        ours, theirs = [early.detections[i] for i in first], [late.detections[j] for j in second]
        fits = fit_sightings(ours, theirs, guesses, self.transition_model, gate, freedom)
        kept = np.flatnonzero(fits.squared_distances < gate)
        if not len(kept := kept[self._admissible(fits.means[kept, 0])]):
            return []
        means, covars = fits.means[kept], fits.covars[kept]
        densities = fits.log_evidences[kept] + _log_priors(early, first[kept], means[:, 0], covars[:, 0])
        return list(
            zip(first[kept].tolist(), second[kept].tolist(), means, covars, densities.tolist(), strict=True)
        )


def _log_priors(regions: _Regions, rows: Array, means: Array, covars: Array) -> Array:
    """The prior over each region at a fitted state, per unit of Cartesian state over unit of measurement."""
    sites, elements = regions.attributables.lines[rows, 0], to_equinoctial(means)
    shape = inverse_equinoctial_jacobian(elements)[:, 1:3]
    jacobians = shape @ regions.attributables.range_partials(rows)
    uncertainty = transform_covar(shape, covars)
    parts = [
        np.log(share * np.abs(np.linalg.det(jacobians)))
        + log_gaussian(elements[:, 1:3], cholesky(sigma**2 * np.eye(2) + uncertainty))[1]
        for sigma, share in _ECCENTRICITIES
    ]
    parts.append(np.log((1 - sum(share for _, share in _ECCENTRICITIES)) / regions.areas[rows]))
    ranges = np.linalg.norm((means - sites)[:, POSITION], axis=1)
    latitudes = stack_vectors([regions.detections[row] for row in rows])[:, 1]
    return np.logaddexp.reduce(parts) - np.log(ranges**4 * np.cos(latitudes) ** 2)
