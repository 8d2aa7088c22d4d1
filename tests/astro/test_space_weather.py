import gzip
import pickle
import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from stonesoup_ssa.astro import DAY, SpaceWeather, _space_weather, thermosphere_density, to_seconds
from stonesoup_ssa.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::stonesoup_ssa.errors.InputWarning")

HEADER = (
    "DATE,BSRN,ND,KP1,KP2,KP3,KP4,KP5,KP6,KP7,KP8,KP_SUM,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,AP_AVG,CP,C9,ISN,"
    "F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81,F10.7_OBS_LAST81,F10.7_ADJ_CENTER81,F10.7_ADJ_LAST81"
)


def made_up(year):
    """Rows of date, kind, flux, mean flux and Ap: ten days observed, three forecast, and two months."""
    rows = [
        (date(year, 3, 1) + timedelta(k), "OBS" if k < 10 else "PRD", 180.0 + k, 170.0 + k, 20 + k)
        for k in range(13)
    ]
    return [*rows, (date(year, 4, 1), "PRM", 160.0, 150.0, ""), (date(year, 5, 1), "PRM", 130.0, 120.0, "")]


def as_csv(rows):
    lines = [
        f"{day},2600,1,{'7,' * 17}{ap},0.2,1,99,{flux},77.7,{kind},{mean},88.8,66.6,55.5"
        for day, kind, flux, mean, ap in rows
    ]
    return "\n".join([HEADER, *lines, ""])


def as_text(rows):
    lines = ["DATATYPE CssiSpaceWeather", "VERSION 1.2", "# A comment"]
    for wanted, name in ("OBS", "OBSERVED"), ("PRD", "DAILY_PREDICTED"), ("PRM", "MONTHLY_PREDICTED"):
        section = [
            f"{day:%Y %m %d} 2600  1{'  7' * 8}{'   7' * 9}{ap:>4} 0.2 1  99  77.7 0  66.6  55.5"
            f"{flux:6.1f}{mean:6.1f}  88.8"
            for day, kind, flux, mean, ap in rows
            if kind == wanted
        ]
        lines += [f"NUM_{name}_POINTS {len(section)}", f"BEGIN {name}", *section, f"END {name}", ""]
    return "\n".join(lines)


@pytest.fixture(autouse=True)
def forget_warnings():
    _space_weather._warned.cache_clear()
    _space_weather.warn_unless_observed.cache_clear()


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "sw").write_bytes(content.encode() if isinstance(content, str) else content)
        return SpaceWeather.from_file(tmp_path / "sw")

    return run


def on(weather, *day):
    return weather.indices(to_seconds(datetime(*day, 12))).tolist()


def test_the_shipped_table_has_the_great_storms_and_the_solar_cycle():
    storms = {(1960, 11, 13): 280, (1989, 3, 13): 246, (2003, 10, 29): 204, (2024, 5, 11): 271}
    assert {day: on(SpaceWeather(), *day)[2] for day in storms} == storms
    assert on(SpaceWeather(), 1957, 12, 1)[1] > 250 and on(SpaceWeather(), 2008, 12, 1)[1] < 70
    assert on(SpaceWeather(), 1957, 10, 2)[0] == pytest.approx(269.3)  # observed on the day before


def test_radio_bursts_leave_neither_the_flux_nor_its_mean():
    # On 7 March 2011 the record reads 938.6, between days of 142.5 and 166.7.
    flux, mean, _ = SpaceWeather().indices(to_seconds(datetime(2011, 3, 7, 12)) + DAY * np.arange(-39, 42)).T
    assert 135 < flux[40] < 167
    assert mean[39] == pytest.approx(flux.mean(), abs=0.1)


def test_a_burst_on_the_last_day_of_a_file_is_caught(read):
    rows = [*made_up(2060)[:9], (date(2060, 3, 10), "OBS", 700.0, 180.0, 5)]
    with pytest.warns(InputWarning):
        assert 180 < on(read(as_csv(rows)), 2060, 3, 11)[0] < 190


