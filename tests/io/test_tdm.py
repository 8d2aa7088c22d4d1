import warnings
from dataclasses import replace

import ccsds_ndm
import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.time import Time

from stonesoup_ssa.astro import ARCSEC, SPEED_OF_LIGHT, format_utc
from stonesoup_ssa.errors import InputError, InputWarning
from stonesoup_ssa.io import (
    ObservationKind,
    Observations,
    TDMReader,
    read_observations,
    read_sites,
    skipping_broken_lines,
    write_observations_csv,
    write_sites,
    write_tdm,
)
from stonesoup_ssa.models import Site

TIME = "2022-023T19:00:00"
SECONDS = (Time("2022-01-23T19:00:00").tt - Time("2000-01-01T12:00:00", scale="tt")).sec
ANGLES = [("ANGLE_1", 10), ("ANGLE_2", 20)]
RADAR = [*ANGLES, ("RANGE", 1500), ("DOPPLER_INSTANTANEOUS", -2)]


def message(data=RADAR, **changes):
    """One segment. With no changes, its data start on line 10."""
    metadata = {"TIME_SYSTEM": "UTC", "PARTICIPANT_1": "teide", "PARTICIPANT_2": "object", "PATH": "1,2,1"}
    metadata |= {"ANGLE_TYPE": "AZEL", **changes}
    lines = ["CCSDS_TDM_VERS = 2.0", "META_START", *(f"{k} = {v}" for k, v in metadata.items() if v)]
    lines += ["META_STOP", "DATA_START", *(f"{key} = {TIME} {value}" for key, value in data), "DATA_STOP"]
    return "\n".join(lines)


def random_table(seed, sites, kinds=(0, 1, 2, 3), count=60):
    random = np.random.default_rng(seed)
    kind = random.choice(kinds, count)
    values = random.uniform([1e5, 0, -1.5, -8e3], [4e8, 6.28, 1.5, 8e3], (count, 4))
    values[kind < 2, :2] = values[kind < 2, 1:3]
    values[np.arange(4) >= np.array([2, 2, 3, 4])[kind, None]] = np.nan
    seconds = 536500867.684 + 0.5 * random.integers(6, size=count)  # Around a leap second, many at once.
    magnitude = np.where(random.random(count) < 0.5, random.uniform(-2, 20, count), np.nan)
    zeros, site = np.zeros(count, int), random.integers(len(sites), size=count)
    columns = zeros, zeros, site, seconds, kind, values, values * 0 + 1e-5, zeros * 0.0, magnitude
    return Observations(("made",), tuple(sites.values()), *columns)


def assert_same(found, expected):
    assert [found.sites[i].name for i in found.site] == [expected.sites[i].name for i in expected.site]
    np.testing.assert_array_equal(found.kind, expected.kind)
    np.testing.assert_allclose(found.seconds, expected.seconds, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.values[:, :3], expected.values[:, :3], rtol=1e-10, atol=1e-11)
    np.testing.assert_allclose(found.values[:, 3], expected.values[:, 3], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "distance", "later"),
    [
        ({}, 1.5e6, 0),
        ({"PARTICIPANT_1": "object", "PARTICIPANT_2": "TEIDE", "PATH": "2, 1, 2"}, 1.5e6, 0),
        ({"PARTICIPANT_1": "2007", "PARTICIPANT_2": "teide", "PATH": "1,2"}, 1.5e6, 0),
        ({"PATH": ""}, 1.5e6, 0),
        ({"TIME_SYSTEM": "GPS"}, 1.5e6, -18),
        ({"TIMETAG_REF": "TRANSMIT"}, 1.5e6, 3e6 / SPEED_OF_LIGHT),
        ({"TIMETAG_REF": "TRANSMIT", "PATH": "2,1"}, 1.5e6, 1.5e6 / SPEED_OF_LIGHT),
        ({"CORRECTION_RANGE": 2, "CORRECTIONS_APPLIED": "NO"}, 1.502e6, 0),
        ({"CORRECTION_RANGE": 2, "CORRECTIONS_APPLIED": "YES"}, 1.5e6, 0),
        ({"RECEIVE_DELAY_1": 1e-4, "TRANSMIT_DELAY_2": 1e-4}, 1.5e6 - 1e-4 * SPEED_OF_LIGHT, -1e-4),
    ],
)
def test_metadata_are_honoured(write, sites, changes, distance, later):
    table = read_observations(write(message(**changes)), sites)
    assert table.sites == (sites["teide"],)
    assert table.kind.tolist() == [ObservationKind.RADAR_WITH_RATE]
    assert table.values[0] == pytest.approx([distance, *np.radians([10, 20]), -2000])
    assert table.seconds[0] - SECONDS == pytest.approx(later, abs=1e-6)


