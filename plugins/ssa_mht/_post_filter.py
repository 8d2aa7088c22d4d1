"""The Lambert post-filter."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Self

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.detection import Detection
from stonesoup.types.update import Update

from stonesoup_ssa import default_registry
from stonesoup_ssa.astro import EARTH_RADIUS, POSITION, VELOCITY, as_utc, propagate_kepler, to_keplerian
from stonesoup_ssa.models import stack_gaussians
from stonesoup_ssa.numerics import Array, chi_squared_gate, cholesky, log_gaussian
from stonesoup_ssa.tracking import InitiationMethod

# Positions that are nearer than this sine to a line through the Earth's centre hardly fix a plane.
_LEAST_SINE = 0.2
_PERIGEE_SIGMAS = 3.0  # How sure a track must be to clear the lowest perigee. Chosen, like the sine.


def _gap(first: Detection, second: Detection) -> timedelta:
    return as_utc(second.timestamp) - as_utc(first.timestamp)


class LambertPostFilter(Base):
    r"""Rules out an update whose orbit is none of those that its last two detections allow.

    The uncertain Lambert problem gives each orbit through the two detections, from them alone. At the
    second, such an orbit and the track share a position, so their elements agree if their velocities do:

    .. math:: (v - v_L)^T (P + P_L)^{-1} (v - v_L) \le \chi^2_3.

    The track has used both detections, so :math:`P + P_L` overstates the spread, to the track's benefit.
    A track is not judged where its orbit could be missing from the solutions: if it may be unbound or
    dip below ``min_perigee_m``, or the two positions are nearly in line with the Earth's centre.

    References
    ----------
    U. R. Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object
    Tracking", MS thesis, Texas A&M University, 2019. The end of section 4.5 proposes it.
    """

    initiation_method: InitiationMethod = Property(
        doc="Gives every orbit through two detections, such as ``LambertInitiation(min_share=0)``."
    )
    gate_probability: float = Property(default=0.999999, doc="The least share of true updates that pass.")
    min_perigee_m: float = Property(
        default=EARTH_RADIUS + 100e3,
        doc="The lowest perigee that the method can find, from the Earth's centre.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(self.initiation_method, InitiationMethod):
            raise TypeError(
                "initiation_method must be an InitiationMethod, such as LambertInitiation(), "
                f"not {self.initiation_method!r}"
            )
        if not 0 < self.gate_probability < 1:
            raise ValueError(f"gate_probability must lie between 0 and 1, not {self.gate_probability}")

    @classmethod
    def conformance_example(cls, problem: Any) -> Self | None:
        """An instance for :mod:`stonesoup_ssa.testing`."""
        if problem.name != "orbital":
            return None
        return cls(default_registry().get("component", "LambertInitiation")(min_share=0.0))

    def rejects(self, histories: Sequence[Sequence[Detection]], updates: Sequence[Update]) -> Array:
        """Whether to rule out each update, given its track's earlier detections, oldest first."""
        if len(histories) != len(updates):
            raise ValueError(f"Give one history for each update, not {len(histories)} for {len(updates)}")
        rejected = np.zeros(len(updates), dtype=bool)
        pairs = [
            (row, history[-1], update.hypothesis.measurement)
            for row, (history, update) in enumerate(zip(histories, updates, strict=True))
            if history and self._usable(history[-1], update.hypothesis.measurement)
        ]
        if not pairs:
            return rejected
        means, covars = stack_gaussians([updates[row] for row, _, _ in pairs])
        gaps = np.array([_gap(first, second).total_seconds() for _, first, second in pairs])
        # Tracks in different hypotheses often share their last two detections.
        places: dict[Detection, dict[Detection, list[int]]] = defaultdict(lambda: defaultdict(list))
        for place in np.flatnonzero(self._judged(means, covars, gaps)):
            row, first, second = pairs[place]
            places[second][first].append(int(place))
            rejected[row] = True
        gate = chi_squared_gate(self.gate_probability, 3)
        for second, by_first in places.items():
            firsts = list(by_first)
            for pairing in self.initiation_method.pair(firsts, [second]):
                own = by_first[firsts[pairing.first]]
                (mean,), (covar,) = stack_gaussians(pairing.states[1:])
                roots = cholesky((covars[own] + covar)[:, VELOCITY, VELOCITY])
                agree = log_gaussian((means[own] - mean)[:, VELOCITY], roots)[0] <= gate
                rejected[[pairs[place][0] for place, yes in zip(own, agree, strict=True) if yes]] = False
        return rejected

    def _usable(self, first: Detection, second: Detection) -> bool:
        return (
            timedelta(0) < _gap(first, second) <= self.initiation_method.max_gap
            and self.initiation_method.accepts(first)
            and self.initiation_method.accepts(second)
        )

    def _judged(self, means: Array, covars: Array, gaps: Array) -> Array:
        """Which states are sure to be among the method's solutions, if they are right."""
        steps = _PERIGEE_SIGMAS * cholesky(covars).mT
        points = means[:, None] + np.concatenate([steps, -steps], axis=1)
        axes, eccentricities = to_keplerian(points.reshape(-1, 6))[:, :2].T
        feasible = (eccentricities < 1) & (axes * (1 - eccentricities) > self.min_perigee_m)
        now, before = means[:, POSITION], propagate_kepler(means, -gaps)[:, POSITION]
        areas, radii, earlier = np.linalg.norm([np.cross(now, before), now, before], axis=-1)
        return np.asarray(
            feasible.reshape(len(means), -1).all(axis=1) & (areas > _LEAST_SINE * radii * earlier)
        )
