"""Say why observations were left without a track, in terms that the observer can act on."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import numpy as np
from sgp4.api import Satrec
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import DAY
from ..astro._time import offset_at_clock
from ..io import ObservationKind, Observations, fit_element_sets
from ..models import Catalogue, NumericalTransitionModel, Site
from ..numerics import groups
from ..od._arc import arcs_of
from ..tracklets._table import TrackletTable
from ._site_faults import Fault, Sighting, compare, search

UNREPEATED = "probably a false alarm: the neighbouring frames did not repeat it"
CROWDED = "a single point in a crowded frame: a false alarm or too few sightings"
TOO_FEW = "fits no known orbit, and too few sightings to determine one"
FOREIGN = "a plugin's kind of measurement that fits no known orbit"
#: The causes that put a site's tracks in doubt.
FAULTS = ("clock", "place", "clock or place")

# Chosen shares of a site's lines. A sound survey in heavy clutter has a few per cent of them assigned.
_MUCH, _HARDLY_ANY, _BURIED = 0.3, 0.1, 0.01
# A sample has as many sightings as the budget of sighting-object pairs allows, within these limits.
_PAIRS, _FEWEST, _MOST, _MOST_POINTS = 50_000, 8, 32, 128
_MOST_KNOWN = 1000  # orbits that are given element sets for the comparison
_SPAN_S = 120.0  # Over this much of a tracklet, two-body motion is good enough.
_STALE_DAYS = 7.0
_VAGUE, _VAGUE_S = math.radians(0.5), 10.0  # A line with more noise than this matches almost anything.

_SLIPS = {
    "longitude sign": "the longitude's sign looks wrong (east is positive)",
    "latitude sign": "the latitude's sign looks wrong (north is positive)",
    "both signs": "the signs of the latitude and longitude look wrong (north and east are positive)",
    "swapped": "the latitude and longitude look swapped",
    "longitude": "the longitude looks wrong",
}
_TIME_SCALES = {"GPS time": 51.184, "TAI": 32.184, "TT": 0.0}  # seconds behind TT


class Diagnosis:
    """What became of each line of a table, and why much of a site's work has no track or no catalogue name.

    .. rubric:: How a clock or place is tested

    Up to 32 of the site's tracklets are sampled, or 128 where nearly all points are stray, and as few as 8
    against a large catalogue. A tracklet matches an object that passes within 20 km along its track and 3 km
    across, plus the sensor's noise, and moves the same way. A change is reported if all of these hold:

    - It matches 30% of the sample (1% of a sample of stray points), and three times as many as match without
      it.
    - The matches come from two separate passes or objects. A clock error under 15 minutes needs three
      objects, since one object's element set can be early or late too.
    - Chance would give as many in under one search in a thousand, by a Poisson law at three times the mean
      density of matches over the values tried.

    Attributes
    ----------
    tracklets
        Each line's tracklet, numbered from 1 in order of time. An assigned line's is that of its final track.
    reasons
        Why each line has no track, or ``""`` if it has one.
    """

    def __init__(
        self,
        table: Observations,
        tracklets: TrackletTable,
        orbits: Mapping[str, Iterable[Track]],
        catalogue: Catalogue,
    ) -> None:
        self._table, self._catalogue, names = table, catalogue, set(catalogue.names)
        self._assigned, self._listed, unconfirmed, alone = np.zeros((4, len(table)), bool)
        self._fitted: dict[str, Satrec | None] = {}
        every = []
        for name, tracks in orbits.items():
            every += (own := [each for arc in arcs_of(tracks) for each in arc.detections])
            rows = [row for each in own for row in each.rows]
            self._assigned[rows], self._listed[rows] = True, name in names
        members = [each.rows for each in every]
        source = np.repeat(np.arange(len(every)), np.fromiter(map(len, members), int))
        count = len(tracklets) + len(every)
        owner = count + np.arange(len(table))  # A line that a linker left out stands by itself.
        owner[tracklets.points.rows] = tracklets.points.owner
        owner[np.fromiter(chain.from_iterable(members), int)] = len(tracklets) + source
        order = np.lexsort((*np.nan_to_num(table.values).T, table.seconds))
        _, first, inverse = np.unique(owner[order], return_index=True, return_inverse=True)
        self.tracklets = np.empty(len(table), int)
        self.tracklets[order] = np.argsort(np.argsort(first))[inverse] + 1

        self._sizes, held = np.bincount(self.tracklets)[self.tracklets], owner < count
        unconfirmed[held] = np.r_[tracklets.unconfirmed, [each.unconfirmed for each in every]][owner[held]]
        alone[held] = np.r_[tracklets.alone, [each.alone for each in every]][owner[held]]
        self._foreign = table.kind >= len(ObservationKind)
        self._stray = (self._sizes == 1) & (unconfirmed | ~alone) & ~self._foreign
        words = np.array(["", FOREIGN, UNREPEATED, CROWDED, TOO_FEW], dtype=object)
        self.reasons = words[
            np.select([self._assigned, self._foreign, unconfirmed, self._stray], range(4), 4)
        ]
        # Among far more stray points, pairs may be chance too.
        pairs = (self._sizes == 2) & ~alone
        paired, strays = (np.bincount(table.site, each) for each in (pairs, self._stray))
        self._stray |= pairs & (paired < _MUCH * strays)[table.site]

    def findings(self) -> list[dict[str, str]]:
        """A ``site``, a ``cause`` and a ``message`` for each thing to act on. A sound run has none."""
        if not len(self._table):
            return [{"site": "", "cause": "no observations", "message": "The files hold no observations."}]
        found = []
        for rows in groups(self._table.site):
            site = self._table.sites[self._table.site[rows[0]]]
            found += [
                {"site": site.name, "cause": cause, "message": f"Site {site.name}: {text}."}
                for cause, text in self._explain(rows, site)
            ]
        if len(alike := [each for each in found if each["cause"] == "no catalogue"]) > 1:
            text = alike[0]["message"].removeprefix(f"Site {alike[0]['site']}: n")
            found = [alike[0] | {"site": "", "message": f"N{text}"}, *(f for f in found if f not in alike)]
        return sorted(found, key=lambda each: each["cause"] not in FAULTS)

    def _explain(self, rows: Array, site: Site) -> Iterator[tuple[str, str]]:
        assigned, stray, foreign = self._assigned[rows], self._stray[rows], self._foreign[rows]
        left, credible = rows[~assigned & ~stray & ~foreign], rows[(assigned | ~stray) & ~foreign]
        much = len(left) > _MUCH * len(credible)
        buried = assigned.sum() < _BURIED * len(rows) and stray.sum() > len(left)
        listed = self._listed[credible].sum()
        if self._catalogue.names and not foreign.all() and (buried or listed < len(credible) / 2):
            unmatched = much or buried or listed < _HARDLY_ANY * len(credible)
            try:
                compared = list(self._against_catalogue(rows[~foreign], site, unmatched))
            except (ValueError, ArithmeticError) as error:  # An explanation must not cost the run its result.
                compared = [("not compared", f"its clock and position could not be checked: {error}")]
            for cause, text in compared:
                yield cause, text
                if cause in FAULTS:
                    return  # Whatever else is amiss follows from this.
        elif not self._catalogue.names and (much or buried):
            text = "no catalogue was given, so each orbit had to be determined from the observations alone"
            yield "no catalogue", f"{text}. With a catalogue, one tracklet can identify a listed object"
        if much:
            yield "too few sightings", self._too_few(left, len(rows))
        if buried:
            text = (
                f"{np.sum(stray & ~assigned):,} of its {len(rows):,} lines are single points, or pairs that "
                "may be chance, and look like false alarms. If they are real, take three or more frames of "
                "each field in quick succession, and check that the site list does not understate the noise"
            )
            yield "single points", text
        if (count := np.sum(foreign & ~assigned)) > _MUCH * len(rows):
            text = f"{count:,} of its {len(rows):,} lines are of a plugin's kind, and fit no known orbit"
            yield (
                "no known orbit",
                f"{text}. Add a telescope's or radar's lines of the same objects",
            )

    def _too_few(self, left: Array, total: int) -> str:
        seconds = self._table.seconds[left]
        spans = [np.ptp(seconds[each]) for each in groups(self.tracklets[left])]
        points, span = (
            np.median(np.unique(self.tracklets[left], return_counts=True)[1]),
            float(np.median(spans)),
        )
        typical = (
            f"{points:.0f} points over {_duration(span)}" if span and points >= 1.5 else "a single point"
        )
        return (
            f"{len(left):,} of its {total:,} lines, in {len(spans):,} tracklet{'s' * (len(spans) != 1)} "
            f"(typically {typical}), are too few sightings of any one object, or too short an arc, to "
            "determine an orbit. Observe them again, on another pass or some hours later, and give "
            "unlinked.tdm to the next run"
        )

    def _against_catalogue(self, rows: Array, site: Site, unmatched: bool) -> Iterator[tuple[str, str]]:
        table, catalogue = self._table, self._catalogue
        vague = (
            np.where(np.isnan(table.sigmas[rows, 2]), table.sigmas[rows, 0], table.sigmas[rows, 1]) > _VAGUE
        )
        vague |= table.time_sigma[rows] > _VAGUE_S
        rows = rows if vague.all() else rows[~vague]
        linked = rows[~self._stray[rows]]
        points = len(set(self.tracklets[linked])) < _FEWEST and len(linked) < len(rows) / 2
        pairs = self._sample(rows if points else linked, _MOST_POINTS if points else _MOST)
        entries = [catalogue.current(table.seconds[each[0]]) for each in pairs]
        epochs = catalogue._epochs
        if not any(map(len, entries)):
            days = min(np.abs(epochs - table.seconds[each[0]]).min() for each in pairs) / DAY
            text = f"the catalogue's nearest entry is {days:,.0f} days from the observations, and unusable"
            yield (
                "stale catalogue",
                f"{text}. Check the observations' dates, or give a catalogue of that time",
            )
            return
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # They would be about trial values, not the user's.
            satellites = map(self._satellites, entries)
            sightings = [each for each in map(Sighting, pairs, satellites) if each.satellites]
            if not sightings:
                return
            matched, angle = compare(table, sightings, site)
            least = max(3 * matched, (_BURIED if points else _MUCH) * len(sightings))
            faults = search(table, sightings, site, least) if matched < len(sightings) / 4 else []
        sampled = f"of {len(sightings)} sampled tracklets"
        if faults:
            yield _describe(
                faults, site, float(table.seconds[rows[0]]), f"{sampled} match the catalogue", matched
            )
        elif unmatched and matched < len(sightings) / 2:
            ages = [
                np.abs(epochs[own] - table.seconds[pair[0]]) for own, pair in zip(entries, pairs, strict=True)
            ]
            days = np.median(np.concatenate(ages)) / DAY
            text = (
                f"no catalogue object is near enough to match {len(sightings) - matched} {sampled}. The "
                f"nearest is typically {float(f'{math.degrees(angle):.2g}'):g} degrees away on the sky, and "
                "no other clock or site position that was tried explains that. "
            )
            if days > _STALE_DAYS:
                text += f"The entries are typically {days:.0f} days from the observations: give fresher ones"
                yield "stale catalogue", text
            else:
                yield "no catalogue object near", f"{text}The objects may be unlisted: try a fuller catalogue"

    def _sample(self, rows: Array, most: int) -> list[Array]:
        """Two rows of each of some tracklets, spread over time. Longer ones are less often chance."""
        numbers, seconds = self.tracklets[rows], self._table.seconds
        count = int(np.clip(_PAIRS // len(set(self._catalogue.names)), _FEWEST, most))
        chosen: list[int] = []
        for size in 3, 2, 1:
            own = np.unique(numbers[np.minimum(self._sizes[rows], 3) == size])
            chosen += own[
                np.linspace(0, len(own) - 1, min(count - len(chosen), len(own))).astype(int)
            ].tolist()
        pairs = []
        for number in chosen:
            own = rows[numbers == number]
            own = own[np.argsort(seconds[own], kind="stable")]
            pairs.append(own[seconds[own] <= seconds[own[0]] + _SPAN_S][[0, -1]])
        return pairs

    def _satellites(self, entries: Array) -> list[Satrec]:
        """The entries' SGP4 records. One is fitted to each object that is given by a state."""
        catalogue, count = self._catalogue, len(self._catalogue.element_sets)
        known = [catalogue.known_orbits[each - count] for each in entries[entries >= count].tolist()]
        fresh = [each for each in known if each.name not in self._fitted][: _MOST_KNOWN - len(self._fitted)]
        self._fitted |= dict.fromkeys(each.name for each in fresh)
        for fitted in fit_element_sets(fresh, catalogue.transition_model or NumericalTransitionModel()):
            self._fitted[fitted.name] = fitted.satrec
        listed = [catalogue.element_sets[each].satrec for each in entries[entries < count].tolist()]
        return listed + [record for each in known if (record := self._fitted.get(each.name)) is not None]


