import math
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.io import fix_checksum

from stonesoup_ssa.errors import InputError, InputWarning
from stonesoup_ssa.io import read_tles

FIRST = "1 00123U 20001A   22022.50000000  .00000100  00000-0  15000-3 0  999"
SECOND = "2 00123  51.6000 228.9000 0023456 100.8000 280.3000 15.1234567812345"


def pair(old="", new=""):
    return "".join(fix_checksum(line.replace(old, new)) + "\n" for line in (FIRST, SECOND))


@pytest.mark.filterwarnings("error")
def test_names_numbers_and_repeats(write):
    text = (
        f"0 ALPHA\n{pair()}{pair()}# note\n\n1 KUNS-PF  \n{pair('00123', 'J0123')}{pair('00123U', '  123U')}"
    )
    found = [(each.name, each.number) for each in read_tles(write(text.encode("utf-16")))]
    assert found == [("ALPHA", "123"), ("", "123"), ("1 KUNS-PF", "180123"), ("", "123")]


@pytest.mark.parametrize(
    ("old", "new", "attribute", "value"),
    [
        (" 15000-3", "  1500-3", "bstar", 0.015e-3),
        (" 15000-3", "-15000 0", "bstar", -0.15),
        (" 15000-3", " " * 8, "bstar", 0),
        (" 00000-0", " " * 8, "bstar", 0.15e-3),
        (" .00000100", "0.00000100", "bstar", 0.15e-3),
        ("20001A", " " * 6, "epochdays", 22.5),
        ("22022.5", "22  2.5", "epochdays", 2.5),
        ("0023456", "  23456", "ecco", 0.0023456),
        ("15.12", " 1.12", "no_kozai", 1.12345678 * math.tau / 1440),
    ],
)
def test_loose_fields_keep_their_value(write, old, new, attribute, value):
    (element_set,) = read_tles(write(pair(old, new)))
    assert getattr(element_set.satrec, attribute) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("ending", ["", str((int(pair()[-2]) + 1) % 10)])
def test_a_wrong_or_missing_checksum_warns_and_the_set_is_used(write, ending):
    with pytest.warns(InputWarning, match=f"line 2: the checksum should be {pair()[-2]}"):
        assert len(read_tles(write(pair()[:-2] + ending))) == 1


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (pair("51.6000", "51.6O00"), 4, "inclination"),
        (pair(" 51.6000", "181.6000"), 4, "at most 180"),
        (pair("15000-3", "1.5e-04"), 3, "drag term"),
        (pair("22022.5", "22400.5"), 3, "day of the year"),
        (pair("-3 0", "-3 4"), 3, "SGP4-XP"),
        (pair("2 00123", "2 00124"), 4, "line 2 is for 00124"),
        (pair("15.12", "25.12"), 3, "SGP4"),
        (pair().replace("  51.6", " 51.6"), 4, "cannot be read"),
        (pair()[:110] + "\n", 4, "69 characters"),
        (pair()[:70], 3, "no line 2"),
        (pair()[70:], 3, "no line 1"),
    ],
)
def test_a_bad_set_is_left_out_and_its_neighbours_kept(write, text, line, cause):
    with pytest.warns(InputWarning, match=cause) as caught:
        assert len(read_tles(write(pair() + text + pair()))) == 2
    assert [each.message.line for each in caught] == [line]


@pytest.mark.parametrize("text", ["", "time,site\n1,2\n", pair("51.6", "xx.x")])
def test_a_file_with_no_usable_set_is_an_error(write, text):
    with pytest.raises(InputError, match="element set"):
        read_tles(write(text))


@given(
    angles=st.tuples(st.integers(0, 1790000), *[st.integers(0, 3599999)] * 3),
    eccentricity=st.integers(0, 99999),
    motion=st.integers(10**8, 15 * 10**8),
)
def test_round_trip(write, angles, eccentricity, motion):
    inclination, node, perigee, anomaly = (f"{angle / 1e4:8.4f}" for angle in angles)
    second = f"2 00123 {inclination} {node} {eccentricity:07} {perigee} {anomaly} {motion / 1e8:11.8f}12345"
    satrec = read_tles(write(pair(SECOND, second)))[0].satrec
    found = [math.degrees(angle) * 1e4 for angle in (satrec.inclo, satrec.nodeo, satrec.argpo, satrec.mo)]
    found += [satrec.ecco * 1e7, satrec.no_kozai * 1440 / math.tau * 1e8]
    assert found == pytest.approx([*angles, eccentricity, motion], rel=1e-12)


def test_a_loose_real_catalogue_is_read_whole(shared):
    path = shared / "cases/amateur-optical/catalogue.tle"
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        numbers = [each.number for each in read_tles(path)]
    assert numbers == [str(int(line[2:7])) for line in path.read_text().splitlines() if line[0] == "1"]


def test_the_letters_that_the_sgp4_package_writes_for_alpha_5_are_read_with_one_warning(write):
    with pytest.warns(InputWarning, match="2 catalogue number.* I0123 is 180123") as caught:
        found = read_tles(write(pair("00123", "I0123") + pair("00123", "O0123")))
    assert [each.number for each in found] == ["180123", "230123"]
    assert len(caught) == 1