def test_round_trips_of_the_signal(write, sites):
    for path, share in ("1,2,1", 0.5), ("2,1", 1):
        text = message([*ANGLES, ("RANGE", 0.01)], RANGE_UNITS="s", PATH=path)
        assert read_observations(write(text), sites).values[0, 0] == pytest.approx(2997924.58 * share)
    table = TDMReader(write(message()), sites, round_trip=True).read()
    assert table.values[0, [0, 3]] == pytest.approx([7.5e5, -1000])


def test_angles_of_date_are_corrected_then_turned(write, sites):
    settings = {"CORRECTION_ANGLE_1": 355, "CORRECTION_MAG": 1, "CORRECTIONS_APPLIED": "NO"}
    text = message([("MAG", 11), *ANGLES], ANGLE_TYPE="RADEC", REFERENCE_FRAME="MOD", **settings)
    table = read_observations(write(text), sites)
    star = SkyCoord(5, 20, unit="deg", frame=FK5(equinox=Time("2022-01-23T19:00:00"))).icrs
    assert table.values[0, :2] == pytest.approx([star.ra.rad, star.dec.rad], abs=0.05 * ARCSEC)
    assert table.detection(0).metadata["magnitude"] == 12
    assert text.split("\n")[table.line[0] - 1].startswith("MAG")


@pytest.mark.parametrize(
    ("data", "changes", "kind", "report"),
    [
        ([*RADAR, ("RCS", 1), ("PRESSURE", 1), ("RCS", 2)], {}, 3, "2 RCS, 1 PRESSURE"),
        (
            RADAR,
            {"RANGE_UNITS": "RU"},
            1,
            r"1 RANGE \(RANGE_UNITS = RU\), 1 DOPPLER_INSTANTANEOUS \(no range",
        ),
        (RADAR, {"RANGE_MODULUS": 2000}, 1, "RANGE_MODULUS"),
        (RADAR, {"PARTICIPANT_3": "teide", "PARTICIPANT_1": "2007", "PATH": "1,2,3"}, 1, "bistatic"),
        (RADAR, {"ANGLE_TYPE": "RADEC", "REFERENCE_FRAME": "ICRF"}, 0, "1 RANGE"),
        ([*RADAR[:3], ("DOPPLER_INTEGRATED", 1)], {"INTEGRATION_REF": "END"}, 2, "1 DOPPLER_INTEGRATED"),
        (ANGLES, {"ANGLE_TYPE": "RADEC"}, 0, "no REFERENCE_FRAME"),
    ],
)
def test_what_is_left_out_is_in_one_warning(write, sites, data, changes, kind, report):
    with pytest.warns(InputWarning, match=report) as caught:
        assert read_observations(write(message(data, **changes)), sites).kind.tolist() == [kind]
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (message([("ANGLE_1", "nan")]), 10, "finite"),
        (message([("ANGLE_1", "1 [rad]")]), 10, "must be in deg"),
        (message([("ANGLE_1", 1), ("ANGLE_2", 361)]), 11, "between -180 and 360"),
        (message([*ANGLES, ("ANGLE_1", 11)]), 10, "cannot be matched"),
        (message().replace("023T", "366T"), 10, "no day 366"),
        (message().removesuffix("\nDATA_STOP"), 13, "cut short"),
        (message(PARTICIPANT_1="nowhere"), 4, "unknown site 'nowhere': add"),
        (message(PATH="1,3"), 6, "PATH"),
        (message(CORRECTION_RANGE=1), 8, "CORRECTIONS_APPLIED"),
        (message(ANGLE_TYPE=""), 2, "ANGLE_TYPE"),
        (message(ANGLE_TYPE="XSYE"), 10, "XSYE"),
        (message(ANGLES, TIMETAG_REF="TRANSMIT"), 11, "TRANSMIT with no range"),
        (message(TRACK_ID="x" * 300_000), 8, "longer than the limit"),
        (message().replace("2.0", "3.0"), 1, "version"),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_faults_name_their_line(write, sites, text, line, cause):
    with pytest.raises(InputError, match=f"line {line}: .*{cause}"):
        read_observations(write(text), sites)


def test_broken_lines_can_be_skipped(write, sites):
    text = message([("RANGE", "x"), ("WRONG", 1), ("MAG", "faint"), *ANGLES])
    with skipping_broken_lines() as skipped:
        assert read_observations(write(text), sites).line.tolist() == [13]
    assert sorted(error.line for error in skipped) == [10, 11, 12]


def test_a_long_file_keeps_its_line_numbers(tmp_path, sites):
    table = random_table(0, sites, count=8000)
    table.seconds[:] += 3 * np.arange(len(table))
    lines = write_tdm(tmp_path / "out.tdm", table)
    found = read_observations(tmp_path / "out.tdm", sites)
    assert found.line.tolist() == sorted(lines)
    assert_same(found, table.take(np.argsort(lines)))


