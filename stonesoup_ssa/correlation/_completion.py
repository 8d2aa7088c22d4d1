"""Complete orbits with the tracklets that have none, by attribution, stitching and relinking in turn."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..models import Catalogue
from ..od._arc import Arc, arcs_of, tracks_of
from ..od._fitter import OrbitFitter
from ..tracklets import Tracklet
from ._attributor import TrackletAttributor
from ._linkage._leftovers import is_likely
from ._relinker import ManoeuvreLinker
from ._stitcher import TrackStitcher

_ATTRIBUTION_ROUNDS = 4  # An orbit that gains tracklets reaches further, and may then gain more.


def is_reported(arc: Arc) -> bool:
    """Whether an arc has a catalogue number, or else determines its orbit."""
    return arc.number is not None or arc.determined


class Completion(NamedTuple):
    """The tracklets, the catalogue and the stages."""

    scans: Sequence[tuple[datetime, list[Tracklet]]]
    catalogue: Catalogue
    fitter: OrbitFitter
    attributor: TrackletAttributor
    stitcher: TrackStitcher
    relinker: ManoeuvreLinker

    def complete(self, arcs: list[Arc]) -> list[Arc]:
        """The arcs that are worth reporting, fitted, with all that they gain.

        A new orbit on slight evidence waits until the others have taken what is theirs.
        """
        waiting = [arc for arc in arcs if not _is_firm(arc)]
        arcs = self._relinked(self._grown(self._fit(filter(_is_firm, arcs))), waiting)
        held = _held(arcs)
        late = [arc for arc in waiting if arc.determined and held.isdisjoint(arc.detections)]
        return arcs + (self._grown(late, held) if late else [])

    def _fit(self, arcs: Iterable[Arc]) -> list[Arc]:
        return arcs_of(self.fitter.fit(tracks_of(arcs), self.catalogue, precise=False))

    def _refit(self, arcs: list[Arc]) -> tuple[list[Arc], list[Arc]]:
        """The arcs that are unchanged, and the others fitted again."""
        changed = self._fit(arc for arc in arcs if arc.residuals is None)
        return [arc for arc in arcs if arc.residuals is not None], changed

    def _attribute(self, arcs: list[Arc], taken: set[Tracklet], strays: bool = False) -> list[Arc]:
        scans = (
            (time, [each for each in scan if each not in taken and (each.unconfirmed or not strays)])
            for time, scan in self.scans
        )
        return arcs_of(self.attributor.attribute(tracks_of(arcs), scans))

    def _grown(self, arcs: list[Arc], kept: Iterable[Tracklet] = ()) -> list[Arc]:
        """Let determined orbits take uncorrelated tracklets, and those of short arcs from crowded fields."""
        growing, short = list(filter(attrgetter("determined"), arcs)), [a for a in arcs if not a.determined]
        taken = _held(growing + [arc for arc in short if all(each.alone for each in arc.detections)])
        taken.update(kept)
        settled: list[Arc] = []
        for _ in range(_ATTRIBUTION_ROUNDS):
            taken |= _held(offered := self._attribute(growing, taken))
            unchanged, growing = self._refit(offered)
            settled += unchanged
        stitched = arcs_of(self.stitcher.stitch(tracks_of(settled + growing)))
        settled = [arc for part in self._refit(stitched) for arc in part]
        held = _held(settled)
        left = [(arc, np.flatnonzero([each not in held for each in arc.detections])) for arc in short]
        short = [arc if len(own) == len(arc.detections) else arc.take(own) for arc, own in left if len(own)]
        short = [arc for part in self._refit(short) for arc in part]
        # The tracker was not shown the unconfirmed points.
        short = self._attribute(short, taken | _held(short), strays=True)
        return list(filter(is_reported, settled + [arc for part in self._refit(short) for arc in part]))

    def _relinked(self, arcs: list[Arc], waiting: list[Arc]) -> list[Arc]:
        """Join arcs across burns, also to waiting ones that are still free. What changes is grown again."""
        held = _held(arcs)
        waiting = [arc for arc in waiting if held.isdisjoint(arc.detections)]
        unjoined = {arc.id for arc in waiting}
        linked = arcs_of(self.relinker.relink(tracks_of(arcs + waiting), self.catalogue))
        linked = [a for a in linked if is_reported(a) and (a.residuals is None or a.id not in unjoined)]
        unchanged, joined = self._refit(linked)
        return unchanged + (self._grown(joined, _held(unchanged)) if joined else [])


def _held(arcs: Iterable[Arc]) -> set[Tracklet]:
    return {each for arc in arcs for each in arc.detections}


def _is_firm(arc: Arc) -> bool:
    return arc.number is not None or (is_likely(arc) and arc.determined)
