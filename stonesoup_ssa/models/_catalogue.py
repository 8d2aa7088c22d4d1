"""A catalogue of element sets as a source of Gaussian priors."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from datetime import datetime
from typing import Any, Self

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import (
    DAY,
    EARTH_RADIUS,
    MU_EARTH,
    POSITION,
    equinoctial_jacobian,
    propagate_sgp4,
    to_equinoctial,
    to_seconds,
)
from ..astro._sgp4 import sgp4_epochs
from ..numerics import transform_covar
from ._array_model import array_model
from ._decay import implied_drag
from ._element_set import ElementSet
from ._known_orbit import KnownOrbit
from ._precise import PreciseTransitionModel
from ._regimes import drag_uncertainty
from ._states import stack_vectors
from ._transition import NumericalTransitionModel, OrbitTransitionModel

# One-sigma errors of a good public element set, at two semi-major axes; others are interpolated.
# They are chosen, and compared with real sets in "Errors of element sets" in docs/models.md. In high orbit
# they are 2 to 6 times the errors of navigation satellites, and too small for amateurs' objects.
_AXIS_M = (8e6, 3e7)
_ALONG_M, _CROSS_M, _RADIAL_M, _DRIFT_M_PER_DAY = (1500, 4000), (500, 1500), (400, 1200), (2000, 2500)


class Catalogue(Base):
    """Element sets and known orbits, and how far to trust them.

    An object may have several entries. The one nearest in time speaks for it. Unless it has a covariance,
    its error is mostly along the track, and grows with its age in either direction of time.
    """

    element_sets: Sequence[ElementSet] = Property(readonly=True, doc="The element sets, in any order.")
    error_scale: float = Property(default=1.0, doc="Multiplies the errors that are assumed.")
    error_mixture: Sequence[Sequence[float]] = Property(
        default=((1.0, 0.75), (4.0, 0.15), (16.0, 0.1)),
        doc="Real sets are sometimes far worse than usual. Each pair is a multiple of the usual error, "
        "and the share of sets that have it. The default is chosen to cover amateurs' reports.",
    )
    max_age_days: float = Property(default=60.0, doc="An entry is not used further than this from its epoch.")
    known_orbits: Sequence[KnownOrbit] = Property(
        default=(), readonly=True, doc="Entries that are states. They are counted after the element sets."
    )
    transition_model: OrbitTransitionModel | None = Property(
        default=None, doc="Moves the known orbits. By default, ``NumericalTransitionModel()``."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not 0 < self.error_scale < np.inf:
            raise ValueError(f"error_scale must be positive, not {self.error_scale}")
        #: The name of each entry's object.
        self.names = [each.number for each in self.element_sets] + [each.name for each in self.known_orbits]
        epochs = sgp4_epochs([each.satrec for each in self.element_sets]).tolist()
        self._epochs = np.array(epochs + [to_seconds(each.state.timestamp) for each in self.known_orbits])
        self._decays = np.array([_decay(each) for each in self.element_sets] + [0.0] * len(self.known_orbits))
        self._number_objects()
        self._stages: dict[int, tuple[int, Array, Array]] = {}
        self._staged_by = self.transition_model
        self._coefficients: dict[int, tuple[float, float]] = {
            index: (own.drag_area_to_mass, own.radiation_area_to_mass)
            for index, each in enumerate(self.known_orbits, len(self.element_sets))
            if (own := each.parameters) is not None
        }

    def _take(self, indices: Array) -> Self:
        """A catalogue of some entries, in rising order, without the cost of reading them afresh."""
        own, entries, count = copy(self), indices.tolist(), len(self.element_sets)
        own.__dict__.update(
            _property_element_sets=[self.element_sets[each] for each in entries if each < count],
            _property_known_orbits=[self.known_orbits[each - count] for each in entries if each >= count],
        )
        own.names, own._stages = [self.names[each] for each in entries], {}
        own._epochs, own._decays = self._epochs[indices], self._decays[indices]
        own._coefficients = {
            i: self._coefficients[e] for i, e in enumerate(entries) if e in self._coefficients
        }
        own._number_objects()
        return own

    def _number_objects(self) -> None:
        self._codes = {name: code for code, name in enumerate(dict.fromkeys(self.names))}
        self._objects = np.array([self._codes[name] for name in self.names], dtype=np.int64)
        self._order = np.argsort(self._objects, kind="stable")
        self._bounds = np.searchsorted(self._objects[self._order], np.arange(len(self._codes) + 2))

    def _entries_of(self, names: Iterable[str | None]) -> Array:
        """Every entry of some objects, in rising order."""
        return np.flatnonzero(np.isin(self._objects, [self._codes.get(name or "", -1) for name in names]))

    def designations(self) -> dict[str, tuple[str, str]]:
        """The object name and international designator of each object that has either, by its track's name.

        Each is the latest that is stated. Element sets come before known orbits, which may only repeat
        what an older catalogue said.
        """
        stated = [
            ("" if each.name.lstrip("0") in (each.number, "UNKNOWN") else each.name, each.designator)
            for each in self.element_sets
        ] + [(each.object_name, each.designator) for each in self.known_orbits]
        found: dict[str, tuple[str, str]] = {}
        for index in np.lexsort((self._epochs, np.arange(len(stated)) < len(self.element_sets))).tolist():
            if any(own := stated[index]):
                before = found.get(self.names[index], own)
                found[self.names[index]] = own[0] or before[0], own[1] or before[1]
        return found

    def coefficients(self, indices: Array) -> Array:
        """The (N, 3) coefficients of N entries, as in ``ForceParameters``, with NaN for what is unknown.

        An element set implies a drag only if ``transition_model`` is a ``PreciseTransitionModel``.
        """
        entries, model = np.asarray(indices, dtype=int).tolist(), self.transition_model
        fresh = sorted(
            {each for each in entries if each < len(self.element_sets) and each not in self._coefficients}
        )
        if fresh and isinstance(model, PreciseTransitionModel):
            drags = implied_drag([self.element_sets[index] for index in fresh], model).tolist()
            self._coefficients.update(
                (index, (drag, np.nan)) for index, drag in zip(fresh, drags, strict=True)
            )
        return np.array([(*self._coefficients.get(each, (np.nan,) * 2), 0.0) for each in entries]).reshape(
            -1, 3
        )

    def current(self, seconds: float, name: str | None = None) -> Array:
        """The index of the entry that speaks for each object, or for one, at TT seconds from J2000."""
        usable = self._order
        if name is not None:
            code = self._codes.get(name, len(self._codes))
            usable = usable[self._bounds[code] : self._bounds[code + 1]]
            if len(usable) == 1 and abs(self._epochs[usable[0]] - seconds) <= self.max_age_days * DAY:
                return usable.copy()
        age = np.abs(self._epochs[usable] - seconds)
        usable, age = (each[age <= self.max_age_days * DAY] for each in (usable, age))
        # Of two entries of one age the later wins, so a state is preferred to an element set fitted to it.
        order = usable[np.lexsort((-usable, np.round(age), self._objects[usable]))]
        return order[np.diff(self._objects[order], prepend=-1) != 0]

    def gaussians(self, indices: Array, seconds: Array | float) -> tuple[Array, Array]:
        """Means (N, 6) and covariances (N, 6, 6) of N entries at N times or one. NaN for a decayed object."""
        indices = np.asarray(indices, dtype=int)
        times = np.broadcast_to(seconds, indices.shape)
        means, covars = np.empty((len(indices), 6)), np.full((len(indices), 6, 6), np.nan)
        listed = indices < len(self.element_sets)
        records = [self.element_sets[index].satrec for index in indices[listed].tolist()]
        means[listed] = propagate_sgp4(records, times[listed] if np.ndim(seconds) else seconds)
        if not listed.all():
            means[~listed], covars[~listed] = self._carry(indices[~listed], times[~listed])
        elements = to_equinoctial(means)
        good = np.isfinite(elements).all(axis=1) & (
            np.linalg.norm(means[:, POSITION], axis=1) > 0.99 * EARTH_RADIUS
        )
        usual = good & np.isnan(covars[:, 0, 0])
        age = (times - self._epochs[indices])[usual]
        covars[usual] = self.error_scale**2 * _covariances(
            means[usual], elements[usual], age, self._decays[indices[usual]]
        )
        means[~good] = covars[~good] = np.nan
        return means, covars

    def _rough_states(self, indices: Array, seconds: float) -> Array:
        """The means alone, with a known orbit's good to some tens of kilometres. That is far quicker."""
        means, listed = np.empty((len(indices), 6)), indices < len(self.element_sets)
        means[listed] = propagate_sgp4(
            [self.element_sets[i].satrec for i in indices[listed].tolist()], seconds
        )
        if len(known := indices[~listed]):
            model, ages = self.transition_model or NumericalTransitionModel(), seconds - self._epochs[known]
            states = [self.known_orbits[index].state for index in (known - len(self.element_sets)).tolist()]
            days = np.trunc(ages / DAY).astype(int)
            staged = self._staged(model, known, stack_vectors(states), days)[0]
            means[~listed] = model.propagate_roughly(staged, ages - days * DAY)
        return means

    def _carry(self, indices: Array, seconds: Array) -> tuple[Array, Array]:
        """Known orbits at other times. Those without a covariance of their own get NaN for one."""
        model, start = self.transition_model or NumericalTransitionModel(), self._epochs[indices]
        states = [self.known_orbits[index].state for index in (indices - len(self.element_sets)).tolist()]
        covars = np.array([getattr(state, "covar", np.full((6, 6), np.nan)) for state in states], dtype=float)
        days = np.trunc((seconds - start) / DAY).astype(int)
        means, transitions = self._staged(model, indices, stack_vectors(states), days)
        model = array_model(model.with_coefficients(self.coefficients(indices)))
        means, rest = model.linearise(means, start + days * DAY, seconds)
        covars = transform_covar(rest @ transitions, covars)
        return means, covars + model.noise_covars(means, seconds - start)

    def _staged(
        self, model: OrbitTransitionModel, indices: Array, means: Array, days: Array
    ) -> tuple[Array, Array]:
        """Known orbits' states and transition matrices, whole days from their epochs.

        Each entry's last stage is kept, so that an old orbit is not integrated afresh for every scan. It
        always moves a day at a time, so the result does not depend on what was asked before.
        """
        if self._staged_by is not self.transition_model:
            self._stages, self._staged_by = {}, self.transition_model
        reached, transitions = np.zeros_like(days), np.tile(np.eye(6), (len(days), 1, 1))
        far = np.flatnonzero(days).tolist()
        for row in far:
            if (stage := self._stages.get(int(indices[row]))) and 0 < stage[0] / days[row] <= 1:
                reached[row], means[row], transitions[row] = stage
        while len(rows := np.flatnonzero(reached != days)):
            start, steps = self._epochs[indices[rows]] + reached[rows] * DAY, np.sign(days[rows])
            own = array_model(model.with_coefficients(self.coefficients(indices[rows])))
            means[rows], step = own.linearise(means[rows], start, start + steps * DAY)
            transitions[rows] = step @ transitions[rows]
            reached[rows] += steps
        for row in far:
            self._stages[int(indices[row])] = int(days[row]), means[row].copy(), transitions[row].copy()
        return means, transitions

    def priors(self, timestamp: datetime) -> dict[str, GaussianState]:
        """Each object's state at a time, by name. Decayed objects are left out."""
        seconds = to_seconds(timestamp)
        indices = self.current(seconds)
        return {
            self.names[index]: GaussianState(mean, covar, timestamp=timestamp)
            for index, mean, covar in zip(indices.tolist(), *self.gaussians(indices, seconds), strict=True)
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
    roots[:, 0, 0], roots[:, 5, 0] = drift / DAY, drift / DAY * age
    roots[:, 1, 1] = roots[:, 2, 2] = radial
    # Tilting the plane by p and q also turns the axis that longitudes count from; undo that.
    roots[:, 3, 3] = roots[:, 4, 4] = cross * (1 + p**2 + q**2) / 2
    for column, turn in ((3, cross * q), (4, -cross * p)):
        roots[:, 1, column], roots[:, 2, column] = turn * elements[:, 2], -turn * elements[:, 1]
        roots[:, 5, column] = turn
    roots[:, 5, 5] = along
    # Chosen, not measured: 30% of the stated decay, and 3% of the drift that typical drag would cause.
    decay = 0.3 * decay + 0.03 * 3 * drag_uncertainty(means) / axis
    roots[:, 0, 6], roots[:, 5, 6] = decay * age, decay * age**2 / 2
    return transform_covar(equinoctial_jacobian(elements), roots @ roots.mT)
