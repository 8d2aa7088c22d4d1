"""Pointing actions, for Stone Soup's sensor managers."""

import math
from collections.abc import Iterator
from copy import copy
from datetime import datetime
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.sensormanager.action import Action, RealNumberActionGenerator

from .._kernel import Array
from ..astro import as_utc
from ..models._line_of_sight import directions
from ._field import FieldOfView
from ._pointing import GroundPointing, Pointing
from ._view import View

_MOST_FIELDS = 1e6  # Chosen, to bound the memory and time of a search.
_SLACK = 1e-9  # In radians. A slew that takes exactly the time allowed must not hang on rounding.


def _local(pointing: Pointing | None, sensor: Any, timestamp: datetime) -> Array:
    """The unit vector of a pointing, as east, north and up."""
    if pointing is None:
        return np.array([0.0, 0.0, 1.0])
    return sensor.horizon_axes(timestamp) @ pointing.axes(sensor, timestamp)[0]


def _ground(line: Array) -> GroundPointing:
    east, north, up = line
    return GroundPointing(
        math.degrees(math.atan2(east, north)) % 360, math.degrees(math.atan2(up, math.hypot(east, north)))
    )


def _apart(lines: Array, line: Array) -> Array:
    """The angles between unit vectors."""
    return 2 * np.arctan2(np.linalg.norm(lines - line, axis=-1), np.linalg.norm(lines + line, axis=-1))


def _towards(start: Array, goal: Array, angle: float) -> Array:
    """The point ``angle`` along the great circle. Opposite points are joined over the zenith."""
    for lead in goal, np.array([0.0, 0.0, 1.0]), np.array([0.0, 1.0, 0.0]):
        if (size := np.linalg.norm(across := lead - (lead @ start) * start)) > _SLACK / 10:
            break
    return math.cos(angle) * start + math.sin(angle) * across / size


@lru_cache(maxsize=4)
def _grid(step: float) -> Array:
    """Unit vectors (east, north, up) in rings of equal elevation, no more than ``step`` apart either way."""
    if 4 * math.pi / step**2 > _MOST_FIELDS:
        raise ValueError(
            f"A grid of fields {math.degrees(step):.2g} degrees apart is too large to search: give the "
            "sensor a list of pointings, such as an ObjectPointing for each track, or a pointing_step_deg"
        )
    count = math.ceil(math.pi / step - _SLACK)
    rings = []
    for elevation in (np.arange(count) + 0.5) * math.pi / count - math.pi / 2:
        widest = math.cos(max(abs(elevation) - math.pi / count / 2, 0))
        size = math.ceil(2 * math.pi * widest / step - _SLACK)
        rings.append(directions(math.pi / 2 - np.arange(size) * 2 * math.pi / size, np.full(size, elevation)))
    return np.vstack(rings)


class PointingAction(Action):
    """A slew along a great circle to where ``target_value`` points at ``end_time``, which it then follows.

    With no target, the sensor keeps the pointing that it has.
    """

    target_value: Pointing | None = Property(readonly=True, doc="The pointing to take up.")

    def act(self, current_time: datetime, timestamp: datetime, init_value: Any, **kwargs: Any) -> Any:
        """The field of view at ``timestamp``, given the one at ``current_time``."""
        if self.target_value is None:
            return init_value
        generator = self.generator
        begin = max(current_time, generator.start_time, key=as_utc)
        if as_utc(timestamp) < as_utc(begin):
            return init_value
        start = _local(init_value.pointing, generator.owner, begin)
        goal = _local(self.target_value, generator.owner, self.end_time)
        field, reach = copy(init_value), generator.reach(begin, timestamp)
        if _apart(goal, start) > reach + _SLACK:
            field.pointing = _ground(_towards(start, goal, reach))
        else:
            field.pointing = _ground(goal) if as_utc(timestamp) < as_utc(self.end_time) else self.target_value
        return field


class PointingActions(RealNumberActionGenerator):
    """The pointings that a sensor can take up by ``end_time``. The first keeps the one that it has.

    Stone Soup's optimising managers search one real number for each sensor, so the numbers from 0 to 1
    run through the actions in order.
    """

    min = initial_value = 0.0
    max = 1.0

    @property
    def default_action(self) -> PointingAction:
        """Keep the present pointing."""
        return self._action(None)

    def reach(self, start: datetime, end: datetime) -> float:
        """The angle in radians through which the sensor can turn between two times."""
        rate, seconds = self.owner.slew_rate_deg_s, (as_utc(end) - as_utc(start)).total_seconds()
        return math.inf if rate is None else math.radians(rate) * seconds

    def __len__(self) -> int:
        return 1 + len(self._choices[1])

    def __iter__(self) -> Iterator[PointingAction]:
        return map(self._numbered, range(len(self)))

    def __contains__(self, item: Any) -> bool:
        if isinstance(item, PointingAction):
            return item.target_value is None or item.target_value in self
        if isinstance(item, Pointing):
            line = _local(item, self.owner, self.end_time)
            return self.current_value is not None and bool(self._in_reach(line))
        return isinstance(item, Real) and 0 <= float(item) <= 1

    def action_from_value(self, value: Pointing | float) -> PointingAction | None:
        """The action for any pointing, or None if it is out of reach; or the action for a number.

        Numbers beyond 0 and 1 are reflected back, since basin hopping knows no bounds.
        """
        if isinstance(value, Pointing):
            return self._action(value) if value in self else None
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"Give a pointing such as GroundPointing(180, 45), or a number, not {value!r}")
        return self._numbered(round(abs((float(value) + 1) % 2 - 1) * (len(self) - 1)))

    def _action(self, pointing: Pointing | None) -> PointingAction:
        return PointingAction(generator=self, end_time=self.end_time, target_value=pointing)

    def _numbered(self, number: int) -> PointingAction:
        if not number:
            return self.default_action
        pointings, lines = self._choices
        return self._action(pointings[number - 1] if pointings else _ground(lines[number - 1]))

    def _in_reach(self, lines: Array) -> Array:
        start = _local(self.current_value.pointing, self.owner, self.start_time)
        return _apart(lines, start) <= self.reach(self.start_time, self.end_time) + _SLACK

    @cached_property
    def _choices(self) -> tuple[list[Pointing], Array]:
        """The sensor's own pointings that are on offer, if it lists any, and the directions on offer."""
        sensor, time = self.owner, self.end_time
        field: FieldOfView | None = self.current_value
        if field is None:
            return [], np.empty((0, 3))
        if sensor.pointings is None:
            step = sensor.pointing_step_deg
            lines = _grid(field._tile if step is None else math.radians(step))
        else:
            lines = np.array([_local(each, sensor, time) for each in sensor.pointings]).reshape(-1, 3)
        usable = self._in_reach(lines) & View(sensor, time).clear(lines @ sensor.horizon_axes(time))
        return [each for each, use in zip(sensor.pointings or (), usable, strict=False) if use], lines[usable]
