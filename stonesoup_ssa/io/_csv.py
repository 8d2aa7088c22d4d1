"""Optical and radar observations as CSV."""

import re
from collections.abc import Sequence
from itertools import compress, product

import numpy as np
from stonesoup.base import Property

from .._kernel import Array
from ..errors import InputError
from ._angles import angle_aliases, read_angles, refuse_possible_radians
from ._ccsds import number
from ._csv_frames import frame_columns, turn_to_gcrs
from ._kinds import MeasurementKind
from ._mpc import MPCReader
from ._objects import OBJECT_COLUMNS, object_names
from ._observations import MAGNITUDES, ObservationKind, Observations
from ._reader import ObservationReader, site_matcher
from ._report_text import holds_reports
from ._table import Table, find_header
from ._text import warn
from ._times import julian_step, parse_times
from ._unused_columns import MEANINGS, account_for_columns

_EQUATORIAL = ("ra_deg", "dec_deg")
_HORIZONTAL = ("azimuth_deg", "elevation_deg")
_LIMITS = {
    "ra_deg": (-180, 360),
    "dec_deg": (-90, 90),
    "range_km": (0.001, 2e6),
    "azimuth_deg": (-180, 360),
    "elevation_deg": (-90, 90),
    "range_rate_km_s": (-100, 100),
}
_KILOMETRES, _METRES = ("km", "kilometres", "kilometers"), ("m", "metres", "meters")
_RANGES = ("range", "slant_range", "slantrange", "distance", "dist", "rho", "rng")
_RATES = ("range_rate", "rangerate", "range_dot", "rdot", "rho_dot", "rhodot", "doppler", "radial_velocity")
_PER_SECOND = ("_s", "_sec", "_per_s", "_per_sec", "_per_second", "ps")


def _range_aliases(units: Sequence[str]) -> dict[str, str]:
    ranges = {f"{stem}_{unit}": "range_km" for stem, unit in product(_RANGES, units)}
    return ranges | {
        "{}_{}{}".format(*each): "range_rate_km_s" for each in product(_RATES, units, _PER_SECOND)
    }


_IN_METRES = _range_aliases(_METRES)
_MAGNITUDES = ("magnitude", "mag")
_TIMES = ("time", "mjd", "jd", "date")
_KNOWN = (*_TIMES, "time_scale", "time_zone", "site", *_LIMITS)
_MEANINGS = {
    "what is measured": r"(\b|slant)range|\bdist(ance)?\b|\b(rho|rng|slant|rtt|tof|rr|rv|vr)\b|doppler"
    r"|\br(ho)? ?dot|radial|time of flight|^r k?m$",
    **MEANINGS,
}
_COARSE_TIME_S = 0.5  # Five decimals of a day or fewer. A low orbit moves 4 km in this time.
_ALIASES = {
    **dict.fromkeys(("time_utc", "utc", "ut", "time_ut", "utc_time", "timestamp", "timestamp_utc"), "time"),
    **dict.fromkeys(
        ("datetime", "date_time", "datetime_utc", "date_time_utc", "obs_time", "obstime"), "time"
    ),
    **dict.fromkeys(("time_obs", "epoch_utc"), "time"),
    **dict.fromkeys(("date_utc", "utc_date", "date_ut", "date_obs", "obs_date"), "date"),
    **dict.fromkeys(("time_system", "timesys", "timescale"), "time_scale"),
    **dict.fromkeys(("timezone", "tz", "utc_offset"), "time_zone"),
    **dict.fromkeys(("station", "sensor", "observatory", "site_id", "site_name", "site_code"), "site"),
    **dict.fromkeys(("station_id", "station_name", "sensor_id"), "site"),
    **angle_aliases("ra_deg", "ra", "right_ascension", "ra_j2000"),
    **angle_aliases("dec_deg", "dec", "decl", "declination", "dec_j2000"),
    **angle_aliases("azimuth_deg", "az", "azimuth"),
    **angle_aliases("elevation_deg", "el", "elev", "elevation"),
    **dict.fromkeys(("alt_deg", "altitude_deg"), "elevation_deg"),
    **dict.fromkeys(("jd_utc", "jd_ut", "utc_jd", "time_jd", "jd_obs", "julian_date", "julian_day"), "jd"),
    **dict.fromkeys(("mjd_utc", "mjd_ut", "utc_mjd", "time_mjd", "mjd_obs", "modified_julian_date"), "mjd"),
    **{f"{stem}_kms": "range_rate_km_s" for stem in _RATES},
    **_range_aliases(_KILOMETRES),
    **_IN_METRES,
}
_CLOCK_ONLY = re.compile(r"\d\d?:|\d{6}(?!\d)")
_HEADERS = "time,site,ra_deg,dec_deg or time,site,range_km,azimuth_deg,elevation_deg"


