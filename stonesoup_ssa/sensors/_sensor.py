"""What telescopes, radars and cameras have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from datetime import datetime
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.base import Property
from stonesoup.platform import Platform
from stonesoup.sensor.sensor import Sensor
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Clutter, TrueDetection
from stonesoup.types.state import State

from .._kernel import Array
from .._overrides import stands_in
from ..astro import as_utc
from ..models._detection import Metadata, ProbabilityModel, checked, evaluate
from ..models._limits import require
from ..models._mistakes import doubt_radians
from ._field import FieldOfView
from ._mask import Mask
from ._platform import SitePlatform
from ._pointing import Pointing
from ._scan import Scan
from ._seeds import Seed, plain_seed, stream
from ._view import View


def _rows(values: ArrayLike, width: int, name: str) -> Array:
    rows = np.asarray(values, dtype=float)
    if not rows.size:
        return np.empty((0, width))
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(f"{name} must have shape (N, {width}), one to a row, not {rows.shape}")
    return rows


def _state_at(truth: Any, timestamp: datetime) -> State | None:
    """A truth's state at a time, or None for a path that has ended or not begun."""
    states = [truth] if isinstance(truth, State) else truth.states
    time = as_utc(timestamp)
    for state in reversed(states):
        if state.timestamp is None or as_utc(state.timestamp) == time:
            return state
    if isinstance(truth, State) or as_utc(states[0].timestamp) < time < as_utc(states[-1].timestamp):
        raise ValueError(f"A truth has no state at {timestamp}: simulate the truth at the times of the scans")
    return None


def through_function(models: Iterable[Any], states: Array, timestamp: datetime, **kwargs: Any) -> Array:
    """Measurements (N, m) of (N, n) states, each from its own model's ``function``."""
    pairs = zip(models, states, strict=False)
    seen = [model.function(State(state.copy(), timestamp), **kwargs) for model, state in pairs]
    return np.array(seen, dtype=float)[..., 0]


