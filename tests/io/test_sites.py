import pytest
from hypothesis import given
from hypothesis import strategies as st

from stonesoup_ssa.errors import InputError, InputWarning
from stonesoup_ssa.io import read_sites

HEADER = "site,latitude_deg,longitude_deg,height_m"


def test_names_stay_text_and_empty_cells_leave_defaults(write):
    sites = read_sites(write(f"{HEADER},time_bias_s,Refraction,owner\n0433,1,2,3.,-0.5,YES,x\nb,4,5,6,,,\n"))
    found = [
        (key, site.name, site.height_m, site.time_bias_s, site.refraction) for key, site in sites.items()
    ]
    assert found == [("0433", "0433", 3, -0.5, True), ("b", "b", 6, 0, False)]


@pytest.mark.parametrize(
    ("column", "meant"),
    [("angle_sigma", "angle_sigma_arcsec"), ("time_bias_ms", "time_bias_s"), ("abberation", "aberration")],
)
def test_a_misspelt_column_warns(write, column, meant):
    with pytest.warns(InputWarning, match=f"{column} is ignored; did you mean {meant}"):
        read_sites(write(f"{HEADER},{column}\na,1,2,3,1\n"))


def test_a_legacy_code_page_warns(write):
    with pytest.warns(InputWarning, match="line 2: .*Windows-1252"):
        assert list(read_sites(write(f"{HEADER}\nIzaña,1,2,3".encode("cp1252")))) == ["Izaña"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{HEADER}\na,1,2,3\na,1,2,3", "line 3: site 'a' is already on line 2"),
        (f"{HEADER}\na,91,2,3", "line 2: latitude_deg must lie between"),
        (f"{HEADER}\na,1,nan,3", "line 2: longitude_deg 'nan' .*finite"),
        (f"{HEADER}\na,1,2,", "line 2: site 'a' has no height_m"),
        (f"{HEADER}\n,1,2,3", "line 2: the site has no name"),
        (f"{HEADER},aberration\na,1,2,3,maybe", "line 2: aberration must be true or false"),
        (f"{HEADER},range_sigma_m\na,1,2,3,-1", "line 2: range_sigma_m must be positive"),
        ("site,latitude_deg,longitude_deg,height_km\na,1,2,3", "line 1: missing column height_m"),
        ("a,1,2,3", "line 1: expected the header"),
        (HEADER, "no sites"),
        ("", "empty"),
    ],
)
def test_faults_are_located(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_sites(write(text))


@given(
    name=st.text('abé019,;"-', min_size=1),
    place=st.tuples(st.floats(-90, 90), st.floats(-180, 360), st.floats(-400, 6000)),
)
def test_round_trip(write, name, place):
    quoted = '"' + name.replace('"', '""') + '"'
    site = read_sites(write(f"{HEADER}\n{quoted},{','.join(map(repr, place))}"))[name]
    assert (site.latitude_deg, site.longitude_deg, site.height_m) == place