def test_several_objects_at_one_time_are_paired_in_order(write, sites):
    text = message([("ANGLE_1", 1), ("ANGLE_1", 3), ("ANGLE_2", 2), ("ANGLE_2", 4)])
    assert np.degrees(read_observations(write(text), sites).values[:, :2]).ravel() == pytest.approx(
        [1, 2, 3, 4]
    )


@pytest.mark.parametrize("seed", range(5))
def test_tdm_round_trips_as_kvn_and_as_another_librarys_xml(tmp_path, sites, seed):
    table, path = random_table(seed, sites), tmp_path / "out.tdm"
    lines = write_tdm(path, table, [None, "a", "b"] * 20 if seed % 2 else None)
    (tmp_path / "out.xml").write_text(ccsds_ndm.Tdm.from_file(str(path)).to_str("xml"))
    expected = table.take(np.argsort(lines))
    assert read_observations(path, sites).line.tolist() == sorted(lines)
    for found in read_observations(path, sites), read_observations(tmp_path / "out.xml", sites):
        assert_same(found, expected)
        np.testing.assert_allclose(found.magnitude, expected.magnitude, atol=1e-9)


@pytest.mark.parametrize("kinds", [(0,), (1,), (0, 1), (0, 2, 3)])
def test_csv_round_trips(tmp_path, sites, kinds):
    table = random_table(0, sites, kinds)
    write_observations_csv(tmp_path / "out.csv", table)
    write_sites(tmp_path / "sites.csv", sites.values())
    read = read_sites(tmp_path / "sites.csv")
    for key in Site.properties:
        assert [getattr(site, key) for site in read.values()] == [getattr(s, key) for s in sites.values()]
    assert_same(read_observations(tmp_path / "out.csv", read), table)


def test_another_library_reads_the_same_values(tmp_path, sites):
    table = random_table(7, sites, (3,))
    labels = [f"object-{row}" for row in range(len(table))]
    write_tdm(tmp_path / "out.tdm", table, labels)
    segments = ccsds_ndm.Tdm.from_file(str(tmp_path / "out.tdm")).segments
    assert len(segments) == len(table)
    for segment in segments:
        row = labels.index(segment.metadata.participant_2)
        assert segment.metadata.participant_1 == table.sites[table.site[row]].name
        assert {each.epoch for each in segment.data.observations} == set(format_utc(table.seconds[row]))
        found = {each.keyword: each.value for each in segment.data.observations}
        values = [found[key] for key in ("RANGE", "ANGLE_1", "ANGLE_2", "DOPPLER_INSTANTANEOUS")]
        assert np.multiply(values, [1e3, np.pi / 180, np.pi / 180, 1e3]) == pytest.approx(
            table.values[row], 1e-9
        )


def test_without_labels_no_object_is_named_and_no_time_repeats(tmp_path, sites):
    write_tdm(tmp_path / "out.tdm", random_table(3, sites))
    for segment in ccsds_ndm.Tdm.from_file(str(tmp_path / "out.tdm")).segments:
        assert segment.metadata.participant_2 == "UNKNOWN"
        records = [(each.keyword, each.epoch) for each in segment.data.observations]
        assert len(set(records)) == len(records)


def test_the_writers_refuse_what_would_not_read_back(tmp_path, sites):
    table, path = random_table(0, sites), tmp_path / "out"
    with pytest.raises(ValueError, match="one line"):
        write_tdm(path, table, ["a\nb"] * len(table))
    with pytest.raises(ValueError, match="two different sites"):
        write_tdm(path, replace(table, sites=tuple(Site("same", north, 0) for north in range(3))))
    with pytest.raises(ValueError, match="two CSV files"):
        write_observations_csv(path, table)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["kvn", "xml"])