class CSVObservationReader(ObservationReader):
    """Reads observations from a CSV file.

    Its columns are ``time`` and ``site``, with ``ra_deg`` and ``dec_deg``, or with ``azimuth_deg`` and
    ``elevation_deg`` and optionally ``range_km`` and ``range_rate_km_s``. Either form may have a
    ``magnitude`` and an ``object``, and all may go by other common names. Any other column stops the read
    if it could change the meaning of these, and otherwise gives a warning.

    .. list-table::
       :header-rows: 1

       * - Column
         - Meaning
         - Limits
       * - ``time``
         - A date and time with seconds; UTC unless it has an offset such as ``+02:00``
         - 1957 to 2199
       * - ``site``
         - A name in the site list
         -
       * - ``ra_deg``, ``dec_deg``
         - Topocentric, on GCRS axes, light time not removed
         - −180 to 360, −90 to 90
       * - ``azimuth_deg``, ``elevation_deg``
         - Azimuth runs from north through east
         - −180 to 360, −90 to 90
       * - ``range_km``
         - Distance from the site, or there and back
         - 0.001 to 2,000,000
       * - ``range_rate_km_s``
         - Positive when receding; an empty cell makes a plain radar row
         - −100 to 100
       * - ``magnitude`` or ``mag``
         - Optional: the apparent magnitude
         - −30 to 40
       * - ``object``
         - Optional: a catalogue number, name or international designator
         -

    A file may have the columns of several forms. A row with a range is then a radar's, and otherwise its
    right ascension and declination are preferred to its azimuth and elevation.

    A plugin can add a kind of measurement, which ``read_observations`` takes in ``kinds``. A row is of that
    kind if it fills all the kind's columns, and no other column of the forms above. If several kinds fit, the
    one with the most columns wins, and a tie is an error.

    .. rubric:: Other column names

    **Column: also read as**

    - ``time``: ``utc``, ``time_utc``, ``timestamp``, ``datetime``, ``obs_time``, ``epoch_utc``; or ``date``
      or ``date_obs``, alone or beside a time of day; or ``jd`` or ``mjd`` for Julian dates
    - ``site``: ``station``, ``sensor``, ``observatory``, ``site_id``, ``site_name``, ``site_code``,
      ``station_id``
    - ``ra_deg``, ``dec_deg``: ``ra``, ``right_ascension``; ``dec``, ``decl``, ``declination``
    - ``azimuth_deg``, ``elevation_deg``: ``az``, ``azimuth``; ``el``, ``elev``, ``elevation``, and
      ``alt_deg``
    - ``range_km``: ``range``, ``slant_range``, ``distance``, ``dist``, ``rho`` or ``rng``, with ``_km`` or
      ``_m``, which may be spelt out
    - ``range_rate_km_s``: ``range_rate``, ``rdot``, ``rho_dot``, ``doppler`` or ``radial_velocity``, with
      ``_km_s`` or ``_m_s``
    - ``object``: ``norad_id``, ``norad_cat_id``, ``catalogue_number``, ``satno``, ``sat_id``, ``object_id``,
      ``cospar``, ``object_name``, ``satellite``, ``target``. Numbers are preferred to names, row by row.

    An angle's name may end in a unit: ``_deg``, ``_dms``, ``_rad`` or, for right ascension, ``_hours`` or
    ``_hms``.

    .. rubric:: Unused columns

    No column of an observation file or a site list is ignored in silence. One that is not used stops the read
    if it holds values and its name suggests that it could change the meaning of the others. The rest are
    named in one warning.

    **The name suggests: examples that stop the read**

    - A range or range rate (observations only): ``slant_range`` with no unit, ``doppler_hz``, ``range_km``
      beside only ``ra_deg`` and ``dec_deg``
    - A frame or datum: ``equinox_ra``; in a site list, a ``datum`` other than WGS-84, GRS 80 or ITRF
    - A part or convention of the time: ``ms``, ``timetag_ref``, ``clock``
    - Units: ``units``, ``range_unit``
    - A correction: ``light_time``, ``refraction_applied``, ``time_offset_s``, ``time_bias_ms``
    - Another convention: ``two_way``, ``azimuth_from``

    Apply such a column to the values and remove it. If it changes nothing, start its name with ``note_``.
    Names are judged by their English words, so read the warning too.

    .. rubric:: Frames

    A column named ``equinox``, ``frame``, ``reference_frame``, ``coord_system``, ``radesys`` or ``epoch``
    states the frame of each row's right ascension and declination, which are then turned to GCRS axes.

    **Cell: taken as**

    - Empty, ``J2000``, ``2000``, ``ICRF``, ``ICRS``, ``GCRF``, ``EME2000``: GCRS axes
    - ``of date``, ``mean of date``, ``MOD``: Mean equator and equinox of date
    - ``true of date``, ``TOD``: True equator and equinox of date
    - ``TEME``: True equator and mean equinox, as in SGP4
    - ``B1950`` or ``FK4``; another year such as ``B1900`` or ``J2024.5``: FK4 at a Besselian equinox, or the
      mean equinox of a Julian one

    Anything else stops the read, as do two columns that disagree. That includes ``JNow`` and ``apparent``,
    which do not say whether aberration is in the angles. A ``frame`` column of image numbers or file names is
    only an unused column.

    .. rubric:: Angles

    An angle is decimal or sexagesimal: ``-12:30:00.5``, ``-12 30 00.5``, ``-12d30m00.5s``, ``-12°30'00.5"``
    or, for right ascension, ``12h30m00.5s``. A mark in the cell overrides the unit in the column's name.

    .. rubric:: Times

    **Part: spellings**

    - Date: ``2022-01-23``, ``2022/1/23``, ``20220123``, ``2022-023``, ``23 Jan 2022``, ``January 23, 2022``,
      ``23.01.2022``, ``1/23/2022``
    - Time of day: ``19:00:00.25``, ``7:00:00 PM``, and ``23:59:60`` where there was a leap second
    - Zone: None, ``Z``, ``UTC``, ``GMT``, ``+02:00``, ``-0800``, ``UTC+2``; in the cell or in a ``time_zone``
      column
    - Julian date: ``2459603.29166667`` or ``MJD 59602.79166667``; a modified one needs no label in a column
      named ``mjd``

    Julian dates are UTC with days of 86,400 s, and keep their digits to the microsecond. Their rounding
    counts as an uncertainty, and five decimals or fewer give a warning.

    Times without seconds, two-digit years and zone names such as ``CET`` are refused. So is any scale but
    UTC, whether in the cell or in a ``time_scale`` column.

    .. rubric:: Ambiguous files

    These stop the run, even where broken lines are skipped.

    **Cause: fix**

    - Dates such as ``01/02/2022``, unless a day above 12 in the file shows the order and no date contradicts
      it: Write the year first
    - Numbers under ``ra``, or ``12:30:00`` under ``ra`` or ``ra_deg``, unless most are 24 or more: Name the
      column ``ra_hours``, ``ra_deg`` (decimal) or ``ra_dms``
    - Azimuths with no unit that are mostly below 2π, or an angle with no unit beside one in radians: Add
      ``_deg`` or ``_rad`` to the name
    - An angle spread over columns, such as ``dec_deg`` and ``dec_min``: Write it in one column
    - Both ``.`` and ``,`` as the only mark in numbers of a file that is not comma-separated: Use one decimal
      mark and no thousands separator
    - Two columns for one quantity, or a different header further down: Remove one, or split the file
    """

    kinds: Sequence[MeasurementKind] = Property(
        default=(), doc="Further kinds. A row is of one if it fills its columns, and no other of those above."
    )

    description = f"CSV with the header {_HEADERS}"

    @classmethod
    def recognises(cls, head: str) -> bool:
        if find_header(head.split("\n"), _KNOWN, _ALIASES) is None:
            return False
        return not (holds_reports(head) or MPCReader.recognises(head))  # Their prose can look like a header.

    def read(self) -> Observations:
        table = Table(self.path, _KNOWN, _ALIASES, _HEADERS, skippable=True)
        kinds = [kind for kind in self.kinds if all(_holds(table, name) for name in kind.columns)]
        equatorial, horizontal = _check_columns(table, kinds)
        columns = {name: _column(table, name) for name in _LIMITS}
        for pair in (_EQUATORIAL, _HORIZONTAL):
            refuse_possible_radians(table, pair, columns[pair[0]])
        filled = {name: ~np.isnan(column) for name, column in columns.items()}
        further, further_values = _further_rows(table, kinds, columns)
        built_in = further < 0

        # A file may hold both forms. A row with both pairs of angles and no range is a telescope's.
        optical = np.full(len(table.lines), equatorial)
        if equatorial and horizontal:
            optical = (filled["ra_deg"] | filled["dec_deg"]) & ~filled["range_km"]
        radar = ~optical & ("range_km" in table)
        needed = (
            dict.fromkeys(_EQUATORIAL, optical) | dict.fromkeys(_HORIZONTAL, ~optical) | {"range_km": radar}
        )
        used = [name for name, rows in needed.items() if (rows & built_in).any()]
        used += ["range_rate_km_s"] * horizontal
        account_for_columns(table, {*used, *_other_columns(table, kinds)}, _MEANINGS)
        for row in np.flatnonzero(optical & built_in & filled["range_rate_km_s"]).tolist():
            table.reject(row, "the row has a range rate but no range; fill that in or remove the rate")
        if not (equatorial or horizontal):
            needed = {}
            wanted = " or ".join(",".join(kind.columns) for kind in kinds)
            for row in np.flatnonzero(built_in).tolist():
                table.reject(row, f"the row must fill exactly {wanted}; mend it or remove it")
        for name, rows in needed.items():
            for row in np.flatnonzero(rows & built_in & ~filled[name]).tolist():
                table.reject(row, f"{name} is empty; fill it in or remove the row")

        kind = np.select(
            [optical, ~radar, filled["range_rate_km_s"]],
            [ObservationKind.RA_DEC, ObservationKind.AZIMUTH_ELEVATION, ObservationKind.RADAR_WITH_RATE],
            ObservationKind.RADAR,
        )
        longitude = np.radians(np.where(optical, columns["ra_deg"], columns["azimuth_deg"]) % 360)
        latitude = np.radians(np.where(optical, columns["dec_deg"], columns["elevation_deg"]))
        scale = 1e3 / self._trips(table)
        values = np.column_stack(
            [columns["range_km"] * scale, longitude, latitude, columns["range_rate_km_s"] * scale]
        )
        values[~radar, :2] = values[~radar, 1:3]
        values[~radar, 2:] = np.nan
        if kinds:
            kind = np.where(built_in, kind, np.array(kinds)[further])
            values[~built_in] = further_values[~built_in]
        times = _time_texts(table)
        seconds = parse_times(times, self.path, table.lines, table.reject)
        if (step := julian_step(times)) > _COARSE_TIME_S:
            warn(f"the Julian dates are rounded to {step:.3g} s; write eight decimals or more", self.path)
        if frame_columns(table):
            turn_to_gcrs(table, optical & built_in, seconds, values[:, :2])
        sound = table.sound_rows()
        lines = list(compress(table.lines, sound.tolist()))
        names = list(compress(table.texts("site"), sound.tolist()))
        measured = seconds[sound], kind[sound], values[sound]
        return self.build_observations(
            lines,
            names,
            *measured,
            rounding=np.array([0, 0, 0, 0, step]),
            magnitude=_magnitudes(table)[sound],
            objects=_objects(table)[sound].tolist(),
        )

    def _trips(self, table: Table) -> Array | int:
        """How many times each row's range covers the distance."""
        if not any(site.round_trip_range for site in self.sites.values()):
            return 1
        names, matching = table.texts("site"), site_matcher(self.sites)
        twice = {name for name in set(names) for key in matching(name) if self.sites[key].round_trip_range}
        return np.array([1 + (name in twice) for name in names])


