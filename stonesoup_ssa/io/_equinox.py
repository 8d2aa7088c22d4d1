"""Directions referred to other equinoxes, turned to GCRS axes."""

import erfa
import numpy as np

from .._kernel import Array
from ..astro import ARCSEC


def from_mean_equinox(ra: float, dec: float, seconds: float) -> tuple[float, float]:
    """Right ascension and declination on GCRS axes, from the mean equator and equinox of a TT time."""
    precession = erfa.pmat06(erfa.DJ00, seconds / erfa.DAYSEC)
    ra, dec = erfa.c2s(precession.T @ erfa.s2c(ra, dec))
    return float(erfa.anp(ra)), float(dec)


def from_fk4(ra: float, dec: float, equinox: float, seconds: float) -> tuple[float, float]:
    """Right ascension and declination on GCRS axes, from FK4 at a Besselian equinox.

    FK4 turns slowly against the stars, so the time of the observation, ``seconds``, matters.
    """
    ra, dec = erfa.c2s(_newcomb_precession(equinox, 1950.0) @ erfa.s2c(ra, dec))
    ra, dec = erfa.fk45z(ra, dec, erfa.epb(erfa.DJ00, seconds / erfa.DAYSEC))
    return float(ra), float(dec)


def _newcomb_precession(start_year: float, end_year: float) -> Array:
    """The precession matrix of the FK4 system, in Andoyer's expressions with times in millennia."""
    start, span = (start_year - 1850) / 1000, (end_year - start_year) / 1000
    rate = 23035.545 + 139.720 * start + 0.060 * start**2
    zeta = np.polyval([17.995, 30.240 - 0.27 * start, rate, 0], span)
    z = np.polyval([18.325, 109.480 + 0.39 * start, rate, 0], span)
    theta = np.polyval([-41.8, -42.65 - 0.37 * start, 20051.12 - 85.29 * start - 0.37 * start**2, 0], span)
    return erfa.rz(-z * ARCSEC, erfa.ry(theta * ARCSEC, erfa.rz(-zeta * ARCSEC, np.eye(3))))
