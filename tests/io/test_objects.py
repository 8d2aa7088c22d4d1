"""The object that each line states."""

import numpy as np
import pytest

from stonesoup_ssa import InputError
from stonesoup_ssa.io import Observations, read_observations, skipping_broken_lines, write_tdm
from stonesoup_ssa.io._objects import catalogue_names
from stonesoup_ssa.models import Catalogue, ElementSet, Site

SITES = {"2007": Site("2007", 50, 5)}
ROW = "2023-03-01T01:00:00,2007,10,20"


def read(folder, text):
    (folder / "file").write_text(text)
    return read_observations([folder / "file"], SITES)


def entry(number, designator, name):
    first = f"1 {number}U {designator:8} 23060.00000000  .00000000  00000-0  00000-0 0    00"
    return ElementSet(
        first, f"2 {number}  63.0000  89.0000 0010000   0.0000   0.0000 13.40000000    00", name
    )


@pytest.mark.parametrize("column", ["object", "NORAD ID", "norad_cat_id", "Satellite", "target"])
def test_csv_cells_become_track_names(tmp_path, column):
    cells = {"00005": "5", "25544.0": "25544", " ISS  (ZARYA)": "ISS (ZARYA)", "": "", "99999": "", "N/A": ""}
    table = read(
        tmp_path, f"time,site,ra_deg,dec_deg,{column}\n" + "".join(f"{ROW},{cell}\n" for cell in cells)
    )
    assert list(table.objects) == list(cells.values())


def test_a_number_is_preferred_to_a_name_and_skipped_lines_keep_the_rest_aligned(tmp_path):
    text = f"time,site,ra_deg,dec_deg,object_name,norad\n{ROW},a,1\n"
    text += f"{ROW}x,b,2\n{ROW.replace('2007', 'no')},c,3\n{ROW},d,\n"
    with skipping_broken_lines():
        table = read(tmp_path, text)
    assert list(table.objects) == ["1", "d"]
    assert list(Observations.concatenate([table.take([1]), table]).objects) == ["d", "1", "d"]


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("00005 58 002B", "5"),
        ("    5 58 002B", "5"),
        ("37386", "37386"),
        ("12345 98 123LEO", "12345"),
        ("12345 98123A", "12345"),
        ("12345 ?? ???", "12345"),
        ("A0001 21 001A", "100001"),
        ("      98 067A", "1998-067A"),
        ("      03 790B", "2003-790B"),
        ("99999 99 999A", ""),
        ("      99 999A", ""),
        ("00000", ""),
        ("", ""),
    ],
)
def test_iod_identities(tmp_path, identity, name):
    table = read(tmp_path, f"{identity:15} 2007 G 20081122112233444 56 15 1122334+112233 39\n")
    assert list(table.objects) == [name]


def test_tdm_participants(tmp_path):
    table = read(tmp_path, "time,site,ra_deg,dec_deg\n" + f"{ROW}\n" * 3)
    assert list(table.objects) == [""] * 3
    lines = write_tdm(tmp_path / "a.tdm", table, ["00042", None, "Sat B"])
    again = read_observations([tmp_path / "a.tdm"], SITES)
    assert list(again.objects[np.searchsorted(again.line, lines)]) == ["42", "", "Sat B"]


def test_catalogue_entries_match_by_number_name_or_designator():
    debris = [entry(f"0000{digit}", f"99025{'AB'[digit - 1]}", "DEB") for digit in (1, 2)]
    catalogue = Catalogue([entry("25544", "98067A", "ISS (ZARYA)"), *debris])
    stated = ["25544", "iss (zarya)", "1998-067A", "98067a", "99 025B", "Other", "OTHER", ""]
    assert list(catalogue_names(stated, catalogue)) == ["25544"] * 4 + ["2", "Other", "Other", ""]
    with pytest.raises(InputError, match="2 catalogue objects are named 'deb'"):
        catalogue_names(["deb"], catalogue)
