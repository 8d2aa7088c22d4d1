"""What the metadata of a Tracking Data Message's segment mean for its data."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from ..astro import SPEED_OF_LIGHT
from ..errors import InputError
from ._ccsds import frame_name
from ._tdm_syntax import Metadata
from ._text import FilePath, quote

ANGLE_1, ANGLE_2, RANGE, DOPPLER, INTEGRATED, MAGNITUDE = range(6)
"""The codes of the data types that can be used."""

LONGEST_RANGE = 2e9  # Beyond the Earth's Hill sphere, of 1.5e9 m.

_CORRECTIONS = [f"CORRECTION_{name}" for name in ("ANGLE_1", "ANGLE_2", "RANGE", "DOPPLER", "DOPPLER", "MAG")]
_PATH = re.compile(r"[1-5](?:,[1-5])+")
# Over longer, a low orbit's mean range rate differs from that at mid-interval by more than its noise.
_LONGEST_INTEGRATION = 2.0


@dataclass(slots=True)
class Segment:
    """How to read one segment. The lists are indexed by the code of a data type."""

    site: str = ""
    frame: str = ""
    """The frame of right ascension and declination, or empty for azimuth and elevation."""
    unusable: list[str] = field(default_factory=lambda: [""] * 6)
    """Why a data type cannot be used here, or empty if it can."""
    scale: list[float] = field(default_factory=lambda: [1.0, 1.0, 1e3, 1e3, 1e3, 1.0])
    offset: list[float] = field(default_factory=lambda: [0.0] * 6)
    """A value times ``scale`` plus ``offset`` is in degrees, metres and seconds."""
    legs_ahead: int = 0
    """How often the signal crosses the range between its time tag and its arrival."""
    delay: float = 0.0
    """What else lies between the time tag and the arrival."""
    stated: str = ""
    """The participant that was observed."""
    doubts: list[tuple[str, int]] = field(default_factory=list, compare=False)
    """Warnings, with their lines."""


def interpret(
    metadata: Metadata, path: FilePath, find_site: Callable[[list[str], int], str], round_trip: bool | None
) -> Segment:
    """Read the metadata of a segment that has angles.

    ``find_site`` picks the site from participants, the likeliest first, given the line to blame.
    """
    values, lines = metadata.values, metadata.lines

    def choice(key: str, default: str, *others: str) -> str:
        if (value := values.get(key, default).upper()) not in (default, *others):
            options = " or ".join(filter(None, (default, *others)))
            raise InputError(f"{key} must be {options}, not {quote(values[key])}", path, lines[key])
        return value

    def amount(key: str) -> float:
        return float(values.get(key, 0))

    if not (angle_type := values.get("ANGLE_TYPE", "").upper()):
        raise InputError("the segment has angles but no ANGLE_TYPE; add RADEC or AZEL", path, metadata.line)
    route = _route(metadata, path)
    if choice("MODE", "SEQUENTIAL", "SINGLE_DIFF") == "SINGLE_DIFF":
        return Segment(unusable=["MODE = SINGLE_DIFF"] * 6)
    if len(route) > 3:
        return Segment(unusable=["a PATH through a relay"] * 6)
    if angle_type not in ("RADEC", "AZEL"):
        return Segment(unusable=[f"ANGLE_TYPE = {angle_type[:20]}"] * 6)

    segment = Segment()
    bistatic = len(route) == 3 and route[0] != route[2]
    candidates = route[-1:] if bistatic else route[::-1] or "12345"
    keys = [key for index in dict.fromkeys(candidates) if (key := f"PARTICIPANT_{index}") in values]
    segment.site = find_site([values[key] for key in keys], lines[keys[0]])
    others = [values[key] for key in keys if values[key] != segment.site]
    if bistatic:
        segment.stated = values[f"PARTICIPANT_{route[1]}"]
    elif len(others) == 1:
        segment.stated = others[0]
    if angle_type == "RADEC":
        line = lines.get("REFERENCE_FRAME", lines["ANGLE_TYPE"])
        segment.frame = frame_name(values.get("REFERENCE_FRAME", "ICRF"), path, line)
        if "REFERENCE_FRAME" not in values:
            segment.doubts.append(("RADEC has no REFERENCE_FRAME, so ICRF was assumed; add it", line))

    legs = 2 if len(route) == 3 else 1
    units = choice("RANGE_UNITS", "KM", "S", "RU")
    halved = legs == 2 and (units == "S" if round_trip is None else round_trip)
    segment.scale[RANGE] = (SPEED_OF_LIGHT if units == "S" else 1e3) / (2 if halved else 1)
    if units == "RU":
        segment.unusable[RANGE] = "RANGE_UNITS = RU"
    elif 0 < amount("RANGE_MODULUS") * segment.scale[RANGE] < LONGEST_RANGE:
        segment.unusable[RANGE] = "ambiguous by its RANGE_MODULUS"
    if round_trip and legs == 2:
        segment.scale[DOPPLER] = segment.scale[INTEGRATED] = 500.0
    centred = choice("INTEGRATION_REF", "MIDDLE", "START", "END") == "MIDDLE"
    if not centred or amount("INTEGRATION_INTERVAL") > _LONGEST_INTEGRATION:
        segment.unusable[INTEGRATED] = "not tagged in the middle of a short INTEGRATION_INTERVAL"
    if bistatic or segment.frame:
        reason = "a bistatic PATH" if bistatic else "beside ANGLE_TYPE = RADEC"
        segment.unusable[RANGE : INTEGRATED + 1] = [reason] * 3

    applied = choice("CORRECTIONS_APPLIED", "", "YES", "NO")
    for code, key in enumerate(_CORRECTIONS):
        if amount(key) and not applied:
            raise InputError(f"{key} needs CORRECTIONS_APPLIED = YES or NO; add it", path, lines[key])
        if applied == "NO":
            segment.offset[code] = amount(key) * segment.scale[code]
    for key in "CORRECTION_ABERRATION_YEARLY", "CORRECTION_ABERRATION_DIURNAL":
        if amount(key) and applied != "YES":
            cause = f"{key} has no direction and was not applied; see the site list's aberration column"
            segment.doubts.append((cause, lines[key]))

    sending = [amount(f"TRANSMIT_DELAY_{index}") for index in route[:-1]]
    receiving = [amount(f"RECEIVE_DELAY_{index}") for index in route[1:]]
    for key in values:
        if "_DELAY_" in key and abs(amount(key)) > 60:
            raise InputError(f"{key} is in seconds and cannot be over a minute", path, lines[key])
    segment.offset[RANGE] -= (sum(sending) + sum(receiving)) * SPEED_OF_LIGHT / legs
    if choice("TIMETAG_REF", "RECEIVE", "TRANSMIT") == "RECEIVE":
        segment.delay = -sum(receiving[-1:])
    elif not route:
        raise InputError("TIMETAG_REF = TRANSMIT needs a PATH; add it", path, lines["TIMETAG_REF"])
    else:
        # A signal that only goes up is tagged at the site: its echo would be back after two crossings.
        segment.legs_ahead = 2 if values[f"PARTICIPANT_{route[-1]}"] != segment.site else legs
        segment.delay = sum(sending) + sum(receiving[:-1])
    return segment


def _route(metadata: Metadata, path: FilePath) -> str:
    """The participants' digits in the order that the signal visits them, if the segment says."""
    if "PATH" not in metadata.values:
        return ""
    text = "".join(metadata.values["PATH"].split())
    route = text[::2]
    if not _PATH.fullmatch(text) or any(f"PARTICIPANT_{index}" not in metadata.values for index in route):
        cause = f"PATH must list the numbers of participants, such as 1,2,1, not {quote(text)}"
        raise InputError(cause, path, metadata.lines["PATH"])
    return route
