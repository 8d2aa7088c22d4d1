"""From rough tracks to named orbits: the stages after association, in order."""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from itertools import compress
from typing import Any

import numpy as np
from stonesoup.types.track import Track

from .._division import slices
from ..correlation._break_ups import name_parents
from ..correlation._completion import Completion, is_reported
from ..correlation._likelihood import nearby_pairs
from ..models import Catalogue
from ..numerics import cluster, groups
from ..od import Calibration
from ..od._arc import Arc, arcs_of, tracks_of
from ..od._fitter import even_sample
from ..od._manoeuvres import with_manoeuvres
from ..od._parcel import Load, on_arcs, over_loads
from ..tracklets import Tracklet
from ..tracklets._table import TrackletTable
from ._association import Associated, catalogue_of
from ._names import name_order
from ._neighbours import could_precede, strays_near
from ._planes import EVERY_PLANE, bands, inclinations
from ._stages import Stages

# The sizes of pieces of work, which bound the memory too.
_FITTED_TRACKLETS, _ASSESSED_ARCS = 4000, 1500


def name_orbits(found: Associated, calibration: Calibration, new: int = 0) -> dict[str, list[Track]]:
    """Each object's fitted tracks in order of time, by its name. New ones are numbered from ``new + 1``."""
    stages, catalogue, table, say = (
        found.plan.stages,
        found.plan.catalogue,
        found.tracklets,
        found.plan.report.say,
    )
    arcs = _completed(found)
    say(f"Determining {len(arcs):,} orbits")
    arcs = _determined(arcs, table, catalogue, stages)
    arcs = arcs_of(stages.break_up_finder.find(tracks_of(filter(is_reported, arcs)), catalogue))
    say("Assessing their names")
    named = defaultdict(list)
    for arc in sorted(_assessed(arcs, table, catalogue, stages, calibration), key=_start):
        new += arc.number is None
        named[arc.number or f"new-{new}"].append(arc.track())
    name_parents(named)
    return {name: named[name] for name in sorted(named, key=name_order)}


def _completed(found: Associated) -> list[Arc]:
    """The settled arcs, and the others once they are correlated and have all that they can gain."""
    table, stages, others = found.tracklets, found.plan.stages, _exclusive(found.others)
    recalled = np.full(len(found.settled), found.mixed or not stages.are_ours)
    recalled[could_precede(found.settled, others)] = True
    settled = [arc for arc, again in zip(found.settled, recalled, strict=True) if not again]
    arcs = [arc for arc, again in zip(found.settled, recalled, strict=True) if again] + others
    free, loads, given = np.flatnonzero(found.free), [], (found.catalogue_without(settled), stages)
    own = bands(table, free) if stages.are_ours else [(EVERY_PLANE, free)]
    planes = np.nan_to_num(inclinations(np.array([arc.states[0] for arc in arcs]).reshape(-1, 6)))
    for (low, high), further in own:
        if members := list(compress(arcs, (low <= planes) & (planes < high))):
            few = (settled or len(own) > 1) and not found.mixed
            loads.append(
                Load(members, strays_near(members, table, further, found.plan.motion) if few else further)
            )
    arcs = over_loads(_complete, table, loads, lambda _: given)
    return settled + (_exclusive(arcs) if len(loads) > 1 else arcs)


def _complete(arcs: list[Arc], table: TrackletTable, catalogue: Catalogue, stages: Stages) -> list[Arc]:
    tracks = stages.fitter.fit(tracks_of(sorted(arcs, key=_start)), edit=False, precise=False)
    parts = stages.fitter, stages.attributor, stages.stitcher, stages.relinker
    return Completion(table.scans(), catalogue, *parts).complete(
        arcs_of(stages.correlator.correlate(tracks, catalogue))
    )


