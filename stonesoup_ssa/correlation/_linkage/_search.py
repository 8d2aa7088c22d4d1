"""The search for new objects."""

import warnings
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import compress
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from ...astro import EARTH_RADIUS, MU_EARTH, propagate_kepler, to_seconds_array
from ...errors import InputWarning
from ...models._limits import require
from ...od._arc import Arc, tracks_of
from ...od._fitter import OrbitStage
from ...od._information import DETERMINED_SIGMA, next_day_sigmas
from ...od._segments import no_segments
from ...tracking import sort_detections
from ...tracklets._residuals import BIAS_DOC, PassErrors
from ...tracklets._tracklet import frames_of
from ._grower import QUICK, Grower, Linkage
from ._seeds import Seeds, pair_seeds, tracklet_seeds
from ._sky import ANGLE_SIGMA, COUNT, DENSITY, RANGE_SIGMA, Sky, sky_of

#: The key, in a new track's metadata, of the log odds that its detections are one object and not chance.
LOG_ODDS = "log_odds"

_SURE = 100.0  # No rival beats these log odds, so such a linkage takes its nodes at once.
#: Log odds that let a linkage take its detections before the wider searches have had their turn.
LIKELY = 40.0
_LEAST_EFFORT = 20_000  # The hypotheses that a wide search may always try: a few seconds' work.
_POOR, _STARTS = 1.5, 10  # A poor fit against the median one, and the most new starts that it gets. Chosen.


