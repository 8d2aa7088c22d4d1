"""Measurement models for a site on the ground."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.state import State

from .._kernel import Array
from .._overrides import stands_in
from ..astro import POSITION, join_state, to_seconds
from ..numerics import cholesky, log_gaussian, transform_covar, wrap, wrapped_difference
from . import _line_of_sight as topocentric
from ._array_model import array_model
from ._line_of_sight import LATITUDE, LATITUDE_RATE, LONGITUDE, LONGITUDE_RATE, RANGE, RANGE_RATE
from ._mistakes import LOWEST_M, check_angles, check_states, doubt_noise, doubt_ranges
from ._site import Site, check_site
from ._states import add_noise, check_size, is_given, rows_of, timestamp_of, typed_like

_STEPS = np.array([1.0, 0.1] * 3)  # Of the central differences: chosen, and well above rounding.
_INVERSE_STEPS = 3  # Each leaves under a fifth of the refraction, even at the horizon.


class SiteMeasurementModel(MeasurementModel, GaussianModel):
    """Base of the models that observe an orbit from the ground.

    The object is seen where it was when the light left it, and the site's biases, refraction and
    aberration are applied. The state's timestamp is the time tag of reception.

    Beside Stone Soup's interface, each model has array methods. Those that speak of *local*
    coordinates use east and north on the sky about a reference direction, which behave as well at
    the pole and the zenith as anywhere else.
    """

    site: Site = Property(doc="The observing site.")
    noise_covar: CovarianceMatrix = Property(
        doc="Noise covariance in the measurement's own coordinates, in radians, metres and seconds."
    )
    ndim_state: int = Property(default=6, doc="Size of the state vector.")
    mapping: Sequence[int] = Property(default=(0, 2, 4), doc="Position's rows; velocity follows each.")
    time_sigma_s: float = Property(
        default=0.0, doc="Noise of the time tag. Stock updaters ignore it: its effect depends on the state."
    )
    timestamp: datetime | None = Property(
        default=None, doc="The time tag for states that have none, as in Stone Soup's cubature updater."
    )

    _horizon: ClassVar[bool]
    _radio: ClassVar[bool] = False
    _vouched = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_site(self.site)
        self.noise_covar = CovarianceMatrix(np.asarray(self.noise_covar, dtype=float))
        if self.noise_covar.shape != (self.ndim_meas,) * 2:
            raise ValueError(
                f"{type(self).__name__} measures {self.ndim_meas} values here, so noise_covar must be "
                f"{self.ndim_meas} by {self.ndim_meas}, not {self.noise_covar.shape}"
            )
        doubt_noise(self.noise_covar, self._columns.index(LATITUDE), self.ranged)

    def _with_noise(self, covar: Array) -> Self:
        """A copy for a detection from a file or a sensor, whose units are sure. It skips every check."""
        own = object.__new__(type(self))
        own.__dict__.update(self.__dict__)
        own.noise_covar, own._vouched = covar.view(CovarianceMatrix), True
        return own

    def _check(self, values: Array) -> None:
        """Look for the wrong unit in (N, m) measurements."""
        if len(values) and not self._vouched:
            first, ranged = values[0].tolist(), self._columns[0] == RANGE
            check_angles(first[ranged], first[ranged + 1], ranged)
            if ranged and first[0] < LOWEST_M:
                doubt_ranges("A detection's range", values[:, 0])

    def _check_state(self, state: State) -> None:
        if is_given(state):
            topocentric.position_rows(tuple(self.mapping), self.ndim_state)
            check_states(rows_of(state)[:, self._orbit_rows])

    @property
    def _columns(self) -> topocentric.Columns:
        raise NotImplementedError

    @property
    def ndim_meas(self) -> int:
        """The length of a measurement."""
        return len(self._columns)

    @property
    def ranged(self) -> bool:
        """Whether the first value is a range."""
        return RANGE in self._columns

    @property
    def batch_key(self) -> tuple[object, ...]:
        """Models with equal keys differ only in their noise, and can be evaluated in one call."""
        return type(self), self.site, self.ndim_meas, tuple(self.mapping)

    def covar(self, **kwargs: Any) -> CovarianceMatrix:
        return self.noise_covar

    def as_vector(self, values: ArrayLike) -> StateVector | StateVectors:
        """One measurement, or one in each column, with the angle types that stock components need."""
        return self._typed(values, check=not self._vouched)

    def _typed(self, values: ArrayLike, check: bool = False) -> StateVector | StateVectors:
        columns = self._columns
        rows = np.asarray(values, dtype=float).reshape(len(columns), -1).tolist()
        row = columns.index(LONGITUDE)
        for index, (longitude, latitude) in enumerate(zip(rows[row], rows[row + 1], strict=True)):
            if check:
                check_angles(longitude, latitude, row > 0)
            if abs(latitude) > np.pi / 2:  # It may have gone over the pole.
                latitude = float(wrap(latitude))
                longitude += np.pi * (abs(latitude) > np.pi / 2)
            rows[row][index], rows[row + 1][index] = Bearing(longitude), Elevation(latitude)
        return np.array(rows, dtype=object).view(StateVector if len(rows[0]) == 1 else StateVectors)

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> StateVector | StateVectors:
        values = self.measure(self._rows(state)[None], self._seconds(state))[0].T
        return self._typed(add_noise(self, values, noise, **kwargs))

    def jacobian(self, state: State, **kwargs: Any) -> Array:
        steps = np.zeros((6, self.ndim_state))
        steps[np.arange(6), self._orbit_rows] = _STEPS
        points = self._rows(state)[0] + np.vstack([steps, -steps])
        model = self if stands_in(self, "jacobian", "function") else array_model(self)
        ahead, behind = np.split(model.measure(points[None], self._seconds(state))[0], 2)
        change = wrapped_difference(ahead, behind, np.equal(self._columns, LONGITUDE))
        result = np.zeros((self.ndim_meas, self.ndim_state))
        result[:, self._orbit_rows] = change.T / (2 * _STEPS)
        return result

    def logpdf(self, state1: State, state2: State, **kwargs: Any) -> Any:
        self._check(measured := rows_of(state1))
        predicted = array_model(self).measure(self._rows(state2)[None], self._seconds(state2))[0]
        measured, predicted = np.broadcast_arrays(measured, predicted)
        scaling = self.local_jacobian(measured)
        roots = cholesky(transform_covar(scaling, np.asarray(self.covar(), dtype=float)))
        residuals = self.to_local(predicted[:, None], measured)[:, 0]
        density = log_gaussian(residuals, roots)[1] + np.linalg.slogdet(scaling)[1]
        return density[0] if len(density) == 1 else density

    def measure(self, states: Array, seconds: Array) -> Array:
        """Noise-free measurements (N, M, m) of states (N, M, n) at N time tags, in TT seconds from J2000."""
        return self._observe(states, seconds, self._columns)

    def to_local(self, values: Array, references: Array) -> Array:
        """Offsets of (N, M, m) measurements from (N, m) references, in local coordinates."""
        return topocentric.recentre(values, references, self._columns)

    def from_local(self, offsets: Array, references: Array) -> Array:
        """The inverse of :meth:`to_local`."""
        return topocentric.recentre(offsets, references, self._columns, back=True)

    def local_jacobian(self, references: Array) -> Array:
        """The derivative of local coordinates by the measurement's own, at (N, m) references."""
        return topocentric.local_jacobian(references, self._columns)

    def local_rotation(self, values: Array, references: Array) -> Array:
        """Matrices (N, m, m) that turn the local axes at (N, m) values into those at nearby references.

        They matter near the pole and the zenith, where north swings round within a short distance.
        """
        return topocentric.local_rotation(values, references, self._columns)

    def local_rates(self, states: Array, seconds: Array) -> Array:
        """How fast the measurements of (N, n) states move in local coordinates. Rates count as steady."""
        seen = self._observe(states[:, None], seconds, tuple(range(6)))[:, 0]
        seen[:, LONGITUDE_RATE] *= np.cos(seen[:, LATITUDE])
        return np.hstack([seen[:, RANGE_RATE:], np.zeros((len(seen), 3))])[:, self._columns]

    def sight_lines(self, values: Array, seconds: Array) -> tuple[Array, Array]:
        """The site's GCRS states (N, 6), and the vectors (N, 3) from it along (N, m) measurements.

        The vectors have the measured range as their length, or length one if there is none. Biases
        are removed. Light time, refraction and aberration are not.
        """
        self._check(np.asarray(values))
        wide = np.zeros((len(values), 6))
        wide[:, self._columns] = values
        wide -= topocentric.biases(self.site, self._horizon)
        site = topocentric.geometry(self.site, seconds)
        lines = topocentric.directions(wide[:, LONGITUDE], wide[:, LATITUDE])
        if self._horizon:
            lines = (lines[:, None] @ site[:, [topocentric.NORTH, topocentric.EAST, topocentric.UP]])[:, 0]
        if self.ranged:
            lines = lines * wide[:, RANGE, None]
        return join_state(site[:, topocentric.POSITION], site[:, topocentric.VELOCITY]), lines

    @property
    def _orbit_rows(self) -> list[int]:
        return [row + offset for row in self.mapping for offset in (0, 1)]

    def _seconds(self, state: State) -> Array:
        return np.array([to_seconds(timestamp_of(state, self))])

    def _rows(self, state: State) -> Array:
        rows = rows_of(state)
        check_size(self, rows.shape[1])
        self._check_state(state)
        return rows

    def _observe(self, states: Array, seconds: Array, columns: topocentric.Columns) -> Array:
        return topocentric.observe(
            self.site, states, seconds, self._horizon, self._radio, tuple(self.mapping), columns
        )


