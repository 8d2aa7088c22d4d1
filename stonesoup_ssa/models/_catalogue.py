"""A catalogue of element sets as a source of Gaussian priors."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import (
    EARTH_RADIUS,
    MU_EARTH,
    equinoctial_jacobian,
    propagate_sgp4,
    sgp4_epoch,
    to_equinoctial,
    to_seconds,
)
from ..numerics import transform_covar
from ._element_set import ElementSet
from ._regimes import drag_uncertainty

_DAY_S = 86400.0
# One-sigma errors of a good public element set, at two semi-major axes; others are interpolated.
_AXIS_M = (8e6, 3e7)
_ALONG_M, _CROSS_M, _RADIAL_M, _DRIFT_M_PER_DAY = (1500, 4000), (500, 1500), (400, 1200), (2000, 2500)


class Catalogue(Base):
    """Element sets, and how far to trust them.

    An object may have several sets. The one nearest in time speaks for it. Its error is mostly along
    the track, and grows with the set's age in either direction of time.
    """

    element_sets: Sequence[ElementSet] = Property(readonly=True, doc="The element sets, in any order.")
    error_scale: float = Property(default=1.0, doc="Multiplies every standard deviation.")
    error_mixture: Sequence[Sequence[float]] = Property(
        default=((1.0, 0.75), (4.0, 0.15), (16.0, 0.1)),
        doc="Real sets are sometimes far worse than usual. Each pair is a multiple of the usual error, "
        "and the share of sets that have it.",
    )
    max_age_days: float = Property(default=60.0, doc="A set is not used further than this from its epoch.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not 0 < self.error_scale < np.inf:
            raise ValueError(f"error_scale must be positive, not {self.error_scale}")
        self._epochs = np.array([sgp4_epoch(each.satrec) for each in self.element_sets])
        self._decays = np.array([_decay(each) for each in self.element_sets])
        self._numbers = np.array([int(each.number) for each in self.element_sets], dtype=np.int64)

    def current(self, seconds: float, number: str | None = None) -> Array:
        """The index of the set that speaks for each object, or for one, at TT seconds from J2000."""
        usable = (
            np.arange(len(self._numbers)) if number is None else np.flatnonzero(self._numbers == int(number))
        )
        age = np.abs(self._epochs[usable] - seconds)
        usable, age = (each[age <= self.max_age_days * _DAY_S] for each in (usable, age))
        order = usable[np.lexsort((age, self._numbers[usable]))]
        return order[np.diff(self._numbers[order], prepend=-1) != 0]

    def gaussians(self, indices: Array, seconds: Array | float) -> tuple[Array, Array]:
        """Means (N, 6) and covariances (N, 6, 6) of N sets at N times or one. NaN where SGP4 fails."""
        means = propagate_sgp4([self.element_sets[index].satrec for index in indices], seconds)
        elements = to_equinoctial(means)
        good = np.isfinite(elements).all(axis=1)
        covars = np.full((len(means), 6, 6), np.nan)
        age = (seconds - self._epochs[indices])[good]
        covars[good] = self.error_scale**2 * _covariances(
            means[good], elements[good], age, self._decays[indices][good]
        )
        means[~good] = np.nan
        return means, covars

    def priors(self, timestamp: datetime) -> dict[str, GaussianState]:
        """Each object's state at a time, by catalogue number. Decayed objects are left out."""
        seconds = to_seconds(timestamp)
        indices = self.current(seconds)
        return {
            self.element_sets[index].number: GaussianState(mean, covar, timestamp=timestamp)
            for index, mean, covar in zip(indices, *self.gaussians(indices, seconds), strict=True)
            if np.isfinite(mean).all()
        }


def _decay(element_set: ElementSet) -> float:
    """The rate at which a set says that its mean motion changes, by either of its drag terms."""
    record = element_set.satrec
    axis, motion = record.a * EARTH_RADIUS, record.no_kozai / 60
    thinning = (42e3 / max(record.altp * EARTH_RADIUS - 78e3, 42e3)) ** 4  # SGP4's own atmosphere
    by_bstar = 3 * abs(record.bstar) / EARTH_RADIUS * thinning * motion**2 * axis
    return float(max(by_bstar / math.sqrt(1 + 100 * record.ecco), 2 * abs(record.ndot) / 3600))


def _covariances(means: Array, elements: Array, age: Array, decay: Array) -> Array:
    """Independent errors in the elements at the epoch, carried to ``age`` seconds after it."""
    motion, _, _, p, q, _ = elements.T
    axis = np.cbrt(MU_EARTH / motion**2)
    along, cross, radial, drift = (
        np.interp(axis, _AXIS_M, values) / axis
        for values in (_ALONG_M, _CROSS_M, _RADIAL_M, _DRIFT_M_PER_DAY)
    )
    roots = np.zeros((len(means), 6, 7))
    roots[:, 0, 0], roots[:, 5, 0] = drift / _DAY_S, drift / _DAY_S * age
    roots[:, 1, 1] = roots[:, 2, 2] = radial
    # Tilting the plane by p and q also turns the axis that longitudes count from; undo that.
    roots[:, 3, 3] = roots[:, 4, 4] = cross * (1 + p**2 + q**2) / 2
    for column, turn in ((3, cross * q), (4, -cross * p)):
        roots[:, 1, column], roots[:, 2, column] = turn * elements[:, 2], -turn * elements[:, 1]
        roots[:, 5, column] = turn
    roots[:, 5, 5] = along
    decay = 0.3 * decay + 0.03 * 3 * drag_uncertainty(means) / axis
    roots[:, 0, 6], roots[:, 5, 6] = decay * age, decay * age**2 / 2
    return transform_covar(equinoctial_jacobian(elements), roots @ roots.mT)
