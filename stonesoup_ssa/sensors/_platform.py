"""A platform that turns with the Earth."""

from collections.abc import MutableSequence, Sequence
from copy import deepcopy
from datetime import datetime
from typing import Any, Self

from stonesoup.base import Property
from stonesoup.movable import Movable
from stonesoup.platform import Platform
from stonesoup.types.array import StateVector
from stonesoup.types.state import State

from .._kernel import Array
from ..astro import to_seconds
from ..models import Site
from ..models._line_of_sight import POSITION, UP, VELOCITY, direction_angles, geometry
from ..models._site import check_site

_J2000 = datetime(2000, 1, 1, 12)


def site_geometry(site: Site, timestamp: datetime) -> Array:
    """The rows (7, 3) of a site's geometry at one time tag. They are shared: do not write to them."""
    return geometry(site, to_seconds(timestamp))[0]  # type: ignore[arg-type]


class SiteMovable(Movable):
    """A site's GCRS state, facing its zenith. Until first moved it has no time, and is as at J2000."""

    site: Site = Property(doc="The site.")
    states: MutableSequence[State] = Property(default=None, doc="Where it has been.")
    position_mapping: Sequence[int] = Property(default=(0, 2, 4), doc="Position's rows.")

    def __init__(self, site: Site, *args: Any, **kwargs: Any) -> None:
        kwargs["states"] = kwargs.get("states") or [State(self._vector(site, _J2000))]
        super().__init__(site, *args, **kwargs)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Rewards copy a platform for every action. Past states never change, so they are shared."""
        memo.setdefault(id(self.states), list(self.states))
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(deepcopy(self.__dict__, memo))
        return twin

    @staticmethod
    def _vector(site: Site, timestamp: datetime) -> Array:
        return site_geometry(site, timestamp)[[POSITION, VELOCITY]].T.reshape(6, 1).view(StateVector)

    @property
    def velocity(self) -> StateVector:
        return self.state_vector[self.velocity_mapping, :]

    @property
    def orientation(self) -> StateVector:
        yaw, pitch = direction_angles(site_geometry(self.site, self.state.timestamp or _J2000)[UP])
        return StateVector([0.0, pitch, yaw])

    @property
    def is_moving(self) -> bool:
        return True

    def move(self, timestamp: datetime, noise: bool = True, **kwargs: Any) -> None:
        if self.states[-1].timestamp is None:
            self.states.pop()
        self.states.append(State(self._vector(self.site, timestamp), timestamp=timestamp))

    def _set_position(self, value: StateVector) -> None:
        raise AttributeError("A site's position is set by its latitude, longitude and height")


class SitePlatform(Platform):
    """A platform on the ground, whose GCRS state turns with the Earth."""

    site: Site = Property(doc="Where it stands.")

    def __init__(self, site: Site, *args: Any, **kwargs: Any) -> None:
        check_site(site)
        if len(args) + ("sensors" in kwargs) > 1:
            raise TypeError("SitePlatform takes a site and one list of sensors; give the rest by name")
        sensors = list(args[0] if args else kwargs.pop("sensors", None) or ())
        if unknown := kwargs.keys() - self._properties.keys():
            raise TypeError(f"SitePlatform got an unexpected keyword argument {min(unknown)!r}")
        for sensor in sensors:
            self._check(site, sensor)
        if kwargs.get("movement_controller") is None:
            kwargs["movement_controller"] = SiteMovable(site)
        kwargs.setdefault("id", site.name)
        super().__init__(site=site, sensors=sensors, **kwargs)

    def add_sensor(self, sensor: Any) -> None:
        self._check(self.site, sensor)
        super().add_sensor(sensor)

    @staticmethod
    def _check(site: Site, sensor: Any) -> None:
        own = sensor.site if hasattr(sensor, "site") else site
        if any(getattr(own, name) != getattr(site, name) for name in ("latitude_deg", "longitude_deg")):
            raise ValueError(f"The sensor stands at {own.name}, not at {site.name}: use sensor.platform()")
