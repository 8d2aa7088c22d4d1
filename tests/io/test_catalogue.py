import gzip
import json
import random
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, ITRS, CartesianDifferential, CartesianRepresentation
from astropy.time import Time
from sgp4 import omm
from sgp4.api import Satrec

from stonesoup_ssa import InputError, InputWarning
from stonesoup_ssa.io import read_catalogue, write_oem, write_omm, write_tles

FIELDS = {
    "OBJECT_NAME": "TEST SAT",
    "OBJECT_ID": "2020-003C",
    "EPOCH": "2022-01-23T03:57:59.406123",
    "MEAN_MOTION": "15.2798924912",
    "ECCENTRICITY": "0.001335612",
    "INCLINATION": "97.29701234",
    "RA_OF_ASC_NODE": "66.41611234",
    "ARG_OF_PERICENTER": "110.63451234",
    "MEAN_ANOMALY": "334.71071234",
    "EPHEMERIS_TYPE": "0",
    "CLASSIFICATION_TYPE": "U",
    "NORAD_CAT_ID": "45018",
    "ELEMENT_SET_NO": "999",
    "REV_AT_EPOCH": "5327",
    "BSTAR": "0.000084553123",
    "MEAN_MOTION_DOT": "0.00002241",
    "MEAN_MOTION_DDOT": "0",
}
ENCODINGS = ("kvn", "xml", "json", "csv")
START = datetime(2022, 1, 23)
TRIANGLE = "1\n0 4\n0 0 9\n0 0 0 1e-6\n0 0 0 0 4e-6\n0 0 0 0 0 9e-6"


def omm_text(encoding, *records):
    if encoding == "json":
        return "[" + ",\n".join(map(json.dumps, records)) + "]"
    if encoding == "csv":
        return "\n".join([",".join(FIELDS), *(",".join(record.values()) for record in records)])
    if encoding == "kvn":
        return "".join(
            "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {text}\n" for key, text in record.items())
            for record in records
        )
    bodies = ("".join(f"<{key}>{text}</{key}>" for key, text in record.items()) for record in records)
    return "<ndm>" + "\n".join(f"<omm><body><segment>{x}</segment></body></omm>" for x in bodies) + "</ndm>"


def oem_text(minutes=(0,), state="0 7000 0 0 0 7.5", frame="GCRF", covariance=None, extra="", system="UTC"):
    times = [(START + timedelta(minutes=each)).isoformat() for each in minutes]
    text = (
        "CCSDS_OEM_VERS = 2.0\nORIGINATOR = X\nMETA_START\nOBJECT_NAME = SAT\nOBJECT_ID = 2020-003C\n"
        f"CENTER_NAME = EARTH\nREF_FRAME = {frame}\nTIME_SYSTEM = {system}\n{extra}META_STOP\n"
    ) + "".join(f"{time} {state}\n" for time in times)
    if covariance:
        text += f"COVARIANCE_START\nEPOCH = {times[0]}\nCOV_REF_FRAME = {covariance}\n{TRIANGLE}\n"
        text += "COVARIANCE_STOP\n"
    return text