def _column(table: Table, name: str) -> Array:
    """A column in the unit of its proper name."""
    if name.endswith("_deg"):
        return read_angles(table, name, *_LIMITS[name])
    return table.numbers(name, *_LIMITS[name], scale=1e-3 if table.written(name) in _IN_METRES else 1.0)


def _first(table: Table, names: Sequence[str]) -> str:
    return next(filter(table.__contains__, names), names[0])


def _other_columns(table: Table, kinds: Sequence[MeasurementKind]) -> list[str]:
    """The columns that are read besides the built-in measurements."""
    time = _first(table, _TIMES)
    return [
        *(time, "date" if time == "time" else time, "time_scale", "time_zone", "site"),
        *(_first(table, _MAGNITUDES), *OBJECT_COLUMNS, *frame_columns(table)),
        *(name if name in table else _ALIASES[name] for kind in kinds for name in kind.columns),
    ]


def _holds(table: Table, name: str) -> bool:
    return name in table or name in table.header.written


def _further_rows(
    table: Table, kinds: Sequence[MeasurementKind], columns: dict[str, Array]
) -> tuple[Array, Array]:
    """Each row's index in ``kinds`` or -1, and its values. Of the kinds that fit a row, the largest wins."""
    count = len(table.lines)
    chosen, values = np.full(count, -1), np.full((count, 4), np.nan)
    for index, kind in sorted(enumerate(kinds), key=lambda each: each[1].size):
        proper = [name if name in table else _ALIASES[name] for name in kind.columns]
        read = [
            columns[name] if name in columns else table.numbers(found)
            for name, found in zip(kind.columns, proper, strict=True)
        ]
        others = [np.isnan(column) for name, column in columns.items() if name not in proper]
        fits = np.isfinite(read).all(axis=0) & np.all(others, axis=0)
        for row in np.flatnonzero(fits & np.isfinite(values[:, kind.size - 1])).tolist():
            rivals = " and ".join(",".join(each.columns) for each in (kinds[chosen[row]], kind))
            table.reject(row, f"two kinds of measurement fit this row, {rivals}; it can be of only one")
        chosen[fits], values[fits, : kind.size] = index, np.transpose(read)[fits] * [*kind.columns.values()]
    return chosen, values