class _Angles(SiteMeasurementModel):
    rates: bool = Property(default=False, doc="Whether the rates of the two angles follow them.")

    @property
    def _columns(self) -> topocentric.Columns:
        return (LONGITUDE, LATITUDE, LONGITUDE_RATE, LATITUDE_RATE) if self.rates else (LONGITUDE, LATITUDE)


class RightAscensionDeclination(_Angles):
    """A telescope's topocentric ``[right ascension, declination]``, on GCRS axes."""

    _horizon = False


class AzimuthElevation(_Angles):
    """A telescope's ``[azimuth, elevation]``. Azimuth runs from north through east."""

    _horizon = True


class RangeAzimuthElevation(SiteMeasurementModel):
    """A radar's ``[range, azimuth, elevation]``. Azimuth runs from north through east."""

    range_rate: bool = Property(default=False, doc="Whether range rate follows as a fourth value.")

    _horizon = True
    _radio = True

    @property
    def _columns(self) -> topocentric.Columns:
        return (RANGE, LONGITUDE, LATITUDE, RANGE_RATE) if self.range_rate else (RANGE, LONGITUDE, LATITUDE)

    def inverse_function(self, detection: State, **kwargs: Any) -> StateVector | StateVectors:
        """The GCRS position that a detection fixes, with a velocity of zero, as Stone Soup's plotters need.

        The biases and refraction are removed. The position is where the object was when the echo left it.
        """
        values = rows_of(detection)
        seconds = np.repeat(self._seconds(detection), len(values))
        sites, lines = self.sight_lines(values, seconds)
        states = np.zeros((len(values), self.ndim_state))
        states[:, self.mapping] = sites[:, POSITION] + lines
        for _ in range(_INVERSE_STEPS):
            seen = array_model(self).measure(states[:, None], seconds)[:, 0]
            states[:, self.mapping] += lines - self.sight_lines(seen, seconds)[1]
        return typed_like(states, states.T)


class OrbitStateMeasurement(LinearGaussian):
    """A measurement of the whole state, such as a radar pass that has been reduced to one orbit."""

    ndim_state: int = Property(default=6, doc="Size of the state vector.")
    mapping: Sequence[int] = Property(default=(0, 1, 2, 3, 4, 5), doc="The rows that are measured.")

    @property
    def batch_key(self) -> tuple[object, ...]:
        """Models with equal keys differ only in their noise, and can be evaluated in one call."""
        return type(self), self.ndim_state, tuple(self.mapping)
