"""Keep an object's identity across a manoeuvre that broke its track."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import logsumexp
from stonesoup.base import Property
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import MU_EARTH, VELOCITY, inverse_equinoctial_jacobian, orbit_axes, to_equinoctial
from ..models import Catalogue, array_model
from ..numerics import cholesky, log_gaussian
from ..od._arc import Arc, arcs_of, tracks_of
from ..od._burn_search import SHAPES
from ..od._burns import kicks, oblateness_swing
from ..od._filter import propagate_gaussians
from ..od._fitter import OrbitStage
from ..tracking import CATALOGUE_NUMBER, element_difference, in_elements, is_orbit
from ._compare import seen_together

_STEPS = 24  # Trial times in a revolution.
_SIZES = np.array([1 / 27, 1 / 9, 1 / 3, 1])  # The prior's standard deviations, as shares of the largest.
_SLACK = 0.1  # The share of a burn that an impulse under two-body motion does not explain.
_GATE = 40.0  # A squared distance that one true pair in a million exceeds.
_CORRELATED = 12.0**2  # An entry as near as this is the correlator's to give or to withhold.
_NEIGHBOUR = 3  # New objects are as dense as if spread out to this nearest of the other orbits.
# But between these m/s, the first being a geostationary slot's; with these radians of longitude for each.
_SPREADS, _LONGITUDE = (5.0, 15.0), 0.004


class _Link(NamedTuple):
    """A later arc, and the index of an earlier one or the name of a catalogue entry."""

    log_ratio: float
    source: int | str
    late: int


class ManoeuvreLinker(OrbitStage):
    """Joins a track to one that ends before it, or to a catalogue entry that no track holds, across a burn.

    The likelihood is averaged over the time and delta-v of one impulse between the two. It is compared with
    the density of new objects, which is judged from how near the other orbits are.
    """

    delta_v_sigma: float = Property(
        default=4.0,
        doc="The standard deviation of the largest burns, in m/s. Up to three times this is followed, which "
        "covers station-keeping and the avoidance of collisions.",
    )
    min_log_ratio: float = Property(
        default=3.0, doc="The least log-likelihood ratio against a new object: 20 to 1."
    )
    max_gap: timedelta = Property(default=timedelta(days=7), doc="The longest gap that may hold the burn.")
    max_overlap: timedelta = Property(
        default=timedelta(hours=4),
        doc="During a long burn, the old track and the new one may both take tracklets for this long.",
    )
    max_successors: int = Property(
        default=3, doc="An orbit that leads to more new tracks than this broke up, and is joined to none."
    )

    def relink(self, tracks: Iterable[Track], catalogue: Catalogue | None = None) -> list[Track]:
        """The tracks, with those of one object merged or named. A changed track should be fitted again."""
        arcs = arcs_of(tracks)
        if all(arc.number is not None for arc in arcs):
            return tracks_of(arcs)
        shapes = _shapes(np.array([arc.states[0] for arc in arcs]))
        densities = self._crowding(arcs, shapes)
        links = self._between_tracks(arcs, shapes) + self._from_entries(arcs, shapes, catalogue)
        links = [each._replace(log_ratio=each.log_ratio - densities[each.late]) for each in links]
        links = [each for each in links if each.log_ratio > self.min_log_ratio]
        successors = Counter(each.source for each in links)
        parts, home = {index: [arc] for index, arc in enumerate(arcs)}, list(range(len(arcs)))
        left, reached = set[int | str](), set[int]()
        for _, source, late in sorted(links, key=lambda each: -each.log_ratio):
            if source in left or late in reached or successors[source] > self.max_successors:
                continue
            theirs = parts[home[late]]
            if isinstance(source, str):
                if theirs[0].number:
                    continue
                named = theirs[0].metadata | {CATALOGUE_NUMBER: source}
                theirs[0] = replace(theirs[0], metadata=named, residuals=None)
            else:
                kept, gone = home[source], home[late]
                if kept == gone or (parts[kept][0].number and theirs[0].number):
                    continue
                parts[kept] = sorted(parts[kept] + parts.pop(gone), key=lambda arc: arc.number is None)
                home = [kept if each == gone else each for each in home]
            left.add(source)
            reached.add(late)
        return tracks_of(pieces[0] if len(pieces) == 1 else Arc.join(pieces) for pieces in parts.values())

    def _crowding(self, arcs: Sequence[Arc], shapes: Array) -> Array:
        """The log density of new objects at each arc, from its neighbours in size, eccentricity and plane.

        A constellation's shell shares one shape, but only those in the same plane could be confused. Planes
        precess, so they are compared at one time.
        """
        states, starts = np.array([arc.states[0] for arc in arcs]), np.array([arc.seconds[0] for arc in arcs])
        normals = orbit_axes(self._dynamics.propagate_roughly(states, np.median(starts) - starts))[:, 2]
        places = np.c_[shapes[:, :2], shapes[:, :1] * np.nan_to_num(normals)]
        spreads = cKDTree(places).query(places, [_NEIGHBOUR + 1], distance_upper_bound=_SPREADS[1])[0][:, 0]
        return _log_densities(states, spreads.clip(*_SPREADS))

    def _alike(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Pairs of shapes that a burn could join. The Earth's oblateness swings them by up to 20 m/s."""
        near = cKDTree(first).sparse_distance_matrix(
            cKDTree(second), 3 * self.delta_v_sigma + 20, np.inf, "ndarray"
        )
        near = np.sort(near, order=["i", "j"])
        return near["i"], near["j"]

    def _between_tracks(self, arcs: Sequence[Arc], shapes: Array) -> list[_Link]:
        unnamed = np.flatnonzero([arc.number is None for arc in arcs])
        determined = np.array([arc.determined for arc in arcs])
        start, end = np.array([arc.seconds[[0, -1]] for arc in arcs]).T
        ours, theirs = self._alike(shapes[unnamed], shapes)
        pairs = np.unique(np.r_[np.c_[unnamed[ours], theirs], np.c_[theirs, unnamed[ours]]], axis=0)
        early, late = pairs.T
        gaps, overlap = start[late] - end[early], self.max_overlap.total_seconds()
        possible = (
            (start[early] < start[late]) & (end[early] < end[late]) & (determined[early] | determined[late])
        )
        early, late = pairs[possible & (gaps > -overlap) & (gaps <= self.max_gap.total_seconds())].T
        firsts = np.array([arc.states[0] for arc in arcs])
        lasts = np.array([arc.states[-1] for arc in arcs])
        gaps = start[late] - end[early]
        misses = np.linalg.norm(
            (self._dynamics.propagate_roughly(lasts[early], gaps) - firsts[late])[:, ::2], axis=1
        )
        near = misses < self._reach(gaps)
        links = []
        for source, index in zip(early[near].tolist(), late[near].tolist(), strict=True):
            if not seen_together(arcs[source].detections, arcs[index].detections):
                # The states nearest to a long burn are the worst, so some further from it are tried too.
                score = max(self._across(arcs[source], arcs[index], margin) for margin in (0.0, overlap))
                links.append(_Link(score, source, index))
        return links

    def _reach(self, gaps: Array) -> Array:
        """How far a burn may move an object from its rough orbit, which is itself wrong by up to 500 km."""
        return 5e5 + 9 * self.delta_v_sigma * np.abs(gaps)

    def _across(self, early: Arc, late: Arc, margin: float) -> float:
        """The log-likelihood of a later arc, from the nodes that are at least a margin from the other arc."""
        ours = [max(int(np.searchsorted(early.seconds, late.seconds[0] - margin)) - 1, 0)]
        theirs = min(int(np.searchsorted(late.seconds, early.seconds[-1] + margin)), len(late.seconds) - 1)
        dynamics = array_model(self._model.for_association().with_coefficients(early.coefficients[None]))
        start, end = early.seconds[ours], late.seconds[[theirs]]
        mean, covar = propagate_gaussians(early.states[ours], early.covars[ours], start, end, dynamics)
        return self._log_likelihood(mean[0], covar[0], float(end[0] - start[0]), late, theirs)

    def _from_entries(self, arcs: Sequence[Arc], shapes: Array, catalogue: Catalogue | None) -> list[_Link]:
        new = np.flatnonzero([arc.number is None and arc.determined for arc in arcs])
        if catalogue is None:
            return []
        held, links = {arc.number for arc in arcs}, []
        starts = np.array([arc.seconds[0] for arc in arcs])
        for day in np.unique(starts[new] // 86400):
            own = new[starts[new] // 86400 == day]
            time = starts[own].min()
            entries = np.array(
                [e for e in catalogue.current(time) if catalogue.names[e] not in held], dtype=int
            )
            states = catalogue.gaussians(entries, time)[0]
            alive = np.isfinite(states).all(axis=1)
            ours, theirs = self._alike(shapes[own], _shapes(states[alive]))
            late, entries = own[ours], entries[alive][theirs]
            ages = starts[late] - catalogue._epochs[entries]
            means, covars = catalogue.gaussians(entries, starts[late])
            for index, entry, age, mean, covar in zip(
                late.tolist(), entries, ages, means, covars, strict=True
            ):
                miss = np.linalg.norm((mean - arcs[index].states[0])[::2])
                if abs(age) <= self.max_gap.total_seconds() and miss < self._reach(age):
                    score = self._log_likelihood(mean, covar, age, arcs[index], 0, _CORRELATED)
                    links.append(_Link(score, catalogue.names[entry], index))
        return links

    def _log_likelihood(
        self, mean: Array, covar: Array, gap: float, late: Arc, node: int, least: float = 0.0
    ) -> float:
        """The log density of an arc's elements, given an orbit that has coasted to its node over a gap.

        A pair within the ``least`` squared distance needs no burn, and is ruled out.
        """
        states = np.array([mean, late.states[node]])
        if not (gap and is_orbit(to_equinoctial(states)).all()):
            return -np.inf
        elements, covars = in_elements(states, np.array([covar, late.covars[node]]))
        change, covar = element_difference(elements[1:], elements[:1]), covars.sum(axis=0)
        if log_gaussian(change, cholesky([covar]))[0][0] < least:
            return -np.inf
        anywhere = kicks(states[:1], np.array([gap]))[0] / abs(gap)
        if not log_gaussian(change, cholesky([covar + self.delta_v_sigma**2 * anywhere]))[0][0] < _GATE:
            return -np.inf
        count = int(abs(gap) * elements[0, 0] / (2 * np.pi) * _STEPS) + 4
        ages = gap * (np.arange(count) + 0.5) / count
        path = self._dynamics.propagate_roughly(np.tile(mean, (count, 1)), -ages)
        responses = inverse_equinoctial_jacobian(to_equinoctial(path))[..., VELOCITY] @ orbit_axes(path).mT
        responses[:, 5] += ages[:, None] * responses[:, 0]
        scaled = oblateness_swing(states[:1]) @ responses * SHAPES[:, None, None, :]
        burns = (scaled @ scaled.mT).reshape(-1, 6, 6) + _SLACK**2 * anywhere
        covars = (covar + np.square(self.delta_v_sigma * _SIZES)[:, None, None, None] * burns).reshape(
            -1, 6, 6
        )
        scores = log_gaussian(np.repeat(change, len(covars), axis=0), cholesky(covars))[1]
        return float(logsumexp(np.nan_to_num(scores, nan=-np.inf)) - np.log(len(covars)))


def _shapes(states: Array) -> Array:
    """Orbits' size, eccentricity and inclination, scaled so that a burn of 1 m/s changes them by one."""
    motion, h, k, p, q, _ = to_equinoctial(states).T
    speeds = np.cbrt(MU_EARTH * motion)
    shapes = np.c_[speeds, speeds * np.hypot(h, k) / 2, speeds * 2 * np.arctan(np.hypot(p, q))]
    return np.nan_to_num(shapes)


def _log_densities(states: Array, spreads: Array) -> Array:
    """The peak log density of the elements of orbits that are spread by some m/s around these."""
    motion = to_equinoctial(states)[:, 0]
    shares = spreads / np.cbrt(MU_EARTH * motion)
    # The standard deviations of the elements are 3 n, 2, 2, 1/2 and 1/2 times that share of the speed.
    return -np.log(3 * motion * shares**5 * _LONGITUDE * spreads * (2 * np.pi) ** 3)
