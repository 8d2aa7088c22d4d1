import gzip
import warnings
from datetime import datetime

import numpy as np
import pytest
from sgp4.io import fix_checksum

from stonesoup_ssa.errors import InputError, InputWarning
from stonesoup_ssa.io import CSVObservationReader, Observations, read_observations, read_sites, read_tles
from stonesoup_ssa.models import AzimuthElevation, RangeAzimuthElevation, RightAscensionDeclination

OPTICAL = """time,site,ra_deg,dec_deg
2022-01-23T19:00:10,teide,10,60
2022-01-23T19:00:00,2007,20,90
2022-01-23T19:00:10,2007,30,0
"""
RADAR = """time,site,range_km,azimuth_deg,elevation_deg,range_rate_km_s
2022-01-23T19:00:00.5Z,teide,1000,10,60,1.5
2022-01-23T20:00:01+01:00,"teide",1000,10,60,
"""
IOD = """25544 98 067A   0433 G 20100304050607891 17 5  1230155+600000 28 S
25544 98 067A   2007 G 20100304050608    17 14 0630155-203045 28 S
"""
SITES = "site,latitude_deg,longitude_deg,height_m,refraction\na,1.5,2.5,30,yes\nb,-4,5,6,\n"
TLE = "".join(
    fix_checksum(line) + "\n"
    for line in (
        "1 00123U 20001A   22022.50000000  .00000100  00000-0  15000-3 0  999",
        "2 00123  51.6000 228.9000 0023456 100.8000 280.3000 15.1234567812345",
    )
)


@pytest.fixture
def paths(write):
    # The endings mislead: only content counts.
    return [write(OPTICAL, "a.iod"), write(RADAR, "b"), write(IOD, "c.csv")]


def origins(table):
    return [tuple(table.detection(row).metadata.values()) for row in range(len(table))]


def test_mixed_files_make_one_table(paths, sites):
    table = read_observations(paths, sites)
    a, b, c = table.files
    assert table.files == tuple(map(str, paths))
    assert len(table.sites) == 3
    expected = [(a, 2, "teide"), (a, 3, "2007"), (a, 4, "2007"), (b, 2, "teide"), (b, 3, "teide")]
    assert origins(table) == [*expected, (c, 1, "0433"), (c, 2, "2007")]


def test_take_and_concatenate(paths, sites):
    table = read_observations(paths, sites)
    parts = [table.take([6, 0]), table.take([]), table.take(table.kind == 3), table.take(slice(1, 3))]
    joined = Observations.concatenate(parts)
    assert origins(joined) == [origins(table)[row] for row in (6, 0, 3, 1, 2)]
    np.testing.assert_array_equal(joined.values, table.values[[6, 0, 3, 1, 2]])
    assert Observations.concatenate([]).values.shape == (0, 4)


@pytest.mark.parametrize(
    ("row", "model", "sigmas"),
    [
        (0, RightAscensionDeclination, np.radians([2, 1]) / 3600),
        (1, RightAscensionDeclination, [np.pi, np.radians(5 / 3600)]),
        (3, RangeAzimuthElevation, [20, *np.radians([2, 1]) / 3600, 1]),
        (4, RangeAzimuthElevation, [20, *np.radians([2, 1]) / 3600]),
        (5, AzimuthElevation, np.radians([4, 2]) / 60),
    ],
)
def test_a_detections_noise_is_in_its_own_coordinates(paths, sites, row, model, sigmas):
    table = read_observations(paths, sites)
    detection = table.detection(row)
    assert type(detection.measurement_model) is model
    assert detection.measurement_model.ndim_meas == len(sigmas)
    assert detection.measurement_model.time_sigma_s == table.time_sigma[row]
    np.testing.assert_allclose(detection.measurement_model.noise_covar, np.diag(np.square(sigmas)))
    np.testing.assert_allclose(detection.state_vector.astype(float).ravel(), table.values[row, : len(sigmas)])


def test_a_reader_yields_scans_in_time_order(paths, sites):
    reader = CSVObservationReader(paths[0], sites)
    scans = [(time, {each.metadata["line"] for each in scan}) for time, scan in reader]
    assert scans == [(datetime(2022, 1, 23, 19), {3}), (datetime(2022, 1, 23, 19, 0, 10), {2, 4})]


def test_a_file_named_twice_counts_once(paths, sites):
    with pytest.warns(InputWarning, match="more than once"):
        assert len(read_observations([paths[0], str(paths[0])], sites)) == 3


@pytest.mark.parametrize("read", [read_sites, read_tles, lambda path: read_observations(path, {})])
def test_files_that_are_not_text(write, tmp_path, read):
    for path, cause in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "folder"),
        (write(bytes(range(256)), "binary"), "binary"),
        (write(gzip.compress(OPTICAL.encode())[:-12], "packed"), "gzip"),
        (write(b"", "nothing"), "empty"),
    ]:
        with pytest.raises(InputError) as caught:
            read(path)
        assert caught.value.file == str(path)
        assert cause in caught.value.cause


def test_an_unknown_format_says_what_was_expected(write, sites):
    with pytest.raises(InputError, match=r"line 1: .*ra_deg,dec_deg.*IOD"):
        read_observations(write(TLE), sites)


@pytest.mark.parametrize(
    "text", [OPTICAL, RADAR, IOD, SITES, TLE], ids=["optical", "radar", "iod", "sites", "tle"]
)
def test_mutated_input_raises_only_input_error(write, sites, text):
    read = {SITES: read_sites, TLE: read_tles}.get(text, lambda path: read_observations(path, sites))
    pieces = [
        b"",
        b"\xff",
        b"\0",
        b"nan",
        b"e999",
        *(each.encode() for each in '0123456789 ,;"#+-.:\t\n\r²٣ß'),
    ]
    random = np.random.default_rng(1)
    refused = 0
    for _ in range(400):
        data = bytearray(text.encode())
        for start in random.integers(len(data), size=random.integers(1, 4)):
            data[start : start + random.choice([0, 1, 1, 1, 9])] = pieces[random.integers(len(pieces))]
        try:
            with warnings.catch_warnings(action="ignore"):
                result = read(write(bytes(data)))
        except InputError as error:
            assert error.file is not None
            refused += 1
            continue
        if isinstance(result, Observations):
            used = np.arange(4) < np.array([2, 2, 3, 4])[result.kind, None]
            assert np.isfinite(result.values[used]).all() and (result.sigmas[used] > 0).all()
    assert 0 < refused < 400
