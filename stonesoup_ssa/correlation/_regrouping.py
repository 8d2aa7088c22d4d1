"""Share out a cloud's points again, one by one, once its orbits are known.

In a young cloud the linker chains points of different fragments, and the search confuses their first passes.
By its last pass each fragment is alone, so the orbit from there, taken back, says which points are its own.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from stonesoup.types.state import GaussianState

from .._kernel import Array
from ..astro import POSITION, orbit_axes, to_equinoctial, to_seconds_array
from ..io import ObservationKind, Observations
from ..io._observations import instruments
from ..models import KnownOrbit, OrbitTransitionModel, array_model
from ..numerics import assign, chi_squared_gate, transform_covar
from ..od._arc import DETERMINED, FORCE_PARAMETERS, Arc, arcs_of, tracks_of
from ..od._events import EVENTS
from ..od._fitter import OrbitFitter
from ..od._prediction import propagate_orbits
from ..od._segments import no_segments
from ..tracklets import TrackletLinker
from ..tracklets._residuals import Bundles, residuals
from ..tracklets._tracklet import frames_of, table_of
from ._compare import frames_held
from ._stitcher import TrackStitcher

_GATE = float(chi_squared_gate(0.99999, 4))
# The most that the squared distance and the log determinant, in units of a point's noise, may add up to. An
# orbit that is hundreds of times vaguer than a point takes none.
_MAX_COST = 40.0
_MAX_ANGLE = 0.02  # Directions, planes and mean motions that differ by more than this are not compared.
_FEW_TRACKLETS = 3
_STATES_AT_ONCE = 20_000


def has_points(arcs: Sequence[Arc]) -> bool:
    """Whether all the detections are tracklets of one table."""
    tables = {table_of(each) for arc in arcs for each in arc.detections}
    return len(tables) == 1 and None not in tables


def regroup(arcs: Sequence[Arc], cloud: Sequence[Arc], rounds: int, model: OrbitTransitionModel) -> list[Arc]:
    """The arcs, with chance links in the cloud undone, its points shared out, and its pieces stitched."""
    ids = {arc.id for arc in cloud}
    arcs = [arc for arc in arcs if arc.id in ids or not _is_chance_link(arc, cloud, model)]
    for _ in range(rounds):
        if members := [index for index, arc in enumerate(arcs) if arc.id in ids]:
            arcs = _traded(arcs, members, model)
        joined = arcs_of(TrackStitcher(model).stitch(tracks_of(arc for arc in arcs if arc.id in ids)))
        fitted = arcs_of(OrbitFitter(model).fit(tracks_of(arc for arc in joined if arc.residuals is None)))
        others = [arc for arc in arcs if arc.id not in ids]
        arcs = others + [arc for arc in joined if arc.residuals is not None] + fitted
    return list(arcs)


def _is_chance_link(arc: Arc, cloud: Sequence[Arc], model: OrbitTransitionModel) -> bool:
    """Whether an arc that is no fragment is a few tracklets amid the cloud, where any two fit an orbit."""
    if arc.number is not None or len(arc.detections) > _FEW_TRACKLETS:
        return False
    states, seconds = (np.array([getattr(each, name)[0] for each in cloud]) for name in ("states", "seconds"))
    planes = orbit_axes(array_model(model).propagate_roughly(states, arc.seconds[0] - seconds))[:, 2]
    alike = planes @ orbit_axes(arc.states[:1])[0, 2] > np.cos(_MAX_ANGLE)
    alike &= np.abs(to_equinoctial(states)[:, 0] / to_equinoctial(arc.states[0])[0] - 1) < _MAX_ANGLE
    crowded = frames_held(each for fragment in compress(cloud, alike) for each in fragment.detections)
    return all(not crowded.isdisjoint(frames_of(each)) for each in arc.detections)


def _traded(arcs: Sequence[Arc], cloud: Sequence[int], model: OrbitTransitionModel) -> list[Arc]:
    """The arcs, after those of a cloud have traded points, and taken any from uncorrelated arcs or none.

    An uncorrelated arc gives up its points only if the cloud explains most of them, and then ends.
    """
    table: Observations = arcs[cloud[0]].detections[0].observations
    held = np.full(len(table), -1)
    for index, arc in enumerate(arcs):
        held[_rows(arc)] = index
    frames = np.unique(np.c_[table.site, table.seconds], axis=0, return_inverse=True)[1]
    named = np.array([*(arc.number is not None for arc in arcs), False])[held]
    offered = np.isin(frames, frames[np.isin(held, cloud)]) & ~named & (table.kind < len(ObservationKind))
    member, rows, costs = _costs([arcs[index] for index in cloud], table, np.flatnonzero(offered), model)
    chosen = assign(member * len(table) + frames[rows], rows, costs - _MAX_COST)
    owner = np.full(len(table), -1)
    owner[rows[chosen]] = np.asarray(cloud)[member[chosen]]
    # A point that nothing explains stays where it was, unless its track now has another in that frame.
    filled = np.isin(held * len(table) + frames, (owner * len(table) + frames)[owner >= 0])
    owner = np.where((owner < 0) & ~filled, held, owner)
    for index in np.setdiff1d(np.arange(len(arcs)), cloud):
        own = _rows(arcs[index])
        owner[own] = (
            index if np.mean(owner[own] == index) >= 0.5 else np.where(owner == index, -1, owner)[own]
        )
    changed = set(np.r_[owner[owner != held], held[owner != held]].tolist()) - {-1}
    rebuilt = [
        _rebuilt(arcs[i], table, np.flatnonzero(owner == i), model) for i in sorted(changed & {*owner})
    ]
    fitted = arcs_of(OrbitFitter(model).fit(tracks_of(rebuilt)))
    kept = [arc for index, arc in enumerate(arcs) if index not in changed]
    return kept + [arc for arc in fitted if arc.metadata[DETERMINED]]


def _costs(
    arcs: Sequence[Arc], table: Observations, rows: Array, model: OrbitTransitionModel
) -> tuple[Array, Array, Array]:
    """The arcs, the rows and the costs of the pairs that pass the gate."""
    origins, directions = np.zeros((2, len(rows), 3))
    for places, sensor in instruments(table, rows):
        own = rows[places]
        sites, lines = sensor.sight_lines(table.values[own, : sensor.ndim_meas], table.seconds[own])
        origins[places], directions[places] = (
            sites[:, POSITION],
            lines / np.linalg.norm(lines, axis=1)[:, None],
        )
    times, when = np.unique(table.seconds[rows], return_inverse=True)
    found, step = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))], _STATES_AT_ONCE // (len(times) + 1) + 1
    for start in range(0, len(arcs), step):
        moved = propagate_orbits([_last(arc) for arc in arcs[start : start + step]], times, model)
        lines = moved.states[:, when][..., POSITION] - origins
        member, place = np.nonzero(
            np.vecdot(lines, directions) > np.cos(_MAX_ANGLE) * np.linalg.norm(lines, axis=2)
        )
        if len(member):
            at, points = (member, when[place]), Bundles.of(rows[place, None].tolist())
            _, misses, partials = residuals(table, points, moved.states[at], times[at[1]], array_model(model))
            covars = transform_covar(partials, moved.covars[at][:, :6, :6]) + np.eye(misses.shape[1])
            squared = np.vecdot(misses, np.linalg.solve(covars, misses[..., None])[..., 0])
            costs, near = squared + np.linalg.slogdet(covars)[1], squared < _GATE
            found.append((start + member[near], rows[place[near]], costs[near]))
    members, chosen, costs = map(np.concatenate, zip(*found, strict=True))
    return members, chosen, costs


def _rebuilt(arc: Arc, table: Observations, rows: Array, model: OrbitTransitionModel) -> Arc:
    """An unfitted arc of these points. Its tracklets that are whole stay, and the other points are linked."""
    whole = [each for each in arc.detections if np.isin(each.rows, rows).all()]
    loose = np.setdiff1d(rows, [row for each in whole for row in each.rows])
    for each in TrackletLinker().link(table.take(loose)) if len(loose) else ():
        each.rows, each.observations, each.alone = tuple(loose[list(each.rows)].tolist()), table, False
        whole.append(each)
    whole.sort(key=lambda each: each.timestamp)
    moved = propagate_orbits([_last(arc)], to_seconds_array([each.timestamp for each in whole]), model)
    metadata = {key: value for key, value in arc.metadata.items() if key != EVENTS}
    states, covars = moved.states[0], moved.covars[0, :, :6, :6]
    return Arc(
        whole, states, covars, no_segments(len(whole)), metadata, arc.id, coefficients=arc.coefficients
    )


def _last(arc: Arc) -> KnownOrbit:
    state = GaussianState(arc.states[-1], arc.covars[-1], arc.detections[-1].timestamp)
    return KnownOrbit("fragment", state, arc.metadata.get(FORCE_PARAMETERS))


def _rows(arc: Arc) -> list[int]:
    return [row for each in arc.detections for row in each.rows]
