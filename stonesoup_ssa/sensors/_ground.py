"""Telescopes and radars."""

import math
from abc import abstractmethod
from datetime import datetime
from typing import Any, ClassVar

import numpy as np
from stonesoup.base import Property

from .._kernel import Array
from ..astro import ARCSEC, to_seconds
from ..astro._mistakes import SAMPLE, check_states, doubt_ranges, doubt_states
from ..models import RangeAzimuthElevation, RightAscensionDeclination, Site, SiteMeasurementModel
from ..models._line_of_sight import EAST, NORTH, POSITION, UP, directions
from ..models._site import check_site, usual_sigmas
from ._mask import Mask
from ._platform import SitePlatform, site_geometry
from ._pointing import facing
from ._sensor import ScanSensor
from ._settings import positive, within

_ZENITH = facing(math.pi / 2, math.pi / 2)


def _seconds(timestamp: datetime, count: int = 1) -> Array:
    return np.full(count, to_seconds(timestamp))


def _angles(lines: Array) -> tuple[Array, Array]:
    x, y, z = lines.T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


class _SiteSensor(ScanSensor):
    site: Site = Property(doc="Where the sensor stands, with its noise and biases.")
    horizon_mask: float | Mask | None = Property(
        default=0.0, doc="The least elevation in radians, or a HorizonMask. None sees through the Earth."
    )

    ndim_state: ClassVar[int] = 6
    mapping: ClassVar[tuple[int, ...]] = (0, 2, 4)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._built: tuple[Any, Any] = None, None
        super().__init__(*args, **kwargs)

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
        for index in range(min(len(states), SAMPLE)):
            check_states(states[index : index + 1])

    def _metadata(self) -> dict[str, Any]:
        return {"site": self.site.name}

    def _values(self, states: Array, timestamp: datetime) -> Array:
        doubt_states(states[:, :6])
        return self.measurement_model.measure(states[None], _seconds(timestamp))[0]

    def _disturb(
        self, values: Array, states: Array, timestamp: datetime, generator: np.random.Generator
    ) -> Array:
        model = self.measurement_model
        offsets = generator.standard_normal(values.shape) * self._sigmas
        if model.time_sigma_s:
            late = generator.normal(0, model.time_sigma_s, (len(values), 1))
            offsets += late * model.local_rates(states, _seconds(timestamp, len(states)))
        return model.from_local(offsets[:, None], values)[:, 0]

    def _models(self, values: Array, timestamp: datetime) -> list[SiteMeasurementModel]:
        model = self.measurement_model
        roots = np.linalg.inv(model.local_jacobian(values)) * self._sigmas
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
        positive(self, "rate_sigma_arcsec_s")
        positive(self, "clutter_rate_limit_arcsec_s")

    @property
    def _sigmas(self) -> list[float]:
        return usual_sigmas(self.site, False) + [self.rate_sigma_arcsec_s * ARCSEC] * (2 if self.rates else 0)

    def _build(self, covar: Array, **kwargs: Any) -> SiteMeasurementModel:
        return RightAscensionDeclination(self.site, covar, rates=self.rates, **kwargs)

    def _lines(self, values: Array, timestamp: datetime) -> Array:
        return directions(values[:, 0], values[:, 1])

    def _clutter(self, lines: Array, timestamp: datetime, generator: np.random.Generator) -> Array:
        ra, dec = _angles(lines)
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
        within(self, "min_range_m", 0)
        positive(self, "clutter_range_rate_limit_m_s")
        if self.max_range_m is not None or self.clutter_rate:
            self._depth()
            doubt_ranges("max_range_m", [self.max_range_m or 0.0])

    def _depth(self) -> float:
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

    def _compass(self, timestamp: datetime) -> Array:
        return site_geometry(self.site, timestamp)[[NORTH, EAST, UP]]

    def _lines(self, values: Array, timestamp: datetime) -> Array:
        return directions(values[:, 1], values[:, 2]) @ self._compass(timestamp)

    def _in_range(self, values: Array) -> Array:
        return (values[:, 0] >= self.min_range_m) & (values[:, 0] <= (self.max_range_m or math.inf))

    def _clutter(self, lines: Array, timestamp: datetime, generator: np.random.Generator) -> Array:
        ranges = self.min_range_m + self._depth() * generator.random(len(lines))
        columns = [ranges, *_angles(lines @ self._compass(timestamp).T)]
        if self.range_rate:
            columns.append(generator.uniform(-1, 1, len(lines)) * self.clutter_range_rate_limit_m_s)
        return np.column_stack(columns)

    def _clutter_shape(self, values: Array) -> tuple[Array, Array]:
        scale, possible = np.abs(np.cos(values[:, 2])) / self._depth(), self._in_range(values)
        if not self.range_rate:
            return scale, possible
        limit = self.clutter_range_rate_limit_m_s
        return scale / (2 * limit), possible & (np.abs(values[:, 3]) <= limit)