class ScanSensor(Sensor):
    """Base of the sensors that report a :class:`Scan`, and tell a tracker what they could have seen."""

    field_of_view: FieldOfView | None = Property(default=None, doc="By default, every direction.")
    horizon_mask: float | Mask | None = Property(
        default=None, doc="The least elevation in radians, a HorizonMask, an EarthLimb or a GroundPlane."
    )
    clutter_rate: float = Property(default=0.0, doc="The mean number of false alarms in a scan.")
    detection_probability: ProbabilityModel = Property(
        default=1.0, doc="For an object in view: a number, or a callable (states, timestamp, sensor)."
    )
    seed: Seed = Property(default=None, doc="An integer, or a generator from which one is drawn.")

    # Whether clutter is even in the measured angles, rather than on the sky.
    _flat_clutter: ClassVar[bool] = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if len(args) > ("site" in self._properties):
            raise TypeError(f"Give the settings of {type(self).__name__} by name, as in clutter_rate=2")
        super().__init__(*args, **kwargs)
        require("clutter_rate", self.clutter_rate)
        self.detection_probability = checked(self.detection_probability, "detection_probability")
        if not isinstance(self.field_of_view, FieldOfView | None):
            raise TypeError(
                "field_of_view must be a CircularFieldOfView or a RectangularFieldOfView, "
                f"not {self.field_of_view!r}"
            )
        if isinstance(self.horizon_mask, Real) and abs(float(self.horizon_mask)) <= math.pi / 2:
            self.horizon_mask = float(self.horizon_mask)
            doubt_radians("horizon_mask", [self.horizon_mask], usual=0.99)
        elif not isinstance(self.horizon_mask, Mask | None):
            raise ValueError(
                f"horizon_mask must be an elevation in radians or a mask, not {self.horizon_mask!r}. "
                "If that is degrees, use HorizonMask(elevation_deg), which also takes a skyline."
            )
        if self.seed is not None:
            self.seed = plain_seed(self.seed)
        self._generator = stream(self.seed, self._purpose)

    @abstractmethod
    def position_at(self, timestamp: datetime) -> Array:
        """Where the sensor is (3,), on global axes."""

    @abstractmethod
    def horizon_axes(self, timestamp: datetime) -> Array:
        """Rows east, north and up (3, 3), on global axes."""

    @abstractmethod
    def lines_of_sight(self, states: Array, timestamp: datetime) -> Array:
        """Global unit vectors (N, 3) along which (N, n) states are seen."""

    def in_view(self, states: ArrayLike, timestamp: datetime) -> Array:
        """Which of (N, n) states are inside the field of view, clear of the mask and within range."""
        rows = _rows(states, self.ndim_state, "states")
        if not len(rows):
            return np.zeros(0, dtype=bool)
        values = self._values(rows, timestamp)
        if stands_in(self, None, "lines_of_sight"):
            lines = self._lines(values, timestamp)
        else:
            lines = self.lines_of_sight(rows, timestamp)
        return View(self, timestamp).shows(rows, lines) & self._in_range(values)

    def detection_probabilities(
        self, states: ArrayLike, timestamp: datetime, *, metadata: Metadata | None = None
    ) -> Array:
        """The probability (N,) of detecting each of (N, n) states: zero out of view, else the model's.

        ``metadata`` is that of true objects, which :meth:`measure` passes and a tracker does not.
        """
        rows = _rows(states, self.ndim_state, "states")
        result, seen = np.zeros(len(rows)), np.flatnonzero(self.in_view(rows, timestamp))
        if len(seen):
            known = None if metadata is None else [metadata[index] for index in seen.tolist()]
            result[seen] = evaluate(self.detection_probability, rows[seen], timestamp, self, known)
        return result

    def clutter_densities(self, values: ArrayLike, timestamp: datetime, *, bounded: bool = True) -> Array:
        """The mean number of false alarms (M,) per unit of measurement space at (M, m) measurements.

        It is zero where no clutter is drawn. Noise can carry a true detection there, so a tracker that
        divides by the density can pass ``bounded=False`` to continue it past the edges.
        """
        rows = _rows(values, self.ndim_meas, "values")
        if not (self.clutter_rate and len(rows)):
            return np.zeros(len(rows))
        view = View(self, timestamp)
        scale, possible = self._clutter_shape(rows)
        if bounded:
            scale = scale * (possible & view.contains(self._lines(rows, timestamp)))
        return self.clutter_rate * view.density() * scale

    def measure(
        self,
        ground_truths: Iterable[Any],
        noise: Any = True,
        *,
        timestamp: datetime | None = None,
        random_state: Any = None,
        **kwargs: Any,
    ) -> Scan:
        """Scan some truths.

        Parameters
        ----------
        ground_truths
            Paths, states or platforms. Platforms on the ground, and those whose state has another size,
            are not detected.
        noise
            Whether to draw noise, or the vector to add. Misses and clutter do not depend on this.
        timestamp
            By default the latest time of the truths, or with no truths the time of the last ``act``.
        random_state
            A seed or generator to use in place of the sensor's own.
        """
        generator = self._generator if random_state is None else np.random.default_rng(random_state)
        truths = [truth for truth in ground_truths if self._is_object(truth)]
        timestamp = timestamp or self._scan_time(truths)
        if timestamp is None:
            if truths or self.clutter_rate:
                raise ValueError("The scan has no time: use measure(truths, timestamp=...)")
            return Scan((), self)
        self._begin_scan(timestamp)
        found, values = self._detect(truths, timestamp, noise, generator)
        if self.clutter_rate:
            lines = View(self, timestamp).scatter(self.clutter_rate, generator)
            values = np.vstack([values, self._clutter(lines, timestamp, generator)])
        scan = Scan((), self)
        if not len(values):
            return scan
        models = self._models(values, timestamp)
        vectors = np.asarray(models[0].as_vector(values.T))
        for index, model in enumerate(models):
            vector = vectors[:, index, None].copy().view(StateVector)
            shared = {"timestamp": timestamp, "measurement_model": model, "metadata": self._metadata()}
            if index < len(found):
                scan.add(TrueDetection(vector, groundtruth_path=found[index], **shared))
            else:
                scan.add(Clutter(vector, **shared))
        return scan

    def _is_object(self, truth: Any) -> bool:
        if isinstance(truth, Platform):
            return not isinstance(truth, SitePlatform) and len(truth.state_vector) == self.ndim_state
        return isinstance(truth, State) or bool(truth.states)

    def _scan_time(self, truths: list[Any]) -> datetime | None:
        times = [(truth if isinstance(truth, State) else truth.states[-1]).timestamp for truth in truths]
        if any(times):
            return max(filter(None, times), key=as_utc)
        platform = self.movement_controller
        return self.timestamp or (None if platform is None else platform.states[-1].timestamp)

    def _detect(
        self, truths: list[Any], timestamp: datetime, noise: Any, generator: np.random.Generator
    ) -> tuple[list[Any], Array]:
        """The truths that are detected, and their measurements."""
        alive = [
            (state.state_vector.ravel().tolist(), str(vars(truth).get("_property_id")), state, truth)
            for truth in truths
            if (state := _state_at(truth, timestamp)) is not None
        ]
        # Stock paths have random ids, so the states set the order in which random numbers are spent.
        alive.sort(key=lambda entry: entry[:2])
        states = _rows([entry[0] for entry in alive], self.ndim_state, "The truths' states")
        self._check_truths(states)
        metadata = [getattr(entry[2], "metadata", {}) for entry in alive]
        probabilities = self.detection_probabilities(states, timestamp, metadata=metadata)
        hits = np.flatnonzero(generator.random(len(states)) < probabilities)
        if not len(hits):
            return [], np.empty((0, self.ndim_meas))
        values = self._values(states[hits], timestamp)
        if noise is True:
            values = self._add_noise(values, states[hits], timestamp, generator)
        elif noise is not False and noise is not None:
            values = values + np.asarray(noise, dtype=float).reshape(self.ndim_meas)
        return [alive[index][3] for index in hits], values

    @property
    def _purpose(self) -> str:
        """Sensors that differ in this draw different numbers from one seed."""
        return type(self).__name__

    def _begin_scan(self, timestamp: datetime) -> None:
        """Note whatever a tracker may later ask about this time."""

    def _pointing_at(self, timestamp: datetime) -> Pointing | None:
        """The pointing that the field of view had at a time."""
        return self.field_of_view and self.field_of_view.pointing

    def _check_truths(self, states: Array) -> None:
        """Look for the wrong unit or order in (N, n) true states."""

    def _metadata(self) -> dict[str, Any]:
        return {}

    def _upright(self, timestamp: datetime) -> Array:
        """Right-handed axes whose last row is the top of a field that follows an object."""
        return np.eye(3)

    def _in_range(self, values: Array) -> Array | bool:
        return True

    @abstractmethod
    def _rest(self, timestamp: datetime) -> Array:
        """The axes of a field of view that has no pointing."""

    @abstractmethod
    def _values(self, states: Array, timestamp: datetime) -> Array:
        """Noise-free measurements (N, m)."""

    @abstractmethod
    def _lines(self, values: Array, timestamp: datetime) -> Array:
        """Global unit vectors along (N, m) measurements."""

    @abstractmethod
    def _add_noise(
        self, values: Array, states: Array, timestamp: datetime, generator: np.random.Generator
    ) -> Array:
        """Measurements with noise."""

    @abstractmethod
    def _clutter(self, lines: Array, timestamp: datetime, generator: np.random.Generator) -> Array:
        """False measurements (N, m) along global unit vectors."""

    @abstractmethod
    def _clutter_shape(self, values: Array) -> tuple[Array, Array | bool]:
        """What turns a density over the view into one over measurements, and where that holds."""

    @abstractmethod
    def _models(self, values: Array, timestamp: datetime) -> Sequence[Any]:
        """The model of each of (N, m) measurements."""
