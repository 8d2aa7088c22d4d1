"""Grow rough orbits from a first detection, pass by pass, keeping the likeliest few of each search."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..astro import DAY
from ..numerics import groups
from ._rough import CIRCULAR, ECCENTRIC, LISTED, LISTED_SCALES, PRIOR_COSTS, RoughFitter

_WINDOW = 5  # The detections that a new one is fitted with. Three passes fix an orbit; the others check it.
_REACH = 24  # They are spread over this many of the nearest, so that they are not all of one night.
_WORST_COST = 16.0  # A hypothesis is dropped at odds of ten million to one against it.
_RIVAL_COST = 3.0  # Odds of 20 to 1 do not settle which orbit is right.


class Search(NamedTuple):
    """Detections in the order in which to try them, and whether to start from the catalogue."""

    nodes: Array
    listed: bool


class Found(NamedTuple):
    """The detections that a search's best orbit holds, and that orbit at each of them."""

    nodes: Array
    orbits: Array
    kind: int
    cost: float
    ambiguous: bool


class _Beam(NamedTuple):
    """Hypotheses, each with its orbit (H, P, 7) at the detections of its search that it holds, or NaN."""

    search: Array
    kinds: Array
    costs: Array
    orbits: Array

    def take(self, rows: Array) -> "_Beam":
        return _Beam(*(each[rows] for each in self))

    @property
    def held(self) -> Array:
        return ~np.isnan(self.orbits[..., 0])


def grow(searches: Sequence[Search], fitter: RoughFitter, width: int, odds: float) -> list[Found | None]:
    """Run all searches in step. ``odds`` is the log of the prior odds that a detection is of its object."""
    lengths = np.array([len(each.nodes) for each in searches])
    nodes, found = np.full((len(searches), lengths.max()), -1), list[Found | None]([None] * len(searches))
    for row, each in zip(nodes, searches, strict=True):
        row[: len(each.nodes)] = each.nodes
    beam = _seeds(searches, nodes, fitter, odds)
    for step in range(nodes.shape[1]):
        if len(open_ := np.flatnonzero(~beam.held[:, step])):
            children = _children(beam.take(open_), nodes, step, fitter, odds)
            beam = _Beam(*map(np.concatenate, zip(beam, children, strict=True)))
        beam = _prune(beam, fitter.seen.epochs[nodes], width)
        ended = lengths[beam.search] == step + 1
        for rows in groups(beam.search[ended]) if ended.any() else ():
            own = beam.take(np.flatnonzero(ended)[rows])
            found[own.search[0]] = _best(own, nodes[own.search[0]], fitter.seen.epochs)
        beam = beam.take(~ended)
    return found


def attach(found: Sequence[Found], others: Sequence[Array], fitter: RoughFitter, odds: float) -> list[Found]:
    """Let each orbit take those of some other detections that fit it, judging each on its own."""
    epochs, parts = fitter.seen.epochs, []
    for index, (each, new) in enumerate(zip(found, others, strict=True)):
        slots = _windows(np.abs(epochs[each.nodes] - epochs[new, None]))
        window, same = np.where(slots < 0, -1, each.nodes[slots]), np.ones_like(new)
        parts.append((each.orbits[slots[:, 0]], each.kind * same, window, new, index * same))
        if each.kind >= LISTED:
            # Days from the others, after a burn or in thick air, the catalogue may know better than they do.
            far = new[np.abs(epochs[window[:, 0]] - epochs[new]) > DAY]
            listed, same = np.c_[fitter.listed[0][far], np.zeros(len(far))], np.ones_like(far)
            parts.append((listed, LISTED * same, np.full((len(far), _WINDOW), -1), far, index * same))
    orbits, kinds, window, new, owner = map(np.concatenate, zip(*parts, strict=True))
    parents, orbits, costs = fitter.extend(orbits, kinds, window, new)
    order = np.lexsort((costs, new[parents]))
    best = order[(np.diff(new[parents[order]], prepend=-1) != 0) & (costs[order] < odds)]
    window, new, owner = (each[parents[best]] for each in (window, new, owner))
    orbits = fitter.move(orbits[best], np.where(window[:, 0] < 0, new, window[:, 0]), new[:, None])[:, 0]
    return [
        each._replace(nodes=np.r_[each.nodes, new[owner == i]], orbits=np.r_[each.orbits, orbits[owner == i]])
        for i, each in enumerate(found)
    ]


