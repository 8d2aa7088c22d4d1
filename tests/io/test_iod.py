import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from stonesoup_ssa.errors import InputError, InputWarning
from stonesoup_ssa.io import IODReader, ObservationKind, read_observations, read_sites
from stonesoup_ssa.models import Site

WHEN = Time("2010-03-04T05:06:07.891")


def report(codes="15", angles="0630155-203045", sigma="28", time="20100304050607891", time_sigma="17"):
    return f"25544 98 067A   2007 G {time:17} {time_sigma:2} {codes} {angles} {sigma:2} S\n"


@pytest.mark.parametrize(
    ("code", "first", "second", "unit"),
    [
        ("1", 15 * (11 + 22 / 60 + 33.4 / 3600), 44 + 55 / 60 + 17 / 3600, 1 / 3600),
        ("2", 15 * (11 + 22.334 / 60), 44 + 55.17 / 60, 1 / 60),
        ("3", 15 * (11 + 22.334 / 60), 44.5517, 1),
        ("4", 112 + 23 / 60 + 34 / 3600, 44 + 55 / 60 + 17 / 3600, 1 / 3600),
        ("5", 112 + 23.34 / 60, 44 + 55.17 / 60, 1 / 60),
        ("6", 112.2334, 44.5517, 1),
        ("7", 15 * (11 + 22 / 60 + 33.4 / 3600), 44.5517, 1),
    ],
)
def test_angle_formats(write, sites, code, first, second, unit):
    table = read_observations(write(report(code + "5", "1122334-445517", "39")), sites)
    assert table.kind[0] == (ObservationKind.AZIMUTH_ELEVATION if code in "456" else ObservationKind.RA_DEC)
    np.testing.assert_allclose(np.degrees(table.values[0]), [first, -second, np.nan, np.nan], rtol=1e-13)
    np.testing.assert_allclose(np.degrees(table.sigmas[0]), [30 * unit, 30 * unit, np.nan, np.nan])
    assert table.seconds[0] == pytest.approx((WHEN - Time("J2000", scale="tt")).sec, abs=1e-6)
    assert table.time_sigma[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("code", "frame"),
    [
        (" ", FK5(equinox=WHEN)),
        ("0", FK5(equinox=WHEN)),
        ("1", FK4(equinox="B1855", obstime=WHEN)),
        ("2", FK4(equinox="B1875", obstime=WHEN)),
        ("3", FK4(equinox="B1900", obstime=WHEN)),
        ("4", FK4(equinox="B1950", obstime=WHEN)),
        ("5", FK5(equinox="J2000")),
        ("6", FK5(equinox="J2050")),
    ],
)
def test_epochs_agree_with_astropy(write, sites, code, frame):
    angles = ["0630155-203045", "2359599+890000", "1400000-003000"]
    table = read_observations(write("".join(report("1" + code, each) for each in angles)), sites)
    expected = SkyCoord(["6h30m15.5s -20d30m45s", "23h59m59.9s +89d", "14h -0d30m"], frame=frame).icrs
    found = SkyCoord(table.values[:, 0], table.values[:, 1], unit="rad")
    assert found.separation(expected).arcsec.max() < 0.05


def test_blank_digits_widen_the_sigmas(write, sites):
    table = read_observations(write(report("15", "0630   +60    ", time="201003040506")), sites)
    np.testing.assert_allclose(np.degrees(table.values[0, :2]), [97.5, 60])
    np.testing.assert_allclose(np.degrees(table.sigmas[0, :2]), np.array([0.25 * 0.5, 1]) / 12**0.5)
    assert table.time_sigma[0] == pytest.approx(60 / 12**0.5)


@pytest.mark.parametrize(
    ("reported", "stated", "arcsec"),
    [
        ("28", None, 10),
        ("29", None, 20),
        ("28", 1.0, 2),
        ("28", 3.0, 3),
        ("", 3.0, 3),
        ("", None, 5),
        ("00", None, 5),
    ],
)
def test_sigma_rule(write, reported, stated, arcsec):
    sites = {"2007": Site("2007", 0.0, 0.0, angle_sigma_arcsec=stated)}
    table = read_observations(write(report(sigma=reported)), sites)
    np.testing.assert_allclose(np.degrees(table.sigmas[0, :2]) * 3600, arcsec)


def test_lines_without_a_position_are_counted_once(write, sites):
    text = report() + " " * 16 + "2007 C 20100305\n" + report("  ", " " * 14, "") + report()
    with pytest.warns(InputWarning, match="line 2: skipped 2 lines") as caught:
        table = read_observations(write(text), sites)
    assert (len(caught), table.line.tolist()) == (1, [1, 4])


def test_identity_changes_nothing(write, sites):
    text = report() + " " * 15 + report()[15:]
    first, second = (read_observations(write(text), sites).detection(row) for row in (0, 1))
    assert (first.state_vector == second.state_vector).all()
    assert {**first.metadata, "line": 2} == second.metadata


def test_a_file_with_no_reports_is_an_empty_table(write, sites):
    assert IODReader(write("# cloudy\n"), sites).read().values.shape == (0, 4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (report("85"), "angle format"),
        (report("17"), "epoch code"),
        (report(angles="0660155-203045"), "MM in HHMMSSs"),
        (report(angles="0630155-203060"), "SS in DDMMSS"),
        (report(angles="2430155-203045"), "more than 360"),
        (report(angles="0630155-903045"), "more than 90"),
        (report(angles="06 0155-203045"), "blanks only at the end"),
        (report(angles="0630155 203045"), "sign"),
        (report(angles="0630155+      "), "declination"),
        (report(angles="06301555-203045"), "column 62"),
        (report(sigma="2"), "position uncertainty"),
        (report(time_sigma="x7"), "time uncertainty"),
        (report(time="20101304050607891"), "month"),
        (report(time="2010030"), "expected an IOD report"),
        (report().replace("2007", "2008"), "unknown site '2008'"),
        (report().rstrip() + report(), "two reports"),
    ],
)
def test_a_broken_first_line_is_located(write, sites, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_observations(write("# report\n" + line), sites)
    assert caught.value.line == 2


@given(tenths=st.integers(0, 863999), arcsec=st.integers(-324000, 324000))
def test_round_trip(write, sites, tenths, arcsec):
    size = abs(arcsec)
    ra = f"{tenths // 36000:02}{tenths // 600 % 60:02}{tenths % 600:03}"
    dec = f"{'-' if arcsec < 0 else '+'}{size // 3600:02}{size // 60 % 60:02}{size % 60:02}"
    table = read_observations(write(report(angles=ra + dec)), sites)
    np.testing.assert_allclose(np.degrees(table.values[0, :2]), [tenths / 2400, arcsec / 3600], atol=1e-11)


def test_every_real_report_is_read(shared):
    case = shared / "cases/amateur-optical"
    table = read_observations(case / "observations.iod", read_sites(case / "sites.csv"))
    lines = (case / "observations.iod").read_text().splitlines()
    assert [table.sites[index].name for index in table.site] == [line[16:20] for line in lines]
