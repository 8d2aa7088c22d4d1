from datetime import datetime

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import GCRS, TEME, CartesianDifferential, CartesianRepresentation
from astropy.time import Time
from sgp4.api import WGS72, Satrec

from stonesoup_ssa import astro

EPOCH = datetime(2023, 3, 4, 6)


def satellite(revolutions_per_day, drag=1e-4):
    days = (EPOCH - datetime(1949, 12, 31)).total_seconds() / 86400
    record = Satrec()
    record.sgp4init(WGS72, "i", 1, days, drag, 0, 0, 0.002, 1, 0.9, 2, revolutions_per_day * np.pi / 720, 3)
    return record


def test_epoch():
    assert astro.sgp4_epoch(satellite(15)) == pytest.approx(astro.to_seconds(EPOCH), rel=0, abs=1e-6)


def test_agrees_with_astropy():
    satellites, times = [satellite(15), satellite(1.0027)], [datetime(2023, 3, 6, 1), datetime(2023, 3, 1, 7)]
    states = astro.propagate_sgp4(satellites, astro.to_seconds_array(times))
    for record, time, state in zip(satellites, Time(times), states, strict=True):
        _, position, velocity = record.sgp4(time.jd1, time.jd2)
        motion = CartesianDifferential(velocity * u.km / u.s)
        teme = TEME(CartesianRepresentation(position * u.km, differentials=motion), obstime=time)
        expected = teme.transform_to(GCRS(obstime=time))
        np.testing.assert_allclose(state[::2], expected.cartesian.xyz.to_value("m"), rtol=0, atol=0.3)
        np.testing.assert_allclose(state[1::2], expected.velocity.d_xyz.to_value("m/s"), rtol=0, atol=2e-3)


def test_a_failure_spoils_only_its_row():
    time = astro.to_seconds(datetime(2023, 4, 1))
    states = astro.propagate_sgp4([satellite(16.2, drag=0.01), satellite(14)], time)
    assert np.isnan(states[0]).all() and np.isfinite(states[1]).all()
    assert astro.propagate_sgp4([], time).shape == (0, 6)
