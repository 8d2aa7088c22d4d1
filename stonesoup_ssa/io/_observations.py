"""Observations as a table of columns, whatever file they came from."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection

from .._kernel import Array
from ..astro import from_seconds, to_seconds_array
from ..models import (
    AzimuthElevation,
    RangeAzimuthElevation,
    RightAscensionDeclination,
    Site,
    SiteMeasurementModel,
)
from ..numerics import groups
from ._kinds import MeasurementKind

#: The brightest and faintest magnitudes that are believed: beyond the Sun's, and any telescope's limit.
MAGNITUDES = (-30, 40)

_COLUMNS = (
    "file",
    "line",
    "site",
    "seconds",
    "kind",
    "values",
    "sigmas",
    "time_sigma",
    "magnitude",
    "objects",
)


class ObservationKind(IntEnum):
    """What an observation measures."""

    RA_DEC = 0
    """Right ascension and declination."""
    AZIMUTH_ELEVATION = 1
    """Azimuth and elevation."""
    RADAR = 2
    """Range, azimuth and elevation."""
    RADAR_WITH_RATE = 3
    """Range, azimuth, elevation and range rate."""

    @property
    def size(self) -> int:
        """The length of the measurement vector."""
        return (2, 2, 3, 4)[self]

    def model(self, site: Site, noise_covar: ArrayLike, time_sigma_s: float = 0.0) -> Any:
        """The measurement model of this kind, with ``noise_covar`` in the measurement's own coordinates."""
        settings = {"site": site, "noise_covar": noise_covar, "time_sigma_s": time_sigma_s}
        if self is ObservationKind.RA_DEC:
            return RightAscensionDeclination(**settings)
        if self is ObservationKind.AZIMUTH_ELEVATION:
            return AzimuthElevation(**settings)
        return RangeAzimuthElevation(**settings, range_rate=self is ObservationKind.RADAR_WITH_RATE)


