"""Astrodynamics on plain arrays.

States are ``[x, vx, y, vy, z, vz]`` in GCRS, in SI units. ``seconds`` are TT seconds since J2000.
"""

from ._bodies import earth_velocity, moon_position, sun_position, sunlit_fraction
from ._coarse import propagate_coarse
from ._constants import (
    ARCSEC,
    DAY,
    EARTH_RADIUS,
    EARTH_ROTATION_RATE,
    J2,
    MU_EARTH,
    SPEED_OF_LIGHT,
)
from ._elements import (
    equinoctial_jacobian,
    from_equinoctial,
    from_keplerian,
    inverse_equinoctial_jacobian,
    to_equinoctial,
    to_keplerian,
)
from ._forces import Forces, atmosphere_density
from ._frames import gcrs_to_itrs, geodetic_to_itrs, local_axes, orbit_axes, teme_to_gcrs
from ._kepler import kepler_jacobian, propagate_kepler
from ._lambert import LambertSolution, LambertStatus, solve_lambert
from ._layout import POSITION, VELOCITY, join_state
from ._numerical import numerical_jacobian, propagate_numerical
from ._precise import PreciseForces, propagate_precise
from ._precise_integrator import DRAG_OFFSET_TIME
from ._process_noise import process_noise
from ._sgp4 import propagate_sgp4, sgp4_epoch
from ._space_weather import SpaceWeather
from ._thermosphere import thermosphere_density
from ._time import as_utc, format_utc, from_seconds, to_seconds, to_seconds_array

__all__ = [
    "ARCSEC",
    "DAY",
    "DRAG_OFFSET_TIME",
    "EARTH_RADIUS",
    "EARTH_ROTATION_RATE",
    "J2",
    "MU_EARTH",
    "POSITION",
    "SPEED_OF_LIGHT",
    "VELOCITY",
    "Forces",
    "LambertSolution",
    "LambertStatus",
    "PreciseForces",
    "SpaceWeather",
    "as_utc",
    "atmosphere_density",
    "earth_velocity",
    "equinoctial_jacobian",
    "format_utc",
    "from_equinoctial",
    "from_keplerian",
    "from_seconds",
    "gcrs_to_itrs",
    "geodetic_to_itrs",
    "inverse_equinoctial_jacobian",
    "join_state",
    "kepler_jacobian",
    "local_axes",
    "moon_position",
    "numerical_jacobian",
    "orbit_axes",
    "process_noise",
    "propagate_coarse",
    "propagate_kepler",
    "propagate_numerical",
    "propagate_precise",
    "propagate_sgp4",
    "sgp4_epoch",
    "solve_lambert",
    "sun_position",
    "sunlit_fraction",
    "teme_to_gcrs",
    "thermosphere_density",
    "to_equinoctial",
    "to_keplerian",
    "to_seconds",
    "to_seconds_array",
]