def outcome(path):
    """The entries or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read_catalogue(path), [each.message for each in caught]
        except InputError as error:
            return error, []


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_omm_keeps_full_precision(write, encoding):
    omm.initialize(peer := Satrec(), FIELDS)
    text = omm_text(encoding, FIELDS, FIELDS | {"NORAD_CAT_ID": "799500001"})
    for data in text, gzip.compress(text.encode()), text.replace("\n", "\r\n").encode("utf-16"):
        sets = read_catalogue(write(data))
        assert [each.number for each in sets] == ["45018", "799500001"]
        for each in sets:
            assert (each.name, each.epoch.isoformat()) == ("TEST SAT", FIELDS["EPOCH"])
            assert each.satrec.sgp4_tsince(1440.0)[1] == pytest.approx(peer.sgp4_tsince(1440.0)[1], abs=1e-7)
            assert each.satrec.ndot == pytest.approx(peer.ndot, abs=0)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("ECCENTRICITY", "1.5", "eccentricity must lie"),
        ("MEAN_MOTION", "nan", "finite"),
        ("MEAN_MOTION", "40", "SGP4 rejects"),
        ("INCLINATION", "1.2 [rad]", "must be in deg"),
        ("BSTAR", "", "BSTAR is missing"),
        ("EPOCH", "2022-02-30T00:00:00", "cannot be read"),
        ("EPHEMERIS_TYPE", "4", "SGP4-XP"),
        ("NORAD_CAT_ID", "-5", "nine digits"),
    ],
)
def test_one_bad_set_is_left_out(write, encoding, key, text, cause):
    path = write(omm_text(encoding, FIELDS, FIELDS | {key: text}, FIELDS))
    with pytest.warns(InputWarning, match=cause) as caught:
        assert len(read_catalogue(path)) == 2
    assert caught[0].message.line in {"kvn": range(19, 37), "csv": [3]}.get(encoding, [2])


def test_omm_csv_from_a_spreadsheet(write):
    text = omm_text("csv", FIELDS).replace(",", ";").replace(".", ",").replace("23T03", "23 03")
    text = text.replace("5327", "5.327")
    (saved,) = read_catalogue(write("My satellites\n" + text))
    assert saved.satrec.revnum == 5327
    assert saved.exact_elements == read_catalogue(write(omm_text("csv", FIELDS)))[0].exact_elements


@pytest.mark.parametrize(
    ("frame", "variances"),
    [("GCRF", [1, 4, 9]), ("RTN", [9, 1, 4]), ("TNW", [9, 4, 1])],
)
def test_covariances_are_turned_to_gcrs(write, frame, variances):
    # The object is on the y axis and moves along z.
    (orbit,) = read_catalogue(write(oem_text(covariance=frame)))
    np.testing.assert_allclose(orbit.state.covar, np.diag(np.kron(variances, [1e6, 1])), atol=1e-6)
    assert np.ravel(orbit.state.state_vector).tolist() == [0, 0, 7e6, 0, 0, 7500]


def test_an_earth_fixed_state_in_tai_agrees_with_astropy(write):
    (orbit,) = read_catalogue(write(oem_text(frame="ITRF2014", system="TAI")))
    time = Time(START, scale="tai")
    velocity = CartesianDifferential([0, 0, 7500] * units.m / units.s)
    fixed = ITRS(CartesianRepresentation([0, 7e6, 0] * units.m, differentials=velocity), obstime=time)
    peer = fixed.transform_to(GCRS(obstime=time))
    assert orbit.state.timestamp == time.utc.datetime
    vector = np.ravel(orbit.state.state_vector)
    assert vector[::2] == pytest.approx(peer.cartesian.xyz.to_value("m"), abs=0.1)
    assert vector[1::2] == pytest.approx(peer.velocity.d_xyz.to_value("m/s"), abs=1e-3)


def test_a_frame_of_date_is_held_at_its_epoch(write):
    text = oem_text(frame="MOD", extra="REF_FRAME_EPOCH = 2000-01-01T12:00:00\n")
    held, moving, j2000 = (
        np.ravel(read_catalogue(write(each))[0].state.state_vector)
        for each in (text, oem_text(frame="MOD"), oem_text(frame="EME2000"))
    )
    assert held == pytest.approx(j2000, abs=0.01)
    assert np.abs(moving - j2000).max() > 1e4


def test_dense_ephemerides_are_thinned(write):
    def minutes(**settings):
        orbits = read_catalogue(write(oem_text(range(101), **settings)))
        return [(each.state.timestamp - START).seconds // 60 for each in orbits]

    assert minutes() == [10, 40, 70, 100]
    assert minutes(covariance="RTN") == [0, 40, 70, 100]
    assert minutes(extra="USEABLE_STOP_TIME = 2022-01-23T01:00:00\n") == [0, 30, 60]


def test_objects_that_share_a_name_stay_apart(write):
    orbits = read_catalogue(write(oem_text() + oem_text().replace("003C", "003D")))
    assert [each.name for each in orbits] == ["SAT (2020-003C)", "SAT (2020-003D)"]


def test_an_impossible_covariance_is_dropped(write):
    with pytest.warns(InputWarning, match="line 12: the covariance is not positive definite"):
        (orbit,) = read_catalogue(write(oem_text(covariance="RTN").replace("0 4\n", "5 4\n")))
    assert not hasattr(orbit.state, "covar")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (oem_text(state="0 7e6 0 0 0 7500"), "line 10: .*not a bound orbit"),
        (oem_text().replace("EARTH", "MOON"), "line 6: CENTER_NAME 'MOON'"),
        (oem_text(covariance="RTN").removesuffix("COVARIANCE_STOP\n"), "ends in the middle"),
        (omm_text("json", FIELDS)[:-1], "ends too soon"),
        ('{"a":' * 100_000, "nests too deep"),
        ('<!DOCTYPE omm [<!ENTITY a "b">]><omm>&a;</omm>', "DOCTYPE"),
        ("CCSDS_TDM_VERS = 2.0", "a CCSDS TDM"),
        ("<html><body>Log in</body></html>", "web page"),
        ("No GP data found", "A catalogue is TLE, OMM"),
    ],
    ids=range(9),
)
def test_refusals_name_the_cause(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_catalogue(write(text))


def test_mutated_files_raise_only_input_errors(write, tmp_path):
    texts = [omm_text(encoding, FIELDS, FIELDS) for encoding in ENCODINGS]
    texts.append(oem_text((0, 40), frame="TOD", covariance="RTN"))
    sets, orbits = read_catalogue(write(texts[0])), read_catalogue(write(texts[-1]))
    for writer, entries in (write_omm, sets), (write_tles, sets), (write_oem, orbits):
        writer(tmp_path / "a.xml", entries)
        texts.append((tmp_path / "a.xml").read_text())
    pieces = [*'\n =,;"<>[]{}-.09eé\0', "", "nan", "1e308", "1e-320", "9" * 30, "META_START\n", "null"]
    rng, refused = random.Random(1), 0
    for text in texts * 150:
        for _ in range(rng.randint(1, 3)):
            if rng.random() < 0.3:
                lines = text.split("\n")
                lines[rng.randrange(len(lines))] = rng.choice([*lines, ""])
                text = "\n".join(lines)
            else:
                place = rng.randrange(len(text) + 1)
                text = text[:place] + rng.choice(pieces) + text[place + rng.choice([0, 1, 1, 8, 9999]) :]
        found, doubts = outcome(write(text))
        refused += isinstance(found, InputError)
        assert all(isinstance(each, InputWarning) or "Earth orientation" in str(each) for each in doubts)
    assert 0 < refused < 150 * len(texts)


def test_wellformed_samples_are_read_or_refused_for_a_listed_feature(shared):
    manual = read_catalogue.__doc__
    paths = [*shared.glob("formats/ccsds/wellformed/o[em]m/*"), *shared.glob("formats/omm/*")]
    assert len(paths) > 30
    for path in paths:
        found, _ = outcome(path)
        text = path.read_text()
        if any(word in text for word in ("MARS", "MRT", "SOME THEORY", "SGP4-XP")):
            (feature,) = (
                k for k in ("CENTER_NAME", "TIME_SYSTEM", "MEAN_ELEMENT_THEORY") if k in found.cause
            )
            assert f"* - ``{feature}``" in manual
            assert feature in text.splitlines()[found.line - 1]
        else:
            assert isinstance(found, list), found
            assert found


def test_malformed_samples_are_refused_at_their_fault_or_warned_of(shared):
    paths = [*shared.glob("formats/ccsds/malformed/o[em]m/*")]
    assert len(paths) > 10
    for path in paths:
        found, doubts = outcome(path)
        if path.stem in ("OMM-empty-object-id", "OMM-wrong-keyword"):
            assert len(found) == 1
            (found,) = doubts
        else:
            assert isinstance(found, InputError)
        assert found.line > 1
        assert "CENTER_NAME" not in found.cause


def test_celestrak_formats_agree_with_their_tles(shared):
    tles, *others = (read_catalogue(shared / f"formats/omm/stations.{end}") for end in ("tle", "csv", "json"))
    for sets in others:
        for ours, theirs in zip(sets, tles, strict=True):
            assert (ours.number, ours.epoch, ours.line2) == (theirs.number, theirs.epoch, theirs.line2)
            assert ours.line1[:43] == theirs.line1[:43]
            assert ours.satrec.sgp4_tsince(600.0)[1] == pytest.approx(theirs.satrec.sgp4_tsince(600.0)[1])