@pytest.mark.parametrize("write", [as_csv, as_text])
def test_a_newer_file_gives_observations_then_forecasts_with_warnings(read, write):
    weather = read(write(made_up(2060)))
    assert on(weather, 2060, 3, 5) == [183, 174, 24]
    assert on(weather, 2003, 10, 29) == on(SpaceWeather(), 2003, 10, 29)
    with pytest.warns(InputWarning, match="sw: .*2060-03-12.*to 2060-03-10.*daily forecast.*--space-weather"):
        assert on(weather, 2060, 3, 12) == [190, 181, 31]
    assert on(weather, 2060, 3, 13) == [191, 182, 32]
    with pytest.warns(InputWarning, match="monthly forecast"):
        flux, mean, ap = on(weather, 2060, 4, 11)
    assert (flux, mean) == pytest.approx((151, 140)) and 5 < ap < 15


def test_an_older_file_replaces_observations_only_with_observations(read):
    weather = read(as_csv(made_up(2010)))
    assert on(weather, 2010, 3, 5) == [183, 174, 24]
    for day in (2010, 3, 13), (2010, 4, 1), (2010, 4, 20):
        assert on(weather, *day) == on(SpaceWeather(), *day)
    place = [6.8e6, 0, 0], to_seconds(datetime(2010, 3, 5, 12))
    assert thermosphere_density(*place, weather) > 3 * thermosphere_density(*place)


@pytest.mark.parametrize("year", [1950, 2100])
def test_a_date_outside_the_table_warns_once_and_takes_median_activity(year):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (flux, mean, ap), _ = on(SpaceWeather(), year, 1, 1), on(SpaceWeather(), year, 6, 1)
    assert len(caught) == 1 and "--space-weather" in str(caught[0].message)
    assert 90 < flux < 130 and 90 < mean < 130 and 5 < ap < 15


def test_the_shipped_forecast_does_not_pass_for_observation():
    with pytest.warns(InputWarning, match="forecast.*--space-weather"):
        _space_weather.warn_unless_observed(SpaceWeather(), 14000, 14000)  # in 2038


def test_weather_is_a_value_whatever_form_its_file_took(read):
    rows = made_up(2060)
    weather, text = read(as_csv(rows)), as_csv(rows)
    forms = [
        as_text(rows).replace("\n", "\r\n"),
        as_csv(rows[::-1]),
        text + text,
        text.replace(",", ";").encode("utf-8-sig"),
        text.encode("utf-16"),
        gzip.compress(text.encode()),
    ]
    assert {weather, pickle.loads(pickle.dumps(weather)), *map(read, forms)} == {weather}
    assert weather != SpaceWeather() and weather != read(as_csv(rows[1:]))
    with pytest.raises(AttributeError):
        weather.source = "other"


@pytest.mark.parametrize(
    ("write", "old", "new", "line", "cause"),
    [
        (as_csv, "F10.7_OBS,", "FLUX,", 1, "header needs.*F10.7_OBS"),
        (as_csv, "2060-03-02", "02/03/2060", 3, "expected a date"),
        (as_csv, "2060-03-02", "2060-02-30", 3, "expected a date"),
        (as_csv, "2060-03-02", "2060-03-01", 3, "twice"),
        (as_csv, "181.0,77.7", "nan,77.7", 3, "observed F10.7"),
        (as_csv, "181.0,77.7", "181,0,77.7", 3, "31 fields"),
        (as_csv, ",21,", ",,", 3, "daily Ap"),
        (as_csv, ",21,", ",-1,", 3, "daily Ap"),
        (as_csv, "OBS,171.0", "XYZ,171.0", 3, "DATA_TYPE"),
        (as_text, " 181.0 171.0", "181.0 171.0", 7, "130 characters"),
        (as_text, " 181.0 171.0", " 181.0   0.0", 7, "81-day mean"),
        (as_text, "END MONTHLY_PREDICTED", "", 28, "stops before END"),
        (as_text, "BEGIN OBSERVED", "", 6, "outside any BEGIN"),
    ],
)
def test_a_fault_is_reported_with_its_file_line_and_cause(read, write, old, new, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(write(made_up(2060)).replace(old, new))
    assert caught.value.file.endswith("sw") and caught.value.line == line


def test_files_that_hold_no_space_weather_are_refused(read, tmp_path):
    for content, cause in ("", "empty"), (HEADER, "no rows"), (bytes(range(256)), "CelesTrak"):
        with pytest.raises(InputError, match=cause):
            read(content)
    with pytest.raises(InputError, match="cut short"):
        read(gzip.compress(HEADER.encode())[:-9])
    for path, cause in (tmp_path / "absent", "no such file"), (tmp_path, "not a file"):
        with pytest.raises(InputError, match=cause):
            SpaceWeather.from_file(path)