def _determined(arcs: list[Arc], table: TrackletTable, catalogue: Catalogue, stages: Stages) -> list[Arc]:
    """The arcs precisely fitted, with their manoeuvres. Each piece of work is an even sample of them."""
    count, fitter = -(-sum(len(arc.detections) for arc in arcs) // _FITTED_TRACKLETS), stages.fitter
    if not stages.are_ours:  # Another's fitter or detector may compare the objects with each other.
        count = 1
    elif count > 2:
        fitter, sample = copy(fitter), arcs[even_sample(arcs)]
        fitter._population = on_arcs(fitter._taught, table, sample, catalogue_of(sample, catalogue))
    loads = [Load(arcs[first::count]) for first in range(min(count, len(arcs)))]
    return over_loads(
        _determine, table, loads, lambda i: (catalogue_of(loads[i].arcs, catalogue), fitter, stages.detector)
    )


def _determine(
    arcs: list[Arc], _: TrackletTable, catalogue: Catalogue, fitter: Any, detector: Any
) -> list[Arc]:
    return with_manoeuvres(arcs_of(fitter.fit(tracks_of(arcs), catalogue)), catalogue, detector, fitter)


def _assessed(
    arcs: list[Arc], table: TrackletTable, catalogue: Catalogue, stages: Stages, calibration: Calibration
) -> list[Arc]:
    """The arcs with the probabilities of their names, and widened. Rivals for a name stay together."""
    assessor, given = stages.assessor, (stages, calibration)
    if len(arcs) <= _ASSESSED_ARCS or not stages.are_ours:
        return over_loads(_assess, table, [Load(arcs)], lambda _: (catalogue, *given))
    near = nearby_pairs(
        arcs, np.ones(len(arcs), bool), catalogue, assessor.neighbours, assessor.max_separation_m
    )
    owners, entries = np.array(near, dtype=int).reshape(-1, 2).T
    objects = catalogue._objects[entries]
    labels = cluster(len(arcs) + len(catalogue.names), owners, len(arcs) + objects)[: len(arcs)]
    # A cluster that is too large is cut by time, since rivals are mostly first seen in the same pass.
    first: dict[Any, tuple[float, int]] = {}
    for index, arc in enumerate(arcs):
        first[arc.number or index] = min((arc.seconds[0], index), first.get(arc.number or index, (np.inf, 0)))
    starts, leaders = np.array([first[arc.number or index] for index, arc in enumerate(arcs)]).T
    order = np.lexsort((leaders, starts, labels[leaders.astype(int)]))
    pieces = np.empty(len(arcs), dtype=int)
    for number, part in enumerate(slices(len(arcs), _ASSESSED_ARCS)):
        pieces[order[part]] = number
    pieces = pieces[leaders.astype(int)]
    members = groups(pieces)

    def arguments(index: int) -> tuple[Any, ...]:
        own = np.isin(catalogue._objects, objects[pieces[owners] == pieces[members[index][0]]])
        return catalogue._take(np.flatnonzero(own)), *given

    return over_loads(_assess, table, [Load([arcs[i] for i in own.tolist()]) for own in members], arguments)


def _assess(
    arcs: list[Arc], _: TrackletTable, catalogue: Catalogue, stages: Stages, calibration: Calibration
) -> list[Arc]:
    return arcs_of(
        stages.calibrator.widen(stages.assessor.assess(tracks_of(arcs), catalogue), calibration, catalogue)
    )


def _exclusive(arcs: Iterable[Arc]) -> list[Arc]:
    """Arcs given in order of precedence, with each tracklet left only in the first that holds it."""
    kept, taken = [], set[Tracklet]()
    for arc in arcs:
        if len(own := np.flatnonzero([isinstance(t, Tracklet) and t not in taken for t in arc.detections])):
            kept.append(arc if len(own) == len(arc.detections) else arc.take(own))
            taken.update(arc.detections)
    return kept


def _start(arc: Arc) -> tuple[float, float]:
    return arc.seconds[0], arc.states[0, 0]