class NewObjectFinder(OrbitStage):
    """Finds which uncorrelated detections are one object, whatever the sensors and their cadence.

    Each tracklet is a seed, as is each likely pair of single points. A seed's orbit gathers further
    detections by their likelihood ratio against the local density of others. The likeliest orbits take their
    detections first, which thins the sky for wider searches. The orbit is analytic, and the detections are
    indexed by time and place, so the work grows about as their number.

    The problem is the linkage of Milani and Gronchi, *Theory of Orbit Determination*.

    .. rubric:: Method

    1. **Seeds.** Each tracklet gives an orbit: near the circular one for a telescope, and then, if that
       fails, all over its admissible region. Each single point is paired with its likeliest neighbours in the
       next frames.
    2. **Growth.** A seed's orbit gathers the detections that it explains better than the local density of
       others does. While it is young it keeps rivals, which differ in their detections, their number of
       revolutions or their eccentricity. The orbit is analytic, with J2, J3 and drag, and what it lacks
       counts as noise that grows with time. Detections are indexed by time and place.
    3. **Chance.** The likelihood ratios multiply. A track needs odds of *N* to 0.01 among *N* detections, so
       that about one run in a hundred makes a track of unrelated ones. It is dropped if two numbers of
       revolutions fit about equally well.
    4. **Order.** Narrow searches come first, and the likeliest tracks take their detections first. That thins
       the sky for wider ones. Tracks that fit poorly may have mixed two neighbours. They are grown again from
       many starts, and the likeliest are kept.
    5. **Information.** An orbit is *determined* if the information matrix of its own observations fixes its
       place a day later to a tenth of its size, from more than six values. One long pass can do that. Only
       determined orbits are reported; the rest stay in ``unlinked.tdm``, and ``track`` says why.

    Every tracklet is tried. The searches of single points, and for eccentric orbits, end after 2,000 failures
    in a row, and warn if promising seeds are left. More than 20,000 unconfirmed points are not searched, but
    still join the orbits that are found.
    """

    max_gap: timedelta = Property(
        default=timedelta(days=5), doc="How far from its nearest detection an orbit looks for another."
    )
    false_tracks: float = Property(
        default=0.01,
        doc="About how many tracks a run may make of unrelated detections. It sets the least odds.",
    )
    max_hypotheses: int = Property(
        default=24, doc="The most rivals that a seed keeps, once a quicker search has failed."
    )
    max_failures: int = Property(
        default=2000,
        doc="A search of pairs of points, or for eccentric orbits, ends after this many failures in a row. "
        "It warns if the seeds that are left are promising.",
    )
    max_unconfirmed: int = Property(
        default=20_000,
        doc="Unconfirmed points are searched too, unless there are more than this. They are nearly all "
        "false alarms, and attribution gets them in any case.",
    )
    shared_bias: float = Property(default=1.0, doc=BIAS_DOC)
    _band = -np.inf, np.inf  # The inclinations that are this search's, where others take the rest.

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in "false_tracks", "max_hypotheses":
            require(name, getattr(self, name), above=True)

    def find(self, scans: Iterable[tuple[datetime, Iterable[Detection]]]) -> list[Track]:
        """Rough tracks, to be fitted, from scans of detections that have no track.

        Each has its ``"log_odds"`` in its metadata.
        """
        own = [scan if isinstance(scan, list) else sort_detections(scan) for _, scan in scans]
        sure = [[each for each in scan if not getattr(each, "unconfirmed", False)] for scan in own]
        own = sure if sum(map(len, own)) - sum(map(len, sure)) > self.max_unconfirmed else own
        if not (detections := [each for scan in own for each in scan]):
            return []
        numbers = np.repeat(np.arange(len(own)), list(map(len, own)))
        with np.errstate(all="ignore"):  # A guess that is no orbit is NaN, and is dropped.
            sky, kept, rotation = sky_of(detections, numbers, self._flattening, self.shared_bias)
            grower = Grower(sky, self.max_gap.total_seconds())
            least = np.log(max(len(kept), 1) / self.false_tracks)
            found = self._search(sky, grower, least) if len(kept) else []
            lone = self._lone_passes(sky, grower, [detections[index] for index in kept], least)

        def arc_of(linkage: Linkage) -> Arc:
            members = [detections[index] for index in kept[list(linkage.members)]]
            states = grower.states(linkage, to_seconds_array([each.timestamp for each in members]))
            states = (rotation.T @ states.reshape(-1, 3, 2)).reshape(-1, 6)
            covars, metadata = np.full((len(members), 6, 6), np.nan), {LOG_ODDS: float(linkage.score)}
            return Arc.join([Arc(members, states, covars, no_segments(len(members)), metadata)])

        passes = list(map(arc_of, lone))
        known = next_day_sigmas(passes, PassErrors()) < DETERMINED_SIGMA
        return tracks_of([*map(arc_of, found), *compress(passes, known)])

    def _lone_passes(
        self, sky: Sky, grower: Grower, detections: list[Detection], least: float
    ) -> list[Linkage]:
        """The free tracklets that fit an orbit, and whose points after the first two beat chance."""
        nodes = sky.nodes
        volumes = np.log(
            2 * np.pi * np.e * nodes[:, ANGLE_SIGMA] ** 2 * np.maximum(4 * nodes[:, RANGE_SIGMA], 1)
        )
        odds = np.zeros(len(nodes))
        for node in np.flatnonzero(sky.free & (nodes[:, COUNT] > 2)).tolist():
            gaps = np.diff([time for _, time in frames_of(detections[node])])
            # Two short runs across one gap may be two neighbours, whatever their odds against clutter.
            if 0 < gaps.max() <= 0.6 * gaps.sum():
                odds[node] = (1 - len(gaps)) * (nodes[node, DENSITY] + volumes[node])
        seeds, found = tracklet_seeds(sky._replace(free=sky.free & (odds > least)), False), []
        for index in range(len(seeds.members)):
            if best := grower.grow(_hypotheses(seeds, index), 0):
                found.append(best._replace(score=odds[best.front]))
        return found

    @property
    def _flattening(self) -> bool:
        """Whether the dynamics have the Earth's oblateness, by whether they move a low orbit off Kepler's."""
        radius, interval = 1.1 * EARTH_RADIUS, np.array([1e4])
        state = np.array([[radius, 0, 0, np.sqrt(MU_EARTH / radius), 0, 0]])
        moved = self._dynamics.propagate_roughly(state, interval)
        return bool(np.abs(moved - propagate_kepler(state, interval)).max() > 1e4)

    def _search(self, sky: Sky, grower: Grower, least: float) -> list[Linkage]:
        reach = self.max_gap.total_seconds()
        wide, found, waiting = self.max_hypotheses, list[Linkage](), list[Linkage]()

        def run(seeds: Seeds, width: int, enough: float = LIKELY) -> None:
            if width > QUICK:  # Few seeds can each afford more.
                width = int(np.clip(_LEAST_EFFORT / max(len(seeds.orbits), 1), min(width, wide), wide))
            sure, others = self._try(sky, grower, seeds, width, least)
            taken, waiting[:] = _take(sky, waiting + others, max(enough, least))
            found.extend(sure + taken)

        run(tracklet_seeds(sky, False), QUICK)
        run(pair_seeds(sky, 2, reach, self._band), QUICK)
        run(tracklet_seeds(sky, False), wide)
        found[:] = _unmixed(sky, grower, found, least)
        run(tracklet_seeds(sky, False), 4)
        run(pair_seeds(sky, 8, reach, self._band), 4)
        run(tracklet_seeds(sky, True), 4, least)
        return found

    def _try(
        self, sky: Sky, grower: Grower, seeds: Seeds, width: int, least: float
    ) -> tuple[list[Linkage], list[Linkage]]:
        """The linkages that took their nodes at once, and the others that beat chance."""
        sure, others, failures, covered = [], [], 0, np.zeros(len(sky.free), bool)
        # Every tracklet is tried about its circular orbit, which has two hypotheses at most.
        bounded = seeds.members.shape[1] > 1 or len(seeds.orbits) > 2 * len(seeds.members)
        for index, members in enumerate(seeds.members):
            if not sky.free[members].all() or covered[members].all():
                continue
            if bounded and failures > self.max_failures:
                if len(members) == 1 or seeds.scores[seeds.starts[index]] > 0:
                    cause = (
                        f"the search for new objects gave up after {failures:,} failures in a row, with "
                        f"{len(seeds.members) - index:,} seeds untried: raise NewObjectFinder's max_failures"
                    )
                    warnings.warn(InputWarning(cause), stacklevel=4)
                break
            best = grower.grow(_hypotheses(seeds, index), width)
            failures += 1
            if best is not None and best.score > max(_SURE, least):
                sky.free[list(best.members)], failures = False, 0
                sure.append(best)
            elif best is not None and best.score > least:
                covered[list(best.members)], failures = best.score > LIKELY, 0
                others.append(best)
        return sure, others


