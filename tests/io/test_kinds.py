"""Kinds of measurement that are not built in."""

from dataclasses import replace

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian

from stonesoup_ssa import InputError
from stonesoup_ssa.io import (
    CSVObservationReader,
    MeasurementKind,
    ObservationKind,
    Observations,
    read_observations,
    write_observations_csv,
    write_tdm,
)
from stonesoup_ssa.models import Site

SITES = {"a": Site("a", 10, 20, range_sigma_m=3.0), "b": Site("b", 30, 40)}


def linear(site, covar):
    return LinearGaussian(6, range(len(covar)), covar)


RANGE = MeasurementKind({"range_km": 1e3}, linear, lambda site: [site.range_sigma_m or 7], [1e7])
ECHO = MeasurementKind({"range_m": 1, "shift_khz": 1e3}, linear, [2, 5], [1e7, 1e5])


@pytest.fixture
def read(tmp_path):
    def read(header, *rows, kinds=(ECHO, RANGE)):
        lines = [f"time,site,{header}", *(f"2025-01-01T00:00:0{i},{row}" for i, row in enumerate(rows))]
        (tmp_path / "in.csv").write_text("\n".join(lines))
        return read_observations(tmp_path / "in.csv", SITES, kinds=kinds)

    return read


def test_each_row_of_a_mixed_file_gets_its_own_kind(read):
    header = "range_m,azimuth_deg,elevation_deg,shift_khz"
    table = read(header, "a,9e5,,,", "b,8e5,,,", "a,7e5,10,20,", "b,6e5,,,-4")
    assert list(map(table.kind_of, range(4))) == [RANGE, RANGE, ObservationKind.RADAR, ECHO]
    np.testing.assert_allclose(table.values[[0, 3], :2], [[9e5, np.nan], [6e5, -4e3]])
    np.testing.assert_allclose(table.sigmas[[0, 1, 3], :2], [[3, np.nan], [7, np.nan], [2, 5]])
    detection = table.take([3]).detection(0)
    assert detection.state_vector.ravel().tolist() == [6e5, -4e3]
    assert np.diag(detection.measurement_model.covar()).tolist() == [4, 25]
    assert ECHO.log_clutter_density == pytest.approx(np.log(1e-12))


def test_joined_tables_keep_their_kinds(read):
    ranges, echoes = read("range_km", "a,900"), read("range_m,shift_khz", "a,9e5,1")
    joined = Observations.concatenate([ranges, echoes, read("ra_deg,dec_deg", "a,10,20"), ranges])
    assert list(map(joined.kind_of, range(4))) == [RANGE, ECHO, ObservationKind.RA_DEC, RANGE]


def test_a_reader_may_emit_them():
    reader, values = CSVObservationReader("any", SITES), [[9e5, 1, np.nan, np.nan], [1, 1, np.nan, np.nan]]
    table = reader.build_observations([1, 2], ["a", "b"], [0, 1], [ECHO, ObservationKind.RA_DEC], values)
    assert [table.kind_of(0), table.kind_of(1)] == [ECHO, ObservationKind.RA_DEC]


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("range_km,azimuth_deg,elevation_deg", "a,900,10,", "elevation_deg is empty"),
        ("range_km,azimuth_deg", "a,900,10", "missing column elevation_deg"),
        ("range_km", "a,", "must fill exactly range_km"),
        ("range_m,shift_khz", "a,9e5,high", "shift_khz must be a finite"),
    ],
)
def test_a_broken_row_is_not_taken_for_a_smaller_kind(read, header, row, cause):
    with pytest.raises(InputError, match=cause):
        read(header, row)


def test_rival_kinds_are_refused(read):
    with pytest.raises(InputError, match="two kinds of measurement fit"):
        read("range_km", "a,900", kinds=[RANGE, replace(RANGE)])


@pytest.mark.parametrize("write", [write_tdm, write_observations_csv])
def test_writers_say_what_they_cannot_hold(read, tmp_path, write):
    with pytest.raises(ValueError, match="remove the rows of range_km"):
        write(tmp_path / "out", read("range_km", "a,900"))


@pytest.mark.parametrize(
    "change",
    [{"columns": {}}, {"columns": {"ra_deg": 1, "dec_deg": 1}}, {"sigmas": [1]}, {"extent": [1, 0]}],
)
def test_a_wrong_definition_is_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        replace(ECHO, **change)
