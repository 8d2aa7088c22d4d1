"""What orbit determination learns about the forces on one object, and states that carry it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.prediction import GaussianStatePrediction, Prediction
from stonesoup.types.state import GaussianState, State
from stonesoup.types.update import Update

from .._kernel import Array
from ._limits import require


class ForceParameters(Base):
    """An object's force coefficients at the time of a state, their covariance, and its process noise.

    The three *coefficients*, in m^2/kg, are those of drag, of radiation pressure, and an offset to the first.
    The offset stands for the error of the air's density, or a changing attitude. It is a first-order
    Gauss-Markov process, which decays in the course of a day.
    """

    drag_area_to_mass: float = Property(
        doc="Drag coefficient times area over mass. Thrust can make it negative."
    )
    radiation_area_to_mass: float = Property(doc="Reflectivity coefficient times area over mass.")
    drag_offset: float = Property(default=0.0, doc="What is added to ``drag_area_to_mass`` at this time.")
    covar: Array | None = Property(
        default=None, doc="The (3, 3) covariance of the coefficients; by default zero."
    )
    cross_covar: Array | None = Property(
        default=None, doc="The (6, 3) covariance of the state with the coefficients; by default zero."
    )
    noise_density: Sequence[float] | None = Property(
        default=None,
        doc="Radial, along-track and cross-track acceleration noise in m^2/s^3; by default the model's.",
    )
    drag_sigma: float = Property(
        default=0.0, doc="The standard deviation that the offset has in the long run."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in "drag_area_to_mass", "radiation_area_to_mass", "drag_offset":
            require(name, getattr(self, name), -np.inf)
        require("drag_sigma", self.drag_sigma)
        for name, shape in ("covar", (3, 3)), ("cross_covar", (6, 3)):
            value = np.zeros(shape) if getattr(self, name) is None else np.asarray(getattr(self, name), float)
            if value.shape != shape or not np.isfinite(value).all():
                raise ValueError(f"{name} must be {shape[0]} by {shape[1]} finite numbers")
            setattr(self, name, value)
        if self.noise_density is not None:
            if np.shape(self.noise_density) != (3,):
                raise ValueError("noise_density must be three numbers: radial, along-track and cross-track")
            for density in self.noise_density:
                require("noise_density", density)

    @property
    def coefficients(self) -> Array:
        """The drag coefficient, the radiation coefficient and the drag offset."""
        return np.array([self.drag_area_to_mass, self.radiation_area_to_mass, self.drag_offset])

    def joint_covar(self, covar: Array) -> Array:
        """The (9, 9) covariance of a state and the coefficients, given the state's own."""
        cross: Any = self.cross_covar
        joint = np.empty((9, 9))
        joint[:6, :6], joint[:6, 6:], joint[6:, :6], joint[6:, 6:] = covar, cross, cross.T, self.covar
        return joint


class GaussianOrbit(GaussianState):
    """A Gaussian state that brings its object's own coefficients, which filters hand on unchanged."""

    coefficients: Sequence[float] | None = Property(
        default=None,
        doc="The area-to-mass ratios for drag and for radiation pressure, in m^2/kg. NaN is the model's.",
    )


class GaussianOrbitPrediction(Prediction, GaussianOrbit):
    """A predicted :class:`GaussianOrbit`."""


class GaussianOrbitUpdate(Update, GaussianOrbit):
    """An updated :class:`GaussianOrbit`."""


def orbit_prediction(mean: Array, covar: Array, timestamp: datetime, coefficients: Array) -> Prediction:
    """A prediction that brings its coefficients, unless they are all NaN."""
    if np.isnan(coefficients[:2]).all():
        return GaussianStatePrediction(mean, covar, timestamp)
    return GaussianOrbitPrediction(mean, covar, timestamp, coefficients=tuple(coefficients[:2].tolist()))


def coefficients_of(states: Sequence[State]) -> Array:
    """The (N, 3) coefficients that states bring, with NaN for a state that brings none."""
    own = [getattr(state, "coefficients", None) for state in states]
    return np.array([(np.nan, np.nan, 0.0) if each is None else (*each, 0.0)[:3] for each in own]).reshape(
        -1, 3
    )
