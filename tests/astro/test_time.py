from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from stonesoup_ssa.astro import as_utc, format_utc, from_seconds, to_seconds, to_seconds_array


def test_seconds_agree_with_astropy_at_every_possible_leap():
    midnights = [datetime(year, month, 1) for year in range(1973, 2026) for month in (1, 7)]
    times = [time + timedelta(seconds=shift) for time in midnights for shift in (-0.5, 0, 0.5)]
    expected = (Time(times).tt - Time("J2000", scale="tt")).sec
    np.testing.assert_allclose(to_seconds_array(times), expected, rtol=0, atol=1e-6)


@given(st.datetimes(datetime(1957, 1, 1), datetime(2100, 1, 1)))
def test_round_trip(time):
    seconds = to_seconds(time)
    assert from_seconds(seconds) == time
    assert to_seconds_array(np.array([time], dtype="datetime64[us]"))[0] == seconds
    assert format_utc([seconds]) == [time.isoformat(timespec="microseconds")]


def test_leap_second():
    before = to_seconds(datetime(2016, 12, 31, 23, 59, 59))
    assert format_utc(before + np.array([0.5, 1, 1.25, 2])) == [
        "2016-12-31T23:59:59.500000",
        "2016-12-31T23:59:60.000000",
        "2016-12-31T23:59:60.250000",
        "2017-01-01T00:00:00.000000",
    ]
    assert from_seconds(before + 1.5) == datetime(2016, 12, 31, 23, 59, 59, 999999)


def test_aware_times_are_converted():
    aware = datetime(2024, 1, 1, 2, tzinfo=timezone(timedelta(hours=5)))
    assert as_utc(aware) == datetime(2023, 12, 31, 21)
    assert to_seconds(aware) == to_seconds(datetime(2023, 12, 31, 21))


def test_bad_times():
    assert np.isnan(to_seconds_array(np.array(["NaT"], dtype="datetime64[s]"))[0])
    with pytest.raises(TypeError, match="must be a datetime"):
        to_seconds("2024-01-01")
    with pytest.raises(ValueError, match="finite"):
        from_seconds(np.nan)