def _seeds(searches: Sequence[Search], nodes: Array, fitter: RoughFitter, odds: float) -> _Beam:
    """The catalogue's orbits, which hold nothing yet, or those through the first tracklet or two points."""
    guessed = [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 7)), np.zeros((0, 2), int))]
    for index, (own, listed) in enumerate(searches):
        single = fitter.seen.points[own[0]] == 1
        if not listed and len(own) > single:
            orbits = fitter.guesses(own[0], own[int(single)])
            # A guess this eccentric is too far from any circular orbit to lead to one.
            for kind, some in ((ECCENTRIC, orbits), (CIRCULAR, orbits[np.hypot(*orbits.T[1:3]) < 0.3])):
                window = np.tile([own[0], own[1] if single else -1], (len(some), 1))
                guessed.append((np.full(len(some), index), np.full(len(some), kind), some, window))
    search, kinds, orbits, window = map(np.concatenate, zip(*guessed, strict=True))
    orbits, costs = fitter.start(orbits, kinds, window)
    held = np.full((len(search), nodes.shape[1] + 1, 7), np.nan)
    held[:, :2] = np.where(window[..., None] < 0, np.nan, fitter.move(orbits, window[:, 0], window))
    beam = _Beam(search, kinds, costs - odds * (window >= 0).sum(axis=1), held[:, :-1])
    search = np.repeat(np.flatnonzero([each.listed for each in searches]), len(LISTED_SCALES))
    kinds = LISTED + np.arange(len(search)) % len(LISTED_SCALES)
    known = _Beam(search, kinds, PRIOR_COSTS[kinds], np.full((len(search), nodes.shape[1], 7), np.nan))
    return _Beam(*map(np.concatenate, zip(beam.take(np.isfinite(costs)), known, strict=True)))


def _windows(gaps: Array) -> Array:
    """The places (H, W) of the detections to fit with, given their distances in time; -1 for none."""
    counts, slots = np.isfinite(gaps).sum(axis=1, keepdims=True), np.arange(_WINDOW)
    spread = np.round(np.minimum(counts, _REACH) ** (slots / (_WINDOW - 1))).astype(int) - 1
    ranks = np.maximum(slots, spread)
    places = np.take_along_axis(np.argsort(gaps, axis=1), np.minimum(ranks, gaps.shape[1] - 1), axis=1)
    return np.where(ranks < counts, places, -1)


def _children(beam: _Beam, nodes: Array, step: int, fitter: RoughFitter, odds: float) -> _Beam:
    """The hypotheses that also hold each search's next detection."""
    own, epochs = nodes[beam.search], fitter.seen.epochs
    new = own[:, step]
    slots = _windows(np.where(beam.held, np.abs(epochs[own] - epochs[new, None]), np.inf))
    window = np.where(slots < 0, -1, np.take_along_axis(own, slots, axis=1))
    orbits, empty = beam.orbits[np.arange(len(new)), slots[:, 0]], slots[:, 0] < 0
    orbits[empty] = np.c_[fitter.listed[0][new[empty]], np.zeros(empty.sum())]
    parents, orbits, costs = fitter.extend(orbits, beam.kinds, window, new)
    children, ends = beam.take(parents), np.c_[window, new][parents]
    moved = fitter.move(orbits, np.where(empty, new, window[:, 0])[parents], ends)
    # While the window holds everything, this fit is the best at each detection. Later, only at the nearest.
    slots = np.c_[slots, np.full(len(new), step)][parents]
    slots[children.held.sum(axis=1) > _WINDOW, 1:-1] = -1
    rows, columns = np.nonzero(slots >= 0)
    children.orbits[rows, slots[rows, columns]] = moved[rows, columns]
    alive: Array = np.asarray(np.isfinite(moved).all(axis=(1, 2)))
    return children._replace(costs=children.costs + costs - odds).take(alive)


def _prune(beam: _Beam, epochs: Array, width: int) -> _Beam:
    """The likeliest hypotheses of each search in order, without those that repeat a likelier one."""
    beam = beam.take(np.lexsort((beam.costs, beam.search)))
    held, times = beam.held, epochs[beam.search]
    first = np.nan_to_num(beam.orbits[np.arange(len(held)), held.argmax(axis=1)], nan=1.0)
    spans = np.where(held, np.abs(times - times[:, :1]), 0).max(axis=1)
    # Orbits are alike within a radian of phase, 5% of mean motion and 0.1 of the other elements.
    shapes = np.c_[first[:, 0] * spans, 20 * np.log(first[:, 0]), 10 * first[:, 1:5]].round()
    keys = np.c_[beam.search, beam.kinds * (held.sum(axis=1) < 3), shapes, np.packbits(held, axis=1)]
    beam = beam.take(np.sort(np.unique(keys, axis=0, return_index=True)[1]))
    best = np.searchsorted(beam.search, beam.search)
    return beam.take((np.arange(len(best)) < best + width) & (beam.costs < beam.costs[best] + _WORST_COST))


def _best(beam: _Beam, nodes: Array, epochs: Array) -> Found | None:
    """The likeliest of one search's hypotheses, which come in order."""
    if not (held := beam.held[0]).any():
        return None
    motions, span = beam.orbits[:, held.argmax(), 0], np.ptp(epochs[nodes[held]])
    rivals = (beam.costs < beam.costs[0] + _RIVAL_COST) & (np.abs(motions - motions[0]) * span > np.pi)
    return Found(nodes[held], beam.orbits[0, held], beam.kinds[0], beam.costs[0], bool(rivals.any()))
