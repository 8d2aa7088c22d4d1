from datetime import datetime, timedelta

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from stonesoup_ssa.astro import orbit_axes, to_seconds
from stonesoup_ssa.models import Catalogue, ElementSet

EPOCH = datetime(2020, 6, 1)


def element_set(number=1, days=0, inclination=1.7):
    record = Satrec()
    epoch = (EPOCH - datetime(1949, 12, 31)).days + days
    record.sgp4init(WGS72, "i", number, epoch, 1e-4, 0, 0, 1e-3, 1, inclination, 2, 0.063, 3)
    return ElementSet(*export_tle(record))


def sigmas(catalogue, days):
    state = catalogue.priors(EPOCH + timedelta(days=days))["1"]
    axes = orbit_axes(np.asarray(state.mean).T)[0]
    return np.sqrt(np.diag(axes @ state.covar[::2, ::2] @ axes.T))


def test_the_nearest_set_speaks_for_each_object():
    catalogue = Catalogue([element_set(1, 0), element_set(2, 100), element_set(1, 10)])
    times = [to_seconds(EPOCH + timedelta(days=days)) for days in (4, 6, 50, 150)]
    assert [catalogue.current(time).tolist() for time in times] == [[0], [2], [2, 1], [1]]


def test_errors_grow_along_the_track_both_ways():
    catalogue = Catalogue([element_set()])
    now, past, future = (sigmas(catalogue, days) for days in (0, -5, 5))
    assert min(past[1], future[1]) > 5 * now[1]
    assert past[1] == pytest.approx(future[1], rel=0.05)
    np.testing.assert_allclose(future[[0, 2]], now[[0, 2]], rtol=0.1)
    np.testing.assert_allclose(sigmas(Catalogue([element_set()], error_scale=3), 5), 3 * future)


def test_errors_do_not_depend_on_the_plane():
    low, high = (sigmas(Catalogue([element_set(inclination=angle)]), 0) for angle in (0.01, 2.5))
    np.testing.assert_allclose(low, high, rtol=0.02)