def _hypotheses(seeds: Seeds, index: int) -> list[Linkage]:
    own, rows = tuple(seeds.members[index].tolist()), range(*seeds.starts[index : index + 2])
    return [Linkage(seeds.scores[row], own, own[0], seeds.orbits[row].copy()) for row in rows]


def _unmixed(sky: Sky, grower: Grower, linkages: list[Linkage], least: float) -> list[Linkage]:
    """The linkages, once those that fit poorly have competed with what each of their tracklets grows into."""
    misfits = np.array([grower.misfit(each) for each in linkages])
    poor = misfits > _POOR * np.median(misfits) if linkages else misfits > 0
    rivals, chosen = list(compress(linkages, poor)), np.zeros(len(sky.free), bool)
    for each in rivals:
        sky.free[list(each.members)] = chosen[list(each.members[:: 1 + len(each.members) // _STARTS])] = True
    seeds = tracklet_seeds(sky._replace(free=chosen), False)
    rivals += filter(None, (grower.grow(_hypotheses(seeds, index), 4) for index in range(len(seeds.members))))
    return [*compress(linkages, ~poor), *_take(sky, rivals, max(LIKELY, least))[0]]


def _take(sky: Sky, linkages: list[Linkage], least: float) -> tuple[list[Linkage], list[Linkage]]:
    """Let the likeliest linkages take their nodes. Gives those, and the intact ones that were too weak."""
    taken, weak = [], []
    for each in sorted(linkages, key=lambda each: (-each.score, each.members)):
        if not sky.free[list(each.members)].all():
            continue
        if each.score > least:
            sky.free[list(each.members)] = False
            taken.append(each)
        else:
            weak.append(each)
    return taken, weak