def _magnitudes(table: Table) -> Array:
    """Tracking needs none, so a cell that holds no magnitude, such as "faint" or 99, is only left out."""
    name = _first(table, _MAGNITUDES)
    if name not in table:
        return np.full(len(table.lines), np.nan)
    values = np.array([number(text.replace(",", ".")) for text in table.texts(name)])
    return np.where((values >= MAGNITUDES[0]) & (values <= MAGNITUDES[1]), values, np.nan)


def _objects(table: Table) -> Array:
    objects = np.full(len(table.lines), "", dtype=object)
    for name in filter(table.__contains__, OBJECT_COLUMNS):
        objects = np.where(objects == "", object_names(table.texts(name)), objects)
    return objects


def _time_texts(table: Table) -> list[str]:
    """Each row's time, joined with its date, time scale and zone where those have their own columns."""
    texts = table.texts(first := _first(table, _TIMES))
    if first.endswith("jd"):
        texts = [f"{first.upper()} {text}" if text[:1].isdigit() else text for text in texts]
    if "time" in table and "date" in table:
        dates = table.texts("date")
        texts = [
            f"{date} {time}" if _CLOCK_ONLY.match(time) else time
            for date, time in zip(dates, texts, strict=True)
        ]
    for name in ("time_scale", "time_zone"):
        if name in table:
            texts = [f"{text} {more}".strip() for text, more in zip(texts, table.texts(name), strict=True)]
    return texts


def _check_columns(table: Table, kinds: Sequence[MeasurementKind]) -> tuple[bool, bool]:
    """Whether the table has equatorial and horizontal angles. Refuses one that has only part of a form."""
    equatorial, horizontal = (all(name in table for name in pair) for pair in (_EQUATORIAL, _HORIZONTAL))
    time = _first(table, _TIMES)
    meant = {*table.header.names, *table.misspelt().values()}
    claimed = {_ALIASES.get(name, name) for kind in kinds for name in kind.columns}
    if kinds and meant.intersection(_LIMITS) <= claimed:
        table.require([time, "site"])
    elif horizontal or (not equatorial and meant & {*_HORIZONTAL, "range_km"}):
        ranged = meant & {"range_km", "range_rate_km_s"}
        table.require([time, "site", *(["range_km"] if ranged else []), *_HORIZONTAL])
    elif meant.intersection(_EQUATORIAL):
        table.require([time, "site", *_EQUATORIAL])
    else:
        cause = f"missing columns: the header must hold {_HEADERS}"
        raise InputError(cause, table.path, table.header.line)
    return equatorial, horizontal
