"""Transition models for orbits."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from scipy.stats import norm
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel, TimeVariantModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.state import State

from .._kernel import Array
from .._overrides import stands_in
from ..astro import (
    MU_EARTH,
    Forces,
    kepler_jacobian,
    numerical_jacobian,
    process_noise,
    propagate_coarse,
    propagate_kepler,
    propagate_numerical,
    to_seconds,
)
from ..numerics import cholesky, log_gaussian
from ._array_model import array_model, central_differences
from ._force import Force, force_errors, propagate_with_forces
from ._limits import require
from ._mistakes import check_states
from ._regimes import TYPICAL_NOISE_DENSITY, noise_densities, rough_errors
from ._states import is_given, rows_of, timestamp_of

_checked_once = lru_cache(maxsize=256, typed=True)(Forces)


class OrbitTransitionModel(TransitionModel, GaussianModel, TimeVariantModel):
    """Base of the models that move ``[x, vx, y, vy, z, vz]`` in metres and seconds on GCRS axes.

    Process noise is white acceleration along the orbit's own axes, carried forward by two-body
    dynamics. That needs the state, which the CUT predictor supplies and Stone Soup's own predictors
    do not: they get the mean of the three densities on every axis, as for straight-line motion.

    The array methods take times as TT seconds from J2000.

    .. rubric:: Noise by regime

    By default it follows each orbit's regime, as the sum of three parts:

    .. list-table::
       :header-rows: 1

       * - Part
         - Stands for
         - Radial
         - Along-track
         - Cross-track
       * - Floor
         - Radiation pressure and small manoeuvres
         - 3e-7
         - 4e-8
         - 2e-7
       * - Gravity
         - The field beyond degree four
         - 2e-5 *g*
         - 2e-7 *g*
         - 2e-5 *g*
       * - Drag
         - An unknown area and air density
         -
         - :math:`0.75 a^2` × 86,400 s
         -

    Here *g* is (Earth's radius / perigee radius)⁸. *a* is the drag on 0.02 m²/kg at perigee, scaled by the
    share of its time that the orbit spends there. The noise spreads an orbit as far in a day as that steady
    drag would.
    """

    noise_density: float | Sequence[float] | None = Property(
        default=None,
        doc="Spectral density of the acceleration noise in m^2/s^3: one value, or radial, along-track "
        "and cross-track. By default it follows the orbit's regime, to suit real objects.",
    )
    timestamp: datetime | None = Property(
        default=None, doc="When a step starts, for states with no time, as in Stone Soup's cubature filter."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.noise_density is not None:
            density = np.asarray(self.noise_density, dtype=float)
            if density.shape not in ((), (3,)) or not (np.isfinite(density) & (density >= 0)).all():
                raise ValueError(f"noise_density must be one or three numbers >= 0, not {self.noise_density}")

    @property
    def ndim_state(self) -> int:
        """The length of a state."""
        return 6

    @property
    def _mu(self) -> float:
        return MU_EARTH

    @abstractmethod
    def propagate(self, states: Array, start: Array, end: Array) -> Array:
        """Move (N, M, 6) states from N start times to N end times."""

    def for_association(self) -> Self:
        """The model at the accuracy that a tracker's gates need, if that is quicker."""
        return self

    def with_coefficients(self, coefficients: Array) -> Self:
        """The model for N objects with (N, 3) force coefficients of their own, if it can use those."""
        return self

    def for_states(self, states: Sequence[State]) -> Self:
        """The model for N states, each of which may be a :class:`GaussianOrbit` with its own coefficients."""
        return self

    def linearise(self, states: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Where (N, 6) states end, and the (N, 6, 6) derivatives of that by where they start."""
        return central_differences(self.propagate, states, start, end)

    def propagate_roughly(self, states: Array, intervals: Array) -> Array:
        """A cheap estimate of where (N, 6) states go.

        Orbits are screened with it only if the class that defines the motion defines this too, and so
        vouches that it is good to tens of kilometres in a day.
        """
        return propagate_coarse(states, intervals)

    def _is_oblate(self) -> bool:
        """Whether the motion is surely the Earth's, with its oblateness and with no force of a plugin's."""
        plain = stands_in(self, None, "propagate", "function") and not getattr(self, "extra_forces", True)
        return plain and getattr(self, "degree", 0) not in (0, 1) and getattr(self, "max_degree", 2) > 1

    def _rough_errors(self, states: Array) -> Array:
        """Bounds (N, 2), in m/s and m/s^2, on how bound orbits part from their rough ones beyond that."""
        return np.full((len(states), 2), 0.0 if abs(self._mu / MU_EARTH - 1) < 0.01 else np.inf)

    def noise_covars(self, end_states: Array, intervals: Array) -> Array:
        """The process noise (N, 6, 6) gathered on the way to (N, 6) states."""
        if self.noise_density is None:
            densities = noise_densities(end_states)
        else:
            densities = np.full(3, self.noise_density, dtype=float)
            if not np.count_nonzero(densities):
                return np.zeros((len(end_states), 6, 6))
        return process_noise(end_states, intervals, densities, self._mu)

    def function(
        self, state: State, noise: Any = False, *, time_interval: timedelta, **kwargs: Any
    ) -> StateVector | StateVectors:
        start, end = self._span(state, time_interval)
        moved = self.for_states([state]).propagate(self._rows(state)[None], start, end)[0]
        if noise is True:
            source = kwargs.get("random_state")
            draws = norm.rvs(
                size=(len(moved), 6, 1), random_state=self.random_state if source is None else source
            )
            roots = cholesky(self.noise_covars(moved, np.full(len(moved), end - start)))
            moved = moved + (roots @ draws)[..., 0]
        elif noise is not None and noise is not False:
            moved = moved + np.asarray(noise, dtype=float).T
        return StateVectors(moved.T)

    def jacobian(self, state: State, *, time_interval: timedelta, **kwargs: Any) -> Array:
        given = self._rows(state)[:1], *self._span(state, time_interval)
        if stands_in(self, "jacobian", "function"):
            return self.for_states([state]).linearise(*given)[1][0]
        return central_differences(array_model(self.for_states([state])).propagate, *given)[1][0]

    def covar(
        self,
        time_interval: timedelta,
        prior: State | None = None,
        *,
        predicted: State | None = None,
        **kwargs: Any,
    ) -> CovarianceMatrix:
        """The process noise over an interval: in the orbit's own axes, given the state at either end."""
        step = time_interval.total_seconds()
        if predicted is not None:
            return CovarianceMatrix(self.noise_covars(rows_of(predicted)[:1], np.array([step]))[0])
        if prior is not None:
            start, end = self._span(prior, time_interval)
            moved = array_model(self).propagate(self._rows(prior)[None, :1], start, end)[0]
            return CovarianceMatrix(self.noise_covars(moved, end - start)[0])
        density = TYPICAL_NOISE_DENSITY if self.noise_density is None else np.mean(self.noise_density)
        block = density * abs(step) * np.array([[step**2 / 3, step / 2], [step / 2, 1]])
        return CovarianceMatrix(np.kron(np.eye(3), block))

    def logpdf(self, state1: State, state2: State, **kwargs: Any) -> Any:
        start, end = self._span(state2, kwargs["time_interval"])
        model = array_model(self.for_states([state2]))
        moved = model.propagate(self._rows(state2)[None], start, end)[0]
        residuals = rows_of(state1) - moved
        roots = cholesky(model.noise_covars(moved, np.full(len(moved), end - start)))
        density = log_gaussian(residuals, np.broadcast_to(roots, (len(residuals), 6, 6)))[1]
        return density[0] if len(density) == 1 else density

    def _rows(self, state: State) -> Array:
        rows = rows_of(state)
        if rows.shape[1] != 6:
            raise ValueError(
                f"An orbit's state is [x, vx, y, vy, z, vz], but this has {rows.shape[1]} values"
            )
        self._check_state(state)
        return rows

    def _check_state(self, state: State) -> None:
        if is_given(state) and (rows := rows_of(state)).shape[1] == 6:
            check_states(rows, self._mu)

    def _span(self, state: State, interval: timedelta) -> tuple[Array, Array]:
        start = timestamp_of(state, self)
        return np.array([to_seconds(start)]), np.array([to_seconds(start + interval)])


class KeplerTransitionModel(OrbitTransitionModel):
    """Two-body motion on any conic, forwards or backwards."""

    mu: float = Property(default=MU_EARTH, doc="The gravitational parameter in m^3/s^2.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("mu", self.mu, above=True)

    @property
    def _mu(self) -> float:
        return self.mu

    def propagate(self, states: Array, start: Array, end: Array) -> Array:
        return propagate_kepler(states, (end - start)[:, None], self.mu)

    def linearise(self, states: Array, start: Array, end: Array) -> tuple[Array, Array]:
        if not stands_in(self, "linearise", "propagate"):
            return super().linearise(states, start, end)
        return propagate_kepler(states, end - start, self.mu), kepler_jacobian(states, end - start, self.mu)

    def propagate_roughly(self, states: Array, intervals: Array) -> Array:
        return propagate_kepler(states, intervals, self.mu)

    def _span(self, state: State, interval: timedelta) -> tuple[Array, Array]:
        if state.timestamp is None and self.timestamp is None:
            return np.zeros(1), np.array([interval.total_seconds()])
        return super()._span(state, interval)


class NumericalTransitionModel(OrbitTransitionModel):
    """Motion integrated under a choice of forces. ``degree=2, order=0`` with no Sun or Moon is J2 alone."""

    degree: int = Property(default=4, doc="Degree of the gravity field; 0 is a point mass.")
    order: int | None = Property(default=None, doc="Order of the gravity field; by default, its degree.")
    sun: bool = Property(default=True, doc="Whether the Sun attracts.")
    moon: bool = Property(default=True, doc="Whether the Moon attracts.")
    drag_area_to_mass: float = Property(default=0.0, doc="Drag coefficient times area over mass, m^2/kg.")
    radiation_area_to_mass: float = Property(
        default=0.0, doc="Reflectivity coefficient times area over mass, m^2/kg. The Earth casts a shadow."
    )
    tolerance: float = Property(
        default=1e-10,
        doc="Relative error of one step. A day in low orbit loses about 1 cm, and 1e-7 some 20 m.",
    )
    extra_forces: Sequence[Force] = Property(default=(), doc="Further forces, such as a plugin's.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._forces(Forces)
        extra = self.extra_forces
        if not (isinstance(extra, Sequence) and all(isinstance(force, Force) for force in extra)):
            raise TypeError(f"extra_forces must be a list of instances of Force, not {extra!r}")

    def _forces(self, make: Callable[..., Forces] = _checked_once) -> Forces:
        order = self.degree if self.order is None else self.order
        return make(
            self.degree, order, self.sun, self.moon, self.drag_area_to_mass, self.radiation_area_to_mass
        )

    def propagate(self, states: Array, start: Array, end: Array) -> Array:
        drift = partial(propagate_numerical, forces=self._forces(), tolerance=self.tolerance)
        return propagate_with_forces(drift, self.extra_forces, states, start, end)

    def linearise(self, states: Array, start: Array, end: Array) -> tuple[Array, Array]:
        if self.extra_forces or not stands_in(self, "linearise", "propagate"):
            return super().linearise(states, start, end)
        return numerical_jacobian(states, start, end, self._forces(), self.tolerance)

    def propagate_roughly(self, states: Array, intervals: Array) -> Array:
        return (propagate_coarse if self.degree >= 2 else propagate_kepler)(states, intervals)

    def _rough_errors(self, states: Array) -> Array:
        errors = rough_errors(states, self._forces())
        return errors + force_errors(self.extra_forces, states) if self.extra_forces else errors
