"""Recognise the wrong unit or order in what a user hands over, and say how to mend it.

A mistake that has no other reading raises ``InputError``, and one that is only likely gives an
``InputWarning``. Sigma points, wide priors and decayed orbits are odd too, so no state is faulted for
being odd: only for becoming a sound orbit once a mistake is undone. The checks run in constructors, and where
a user's own state or detection enters a model. They look at one row, and go further only if it is suspect.
Their limits are chosen to lie between sound values and mistaken ones, which are orders of magnitude apart.
"""

import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import Array
from ..astro import EARTH_RADIUS, MU_EARTH, POSITION, VELOCITY
from ..errors import InputError, InputWarning

KILOMETRES = "looks like kilometres: multiply by 1000"
DEGREES = "looks like degrees: convert with numpy.radians"
RADIANS = "looks like radians: convert with numpy.degrees"

#: How many of a batch are looked at.
SAMPLE = 8

FARTHEST_M = 5e8  # A little beyond the Moon.
LOWEST_M = 1e5  # Nothing orbits nearer to the ground.
_GRAZING_M = 0.7 * EARTH_RADIUS
_FASTEST_M_S = 2e4  # Well above the speed of escape.
_WIDEST_NOISE = 0.05  # radians
_FINEST_NOISE_ARCSEC = 0.01
_LIBRARIES = ("stonesoup", "ssa_")


class _Fault(NamedTuple):
    advice: str
    certain: bool


_ORDER = "looks like [x, y, z, vx, vy, vz]: reorder it as [x, vx, y, vy, z, vz], with [0, 3, 1, 4, 2, 5]"


