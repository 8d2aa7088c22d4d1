"""Where a measurement model looks from, and the lines of sight that its two angles stand for."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearing
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from stonesoup_ssa.models import LineOfSight, RightAscensionDeclination, stands_in
from stonesoup_ssa.numerics import Array, floats

#: The models that hold their own place and attitude.
Posed = LineOfSight | CartesianToElevationBearing

# The methods of each kind of model that the plain geometry reproduces.
_REPRODUCED = {
    LineOfSight: ("function", "angles"),
    CartesianToElevationBearing: ("function", "_function"),
    RightAscensionDeclination: ("function", "measure"),
}


def units(longitude: Array, latitude: Array) -> Array:
    flat = np.cos(latitude)
    return np.array([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)]).T


def angles_of(vectors: Array) -> tuple[Array, Array]:
    """The longitudes and latitudes of (3, M) vectors: the inverse of :func:`units`."""
    x, y, z = vectors
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def overridden(model: Any) -> bool:
    """Whether a model measures in a way of its own, so that it must be asked."""
    return not any(stands_in(model, kind, *methods) for kind, methods in _REPRODUCED.items())


class Optics(NamedTuple):
    """A model's plain geometry. The rows of ``rotation`` are the axes of its longitude and latitude."""

    model: Any
    origin: Array
    rotation: Array

    @classmethod
    def of(cls, model: Any, rows: Sequence[int] | None = None) -> "Optics":
        """That of a posed model, on its own three axes or on those that a state has in ``rows``."""
        if isinstance(model, LineOfSight):
            origin, rotation = floats(model.position), model.rotation.T[::-1]
        else:
            origin, rotation = floats(model.translation_offset).ravel(), floats(model.rotation_matrix)
        mapping = [int(row) for row in model.mapping]
        if origin.shape != (3,) or len(mapping) != 3 or not np.isfinite([origin, *rotation]).all():
            raise ValueError(
                f"A {type(model).__name__} needs a finite position and attitude in three dimensions, and "
                "three rows in its mapping"
            )
        if rows is not None and sorted(mapping) != sorted(rows):
            raise ValueError(
                f"A {type(model).__name__} finds position in rows {mapping}, but ML-PMHT has it in rows "
                f"{list(rows)}: give ML-PMHT the sensor's mapping, and a transition model that fits it"
            )
        order = [mapping.index(row) for row in (mapping if rows is None else rows)]
        return cls(model, origin[order], rotation[:, order])

    @property
    def order(self) -> list[int]:
        """The places of longitude and latitude in a measurement."""
        return [1, 0] if isinstance(self.model, CartesianToElevationBearing) else [0, 1]

    def lines(self, values: Array) -> Array:
        """Unit vectors (M, 3) along (M, m) measurements: equation 29."""
        return units(*values[:, self.order].T) @ self.rotation

    def sees(self, states: Array, time: datetime) -> Array:
        """The lines (M, 3) on which the model's own function reports (M, n) states."""
        values = self.model.function(State(StateVectors(states.T), time))
        return self.lines(floats(values).T)
