"""Orbit determination from a table that states each row's object, and may be wrong about some."""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import DAY, inverse_equinoctial_jacobian, to_equinoctial, to_seconds, to_seconds_array
from ..io import ObservationKind, Observations
from ..models import Catalogue, OrbitTransitionModel, array_model
from ..numerics import groups, transform_covar
from ..tracklets import Tracklet, TrackletLinker
from ..tracklets._residuals import Bundles, residuals
from ._arc import Arc, arcs_of, tracks_of
from ._fitter import OrbitFitter
from ._initial import AMBIGUOUS, OBJECT, InitialOrbitFinder
from ._manoeuvres import ManoeuvreDetector, with_manoeuvres

NO_OBJECT = "no object is stated"
OFF_ORBIT = "does not fit the object's orbit"
OFF_CATALOGUE = "does not fit the object's catalogue entry, and too few lines agree on another orbit"
_NO_FIRST_ORBIT = "no orbit was found that passes through the lines"
_TOO_SHORT = "too few lines, or too short an arc, to determine an orbit without a current catalogue entry"
_TOO_FAR = "too long from the object's other lines to be fitted with them, and no orbit of its own was found"
_AMBIGUOUS = "the lines allow more than one orbit: add a pass or a catalogue entry"

_WORST_MOTION = 0.01  # An orbit whose mean motion is less sure than this is lost within a few revolutions.
_ENOUGH_FOR_NOISE = 10  # With fewer points, their median residual is uncertain by over a third.


class StatedFit(NamedTuple):
    """Each object's tracks, all tracklets, and for each row the reason why it would have no track.

    ``misses`` (N, 3) says how far the rows without one lie from their object: in sigmas, radians and metres
    of range. It is NaN where there is no orbit to compare with.
    """

    orbits: dict[str, list[Track]]
    tracklets: list[Tracklet]
    reasons: Array
    misses: Array


def fit_stated(
    observations: Observations,
    catalogue: Catalogue,
    linker: TrackletLinker,
    finder: InitialOrbitFinder,
    fitter: OrbitFitter,
    dynamics: OrbitTransitionModel,
) -> StatedFit:
    """Link each object's rows, find and correct its orbit, and fit again without the rows that miss it."""
    table, linked = _link(observations, linker)
    first, reach = finder.find(linked, catalogue), finder.max_gap.total_seconds()
    dynamics = dynamics.for_association()  # Misses of many sigmas need no more.
    why = {name: _TOO_SHORT if len(own) < 3 else _NO_FIRST_ORBIT for name, own in linked.items()}
    why |= {each.metadata[OBJECT]: _AMBIGUOUS if each.metadata[AMBIGUOUS] else _TOO_SHORT for each in first}
    reasons = np.array([why.get(name, NO_OBJECT) for name in table.objects], dtype=object)
    arcs = _believable(arcs_of(fitter.fit(first, catalogue, precise=False)))
    sigmas = _misses(table, arcs, np.flatnonzero(table.objects != ""), dynamics, reach)[:, 0]
    fitting = sigmas < fitter.max_misfit * _noise_scales(table, arcs, sigmas)
    fitting |= table.kind >= len(ObservationKind)  # The fitter judges these.
    arcs = _edit(arcs, linked, fitting, dynamics)
    arcs = _believable(arcs_of(fitter.fit(tracks_of(arcs), catalogue)))
    arcs = with_manoeuvres(arcs, catalogue, ManoeuvreDetector(fitter.transition_model), fitter)

    orbits, left = defaultdict(list), table.objects != ""
    for arc in sorted(arcs, key=lambda arc: arc.seconds[0]):
        orbits[arc.metadata[OBJECT]].append(arc.track())
        left[_rows(arc)] = False
    misses = _misses(table, arcs, np.flatnonzero(left), dynamics, reach)
    for row in np.flatnonzero(left).tolist():
        own = arcs_of(orbits.get(table.objects[row], ()))
        if any(np.abs(arc.seconds - table.seconds[row]).min() <= reach for arc in own):
            reasons[row], left[row] = OFF_ORBIT, False
        elif own:
            reasons[row] = _TOO_FAR
    rows, misses[left] = _against_catalogue(table, np.flatnonzero(left), catalogue, dynamics)
    reasons[rows] = OFF_CATALOGUE
    return StatedFit(dict(orbits), [each for own in linked.values() for each in own], reasons, misses)


def _link(
    observations: Observations, linker: TrackletLinker
) -> tuple[Observations, dict[str, list[Tracklet]]]:
    """The table with the noise that long tracklets showed, and each object's tracklets of it."""
    table, linked = replace(observations, sigmas=observations.sigmas.copy()), {}
    frames = np.unique(np.c_[table.site, table.seconds], axis=0, return_inverse=True)[1]
    alone = np.bincount(frames)[frames] == 1
    for rows in groups(np.unique(table.objects.astype(str), return_inverse=True)[1]) if len(table) else ():
        if name := table.objects[rows[0]]:
            linked[name] = linker.link(observations.take(rows))
            for each in linked[name]:
                own = rows[list(each.rows)]
                if each.observations is not None:
                    table.sigmas[own] = each.observations.sigmas[list(each.rows)]
                    each.observations = table
                each.rows, each.alone, each.unconfirmed = tuple(own.tolist()), bool(alone[own].all()), False
    return table, linked


def _rows(arc: Arc) -> list[int]:
    return [row for each in arc.detections for row in each.rows]


