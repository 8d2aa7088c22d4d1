"""A line-of-sight camera on any platform."""

from collections.abc import Sequence
from copy import copy
from datetime import datetime
from itertools import repeat
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.functions import build_rotation_matrix
from stonesoup.models.transition.base import TransitionModel
from stonesoup.movable import FixedMovable
from stonesoup.platform import FixedPlatform, MovingPlatform, Platform
from stonesoup.platform.base import PathBasedPlatform
from stonesoup.types.array import StateVector
from stonesoup.types.state import State, StateMutableSequence

from .._kernel import Array
from .._overrides import stands_in
from ..astro import ARCSEC, as_utc
from ..models import LineOfSight, Site
from ..models._camera import euler_angles_of, euler_rotation, three
from ..models._limits import require
from ..models._line_of_sight import EAST, UP, direction_angles, directions
from ..models._mistakes import doubt_radians
from ._platform import SiteMovable, SitePlatform, site_geometry
from ._pointing import state_at
from ._sensor import ScanSensor, through_function

# Turns a field's rows (centre, left, top) into a camera's (x, y, z).
_TO_CAMERA = np.array([[0.0, 0, -1], [0, 1, 0], [1, 0, 0]])


class Camera(ScanSensor):
    """Measures two angles about its boresight, in any three-dimensional Cartesian problem.

    The field of view's pointing turns the camera. Without one it keeps its ``euler_angles``, and without
    those it faces as any Stone Soup sensor does: along its platform's heading plus ``rotation_offset``.
    Clutter is uniform in the two measured angles: equations 11 and 12 of the paper that
    :class:`~.LineOfSight` cites.
    """

    angle_sigma_arcsec: float = Property(default=5.0, doc="Noise of each angle.")
    noise_covar: Array | None = Property(
        default=None, doc="Noise covariance in square radians, in place of angle_sigma_arcsec."
    )
    euler_angles: Sequence[float] | None = Property(
        default=None, doc="A fixed attitude on global axes, as for LineOfSight."
    )
    ndim_state: int = Property(default=6, doc="Size of an object's state vector.")
    mapping: Sequence[int] = Property(default=(0, 2, 4), doc="Position's rows in an object's state.")

    _flat_clutter = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        for name in "position", "orientation", "rotation_offset", "mounting_offset":
            if kwargs.get(name) is not None:
                kwargs[name] = StateVector(three(kwargs[name], name))
        super().__init__(*args, **kwargs)
        require("angle_sigma_arcsec", self.angle_sigma_arcsec, above=True)
        covar = self._model().noise_covar
        if not (np.allclose(covar, covar.T, atol=0) and np.linalg.eigvalsh(covar)[0] > 0):
            raise ValueError(f"noise_covar must be symmetric and positive definite, not {covar.tolist()}")
        if self.euler_angles is not None:
            self.euler_angles = three(self.euler_angles, "euler_angles").tolist()
            doubt_radians("euler_angles", self.euler_angles)
            if self.field_of_view is not None and self.field_of_view.pointing is not None:
                raise ValueError(
                    "Both euler_angles and the field of view's pointing aim the camera: give one"
                )
        self._mounts: dict[datetime, tuple[Array, Array]] = {}

    @property
    def ndim_meas(self) -> int:
        """The length of a measurement."""
        return 2

    @property
    def measurement_model(self) -> LineOfSight:
        """The model with the camera's present pose."""
        timestamp = self._controller.states[-1].timestamp or self.timestamp
        return self.measurement_model_at(timestamp)

    def measurement_model_at(self, timestamp: datetime) -> LineOfSight:
        """The model with the camera's pose at a time."""
        angles = euler_angles_of(self._rotation(timestamp))
        return self._model(position=self.position_at(timestamp), euler_angles=angles)

    def platform(self, place: Any = None, transition_model: TransitionModel | None = None) -> Platform:
        """A new platform that carries this camera.

        ``place`` is three coordinates, a :class:`Site`, a path, or a state, which ``transition_model``
        moves. By default the camera stays at the ``position`` that it was built with. A state is laid out
        as the objects' are, or if of another size, as x and its derivatives, then y, then z.
        """
        if place is None:
            controller = self._controller
            self._PlatformMountable__has_internal_controller = False
            return Platform(movement_controller=controller, sensors=[self])
        self._PlatformMountable__has_internal_controller = False
        self._mounts.clear()
        if isinstance(place, Site):
            return SitePlatform(place, [self])
        if not isinstance(place, State | StateMutableSequence):
            place = State(three(place, "place"))
        size = len(place.state_vector)
        rows = self.mapping if size == self.ndim_state else [axis * (size // 3) for axis in range(3)]
        shared = {"position_mapping": rows, "sensors": [self]}
        if isinstance(place, StateMutableSequence):
            return PathBasedPlatform(path=place, **shared)
        if transition_model is None:
            return FixedPlatform(place, **shared)
        return MovingPlatform(place, transition_model=transition_model, **shared)

    def position_at(self, timestamp: datetime) -> Array:
        return self._mount(timestamp)[0].copy()

    def horizon_axes(self, timestamp: datetime) -> Array:
        """Rows east, north and up: those of a site, or on any other platform the x, y and z axes."""
        if isinstance(self._controller, SiteMovable):
            return site_geometry(self._controller.site, timestamp)[EAST : UP + 1].copy()
        return np.eye(3)

    def lines_of_sight(self, states: Array, timestamp: datetime) -> Array:
        offsets = np.asarray(states, dtype=float)[:, list(self.mapping)] - self.position_at(timestamp)
        return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    @property
    def _controller(self) -> Any:
        if self.movement_controller is None:
            raise ValueError("The camera is nowhere: use Camera(position=[x, y, z]), or put it on a platform")
        return self.movement_controller

    def _model(self, **pose: Any) -> LineOfSight:
        covar = self.noise_covar
        if covar is None:
            covar = np.eye(2) * (self.angle_sigma_arcsec * ARCSEC) ** 2
        return LineOfSight(covar, ndim_state=self.ndim_state, mapping=self.mapping, **pose)

    def _begin_scan(self, timestamp: datetime) -> None:
        self._mounts[as_utc(timestamp)] = self._locate(timestamp)

    def _mount(self, timestamp: datetime) -> tuple[Array, Array]:
        return self._mounts.get(timestamp and as_utc(timestamp)) or self._locate(timestamp)

    def _locate(self, timestamp: datetime) -> tuple[Array, Array]:
        """The position and the rows forward, left and up that the platform gives the camera at a time."""
        controller, mounted = self._controller, self
        if controller.ndim != 3:
            raise ValueError("A camera's platform needs three rows in its position_mapping")
        now = controller.states[-1].timestamp
        on_site = isinstance(controller, SiteMovable)
        if timestamp not in (None, now) and (now or on_site) and not isinstance(controller, FixedMovable):
            mounted, then = copy(self), copy(controller)
            if on_site:
                then.move(timestamp)
            else:
                history = sorted(controller.states, key=lambda state: as_utc(state.timestamp))
                vector = state_at(history, timestamp, getattr(controller, "transition_model", None))
                then.states = [State(vector, timestamp=timestamp)]
            mounted._property_movement_controller = then
        axes = build_rotation_matrix(np.asarray(mounted.orientation, dtype=float))
        return np.asarray(mounted.position, dtype=float).ravel(), np.asarray(axes, dtype=float)

    def _rest(self, timestamp: datetime) -> Array:
        if self.euler_angles is None:
            return self._mount(timestamp)[1]
        return _TO_CAMERA.T @ euler_rotation(self.euler_angles).T

    def _rotation(self, timestamp: datetime) -> Array:
        field = self.field_of_view
        return (_TO_CAMERA @ (self._rest(timestamp) if field is None else field.axes(self, timestamp))).T

    def _scan_model(self, timestamp: datetime) -> LineOfSight:
        if stands_in(self, "measurement_model_at", "measurement_model"):
            return self.measurement_model_at(timestamp)
        return self.measurement_model

    def _values(self, states: Array, timestamp: datetime) -> Array:
        model = self._scan_model(timestamp)
        if stands_in(model, None, "function"):
            return model.angles(states)
        return through_function(repeat(model), states, timestamp)

    def _lines(self, values: Array, timestamp: datetime) -> Array:
        return directions(values[:, 0], values[:, 1]) @ self._rotation(timestamp).T[::-1]

    def _add_noise(
        self, values: Array, states: Array, timestamp: datetime, generator: np.random.Generator
    ) -> Array:
        model = self._scan_model(timestamp)
        if not stands_in(model, None, "function", "rvs", "covar"):
            return through_function(repeat(model), states, timestamp, noise=True, random_state=generator)
        root = np.linalg.cholesky(np.asarray(model.noise_covar))
        return values + generator.standard_normal(values.shape) @ root.T

    def _clutter(self, lines: Array, timestamp: datetime, generator: np.random.Generator) -> Array:
        return direction_angles((lines @ self._rotation(timestamp))[:, ::-1])

    def _clutter_shape(self, values: Array) -> tuple[Array, Array]:
        return np.ones(len(values)), np.abs(values[:, 1]) <= np.pi / 2

    def _models(self, values: Array, timestamp: datetime) -> list[LineOfSight]:
        return [self._scan_model(timestamp)] * len(values)
