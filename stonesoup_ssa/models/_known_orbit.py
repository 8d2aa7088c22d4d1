"""An object's state at one time, as an entry of a catalogue."""

from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.state import State

from ..astro import EARTH_RADIUS, to_equinoctial
from ._states import rows_of


class KnownOrbit(Base):
    """A named GCRS state, such as a track from an earlier run or a line of an ephemeris.

    Raises ``ValueError`` unless it is a bound orbit with, if it has one, a positive definite covariance.
    """

    name: str = Property(readonly=True, doc="The name that the object's track gets.")
    state: State = Property(
        readonly=True, doc="With a timestamp. Unless it is Gaussian, it is trusted as far as an element set."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        vector = rows_of(self.state)[0]
        if not self.name or self.state.timestamp is None or vector.shape != (6,):
            raise ValueError("a known orbit needs a name, a timestamp and the state [x, vx, y, vy, z, vz]")
        if not (np.isfinite(to_equinoctial(vector)).all() and np.linalg.norm(vector[::2]) > EARTH_RADIUS):
            raise ValueError("the state is not a bound orbit above the Earth: it must be in metres")
        if (covar := getattr(self.state, "covar", None)) is not None:
            try:
                positive = bool(np.isfinite(np.linalg.cholesky(np.asarray(covar, dtype=float))).all())
            except np.linalg.LinAlgError:
                positive = False
            if not positive:
                raise ValueError("the covariance is not positive definite")
