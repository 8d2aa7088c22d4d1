"""The full force model, with each object's own coefficients."""

from collections.abc import Sequence
from copy import copy
from functools import lru_cache
from os import PathLike, fspath
from typing import Any, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.types.state import State

from .._kernel import Array
from .._overrides import stands_in
from ..astro import (
    DRAG_OFFSET_TIME,
    Forces,
    PreciseForces,
    SpaceWeather,
    from_equinoctial,
    kepler_jacobian,
    propagate_coarse,
    propagate_precise,
    to_equinoctial,
)
from ..numerics import wrap
from ._array_model import array_model
from ._force import Force, force_errors, propagate_with_forces
from ._limits import require
from ._parameters import coefficients_of
from ._regimes import rough_errors
from ._transition import OrbitTransitionModel

# What association needs. The process noise of each regime covers the field beyond degree four, and a
# kilometre or more a day.
_ASSOCIATION = {"max_degree": 8, "accuracy_m": 100.0, "tides": False, "differential": True}
# The screen's bounds use a static atmosphere. The real one is several times denser when the Sun is active.
_SCREENED, _DENSER = Forces(drag_area_to_mass=1.0, radiation_area_to_mass=0.1), 4.0
_forces = lru_cache(maxsize=64)(PreciseForces)


class PreciseTransitionModel(OrbitTransitionModel):
    """EGM2008, solid tides, the Sun and Moon, drag in the day's thermosphere, and radiation pressure.

    A :class:`GaussianOrbit` moves with its own coefficients, and any other state with the model's.
    A state that would re-enter comes back finite, though meaningless, except from :meth:`ephemeris`.
    """

    degree: int | None = Property(
        default=None,
        doc="Degree and order of the field. By default, what each orbit needs for ``accuracy_m``.",
    )
    max_degree: int = Property(default=70, doc="The highest degree that is chosen.")
    accuracy_m: float = Property(
        default=1.0, doc="What a day may lose to the steps of the integration, and to the terms left out."
    )
    tides: bool = Property(default=True, doc="Whether the solid Earth's tides attract.")
    drag_area_to_mass: float = Property(
        default=0.02,
        doc="Drag coefficient times area over mass in m^2/kg: 2.2, and 110 kg on a square metre.",
    )
    radiation_area_to_mass: float = Property(
        default=0.02, doc="Reflectivity coefficient times area over mass, in m^2/kg."
    )
    space_weather: str | None = Property(
        default=None, doc="The path of CelesTrak's space-weather file, for dates past the shipped table."
    )
    extra_forces: Sequence[Force] = Property(default=(), doc="Further forces, such as a plugin's.")
    differential: bool = Property(
        default=False,
        doc="Integrate only the middle of each group of states, such as sigma points, and move the others "
        "relative to it by J2 theory. Their offsets are then good to about one per cent.",
    )

    _own: Array | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("drag_area_to_mass", self.drag_area_to_mass)
        require("radiation_area_to_mass", self.radiation_area_to_mass)
        if isinstance(self.space_weather, PathLike):
            self.space_weather = fspath(self.space_weather)
        if not all(isinstance(force, Force) for force in self.extra_forces):
            raise TypeError(f"extra_forces must be a list of instances of Force, not {self.extra_forces!r}")
        self._weather = None if self.space_weather is None else SpaceWeather.from_file(self.space_weather)
        self._forces()

    def _forces(self) -> PreciseForces:
        return _forces(self.degree, self.max_degree, self.accuracy_m, tides=self.tides, weather=self._weather)

    def for_association(self) -> Self:
        """A copy that is as accurate as a tracker's gates need, and many times quicker."""
        quick = copy(self)
        for name, value in _ASSOCIATION.items():
            setattr(quick, name, value)
        quick.degree = self.degree and min(self.degree, quick.max_degree)
        return quick

    def with_coefficients(self, coefficients: Array) -> Self:
        """A copy whose array methods move N states or groups with (N, 3) coefficients, or all with one row.

        They are those of :class:`ForceParameters`. NaN stands for the model's own.
        """
        model = copy(self)
        model._own = np.where(np.isnan(coefficients), self._coefficients(1, False), coefficients)
        return model

    def for_states(self, states: Sequence[State]) -> Self:
        own = coefficients_of(states)
        return self if np.isnan(own[:, :2]).all() else self.with_coefficients(own)

    def _coefficients(self, count: int, own: bool = True) -> Array:
        usual = np.array([self.drag_area_to_mass, self.radiation_area_to_mass, 0.0])
        return np.broadcast_to(self._own if own and self._own is not None else usual, (count, 3))

    def propagate(self, states: Array, start: Array, end: Array) -> Array:
        coefficients, first = self._coefficients(len(states)), np.broadcast_to(start, len(states))

        def drift(states: Array, start: Array, end: Array, rows: Array | slice = slice(None)) -> Array:
            return self._drift(states, start, end, _decayed(coefficients[rows], start - first[rows]))

        return propagate_with_forces(drift, self.extra_forces, states, start, end, indexed=True)

    def _drift(self, states: Array, start: Array, end: Array, coefficients: Array) -> Array:
        count, members = states.shape[:2]
        start, end = np.broadcast_to(start, count), np.broadcast_to(end, count)
        moved = np.full(states.shape, np.nan)
        if self.differential and members > 1:
            moved = self._relative(states, start, end, coefficients)
        group, member = np.nonzero(np.isnan(moved[..., 0]))
        if len(group):
            given = states[group, member], start[group], end[group], coefficients[group]
            moved[group, member] = _airless(propagate_precise(*given, self._forces()), *given[:3])
        return moved

    def _relative(self, states: Array, start: Array, end: Array, coefficients: Array) -> Array:
        """Groups moved by their middles. A member that has no elements gets NaN."""
        nearest = np.square(states - states.mean(axis=1, keepdims=True)).sum(axis=2).argmin(axis=1)
        middles = np.arange(len(states)), nearest
        exact = propagate_precise(states[middles], start, end, coefficients, self._forces())
        exact = to_equinoctial(_airless(exact, states[middles], start, end))
        rough = to_equinoctial(propagate_coarse(states, (end - start)[:, None]))
        shift = exact - rough[middles]
        shift[:, 5] = wrap(shift[:, 5])
        return from_equinoctial(rough + shift[:, None])

    def linearise(self, states: Array, start: Array, end: Array) -> tuple[Array, Array]:
        if self.extra_forces or not stands_in(self, "linearise", "propagate"):
            return super().linearise(states, start, end)
        moved, partials = propagate_precise(
            states, start, end, self._coefficients(len(states)), self._forces(), True
        )
        if (fallen := np.isnan(moved[:, 0])).any():
            partials[fallen, :, :6] = kepler_jacobian(states[fallen], (end - start)[fallen])
        return _airless(moved, states, start, end), partials[..., :6]

    def ephemeris(self, states: Array, start: Array, times: Array) -> tuple[Array, Array]:
        """The states (N, K, 6) at (N, K) times that lead away from the start, and their partials.

        The partials (N, K, 6, 9) are by the first state and the coefficients.
        """
        coefficients, forces = self._coefficients(len(states)), self._forces()
        if self._is_plain():
            return propagate_precise(states, start, times, coefficients, forces, True)
        moved, partials = np.empty((*times.shape, 6)), np.empty((*times.shape, 6, 9))
        so_far, now = np.tile(np.eye(6, 9), (len(states), 1, 1)), start
        for step, end in enumerate(times.T):
            own = _decayed(coefficients, now - start)
            by_own = propagate_precise(states, now, end, own, forces, True)[1][..., 6:]
            states, transitions = array_model(self.with_coefficients(own)).linearise(states, now, end)
            so_far = transitions @ so_far
            so_far[..., 6:] += by_own * _decayed(np.ones_like(own), now - start)[:, None]
            moved[:, step], partials[:, step], now = states, so_far, end
        return moved, partials

    def _path(self, states: Array, start: Array, times: Array) -> Array:
        """The states of :meth:`ephemeris` alone."""
        if self._is_plain("ephemeris"):
            return propagate_precise(states, start, times, self._coefficients(len(states)), self._forces())
        return self.ephemeris(states, start, times)[0]

    def _is_plain(self, *further: str) -> bool:
        methods = "propagate", "linearise", "function", "jacobian", *further
        return not self.extra_forces and stands_in(self, PreciseTransitionModel, *methods)

    def propagate_roughly(self, states: Array, intervals: Array) -> Array:
        return propagate_coarse(states, intervals)

    def _rough_errors(self, states: Array) -> Array:
        errors = rough_errors(states, _SCREENED)
        errors[:, 1] *= _DENSER * np.abs(self._coefficients(len(states))[:, 0])
        return errors + force_errors(self.extra_forces, states) if self.extra_forces else errors


def _airless(moved: Array, states: Array, start: Array, end: Array) -> Array:
    """The moved states, with those that came down moved under J2 alone, since filters cannot take NaN."""
    if (fallen := np.isnan(moved[:, 0])).any():
        moved[fallen] = propagate_coarse(states[fallen], (end - start)[fallen])
    return moved


def _decayed(coefficients: Array, intervals: Array) -> Array:
    """The coefficients some time later, or earlier, when less is left of the drag offset."""
    return np.c_[coefficients[:, :2], coefficients[:, 2] * np.exp(-np.abs(intervals) / DRAG_OFFSET_TIME)]