def _doubt(cause: str) -> None:
    """Warn, at the line of the user's own code that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(InputWarning(cause), stacklevel=level)


def is_bound_orbit(
    position: Any, velocity: Any, length: float, speed: float, perigee: float = EARTH_RADIUS
) -> bool:
    """Whether a state, in these units of length and speed, is a bound orbit that clears ``perigee``."""
    radius, pace = math.hypot(*position) * length, math.hypot(*velocity) * speed
    if not (EARTH_RADIUS < radius < FARTHEST_M and pace * pace < 2 * MU_EARTH / radius):
        return False
    outward = sum(x * v for x, v in zip(position, velocity, strict=True)) * length * speed
    semi_latus = ((radius * pace) ** 2 - outward**2) / MU_EARTH
    eccentricity = math.sqrt(max(0.0, 1 - semi_latus * (2 / radius - pace * pace / MU_EARTH)))
    return semi_latus > perigee * (1 + eccentricity)


def _fault(state: Sequence[float]) -> _Fault | None:
    x, vx, y, vy, z, vz = state
    radius, speed = math.hypot(x, y, z), math.hypot(vx, vy, vz)
    if vx and EARTH_RADIUS < radius < FARTHEST_M and 12 < speed < _FASTEST_M_S:
        return None
    # Drag brings a decayed orbit slowly down to the centre, through the sizes of an orbit in kilometres.
    sinking = x * vx + y * vy + z * vz < -0.83 * radius * speed
    if sinking and radius < EARTH_RADIUS and speed < 2e-3 * radius:
        return None
    given, reordered = ((x, y, z), (vx, vy, vz)), ((x, vx, y), (vy, z, vz))
    if is_bound_orbit(*given, 1, 1):
        return None
    if is_bound_orbit(*given, 1e3, 1e3):
        return _Fault(KILOMETRES, True)
    if is_bound_orbit(*reordered, 1, 1):
        return _Fault(_ORDER, speed > _FASTEST_M_S)
    if is_bound_orbit(*reordered, 1e3, 1e3):
        return _Fault(f"{KILOMETRES}. It also {_ORDER}", True)
    if is_bound_orbit(*given, 1e-3, 1e-3):  # A filter that diverges can end here too.
        return _Fault("is 1000 times too large: metres may have been taken for kilometres", False)
    if is_bound_orbit(*given, 1, 1e3):
        return _Fault("has a velocity that looks like kilometres a second: multiply that by 1000", False)
    if is_bound_orbit(*given, 1e3, 1):
        return _Fault(f"has a position that {KILOMETRES}", False)
    # A made-up orbit often grazes the Earth, and a vague prior often stands still.
    if is_bound_orbit(*reordered, 1, 1, _GRAZING_M) and not is_bound_orbit(*given, 1, 1, _GRAZING_M / 2):
        return _Fault(_ORDER, False)
    if is_bound_orbit(*given, 1e3, 1e3, _GRAZING_M) or (
        not speed and EARTH_RADIUS < 1e3 * radius < 1e3 * LOWEST_M
    ):
        return _Fault(KILOMETRES, False)
    return None


def _shared_fault(rows: Array) -> _Fault | None:
    """The fault of the first of (N, 6) states, if most of the rest have it too."""
    if not len(rows) or (fault := _fault(rows[0].tolist())) is None:
        return None
    faults = list(map(_fault, rows[:: max(1, len(rows) // SAMPLE)].tolist()))
    return fault if 2 * faults.count(fault) > len(faults) else None


def state_advice(state: Array) -> str:
    """What to add to the refusal of one state: the fix, if a mistake explains it."""
    fault = _fault(state.tolist())
    return f". It {fault.advice}" if fault else ""


def check_states(rows: Array, mu: float = MU_EARTH) -> None:
    """Check (N, 6) points that stand for one state, as a model is given them."""
    if mu != MU_EARTH:
        in_kilometres = abs(1e9 * mu / MU_EARTH - 1) < 1e-3
        if in_kilometres and len(rows) and is_bound_orbit(rows[0, POSITION], rows[0, VELOCITY], 1, 1):
            _doubt(f"The state is in metres, but mu={mu} looks like km^3/s^2: multiply mu by 1e9")
    elif fault := _shared_fault(rows):
        if fault.certain:
            values = ", ".join(f"{value:.6g}" for value in rows[0])
            raise InputError(f"The state [{values}] {fault.advice}")
        _doubt(f"A state is no orbit as it stands, and {fault.advice}")


def doubt_states(rows: Array) -> None:
    """Check (N, 6) measured states. Some may be clutter, so this never raises."""
    if (fault := _shared_fault(rows)) and fault.certain:
        _doubt(f"A state is no orbit as it stands, and {fault.advice}")


def axis_advice(axis: float) -> str:
    """What to add to the refusal of a semi-major axis that is too small."""
    if EARTH_RADIUS < 1e3 * axis < 1e3 * LOWEST_M:
        return f"{axis:g} {KILOMETRES}"
    return f"if {axis:g} is a height, give it in metres and add the Earth's radius, {EARTH_RADIUS:.0f}"


def check_elements(rows: Array, degrees: bool, mu: float) -> None:
    """Check the (N, 6) Keplerian elements of true objects."""
    if mu == MU_EARTH and (small := (rows[:, 0] > 0) & (rows[:, 0] < EARTH_RADIUS / 2)).any():
        raise InputError(f"A semi-major axis is inside the Earth: {axis_advice(rows[small][0, 0])}")
    if degrees:
        if (np.abs(rows[:, 2:]) <= math.tau).all() and any(map(_is_converted, rows[:SAMPLE, 2:].flat)):
            _doubt("The elements' angles look like radians: leave out degrees=True")
    elif (np.abs(rows[:, 2]) > math.pi).any() or (np.abs(rows[:, 3:]) > 4 * math.tau).any():
        raise InputError("An angle among the elements looks like degrees: pass degrees=True")
    elif (np.abs(rows[:, 3:]) > math.tau).any():
        _doubt("An angle among the elements is over a whole turn: if they are degrees, pass degrees=True")


def _is_converted(value: float) -> bool:
    """Whether a number is a round number of degrees, turned into radians."""
    degrees = math.degrees(value)
    return abs(value) <= math.tau and abs(degrees - round(degrees, 2)) < 1e-10 < abs(value - round(value, 6))


def doubt_degrees(name: str, values: ArrayLike) -> None:
    """Check a setting that is in degrees."""
    flat = np.ravel(np.asarray(values, dtype=float)).tolist()
    if all(abs(value) <= math.tau for value in flat) and any(map(_is_converted, flat)):
        _doubt(f"{name} is in degrees, but {np.asarray(values, dtype=float).round(4).tolist()} {RADIANS}")


def doubt_radians(name: str, values: Sequence[float], usual: float = math.tau) -> None:
    """Check a setting that is in radians, and is seldom above ``usual``."""
    if (largest := max(map(abs, values))) > usual and largest == round(largest, 3):
        _doubt(f"{name} is in radians, but {largest:g} {DEGREES}")


def doubt_ranges(name: str, values: Sequence[float] | Array) -> None:
    """Check distances to orbits. A few may be those of clutter."""
    if 0 < values[0] < LOWEST_M and max(values) < LOWEST_M:
        _doubt(f"{name} is under 100 km, nearer than any orbit, and {KILOMETRES}")


def check_angles(longitude: float, latitude: float, ranged: bool) -> None:
    """Check a measurement's angles. Noise may carry them a little past a pole or a whole turn."""
    if abs(latitude) > math.pi or abs(longitude) > 3 * math.tau:
        if ranged and max(abs(latitude), abs(longitude)) > 360:
            raise InputError(
                "A radar's measurement seems to be in another order: give [range, azimuth, elevation]"
            )
        raise InputError(f"A measurement with the angles ({longitude:g}, {latitude:g}) {DEGREES}")