def _believable(arcs: list[Arc]) -> list[Arc]:
    """The arcs that the catalogue vouches for, or whose own points fix one orbit with values to spare."""
    sure = {arc.metadata[OBJECT] for arc in arcs if arc.number or arc.determined}

    def believable(arc: Arc) -> bool:
        if arc.number is not None:
            return True
        if arc.metadata[AMBIGUOUS] or (arc.metadata[OBJECT] in sure and not arc.determined):
            return False
        elements = to_equinoctial(arc.states[-1:])
        variance = transform_covar(inverse_equinoctial_jacobian(elements), arc.covars[-1:, :6, :6])[0, 0, 0]
        values = sum(len(each.rows) * (3 if each.ndim in (3, 6) else 2) for each in arc.detections)
        return values > 6 and variance < (_WORST_MOTION * elements[0, 0]) ** 2

    return list(filter(believable, arcs))


def _misses(
    table: Observations, arcs: list[Arc], rows: Array, dynamics: OrbitTransitionModel, reach: float
) -> Array:
    """How far some rows lie from their objects' nearest states within reach. Other rows get NaN."""
    own, states, epochs = defaultdict(list), np.full((len(table), 6), np.nan), np.zeros(len(table))
    for arc in arcs:
        own[arc.metadata[OBJECT]].append(arc)
    for places in (
        groups(np.unique(table.objects[rows].astype(str), return_inverse=True)[1]) if len(rows) else ()
    ):
        if parts := own.get(table.objects[rows[places[0]]]):
            whole = Arc.join(parts)
            near = np.searchsorted((whole.seconds[1:] + whole.seconds[:-1]) / 2, table.seconds[rows[places]])
            states[rows[places]], epochs[rows[places]] = whole.states[near], whole.seconds[near]
    states[np.abs(table.seconds - epochs) > reach] = np.nan
    return _compare(table, states, epochs, dynamics)


def _against_catalogue(
    table: Observations, rows: Array, catalogue: Catalogue, dynamics: OrbitTransitionModel
) -> tuple[Array, Array]:
    """Those of some rows whose object has a current entry, and the misses of all of them."""
    entries = {
        row: at for row in rows.tolist() for at in catalogue.current(table.seconds[row], table.objects[row])
    }
    states = np.full((len(table), 6), np.nan)
    if own := list(entries):
        states[own] = catalogue.gaussians(np.array([*entries.values()]), table.seconds[own])[0]
    return np.flatnonzero(np.isfinite(states[:, 0])), _compare(table, states, table.seconds, dynamics)[rows]


def _compare(table: Observations, states: Array, epochs: Array, dynamics: OrbitTransitionModel) -> Array:
    """Each row's miss of a state of its own, if it has one and is of a built-in kind."""
    misses = np.full((len(table), 3), np.nan)
    if len(rows := np.flatnonzero(np.isfinite(states[:, 0]) & (table.kind < len(ObservationKind)))):
        points, radar = Bundles(rows, *[np.arange(len(rows))] * 2), table.kind[rows] >= ObservationKind.RADAR
        raw, white, _ = residuals(table, points, states[rows], epochs[rows], array_model(dynamics))
        angles = np.hypot(raw[:, 1], np.where(radar, raw[:, 2], raw[:, 0]))
        misses[rows] = np.c_[np.abs(white).max(axis=1), angles, np.where(radar, raw[:, 0], np.nan)]
    return misses


def _noise_scales(table: Observations, arcs: list[Arc], sigmas: Array) -> Array:
    """For each row, how much noisier than stated its site's fitted points are."""
    scales, held = np.ones(len(table.sites)), np.zeros(len(table), dtype=bool)
    held[[row for arc in arcs for row in _rows(arc)]] = True
    for site in range(len(scales)):
        if len(own := sigmas[held & (table.site == site) & np.isfinite(sigmas)]) >= _ENOUGH_FOR_NOISE:
            scales[site] = max(1.0, np.median(own))  # The largest of two or three normal values is about 1.
    return scales[table.site]


def _edit(
    arcs: list[Arc], linked: dict[str, list[Tracklet]], fitting: Array, dynamics: OrbitTransitionModel
) -> list[Arc]:
    """The arcs with just the points that fit them, even from a tracklet that was rejected as a whole."""
    held, edited = {each for arc in arcs for each in arc.detections}, []
    for arc in arcs:
        start, end = arc.seconds[0] - DAY, arc.seconds[-1] + DAY  # Any further, a point may fit by chance.
        extra = [
            each
            for each in linked[arc.metadata[OBJECT]]
            if each not in held
            and fitting[list(each.rows)].any()
            and start < to_seconds(each.timestamp) < end
        ]
        if extra:
            held.update(extra)
            seconds = to_seconds_array([each.timestamp for each in extra])
            near = np.abs(arc.seconds - seconds[:, None]).argmin(axis=1)
            states = array_model(dynamics).propagate(arc.states[near, None], arc.seconds[near], seconds)
            arc = Arc.join([arc, replace(arc.take(near), detections=extra, states=states[:, 0])])
        detections = [_with_rows(each, [row for row in each.rows if fitting[row]]) for each in arc.detections]
        if detections == arc.detections:
            edited.append(arc)
        elif len(kept := np.flatnonzero([len(each.rows) for each in detections])):
            edited.append(replace(arc, detections=detections).take(kept))
    return edited


def _with_rows(tracklet: Tracklet, rows: list[int]) -> Tracklet:
    if len(rows) < len(tracklet.rows):
        tracklet = copy(tracklet)
        tracklet.rows = tuple(rows)
    return tracklet
