"""Telescopes and radars."""

import math
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from copy import deepcopy
from datetime import datetime
from operator import itemgetter
from typing import Any, ClassVar, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.sensormanager.action import Action, ActionableProperty

from .._kernel import Array
from .._overrides import stands_in
from ..astro import ARCSEC, as_utc, to_seconds
from ..models import RangeAzimuthElevation, RightAscensionDeclination, Site, SiteMeasurementModel
from ..models._array_model import array_model
from ..models._limits import require
from ..models._line_of_sight import EAST, NORTH, POSITION, UP, direction_angles, directions
from ..models._mistakes import SAMPLE, check_states, doubt_ranges
from ..models._site import check_site, usual_sigmas
from ..numerics import cholesky
from ._actions import PointingActions
from ._field import FieldOfView
from ._mask import Mask
from ._platform import SitePlatform, site_geometry
from ._pointing import Pointing, facing
from ._sensor import ScanSensor, through_function

_ZENITH = facing(math.pi / 2, math.pi / 2)


def _seconds(timestamp: datetime, count: int = 1) -> Array:
    return np.full(count, to_seconds(timestamp))


def _root(model: SiteMeasurementModel) -> Array:
    return cholesky(np.asarray(model.noise_covar)[None])[0]


class _SiteSensor(ScanSensor):
    site: Site = Property(doc="Where the sensor stands, with its noise and biases.")
    horizon_mask: float | Mask | None = Property(
        default=0.0, doc="The least elevation in radians, or a HorizonMask. None sees through the Earth."
    )
    field_of_view: FieldOfView | None = ActionableProperty(
        PointingActions, default=None, doc="By default, every direction. Actions change its pointing."
    )
    slew_rate_deg_s: float | None = Property(
        default=2.0, doc="How fast an action can turn the field against the ground. None sets no limit."
    )
    pointings: Sequence[Pointing] | None = Property(
        default=None, doc="What a sensor manager chooses from. By default, a grid in azimuth and elevation."
    )
    pointing_step_deg: float | None = Property(
        default=None, doc="The spacing of that grid. By default, close enough for the fields to leave no gap."
    )

    ndim_state: ClassVar[int] = 6
    mapping: ClassVar[tuple[int, ...]] = (0, 2, 4)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._built: tuple[Any, Any] = None, None
        # Each pointing that an action has replaced, with the time at which it did.
        self._earlier: tuple[tuple[datetime, Pointing | None], ...] = ()
        super().__init__(*args, **kwargs)
        if self.slew_rate_deg_s is not None:
            require("slew_rate_deg_s", self.slew_rate_deg_s, above=True)
        if self.pointing_step_deg is not None:
            require("pointing_step_deg", self.pointing_step_deg, high=180, above=True)
        if self.pointings is not None:
            if not isinstance(self.pointings, Sequence) or not all(
                isinstance(each, Pointing) for each in self.pointings
            ):
                raise TypeError(
                    f"pointings must be a list such as [GroundPointing(180, 45)], not {self.pointings!r}"
                )
            if self.field_of_view is None:
                raise ValueError("pointings needs a field to point: field_of_view=CircularFieldOfView(1)")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Rewards copy a sensor for every action. Its tasks may follow whole tracks, so they are shared."""
        tasks: list[Any] = [self._earlier, *(self.pointings or ())]
        if self._earlier and self.field_of_view is not None:
            tasks.append(self.field_of_view.pointing)
        for task in tasks:
            memo.setdefault(id(task), task)
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(deepcopy(self.__dict__, memo))
        return twin

    def add_actions(self, actions: Sequence[Action]) -> bool:
        """Schedule actions from :meth:`actions`, for :meth:`act` to carry out."""
        if None in actions:
            raise ValueError("An action is None: its pointing is out of reach in the time allowed")
        if any(action.generator.owner is not self for action in actions):
            # A reward is trying them on a copy, which must not foresee the sensor's own misses and noise.
            self._generator = np.random.default_rng(self._generator.integers(2**63))
        return super().add_actions(actions)

    def act(self, timestamp: datetime, **kwargs: Any) -> None:
        """Carry out the scheduled action up to a time. With none, the pointing stays as it is."""
        before = self.field_of_view
        super().act(timestamp, **kwargs)
        self._earlier = self._earlier[: self._replaced_by(timestamp)]
        if before is not None and self.field_of_view is not before:
            self._earlier += ((as_utc(timestamp), before.pointing),)

    def _replaced_by(self, timestamp: datetime) -> int:
        return bisect_right(self._earlier, as_utc(timestamp), key=itemgetter(0)) if self._earlier else 0

    def _pointing_at(self, timestamp: datetime) -> Pointing | None:
        index = self._replaced_by(timestamp)
        return self._earlier[index][1] if index < len(self._earlier) else super()._pointing_at(timestamp)

    @property
    def _purpose(self) -> str:
        check_site(self.site)
        return f"{type(self).__name__} {self.site.name}"

    @property
    @abstractmethod
    def _sigmas(self) -> list[float]:
        """The noise of each measured value, with angles on the sky."""

    @abstractmethod
    def _build(self, covar: Array, **kwargs: Any) -> SiteMeasurementModel: ...

    @property
    def ndim_meas(self) -> int:
        """The length of a measurement."""
        return len(self._sigmas)

    @property
    def measurement_model(self) -> SiteMeasurementModel:
        """The model with the noise on the sky. A detection's own also allows for its latitude."""
        key = self.site, self._sigmas
        if self._built[0] != key:
            covar = np.diag(np.square(self._sigmas))
            self._built = key, self._build(covar, time_sigma_s=self.site.time_sigma_s or 0.0)
        return self._built[1]

    def platform(self) -> SitePlatform:
        """A new platform at the site that carries this sensor."""
        return SitePlatform(self.site, [self])

    def position_at(self, timestamp: datetime) -> Array:
        return site_geometry(self.site, timestamp)[POSITION].copy()

    def horizon_axes(self, timestamp: datetime) -> Array:
        return site_geometry(self.site, timestamp)[EAST : UP + 1].copy()

    def lines_of_sight(self, states: Array, timestamp: datetime) -> Array:
        return self._lines(self._values(np.asarray(states, dtype=float), timestamp), timestamp)

    def _rest(self, timestamp: datetime) -> Array:
        return _ZENITH @ self.horizon_axes(timestamp)

    def _check_truths(self, states: Array) -> None:
        for state in states[:SAMPLE]:
            check_states(state[None])

    def _metadata(self) -> dict[str, Any]:
        return {"site": self.site.name}

    def _values(self, states: Array, timestamp: datetime) -> Array:
        return array_model(self.measurement_model).measure(states[None], _seconds(timestamp))[0]

    def _add_noise(
        self, values: Array, states: Array, timestamp: datetime, generator: np.random.Generator
    ) -> Array:
        model = self.measurement_model
        if stands_in(model, None, "function", "rvs", "covar"):
            offsets = generator.standard_normal(values.shape) @ _root(model).T
        else:
            models, offsets = self._models(values, timestamp), np.zeros(values.shape)
            values = through_function(models, states, timestamp, noise=True, random_state=generator)
        if model.time_sigma_s:
            late = generator.normal(0, model.time_sigma_s, (len(values), 1))
            offsets += late * model.local_rates(states, _seconds(timestamp, len(states)))
        return model.from_local(offsets[:, None], values)[:, 0]

    def _models(self, values: Array, timestamp: datetime) -> list[SiteMeasurementModel]:
        model = self.measurement_model
        roots = np.linalg.inv(model.local_jacobian(values)) @ _root(model)
        models = [model._with_noise(covar) for covar in roots @ roots.mT]
        for own in models:
            own.timestamp = timestamp
        return models


