"""Where a field of view points."""

import math
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.state import State, StateMutableSequence

from .._kernel import Array
from ..astro import as_utc
from ..models import ElementSet
from ..models._camera import three
from ..models._limits import require
from ..models._line_of_sight import direction_angles


def facing(longitude: float, latitude: float) -> Array:
    """Rows forward, left and up for one who faces a direction with the z axis overhead."""
    co, so, ca, sa = math.cos(longitude), math.sin(longitude), math.cos(latitude), math.sin(latitude)
    return np.array([[ca * co, ca * so, sa], [-so, co, 0.0], [-sa * co, -sa * so, ca]])


def state_at(states: Sequence[State], timestamp: datetime, model: TransitionModel | None = None) -> Array:
    """The vector at a time: one of the states, a model's prediction from one, or a line between two."""
    time = as_utc(timestamp)
    after = bisect_right(states, time, key=lambda state: as_utc(state.timestamp))
    state = states[max(after - 1, 0)]
    elapsed = time - as_utc(state.timestamp)
    vector = np.asarray(state.state_vector, dtype=float)[:, 0]
    if not elapsed:
        return vector
    if model is not None:
        return np.asarray(model.function(state, noise=False, time_interval=elapsed), dtype=float)[:, 0]
    if not 0 < after < len(states):
        raise ValueError(
            f"The path runs from {states[0].timestamp} to {states[-1].timestamp}, so it has no state at "
            f"{timestamp}: give a transition_model to extend it"
        )
    share = elapsed / (as_utc(states[after].timestamp) - as_utc(state.timestamp))
    return (1 - share) * vector + share * np.asarray(states[after].state_vector, dtype=float)[:, 0]


class Pointing(Base):
    """Base of the ways to aim a field of view."""

    @abstractmethod
    def axes(self, sensor: Any, timestamp: datetime) -> Array:
        """Rows (3, 3) on global axes: the field's centre, then its left and its top, right-handed."""


class GroundPointing(Pointing):
    """Fixed to the ground, with the top of the field towards the zenith."""

    azimuth_deg: float = Property(doc="From north through east.")
    elevation_deg: float = Property(doc="Above the horizontal.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("azimuth_deg", self.azimuth_deg, -math.inf)
        require("elevation_deg", self.elevation_deg, -90, 90)

    def axes(self, sensor: Any, timestamp: datetime) -> Array:
        local = facing(math.radians(90 - self.azimuth_deg), math.radians(self.elevation_deg))
        return local @ sensor.horizon_axes(timestamp)


class StarPointing(Pointing):
    """Fixed to the stars, with the top of the field towards the north pole."""

    ra_deg: float = Property(doc="Right ascension, on GCRS axes.")
    dec_deg: float = Property(doc="Declination.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        require("ra_deg", self.ra_deg, -math.inf)
        require("dec_deg", self.dec_deg, -90, 90)

    def axes(self, sensor: Any, timestamp: datetime) -> Array:
        return facing(math.radians(self.ra_deg), math.radians(self.dec_deg))


class ObjectPointing(Pointing):
    """Centred on an object, with the top of the field towards the global z axis, or a radar's zenith."""

    target: StateMutableSequence | ElementSet | State | Sequence[float] = Property(
        readonly=True, doc="A path, an element set, a state, or the three coordinates of a fixed point."
    )
    transition_model: TransitionModel | None = Property(
        default=None,
        readonly=True,
        doc="Moves a state, or fills the gaps of a path, which are otherwise crossed in straight lines.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._last: tuple[datetime, Array] | None = None
        if isinstance(self.target, State):
            if self.transition_model is None or self.target.timestamp is None:
                raise ValueError(
                    "A state can be followed only with a timestamp and a transition_model. "
                    "For a fixed point give its coordinates: ObjectPointing([x, y, z])"
                )
        elif not isinstance(self.target, StateMutableSequence | ElementSet):
            self._property_target = three(
                self.target, "a target that is no path, element set or state"
            ).tolist()

    def axes(self, sensor: Any, timestamp: datetime) -> Array:
        frame = sensor._upright(timestamp)
        line = sensor.lines_of_sight(self._state(sensor, timestamp)[None], timestamp)[0]
        return facing(*direction_angles(frame @ line)) @ frame

    def _state(self, sensor: Any, timestamp: datetime) -> Array:
        target: Any = self.target
        if isinstance(target, list):
            vector = np.zeros(sensor.ndim_state)
            vector[list(sensor.mapping)] = target
            return vector
        if isinstance(target, StateMutableSequence):
            return state_at(target.states, timestamp, self.transition_model)
        if self._last is None or self._last[0] != timestamp:
            state = target.state_at(timestamp) if isinstance(target, ElementSet) else target
            self._last = timestamp, state_at([state], timestamp, self.transition_model)
        return self._last[1]