def doubt_noise(covar: Array, latitude: int, ranged: bool = False) -> None:
    """Check a noise covariance by the row of its second angle. The identity is taken for a placeholder."""
    variances = np.asarray(covar).diagonal().tolist()
    if variances[latitude] > _WIDEST_NOISE**2 and set(variances) != {1.0}:
        _doubt(
            "noise_covar is in square radians, but gives an angle an error of several degrees or more. It "
            "looks like degrees or arcseconds: use numpy.radians(sigma) ** 2 or (sigma * astro.ARCSEC) ** 2"
        )
    if ranged and variances[0] > 0:
        _doubt_range_noise("The range's standard deviation in noise_covar", math.sqrt(variances[0]))


def _doubt_range_noise(name: str, sigma: float) -> None:
    if 1e-3 <= sigma < 0.5:
        _doubt(f"{name} is {sigma:g} m. Unless a laser measures the range, that {KILOMETRES}")


def site_advice(name: str, value: float) -> str:
    """What to add to the refusal of a site's coordinate."""
    if name == "latitude_deg" and abs(value) <= 360:
        return ": latitude and longitude may be swapped"
    return ": give the height above the ellipsoid, not from the Earth's centre" if value > 6e6 else ""


def doubt_site(site: Any) -> None:
    """Check a site's place and noise."""
    latitude, longitude, height = site.latitude_deg, site.longitude_deg, site.height_m
    owner = f"site {site.name!r}"
    # Taken as degrees, every pair of radians is in the Gulf of Guinea. Round ones are made up.
    at_sea = abs(latitude) <= math.pi / 2 and abs(longitude) <= math.tau
    if at_sea and (latitude, longitude) != (round(latitude, 1), round(longitude, 1)):
        _doubt(
            f"{owner} is in the sea off Africa. Its latitude and longitude look like radians: in degrees "
            f"they are {math.degrees(latitude):.4f} and {math.degrees(longitude):.4f}"
        )
    if 0 < height < 6 and height != round(height, 0 if height > 1 else 1):
        _doubt(f"{owner} has height_m {height:g}. Unless it is at sea level, that {KILOMETRES}")
    if (site.angle_sigma_arcsec or math.inf) < _FINEST_NOISE_ARCSEC:
        _doubt(
            f"{owner} has angle_sigma_arcsec {site.angle_sigma_arcsec:g}, which looks like degrees or "
            "radians: multiply degrees by 3600, or radians by 206265"
        )
    _doubt_range_noise(f"range_sigma_m of {owner}", site.range_sigma_m or 0.0)