class Telescope(_SiteSensor):
    """Measures right ascension and declination, and their rates if asked.

    Noise on the sky is the site's ``angle_sigma_arcsec``, or 5 arcseconds if it states none.
    """

    rates: bool = Property(default=False, doc="Whether the rates of the two angles are measured too.")
    rate_sigma_arcsec_s: float = Property(default=0.05, doc="Noise of each rate, on the sky.")
    clutter_rate_limit_arcsec_s: float = Property(
        default=30.0, doc="Each rate of a false alarm, on the sky, is uniform within plus or minus this."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("rate_sigma_arcsec_s", self.rate_sigma_arcsec_s, above=True)
        require("clutter_rate_limit_arcsec_s", self.clutter_rate_limit_arcsec_s, above=True)

    @property
    def _sigmas(self) -> list[float]:
        return usual_sigmas(self.site, False) + [self.rate_sigma_arcsec_s * ARCSEC] * (2 if self.rates else 0)

    def _build(self, covar: Array, **kwargs: Any) -> SiteMeasurementModel:
        return RightAscensionDeclination(self.site, covar, rates=self.rates, **kwargs)

    def _lines(self, values: Array, timestamp: datetime) -> Array:
        return directions(values[:, 0], values[:, 1])

    def _clutter(self, lines: Array, timestamp: datetime, generator: np.random.Generator) -> Array:
        ra, dec = direction_angles(lines).T
        if not self.rates:
            return np.column_stack([ra, dec])
        east, north = generator.uniform(-1, 1, (2, len(lines))) * self.clutter_rate_limit_arcsec_s * ARCSEC
        return np.column_stack([ra, dec, east / np.cos(dec), north])

    def _clutter_shape(self, values: Array) -> tuple[Array, Array | bool]:
        cosine = np.abs(np.cos(values[:, 1]))
        if not self.rates:
            return cosine, True
        limit = self.clutter_rate_limit_arcsec_s * ARCSEC
        fastest = np.maximum(np.abs(values[:, 2]) * cosine, np.abs(values[:, 3]))
        return (cosine / (2 * limit)) ** 2, fastest <= limit


class Radar(_SiteSensor):
    """Measures range, azimuth and elevation, and range rate if asked.

    Noise is the site's, or where it states none 100 m, 100 arcseconds on the sky and 1 m/s.
    """

    range_rate: bool = Property(default=False, doc="Whether range rate is measured too.")
    min_range_m: float = Property(default=0.0, doc="Nothing nearer is seen.")
    max_range_m: float | None = Property(
        default=None, doc="Nothing farther is seen. Clutter needs it, being uniform between the two ranges."
    )
    clutter_range_rate_limit_m_s: float = Property(
        default=8000.0, doc="The range rate of a false alarm is uniform within plus or minus this."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("min_range_m", self.min_range_m)
        require("clutter_range_rate_limit_m_s", self.clutter_range_rate_limit_m_s, above=True)
        if self.max_range_m is not None or self.clutter_rate:
            self._range_span()
            doubt_ranges("max_range_m", [self.max_range_m or 0.0])

    def _range_span(self) -> float:
        if self.max_range_m is None:
            raise ValueError("A radar with clutter needs a range to spread it over, such as max_range_m=3e6")
        if not self.min_range_m < self.max_range_m < math.inf:
            raise ValueError(f"max_range_m must be finite and above min_range_m, not {self.max_range_m}")
        return self.max_range_m - self.min_range_m

    @property
    def _sigmas(self) -> list[float]:
        return usual_sigmas(self.site, True)[: 4 if self.range_rate else 3]

    def _build(self, covar: Array, **kwargs: Any) -> SiteMeasurementModel:
        return RangeAzimuthElevation(self.site, covar, range_rate=self.range_rate, **kwargs)

    def _upright(self, timestamp: datetime) -> Array:
        return self.horizon_axes(timestamp)

    def _north_east_up(self, timestamp: datetime) -> Array:
        return site_geometry(self.site, timestamp)[[NORTH, EAST, UP]]

    def _lines(self, values: Array, timestamp: datetime) -> Array:
        return directions(values[:, 1], values[:, 2]) @ self._north_east_up(timestamp)

    def _in_range(self, values: Array) -> Array:
        return (values[:, 0] >= self.min_range_m) & (values[:, 0] <= (self.max_range_m or math.inf))

    def _clutter(self, lines: Array, timestamp: datetime, generator: np.random.Generator) -> Array:
        ranges = self.min_range_m + self._range_span() * generator.random(len(lines))
        columns = [ranges, *direction_angles(lines @ self._north_east_up(timestamp).T).T]
        if self.range_rate:
            columns.append(generator.uniform(-1, 1, len(lines)) * self.clutter_range_rate_limit_m_s)
        return np.column_stack(columns)

    def _clutter_shape(self, values: Array) -> tuple[Array, Array]:
        scale, possible = np.abs(np.cos(values[:, 2])) / self._range_span(), self._in_range(values)
        if not self.range_rate:
            return scale, possible
        limit = self.clutter_range_rate_limit_m_s
        return scale / (2 * limit), possible & (np.abs(values[:, 3]) <= limit)