def test_mutated_input_raises_only_our_error(tmp_path, sites, form):
    path, random = tmp_path / "input", np.random.default_rng(0)
    text = message(TIMETAG_REF="TRANSMIT", CORRECTION_RANGE=1.0, CORRECTIONS_APPLIED="NO", MODE="SEQUENTIAL")
    text = text.replace("META_START", "CREATION_DATE = 2022-01-01T00:00:00\nORIGINATOR = A\nMETA_START")
    original = ccsds_ndm.Tdm.from_str(text + "\n").to_str(form).replace("><", ">\n<").encode()
    pieces = [
        b"",
        b"\n",
        b"=",
        b"<",
        b"/",
        b"9",
        b"-",
        b"e308",
        b"e-400",
        b"[",
        b"]",
        b" ",
        b"\xff",
        b",",
        b"&",
    ]
    outcomes = []
    for trial in range(800):
        data = original
        for _ in range(random.integers(1, 3)):
            if random.random() < 0.4:
                lines = data.split(b"\n")
                moved = lines.pop(random.integers(len(lines)))
                lines[(at := random.integers(len(lines))) : at] = [moved] * random.integers(3)
                data = b"\n".join(lines)
            else:
                at = random.integers(len(data))
                data = data[:at] + pieces[random.integers(len(pieces))] + data[at + random.integers(3) :]
        path.write_bytes(data)
        with warnings.catch_warnings(), skipping_broken_lines() if trial % 2 else warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", InputWarning)
            try:
                table = TDMReader(path, sites).read()
            except InputError:
                outcomes.append(False)
            else:
                assert np.isfinite(table.values[:, :2]).all()
                assert np.isfinite(table.seconds).all()
                outcomes.append(True)
    assert 20 < sum(outcomes) < 780


SAMPLE_SITES = {name: Site(name, 0, 0) for name in ("DSS-25", "NORTH", "HBSTK", "WHM1")}
FEATURES = {
    "Example15": "no usable angles",
    "Example2": "no usable angles",
    "Example4": "no usable angles",
    "Example6": "through a relay",
    "Example8": "RANGE must lie between",
    "SingleDiff": "MODE = SINGLE_DIFF",
    "Sequential": "CLOCK_BIAS",
    "Custom-Frame": "CLOCK_BIAS",
}


def test_wellformed_samples_are_refused_only_for_documented_features(shared):
    manual = " ".join(TDMReader.__doc__.split())
    paths = sorted((shared / "formats/ccsds/wellformed/tdm").iterdir())
    assert paths
    for path in paths:
        (feature,) = (text for name, text in FEATURES.items() if name in path.name)
        assert feature in manual
        with pytest.raises(InputError, match=rf"line \d+: .*{feature}"):
            read_observations(path, SAMPLE_SITES)


@pytest.mark.parametrize("suffix", ["txt", "xml"])
def test_the_standards_radar_example_reads_once_its_range_unit_is_right(shared, write, suffix):
    text = (shared / f"formats/ccsds/wellformed/tdm/TDMExample8.{suffix}").read_text()
    text = text.replace("RANGE_UNITS = s", "RANGE_UNITS = km").replace("UNITS>s<", "UNITS>km<")
    with pytest.warns(InputWarning, match=r"3 ANGLE_1 \(ANGLE_TYPE = XSYE\)"):
        table = read_observations(write(text), SAMPLE_SITES)
    assert len(table) == 3
    assert table.values[0, :3] == pytest.approx([40016524.895, *np.radians([99.5320425, 1.26724167])])


def test_malformed_samples_name_the_faulty_line(shared):
    marks = ("this-", "WRONG", "<metadata>", "<TRANSMIT_FREQ_2>", "TCG")
    paths = sorted((shared / "formats/ccsds/malformed/tdm").iterdir())
    assert paths
    for path in paths:
        with warnings.catch_warnings():
            warnings.simplefilter("error", InputWarning)
            with pytest.raises((InputError, InputWarning)) as caught:
                read_observations(path, SAMPLE_SITES)
        line = path.read_text().split("\n")[caught.value.line - 1]
        assert any(mark in line for mark in marks), path.name


def test_a_real_telescopes_message(shared):
    folder = shared / "reference" / "gps-telescope"
    table = read_observations(folder / "G16.tdm", read_sites(folder / "sites.csv"))
    assert len(table) == (folder / "G16.tdm").read_text().count("ANGLE_1")
    assert table.line[0] == 22
    assert format_utc(table.seconds[1]) == ["2020-09-17T04:20:04.192001"]
    assert table.values[0, :2] == pytest.approx(np.radians([3.248498, 51.543302]), abs=0.05 * ARCSEC)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_long_file_keeps_each_rows_site_and_order(tmp_path, newline):
    sites = {name: Site(name, 28.3, -16.5) for name in ("first", "second")}
    angles = np.random.default_rng(0).uniform(0, 90, (2, 12_000, 2)).round(4)
    parts = [
        message([(f"ANGLE_{i + 1}", pair[i]) for pair in pairs.tolist() for i in (0, 1)], PARTICIPANT_1=name)
        for name, pairs in zip(sites, angles, strict=True)
    ]
    (path := tmp_path / "long.tdm").write_text("\n".join(parts), newline=newline)
    found = read_observations(path, sites)
    assert [found.sites[index].name for index in found.site] == ["first"] * 12_000 + ["second"] * 12_000
    np.testing.assert_allclose(np.degrees(found.values[:, :2]), angles.reshape(-1, 2))
    assert found.line.tolist() == [*range(10, 24_010, 2), *range(24_020, 48_020, 2)]