def _describe(faults: list[Fault], site: Site, seconds: float, sampled: str, matched: int) -> tuple[str, str]:
    """The cause and the words for one fault, or for two that explain the observations equally well."""
    parts = []
    for fault in faults:
        if fault.place is None:
            way = "later" if fault.seconds > 0 else "earlier"
            what, change = _clock(fault, seconds), f"the times {_duration(abs(fault.seconds))} {way}"
        else:
            digits = 2 if fault.kind == "longitude" else 6
            latitude, longitude = round(fault.place[0], 6), round(fault.place[1], digits)
            what = _SLIPS[fault.kind]
            change = f"latitude {latitude} and longitude {longitude}"
            change += f" in place of {site.latitude_deg} and {site.longitude_deg}"
        parts.append(f"{what}. With {change}, {fault.matched} {sampled}")
    advice = "and run again: until then, do not trust this site's tracks, least of all new ones"
    if len(faults) == 1:
        cause, mend = ("clock", "the times") if faults[0].place is None else ("place", "the site list")
        return cause, f"{parts[0]}, against {matched} now. Correct {mend} {advice}"
    return "clock or place", (
        "the clock or the site's position is wrong, and these observations cannot tell which, as with "
        f"geostationary objects. Either {parts[0]}. Or {parts[1]}, against {matched} now. Check both {advice}"
    )


def _clock(fault: Fault, seconds: float) -> str:
    if fault.kind == "date":
        return "the date looks wrong"
    if fault.kind == "time zone":
        return "the times look like local or summer time, not UTC"
    ahead = float(offset_at_clock(np.array([seconds]))[0])
    scales = [name for name, behind in _TIME_SCALES.items() if abs(ahead - behind + fault.seconds) < 1.5]
    return f"the clock looks {'slow' if fault.seconds > 0 else 'fast'}" + "".join(
        f", by about as much as {name} is ahead of UTC" for name in scales
    )


def _duration(seconds: float) -> str:
    for unit, name in ((DAY, "day"), (3600, "hour")):
        if seconds >= unit and seconds % (unit / 2) == 0:
            return f"{seconds / unit:g} {name}{'s' * (seconds != unit)}"
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