@dataclass(frozen=True, eq=False)
class Observations:
    """A table with one row for each observation, in file order.

    Attributes
    ----------
    files : tuple of str
        The paths, as they were given.
    sites : tuple of Site
        The sites that ``site`` refers to.
    file, site : (N,) int array
        Indices into ``files`` and ``sites``.
    line : (N,) int array
        The line in the file, counted from 1, header included.
    seconds : (N,) array
        The time tag as written, with no bias applied, in TT seconds since J2000.
    kind : (N,) int array
        The :class:`ObservationKind`. Higher numbers count on through ``kinds``: see :meth:`kind_of`.
    values : (N, 4) array
        The measurement vector of the kind's model in metres, seconds and radians, padded with NaN.
    sigmas : (N, 4) array
        The standard deviations of ``values``. Those of angles are on the sky.
    time_sigma : (N,) array
        The standard deviation of the time tag in seconds.
    magnitude : (N,) array, optional
        The apparent magnitude, or NaN where there is none.
    kinds : tuple of MeasurementKind, optional
        The kinds that are not built in.
    objects : (N,) array of str, optional
        The object that the file says each row is, or ``""``. Only ``fit`` uses it.
    """

    files: tuple[str, ...]
    sites: tuple[Site, ...]
    file: NDArray[np.int64]
    line: NDArray[np.int64]
    site: NDArray[np.int64]
    seconds: Array
    kind: NDArray[np.int64]
    values: Array
    sigmas: Array
    time_sigma: Array
    magnitude: Array = field(default_factory=lambda: np.empty(0))
    kinds: tuple[MeasurementKind, ...] = ()
    objects: Array = field(default_factory=lambda: np.empty(0, dtype=object))

    def __post_init__(self) -> None:
        if not len(self.magnitude):
            object.__setattr__(self, "magnitude", np.full(len(self), np.nan))
        if not len(self.objects):
            object.__setattr__(self, "objects", np.full(len(self), "", dtype=object))

    def __len__(self) -> int:
        return len(self.seconds)

    def kind_of(self, row: int) -> Any:
        """A row's :class:`ObservationKind` or :class:`MeasurementKind`."""
        return (*ObservationKind, *self.kinds)[self.kind[row]]

    def take(self, indices: ArrayLike | slice) -> Self:
        """The rows picked by indices, a mask or a slice. ``files`` and ``sites`` stay as they are."""
        rows = np.arange(len(self))[indices] if isinstance(indices, slice) else np.atleast_1d(indices)
        if not rows.size:
            rows = rows.astype(np.int64)
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @classmethod
    def concatenate(cls, tables: Iterable["Observations"]) -> Self:
        """The rows of several tables, one after another. Shared files, sites and kinds appear once."""
        files: dict[str, int] = {}
        sites: dict[Site, int] = {}
        kinds: dict[Any, int] = {kind: kind for kind in ObservationKind}
        columns: dict[str, list[Any]] = {name: [np.empty(0, np.int64)] for name in _COLUMNS}
        columns.update(seconds=[np.empty(0)], time_sigma=[np.empty(0)], magnitude=[np.empty(0)])
        columns.update(values=[np.empty((0, 4))], sigmas=[np.empty((0, 4))], objects=[np.empty(0, object)])
        for table in tables:
            file = np.array([files.setdefault(name, len(files)) for name in table.files], np.int64)
            site = np.array([sites.setdefault(site, len(sites)) for site in table.sites], np.int64)
            kind = np.array([kinds.setdefault(kind, len(kinds)) for kind in (*ObservationKind, *table.kinds)])
            renumbered = replace(table, file=file[table.file], site=site[table.site], kind=kind[table.kind])
            for name, parts in columns.items():
                parts.append(getattr(renumbered, name))
        joined = {name: np.concatenate(parts) for name, parts in columns.items()}
        return cls(tuple(files), tuple(sites), **joined, kinds=tuple(kinds)[len(ObservationKind) :])

    @classmethod
    def from_detections(cls, detections: Iterable[Detection], measurement_model: Any = None) -> Self:
        """A table of detections made from sites on the ground, in their order.

        ``measurement_model`` serves those that carry none. The one file is named ``"detections"``, and
        ``line`` counts them from 1. Angle rates and the correlations of the noise are not kept.

        Raises
        ------
        ValueError
            If a detection's model is not that of a telescope or radar at a site.
        """
        detections = list(detections)
        count = len(detections)
        sites: dict[Site, int] = {}
        site, kinds = np.empty((2, count), np.int64)
        values, sigmas = np.full((2, count, 4), np.nan)
        time_sigma, magnitude = np.empty((2, count))
        for row, detection in enumerate(detections):
            model = detection.measurement_model or measurement_model
            kinds[row] = kind = _kind_of(model)
            site[row] = sites.setdefault(model.site, len(sites))
            values[row, : kind.size] = np.asarray(detection.state_vector, float)[: kind.size, 0]
            sigmas[row, : kind.size] = np.sqrt(np.diag(np.asarray(model.noise_covar)))[: kind.size]
            longitude = 0 if kind.size == 2 else 1
            values[row, longitude] %= math.tau
            sigmas[row, longitude] *= math.cos(values[row, longitude + 1])
            time_sigma[row] = model.time_sigma_s
            magnitude[row] = detection.metadata.get("magnitude", np.nan)
        seconds = to_seconds_array([detection.timestamp for detection in detections])
        file, line = np.zeros(count, np.int64), np.arange(1, count + 1)
        columns = (file, line, site, seconds, kinds, values, sigmas, time_sigma, magnitude)
        return cls(("detections",), tuple(sites), *columns)

    def detection(self, row: int) -> Detection:
        """One row as a detection with its own model, and with ``file``, ``line`` and ``site`` as metadata.

        The metadata hold ``magnitude`` too where the row has one.
        """
        kind, site = self.kind_of(row), self.sites[self.site[row]]
        values = self.values[row, : kind.size]
        sigmas = self.sigmas[row, : kind.size].copy()
        if isinstance(kind, MeasurementKind):
            model, vector = kind.model(site, np.diag(sigmas**2)), StateVector(values.copy())
        else:
            longitude = 0 if kind.size == 2 else 1
            # At the pole the first angle says nothing: half a turn is as uncertain as it can be.
            sigmas[longitude] /= max(math.cos(values[longitude + 1]), min(sigmas[longitude] / math.pi, 1.0))
            plain = kind.model(site, np.eye(kind.size), float(self.time_sigma[row]))
            model, vector = plain._with_noise(np.diag(sigmas**2)), plain.as_vector(values)
        metadata = {"file": self.files[self.file[row]], "line": int(self.line[row]), "site": site.name}
        if not math.isnan(self.magnitude[row]):
            metadata["magnitude"] = float(self.magnitude[row])
        timestamp = from_seconds(float(self.seconds[row]))
        return Detection(vector, timestamp=timestamp, measurement_model=model, metadata=metadata)


def instruments(observations: Observations, rows: Array) -> Iterator[tuple[Array, SiteMeasurementModel]]:
    """The places in ``rows`` that share a site and a built-in kind of measurement, and their model."""
    count = len(ObservationKind) + len(observations.kinds)
    for places in groups(observations.site[rows] * count + observations.kind[rows]):
        row = rows[places[0]]
        kind = ObservationKind(observations.kind[row])
        noise = np.eye(kind.size)
        yield places, kind.model(observations.sites[observations.site[row]], noise)._with_noise(noise)


def _kind_of(model: Any) -> ObservationKind:
    if isinstance(model, RightAscensionDeclination):
        return ObservationKind.RA_DEC
    if isinstance(model, AzimuthElevation):
        return ObservationKind.AZIMUTH_ELEVATION
    if isinstance(model, RangeAzimuthElevation):
        return ObservationKind.RADAR_WITH_RATE if model.range_rate else ObservationKind.RADAR
    found = (
        "no measurement model" if model is None else f"the model {type(model).__name__}, which has no site"
    )
    raise ValueError(
        f"a detection has {found}: observation files hold only what RightAscensionDeclination, "
        "AzimuthElevation and RangeAzimuthElevation measure from the ground"
    )
