"""Physical constants, in SI units."""

import math

#: The seconds in a day.
DAY = 86400.0

#: The Earth's gravitational parameter in m^3/s^2 (WGS-84).
MU_EARTH = 3.986004418e14
#: The Earth's equatorial radius in metres (WGS-84).
EARTH_RADIUS = 6378137.0
EARTH_FLATTENING = 1 / 298.257223563  # WGS-84
#: The rate of the Earth rotation angle, in radians a second.
EARTH_ROTATION_RATE = 2 * math.pi * 1.00273781191135448 / DAY
GRAVITY_RADIUS = 6378136.3  # the radius to which EGM96 refers its coefficients
#: The Earth's oblateness (EGM96), referred to ``EARTH_RADIUS``.
J2 = math.sqrt(5) * 0.484165371736e-3 * (GRAVITY_RADIUS / EARTH_RADIUS) ** 2
#: In metres a second.
SPEED_OF_LIGHT = 299792458.0
ASTRONOMICAL_UNIT = 149597870700.0
#: One arcsecond, in radians.
ARCSEC = math.pi / 648000
MU_SUN = 1.32712440041279419e20  # DE440
MU_MOON = 4.902800118e12  # DE440
SUN_RADIUS = 6.957e8
MOON_RADIUS = 1.7374e6
SOLAR_PRESSURE = 1361.0 / SPEED_OF_LIGHT  # at one astronomical unit
J2000_JULIAN_DATE = 2451545.0
TWO_PI = 2 * math.pi
